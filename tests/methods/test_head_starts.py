"""The search as a help to every formulation, and its ways with large markets, tried here on small ones."""

import math
import threading
from itertools import product

import pyomo.environ as pyo
import pytest
from conftest import quietly
from oracles import awkward_market, checked_profit
from pytest import approx

import pyomo_menus as pm
from formulations import BigM, TwoPart
from pyomo_menus.methods import problem
from pyomo_menus.methods.direct import steps
from pyomo_menus.methods.local.search import good_menu

FAMILIES = ["training", "uniform", "niche"]


@pytest.fixture
def starts_for_all(monkeypatch):
    monkeypatch.setattr(problem, "WORTH_A_START", 1)


@pytest.mark.parametrize(
    ("formulation", "seed"),
    [*product(["big-m", "big-m-textbook", "hidden-action"], range(3)), *product(["mandatory"], range(20))],
)
def test_a_start_changes_no_optimum(starts_for_all, formulation, seed):
    market = awkward_market(seed)
    fast, plain = (pm.solve(market, formulation, gap=0, accelerate=flag) for flag in (True, False))
    assert checked_profit(market, fast) == approx(plain.profit, abs=1e-6) == fast.bound
    assert (fast.status, plain.accelerated) == ("optimal", False)


@pytest.mark.parametrize("seed", range(4))
def test_an_edited_model_judges_its_start_and_gets_no_bound(starts_for_all, seed):
    """The first row rules the start out. The subsidy lifts the optimum past the search's bound."""
    market = pm.random_market("niche", 4, 2, 3, seed)
    unedited = pm.solve(market)

    def edited(accelerate):
        model = pm.build(market)
        model.cap = pyo.Constraint(expr=model.revenue <= 0.7 * unedited.revenue)
        model.profit += 100 * sum(model.assign["t0", a] for a in model.actions)
        with quietly():
            return pm.solve(model, gap=0, accelerate=accelerate)

    fast = edited(True)
    assert fast.objective_value == approx(edited(False).objective_value) == fast.bound
    assert fast.revenue <= 0.7 * unedited.revenue + 1e-6


def test_a_subclass_judges_its_start(starts_for_all, automl):
    class Capped(TwoPart):
        def declare(self, m):
            super().declare(m)
            m.cap = pyo.Constraint(m.types, rule=lambda m, t: m.upfront[t] <= 100)

    result = pm.solve(automl, Capped())
    assert result.profit == approx(pm.solve(automl, Capped(), accelerate=False).profit)
    assert max(contract.upfront for contract in result.menu) == approx(100)


@pytest.mark.parametrize("formulation", ["big-m", "mandatory", "hidden-action", "edited"])
def test_a_market_too_hard_to_prove_still_gets_a_menu(budget, monkeypatch, formulation):
    monkeypatch.setattr(problem, "WORTH_BUILDING", math.inf)
    market = pm.random_market("uniform", 30, 4, 12, 1)
    if formulation == "edited":
        model = pm.build(market)
        model.idle = pyo.Constraint(expr=model.revenue <= 1000)
    result = pm.solve(*([model] if formulation == "edited" else [market, formulation]), time_limit=0.3)
    assert result.bound >= checked_profit(market, result) > 0
    assert result.status == "time_limit" and result.size


@pytest.mark.parametrize(
    "rule",
    [
        *("max_upfront(20)", "min_upfront(50)", "max_bill(30)", "always_free(q0)", "min_gross_margin(0.8)"),
        *("capacity(a0,0.1)", "must_serve(t{last})"),
    ],
)
def test_a_menu_is_brought_within_each_rule(rule):
    market = pm.random_market("uniform", 9, 2, 3, 11)  # its best menu breaks every one of these rules
    ruled = market.replace(rules=[rule.format(last=market.full_values.max(axis=1).argmin())])
    menu = good_menu(market, pm.Scheme(), [], pm.Watch(), 0)
    assert pm.evaluate(ruled, menu).broken_rules
    mended = pm.evaluate(ruled, good_menu(ruled, pm.Scheme(), [menu], pm.Watch(), 0))
    assert mended.profit > 0 and not mended.broken_rules


def test_a_start_on_which_the_seller_would_shirk_is_not_used(budget):
    market = pm.random_market("uniform", 12, 2, 3, 52)  # a1 is its cheaper action, so the kept contract is honest
    market = market.replace(rules=[pm.rules.Keep(pm.Contract("old", "a1", 68.23))])
    assert not pm.evaluate(market, pm.solve(market, "hidden-action", time_limit=0.5).menu).shirking


@pytest.mark.parametrize("rule", ["always_free(q0)", "max_upfront(10)"])
def test_a_hidden_action_under_a_rule_earns_what_a_flat_price_does(budget, rule):
    market = pm.random_market("uniform", 30, 4, 8, 31).replace(rules=[rule])
    flat = pm.Menu([pm.Contract("A", market.actions[market.costs.argmin()], 10)], commitment=False)
    assert pm.solve(market, "hidden-action", time_limit=1.5).profit >= pm.evaluate(market, flat).profit - 1e-6 > 0


def test_progress_shows_only_bounds_that_hold(starts_for_all, monkeypatch):
    """The stand-in has only the cheapest action, and with this seed its bound is below the optimum."""
    shown, show = [], pm.Watch.show
    monkeypatch.setattr(pm.Watch, "show", lambda watch, *a, **k: (show(watch, *a, **k), shown.append(watch.bound)))
    result = pm.solve(pm.random_market("training", 4, 3, 4, 31), "hidden-action")
    assert min(filter(None, shown)) >= result.profit - 1e-6


def test_copies_of_a_contract_keep_the_lower_usage_price():
    """Its last digit decides whether a buyer whose value it is uses the outcome."""
    offers = {t: pm.Contract(t, "a", 1, {"q": price}) for t, price in [("rich", 0.05 + 3e-13), ("poor", 0.05)]}
    assert [contract.usage_prices for contract in pm.direct_menu(offers)[0]] == [{"q": 0.05}]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("threads", [1, 2])
def test_the_plan_for_huge_markets_reaches_the_same_optimum(monkeypatch, family, threads):
    market = pm.random_market(family, 6, 2, 4, 1)
    best = pm.solve(market, gap=0, accelerate=False).profit
    monkeypatch.setattr(steps, "HUGE", 0)
    monkeypatch.setattr(steps, "TIERS", (2,))
    monkeypatch.setattr(steps, "POOL_PATIENCE", steps.BOLD_POOLS + 2)
    result = pm.solve(market, gap=0, threads=threads)
    assert checked_profit(market, result) == approx(best, rel=1e-6) == result.bound


def test_the_size_limit_follows_the_formulation(budget):
    market = pm.random_market("uniform", 1000, 6, 20, 1)
    TwoPart().check(market)
    with pytest.raises(pm.TooLargeError, match="big-m"):
        BigM().check(market)
    result = pm.solve(market, "big-m", time_limit=0.1)  # the search needs no model
    assert result.bound >= result.profit > 0


def test_a_build_says_how_far_it_has_got(automl):
    class Slow(BigM):
        def declare(self, m):
            super().declare(m)
            told.wait(60)

    def listen(progress):
        if "building" in (progress.stage or "").lower():
            told.set()

    told = threading.Event()
    pm.build(automl, Slow(), progress=listen)
    assert told.is_set()
