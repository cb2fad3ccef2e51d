"""One way to call Pyomo's three generations of solver interface, which leaves the solver object as it was."""

import inspect
import io
import logging
import re
from collections.abc import Iterator, MutableMapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass
from typing import Any, TextIO

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.contrib.appsi.base import LegacySolverInterface, Solver as AppsiSolver
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.opt import SolverResults
from pyomo.solvers.plugins.solvers.GAMS import GAMSDirect, GAMSShell

from .quirks import GAMS


@dataclass(frozen=True)
class Report:
    """What Pyomo made of a solve."""

    condition: str  # its termination condition
    loaded: bool  # the model's variables now hold the solver's point
    lowest: Any  # the bound on the minimum, which may be missing or infinite
    log: str = ""  # kept where the solver is a program
    native: Any = None  # the solver's own model, where the solver is a library
    message: str = ""  # the solver's own words for its ending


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
    if isinstance(solver, SolverBase) or (
        hasattr(getattr(solver, "config", None), "solver_options") and not hasattr(solver, "options")
    ):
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
    config, kept = solver.config, io.StringIO()
    try:
        solver.config = config()  # a copy
        solver.config.load_solution = False
        if "solver_output_logger" in config:
            solver.config.solver_output_logger = logger = logging.Logger("solver")
            logger.handlers = [logging.StreamHandler(stream) for stream in (kept, log) if stream]
        with _holding(solver, options):
            results = unwrapped.solve(m)
    finally:
        solver.config = config
    if loaded := results.best_feasible_objective is not None:
        results.solution_loader.load_vars()
    condition = results.termination_condition.name
    return Report(condition, loaded, results.best_objective_bound, kept.getvalue(), _native(solver))


@contextmanager
def _holding(solver: Any, options: dict[str, Any]) -> Iterator[None]:
    before = dict(held := held_options(solver))
    try:
        held.update(options)
        yield
    finally:
        held.clear()
        held.update(before)


def _run_legacy(solver: Any, m: Any, options: dict[str, Any], log: TextIO | None, keywords: dict[str, Any]) -> Report:
    usual = {"load_solutions": False, "tee": bool(log)}
    keywords = keywords | {key: value for key, value in usual.items() if _takes(solver, key)}
    holding: AbstractContextManager[None] = nullcontext()
    if isinstance(solver, GAMSShell | GAMSDirect):
        keywords |= _for_gams({**held_options(solver), **options})
    elif _takes(solver, "options"):
        keywords["options"] = options
    elif hasattr(solver, "options"):
        holding = _holding(solver, options)
    else:  # as MindtPy and GDPopt take theirs
        keywords |= options
    with holding, redirect_stdout(log) if log else nullcontext():  # these can show their log nowhere else
        if hasattr(solver, "set_instance") and hasattr(solver, "has_instance"):
            solver.set_instance(m)
        results = solver.solve(m, **keywords) or SolverResults()
    condition = str(results.solver.termination_condition)
    has_point = len(results.solution) > 0 and len(results.solution(0).variable) > 0  # some add an empty solution
    if loaded := has_point and condition not in ("intermediateNonInteger", "infeasible", "unbounded"):
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses, or warns, on loading
        m.solutions.load_from(results)
    elif "load_solutions" not in keywords:
        loaded = any(variable.value is not None for variable in m.component_data_objects(pyo.Var))
    message = f"{results.solver.message} {results.solver.termination_message}"
    return Report(condition, loaded, results.problem.lower_bound, _program_log(solver), _native(solver), message)


def _takes(solver: Any, keyword: str) -> bool:
    """Whether its `solve` does."""
    if isinstance(declared := getattr(solver, "CONFIG", None), ConfigDict):
        return keyword in declared
    parameters = inspect.signature(solver.solve).parameters
    return keyword in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def _for_gams(options: dict[str, Any]) -> dict[str, Any]:
    """Pyomo takes these as keywords of its writer, so GAMS's own options go as statements, before the user's."""
    statements = [f"option {key}={options.pop(key)};" for key in GAMS.words.values() if key in options]
    writer = dict(options.get("io_options", {}))  # a copy, since Pyomo adds to it
    users = options.get("add_options") or writer.get("add_options") or ()
    return options | {"io_options": writer, "add_options": [*statements, *users]}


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
