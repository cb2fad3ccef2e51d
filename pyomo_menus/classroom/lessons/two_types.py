"""Lesson 1: IC, IR and information rent."""

from random import Random
from typing import Any

import numpy as np

from ...domain.market import Market
from ...runner.solve import solve
from ..answers import ROUNDING, read_numbers, read_sales, require_all_buy, require_flat_prices
from ..enumeration import plan_profit
from ..exercise import Exercise
from ..trials import ANY_PRICE, EVERY_PAIR, Trial, dear_market, model_exercise, small_market, temptations
from ..verdict import NotYet


def draw_market(random: Random) -> Market:
    """Selling quick to startups and thorough to enterprises is clearly best, and leaves enterprises a rent."""
    while True:
        quick, thorough, poor = random.randint(3, 5), random.randint(8, 9), random.randint(12, 30)
        startups = random.choice([60, 65, 70, 75, 80])
        market = Market.from_arrays(
            [startups, 100 - startups],
            [random.randint(1, 5), random.randint(9, 18)],
            [[(10 - quick) / 10, quick / 10], [(10 - thorough) / 10, thorough / 10]],
            [[poor, poor + random.randint(8, 24)], [poor + random.randint(1, 6), poor + random.randint(40, 75)]],
            types=["startup", "enterprise"],
            actions=["quick", "thorough"],
            outcomes=["poor", "good"],
        )
        welfare = market.full_values - market.costs
        others = [plan_profit(market, [0, 0]), plan_profit(market, [1, 1]), market.weights[1] * welfare[1, 1]]
        if plan_profit(market, [0, 1]) > max(others) + 1 and welfare[0, 0] > welfare[0, 1] + 1:
            return market


def best_prices(market: Market) -> tuple[float, float]:
    """Of quick and thorough, on a market from `draw_market`."""
    (startup_quick, _), (enterprise_quick, enterprise_thorough) = market.full_values
    return startup_quick, startup_quick + enterprise_thorough - enterprise_quick


def _judge_menu(answer: Any, market: Market) -> str:
    sales = read_sales(answer, market)
    require_flat_prices(sales.menu)
    require_all_buy(sales)
    startup, enterprise = (sales.menu[str(buyer.contract)] for buyer in sales.buyers)
    if startup.action != "quick":
        raise NotYet("the startup takes the thorough job, so that job is too cheap beside the quick one.")
    if enterprise.action != "thorough":
        raise NotYet("the enterprise takes the quick job, which leaves it more surplus than the thorough one (IC).")
    for contract, best in zip((startup, enterprise), best_prices(market), strict=True):
        if contract.upfront < best - ROUNDING:
            raise NotYet(f"each type takes the right job, but the {contract.action} job could cost more.")
    return f"Your menu earns {sales.profit:.2f}, and the enterprise keeps a rent of {sales.buyers[1].surplus:.2f}."


def _trials(market: Market) -> list[Trial]:
    def trial(setting: str, market: Market, actions: list[int], **advice: Any) -> Trial:
        plan = {t: market.actions[a] for t, a in zip(market.types, actions, strict=True)}
        return Trial(setting, market, plan_profit(market, actions), arguments=(plan,), **advice)

    lone, two = small_market([1], [[10]]), np.eye(2)
    weigh = "weigh each type's price less cost by its share of buyers."
    average = "a job's worth weighs each outcome's value by its odds."
    return [
        trial("with one type", lone, [0], too_high="nothing stops a price above the job's worth. Check the IR rows."),
        Trial(
            "with a price fixed below the job's worth",
            lone,
            4,
            "the objective must come from the prices.",
            "IR is an inequality, since a buyer may keep some surplus.",
            ({"t0": "a0"},),
            {("price", "t0"): 4},
        ),
        trial("with a costly job", lone.replace(costs=[3]), [0], too_high="the objective must subtract the costs."),
        trial("with uneven odds", small_market([1], [[10, 50]], [[0.9, 0.1]]), [0], too_high=average, too_low=average),
        trial(
            "with types that want different jobs",
            small_market([3, 1], [[10, 0], [0, 30]], two),
            [0, 1],
            too_high=f"{weigh} Every type needs an IR row.",
            too_low=f"{weigh} In an IC row, value both contracts as the choosing type does.",
        ),
        trial(
            "where the second type is tempted by the first's contract",
            small_market([1, 1], [[10, 12], [20, 40]], two),
            [0, 1],
            too_high="an IC row is missing, or values the other contract with the wrong type's values.",
        ),
        trial(
            "where the first type is tempted by the second's contract",
            small_market([1, 1], [[20, 40], [10, 12]], two),
            [1, 0],
            too_high="IC must hold in both directions, since types come in no special order.",
        ),
        *(trial(setting, three, [0, 1, 2], too_high=EVERY_PAIR) for setting, three in temptations(np.eye(3))),
        trial("with a value in the thousands", dear_market(), [0], too_low=ANY_PRICE),
        trial("on your market", market, [0, 1]),
    ]


def _judge_no_rent(answer: Any, market: Market) -> str:
    changed = market.replace(values=[market.values[0], read_numbers(answer, market.outcomes)])
    sales = solve(changed, "upfront-only", gap=0).evaluation
    startup, enterprise = sales.buyers
    if startup.contract is None or enterprise.contract is None:
        raise NotYet("with these values the best menu serves only one type.")
    if enterprise.payment <= startup.payment + ROUNDING:
        raise NotYet("with these values the enterprise pays no more than the startup.")
    if enterprise.surplus > ROUNDING:
        raise NotYet("the enterprise still keeps a rent. What does it get by posing as a startup?")
    return f"The enterprise pays {enterprise.payment:.2f}, and keeps no rent."


EXERCISES = (
    Exercise(
        "answer_1",
        _judge_menu,
        (
            "Start with a table of what each job is worth to each type. Then write the two IR and two IC rows.",
            "Only one type is tempted by the other's contract. The other type's price is held down by IR alone.",
            "Charge the startup all that quick is worth to it. Work out the enterprise's surplus from that contract, "
            "and leave it the same on thorough.",
        ),
        lambda market: "quick costs {:.2f}, and thorough {:.2f}.".format(*best_prices(market)),
    ),
    model_exercise(
        "price_model",
        _trials,
        (
            "The plan is data, so there are no binaries. It is the lesson's first LP with indexed rows.",
            "Write a helper worth(u, t): what the action plan[t] is worth to type u. It is a number.",
            "IR is indexed by types, and IC by pairs (u, t): worth(u, u) - price[u] >= worth(u, t) - price[t]. "
            "Return pyo.Constraint.Skip where u == t.",
        ),
    ),
    Exercise(
        "answer_3",
        _judge_no_rent,
        (
            "The rent is the surplus that the enterprise would get from the startup's contract.",
            "Make the quick job worth no more to the enterprise than to the startup, and thorough worth much more.",
            "The two jobs differ most in how often they turn out poor. What if a poor model were useless?",
        ),
        lambda market: f"One answer is [0, {int(market.full_values[0, 0] / market.probabilities[0, 1])}].",
    ),
)
