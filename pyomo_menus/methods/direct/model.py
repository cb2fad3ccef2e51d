"""Program 5.1 as arrays, over any part of the domain and with any subset of the IC rows.

It differs from `two-part` as written in two ways. Prices are replaced by surpluses. Surplus is split by action,
so that an IC row may count only the actions under which there is envy, which is tighter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...solvers.program import Program
from ..cutting_planes import ABSENT, Entries, Rows, rows_from, stacked
from .arrays import NOBODY, Allocation, Arrays, Domain, Guide


@dataclass(frozen=True)
class Cuts:
    """IC rows: type `envier` does not prefer the contract of `owner`, counting the `counted` actions."""

    envier: np.ndarray  # [row]
    owner: np.ndarray  # [row]
    counted: np.ndarray  # [row, action]

    @classmethod
    def for_pairs(cls, arrays: Arrays, pairs: np.ndarray) -> "Cuts":
        """The rows that settle IC for these [envier, owner] pairs. No type envies an action sold above its value."""
        envier, owner = np.nonzero(pairs & ~np.eye(arrays.types, dtype=bool))
        return cls(envier, owner, arrays.worthwhile[envier])

    @classmethod
    def none(cls, arrays: Arrays) -> "Cuts":
        return cls.for_pairs(arrays, np.zeros((arrays.types, arrays.types), bool))

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __getitem__(self, rows: np.ndarray) -> "Cuts":
        return Cuts(self.envier[rows], self.owner[rows], self.counted[rows])

    def __len__(self) -> int:
        return len(self.envier)


class LeanModel:
    def __init__(self, arrays: Arrays, domain: Domain) -> None:
        self.arrays, self.domain = arrays, domain
        self._columns: list[tuple[np.ndarray, ...]] = []
        self.width = 0
        allowed, weights = domain.allowed, arrays.weights
        sure = allowed[:, :, None] & domain.must_open
        self.in_doubt = allowed[:, :, None] & domain.may_open & ~domain.must_open & (arrays.odds > 0)

        sure_welfare = (arrays.gains * sure).sum(axis=2) - arrays.costs
        self.assign = self._add(allowed, weights[:, None] * sure_welfare, upper=1, integer=True)
        accept = self._add(self.in_doubt, weights[:, None, None] * arrays.gains, upper=1, integer=True)
        self.accept = np.where(sure, self.assign[:, :, None], accept)
        most = (arrays.welfare * allowed).max(axis=1)
        self.surplus = self._add(np.ones(arrays.types, bool), -weights, upper=most)
        self.share = self._add(allowed, 0, upper=arrays.welfare)  # the surplus under each action

        t, a, q = np.nonzero(self.in_doubt)
        blocks = [
            self._rows([(self.assign, 1)], np.where(domain.served, 1, -np.inf), 1),
            self._rows([(accept[t, a, q], 1), (self.assign[t, a], -1)]),
            self._rows([(self.share, 1), (self.surplus, -1)], lower=0),
        ]
        t, a = np.nonzero(allowed)
        covers_cost = [(self.share[t, a], 1), (self.accept[t, a], -arrays.gains[t, a])]
        blocks.append(self._rows([*covers_cost, (self.assign[t, a], arrays.costs[a])]))

        gains, column_upper, integer = (np.concatenate(part) for part in zip(*self._columns, strict=True))
        self.base = Program(gains, *stacked(*blocks), np.zeros(self.width), column_upper, integer.astype(bool))

    def _add(self, present: np.ndarray, gain: ArrayLike, upper: ArrayLike, integer: bool = False) -> np.ndarray:
        columns = np.full(present.shape, ABSENT)
        columns[present] = self.width + np.arange(present.sum())
        self.width += int(present.sum())
        self._columns.append(
            tuple(np.broadcast_to(x, present.shape)[present].astype(float) for x in (gain, upper, integer))
        )
        return columns

    def _rows(self, blocks: Sequence[Entries], lower: ArrayLike = -np.inf, upper: ArrayLike = 0.0) -> Rows:
        return rows_from(self.width, blocks, lower, upper)

    def rows_for(self, cuts: Cuts) -> Rows:
        """surplus[u] >= the sum, over counted actions, of t's surplus plus what u values more than t does."""
        arrays, u, t = self.arrays, cuts.envier, cuts.owner
        row, a = np.nonzero(cuts.counted & self.domain.allowed[t])
        more = (arrays.values[u[row]] - arrays.values[t[row]]) * arrays.odds[a]
        return self.envy_rows(u, row, [(self.share[t[row], a], 1), (self.accept[t[row], a], more)])

    def envy_rows(self, enviers: np.ndarray, row: np.ndarray, parts: Sequence[Entries]) -> Rows:
        """For each envier, its surplus >= the sum of the parts that `row` assigns to it."""
        summing = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(len(enviers), len(row)))
        own, lower, upper = self._rows([(self.surplus[enviers], -1)])
        return (summing @ self._rows(parts)[0] + own).tocsr(), lower, upper

    def program(self, cuts: Cuts) -> Program:
        return self.base.with_rows(*self.rows_for(cuts))

    def envy(self, x: np.ndarray) -> np.ndarray:
        """[u, t, a]: what u would gain from the part of t's contract that has action a."""
        x = np.append(x, 0)
        reach = x[self.accept] * self.arrays.odds
        own = (reach * self.arrays.values[:, None]).sum(axis=2)
        return np.tensordot(self.arrays.values, reach, (1, 2)) - own + x[self.share]

    def guide(self, x: np.ndarray) -> Guide:
        x = np.append(x, 0)
        assigned = x[self.assign]
        return Guide(assigned, x[self.accept] / np.maximum(assigned, 1e-9)[:, :, None], x[self.surplus])

    def point(self, allocation: Allocation) -> np.ndarray:
        """An allocation of this domain as a solution."""
        x = np.zeros(self.width + 1)
        t = np.flatnonzero(allocation.actions != NOBODY)
        a = allocation.actions[t]
        x[self.accept[t, a][allocation.opened[t]]] = x[self.assign[t, a]] = 1
        x[self.surplus[t]] = x[self.share[t, a]] = allocation.surplus[t]
        return np.clip(x[:-1], 0, self.base.upper)
