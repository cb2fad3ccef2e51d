import itertools
from dataclasses import replace

import pytest
from conftest import quietly
from oracles import awkward_market, checked_profit
from pytest import approx

import pyomo_menus as pm


@pytest.mark.parametrize(
    "formulation", ["two-part", "usage-only", "mandatory", "hidden-action", "lottery", "two-part(max_contracts=2)"]
)
@pytest.mark.parametrize(("step", "margin"), [(0.01, 0), (1, 0.5), (5, 1), (None, 0.25)])
def test_prices_are_round_and_choices_strict(automl, formulation, step, margin):
    result = pm.solve(automl, formulation)
    published = pm.publish(automl, result, step=step, margin=margin)
    prices = [price for c in published.menu for price in (c.upfront, *c.usage_prices.values()) if price]
    assert step is None or all(price == round(round(price / step) * step, 2) for price in prices)
    assert min(buyer.lead for buyer in published.result.buyers) >= margin - 1e-9
    assert checked_profit(automl, published.result) == approx(result.profit - published.profit_given_up)
    assert 0.8 * result.profit < published.profit <= pm.solve(automl, "lottery").profit
    assert (
        published.worst_case_profit == approx(published.profit)
        if margin
        else published.worst_case_profit <= published.profit
    )
    assert formulation != "usage-only" or all(
        c.upfront <= max(step or 0, margin) * bool(margin) for c in published.menu
    )


@pytest.mark.parametrize("margin", [0, 0.3])
@pytest.mark.parametrize("seed", range(8))
def test_against_every_price_list(seed, margin):
    market = awkward_market(seed, lowest=0)
    menu = pm.solve(market).menu
    best = 0.0
    for prices in itertools.product([None, *range(10)], repeat=len(menu)):
        offered = [replace(c, upfront=price) for c, price in zip(menu, prices, strict=True) if price is not None]
        trial = pm.evaluate(market, pm.Menu(offered))
        if offered and all(buyer.lead >= margin - 1e-9 for buyer in trial.buyers):
            best = max(best, trial.profit)
    assert pm.publish(market, menu, step=1, margin=margin, gap=0).profit == approx(best, abs=1e-9)


def test_an_optimal_menu_is_fragile():
    market = pm.known_market("exclusion")
    assert pm.publish(market, pm.solve(market), step=1).worst_case_profit == 0
    assert pm.publish(market, pm.solve(market), step=1, margin=0.01).worst_case_profit == 1.5


@pytest.mark.parametrize("keywords", [{"step": 0}, {"margin": -1}, {"step": 1e-15}])
def test_bad_steps_and_margins(automl, keywords):
    with pytest.raises(pm.InputError, match=next(iter(keywords))):
        pm.publish(automl, pm.Menu(), **keywords)


def test_a_menu_that_is_on_the_step_and_keeps_the_rules_is_not_refused():
    market = pm.Market.from_arrays([2, 2, 1], [2, 2], [[1, 0], [0.5, 0.5]], [[8, 4], [4, 0], [4, 12]])
    market = market.replace(rivals=[pm.Rival("r", 4, [0.5, 0.5])], rules=["must_serve(t1)"])
    assert pm.publish(market, pm.Menu([pm.Contract("A", "a1", 0)]), step=2).profit == approx(-2)


@pytest.mark.parametrize("types", [40, 1100])
@pytest.mark.parametrize("value_error", [None, 0.05])
def test_with_no_time_the_menu_given_is_not_made_worse(budget, types, value_error):
    market = pm.random_market("uniform", types, 2, 3, 1)
    given = pm.Menu([pm.Contract("A", "a0", 35), pm.Contract("B", "a1", 30, {"q0": 20})])
    with quietly():
        published = pm.publish(market, given, step=5, value_error=value_error, time_limit=1e-3)
    assert published.profit >= pm.evaluate(market, given).profit or value_error
    assert not value_error or published.expected_profit >= pm.stress(market, given).expected_profit


def test_a_refusal_claims_no_more_than_was_proved():
    """A usage price of 4 would serve t0, but it changes who uses the outcome."""
    market = pm.Market.from_arrays([1, 1], [0], [[1]], [[5], [10]], rules=["must_serve(t0)"])
    with pytest.raises(pm.NoMenuError, match="leaves each type using the same outcomes"):
        pm.publish(market, pm.Menu([pm.Contract("A", "a0", 0, {"q0": 8})]), step=1)


@pytest.mark.parametrize("grid", [{"step": 1}, {"margin": 0.1}])
def test_a_tiny_time_limit_does_not_lose_the_menu(automl, grid):
    result = pm.solve(automl)
    assert pm.publish(automl, result, time_limit=1e-3, **grid).profit > 0.8 * result.profit
