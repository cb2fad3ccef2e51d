"""Times formulations on solvers, each model as written. `study.py` has what is made of the runs."""

import math
import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..domain.market import Market
from ..errors import AuditError, InputError, SolverError, warn
from ..files.disk import PathLike
from ..methods.findings import Candidate
from ..methods.problem import Problem
from ..modeling.formulation import Formulation
from ..modeling.objectives import Objective, stated_objective
from ..modeling.options import option_rules, scheme_of
from ..runner.result import Size
from ..solvers.interfaces import held_options
from ..solvers.program import Program
from ..solvers.request import DEFAULT_GAP, Request, Settings
from ..solvers.solver import Solver, find_solver, solver_name
from ..support import checks
from ..support.watch import Watch
from .as_written import AsWritten, Claim
from .batch import Task, named_markets, run_batch, status_and_reason, write_if_table
from .compare import plan
from .fingerprint import fingerprint
from .machine import machine, solver_version
from .study import Run, Study

_ONE, _ZERO = np.ones(1), np.zeros(1)
WARM_UP = Program(_ONE, sparse.csr_array([[1.0]]), _ZERO, _ONE, _ZERO, _ONE, np.ones(1, bool))
NOT_TAKEN = {
    "seed": "Give seeds: how many, or a list of them.",
    "accelerate": "It solves each model as written. To time the search too, use sweep or compare.",
}


def benchmark(
    markets: Any,
    formulations: Any,
    solvers: Any = None,
    *,
    time_limit: float | None = 60,
    seeds: int | Iterable[int] = 1,
    output: PathLike | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    **keywords: Any,
) -> Study:
    """Time markets x formulations x solvers x seeds. The solver gets each model as written, once.

    A formulation that declines, or a solver that fails, gets a row with the reason. Formulations that should agree
    and do not get a warning.

    markets: a market or a path, a list of them, or a mapping from names to them.
    formulations, solvers: one or several, as in `compare`.
    time_limit: seconds for the solver in each run, or None. Building does not count.
    seeds: how many of the solver's random seeds to try, from 0 up; or a list of them.
    output, executor, scheduler, progress: as in `sweep`.
    workers: how many local processes run. It is 1 by default, since runs that share a machine slow each other.
    keywords: `gap`, `threads` (1 by default), `solver_options` and `log` as in `solve`, and options as in `compare`.
    """
    for key in NOT_TAKEN.keys() & keywords.keys():
        if keywords.pop(key) is not (False if key == "accelerate" else None):
            raise InputError(f"A benchmark does not take {key}. {NOT_TAKEN[key]}")
    named = named_markets(markets, "benchmark")
    chosen, solver_list, given = plan(formulations, solvers, keywords | {"time_limit": time_limit})
    if not isinstance(log := given.get("log") or False, bool):
        raise InputError("A benchmark runs in other processes, so log cannot be a stream. Pass log=True.")
    gap, limit = DEFAULT_GAP if given.get("gap") is None else given["gap"], float(time_limit or math.inf)
    settings = Settings(gap, int(given.get("threads") or 1), None, given.get("solver_options") or {}, scaled=False)
    seed_list = _seeds(seeds)
    if executor is None and scheduler is None:
        workers = 1 if workers is None else checks.whole(workers, "workers")
    solver_labels = _distinct(map(solver_name, solver_list))
    code = fingerprint([*chosen, *(market.declarations for market in named.values())]) if output else ""
    tasks = [
        RunTask(
            Run(name, label, solver_label, seed, "error", environment={"workers": workers or "an executor's"}),
            *(market, formulation, solver, replace(settings, seed=seed), limit, log, code),
            finds_lp_bound=(solver_label, seed) == (solver_labels[0], seed_list[0]),
        )
        for name, market in named.items()
        for formulation, label in zip(chosen, _distinct(each.label for each in chosen), strict=True)
        for solver, solver_label in zip(solver_list, solver_labels, strict=True)
        for seed in seed_list
    ]
    stated = {
        "threads": settings.threads,
        "time_limit": None if limit == math.inf else limit,
        "gap": float(gap),
        "seeds": seed_list,
        "solver_options": {str(key): str(value) for key, value in settings.options.items()},
    }
    where = {"executor": executor, "scheduler": scheduler, "workers": workers, "threads": settings.threads}
    runs, complete = run_batch("benchmark", tasks, Run.from_dict, {"settings": stated}, output, progress, **where)
    write_if_table(output, (study := Study(runs, stated, complete)).table)
    if found := study.disagreements:
        more = f" study.disagreements lists all {len(found)}." * (len(found) > 1)
        warn(f"Runs that should agree do not. {found[0]}{more} Test the formulations with pm.check_formulation.")
    return study


@dataclass(frozen=True)
class RunTask(Task[Run]):
    blank: Run  # its names
    market: Market
    formulation: Formulation
    solver: Any
    settings: Settings
    time_limit: float
    log: bool
    code: str  # a fingerprint of the study's formulations, rules and terms
    finds_lp_bound: bool  # one run of each model does

    def __call__(self) -> Run:
        known: dict[str, Any] = {"environment": {**machine(), **self.blank.environment}}
        watch = Watch()
        try:
            watch.supervise(lambda: self._measure(known, watch))
        except Exception as error:
            known["status"], known["reason"] = status_and_reason(error)
            known["status"] = "failed_audit" if isinstance(error, AuditError) else known["status"]
        return replace(self.blank, **known)

    def _measure(self, known: dict[str, Any], watch: Watch) -> None:
        """Adds each figure to `known` as it comes, so that a failure keeps the earlier ones."""
        model = AsWritten(self.market, self.formulation, self.settings, watch)
        known.update(vars(Size.of(model.points.program)), build_seconds=model.incumbent.findings.build_seconds)
        objective, factor = model.shared_objective()
        known["objective"] = objective.name
        with suppress(SolverError):
            lp_bound = model.lp_bound(self.time_limit) if self.finds_lp_bound else None
            known["lp_bound"] = lp_bound and factor * lp_bound

        model.use(solver := find_solver(self.solver))
        known["environment"][self.blank.solver] = solver_version(solver)
        if "seed" not in solver.quirks.words and not self.settings.seed:  # its one way to run will do for the first
            model.problem.settings = replace(self.settings, seed=None)
        _warm_up(solver, model.problem.settings)
        claim = model.solve(self.time_limit, sys.stderr if self.log else None)
        known.update(bound=claim.bound and factor * claim.bound, nodes=claim.answer.nodes, solve_seconds=claim.seconds)

        found = model.audited(claim)
        known["status"], reason = _status(model, claim, found)
        notes = [reason, self.formulation.caveat(self.market), *claim.answer.warnings, *watch.warnings]
        if objective.name != (stated := stated_objective(self.formulation, self.market).name):
            notes.append(
                f"Its objective is not {stated} as the audit computes it, so no run for {stated} can check it."
            )
        known["reason"] = " ".join(filter(None, notes)) or None
        known["problem"] = _problem(model.problem, objective, found)
        if found:
            known.update(profit=found.evaluation.profit, objective_value=factor * found.value)

    def failed(self, reason: str) -> Run:
        return replace(self.blank, reason=reason)

    def identity(self) -> object:
        names, settings = self.blank.names, self.settings
        held = {} if isinstance(self.solver, str) else dict(held_options(self.solver))
        limits = self.time_limit, float(settings.gap), settings.threads, dict(settings.options), held
        return names, self.market.to_dict(), self.code, limits


def _warm_up(solver: Solver, settings: Settings) -> None:
    """So that starting the solver takes nothing from the first run's limit. That run reports any failure."""
    with suppress(SolverError):
        solver.solve(Request(WARM_UP, settings))


def _status(model: AsWritten, claim: Claim, found: Candidate | None) -> tuple[str, str | None]:
    ending = claim.answer.status
    if ending in ("failed", "unbounded"):
        return "error", "The model is unbounded." if ending == "unbounded" else None
    if ending == "infeasible":
        return "infeasible", None
    if claim.bound is not None and model.incumbent.proves(found, claim.bound):
        return "optimal", None
    if ending == "stopped":
        return "interrupted" if model.problem.watch.interrupted else "time_limit", None
    if found:
        return "approximate", "The solver stopped short of the gap, or its point holds only within its tolerances."
    if refusal := model.points.refusal:
        return "approximate", f"The model's best menu does not hold when buyers choose freely: {refusal}."
    return "approximate", "The solver's point holds only within its tolerances. An M may be too large."


def _problem(problem: Problem, objective: Objective, found: Candidate | None) -> str | None:
    """Runs with the same text must agree. Lotteries, and an objective of the formulation's own, stand apart."""
    scheme = scheme_of(problem.formulation, problem.market)
    if objective.score is None or (found and not scheme.allows(found.evaluation.menu, problem.market)):
        return problem.formulation.label if objective.sign > 0 else None
    parts = [objective.name, scheme.charges, scheme.usage, "" if scheme.commitment else "no commitment"]
    parts += [f"{scheme.max_contracts} contracts" if scheme.max_contracts else ""]
    return ", ".join(filter(None, [*parts, *(rule.label for rule in option_rules(problem.formulation))]))


def _seeds(seeds: Any) -> list[int]:
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        return list(range(checks.whole(seeds, "seeds")))
    listed = [checks.whole(seed, "A seed", least=0) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"seeds is {checks.shown(listed)}; give a count, or a list of different seeds.")
    return listed


def _distinct(names: Iterable[str]) -> list[str]:
    """The second of a name, such as a solver with other options, is numbered."""
    seen: Counter[str] = Counter()
    labels = []
    for name in names:
        seen[name] += 1
        labels.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return labels
