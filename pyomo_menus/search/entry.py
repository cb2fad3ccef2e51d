"""What the runner asks of the search."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..errors import EnvyCycleError
from ..market import Market
from ..menu import Menu
from ..modeling.formulation import Scheme, Solution
from ..prices import shortest_path_prices
from ..solvers.program import Program
from ..solvers.request import Hooks, Settings
from ..solvers.solver import Solver
from ..watch import Watch
from .driver import Search
from .lagrangian import Lagrangian
from .problem import Problem
from .tariffs import TariffSearch

_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def can_solve(market: Market, scheme: Scheme) -> bool:
    """Whether each type may have a contract of its own with free or barred outcomes, as `solve` assumes."""
    needed = len(market.types) if scheme.usage_prices else min(market.shape[:2])
    return scheme.upfront and not market.kept and (scheme.max_contracts or needed) >= needed


def solve(
    market: Market, scheme: Scheme, solver: Solver, settings: Settings, watch: Watch, hooks: Hooks
) -> tuple[Solution, Program | None, bool]:
    """The best menu that time allows, the program that was solved for it, and whether a limit stopped the solver."""
    if market.first_best == 0:
        return Solution(Menu(), {}, 0.0), None, False
    problem = Problem(market, may_bar=scheme.usage_prices)
    search = Search(problem, solver, settings, watch, hooks)
    with _one_blas_thread():
        search.run()
    menu, choices = problem.menu(search.best)
    with suppress(EnvyCycleError):  # one made of rounding errors: the search's prices stand, for the audit to judge
        menu = shortest_path_prices(market, menu, choices, within=1e-6 * market.full_values.max())
    program = replace(search.program, gains=search.program.gains * problem.unit)
    return Solution(menu, {}, search.bound * problem.unit), program, search.stopped


def head_start(market: Market, scheme: Scheme, settings: Settings, watch: Watch) -> Solution:
    """A good menu and a bound for a scheme whose proof is left to its formulation."""
    problem, bound = Problem(market, may_bar=scheme.usage_prices), market.first_best
    if bound == 0:
        return Solution(Menu(), {}, 0.0)
    share = 0.25 if problem.types < 25 else 0.6  # the larger the model, the less its solver will add
    end = watch.seconds + min(share * watch.remaining, np.prod(market.shape) / 100)

    def stop() -> bool:
        return watch.expired or watch.seconds > end

    with _one_blas_thread():
        search = TariffSearch(problem, scheme, stop, settings.seed or 0)
        menu = search.menu(search.run(restarts=problem.types**2 // 2))
        if problem.types >= 15 and not market.kept:  # no scheme earns more than two-part
            end = watch.seconds + 0.2 * watch.remaining
            lagrangian = Lagrangian(problem)
            for figure, _ in lagrangian.descend(lambda: stop() or not lagrangian.fits_in(watch.remaining)):
                bound = min(bound, figure * problem.unit)
    return Solution(menu, {}, bound)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (so that its BLAS is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """NumPy's own threads would break `threads=1`, and only slow arrays this small."""
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()
