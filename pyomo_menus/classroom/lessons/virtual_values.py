"""Lesson 4: markets in which types differ only in scale."""

from itertools import combinations_with_replacement
from random import Random
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...domain.market import Market
from ..answers import Figure, figures_by_hand, read_numbers
from ..enumeration import best_profit, open_offers, plan_profit
from ..exercise import Exercise
from ..programs import Program
from ..trials import Trial, judge_all, model_exercise, small_market
from ..verdict import NotYet, Verdict

BASE = (0.5, 1.0)  # so a type's value for the last outcome is its alpha
ODDS = ((0.8, 0.2), (0.2, 0.8))
LEVELS = np.array(ODDS) @ BASE


def _ladder(alphas: ArrayLike, weights: ArrayLike, costs: ArrayLike = (0, 0), **names: Any) -> Market:
    values = np.outer(np.array(alphas), np.array(BASE))
    return Market.from_arrays(
        weights, costs, ODDS, values, actions=["quick", "thorough"], outcomes=["poor", "good"], **names
    )


def draw_market(random: Random) -> Market:
    """One best price, which shuts out some types but not all but one; and costs exist that call for two contracts."""
    while True:
        cuts = [0, *sorted(random.sample(range(2, 19), 3)), 20]
        alphas = sorted(random.sample(range(10, 100), 4))
        market = _ladder(alphas, np.diff(cuts) * 5, types=["solo", "small", "medium", "large"])
        tails = _virtual_values(market)[::-1].cumsum()[::-1]
        runner_up, best = np.sort(tails)[-2:]
        if tails.argmax() in (1, 2) and best > runner_up + 0.5 and _best_cost(market)[0] >= 0.03:
            return market


def _virtual_values(market: Market) -> np.ndarray:
    alphas, weights = market.values[:, -1], market.weights
    return alphas * weights - np.diff(alphas, append=alphas[-1]) * (1 - weights.cumsum())


def _gain_from_two(market: Market, costs: ArrayLike) -> float:
    """The share by which the best menu beats the best single contract."""
    plans = np.array(list(combinations_with_replacement(range(3), len(market.types))))  # 0 is nothing
    profits = np.append(0, LEVELS)[plans] @ _virtual_values(market) - np.append(0, costs)[plans] @ market.weights
    single = profits[~((plans == 1).any(axis=1) & (plans == 2).any(axis=1))].max()
    return float(profits.max() / single - 1) if single > 0 else 0.0


def _best_cost(market: Market) -> tuple[float, int]:
    """The largest gain from two contracts when quick is free, and the whole cost of thorough that gives it."""
    return max((_gain_from_two(market, [0, cost]), cost) for cost in range(1, 30))


def _figures(market: Market) -> dict[str, Figure]:
    alphas, weights, phi = market.values[:, -1], market.weights, _virtual_values(market)
    gaps = np.diff(alphas, append=alphas[-1])
    figures = {
        name: Figure(
            phi[t],
            "Take alpha times the share, less the gap to the next alpha times the share of all higher types.",
            mistakes=[
                (alphas[t] * weights[t], "You left out the rent that higher types gain."),
                (phi[t] - gaps[t] * weights[t], "The rent goes to higher types only, not to this one."),
                (phi[t] / weights[t], "That is per buyer of the type. Here it is multiplied by the type's share."),
            ],
        )
        for t, name in enumerate(market.types)
    }
    lowest = alphas[phi[::-1].cumsum()[::-1].argmax()]
    level = [(lowest, "That is an alpha. The price is what the job is worth, so it needs the job's level too.")]
    advice = "Find the type from which the virtual values, summed to the top, are largest."
    return figures | {"price": Figure(lowest * LEVELS[1], advice, mistakes=level)}


def _trials(market: Market) -> list[Trial]:
    def arguments(market: Market) -> tuple[dict[str, float], ...]:
        alpha = dict(zip(market.types, market.values[:, -1].tolist(), strict=True))
        return alpha, dict(zip(market.actions, (market.probabilities @ BASE).tolist(), strict=True))

    def trial(setting: str, market: Market, **advice: Any) -> Trial:
        return Trial(setting, market, best_profit(market, open_offers(market)), arguments=arguments(market), **advice)

    three = _ladder([20, 30, 50], [1, 1, 1])
    shares = "weigh each type by its own share."
    levels = "take the actions and their levels from the function's own arguments."
    return [
        trial("with one type", _ladder([20], [1]), too_high="a type gets more than one action."),
        trial("with costly actions", _ladder([20], [1], [1, 9]), too_high="the objective must subtract the costs."),
        Trial(
            "with each of three types given the quick job",
            three,
            plan_profit(three, [0, 0, 0]),
            "the virtual values must subtract the rent of all higher types.",
            "the virtual values hold the weights already. The rent is the gap to the next alpha, and goes to higher "
            "types only.",
            arguments(three),
            {("assign", t, "quick"): 1 for t in three.types},
        ),
        trial(
            "with two types and costs",
            _ladder([20, 30], [3, 1], [1, 4]),
            too_low="each cost must be weighed by the type's share.",
        ),
        trial(
            "where the lowest type is not worth serving",
            _ladder([5, 50], [1, 1]),
            too_low="a type must be able to get nothing, and levels rise with alpha, not fall.",
        ),
        trial(
            "where a middle type has a negative virtual value",
            _ladder([30, 35, 60], [6, 1, 3]),
            too_high="it skips that type, which could pose as a lower one. Levels must never fall as alpha rises.",
        ),
        trial("with uneven shares", _ladder([5, 50], [3, 1]), too_high=shares, too_low=shares),
        trial(
            "where the fourth of five types has a negative virtual value, and only the quick job pays",
            _ladder([5, 10, 30, 35, 60], [1, 1, 6, 1, 3], [0, 99]),
            too_high="it skips that type. Each type's level, from any action, must be at least that of the one below.",
        ),
        trial(
            "with three other actions",
            small_market([3, 1], np.outer([20, 30], np.array(BASE)), [[0.9, 0.1], [0.5, 0.5], [0.1, 0.9]], [0, 2, 8]),
            too_high=levels,
            too_low=levels,
        ),
        trial("on your market, with costs of 1 and 8", market.replace(costs=[1, 8])),
    ]


def _judge_model(models: Any, trials: list[Trial]) -> Verdict:
    if any(key[0] != "assign" for model in models for key in Program(model).keys):
        raise NotYet("assign must be the only variable. Virtual values make prices unnecessary.")
    return judge_all(models, trials)


def _judge_costs(answer: Any, market: Market) -> str:
    if (gain := _gain_from_two(market, read_numbers(answer, market.actions))) < 0.02:
        raise NotYet(f"at these costs a second contract adds {gain:.1%}, and the aim is at least 2%.")
    return f"At these costs a second contract adds {gain:.1%}."


EXERCISES = (
    figures_by_hand(
        (
            "Make a table with each type's alpha, its share, the gap to the next alpha, and the share above it.",
            "The top type has nobody above it. As a check, the four virtual values add up to the lowest alpha.",
            "Serve the run of types up to the top whose virtual values sum highest. The lowest of them pays all that "
            "the thorough job is worth to it.",
        ),
        _figures,
    ),
    model_exercise(
        "ladder_model",
        _trials,
        (
            "Costs belong to actions, so the level can no longer be a free variable.",
            "A type's level is the sum of level[a] * assign[t, a]. Put that where the lesson's LP has y.",
            "Maximise the sum of (phi[t] * level[a] - weight[t] * cost[a]) * assign[t, a], with at most one action "
            "for each type, and levels that never fall.",
        ),
        _judge_model,
    ),
    Exercise(
        "answer_3",
        _judge_costs,
        (
            "Think of thorough as quick plus an upgrade, with its own extra level and extra cost.",
            "The upgrade pays for a type if its virtual value times the extra level beats its share of the extra cost.",
            "Keep quick cheap, and make the upgrade pay for the top type but not for the lowest one that you serve.",
        ),
        lambda market: f"One answer is [0, {_best_cost(market)[1]}].",
    ),
)
