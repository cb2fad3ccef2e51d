"""Neighbourhoods for flat prices. A region is a set of actions that the same types hesitate between."""

from dataclasses import replace

import numpy as np

from ...support.watch import Watch
from ..neighbourhoods import Kind, NeighbourhoodSearch, Subproblem
from .annealing import Annealing
from .bids import SHAVE, Bids, Prices

FIRST_SIZE = 10  # actions
SECONDS = 0.1  # for a subproblem


def region_search(annealing: Annealing, watch: Watch) -> NeighbourhoodSearch:
    def around(prices: Prices, size: int) -> Subproblem | None:
        return subproblem(annealing.bids, prices, annealing.region(annealing.bids.finite(prices.margins), size))

    return NeighbourhoodSearch([Kind(around, FIRST_SIZE)], watch, annealing.bids.count, SECONDS)


def subproblem(bids: Bids, before: Prices, free: np.ndarray) -> Subproblem | None:
    """The free actions' prices, with the others held. Bids count net of each type's surplus from a held action."""
    prices = bids.finite(before.margins)
    elsewhere = bids.taken(np.where(free, np.inf, prices))
    surplus, paid = np.zeros((2, len(bids.weights)))
    paid[bids.types[elsewhere]] = prices[bids.actions[elsewhere]]
    surplus[bids.types[elsewhere]] = bids.amounts[elsewhere] - prices[bids.actions[elsewhere]]
    amounts = bids.amounts - surplus[bids.types]
    if not (near := free[bids.actions] & (amounts > 0)).any():
        return None
    bidders, types = np.unique(bids.types[near], return_inverse=True)
    inside = Bids(types, (free.cumsum() - 1)[bids.actions[near]], amounts[near], bids.weights[bidders], int(free.sum()))
    program = inside.program()
    gains = program.gains.copy()
    gains[program.integer] -= (inside.weights * paid[bidders])[types]  # a winner stops paying for a held action
    program = replace(program, gains=gains / inside.weights.mean())  # or they would be near HiGHS's tolerances

    def improvement(x: np.ndarray) -> Prices | None:
        changed = prices * (1 - SHAVE)  # as the solver's are, so that ties go to the dearer action
        changed[free] = inside.prices_at(x)
        return found if (found := bids.settle(changed)).value > before.value else None

    return Subproblem(program, inside.point(prices[free]), improvement)
