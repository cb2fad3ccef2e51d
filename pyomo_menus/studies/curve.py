"""Profit against the size of the menu."""

from dataclasses import replace
from typing import Any

from .. import checks
from ..market import Market
from ..modeling.registry import DEFAULT, find_formulation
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
    points: list[Point] = []
    previous = None
    for size in range(1, (last or max(len(unlimited.menu), 1)) + 1):
        result = replace(unlimited, options={**unlimited.options, "max_contracts": size})
        if size < len(unlimited.menu) and unlimited.status != "interrupted":
            result = solve(market, formulation, max_contracts=size, **settings)
        elif size < len(unlimited.menu):
            break
        if previous and previous.profit > result.profit:  # a smaller menu is a menu of at most this size too
            bound = max(result.bound or 0.0, previous.profit)
            result = replace(result, audited=previous.audited, objective_value=previous.profit, bound=bound)
        points.append(Point("market", size, Row(unlimited.label, result.solver, result.status, result)))
        previous = result
        if result.status == "interrupted" or (last is None and result.profit >= (unlimited.bound or 0) * (1 - 1e-9)):
            break
    return Sweep(tuple(points), "max_contracts")
