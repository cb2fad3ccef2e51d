"""The notebooks run, their solutions pass on any student's market, and wrong answers fail for the right reason."""

import re
from functools import cache
from types import SimpleNamespace

import matplotlib.pyplot as plt
import nbformat
import pytest
from conftest import ROOT
from wrong_answers import WRONG, AnyButLowest, Slip

import pyomo_menus as pm
from pyomo_menus.classroom import Lesson
from pyomo_menus.classroom.enumeration import best_profit, every_offer
from pyomo_menus.classroom.lessons import adverse_selection, strength

NOTEBOOKS = sorted((ROOT / "examples" / "classroom").glob("*.ipynb"))
NUMBERS = range(1, 10)


def solutions(number):
    """The source for each of the three exercises."""
    path = NOTEBOOKS[number - 1]
    return re.split(r"# %% Exercise \d\n", (path.parent / "solutions" / f"{path.stem}.py").read_text())[1:]


@cache
def worked(number):
    """The notebook run from the top, in this process, and then its solutions."""
    notebook, names, verdicts = nbformat.read(NOTEBOOKS[number - 1], as_version=4), {}, []
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in cells:
        if "check" in cell.metadata.get("tags", ()):
            verdicts.append(eval(cell.source, names))
        else:
            exec(cell.source, names)
    pictures = len(plt.get_fignums())
    plt.close("all")
    exec("".join(solutions(number)), names)
    return SimpleNamespace(cells=cells, names=names, verdicts=verdicts, pictures=pictures)


def verdicts_on(lesson, names, exercises=(1, 2, 3)):
    return [lesson.check(place, names[lesson.exercises[place - 1].variable]) for place in exercises]


@pytest.mark.parametrize("number", NUMBERS)
def test_the_starters_miss_and_the_solutions_pass(number):
    run = worked(number)
    assert [bool(verdict) for verdict in run.verdicts] == [False] * 3
    assert all(verdicts := verdicts_on(Lesson(number), run.names)), verdicts
    assert run.pictures


@pytest.mark.parametrize("number", NUMBERS)
def test_no_cell_before_the_exercises_sees_their_market(number):
    cells = worked(number).cells
    first = next(place for place, cell in enumerate(cells) if "exercise" in cell.metadata.get("tags", ()))
    assert [cell.source for cell in cells[:first] if "lesson" in cell.source] == [
        f"lesson = Lesson({number}, seed=0)\nlesson.market"
    ]
    assert not any(cell.outputs for cell in cells)


@pytest.mark.parametrize("number", NUMBERS)
def test_the_solutions_pass_on_a_students_market(number):
    lesson, default = Lesson(number, seed=987654321), worked(number).names
    assert not verdicts_on(lesson, default, [1])[0]  # another student's answer
    names = default | {"lesson": lesson}
    exec("".join(solutions(number)), names)
    assert all(verdicts := verdicts_on(lesson, names)), verdicts


@pytest.mark.parametrize("number", NUMBERS)
def test_every_seed_has_its_own_market_and_an_answer(number):
    lessons = [Lesson(number, seed) for seed in range(1, 31)]
    assert len({lesson.market for lesson in lessons}) == len(lessons)
    for lesson in lessons:
        names = worked(number).names | {"lesson": lesson}
        exec(solutions(number)[0], names)
        assert (verdict := lesson.check(1, names["answer_1"])), (lesson, verdict)
    for lesson in lessons[:4]:
        assert (verdict := lesson.check(3, revealed_answer(lesson))), (lesson, verdict)


def revealed_answer(lesson):
    text = lesson.exercises[2].figure(lesson.market)
    if lesson.number == 7:
        prices = zip(lesson.market.actions, re.findall(r"\d+", text), strict=True)
        return pm.Menu([pm.Contract(action, action, int(price)) for action, price in prices])
    answer = eval(re.search(r"(pm\.Rival|\[).*(?=\.$)", text)[0])
    return [answer] * 2 if lesson.number == 2 else answer


@pytest.mark.parametrize(
    ("number", "exercise", "answer", "advice"),
    [(*key, *case) for key, cases in WRONG.items() for case in cases],
    ids=lambda each: str(each)[:30],
)
def test_a_wrong_answer_fails_with_its_own_advice(number, exercise, answer, advice):
    lesson, names = Lesson(number), worked(number).names | {"AnyButLowest": AnyButLowest}
    if isinstance(answer, Slip):
        source = solutions(number)[exercise - 1]
        assert answer.right in source
        exec(source.replace(*answer), names)
        answer = lesson.exercises[exercise - 1].variable
    verdict = lesson.check(exercise, eval(answer, names))
    assert not verdict
    assert advice in verdict.message


@pytest.mark.parametrize("number", NUMBERS)
def test_hints_come_in_steps_and_the_figure_on_request(number, capsys):
    lesson = Lesson(number)
    for exercise in (1, 2, 3):
        assert WRONG[number, exercise]
        for step in (1, 2, 3):
            lesson.hint(exercise, step)
        hints = capsys.readouterr().out
        assert hints.endswith(f"lesson.reveal({exercise})\n")
        lesson.reveal(exercise)
        figure = capsys.readouterr().out
        assert re.search(r"\d", figure)
        assert not any(each in hints for each in re.findall(r"\d+\.\d\d", figure))


def test_the_figure_comes_after_the_hints(capsys):
    lesson, figure = Lesson(8), "One answer is"
    for step in (1, 2, 3):
        lesson.reveal(3)
        shown = capsys.readouterr().out
        assert f"Hint {step} of 3" in shown and figure not in shown
    lesson.reveal(3)
    Lesson(8).reveal(3, skip_hints=True)
    assert capsys.readouterr().out.count(figure) == 2


@pytest.mark.parametrize("seed", range(6))
def test_no_counterexample_is_the_market_as_it_stands(seed):
    lesson = Lesson(2, seed)
    assert not lesson.check(3, lesson.market.values[1:])


def test_the_bounds_of_lesson_8_are_those_of_plain_pyomo():
    names = worked(8).names
    for market in (Lesson(8, seed).market for seed in range(5)):
        assert names["lp_bound"](names["weak_model"](market)) == pytest.approx(strength._weak_bound(market))
        assert names["solve"](names["tight_model"](market)) == pytest.approx(strength._optimum(market))
        assert names["lp_bound"](names["tight_model"](market)) <= strength._capped_bound(market) + 1e-6


def test_what_lesson_8_says_of_its_table():
    table = worked(8).names["table"]
    _, _, bigm, hull, direct = table.itertuples()
    assert hull.variables == table["variables"].max() and hull.lp_bound < 0.8 * bigm.lp_bound
    assert direct.variables == table["variables"].min() and direct.lp_bound <= table["lp_bound"].min() + 1e-6


def test_lesson_8_accepts_a_payment_worked_out_from_a_rounded_accept():
    for lesson in (Lesson(8, seed) for seed in range(20)):
        low, top = lesson.market.values.min(), lesson.market.values.max()
        accept = round(1 - (top - low) / 2 / top, 2)
        answer = {"optimum": strength._optimum(lesson.market), "accept": accept, "paid": round(top * accept, 2)}
        assert lesson.check(1, answer)
        assert not lesson.check(1, answer | {"paid": top * (accept + 0.02)})


def test_what_lesson_9_says():
    names, market = worked(9).names, Lesson(9, 3).market
    assert (names["flat_profit"], names["success_profit"]) == pytest.approx((1.5, 8.5))
    assert names["promised"] > 1.5 and pm.evaluate(names["support"], names["menu"]).profit < 0
    for charges, prices in {"upfront": [0], "usage": [1], "upfront+usage": [0, 1]}.items():
        best = pm.solve(market, charges=charges, max_contracts=1, gap=0)
        assert adverse_selection._best_profit(market, *prices) == pytest.approx(best.profit)


def test_marked_work_withholds_the_figures(capsys):
    Lesson(1, figures=False).reveal(1)
    assert not re.search(r"\d", capsys.readouterr().out)


def test_contracts_may_have_any_names_and_order():
    quick, thorough = worked(1).names["answer_1"]
    menu = pm.Menu([pm.Contract("A", "thorough", thorough.upfront), pm.Contract("B", "quick", quick.upfront)])
    assert Lesson(1).check(1, menu)


@pytest.mark.parametrize("number", [1, 3, 6])
def test_enumeration_agrees_with_the_solver(number):
    market = Lesson(number, seed=5).market
    assert best_profit(market, every_offer(market)) == pytest.approx(pm.solve(market, gap=0).profit)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Lesson(10), "no lesson 10"),
        (lambda: Lesson(1, "me"), "whole number"),
        (lambda: Lesson(1).check(0, 1), "no exercise 0"),
        (lambda: Lesson(1).hint(1, 4), "no hint 4"),
    ],
)
def test_a_bad_number_is_refused_with_the_cause(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()
