"""What a contract is worth to each buyer, what it earns the seller, and which one each buyer takes.

Everything but the models and the audit works these out here. The audit has its own copy, so that it can judge the rest.
A *margin* is a buyer's payment less the cost of serving it. Sums of money are for a period, and prices for one job.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..support import checks
from .market import Market
from .menu import Contract
from .prices import best_options, price_vector
from .usage import accepts, use_in_a_period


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
    odds: np.ndarray  # [scenario or 1, buyer or 1, action, outcome]
    volumes: np.ndarray | None  # [scenario, buyer]; None if each runs one job
    usage: str = "voluntary"
    # The linear part of the objective's terms. Without a bonus, the gain is the margin.
    bonus: np.ndarray | None = None  # [action]: for each sale
    surplus_weight: float = 0.0

    @classmethod
    def of(cls, market: Market, usage: str = "voluntary") -> Self:
        types = np.arange(len(market.types))[None]
        odds = market.odds if market.odds_differ else market.probabilities[None]
        volumes = None if market.volumes is None else market.volumes[None]
        return cls(market, types, market.weights, market.values[None], odds[None], volumes, usage)

    @cached_property
    def shares(self) -> np.ndarray:
        return np.tile(self.weights, len(self.types)) / len(self.types)

    @cached_property
    def tolerance(self) -> np.ndarray:
        return self.market.tolerances[self.types].ravel()

    @cached_property
    def jobs(self) -> Any:
        """[buyer] or 1: its volume."""
        return 1.0 if self.volumes is None else self.volumes.ravel()

    @cached_property
    def job_costs(self) -> np.ndarray:
        """[action, buyer or 1]: of one job."""
        own = self.market.type_costs
        return self.market.costs[:, None] if own is None else np.ascontiguousarray(own[self.types.ravel()].T)

    @cached_property
    def costs(self) -> np.ndarray:
        """[action, buyer or 1]: of all its jobs."""
        return self.job_costs * self.jobs

    def counts(self, action: int, outcome: int) -> np.ndarray:
        """[buyer]: how often the outcome is expected in a period."""
        return np.broadcast_to(self.odds[..., action, outcome], self.types.shape).ravel() * self.jobs

    @cached_property
    def usable_values(self) -> np.ndarray:
        """[buyer, outcome], in the first scenario. A buyer who may refuse an outcome never values it below 0."""
        return self.values[0] if self.usage == "mandatory" else np.maximum(self.values[0], 0)

    @cached_property
    def full_values(self) -> np.ndarray:
        """[action, buyer], in the first scenario: the worth of an action whose outcomes are all free."""
        if self.odds.shape[1] == 1 and self.volumes is None:
            return self.odds[0, 0] @ self.usable_values.T
        by_job = np.einsum("...aq,...q->...a", self.odds[0], self.usable_values).T
        return np.ascontiguousarray(by_job if self.volumes is None else by_job * self.volumes[0])

    @cached_property
    def outside(self) -> Option:
        """The best rival, or nothing."""
        market, volumes = self.market, 1.0 if self.volumes is None else self.volumes
        offers = [market.offer_of(rival, self.values, self.odds, volumes, self.types) for rival in market.rivals]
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
        odds, prices = self.odds[:, :, actions], prices[:, None, None]
        gains, charges = self.values - prices, np.where(np.isfinite(prices), prices, 0)

        def total(by_outcome: np.ndarray, times: Any = 1) -> np.ndarray:
            if odds.shape[1] == 1:
                by_job = by_outcome @ (odds[:, 0] * times).swapaxes(-1, -2)
            else:
                by_job = np.einsum("...q,...aq->...a", by_outcome * times, odds)
            by_job = by_job.reshape(len(prices), -1, len(actions)).swapaxes(1, 2)
            return by_job if self.volumes is None else by_job * self.jobs

        worth = total(gains if self.usage == "mandatory" else np.maximum(gains, 0, out=gains))
        return worth, total(self.uses(prices), charges) if charges.any() else np.zeros_like(worth)

    def earnings(self, prices: np.ndarray) -> np.ndarray:
        """[row of prices, action, buyer]: usage payments less cost. A seller who cannot commit takes the largest."""
        return self.use(np.arange(len(self.market.actions)), prices)[1] - self.costs

    def use_of(self, contract: Contract) -> tuple[np.ndarray, np.ndarray]:
        """[buyer]: `use`, for any contract. The first is Definition 6.9."""
        if contract.included:
            odds, volumes = self.odds[:, :, self._actions(contract)[0]], 1.0 if self.volumes is None else self.volumes
            use = use_in_a_period(contract, self.market.outcomes, self.values, odds, volumes, self.usage)
            return use.worth.ravel(), use.paid.ravel()
        draws, run = [], 1.0 if contract.max_jobs is None else self.jobs_on(contract) / np.maximum(self.jobs, 1e-300)
        for draw, a in zip(contract.draws, self._actions(contract), strict=True):
            parts = self.use(np.array([a]), price_vector(self.market, draw.usage_prices)[None])
            draws.append([draw.probability * run * part[0, 0] for part in parts])
        worth, paid = (sum(parts[1:], parts[0]) for parts in zip(*draws, strict=True))
        return worth, paid

    def worth(self, contract: Contract) -> np.ndarray:
        return self.use_of(contract)[0]

    def jobs_on(self, contract: Contract) -> Any:
        """[buyer] or 1: how many jobs it would run."""
        return contract.jobs_of(self.jobs)

    def cost(self, contract: Contract) -> np.ndarray:
        """[buyer or 1]: what serving it costs the seller."""
        return self._expected(self.job_costs, contract) * self.jobs_on(contract)

    def option(self, actions: np.ndarray | int, utility: np.ndarray, payment: np.ndarray) -> Option:
        margin = payment - self.costs[actions]
        if self.bonus is None:
            return Option(utility, margin, margin)
        return Option(utility, margin, margin + self.bonus[actions, None] + self.surplus_weight * utility)

    def dearer(self, option: Option, rise: Any) -> Option:
        """The same option if each buyer pays this much more in the period."""
        margin = option.margin + rise
        gain = margin if self.bonus is None else option.gain + (1 - self.surplus_weight) * rise
        return Option(option.utility - rise, margin, gain)

    def contract(self, contract: Contract) -> Option:
        """To a buyer who may not take it, it is worth less than nothing at any price."""
        worth, paid = self.use_of(contract)
        if contract.open_to:
            closed = -4 * (self.market.largest_value + contract.fee + self.jobs * contract.upfront + paid + 1)
            worth = np.where(self.market.may_take(contract)[self.types].ravel(), worth, closed)
        gain = margin = paid - self.cost(contract)
        if self.bonus is not None:
            gain = margin + self._expected(self.bonus, contract) + self.surplus_weight * worth
        return self.dearer(Option(worth, margin, gain), contract.fee + self.jobs_on(contract) * contract.upfront)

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

    def _expected(self, by_action: np.ndarray, contract: Contract) -> Any:
        return sum(d.probability * by_action[a] for d, a in zip(contract.draws, self._actions(contract), strict=True))
