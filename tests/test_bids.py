"""The search for markets of very many actions, in which nothing can be barred."""

import numpy as np
import pytest
from oracles import awkward_market, best_free_or_barred, checked_profit
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.search import entry
from pyomo_menus.search.item_regions import Regions
from pyomo_menus.search.item_search import ItemSearch
from pyomo_menus.search.items import Annealing, Bids
from pyomo_menus.search.state import Effort, Probation
from pyomo_menus.solvers.request import Hooks, Settings
from pyomo_menus.solvers.solver import BUILT_IN


def item_market(types, items, wanted, seed):
    random = np.random.default_rng(seed)
    wants = random.random((types, items)).argsort(axis=1) < wanted
    values = wants * random.uniform(1, 10, wants.shape)
    return pm.Market.from_arrays(random.uniform(1, 2, types), np.zeros(items), np.eye(items), values)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("threads", [1, 2])
def test_pricing_by_bids_reaches_the_brute_force_optimum(monkeypatch, seed, threads):
    monkeypatch.setattr(entry, "SOME_CELLS", 0)
    monkeypatch.setattr(entry, "FEW_ACTIONS", 0)
    market = awkward_market(seed, actions=3)
    result = pm.solve(market, "upfront-only", gap=0, threads=threads)
    assert checked_profit(market, result) == approx(best_free_or_barred(market, False), abs=1e-6) == result.bound


def test_many_items_are_not_refused():
    """Each of 400 buyers wants one item of its own, so the seller takes all that they are worth."""
    values = np.diag(np.arange(1.0, 401))
    result = pm.solve(pm.Market.from_arrays(np.ones(400), np.zeros(400), np.eye(400), values))
    assert (result.status, result.profit) == ("optimal", approx(200.5))


@pytest.mark.parametrize("seed", range(6))
def test_a_region_of_one_item_gets_the_best_price_beside_the_others(seed):
    market = item_market(12, 4, 3, seed)
    values, held = market.values / market.first_best, np.random.default_rng(seed).uniform(2, 6, 3) / market.first_best

    def revenue(price):
        prices = np.append(price, held)
        utility = values - prices * (1 - 1e-9)
        return market.weights @ np.where(utility.max(axis=1) >= 0, prices[utility.argmax(axis=1)], 0)

    tipping_points = values[:, 0] - np.maximum((values[:, 1:] - held).max(axis=1), 0)
    regions = Regions(Annealing(Bids.of(market), lambda: False, seed))
    [price] = regions._best_prices(np.arange(4) == 0, np.append(0.01, held))
    best = max(revenue(point + nudge) for point in tipping_points for nudge in (-1e-7, 1e-7))
    assert max(revenue(price), revenue(price * (1 + 1e-5))) == approx(best, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_region_of_every_item_is_the_optimum(seed):
    market = item_market(6, 3, 2, seed)
    profit, _ = Regions(Annealing(Bids.of(market), lambda: False, seed)).step(np.full(3, np.inf))
    assert profit * market.first_best == approx(pm.solve(market, "upfront-only", accelerate=False).profit, rel=2e-4)


def test_it_gives_up_once_its_menu_breaks_a_rule():
    """Or no time would be left to mend the menu, and nothing would be sold."""
    market, effort = item_market(12, 4, 3, 0), Effort(BUILT_IN, Settings(), pm.Watch(), Hooks(lambda: False))
    bounds = [ItemSearch(market, effort, Probation(lambda _, ok=ok: ok, -1)).run().bound for ok in (True, False)]
    assert bounds[0] < bounds[1] == market.first_best


@pytest.mark.parametrize(("wanted", "by_bids"), [(8, True), (100, False)])
def test_a_middling_market_goes_by_bids_if_they_are_few(wanted, by_bids):
    assert entry._by_bids(item_market(150, 150, wanted, 0), pm.Scheme()) == by_bids
