"""Markets as they might really be, given the one that was estimated.

With a value error s, a buyer's value is v * exp(s * (g + g[q]) / sqrt(2) - s^2 / 2), for one standard normal g for the
buyer and one g[q] for each outcome. With a volume error s, its volume is n * exp(s * g - s^2 / 2), for another g. Both
leave the mean unchanged. Odds with `runs`, an action's or a type's own, are a Dirichlet draw from their counts.
A scenario has one such buyer of each type, and one draw of each action's odds. Buyers know their true figures.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..audit.replay import precedence
from ..domain.accounts import is_own
from ..domain.buyers import Buyers, Option
from ..domain.market import Market
from ..domain.menu import Menu
from ..errors import InputError
from ..support import checks

AT_ONCE = 8  # contracts whose figures for every drawn buyer are held in memory
MOST_BUYERS = 2_000  # in one scenario; a market with more types is sampled by weight
MOST_NUMBERS = 8_000_000  # drawn values, or types' own odds, held at once


def check_value_error(value_error: object, name: str = "value_error") -> float:
    if not 0 <= (error := checks.number(value_error, name)) <= 1:
        raise InputError(f"{name} is {error:g}; give a fraction from 0 to 1, such as 0.05 for 5%.")
    return error


def check_volume_error(market: Market, volume_error: object) -> float:
    if (error := check_value_error(volume_error, "volume_error")) and market.volumes is None:
        raise InputError(f"volume_error is {error:g}, but no type has a volume. Give volumes, or leave it out.")
    return error


def has_rough_odds(market: Market) -> bool:
    """Whether some type's odds are drawn."""
    if market.type_runs is not None:
        return True
    return any(runs and follow_action(market)[:, a].any() for a, runs in enumerate(market.runs))


def follow_action(market: Market) -> np.ndarray:
    """[type, action]: whether the type has neither odds nor runs of its own, so that its odds are the action's."""
    follows = np.ones(market.shape[:2], bool) if market.type_runs is None else market.type_runs == 0
    return follows & ~is_own(market.odds, market.probabilities) if market.odds_differ else follows


def draw_values(values: np.ndarray, error: float | np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shocks = rng.standard_normal(values.shape) + rng.standard_normal((*values.shape[:-1], 1))
    return values * np.exp(error * shocks / math.sqrt(2) - error**2 / 2)


def draw_odds(market: Market, count: int, rng: np.random.Generator) -> np.ndarray:
    """[scenario, action, outcome], or one scenario for all if no action has runs."""
    odds = np.tile(market.probabilities, (count if any(market.runs) else 1, 1, 1))
    for a, runs in enumerate(market.runs):
        if runs:
            seen = market.probabilities[a] > 0
            odds[:, a, seen] = rng.dirichlet(runs * market.probabilities[a, seen], count)
    return odds


def draw_type_odds(market: Market, types: np.ndarray, shared: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[scenario or 1, buyer or 1, action, outcome], given each action's. A type's own odds are exact without runs."""
    if not _has_odds_by_type(market):
        return shared[:, None]
    odds = market.odds[types]
    np.copyto(odds, shared[:, None], where=follow_action(market)[types][..., None])
    for a in range(len(market.actions)) if market.type_runs is not None else ():
        counts = rng.standard_gamma(market.type_runs[types, a, None] * odds[..., a, :])  # type: ignore[index]
        totals = np.sum(counts, axis=-1, keepdims=True)
        np.divide(counts, totals, out=odds[..., a, :], where=totals > 1e-300)
    return odds


def draw_volumes(market: Market, types: np.ndarray, error: float, rng: np.random.Generator) -> np.ndarray | None:
    if market.volumes is None:
        return None
    return market.volumes[types] * (np.exp(error * rng.standard_normal(types.shape) - error**2 / 2) if error else 1)


def _has_odds_by_type(market: Market) -> bool:
    return market.odds_differ or market.type_runs is not None


def with_copies(market: Market, types: np.ndarray, names: Sequence[str], **changes: Any) -> Market:
    """A market of the types at these places. One under a new name may still take what is open to its old name."""
    groups = [
        (*(market.groups[t] if market.groups else ()), *[market.types[t]] * (name != market.types[t]))
        for t, name in zip(types.tolist(), names, strict=True)
    ]
    return market.of_types(types, types=names, groups=groups, **changes)


class Scenarios(Buyers):
    @classmethod
    def draw(
        cls, market: Market, error: float, buyers: int, rng: np.random.Generator, volume_error: float = 0.0
    ) -> Self:
        """Enough scenarios for about this many buyers in all, or as many as memory allows."""
        present = np.flatnonzero(market.weights)
        each = min(len(present), MOST_BUYERS)
        numbers = market.probabilities.size if _has_odds_by_type(market) else len(market.outcomes)
        count = max(min(buyers, MOST_NUMBERS // numbers) // each, 2)
        if each == len(present):
            types, weights = np.tile(present, (count, 1)), market.weights[present]
        else:
            types, weights = rng.choice(len(market.types), (count, each), p=market.weights), np.full(each, 1 / each)
        return cls._of_types(market, types, weights, error, volume_error, rng)

    @classmethod
    def whole(cls, market: Market, error: float, rng: np.random.Generator, volume_error: float = 0.0) -> "Scenarios":
        """One scenario with a buyer of every type, however many there are."""
        return cls._of_types(market, np.arange(len(market.types))[None], market.weights, error, volume_error, rng)

    @classmethod
    def _of_types(
        cls,
        market: Market,
        types: np.ndarray,
        weights: np.ndarray,
        error: float,
        volume_error: float,
        rng: np.random.Generator,
    ) -> Self:
        values = draw_values(market.values[types], error, rng)
        odds = draw_type_odds(market, types, draw_odds(market, len(types), rng), rng)
        return cls(market, types, weights, values, odds, draw_volumes(market, types, volume_error, rng))

    def first(self, share: float) -> "Scenarios":
        count = max(int(share * len(self.types)), 2)
        tables = {key: getattr(self, key) for key in ("types", "values", "odds", "volumes")}
        return replace(self, **{key: table[:count] for key, table in tables.items() if table is not None})

    def as_estimated(self) -> "Scenarios":
        market, types = self.market, self.types
        odds = market.odds[types] if market.odds_differ else market.probabilities[None, None]
        volumes = None if market.volumes is None else market.volumes[types]
        return replace(self, values=market.values[types], odds=odds, volumes=volumes)

    def as_market(self, scenario: int, with_limits: bool = False) -> Market:
        """One scenario. A type that a rule or a term names is in it, with no weight if it was not drawn."""
        market, drawn, odds = self.market, self.types[scenario], self.odds[scenario % len(self.odds)]
        absent = np.setdiff1d(market.named_types(), drawn).astype(int)
        types = np.append(drawn, absent)
        first = set(np.unique(types, return_index=True)[1].tolist())
        changes: dict[str, Any] = {
            "weights": np.append(self.weights, np.zeros(len(absent))),
            "values": np.vstack([self.values[scenario], market.values[absent]]),
            "rules": [rule for rule in market.rules if with_limits or rule not in market.limits],
        }
        if len(odds) == 1 and not market.odds_differ:
            changes["probabilities"] = odds[0]
        else:
            by_buyer = np.broadcast_to(odds, (len(drawn), *market.shape[1:]))
            changes["type_probabilities"] = np.concatenate([by_buyer, market.odds[absent]])
        if self.volumes is not None:
            changes["volumes"] = np.append(self.volumes[scenario], market.jobs[absent])
        names = [market.types[t] + f" (draw {k})" * (k not in first) for k, t in enumerate(types)]
        return with_copies(market, types, names, **changes)

    def choices(self, menu: Menu) -> tuple[np.ndarray, Option]:
        """[scenario, buyer]: the contract taken, counted from 1 with 0 for none. Then what comes of each choice."""
        buyers = self if self.usage == menu.usage else replace(self, usage=menu.usage)
        best, taken, order = buyers.outside, np.zeros(self.types.size, int), precedence(self.market, menu)[1:]
        for columns in np.split(order, range(AT_ONCE, len(order), AT_ONCE)):
            choice, best = buyers.choose([best, *(buyers.contract(menu.contracts[k - 1]) for k in columns)])
            taken = np.where(choice > 0, np.append(0, columns)[choice], taken)
        return taken.reshape(self.types.shape), best

    def replay(self, menu: Menu) -> tuple[np.ndarray, np.ndarray]:
        """[scenario, buyer]: the contract taken, and the seller's margin on it."""
        taken, best = self.choices(menu)
        return taken, best.margin.reshape(taken.shape)

    def profits(self, menu: Menu) -> np.ndarray:
        """[scenario]."""
        return self.replay(menu)[1] @ self.weights
