"""Lesson 9: adverse selection, among accounts that differ in their odds and their cost."""

from itertools import combinations
from random import Random
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...domain.market import Market
from ..answers import Figure, figures_by_hand, read_numbers
from ..enumeration import SLACK
from ..exercise import Exercise
from ..trials import ANY_PRICE, Trial, model_exercise
from ..verdict import NotYet

LEAD = 1.1  # what the flat price must earn in the open exercise, as a multiple of the other price's profit
PER_TICKET, PER_SUCCESS = 0, 1


def _market(weights: ArrayLike, odds: list[float], costs: list[int], values: list[int], **names: Any) -> Market:
    """One agent. An account has its own odds of a resolution and its own cost, and values only a resolution."""
    return Market.from_arrays(
        weights,
        [0],
        [[0.5, 0.5]],
        [[0, value] for value in values],
        actions=["agent"],
        outcomes=["escalated", "resolved"],
        type_probabilities=[[[1 - p, p]] for p in odds],
        type_costs=[[cost] for cost in costs],
        **names,
    )


def draw_market(random: Random) -> Market:
    """Every account is worth serving, but the cheapest two leave at the average cost, and a price per success pays."""
    while True:
        shares = [random.choice([20, 25, 30]) for _ in range(3)]
        odds = [random.randint(*ends) / 100 for ends in [(15, 25), (35, 45), (60, 70), (85, 95)]]
        values = [random.randint(*ends) for ends in [(54, 62), (48, 56), (45, 52), (36, 43)]]
        costs = [int(p * random.randint(24, 34)) for p in odds]
        types = ["bank", "clinic", "airline", "shop"]
        market = _market([*shares, 100 - sum(shares)], odds, costs, values, types=types)
        surplus = market.job_values[:, 0] - market.weights @ costs
        flat, by_success = _best_profit(market, PER_TICKET), _best_profit(market, PER_SUCCESS)
        is_clear = surplus[0] < -0.5 and abs(surplus).min() > 0.5
        if is_clear and by_success > 1.2 * flat and _lead(market, _reversing_costs(market)) > LEAD + 0.02:
            return market


def _best_profit(market: Market, *prices: int) -> float:
    """From these kinds of price. It tries each vertex: a point set by indifferent accounts and by prices of 0."""
    worth, cost = market.job_values[:, 0], market.job_costs[:, 0]
    units = np.column_stack([np.ones(len(worth)), market.odds[:, 0, 1]])[:, prices]
    rows, sides = np.vstack([units, np.eye(len(prices))]), np.append(worth, np.zeros(len(prices)))
    best = 0.0
    for tight in map(list, combinations(range(len(rows)), len(prices))):
        if abs(np.linalg.det(rows[tight])) > SLACK and (x := np.linalg.solve(rows[tight], sides[tight])).min() > -SLACK:
            surplus, margin = worth - units @ x, units @ x - cost
            buys = (surplus > SLACK) | ((surplus > -SLACK) & (margin > 0))
            best = max(best, float(market.weights @ (margin * buys)))
    return best


def _figures(market: Market) -> dict[str, Figure]:
    weight, cost = market.weights, market.job_costs[:, 0]
    stay = market.job_values[:, 0] > (average := weight @ cost)
    return {
        "average_cost": Figure(average, "Weigh each account's cost by its share."),
        "stayers_cost": Figure(
            weight[stay] @ cost[stay] / weight[stay].sum(),
            "An account stays if its odds times its value is at least the price.",
            mistakes=[(weight[stay] @ cost[stay], "Divide by the share of accounts that stay.")],
        ),
        "flat_profit": Figure(
            _best_profit(market, PER_TICKET),
            "Try what a ticket is worth to each account as the price.",
            "Every account that likes the price buys, even one that you serve at a loss.",
        ),
        "success_profit": Figure(
            _best_profit(market, PER_SUCCESS),
            "Try each account's value of a resolution as the price.",
            "An account pays only for resolved tickets, but you bear the cost of all its tickets.",
        ),
    }


def _trials(market: Market) -> list[Trial]:
    def trial(setting: str, market: Market, **advice: Any) -> Trial:
        return Trial(setting, market, _best_profit(market, PER_TICKET, PER_SUCCESS), **advice)

    weigh = "weigh each account's profit by its share."
    return [
        trial(
            "with one account",
            _market([1], [0.5], [0], [20]),
            too_high="an account pays more than a ticket is worth to it, which is its odds times its value.",
        ),
        trial("with a cost", _market([1], [0.5], [3], [20]), too_high="subtract the cost of each account that buys."),
        trial(
            "with an account that costs more than it can pay",
            _market([1], [0.5], [15], [20]),
            too_low="an account must be free to stay away, and then it costs nothing.",
        ),
        trial("with unequal shares", _market([3, 1], [0.5, 0.5], [2, 6], [20, 20]), too_high=weigh, too_low=weigh),
        trial(
            "with two accounts that differ only in their value",
            _market([1, 1], [0.5, 0.5], [0, 0], [20, 30]),
            too_high="all accounts face the same two prices, and none pays more than its bill.",
        ),
        trial(
            "with an account that is served at a loss",
            _market([3, 1], [0.5, 0.5], [2, 18], [20, 30]),
            too_high="it turns away an account that wants to buy. An account stays away only if its bill is at least "
            "what a ticket is worth to it.",
        ),
        trial(
            "where both prices are needed",
            _market([1, 1], [0.2, 0.8], [1, 1], [50, 20]),
            too_low="an account's bill is the price per ticket, plus its own odds times the price per success.",
        ),
        trial(
            "where a negative price would pay",
            _market([4, 1], [0.2, 0.8], [1, 1], [20, 50]),
            too_high="neither price may be negative.",
            too_low="M must cover the bill of an account that stays away, and the worth of one that buys.",
        ),
        trial(
            "where the accounts with poor odds pay most",
            _market([1, 1, 1], [0.1, 0.2, 0.9], [0, 0, 0], [200, 200, 10]),
            too_low="M is too small. An account that stays away may face a bill far above any ticket's worth.",
        ),
        trial("with a value in the thousands", _market([1], [0.5], [0], [14001]), too_low=ANY_PRICE),
        trial("on your market", market),
    ]


def _lead(market: Market, costs: ArrayLike) -> float:
    changed = market.replace(type_costs=np.reshape(costs, (-1, 1)))
    return _best_profit(changed, PER_TICKET) / _best_profit(changed, PER_SUCCESS)


def _reversing_costs(market: Market) -> list[int]:
    return [*(int(worth - 0.5) for worth in market.job_values[:-1, 0]), 0]


def _judge_reversal(answer: Any, market: Market) -> str:
    costs = read_numbers(answer, market.types)
    for name, cost, worth in zip(market.types, costs, market.job_values[:, 0], strict=True):
        if cost >= worth - SLACK:
            raise NotYet(f"the {name}'s cost must be below what a ticket is worth to it.")
    praise = f"the best flat price earns {(lead := _lead(market, costs)):.0%} of what the best price per success earns"
    if lead < LEAD:
        raise NotYet(f"{praise}, and the aim is at least {LEAD:.0%}.")
    return f"With these costs, {praise}."


EXERCISES = (
    figures_by_hand(
        (
            "Start with a table. For each account, write its share, its cost, and its odds times its value.",
            "An account buys at a flat price if a ticket is worth that much. It buys at a price per success if a "
            "resolution is worth that much.",
            "Each kind of price has four candidates. For each candidate, add up the share times the bill less the "
            "cost, over all the accounts that buy.",
        ),
        _figures,
    ),
    model_exercise(
        "two_price_model",
        _trials,
        (
            "Start from one_price_model. Only the bill and M change.",
            "The bill of account t is per_ticket + odds[t] * per_success.",
            "No account buys if per_ticket is above the largest worth, or if per_success is above the largest value. "
            "Use those two as bounds, and their sum as M.",
        ),
    ),
    Exercise(
        "answer_3",
        _judge_reversal,
        (
            "A price works well if the accounts that pay most under it are those that cost most.",
            "The shop has the lowest value of a resolution. So a price per success that wins the shop wins everybody.",
            "Make the shop very cheap to serve. Give each other account a cost just below its ticket's worth.",
        ),
        lambda market: f"One answer is {_reversing_costs(market)}.",
    ),
)
