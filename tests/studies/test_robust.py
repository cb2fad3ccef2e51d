"""Stress, and prices for wrong estimates, against a simulation written from the definition."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pytest
from conftest import ROOT
from pytest import approx
from rule_oracle import profit_of
from scipy import stats

import pyomo_menus as pm
from pyomo_menus.rules import Capacity, Keep, MaxBill, MaxUpfront, MinGrossMargin, MinUpfront, MustServe


def fresh_buyers(market, error, each=20_000):
    rng = np.random.default_rng(99)
    values = np.repeat(market.values, each, axis=0)
    shocks = rng.normal(size=(len(values), 1)) + rng.normal(size=values.shape)
    return values * np.exp(error * shocks / 2**0.5 - error**2 / 2), np.repeat(market.weights, each) / each


def simulated(market, menu, buyers):
    values, weights = buyers
    best = np.max([0 * weights, *(np.maximum(values, 0) @ r.probabilities - r.price for r in market.rivals)], axis=0)
    earned = 0 * weights
    for contract in menu:
        a, prices = market.actions.index(contract.action), [contract.usage_prices.get(q, 0) for q in market.outcomes]
        prices = np.array([1e18 if price is None else price for price in prices])
        used = (values >= prices) | (menu.usage == "mandatory")
        utility = (used * (values - prices)) @ market.probabilities[a] - contract.upfront
        margin = contract.upfront + (used * prices) @ market.probabilities[a] - market.costs[a]
        best, earned = np.maximum(best, utility), np.where(utility > best, margin, earned)
    return weights @ earned


def discounted(market, menu, share):
    def cheaper(contract):
        cost = market.costs[market.actions.index(contract.action)]
        prices = {q: price and (1 - share) * price for q, price in contract.usage_prices.items()}
        return replace(contract, upfront=contract.upfront - share * (contract.upfront - cost), usage_prices=prices)

    return replace(menu, contracts=[cheaper(contract) for contract in menu])


def test_one_price_in_closed_form():
    market, menu = pm.Market.from_arrays([1], [20], [[1.0]], [[100]]), pm.Menu([pm.Contract("A", "a0", 90)])
    buys = stats.norm.sf(np.log(0.9) / 0.1 + 0.05)
    stress = pm.stress(market, menu, value_error=0.1)
    assert stress.expected_profit == approx(70 * buys, abs=4 * stress.standard_error)
    assert stress.standard_error == approx(70 * (buys * (1 - buys) / stress.draws) ** 0.5, rel=0.02)
    assert (stress.movements[0].leaves, stress.range) == (approx(1 - buys, abs=0.005), (0, 70))
    assert stress.shifted_profits[-0.05] == approx(70 * stats.norm.sf(np.log(0.9 / 0.95) / 0.1 + 0.05), rel=0.01)


def test_odds_are_drawn_from_the_runs():
    market = pm.Market.from_arrays([1], [0], [[0.7, 0.3]], [[0, 100]], runs=[20])
    stress = pm.stress(market, pm.Menu([pm.Contract("A", "a0", 25)]), value_error=0)
    assert stress.expected_profit == approx(25 * stats.beta.sf(0.25, 6, 14), rel=0.01)
    assert [name for name, _ in stress.inputs] == ["the odds of a0"]


@pytest.mark.parametrize("formulation", ["two-part", "usage-only", "mandatory", "lottery"])
def test_with_no_error_it_is_the_audit(automl, formulation):
    result = pm.solve(automl, formulation)
    assert pm.stress(automl, result, value_error=0, draws=10).expected_profit == approx(result.profit)


def test_it_is_seeded_and_knows_rivals_rules_and_what_matters(automl):
    market = automl.replace(
        rivals=[pm.Rival("r", 120, [0, 0, 0.1, 0.5, 0.4])], rules=[MustServe("prototyper"), MaxBill(999)]
    )
    menu = pm.solve(market).menu
    first, again, other = (pm.stress(market, menu, value_error=0.1, seed=seed, draws=50_000) for seed in (1, 1, 2))
    assert first == again != other
    assert first.expected_profit == approx(simulated(market, menu, fresh_buyers(market, 0.1)), rel=0.02)
    assert list(first.rule_breaks.values()) == [approx(0.5, abs=0.15), 0]
    assert first.inputs[0][0].endswith("to enterprise")
    json.dumps(first.to_dict(), allow_nan=False)


def test_a_large_market_is_sampled_and_summed_up_by_contract():
    market = pm.random_market("uniform", 5000, 2, 3, 1)
    menu = pm.Menu([pm.Contract("A", "a0", 35)])
    stress = pm.stress(market, menu, value_error=0.2)
    assert stress.expected_profit == approx(simulated(market, menu, fresh_buyers(market, 0.2, 40)), rel=0.01)
    assert [movement.who for movement in stress.movements] == ["buyers of nothing", "buyers of A"]


@pytest.mark.parametrize(
    ("name", "formulation", "error"),
    [
        ("automl", "two-part", 0.05),
        ("automl", "usage-only", 0.15),
        ("llm-coding", "two-part", 0.001),
        ("4.2", "two-part(max_contracts=1)", 0.1),
        ("negative", "mandatory", 0.1),
    ],
)
def test_publishing_beats_the_best_flat_discount(name, formulation, error):
    market = pm.example(name)
    result, buyers = pm.solve(market, formulation), fresh_buyers(market, error)
    published = pm.publish(market, result, value_error=error)
    earned = simulated(market, published.menu, buyers)
    flat = max(simulated(market, discounted(market, result.menu, d), buyers) for d in np.geomspace(0.001, 0.4, 25))
    assert earned >= 0.999 * flat
    assert published.expected_profit == approx(earned, rel=0.01)
    assert (published.result.status, published.result.bound) == ("approximate", None)
    assert not {"optimal", "bound"} & set(published._repr_html_().replace("<", " ").replace(">", " ").split())


@pytest.mark.parametrize(
    "rules",
    [
        [MaxUpfront(30)],
        [MinUpfront(40), MaxBill(150)],
        [Capacity("exhaustive", 0.3), MustServe("student")],
        [MinGrossMargin(0.85)],
        [Keep(pm.Contract("free", "quick", 0.25, {"good": None, "excellent": None}))],
    ],
    ids=lambda rules: rules[0].name,
)
def test_on_the_grid_and_within_the_rules(automl, rules):
    market = automl.replace(rules=rules)
    result = pm.solve(market)
    published = pm.publish(market, result, step=2, value_error=0.05)
    assert profit_of(market, published.menu) == approx(published.profit)
    prices = [x for c in published.result.evaluation.new_contracts for x in (c.upfront, *c.usage_prices.values()) if x]
    assert all(price % 2 == 0 for price in prices)
    assert published.expected_profit > pm.stress(market, result, draws=20_000).expected_profit


@pytest.mark.slow
def test_tuning_earns_nothing_by_breaking_a_rule(automl):
    market = automl.replace(rules=[Capacity("exhaustive", 0.2), MustServe("student")])
    published = pm.publish(market, pm.solve(market), value_error=0.05)
    normals = np.random.default_rng(1).normal(size=(2000 * len(automl.types), 6))
    errors = np.exp(0.05 * (normals[:, :1] + normals[:, 1:]) / np.sqrt(2) - 0.05**2 / 2)
    values = np.repeat(automl.values, 2000, axis=0) * errors
    fresh = pm.evaluate(
        automl.replace(types=None, weights=np.repeat(automl.weights, 2000), values=values), published.menu
    )
    assert Capacity("exhaustive", 0.2).excess(fresh)["exhaustive"] < 0.02
    assert published.stress.rule_breaks["must_serve(type=student)"] < 0.15


def test_tuning_that_is_cut_off_says_so(budget, automl):
    with pytest.warns(pm.MenuWarning, match="was cut off"):
        assert pm.publish(automl, pm.solve(automl), value_error=0.05, time_limit=1e-3).expected_profit > 55


def test_a_margin_and_a_seller_who_cannot_commit(automl):
    published = pm.publish(automl, pm.solve(automl, "hidden-action"), margin=1, value_error=0.05)
    assert min(buyer.lead for buyer in published.result.buyers) >= 1 - 1e-9
    assert not pm.evaluate(automl, published.menu).shirking


@pytest.mark.parametrize(
    ("keywords", "reason"), [({"step": 500}, "more than any buyer would pay"), ({"margin": 300}, "not a profit margin")]
)
def test_an_empty_menu_says_why(automl, keywords, reason):
    with pytest.warns(pm.MenuWarning, match=f"Nothing is left on the menu.*{reason}"):
        assert not len(pm.publish(automl, pm.solve(automl), **keywords).menu)


@pytest.mark.parametrize("error", [-0.1, 5, "5%"])
def test_a_bad_value_error_is_refused(automl, error):
    for function in (pm.stress, pm.publish):
        with pytest.raises(pm.InputError, match="value_error is"):
            function(automl, pm.Menu(), value_error=error)


def test_the_commands_stress_a_menu_and_suggest_a_value_error(cli):
    last = cli("solve", "automl.json", "-o", "result.json").out.strip().splitlines()[-1]
    assert ("--value-error" in last, "64%" in last or "65%" in last) == (True, True)
    assert "--value-error" in cli("solve", "automl.json", "--json").err
    assert cli("stress", "automl.json", "result.json", "--json").json["expected_profit"] == approx(44.6, rel=0.01)
    assert "What to measure next" in cli("stress", "automl.json", "result.json", "-o", "stress.csv").out
    published = cli("publish", "automl.json", "result.json", "--value-error", "0.05", "--json").json["published"]
    assert published["expected_profit"] == approx(0.878 * 69.33, rel=0.01)
    assert "not a profit margin" in " ".join(cli("solve", "--help").out.split())


@pytest.mark.parametrize("suffix", ["json", "toml", "csv", "xlsx"])
def test_runs_are_stored(tmp_path, suffix):
    market = pm.Market.from_arrays(
        [1], [1, 2], [[0.5, 0.5], [0, 1]], [[1, 2]], outcomes=["walks", "runs"], runs=[60, None]
    )
    pm.write_market(market, tmp_path / f"market.{suffix}")
    assert pm.read_market(tmp_path / f"market.{suffix}") == market


def test_a_sweep_of_an_estimated_market_from_the_first_release_resumes(tmp_path):
    examples, stored = ROOT / "examples", (ROOT / "tests" / "stored" / "sweep-1-estimated.jsonl").read_text()
    options = {"action": "effort", "score": "accuracy", "duration": "seconds", "rate": 150, "bands": [0.9, 0.95, 0.975]}
    market = pm.estimate(examples / "automl_runs.csv", examples / "automl_buyers.csv", **options)
    (path := tmp_path / "rows.jsonl").write_text(stored)
    with ThreadPoolExecutor(1) as pool:
        assert pm.sweep(market, output=path, executor=pool).complete
    assert path.read_text() == stored


@pytest.mark.parametrize("types", [2000, 2001, 30_000])
def test_with_no_error_the_range_is_a_point(types):
    values = np.random.default_rng(0).uniform(0, 20, (types, 2))
    market = pm.Market.from_arrays(np.ones(types), [1], [[0.5, 0.5]], values)
    tested = pm.stress(market, pm.Menu([pm.Contract("A", "a0", 16)]), value_error=0)
    assert [*tested.range, tested.expected_profit] == approx([15 * (values.mean(axis=1) >= 16).mean()] * 3)


def test_a_surveys_range_is_that_of_all_its_buyers():
    """Each of 20,000 buyers pays 10 about half the time, so the profit is binomial."""
    market = pm.Market.from_arrays(np.ones(20_000), [0], [[1]], np.full((20_000, 1), 10.0))
    low, high = pm.stress(market, pm.Menu([pm.Contract("A", "a0", 10)]), draws=4_000_000).range
    assert high - low == approx(2 * 1.645 * 5 / 20_000**0.5, rel=0.2)


def test_a_range_holds_its_mean_when_a_loss_is_rare():
    """The buyer leaves in 2% of scenarios, so the 5th and the 95th percentile are both the price."""
    tested = pm.stress(pm.Market.from_arrays([1], [0], [[1]], [[100]]), pm.Menu([pm.Contract("A", "a0", 90)]))
    assert 0.95 * 90 < tested.expected_profit < 90
    assert tested.range == (0, 90)


@pytest.mark.parametrize("types", [3, 2_100])
def test_a_users_terms_are_scored_in_the_same_scenarios_as_profit(types):
    @dataclass(frozen=True)
    class Commission(pm.Term):
        def score(self, evaluation):
            return -0.3 * sum(buyer.weight * buyer.payment for buyer in evaluation.buyers)

    values = np.linspace(9, 11, types)[:, None]
    market = pm.Market.from_arrays(np.ones(types), [2], [[1]], values, objective=[Commission(), "customer_value(1)"])
    tested = pm.stress(market, pm.Menu([pm.Contract("A", "a0", 10)]), draws=20_000)
    assert tested.expected_objective == approx(tested.shares["A"] * (10 - 2 - 3 + 1))
    assert tested.earnings.objective.range() == approx(np.array(tested.range) * 6 / 8)
