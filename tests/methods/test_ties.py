"""Indifferent buyers, where a rule depends on which way they go. Each right value is worked out by hand."""

import json
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import need
from helpers import read_back
from pytest import approx
from rule_oracle import profit_of

import pyomo_menus as pm
from formulations import BigM
from pyomo_menus import Contract, Menu
from pyomo_menus.rules import AlwaysFree, Capacity, Keep, MaxBill, MaxUpfront, MinGrossMargin, MinUpfront, MustServe

# t2 is indifferent between a0 and a1, at equal margins. Nobody can have a2, since t3 and t4 would both take it.
EQUAL_MARGINS = pm.Market.from_arrays(
    [1] * 5, [0] * 3, np.eye(3), [[10, 0, 0], [0, 10, 0], [10, 10, 0], [0, 0, 10], [0, 0, 10]]
).replace(rules=[Capacity("a2", 0.2)])
# The two types differ, but value the one action alike. There is room for one, and no price admits just one.
ALIKE = pm.Market.from_arrays([1, 1], [1], [[0.5, 0.5]], [[12, 8], [8, 12]], rules=[Capacity("a0", 0.5)])


def with_rules(market, *rules):
    return market.replace(rules=[*market.rules, *rules])


def assert_proved(result, profit):
    assert (result.status, result.bound) == ("optimal", approx(profit, abs=1e-7))
    assert profit_of(result.market, result.menu) == approx(result.profit) == approx(profit, abs=2e-5)
    assert result.choices == pm.evaluate(result.market, result.menu).choices


@pytest.mark.parametrize("formulation", ["two-part", "big-m", "upfront-only", "two-part(max_contracts=2)"])
@pytest.mark.parametrize("more", [[], [MustServe("t0"), MustServe("t1")], [Capacity("a0", 0.2)], [Capacity("a1", 0.2)]])
def test_a_tie_between_equal_margins_at_pinned_prices(formulation, more):
    """Under a second capacity, the order of the menu must send t2 to the other action."""
    assert_proved(pm.solve(with_rules(EQUAL_MARGINS, MinUpfront(10), *more), formulation, gap=0), 6)


def test_publishing_with_a_tie_between_equal_margins():
    menu = Menu([Contract(action, action, 10) for action in EQUAL_MARGINS.actions])
    assert_proved(pm.publish(EQUAL_MARGINS, menu, step=5).result, 6)


def test_no_order_sends_two_indifferent_types_different_ways():
    values = [[10, 10, 0], [10, 10, 1]]
    rules = [Capacity("a0", 0.5), Capacity("a1", 0.5), MinUpfront(2)]
    market = pm.Market.from_arrays([1, 1], [0, 0], np.eye(3)[:2], values, rules=rules)
    assert_proved(pm.solve(market, gap=0), 0)
    assert pm.solve(with_rules(market, MustServe("t0"))).status == "infeasible"


def test_a_sale_on_a_thin_margin_at_a_pinned_price():
    market = pm.Market.from_arrays([1], [99.999], [[1]], [[100]], rules=[MinUpfront(100), MustServe("t0")])
    assert_proved(pm.solve(market, accelerate=False), 0.001)


def test_a_tie_that_no_prices_settle_is_cut_off(solver):
    assert_proved(pm.solve(ALIKE, "upfront-only", solver=solver), 0)
    result = pm.solve(with_rules(ALIKE, MaxBill(50), MustServe("t0")), "upfront-only", solver=solver)
    assert result.conflicts == ("capacity(action=a0, share=0.5)", "must_serve(type=t0)")


def test_a_tie_among_many_types_takes_few_cuts(budget):
    """Twelve types value the action at 10, and there is room for six of them. So only the one at 30 is served."""
    values = [[30, 30], *([10 + d, 10 - d] for d in np.linspace(-5.5, 5.5, 12))]
    market = pm.Market.from_arrays([1] * 13, [0], [[0.5, 0.5]], values, rules=[Capacity("a0", 0.55)])
    assert_proved(pm.solve(market, "upfront-only", accelerate=False, time_limit=60), 30 / 13)


def test_an_edit_that_only_a_tie_makes_infeasible_is_named():
    model = pm.build(with_rules(ALIKE, MaxBill(50)), "upfront-only")
    model.idle = pyo.Constraint(expr=model.revenue <= 100)
    model.target = pyo.Constraint(expr=model.profit >= 1)
    assert set(pm.solve(model).conflicts) == {"capacity(action=a0, share=0.5)", "target"}


@pytest.mark.parametrize("formulation", ["two-part", "big-m"])
def test_a_best_profit_of_zero_is_proved(formulation):
    rules = [Keep(Contract("old", "a0", 2)), MaxBill(8)]
    market = pm.Market.from_arrays([2, 5], [2], [[0.6, 0.4]], [[11.68, 15.48], [16.79, 8.71]], rules=rules)
    assert_proved(pm.solve(market, formulation), 0)


def test_a_rule_of_ones_own_on_what_buyers_use():
    """One contract that t0 pays 10 for costs t1 10 too, though the model may have it reject that outcome."""

    @dataclass(frozen=True)
    class MaxRevenue(pm.Rule):
        amount: float

        def constrain(self, m, rows):
            rows.cap = pyo.Constraint(expr=m.revenue <= self.amount)

        def excess(self, evaluation):
            return {"the menu": evaluation.revenue - self.amount}

    rules = [MaxRevenue(3), MustServe("t0"), MustServe("t2")]
    market = pm.Market.from_arrays([1, 1, 1], [0], [[0.5, 0.5]], [[10, 0], [10, 4], [0, 4]], rules=rules)
    result = pm.solve(market, "usage-only", max_contracts=1, accelerate=False, gap=0)
    assert (result.status, result.profit) == ("optimal", approx(3, abs=1e-4))


def test_a_last_tie_keeps_a_buyer_on_a_kept_contract():
    old, new = Contract("old", "a0", 10), Contract("new", "a1", 10)
    market = EQUAL_MARGINS.replace(rules=[Keep(old)])
    for menu in (Menu([old, new]), Menu([new, old])):
        assert pm.evaluate(market, menu).choices["t2"] == "old"
        assert pm.stress(market, menu, value_error=0, draws=10).movements[2].stays == 1


def test_solve_and_stress_name_the_same_choices():
    values = [[12440, 14740, 7320], [15610, -1650, 7500], [17960, 5870, 5910], [3020, 4050, 16950]]
    odds, rules = [[0, 0.5, 0.5], [0.4, 0.2, 0.4], [0.2, 0.6, 0.2]], [MinGrossMargin(0), MaxUpfront(4000)]
    market = pm.Market.from_arrays([1, 2, 3, 2], [3000, 0, 0], odds, values, rules=rules)
    result = pm.solve(market, "hidden-action")
    assert result.choices == {each.who: each.contract for each in pm.stress(market, result, draws=400).movements}
    assert not pm.evaluate(market, result.menu).shirking


@pytest.mark.parametrize(("reader", "suffix"), [*product(["highs", "cbc", "glpsol"], [".lp", ".mps"])])
def test_an_exported_relaxation_says_so_and_is_not_below_ours(tmp_path, reader, suffix):
    values, rules = [[12, 4], [4, 0], [8, 8], [12, 4]], [Capacity("a0", 0.25), AlwaysFree("q0")]
    market = pm.Market.from_arrays([1, 1, 1, 2], [0, 2], [[0.75, 0.25], [0.25, 0.75]], values, rules=rules)
    for each, formulation, ours, relaxed in [(market, "big-m", 3.2, 3.2), (ALIKE, "upfront-only", 0, 4.5)]:
        with pytest.warns(pm.MenuWarning, match="is a relaxation"):
            names = json.loads(pm.export(each, path := tmp_path / f"model{suffix}", formulation).read_text())
        assert "is a relaxation" in path.read_text().splitlines()[0] and "relaxation" in names
        assert names["objective_sign"] * read_back(reader, path) == approx(relaxed)
        assert_proved(pm.solve(each, formulation, gap=0), ours)


def test_an_exact_export_does_not_say_so(tmp_path):
    pm.export(ALIKE.replace(rules=[MaxBill(5)]), tmp_path / "model.lp")
    assert "relaxation" not in (tmp_path / "model.lp").read_text()


@pytest.mark.parametrize("name", ["highs", "cbc", "glpk"])
def test_extract_settles_a_tie_or_says_why_it_cannot(name):
    need(name in pm.installed_solvers(), name)
    market = pm.Market.from_arrays([1, 1], [12], [[1]], [[10], [20]], rules=[MustServe("t0")])
    pyo.SolverFactory(name).solve(model := pm.build(market))
    result = pm.extract(model)
    assert (result.choices["t0"], profit_of(market, result.menu)) == ("A", approx(-2, abs=1e-5))

    pyo.SolverFactory(name).solve(model := pm.build(ALIKE, "upfront-only"))
    with pytest.raises(pm.AuditError, match=r"capacity.* is broken by 50.* t\d is indifferent, and would take A"):
        pm.extract(model)


@pytest.mark.parametrize("formulation", ["hidden-action", "big-m"])
def test_a_contract_that_changes_its_letter_between_rounds(formulation):
    values = [[8, 8, 12], [8, 12, 4], [4, 12, 16], [12, 8, 4], [16, 4, 12], [8, 16, 8], [8, 4, 8], [4, 16, 16]]
    rules = [Capacity("a0", 0.3), Capacity("a1", 0.4), MustServe("t0")]
    market = pm.Market.from_arrays(
        [3, 3, 1, 3, 1, 2, 1, 3], [0, 0], [[0.5, 0.5, 0], [0.5, 0, 0.5]], values, rules=rules
    )
    result = pm.solve(market, formulation)
    assert (result.status, profit_of(market, result.menu)) == ("optimal", approx(98 / 17, abs=1e-3))


def test_an_idle_rule_lets_an_edit_split_identical_types():
    model = pm.build(
        pm.Market.from_arrays([1] * 3, [0, 1], np.eye(2), [[4, 8], [4, 8], [2, 9]], rules=[Capacity("a0", 1)])
    )
    model.assign["t0", "a0"].fix(1)
    model.assign["t1", "a1"].fix(1)
    with pytest.warns(pm.MenuWarning, match="Buyers who choose freely"):
        assert pm.solve(model).profit == approx(6)


def test_a_formulation_that_cannot_settle_a_tie_is_told_what_to_define():
    class Silent(BigM):
        def barred(self, m, t, a, q):
            return None

    market = pm.Market.from_arrays([1, 1], [0], [[1, 0]], [[10, 1], [10, 2]], rules=[Capacity("a0", 0.5)])
    with pytest.raises(pm.NotApplicableError, match=r"Define barred"):
        pm.solve(market, Silent)
