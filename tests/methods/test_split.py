"""The split model: its bound is valid and tighter than the model's LP, and its menus are the model's."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from account_markets import small_market
from conftest import quietly
from properties import draw, the_split_model_changes_nothing
from scheme_oracle import best_of_scheme

import pyomo_menus as pm
from formulations import TwoPart
from pyomo_menus.methods import problem


@pytest.fixture
def on_small_markets(monkeypatch):
    monkeypatch.setattr(problem, "WORTH_A_START", 0)


def steps(result):
    return {step.name: step for step in result.steps}


def with_a_cap(seed=1):
    market = pm.random_market("uniform", 12, 2, 4, seed)
    return market.replace(rules=[pm.rules.MaxBill(0.7 * np.median(market.full_values.max(axis=1)))])


def test_every_bound_holds_under_drawn_rules_terms_and_accounts():
    cases = (draw(seed)[0] for seed in range(40))
    by_type = [case for case in cases if not case.scheme["max_contracts"] and case.scheme["usage"] == "voluntary"]
    assert sum(bool(the_split_model_changes_nothing(case, case.solve())) for case in by_type) >= 5


@pytest.mark.parametrize("formulation", ["two-part", "disjunctive"])
@pytest.mark.parametrize("options", [{}, {"charges": "fee+usage"}, {"commitment": False}])
@pytest.mark.parametrize("seed", [2, 3])
def test_accounts_get_the_optimum_of_an_independent_milp(on_small_markets, formulation, options, seed):
    market = small_market(seed)
    result, best = pm.solve(market, formulation, gap=0, **options), best_of_scheme(market, **options)
    assert result.profit == pytest.approx(best, abs=1e-4 * market.largest_value)
    assert all(step.bound >= best - 1e-6 * market.largest_value for step in result.steps if step.bound is not None)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_its_lp_is_tighter_than_the_models_in_any_units(on_small_markets, unit):
    market = pm.random_market("accounts", 7, 2, 3, 1)
    market = market.replace(values=unit * market.values, costs=unit * market.costs, type_costs=unit * market.type_costs)
    with quietly():
        lp_bound = pm.compare(market, ["two-part"], accelerate=False).rows[0].lp_bound
    result, as_written = pm.solve(market, gap=0), pm.solve(market, gap=0, accelerate=False)
    assert as_written.profit * (1 - 1e-7) <= steps(result)["split LP and dive"].bound < 0.999 * lp_bound
    assert result.profit == pytest.approx(as_written.profit)


def test_it_proves_a_menu_under_a_rule_without_the_models_own_proof():
    result = pm.solve(market := with_a_cap(), gap=0)
    assert result.status == "optimal" and "solve the model" not in steps(result)
    assert result.profit == pytest.approx(pm.solve(market, gap=0, accelerate=False).profit)


def test_a_solver_that_the_user_sets_up_still_runs():
    assert "solve the model" in steps(pm.solve(with_a_cap(), solver_options={"presolve": "on"}))


def test_its_bound_is_used_only_if_an_edit_leaves_the_models_own_rows_alone():
    added, lifted = pm.build(with_a_cap()), pm.build(with_a_cap())
    added.budget = pyo.Constraint(expr=added.revenue - added.profit <= 5)
    lifted.incentive_compatibility["t0", "t1"].deactivate()
    with quietly():
        gains = [steps(pm.solve(model))["split LP and dive"].bound_gain for model in (added, lifted)]
    assert gains[0] > gains[1] == 0


def test_a_subclass_gets_its_menus_but_not_its_bound():
    class OneAction(TwoPart):
        def declare(self, m):
            super().declare(m)
            m.one_action_only = pyo.Constraint(expr=sum(m.assign[t, "a0"] for t in m.types) <= 0)

    result = pm.solve(market := with_a_cap(), OneAction(), gap=0)
    assert not steps(result)["split LP and dive"].bound_gain
    assert result.profit == pytest.approx(pm.solve(market, OneAction(), gap=0, accelerate=False).profit)


def test_a_type_with_no_jobs_may_be_given_a_price_by_an_edit(on_small_markets):
    def solved(accelerate):
        market = pm.random_market("accounts", 6, 2, 3, 1)
        m = pm.build(market.replace(volumes=[0, *market.volumes[1:]]))
        m.dearest = pyo.Constraint(m.types, rule=lambda m, t: 1.001 * m.upfront["t0"] >= m.upfront[t])
        with quietly():
            return pm.solve(m, gap=0, accelerate=accelerate)

    assert solved(True).bound == pytest.approx(solved(False).bound)


def test_rows_that_ask_more_than_their_check_prove_nothing(on_small_markets):
    @dataclass(frozen=True)
    class TooStrict(pm.Rule):
        def constrain(self, m, rows):
            rows.few = pyo.Constraint(expr=sum(m.assign.values()) <= 2)

        def excess(self, evaluation):
            return sum(map(bool, evaluation.choices.values())) - 3

    with pytest.warns(pm.MenuWarning, match="earns more than the rows allow"):
        result = pm.solve(pm.random_market("uniform", 6, 3, 3, 2).replace(rules=[TooStrict()]))
    assert result.status == "approximate"


def test_a_variable_fixed_outside_its_bounds_is_infeasible():
    m = pm.build(pm.random_market("uniform", 12, 2, 2, 1))
    m.most = pyo.Var(bounds=(0, 1))
    m.most.fix(3)
    m.few = pyo.Constraint(expr=sum(m.assign.values()) <= m.most)
    assert pm.solve(m).status == "infeasible"


def test_a_suffix_that_is_not_passed_on_still_gets_its_warning():
    m = pm.build(with_a_cap())
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.priority[m.assign["t0", "a0"]] = 3
    with pytest.warns(pm.MenuWarning, match="was not passed on"):
        pm.solve(m)
