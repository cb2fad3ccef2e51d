"""`solve(start=...)`."""

import io
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from account_markets import small_market
from conftest import need, quietly
from helpers import QualityCap
from oracles import awkward_market, best_free_or_barred
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.solvers.solver import Solver

NO_TIME = 1e-9
CASES = [
    ("two-part", {}),
    ("two-part", {"max_contracts": 1}),
    ("upfront-only", {}),
    ("usage-only", {}),
    ("mandatory", {}),
    ("hidden-action", {}),
    ("big-m", {}),
    ("big-m-textbook", {}),
    ("disjunctive", {}),
]


def markets(seed):
    market = awkward_market(seed, lowest=0)
    copies = pm.Market.from_arrays([1] * 9, market.costs, market.probabilities, np.tile(market.values, (3, 1)))
    ruled = market.replace(rules=["min_gross_margin(share=0.3)"], objective=["customer_value(amount=1)"])
    return [market, copies, ruled, small_market(seed)]


@pytest.mark.parametrize("case", range(len(CASES)))
def test_an_earlier_result_is_matched_with_no_time(case):
    (formulation, options), market = CASES[case], markets(case)[case % 4]
    best = pm.solve(market, formulation, gap=0, **options)
    for accelerate in (True, False):
        for source, given in ((market, options), (pm.build(market, formulation, **options), None)):
            named = {} if given is None else {"formulation": formulation, **given}
            result = pm.solve(source, start=best, time_limit=NO_TIME, accelerate=accelerate, **named)
            assert result.objective_value == approx(best.objective_value, abs=1e-5) and not result.warnings
            assert result.bound is None or result.bound >= best.objective_value - 1e-5


@pytest.mark.parametrize("formulation", ["lottery", "fptas(epsilon=0.9)", QualityCap])
def test_other_kinds_of_formulation_take_a_start(automl, formulation):
    best = pm.solve(automl, "two-part" if "fptas" in str(formulation) else formulation)
    assert pm.solve(automl, formulation, start=best, time_limit=NO_TIME).profit >= best.profit - 1e-6


def test_a_survey_keeps_its_start_and_a_poor_start_costs_nothing():
    survey = pm.random_market("uniform", 3000, 3, 4, seed=0)
    good = pm.solve(survey, max_contracts=2, time_limit=0.2)
    assert pm.solve(survey, max_contracts=2, start=good, time_limit=NO_TIME).profit >= good.profit - 1e-9
    market = awkward_market(1)
    poor = pm.Menu([pm.Contract("cheap", market.actions[0], 0.01)])
    for source in (market, pm.build(market), pm.build(market, "big-m")):
        assert pm.solve(source, start=poor, gap=0).profit == approx(best_free_or_barred(market))


@pytest.mark.parametrize("formulation", ["two-part", "upfront-only", "big-m"])
def test_the_solver_starts_from_it(automl, formulation, monkeypatch):
    best, shares, solve = pm.solve(automl, formulation, gap=0), [], Solver.solve

    def noting(self, request, hooks=None):
        answer = solve(self, request, hooks)
        if request.start is not None and self.name == "scip":
            shares.append(request.program.gains @ request.start / answer.bound)
        return answer

    need("scip" in pm.installed_solvers(), "scip")
    monkeypatch.setattr(Solver, "solve", noting)
    pm.solve(automl, formulation, start=best, solver="scip", gap=0, log=(log := io.StringIO()))
    assert shares[0] == approx(1) and "solution found by completesol" in log.getvalue()


def test_the_rows_of_an_edited_model_judge_it(automl):
    best, m = pm.solve(automl), pm.build(automl)
    m.cap = pyo.Constraint(expr=m.revenue <= 60)
    with quietly():
        expected, result = pm.solve(m.clone()), pm.solve(m, start=best)
    assert any("rows of two-part as edited refuse it" in each for each in result.warnings)
    assert (result.status, result.profit) == ("optimal", approx(expected.profit, rel=2e-4))


@pytest.mark.parametrize(
    ("rules", "options", "change", "reason"),
    [
        (["max_upfront(amount=100)"], {}, {}, "max_upfront.* is broken"),
        ([], {"max_contracts": 1}, {}, "3 contracts, and the limit is 1"),
        ([], {"charges": "usage"}, {}, "has an upfront price"),
        ([], {"usage": "mandatory"}, {}, "bars an outcome"),
        ([], {"max_contracts": 2}, {"max_jobs": 0.5}, "max_jobs, which solve does not choose.*rule keep"),
        ([], {"charges": "upfront"}, {"open_to": ["startup"], "included": {"good": 1}}, "included and open_to"),
        ([], {}, {"action": None, "usage_prices": {}, "mixture": [pm.Draw(0.9, "quick")]}, "is a lottery"),
    ],
)
def test_a_start_that_is_not_allowed_is_repaired_with_the_reason(automl, rules, options, change, reason):
    first, *others = pm.solve(automl).menu
    start, market = pm.Menu([replace(first, **change), *others]), automl.replace(rules=rules)
    best = pm.solve(market, **options).profit
    for accelerate in (True, False) if rules else (True,):  # the search mends a broken rule, or else the model does
        with pytest.warns(pm.MenuWarning, match=reason) as caught:
            result = pm.solve(market, start=start, accelerate=accelerate, **options)
        assert len(caught) == 1 and "It was repaired" in result.warnings[0]
        assert (result.status, result.profit) == ("optimal", approx(best, rel=2e-4))


def test_a_start_with_conditions_is_the_answer_if_nothing_matches_it():
    market = pm.Market.from_arrays([1, 1, 1], [0], [[1]], [[1], [1], [9]])
    personal = pm.Menu(
        [pm.Contract(t, market.actions[0], v, open_to=[t]) for t, v in zip(market.types, [1, 1, 9], strict=True)]
    )
    for formulation, accelerate in [("two-part", True), ("big-m", False)]:
        with pytest.warns(pm.MenuWarning, match="as it was given, with profit 3.67 .* none has more than 3"):
            result = pm.solve(market, formulation, start=personal, accelerate=accelerate)
        assert (result.status, result.profit, result.bound) == ("approximate", approx(11 / 3), None)
        assert (result.menu, result.menu_from) == (personal, "start")
    with pytest.warns(pm.MenuWarning, match="As given it earns 3.67"):  # a model cannot hold it
        result = pm.solve(pm.build(market), start=personal)
    assert (result.status, result.profit, result.bound) == ("optimal", approx(3), approx(3))
    result = pm.solve(market, start=pm.Menu(personal.contracts[:2]))
    assert (result.status, result.profit, result.warnings) == ("optimal", approx(3), ())


def test_a_cheap_start_does_not_drag_down_the_search_for_flat_prices(budget):
    market = pm.random_market("uniform", 300, 6, 5, 0)
    cheap = pm.Menu([pm.Contract("cheap", market.actions[market.costs.argmin()], 2 * market.costs.min() + 2)])
    alone, started = (pm.solve(market, "upfront-only", start=each, time_limit=0.6) for each in (None, cheap))
    assert started.profit >= 0.99 * alone.profit


def test_the_command_takes_a_price_list_and_names_what_is_wrong_with_one(cli):
    best = pm.solve(pm.example("automl"))
    pm.save(best.menu, "today.csv")
    result = cli("solve", "automl.json", "--start", "today.csv", "--time-limit", NO_TIME, "--no-accelerate", "--json")
    assert (result.json["profit"], result.json["menu_from"]) == (approx(best.profit), "start")
    assert pm.solve(best.market, start="today.csv", time_limit=NO_TIME).profit == approx(best.profit)
    with pytest.raises(pm.InputError, match="slow"):
        pm.solve(best.market, start=pm.Menu([pm.Contract("A", "slow", 1)]))
    with pytest.raises(pm.InputError, match="Only solve and alternatives"):
        pm.compare(best.market, start=best)
