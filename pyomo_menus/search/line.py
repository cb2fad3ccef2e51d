"""The best value of one price with the rest of the menu fixed, exactly, by one sort.

Each buyer has a threshold. While the price is at most that, it brings the seller `gain + slope * price` more than it
would otherwise. So profit rises between thresholds and drops at each, and the best price is one of them.
"""

import numpy as np


def best_price(
    thresholds: np.ndarray,
    gains: np.ndarray,
    slopes: np.ndarray,
    step: float | None = None,
    least: float = 0.0,
    most: float = np.inf,
) -> tuple[float, float]:
    """The price from `least` to `most`, a multiple of any `step`, and what it adds. Both arrays are weighted already.

    The price is infinite if none adds anything.
    """
    prices = np.minimum(thresholds, most)
    prices = prices if step is None else np.floor(prices / step + 1e-9) * step
    order = np.flatnonzero(prices >= least)
    order = order[np.argsort(-prices[order])]
    if not len(order):
        return np.inf, 0.0
    prices = prices[order]
    added = gains[order].cumsum() + prices * slopes[order].cumsum()
    added[:-1][prices[:-1] == prices[1:]] = -np.inf  # a price sells to all who would pay it, not to some of them
    best = int(added.argmax())
    return (float(prices[best]), float(added[best])) if added[best] > 0 else (np.inf, 0.0)
