"""`build` and `solve`."""

import math
import sys
from collections.abc import Mapping
from typing import Any, TextIO

import pyomo.environ as pyo

import pyomo_menus

from ..domain.market import Market, check_market
from ..domain.menu import Menu
from ..errors import InputError, NotApplicableError, warn
from ..methods import plan
from ..methods.given_start import or_the_start
from ..methods.problem import Problem
from ..modeling.base import Model
from ..modeling.formulation import Formulation
from ..modeling.options import with_option_rules
from ..modeling.registry import DEFAULT, find_formulation, option_names, unknown_option
from ..solvers.quirks import WITH_EXTRAS
from ..solvers.request import DEFAULT_GAP, Hooks, Settings
from ..solvers.solver import find_solver
from ..support import checks
from ..support.display import Tabular
from ..support.progress import ProgressOption, reporter, stop_key, with_progress
from ..support.watch import Watch
from .outcome import result_of
from .result import Result

FormulationLike = str | Formulation | type[Formulation]


def build(
    market: Market, formulation: FormulationLike = DEFAULT, *, progress: ProgressOption = False, **options: Any
) -> Model:
    """A Pyomo ConcreteModel in the user's names and units. Edit it as you like, and pass it to `solve`.

    market: the market, with its rules and rivals.
    formulation: a name, class or instance; "two-part" by default.
    progress: true shows on standard error how far a long build has got; a function is called with each `Progress`.
    options: the scheme's (`max_contracts`, `charges`, `usage` and `commitment`), and the formulation's own.
    """
    check_market(market)
    chosen = find_formulation(formulation, **options)
    if not chosen.has_model:
        raise NotApplicableError(f"{chosen.name} is an algorithm and has no Pyomo model; use two-part for one.")
    chosen.check_rules(market)
    chosen.check(market.present())
    return with_progress(lambda: chosen.build(market), progress)


def solve(
    market: Market | Model,
    formulation: FormulationLike | None = None,
    *,
    start: Any = None,
    solver: Any = "highs",
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    threads: int | None = None,
    seed: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    accelerate: bool = True,
    progress: ProgressOption | None = None,
    log: bool | TextIO = False,
    **options: Any,
) -> Result:
    """The best menu for a market, or for a model from `build`. Ctrl-C returns the best found so far.

    market: a market, or a model from `build`, which then holds the solution.
    formulation: a name, class or instance; "two-part" by default.
    start: a menu, a result, or a price list as `read_menu` takes it. The answer is never worse than
        [a start that is allowed](guide.md#start-from-a-menu). Any other is repaired or set aside, with a warning.
    solver: a name or a Pyomo solver object.
    time_limit: seconds for the whole call, building included.
    gap: stop once (bound - profit) / bound is at most this.
    threads: the most cores to use. By default HiGHS and the search use two between them.
    seed: for the solver's and the search's random choices.
    solver_options: passed to the solver as they are.
    accelerate: false solves the formulation as written, with no help from the search.
    progress: true shows a line on standard error; a function is called with each `Progress`. By default, a long
        solve with no time limit says once how to end it. False shows nothing.
    log: true writes the solver's own log to standard error, or give a stream.
    options: the scheme's (`max_contracts`, `charges`, `usage` and `commitment`), and the formulation's own.
    """
    watch = Watch(_checked_time_limit(time_limit))
    settings = Settings(DEFAULT_GAP if gap is None else gap, threads, seed, solver_options or {})
    model = market if isinstance(market, pyo.Block) else None
    if model is None:
        check_market(market)
        chosen = find_formulation(DEFAULT if formulation is None else formulation, **options)
        chosen.check_rules(market := with_option_rules(market, chosen))
    else:
        check_built(model, formulation, options)
        market, chosen = model.market, model.formulation
    hooks = Hooks(log=(sys.stderr if log else None) if isinstance(log, bool) else log)
    problem = Problem(market, chosen, find_solver(solver), settings, watch, hooks, accelerate, model, _menu_of(start))
    check_solver(problem)
    watch.startup_seconds = watch.seconds
    with reporter(progress, _advice(problem)) as on_progress:
        result = watch.supervise(lambda: result_of(or_the_start(plan.solve(problem), problem.start)), on_progress)
    for message in result.warnings:
        warn(message)
    return result


def _menu_of(start: Any) -> Menu | None:
    if isinstance(start, Tabular) and hasattr(start, "menu"):  # a result, an evaluation or a `Published`
        return start.menu
    return None if start is None else pyomo_menus.read_menu(start)


def check_solver(problem: Problem) -> None:
    if problem.formulation.needs_indicators and not problem.solver.quirks.takes_extras:
        raise NotApplicableError(
            f"{problem.formulation.label} has indicator constraints, which cannot be passed to {problem.solver.name}. "
            f"Give one of these solvers by name: {WITH_EXTRAS}. Or choose another reformulation."
        )


def _advice(problem: Problem) -> str | None:
    """For a solve that goes on for long."""
    if problem.has_time_limit:
        return None
    limit = "a time limit (time_limit=60, or --time-limit 60)"
    if not problem.solver.quirks.keeps_menu_on_interrupt:
        return f"{stop_key()} stops it, but loses {problem.solver.name}'s own menu; {limit} returns the best so far."
    return f"{stop_key()} returns the best menu so far, and so does {limit}."


def check_built(model: Model, formulation: FormulationLike | None, options: Mapping[str, Any]) -> Model:
    if not isinstance(getattr(model, "formulation", None), Formulation):
        blocks = model.block_data_objects() if isinstance(model, pyo.Block) else ()
        if inner := [block.name for block in blocks if isinstance(getattr(block, "formulation", None), Formulation)]:
            raise InputError(
                f"This model is not from pm.build, but its block {inner[0]} is. "
                f"Solve the whole with a Pyomo solver, then read the menu with pm.extract(model.{inner[0]})."
            )
        raise InputError("This is neither a Market nor a model from pm.build, which knows its market.")
    for key in options.keys() - set(option_names(type(model.formulation))):
        raise unknown_option(key, option_names(type(model.formulation)), model.formulation.name)
    if formulation is not None or options:
        raise InputError("A model has its formulation and options already; give them to pm.build.")
    return model


def check_settings(settings: Mapping[str, Any]) -> None:
    """Raise now what `solve` would raise about these keywords."""
    _checked_time_limit(settings.get("time_limit"))
    gap, threads, seed, options = (settings.get(key) for key in ("gap", "threads", "seed", "solver_options"))
    Settings(gap or 0.0, threads, seed, options or {})


def _checked_time_limit(time_limit: float | None) -> float | None:
    return None if time_limit is None or time_limit == math.inf else checks.positive(time_limit, "time_limit")
