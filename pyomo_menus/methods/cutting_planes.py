"""An LP relaxation whose rows are added only once they are violated."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..solvers.highs import IncrementalLp
from ..solvers.program import Program
from ..support.watch import Stop

Rows = tuple[sparse.csr_array, np.ndarray, np.ndarray]  # a matrix, and its lower and upper sides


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
