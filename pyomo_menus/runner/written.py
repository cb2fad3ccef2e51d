"""Solves a Pyomo model as it is written, cleans the solver's answer, and audits it."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ..audit import audit, evaluate
from ..errors import AuditError, InputError, SolverError
from ..menu import Menu
from ..modeling.base import Model
from ..modeling.compiled import Compiled
from ..solvers.program import Program, Scaling
from ..solvers.request import Answer, Request, Settings
from ..solvers.solver import solve_lp
from .conflicts import find_conflicts
from .duals import duals_of, labels
from .job import Finding, Job
from .result import Result
from .tidy import tidy


def solve_as_written(job: Job, model: Model | None, start: Finding | None = None, bound: float = math.inf) -> Result:
    """Solve the user's `model` as edited, or with None build the job's. `start` and `bound` come from the search."""
    watch, edited = job.watch, model is not None

    def prepare() -> tuple[Model, Compiled]:
        built = model if edited else job.formulation.build(job.market)
        return built, Compiled(built)

    began = watch.seconds
    prepared = watch.unless_expired(prepare)
    job.build_seconds = watch.seconds - began
    if prepared is None:
        if model is not None:
            job.objective = next(
                (objective.name for objective in model.component_data_objects(pyo.Objective, True)), ""
            )
            return job.result(None, math.inf)
        return job.result(start or _empty(job), min(bound, _welfare_bound(job)))
    return _Attempt(job, *prepared, edited).run(start, bound)


class _Attempt:
    def __init__(self, job: Job, model: Model, compiled: Compiled, edited: bool) -> None:
        self.job, self.model, self.compiled, self.edited = job, model, compiled, edited
        self.program = job.program = compiled.program
        self.x: np.ndarray | None = None
        job.sign, job.objective = compiled.sign, self._objective_name()

    def _objective_name(self) -> str:
        for name in (self.job.formulation.objective, "profit", "revenue", "welfare"):
            expression = self.model.component(name)
            if expression is not None and expression is not self.compiled.objective and self._is(expression):
                return name
        name = self.compiled.objective.name
        return f"user's {name}" if name in ("profit", "revenue", "welfare") else name

    def _is(self, expression: Any) -> bool:
        return not expression.is_indexed() and hasattr(expression, "expr") and self.compiled.maximises(expression)

    def run(self, best: Finding | None, known_bound: float) -> Result:
        job, watch, compiled = self.job, self.job.watch, self.compiled
        caveat = job.formulation.caveat(job.market)
        own_bound = min(known_bound, _welfare_bound(job))  # only a maximised objective has a known bound
        if caveat:
            watch.warn(caveat)
        else:
            own_bound = job.sign * min(job.sign * own_bound, job.sign * compiled.value(self.program.dual_bound()))
        watch.show(best.value if best else None, job.sign * own_bound, job.sign)
        bound, start = own_bound, self._start(best)

        for strict in (False, True):
            settings = replace(job.settings, gap=job.settings.gap * (0.0 if strict and compiled.constant else 0.98))
            answer = self._solve(replace(settings, strict=strict), start)
            if answer.status == "unbounded":
                raise InputError(f"The objective {compiled.objective.name} is unbounded; bound the variables in it.")
            if answer.status == "infeasible" and best is None:
                if not strict and not self.edited:
                    continue
                conflicts = find_conflicts(self.model, watch) if self.edited else ()
                return job.result(None, bound, "infeasible", conflicts=conflicts)
            found = None if answer.x is None else self._clean(answer.x, last_try=strict or answer.status == "stopped")
            if found and (best is None or job.sign * found.value >= job.sign * best.value):
                best, start = found, self.x
            claimed = compiled.value(answer.bound)
            slack = job.sign * (claimed - best.value) + 1e-7 * abs(best.value) if best else 0.0
            if slack >= 0 and not caveat:  # a bound that a menu in hand beats is numerical error
                bound = job.sign * min(job.sign * bound, job.sign * claimed)
            job.stopped = answer.status == "stopped"
            if job.stopped or job.proves(best, bound) or (best and caveat):
                break
        if best is None:
            best = self._sell_nothing()
        if best is None and not job.stopped:
            raise SolverError(
                f"{job.solver.name}'s answer holds only within its tolerances, and no exact prices support it. "
                "Try another solver, or bring the model's numbers closer in size."
            )
        if self.edited and self.x is not None and start is not None:
            compiled.load(start)
        return job.result(best, bound, program_constant=compiled.constant, find_duals=self._duals(answer))

    def _solve(self, settings: Settings, start: np.ndarray | None) -> Answer:
        job, compiled = self.job, self.compiled
        if compiled.breaks_own_bounds():
            return Answer("infeasible")
        if job.watch.interrupted or (job.watch.expired and job.build_seconds > 0.25):
            return Answer("stopped")

        def show(best: float | None = None, bound: float | None = None) -> None:
            shift = job.sign * compiled.constant
            best, bound = (None if figure is None else figure + shift for figure in (best, bound))
            job.watch.show(best, bound, job.sign)

        hooks = replace(
            job.hooks,
            stop=lambda: job.watch.interrupted,
            found=lambda x: show(best=float(self.program.gains @ x)),
            bounded=lambda bound: show(bound=bound),
            glimpsed=show,
        )
        seconds = job.watch.remaining - job.build_seconds / 4  # cleaning and reading need time too
        answer = job.solver.solve(Request(self.program, settings, time.time() + seconds, start), hooks)
        for warning in answer.warnings:
            job.watch.warn(warning)
        return answer

    def _start(self, finding: Finding | None) -> np.ndarray | None:
        if finding is None or self.job.watch.expired:
            return None
        self.job.formulation.suggest(self.model, finding.evaluation.menu, finding.evaluation.choices)
        return solve_lp(self.program.fixed_at(self.compiled.point()), self.job.watch.remaining / 4).x

    def _clean(self, x: np.ndarray, last_try: bool) -> Finding | None:
        """Solver tolerances can leave a buyer on the wrong side of a tie. The LP with integers fixed cannot."""
        program = self.program
        scaling = Scaling(program)
        exact_already = not program.integer.any() and scaling.program.violation(x / scaling.columns) <= 1e-10
        if not exact_already or self.job.objective not in ("profit", "revenue"):
            if (exact := self._exact_optimum(program.fixed_at(x))) is not None:
                return self._read(exact)
            if not last_try:
                return None
            try:
                return self._read(x) if scaling.program.violation(x / scaling.columns) < 1e-9 else self._salvage(x)
            except AuditError:
                return None
        return self._read(x)

    def _exact_optimum(self, lp: Program) -> np.ndarray | None:
        job = self.job
        seconds = job.watch.remaining + 0.7 + 0.04 * job.watch.time_limit
        x = solve_lp(lp, seconds).x
        profit = self.model.component("profit")
        if x is None or job.objective in ("profit", "revenue") or profit is None:
            return x
        # The user's objective may leave prices free, as welfare does: of its optima, take the most profitable.
        as_good = lp.with_rows(sparse.csr_array(lp.gains[None]), np.array([lp.gains @ x]), np.array([np.inf]))
        dearer = solve_lp(replace(as_good, gains=self.compiled.gains_of(profit)[0]), seconds / 2)
        return dearer.x if dearer.status == "optimal" else x

    def _read(self, x: np.ndarray) -> Finding:
        job = self.job
        self.compiled.load(x)
        self.x = self.compiled.point()
        evaluation = audit(job.market, *job.formulation.read(self.model))
        claimed = self.compiled.value(float(self.program.gains @ self.x))
        if job.objective not in ("profit", "revenue", "welfare"):
            return Finding(evaluation, claimed)
        value = getattr(evaluation, job.objective)
        if value < claimed - 1e-6 * float(job.market.weights @ job.market.full_values.max(axis=1)):
            raise AuditError(
                f"The menu failed the audit: {job.formulation.name} claims {job.objective} {claimed:.8g}, "
                f"but buyers would give {value:.8g}. Check its usage_revenue and usage_prices."
            )
        if not self.edited and (scheme := job.formulation.scheme()):
            evaluation = tidy(job.market, evaluation.menu, scheme)
            value = evaluation.profit
        return Finding(evaluation, value)

    def _salvage(self, x: np.ndarray) -> Finding | None:
        """With no exact prices for the solver's choices, let buyers choose, if that can break no rule."""
        job = self.job
        if self.edited or not job.formulation.scheme():
            return None
        self.compiled.load(x)
        evaluation = evaluate(job.market, job.formulation.read(self.model)[0])
        return Finding(evaluation, evaluation.profit) if evaluation.profit > 0 else None

    def _sell_nothing(self) -> Finding | None:
        if not self.edited:
            return _empty(self.job)
        nothing = np.zeros(len(self.program.gains))
        return self._read(nothing) if self.program.violation(nothing) == 0 else None

    def _duals(self, answer: Answer) -> Any:
        if self.program.integer.any() or answer.status != "optimal":
            return None
        return partial(duals_of, self.program, labels(self.compiled), self.compiled.sign, answer.duals)


def _empty(job: Job) -> Finding:
    return Finding(evaluate(job.market, Menu((), job.formulation.usage, job.formulation.commitment)), 0.0)


def _welfare_bound(job: Job) -> float:
    """No audited menu takes more from buyers than the service is worth to them."""
    if job.objective == "revenue":
        return float(job.market.weights @ job.market.full_values.max(axis=1))
    return job.market.first_best if job.objective in ("profit", "welfare") else job.sign * math.inf
