"""A mixed-integer linear program as arrays, and the scaling that makes its units irrelevant."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

MAGNITUDE = 64.0  # scaled rows and columns peak near this, well clear of absolute tolerances
OBJECTIVE_MAGNITUDE = 1024.0
NEGLIGIBLE = 2e-9  # HiGHS and SCIP drop smaller coefficients; dropping them here makes all solvers alike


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

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros_like(self.integer))

    def fixed_at(self, x: np.ndarray) -> "Program":
        """The LP that is left when the integers keep their values in `x`."""
        lower, upper = (np.where(self.integer, x.round(), side) for side in (self.lower, self.upper))
        return replace(self.relaxed(), lower=lower, upper=upper)

    def with_rows(self, matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> "Program":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )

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

    def __init__(self, program: Program) -> None:
        sizes = _column_sizes(program)
        self.columns = np.where(program.integer, 1.0, _power_of_two(sizes / MAGNITUDE))
        terms = _row_max(program.matrix, abs(program.matrix.data) * sizes[program.matrix.indices])
        self.rows = 1 / _power_of_two(np.where(terms > 0, terms, _side_sizes(program)) / MAGNITUDE)
        # Scale by what can be won: one ruinous cost must not drown out every price.
        winnable = np.where(program.gains > 0, program.upper > 0, program.lower < 0)
        swings = abs(program.gains) * sizes
        peak = swings[winnable].max(initial=0) or swings.max(initial=0)
        self.objective = float(1 / _power_of_two(np.array(peak / OBJECTIVE_MAGNITUDE)))

        factors = np.where(sizes > 0, self.columns, 0)  # a variable held at 0 has no size, and needs no coefficients
        matrix = (sparse.diags_array(self.rows) @ program.matrix @ sparse.diags_array(factors)).tocsr()
        matrix.data[abs(matrix.data) < NEGLIGIBLE] = 0
        matrix.eliminate_zeros()
        self.program = Program(
            program.gains * factors * self.objective,
            matrix,
            program.row_lower * self.rows,
            program.row_upper * self.rows,
            program.lower / self.columns,
            program.upper / self.columns,
            program.integer,
        )


def _column_sizes(program: Program) -> np.ndarray:
    """How large each variable gets: its bound, or less if its rows show that bound to be idle."""
    sizes = np.maximum(abs(program.lower), abs(program.upper))
    matrix, sides = program.matrix, _side_sizes(program)
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    for _ in range(3):
        terms = abs(matrix.data) * np.where(np.isfinite(sizes), sizes, 0)[matrix.indices]
        largest = _row_max(matrix, terms)[rows]
        rest = np.maximum(_row_max(matrix, np.where(terms < largest, terms, 0))[rows], sides[rows])
        alone = (terms == largest) & (np.bincount(rows, terms == largest, matrix.shape[0])[rows] == 1)
        implied = np.zeros(len(sizes))
        np.maximum.at(implied, matrix.indices, np.where(alone, rest, np.maximum(largest, rest)) / abs(matrix.data))
        loose = (implied > 0) & (sizes > 1e3 * implied) & ~(program.integer & np.isfinite(sizes))
        if not loose.any():
            break
        sizes = np.where(loose, implied, sizes)
    return np.where(np.isfinite(sizes), sizes, 1.0)


def _side_sizes(program: Program) -> np.ndarray:
    return np.maximum(*(np.where(np.isfinite(side), abs(side), 0) for side in (program.row_lower, program.row_upper)))


def _row_max(matrix: sparse.csr_array, entries: np.ndarray) -> np.ndarray:
    peaks = np.zeros(matrix.shape[0])
    if (filled := np.diff(matrix.indptr) > 0).any():
        peaks[filled] = np.maximum.reduceat(entries, matrix.indptr[:-1][filled])
    return peaks


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    return np.exp2(np.round(np.log2(np.where(sizes > 1e-200, sizes, 1.0))))
