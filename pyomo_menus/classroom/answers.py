"""Reads and judges answers that are numbers or menus. No message here states a right figure."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..audit.evaluation import Evaluation, evaluate
from ..domain.market import Market
from ..domain.menu import Menu
from .exercise import Exercise
from .verdict import NotYet

ROUNDING = 0.006  # answers are asked for to two decimals


@dataclass(frozen=True)
class Figure:
    """A number to work out, with the numbers that the usual mistakes lead to."""

    right: float
    too_low: str
    too_high: str = ""  # by default the same advice
    mistakes: Sequence[tuple[float, str]] = ()
    also: Sequence[float] = ()  # as right, since they follow from an earlier figure once that is rounded


def figures_by_hand(hints: tuple[str, ...], figures: Callable[[Market], Mapping[str, Figure]]) -> Exercise:
    """A first exercise, whose answer is a dictionary of these figures."""
    return Exercise(
        "answer_1",
        lambda answer, market: _judge_figures(answer, figures(market)),
        hints,
        lambda market: _list_figures(figures(market)),
    )


def _judge_figures(answer: Any, figures: Mapping[str, Figure]) -> str:
    if (numbers := _named(answer, list(figures))) is None:
        raise NotYet(f"give a dictionary with the keys {', '.join(map(repr, figures))}.")
    for (key, figure), given in zip(figures.items(), numbers, strict=True):
        if isinstance(given, str) and re.fullmatch(r"-?\d+(\.\d*)?", given):  # two decimals, by formatting
            given = float(given)
        if not _is_number(given):
            raise NotYet(f"{key!r} needs a number, and is {given!r}.")
        if min(abs(given - right) for right in (figure.right, *figure.also)) > ROUNDING:
            known = (advice for wrong, advice in figure.mistakes if abs(given - wrong) <= ROUNDING)
            general = figure.too_high if given > figure.right and figure.too_high else figure.too_low
            raise NotYet(f"{key!r} is off. {next(known, general)}")
    return "Every figure is right."


def _list_figures(figures: Mapping[str, Figure]) -> str:
    return "; ".join(f"{key} = {figure.right:.2f}" for key, figure in figures.items())


def read_numbers(answer: Any, *axes: Sequence[str]) -> np.ndarray:
    """A list, or a list of lists, of numbers from 0 to a million. A dictionary may label them as `axes` do."""
    cells, shape = np.array(_listed(answer, axes), dtype=object).squeeze(), tuple(map(len, axes))
    if cells.shape != shape or not all(_is_number(cell) and 0 <= cell <= 1e6 for cell in cells.flat):
        form = f"{shape[0]} lists of {shape[1]}" if len(shape) == 2 else f"a list of {shape[0]}"
        raise NotYet(f"give {form} numbers, each from 0 to a million.")
    return cells.astype(float)


def read_sales(answer: Any, market: Market) -> Evaluation:
    """What free buyers do with the student's menu."""
    if not isinstance(answer, dict) or "contracts" not in answer:
        raise NotYet("the answer must be a pm.Menu.")
    menu = Menu.from_dict(answer)
    if menu.usage != "voluntary" or any(contract.mixture for contract in menu):
        raise NotYet("use ordinary contracts: no lotteries, and no mandatory usage.")
    return evaluate(market, menu)


def require_flat_prices(menu: Menu) -> None:
    if any(price != 0 for contract in menu for price in contract.usage_prices.values()):
        raise NotYet("use upfront prices only: no outcome may be priced or barred.")


def require_all_buy(sales: Evaluation) -> None:
    for buyer in sales.buyers:
        if buyer.contract is None:
            raise NotYet(f"{buyer.type} buys nothing: every contract costs more than it is worth to that type (IR).")


def _named(answer: Any, names: Sequence[str]) -> list[Any] | None:
    """A dictionary's entries for these names, whatever their case and punctuation, or None if one is missing."""

    def bare(name: str) -> str:
        return "".join(filter(str.isalnum, name.casefold()))

    entries = {bare(key): entry for key, entry in answer.items()} if isinstance(answer, dict) else {}
    return [entries[bare(name)] for name in names] if all(bare(name) in entries for name in names) else None


def _listed(answer: Any, axes: Sequence[Sequence[str]]) -> Any:
    if isinstance(answer, dict):
        answer = (axes and _named(answer, axes[0])) or list(answer.values())
    return [_listed(each, axes[1:]) for each in answer] if isinstance(answer, list) else answer


def _is_number(thing: Any) -> bool:
    return isinstance(thing, int | float) and not isinstance(thing, bool) and math.isfinite(thing)
