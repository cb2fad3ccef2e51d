"""A bound on the profit from accounts: split them into groups, and solve each group's LP relaxation.

Dropping the IC rows between groups only raises the optimum, so the groups' bounds add up to a bound on the market.
Groups are joined in pairs for as long as there is time, and each join tightens it.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..domain.buyers import Buyers
from ..domain.fallbacks import Fallbacks
from ..domain.market import Market
from ..domain.scheme import Scheme
from ..errors import SolverError
from ..solvers.program import Program
from ..support.watch import Stop
from .cutting_planes import CuttingPlanes, rows_from, stacked
from .split.rows import SplitRows

FIRST_SIZE = 10  # types in a group; such small groups lower the bound most for each second spent
VIOLATION = 1e-4  # of an IC row, as a share of what the mean job is worth


def bounds_by_groups(market: Market, scheme: Scheme, stop: Stop) -> Iterator[float]:
    """Ever lower bounds on the profit of the scheme's menus, whatever the rules."""
    fallbacks, buyers = Fallbacks.of(market, scheme.usage), Buyers.of(market, scheme.usage)
    margins = fallbacks.payment - fallbacks.cost
    gains = (buyers.full_values - buyers.costs).max(axis=0) - fallbacks.utility
    # Each type's part of the bound is at first its own first best. Dealing types out by size makes groups alike.
    parts = market.weights * np.maximum(gains, margins)
    order = np.argsort(parts, kind="stable")
    order = order[market.jobs[order] * market.weights[order] > 0]
    total, count = float(parts.sum()), 2 ** max(math.floor(math.log2(max(len(order), 1) / FIRST_SIZE)), 0)
    yield total
    while count and len(order):
        for group in (order[first::count] for first in range(count)):
            if stop():
                return
            with suppress(SolverError):
                bound = _group_bound(buyers, fallbacks, scheme, group, stop) + market.weights[group] @ margins[group]
                if (fall := parts[group].sum() - bound) > 0:
                    parts[group[0]], total = parts[group[0]] - fall, total - float(fall)
                    yield total
        count //= 2


def _group_bound(buyers: Buyers, fallbacks: Fallbacks, scheme: Scheme, types: np.ndarray, stop: Stop) -> float:
    """A bound on what these types add to their fallbacks' profit, from the LP of program 3.1 split by action."""
    market, may_refuse = buyers.market, scheme.usage == "voluntary"
    matters = buyers.usable_values[types].any(axis=0) | (not may_refuse)
    volumes, unit = market.jobs[types], float(market.job_values[types].max(axis=1).mean()) or 1.0
    values, odds = buyers.usable_values[types][:, None, matters] / unit, market.odds[types][:, :, matters]
    size, actions, _ = cells = odds.shape
    shapes = [(size, actions)] * 3 + [cells] * 2 + [(size,)]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    assign, upfront, fee, accept, price, surplus = (
        np.arange(end - math.prod(shape), end).reshape(shape) for end, shape in zip(ends, shapes, strict=True)
    )
    width, outside = int(ends[-1]), fallbacks.utility[types] / volumes / unit
    split = SplitRows(
        width, assign, upfront, fee, accept, price, surplus, values, odds, volumes, outside, may_refuse, VIOLATION
    )

    ceiling = (odds * values.clip(0)).sum(axis=2).max(axis=1)
    highest = np.broadcast_to(values, cells)
    if not may_refuse:  # a price is then limited by what its owner would pay, or by what deters all others
        highest = ceiling[:, None, None] / np.where(odds > 0, odds, np.inf)
        highest = np.where(odds > 0, highest, highest.max(axis=0))
    jobs = market.weights[types] * volumes
    gains, upper, share = np.zeros(width), np.ones(width), jobs[:, None] / jobs.mean()
    given_up = (fallbacks.payment - fallbacks.cost)[types] / volumes
    gains[assign] = -share * (market.job_costs[types] + given_up[:, None]) / unit
    gains[upfront] = gains[fee] = share
    gains[price] = share[..., None] * odds
    upper[upfront], upper[fee] = ceiling[:, None] * scheme.upfront, ceiling[:, None] * scheme.fee
    upper[price], upper[surplus] = highest * scheme.usage_prices, ceiling

    assigned = np.broadcast_to(assign[..., None], cells).ravel()
    rows = stacked(
        rows_from(width, [(assign, 1)], upper=1),
        rows_from(width, [(accept.ravel(), 1), (assigned, -1)], lower=-np.inf if scheme.may_bar else 0),
        rows_from(width, [(price.ravel(), 1), (accept.ravel(), -highest.ravel())]),
        *split.own_rows(),
    )
    program = Program(gains, *rows, np.zeros(width), upper, np.zeros(width, bool))
    return CuttingPlanes(program, split.violated, stop).bound()[0] * unit * jobs.mean()
