"""Lesson 6: rivals, rules and a formulation of one's own."""

from collections.abc import Callable
from random import Random
from typing import Any

import numpy as np

from ...domain.market import Market, Rival
from ...errors import MenuError, silenced
from ...runner.solve import solve
from ..answers import ROUNDING, Figure, figures_by_hand, read_sales
from ..enumeration import best_profit, every_offer
from ..exercise import Exercise
from ..trials import Trial, build_all, judge_all, own_optimum, small_market
from ..verdict import NotYet, Verdict

THIRDS = [[1 / 3] * 3]
TOP_TEMPTS = small_market([1, 1], [[15, 15, 0], [0, 0, 90]], THIRDS)  # withholding the top outcome earns 20, not 15


def draw_market(random: Random) -> Market:
    """The rival is worthless to students, tempts the other two types, and moves the best single price."""
    while True:
        students, enterprises = random.randint(25, 40), random.randint(20, 30)
        market = Market.from_arrays(
            [students, 100 - students - enterprises, enterprises],
            [random.randint(1, 4), random.randint(8, 14)],
            [[0.5, 0.3, 0.2], [0.1, 0.3, 0.6]],
            [
                [random.randint(8, 12), random.randint(14, 18), random.randint(19, 24)],
                [random.randint(15, 25), random.randint(40, 55), random.randint(56, 70)],
                [random.randint(0, 10), random.randint(50, 70), random.randint(110, 170)],
            ],
            types=["student", "startup", "enterprise"],
            actions=["quick", "thorough"],
            outcomes=["poor", "fair", "good"],
            rivals=[Rival("budget cloud", random.randint(18, 26), [0.4, 0.5, 0.1])],
        )
        runner_up, best = np.sort(_single_contract(market)[1])[-2:]
        if market.outside[1:].min() >= 2 and best > runner_up + 0.5:
            return market


def _single_contract(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """The most that each type would pay for the thorough job, and the profit at each of those prices."""
    prices = market.full_values[:, 1] - market.outside
    return prices, np.array([(price - market.costs[1]) * market.weights[prices >= price].sum() for price in prices])


def _figures(market: Market) -> dict[str, Figure]:
    offers, price = market.rival_offers[:, 0], market.rivals[0].price
    figures = {
        name: Figure(
            market.outside[t],
            "Weigh the type's values by the rival's odds, and subtract its price.",
            mistakes=[
                (offers[t], "A type that would lose by going to the rival buys nothing instead."),
                (offers[t] + price, "You left out the rival's price."),
            ],
        )
        for t, name in enumerate(market.types)
    }
    prices, profits = _single_contract(market)
    ignored = [(worth, "At that price the type would rather go to the rival.") for worth in market.full_values[1:, 1]]
    advice = "Try the most that each type would pay, and compare margin times share."
    return figures | {"price": Figure(prices[profits.argmax()], advice, mistakes=ignored)}


def _trials(market: Market) -> list[Trial]:
    def trial(setting: str, market: Market, action: int, share: float, **advice: Any) -> Trial:
        offers = [offer for offer in every_offer(market) if all(offer[1][:-1])]
        best = best_profit(market, offers, allowed=lambda plans: (plans == action) @ market.weights <= share + 1e-9)
        return Trial(setting, market, best, arguments=(market.actions[action], share), **advice)

    lone = small_market([1], [[15, 15, 30]], THIRDS)
    crowd = small_market([62, 38], [[10, 30], [12, 50]], np.eye(2))
    share = "the capacity row must weigh each type by its share, and use the function's own action and share."
    return [
        trial("with one type", lone, 0, 1, too_low=f"a contract loses worth with nothing withheld; or else {share}"),
        trial(
            "with room for both of two equal types",
            small_market([1, 1], [[15, 30]] * 2, [[0.5, 0.5]]),
            0,
            1,
            too_low=share,
        ),
        trial(
            "where withholding the top outcome pays",
            TOP_TEMPTS,
            0,
            1,
            too_low="no contract withholds it. `worth` must lose that outcome, at the values of the chooser u.",
        ),
        trial(
            "where barring the lowest outcome would pay",
            small_market([1, 1], [[0, 15, 15], [90, 0, 0]], THIRDS),
            0,
            1,
            too_high="it bars other outcomes than the top one, as plain two-part does. Write the formulation.",
        ),
        trial(
            "where barring a middle outcome would pay",
            small_market([1, 1], [[30, 0, 0, 30], [0, 60, 60, 0]], [[0.25] * 4]),
            0,
            1,
            too_high="it bars a middle outcome. Only the top one, m.outcomes.last(), may be withheld.",
        ),
        trial(
            "where half-withholding would pay",
            small_market([1, 1], [[4, 4], [0, 12]], [[0.5, 0.5]]),
            0,
            1,
            too_high="whether the outcome is withheld must be binary.",
        ),
        trial(
            "with a rival",
            lone.replace(rivals=[Rival("rival", 12, THIRDS[0])]),
            0,
            1,
            too_high="the rival is ignored. Give pm.build the function's market as it is.",
        ),
        trial(
            "where withholding from an action not taken would pay",
            small_market([1, 1], [[20, 0], [30, 40]], [[1, 0], [0, 1]], [0, 39]),
            0,
            1,
            too_high="a contract can withhold only from its own action. Tie withhold to assign.",
        ),
        trial("with no capacity at all", crowd, 1, 0, too_high=f"the capacity row is missing or wrong: {share}"),
        trial("with capacity just short of one type", crowd, 1, 0.37, too_high=f"the capacity is too loose: {share}"),
        trial("with capacity for just one type", crowd, 1, 0.38, too_low=f"the capacity is too tight: {share}"),
        trial(
            "where half of the buyers buy nothing",
            small_market([31, 19, 50], [[10, 30], [12, 50], [0, 0]], np.eye(2), [1, 1]),
            1,
            0.19,
            too_high=share,
            too_low="the capacity is a share of all buyers, and not of those who are served.",
        ),
        trial(
            "with a limit on the other action",
            crowd.replace(values=crowd.values[:, ::-1]),
            0,
            0.38,
            too_high=share,
            too_low=share,
        ),
        trial("on your market, with thorough for at most 35%", market, 1, 0.35),
    ]


def _hand_over(function: Callable[..., Any], market: Market) -> dict[str, Any]:
    """The models, and one menu: only a menu shows whether `usage_prices` reads the model rightly."""
    models, model = build_all(function, _trials(market)), function(TOP_TEMPTS, "a0", 1)
    if hasattr(model, "market") and model.market.rules:
        raise NotYet("a rule would do the job, but this exercise asks for a row of your own: add a pyo.Constraint.")
    try:
        with silenced():
            return {"models": models, "menu": solve(model, gap=0).menu}
    except MenuError:
        return {"models": models, "menu": None}


def _judge_model(answer: Any, market: Market) -> Verdict:
    praise = judge_all(answer["models"], _trials(market))
    best = best_profit(TOP_TEMPTS, every_offer(TOP_TEMPTS))
    if answer["menu"] is None or read_sales(answer["menu"], TOP_TEMPTS).profit < best - ROUNDING:
        raise NotYet(
            "the rows are right, but pm.solve cannot read the menu. Build the model with pm.build, and have "
            "`usage_prices` give None for an outcome that is withheld.",
            praise.trials,
        )
    return praise


def _against(market: Market, rival: Any) -> tuple[float, Market]:
    """The share of profit that this rival costs, beside having none, and the market with it."""
    alone, faced = market.replace(rivals=[]), market.replace(rivals=[rival])
    return 1 - best_profit(faced, every_offer(faced)) / best_profit(alone, every_offer(alone)), faced


def _judge_rival(answer: Any, market: Market) -> str:
    if not isinstance(answer, dict):
        raise NotYet("the answer must be a pm.Rival.")
    loss, faced = _against(market, answer)
    for buyer in solve(faced, gap=0).buyers:
        if buyer.rival:
            raise NotYet(f"under your best menu, {buyer.type} goes to the rival. It should sell nothing.")
    if not 0.2 <= loss <= 0.3:
        raise NotYet(f"this rival costs you {max(loss, 0):.1%} of your profit, and the aim is from 20% to 30%.")
    return f"The rival sells nothing, and still costs you {loss:.1%} of your profit."


def _quiet_rival(market: Market) -> str:
    odds = market.probabilities[1].tolist()
    price = next(p for p in range(int(market.costs[1]), 200) if _against(market, Rival("copy", p, odds))[0] <= 0.27)
    return f'One answer is pm.Rival("copy", {price}, {odds}).'


EXERCISES = (
    figures_by_hand(
        (
            "A type's fallback is its surplus from the better of the rival and buying nothing.",
            "The most that it pays you is what thorough is worth to it, less its fallback.",
            "That gives three candidate prices. For each, multiply the price less the cost by the share that buys.",
        ),
        _figures,
    ),
    Exercise(
        "withholding_model",
        _judge_model,
        (
            "In declare, add a binary withhold[t, a], which can be 1 only if assign[t, a] is.",
            "worth(m, u, t) is the flat worth, less odds times u's value of m.outcomes.last() where it is withheld.",
            "usage_prices(m, t, a) returns {top: None} if withhold[t, a].value is above 0.5, else {}. Add the capacity "
            "row to the model that pm.build returns, with m.weight and m.assign.",
        ),
        lambda market: own_optimum(_trials(market)),
        _hand_over,
    ),
    Exercise(
        "answer_3",
        _judge_rival,
        (
            "A rival hurts through the IR rows, whether or not it sells anything.",
            "You will keep every buyer if you can match the rival's offer at a profit.",
            "Give it the odds of one of your own actions, and move its price until the loss is in range.",
        ),
        _quiet_rival,
    ),
)
