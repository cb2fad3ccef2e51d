"""Markets whose types have volumes, odds or costs of their own: some with known answers, and random ones."""

import numpy as np

import pyomo_menus as pm

market = pm.Market.from_arrays
RATES = {"probabilities": [[0.5, 0.5]], "type_probabilities": [[[0.8, 0.2]], [[0.2, 0.8]]]}
UPFRONT, USAGE, FEE = ({"charges": kind} for kind in ("upfront", "usage", "fee"))

# Each has the best profit under some options, worked out by hand. The last is after Courty and Li (2000).
KNOWN = {
    "two volumes": (market([1, 1], [0], [[1]], [[3], [1]], volumes=[10, 100]), [({}, 65), (UPFRONT, 55), (FEE, 50)]),
    "two rates": (market([1, 1], [1], values=[[0, 10], [0, 10]], **RATES), [({}, 4), (UPFRONT, 3.5)]),
    "dear to serve": (market([1, 1], [1], [[1]], [[8], [10]], type_costs=[[1], [12]]), [({}, 1.5)]),
    "mandatory wins": (
        market([1, 1], [0], values=[[0, 30], [0, 5]], **RATES),
        [({}, 4), (USAGE, 3), ({"usage": "mandatory"}, 5)],
    ),
    "refundable tickets": (
        market([1, 2], [0], [[1, 0]], [[0.5, 0], [0, 1.5]], type_probabilities=[[[1, 0]], [[0.5, 0.5]]]),
        [({}, 2 / 3), (UPFRONT, 1 / 2)],
    ),
}


def with_accounts(alike, rng, is_whole):
    """The market with some or all of the three kinds of figure made each type's own."""
    types, actions, outcomes = alike.shape
    if is_whole:  # so that there are ties, and outcomes that only some types can get
        counts = rng.multinomial(rng.choice([1, 2, 4], (types, actions)), np.ones(outcomes) / outcomes)
        own = {"volumes": rng.choice([1, 2, 4, 10], types), "type_costs": rng.integers(0, 4, (types, actions))}
        own["type_probabilities"] = counts / counts.sum(axis=2, keepdims=True)
    else:
        own = {"volumes": rng.lognormal(3, 1, types).round(1) + 1}
        own["type_costs"] = alike.costs * rng.lognormal(0, 0.5, (types, actions))
        own["type_probabilities"] = 0.02 + (1 - 0.02 * outcomes) * rng.dirichlet(np.ones(outcomes), (types, actions))
    return alike.replace(**{key: table for key, table in own.items() if rng.random() < 0.7} or own)


def small_market(seed):
    rng, is_whole = np.random.default_rng(seed), seed % 2 == 0
    values = rng.integers(-1, 5, (3, 2)) * 4 if is_whole else rng.uniform(-10, 60, (3, 2)).round(2)
    values[0] = abs(values[0]) + 4
    costs = rng.integers(0, 3, 2) if is_whole else rng.uniform(0, 12, 2)
    return with_accounts(market(rng.integers(1, 4, 3), costs, [[0.75, 0.25], [0.25, 0.75]], values), rng, is_whole)
