"""Brute force, written from the definitions and sharing nothing with the library but the Market's arrays."""

import itertools

import numpy as np
from scipy.optimize import linprog

import pyomo_menus as pm


def awkward_market(seed, types=3, actions=2, outcomes=3, lowest=-2):
    """Small whole numbers, so that ties, zero odds and negative values are common."""
    rng = np.random.default_rng(seed)
    odds = rng.integers(0, 3, (actions, outcomes)) + np.eye(outcomes)[rng.integers(outcomes, size=actions)]
    values = rng.integers(lowest, 10, (types, outcomes))
    return pm.Market.from_arrays(
        rng.integers(1, 4, types), rng.integers(0, 4, actions), odds / odds.sum(axis=1, keepdims=True), values
    )


def single_parameter_market(seed, types=5, actions=3, outcomes=3):
    rng = np.random.default_rng(seed)
    values = np.outer(rng.integers(0, 9, types), rng.integers(0, 6, outcomes))
    odds = rng.dirichlet(np.ones(outcomes), actions)
    return pm.Market.from_arrays(rng.integers(1, 5, types), rng.uniform(0, 8, actions), odds, values)


def replay(market, menu, choices):
    """The profit of these choices, after asserting that each is a best response."""
    total = 0.0
    for name, weight, values in zip(market.types, market.weights, market.values, strict=True):
        options = {None: (0.0, 0.0)}
        for contract in menu["contracts"]:
            utility, margin = -contract["upfront"], contract["upfront"]
            for draw in contract.get("mixture") or [contract | {"probability": 1}]:
                a = market.actions.index(draw["action"])
                margin -= draw["probability"] * market.costs[a]
                for outcome, odds, value in zip(market.outcomes, market.probabilities[a], values, strict=True):
                    price = draw["usage_prices"].get(outcome, 0)
                    if price is not None and (menu["usage"] == "mandatory" or value >= price * (1 - 1e-12)):
                        utility += draw["probability"] * odds * (value - price)
                        margin += draw["probability"] * odds * price
            options[contract["name"]] = utility, margin
        utility, margin = options[choices[name]]
        assert utility >= max(option[0] for option in options.values()) - 1e-9 * abs(market.values).max()
        total += weight * margin
    return total


def checked_profit(market, result):
    document = result.to_dict()
    profit = replay(market, document["menu"], document["choices"])
    assert abs(profit - result.profit) <= 1e-9 * abs(market.values).max()
    return profit


def best_for_contracts(weights, worths, costs):
    """Over all ways to give each type one of these contracts or none. worths is [type, contract]."""
    worths, costs = np.column_stack([worths, np.zeros(len(weights))]), np.append(costs, 0)
    taken = np.array(list(itertools.product(range(len(costs)), repeat=len(weights))))
    seen = worths[:, taken].transpose(1, 0, 2)  # [case, u, t]
    own = np.einsum("ctt->ct", seen)
    room = own[:, :, None] - seen
    prices = own
    for _ in weights:
        prices = np.minimum(prices, (room + prices[:, None, :]).min(axis=2))
    noise = 1e-13 * abs(worths).max()
    feasible = ((room + prices[:, None, :]).min(axis=2) >= prices - noise).all(axis=1) & (prices >= -noise).all(axis=1)
    return ((prices - costs[taken]) @ weights)[feasible].max()


def best_free_or_barred(market, may_bar=True, mandatory=False):
    values = market.values if mandatory else np.maximum(market.values, 0)
    count = len(market.outcomes)
    masks = list(itertools.product([0, 1], repeat=count)) if may_bar else [(1,) * count]
    worths = np.array([values @ (odds * mask) for odds in market.probabilities for mask in masks]).T
    return best_for_contracts(market.weights, worths, np.repeat(market.costs, len(masks)))


def best_with_usage_prices(market, contracts, upfront=True, hidden=False):
    """Every choice of actions, of the interval that each usage price lies in, and of who takes what; then an LP."""
    values, count = np.maximum(market.values, 0), len(market.outcomes)
    edges = [sorted({0.0, *column}) for column in values.T]
    intervals = [[*itertools.pairwise(edge), (edge[-1], np.inf)] for edge in edges]
    designs = list(itertools.product(range(len(market.actions)), itertools.product(*intervals)))
    best = 0.0
    for size in range(1, contracts + 1):
        for menu in itertools.combinations_with_replacement(designs, size):
            width = size * (1 + count)
            worth, pays = np.zeros((len(values), size + 1)), np.zeros((len(values), size + 1, width))
            cost, bounds = np.zeros(size + 1), []
            for k, (a, spans) in enumerate(menu):
                uses = values >= [high for _, high in spans]
                worth[:, k], cost[k] = (uses * values) @ market.probabilities[a], market.costs[a]
                pays[:, k, k * (1 + count)] = 1
                pays[:, k, k * (1 + count) + 1 : (k + 1) * (1 + count)] = uses * market.probabilities[a]
                bounds += [(0, None if upfront else 0), *spans]
            for taken in itertools.product(range(size + 1), repeat=len(values)):
                types = np.arange(len(values))
                if set(taken) < {*range(size)} or market.weights @ (worth[types, taken] - cost[list(taken)]) <= best:
                    continue
                rows = [pays[t, k] - pays[t, j] for t, k in enumerate(taken) for j in range(size + 1)]
                sides = [worth[t, k] - worth[t, j] for t, k in enumerate(taken) for j in range(size + 1)]
                for t, k in enumerate(taken):
                    for b in range(len(market.actions)) if hidden and k < size else ():
                        (a, spans), row = menu[k], np.zeros(width)
                        uses = values[t] >= [high for _, high in spans]
                        shift = market.probabilities[b] - market.probabilities[a]
                        row[k * (1 + count) + 1 : (k + 1) * (1 + count)] = uses * shift
                        rows.append(row)
                        sides.append(market.costs[b] - market.costs[a])
                lp = linprog(-market.weights @ pays[types, taken], rows, sides, bounds=bounds)
                if lp.status == 0:
                    best = max(best, -lp.fun - market.weights @ cost[list(taken)])
    return best
