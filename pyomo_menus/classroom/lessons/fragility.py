"""Lesson 7: the optimum sits on ties, and what to publish instead."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from ...domain.market import Market
from ...domain.menu import Contract, Menu
from ...studies.stress import stress
from ..answers import Figure, figures_by_hand, read_sales, require_flat_prices
from ..enumeration import highest_prices
from ..exercise import Exercise
from ..trials import ANY_PRICE, EVERY_PAIR, Trial, dear_market, model_exercise, small_market, temptations
from ..verdict import NotYet
from .two_types import best_prices, draw_market

__all__ = ["EXERCISES", "draw_market"]

VALUE_ERROR = 0.1
NEAR_ENOUGH = 0.98
DRAWS = 40_000  # few will do, since every menu meets the same buyers


def _figures(market: Market) -> dict[str, Figure]:
    prices = np.array(best_prices(market))
    margins = prices - market.costs
    ties = [
        (float(market.weights @ margins), "That is the profit when ties go your way."),
        (0.0, "The enterprise does not leave: its tie is between the two contracts."),
        (margins[0], "The startup is on a tie too, between its contract and nothing."),
    ]
    figures = {"worst_profit": Figure(market.weights[1] * margins[0], "Move each type to what it ties with.", "", ties)}
    for action, price, margin in zip(market.actions, prices, margins, strict=True):
        of_price = [(0.9 * price, "You cut the price by a tenth. Cut the margin, which is the price less the cost.")]
        figures[action] = Figure(price - 0.1 * margin, "Take a tenth of the margin off the price.", "", of_price)
    return figures


def _safe_profit(market: Market, actions: Sequence[int], error: float) -> float:
    """Tries every corner of each type's box of values, where the worst case of a linear row must lie."""
    corners = np.array(list(product((1 - error, 1 + error), repeat=len(market.outcomes))))
    worth = (corners[:, None, :] * market.values) @ market.probabilities[list(actions)].T  # [corner, type, contract]
    own = worth.diagonal(axis1=1, axis2=2)
    prices = highest_prices(own.min(axis=0), (own[:, :, None] - worth).min(axis=0))
    return float(market.weights @ (prices - market.costs[list(actions)]))


def _trials(market: Market) -> list[Trial]:
    def trial(setting: str, market: Market, actions: list[int], error: float, **advice: Any) -> Trial:
        plan = {t: market.actions[a] for t, a in zip(market.types, actions, strict=True)}
        return Trial(setting, market, _safe_profit(market, actions, error), arguments=(plan, error), **advice)

    lone = small_market([1], [[10]])
    certain = small_market([3, 1], [[10, 12], [20, 60]], np.eye(2), [1, 4])
    mixed = small_market([3, 1], [[20, 30], [25, 90]], [[0.7, 0.3], [0.2, 0.8]], [1, 4])
    nominal = "with no error this must be the model of lesson 1. Check IR, IC, the weights and the costs."
    return [
        trial("with no error", certain, [0, 1], 0, too_high=nominal, too_low=nominal),
        Trial("with a low price fixed", lone, 4, nominal, nominal, ({"t0": "a0"}, 0), {("price", "t0"): 4}),
        trial(
            "with one type",
            lone,
            [0],
            0.2,
            too_high="IR must hold when every value is at its lowest.",
            too_low="the error is a share of each value, and IR needs it only once.",
        ),
        trial(
            "with two jobs that share no outcome",
            certain,
            [0, 1],
            0.1,
            too_high="IC must hold in the worst case too, and there some values are high while others are low.",
        ),
        trial(
            "with two jobs that share their outcomes",
            mixed,
            [0, 1],
            0.05,
            too_low="it is too cautious. A buyer has one value for an outcome, which cannot be low in its own "
            "contract and high in the other.",
        ),
        trial(
            "with the keener type listed first",
            mixed.replace(values=mixed.values[::-1]),
            [1, 0],
            0.05,
            too_high="IC must hold in both directions, and IR for every type.",
        ),
        *(trial(setting, three, [0, 1, 2], 0.1, too_high=EVERY_PAIR) for setting, three in temptations(np.eye(3))),
        trial("with a value in the thousands", dear_market(), [0], 0.1, too_low=ANY_PRICE),
        trial("on your market, with an error of 5%", market, [0, 1], 0.05),
    ]


def _expected(market: Market, menu: Menu) -> float:
    return stress(market, menu, value_error=VALUE_ERROR, seed=0, draws=DRAWS).expected_profit


@lru_cache(maxsize=8)
def _best_discount(market: Market) -> tuple[float, list[int]]:
    """The most expected profit from one discount of both margins, rounded down, and its prices."""

    def menu(prices: list[int]) -> Menu:
        return Menu([Contract(action, action, price) for action, price in zip(market.actions, prices, strict=True)])

    exact = np.array(best_prices(market))
    lists = [[int(price) for price in exact - share * (exact - market.costs)] for share in np.arange(0.06, 0.25, 0.03)]
    return max((_expected(market, menu(prices)), prices) for prices in lists)


def _judge_published(answer: Any, market: Market) -> str:
    menu = read_sales(answer, market).menu
    require_flat_prices(menu)
    if any(contract.upfront % 1 for contract in menu):
        raise NotYet("every price must be a whole number.")
    expected, target = _expected(market, menu), _best_discount(market)[0]
    if expected < NEAR_ENOUGH * target:
        raise NotYet(
            f"your menu can expect about {expected:.1f} from buyers whose values are off, and a discount does clearly "
            "better. Are buyers still close to a tie, or have you given away too much?"
        )
    return f"Your menu can expect about {expected:.1f}, beside {target:.1f} for the best discount that the check tried."


EXERCISES = (
    figures_by_hand(
        (
            "Find the exact prices as in lesson 1. Each type is then indifferent between two things.",
            "Against you, the startup buys nothing and the enterprise takes the quick job.",
            "A margin is a price less its job's cost. The new price is the cost plus nine tenths of the margin.",
        ),
        _figures,
    ),
    model_exercise(
        "robust_model",
        _trials,
        (
            "Each row must hold for the worst values in the box. They depend on data only, so it stays an LP.",
            "Write IC as: the sum over q of (own odds - other odds) * value is at least the difference in price.",
            "Where the difference in odds is positive the worst value is low, and elsewhere high. So subtract "
            "error * abs(difference) * value for each outcome.",
        ),
    ),
    Exercise(
        "answer_3",
        _judge_published,
        (
            "Score a few menus with pm.stress, and keep its seed fixed so that they face the same buyers.",
            "Both ties need room. Cutting both prices by one amount does nothing for the enterprise's tie.",
            "Try discounts of the margins from 5% to 25%, round down, and then move each price by 1.",
        ),
        lambda market: "One answer prices quick at {} and thorough at {}.".format(*_best_discount(market)[1]),
    ),
)
