"""A right answer passes in whatever style it is written, and no style lets a wrong one pass."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from test_lessons import NUMBERS, worked

import pyomo_menus as pm
from pyomo_menus.classroom import Lesson, data_of


def solution(number, exercise):
    return worked(number).names[Lesson(number).exercises[exercise - 1].variable]


def restyled(number, style):
    def build(*arguments):
        style(m := solution(number, 2)(*arguments))
        return m

    return build


def objective(m):
    return next(m.component_data_objects(pyo.Objective, active=True))


def minimise_the_loss(m):
    (profit := objective(m)).deactivate()
    m.loss = pyo.Objective(expr=-profit.expr)


def scale_into_a_block(m):
    rows = list(m.component_data_objects(pyo.Constraint, active=True))
    m.part = pyo.Block()
    m.part.scale = pyo.Param(initialize=1000, mutable=True)
    m.part.rows = pyo.ConstraintList()
    for row in rows:
        m.part.rows.add(tuple(None if side is None else m.part.scale * side for side in (row.lb, row.body, row.ub)))
        row.deactivate()


@pytest.mark.parametrize("style", [minimise_the_loss, scale_into_a_block])
@pytest.mark.parametrize("number", NUMBERS)
def test_a_model_in_another_style(number, style):
    assert (verdict := Lesson(number).check(2, restyled(number, style))), verdict


@pytest.mark.parametrize("number", NUMBERS)
def test_minimising_the_profit_itself_is_wrong(number):
    assert not Lesson(number).check(2, restyled(number, lambda m: objective(m).set_sense(pyo.minimize)))


def disjunctive_list(market, *, bounded=True):
    weight, _, odds, value = data_of(market)
    (action,) = market.actions
    m = pyo.ConcreteModel()
    m.price = pyo.Var(market.outcomes, bounds=(0, market.values.max() if bounded else None))
    m.accept = pyo.Var(market.types, market.outcomes, domain=pyo.Binary)
    m.paid = pyo.Var(market.types, market.outcomes, bounds=(0, market.values.max()))

    def sides(m, t, q):
        x, z, e = m.price[q], m.accept[t, q], m.paid[t, q]
        return [[x <= value[t, q], e == x, z == 1], [x >= value[t, q], e == 0, z == 0]]

    m.choice = Disjunction(market.types, market.outcomes, rule=sides)
    m.profit = pyo.Objective(expr=sum(weight[t] * odds[action, q] * m.paid[t, q] for t, q in m.paid), sense=-1)
    return m


def test_disjunctions_transformed_or_not():
    lesson, hull = Lesson(2), pyo.TransformationFactory("gdp.hull")
    assert (verdict := lesson.check(2, disjunctive_list)), verdict
    assert (verdict := lesson.check(2, lambda market: hull.create_using(disjunctive_list(market)))), verdict
    assert "bounds" in lesson.check(2, lambda market: disjunctive_list(market, bounded=False)).message


def test_logic_and_sos_are_not_passed_over():
    def nobody_accepts(m):
        m.accepts = pyo.BooleanVar(m.accept.index_set())
        for t in m.accept:
            m.accepts[t].associate_binary_var(m.accept[t])
        m.logic = pyo.LogicalConstraint(expr=pyo.atmost(0, m.accepts))

    def one_accepts(m):
        m.one = pyo.SOSConstraint(var=m.accept, sos=1)

    assert "not valid" in Lesson(8).check(2, restyled(8, nobody_accepts)).message
    assert "SOS" in Lesson(8).check(2, restyled(8, one_accepts)).message


def each_figure(change):
    return lambda figures: {key: change(float(figure)) for key, figure in figures.items()}


FIGURES = {
    "fractions": each_figure(Fraction),
    "decimals": each_figure(lambda figure: Decimal(f"{figure:.2f}")),
    "formatted": each_figure("{:.2f}".format),
    "numpy": each_figure(np.float32),
    "series": lambda figures: pd.Series(figures)[::-1],
    "titles": lambda figures: {key.replace("_", " ").title(): figure for key, figure in figures.items()},
    "more keys": lambda figures: figures | {"ratio": 1.2, "within the bound": "yes"},
}


@pytest.mark.parametrize("style", FIGURES)
@pytest.mark.parametrize("number", [2, 3, 4, 6, 7, 8])
def test_right_figures_pass_in_any_style(number, style):
    right = solution(number, 1)
    first = next(iter(right))
    assert (verdict := Lesson(number).check(1, FIGURES[style](right))), verdict
    assert "is off" in Lesson(number).check(1, FIGURES[style](right | {first: right[first] + 0.02})).message


@pytest.mark.parametrize("number", [1, 2, 3, 4, 5, 8])
def test_right_lists_of_numbers_pass_in_any_form(number):
    lesson, cells = Lesson(number), np.array(solution(number, 3), dtype=float)
    market = lesson.market
    labels = {1: market.outcomes, 2: market.types[1:], 3: market.types[:2], 4: market.actions, 5: "ab"}
    labels = list(labels.get(number, market.types))
    table = pd.Series(cells, labels) if cells.ndim == 1 else pd.DataFrame(cells, labels, market.outcomes).iloc[:, ::-1]
    for answer in (
        np.frompyfunc(Fraction, 1, 1)(cells),
        np.frompyfunc(Decimal, 1, 1)(cells).tolist(),
        dict(reversed(list(zip(labels, cells, strict=True)))),
        table[::-1],
        pd.DataFrame(cells),  # of one list, a column
    ):
        assert (verdict := lesson.check(3, answer)), (answer, verdict)


def test_a_set_where_order_does_not_matter():
    assert Lesson(5).check(3, set(solution(5, 3)))


def test_a_rival_in_fractions():
    rival = solution(6, 3)
    odds = [Fraction(each).limit_denominator(100) for each in rival.probabilities]
    assert Lesson(6).check(3, pm.Rival("mine", Fraction(rival.price), odds))


@pytest.mark.parametrize("kind", [list, tuple])
@pytest.mark.parametrize(("number", "exercise"), [(1, 1), (5, 1), (7, 3)])
def test_contracts_in_place_of_a_menu(number, exercise, kind):
    assert Lesson(number).check(exercise, kind(solution(number, exercise)))


def test_a_result_in_place_of_a_menu():
    first, fifth, seventh = Lesson(1), Lesson(5), Lesson(7)
    assert first.check(1, pm.solve(first.market, "upfront-only"))
    assert fifth.check(1, pm.solve(fifth.market, gap=0))
    exact = pm.solve(seventh.market, "upfront-only")
    assert seventh.check(3, pm.publish(seventh.market, exact, step=1, value_error=0.1))
    assert not seventh.check(3, exact)
