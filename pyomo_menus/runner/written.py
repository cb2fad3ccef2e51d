"""Solves a Pyomo model as it is written."""

import math
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..audit import Evaluation, evaluate
from ..errors import SolverError
from ..menu import Menu
from ..modeling.base import Model
from ..modeling.compiled import Compiled
from ..modeling.edits import Edits, active_objectives
from ..modeling.objectives import objective_name
from ..solvers.solver import solve_lp
from ..solvers.tightening import tightened
from .bars import without_idle_bars
from .cautions import caution_about_choices, caution_about_edits, caution_about_parent
from .conflicts import find_conflicts
from .duals import duals_of, labels
from .job import Finding, Job
from .points import Points
from .proof import Proof
from .result import Result


def solve_as_written(job: Job, start: Finding | None = None, bound: float = math.inf) -> Result:
    """Build the job's model, and solve it. `start` and `bound` come from the search."""
    watch, began = job.watch, job.watch.seconds

    def prepare() -> tuple[Model, Compiled]:
        model = job.formulation.build(job.market)
        return model, Compiled(model)

    prepared = watch.unless_expired(prepare)
    job.build_seconds = watch.seconds - began
    if prepared is None:
        return job.result(start or _empty(job), min(bound, job.welfare_bound()))
    points = _points(job, *prepared, Edits())
    return _solve(points, start, bound, _point_of(points, start.evaluation) if start else None)


def solve_model(job: Job, model: Model) -> Result:
    """Solve the user's model as edited, starting from any solution that it holds. It then holds the best one."""
    watch, edits = job.watch, Edits.of(model)
    job.edits = edits.names
    caution_about_parent(job, model)
    caution_about_edits(job, model, edits)
    solved_before = any(x.value is not None and not x.fixed for x in model.component_data_objects(pyo.Var))
    # No limit is so short that it should cost the user a solution in hand.
    compiled = Compiled(model) if solved_before else watch.unless_expired(lambda: Compiled(model))
    job.build_seconds = watch.seconds
    if compiled is None:
        job.objective = next((objective.name for objective in active_objectives(model)), "")
        return job.result(None, math.inf)
    points = _points(job, model, compiled, edits)
    start = None
    if solved_before and not compiled.breaks_own_bounds():
        held = compiled.point()
        start = points.clean(held) or points.as_it_is(held)
    return _solve(points, start, math.inf, start.x if start else None)


def _points(job: Job, model: Model, compiled: Compiled, edits: Edits) -> Points:
    job.program, job.sign = compiled.program, compiled.sign
    job.objective = objective_name(model, compiled.objective, edits)
    return Points(job, model, compiled, edits)


def _solve(points: Points, start: Finding | None, known_bound: float, hint: np.ndarray | None) -> Result:
    job, compiled = points.job, points.compiled
    own_bound = min(known_bound, job.welfare_bound())  # only a maximised objective has a known bound
    if caveat := job.formulation.caveat(job.market):
        job.watch.warn(caveat)
    else:
        by_bounds = compiled.value(tightened(points.program, points.loose).dual_bound())
        own_bound = job.sign * min(job.sign * own_bound, job.sign * by_bounds)
    job.watch.show(start.value if start else None, job.sign * own_bound, job.sign)

    proof = Proof(points, start, own_bound, hint)
    if (bound := proof.run()) is None:
        conflicts = find_conflicts(points.model, job.watch) if points.edits.names else ()
        return job.result(None, math.inf, "infeasible", conflicts=conflicts)
    best = proof.best or _sell_nothing(points)
    if best is None and not job.stopped:
        raise SolverError(
            proof.failure
            or f"{job.solver.name}'s answer holds only within its tolerances, and no exact prices support it. "
            "Try another solver, or bring the model's numbers closer in size."
        )
    if best is not None:
        if points.edits.names or not job.formulation.scheme():  # a scheme's menus are tidied as they are read
            best = without_idle_bars(points, best)
        if best.x is not None:
            compiled.load(best.x)
        caution_about_choices(job, best.evaluation)
    return job.result(best, bound, program_constant=compiled.constant, find_duals=_duals(points, proof))


def _point_of(points: Points, evaluation: Evaluation) -> np.ndarray | None:
    """A menu as a point of the model, for the solver to start from."""
    job = points.job
    if job.watch.expired:
        return None
    job.formulation.suggest(points.model, evaluation.menu, evaluation.choices)
    return solve_lp(points.program.fixed_at(points.compiled.point()), job.watch.remaining / 4).x


def _sell_nothing(points: Points) -> Finding | None:
    if not points.edits.names:
        return _empty(points.job)
    nothing = np.zeros(len(points.program.gains))
    return points.read(nothing) if points.program.violation(nothing) == 0 else None


def _duals(points: Points, proof: Proof) -> Any:
    if points.program.integer.any() or points.job.stopped:
        return None
    return partial(duals_of, points.program, labels(points.compiled), points.compiled.sign, proof.duals)


def _empty(job: Job) -> Finding:
    return Finding(evaluate(job.market, Menu((), job.formulation.usage, job.formulation.commitment)), 0.0)
