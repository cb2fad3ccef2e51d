"""A bound on the profit from accounts: split them into groups, and solve each group's LP relaxation.

Dropping the IC rows between groups only raises the optimum, so the groups' bounds add up to a bound on the market.
Groups are joined in pairs for as long as there is time, and each join tightens it.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse

from ..domain.buyers import Buyers
from ..domain.fallbacks import Fallbacks
from ..domain.market import Market
from ..domain.scheme import Scheme
from ..errors import SolverError
from ..solvers.program import Program
from ..support.watch import Stop
from .cutting_planes import CuttingPlanes, Rows, rows_from
from .direct.model import worst_pairs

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
                bound = _Group(buyers, fallbacks, scheme, group).bound(stop) + market.weights[group] @ margins[group]
                if (fall := parts[group].sum() - bound) > 0:
                    parts[group[0]], total = parts[group[0]] - fall, total - float(fall)
                    yield total
        count //= 2


class _Group:
    """Program 3.1 for some accounts, with every price split by action. Sums of money are for one of the owner's jobs.

    An IC row counts only the actions and outcomes from which its buyer gains, and is added once it is violated.
    """

    def __init__(self, buyers: Buyers, fallbacks: Fallbacks, scheme: Scheme, types: np.ndarray) -> None:
        market, self.may_refuse = buyers.market, scheme.usage == "voluntary"
        values = buyers.usable_values[types]
        matters = values.any(axis=0) | (not self.may_refuse)
        self.volumes, self.unit = market.jobs[types], float(market.job_values[types].max(axis=1).mean()) or 1.0
        self.values, self.odds = values[:, None, matters] / self.unit, market.odds[types][:, :, matters]
        self.outside = fallbacks.utility[types] / self.volumes / self.unit
        size, actions, _ = cells = self.odds.shape
        shapes = [(size, actions)] * 3 + [cells] * 2 + [(size,)]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        columns = (
            np.arange(end - math.prod(shape), end).reshape(shape) for end, shape in zip(ends, shapes, strict=True)
        )
        self.assign, self.upfront, self.fee, self.accept, self.price, self.surplus = columns
        self.width, self.jobs = int(ends[-1]), market.weights[types] * self.volumes

        ceiling = (self.odds * self.values.clip(0)).sum(axis=2).max(axis=1)
        highest = np.broadcast_to(self.values, cells)
        if not self.may_refuse:  # a price is then limited by what its owner would pay, or by what deters all others
            highest = ceiling[:, None, None] / np.where(self.odds > 0, self.odds, np.inf)
            highest = np.where(self.odds > 0, highest, highest.max(axis=0))
        gains, upper, share = np.zeros(self.width), np.ones(self.width), self.jobs[:, None] / self.jobs.mean()
        given_up = (fallbacks.payment - fallbacks.cost)[types] / self.volumes
        gains[self.assign] = -share * (market.job_costs[types] + given_up[:, None]) / self.unit
        gains[self.upfront] = gains[self.fee] = share
        gains[self.price] = share[..., None] * self.odds
        upper[self.upfront], upper[self.fee] = ceiling[:, None] * scheme.upfront, ceiling[:, None] * scheme.fee
        upper[self.price], upper[self.surplus] = highest * scheme.usage_prices, ceiling

        t, (accept, price) = np.arange(size), (self.accept.ravel(), self.price.ravel())
        assigned = np.broadcast_to(self.assign[..., None], cells).ravel()
        own = self._gain(t, t, np.ones(cells, bool), np.ones((size, actions), bool))
        by_action = [(x.reshape(size * actions, -1), -y.reshape(size * actions, -1)) for x, y in own]
        blocks = [
            rows_from(self.width, [(self.assign, 1)], upper=1),
            rows_from(self.width, [(accept, 1), (assigned, -1)], lower=-np.inf if scheme.may_bar else 0),
            rows_from(self.width, [(price, 1), (accept, -highest.ravel())]),
            rows_from(self.width, by_action),  # IR
            rows_from(self.width, [*own, (self.surplus, -1)], lower=0),
        ]
        matrices, row_lower, row_upper = zip(*blocks, strict=True)
        rows = sparse.vstack(matrices, format="csr"), np.concatenate(row_lower), np.concatenate(row_upper)
        self.program = Program(gains, *rows, np.zeros(self.width), upper, np.zeros(self.width, bool))

    def bound(self, stop: Stop) -> float:
        """On what the group adds to profit, beyond what its fallbacks bring."""
        return CuttingPlanes(self.program, self._violated, stop).bound()[0] * self.unit * self.jobs.mean()

    def _gain(
        self, u: np.ndarray, t: np.ndarray, used: np.ndarray, counted: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """The columns and coefficients of what each u gains over its fallback, on some parts of t's contract."""
        odds, ones = self.odds[u] * used * counted[..., None], 1.0 * counted
        return [
            (self.accept[t], odds * self.values[u]),
            (self.price[t], -odds),
            (self.upfront[t], -ones),
            (self.fee[t], -ones * (self.volumes[t] / self.volumes[u])[:, None]),
            (self.assign[t], -ones * self.outside[u, None]),
        ]

    def _violated(self, x: np.ndarray) -> Rows | None:
        by_use = self.values[:, None] * x[self.accept] - x[self.price]  # [u, t, action, outcome]
        used = (by_use >= -1e-9) | (not self.may_refuse)
        fees = x[self.fee] * (self.volumes / self.volumes[:, None])[..., None]
        envy = np.einsum("utaq,uaq->uta", by_use * used, self.odds) - x[self.upfront] - fees
        envy -= self.outside[:, None, None] * x[self.assign]
        excess = envy.clip(0).sum(axis=2) - x[self.surplus][:, None]
        u, t = worst_pairs(np.where(excess > VIOLATION, excess, 0))
        gain = self._gain(u, t, used[u, t], envy[u, t] >= -1e-9)
        return rows_from(self.width, [*gain, (self.surplus[u], -1)]) if len(u) else None
