"""Profit against the size of the menu."""

from dataclasses import replace
from typing import Any

from .. import checks
from ..errors import NoMenuError
from ..market import Market
from ..modeling.registry import DEFAULT, find_formulation
from ..runner.result import Result
from ..runner.solve import FormulationLike, solve
from .compare import Row
from .sweep import Point, Sweep


def size_curve(
    market: Market, formulation: FormulationLike = DEFAULT, *, up_to: int | None = None, **settings: Any
) -> Sweep:
    """The best menu of at most 1, 2, ... contracts: to `up_to`, or by default until more add nothing.

    `settings` are those of `solve`, and apply to each size.
    """
    find_formulation(formulation, max_contracts=1)  # one that has no such option fails before any solving
    last = None if up_to is None else checks.whole(up_to, "up_to")
    unlimited = solve(market, formulation, max_contracts=None, **settings)
    if not unlimited.has_menu:
        raise NoMenuError(f"There is no menu of any size: {unlimited.why_no_menu}")
    points: list[Point] = []
    best: Result | None = None
    for size in range(max(len(market.kept), 1), (last or max(len(unlimited.menu), 1)) + 1):
        result = replace(unlimited, options={**unlimited.options, "max_contracts": size})
        if size < len(unlimited.menu) and unlimited.status != "interrupted":
            result = solve(market, formulation, max_contracts=size, **settings)
        elif size < len(unlimited.menu):
            break
        if best and not (result.has_menu and result.profit >= best.profit):  # a smaller menu fits this size too
            bound = best.profit if result.bound is None else max(result.bound, best.profit)
            result = replace(result, audited=best.audited, objective_value=best.profit, bound=bound)
        points.append(Point("market", size, Row.of(unlimited.label, result)))
        best = result if result.has_menu else None
        enough = last is None and best and best.profit >= (unlimited.bound or 0) - 1e-9 * abs(best.profit)
        if result.status == "interrupted" or enough:
            break
    return Sweep(tuple(points), "max_contracts")
