"""The manual's examples run, and its tables match the code.

After changing a formulation, rewrite the tables of docs/model.md and docs/schemes.md with: python tests/test_docs.py
"""

import inspect
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import markdown
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from conftest import ROOT, need
from helpers import blocks

import formulations
import pyomo_menus as pm
from formulations import Repricing
from manual import hooks, reference
from manual.picture import picture
from pyomo_menus import classroom
from pyomo_menus.modeling import options
from pyomo_menus.modeling.registry import BUILT_IN
from pyomo_menus.studies.pairings import pairings_table

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODEL, SCHEMES, TUTORIAL = (ROOT / "docs" / f"{name}.md" for name in ("model", "schemes", "tutorial"))
SHOW_OUTPUT = [ROOT / "README.md", TUTORIAL]


def commands(page):
    lines = [line.rpartition("&&")[2] for block in blocks(page, "sh") for line in block.splitlines()]
    return [words[1:] for line in lines if (words := shlex.split(line, comments=True))[0] == "pyomo-menus"]


def unpadded(line):
    """Versions of rich pad a table's columns differently."""
    return re.sub(r"([ ─])\1+", r"\1", line.rstrip())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_links_resolve(page, cli, request, monkeypatch):
    monkeypatch.setattr(options, "_added", {})  # a page may register an option
    if page.name in ("surveys.md", "accounts.md"):  # their searches must get somewhere before their limits
        request.getfixturevalue("budget")
    need("gurobipy" not in page.read_text(encoding="utf-8") or "gurobi" in pm.installed_solvers(), "gurobi")
    shutil.copytree(ROOT / "examples", "examples")
    for name, content in re.findall(r"<!-- file: (\S+) -->\n\n```\w+\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        Path(name).write_text(content, encoding="utf-8")
    namespace = {}
    for block in blocks(page, "python"):
        exec(block, namespace)
    plt.close("all")
    for key, profit in re.findall(r"\| `(\S+)` \| (\d+) \|$", page.read_text("utf-8"), re.MULTILINE):
        assert "earned" not in namespace or namespace["earned"][key] == pytest.approx(int(profit), rel=0.01)
    printed = {unpadded(line) for arguments in commands(page) for line in cli(*arguments).out.splitlines()}
    for block in blocks(page, "text") if page in SHOW_OUTPUT else ():
        assert set(map(unpadded, block.splitlines())) - {"..."} <= printed
    for target in re.findall(r"\]\((?!https)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def test_the_tutorial_quotes_its_inputs():
    for block, name in zip(blocks(TUTORIAL, "csv"), ["automl_runs.csv", "automl_buyers.csv"], strict=True):
        assert (ROOT / "examples" / name).read_text().startswith(block)


@pytest.mark.parametrize(("name", "added"), [("recruiting", 21.5), ("automl", 0.7), ("llm-coding", 0)])
def test_what_the_readme_says_usage_prices_add(name, added):
    assert round(100 * (pm.compare(pm.example(name), ["two-part", "upfront-only"]).ratio - 1), 1) == added


def test_the_readmes_picture_is_drawn():
    assert "3,850.00" in " ".join(text.get_text() for text in picture().axes[1].texts)


@pytest.mark.parametrize("path", reference.PAGES, ids=lambda path: path.name)
def test_the_reference_is_current(path):
    assert path.read_text(encoding="utf-8") == reference.PAGES[path](), "run python -m manual.reference"


@pytest.mark.parametrize(
    "module", [pm, pm.rules, pm.terms, formulations, classroom], ids=lambda module: module.__name__
)
def test_every_public_name_and_argument_is_described(module):
    page = reference.api_page()
    for name in set(module.__all__) - {"rules", "terms"}:
        assert re.search(rf"^### `[\w.]+\.{name}`$", page, re.MULTILINE), name
        thing = getattr(module, name)
        assert name in reference.VALUES or not thing.__doc__.startswith(f"{name}("), name
        if inspect.isfunction(thing):
            described = ", ".join(reference.arguments_in(inspect.getdoc(thing))).split(", ")
            assert set(inspect.signature(thing).parameters) == set(described) - {""}, name


@pytest.mark.parametrize("path", reference.PAGES, ids=lambda path: path.name)
def test_no_row_of_the_reference_is_empty(path):
    assert not re.findall(r"^.*\|  \|$", reference.PAGES[path](), re.MULTILINE)


def test_the_reference_keeps_the_case_of_what_is_typed():
    assert "| cost:ACTION" in reference.commands_page()


def test_every_heading_reaches_the_site():
    stray_signs = 'A sign such as "$".\n\n## Between\n\nOr "$".'
    for text in [stray_signs, *(page.read_text(encoding="utf-8") for page in PAGES)]:
        html = markdown.markdown(hooks.on_page_markdown(text), extensions=["fenced_code"])
        prose = re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE)
        assert len(re.findall(r"<h\d>", html)) == len(re.findall(r"^#+ ", prose, re.MULTILINE)), text[:40]


def test_the_table_of_options_is_the_codes():
    page = SCHEMES.read_text(encoding="utf-8")
    assert with_pairings(page) == page, "run python tests/test_docs.py"


def with_pairings(page):
    table = pairings_table()
    rows = [
        table.header,
        ["---"] * len(table.header),
        *([f"`{name}`", *rest] for name, *rest in table.rows if name in BUILT_IN),
    ]
    lines = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return re.sub(r"<!-- pairings -->\n(?:\n(?:\|.*\n)+)?", lambda _: f"<!-- pairings -->\n\n{lines}", page)


def test_the_rules_page_shows_one_market_twice(tmp_path):
    page = ROOT / "docs" / "rules.md"
    (tmp_path / "m.csv").write_text(blocks(page, "csv")[0])
    assert pm.read_market(tmp_path / "m.csv") == pm.Market.from_dict(json.loads(blocks(page, "json")[0]))


def test_the_formats_page_is_true(tmp_path):
    page = ROOT / "docs" / "formats.md"
    market, result = map(json.loads, blocks(page, "json"))
    (tmp_path / "m.csv").write_text(blocks(page, "csv")[0])
    assert pm.read_market(tmp_path / "m.csv") == pm.Market.from_dict(market)
    solved = pm.solve(pm.Market.from_dict(market)).to_dict() | {"seconds": result["seconds"]}
    assert {key: solved[key] for key in result} == result


def maths_of(marker):
    market = pm.known_market("A.6")
    if marker == "repricing":
        return pm.maths(
            market, formulation=Repricing(pm.Menu([pm.Contract("A", "a0", 1, {"q0": 1})], commitment=False), 1)
        )
    if marker == "terms":
        return pm.maths(market.replace(objective=["fixed_cost(a0,1)", "customer_value(1)", "surplus_weight(0.5)"]))
    if marker == "rules":
        rules = "max_upfront(1) min_upfront(1) max_bill(1) always_free(q0) min_gross_margin(0) capacity(a0,1) "
        rules += "must_serve(t0)"
        return pm.maths(
            market.replace(rules=[*rules.split(), pm.rules.Keep(pm.Contract("A", "a0", 1))]), formulation="big-m"
        )
    return pm.maths("two-part" if marker == "base" else marker)


def with_equations(page):
    """Each marker is followed by a table of the lines that no earlier table has, with symbols before their uses.

    The meanings are written in the page, and are kept.
    """
    seen = set()

    def table(match):
        lines = maths_of(match[1]).distinct_lines
        if match[1] == "base":
            lines = [line for line in lines if line.kind != "definition" and line in pm.maths("mandatory").lines]
        new = [line for line in lines if line not in seen]
        seen.update(new)
        new.sort(key=lambda line: ["param", "var", "definition", "objective", "constraint"].index(line.kind))
        meanings = dict(re.findall(r"^\| \w+ \| `(\S+)` \| .*`\$ \| (.*) \|$", match[0], re.MULTILINE))
        rows = "".join(
            f"| {line.kind} | `{line.name}` | $`{line.latex}`$ | {meanings.get(line.name, '')} |\n" for line in new
        )
        return f"<!-- maths: {match[1]} -->\n\n| kind | name | maths | meaning |\n|---|---|---|---|\n{rows}"

    return re.sub(r"<!-- maths: (.*) -->\n(?:\n(?:\|.*\n)+)?", table, page)


def test_the_equations_are_the_codes():
    page = MODEL.read_text(encoding="utf-8")
    assert with_equations(page) == page
    assert "|  |" not in page, "give each new row its meaning"


def test_the_automl_market_comes_from_its_runs(cli):
    shutil.copytree(ROOT / "examples", "examples")
    cli(*commands(TUTORIAL)[0])
    measured = pm.read_market("market.csv")
    assert measured.runs == (60,) * 4
    assert measured.replace(description="", runs=None) == pm.example("automl").replace(description="")


def test_the_example_quotes_are_the_simulated_ones(tmp_path):
    runpy.run_path(ROOT / "examples" / "simulate_automl_quotes.py")["main"](tmp_path / "quotes.csv")
    assert (tmp_path / "quotes.csv").read_text() == (ROOT / "examples" / "automl_quotes.csv").read_text()


def test_the_recording_script_writes_a_usable_log(tmp_path):
    runpy.run_path(ROOT / "examples" / "record_automl_runs.py")["main"](tmp_path / "runs.csv", 2)
    fresh, shipped = pd.read_csv(tmp_path / "runs.csv"), pd.read_csv(ROOT / "examples" / "automl_runs.csv")
    assert (list(fresh.columns), set(fresh.effort)) == (list(shipped.columns), set(shipped.effort))
    assert fresh.accuracy.max() > 0.9


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("own_formulation.py", r"quality-cap +highs +optimal +69\.33"),
        ("own_term.py", r"two-part +highs +optimal"),
        ("own_rule.py", r"two-part +highs +optimal"),
        ("reproduce_paper.py", "A.6"),
    ],
)
def test_the_example_scripts_print_their_answers(script, expected):
    run = subprocess.run([sys.executable, ROOT / "examples" / script], capture_output=True, text=True, check=True)
    assert re.search(expected, run.stdout)


def test_a_wheel_runs_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    # With -S the dependencies are on the path, but an editable install of the checkout is not.
    paths = [str(tmp_path / "site"), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    code = f"import sys; sys.path[:0] = {paths}; import pyomo_menus as pm; print(pm.report(pm.example('automl')))"
    run = subprocess.run([sys.executable, "-S", "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "profit of 69.32" in run.stdout  # that of the printed prices
    assert Path(tmp_path, "site", "pyomo_menus", "py.typed").exists()


if __name__ == "__main__":
    MODEL.write_text(with_equations(MODEL.read_text(encoding="utf-8")), encoding="utf-8")
    SCHEMES.write_text(with_pairings(SCHEMES.read_text(encoding="utf-8")), encoding="utf-8")
