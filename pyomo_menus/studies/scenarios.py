"""Markets as they might really be, given the one that was estimated.

With a value error s, a buyer's value is v * exp(s * (g + g[q]) / sqrt(2) - s^2 / 2), for one standard normal g for the
buyer and one g[q] for each outcome. That leaves its mean unchanged. Where an action has `runs`, its odds are a
Dirichlet draw from its counts. A scenario has one such buyer of each type, and one draw of the odds, which buyers know.
"""

import math
from dataclasses import replace

import numpy as np

from ..audit.replay import precedence
from ..domain.buyers import Buyers, Option
from ..domain.market import Market
from ..domain.menu import Menu
from ..errors import InputError
from ..support import checks

AT_ONCE = 8  # contracts whose figures for every drawn buyer are held in memory
MOST_BUYERS = 2_000  # in one scenario; a market with more types is sampled by weight
MOST_NUMBERS = 8_000_000  # drawn values held at once


def check_value_error(value_error: object) -> float:
    if not 0 <= (error := checks.number(value_error, "value_error")) <= 1:
        raise InputError(f"value_error is {error:g}; give a fraction from 0 to 1, such as 0.05 for 5%.")
    return error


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


class Scenarios(Buyers):
    @classmethod
    def draw(cls, market: Market, error: float, buyers: int, rng: np.random.Generator) -> "Scenarios":
        """Enough scenarios for about this many buyers in all."""
        present = np.flatnonzero(market.weights)
        each = min(len(present), MOST_BUYERS)
        count = max(min(buyers, MOST_NUMBERS // len(market.outcomes)) // each, 2)
        if each == len(present):
            types, weights = np.tile(present, (count, 1)), market.weights[present]
        else:
            types, weights = rng.choice(len(market.types), (count, each), p=market.weights), np.full(each, 1 / each)
        values, volumes = draw_values(market.values[types], error, rng), market.jobs[types]
        odds = market.odds[types] if market.odds_differ else draw_odds(market, count, rng)[:, None]
        return cls(market, types, weights, values, odds, None if market.volumes is None else volumes)

    @classmethod
    def whole(cls, market: Market, error: float, rng: np.random.Generator) -> "Scenarios":
        """One scenario with a buyer of every type, however many there are."""
        values, odds = draw_values(market.values[None], error, rng), draw_odds(market, 1, rng)
        return replace(cls.of(market), values=values, odds=odds[:, None])

    def first(self, share: float) -> "Scenarios":
        count = max(int(share * len(self.types)), 2)
        return replace(self, types=self.types[:count], values=self.values[:count], odds=self.odds[:count])

    def as_estimated(self) -> "Scenarios":
        return replace(self, values=self.market.values[self.types], odds=self.market.probabilities[None, None])

    def as_market(self, scenario: int) -> Market:
        """One scenario, without the rules. A type that a term names is in it, with no weight if it was not drawn."""
        market, drawn = self.market, self.types[scenario]
        absent = np.setdiff1d(market.named_types(), drawn).astype(int)
        types = np.append(drawn, absent)
        first = set(np.unique(types, return_index=True)[1].tolist())
        return market.replace(
            types=[market.types[t] + f" (draw {k})" * (k not in first) for k, t in enumerate(types)],
            weights=np.append(self.weights, np.zeros(len(absent))),
            values=np.vstack([self.values[scenario], market.values[absent]]),
            probabilities=self.odds[scenario % len(self.odds), 0],
            rules=[rule for rule in market.rules if rule not in market.limits],
        )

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
