"""Lesson 5: pricing two types is as hard as Partition."""

from collections.abc import Sequence
from itertools import combinations
from random import Random
from typing import Any

from ...domain.market import Market
from ...theory.catalogue import partition
from ..answers import ROUNDING, read_numbers, read_sales, require_all_buy
from ..enumeration import best_profit, every_offer
from ..exercise import Exercise
from ..programs import INFEASIBLE, Key
from ..trials import ANY_PRICE, EVERY_PAIR, Trial, dear_market, model_exercise, small_market, temptations
from ..verdict import NotYet


def draw_market(random: Random) -> Market:
    """Six numbers that split evenly, though not greedily."""
    while True:
        numbers = sorted(random.sample(range(3, 50), 6))
        if _half(numbers) and _greedy_gap(numbers) and _greedy_trap(numbers):
            return partition(numbers).replace(types=["low", "high"], actions=["job"])


def _numbers(market: Market) -> list[int]:
    return [round(value / len(market.outcomes)) for value in market.values[0, 1:]]


def _half(numbers: Sequence[int]) -> tuple[int, ...] | None:
    subsets = (subset for size in range(1, len(numbers)) for subset in combinations(numbers, size))
    return None if sum(numbers) % 2 else next((each for each in subsets if 2 * sum(each) == sum(numbers)), None)


def _greedy_gap(numbers: Sequence[int]) -> int:
    """How far apart two piles end when each number, largest first, joins the smaller."""
    gap = 0
    for number in sorted(numbers, reverse=True):
        gap = abs(gap - number)
    return gap


def _greedy_trap(numbers: Sequence[int]) -> tuple[int, int] | None:
    pairs = combinations(range(1, 100), 2)
    return next((pair for pair in pairs if _greedy_gap([*numbers, *pair]) >= 4 and _half([*numbers, *pair])), None)


def _judge_menu(answer: Any, market: Market) -> str:
    sales, total = read_sales(answer, market), sum(_numbers(market))
    if sales.profit >= 9 * total / 4 - ROUNDING:
        return f"Your menu earns {sales.profit:.2f}, so it splits the numbers evenly."
    require_all_buy(sales)
    low, high = sales.buyers
    if low.contract == high.contract:
        raise NotYet("both types take the same contract. The cheap one must bar enough to put the high type off (IC).")
    if high.value < 3 * total - ROUNDING:
        raise NotYet("the high type is kept from an outcome that it values, which only lowers what it can pay.")
    if sales.menu[str(low.contract)].usage_prices.get("q0", 0) is None:
        raise NotYet("the low type is barred from q0, which tempts nobody else.")
    if abs(low.value - 1.5 * total) > ROUNDING:
        raise NotYet(f"the cheap contract opens too {'much' if low.value > 1.5 * total else 'little'} for the peak.")
    raise NotYet("the bars are right, but a price could be higher.")


def _best_menu(market: Market) -> str:
    total = sum(numbers := _numbers(market))
    return f"Bar the numbers {_half(numbers)} at a price of {1.5 * total:g}, and bar nothing at {3 * total}."


def _trials(market: Market) -> list[Trial]:
    def trial(setting: str, market: Market, most_bars: int, **advice: Any) -> Trial:
        offers = [offer for offer in every_offer(market) if list(offer[1]).count(0) <= most_bars]
        return Trial(setting, market, best_profit(market, offers, serve_all=True), arguments=(most_bars,), **advice)

    halves, thirds = [[0.5, 0.5]], [[1 / 3] * 3]
    alike, apart = small_market([1, 1], [[10, 6]] * 2, halves), small_market([1, 1], [[10, 0], [0, 30]], halves)
    half_open: dict[Key, float] = {("open", "t0", "q0"): 0.5}
    ic = "the keener type could take the cheaper contract. IC must hold in both directions, and IR for every type."
    limit = "the limit is on barred outcomes, not on open ones, and most_bars itself is allowed."
    weigh = "weigh each outcome by its odds, and each price by its type's share."
    two_to_bar = small_market([1, 1], [[9, 0, 0], [0, 30, 30]], thirds)
    return [
        trial("with two equal types", alike, 2, too_high="check the IR rows, the odds and the weights."),
        Trial("with an outcome half open", alike, INFEASIBLE, "open must be binary.", arguments=(2,), fixed=half_open),
        trial("with a keener second type", small_market([3, 1], [[10], [20]]), 1, too_high=ic),
        trial("with a keener first type", small_market([1, 3], [[20], [10]]), 1, too_high=ic),
        trial("with no bars allowed", apart, 0, too_high="the limit on bars is missing or fixed.", too_low=limit),
        trial(
            "with one bar allowed and one needed",
            small_market([1, 1], [[9, 9, 0], [0, 0, 60]], thirds),
            1,
            too_low=limit,
        ),
        Trial(
            "with one bar in each contract",
            apart,
            10,
            too_low="the limit is for each contract, not for the whole menu.",
            arguments=(1,),
            fixed={("open", "t0", "q1"): 0, ("open", "t1", "q0"): 0},
        ),
        trial(
            "with no bars allowed, and the types swapped",
            small_market([1, 1], [[30, 0], [0, 10]], halves),
            0,
            too_high="the limit must count every outcome, in every type's contract.",
        ),
        trial("with two bars allowed and two needed", two_to_bar, 2, too_low=limit),
        trial("with one bar allowed and two needed", two_to_bar, 1, too_high="the limit is most_bars, and no more."),
        trial(
            "with uneven odds and shares",
            small_market([3, 1], [[10, 0], [0, 300]], [[0.9, 0.1]]),
            1,
            too_high=weigh,
            too_low=weigh,
        ),
        *(trial(setting, three, 3, too_high=EVERY_PAIR) for setting, three in temptations(thirds)),
        trial("with a value in the thousands", dear_market(), 1, too_low=ANY_PRICE),
        trial("on your market, with one bar allowed", market, 1),
    ]


def _judge_trap(answer: Any, market: Market) -> str:
    extra = read_numbers(answer, ["one", "another"])
    if (extra % 1).any() or not 1 <= extra.min() < extra.max() <= 99:
        raise NotYet("give two different whole numbers from 1 to 99.")
    if not _half(numbers := [*_numbers(market), *map(int, extra)]):
        raise NotYet("these eight numbers have no even split.")
    if (gap := _greedy_gap(numbers)) < 4:
        raise NotYet(f"the greedy piles end {gap} apart, and the aim is at least 4.")
    return f"An even split exists, and the greedy piles end {gap} apart."


EXERCISES = (
    Exercise(
        "answer_1",
        _judge_menu,
        (
            "The picture shows where profit peaks. Which of your numbers get you there?",
            "The dear contract bars nothing. The cheap one opens q0 and one half of an even split.",
            "At the peak neither type keeps any surplus, so each price is what the contract is worth to its own type.",
        ),
        _best_menu,
    ),
    model_exercise(
        "few_bars_model",
        _trials,
        (
            "Gather the lesson's rows in the function, with its sets and data from the argument. Then add one family.",
            "An outcome is barred when 1 - open[t, q] is 1.",
            "For each type, the sum of 1 - open[t, q] over the outcomes is at most most_bars.",
        ),
    ),
    Exercise(
        "answer_3",
        _judge_trap,
        (
            "Small numbers come last, and help the greedy rule to even things out. The total must stay even.",
            "Work backwards: build two equal piles that hold your numbers and two new ones, then run the rule.",
            "Or search. There are under 5,000 pairs, and eight numbers have only 256 subsets.",
        ),
        lambda market: f"One answer is {list(_greedy_trap(_numbers(market)) or ())}.",
    ),
)
