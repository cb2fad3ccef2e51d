"""What a contract is worth to each buyer, what it earns the seller, and which one each buyer takes.

Everything but the models and the audit works these out here. The audit has its own copy, so that it can judge the rest.
A *margin* is a buyer's payment less the cost of serving it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..support import checks
from .market import Market
from .menu import Contract
from .prices import accepts, best_options, price_vector


class Option(NamedTuple):
    """What would come of one choice, for each buyer."""

    utility: np.ndarray
    margin: np.ndarray  # it settles the buyer's ties
    gain: np.ndarray  # what the choice adds to the objective


@dataclass(frozen=True)
class Buyers:
    """The market's types, a sample of them, or several scenarios of them. Results have one axis for all buyers.

    Actions are given by their places, and usage prices as arrays by outcome, in which infinity bars one.
    """

    market: Market
    types: np.ndarray  # [scenario, buyer]
    weights: np.ndarray  # [buyer], summing to 1
    values: np.ndarray  # [scenario, buyer, outcome]
    odds: np.ndarray  # [scenario or 1, action, outcome]
    usage: str = "voluntary"
    # The linear part of the objective's terms. Without a bonus, the gain is the margin.
    bonus: np.ndarray | None = None  # [action]: for each sale
    surplus_weight: float = 0.0

    @classmethod
    def of(cls, market: Market, usage: str = "voluntary") -> Self:
        types = np.arange(len(market.types))[None]
        return cls(market, types, market.weights, market.values[None], market.probabilities[None], usage)

    @cached_property
    def shares(self) -> np.ndarray:
        return np.tile(self.weights, len(self.types)) / len(self.types)

    @cached_property
    def tolerance(self) -> np.ndarray:
        return self.market.tolerances[self.types].ravel()

    @property
    def costs(self) -> np.ndarray:
        """[action, buyer or 1]."""
        return self.market.costs[:, None]

    def chances(self, action: int, outcome: int) -> np.ndarray:
        """[buyer]: the probability of the outcome."""
        return np.broadcast_to(self.odds[:, action, outcome, None], self.types.shape).ravel()

    @cached_property
    def usable_values(self) -> np.ndarray:
        """[buyer, outcome], in the first scenario. A buyer who may refuse an outcome never values it below 0."""
        return self.values[0] if self.usage == "mandatory" else np.maximum(self.values[0], 0)

    @cached_property
    def full_values(self) -> np.ndarray:
        """[action, buyer], in the first scenario: the worth of an action whose outcomes are all free."""
        return self.odds[0] @ self.usable_values.T

    @cached_property
    def outside(self) -> Option:
        """The best rival, or nothing."""
        offers = [np.maximum(self.values, 0) @ rival.probabilities - rival.price for rival in self.market.rivals]
        utility = np.max([np.zeros(self.types.shape), *offers], axis=0).ravel()
        return Option(utility, 0 * utility, self.surplus_weight * utility)

    def uses(self, prices: np.ndarray) -> np.ndarray:
        """[..., scenario, buyer, outcome]: whether the buyer uses the outcome at these usage prices."""
        return accepts(self.values, prices) | (self.usage == "mandatory")

    def use(self, actions: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[row of prices, action, buyer]: the worth before any upfront price, and the expected payment for use."""
        if len(prices) == len(self.types) == 1 and not prices.any():
            worth = self.full_values[None, actions]
            return worth, np.zeros_like(worth)
        odds, prices = self.odds[:, actions].swapaxes(1, 2), prices[:, None, None]
        gains, charges = self.values - prices, np.where(np.isfinite(prices), prices, 0)
        worth = (gains if self.usage == "mandatory" else np.maximum(gains, 0, out=gains)) @ odds
        paid = self.uses(prices) @ (charges.swapaxes(2, 3) * odds) if charges.any() else np.zeros_like(worth)
        shape = len(prices), -1, len(actions)
        return worth.reshape(shape).swapaxes(1, 2), paid.reshape(shape).swapaxes(1, 2)

    def earnings(self, prices: np.ndarray) -> np.ndarray:
        """[row of prices, action, buyer]: usage payments less cost. A seller who cannot commit takes the largest."""
        return self.use(np.arange(len(self.market.actions)), prices)[1] - self.costs

    def use_of(self, contract: Contract) -> tuple[np.ndarray, np.ndarray]:
        """[buyer]: `use`, for any contract. The first is Definition 6.9."""
        draws = []
        for draw, a in zip(contract.draws, self._actions(contract), strict=True):
            parts = self.use(np.array([a]), price_vector(self.market, draw.usage_prices)[None])
            draws.append([draw.probability * part[0, 0] for part in parts])
        worth, paid = (sum(parts[1:], parts[0]) for parts in zip(*draws, strict=True))
        return worth, paid

    def worth(self, contract: Contract) -> np.ndarray:
        return self.use_of(contract)[0]

    def cost(self, contract: Contract) -> float:
        """What serving one buyer costs the seller."""
        return self._expected(self.market.costs, contract)

    def option(self, actions: np.ndarray | int, utility: np.ndarray, payment: np.ndarray) -> Option:
        margin = payment - self.costs[actions]
        if self.bonus is None:
            return Option(utility, margin, margin)
        return Option(utility, margin, margin + self.bonus[actions, None] + self.surplus_weight * utility)

    def dearer(self, option: Option, rise: float) -> Option:
        """The same option at a higher upfront price."""
        margin = option.margin + rise
        gain = margin if self.bonus is None else option.gain + (1 - self.surplus_weight) * rise
        return Option(option.utility - rise, margin, gain)

    def contract(self, contract: Contract) -> Option:
        worth, paid = self.use_of(contract)
        gain = margin = paid - self.cost(contract)
        if self.bonus is not None:
            gain = margin + self._expected(self.bonus, contract) + self.surplus_weight * worth
        return self.dearer(Option(worth, margin, gain), contract.upfront)

    def choose(self, options: Sequence[Option]) -> tuple[np.ndarray, Option]:
        """The place of each buyer's choice, and what comes of it."""
        if len(options) == 1:
            return np.zeros(len(self.shares), int), options[0]
        utility, margin = np.array([each.utility for each in options]), np.array([each.margin for each in options])
        taken = best_options(utility, margin, self.tolerance)
        places = taken * len(taken) + np.arange(len(taken))
        earned = margin.take(places)
        gain = earned if self.bonus is None else np.array([each.gain for each in options]).take(places)
        return taken, Option(utility.take(places), earned, gain)

    def _actions(self, contract: Contract) -> list[int]:
        for action in {draw.action for draw in contract.draws}.difference(self.market.actions):
            raise checks.unknown("action", action, self.market.actions, f"Contract {contract.name!r}")
        return [self.market.actions.index(draw.action) for draw in contract.draws]

    def _expected(self, by_action: np.ndarray, contract: Contract) -> float:
        return sum(d.probability * by_action[a] for d, a in zip(contract.draws, self._actions(contract), strict=True))
