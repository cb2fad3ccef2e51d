"""The small markets that a formulation is checked on, and the ways to make one smaller still."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from .. import rules, terms
from ..domain.market import Market, Rival
from ..domain.menu import Contract
from ..errors import InputError

Random = np.random.Generator


def _measured(random: Random) -> Market:
    """Types that like different outcomes, and actions that differ in them, so that most rows bind."""
    types, actions, outcomes = random.integers(3, 5), random.integers(2, 4), random.integers(2, 4)
    odds = _as_odds(random.dirichlet(np.ones(outcomes), actions).round(2) + 0.02)
    values = random.lognormal(4, 0.4, (types, 1)) * random.uniform(0.05, 1, (types, outcomes))
    costs = random.uniform(0, 15, actions).round(2)
    return Market.from_arrays(random.uniform(0.5, 3, types).round(1), costs, odds, values.round(2))


def _ties(random: Random) -> Market:
    """Few and whole numbers, and sometimes two types alike."""
    types, actions, outcomes = random.integers(3, 5), random.integers(1, 4), random.integers(2, 4)
    values = 4 * random.integers(0, 5, (types, outcomes))
    values[-1] = values[0] if random.random() < 0.5 else values[-1]
    odds = _as_odds(random.integers(1, 3, (actions, outcomes)))
    return Market.from_arrays(random.integers(1, 4, types), random.integers(0, 4, actions), odds, values)


def _zero_odds(random: Random) -> Market:
    odds = (market := _measured(random)).probabilities.copy()
    odds[np.arange(len(odds)), random.integers(odds.shape[1], size=len(odds))] = 0
    return market.replace(probabilities=_as_odds(odds))


def _negative_values(random: Random) -> Market:
    values = (market := _measured(random)).values
    return market.replace(values=np.where(random.random(values.shape) < 0.35, -values, values))


def _high_costs(random: Random) -> list[Market]:
    """Some types are not worth serving; then none is."""
    most = (market := _measured(random)).job_values.max(axis=0)
    return [market.replace(costs=(most * share).round(2)) for share in (random.uniform(0.5, 1.1, len(most)), 1.1)]


def _in_units(unit: float) -> Callable[[Random], Market]:
    def make(random: Random) -> Market:
        market = _measured(random)
        return market.replace(values=(unit * market.values).round(9), costs=(unit * market.costs).round(9))

    return make


def in_one_parameter(market: Market) -> Market:
    """With each type's values a multiple of the first type's, and about as large as they were."""
    sizes = abs(market.values).sum(axis=1)
    return market.replace(values=np.outer((sizes / (sizes[0] or 1)).round(1), market.values[0]))


def _rare_outcome(random: Random) -> Market:
    """Most of one type's value is in an outcome that is seldom seen, so the best usage price is far above the rest."""
    odds, values = (market := _measured(random)).probabilities.copy(), market.values.copy()
    odds[:, 0], values[0, 0] = 0.02 * odds[:, 0] + 0.01, 40 * values[0].max()
    return market.replace(probabilities=_as_odds(odds), values=values.round(2))


def _one_of_something(random: Random) -> Market:
    market, shrink = _measured(random), (_without_type, _without_action, _without_outcome)[axis := random.integers(3)]
    while market.shape[axis] > 1:
        market = shrink(market, 0)
    return market


def _more_types(random: Random) -> list[Market]:
    """Each wants one or two outcomes of four; then all are so alike that all should buy the cheap action."""
    values = random.integers(10, 100, (6, 4)) * (random.random((6, 4)) < 0.45)
    odds = _as_odds(random.integers(1, 6, (2, 4)))
    market = Market.from_arrays(random.integers(1, 4, 6), random.integers(0, 5, 2), odds, values)
    return [market, market.replace(values=100 + values // 10, costs=[0, 20])]


def _accounts(random: Random) -> Market:
    types, actions, outcomes = (market := _measured(random)).shape
    own = {
        "volumes": random.choice([1, 2, 5, 20, 100], types),
        "type_costs": (market.costs * random.lognormal(0, 0.5, (types, actions))).round(2),
        "type_probabilities": _as_odds(random.integers(1, 6, (types, actions, outcomes))),
    }
    return market.replace(**{key: table for key, table in own.items() if random.random() < 0.6} or own)


def _rivals(random: Random) -> Market:
    market = _measured(random)
    price = round(float(np.median(market.job_values[:, 0]) * random.uniform(0.6, 1.1)), 2)
    return market.replace(rivals=[Rival("rival", price, market.probabilities[0].tolist())])


def _rules(random: Random) -> list[Market]:
    market = _measured(random)
    price, action = round(float(np.median(market.job_values) * random.uniform(0.6, 1.1)), 2), market.actions[0]
    poorest = market.types[market.job_values.max(axis=1).argmin()]
    choices = [
        *(rules.MaxUpfront(price), rules.MustServe(poorest), rules.AlwaysFree(market.outcomes[0])),
        *(rules.MaxBill(price), rules.Keep(Contract("kept", action, price)), rules.Capacity(action, 0.4)),
        *(rules.MinGrossMargin(0.7), rules.MinUpfront(price)),
    ]
    return [market.replace(rules=[rule]) for rule in choices]


def _terms(random: Random) -> list[Market]:
    """At costs that leave some type out, since a term then changes who is served."""
    market = _high_costs(random)[0]
    choices = [terms.CustomerValue(30), terms.FixedCost(market.actions[0], 3), terms.SurplusWeight(0.3)]
    return [market.replace(objective=[term]) for term in choices]


# In the order in which they are tried. A kind's variants take turns, so that chance leaves none of them out.
KINDS: dict[str, Callable[[Random], Market | list[Market]]] = {
    "measured numbers": _measured,
    "ties": _ties,
    "high costs": _high_costs,
    "zero odds": _zero_odds,
    "negative values": _negative_values,
    "large units": _in_units(1e5),
    "small units": _in_units(1e-4),
    "a rare outcome": _rare_outcome,
    "one parameter": lambda random: in_one_parameter(_measured(random)),
    "one type, action or outcome": _one_of_something,
    "six types": _more_types,
    "rivals": _rivals,
    "accounts": _accounts,
    "rules": _rules,
    "terms": _terms,
}
_ROUND = (*KINDS, "rules", "accounts", "rules")  # these have the most variants


def small_markets(seed: int) -> Iterator[tuple[str, Market]]:
    """Without end, each with its kind."""
    turns: Counter[str] = Counter()
    for place, kind in enumerate(cycle(_ROUND)):
        made = KINDS[kind](np.random.default_rng([seed, place]))
        yield kind, made if isinstance(made, Market) else made[turns[kind] % len(made)]
        turns[kind] += 1


def simpler(market: Market) -> Iterator[Market]:
    """Markets that are one step smaller or plainer, the largest steps first."""
    types, actions, outcomes = market.shape
    plain = dict.fromkeys(["volumes", "type_probabilities", "type_costs"]) | {
        "rivals": (),
        "rules": (),
        "objective": (),
    }
    steps: list[tuple[Callable[[Market, Any], Market], Any]] = [
        *((_changed, {key: value}) for key, value in plain.items()),
        *((_without_type, t) for t in range(types * (types > 1))),
        *((_without_action, a) for a in range(actions * (actions > 1))),
        *((_without_outcome, q) for q in range(outcomes * (outcomes > 1))),
        *((_changed, changes) for changes in _plainer_numbers(market)),
    ]
    for step, argument in steps:
        with suppress(InputError):  # a rule names what has gone, or an action has no outcome left
            if (smaller := step(market, argument)) != market:
                yield smaller


def _plainer_numbers(market: Market) -> Iterator[dict[str, Any]]:
    yield {"weights": np.ones(len(market.types))}
    yield {"costs": 0 * market.costs}
    for unit in (1e-3, 0.1) if market.largest_value > 100 else (1e3, 10) if 0 < market.largest_value < 0.1 else ():
        yield {"values": (unit * market.values).round(9), "costs": (unit * market.costs).round(9)}
    yield {"probabilities": _as_odds(np.ones_like(market.probabilities))}
    if not np.allclose(market.probabilities, market.probabilities[0, 0]):
        tenths = np.diff((10 * market.probabilities.cumsum(axis=1)).round(), prepend=0)
        yield {"probabilities": tenths / 10}
    for digits in (1, 2):
        for key in ("values", "costs"):
            yield {key: np.vectorize(lambda x, digits=digits: float(f"{x:.{digits}g}"))(getattr(market, key))}
    for cell in zip(*market.values.nonzero(), strict=True):
        values = market.values.copy()
        values[cell] = 0
        yield {"values": values}


def _changed(market: Market, changes: dict[str, Any]) -> Market:
    return market.replace(**changes)


def _without_type(market: Market, place: int) -> Market:
    return market.of_types(np.delete(np.arange(len(market.types)), place))


def _without_action(market: Market, place: int) -> Market:
    axes = {"actions": 0, "costs": 0, "probabilities": 0, "type_costs": 1, "type_probabilities": 1}
    return market.replace(**_deleted(market, place, axes))


def _without_outcome(market: Market, place: int) -> Market:
    left = _deleted(market, place, {"outcomes": 0, "values": 1, "probabilities": 1, "type_probabilities": 2})
    left |= {key: _as_odds(odds) for key, odds in left.items() if key.endswith("probabilities")}
    rivals = [
        replace(r, probabilities=_as_odds(np.delete(r.probabilities or [], place)).tolist()) for r in market.rivals
    ]
    return market.replace(**left, rivals=rivals)


def _deleted(market: Market, place: int, axes: dict[str, int]) -> dict[str, Any]:
    tables = {key: table for key in axes if (table := getattr(market, key)) is not None}
    return {key: np.delete(table, place, axes[key]).tolist() for key, table in tables.items()}


def _as_odds(counts: Any) -> np.ndarray:
    totals = np.sum(counts, axis=-1, keepdims=True)
    return np.asarray(counts) / np.where(totals > 0, totals, 1)
