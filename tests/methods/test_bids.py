"""The search for markets of very many actions, in which nothing can be barred."""

import numpy as np
import pytest
from oracles import awkward_market, best_free_or_barred, checked_profit
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.domain.buyers import Buyers
from pyomo_menus.methods import reductions
from pyomo_menus.methods.flat import steps as flat
from pyomo_menus.methods.flat.annealing import Annealing
from pyomo_menus.methods.flat.bids import Bids, Prices
from pyomo_menus.methods.flat.regions import region_search, subproblem
from pyomo_menus.methods.local.pricing import Pricing
from pyomo_menus.methods.local.repair import Repair, feasible_part
from pyomo_menus.methods.neighbourhoods import Kind, NeighbourhoodSearch
from pyomo_menus.support.watch import Watch


def item_market(types, items, wanted, seed):
    random = np.random.default_rng(seed)
    wants = random.random((types, items)).argsort(axis=1) < wanted
    values = wants * random.uniform(1, 10, wants.shape)
    return pm.Market.from_arrays(random.uniform(1, 2, types), np.zeros(items), np.eye(items), values)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("threads", [1, 2])
def test_pricing_by_bids_reaches_the_brute_force_optimum(monkeypatch, seed, threads):
    for name in ("EASY", "FEW_ACTIONS", "PROVABLE"):
        monkeypatch.setattr(flat, name, 0)
    market = awkward_market(seed, actions=3)
    result = pm.solve(market, "upfront-only", gap=0, threads=threads)
    assert checked_profit(market, result) == approx(best_free_or_barred(market, False), abs=1e-6) == result.bound
    assert "flat prices" in [step.name for step in result.steps] or not market.first_best


def test_many_items_are_not_refused():
    """Each of 400 buyers wants one item of its own, so the seller takes all that they are worth."""
    values = np.diag(np.arange(1.0, 401))
    result = pm.solve(pm.Market.from_arrays(np.ones(400), np.zeros(400), np.eye(400), values))
    assert (result.status, result.profit) == ("optimal", approx(200.5))


@pytest.mark.parametrize("seed", range(6))
def test_a_region_of_one_item_gets_the_best_price_beside_the_others(monkeypatch, seed):
    market = item_market(12, 4, 3, seed)
    values, held = market.values / market.first_best, np.random.default_rng(seed).uniform(2, 6, 3) / market.first_best

    def revenue(price):
        prices = np.append(price, held)
        utility = values - prices * (1 - 1e-9)
        return market.weights @ np.where(utility.max(axis=1) >= 0, prices[utility.argmax(axis=1)], 0)

    tipping_points = values[:, 0] - np.maximum((values[:, 1:] - held).max(axis=1), 0)
    before, free = Prices(-1.0, np.append(0.01, held)), np.arange(4) == 0
    only_the_first = Kind(lambda prices, _: subproblem(Bids.of(market), prices, free), 1)
    monkeypatch.setattr(Bids, "settle", lambda _, margins: Prices(0.0, margins))  # which would move the others too
    price = NeighbourhoodSearch([only_the_first], Watch(), 1, 60).improved(before, lambda: False).margins[0]
    best = max(revenue(point + nudge) for point in tipping_points for nudge in (-1e-7, 1e-7))
    assert max(revenue(price), revenue(price * (1 + 1e-5))) == approx(best, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_region_of_every_item_is_the_optimum(seed):
    market = item_market(6, 3, 2, seed)
    search = region_search(Annealing(Bids.of(market), lambda: False, seed), Watch())
    profit, _ = search.improved(Prices(0.0, np.full(3, np.inf)), lambda: False)
    assert profit * market.first_best == approx(pm.solve(market, "upfront-only", accelerate=False).profit, rel=2e-4)


def test_the_search_gives_up_once_its_menu_breaks_a_rule(budget, monkeypatch):
    """Or no time would be left to mend the menu, and nothing would be sold."""
    monkeypatch.setattr(reductions, "FIRST_CHECK", 0)
    market = item_market(12, 4, 3, 0)
    results = [pm.solve(market.replace(rules=[rule]), time_limit=60) for rule in ("max_bill(99)", "must_serve(t0)")]
    assert ["proof over bids" in [step.name for step in result.steps] for result in results] == [True, False]


def own_items(count):
    """Type i wants only item i, at i + 1. Types, items and contracts all go by the same names."""
    names = [str(i) for i in range(count)]
    values = np.diag(np.arange(1.0, count + 1))
    market = pm.Market.from_arrays(np.ones(count), np.zeros(count), np.eye(count), values)
    menu = pm.Menu([pm.Contract(name, name, i + 1) for i, name in enumerate(names)])
    return market.replace(types=names, actions=names), menu


@pytest.mark.parametrize("rule", ["max_bill(3)", "max_upfront(3)"])
def test_a_cap_is_mended_though_contracts_share_their_actions_names(rule):
    market, menu = own_items(6)
    pricing = Pricing(Buyers.of(market.replace(rules=[rule])), pm.Scheme(usage_prices=False))
    mended = pricing.menu(Repair()(pricing, pricing.tariffs(menu), lambda: False))
    assert [contract.upfront for contract in mended] == approx([1, 2, 3, 3, 3, 3], abs=0.01)


def test_more_rules_than_there_is_time_to_mend_still_leave_a_menu():
    market, menu = own_items(30)
    ruled = market.replace(rules=[pm.rules.Capacity(action, 0) for action in market.actions[:25]])
    pricing = Pricing(Buyers.of(ruled), pm.Scheme())
    mended = pm.evaluate(ruled, pricing.menu(feasible_part(pricing, pricing.tariffs(menu), lambda: False)))
    assert not mended.broken_rules and mended.profit == approx(sum(range(26, 31)) / 30)


def test_a_kept_contract_leaves_the_other_items_on_sale(budget):
    market, _ = own_items(100)
    ruled = market.replace(rules=[pm.rules.Keep(pm.Contract("old", "0", 1))])
    assert pm.solve(ruled, time_limit=10).profit == approx(50.5, rel=1e-3)
