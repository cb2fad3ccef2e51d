"""The steps on one price for each action."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...domain.menu import Menu
from ...domain.scheme import Scheme
from ...errors import SolverError
from ...modeling.formulation import MOST_TYPES
from ...solvers.request import Hooks
from ...support.watch import Stop
from ..local.moves import best_price
from ..local.search import LocalSearch
from ..problem import Problem
from ..reduced import Reduced
from .annealing import Annealing
from .bids import Bids, Prices
from .boxes import FEW_PRICES, BoxSearch, suits_boxes
from .cuts import with_envy_cuts
from .regions import region_search

FEW_ACTIONS = 30  # with no more actions than this, the local search suits a market better than annealing
EASY = 100  # bids; below this the proof needs no help
PROVABLE = 3_000  # bids; past this, the solver branches only when there is no time limit
MOST_BIDS = 200_000  # for the LP
MOST_PAIRS = 40_000_000  # of a box and a buyer, with no time limit, unless nothing else could give a proof
INTERIOR_POINT = {"solver": "ipm", "run_crossover": "off"}  # far quicker here, and any duals give a valid bound


class FlatIncumbent(Reduced[Prices]):
    """Money is in units of first-best welfare."""

    def __init__(self, problem: Problem, max_contracts: int | None) -> None:
        self.bids, self.scheme = Bids.of(problem.market), Scheme(usage_prices=False, max_contracts=max_contracts)
        super().__init__(problem, Prices(0.0, np.full(self.bids.count, np.inf)), 1.0, problem.market.first_best)
        self.by_boxes = suits_boxes(problem.market, max_contracts)
        # The program over bids has no limit on the menu's size.
        fits_solver = len(self.bids.types) <= PROVABLE and (max_contracts or np.inf) >= self.bids.count
        self.has_solver = not self.by_boxes or (fits_solver and self.bids.count > FEW_PRICES)

    def point(self, solution: Prices) -> np.ndarray:
        return self.bids.point(solution.margins)

    def solution_at(self, x: np.ndarray) -> Prices:
        return self.bids.settle(self.bids.prices_at(x))

    def menu(self) -> Menu:
        return self.bids.menu(self.problem.market, self.best.margins)


def is_hard(incumbent: FlatIncumbent) -> bool:
    return len(incumbent.bids.types) >= EASY


def has_one_action(incumbent: FlatIncumbent) -> bool:
    return incumbent.bids.count == 1 and is_hard(incumbent)


def uses_boxes(incumbent: FlatIncumbent) -> bool:
    return incumbent.by_boxes


def share_for_boxes(incumbent: FlatIncumbent) -> float:
    return 0.4 if incumbent.has_solver or not incumbent.shows_bound else 1.0


def has_many_bids(incumbent: FlatIncumbent) -> bool:
    return incumbent.has_solver and len(incumbent.bids.types) > PROVABLE


def has_shared_actions(incumbent: FlatIncumbent) -> bool:
    return incumbent.has_solver and incumbent.bids.count <= FEW_ACTIONS and not has_many_bids(incumbent)


def needs_proof(incumbent: FlatIncumbent) -> bool:
    is_hopeless = has_many_bids(incumbent) and incumbent.problem.has_time_limit
    return incumbent.has_solver and incumbent.needs_the_solver() and not is_hopeless


def suits_regions(incumbent: FlatIncumbent) -> bool:
    return incumbent.has_solver and is_hard(incumbent)


def has_time_to_use(incumbent: FlatIncumbent) -> bool:
    """Regions never end by themselves, so they run alone only under a time limit."""
    return suits_regions(incumbent) and incumbent.problem.has_time_limit


def one_price(incumbent: FlatIncumbent, _stop: Stop) -> None:
    bids = incumbent.bids
    _, margin, profit = best_price(bids.amounts, np.zeros(len(bids.weights)), bids.weights)
    incumbent.offer(Prices(profit, np.array([margin])))
    incumbent.tighten(profit)


def flat_prices(incumbent: FlatIncumbent, stop: Stop) -> None:
    market, bids, margins = incumbent.problem.market, incumbent.bids, np.full(incumbent.bids.count, np.inf)
    if bids.count > FEW_ACTIONS and not incumbent.by_boxes:
        incumbent.offer(Annealing(bids, stop, incumbent.problem.seed).start())
        return
    search = LocalSearch(market, incumbent.scheme, incumbent.problem.seed)
    for tariff in search.without_rules(incumbent.watch.apart(0.3, np.inf)):
        margin = (tariff.upfront - market.costs[tariff.action]) / incumbent.unit
        margins[tariff.action] = min(margins[tariff.action], max(margin, 0))
    incumbent.offer(bids.settle(margins))


def boxes(incumbent: FlatIncumbent, stop: Stop) -> None:
    problem = incumbent.problem
    search = BoxSearch(incumbent.bids, incumbent.scheme.max_contracts, problem.threads)
    has_budget = not problem.has_time_limit and (incumbent.has_solver or len(problem.market.types) > MOST_TYPES)
    while not (stop() or search.is_exhausted or (has_budget and search.pairs > MOST_PAIRS)):
        incumbent.offer(search.halve(incumbent.best, problem.settings.gap))
        incumbent.tighten(max(search.bound, incumbent.best.value))
    if problem.wants_the_solver and (incumbent.is_proved() or not incumbent.has_solver):
        incumbent.has_solver = False
        problem.watch.warn(
            f"{problem.solver.name} did not run, since flat prices for this many types need no solver. "
            "You can leave out the solver and its options."
        )


def improve(incumbent: FlatIncumbent, stop: Stop) -> None:
    regions = region_search(annealing := Annealing(incumbent.bids, stop, incumbent.next_seed()), incumbent.watch)
    while not stop():
        incumbent.offer(annealing.reheat(incumbent.best.margins))
        incumbent.offer(regions.improved(incumbent.best, stop) or incumbent.best)


def envy_cuts(incumbent: FlatIncumbent, stop: Stop) -> None:
    with suppress(SolverError):  # numbers too wild for an unscaled LP; the proof is scaled, and needs none of this
        incumbent.program, bound = with_envy_cuts(incumbent.bids, stop)
        incumbent.tighten(bound)


def lp_bound(incumbent: FlatIncumbent, stop: Stop) -> None:
    problem, incumbent.program = incumbent.problem, incumbent.bids.program()
    options = {**(INTERIOR_POINT if problem.solver.is_highs else {}), **problem.settings.options}
    relaxed, settings = incumbent.program.relaxed(), replace(problem.settings, threads=1, options=options)
    answer = incumbent.ask(relaxed, settings, Hooks(stop, log=problem.hooks.log), None, 0.8 * problem.watch.remaining)
    incumbent.tighten_unless_beaten(answer.bound if answer.duals is None else relaxed.dual_bound(answer.duals))


def prove(incumbent: FlatIncumbent, _stop: Stop) -> None:
    problem, incumbent.program = incumbent.problem, incumbent.program or incumbent.bids.program()
    incumbent.branch_and_bound(incumbent.program, problem.solver.is_highs, problem.wants_the_solver)
