"""What a user writes in a row, a rule or a formulation is taken as written."""

import pickle
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import quietly
from helpers import QualityCap
from pyomo.repn import generate_standard_repn
from pytest import approx

import pyomo_menus as pm
from formulations import SingleParameterProfit, TwoPart, UpfrontOnly
from pyomo_menus.modeling.linear import linear_terms
from pyomo_menus.rules import AlwaysFree, Capacity, MaxBill, MustServe

PAIR = pm.Market.from_arrays([1, 1], [1], [[0.5, 0.5]], [[4, 10], [8, 2]])  # earns 4.5


def add_set_up_costs(m, block):
    block.running = pyo.Var(m.actions, domain=pyo.Binary)
    block.set_up = pyo.Constraint(m.types, m.actions, rule=lambda _, t, a: m.assign[t, a] <= block.running[a])
    m.profit -= 3 * sum(block.running.values())


class WithSetUp(TwoPart):
    def formulate(self, m):
        super().formulate(m)
        add_set_up_costs(m, m)


@dataclass(frozen=True)
class SetUpCosts(pm.Rule):
    def constrain(self, m, rows):
        add_set_up_costs(m, rows)

    def excess(self, evaluation):
        return {}


@dataclass(frozen=True)
class NoBars(pm.Rule):
    unit = "count"

    def constrain(self, m, rows):
        rows.none = pyo.Constraint(m.types, m.actions, m.outcomes, rule=lambda _, *index: m.terms.barred(*index) <= 0)

    def excess(self, evaluation):
        return {contract.name: list(contract.usage_prices.values()).count(None) for contract in evaluation.menu}


class FlatByWorth(UpfrontOnly):
    """It does not say what it bars, so that is worked out from sums that should cancel."""

    def worth(self, m, u, t):
        return sum(m.probability[a, q] * m.value[u, q] * m.assign[t, a] for a in m.actions for q in m.outcomes)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("formulation", ["upfront-only", FlatByWorth, "mandatory"])
def test_an_idle_rule_leaves_no_rounding_error_as_a_row(formulation, seed):
    market = pm.random_market("training", 4, 2, 3, seed)
    ruled = pm.solve(market.replace(rules=[AlwaysFree("q2")]), formulation, accelerate=False, gap=0)
    assert (ruled.status, ruled.profit) == ("optimal", approx(pm.solve(market, "upfront-only", gap=0).profit))


def test_what_cancellation_leaves_is_zero_and_a_small_number_is_not(solver):
    def profit(row):
        model = pm.build(PAIR)
        model.row = pyo.Constraint(model.types, rule=lambda m, t: row(m.assign[t, "a0"], m.upfront[t]))
        with quietly():
            return pm.solve(model, solver=solver).profit

    assert profit(lambda y, w: 0.1 * y + 0.2 * y - 0.3 * y <= 0) == approx(4.5)
    assert profit(lambda y, w: 0.1 * (w + 1) + 0.2 * (w + 1) <= 0.3 * (w + 1)) == approx(4.5)
    assert profit(lambda y, w: 5e-17 * y <= 0) == profit(lambda y, w: (1 + 1e-12) * y - y <= 0) == 0


def test_coefficients_are_those_that_pyomo_finds():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(4), initialize=2), pyo.Param(initialize=3, mutable=True)
    m.x[3].fix()
    m.e = pyo.Expression(expr=m.p * (m.x[0] - 2) - m.x[1] / m.p)
    row = -(m.e * 2 + m.x[3] * (m.x[2] + m.e) + m.x[0] ** 1) / 4 + m.x[3] ** 2 + pyo.Expr_if(m.p >= 1, m.x[1], 0)
    ours, theirs = linear_terms(row), generate_standard_repn(row)
    expected = dict(zip(map(id, theirs.linear_vars), theirs.linear_coefs, strict=True))
    assert dict(zip(map(id, ours.variables), ours.coefficients, strict=True)) == approx(expected)
    assert (ours.constant, linear_terms(m.x[0] * m.e)) == (approx(theirs.constant), None)


@pytest.mark.parametrize("formulation", ["upfront-only", "mandatory", "two-part", QualityCap])
def test_a_row_with_no_variable(automl, formulation):
    result = pm.solve(automl.replace(rules=[NoBars()]), formulation, accelerate=False)
    assert result.status == "optimal" and result.profit >= pm.solve(automl, "upfront-only").profit - 1e-6


@pytest.mark.parametrize("holds", [True, False])
@pytest.mark.parametrize("style", ["expr", "list", "rule"])
def test_a_constant_row_in_any_style(style, holds):
    @dataclass(frozen=True)
    class Constant(pm.Rule):
        def constrain(self, m, rows):
            if style == "list":
                rows.row = pyo.ConstraintList()
                rows.row.add(holds)
            else:
                rows.row = pyo.Constraint(**{style: np.bool_(holds) if style == "expr" else lambda _: holds})

        def excess(self, evaluation):
            return {"the menu": float(not holds)}

    result = pm.solve(pm.build(PAIR.replace(rules=[Constant()])).clone())
    assert (result.objective_value, result.conflicts) == ((approx(4.5), ()) if holds else (None, ("constant()",)))


def test_rows_that_ask_more_than_their_check_are_named_as_the_cause(automl):
    """Its check allows a price that a type rejects, and its rows do not."""
    with pytest.warns(pm.MenuWarning, match="rows ask more than its check"):
        comparison = pm.compare(automl.replace(rules=[NoBars()]))
    assert [row.status for row in comparison.rows] == ["optimal", "optimal", "approximate", "optimal"]


def test_one_formulation_that_fails_is_a_row(automl):
    class Broken(TwoPart):
        def worth(self, m, u, t):
            return 1 / 0

    rows = pm.compare(automl, [Broken, "upfront-only"]).rows
    assert [row.status for row in rows] == ["error", "optimal"]
    assert rows[0].reason == "ZeroDivisionError: division by zero"


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize(
    ("formulation", "rules"), [(WithSetUp, []), ("two-part", [SetUpCosts()]), ("big-m", [SetUpCosts()])]
)
def test_a_change_to_profit_counts_wherever_it_is_made(automl, formulation, rules, accelerate):
    market = automl.replace(rules=rules)
    model = pickle.loads(pickle.dumps(pm.build(market, formulation)))
    for result in (pm.solve(market, formulation, accelerate=accelerate), pm.solve(model), pm.extract(model)):
        assert (result.objective, result.edited) == ("user's profit", False)
        assert (result.objective_value, result.profit) == approx((62.8143, 68.8143), abs=1e-4)


def test_a_subsidy_in_a_rule_is_not_capped_by_the_searchs_bound():
    @dataclass(frozen=True)
    class Subsidy(pm.Rule):
        def constrain(self, m, rows):
            m.profit += 500

        def excess(self, evaluation):
            return {}

    market = pm.random_market("training", 14, 2, 2, 1)
    result = pm.solve(market.replace(rules=[Subsidy()]), "upfront-only", gap=0)
    assert [result.objective_value, result.bound] == approx([500 + pm.solve(market, "upfront-only", gap=0).profit] * 2)


def test_a_change_to_the_profit_of_a_formulation_with_no_base_block():
    class Taxed(SingleParameterProfit):
        def formulate(self, m):
            super().formulate(m)
            m.profit -= 1

    result = pm.solve(pm.known_market("exclusion"), Taxed)
    assert (result.objective, result.objective_value, result.profit) == ("user's profit", approx(1), approx(2))


def test_fractional_bounds_on_an_integer(solver):
    model = pm.build(PAIR)
    model.n = pyo.Var(domain=pyo.Integers, bounds=(1.5, 3.7))
    model.profit -= model.n
    assert pm.solve(model, solver=solver).objective_value == approx(2.5)
    model.n.setub(1.9)
    assert pm.solve(model, solver=solver).conflicts == ("the bounds of n",)


@pytest.mark.parametrize("place", ["side", "coefficient", "bound", "objective"])
def test_a_nan_is_an_input_error(tmp_path, place):
    pm.solve(m := pm.build(PAIR))
    m.p = pyo.Param(initialize=1, mutable=True, within=pyo.Any)
    m.x = pyo.Var(bounds=(0, m.p if place == "bound" else 1), initialize=0)
    m.row = pyo.Constraint(expr=(m.p if place == "coefficient" else 1) * m.x <= (m.p if place == "side" else 1))
    m.profit += (m.p if place == "objective" else 1) * m.x
    m.p = float("nan")
    for call in (pm.solve, lambda m: pm.export(m, tmp_path / "m.lp"), *[pm.extract] * (place != "objective")):
        with pytest.raises(pm.InputError, match=r"(?i)nan"):
            call(m)


def copied(copies, rules):
    values = [[4, 10], [8, 2], [3, 14], [1, 1.5]] * copies
    return pm.Market.from_arrays([1] * len(values), [1, 2], [[0.5, 0.5], [0.2, 0.8]], values, rules=rules)


@pytest.mark.parametrize("formulation", ["two-part(max_contracts=2)", "two-part", "big-m", "usage-only", "mandatory"])
@pytest.mark.parametrize("rules", [[MustServe("t3"), Capacity("a1", 0.3)], [MaxBill(6)], []])
def test_copies_of_a_respondent_change_nothing(formulation, rules):
    few, many = (pm.solve(copied(copies, rules), formulation, gap=0) for copies in (1, 251))
    assert (many.status, many.profit, len(many.buyers)) == ("optimal", approx(few.profit, abs=1e-5), 1004)
    published = [pm.publish(each.market, few.menu, step=0.25).profit for each in (few, many)]
    assert published[0] == approx(published[1])


def test_copies_under_a_rule_of_ones_own():
    from helpers import MinMarketShare

    few, many = (pm.solve(copied(copies, [MinMarketShare(0.9)]), max_contracts=2) for copies in (1, 251))
    assert many.profit == approx(few.profit, abs=1e-5)


def test_a_row_that_only_rounding_can_break_holds():
    model = pm.build(PAIR)
    model.row = pyo.Constraint(expr=0.1 * model.assign["t0", "a0"] + 0.2 * model.assign["t1", "a0"] <= 0.3)
    assert pm.solve(model).profit == approx(4.5)


@dataclass(frozen=True)
class SchoolGrant(pm.Rule):
    def constrain(self, m, rows):
        for t in (t for t in m.types if t.startswith("school")):
            m.profit += 100 * m.weight[t] * m.assign[t, "a0"]

    def excess(self, evaluation):
        return {}


@pytest.mark.parametrize("place", range(14))
def test_a_change_to_profit_for_one_type_of_many(place):
    """The school pays 1, and so does everybody else."""
    names = ["school" if t == place else f"t{t}" for t in range(14)]
    values = [[1 if t == place else 2] for t in range(14)]
    market = pm.Market.from_arrays([1] * 14, [0], [[1]], values, types=names, rules=[SchoolGrant()])
    assert pm.solve(market, "upfront-only").objective_value == approx(1 + 100 / 14)


def test_publishing_under_a_rule_that_changes_profit(automl):
    market = automl.replace(rules=[SetUpCosts()])
    given = pm.publish(automl, pm.solve(automl), step=1).menu
    assert pm.publish(market, given, step=1).result.bound <= pm.solve(market).objective_value
