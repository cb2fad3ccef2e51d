"""A better menu from a pool of contracts. With the contracts given, choosing their prices is envy-free pricing."""

import numpy as np

from ...support.watch import Stop
from ..flat.annealing import Annealing
from ..flat.bids import Bids
from .arrays import NOBODY, Allocation, Arrays, Guide

CANDIDATES = 25  # contracts that each type weighs at one temperature
NEWCOMERS = (0.05, 1)  # the range of the share of types that get a new contract
HOTTEST = (0.001, 0.03)  # the range from which the first temperature is drawn
BOLD = (0.01, 0.04)
COLDEST = 0.0005
STEPS = 5


def annealed(
    arrays: Arrays, allocation: Allocation, guide: Guide, random: np.random.Generator, stop: Stop, bold: bool
) -> Allocation:
    """It may be worse. A `bold` try gives every type its contract from the relaxation, and starts hot."""
    actions, opened, prices = _pool(arrays, allocation, guide, random, bold)
    amounts = arrays.worths(actions, opened) - arrays.costs[actions]
    margins, count = prices - arrays.costs[actions], min(CANDIDATES, len(actions))
    hottest = np.exp(random.uniform(*np.log(BOLD if bold else HOTTEST)))
    for temperature in np.geomspace(hottest, COLDEST, STEPS + 2 * bold):
        if stop() or not count:
            return allocation
        best = np.argpartition(margins - amounts, count - 1, axis=1)[:, :count].ravel()
        types = np.repeat(np.arange(arrays.types), count)
        bid = amounts[types, best] > 0
        bidders, numbered = np.unique(types[bid], return_inverse=True)
        if not bid.any():
            return allocation
        bids = Bids(numbered, best[bid], amounts[types, best][bid], arrays.weights[bidders], len(actions))
        margins = np.where(bids.highest() > 0, Annealing(bids, stop, 0).cool(margins, temperature), margins)
    return arrays.settle(actions, opened, margins + arrays.costs[actions])


def _pool(
    arrays: Arrays, allocation: Allocation, guide: Guide, random: np.random.Generator, bold: bool
) -> tuple[np.ndarray, ...]:
    """The allocation's contracts, and for some types a new one."""
    rows = np.flatnonzero(random.random(arrays.types) < (1 if bold else np.exp(random.uniform(*np.log(NEWCOMERS)))))
    if bold or random.random() < 0.4:  # drawn from the relaxation's answer
        actions = (guide.assigned[rows] * random.uniform(0.2, 1, guide.assigned[rows].shape)).argmax(axis=1)
        opened = guide.opened[rows, actions] > random.uniform(0.15, 0.85, (len(rows), arrays.outcomes))
    else:  # the contract that the type likes best, with an outcome or two changed, and now and then another action
        nearest = np.where(
            allocation.actions == NOBODY, arrays.slack(allocation).argmin(axis=1), np.arange(arrays.types)
        )[rows]
        shifted = allocation.actions[nearest] + random.choice([-1, 0, 1], len(rows), p=[0.1, 0.8, 0.1])
        actions = shifted % arrays.actions
        opened = allocation.opened[nearest] ^ (random.random((len(rows), arrays.outcomes)) < 1.5 / arrays.outcomes)
    opened = opened & arrays.may_open[rows] | arrays.must_open[rows]
    # No type may prefer a new contract at first, or the pool would start far from the allocation.
    prices = (arrays.worths(actions, opened) - allocation.surplus[:, None]).max(axis=0)
    sold = allocation.actions != NOBODY
    pool = np.column_stack([np.append(allocation.actions[sold], actions), np.vstack([allocation.opened[sold], opened])])
    distinct = np.unique(pool, axis=0, return_index=True)[1]
    return (
        pool[distinct, 0],
        pool[distinct, 1:].astype(bool),
        np.append(allocation.prices[sold], prices)[distinct],
    )
