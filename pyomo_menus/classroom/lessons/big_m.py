"""Lesson 2: linearising acceptance, and choosing M."""

from random import Random
from typing import Any

import numpy as np

from ...domain.market import Market
from ...errors import silenced
from ...runner.solve import solve
from ..answers import Figure, figures_by_hand, read_numbers
from ..enumeration import best_profit, every_offer
from ..exercise import Exercise
from ..programs import INFEASIBLE, Key, Program
from ..trials import Trial, judge_all, model_exercise, small_market
from ..verdict import NotYet, Verdict


def draw_market(random: Random) -> Market:
    """The lab is rare and has the largest value. The agency's value for a fair result is not the column's largest."""
    lab, agency = random.randint(10, 18), random.randint(30, 45)
    poor, good = random.randint(2, 3), random.randint(3, 4)
    return Market.from_arrays(
        [lab, agency, 100 - lab - agency],
        [0],
        [[poor / 10, (10 - poor - good) / 10, good / 10]],
        [
            [random.randint(0, 6), random.randint(45, 55), random.randint(80, 140)],
            [random.randint(7, 12), random.randint(29, 40), random.randint(56, 70)],
            [random.randint(13, 16), random.randint(17, 24), random.randint(25, 35)],
        ],
        types=["lab", "agency", "hobbyist"],
        actions=["train"],
        outcomes=["poor", "fair", "good"],
    )


def _figures(market: Market) -> dict[str, Figure]:
    own, top = market.values[1, 1], market.values[:, 1].max()
    unsafe = "It is unsafe: at some allowed price, a row that should be off would still bite."
    loose = "It is safe, but a smaller M is safe too."
    expected = "That is an expected value, but these rows are about one outcome at a time."
    swapped = "That is the M of the other row. Which side of the value is the price on when this row is off?"
    return {
        "single": Figure(market.values.max(), unsafe, loose, [(market.full_values.max(), expected)]),
        "reject_if_dear": Figure(top - own, unsafe, loose, [(own, swapped)]),
        "accept_if_cheap": Figure(own, unsafe, loose, [(top - own, swapped)]),
    }


def _list_revenue(market: Market) -> float:
    """Outcomes do not interact, and each one's best price is some type's value."""
    best = [max(price * market.weights[values >= price].sum() for price in values) for values in market.values.T]
    return float(market.probabilities[0] @ best)


def _trials(market: Market) -> list[Trial]:
    def trial(setting: str, market: Market, **advice: Any) -> Trial:
        return Trial(setting, market, _list_revenue(market), **advice)

    pair, price = small_market([1, 1], [[4], [9]]), ("price", "q0")
    small_m = "an M or a bound is too small. Derive it from the values of the function's own market."
    free = (
        "the M of the row that makes a buyer accept a cheap outcome is too small. At a price of 0, that row must "
        "allow for the whole of the largest value."
    )
    weigh = "weigh each payment by the type's share and the outcome's odds."
    tops = market.values.max(axis=0)
    top_prices: dict[Key, float] = {("price", q): top for q, top in zip(market.outcomes, tops, strict=True)}
    return [
        Trial(
            "with a buyer made to accept a price above its value",
            pair,
            INFEASIBLE,
            "the row that makes it reject a dear outcome is missing.",
            fixed={price: 6, ("accept", "t0", "q0"): 1},
        ),
        Trial(
            "with a buyer made to reject a price below its value",
            pair,
            INFEASIBLE,
            "the row that makes it accept a cheap outcome is missing.",
            fixed={price: 3, ("accept", "t0", "q0"): 0},
        ),
        Trial(
            "with a price that its only buyer accepts",
            small_market([1], [[9]]),
            6,
            "a buyer pays more than the price. Check the rows that stand for price times accept.",
            small_m,
            fixed={price: 6},
        ),
        Trial("with a price of 0", pair, 0, too_low=free, fixed={price: 0}),
        trial(
            "with two types",
            pair,
            too_high="a buyer who rejects still pays, or accept is not binary, or the weights are missing.",
            too_low=small_m,
        ),
        trial(
            "with uneven shares", small_market([9, 1], [[4, 8], [9, 7]], [[0.7, 0.3]]), too_high=weigh, too_low=weigh
        ),
        trial("with values in the thousands", small_market([1, 1], [[900], [7000]]), too_low=small_m),
        trial(
            "where a rare outcome is worth the most",
            small_market([1, 1], [[5, 0], [6, 400]], [[0.95, 0.05]]),
            too_low=f"{small_m} An expected value is not enough.",
        ),
        Trial("with every price at 0", market, 0, too_low=free, fixed=dict.fromkeys(top_prices, 0)),
        Trial(
            "with each price at its outcome's largest value",
            market,
            float(market.probabilities[0] @ (tops * market.weights[market.values.argmax(axis=0)])),
            too_low=small_m,
            fixed=top_prices,
        ),
        trial("on your market", market),
    ]


def _judge_model(models: Any, trials: list[Trial]) -> Verdict:
    objection = ""
    # These come first, since a huge M makes the trials unreliable.
    big_ms = [Program(model).largest_m() for model in models]
    if min(big_ms) == max(big_ms) > 0:
        objection = (
            f"your M is {big_ms[0]:g} on every trial market, so it does not follow the market: it is unsafe where "
            "values are higher, and loose where they are lower. Compute it from the function's own market."
        )
    elif any(big_m > trial.market.values.max() * (1 + 1e-9) for big_m, trial in zip(big_ms, trials, strict=True)):
        objection = (
            "on one of the trial markets your M is larger than needed, which weakens the LP bound. Compute it "
            "from the function's own market, by your rule of exercise 1."
        )
    return judge_all(models, trials, objection)


def _loss(market: Market) -> float:
    """The share of the best profit that half the largest value loses, as M."""
    with silenced():  # the M is too small on purpose
        result = solve(market, "big-m-textbook", big_m=market.values.max() / 2, gap=0, accelerate=False)
    return max(1 - result.profit / best_profit(market, every_offer(market)), 0)


def _judge_unlucky(answer: Any, market: Market) -> str:
    values = read_numbers(answer, market.types[1:], market.outcomes)
    if values.max() > market.values[0].max():
        raise NotYet("no value may be above the lab's largest.")
    loss, already = _loss(market.replace(values=np.vstack([market.values[0], values]))), _loss(market)
    if loss < 0.2:
        raise NotYet(f"the small M loses {loss:.1%} of the profit here, and the aim is at least 20%.")
    if loss < already + 0.05:
        raise NotYet(f"the small M loses {already:.1%} on your market as it is. Make that at least 5 points worse.")
    return f"The small M loses {loss:.1%} of the profit."


EXERCISES = (
    figures_by_hand(
        (
            "A row is switched off when its right side is M. It must then hold at every price that is allowed.",
            "So the smallest safe M is the largest that the row's left side can be.",
            "x - v is largest at the highest allowed price, and v - x at a price of 0. A single M must cover both, "
            "for every type and outcome.",
        ),
        _figures,
    ),
    model_exercise(
        "price_list_model",
        _trials,
        (
            "With one price list and nothing upfront there is no contract to choose, so IC, IR and gain all go.",
            "Keep the two acceptance rows and the three rows for the product, with price[q] for every type.",
            "Maximise the sum of weight[t] * odds[action, q] * paid[t, q], and compute M inside the function.",
        ),
        _judge_model,
    ),
    Exercise(
        "answer_3",
        _judge_unlucky,
        (
            "Ask which usage prices the small M forbids. Prices and gains are both bounded by M.",
            "The lab's gain from a good result is at most M on every contract, so that result is never cheap.",
            "Give the other types a value for a good result that is just too low to pay that price, and little else.",
        ),
        lambda market: f"One answer gives both types the values [0, 0, {market.values.max() / 2 - 1:g}].",
    ),
)
