"""Settles the ties that a model resolves in a way that free buyers would not.

With the integers fixed, an LP finds the largest advantage that all the disputed choices can have at once:

- If it is positive, prices next to the model's give a feasible menu, and the model's value is their supremum.
- If not, no prices support these choices. The LP's duals show which integers are to blame, and a combinatorial Benders
  cut forbids that combination (Codato and Fischetti, 2006). So no MILP gets a small number.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...audit.replay import TOLERANCE
from ...errors import NotApplicableError, SolverError
from ...modeling.compiled import Compiled
from ...solvers.program import Program
from ...solvers.solver import solve_lp
from ...solvers.tightening import tightened
from .indifference import ADVANTAGE, Tie

USABLE = 0.9  # of the largest advantage, where that is less; all of it would leave the LP no room


@dataclass(frozen=True)
class Cut:
    """Some integer must move from its value in `x`, in a marked direction, or else two types share a contract."""

    x: np.ndarray
    may_rise: np.ndarray
    may_fall: np.ndarray
    sharing: Sequence[sparse.csr_array] = ()  # for each pair that could, the rows that are then 0

    def branches(self, program: Program) -> list[Program]:
        """What is left of the program. Integers at a bound go into one row, and each other gets a branch."""
        x, unmoved = self.x, program.holding(self.may_rise & self.may_fall, self.x)
        branches = [unmoved.with_rows(rows, *np.zeros((2, rows.shape[0]))) for rows in self.sharing]
        rising, falling = self.may_rise & (x < program.upper), self.may_fall & (x > program.lower)
        signs = 1.0 * (rising & (x == program.lower)) - (falling & (x == program.upper))
        for column in np.flatnonzero(rising & (signs == 0)).tolist():
            branches.append(program.within(column, lower=x[column] + 1))
            program = program.within(column, upper=x[column])
        for column in np.flatnonzero(falling & (signs == 0)).tolist():
            branches.append(program.within(column, upper=x[column] - 1))
            program = program.within(column, lower=x[column])
        if signs.any():
            row = sparse.csr_array(signs[None])
            branches.append(program.with_rows(row, row @ x + 1, np.array([np.inf])))
        return branches


class Disputes:
    """The ties found so far for one choice of the integers."""

    def __init__(self, compiled: Compiled, program: Program, x: np.ndarray, seconds_left: Callable[[], float]) -> None:
        self.compiled, self.program, self.x, self.seconds_left = compiled, program, x, seconds_left
        self.ties: list[Tie] = []
        self._advantages: set[str] = set()

    def add(self, ties: list[Tie]) -> bool:
        """Whether any is new."""
        new = {key: tie for tie in ties if (key := str(tie.advantage)) not in self._advantages}
        self._advantages |= new.keys()
        self.ties += new.values()
        return bool(new)

    @property
    def missing(self) -> NotApplicableError | None:
        return next((tie.missing for tie in self.ties if tie.missing), None)

    def settled(self) -> Program | None:
        """The LP in which every disputed choice has an advantage, or None if they cannot all have one."""
        lp = self.program.fixed_at(self.x)
        if (most := self._largest(lp, self.ties)[0]) <= TOLERANCE:
            return None
        advantages, constants = self.compiled.rows_of(tie.advantage for tie in self.ties)
        return lp.with_rows(advantages, min(USABLE * most, ADVANTAGE) - constants, np.full(len(constants), np.inf))

    def cuts(self) -> Iterator[tuple[list[Tie], Cut]]:
        """Each set of ties that cannot be settled together, with its cut.

        A cut is stronger if it holds at every value of the general integers, such as prices in steps.
        """
        program, ties = self.program, [tie for tie in self.ties if not tie.missing]
        count = len(ties)
        binaries_only = replace(program, integer=program.integer & (program.upper - program.lower <= 1))
        for lp in (binaries_only.fixed_at(self.x), program.fixed_at(self.x)):
            while ties and (largest := self._largest(lp, ties))[0] <= TOLERANCE:
                _, shares, slopes = largest
                if not (blamed := [tie for tie, share in zip(ties, shares, strict=True) if share > 1e-9]):
                    return
                defining, held = self._defining(blamed), program.integer & (lp.lower == lp.upper)
                moves = defining | held & (slopes > 1e-13), defining | held & (slopes < -1e-13)
                sharing = [self.compiled.rows_of(each)[0] for tie in blamed for each in tie.unless_zero.values()]
                if not all((abs(rows @ self.x) > 1e-9 * (abs(rows) @ abs(self.x))).any() for rows in sharing):
                    return  # they share one already, but for rounding errors, so that branch would repeat this point
                yield blamed, Cut(self.x, *moves, sharing)
                ties = [tie for tie, share in zip(ties, shares, strict=True) if share <= 1e-9]
            if len(ties) < count:
                return

    def _largest(self, lp: Program, ties: list[Tie]) -> tuple[float, np.ndarray, np.ndarray]:
        """The largest advantage that all can have, each tie's part in limiting it, and its slope by fixed column."""
        advantages, constants = self.compiled.rows_of(tie.advantage for tie in ties)
        rows = sparse.hstack([advantages, -np.ones((len(ties), 1))], format="csr")
        largest = replace(lp, gains=0 * lp.gains).with_columns(np.ones(1), lower=-1, upper=1)
        largest = largest.with_rows(rows, -constants, np.full(len(ties), np.inf))
        with suppress(SolverError):
            answer = solve_lp(tightened(largest, np.zeros(len(largest.gains), bool)), self.seconds_left())
            if answer.duals is not None:
                return answer.bound, -answer.duals[-len(ties) :], -(largest.matrix.T @ answer.duals)[:-1]
        return 0.0, np.zeros(len(ties)), np.zeros(len(lp.gains))

    def _defining(self, ties: list[Tie]) -> np.ndarray:
        integer = self.program.integer
        if any(tie.defined_by is None for tie in ties):
            return integer
        columns = self.compiled.columns_in(each for tie in ties for each in tie.defined_by or ())
        return integer if (columns & ~integer).any() else columns
