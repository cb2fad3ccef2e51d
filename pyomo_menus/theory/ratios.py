"""The most that usage prices can add."""

import numpy as np
from numpy.typing import ArrayLike

from ..domain.market import Market
from ..errors import InputError
from ..support import checks


def h_mu(weights: Market | ArrayLike) -> float:
    """Definition 4.1. Two-part profit is at most this multiple of upfront-only profit (Proposition 4.2).

    weights: the types' weights, or a market without accounts.
    """
    if isinstance(weights, Market):
        weights.require_alike("Proposition 4.2", "its proof needs a price to cost every buyer the same")
    shares = weights.weights if isinstance(weights, Market) else shares_of(weights)
    rising = np.sort(shares[shares > 0])
    return float((rising / rising.cumsum()).sum())


def shares_of(weights: ArrayLike) -> np.ndarray:
    shares = np.array([checks.number(weight, "A weight", least=0) for weight in checks.items(weights, "weights")])
    if not shares.any():
        raise InputError("Give at least one positive weight.")
    return shares / shares.sum()
