"""An LP relaxation whose rows are added only once they are violated, and a dive from it to whole numbers."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..solvers.highs import IncrementalLp
from ..solvers.program import Program
from ..support.watch import Stop, Watch

Rows = tuple[sparse.csr_array, np.ndarray, np.ndarray]  # a matrix, and its lower and upper sides
Entries = tuple[np.ndarray, ArrayLike]  # columns and coefficients, with one leading entry per row
ABSENT = -1  # the column of a variable that a model leaves out; it reads as 0
WHOLE = 1e-6  # a value this close to a whole number is one


def rows_from(width: int, blocks: Sequence[Entries], lower: ArrayLike = -np.inf, upper: ArrayLike = 0.0) -> Rows:
    """Each row is the sum of its entries in all the blocks."""
    count, parts = len(blocks[0][0]), []
    for columns, given in blocks:
        coefficients = np.broadcast_to(given, columns.shape)
        where = np.nonzero((columns != ABSENT) & (coefficients != 0))
        parts.append((coefficients[where], where[0], columns[where]))
    entries, rows, places = (np.concatenate(part) for part in zip(*parts, strict=True))
    matrix = sparse.csr_array((entries.astype(float), (rows, places)), shape=(count, width))
    matrix.eliminate_zeros()
    return matrix, np.full(count, lower, float), np.full(count, upper, float)


def stacked(*blocks: Rows) -> Rows:
    matrices, lower, upper = zip(*blocks, strict=True)
    return sparse.vstack(matrices, format="csr"), np.concatenate(lower), np.concatenate(upper)


class CuttingPlanes:
    def __init__(self, program: Program, violated: Callable[[np.ndarray], Rows | None], stop: Stop) -> None:
        self.program, self.violated, self.stop = program, violated, stop
        self.lp = IncrementalLp(program, stop)
        self.x: np.ndarray | None = None  # the last optimum

    def solve(self) -> bool:
        """Whether it reached an optimum that violates no row."""
        previous = np.zeros(0)
        while (x := self.lp.solve()) is not None:
            stuck, self.x, previous = np.array_equal(x, previous), x, x  # on violations too small for the LP to see
            if stuck or (rows := self.violated(x)) is None:
                return True
            self.add(rows)
        return False

    def add(self, rows: Rows) -> None:
        self.lp.add_rows(*rows)
        self.program = self.program.with_rows(*rows)

    def bound(self) -> tuple[float, np.ndarray]:
        """Solve. Returns a bound that is valid however far the LP got, and a mask of the rows that it rests on."""
        self.solve()
        if self.lp.duals is None:
            return math.inf, np.ones(len(self.program.row_lower), bool)
        duals = np.pad(self.lp.duals, (0, len(self.program.row_lower) - len(self.lp.duals)))
        return self.program.dual_bound(duals), abs(duals) > 1e-9

    def dive(
        self, undecided: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], watch: Watch, share_of_time: float
    ) -> Iterator[np.ndarray]:
        """Fix integers a batch at a time. It yields some of the optima on the way, and the last.

        `undecided` gives the fractional columns of a point, the surest first, and a value for each.
        """
        share, deadline = 1 / 8, watch.seconds + share_of_time * watch.remaining
        while self.x is not None and not self.stop():
            began, (columns, targets) = watch.seconds, undecided(self.x)
            count, before = 1 + int(len(columns) * share), self.program.gains @ self.x
            if not (len(columns) and self._fix(columns[:count], targets[:count])):
                break
            now = watch.seconds
            harmless = before - self.program.gains @ self.x < 1e-4 * abs(before)
            hurry = min(3 * (now - began) / max(deadline - now, 1e-3), 1.0)  # the share that finishes in time
            share = max(min(2 * share, 1 / 3) if harmless else max(share / 2, 1 / 16), hurry)
            if now - began > 0.1:
                yield self.x
        if self.x is not None:
            yield self.x

    def _fix(self, columns: np.ndarray, targets: np.ndarray) -> bool:
        """Fix as many of these as leave the LP feasible. A single one that does not is rounded the other way."""
        assert self.x is not None
        first, target = int(columns[0]), float(targets[0])
        other_way = np.array([target + np.sign(self.x[first] - target)])
        while True:
            self.lp.bound(columns, targets, targets)
            if (is_solved := self.solve()) or self.stop():
                return is_solved
            if len(columns) == 1:
                self.lp.bound(columns, other_way, other_way)
                return self.solve()
            self.lp.bound(columns, self.program.lower[columns], self.program.upper[columns])
            columns, targets = columns[: len(columns) // 3 or 1], targets[: len(columns) // 3 or 1]


def surest_actions(assign: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a dive: the column of each undecided type's likeliest action, and whether to take it. The surest come first.

    `assign` has the columns, by type and action.
    """
    assigned = np.append(x, 0)[assign]
    likeliest, unserved = assigned.max(axis=1), 1 - assigned.sum(axis=1)
    sureness = np.maximum(likeliest, unserved)
    torn = np.flatnonzero((sureness < 1 - WHOLE) & (likeliest > WHOLE))
    torn = torn[np.argsort(-sureness[torn])]
    return assign[torn, assigned[torn].argmax(axis=1)], (likeliest >= unserved)[torn].astype(float)


def worst_pairs(excess: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of the [envier, owner] pairs with an excess, each type's worst envy and each contract's two worst enviers."""
    excess = np.where(np.eye(len(excess), dtype=bool), 0, excess)
    worst = (excess >= np.sort(excess, axis=0)[-2:].min(axis=0)) | (excess >= excess.max(axis=1, keepdims=True))
    return np.nonzero(worst & (excess > 0))
