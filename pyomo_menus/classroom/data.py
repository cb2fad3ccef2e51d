"""A market's numbers in the form that plain Pyomo models want."""

from itertools import product
from typing import NamedTuple

from ..domain.market import Market, check_market


class Data(NamedTuple):
    """Dictionaries by name: weight[t], cost[a], odds[a, q] and value[t, q]."""

    weight: dict[str, float]
    cost: dict[str, float]
    odds: dict[tuple[str, str], float]
    value: dict[tuple[str, str], float]


def data_of(market: Market) -> Data:
    """The dictionaries `weight[t]`, `cost[a]`, `odds[a, q]` and `value[t, q]`, in that order.

    market: where the numbers come from. The weights sum to 1.
    """
    check_market(market)
    market.require_alike("data_of", "it has one cost and one row of odds for each action, and no volumes")
    return Data(
        dict(zip(market.types, market.weights.tolist(), strict=True)),
        dict(zip(market.actions, market.costs.tolist(), strict=True)),
        dict(zip(product(market.actions, market.outcomes), market.probabilities.ravel().tolist(), strict=True)),
        dict(zip(product(market.types, market.outcomes), market.values.ravel().tolist(), strict=True)),
    )
