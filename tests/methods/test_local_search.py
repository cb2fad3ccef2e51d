"""The local search gives a good, feasible menu for every scheme."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from budget import counted_time
from oracles import awkward_market, best_with_usage_prices
from scipy.optimize import linprog

import pyomo_menus as pm
from pyomo_menus.methods.local.pricing import linear_part_of_terms
from pyomo_menus.methods.local.search import good_menu

SCHEMES = [
    pm.Scheme(*charges, limit, usage, commitment)
    for charges in [(True, True), (True, False), (False, True)]
    for limit in (None, 2)
    for usage in ("voluntary", "mandatory")
    for commitment in (True, False)
]
NEW_TO_THE_SEARCH = [each for each in SCHEMES if each.usage == "mandatory" or not each.commitment]


def label(scheme):
    return f"{scheme.charges}-{scheme.max_contracts}-{scheme.usage}-{scheme.commitment}"


def searched(market, scheme, iterations=150):
    """The audit of the menu found, which must be feasible and of the scheme."""
    with counted_time(), ThreadPoolExecutor(1) as pool:  # iterations are counted only off the main thread
        menu = pool.submit(good_menu, market, scheme, [], pm.Watch(iterations / 1000), 0).result()
    evaluation = pm.evaluate(market, menu)
    assert evaluation.is_feasible and scheme.allows(menu, market)
    assert (menu.usage, menu.commitment) == (scheme.usage, scheme.commitment)
    return evaluation


def graded_market(types):
    """Dearer actions make the better outcomes likelier, and the worst outcome does harm."""
    rng = np.random.default_rng(0)
    odds = rng.dirichlet(np.ones(5), 3)
    values = rng.uniform(0.2, 2, (types, 1)) * (np.linspace(-2, 12, 5) + rng.normal(0, 2, (types, 5)))
    return pm.Market.from_arrays(np.ones(types), [0.2, 0.6, 1.2], odds[np.argsort(odds @ np.arange(5))], values)


def best_mandatory(market, scheme):
    """For two types: an LP over the prices of each one's contract, for every choice of actions."""
    odds, costs, width, best = market.probabilities, market.costs, 1 + len(market.outcomes), 0.0
    bounds = [(0, None if scheme.upfront else 0), *[(0, None if scheme.usage_prices else 0)] * (width - 1)] * 2
    for actions in itertools.product([None, *range(len(costs))], repeat=2):
        pays, worth, cost, rows, sides = np.zeros((3, 2, width)), np.zeros((2, 3)), np.zeros(2), [], []
        for k, a in enumerate(actions):
            if a is not None:
                pays[k, k], worth[:, k], cost[k] = [1, *odds[a]], market.values @ odds[a], costs[a]
                for b in () if scheme.commitment else range(len(costs)):
                    rows.append(np.kron(np.eye(2)[k], [0, *(odds[b] - odds[a])]))
                    sides.append(costs[b] - costs[a])
        pays = pays.reshape(3, -1)
        rows += [pays[t] - pays[k] for t in range(2) for k in range(3)]
        sides += [worth[t, t] - worth[t, k] for t in range(2) for k in range(3)]
        if (lp := linprog(-market.weights @ pays[:2], rows, sides, bounds=bounds)).success:
            best = max(best, -lp.fun - market.weights @ cost)
    return best


@pytest.mark.parametrize("scheme", SCHEMES, ids=label)
def test_every_scheme_gets_a_profitable_menu(scheme):
    market = graded_market(2000 if scheme.max_contracts else 40)
    assert searched(market, scheme, 60).profit > 0.05 * market.first_best


@pytest.mark.parametrize("scheme", [each for each in NEW_TO_THE_SEARCH if not each.max_contracts], ids=label)
def test_rules_rivals_and_kept_contracts_hold_in_every_scheme(scheme):
    rules = [pm.rules.Keep(pm.Contract("old", "a0", 9)), pm.rules.MaxBill(12), pm.rules.Capacity("a2", 0.3)]
    market = graded_market(30).replace(rules=rules, rivals=[pm.Rival("other", 4, [0.2] * 5)])
    kept_alone = pm.evaluate(market, pm.Menu(market.kept, scheme.usage)).profit
    assert searched(market, scheme, 400).profit > kept_alone


@pytest.mark.parametrize("scheme", [s for s in SCHEMES if s.usage == "mandatory" and s.max_contracts], ids=label)
def test_mandatory_menus_are_near_the_best_by_enumeration(scheme):
    markets = [awkward_market(seed, types=2) for seed in range(5)]
    found, best = np.array([(searched(m, scheme).profit, best_mandatory(m, scheme)) for m in markets]).T
    assert (found <= best + 1e-7).all() and found.sum() >= 0.95 * best.sum()


@pytest.mark.parametrize("upfront", [True, False])
def test_menus_without_commitment_are_near_the_best_by_enumeration(upfront):
    scheme, markets = pm.Scheme(upfront, True, 1, commitment=False), [awkward_market(s, 3, 2, 2) for s in range(5)]
    found = np.array([searched(market, scheme).profit for market in markets])
    best = np.array([best_with_usage_prices(market, 1, upfront, hidden=True) for market in markets])
    assert (found <= best + 1e-7).all() and found.sum() >= 0.95 * best.sum()


def test_a_mandatory_usage_price_may_exceed_every_value():
    """Only the rare outcome may be priced, so its price is the whole worth of 4 over its probability of 0.1."""
    market = pm.Market.from_arrays([1], [0], [[0.9, 0.1]], [[4, 4]], rules=["always_free(outcome=q0)"])
    evaluation = searched(market, pm.Scheme(upfront=False, usage="mandatory"), 400)
    assert evaluation.menu.contracts[0].usage_prices["q1"] == pytest.approx(40)


def test_terms_state_their_linear_part_and_a_subclass_with_its_own_score_is_measured():
    @dataclass(frozen=True)
    class Doubled(pm.terms.CustomerValue):
        def score(self, evaluation):
            return 2 * super().score(evaluation)

    stated = graded_market(40).replace(objective=["customer_value(3)", "surplus_weight(0.25)", "fixed_cost(a0, 1)"])
    part = linear_part_of_terms(stated, pm.Scheme())
    assert (part["bonus"].tolist(), part["surplus_weight"]) == ([3, 3, 3], 0.25)
    assert Doubled(1).linear_part(stated) is None
    part = linear_part_of_terms(stated.replace(objective=[*stated.objective, Doubled(1)]), pm.Scheme())
    assert [*part["bonus"], part["surplus_weight"]] == pytest.approx([5, 5, 5, 0.25])


@pytest.mark.parametrize(
    ("stated", "words"), [(3, "what a sale adds"), (({"best": 1}, 0), "best"), ((1, "much"), "much")]
)
def test_a_malformed_linear_part_is_refused(stated, words):
    @dataclass(frozen=True)
    class Malformed(pm.Term):
        def linear_part(self, market):
            return stated

    with pytest.raises(pm.InputError, match=words):
        linear_part_of_terms(graded_market(3).replace(objective=[Malformed()]), pm.Scheme())
