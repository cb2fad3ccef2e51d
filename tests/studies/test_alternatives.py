"""`alternatives`, against brute force over who gets which action."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from account_markets import small_market
from pytest import approx
from rule_oracle import profit_of, tiny_market
from scipy.optimize import linprog

import pyomo_menus as pm
from pyomo_menus.studies.alternatives import _ranked


def actions(market, menu):
    """When buyers choose freely."""
    return tuple(b.contract and menu[b.contract].action for b in pm.evaluate(market, menu).buyers)


def best_by_assignment(market, may_bar):
    """For numbers with no ties: every choice of a contract for each type, priced by an LP."""
    types, count, outcomes = market.shape
    masks = list(itertools.product([0, 1], repeat=outcomes))[1:] if may_bar else [(1,) * outcomes]
    designs = [None, *itertools.product(range(count), masks)]
    best = {}
    for taken in itertools.product(designs, repeat=types):
        worth = np.array([market.values @ (market.probabilities[d[0]] * d[1]) if d else np.zeros(types) for d in taken])
        eye, cost = np.eye(types), [market.costs[d[0]] if d else 0 for d in taken]
        pairs = list(itertools.permutations(range(types), 2))
        rows, sides = [eye[u] - eye[t] for u, t in pairs], [worth[u, u] - worth[t, u] for u, t in pairs]
        lp = linprog(-market.weights, rows, sides, bounds=[(0, worth[t, t]) for t in range(types)])
        if lp.status == 0:
            key = tuple(d and market.actions[d[0]] for d in taken)
            best[key] = max(best.get(key, -np.inf), -lp.fun - market.weights @ cost)
    return best


def measured_market(seed):
    rng = np.random.default_rng(seed)
    odds = rng.dirichlet([1, 1], 2)
    return pm.Market.from_arrays(rng.uniform(1, 3, 3), rng.uniform(0, 2, 2), odds, rng.uniform(1, 9, (3, 2)))


def test_flat_prices_match_brute_force_on_every_solver(solver):
    market = measured_market(0)
    best = best_by_assignment(market, may_bar=False)
    found = pm.alternatives(market, "upfront-only", count=3, within=None, solver=solver, gap=0)
    assert [actions(market, each.menu) for each in found] == sorted(best, key=best.get, reverse=True)[:3]
    for each in found:
        expected = approx(best[actions(market, each.menu)], abs=1e-4)
        assert (each.status, each.profit, each.bound) == ("optimal", expected, expected)


def test_two_part_matches_brute_force_within_the_share():
    market = measured_market(1)
    profits = sorted(best_by_assignment(market, may_bar=True).values(), reverse=True)
    expected = [profit for profit in profits if profit >= 0.85 * profits[0]]
    assert 2 < len(expected) < 9
    found = pm.alternatives(market, count=9, within=0.15, gap=0)
    assert [each.profit for each in found] == approx(expected, abs=1e-4)


@pytest.mark.parametrize("seed", [0, 3])
def test_with_ties_copies_and_a_kept_contract_it_lists_what_free_buyers_can_be_made_to_do(seed):
    market = tiny_market(seed)
    market = market.replace(rules=[pm.rules.Keep(pm.Contract("old", market.actions[0], 2))] * (seed > 1))
    prices, best = [None, *(x + hair for x in np.arange(0, 6.1) for hair in (-1e-6, 0, 1e-6) if x + hair >= 0)], {}
    for pair in itertools.product(prices, repeat=2):
        new = [pm.Contract(a, a, w) for a, w in zip(market.actions, pair, strict=True) if w is not None]
        for menu in (pm.Menu([*market.kept, *order]) for order in (new, new[::-1])):
            key = actions(market, menu)
            best[key] = max(best.get(key, -np.inf), pm.evaluate(market, menu).profit)
    found = pm.alternatives(market, "upfront-only", count=30, within=None, gap=0)
    assert len(found) == len(best) and {each.status for each in found} == {"optimal"}
    assert {actions(market, each.menu): profit_of(market, each.menu) for each in found} == approx(best, abs=1e-4)


@pytest.mark.parametrize(("seed", "options"), [(1, {}), (2, {"max_contracts": 1}), (3, {"commitment": False})])
def test_accounts_rules_terms_and_schemes(seed, options):
    market = small_market(seed).replace(rules=["min_gross_margin(share=0.1)"], objective=["customer_value(amount=2)"])
    found = pm.alternatives(market, count=3, within=None, gap=0, **options)
    assert len({actions(market, each.menu) for each in found}) == len(found) > 1
    values = [pm.evaluate(market, each.menu).objective_value for each in found]
    assert values == approx(sorted(values, reverse=True)) == [each.objective_value for each in found]
    assert all(pm.evaluate(each.market, each.menu).is_feasible for each in found)


def test_a_solve_that_was_cut_off_and_then_beaten_keeps_only_bounds_that_hold():
    best, second, third = pm.alternatives(market := measured_market(1), count=3, within=None)
    early = replace(second, market=market, status="time_limit", bound=80.0)
    ranked = _ranked([early, best, third], 1)
    assert [each.profit for each in ranked] == [best.profit, second.profit, third.profit]
    assert [(each.status, each.bound) for each in ranked] == [*[("time_limit", 80)] * 2, ("optimal", third.bound)]
    assert [each.rules for each in ranked] == [
        (),
        ("differs_from(the best menu)",),
        ("differs_from(the 2 best menus)",),
    ]


def test_what_has_no_alternatives_says_why(automl):
    with pytest.raises(pm.NotApplicableError, match="lottery cannot take"):
        pm.alternatives(automl, "lottery")
    with pytest.raises(pm.InputError, match="count"):
        pm.alternatives(automl, count=0)
    with pytest.raises(pm.NoMenuError, match="infeasible"):
        pm.alternatives(automl.replace(rules=["must_serve(type=startup)", "min_upfront(amount=9000)"]))
    with pytest.warns(pm.MenuWarning, match="there may be more"):
        pm.alternatives(
            automl, "big-m", start=pm.solve(automl), time_limit=1e-9, accelerate=False, count=9, within=1e-4
        )


def test_the_command_lists_and_saves_them(cli):
    rows = cli("alternatives", "automl.json", "--count", 2, "--json", "-o", "next.csv").json["rows"]
    assert [row["changes"] for row in rows] == [None, "startup: standard -> thorough"]
    assert pm.Result.from_dict(rows[1]["result"]).rules == ("differs_from(the best menu)",)
