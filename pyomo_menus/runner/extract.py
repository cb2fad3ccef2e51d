"""`extract`: the result in a model that the user solved."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from scipy import sparse

from .. import checks
from ..errors import InputError, warn
from ..modeling.base import Model
from ..modeling.compiled import Compiled
from ..modeling.edits import Edits, active_objectives, outside_rows
from ..modeling.objectives import objective_name
from ..solvers.program import Program
from ..solvers.request import Answer, Hooks, Settings
from ..solvers.solver import BUILT_IN, solve_lp
from ..solvers.tightening import tightened
from ..watch import Watch
from .bars import without_idle_bars
from .cautions import caution_about_choices, caution_about_edits
from .job import Job
from .points import Points
from .result import Result
from .solve import check_built

SLOPPY = 1e-4  # of a row's size: no solver's tolerances are looser, so a point that misses by more is no solution
RELUCTANCE = 1e3  # to move a variable in a row that the cleaning cannot see


def extract(model: Model) -> Result:
    """The audited result in a model from `build` that you solved yourself, with any solver.

    The model may have quadratic terms or SOS, and may be a block of a larger model. A solver's values hold only within
    its tolerances, which is enough to move a buyer, so they are first moved to the nearest point at which every linear
    row holds exactly. The model keeps those values. Your solver's proof is not known here, so the status is
    `approximate` and the bound is at best first-best welfare.
    """
    check_built(model, None, {})
    job = Job(model.market, model.formulation, replace(BUILT_IN, name="your solver"), Settings(), Watch(), Hooks())
    result = job.watch.supervise(lambda: _extract(job, model))
    for message in result.warnings:
        warn(message)
    return result


def _extract(job: Job, model: Model) -> Result:
    whole, edits = model.model(), Edits.of(model)
    edits = replace(edits, names=(*edits.names, *outside_rows(model)))
    job.edits = edits.names
    caution_about_edits(job, model, edits)
    if all(x.value is None or x.fixed for x in model.component_data_objects(pyo.Var)):
        raise InputError("The model holds no solution. Solve it first, and let the solver load its values.")
    points = Points(job, model, compiled := Compiled(whole, linear_rows_only=True), edits)

    job.objective = "profit"  # for now: the cleaning needs no objective
    sets = [x for sos in whole.component_data_objects(pyo.SOSConstraint, active=True) for x in sos.get_variables()]
    unseen = compiled.mask([*sets, *(x for row in compiled.left_out for x in identify_variables(row.body))])
    x = _nearest(points, unseen, at_zero=compiled.mask(x for x in sets if abs(x.value or 0) < 1e-9))
    scored = compiled.mask(x for goal in active_objectives(whole) for x in identify_variables(goal.expr))
    outside = ~compiled.mask(model.component_data_objects(pyo.Var))
    finding = without_idle_bars(points, points.read(x), held=unseen | scored | outside)
    compiled.load(x if finding.x is None else finding.x)
    _check_nonlinear_rows(compiled)

    if len(goals := active_objectives(model)) == 1:
        job.objective, job.sign = objective_name(model, goals[0], edits), 1 if goals[0].sense == pyo.maximize else -1
        value = getattr(finding.evaluation, job.objective, None)
        finding = replace(finding, value=float(pyo.value(goals[0])) if value is None else value)
    caution_about_choices(job, finding.evaluation)
    bound = job.welfare_bound()
    return job.result(finding, bound, "optimal" if job.proves(finding, bound) else "approximate")


def _nearest(points: Points, unseen: np.ndarray, at_zero: np.ndarray) -> np.ndarray:
    """The closest point with the same integers that keeps every linear row."""
    compiled, program = points.compiled, points.program
    held = compiled.point()
    for column in np.flatnonzero(program.integer & (abs(held - held.round()) > SLOPPY)):
        raise InputError(
            f"The model holds no solution: {compiled.variables[column].name} is {held[column]:g}, and must be whole. "
            "Did the solver stop before it found one?"
        )
    x = np.where(at_zero, 0, compiled.snapped(held))
    lp = tightened(program.fixed_at(x), np.zeros(len(x), bool))
    lp = replace(lp, lower=np.where(at_zero, 0, lp.lower), upper=np.where(at_zero, 0, lp.upper))
    sizes = lp.column_sizes()
    costs = np.where(unseen, RELUCTANCE, 1) / np.where(sizes > 0, sizes, 1)
    moves = Program(  # up and down from x
        -np.tile(costs, 2),
        sparse.hstack([lp.matrix, -lp.matrix], format="csr"),
        lp.row_lower - lp.matrix @ x,
        lp.row_upper - lp.matrix @ x,
        np.zeros(2 * len(x)),
        np.concatenate([lp.upper - x, x - lp.lower]),
        np.zeros(2 * len(x), bool),
        np.tile(sizes, 2),
    )
    broken = program.broken_rows(x, SLOPPY)
    answer = Answer("infeasible") if broken.any() else solve_lp(moves)
    if answer.x is None or not points.obeys(exact := compiled.snapped(x + answer.x[: len(x)] - answer.x[len(x) :])):
        rows = [
            compiled.constraints[row].name for row in np.flatnonzero(broken if broken.any() else program.broken_rows(x))
        ]
        raise InputError(
            f"The model's values break {checks.listed(rows, 3)}. If you changed the model after solving it, solve it "
            "again. If not, a large M or bound has defeated the solver's tolerances: lower it, or use pm.solve."
        )
    return exact


def _check_nonlinear_rows(compiled: Compiled) -> None:
    for row in compiled.left_out:
        level = pyo.value(row.body, exception=False)
        least, most = -math.inf if row.lb is None else row.lb, math.inf if row.ub is None else row.ub
        size = max([1.0, *(abs(x.value or 0) for x in identify_variables(row.body)), abs(level or 0)])
        if level is None or not least - SLOPPY * size <= level <= most + SLOPPY * size:
            raise InputError(f"The model's values break {row.name!r}. Solve the model again, as it now is.")
