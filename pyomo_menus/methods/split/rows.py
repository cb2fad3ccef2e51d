"""The IC and IR rows of program 3.1, with each type's prices split by action.

An LP may give a type fractions of several actions. A plain IC row then lets a buyer's loss on one fraction cancel its
gain on another. These rows count only the actions and outcomes from which the buyer gains, so they are tighter. There
are too many to list, so each is added once it is violated.
"""

from dataclasses import dataclass

import numpy as np

from ..cutting_planes import Entries, Rows, rows_from, worst_pairs


@dataclass(frozen=True)
class SplitRows:
    """Sums of money are for one job. So a fee is divided by its owner's volume, and a surplus by its buyer's."""

    width: int  # of the program
    # The program's columns, which may be ABSENT.
    assign: np.ndarray  # [type, action]
    upfront: np.ndarray  # [type, action]
    fee: np.ndarray  # [type, action]
    accept: np.ndarray  # [type, action, outcome]
    price: np.ndarray  # [type, action, outcome]
    surplus: np.ndarray  # [type]: beyond that of its fallback
    # The buyers.
    values: np.ndarray  # [type, 1, outcome]
    odds: np.ndarray  # [type, action, outcome]
    volumes: np.ndarray  # [type]
    outside: np.ndarray  # [type]: the surplus of its fallback
    may_refuse: bool
    tolerance: float  # a smaller violation gets no row

    def own_rows(self) -> tuple[Rows, Rows]:
        """IR for each type and action, and each type's surplus."""
        t, count = np.arange(len(self.assign)), self.assign.size
        gain = self._gain(t, t, np.ones(self.accept.shape, bool), np.ones(self.assign.shape, bool))
        by_action = [(columns.reshape(count, -1), -np.reshape(each, (count, -1))) for columns, each in gain]
        return rows_from(self.width, by_action), rows_from(self.width, [*gain, (self.surplus, -1)], lower=0)

    def violated(self, x: np.ndarray) -> Rows | None:
        """The IC rows that this point violates most."""
        x = np.append(x, 0)
        by_use = self.values[:, None] * x[self.accept] - x[self.price]  # [u, t, action, outcome]
        used = (by_use >= -1e-5 * self.tolerance) | (not self.may_refuse)
        fees = x[self.fee] * (self.volumes / self.volumes[:, None])[..., None]
        envy = np.einsum("utaq,uaq->uta", by_use * used, self.odds) - x[self.upfront] - fees
        envy -= self.outside[:, None, None] * x[self.assign]
        excess = envy.clip(0).sum(axis=2) - x[self.surplus][:, None]
        u, t = worst_pairs(np.where(excess > self.tolerance, excess, 0))
        gain = self._gain(u, t, used[u, t], envy[u, t] >= -1e-5 * self.tolerance)
        return rows_from(self.width, [*gain, (self.surplus[u], -1)]) if len(u) else None

    def _gain(self, u: np.ndarray, t: np.ndarray, used: np.ndarray, counted: np.ndarray) -> list[Entries]:
        """What each u gains over its fallback, on the `counted` actions and `used` outcomes of t's contract."""
        odds, ones = self.odds[u] * used * counted[..., None], 1.0 * counted
        return [
            (self.accept[t], odds * self.values[u]),
            (self.price[t], -odds),
            (self.upfront[t], -ones),
            (self.fee[t], -ones * (self.volumes[t] / self.volumes[u])[:, None]),
            (self.assign[t], -ones * self.outside[u, None]),
        ]
