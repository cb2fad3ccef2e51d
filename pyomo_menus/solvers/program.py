"""A mixed-integer linear program as arrays, and the scaling that makes its units irrelevant."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

MAGNITUDE = 64.0  # scaled rows and columns peak near this, well clear of absolute tolerances
OBJECTIVE_MAGNITUDE = 1024.0
NEGLIGIBLE = 2e-9  # HiGHS and SCIP drop smaller coefficients; dropping them here makes all solvers alike
FEASIBILITY = 1e-6  # solvers' usual tolerance on a row


@dataclass(frozen=True)
class Program:
    """Maximise `gains @ x` subject to `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`.

    There is no objective constant, since solvers count it in their relative gap.
    """

    gains: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    sizes: np.ndarray | None = None  # how large each variable gets, where its bounds overstate that
    # These two are for the solvers that take them, and change no solution.
    priorities: Mapping[int, float] = field(default_factory=dict)  # for branching, by column
    indicators: Mapping[int, int] = field(default_factory=dict)  # by big-M row, the binary column that turns it on

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros_like(self.integer))

    def fixed_at(self, x: np.ndarray) -> "Program":
        """The LP that is left when the integers keep their values in `x`."""
        return self.holding(self.integer, x.round()).relaxed()

    def with_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> "Program":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )

    def with_columns(self, gains: np.ndarray, lower: float, upper: Any, integer: bool = False) -> "Program":
        """With more columns, in no row yet."""
        ones, empty = np.ones(len(gains)), sparse.csr_array((len(self.row_lower), len(gains)))
        return replace(
            self,
            gains=np.append(self.gains, gains),
            matrix=sparse.hstack([self.matrix, empty], format="csr"),
            lower=np.append(self.lower, lower * ones),
            upper=np.append(self.upper, upper * ones),
            integer=np.append(self.integer, np.full(len(gains), integer)),
            sizes=None if self.sizes is None else np.append(self.sizes, np.maximum(-lower, upper) * ones),
        )

    def holding(self, columns: np.ndarray, x: np.ndarray) -> "Program":
        """With the marked columns fixed at their values in `x`."""
        return replace(self, lower=np.where(columns, x, self.lower), upper=np.where(columns, x, self.upper))

    def within(self, column: int, lower: float = -np.inf, upper: float = np.inf) -> "Program":
        """With one column's bounds narrowed."""
        least, most = self.lower.copy(), self.upper.copy()
        least[column], most[column] = max(least[column], lower), min(most[column], upper)
        return replace(self, lower=least, upper=most)

    def in_own_units(self) -> "Program":
        """With the same size for every variable, so that scaling leaves them much as the user wrote them."""
        return replace(self, sizes=np.full(len(self.gains), MAGNITUDE))

    def without_rows(self, dropped: np.ndarray) -> "Program":
        """A relaxation, in which these rows are empty and hold whatever happens."""
        if not dropped.any():
            return self
        matrix = (sparse.diags_array(1.0 - dropped) @ self.matrix).tocsr()
        matrix.eliminate_zeros()
        lower, upper = np.where(dropped, -np.inf, self.row_lower), np.where(dropped, np.inf, self.row_upper)
        return replace(self, matrix=matrix, row_lower=lower, row_upper=upper)

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "Program":
        """Only the marked rows and columns. The other columns count at their lower bounds."""
        matrix = self.matrix[np.flatnonzero(rows)]
        held = matrix @ np.where(columns, 0, self.lower)
        return Program(
            self.gains[columns],
            matrix[:, np.flatnonzero(columns)],
            self.row_lower[rows] - held,
            self.row_upper[rows] - held,
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            None if self.sizes is None else self.sizes[columns],
        )

    def without_fixed(self) -> tuple["Program", np.ndarray]:
        """Only the columns that can move and the rows that they are in, with a mask of those columns."""
        free = self.lower < self.upper
        return self.part(abs(self.matrix) @ free > 0, free), free

    def expanded(self, x: np.ndarray, free: np.ndarray) -> np.ndarray:
        """A point of `without_fixed`, as a point of this program."""
        point = self.lower.copy()
        point[free] = x
        return point

    def side_sizes(self) -> np.ndarray:
        return np.maximum(*(np.where(np.isfinite(side), abs(side), 0) for side in (self.row_lower, self.row_upper)))

    def column_sizes(self) -> np.ndarray:
        """How large each variable gets: its bound, or less if its rows show that bound to be idle."""
        sizes = np.maximum(abs(self.lower), abs(self.upper))
        sizes = sizes if self.sizes is None else np.minimum(sizes, self.sizes)
        matrix, sides = self.matrix, self.side_sizes()
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        for _ in range(3):
            terms = abs(matrix.data) * np.where(np.isfinite(sizes), sizes, 0)[matrix.indices]
            largest = row_max(matrix, terms)[rows]
            rest = np.maximum(row_max(matrix, np.where(terms < largest, terms, 0))[rows], sides[rows])
            alone = (terms == largest) & (np.bincount(rows, terms == largest, matrix.shape[0])[rows] == 1)
            implied = np.zeros(len(sizes))
            np.maximum.at(implied, matrix.indices, np.where(alone, rest, np.maximum(largest, rest)) / abs(matrix.data))
            loose = (implied > 0) & (sizes > 1e3 * implied) & ~(self.integer & np.isfinite(sizes))
            if not loose.any():
                break
            sizes = np.where(loose, implied, sizes)
        return np.where(np.isfinite(sizes), sizes, 1.0)

    def broken_rows(self, x: np.ndarray, tolerance: float = 1e-8) -> np.ndarray:
        """The rows that a point with whole integers breaks, as written.

        Each is judged by the size of its continuous terms, or else by its smallest step, so a large M hides nothing.
        """
        matrix, whole = self.matrix, self.integer[self.matrix.indices]
        continuous = row_max(matrix, np.where(whole, 0, abs(matrix.data) * self.column_sizes()[matrix.indices]))
        steps = row_max(matrix, np.where(whole, 1 / abs(matrix.data), 0))
        scale = np.where(continuous > 0, continuous, 1 / np.where(steps > 0, steps, np.inf))
        rows, room = matrix @ x, tolerance * scale + 1e-14 * (abs(matrix) @ abs(x))
        return (rows < self.row_lower - room) | (rows > self.row_upper + room)

    def violation(self, x: np.ndarray) -> float:
        rows = self.matrix @ x
        misses = [self.row_lower - rows, rows - self.row_upper, self.lower - x, x - self.upper]
        return float(np.concatenate([*misses, abs(x - x.round())[self.integer]]).max(initial=0))

    def dual_bound(self, duals: np.ndarray | None = None) -> float:
        """The bound that any row multipliers prove, optimal or not. With none, the variables' bounds give it."""
        duals = np.zeros(len(self.row_lower)) if duals is None else duals
        sides = np.where(duals > 0, self.row_upper, self.row_lower)
        duals = np.where(np.isfinite(sides), duals, 0.0)
        reduced = self.gains - self.matrix.T @ duals
        ends = np.where(reduced > 0, self.upper, self.lower)
        return float(duals[duals != 0] @ sides[duals != 0] + reduced[reduced != 0] @ ends[reduced != 0])


class Scaling:
    """An equivalent program with numbers near 1. Factors are powers of two, so nothing is rounded."""

    def __init__(self, program: Program, keeps_small_terms: bool = False) -> None:
        sizes = program.column_sizes()
        self.columns = np.where(program.integer, 1.0, _power_of_two(sizes / MAGNITUDE))
        terms = row_max(program.matrix, abs(program.matrix.data) * sizes[program.matrix.indices])
        self.rows = 1 / _power_of_two(np.where(terms > 0, terms, program.side_sizes()) / MAGNITUDE)
        # Scale by what can be won: one ruinous cost must not drown out every price.
        winnable = np.where(program.gains > 0, program.upper > 0, program.lower < 0)
        swings = abs(program.gains) * sizes
        peak = swings[winnable].max(initial=0) or swings.max(initial=0)
        self.objective = float(1 / _power_of_two(np.array(peak / OBJECTIVE_MAGNITUDE)))

        factors = np.where(sizes > 0, self.columns, 0)  # a variable held at 0 has no size, and needs no coefficients
        matrix = (sparse.diags_array(self.rows) @ program.matrix @ sparse.diags_array(factors)).tocsr()
        lower, upper = program.lower / self.columns, program.upper / self.columns
        negligible = abs(matrix.data) < (0 if keeps_small_terms else NEGLIGIBLE)
        # Where dropped terms could add up to anything, their row is loosened by as much. A bound then stays valid.
        lost = sparse.csr_array((abs(matrix.data) * negligible, matrix.indices, matrix.indptr), matrix.shape, copy=True)
        lost.eliminate_zeros()
        leeway = lost @ np.maximum(abs(lower), abs(upper))
        leeway[leeway < FEASIBILITY] = 0
        matrix.data[negligible] = 0
        matrix.eliminate_zeros()
        self.program = Program(
            program.gains * factors * self.objective,
            matrix,
            program.row_lower * self.rows - leeway,
            program.row_upper * self.rows + leeway,
            lower,
            upper,
            program.integer,
            priorities=program.priorities,
            indicators=program.indicators,
        )


class Unscaled:
    """In place of a `Scaling`."""

    def __init__(self, program: Program) -> None:
        self.program, self.objective = program, 1.0
        self.columns, self.rows = np.ones(len(program.gains)), np.ones(len(program.row_lower))


def row_max(matrix: sparse.csr_array, entries: np.ndarray) -> np.ndarray:
    peaks = np.zeros(matrix.shape[0])
    if (filled := np.diff(matrix.indptr) > 0).any():
        peaks[filled] = np.maximum.reduceat(entries, matrix.indptr[:-1][filled])
    return peaks


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    return np.exp2(np.round(np.log2(np.where(sizes > 1e-200, sizes, 1.0))))
