"""`stress` on markets with accounts, against closed forms and a simulation by the audit."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import pyomo_menus as pm
from pyomo_menus.studies import scenarios as drawing
from pyomo_menus.studies.earnings import Earnings
from pyomo_menus.studies.scenarios import Scenarios

market_of = pm.Market.from_arrays
MENU = pm.Menu(
    [
        pm.Contract("Team", "a0", 0, {"q1": 2.5}, fee=20, included={"q1": 8}, open_to=["small", "t3"]),
        pm.Contract("Capped", "a1", 0.9, fee=15, max_jobs=35),
        pm.Contract("Metered", "a1", 0.3, {"q0": None, "q1": 2.6}),
    ]
)


@dataclass(frozen=True)
class SupportCost(pm.Term):
    def score(self, evaluation):
        return -0.1 * sum(evaluation.jobs.values())


def accounts(count=5, **more):
    """t0 has the actions' odds, t1 has its own with no runs, and the rest have both."""
    rng, shared = np.random.default_rng(1), np.array([[0.5, 0.5], [0.3, 0.7]])
    odds, runs = rng.dirichlet([4, 6], (count, 2)), rng.choice([5, 40], (count, 2))
    odds[0], runs[:2] = shared, 0
    return market_of(
        rng.uniform(1, 3, count),
        [0.2, 0.5],
        shared,
        rng.uniform([-1, 2.5], [1, 5], (count, 2)),
        runs=[12, 30],
        volumes=rng.uniform(10, 90, count),
        groups=[["small"] * (t % 2 == 0) for t in range(count)],
        type_probabilities=odds,
        type_costs=rng.uniform(0.1, 0.7, (count, 2)),
        type_runs=runs,
        rivals=[pm.Rival("other", like="a0", usage_prices={"q1": 2.4}, fee=18, open_to=["t1", "small"])],
        **more,
    )


def is_near(tested, expected):
    return abs(tested.expected_profit - expected) < 4 * tested.standard_error


def test_a_subscription_sells_as_often_as_the_volume_makes_it_worth_its_fee():
    market, s = market_of([1], [0.5], [[1]], [[2]], volumes=[100]), 0.3
    tested = pm.stress(market, pm.Menu([pm.Contract("A", "a0", fee=180)]), value_error=0, volume_error=s)
    z = np.log(100 / 90) / s
    assert is_near(tested, 180 * stats.norm.cdf(z - s / 2) - 50 * stats.norm.cdf(z + s / 2))
    assert tested.movements[0].stays == pytest.approx(stats.norm.cdf(z - s / 2), abs=0.005)
    assert [name for name, _ in tested.inputs] == ["the volume of t0"]
    assert tested.errors == "values off by 0% and volumes by 30%" and tested.to_dict()["volume_error"] == s


@pytest.mark.parametrize(
    ("own", "runs", "sells", "inputs"),
    [
        ([0.2, 0.8], 10, stats.beta.sf(0.55, 8, 2), ["the odds of a0 for t0"]),
        ([0.4, 0.6], 10, stats.beta.sf(0.55, 6, 4), ["the odds of a0 for t0"]),
        ([0.4, 0.6], 0, stats.beta.sf(0.55, 30, 20), ["the odds of a0"]),
        ([0.44, 0.56], 0, 1, []),
    ],
)
def test_odds_are_drawn_from_the_accounts_runs_or_else_are_the_actions_or_exact(own, runs, sells, inputs):
    figures = {"type_probabilities": [[own], [[0.4, 0.6]]], "type_runs": [[runs], [0]]}
    market = market_of([1, 1], [0], [[0.4, 0.6]], [[0, 10], [0, 0]], runs=[50], **figures)
    tested = pm.stress(market, pm.Menu([pm.Contract("A", "a0", 5.5)]), value_error=0, draws=60_000)
    assert tested.expected_profit == pytest.approx(5.5 * sells / 2, abs=4 * tested.standard_error + 1e-9)
    assert [name for name, _ in tested.inputs] == inputs


def test_stress_agrees_with_a_simulation_by_the_audit():
    terms, capacity = [pm.terms.CustomerValue(4), pm.terms.SurplusWeight(0.3)], pm.rules.Capacity("a1", 0.4)
    market, rng, found = accounts(objective=terms, rules=[capacity]), np.random.default_rng(5), []
    for _ in range(500):
        odds = market.odds.copy()
        for a in range(2):
            odds[0, a] = rng.dirichlet(market.runs[a] * odds[0, a])
            odds[2:, a] = [rng.dirichlet(market.type_runs[t, a] * odds[t, a]) for t in range(2, 5)]
        values = market.values * rng.lognormal(-0.0025, 0.1 / 2**0.5, (5, 1))
        values *= rng.lognormal(-0.0025, 0.1 / 2**0.5, (5, 2))
        volumes = market.volumes * rng.lognormal(-0.08, 0.4, 5)
        real = pm.evaluate(market.replace(values=values, type_probabilities=odds, volumes=volumes), MENU)
        found.append([real.profit, real.objective_value, len(real.broken_rules), *real.shares.values()])
    tested = pm.stress(market, MENU, value_error=0.1, volume_error=0.4, draws=50_000)
    figures = [tested.expected_profit, tested.expected_objective, *tested.rule_breaks.values(), *tested.shares.values()]
    assert min(figures) > 0.05
    assert (abs(figures - np.mean(found, axis=0)) < 4.5 * stats.sem(found)).all()
    assert tested.range == pytest.approx(np.quantile(np.array(found)[:, 0], [0.05, 0.95]), rel=0.1)


@pytest.mark.parametrize("most_buyers", [2000, 7])
def test_each_scenario_earns_what_the_audit_finds_in_it(monkeypatch, most_buyers):
    monkeypatch.setattr(drawing, "MOST_BUYERS", most_buyers)  # at 7, types are sampled, and some come twice
    market = accounts(8, objective=[SupportCost(), pm.terms.SurplusWeight(0.3)], rules=[pm.rules.MustServe("t4")])
    drawn = Scenarios.draw(market, 0.1, 1000, np.random.default_rng(0), 0.3).first(0.5)
    audited = [pm.evaluate(drawn.as_market(k), MENU) for k in range(len(drawn.types))]
    earnings = Earnings.of(drawn, MENU)
    assert earnings.profit.by_scenario == pytest.approx([each.profit for each in audited])
    assert earnings.objective.by_scenario == pytest.approx([each.objective_value for each in audited])
    margins = np.array([buyer.profit for buyer in pm.evaluate(market, MENU).buyers])
    assert drawn.as_estimated().replay(MENU)[1] == pytest.approx(margins[drawn.types])


@pytest.mark.parametrize(("name", "limit"), [("MOST_NUMBERS", 20_000), ("MOST_BUYERS", 30)])
def test_a_large_market_is_drawn_in_parts_with_the_same_figures(monkeypatch, name, limit):
    market, errors = accounts(100), {"value_error": 0.05, "volume_error": 0.3, "draws": 20_000}
    at_once = pm.stress(market, MENU, **errors)
    monkeypatch.setattr(drawing, name, limit)
    in_parts = pm.stress(market, MENU, seed=1, **errors)
    assert (
        in_parts.draws == 20_000
        and abs(in_parts.expected_profit - at_once.expected_profit) < 6 * at_once.standard_error
    )
    assert in_parts.range == pytest.approx(at_once.range, rel=0.04)
    assert dict(in_parts.inputs)["each account's volume"] == pytest.approx(
        dict(at_once.inputs)["each account's volume"], rel=0.6
    )
    assert "each account's own odds of a1" in dict(in_parts.inputs)


def test_a_volume_error_needs_volumes_and_must_be_a_fraction():
    for call in (pm.stress, pm.publish):
        with pytest.raises(pm.InputError, match="no type has a volume"):
            call(pm.known_market("A.6"), pm.Menu(), volume_error=0.1)
        with pytest.raises(pm.InputError, match="volume_error is 20; give a fraction"):
            call(accounts(), MENU, volume_error=20)


def test_a_price_that_copies_a_rivals_is_flagged_and_publish_undercuts_it():
    rival = pm.Rival("R", like="a0", usage_prices={"q1": 0.99}, open_to=["t0", "t1"])
    market = market_of([1, 2, 1], [0.1], [[0.5, 0.5]], [[0, 3], [0, 4], [0, 1.5]], volumes=[10, 50, 1], rivals=[rival])
    copied = pm.Menu([pm.Contract("A", "a0", 0, {"q1": 0.99})])
    assert pm.stress(market, copied, draws=3000).tied_with_rivals == pytest.approx(0.75)
    published = pm.publish(market, pm.Menu([pm.Contract("A", "a0", 0, {"q1": 0.985})]), step=0.01, value_error=0.05)
    assert published.menu["A"].usage_prices["q1"] == pytest.approx(0.98) and not published.stress.tied_with_rivals
    with pytest.warns(pm.MenuWarning, match="About 75% of buyers like a rival's offer exactly as much"):
        published = pm.publish(market, copied, step=0.01, value_error=0.05)  # it is on the step, and earns more
    page = pm.report(market, result=published, simulator=False)
    assert "exactly as good as ours for 75% of accounts" in page and "exactly as much" not in page
