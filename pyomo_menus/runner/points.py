"""From a solver's point to an audited menu: made exact, checked against the rows as written, and read."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ..audit import audit, evaluate
from ..errors import AuditError
from ..modeling.base import Model
from ..modeling.compiled import Compiled
from ..modeling.edits import Edits
from ..modeling.objectives import AUDITED_OBJECTIVES
from ..solvers.program import Program
from ..solvers.solver import solve_lp
from ..solvers.tightening import OUTSIZE, tightened, with_sizes
from .job import Finding, Job
from .tidy import tidy, without_copies


def sized_program(compiled: Compiled, model: Model) -> tuple[Program, np.ndarray]:
    """The program with a size for each column, and the columns whose bounds may be far too generous to be one."""
    program, typical = compiled.program, max(float(abs(model.market.values).max()), 1.0)
    built = (model.find_component(name) for name in model.as_built.states)
    ours = compiled.mask(x for each in built if getattr(each, "ctype", None) is pyo.Var for x in each.values())
    extent = np.maximum(abs(program.lower), abs(program.upper))
    loose = (~ours | (extent > OUTSIZE * typical)) & ~(program.integer & (extent <= 1))
    return with_sizes(program, loose, typical), loose


@dataclass
class Points:
    """The points of one compiled model."""

    job: Job
    model: Model
    compiled: Compiled
    edits: Edits

    def __post_init__(self) -> None:
        self.program, self.loose = sized_program(self.compiled, self.model)

    def obeys(self, x: np.ndarray) -> bool:
        return not self.program.broken_rows(x).any()

    def clean(self, x: np.ndarray) -> Finding | None:
        """Solver tolerances can leave a buyer on the wrong side of a tie. The LP with the integers fixed cannot."""
        x = self.compiled.snapped(x)
        exact_already = not self.program.integer.any() and not self.program.broken_rows(x, 1e-12).any()
        if exact_already and self.job.objective in ("profit", "revenue"):
            return self.read(x)
        exact = self.solve_exactly(lp := self.program.fixed_at(x))
        return None if exact is None else self.read(self._most_profitable(lp, exact))

    def solve_exactly(self, lp: Program) -> np.ndarray | None:
        """An optimum that obeys the model's rows. If our scaling loses one, the user's own units get a try."""
        watch = self.job.watch
        for scaled in (tightened(lp, self.loose), lp.in_own_units()):
            answer = solve_lp(scaled, watch.remaining + 0.7 + 0.04 * watch.time_limit)
            if answer.x is None or self.obeys(x := self.compiled.snapped(answer.x)):
                return None if answer.x is None else x
        return None

    def as_it_is(self, x: np.ndarray) -> Finding | None:
        """For a point that could not be cleaned, or had no time to be."""
        try:
            return self.read(x) if self.obeys(x := self.compiled.snapped(x)) else self._let_buyers_choose(x)
        except AuditError:
            return None

    def read(self, x: np.ndarray) -> Finding:
        job = self.job
        self.compiled.load(x)
        evaluation = without_copies(audit(job.market, *job.formulation.read(self.model)))
        claimed = self.compiled.value(float(self.program.gains @ x))
        if job.objective not in AUDITED_OBJECTIVES:
            return Finding(evaluation, claimed, x)
        noise = 1e-6 * float(job.market.weights @ job.market.full_values.max(axis=1))
        if self.compiled.objective is not None and (value := getattr(evaluation, job.objective)) < claimed - noise:
            raise AuditError(
                f"The menu failed the audit: {job.formulation.name} claims {job.objective} {claimed:.8g}, "
                f"but buyers would give {value:.8g}. Check its usage_revenue and usage_prices."
            )
        if not self.edits.names and (scheme := job.formulation.scheme()):
            evaluation = tidy(job.market, evaluation.menu, scheme)
        elif not self.edits.names and job.formulation.allows_any_choice:
            free = evaluate(job.market, evaluation.menu)
            evaluation = evaluation if free.shirking else without_copies(free)
        return Finding(evaluation, getattr(evaluation, job.objective), x)

    def _most_profitable(self, lp: Program, x: np.ndarray) -> np.ndarray:
        """The user's objective may leave prices free, as welfare does: of its optima, take the most profitable."""
        if self.job.objective in ("profit", "revenue") or (profit := self.model.component("profit")) is None:
            return x
        as_good = lp.with_rows(sparse.csr_array(lp.gains[None]), np.array([lp.gains @ x]), np.array([np.inf]))
        dearer = self.solve_exactly(replace(as_good, gains=self.compiled.gains_of(profit)[0]))
        return x if dearer is None or lp.gains @ dearer < lp.gains @ x - 1e-9 * abs(lp.gains) @ abs(x) else dearer

    def _let_buyers_choose(self, x: np.ndarray) -> Finding | None:
        """With no exact prices for the solver's choices, buyers may make their own, if that can break no row."""
        job = self.job
        if self.edits.names or not job.formulation.scheme():
            return None
        self.compiled.load(x)
        evaluation = evaluate(job.market, job.formulation.read(self.model)[0])
        return Finding(evaluation, evaluation.profit) if evaluation.profit > 0 else None
