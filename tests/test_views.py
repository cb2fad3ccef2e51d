import io
import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import pyomo.environ as pyo
import pytest
from conftest import need
from matplotlib.mathtext import MathTextParser
from pytest import approx

import pyomo_menus as pm

HOSTILE = pm.known_market("top-payer").replace(
    types=["<script>alert(1)</script>", r"$\frac{$"], actions=["a & <b>", "$x$ {{ 7 }}"], outcomes=['"><i>', "$", "_$$"]
)
MODELS = [name for name in pm.formulation_names() if name != "fptas"]
MODELS += [f"{name}(max_contracts=2)" for name in ("two-part", "upfront-only", "usage-only")]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("market", [HOSTILE, pm.Market.from_arrays([1], [9], [[1]], [[1]])], ids=["names", "no sales"])
def test_every_picture_draws_on_the_axes_given(market):
    result = pm.solve(market)
    subjects = [result] * 3 + [pm.compare(market, ["two-part", "single-parameter"]), pm.size_curve(market)]
    plots = [pm.plot_menu, pm.plot_split, pm.plot_envy, pm.plot_comparison, pm.plot_curve]
    for plot, subject in zip(plots, subjects, strict=True):
        figure, ax = plt.subplots()
        assert plot(subject, ax) is ax
        figure.savefig(io.BytesIO())


def test_pictures_show_the_results_numbers(automl):
    result = pm.solve(automl)
    assert sum(bool(patch.get_hatch()) for patch in pm.plot_menu(result).patches) == 1  # the barred cell
    assert sum(bar.get_width() for bar in pm.plot_split(result).patches) == approx(sum(b.value for b in result.buyers))
    assert len(pm.plot_envy(result).patches) == 2
    assert pm.plot_curve(pm.size_curve(automl)).lines[0].get_ydata()[-1] == approx(result.profit)


def test_notebook_tables_escape_names():
    result = pm.solve(HOSTILE)
    for thing in (HOSTILE, result, result.menu, result.evaluation, pm.compare(HOSTILE, "all")):
        page = thing._repr_html_()
        assert "<table" in page
        assert not re.search("<script|<b>|<i>", page)


def test_the_report_is_self_contained_and_escaped():
    page = pm.report(HOSTILE, title="<u>Q1</u>")
    assert not re.search("<script|<b>|<i>|<u>|https?:", page)
    assert page.count("data:image/png") == 4
    assert "&lt;script&gt;" in page
    assert "profit of 4.50" in page
    assert "0.50 (11.11%)" in page  # what upfront prices alone lose


@pytest.mark.parametrize("width", [360, 1280])
def test_the_report_fits_a_browser(tmp_path, automl, width):
    need(browser := shutil.which("chromium"), "chromium")
    # The page forbids scripts, so a wrapper of the right width measures it.
    pm.report(automl, tmp_path / "report.html")
    (tmp_path / "frame.html").write_text(
        f'<iframe src="report.html" width="{width}" onload="const d = contentDocument.documentElement;'
        "const drawn = [...contentDocument.images].filter(image => image.naturalWidth).length;"
        'document.title = `overflow ${d.scrollWidth - d.clientWidth}, images ${drawn}`"></iframe>'
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frame.html").as_uri()]
    assert (
        "<title>overflow 0, images 4</title>"
        in subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    )


@pytest.mark.parametrize("formulation", MODELS)
def test_every_constraint_has_its_maths(formulation):
    lines = pm.maths(formulation).lines
    model = pm.build(pm.known_market("A.6"), formulation)
    assert {line.name for line in lines} >= {constraint.name for constraint in model.component_objects(pyo.Constraint)}
    for line in lines:
        assert line.latex, f"{line.name} has no LaTeX"
        MathTextParser("path").parse(f"${line.latex}$")


def test_maths_of_an_edited_model():
    model = pm.build(HOSTILE)
    model.add_component("cap_50%", pyo.Constraint(expr=model.revenue <= 5, doc=r"R \leq 5"))
    assert r"R \leq 5 & \mathtt{cap\_50\%}" in pm.maths(model)._repr_latex_()
