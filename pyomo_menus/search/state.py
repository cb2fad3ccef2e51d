"""What the steps of one search share: the best plan, the best bound, and what the relaxations have learnt."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..menu import Menu
from ..solvers.program import Program
from ..solvers.request import Hooks, Settings
from ..solvers.solver import Solver
from ..watch import Watch, cores, in_background
from .model import Cuts, LeanModel
from .problem import FIRST_BEST, Guide, Plan, Problem

Stop = Callable[[], bool]


@dataclass(frozen=True)
class Effort:
    """Who solves, and for how long."""

    solver: Solver
    settings: Settings
    watch: Watch
    hooks: Hooks
    is_shown: bool = True  # false if the search's figures do not hold for the user's model

    def show(self, best: float | None = None, bound: float | None = None) -> None:
        if self.is_shown:
            self.watch.show(best, bound)

    @property
    def seed(self) -> int:
        return self.settings.seed or 0

    @property
    def threads(self) -> int:
        return self.settings.threads or min(2, cores())

    @property
    def wants_the_solver(self) -> bool:
        """Whoever names a solver, or asks for its options or log, expects it to run even if we need no proof."""
        return not self.solver.is_highs or bool(self.settings.options) or self.hooks.log is not None


@dataclass
class Probation:
    """The search ignores rules, so it is only worth going on with while its best menu happens to keep them."""

    passes: Callable[[Menu], bool]
    next_check: float  # in the watch's seconds
    failed: bool = False
    last_lawful: Menu | None = None

    def has_failed(self, best_menu: Callable[[], Menu], watch: Watch) -> bool:
        """It looks at the best menu only now and then, so that checks take a small share of the time."""
        if not self.failed and (began := watch.seconds) > self.next_check:
            self.next_check = math.inf  # so that another thread does not check as well
            self.failed = not self.passes(menu := best_menu())
            self.last_lawful = self.last_lawful if self.failed else menu
            self.next_check = began + max(1.0, 30 * (watch.seconds - began))
        return self.failed


class State:
    def __init__(self, problem: Problem, effort: Effort, probation: Probation | None = None) -> None:
        self.problem, self.effort, self.watch, self.probation = problem, effort, effort.watch, probation
        self.model = LeanModel(problem, problem.domain())
        self.best = problem.nothing()
        self.bound = math.inf
        self.guide: Guide | None = None  # the latest relaxation's answer
        self.cuts = Cuts.none(problem)  # the IC rows that are known to matter
        self.root_point = np.zeros(0)  # the optimum of the whole model's LP, if that was solved
        self.program: Program = self.model.base  # the last one solved
        self.stopped = False  # the solver reached a limit
        self._lock = threading.Lock()
        self.tighten(FIRST_BEST)

    def offer(self, plan: Plan) -> None:
        with self._lock:
            if plan.profit > self.best.profit:
                self.best = plan
        self.effort.show(best=plan.profit * self.problem.unit)

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        self.effort.show(bound=self.bound * self.problem.unit)

    def closed(self) -> bool:
        return self.bound - self.best.profit <= self.effort.settings.gap * self.bound + 1e-11

    def given_up(self) -> bool:
        """Whether time is up, or the best menu has turned out to break a rule."""
        probation = self.probation
        failed = probation is not None and probation.has_failed(lambda: self.problem.menu(self.best)[0], self.watch)
        return failed or self.watch.expired

    def done(self) -> bool:
        return self.given_up() or self.closed()

    def within(self, share: float, stop: Stop) -> Stop:
        """A stop signal for a step that may use this share of the time left."""
        time_is_up = self.watch.after(share)
        return lambda: stop() or time_is_up()


def alongside(main: Callable[[], None], helper: Callable[[Stop], None], delay: float = 0.0) -> None:
    """Run `main` here, and `helper` on another thread, with a stop signal for when `main` has ended."""
    ended = threading.Event()
    helping = in_background(lambda: None if ended.wait(delay) else helper(ended.is_set))
    try:
        main()
    finally:
        ended.set()
        helping.result()
