"""Hands a program to any solver that Pyomo can drive, and reads its many kinds of result one way."""

import math
import re
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ..errors import SolverError
from .program import Program
from .quirks import Quirks, solver_options
from .request import Answer, Request

_STATUSES: dict[str, Any] = {
    **dict.fromkeys(["optimal", "globallyOptimal", "convergenceCriteriaSatisfied"], "optimal"),
    **dict.fromkeys(["infeasible", "provenInfeasible"], "infeasible"),
    **dict.fromkeys(["unbounded", "infeasibleOrUnbounded"], "unbounded"),
}


def flat_model(program: Program, *, maximise: bool = False) -> Any:
    """The program as a Pyomo model with plain names.

    It minimises the negated objective by default: CBC mishandles starts and bounds when it maximises.
    """
    m = pyo.ConcreteModel("menu")
    m.x = pyo.Var(range(len(program.gains)))
    x = list(m.x.values())
    for variable, lower, upper, integer in zip(x, program.lower, program.upper, program.integer, strict=True):
        variable.domain = pyo.Integers if integer else pyo.Reals
        variable.bounds = _finite(lower), _finite(upper)
    starts, columns, entries = (getattr(program.matrix, part).tolist() for part in ("indptr", "indices", "data"))

    @m.Constraint(range(len(program.row_lower)))
    def row(_m: Any, i: int) -> Any:
        lower, upper = _finite(program.row_lower[i]), _finite(program.row_upper[i])
        terms = [MonomialTermExpression((entries[k], x[columns[k]])) for k in range(starts[i], starts[i + 1])]
        if not terms or (lower is None and upper is None):
            return pyo.Constraint.Skip
        return LinearExpression(terms) == upper if lower == upper else (lower, LinearExpression(terms), upper)

    gains = (program.gains if maximise else -program.gains).tolist()
    m.objective = pyo.Objective(
        expr=LinearExpression([MonomialTermExpression(term) for term in zip(gains, x, strict=True)]),
        sense=pyo.maximize if maximise else pyo.minimize,
    )
    return m


def make(quirks: Quirks) -> Any:
    """A new solver object. Reused ones remember their options."""
    return (pyo.SolverFactory if quirks.legacy else SolverFactory)(quirks.interface)


def solve(solver: Any, quirks: Quirks, request: Request, tee: Any) -> Answer:
    program, began = request.program, time.time()
    m = flat_model(program)
    keywords: dict[str, Any] = {"tee": tee}
    if request.start is not None and quirks.warm_start and program.integer.any():
        _set_values(m, np.where(program.integer, request.start.round(), request.start))
        keywords[quirks.warm_start] = True
    # The solver's clock starts only after Pyomo's hand-over, which takes about as long as our own.
    seconds = request.deadline - time.time() - (time.time() - began)
    options, warnings = solver_options(quirks, request, seconds)
    if quirks.name == "glpk" and not program.integer.any():
        options["nopresol"] = ""  # with its presolver, an infeasible LP ends with no status
    began = time.time()
    run = _run_legacy if quirks.legacy else _run_appsi if _is_appsi(solver) else _run_new
    ending, loaded, lowest = run(solver, m, options, keywords)

    status = _STATUSES.get(ending, "stopped")
    if quirks.name == "glpk" and ending == "feasible" and time.time() - began < options.get("tmlim", math.inf):
        status = "optimal"  # GLPK says "feasible" both when it reaches the gap and when time is up
    if quirks.name == "cbc":
        refused = re.findall(r"No match for (\S+) -", getattr(solver, "_log", None) or "")
        warnings += [f"cbc does not know the option {key!r}, and ran without it." for key in refused if key in options]
    if ending in ("error", "solverFailure", "internalSolverError", "licensingProblems") and not loaded:
        raise SolverError(f"it ended with the status {ending!r}")
    answer = Answer(status, warnings=tuple(warnings))
    if status in ("infeasible", "unbounded"):
        return answer
    x = _values(m, program) if loaded else None
    return replace(answer, x=x, bound=_bound(status, x, lowest, quirks, request))


def _run_new(solver: Any, m: Any, options: dict[str, Any], keywords: dict[str, Any]) -> tuple[str, bool, Any]:
    results = solver.solve(
        m, solver_options=options, load_solutions=False, raise_exception_on_nonoptimal_result=False, **keywords
    )
    if loaded := results.solution_status.name in ("feasible", "optimal"):
        results.solution_loader.load_vars()
    return results.termination_condition.name, loaded, results.objective_bound


def _run_appsi(solver: Any, m: Any, options: dict[str, Any], _keywords: dict[str, Any]) -> tuple[str, bool, Any]:
    own = getattr(solver, f"{type(solver).__name__.lower()}_options", {})
    before, loading = dict(own), solver.config.load_solution
    try:
        own.update(options)
        solver.config.load_solution = False
        results = solver.solve(m)
    finally:  # the object is the caller's
        own.clear()
        own.update(before)
        solver.config.load_solution = loading
    if loaded := results.best_feasible_objective is not None:
        results.solution_loader.load_vars()
    return results.termination_condition.name, loaded, results.best_objective_bound


def _run_legacy(solver: Any, m: Any, options: dict[str, Any], keywords: dict[str, Any]) -> tuple[str, bool, Any]:
    if hasattr(solver, "set_instance") and hasattr(solver, "has_instance"):
        solver.set_instance(m)
    results = solver.solve(m, options=options, load_solutions=False, **{**keywords, "tee": bool(keywords["tee"])})
    ending = results.solver.termination_condition.name
    if type(solver).__name__ == "CPLEXDirect":
        native = solver._solver_model.solution
        if native.get_status() in (108, 113, 114):  # stopped by the clock or by Ctrl-C, which Pyomo calls an error
            ending = "interrupted"
    if loaded := len(results.solution) > 0 and ending not in ("intermediateNonInteger", "infeasible", "unbounded"):
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses, or warns, on loading
        m.solutions.load_from(results)
    return ending, loaded, results.problem.lower_bound


def _is_appsi(solver: Any) -> bool:
    return type(solver).__module__.startswith("pyomo.contrib.appsi")


def _values(m: Any, program: Program) -> np.ndarray | None:
    """The loaded point, unless it is no solution: some solvers leave a relaxation behind on a time-out."""
    x = np.array([variable.value or 0.0 for variable in m.x.values()], dtype=float)
    x = np.clip(x, program.lower, program.upper)
    return x if program.violation(x) < 1e-2 else None


def _bound(status: str, x: np.ndarray | None, lowest: Any, quirks: Quirks, request: Request) -> float:
    program = request.program
    stated = -float(lowest) if isinstance(lowest, float | int) and abs(lowest) < 1e19 else math.inf
    if x is None:
        return math.inf
    value = float(program.gains @ x)
    if not program.integer.any():
        return value if status == "optimal" else math.inf
    if status != "optimal":
        return stated if stated > value + 1e-6 * abs(value) else math.inf
    if quirks.states_bound and math.isfinite(stated):
        return max(stated, value)
    gap = float(request.settings.options.get(quirks.words.get("gap", ""), request.settings.gap))
    return value + abs(value) * gap / (1 - min(gap, 0.999))


def _set_values(m: Any, x: np.ndarray) -> None:
    for variable, value in zip(m.x.values(), x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
