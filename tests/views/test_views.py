import io
import re

import matplotlib.pyplot as plt
import pyomo.environ as pyo
import pytest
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
    assert not re.search("<script>|<b>|<i>|<u>|https?:", page)
    assert "<script" not in pm.report(HOSTILE, simulator=False)
    assert "&lt;script&gt;" in page
    assert "profit of 4.50" in page
    assert "0.50 (11.11%)" in page  # what upfront prices alone lose


def test_the_report_fits_a_browser(budget, visit):
    market = pm.random_market("uniform", 8, 5, 20, 1)
    market = market.replace(types=[f"customers_in_region_{t}_with_a_support_plan" for t in market.types])
    today = pm.Menu([pm.Contract("an old plan with a long name", market.actions[0], 12345.678)])
    page = visit(pm.report(market.replace(rules=["max_bill(1e6)"]), current=today, buyers=1e7, time_limit=3))
    too_wide = (
        "e => e.filter(e => e.scrollWidth > e.clientWidth + 1 && e.clientWidth).map(e => e.outerHTML.slice(0, 80))"
    )
    for width in (360, 1280):
        page.set_viewport_size({"width": width, "height": 850})
        assert page.eval_on_selector_all("html, table, th, td, fieldset", too_wide) == []
    assert page.evaluate("document.images[0].naturalWidth") > 0


def test_the_report_splits_no_price_or_word_across_lines(visit):
    page = visit(pm.report(pm.example("recruiting"), currency="$", simulator=False))
    split_words = """cells => cells.flatMap(cell => [...cell.childNodes]).filter(node => node.data).flatMap(node =>
        [...node.data.matchAll(/\\S+/g)].filter(word => {
            const range = new Range();
            range.setStart(node, word.index);
            range.setEnd(node, word.index + word[0].length);
            return range.getClientRects().length > 1;
        }).map(word => word[0]))"""
    for width in (360, 390, 1280):
        page.set_viewport_size({"width": width, "height": 850})
        assert page.eval_on_selector_all("th, code, .grid strong, .bars strong, .choice", split_words) == []
        assert page.evaluate("document.documentElement.scrollWidth") == width
        sizes = page.eval_on_selector_all(".grid strong, .extra", "all => all.map(e => getComputedStyle(e).fontSize)")
        assert min(float(size.removesuffix("px")) for size in sizes) >= 14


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
