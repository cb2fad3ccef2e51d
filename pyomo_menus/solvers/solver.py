"""The one way in: finds a solver by name, scales the program for it, and puts its errors in our words."""

import math
import shutil
import threading
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, LicenceError, SolverError
from ..support import checks
from ..support.watch import in_background
from . import highs, process
from .cutoffs import Cutoffs
from .program import Program, Scaling, Unscaled
from .quirks import FAMILIES, HIGHS, SOLVERS, Quirks, installed_solvers
from .request import Answer, Hooks, Request, Settings

LARGE = 150_000  # nonzeros; past this HiGHS can go seconds without a look at the clock, so it runs killable
_pyomo_lock = threading.Lock()  # Pyomo swaps the process's standard output during a solve


@dataclass(frozen=True)
class Solver:
    name: str
    quirks: Quirks
    instance: Any = None  # a Pyomo solver from outside our table, which runs in this process

    @property
    def is_highs(self) -> bool:
        return self.quirks is HIGHS

    def solve(self, request: Request, hooks: Hooks | None = None) -> Answer:
        """Hooks and the answer are in the request's own units.

        A failure raises SolverError, unless the solver left a point or the request had a start to fall back on.
        """
        keeps_small_terms = "small_matrix_value" in request.settings.options  # HiGHS's own threshold then decides
        scaling = Scaling(request.program, keeps_small_terms) if request.settings.scaled else Unscaled(request.program)
        hooks = hooks or Hooks()
        program, columns, unit = scaling.program, scaling.columns, scaling.objective
        if (answer := _obvious(program)) is None:
            scaled_hooks = replace(
                hooks,
                found=lambda x: hooks.found(x * columns),
                suggest=lambda: None if (x := hooks.suggest()) is None else x / columns,
                bounded=lambda bound: hooks.bounded(bound / unit),
                progress=lambda *figures: hooks.progress(*(None if f is None else f / unit for f in figures)),
            )
            start = None if request.start is None else request.start / columns
            answer = self._run(replace(request, program=program, start=start), scaled_hooks)
        # Solvers confuse these two, CBC both ways. With no objective, only one of them is possible.
        if answer.status in ("unbounded", "infeasible") and math.isinf(program.dual_bound()) and not _obvious(program):
            any_point = replace(request, program=replace(program, gains=0 * program.gains), start=None)
            status = self._run(any_point, Hooks(hooks.stop)).status
            feasible = status in ("optimal", "failed")  # with no start, a failure that returns has a point
            return Answer("unbounded" if feasible else "stopped" if status == "stopped" else "infeasible")
        return replace(
            answer,
            status="infeasible" if answer.status == "unbounded" else answer.status,
            x=None if answer.x is None else answer.x * columns,
            bound=answer.bound / unit,
            duals=None if answer.duals is None else answer.duals * scaling.rows / unit,
        )

    def _run(self, request: Request, hooks: Hooks) -> Answer:
        """The solver's answer, less any claim that the user's options have made untrue."""
        options = {**self._held_options(), **request.settings.options}
        cutoffs = Cutoffs(self.quirks.cutoffs, options)
        # No solution is worth more than a bound, so the bound can stand in for the best value.
        answer = self._ask(request, replace(hooks, bounded=lambda bound: hooks.bounded(cutoffs.widen(bound, bound))))
        if answer.status in ("failed", "infeasible") and self.quirks.after_failure and not (options or hooks.stop()):
            again = replace(request.settings, options=self.quirks.after_failure)
            return self._run(replace(request, settings=again), hooks)
        if answer.status in ("infeasible", "unbounded") and (options or self.quirks.name not in SOLVERS):
            answer = self._second_opinion(answer, request, Hooks(hooks.stop))
        value = answer.bound if answer.x is None else float(request.program.gains @ answer.x)
        answer = replace(answer, bound=cutoffs.widen(answer.bound, value))
        if answer.status == "failed" and hooks.stop():  # some solvers call an interruption an error
            return replace(answer, status="stopped", warnings=answer.warnings[:-1])
        if answer.status == "failed" and answer.x is None and request.start is None:
            raise SolverError(f"{answer.warnings[-1]} {self._advice}")
        return answer

    def _second_opinion(self, answer: Answer, request: Request, hooks: Hooks) -> Answer:
        """Solvers also say "infeasible" when nothing beats a cutoff, so HiGHS looks for any point at all."""
        program, deadline = request.program, request.deadline
        any_point = Request(replace(program, gains=0 * program.gains), deadline=deadline, start=request.start)
        if (check := BUILT_IN._ask(any_point, hooks)).x is None:
            return Answer(check.status, warnings=answer.warnings + check.warnings)
        if BUILT_IN._ask(Request(program.relaxed(), deadline=deadline), hooks).status == "unbounded":
            return replace(answer, status="unbounded")
        return answer.failed(self.name, "it called a feasible model infeasible, as an option such as a cutoff can")

    def _ask(self, request: Request, hooks: Hooks) -> Answer:
        try:
            if self.instance is not None:  # on a new thread, in case it is a HiGHS with another thread count
                return in_background(lambda: self._run_here(request, hooks)).result()
            if self.is_highs and (request.program.matrix.nnz < LARGE or not request.program.integer.any()):
                return highs.solve(request, hooks)
            return process.solve(self.quirks, request, hooks)
        except SolverError as error:
            if self.quirks.licence_error and self.quirks.licence_error in str(error):
                raise self._too_large(request.program) from None
            if self.is_highs:
                raise
            raise SolverError(f"{self.name} failed: {error}. {self._advice}") from None

    def _run_here(self, request: Request, hooks: Hooks) -> Answer:
        from . import bridge

        with _pyomo_lock:
            try:
                return bridge.solve(self.quirks, request, hooks.log, self.instance)
            except Exception as error:  # each solver has exceptions of its own
                if hooks.stop():
                    return Answer("stopped")
                raise SolverError(str(error)) from error

    def _held_options(self) -> dict[str, Any]:
        if self.instance is None:
            return {}
        from .interfaces import held_options

        with _pyomo_lock:  # during a solve the object may hold ours too
            return dict(held_options(self.instance))

    @property
    def _advice(self) -> str:
        return "Try another solver." if self.is_highs else "Check its options and licence, or try highs."

    def _too_large(self, program: Program) -> LicenceError:
        rows, columns = program.matrix.shape
        unlimited = [name for name in installed_solvers() if not SOLVERS[name].free_limit]
        return LicenceError(
            f"This model has {columns:,} variables and {rows:,} constraints, and the free {self.name} licence "
            f"allows {self.quirks.free_limit}. Use a full licence, or a solver with no limit: {', '.join(unlimited)}."
        )


BUILT_IN = Solver(HIGHS.name, HIGHS)


def find_solver(solver: Any) -> Solver:
    """One of the supported solvers, any other name that Pyomo knows, or a Pyomo solver object."""
    if isinstance(solver, Solver):
        return solver
    if isinstance(solver, str) and (quirks := SOLVERS.get(solver.strip().casefold())):
        if obstacle := quirks.obstacle:
            raise SolverError(
                f"{quirks.name} {obstacle}. Install it with: {quirks.how_to_install}. "
                f"Ready to use: {', '.join(installed_solvers())}."
            )
        return Solver(quirks.name, quirks)
    return _generic(solver)


def solver_name(solver: Any) -> str:
    return solver if isinstance(solver, str) else str(getattr(solver, "name", None) or type(solver).__name__.lower())


def solve_lp(program: Program, seconds: float = math.inf, hooks: Hooks | None = None) -> Answer:
    """An LP of our own, such as cleaning or a relaxation: by HiGHS, to tight tolerances."""
    return BUILT_IN.solve(Request(program, Settings(strict=True), time.time() + seconds), hooks)


def _generic(solver: Any) -> Solver:
    import pyomo.environ as pyo

    named = isinstance(solver, str)
    if named and solver not in pyo.SolverFactory and not shutil.which(solver):  # an AMPL-style program
        raise checks.unknown("solver", solver, SOLVERS)
    instance = pyo.SolverFactory(solver) if named else solver
    if isinstance(instance, type) or not callable(getattr(instance, "solve", None)):
        raise InputError(f"solver is {checks.shown(solver)}; give a solver's name or a Pyomo solver object.")
    name = solver_name(solver)
    legacy = hasattr(instance, "options") or not hasattr(instance, "config")
    if named and not instance.available(exception_flag=False):
        raise SolverError(f"Pyomo cannot find {name} here, or run it. Ready to use: {', '.join(installed_solvers())}.")
    # Another interface to a solver that we know takes the same options.
    hint = f"{name} {' '.join(base.__name__ for base in type(instance).__mro__)}".casefold()
    family = next((quirks for key, quirks in FAMILIES.items() if key in hint), Quirks(name, name, legacy, {}))
    return Solver(name, replace(family, interface=name, legacy=legacy, warm_start=None, takes_extras=False), instance)


def _obvious(program: Program) -> Answer | None:
    """Solvers disagree about empty rows, crossed bounds and empty programs, so those are settled here."""
    empty = np.diff(program.matrix.indptr) == 0
    broken = (empty & ((program.row_lower > 1e-9) | (program.row_upper < -1e-9))) | (
        program.row_lower > program.row_upper
    )
    if broken.any() or (program.lower > program.upper).any():
        return Answer("infeasible")
    if not len(program.gains):
        return Answer("optimal", np.zeros(0), 0.0, np.zeros(len(empty)))
    return None
