"""Profit against the size of the menu."""

import math
from dataclasses import replace
from typing import Any

from ..audit.evaluation import evaluate
from ..domain.market import Market, check_market
from ..errors import InputError, NoMenuError, warn
from ..modeling.formulation import MOST_TYPES
from ..modeling.registry import DEFAULT, SOLVE_OPTIONS, find_formulation
from ..runner.result import Result
from ..runner.solve import FormulationLike, solve
from ..support import checks
from ..support.watch import ctrl_c_pressed, one_ctrl_c
from .compare import Row
from .sweep import Point, Sweep

SAMPLE_SECONDS = 10  # for each size; proving a menu best for a sample would take long, and say little of other buyers
USUAL_LARGEST = 6  # menu size, where there is no best menu of any size to run up to


@one_ctrl_c()
def size_curve(
    market: Market,
    formulation: FormulationLike = DEFAULT,
    *,
    up_to: int | None = None,
    holdout: float | None = None,
    **settings: Any,
) -> Sweep:
    """The best menu of at most 1, 2, ... contracts. Ctrl-C returns the sizes solved so far.

    market: the market.
    formulation: one that takes `max_contracts`.
    up_to: the largest size. By default the curve runs until more add nothing, or to 6 with `holdout` or in a survey.
    holdout: make the menus without this share of the types, and replay them on it. Respondents are a sample, and a
        large menu fits their quirks; the curve's `best_size` is the one that earns most from those held out.
    settings: those of `solve`, and options, for each size. `seed` also fixes the split. With `holdout` or in a survey,
        `time_limit` is 10 s by default.
    """
    if "max_contracts" in settings:
        raise InputError("The curve varies max_contracts itself; give the largest size as up_to.")
    formulation = find_formulation(formulation, **{key: settings.pop(key) for key in settings.keys() - SOLVE_OPTIONS})
    check_market(market)
    find_formulation(formulation, max_contracts=len(market.kept) + 1).check_rules(market)  # before any solving
    first, last = max(len(market.kept), 1), None if up_to is None else checks.whole(up_to, "up_to")
    if last is not None and last < first:
        raise InputError(f"up_to is {last}, but {first} contracts are kept; give at least that many.")
    if holdout is None and len(market.merged(formulation.usage).types) <= MOST_TYPES:
        return _up_to_the_best(market, formulation, first, last, settings)

    settings = settings | {"time_limit": settings.get("time_limit") or SAMPLE_SECONDS}
    made_for, held_out = (market, None) if holdout is None else market.split(holdout, settings.get("seed") or 0)
    label, points = find_formulation(formulation, max_contracts=None).label, list[Point]()
    for size in range(first, (last or max(USUAL_LARGEST, first)) + 1):
        result = _no_worse(solve(made_for, formulation, max_contracts=size, **settings), points)
        fresh = evaluate(held_out, result.menu) if held_out and result.has_menu else None
        points.append(
            Point("market", size, Row.of(label, result), *([fresh.profit, fresh.objective_value] if fresh else []))
        )
        if ctrl_c_pressed():
            break
    curve = _curve(points)
    if held_out and curve.best_size and (best := points[curve.best_size - first].row.result):
        for broken in evaluate(held_out, best.menu).broken_rules:
            warn(
                f"On the buyers held out, the menu of size {curve.best_size} breaks a rule: {broken}. "
                "To leave room for new buyers, solve with a stricter rule."
            )
    elif held_out and (smallest := points[0].row.result) and smallest.has_menu:
        warn(
            f"No menu earns anything from the buyers held out, so no size is recommended. {_why_not(smallest)}".strip()
        )
    return curve


def _curve(points: list[Point]) -> Sweep:
    if ctrl_c_pressed():
        warn("The curve was stopped by Ctrl-C, so it may lack some sizes. Run it again to get them all.")
    return Sweep(tuple(points), "max_contracts", not ctrl_c_pressed())


def _why_not(result: Result) -> str:
    top = max(result.buyers, key=lambda buyer: buyer.weight * buyer.profit)
    if top.weight * top.profit > result.profit / 2 > 0:
        return f"One respondent, {top.type!r}, sets the price and brings most of the profit. Check that answer."
    return "Ask more respondents, or try another seed." * (result.profit > 0)


def _no_worse(result: Result, smaller: list[Point]) -> Result:
    """A smaller menu fits this size too, which matters when a solve was cut off."""
    best = smaller[-1].row.result if smaller else None
    if best is None or (value := best.objective_value) is None:
        return result
    if result.objective_value is not None and result.objective_value >= value:
        return result
    bound = None if result.bound is None else max(result.bound, value)
    return replace(result, audited=best.audited, objective_value=value, bound=bound)


def _up_to_the_best(
    market: Market, formulation: FormulationLike, first: int, last: int | None, settings: dict[str, Any]
) -> Sweep:
    unlimited = solve(market, formulation, max_contracts=None, **settings)
    if not unlimited.has_menu:
        raise NoMenuError(f"There is no menu of any size: {unlimited.why_no_menu}")
    points: list[Point] = []
    for size in range(first, (last or max(len(unlimited.menu), 1)) + 1):
        result = replace(unlimited, options={**unlimited.options, "max_contracts": size})
        if size < len(unlimited.menu):
            if ctrl_c_pressed():
                continue  # on to the size of the menu in hand
            result = solve(market, formulation, max_contracts=size, **settings)
        result = _no_worse(result, points)
        points.append(Point("market", size, Row.of(unlimited.label, result)))
        value, most = result.objective_value, math.inf if unlimited.bound is None else unlimited.bound
        if last is None and value is not None and value >= most - 1e-9 * abs(value):
            break
    return _curve(points)
