"""The search for markets of very many actions in which nothing can be barred: local search, beside an LP bound."""

import math
import threading
import time
from dataclasses import replace

import numpy as np

from ..market import Market
from ..menu import Menu
from ..modeling.formulation import Solution
from ..solvers.request import Hooks, Request
from .item_regions import Regions
from .items import Annealing, Bids
from .state import Effort, Probation, Stop, alongside

MOST_BIDS = 200_000
PROVABLE = 3_000  # bids; past this, branching is tried only when there is no time limit
INTERIOR_POINT = {"solver": "ipm", "run_crossover": "off"}  # far quicker here, and any duals give a valid bound


class ItemSearch:
    def __init__(self, market: Market, effort: Effort, probation: Probation | None = None) -> None:
        self.market, self.effort, self.probation, self.bids = market, effort, probation, Bids.of(market)
        self.program = self.bids.program()
        self.profit, self.prices = 0.0, np.full(len(market.actions), np.inf)
        self.bound = 1.0  # money is in units of first-best welfare
        self.stopped = False
        self._lock = threading.Lock()

    def run(self) -> Solution:
        self._offer(*Annealing(self.bids, self._done, self.effort.seed).start())

        def prove_then_improve() -> None:
            self._bound_and_prove()
            if math.isfinite(self.effort.watch.time_limit):
                self._improve(self._done, lane=0)

        if self.effort.threads > 1:
            alongside(prove_then_improve, lambda ended: self._improve(lambda: ended() or self._done(), lane=1))
        else:
            prove_then_improve()
        return Solution(self._menu(), {}, self.bound * self.market.first_best)

    def _improve(self, stop: Stop, lane: int) -> None:
        """Each thread has a `lane` of its own, which gives it other random draws."""
        annealing = Annealing(self.bids, stop, (self.effort.seed, lane))
        regions = Regions(annealing)
        while not stop():
            self._offer(*annealing.reheat(self.prices))
            self._offer(*regions.step(self.prices))

    def _bound_and_prove(self) -> None:
        solver, watch = self.effort.solver, self.effort.watch
        settings, hooks = replace(self.effort.settings, threads=1), Hooks(self._done, log=self.effort.hooks.log)
        options = {**(INTERIOR_POINT if solver.is_highs else {}), **settings.options}
        relaxed = self.program.relaxed()
        answer = solver.solve(
            Request(relaxed, replace(settings, options=options), time.time() + 0.8 * watch.remaining), hooks
        )
        self._tighten(answer.bound if answer.duals is None else relaxed.dual_bound(answer.duals))
        if not self._done() and (len(self.bids.types) <= PROVABLE or math.isinf(watch.time_limit)):
            request = Request(self.program, settings, time.time() + watch.remaining, self.bids.point(self.prices))
            answer = solver.solve(request, hooks)
            if answer.x is not None:
                self._offer(*self.bids.settle(self.bids.prices_at(answer.x)))
            self._tighten(answer.bound)
            self.stopped = answer.status == "stopped"
        for warning in answer.warnings:
            watch.warn(warning)

    def _offer(self, profit: float, prices: np.ndarray) -> None:
        with self._lock:
            if profit > self.profit:
                self.profit, self.prices = profit, prices
                self.effort.show(best=profit * self.market.first_best)

    def _tighten(self, bound: float) -> None:
        if bound >= self.profit * (1 - 1e-7):  # a lower one can only be numerical error
            self.bound = min(self.bound, bound)
            self.effort.show(bound=self.bound * self.market.first_best)

    def _menu(self) -> Menu:
        return self.bids.menu(self.market, self.prices)

    def _done(self) -> bool:
        if self.probation and self.probation.has_failed(self._menu, self.effort.watch):
            return True
        return self.effort.watch.expired or self.bound - self.profit <= self.effort.settings.gap * self.bound
