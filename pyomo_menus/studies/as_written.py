"""A formulation's model, given to a solver once: with no search, no start, no outside bound and no tightened M."""

import math
import time
from dataclasses import dataclass
from typing import TextIO

import pyomo.environ as pyo

from ..audit.evaluation import scheme_objections
from ..domain.market import Market
from ..errors import AuditError, NotApplicableError
from ..methods.answers.cautions import caution_about_suffixes
from ..methods.exact.steps import build_model
from ..methods.findings import Candidate
from ..methods.incumbent import Incumbent
from ..methods.problem import Problem
from ..modeling.edits import Edits
from ..modeling.formulation import Formulation
from ..modeling.objectives import Objective, objective_of, stated_objective
from ..modeling.options import with_option_rules
from ..runner.solve import check_solver
from ..solvers.program import Program
from ..solvers.request import Answer, Hooks, Request, Settings
from ..solvers.solver import BUILT_IN, Solver, solve_lp
from ..support.watch import Watch


@dataclass(frozen=True)
class Claim:
    """What the solver says of the model, in the units of its objective. Nothing here is audited."""

    answer: Answer
    value: float | None
    bound: float | None
    seconds: float  # without starting the solver's process


class AsWritten:
    """Builds the model. `watch` is for Ctrl-C alone: only the solver's runs have limits."""

    def __init__(self, market: Market, formulation: Formulation, settings: Settings, watch: Watch) -> None:
        if not formulation.has_model:
            raise NotApplicableError(f"{formulation.name} is an algorithm, with no model for a solver. Use compare.")
        formulation.check_rules(market := with_option_rules(market, formulation))
        formulation.check(market.present())
        objective, hooks = stated_objective(formulation, market), Hooks(lambda: watch.interrupted)
        self.problem = Problem(market, formulation, BUILT_IN, settings, watch, hooks, False, objective=objective)
        self.incumbent = Incumbent(self.problem)
        build_model(self.incumbent, hooks.stop)
        if self.incumbent.points is None:
            raise KeyboardInterrupt
        self.points, self.compiled = self.incumbent.points, self.incumbent.points.compiled

    def shared_objective(self) -> tuple[Objective, int]:
        """The objective, and the factor that puts the model's figures in its terms: -1 if it minimises minus profit."""
        if self.compiled.sign < 0:
            (opposite := pyo.Objective(expr=-self.compiled.objective.expr, sense=pyo.maximize)).construct()
            if (known := objective_of(self.points.model, opposite, Edits())).score:
                return known, -1
        return self.problem.objective, 1

    def use(self, solver: Solver) -> None:
        """It raises if the solver cannot take the model's indicators, and warns of priorities that it would drop."""
        self.problem.solver = solver
        check_solver(self.problem)
        caution_about_suffixes(self.problem, self.points.model, self.points.program)

    def solve(self, seconds: float = math.inf, log: TextIO | None = None) -> Claim:
        problem, program = self.problem, self.points.program
        if self.compiled.breaks_own_bounds():
            return Claim(Answer("infeasible"), None, None, 0.0)
        began, request = time.perf_counter(), Request(program, problem.settings, time.time() + seconds)
        answer = problem.solver.solve(request, Hooks(problem.hooks.stop, log=log))
        spent = time.perf_counter() - began - answer.startup_seconds
        value = None if answer.x is None else self.compiled.value(float(program.gains @ answer.x))
        bound = self.compiled.value(answer.bound) if math.isfinite(answer.bound) else None
        return Claim(answer, value, bound, max(spent, 0.0))

    def audited(self, claim: Claim) -> Candidate | None:
        """The menu of the solver's point, at exact prices. It raises AuditError if the model is wrong about it.

        None means that there is no point, that it holds only within tolerances, or that it leans on a tie.
        """
        found = None if claim.answer.x is None else self.points.clean(claim.answer.x)
        if found and (objections := scheme_objections(found.evaluation, self.problem.scheme)):
            raise AuditError(f"The menu failed the audit: {'; '.join(objections[:3])}.")
        return found

    def lp_bound(self, seconds: float = math.inf) -> float | None:
        gain = relaxed_gain(self.problem.formulation, self.points.program, seconds, self.problem.hooks)
        return None if gain is None else self.compiled.value(gain)


def relaxed_gain(formulation: Formulation, program: Program, seconds: float, hooks: Hooks) -> float | None:
    """The LP's optimum. Indicator constraints have none, since each solver relaxes them in its own way."""
    if formulation.needs_indicators:
        return None
    answer = solve_lp(program.relaxed(), seconds, hooks)
    return answer.bound if answer.status == "optimal" else None
