"""The incumbent of a reduced problem, which leaves the rules out."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from ..solvers.program import Program
from ..solvers.request import Answer
from .incumbent import Best, Valued
from .problem import Problem


class Reduced[S: Valued](Best[S]):
    """Its solutions are arrays. They are audited only once they are turned into a menu of the user's problem."""

    owns_clock = False

    def __init__(self, problem: Problem, best: S, bound: float, unit: float) -> None:
        super().__init__(problem, best, bound, unit)
        self._check: Callable[[], bool] = lambda: True
        self._next_check = math.inf
        self._streams = count()

    def point(self, solution: S) -> np.ndarray:
        """The solution as values for the columns of its program."""
        raise NotImplementedError

    def solution_at(self, x: np.ndarray) -> S:
        raise NotImplementedError

    def needs_the_solver(self) -> bool:
        return not self.must_stop() and (not self.is_proved() or self.problem.wants_the_solver)

    def branch_and_bound(self, program: Program, spares_a_thread: bool, must_run: bool) -> Answer:
        """The solver shares its solutions and bounds while it runs, and hears of those that another thread finds.

        With `must_run`, it goes on even if the incumbent is proved by other means.
        """
        problem, shared = self.problem, self.best
        settings = replace(problem.settings, gap=0.98 * problem.settings.gap, guided=True)
        settings = replace(settings, threads=max(problem.threads - 1, 1)) if spares_a_thread else settings

        def suggest() -> np.ndarray | None:
            nonlocal shared
            before, shared = shared, self.best
            return None if shared is before else self.point(shared)

        hooks = replace(
            problem.hooks,
            stop=self.must_stop if must_run else self.is_done,
            found=lambda x: self.offer(self.solution_at(x)),
            suggest=suggest,
            bounded=self.tighten_unless_beaten,
            progress=lambda _, bound: self.watch.show(bound=bound * self.unit if bound and self.shows_bound else None),
        )
        answer = self.ask(program, settings, hooks, self.point(shared), self.watch.remaining)
        if answer.x is not None:
            self.offer(self.solution_at(answer.x))
        self.tighten_unless_beaten(answer.bound)
        self.stopped = answer.status == "stopped"
        return answer

    def next_seed(self) -> tuple[int, int]:
        """Each run of a step gets random draws of its own."""
        return self.problem.seed, next(self._streams)

    def tighten_unless_beaten(self, bound: float) -> None:
        """A solver's bound below a solution in hand can only be numerical error."""
        if bound >= self.best.value * (1 - 1e-7):
            self.tighten(bound)

    def check_now_and_then(self, is_feasible: Callable[[], bool], after: float) -> None:
        """End the plan once its best menu breaks a rule, so that later steps have time to repair it."""
        self._check, self._next_check = is_feasible, self.watch.seconds + after

    def must_stop(self) -> bool:
        if not self.is_final and (began := self.watch.seconds) > self._next_check:
            self._next_check = math.inf  # so that another thread does not check as well
            self.is_final = not self._check()
            least_wait = 1.0 if self.best.value > 0 else 0.0  # that the empty menu keeps the rules says little
            self._next_check = began + max(least_wait, 30 * (self.watch.seconds - began))
        return super().must_stop()
