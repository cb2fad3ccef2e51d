"""Softmax annealing over the bids, of all prices or of those of a few related actions."""

import numpy as np

from ...support.watch import Stop
from ..logit import cooled, logit_choice
from .bids import Bids, Prices

# Temperatures, as shares of a typical type's best bid.
COOLING = np.geomspace(0.08, 0.001, 12)
REHEATING = (0.01, 0.15)  # the range from which a region's first temperature is drawn
REGION = (8, 60)  # and that of its number of actions


class Annealing:
    def __init__(self, bids: Bids, stop: Stop, seed: int | tuple[int, int]) -> None:
        self.bids, self.stop, self.random = bids, stop, np.random.default_rng(seed)
        self.top, self.typical = bids.highest(), float(np.median(bids.best_by_type(bids.amounts)))

    def start(self) -> Prices:
        return self.bids.settle(self._cooled(0.7 * self.top, self.top > 0, COOLING, iterations=150))

    def cool(self, prices: np.ndarray, temperature: float) -> np.ndarray:
        return self._cooled(prices, self.top > 0, np.array([temperature]), iterations=30)

    def reheat(self, prices: np.ndarray) -> Prices:
        """Shake the prices of some related actions, and cool them again with the rest held."""
        free = self.region(prices, int(self.random.integers(*REGION)))
        hottest = np.exp(self.random.uniform(*np.log(REHEATING)))
        prices = np.minimum(prices, 1.01 * self.top)
        shaken = np.where(free, prices * (1 + self.random.normal(0, 2 * hottest, len(prices))), prices)
        return self.bids.settle(self._cooled(shaken, free, np.geomspace(hottest / 3, 0.001, 4), iterations=25))

    def region(self, prices: np.ndarray, size: int) -> np.ndarray:
        """Actions that the same types all but choose, spreading from a random one."""
        bids = self.bids
        utility = bids.amounts - prices[bids.actions]
        close = utility >= np.maximum(bids.best_by_type(utility), 0)[bids.types] - 0.15 * self.typical
        free = np.arange(bids.count) == self.random.choice(bids.actions)
        for _ in range(size):
            interested = np.bincount(bids.types, free[bids.actions] & close, len(bids.weights)) > 0
            reached = np.flatnonzero(
                (np.bincount(bids.actions, interested[bids.types] & close, bids.count) > 0) & ~free
            )
            if not len(reached):
                reached = self.random.choice(bids.actions, 1)
            free[self.random.permutation(reached)[: size - free.sum()]] = True
            if free.sum() >= size:
                break
        return free

    def _cooled(self, prices: np.ndarray, free: np.ndarray, temperatures: np.ndarray, iterations: int) -> np.ndarray:
        bids, prices = self.bids, np.clip(prices, 0, 1.5 * self.top)
        near = (np.bincount(bids.types, free[bids.actions]) > 0)[bids.types]  # the bids of types who want a free action
        bidders, types = np.unique(bids.types[near], return_inverse=True)
        actions, amounts, weights = bids.actions[near], bids.amounts[near], bids.weights[bidders] / bids.weights.mean()
        groups = types, np.flatnonzero(np.diff(types, prepend=-1))
        bid_weights, upper = weights[types], 1.5 * self.top[free]

        def profit(point: np.ndarray, temperature: float) -> tuple[float, np.ndarray]:
            prices[free] = point
            asked = prices[actions]
            earned, by_gain, by_utility = logit_choice(amounts - asked, asked, (0, 0), temperature, groups)
            return float(weights @ earned), np.bincount(actions, bid_weights * (by_gain - by_utility), bids.count)[free]

        temperatures = temperatures * self.typical
        prices[free] = cooled(profit, prices[free], upper, temperatures, self.stop, maxiter=iterations, maxcor=5)
        return prices
