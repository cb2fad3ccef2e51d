"""A bound for markets whose LP is too slow.

Relax the IC rows with any multipliers >= 0, and each type's best contract has a closed form: under each action open the
outcomes of positive virtual value, and take the best action. That is a valid bound. L-BFGS lowers a smoothed version of
it. Few multipliers end above 0, so it works on a changing list of rows.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...support.optimise import descend
from ...support.watch import Stop
from .arrays import FIRST_BEST, Arrays, Guide
from .model import Cuts

TEMPERATURES = (0.03, 0.01, 0.003, 0.001, 0.0003)
NEAREST = 10  # at first, each type has rows for the types most like it
ROUNDS = 4  # at each temperature, rows at 0 are dropped and violated ones added this often
ADDED = 3  # for each type, and for each contract


class Lagrangian:
    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays
        # In these units a typical type has weight 1 and welfare 1, which is what the temperatures assume.
        self.weights = arrays.weights[:, None] * arrays.types
        self.values, self.costs, self.welfare = (x / FIRST_BEST for x in (arrays.values, arrays.costs, arrays.welfare))
        # Envy only steers the descent, and is most of its work, so it is in single precision.
        self._tastes = np.vstack([self.values.T, -np.ones(arrays.types)]).astype(np.float32)
        self._envy = np.empty((self.welfare.size, arrays.types), np.float32)
        squares = (self.values**2).sum(axis=1)
        distance = squares[:, None] + squares - 2 * self.values @ self.values.T
        cuts = Cuts.for_pairs(arrays, _lowest(distance, NEAREST, axis=1))
        self._use(cuts, np.zeros(len(cuts)))

    def descend(self, stop: Stop, iterations: int = 250) -> Iterator[tuple[float, Guide]]:
        """A bound and a fractional menu for each temperature, until `stop`."""
        for temperature in TEMPERATURES:
            if stop():
                return
            for _ in range(ROUNDS):
                options = {"maxcor": 5, "maxiter": iterations // ROUNDS}
                found = np.maximum(descend(self._loss, self.multipliers, np.inf, stop, (temperature,), **options), 0)
                _, guide, envy = self._smoothed(found, temperature)
                added = self._most_violated(envy, guide.surplus / FIRST_BEST)
                self._use(self.cuts[found > 0] + added, np.append(found[found > 0], np.zeros(len(added))))
                if stop():
                    break
            yield self.bound(), guide

    def bound(self) -> float:
        virtual, excess = self._virtual_values(self.multipliers)
        gains = self._by_action(virtual, np.maximum(virtual, 0), np.maximum(excess, 0))
        return float(gains.max(axis=1).sum()) * FIRST_BEST / self.arrays.types

    def _use(self, cuts: Cuts, multipliers: np.ndarray) -> None:
        """A row has a part for each action that it counts. Parts are sorted by contract, which is a type and action."""
        self.cuts, self.multipliers = cuts, multipliers
        row, action = np.nonzero(cuts.counted & self.arrays.worthwhile[cuts.owner])
        order = (contract := cuts.owner[row] * self.arrays.actions + action).argsort(kind="stable")
        self._row, self._envier = row[order], cuts.envier[row[order]]
        self._starts = np.searchsorted(contract[order], np.arange(self.welfare.size + 1))
        self._places = contract[order] * self.arrays.types + self._envier

    def _loss(self, multipliers: np.ndarray, temperature: float) -> tuple[float, np.ndarray]:
        """The slope of the smooth bound in a multiplier is its row's slack."""
        total, guide, envy = self._smoothed(multipliers, temperature)
        counted = np.bincount(self._row, envy.take(self._places), len(multipliers))
        return total, guide.surplus[self.cuts.envier] / FIRST_BEST - counted

    def _most_violated(self, envy: np.ndarray, surplus: np.ndarray) -> Cuts:
        counted = (envy >= -1e-7) & self.arrays.worthwhile.T
        slack = surplus - (envy * counted).sum(axis=1)
        t, u = np.nonzero((_lowest(slack, ADDED, axis=0) | _lowest(slack, ADDED, axis=1)) & (slack < -1e-5))
        return Cuts(u, t, counted[t, :, u])

    def _virtual_values(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The virtual value of each [type, action, outcome], and what a unit of surplus adds at each [type, action]."""
        types, actions = self.welfare.shape
        parts = sparse.csr_array((multipliers[self._row], self._envier, self._starts), (types * actions, types))
        envied = self.weights + parts.sum(axis=1).reshape(types, actions)
        virtual = envied[:, :, None] * self.values[:, None] - (parts @ self.values).reshape(types, actions, -1)
        return virtual, np.bincount(self.cuts.envier, multipliers, types)[:, None] - envied

    def _by_action(self, virtual: np.ndarray, if_free: np.ndarray, rent: np.ndarray) -> np.ndarray:
        """[type, action], with a last column for opting out."""
        arrays = self.arrays
        outcomes = np.where(arrays.must_open[:, None], virtual, if_free * arrays.may_open[:, None])
        gains = np.einsum("taq,aq->ta", outcomes, arrays.odds) - self.weights * self.costs + rent * self.welfare
        return np.column_stack([np.where(arrays.worthwhile, gains, -np.inf), np.zeros(len(gains))])

    def _smoothed(self, multipliers: np.ndarray, temperature: float) -> tuple[float, Guide, np.ndarray]:
        """The smooth bound, its fractional menu, and the envy of each [owner, action, envier]."""
        arrays, (virtual, excess) = self.arrays, self._virtual_values(multipliers)
        (gain, slope), (rent, paid) = _smooth_max(virtual, 4 * temperature), _smooth_max(excess, 4 * temperature)
        gains = self._by_action(virtual, gain, rent)
        peak = gains.max(axis=1, keepdims=True)
        odds = np.exp(np.maximum((gains - peak) / temperature, -25))  # denormal numbers are slow
        total = peak.sum() + temperature * np.log(odds.sum(axis=1)).sum()

        assigned = odds[:, :-1] / odds.sum(axis=1, keepdims=True)
        opened = np.where(arrays.must_open[:, None], 1, slope * arrays.may_open[:, None])
        reach, shares = assigned[:, :, None] * opened * arrays.odds, assigned * paid * self.welfare
        prices = np.einsum("taq,tq->ta", reach, self.values) - shares
        contracts = np.column_stack([reach.reshape(prices.size, -1), prices.ravel()]).astype(np.float32)
        envy = np.matmul(contracts, self._tastes, out=self._envy)
        return float(total), Guide(assigned, opened, shares.sum(axis=1) * FIRST_BEST), envy.reshape(*prices.shape, -1)


def _lowest(table: np.ndarray, count: int, axis: int) -> np.ndarray:
    count = min(count, len(table) - 1)
    return table <= np.take(np.partition(table, count, axis=axis), [count], axis=axis)


def _smooth_max(x: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """A smooth max(x, 0), and its slope."""
    tail = np.exp(-np.minimum(abs(x) / temperature, 20))
    return np.maximum(x, 0) + temperature * np.log1p(tail), np.where(x > 0, 1, tail) / (1 + tail)
