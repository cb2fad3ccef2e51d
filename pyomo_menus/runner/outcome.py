"""From the incumbent at the end of a solve to a `Result`."""

import math
from dataclasses import replace

from ..audit.evaluation import Evaluation, scheme_objections
from ..domain.tried_prices import untried_prices
from ..errors import AuditError
from ..methods.incumbent import Incumbent
from ..methods.problem import Problem
from .result import Result, Size, Status, Steps

WIDE = 1e7  # a ratio between two types' values that solvers' tolerances cannot span


def result_of(incumbent: Incumbent) -> Result:
    problem, findings, best, bound = incumbent.problem, incumbent.findings, incumbent.best, incumbent.bound
    if best is None and incumbent.points is None and problem.is_as_stated and problem.objective.score:
        best = None if findings.status else incumbent.audited(problem.empty_menu)
    if best and incumbent.sign * (bound - best.value) <= problem.rounding_error:
        bound = best.value
    status = findings.status or ("optimal" if incumbent.proves(best, bound) else _why_unproved(incumbent))
    _warn_if_wide(problem)
    if best:
        _audit_scheme(problem, best.evaluation, is_edited=bool(findings.edits))
    for message in untried_prices(problem.market, best.evaluation.menu) if best and best.evaluation else ():
        problem.watch.warn(message)
    return Result(
        formulation=problem.formulation.name,
        options=problem.formulation.options,
        solver=problem.solver.name if problem.formulation.has_model else "none",
        objective=problem.objective.name,
        objective_value=best.value if best else None,
        bound=float(bound) if math.isfinite(bound) and status != "infeasible" else None,
        seconds=problem.watch.seconds,
        audited=best.evaluation if best else None,
        size=Size.of(incumbent.program) if incumbent.program else None,
        warnings=tuple(problem.watch.warnings),
        market=problem.market,
        program=incumbent.program,
        rules=tuple(rule.label for rule in problem.market.rules),
        solved_as=problem.formulation,
        steps=Steps(incumbent.steps),
        nodes=sum(problem.watch.nodes) if problem.watch.nodes else None,
        startup_seconds=problem.watch.startup_seconds,
        **vars(replace(findings, status=status)),
    )


def _audit_scheme(problem: Problem, evaluation: Evaluation, is_edited: bool) -> None:
    """An edit may lift an option on purpose, so that gets a warning."""
    if objections := "; ".join(scheme_objections(evaluation, problem.scheme)[:3]):
        if not is_edited:
            raise AuditError(f"The menu failed the audit: {objections}. Check the rows of {problem.formulation.label}.")
        problem.watch.warn(
            f"The edited model gives a menu that {problem.formulation.label} would not: {objections}. "
            "Check your edits if you did not mean that."
        )


def _why_unproved(incumbent: Incumbent) -> Status:
    watch, name = incumbent.watch, incumbent.problem.solver.name
    if watch.interrupted:
        return "interrupted"
    if watch.expired or incumbent.stopped:
        return "time_limit"
    if incumbent.expects_proof and not any(message.startswith(name) for message in watch.warnings):
        watch.warn(
            f"{name} finished without proving the gap asked for. The menu is audited and the bound is valid. "
            "Check the market for numbers of very different sizes, and solver_options for a gap of its own."
        )
    return "approximate"


def _warn_if_wide(problem: Problem) -> None:
    tops = problem.market.full_values.max(axis=1)[problem.market.weights > 0]
    if tops.max() > WIDE * problem.market.first_best > WIDE * 1e-14 * tops.max():  # less is a rounded 0
        problem.watch.warn(
            f"The largest value, {tops.max():.3g}, is over {WIDE:.0e} times first-best welfare. The menu is "
            "audited, but the bound is only as exact as the solver's tolerances. Drop or merge extreme types."
        )
