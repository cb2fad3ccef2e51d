"""Prices in multiples of a step, at which no type is within a margin of changing its mind about an outcome.

The margin is money for a period, so on a usage price it is spread over the type's jobs.
"""

import math
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from pyomo_menus import Contract, Market
from pyomo_menus.domain.prices import accepts

MOST_MANDATORY = 100  # times the highest value: the most that a usage price may be, if nobody can refuse it


@dataclass(frozen=True)
class Grid:
    step: float | None  # None allows any price, which is then its own number of steps
    margin: float
    usage: str

    @property
    def unit(self) -> float:
        return self.step or 1.0

    def steps(self, price: float) -> float:
        """Rounded down."""
        return math.floor(price / self.step + 1e-9) if self.step else float(price)

    def price(self, steps: float) -> float:
        """In decimal, so that 3 steps of 0.1 are 0.3."""
        return float(Decimal(repr(self.step)) * round(steps)) if self.step else steps

    def round_down(self, price: float) -> float:
        return self.price(self.steps(max(price, 0)))

    def round_up(self, price: float) -> float:
        return self.price(-self.steps(-price))

    def fit(self, market: Market, contract: Contract) -> Contract:
        """With each usage price lowered to the grid, and to `margin` below the value of any type that accepts it."""
        prices = dict(contract.usage_prices)
        for q, price in prices.items():
            (values, margins), settled = self._deciding_values(market, contract, q), not price
            while price and not settled:  # a lower price can draw in another type, which needs its margin too
                lower = self.round_down(min([price, *(values - margins)[accepts(values, price)]]))
                settled, price = accepts(lower, price), lower
            prices[q] = price
        return replace(contract, usage_prices=prices)

    def cuts(self, market: Market, contract: Contract) -> dict[str, tuple[float, float]]:
        """The least and most steps by which each usage price may be cut, if the same types are to accept it."""
        ranges = {}
        for q, price in contract.usage_prices.items() if self.step or self.margin else ():
            if price:
                values, margins = self._deciding_values(market, contract, q)
                users = accepts(values, price)
                highest = min((values - margins)[users], default=self._highest_unrefused(market, contract, q, price))
                lowest = (values + np.maximum(margins, 1e-6 * price))[~users & (values > 0)].max(initial=0)
                ranges[q] = -self.steps(max(highest - price, 0)), self.steps(max(price - lowest, 0))
        return ranges

    def _deciding_values(self, market: Market, contract: Contract, outcome: str) -> tuple[np.ndarray, np.ndarray]:
        """The value and the margin for one job, of each type that may buy. Under mandatory usage nobody decides."""
        decides = may_buy(market, contract) & (self.usage == "voluntary")
        jobs = contract.jobs_of(market.jobs[decides])
        return market.values[decides, market.outcomes.index(outcome)], self.margin / np.maximum(jobs, 1)

    def _highest_unrefused(self, market: Market, contract: Contract, outcome: str, price: float) -> float:
        """For a price that no type both accepts and could refuse."""
        if self.usage == "voluntary":
            return price
        highest = price
        if market.has_accounts or contract.conditions:  # an upfront price cannot do its job
            counts = priced_counts(market, contract, contract.draws[0].action)[:, market.outcomes.index(outcome)]
            deterring = (market.full_values.max(axis=1) + self.margin)[counts > 0] / counts[counts > 0]
            highest = max(price, min(deterring.max(initial=0), MOST_MANDATORY * market.values.max()))
        return highest + (self.step or 0)  # a seller who cannot commit may need it rounded up


def may_buy(market: Market, contract: Contract) -> np.ndarray:
    """[type]: whether the contract is open to it, and it has any jobs."""
    return market.may_take(contract) & (market.jobs > 0)


def priced_counts(market: Market, contract: Contract, action: str) -> np.ndarray:
    """[type, outcome]: how many it expects in a period past the allowance, if the seller takes this action."""
    counts = contract.jobs_of(market.jobs)[:, None] * market.odds[:, market.actions.index(action)]
    return np.maximum(counts - [contract.included.get(q, 0.0) for q in market.outcomes], 0)
