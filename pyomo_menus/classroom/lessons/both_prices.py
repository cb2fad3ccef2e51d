"""Lesson 3: what upfront prices and usage prices each add."""

from random import Random
from typing import Any

import numpy as np

from ...domain.market import Market
from ...runner.solve import solve
from ...theory.ratios import h_mu
from ..answers import Figure, figures_by_hand, read_numbers
from ..enumeration import best_profit, every_offer, open_offers
from ..exercise import Exercise
from ..trials import ANY_PRICE, EVERY_PAIR, Trial, dear_market, model_exercise, small_market, temptations
from ..verdict import NotYet


def draw_market(random: Random) -> Market:
    """Each type wants an outcome of its own, and rarer types pay more."""
    middle, rarest = random.randint(28, 36), random.randint(12, 22)
    worths = [random.randint(8, 16), random.randint(19, 32), random.randint(36, 70)]
    return Market.from_arrays(
        [100 - middle - rarest, middle, rarest],
        [0],
        [[1 / 3] * 3],
        np.diag(worths) * 3,
        types=["blogger", "shop", "studio"],
        actions=["generate"],
        outcomes=["sketch", "photo", "poster"],
    )


def _figures(market: Market) -> dict[str, Figure]:
    worths, weights = market.full_values[:, 0], market.weights
    flat, whole = best_profit(market, open_offers(market)), float(weights @ worths)
    odds = "You left out the odds: each outcome happens one time in three."
    return {
        "upfront_only": Figure(
            flat,
            "Try each type's worth as the price, and count who buys.",
            mistakes=[(3 * flat, odds), (whole, "With one action and no bars, everyone pays the lowest price.")],
        ),
        "two_part": Figure(
            whole,
            "Usage prices can take more. Is any type tempted by another's outcome?",
            "No menu earns more than the buyers' whole expected value.",
            [(3 * whole, odds)],
        ),
        "h_mu": Figure(
            h_mu(market),
            "Divide each weight by the running total up to and including it, and add.",
            mistakes=[
                (float((weights / weights.cumsum()).sum()), "Sort the weights from the smallest up."),
                (whole / flat, "That is this market's ratio. H is the worst ratio of any market with these weights."),
            ],
        ),
    }


def _trials(market: Market) -> list[Trial]:
    def trial(setting: str, market: Market, **advice: Any) -> Trial:
        return Trial(setting, market, best_profit(market, every_offer(market)), **advice)

    lone, halves = small_market([1], [[10]]), [[0.5, 0.5]]
    return [
        trial("with one type", lone, too_high="the price passes the contract's worth. Check the IR rows."),
        Trial(
            "with a type that is given no action",
            lone,
            0,
            "it still gets outcomes. An outcome may be open only under the action that is assigned.",
            "a type must be able to buy nothing, so it gets at most one action, not exactly one.",
            fixed={("assign", "t0", "a0"): 0},
        ),
        trial("with a costly action", lone.replace(costs=[3]), too_high="the objective must subtract the costs."),
        trial(
            "with two useful actions",
            small_market([1], [[10, 8]], np.eye(2)),
            too_high="a type gets more than one action.",
        ),
        trial(
            "with two types that differ only in how much they pay",
            small_market([3, 1], [[10], [20]]),
            too_high="the keener type could take the cheaper contract. Check the IC rows, and the weights.",
        ),
        trial(
            "with the keener type listed first",
            small_market([1, 3], [[20], [10]]),
            too_high="IC must hold in both directions, and IR for every type.",
        ),
        trial(
            "where the types want different outcomes",
            small_market([1, 1], [[10, 0], [0, 30]], halves),
            too_low="a contract must be able to bar an outcome, and an IC row must use the chooser's values.",
        ),
        trial(
            "where the first outcome is the one to bar",
            small_market([1, 1], [[30, 0], [0, 10]], halves),
            too_low="every contract must be able to bar every outcome.",
        ),
        *(trial(setting, three, too_high=EVERY_PAIR) for setting, three in temptations([[1 / 3] * 3])),
        trial("with a value in the thousands", dear_market(), too_low=ANY_PRICE),
        trial(
            "where half-opening an outcome would pay",
            small_market([1, 1], [[4, 4], [0, 12]], halves),
            too_high="whether an outcome is open must be binary.",
        ),
        trial(
            "where a chance of an action would sell",
            small_market([1, 1], [[400, 0], [100, 50]], np.eye(2)),
            too_high="assign and open must be binary. A contract is not a lottery.",
        ),
        trial(
            "with three types and two actions",
            small_market(
                [5, 3, 2], [[18, 22, 25], [4, 40, 44], [0, 30, 120]], [[0.5, 0.3, 0.2], [0, 0.4, 0.6]], [2, 9]
            ),
        ),
        trial("on your market", market),
    ]


def _judge_both_needed(answer: Any, market: Market) -> str:
    values = read_numbers(answer, market.types[:2], market.outcomes)
    changed = market.replace(values=np.vstack([values, market.values[2]]))
    both = best_profit(changed, every_offer(changed))
    gains = {scheme: both / solve(changed, scheme, gap=0).profit - 1 for scheme in ("upfront-only", "usage-only")}
    for scheme, gain in gains.items():
        if gain < 0.05:
            raise NotYet(f"two-part earns {max(gain, 0):.1%} more than {scheme} here, and the aim is at least 5%.")
    return "Two-part earns {:.1%} more than upfront-only, and {:.1%} more than usage-only.".format(*gains.values())


def _both_needed(market: Market) -> str:
    unit = round(market.weights[2] * market.values[2, 2] / 3)
    return f"One answer is [[{2 * unit}, {unit}, 0], [{unit}, {2 * unit}, 0]]."


EXERCISES = (
    figures_by_hand(
        (
            "First work out what the job is worth to each type before anyone knows the outcome.",
            "A flat price is best set at one of those three worths. With usage prices, each outcome has one customer.",
            "For H, order the weights from the smallest. The first term is always 1.",
        ),
        _figures,
    ),
    model_exercise(
        "free_or_barred_model",
        _trials,
        (
            "Start from lesson 1's model with assign[t, a]. No usage prices are left, so paid and gain go.",
            "A binary open[t, q] times assign[t, a] is not linear. Index it by the action too: open[t, a, q].",
            "Require open[t, a, q] <= assign[t, a]. Then t's contract is worth the sum of "
            "odds[a, q] * value[u, q] * open[t, a, q] to type u.",
        ),
    ),
    Exercise(
        "answer_3",
        _judge_both_needed,
        (
            "You need both of the lesson's effects in one market.",
            "Usage-only suffers when two types value the job alike but rank its outcomes in opposite ways.",
            "Let blogger and shop do that on sketch and photo. Scale them so that a flat price earns about the same "
            "from everyone as from the studio alone.",
        ),
        _both_needed,
    ),
)
