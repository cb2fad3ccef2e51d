"""The LP relaxation, with IC rows added as they are violated, and the dive from it to an allocation."""

import math
from collections.abc import Iterator

import numpy as np

from ...support.watch import Stop, Watch
from ..cutting_planes import CuttingPlanes, Rows
from .arrays import Allocation
from .model import Cuts, LeanModel, worst_pairs

VIOLATION = 1e-5
WHOLE = 1e-6


class Relaxation(CuttingPlanes):
    def __init__(self, model: LeanModel, cuts: Cuts, stop: Stop) -> None:
        super().__init__(model.program(cuts), self._violated, stop)
        self.model, self.cuts = model, cuts

    def _violated(self, x: np.ndarray) -> Rows | None:
        arrays, envy = self.model.arrays, self.model.envy(x)
        counted = (envy >= -1e-9) & arrays.worthwhile[:, None]
        excess = (envy * counted).sum(axis=2) - x[self.model.surplus][:, None]
        excess[excess <= VIOLATION * np.maximum(arrays.full_values.max(axis=1), 1)[:, None]] = 0
        u, t = worst_pairs(excess)
        self.cuts += (added := Cuts(u, t, counted[u, t]))
        return self.model.rows_for(added) if len(added) else None

    def dive(self, watch: Watch, share_of_time: float = 1.0) -> Iterator[Allocation]:
        """Fix the surest actions, then the surest outcomes, a batch at a time. Yields rounded menus on the way."""
        arrays, deadline = self.model.arrays, watch.seconds + share_of_time * watch.remaining
        share = 1 / 8
        while self.x is not None and not self.stop():
            began = watch.seconds
            columns, targets = self._next_actions(self.x)
            if not len(columns):
                columns, targets = self._next_outcomes(self.x)
            if not len(columns):
                break
            count, before = 1 + int(len(columns) * share), self._value()
            if not self._fix(columns[:count], targets[:count]):
                break
            now = watch.seconds
            harmless = before - self._value() < 1e-4 * abs(before)
            hurry = min(3 * (now - began) / max(deadline - now, 1e-3), 1.0)  # the share that finishes in time
            share = max(min(2 * share, 1 / 3) if harmless else max(share / 2, 1 / 16), hurry)
            if now - began > 0.1:
                yield arrays.round(self.model.guide(self.x))
        if self.x is not None:
            yield arrays.round(self.model.guide(self.x))

    def _fix(self, columns: np.ndarray, targets: np.ndarray) -> bool:
        """Fix as many of these as leave the LP feasible. A single one that does not goes the other way."""
        while True:
            self.lp.bound(columns, targets, targets)
            if (is_solved := self.solve()) or self.stop():
                return is_solved
            if len(columns) == 1:
                self.lp.bound(columns, 1 - targets, 1 - targets)
                return self.solve()
            self.lp.bound(columns, np.zeros(len(columns)), np.ones(len(columns)))
            columns, targets = columns[: len(columns) // 3 or 1], targets[: len(columns) // 3 or 1]

    def _value(self) -> float:
        return float(self.program.gains @ self.x) if self.x is not None else -math.inf

    def _next_actions(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each undecided type its likeliest action, and whether to take it. The surest come first."""
        assigned = self.model.guide(x).assigned
        likeliest, unserved = assigned.max(axis=1), 1 - assigned.sum(axis=1)
        sureness = np.maximum(likeliest, unserved)
        torn = np.flatnonzero((sureness < 1 - WHOLE) & (likeliest > WHOLE))
        torn = torn[np.argsort(-sureness[torn])]
        return self.model.assign[torn, assigned[torn].argmax(axis=1)], (likeliest >= unserved)[torn].astype(float)

    def _next_outcomes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = self.model.accept[self.model.in_doubt]
        torn = columns[abs(x[columns] - 0.5) < 0.5 - WHOLE]
        torn = torn[np.argsort(-self.model.base.gains[torn] * abs(x[torn] - 0.5))]
        return torn, (x[torn] > 0.6).astype(float)
