import itertools
from dataclasses import replace

import pytest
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
