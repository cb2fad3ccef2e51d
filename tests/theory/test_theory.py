import itertools

import numpy as np
import pytest
from oracles import awkward_market, best_for_contracts, best_free_or_barred, checked_profit, single_parameter_market
from pytest import approx

import pyomo_menus as pm


def random_menu(market, seed, usage="voluntary", size=3):
    rng = np.random.default_rng(seed)
    prices = [0, 0, 1, 2.5, 4] + [None] * (usage == "voluntary")
    return pm.Menu(
        [
            pm.Contract(
                f"c{k}",
                rng.choice(market.actions),
                rng.integers(0, 4),
                {q: rng.choice(prices) for q in market.outcomes},
            )
            for k in range(size)
        ],
        usage,
    )


def surpluses(market, menu):
    return [buyer.surplus for buyer in pm.evaluate(market, menu).buyers]


@pytest.mark.parametrize("epsilon", [0.5, 0.1, 0.01])
@pytest.mark.parametrize("seed", range(12))
def test_the_fptas_keeps_its_guarantee(seed, epsilon):
    market = pm.random_market(["uniform", "niche"][seed % 2], 2 + seed % 3 // 2, 2, 6 - seed % 3, seed)
    thin = seed % 4 == 0  # costs that leave a sliver of margin
    costs = 0.97 * market.full_values.min(axis=0) if thin else market.costs
    market = market.replace(values=market.values / 1000, costs=costs / 1000)
    result, best = pm.solve(market, "fptas", epsilon=epsilon), best_free_or_barred(market)
    assert (result.status, result.solver) == ("approximate", "none")
    assert (
        (1 - epsilon) * result.bound - 1e-12 <= checked_profit(market, result) <= best + 1e-12 <= result.bound + 2e-12
    )


@pytest.mark.parametrize("seed", range(6))
def test_fptas_with_more_types_and_unequal_costs(seed):
    market = pm.random_market(["training", "uniform", "niche"][seed % 3], 4, 3, 3, seed)
    result, best = pm.solve(market, "fptas", epsilon=0.01), pm.solve(market, gap=0).profit
    assert 0.99 * best <= result.profit <= best + 1e-9 <= result.bound + 2e-9


def test_fptas_takes_five_types():
    assert pm.solve(pm.example("recruiting"), "fptas").profit >= 0.9 * 3850


def test_fptas_trims_where_enumeration_cannot_go():
    numbers = np.random.default_rng(0).integers(1, 1000, 40).tolist()
    market = pm.partition(numbers + numbers)
    assert pm.solve(market, "fptas", epsilon=0.01).profit >= 0.99 * 9 * 2 * sum(numbers) / 4


@pytest.mark.parametrize("size", [(8, 2, 3), (4, 4, 40)])
def test_fptas_refuses_early(size):
    with pytest.raises(pm.TooLargeError, match="Use two-part"):
        pm.solve(pm.random_market("uniform", *size), "fptas", epsilon=0.001)


@pytest.mark.parametrize("seed", range(20))
def test_a_transformed_menu_keeps_each_buyers_surplus(seed):
    market = awkward_market(seed, types=4)
    menu = random_menu(market, seed)
    folded = pm.to_free_or_barred(market, menu)
    assert {price for contract in folded for price in contract.usage_prices.values()} <= {0, None}
    assert surpluses(market, folded) == approx(surpluses(market, menu), abs=1e-9)
    assert pm.evaluate(market, folded).profit >= pm.evaluate(market, menu).profit - 1e-9
    assert pm.evaluate(market, pm.open_top_contract(market, folded)).profit >= pm.evaluate(market, folded).profit - 1e-9

    forced = random_menu(market, seed, "mandatory")
    upfront = pm.mandatory_to_upfront(market, forced)
    assert not any(price for contract in upfront for price in contract.usage_prices.values())
    assert surpluses(market, upfront) == approx(surpluses(market, forced), abs=1e-9)
    assert pm.evaluate(market, upfront).profit == approx(pm.evaluate(market, forced).profit)


def test_the_highest_margin_is_opened_not_the_highest_price():
    market = pm.known_market("top-payer")
    cheap, dear = pm.Contract("A", "a0", 8, {"q1": None}), pm.Contract("B", "a1", 10, {"q2": None})
    opened = pm.open_top_contract(market, pm.Menu([cheap, dear]))
    assert (opened["A"].usage_prices["q1"], opened["B"], pm.evaluate(market, opened).profit) == (0, dear, 4.5)
    assert pm.evaluate(market, pm.Menu([cheap, pm.Contract("B", "a1", 10)])).profit < 4.5


@pytest.mark.parametrize("usage", ["voluntary", "mandatory"])
@pytest.mark.parametrize("seed", range(5))
def test_lotteries_need_no_usage_prices(seed, usage):
    market = awkward_market(seed, types=4).replace(actions=["x", "y", "z"], costs=[0] * 3, probabilities=np.eye(3))
    rng = np.random.default_rng(seed)

    def lottery(name):
        prices = dict(zip(market.outcomes, rng.uniform(0, 4, 3), strict=True))
        odds = zip(rng.dirichlet([1] * 3), market.actions, strict=True)
        return pm.Contract(name, None, rng.uniform(0, 2), mixture=[pm.Draw(p, a, prices) for p, a in odds])

    menu = pm.Menu([lottery("A"), lottery("B")], usage)
    plain = pm.to_upfront_lotteries(market, menu)
    assert {price for contract in plain for draw in contract.draws for price in draw.usage_prices.values()} <= {0}
    assert surpluses(market, plain) == approx(surpluses(market, menu), abs=1e-9)
    assert pm.evaluate(market, plain).revenue == approx(pm.evaluate(market, menu).revenue)


@pytest.mark.parametrize("seed", range(12))
def test_prices_for_fixed_contracts(seed):
    market = awkward_market(seed, types=4)
    menu = pm.to_free_or_barred(market, random_menu(market, seed))
    actions = [market.actions.index(contract.action) for contract in menu]
    opened = np.array([[price == 0 for price in contract.usage_prices.values()] for contract in menu]).reshape(-1, 3)
    worths = np.maximum(market.values, 0) @ (market.probabilities[actions] * opened).T
    best = best_for_contracts(market.weights, worths, market.costs[actions])
    result = pm.best_prices(market, menu, gap=0)
    assert checked_profit(market, result) == approx(best, abs=1e-9)
    assert pm.evaluate(market, pm.direct_prices(market, result.menu, result.choices)).profit == approx(best, abs=1e-9)


def test_an_envy_cycle_is_named():
    menu = pm.Menu([pm.Contract("low", "a0"), pm.Contract("high", "a1")])
    with pytest.raises(pm.EnvyCycleError, match="t0 must prefer high to low") as caught:
        pm.direct_prices(pm.known_market("A.6"), menu, {"t0": "high", "t1": "low"})
    assert set(caught.value.cycle) == {"t0", "t1"}


@pytest.mark.parametrize("seed", range(6))
def test_lemma_7_4_agrees_with_shortest_paths(seed):
    market = single_parameter_market(seed, types=6)
    ladder = pm.Ladder.of(market)
    steps = np.sort(np.random.default_rng(seed).integers(3, size=len(ladder.alphas)))
    actions = [ladder.steps[step] for step in steps]
    menu = pm.Menu([pm.Contract(action, action) for action in market.actions])
    choices = {t: market.actions[actions[rung]] for t, rung in zip(market.types, ladder.rung_of, strict=True)}
    priced = pm.direct_prices(market, menu, choices)
    prices = ladder.prices(ladder.levels[actions])
    assert prices == approx([priced[market.actions[a]].upfront for a in actions], abs=1e-9)
    assert ladder.weights @ prices == approx(ladder.virtual_values @ ladder.levels[actions])


def test_lemma_a_3_agrees_with_shortest_paths():
    market = pm.partition([1, 2, 3])
    for accepted in (["q0"], ["q0", "q1"], ["q0", "q3"], ["q0", "q2", "q3"]):
        low = pm.Contract("low", "a0", 0, pm.open_only(market.outcomes, [q in accepted for q in market.outcomes]))
        priced = pm.direct_prices(market, pm.Menu([low, pm.Contract("high", "a0")]), {"t0": "low", "t1": "high"})
        assert pm.two_type_prices(market, accepted) == approx([contract.upfront for contract in priced])


@pytest.mark.parametrize("weights", [[1], [5, 1, 2], [1, 1, 1, 1], [100, 1, 10]])
def test_proposition_4_2_is_tight_for_any_weights(weights):
    comparison = pm.compare(pm.proposition_4_2(weights), ["two-part", "upfront-only"])
    rising = sorted(weights)
    assert (
        comparison.ratio
        == approx(comparison.h_mu)
        == approx(sum(w / sum(rising[: i + 1]) for i, w in enumerate(rising)))
    )


@pytest.mark.parametrize("numbers", [[1, 2, 3], [1, 1, 4], [7], [3, 4, 5, 6, 8], [5, 5, 5], [2, 9, 4, 7, 13]])
def test_the_optimum_decides_a_partition_problem(numbers):
    result = pm.solve(pm.partition(numbers), gap=0)
    halves = any(2 * sum(part) == sum(numbers) for size in range(6) for part in itertools.combinations(numbers, size))
    one, other = pm.partition_split(numbers, result.menu)
    assert sorted(one + other) == sorted(numbers)
    assert (result.profit == approx(9 * sum(numbers) / 4)) == halves == (sum(one) == sum(other))
    assert numbers != [1, 1, 4] or result.profit == approx(13)
