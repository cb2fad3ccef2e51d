"""Prices in multiples of a step, at which no type is within a margin of changing its mind about an outcome."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from pyomo_menus import Contract, Market
from pyomo_menus.domain.prices import accepts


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

    def fit(self, market: Market, contract: Contract) -> Contract:
        """With each usage price lowered to the grid, and to `margin` below the value of any type that accepts it."""
        prices = dict(contract.usage_prices)
        for q, price in prices.items():
            values, settled = self._deciding_values(market, q), not price
            while price and not settled:  # a lower price can draw in another type, which needs its margin too
                lower = self.round_down(min([price, *(values[accepts(values, price)] - self.margin)]))
                settled, price = accepts(lower, price), lower
            prices[q] = price
        return replace(contract, usage_prices=prices)

    def cuts(self, market: Market, contract: Contract) -> dict[str, tuple[float, float]]:
        """The least and most steps by which each usage price may be cut, if the same types are to accept it."""
        ranges = {}
        for q, price in contract.usage_prices.items() if self.step or self.margin else ():
            if price:
                values = self._deciding_values(market, q)
                users = accepts(values, price)
                # A price that cannot be refused may be rounded up, which a seller who cannot commit may need.
                rounded_up = price + self.margin + (self.step or 0) * (self.usage == "mandatory")
                below, above = values[~users].max(initial=0), min(values[users], default=rounded_up)
                lowest = below and below + max(self.margin, 1e-6 * price)
                ranges[q] = -self.steps(max(above - self.margin - price, 0)), self.steps(max(price - lowest, 0))
        return ranges

    def _deciding_values(self, market: Market, outcome: str) -> np.ndarray:
        """Under mandatory usage nobody decides."""
        return market.values[:, market.outcomes.index(outcome)] if self.usage == "voluntary" else np.zeros(0)
