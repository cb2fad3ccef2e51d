"""One way to call Pyomo's three generations of solver interface, which leaves the solver object as it was."""

import io
import logging
import re
from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass
from typing import Any, TextIO

import pyomo.environ as pyo
from pyomo.contrib.appsi.base import LegacySolverInterface, Solver as AppsiSolver
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase


@dataclass(frozen=True)
class Report:
    """What Pyomo made of a solve."""

    condition: str  # its termination condition
    loaded: bool  # the model's variables now hold the solver's point
    lowest: Any  # the bound on the minimum, which may be missing or infinite
    log: str = ""  # kept where the solver is a program
    native: Any = None  # the solver's own model, where the solver is a library


def held_options(solver: Any) -> MutableMapping[str, Any]:
    """The options that the object itself carries."""
    if isinstance(solver, AppsiSolver):
        names = [f"{base.__name__.lower()}_options" for base in type(solver).__mro__]
        return next((getattr(solver, name) for name in names if hasattr(solver, name)), {})
    if hasattr(solver, "options"):
        return solver.options
    return getattr(getattr(solver, "config", None), "solver_options", {})


def run(solver: Any, m: Any, options: dict[str, Any], log: TextIO | None, **keywords: Any) -> Report:
    """Solve with `options` on top of those that the object holds."""
    if isinstance(solver, AppsiSolver):
        return _run_appsi(solver, m, options, log)
    if isinstance(solver, SolverBase) or (hasattr(solver, "config") and not hasattr(solver, "options")):
        return _run_new(solver, m, options, log, keywords)
    return _run_legacy(solver, m, options, log, keywords)


def _run_new(solver: Any, m: Any, options: dict[str, Any], log: TextIO | None, keywords: dict[str, Any]) -> Report:
    # The legacy wrapper would store our keywords on the object, and blurs the status.
    unwrapped: Any = super(LegacySolverWrapper, solver) if isinstance(solver, LegacySolverWrapper) else solver
    with _config_restored(solver):
        results = unwrapped.solve(
            m,
            solver_options={**held_options(solver), **options},
            tee=[log] if log else [],
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            **keywords,
        )
    if loaded := results.solution_status.name in ("feasible", "optimal"):
        results.solution_loader.load_vars()
    native = _native(solver, results.solution_loader)
    return Report(results.termination_condition.name, loaded, results.objective_bound, native=native)


@contextmanager
def _config_restored(solver: Any) -> Iterator[None]:
    """A wrapped HiGHS resets its own settings whenever it is given a new model."""
    before = solver.config.value()
    try:
        yield
    finally:
        if solver.config.value() != before:
            solver.config.set_value(before)


def _run_appsi(solver: Any, m: Any, options: dict[str, Any], log: TextIO | None) -> Report:
    unwrapped: Any = super(LegacySolverInterface, solver) if isinstance(solver, LegacySolverInterface) else solver
    config, held, kept = solver.config, held_options(solver), io.StringIO()
    before = dict(held)
    try:
        held.update(options)
        solver.config = config()  # a copy
        solver.config.load_solution = False
        if "solver_output_logger" in config:
            solver.config.solver_output_logger = logger = logging.Logger("solver")
            logger.handlers = [logging.StreamHandler(stream) for stream in (kept, log) if stream]
        results = unwrapped.solve(m)
    finally:
        solver.config = config
        held.clear()
        held.update(before)
    if loaded := results.best_feasible_objective is not None:
        results.solution_loader.load_vars()
    condition = results.termination_condition.name
    return Report(condition, loaded, results.best_objective_bound, kept.getvalue(), _native(solver))


def _run_legacy(solver: Any, m: Any, options: dict[str, Any], log: TextIO | None, keywords: dict[str, Any]) -> Report:
    with redirect_stdout(log) if log else nullcontext():  # these can show their log nowhere else
        if hasattr(solver, "set_instance") and hasattr(solver, "has_instance"):
            solver.set_instance(m)
        results = solver.solve(m, options=options, load_solutions=False, tee=bool(log), **keywords)
    condition = results.solver.termination_condition.name
    has_point = len(results.solution) > 0 and len(results.solution(0).variable) > 0  # some add an empty solution
    if loaded := has_point and condition not in ("intermediateNonInteger", "infeasible", "unbounded"):
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses, or warns, on loading
        m.solutions.load_from(results)
    return Report(condition, loaded, results.problem.lower_bound, _program_log(solver), _native(solver))


def ran_out_of_memory(solver: Any, error: Exception) -> bool:
    """Whether that is why `run` raised. A program says so only in its log."""
    words = r"out of memory|(not enough|no|insufficient) memory|memory allocation|bad_alloc"
    return isinstance(error, MemoryError) or bool(re.search(words, f"{error} {_program_log(solver)[-500:]}", re.I))


def _program_log(solver: Any) -> str:
    return getattr(solver, "_log", None) or ""


def _native(*holders: Any) -> Any:
    found = (
        getattr(holder, name, None) for holder in holders for name in ("_solver_model", "_cplex_model", "_xp_prob")
    )
    return next((model for model in found if model is not None), None)
