import nbformat
import pyomo.environ as pyo
import pytest
from conftest import ROOT
from nbclient import NotebookClient

import pyomo_menus as pm
from pyomo_menus.classroom import check_menu, check_model

LESSONS = sorted((ROOT / "examples" / "classroom").glob("*.ipynb"))
MARKET = pm.known_market("A.6")


def test_there_are_six_lessons():
    assert len(LESSONS) == 6


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_the_starter_misses_and_the_solution_passes(lesson):
    notebook = nbformat.read(lesson, as_version=4)
    check = notebook.cells[-1]
    solution = (lesson.parent / "solutions" / f"{lesson.stem}.py").read_text()
    notebook.cells += [nbformat.v4.new_code_cell(solution), nbformat.v4.new_code_cell(check.source)]
    NotebookClient(notebook, timeout=200).execute()
    before, after = (cell.outputs[-1].data["text/plain"] for cell in (notebook.cells[-3], notebook.cells[-1]))
    assert (before[:8], after[:8]) == ("Not yet:", "Correct."), (before, after)


@pytest.mark.parametrize(
    ("prices", "keywords", "message"),
    [
        ((1, 3.2), {"intended": {"t1": "B"}}, "t1 would rather take A, by 0.20"),
        ((1, 2.5), {}, "B could bring in 0.50 more"),
        ((9, 4), {}, "t0, which buys nothing"),
        ((1, 3), {"max_contracts": 1}, "the limit is 1"),
        ((1, 3), {"formulation": "usage-only"}, "A has an upfront price"),
    ],
)
def test_a_miss_is_explained(prices, keywords, message):
    verdict = check_menu(
        MARKET, pm.Menu([pm.Contract("A", "a0", prices[0]), pm.Contract("B", "a1", prices[1])]), **keywords
    )
    assert not verdict
    assert message in verdict.message


def test_a_model_that_cuts_too_much():
    model = pm.build(MARKET)
    assert check_model(model)
    model.cap = pyo.Constraint(expr=model.upfront["t1"] <= 2)
    assert "cuts off menus" in check_model(model).message
