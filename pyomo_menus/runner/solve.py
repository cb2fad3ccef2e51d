"""`build` and `solve`."""

import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TextIO

import pyomo.environ as pyo

from .. import checks
from ..audit import audit, evaluate
from ..errors import InputError, NotApplicableError, warn
from ..fallbacks import beside_kept
from ..market import Market, check_market
from ..menu import Menu
from ..modeling.base import Model
from ..modeling.formulation import Formulation, Scheme, Solution
from ..modeling.registry import DEFAULT, find_formulation, option_names, unknown_option
from ..search import entry as search
from ..search.problem import merge_identical
from ..solvers.request import DEFAULT_GAP, Hooks, Settings
from ..solvers.solver import find_solver
from ..watch import Watch
from .duals import duals_of_formulation
from .job import Finding, Job
from .progress import ProgressOption, reporter
from .result import Result
from .tidy import tidy
from .written import solve_as_written, solve_model

FormulationLike = str | Formulation | type[Formulation]


def build(market: Market, formulation: FormulationLike = DEFAULT, **options: Any) -> Model:
    """A plain ConcreteModel in the user's names and units. Edit it as you like, and pass it to `solve`."""
    check_market(market)
    chosen = find_formulation(formulation, **options)
    if not chosen.has_model:
        raise NotApplicableError(f"{chosen.name} is an algorithm and has no Pyomo model; use two-part for one.")
    chosen.check(market.present())
    return chosen.build(market)


def solve(
    market: Market | Model,
    formulation: FormulationLike | None = None,
    *,
    solver: Any = "highs",
    time_limit: float | None = None,
    gap: float = DEFAULT_GAP,
    threads: int | None = None,
    seed: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    accelerate: bool = True,
    progress: ProgressOption = False,
    log: bool | TextIO = False,
    **options: Any,
) -> Result:
    """The best menu for a market, or for a model from `build`. Ctrl-C returns the best found so far.

    formulation: a name, class or instance; "two-part" by default. Other keywords are its options.
    solver: a name or a Pyomo solver object. `solver_options` go to it untouched.
    time_limit: seconds for the whole call, building included.
    gap: stop once (bound - profit) / bound is at most this.
    accelerate: false solves the formulation as written, with no help from the search.
    progress: true shows a line on standard error; a function is called with each `Progress`.
    log: true writes the solver's own log to standard error, or give a stream.
    """
    watch = Watch(_checked_time_limit(time_limit))
    settings = Settings(DEFAULT_GAP if gap is None else gap, threads, seed, solver_options or {})
    model = market if isinstance(market, pyo.Block) else None
    if model is None:
        check_market(market)
        chosen = find_formulation(DEFAULT if formulation is None else formulation, **options)
        chosen.check_rules(market)
        chosen.check(market.present())
    else:
        check_built(model, formulation, options)
        market, chosen = model.market, model.formulation
    hooks = Hooks(log=(sys.stderr if log else None) if isinstance(log, bool) else log)
    job = Job(market, chosen, find_solver(solver), settings, watch, hooks, chosen.objective)

    with reporter(progress) as on_progress:
        work = partial(_solve_market, job, accelerate) if model is None else partial(solve_model, job, model)
        result = watch.supervise(work, on_progress)
    for message in result.warnings:
        warn(message)
    return result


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


def _solve_market(job: Job, accelerate: bool) -> Result:
    formulation, market = job.formulation, job.market
    may_cut_short = (accelerate or not formulation.has_model) and not (market.rules or market.rivals)
    if may_cut_short and (solution := formulation.shortcut(market, job.watch)):
        return _from_shortcut(job, solution)
    if accelerate and (scheme := formulation.scheme()):
        return _within_limits(job, scheme) if market.limits else _with_search(job, scheme)
    start = formulation.start(market, job.watch) if accelerate else None
    return solve_as_written(job, _lawful(job, start))


def _lawful(job: Job, menu: Menu | None) -> Finding | None:
    if menu is None or (evaluation := evaluate(job.market, beside_kept(job.market, menu, {})[0])).broken_rules:
        return None
    return Finding(evaluation, getattr(evaluation, job.objective))


def _within_limits(job: Job, scheme: Scheme) -> Result:
    """Without its limits the market is quick to solve. That gives a bound, and the answer if it keeps them."""
    unruled = replace(job, market=job.market.without_limits())
    with job.watch.at_most(0.4):
        result = _with_search(unruled, scheme)
    job.accelerated, job.program, job.watch.best = True, result.program, None
    bound, start = result.bound or 0.0, _lawful(job, result.menu)
    return job.result(start, bound) if job.proves(start, bound) else solve_as_written(job, start, bound)


def _from_shortcut(job: Job, solution: Solution) -> Result:
    job.accelerated = job.formulation.has_model
    if solution.choices:
        evaluation = audit(job.market, solution.menu, solution.choices)
    else:
        evaluation = tidy(job.market, solution.menu, Scheme())
    find_duals = partial(duals_of_formulation, job.market, job.formulation) if job.formulation.has_model else None
    finding = Finding(evaluation, getattr(evaluation, job.objective))
    return job.result(finding, solution.bound, "approximate" if solution.approximate else None, find_duals=find_duals)


def _with_search(job: Job, scheme: Scheme) -> Result:
    job.accelerated = True
    market, merged = job.market, merge_identical(job.market)
    if search.can_solve(merged, scheme):
        solution, job.program, job.stopped = search.solve(
            merged, scheme, job.solver, job.settings, job.watch, job.hooks
        )
        evaluation = tidy(market, solution.menu, scheme)
        return job.result(Finding(evaluation, evaluation.profit), solution.bound)

    solution = search.head_start(merged, scheme, job.settings, job.watch)
    start = tidy(merged, solution.menu, scheme)
    result = solve_as_written(replace(job, market=merged), Finding(start, start.profit), solution.bound)
    evaluation = tidy(market, result.menu, scheme)
    bound = max(evaluation.profit, -math.inf if result.bound is None else result.bound)
    return replace(result, audited=evaluation, objective_value=evaluation.profit, bound=bound, market=market)
