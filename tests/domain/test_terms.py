"""Terms of the objective, through every formulation, function, command and file."""

import pickle
import runpy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import ROOT
from matplotlib.mathtext import MathTextParser
from pytest import approx
from rule_oracle import SCHEMES, best_on_a_grid, profit_of, tiny_market

import pyomo_menus as pm
from pyomo_menus.terms import CustomerValue, FixedCost, SurplusWeight

Commission = runpy.run_path(ROOT / "examples" / "own_term.py")["Commission"]
TERMS = [[FixedCost("a0", 0.75)], [CustomerValue(1.5)], [SurplusWeight(0.5)]]
TERMS += [[FixedCost("a1", 0.5), CustomerValue(0.5), SurplusWeight(0.25)]]
EVERY_TERM = [FixedCost("exhaustive", 3), CustomerValue(20), SurplusWeight(0.25)]


@pytest.mark.parametrize(("seed", "terms"), list(enumerate(TERMS * 3)))
def test_terms_reach_the_brute_force_optimum(seed, terms):
    market = tiny_market(seed).replace(objective=terms, costs=tiny_market(seed).costs * (1 + 2 * (seed % 2)))
    best_with = cache(partial(best_on_a_grid, market))
    for name in [*list(SCHEMES)[seed % 2 :: 2], "disjunctive"]:
        result, best = pm.solve(market, name, gap=0), best_with(**SCHEMES.get(name, {}))
        assert (result.status, result.objective) == ("optimal", "profit with terms")
        assert profit_of(market, result.menu) == approx(result.objective_value)
        assert profit_of(market.replace(objective=[]), result.menu) == approx(result.profit)
        assert result.bound >= best - 1e-9 and result.objective_value >= best - 2e-4


@pytest.mark.parametrize(("amount", "best"), [(3, 62.81), (10, 48.81)])
def test_a_fixed_cost_on_every_action(automl, solver, amount, best):
    market = automl.replace(objective=[FixedCost(action, amount) for action in automl.actions])
    assert pm.solve(market, solver=solver).objective_value == approx(best, abs=0.005)


@pytest.mark.parametrize("formulation", ["two-part", "upfront-only", "usage-only", "lottery", "mandatory"])
def test_a_customers_value_is_a_lower_cost(formulation):
    market = pm.random_market("niche", 5, 2, 3, 1)
    valued = market.replace(costs=market.costs + 7, objective=[CustomerValue(7)])
    assert pm.solve(valued, formulation).objective_value == approx(pm.solve(market, formulation).profit, rel=2e-4)


@pytest.mark.parametrize("formulation", ["two-part", "lottery"])
def test_a_sale_below_cost_needs_a_strict_preference(formulation):
    """At a price of 10 the buyer is indifferent, and a tie goes by the margin, which is a loss."""
    market = pm.Market.from_arrays([1], [12], [[1]], [[10]], objective=[CustomerValue(5)])
    result = pm.solve(market, formulation)
    assert (result.status, result.bound, result.profit) == ("optimal", approx(3), approx(-2, abs=1e-5))
    assert pm.evaluate(market, result.printed.menu).objective_value == approx(3, rel=0.01)
    assert pm.publish(market, result, step=1).objective_value == approx(2)


@pytest.mark.parametrize("types", [300, 3000])
@pytest.mark.parametrize("term", [CustomerValue(30), SurplusWeight(0.6), Commission(0.5), FixedCost("a0", 4)], ids=str)
def test_one_flat_price_in_a_survey_against_enumeration(budget, term, types):
    market = pm.random_market("uniform", types, 2, 3, 1).replace(objective=[term])
    prices = np.quantile(market.full_values, np.linspace(0, 0.99, 25)) * (1 - 1e-6)
    menus = (pm.Menu([pm.Contract("A", action, price)]) for action, price in product(market.actions, prices))
    best = max(pm.evaluate(market, menu).objective_value for menu in menus)
    result = pm.solve(market, "upfront-only", max_contracts=1, time_limit=3)
    assert result.objective_value >= best - 1e-3 * abs(best)
    assert result.bound is None or result.bound >= best


def test_a_term_of_ones_own(automl, tmp_path):
    """Half of the revenue goes, which is the same as doubling the costs and halving the profit."""
    market = automl.replace(objective=[Commission(0.5)])
    assert pm.solve(market).objective_value == approx(pm.solve(automl.replace(costs=2 * automl.costs)).profit / 2)
    pm.write_market(market, tmp_path / "market.csv")
    assert pm.read_market(tmp_path / "market.csv").objective == market.objective


def test_a_term_whose_expression_overstates_its_score_fails_the_audit(automl):
    @dataclass(frozen=True)
    class Boastful(CustomerValue):
        def expression(self, m, rows):
            return 2 * super().expression(m, rows)

    with pytest.raises(pm.AuditError, match="same expression as score"):
        pm.solve(automl.replace(objective=[Boastful(5)]))


def test_no_formulation_ignores_a_term():
    market = pm.known_market("A.6").replace(objective=[CustomerValue(1)])
    comparison = pm.compare(market, "all")
    refused = {row.formulation for row in comparison.rows if row.status == "not_applicable"}
    assert refused == {"single-parameter", "single-parameter-profit", "fptas"} and comparison.h_mu is None
    for row in comparison.rows:
        assert row.formulation in refused or row.value == approx(row.profit + 1, abs=1e-6)


def test_compare_ranks_by_the_objective():
    market = pm.known_market("4.2").replace(objective=[SurplusWeight(0.9)])
    comparison = pm.compare(market, ["upfront-only", "two-part"])
    frame = comparison.to_frame()
    assert frame.share_of_best.tolist() == approx((frame.objective_value / frame.objective_value.max()).tolist())
    assert comparison.best.objective_value == approx(frame.objective_value.max())
    assert "profit with terms" in pm.plot_comparison(comparison).get_xlabel()
    plt.close("all")


@pytest.mark.parametrize("seed", range(8))
def test_publishing_against_every_price_list(seed):
    market = tiny_market(seed).replace(objective=TERMS[seed % 4], rules=["max_bill(5)"] * (seed > 3))
    menu, best = pm.Menu([pm.Contract("x", "a0", 1.5), pm.Contract("y", "a1", 2.5)]), 0
    for prices in product([None, *range(7)], repeat=2):
        new = [replace(c, upfront=x) for c, x in zip(menu, prices, strict=True) if x is not None]
        if (trial := pm.evaluate(market, pm.Menu(new))).is_feasible:
            best = max(best, trial.objective_value)
    assert pm.publish(market, menu, step=1, gap=0).objective_value == approx(best)


@pytest.mark.slow
def test_stress_and_pricing_for_errors(automl):
    market = automl.replace(objective=[CustomerValue(60)])
    result = pm.solve(market)
    exact = pm.stress(market, result, value_error=0)
    assert (exact.expected_objective, exact.stated_objective) == approx([result.objective_value] * 2)
    for_profit, for_terms = (pm.publish(each, result.menu, value_error=0.1, step=1) for each in (automl, market))
    assert for_terms.stress.expected_objective > pm.stress(market, for_profit, value_error=0.1).expected_objective
    assert "expected_objective" in exact.to_dict() and "expected_objective" not in for_profit.stress.to_dict()


def test_sweeps_curves_and_rule_costs(automl, tmp_path):
    market = automl.replace(objective=[FixedCost("exhaustive", 1)], rules=["max_bill(190)"])
    with ThreadPoolExecutor(1) as pool:
        pm.sweep(market, vary="term:fixed_cost", values=[0, 500], executor=pool, output=tmp_path / "rows.jsonl")
    without = pm.solve(automl.replace(rules=[*market.rules, "capacity(exhaustive, 0)"])).profit
    values = pm.read_sweep(tmp_path / "rows.jsonl").to_frame().objective_value.tolist()
    assert values == approx([pm.solve(market.replace(objective=[])).profit, without])
    assert pm.size_curve(market).to_frame().objective_value.iloc[-1] == approx(values[0] - 1)
    assert pm.solve(market).rule_costs().rows[0].cost == approx(69.3259 - values[0], abs=1e-3)


def test_a_built_model_has_them(automl):
    model = pm.build(automl.replace(objective=EVERY_TERM))
    with pytest.raises(pm.AuditError, match="student is indifferent"):  # to a free contract that bars everything
        pm.extract(model, pyo.SolverFactory("highs").solve(model))
    market = automl.replace(objective=EVERY_TERM[::2])
    best, model = pm.solve(market).objective_value, pickle.loads(pickle.dumps(pm.build(market)))
    extracted = pm.extract(model, pyo.SolverFactory("highs").solve(model))
    assert (extracted.status, extracted.objective_value) == ("optimal", approx(best, rel=1e-4))
    for line in pm.maths(market).lines:
        MathTextParser("path").parse(f"${line.latex}$")
    model.profit -= 1
    edited = pm.solve(model)
    assert (edited.objective, edited.objective_value) == ("user's profit with terms", approx(best - 1, rel=1e-4))


@pytest.mark.parametrize("suffix", ["json", "toml", "csv", "xlsx"])
def test_terms_read_back_from_a_file(tmp_path, suffix):
    market = pm.known_market("4.4").replace(description="", objective=TERMS[3][1:] + TERMS[0], rules=["max_bill(3)"])
    pm.write_market(market, tmp_path / f"market.{suffix}")
    assert pm.read_market(tmp_path / f"market.{suffix}") == market
    assert (market.to_dict()["version"], market.replace(objective=[]).to_dict()["version"]) == (3, 2)
    assert "objective" not in market.replace(objective=[]).to_dict()


def test_files_of_format_version_3_open_whole():
    market, result = (
        pm.read_market(ROOT / "tests/stored/market-3.json"),
        pm.read_result(ROOT / "tests/stored/result-3.json"),
    )
    assert len(market.objective) == 3
    assert profit_of(market, result.menu) == approx(result.objective_value) == result.evaluation.objective_value


def test_the_commands_take_terms(cli):
    term = "--term", "customer_value(amount=20)"
    solved = cli("solve", "automl.json", *term, "--json", "-o", "result.json").json
    evaluated = cli("evaluate", "automl.json", "result.json", *term, "--json").json
    assert solved["version"] == 3 and evaluated["objective_value"] == approx(solved["objective_value"])
    assert "profit with terms" in cli("solve", "automl.json", *term).out
    assert "surplus_weight" in cli("terms").out
    cli("report", "automl.json", *term, "--step", 1)
    assert "Each customer is worth 20 more" in Path("report.html").read_text(encoding="utf-8")
    assert solved["terms"][0]["term"] == term[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fixed_cots(quick, 1)", "Did you mean 'fixed_cost'"),
        ("fixed_cost(quik, 1)", "Did you mean 'quick'"),
        ("fixed_cost(quick)", "lacks the key 'amount'"),
        ("customer_value(-1)", "non-negative"),
        ("surplus_weight(1)", "give less"),
        ("max_bill(150)", "Unknown term"),
    ],
)
def test_a_mistake_gets_one_clear_error(cli, text, message):
    run = cli("solve", "automl.json", "--term", text, code=2)
    assert (message in run.err, run.err.count("\n")) == (True, 1)


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.9, 0.6), (0.01, 0.29, 0.7), (0.1,) * 10])
def test_weights_on_surplus_must_sum_to_less_than_one(automl, shares):
    with pytest.raises(pm.InputError, match=f"surplus_weight sum to {sum(shares):g}"):
        automl.replace(objective=[SurplusWeight(share) for share in shares])
    assert len(automl.replace(objective=[SurplusWeight(share / 2) for share in shares]).objective) == len(shares)


def test_a_lottery_that_cannot_settle_a_tie_keeps_its_bound():
    market = pm.Market.from_arrays([1, 1, 1], [3], [[1]], [[0], [2], [7]], objective=[CustomerValue(10)])
    with pytest.warns(pm.MenuWarning, match="ties"):
        result = pm.solve(market, "lottery")
    assert result.status == "approximate" and result.bound >= pm.solve(market).objective_value == approx(6, rel=1e-4)


@dataclass(frozen=True)
class Fee(pm.Term):
    share: float
    upfront_only: bool = False

    def score(self, evaluation):
        upfront = sum(evaluation.shares[contract.name] * contract.upfront for contract in evaluation.menu)
        return -self.share * (upfront if self.upfront_only else evaluation.revenue)


@pytest.mark.slow
def test_a_fee_on_a_survey_is_a_higher_cost(budget):
    survey = pm.random_market("training", 1200, 3, 3, 1)
    dearer = pm.solve(survey.replace(costs=survey.costs / 0.4), max_contracts=2)
    result = pm.solve(survey.replace(objective=[Fee(0.6)]), max_contracts=2, time_limit=1)
    assert result.objective_value >= 0.99 * 0.4 * dearer.profit


@pytest.mark.slow
def test_a_fee_on_upfront_prices_is_avoided(budget):
    survey = pm.random_market("training", 1200, 3, 3, 1)
    by_use = pm.solve(survey, "usage-only", max_contracts=2).profit
    result = pm.solve(survey.replace(objective=[Fee(0.5, True)]), max_contracts=2, time_limit=1)
    assert result.objective_value >= 0.99 * by_use
