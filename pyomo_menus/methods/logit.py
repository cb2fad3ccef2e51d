"""Softmax annealing, which moves all prices at once.

Profit jumps whenever a buyer changes its mind, so it has no useful gradient. If buyers choose by a logit model, it has
one. L-BFGS climbs that smooth profit, while the temperature falls and the choices become those of real buyers.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..support.optimise import descend
from ..support.watch import Stop

Groups = tuple[np.ndarray, np.ndarray]  # each option's buyer, in order, and the place of each buyer's first option


def logit_choice(
    utility: np.ndarray, gain: np.ndarray, outside: Any, temperature: float, groups: Groups | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The seller's expected gain from each buyer, with its derivatives in each option's gain and in its utility.

    Options are a table [contract, buyer], or a flat list with `groups` to say whose each one is. `outside` is the
    utility and the seller's gain when a buyer takes none of them.
    """
    each, starts = groups or (slice(None), None)

    def by_buyer(combine: np.ufunc, figures: np.ndarray) -> np.ndarray:
        return combine.reduce(figures) if starts is None else combine.reduceat(figures, starts)

    peak = np.maximum(by_buyer(np.maximum, utility), outside[0])
    # The floor keeps out denormal numbers, which are slow.
    takes, leaves = (np.exp(np.maximum(x / temperature, -30)) for x in (utility - peak[each], outside[0] - peak))
    total = by_buyer(np.add, takes) + leaves
    takes /= total[each]
    earned = by_buyer(np.add, takes * gain) + leaves / total * outside[1]
    return earned, takes, takes * (gain - earned[each]) / temperature


def cooled(
    smooth_gain: Callable[[np.ndarray, float], tuple[float, np.ndarray]],
    prices: np.ndarray,
    upper: np.ndarray,
    temperatures: Iterable[float],
    stop: Stop,
    **options: Any,
) -> np.ndarray:
    """Climb at each temperature in turn. `smooth_gain` also returns its gradient, and `options` are SciPy's."""

    def loss(point: np.ndarray, temperature: float) -> tuple[float, np.ndarray]:
        gain, gradient = smooth_gain(point, temperature)
        return -gain, -gradient

    for temperature in temperatures:
        prices = descend(loss, prices, upper, stop, (temperature,), **options)
    return prices
