"""The LP relaxation, with IC rows added as they are violated, and the dive from it to a plan."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from ..solvers.highs import IncrementalLp
from .model import ABSENT, Cuts, LeanModel
from .problem import Plan

VIOLATION = 1e-5
WHOLE = 1e-6


class Relaxation:
    def __init__(self, model: LeanModel, cuts: Cuts, stop: Callable[[], bool]) -> None:
        self.model, self.cuts, self.stop = model, cuts, stop
        self.lp = IncrementalLp(model.program(cuts), stop)
        self.x: np.ndarray | None = None  # the last optimum
        self.binding = cuts  # the rows that hold up the root bound

    def solve_root(self) -> float:
        """A valid bound for the model's domain, however far the LP got."""
        self._solve()
        if (duals := self.lp.duals) is None:
            return math.inf
        rows = len(self.model.base.row_lower)
        duals = np.pad(duals, (0, rows + len(self.cuts) - len(duals)))
        self.binding = self.cuts[abs(duals[rows:]) > 1e-9]
        return self.model.program(self.cuts).dual_bound(duals)

    def _solve(self) -> bool:
        while (x := self.lp.solve()) is not None:
            self.x = x
            if not len(violated := self._violated(x)):
                return True
            self.cuts += violated
            self.lp.add_rows(*self.model.rows_for(violated))
        return False

    def _violated(self, x: np.ndarray) -> Cuts:
        """For each type its worst envy, and for each contract its two worst enviers."""
        problem, envy = self.model.problem, self.model.envy(x)
        counted = (envy >= -1e-9) & problem.worthwhile[:, None]
        excess = (envy * counted).sum(axis=2) - x[self.model.surplus][:, None]
        excess[excess <= VIOLATION * np.maximum(problem.full_values.max(axis=1), 1)[:, None]] = 0
        np.fill_diagonal(excess, 0)
        worst = (excess >= np.sort(excess, axis=0)[-2:].min(axis=0)) | (excess >= excess.max(axis=1, keepdims=True))
        u, t = np.nonzero(worst & (excess > 0))
        return Cuts(u, t, counted[u, t])

    def dive(self, seconds: float = math.inf) -> Iterator[Plan]:
        """Fix the surest actions, then the surest outcomes, a batch at a time. Yields rounded plans on the way."""
        problem, deadline = self.model.problem, time.perf_counter() + seconds
        pace = 0.0  # the share to fix at once in order to finish in time
        while self.x is not None and not self.stop():
            began = time.perf_counter()
            columns, targets = self._next_actions(self.x, max(pace, 1 / 8))
            if not len(columns):
                columns, targets = self._next_outcomes(self.x, max(pace, 1 / 20))
            if not len(columns):
                break
            self.lp.fix(columns, targets)
            if not self._solve():
                self.lp.fix(columns, 0 * targets)
                if not self._solve():
                    break
            now = time.perf_counter()
            pace = min(6 * (now - began) / max(deadline - now, 1e-3), 1.0)
            if now - began > 0.1:
                yield problem.round(self.model.guide(self.x))
        if self.x is not None:
            yield problem.round(self.model.guide(self.x))

    def _next_actions(self, x: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        assigned = self.model.guide(x).assigned
        options = np.column_stack([assigned, 1 - assigned.sum(axis=1)])
        torn = np.flatnonzero(options.max(axis=1) < 1 - WHOLE)
        batch = torn[np.argsort(-options[torn].max(axis=1))[: 1 + int(len(torn) * share)]]
        columns = self.model.assign[batch]
        targets = options[batch].argmax(axis=1)[:, None] == np.arange(assigned.shape[1])
        return columns[columns != ABSENT], targets[columns != ABSENT].astype(float)

    def _next_outcomes(self, x: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        columns = self.model.accept[self.model.in_doubt]
        torn = columns[abs(x[columns] - 0.5) < 0.5 - WHOLE]
        batch = torn[np.argsort(-self.model.base.gains[torn] * abs(x[torn] - 0.5))[: 1 + int(len(torn) * share)]]
        return batch, (x[batch] > 0.6).astype(float)
