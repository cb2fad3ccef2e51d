"""How buyers respond to prices: which outcomes they use, which option they take, and how high prices can go."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .market import Market
from .usage import accepts as accepts, by_outcome


def best_options(utility: np.ndarray, margin: np.ndarray, tolerance: Any) -> np.ndarray:
    """Of [option, buyer], each buyer's choice: the best utility, then the seller's best margin, then the first.

    Every search chooses by this. The audit has its own copy, so that it stays independent.
    """
    appeal = np.where(utility >= utility.max(axis=0) - tolerance, margin, -np.inf)
    return (appeal >= appeal.max(axis=0) - tolerance).argmax(axis=0)


def price_vector(market: Market, usage_prices: Mapping[str, float | None]) -> np.ndarray:
    """Usage prices in the market's order, with infinity for a barred outcome."""
    return by_outcome(market.outcomes, usage_prices)


def shortest_paths(known: np.ndarray, extend: Callable[[np.ndarray], np.ndarray], noise: Any) -> np.ndarray | None:
    """Bellman-Ford. `extend` gives each node's shortest path with one more edge. None if a cycle is negative."""
    for _ in range(len(known) + 1):
        before, known = known, np.minimum(known, extend(known))
        if not (known < before - noise).any():
            return known
    return None
