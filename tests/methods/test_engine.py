"""The plan, its record, and what the search makes of a rule that it knows only by its rows and its check."""

from dataclasses import dataclass, replace

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_menus as pm
from benchmarks.own_rules import OWN_RULES, AtMostActions, with_a_plain_menu
from pyomo_menus.methods import plan
from pyomo_menus.methods.steps import Step


def names(result):
    return [step.name for step in result.steps]


@pytest.mark.parametrize("rules", [[], ["max_bill(150)"]])
def test_the_steps_account_for_the_result(budget, automl, rules):
    result = pm.solve(automl.replace(rules=rules))
    outer = [step for step in result.steps if step.depth == 0]
    assert sum(step.gain for step in outer) == approx(result.profit)
    assert automl.first_best - sum(step.bound_gain for step in outer) == approx(result.bound)
    assert 0 < sum(step.seconds for step in outer) <= result.seconds
    assert names(result)[:2] == ["the bare model", "LP and dive"]
    assert ("solve the model" in names(result)) == bool(rules)


def test_as_written_only_the_model_runs(automl):
    assert names(pm.solve(automl, accelerate=False)) == ["build the model", "solve the model", "load the menu"]


def test_explain_lists_the_steps(cli):
    assert "LP and dive" in cli("solve", "automl.json", "--explain").out
    assert "LP and dive" not in cli("solve", "automl.json").out
    run = cli("solve", "automl.json", "--explain", "--json").json
    assert run["steps"][0]["gain"] == approx(run["profit"])


def test_a_step_of_ones_own_proposes_and_the_audit_judges(automl, monkeypatch):
    def one_flat_price(incumbent, stop):
        for price in (100, 170):
            incumbent.propose(pm.Menu([pm.Contract("A", "exhaustive", price)]))

    monkeypatch.setattr(plan, "PLAN", (Step("one flat price", one_flat_price),))
    result = pm.solve(automl.replace(rules=["max_bill(150)"]))
    assert (names(result), [contract.upfront for contract in result.menu]) == (["one flat price"], [100])


@pytest.mark.parametrize("name", OWN_RULES)
@pytest.mark.slow
def test_a_rule_needs_only_its_rows_and_its_check(budget, name):
    market, plain = with_a_plain_menu(pm.random_market("uniform", 1010, 3, 2, 1), name, max_contracts=2)
    result = pm.solve(market, max_contracts=2, time_limit=1)
    assert pm.evaluate(market, result.menu).is_feasible and result.profit >= 0.99 * plain


@pytest.mark.slow
def test_with_no_limit_on_contracts_the_actions_left_get_their_best_menu(budget):
    market = pm.random_market("uniform", 16, 3, 3, 1)
    result = pm.solve(market.replace(rules=[AtMostActions(1)]))
    alone = (
        market.replace(actions=["a"], costs=market.costs[[a]], probabilities=market.probabilities[[a]], runs=None)
        for a in range(3)
    )
    assert result.profit == approx(max(pm.solve(each).profit for each in alone), rel=2e-4)
    assert "fewer actions" in names(result)


def test_a_rule_that_no_repair_can_keep_is_learnt_from_its_rows():
    @dataclass(frozen=True)
    class OnePrice(pm.Rule):
        amount: float

        def constrain(self, m, rows):
            rows.fixed = pyo.Constraint(m.types, rule=lambda _, t: m.upfront[t] == self.amount * sum(m.assign[t, :]))

        def excess(self, evaluation):
            return {contract.name: contract.upfront != self.amount for contract in evaluation.menu}

    market = pm.random_market("uniform", 1100, 2, 2, 1).replace(rules=[OnePrice(32.125)])
    result = pm.solve(market, "upfront-only")
    assert "the model of a sample" in names(result)
    assert {contract.upfront for contract in result.menu} == {32.125} and result.profit > 0


@pytest.mark.parametrize("seed", range(4))
def test_disjunctive_has_the_optimum_of_big_m_and_its_hull_the_tighter_bound(seed):
    market = pm.random_market("niche", 3, 2, 3, seed).replace(rules=["max_upfront(5)"] * (seed % 2))
    listed = ["big-m", "disjunctive", "disjunctive(reformulation=hull)"]
    plain, big_m, hull = pm.compare(market, listed, accelerate=False, gap=0).rows
    assert [big_m.profit, hull.profit] == approx([plain.profit] * 2)
    assert plain.profit - 1e-6 <= hull.lp_bound <= big_m.lp_bound + 1e-6


def test_an_unknown_reformulation_is_refused():
    with pytest.raises(pm.InputError, match="'bigm', 'hull' or 'indicator'"):
        pm.solve(pm.known_market("A.6"), "disjunctive", reformulation="convex")


@dataclass(frozen=True)
class InFives(pm.Rule):
    def excess(self, evaluation):
        return {c.name: abs(c.upfront - 5 * round(c.upfront / 5)) for c in evaluation.menu}


@pytest.mark.slow
def test_a_rule_that_no_gradual_change_keeps(budget):
    survey = pm.random_market("training", 3000, 4, 4, 1)
    free, ruled = pm.solve(survey, "upfront-only", gap=0.05), survey.replace(rules=[InFives()])
    rounded = pm.Menu([replace(contract, upfront=5 * (contract.upfront // 5)) for contract in free.menu])
    assert pm.solve(ruled, "upfront-only", gap=0.05, time_limit=3).profit >= 0.99 * pm.evaluate(ruled, rounded).profit


@dataclass(frozen=True)
class Says(pm.Rule):
    by: object

    def excess(self, evaluation):
        return self.by


def test_an_excess_may_be_one_number(automl):
    assert pm.evaluate(automl.replace(rules=[Says(2.0)]), pm.Menu()).broken_rules[0].by == 2
    with pytest.raises(pm.InputError, match=r"Says.excess gave .* a number"):
        pm.evaluate(automl.replace(rules=[Says("a lot")]), pm.Menu())


@pytest.mark.parametrize("formulation", ["two-part(max_contracts=1)", "usage-only", "upfront-only"])
def test_a_step_cannot_sell_what_the_scheme_does_not(automl, monkeypatch, formulation):
    best, wider = pm.solve(automl, formulation).profit, pm.solve(automl).menu
    monkeypatch.setattr(plan, "PLAN", (Step("wider", lambda incumbent, _: incumbent.propose(wider)), *plan.PLAN))
    assert pm.solve(automl, formulation).profit == approx(best, rel=1e-4)


def test_neighbourhoods_on_one_thread_give_way_to_the_solver(budget):
    model = pm.build(market := pm.random_market("niche", 24, 2, 7, 1))
    model.idle = pyo.Constraint(expr=model.revenue <= 1000)
    result = pm.solve(model, threads=1, gap=0.02)
    assert result.status == "optimal" and any(name.startswith("neighbourhoods") for name in names(result))
    assert result.bound >= pm.solve(market, gap=0.02).profit - 1e-9


def test_a_menu_that_an_edit_refuses_is_cut_back_to_one_action(monkeypatch):
    """The solver's own run is taken out, as if time were up by then."""
    monkeypatch.setattr(plan, "PLAN", tuple(step for step in plan.PLAN if step.name != "solve the model"))
    m = pm.build(pm.random_market("training", 14, 4, 4, 7))  # its best menu sells three actions
    m.on = pyo.Var(m.actions, domain=pyo.Binary)
    m.link = pyo.Constraint(m.types, m.actions, rule=lambda m, t, a: m.assign[t, a] <= m.on[a])
    m.one = pyo.Constraint(expr=sum(m.on.values()) <= 1)
    result = pm.solve(m)
    assert result.profit > 0 and len({contract.action for contract in result.menu}) == 1


def test_a_bare_model_that_ends_unproved_hands_over_to_the_formulations_own(automl, monkeypatch):
    best = pm.solve(automl, accelerate=False).profit
    monkeypatch.setattr(plan, "DIRECT", ())
    result = pm.solve(automl)
    assert (result.status, result.profit) == ("optimal", approx(best, rel=1e-4))
    assert {"the bare model", "solve the model"} <= set(names(result))
