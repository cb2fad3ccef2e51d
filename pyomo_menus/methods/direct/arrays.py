"""The market as arrays, less the contracts that no best menu needs, and the allocations that are tried on it."""

import math
from dataclasses import dataclass

import numpy as np

from ...domain.market import Market
from ...domain.menu import Choices, Contract, Menu, direct_menu, open_only
from ...domain.prices import best_options, shortest_paths
from ...modeling.formulation import MOST_TYPES

NOBODY = -1  # the action of a type that opts out
MANY_TYPES = 40  # from here a proof is unlikely, and the search aims at a small gap instead
HUGE = 400  # types; past this no LP is quick enough, nor is a proof worth starting
MOST_CELLS = 30_000_000  # types times actions times outcomes
SMALL_NUDGES = (1e-10, 1e-5, 0.01)  # see `settle`; enough for a point whose binaries are whole
FIRST_BEST = 64.0  # money is rescaled so that first-best welfare is this


@dataclass(frozen=True)
class Allocation:
    """One contract per type, at the best prices that keep each type to its own."""

    value: float  # the profit
    actions: np.ndarray  # [type]
    opened: np.ndarray  # [type, outcome]
    prices: np.ndarray  # [type]
    surplus: np.ndarray  # [type]


@dataclass(frozen=True)
class Domain:
    """The contracts that a model may give each type."""

    allowed: np.ndarray  # [type, action]
    must_open: np.ndarray  # [type, action, outcome]
    may_open: np.ndarray  # [type, action, outcome]
    served: np.ndarray  # [type]: may not opt out


@dataclass(frozen=True)
class Guide:
    """A relaxation's fractional answer."""

    assigned: np.ndarray  # [type, action]
    opened: np.ndarray  # [type, action, outcome], given the action
    surplus: np.ndarray  # [type]


def fits_arrays(market: Market) -> bool:
    return len(market.types) <= MOST_TYPES and math.prod(market.shape) <= MOST_CELLS


def can_bar(market: Market) -> bool:
    """Whether any action has two outcomes that someone values. If not, a bar could only withhold everything."""
    return bool((((market.values > 0).any(axis=0) & (market.probabilities > 0)).sum(axis=1) > 1).any())


class Arrays:
    """Profit maximisation with each outcome free or barred; with `may_bar` false, all free.

    Rivals enter as one more outcome, certain and always open, that is worth minus what a type gives up by buying from
    us. Surplus is then counted above that, and nothing else need know of them. Rules and kept contracts are left out.
    """

    def __init__(self, market: Market, may_bar: bool = True) -> None:
        self.market = market
        self.unit = market.first_best / FIRST_BEST or 1.0
        self.weights, self.odds = market.weights, market.probabilities
        self.values, self.costs = np.maximum(market.values, 0) / self.unit, market.costs / self.unit
        self.types, self.actions, self.outcomes = market.shape
        if market.rivals:
            self.values = np.column_stack([self.values, -market.outside / self.unit])
            self.odds = np.column_stack([self.odds, np.ones(self.actions)])
            self.outcomes += 1
        self.gains = self.values[:, None, :] * self.odds  # [type, action, outcome]
        self.full_values = self.gains.sum(axis=2)
        self.welfare = np.maximum(self.full_values - self.costs, 0)

        # No contract need sell below cost. Barring what a type values at 0 only cuts envy, and so does
        # opening, at its full value, what it values as much as anyone.
        self.worthwhile = self.welfare > 0
        everything = np.ones(self.values.shape, bool)
        self.may_open = self.values > 0 if may_bar else everything
        self.must_open = self.may_open & (self.values >= self.values.max(axis=0)) if may_bar else everything
        self.may_open[:, len(market.outcomes) :] = self.must_open[:, len(market.outcomes) :] = True

    def domain(self) -> Domain:
        """Every contract that survives the reductions."""
        must, may = (np.repeat(mask[:, None], self.actions, axis=1) for mask in (self.must_open, self.may_open))
        return Domain(self.worthwhile.copy(), must, may, np.zeros(self.types, bool))

    def nothing(self) -> Allocation:
        zeros = np.zeros(self.types)
        return Allocation(0.0, np.full(self.types, NOBODY), np.zeros(self.values.shape, bool), zeros, zeros)

    def worths(self, actions: np.ndarray, opened: np.ndarray) -> np.ndarray:
        """[type, contract]."""
        return self.values @ (self.odds[actions] * opened).T

    def slack(self, allocation: Allocation) -> np.ndarray:
        """[u, t]: how much u prefers its own contract to t's. Infinite for itself, and where t has none."""
        slack = allocation.surplus[:, None] - self.worths(allocation.actions, allocation.opened) + allocation.prices
        return np.where((allocation.actions == NOBODY) | np.eye(self.types, dtype=bool), np.inf, slack)

    def settle(self, actions: np.ndarray, opened: np.ndarray, prices: np.ndarray, nudge: float = 1e-10) -> Allocation:
        """Turn any priced contracts into an allocation: buyers choose, prices rise as far as they can, and so on.

        Cutting every margin (price less cost) by the share `nudge` tips near-ties toward the seller.
        """
        best = self.nothing()
        for _ in range(50):
            margins = prices - self.costs[actions]
            offered = (actions != NOBODY) & (margins > 0)
            utility = np.where(offered, self.worths(actions, opened) - prices + nudge * margins, -np.inf)
            taken = best_options(utility.T, margins[:, None], 0.0)
            buys = utility[np.arange(self.types), taken] >= 0
            actions = np.where(buys, actions[taken], NOBODY)
            opened = (opened[taken] & self.may_open | self.must_open) & buys[:, None]
            if (allocation := self._priced(actions, opened)) is None or allocation.value <= best.value + 1e-12:
                break
            best, prices, nudge = allocation, allocation.prices, 1e-10
        return best

    def round(self, guide: Guide, nudges: tuple[float, ...] = (*SMALL_NUDGES, 0.05, 0.2)) -> Allocation:
        """The best allocation from giving each type its likeliest contract."""
        actions = np.where(guide.assigned.sum(axis=1) > 0.3, guide.assigned.argmax(axis=1), NOBODY)
        rows = np.arange(self.types)
        opened = guide.opened[rows, actions] > 0.5
        prices = (self.gains[rows, actions] * opened).sum(axis=1) - guide.surplus
        return max(
            (self.settle(actions, opened, prices, nudge) for nudge in nudges), key=lambda allocation: allocation.value
        )

    def graft(self, allocation: Allocation, before: Allocation, after: Allocation) -> Allocation:
        """`allocation`, with the changes that led from `before` to `after`."""
        changed = (before.actions != after.actions) | (before.opened != after.opened).any(axis=1)
        actions = np.where(changed, after.actions, allocation.actions)
        opened = np.where(changed[:, None], after.opened, allocation.opened)
        prices = (self._priced(actions, opened) or after).prices
        return self.settle(actions, opened, prices)

    def _priced(self, actions: np.ndarray, opened: np.ndarray) -> Allocation | None:
        """At the envy graph's shortest paths, which are found in terms of surplus. None if there is an envy cycle."""
        buys, worths = actions != NOBODY, self.worths(actions, opened)
        own = worths.diagonal()
        lengths = np.where(buys, own - worths, np.inf)
        paths = shortest_paths(np.zeros(self.types), lambda d: (lengths + d).min(axis=1), 1e-14 * worths.max(axis=1))
        if paths is None:
            return None
        prices = np.where(buys, own + paths, 0.0)
        return Allocation(float(self.weights @ (prices - buys * self.costs[actions])), actions, opened, prices, -paths)

    def menu(self, allocation: Allocation) -> tuple[Menu, Choices]:
        """The allocation in the user's names and units."""
        market = self.market
        opened = allocation.opened[:, : len(market.outcomes)]
        rows = zip(market.types, allocation.actions, opened, np.maximum(allocation.prices, 0) * self.unit, strict=True)
        return direct_menu(
            {
                t: None if a == NOBODY else Contract(t, market.actions[a], price, open_only(market.outcomes, opened))
                for t, a, opened, price in rows
            }
        )
