"""The best solution and the best bound so far, which all the steps of a plan share."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from ..audit.evaluation import evaluate
from ..domain.menu import Menu
from ..solvers.program import Program
from ..solvers.request import Answer, Hooks, Request, Settings
from .answers.points import Points
from .findings import SEARCH, Candidate, Findings
from .problem import Problem
from .split.model import SplitRelaxation
from .steps import StepRun, credit
from .tidy import tidy

SOLVER_GAP = 2e-7  # the relative gap that solvers' tolerances leave, even when asked for 0


class Valued(Protocol):
    @property
    def value(self) -> float: ...


class Best[S: Valued]:
    """For solutions of any kind, on any thread. Values and bounds are in multiples of `unit`."""

    owns_clock = True  # false where two steps may run at once

    def __init__(self, problem: Problem, best: S, bound: float, unit: float = 1.0) -> None:
        self.problem, self.watch, self.best, self.bound, self.unit = problem, problem.watch, best, bound, unit
        self.steps: list[StepRun] = []
        self.program: Program | None = None  # the last one solved
        self.stopped = False  # whether the solver reached a limit
        self.is_final = False  # whether no later step can add anything
        self.shows_best = self.shows_bound = True  # false where they do not hold for the user's problem
        self._lock = threading.Lock()

    @property
    def sign(self) -> int:
        return self.problem.objective.sign

    def offer(self, solution: S, by: float = 0.0) -> bool:
        """Keep it if it is better, by more than this."""
        with self._lock:
            gain = self.sign * (solution.value - self.best.value) if self.best else math.inf
            if is_better := gain > by:
                credit(gain=self.unit * (gain if self.best else self.sign * solution.value))
                self.best = solution
        if is_better and self.shows_best:
            self.watch.show(best=self.sign * solution.value * self.unit, sign=self.sign)
        return is_better

    def tighten(self, bound: float) -> None:
        """Keep this bound if it is tighter. The caller must be sure that it is valid."""
        with self._lock:
            if (gain := self.sign * (self.bound - bound)) > 0:
                credit(bound_gain=self.unit * gain if gain < math.inf else 0.0)
                self.bound = bound
        if self.shows_bound:
            self.watch.show(bound=self.sign * self.bound * self.unit, sign=self.sign)

    def ask(self, program: Program, settings: Settings, hooks: Hooks, start: Any, seconds: float) -> Answer:
        """Run the user's solver."""
        answer = self.problem.solver.solve(Request(program, settings, time.time() + seconds, start), hooks)
        for warning in answer.warnings:
            self.watch.warn(warning)
        self.watch.startup_seconds += answer.startup_seconds
        if answer.nodes is not None:
            self.watch.nodes.append(answer.nodes)
        return answer

    def is_proved(self) -> bool:
        return self.bound - self.best.value <= self.problem.settings.gap * self.bound + 1e-11

    def must_stop(self) -> bool:
        return self.watch.expired or self.is_final

    def is_done(self) -> bool:
        return self.must_stop() or self.is_proved()


class Incumbent(Best[Any]):
    """Of the user's problem. Its best is a `Candidate`, so it has passed the audit, or None."""

    best: Candidate | None

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, None, problem.objective.sign * problem.objective.most(problem.market))
        self.proposals: list[Menu] = []  # the search's menus, feasible or not, for later steps to start from
        self.is_last_feasible = False  # whether the last of them is
        self.points: Points | None = None  # the model, once it is built
        self.point: np.ndarray | None = None  # its best point, which may not be cleaned and audited yet
        self.split: SplitRelaxation | None = None  # the LP of the split model, once it is solved
        self.guide: np.ndarray | None = None  # that LP's optimum, as a point of the model
        self.before_split: tuple[float, str | None] | None = None  # the bound and its source, before that LP
        self.has_search_bound = False
        self.tie_costs = [0.0]  # of making ties strict, where the best value is a supremum that no menu attains
        self.expects_proof = False  # whether a gap that is left needs a warning
        self.findings = Findings()

    def offer(self, solution: Candidate, by: float = 0.0, source: str | None = None) -> bool:
        """Keep it if it is better by more than `by`. It counts as the search's unless `source` names another."""
        if is_better := super().offer(solution, by):
            self.findings.menu_from = source or self._search
        return is_better

    def tighten(self, bound: float, source: str | None = None) -> None:
        if self.sign * (self.bound - bound) > self.problem.rounding_error:
            self.findings.bound_from = source or self._search
        super().tighten(bound)

    @property
    def _search(self) -> str:
        return f"{SEARCH} on {lender}" if (lender := self.problem.borrows_from) else SEARCH

    @contextmanager
    def searching(self) -> Iterator[None]:
        """For a step of the search. Work on another formulation's problem adds nothing to this one's time and nodes."""
        watch, self.findings.accelerated = self.watch, True
        began, runs = watch.seconds - watch.startup_seconds, len(watch.nodes)
        yield
        if self.problem.borrows_from:
            self.findings.borrowed_seconds += watch.seconds - watch.startup_seconds - began
            del watch.nodes[runs:]

    def propose(self, menu: Menu) -> bool:
        """Audit a menu, and keep it if it is the best so far. Returns whether it is feasible."""
        candidate, guidance = self.audited(menu), self.problem.guidance
        self.proposals.append(candidate.evaluation.menu if candidate else menu)
        self.is_last_feasible = candidate is not None
        if candidate and self.problem.is_as_stated and (guidance is None or guidance.is_allowed):
            self.offer(candidate)
        return self.is_last_feasible

    def offer_point(self, x: np.ndarray) -> None:
        assert self.program
        with self._lock:
            if self.point is None or self.program.gains @ (x - self.point) > 0:
                self.point = x

    def audited(self, menu: Menu) -> Candidate | None:
        """The menu as the formulation would sell it, if that is feasible. One of the search's is tidied first."""
        problem, market = self.problem, self.problem.market
        menu, is_bare = problem.as_sold(menu), not (problem.has_checks or market.objective)
        found = [] if is_bare and problem.guidance else [evaluate(market, menu)]
        if found and not found[0].is_feasible:
            return None
        least = found[0].objective_value - 1e-9 * market.largest_value if found else -math.inf
        # Lifting a bar can bring on a tie that breaks a rule.
        for lifts_bars in (problem.guidance.scheme.upfront, False) if problem.guidance else ():
            if (tidied := tidy(market, menu, lifts_bars)).is_feasible and tidied.objective_value >= least:
                found = [tidied]
                break
        scheme, sold = problem.exact_scheme, found[0].menu
        if (scheme and not scheme.allows(sold, market)) or problem.scheme.breaches(sold, market):
            return None
        score = problem.objective.score
        return Candidate(found[0], score(found[0]) if score else found[0].profit)

    def beats(self, bound: float) -> bool:
        """Whether the best menu shows this bound to be false."""
        return self.best is not None and self.sign * (bound - self.best.value) < -1e-7 * abs(self.best.value)

    def proves(self, candidate: Candidate | None, bound: float) -> bool:
        if candidate is None or math.isinf(bound):
            return False
        room = (self.problem.settings.gap + SOLVER_GAP) * max(abs(bound), abs(candidate.value)) + max(self.tie_costs)
        return self.sign * (bound - candidate.value) <= max(room, self.problem.rounding_error)

    def is_proved(self) -> bool:
        return self.proves(self.best, self.bound)
