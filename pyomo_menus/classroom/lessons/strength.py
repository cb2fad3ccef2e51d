"""Lesson 8: the strength of a formulation, and valid inequalities."""

from collections.abc import Iterator
from dataclasses import replace
from random import Random
from typing import Any

import numpy as np

from ...domain.market import Market
from ..answers import Figure, figures_by_hand, read_numbers
from ..exercise import Exercise
from ..programs import Key, Program
from ..trials import Trial, build_all, small_market, summed_up
from ..verdict import NotYet, Verdict

TO_CLOSE = 0.4  # of the weak model's gap
NEAR = 1.05  # the open exercise's bound, as a multiple of the optimum


def draw_market(random: Random) -> Market:
    """One job with one outcome. The types come in order of value, and the plain cut closes well over `TO_CLOSE`."""
    while True:
        shares = [random.randint(20, 35), random.randint(20, 30), random.randint(15, 25)]
        values = [random.randint(8, 16), random.randint(20, 32), random.randint(38, 55), random.randint(90, 130)]
        market = Market.from_arrays(
            [*shares, 100 - sum(shares)],
            [0],
            [[1]],
            [[value] for value in values],
            types=["pupil", "freelancer", "agency", "studio"],
            actions=["render"],
            outcomes=["done"],
        )
        if _closed(market, _capped_bound(market)) > TO_CLOSE + 0.05:
            return market


def _optimum(market: Market) -> float:
    values = market.values[:, 0]
    return float(max(price * market.weights[values >= price].sum() for price in values))


def _weak_bound(market: Market) -> float:
    """At a price x, a type pays up to x and up to M + v - x. That is concave, so the best x is at a kink."""
    values, top = market.values[:, 0], market.values.max()
    return float(max(market.weights @ np.minimum(x, top + values - x) for x in (top + values) / 2))


def _capped_bound(market: Market) -> float:
    """With paid <= v accept, or a little more, since the rows that hold `paid` up are left out."""
    values, top = market.values[:, 0], market.values.max()
    return float(max(market.weights @ np.minimum(x, values * np.minimum(1, 1 - (x - values) / top)) for x in values))


def _closed(market: Market, bound: float) -> float:
    """The share of the weak model's gap that this bound closes."""
    return (_weak_bound(market) - bound) / (_weak_bound(market) - _optimum(market))


def _figures(market: Market) -> dict[str, Figure]:
    low, top = market.values.min(), market.values.max()
    accept = 0.5 + low / top / 2
    return {
        "optimum": Figure(_optimum(market), "Try each type's value as the price, times the share that pays it."),
        "accept": Figure(
            accept,
            "Put that price into reject_if_dear, and solve it for accept.",
            mistakes=[(1 - accept, "That is 1 - accept.")],
        ),
        "paid": Figure(
            (low + top) / 2,
            "paid_off and paid_below both cap it. Which of them is lower there?",
            mistakes=[(low, "That is its value, but no row of the weak model says that it pays no more.")],
            also=[top * round(accept + half, digits) for digits in (2, 3, 4) for half in (-1e-9, 1e-9)],
        ),
    }


def _trials(market: Market) -> list[Trial]:
    markets = {
        "with two types": small_market([3, 1], [[4], [20]]),
        "where the types are not in order of value": small_market([1, 2, 3], [[50], [7], [16]]),
        "where two types have the same value": small_market([1, 1, 1], [[6], [30], [6]]),
        "with a type that values nothing": small_market([2, 1, 1], [[0], [9], [40]]),
        "with values in the thousands": small_market([5, 2, 1], [[700.5], [2100.0], [9000.0]]),
        "on your market": market,
    }
    return [Trial(setting, each, _optimum(each)) for setting, each in markets.items()]


def _reweighted(trial: Trial) -> Trial:
    """Nearly all the weight is on the top type. The weights are in no row of the weak model, so a row that tightens it
    is the same here, whereas a cap on the profit becomes useless."""
    values = trial.market.values[:, 0]
    return replace(trial, market=trial.market.replace(weights=np.where(values == values.max(), 1000, 1)))


def _hand_over(function: Any, market: Market) -> list[list[dict[str, Any]]]:
    trials = _trials(market)
    return [build_all(function, trials), build_all(function, list(map(_reweighted, trials)))]


def _closed_by(program: Program, market: Market) -> float:
    revenue: dict[Key, float] = {("paid", t): weight for t, weight in zip(market.types, market.weights, strict=True)}
    return _closed(market, program.maximising(revenue).relaxed().maximum({}))


def _corners(market: Market) -> Iterator[tuple[float, dict[Key, float]]]:
    """The price and all variables at each vertex of the whole solutions. An indifferent type may refuse."""
    values = dict(zip(market.types, market.values[:, 0].tolist(), strict=True))
    for price in sorted({0.0, *values.values()}):
        torn = [t for t, value in values.items() if value == price]
        for refusals in range(2 ** len(torn)):
            refuse = {t for k, t in enumerate(torn) if refusals >> k & 1}
            accept = {t: float(value >= price and t not in refuse) for t, value in values.items()}
            point: dict[Key, float] = {("price",): price}
            yield (
                price,
                point
                | {("accept", t): z for t, z in accept.items()}
                | {("paid", t): price * z for t, z in accept.items()},
            )


def _fault(program: Program, reweighted: Program, trial: Trial) -> str | None:
    """A linear row that holds at every vertex holds at every solution."""
    for price, point in _corners(trial.market):
        if not point.keys() <= set(program.keys):
            raise NotYet("your model lacks a variable of weak_model. Start from weak_model(market), and add rows.")
        if np.isinf(program.maximum(point)):
            buyers = [key[1] for key, value in point.items() if key[0] == "accept" and value]
            who = f"{len(buyers)} of the {len(trial.market.types)} types"
            return f"a row is not valid: it cuts off the price of {price:g} with {who} accepting."
    if abs(program.maximum({}) - trial.optimum) > 1e-4 * trial.optimum:
        return "your model's optimum has changed. Keep the objective, the binaries and the rows of weak_model."
    if (closed := _closed_by(program, trial.market)) < TO_CLOSE:
        return f"your rows are valid, but close {max(closed, 0):.0%} of the gap, and the aim is {TO_CLOSE:.0%}."
    if _closed_by(reweighted, trial.market) < TO_CLOSE:
        return (
            "your rows close the gap only because they use the weights. A cap on the profit needs the optimum, which "
            "is what the solver is there to find. Write rows from the values alone."
        )
    return None


def _judge_model(models: Any, market: Market) -> Verdict:
    trials, (programs, reweighted) = _trials(market), (list(map(Program, each)) for each in models)
    faults = [(each[-1], _fault(*each)) for each in zip(programs, reweighted, trials, strict=True)]
    faults.sort(key=lambda pair: "are valid" in (pair[1] or ""))  # a wrong row matters more than a weak one
    verdict = summed_up([f"{trial.setting}, {fault}" for trial, fault in faults if fault], len(trials))
    closed = _closed_by(programs[-1], market)
    return Verdict(True, f"Your rows are valid, and close {closed:.0%} of the gap on your market.", verdict.trials)


def _judge_easy(answer: Any, market: Market) -> str:
    values = read_numbers(answer, market.types)
    if len(set(values)) < 4 or values.min() < 1 or values.max() < 2 * values.min():
        raise NotYet("give four different values, each 1 or more, with the highest at least twice the lowest.")
    changed = market.replace(values=values[:, None])
    if (ratio := _weak_bound(changed) / _optimum(changed)) > NEAR:
        raise NotYet(f"the weak bound is {ratio - 1:.1%} above the optimum, and the aim is at most {NEAR - 1:.0%}.")
    return f"The weak bound is only {ratio - 1:.1%} above the optimum."


EXERCISES = (
    figures_by_hand(
        (
            "With accept whole, the best price is some type's value. With fractions, read each row as an inequality.",
            "reject_if_dear caps accept by 1 - (price - v) / M.",
            "paid is then at most M times that, and at most the price. Halfway between v and M the two agree.",
        ),
        _figures,
    ),
    Exercise(
        "tight_model",
        _judge_model,
        (
            "In exercise 1 the relaxation took far more from the pupil than any whole solution could.",
            "What is the most that a type pays if it accepts? And if it refuses?",
            "One row for each type says both, if its right side is that most, times accept[t].",
        ),
        lambda market: (
            f"On your market the weak bound is {_weak_bound(market):.2f}, the optimum is "
            f"{_optimum(market):.2f}, and a row for each type brings the bound to {_capped_bound(market):.2f} or less."
        ),
        _hand_over,
    ),
    Exercise(
        "answer_3",
        _judge_easy,
        (
            "The relaxation gains by taking a part of the price from types that would refuse it.",
            "So it gains little if few types refuse the best price, and if reaching them would lose much.",
            "Put three values close together, and the fourth far below them.",
        ),
        lambda _: "One answer is [1, 98, 99, 100].",
    ),
)
