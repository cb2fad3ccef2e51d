"""What the runner asks of the search."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..errors import EnvyCycleError
from ..market import Market
from ..menu import Menu
from ..modeling.formulation import MOST_TYPES, Scheme
from ..prices import shortest_path_prices
from ..solvers.program import Program
from . import driver
from .item_search import MOST_BIDS, PROVABLE, ItemSearch
from .items import FEW_ACTIONS, Bids
from .lagrangian import Lagrangian
from .line import best_price
from .problem import Problem, can_bar
from .state import Effort, Probation, State

MOST_CELLS = 30_000_000  # types times actions times outcomes, for a search that gives each type its own contract
MANY_CELLS = 10_000_000  # past this, flat prices are searched for by their bids
SOME_CELLS = 2_000_000  # and past this, if the bids are few enough for a proof
SOME_TYPES = 100  # and spread over at least this many types
BOUND_FROM = 15  # types; a smaller market's own proof is quicker than the Lagrangian bound
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@dataclass(frozen=True)
class Found:
    menu: Menu
    bound: float
    program: Program | None = None  # the last one solved
    stopped: bool = False  # the solver reached a limit


def can_solve(market: Market, scheme: Scheme) -> bool:
    """Whether `solve` applies: each type may have a contract of its own with free or barred outcomes."""
    needed = len(market.types) if scheme.usage_prices and can_bar(market) else min(market.shape[:2])
    if not scheme.upfront or market.kept or (scheme.max_contracts or needed) < needed:
        return False
    return _has_one_price(market, scheme) or _by_bids(market, scheme) or _fits(market)


def solve(market: Market, scheme: Scheme, effort: Effort, probation: Probation | None = None) -> Found:
    """The best menu and bound that time allows. The market's limits must have been taken off."""
    if market.first_best == 0:
        return Found(Menu(), 0.0)
    if _has_one_price(market, scheme):
        bids = Bids.of(market)
        price, profit = best_price(bids.amounts, np.zeros(len(bids.weights)), bids.weights)
        return Found(bids.menu(market, np.array([price])), profit * market.first_best)
    if _by_bids(market, scheme):
        solution = (search := ItemSearch(market, effort, probation)).run()
        program = replace(search.program, gains=search.program.gains * market.first_best)
        return Found(solution.menu, solution.bound, program, search.stopped)
    problem = Problem(market, may_bar=scheme.usage_prices)
    driver.run(state := State(problem, effort, probation))
    menu, choices = problem.menu(state.best)
    with suppress(EnvyCycleError):  # one made of rounding errors: the search's prices stand, for the audit to judge
        menu = shortest_path_prices(market, menu, choices, within=1e-6 * market.full_values.max())
    program = replace(state.program, gains=state.program.gains * problem.unit)
    return Found(menu, state.bound * problem.unit, program, state.stopped)


def quick_bound(market: Market, may_bar: bool, effort: Effort) -> float:
    """On every voluntary menu, or with `may_bar` false on every flat one, in the time that the watch allows."""
    if len(market.types) < BOUND_FROM or market.kept or market.first_best == 0 or not _fits(market):
        return market.first_best
    problem = Problem(market, may_bar)
    bounds = (bound * problem.unit for bound, _ in Lagrangian(problem).descend(lambda: effort.watch.expired))
    return min([market.first_best, *bounds])


def _fits(market: Market) -> bool:
    types, actions, outcomes = market.shape
    return types <= MOST_TYPES and types * actions * outcomes <= MOST_CELLS


def _has_one_price(market: Market, scheme: Scheme) -> bool:
    """Then one sort solves it. A smaller market still goes to the solver, whose model its user may want to see."""
    return len(market.actions) == 1 and not scheme.usage_prices and len(market.types) > driver.HUGE


def _by_bids(market: Market, scheme: Scheme) -> bool:
    types, actions, outcomes = market.shape
    cells = types * actions * outcomes
    if cells <= SOME_CELLS or actions <= FEW_ACTIONS or (scheme.usage_prices and can_bar(market)):
        return False
    bids = int((market.full_values > market.costs).sum())
    return bids <= MOST_BIDS if cells > MANY_CELLS else bids <= PROVABLE and types >= SOME_TYPES


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (so that its BLAS is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """NumPy's own threads would break `threads=1`, and only slow arrays this small."""
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()
