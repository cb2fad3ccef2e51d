"""The search from start to proof, for `two-part` and `upfront-only`."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import SolverError
from ..modeling.formulation import Scheme
from ..solvers.program import Program
from ..solvers.request import Hooks, Request, Settings
from ..solvers.solver import Solver
from ..watch import Watch, cores, in_background
from .lagrangian import Lagrangian
from .model import Cuts, LeanModel, Rows
from .neighbourhoods import Neighbourhoods, closest, support
from .problem import FIRST_BEST, MANY_TYPES, Guide, Plan, Problem
from .relaxation import Relaxation
from .tariffs import TariffSearch

EASY = 600  # binaries; below this the proof finds its own menus
FEW_TYPES = 24  # up to this the proof gets every IC row
LARGE = 1_000_000  # types times variables; past this even the whole LP is too slow


class Search:
    def __init__(self, problem: Problem, solver: Solver, settings: Settings, watch: Watch, hooks: Hooks) -> None:
        self.problem, self.solver, self.settings, self.watch, self.hooks = problem, solver, settings, watch, hooks
        self.best = problem.nothing()
        self.bound = FIRST_BEST
        self.guide: Guide | None = None
        self.cuts = Cuts.none(problem)
        self.model = LeanModel(problem, problem.domain())
        self.program: Program = self.model.base  # the last one solved
        self.large = problem.types * self.model.width * (1 if problem.may_bar else 3) > LARGE
        self.hard = problem.may_bar and problem.types >= MANY_TYPES
        self.root: Relaxation | None = None  # of the whole model, with its optimum in root_point
        self.root_point = np.zeros(0)
        self.stopped = False  # the solver reached a limit
        self._lock = threading.Lock()

    def run(self) -> None:
        self._tighten(FIRST_BEST)
        threads = self.settings.threads or min(2, cores())
        self._start()
        if self.hard and threads > 1:
            _alongside(self._relax, partial(self._improve_upfront, self.best))
        else:
            if self.hard:
                self._improve_upfront(self.best, self._after(0.15))
            self._relax()
        easy = self.model.base.integer.sum() < EASY
        # Commercial solvers search well themselves, and a licence error should not be kept waiting.
        if self.solver.quirks.free_limit:
            self._prove(self.settings)
            return
        if self.large:  # a proof is out of reach, so menus come first
            stop = self._after(1.0 if self.solver.is_highs else 0.8)
            helpers = [in_background(partial(self._improve, stop, self.problem.types, lane)) for lane in range(threads)]
            for helper in helpers:
                helper.result()
        if self.solver.is_highs and threads > 1:
            proof = partial(self._prove, replace(self.settings, threads=threads - 1))
            _alongside(proof, self._dive_and_improve, delay=0.5 if easy else 0.0)
            return
        if not easy and not self.large:
            self._dive_and_improve(self._after(0.6), patience=self.problem.types)
        self._prove(self.settings)

    def _closed(self) -> bool:
        return self.bound - self.best.profit <= self.settings.gap * self.bound + 1e-11

    def _done(self) -> bool:
        return self.watch.expired or self._closed()

    def _after(self, share: float) -> Callable[[], bool]:
        """A stop signal for a phase that may use this share of the time left."""
        end = self.watch.seconds + share * self.watch.remaining
        return lambda: self._done() or self.watch.seconds > end

    def _offer(self, plan: Plan) -> None:
        with self._lock:
            if plan.profit > self.best.profit:
                self.best = plan
        self.watch.show(best=plan.profit * self.problem.unit)

    def _tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)
        self.watch.show(bound=self.bound * self.problem.unit)

    def _start(self) -> None:
        """Upfront prices alone, so that two-part starts where upfront-only does."""
        search = TariffSearch(self.problem, Scheme(usage_prices=False), self._after(0.2), self.settings.seed or 0)
        self._offer(search.plan(search.run(restarts=0 if self.problem.types < 15 else 30)))

    def _relax(self) -> None:
        """Bound the profit, then dive to a plan."""
        problem, model = self.problem, self.model
        if problem.types >= MANY_TYPES and not self._done():
            self._descend(self._after(0.6 if self.large else 0.3), iterations=500 if self.large else 150)
            if self.guide and self.large:
                model = LeanModel(problem, support(problem, self.guide, doubt=0.001))
        if self._done() or (self.large and self.guide is None and problem.types >= MANY_TYPES):
            return
        try:
            relaxation = Relaxation(model, self.cuts, self._after(0.7))
            bound = relaxation.solve_root()
            self.cuts = relaxation.binding
            if model is self.model and relaxation.x is not None:
                self._tighten(bound)
                self.root, self.root_point = relaxation, relaxation.x
                self.guide, self.program = model.guide(relaxation.x), model.program(self.cuts)
            for plan in relaxation.dive(0.25 * self.watch.remaining):
                self._offer(plan)
        except SolverError:
            pass  # numbers too wild for an unscaled LP; the proof is scaled, and needs none of this

    def _descend(self, stop: Callable[[], bool], iterations: int) -> None:
        lagrangian, guides = Lagrangian(self.problem), []
        for bound, guide in lagrangian.descend(
            lambda: stop() or not lagrangian.fits_in(self.watch.remaining), iterations
        ):
            self._tighten(bound)
            self._offer(self.problem.round(guide))
            guides.append(guide)
        if guides:  # warmer answers leave more in doubt, and a dive needs the room
            self.guide = replace(guides[:4][-1], opened=guides[0].opened)
        multipliers = lagrangian.multipliers
        heaviest = ((-multipliers).argsort(axis=1).argsort(axis=1) < 4) & (multipliers > 1e-3)
        self.cuts = Cuts.for_pairs(self.problem, heaviest & self.problem.may_bar)

    def _improve_upfront(self, plan: Plan, stop: Callable[[], bool]) -> None:
        """What upfront-only would be doing by now, so that a short time limit cannot leave two-part behind it."""
        upfront = Problem(self.problem.market, may_bar=False)
        neighbourhoods, idle = Neighbourhoods(upfront, None, self.settings.seed or 0), 0
        plan = upfront.settle(plan.actions, upfront.must_open, plan.prices)

        def ended() -> bool:
            return stop() or self._done()

        with suppress(SolverError):
            relaxation = Relaxation(LeanModel(upfront, upfront.domain()), Cuts.none(upfront), ended)
            relaxation.solve_root()
            trials = relaxation.dive()
            while idle < 12 and not ended():
                found = next(trials, None) or neighbourhoods.step(plan, ended)
                plan, idle = (found, 0) if found.profit > plan.profit else (plan, idle + 1)
                self._offer(self.problem.settle(plan.actions, plan.opened, plan.prices))

    def _dive_and_improve(self, stop: Callable[[], bool], patience: float = math.inf) -> None:
        if self.hard and self.root:
            with suppress(SolverError):
                relaxation = Relaxation(self.model, self.root.cuts, lambda: stop() or self._done())
                relaxation.solve_root()
                for plan in relaxation.dive(0.25 * self.watch.remaining, tolerance=0.002):
                    self._offer(plan)
        self._improve(lambda: stop() or self._done(), patience)

    def _improve(self, stop: Callable[[], bool], patience: float = math.inf, lane: int = 0) -> None:
        neighbourhoods = Neighbourhoods(self.problem, self.guide, (self.settings.seed or 0, lane))
        idle = 0
        while idle < patience and not stop():
            before = self.best
            try:
                found = neighbourhoods.step(before, stop)
            except SolverError:
                return
            if found.profit > before.profit and self.best is not before:  # another thread moved on meanwhile
                self._offer(self.problem.graft(self.best, before, found))
            self._offer(found)
            idle = 0 if self.best is not before else idle + 1

    def _prove(self, settings: Settings) -> None:
        """Branch and bound with the IC rows that seem to matter, again with more if its optimum breaks others."""
        problem = self.problem
        # Whoever names a solver, or asks for its options or log, expects it to run.
        insist = not self.solver.is_highs or bool(settings.options) or self.hooks.log is not None
        pairs = closest(problem.slack(self.best), 4) | (problem.types <= FEW_TYPES)
        pairs[self.cuts.envier, self.cuts.owner] = True
        settings = replace(settings, gap=0.98 * settings.gap, guided=True)
        focus = self.hard and self.root is not None
        slices = self._slices() if focus else None
        while not self.watch.expired and (insist or not self._closed()):
            self.program = self.model.program(self.cuts + Cuts.for_pairs(problem, pairs & problem.may_bar))
            if slices:
                self.program = self.program.with_rows(*slices)
            start = self.model.point(self.best)
            program = self._focused(start) if focus and slices else self.program
            request = Request(program, settings, time.time() + self.watch.remaining, start)
            answer = self.solver.solve(request, self._proof_hooks(insist))
            insist = False
            for warning in answer.warnings:
                self.watch.warn(warning)
            violated = np.zeros_like(pairs)
            if answer.x is not None:
                self._offer(problem.round(self.model.guide(answer.x)))
                excess = self.model.envy(answer.x).sum(axis=2) - answer.x[self.model.surplus][:, None]
                violated = closest(-excess, 8) & problem.may_bar & ~pairs if (excess[~pairs] > 1e-6).any() else violated
            # A bound below a plan in hand, or "infeasible", can only be the solver's numerical error.
            if answer.bound >= self.best.profit * (1 - 1e-7):
                self._tighten(answer.bound)
            self.stopped = answer.status == "stopped"
            if answer.status in ("stopped", "failed") or (settings.strict and not violated.any()):
                return
            pairs |= violated
            settings = replace(settings, strict=settings.strict or not (program is not self.program or violated.any()))
            focus = False

    def _slices(self) -> Rows | None:
        """Slice cuts, if they are worth their weight. They can stall the simplex, so they get an LP of their own."""
        end = self.watch.seconds + min(3, 0.1 * self.watch.remaining)
        with suppress(SolverError):
            relaxation = Relaxation(self.model, self.cuts, lambda: self._done() or self.watch.seconds > end)
            if (bound := relaxation.solve_root(slice_rounds=8)) < 0.999 * self.bound and relaxation.x is not None:
                self._tighten(bound)
                self.root_point = relaxation.x
                return relaxation.slices
        return None

    def _focused(self, start: np.ndarray) -> Program:
        """Branching on actions, and on what the LP and the best plan dispute, lowers the bound fastest.

        The other binaries are relaxed for a first pass, which keeps the bound valid.
        """
        disputed = abs(self.root_point - start) > 1e-3
        disputed[self.model.assign[self.problem.worthwhile]] = True
        return replace(self.program, integer=self.program.integer & disputed)

    def _proof_hooks(self, insist: bool) -> Hooks:
        unit, shared = self.problem.unit, [self.best]

        def suggest() -> np.ndarray | None:
            if shared[0] is self.best:
                return None
            shared[0] = self.best
            return self.model.point(shared[0])

        return replace(
            self.hooks,
            stop=(lambda: self.watch.expired) if insist else self._done,
            found=lambda x: self._offer(self.problem.round(self.model.guide(x), (1e-10, 1e-5))),
            suggest=suggest,
            bounded=lambda bound: self._tighten(bound) if bound >= self.best.profit else None,
            glimpsed=lambda _best, bound: self.watch.show(bound=bound and bound * unit),
        )


def _alongside(main: Callable[[], None], helper: Callable[[Callable[[], bool]], None], delay: float = 0.0) -> None:
    """Run `main` here, and `helper` on another thread, with a stop signal for when `main` has ended."""
    ended = threading.Event()
    helping = in_background(lambda: None if ended.wait(delay) else helper(ended.is_set))
    try:
        main()
    finally:
        ended.set()
        helping.result()
