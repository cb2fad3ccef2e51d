"""Tightens the LP over bids, where types bid on the same few actions.

No type envies another's purchase. A fractional purchase is split over actions, and a row that counts only those under
which there is envy is valid too, and much tighter.
"""

from functools import partial

import numpy as np
from scipy import sparse

from ...solvers.program import Program
from ...support.watch import Stop
from ..cutting_planes import CuttingPlanes, Rows
from .bids import Bids

VIOLATION = 1e-5


def with_envy_cuts(bids: Bids, stop: Stop) -> tuple[Program, float]:
    """The program with the cuts that bind at its LP's optimum, and a valid bound."""
    lp = CuttingPlanes(program := bids.program(), partial(_violated, bids), stop)
    bound, is_kept = lp.bound()
    is_kept[: len(program.row_lower)] = True
    return lp.program.without_rows(~is_kept), bound


def _violated(bids: Bids, x: np.ndarray) -> Rows | None:
    """For each type, the cuts against the two purchases that it envies most."""
    count, types = len(bids.types), len(bids.weights)
    amounts = np.zeros((types, bids.count))
    amounts[bids.types, bids.actions] = bids.amounts
    more = amounts[:, bids.actions] - bids.amounts  # [envier, bid]
    envy = x[count : 2 * count] + more * x[:count]
    counted = (envy >= -1e-9) & (amounts[:, bids.actions] > 0)
    excess = np.add.reduceat(envy * counted, np.flatnonzero(np.diff(bids.types, prepend=-1)), axis=1) - x[-types:, None]
    u, t = np.nonzero((excess > VIOLATION) & (excess >= np.sort(excess)[:, -2:].min(axis=1, keepdims=True)))
    counted = counted[u] & (bids.types == t[:, None])
    cuts = np.hstack([more[u] * counted, counted, np.zeros((len(u), bids.count)), -np.eye(types)[u]])
    return (sparse.csr_array(cuts), np.full(len(u), -np.inf), np.zeros(len(u))) if len(u) else None
