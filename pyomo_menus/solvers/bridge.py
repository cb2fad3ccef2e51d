"""Hands a program to any solver that Pyomo can drive, and turns what comes back into an `Answer`."""

import math
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, TextIO

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from . import interfaces, native
from .endings import MEMORY, Ending, ending, nodes_in, stated_bound
from .flat import flat_model
from .highs import typed_options
from .program import Program
from .quirks import Quirks, solver_options
from .request import Answer, Request


def solve(quirks: Quirks, request: Request, log: TextIO | None, instance: Any = None) -> Answer:
    """Solve with the user's `instance`, or with a solver object of our own."""
    program, began = request.program, time.time()
    m = flat_model(program)
    keywords: dict[str, Any] = {}
    if request.start is not None and quirks.warm_start and program.integer.any():
        _set_values(m, np.where(program.integer, request.start.round(), request.start))
        keywords[quirks.warm_start] = True
    # The solver's clock starts only after Pyomo's hand-over, which takes about as long as our own.
    seconds = request.deadline - time.time() - (time.time() - began)
    options, warnings = solver_options(quirks, request, seconds)
    if quirks.name == "glpk" and not program.integer.any():
        options["nopresol"] = ""  # with its presolver, an infeasible LP ends with no status
    if quirks.name == "highs":
        options = typed_options(options)

    began = time.time()
    with _own_solver(quirks, options) if instance is None else nullcontext(instance) as solver:
        if instance is None:
            native.pass_on(quirks.name, solver, m, program)
        try:
            report = interfaces.run(solver, m, options, log, **keywords)
        except Exception as error:
            if not interfaces.ran_out_of_memory(solver, error):
                raise
            return Answer("stopped", warnings=tuple(warnings)).failed(quirks.name, MEMORY)
        end, nodes = ending(quirks.name, report), nodes_in(quirks.name, report) if program.integer.any() else None
    if quirks.name == "cbc":
        refused = re.findall(r"No match for (\S+) -", report.log)
        warnings += [
            f"cbc does not know the option {key!r}, and ran without it. Check its spelling."
            for key in refused
            if key in options
        ]
        if end.status == "infeasible" and time.time() - began > seconds:
            end = Ending("stopped")  # it says the same when time runs out in its preprocessing

    x = _values(m, program) if report.loaded and end.status not in ("infeasible", "unbounded") else None
    bound = math.inf if x is None else _bound(quirks, report, end, program, float(program.gains @ x))
    if end.status == "optimal" and x is not None and math.isinf(bound):
        warnings.append(
            f"{quirks.name} stated no bound, so the menu is not reported as optimal. For a proof, try another solver."
        )
    answer = Answer(end.status, x, bound, warnings=tuple(warnings), nodes=nodes)
    return answer.failed(quirks.name, end.cause) if end.status == "failed" else answer


@contextmanager
def _own_solver(quirks: Quirks, options: dict[str, Any]) -> Iterator[Any]:
    """A new object, since reused ones remember their options. A shared licence is held only while it solves."""
    if quirks.name == "gurobi":  # given here, options also reach the environment before it starts
        with pyo.SolverFactory(quirks.interface, manage_env=True, options=options) as solver:
            yield solver
        return
    try:
        yield (pyo.SolverFactory if quirks.legacy else SolverFactory)(quirks.interface)
    finally:
        if quirks.name == "xpress" and "xpress" in sys.modules:
            sys.modules["xpress"].free()


def _bound(quirks: Quirks, report: interfaces.Report, end: Ending, program: Program, value: float) -> float:
    if not program.integer.any():
        return value if end.status == "optimal" else math.inf
    stated = stated_bound(quirks.name, report, value)
    if end.status == "optimal":
        return max(stated, value)
    return stated if stated > value + 1e-6 * abs(value) else math.inf  # had it proved that much, it would be content


def _values(m: Any, program: Program) -> np.ndarray | None:
    """The loaded point, unless it is no solution: some solvers leave a relaxation behind on a time-out."""
    x = np.array([variable.value or 0.0 for variable in m.x.values()], dtype=float)
    x = np.clip(x, program.lower, program.upper)
    return x if program.violation(x) < 1e-2 else None


def _set_values(m: Any, x: np.ndarray) -> None:
    for variable, value in zip(m.x.values(), x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
