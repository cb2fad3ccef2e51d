"""The LP relaxation, with IC rows added as they are violated, and the dive from it to a plan."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from ..solvers.highs import IncrementalLp
from .model import ABSENT, Cuts, LeanModel, Rows, worst_pairs
from .problem import Plan
from .slices import violated_slices

VIOLATION = 1e-5
WHOLE = 1e-6


class Relaxation:
    def __init__(self, model: LeanModel, cuts: Cuts, stop: Callable[[], bool]) -> None:
        self.model, self.cuts, self.stop = model, cuts, stop
        self.program = model.program(cuts)
        self.lp = IncrementalLp(self.program, stop)
        self.x: np.ndarray | None = None  # the last optimum
        self.binding = cuts  # the IC rows that hold up the root bound
        self.slices: Rows | None = None  # and the slice cuts that do
        self._is_cut = np.ones(len(cuts), bool)  # for each row past the model's own; if not, it is a slice

    def solve_root(self, slice_rounds: int = 0) -> float:
        """A valid bound for the model's domain, however far the LP got."""
        for _ in range(slice_rounds):
            if not self._solve() or self.x is None or (rows := violated_slices(self.model, self.x)) is None:
                break
            self._add(rows, is_cut=False)
        self._solve()
        if (duals := self.lp.duals) is None:
            return math.inf
        program, own = self.program, len(self.model.base.row_lower)
        duals = np.pad(duals, (0, len(program.row_lower) - len(duals)))
        binds = abs(duals[own:]) > 1e-9
        self.binding = self.cuts[binds[self._is_cut]]
        if len(kept := own + np.flatnonzero(binds & ~self._is_cut)):
            self.slices = program.matrix[kept], program.row_lower[kept], program.row_upper[kept]
        return program.dual_bound(duals)

    def _solve(self) -> bool:
        while (x := self.lp.solve()) is not None:
            self.x = x
            if not len(violated := self._violated(x)):
                return True
            self.cuts += violated
            self._add(self.model.rows_for(violated), is_cut=True)
        return False

    def _add(self, rows: Rows, is_cut: bool) -> None:
        self.lp.add_rows(*rows)
        self.program = self.program.with_rows(*rows)
        self._is_cut = np.append(self._is_cut, np.full(len(rows[1]), is_cut))

    def _violated(self, x: np.ndarray) -> Cuts:
        problem, envy = self.model.problem, self.model.envy(x)
        counted = (envy >= -1e-9) & problem.worthwhile[:, None]
        excess = (envy * counted).sum(axis=2) - x[self.model.surplus][:, None]
        excess[excess <= VIOLATION * np.maximum(problem.full_values.max(axis=1), 1)[:, None]] = 0
        u, t = worst_pairs(excess)
        return Cuts(u, t, counted[u, t])

    def dive(self, seconds: float = math.inf, careful: bool = False) -> Iterator[Plan]:
        """Fix the surest actions, then the surest outcomes, a batch at a time. Yields rounded plans on the way.

        A careful dive rules out the least likely actions instead. It is slower, and often ends somewhere better.
        """
        next_actions = self._least_likely if careful else self._next_actions
        problem, deadline = self.model.problem, time.perf_counter() + seconds
        pace = 0.0  # the share to fix at once in order to finish in time
        while self.x is not None and not self.stop():
            began = time.perf_counter()
            columns, targets = next_actions(self.x, max(pace, 1 / 8))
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

    def _least_likely(self, x: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        columns = self.model.assign[self.model.domain.allowed]
        torn = columns[abs(x[columns] - 0.5) < 0.5 - WHOLE]
        batch = torn[np.argsort(x[torn])[: 1 + int(len(torn) * share * 2 / 3)]]
        return batch, (x[batch] > 0.85).astype(float)

    def _next_outcomes(self, x: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        columns = self.model.accept[self.model.in_doubt]
        torn = columns[abs(x[columns] - 0.5) < 0.5 - WHOLE]
        batch = torn[np.argsort(-self.model.base.gains[torn] * abs(x[torn] - 0.5))[: 1 + int(len(torn) * share)]]
        return batch, (x[batch] > 0.6).astype(float)
