"""A few contracts for very many buyers, by moving all prices at once.

Profit jumps whenever a buyer changes its mind, so it has no useful slope. Let each buyer choose by a softmax of its
utilities, and accept an outcome by degrees as its value passes the price, and it has. L-BFGS climbs that smooth profit
as the temperature falls toward the real one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..fallbacks import Fallbacks
from ..market import Market
from ..menu import Contract, Menu
from ..modeling.formulation import Scheme
from .line import best_price

# Temperatures, as shares of first-best welfare.
EXPLORING = (0.05, 0.02, 0.008, 0.004)
SETTLING = (0.008, 0.003)
ITERATIONS = 40
QUICK_WORK = 250_000  # buyers times contracts times outcomes, in the sample on which contracts are tried out
JUDGING_WORK = 2_000_000  # the same, in the sample that decides between them
FEWEST_BUYERS = 1_500
PATIENCE = 60  # fruitless tries to replace a contract before the search ends


@dataclass(frozen=True)
class Tariffs:
    actions: np.ndarray  # [contract]
    upfront: np.ndarray  # [contract]
    usage: np.ndarray  # [contract, outcome]

    def __add__(self, other: "Tariffs") -> "Tariffs":
        return Tariffs(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __getitem__(self, contracts: np.ndarray | list[int]) -> "Tariffs":
        return Tariffs(self.actions[contracts], self.upfront[contracts], self.usage[contracts])

    def __len__(self) -> int:
        return len(self.actions)


class Crowd:
    """Buyers, with money in units of first-best welfare. Single precision halves the time, and is ample here."""

    def __init__(self, market: Market, scheme: Scheme, places: np.ndarray, stop: Callable[[], bool]) -> None:
        self.scheme, self.stop, self.unit = scheme, stop, market.first_best
        fallbacks = Fallbacks.of(market)
        self.weights = (market.weights[places] / market.weights[places].sum()).astype(np.float32)
        self.values = (np.maximum(market.values[places], 0) / self.unit).astype(np.float32)
        self.odds, self.costs = market.probabilities.astype(np.float32), market.costs / self.unit
        self.fallback_utility = (fallbacks.utility[places] / self.unit).astype(np.float32)
        self.fallback_margin = ((fallbacks.payment - fallbacks.cost)[places] / self.unit).astype(np.float32)
        self.full_values = self.odds @ self.values.T  # [action, buyer]

    def outcome(self, tariffs: Tariffs) -> tuple[np.ndarray, np.ndarray]:
        """Each buyer's utility from its choice, and the seller's margin on it."""
        utility, margin, _ = self._terms(tariffs, 0.0)
        taken = utility.argmax(axis=0), np.arange(len(self.weights))
        return utility[taken], margin[taken]

    def profit(self, tariffs: Tariffs) -> float:
        return float(self.weights.astype(float) @ self.outcome(tariffs)[1])

    def newcomer(self, others: Tariffs, action: int, usage: np.ndarray) -> tuple[float, Tariffs]:
        """A contract with these usage prices at its best upfront price beside the others, and what it adds."""
        tariff = Tariffs(np.array([action]), np.zeros(1), usage[None])
        (utility, margin), (best, earned) = (part[1] for part in self._terms(tariff, 0.0)[:2]), self.outcome(others)
        most = np.inf if self.scheme.upfront else 0.0
        price, added = best_price(utility - best, self.weights * (margin - earned), self.weights, most=most)
        if not added:  # smoothing may yet find it buyers, if it starts out tempting a few
            price = min(max(float(np.quantile(utility - best, 0.95)), 0.0), most)
        return added, replace(tariff, upfront=np.array([price]))

    def climb(self, tariffs: Tariffs, temperatures: Sequence[float]) -> Tariffs:
        from scipy.optimize import Bounds, minimize

        # A price counts by its outcome's odds, so each is measured in a unit that evens that out.
        stretch = np.sqrt(self.odds[tariffs.actions].astype(float) + 0.01)
        most_upfront = np.full(len(tariffs), np.inf if self.scheme.upfront else 0)
        most_usage = stretch * 1.1 * self.values.max(axis=0) * self.scheme.usage_prices
        bounds = Bounds(0, np.append(most_upfront, most_usage))

        def unpacked(point: np.ndarray) -> Tariffs:
            return Tariffs(
                tariffs.actions, point[: len(tariffs)], point[len(tariffs) :].reshape(stretch.shape) / stretch
            )

        def loss(point: np.ndarray, temperature: float) -> tuple[float, np.ndarray]:
            profit, by_upfront, by_usage = self._smooth_profit(unpacked(point), temperature)
            return -profit, -np.append(by_upfront, by_usage / stretch)

        def check(intermediate_result: object) -> None:
            if self.stop():
                raise StopIteration

        point = np.minimum(np.append(tariffs.upfront, tariffs.usage * stretch), bounds.ub)
        for temperature in temperatures:
            if not self.stop():
                options = {"maxiter": ITERATIONS, "ftol": 1e-6}
                point = minimize(
                    loss, point, (temperature,), "L-BFGS-B", True, bounds=bounds, callback=check, options=options
                ).x
        return unpacked(point)

    def _terms(self, tariffs: Tariffs, temperature: float) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """[option, buyer]: utility and margin, with the fallback first. Then each contract's acceptance by outcome."""
        utility, margin, accepted = [self.fallback_utility], [self.fallback_margin], []
        width = np.float32(4 * temperature)  # of the band of values over which acceptance rises from 0 to 1
        for a, upfront, usage in zip(
            tariffs.actions, tariffs.upfront.tolist(), tariffs.usage.astype(np.float32), strict=True
        ):
            worth, paid = self.full_values[a], np.zeros_like(self.weights)
            if self.scheme.usage_prices:
                gains = self.values - usage
                share = np.clip(gains / width + 0.5, 0, 1) if width else (gains >= 0).astype(np.float32)
                # The area under that ramp, which is a smooth max(gain, 0).
                worth = (share * (gains + width / 2 * (1 - share))) @ self.odds[a]
                paid = share @ (self.odds[a] * usage)
                accepted.append(share)
            utility.append(worth - upfront)
            margin.append(paid + float(upfront - self.costs[a]))
        return np.array(utility), np.array(margin), accepted

    def _smooth_profit(self, tariffs: Tariffs, temperature: float) -> tuple[float, np.ndarray, np.ndarray]:
        """With its slopes in the upfront prices and in the usage prices."""
        utility, margin, accepted = self._terms(tariffs, temperature)
        takes = np.exp(np.maximum((utility - utility.max(axis=0)) / temperature, -30))
        takes /= takes.sum(axis=0)
        earned = (takes * margin).sum(axis=0)
        by_margin = self.weights * takes[1:]
        by_utility = by_margin * (margin[1:] - earned) / temperature
        by_usage = np.zeros(tariffs.usage.shape)
        for k, share in enumerate(accepted):
            wavering = by_margin[k] @ ((share > 0) & (share < 1)).astype(np.float32) / (4 * temperature)
            by_usage[k] = self.odds[tariffs.actions[k]] * (
                (by_margin[k] - by_utility[k]) @ share - tariffs.usage[k] * wavering
            )
        return float(self.weights.astype(float) @ earned), (by_margin - by_utility).sum(axis=1, dtype=float), by_usage


class SmoothSearch:
    """Adds contracts one at a time, then tries replacing them. Each is tried out on a sample, and judged on more."""

    def __init__(self, market: Market, scheme: Scheme, size: int, stop: Callable[[], bool], seed: int) -> None:
        self.market, self.scheme, self.size, self.stop = market, scheme, size, stop
        self.random = np.random.default_rng(seed)
        order, work = (
            self.random.permutation(len(market.types)),
            size * (len(market.outcomes) if scheme.usage_prices else 2),
        )
        self.quick, self.judge = (
            Crowd(market, scheme, order[: max(budget // work, FEWEST_BUYERS)], stop)
            for budget in (QUICK_WORK, JUDGING_WORK)
        )

    def run(self, stop_exploring: Callable[[], bool]) -> Menu:
        best = Tariffs(np.zeros(0, int), np.zeros(0), np.zeros((0, len(self.market.outcomes))))
        profit, idle = self.judge.profit(best), 0
        while idle < PATIENCE and not self.stop() and not (len(best) and stop_exploring()):
            others = best
            if len(best) == self.size or (idle and len(best) and self.random.random() < 0.5):
                others = best[self.random.permutation(len(best))[1:]]
            start = 0 if idle == 0 else self.random.integers(3)  # heat finds a new contract buyers, but blurs two alike
            trial = self.quick.climb(others + self._newcomer(others, greedy=idle == 0), EXPLORING[start:])
            idle += 1
            if (found := self.judge.profit(trial)) > profit:
                idle = 0 if found > profit + 1e-4 * abs(profit) else idle
                best, profit = trial, found
        if len(best):
            everyone = Crowd(self.market, self.scheme, np.arange(len(self.market.types)), self.stop)
            settled = self.judge.climb(best, SETTLING)
            best = max(best, settled, everyone.climb(settled, SETTLING[1:]), key=everyone.profit)
        return self._menu(best)

    def _newcomer(self, others: Tariffs, greedy: bool) -> Tariffs:
        """The best of some candidates: open, or priced at a share of a buyer's values, or like another contract."""
        crowd, random = self.quick, self.random
        actions = np.arange(len(crowd.costs)) if greedy else random.integers(len(crowd.costs), size=1)
        usages = [np.zeros(crowd.values.shape[1])] * (greedy or not self.scheme.usage_prices)
        for _ in range(3 * self.scheme.usage_prices):
            like = (
                crowd.values[random.integers(len(crowd.values))] if random.random() < 0.5 else crowd.values.mean(axis=0)
            )
            usages.append(like * random.uniform(0.1, 1.2))
            usages += [others.usage[random.integers(len(others))] * random.uniform(0.3, 1.7)] if len(others) else []
        tried = [crowd.newcomer(others, int(a), usage) for a in random.permutation(actions)[:20] for usage in usages]
        return max(tried, key=lambda pair: pair[0])[1]

    def _menu(self, tariffs: Tariffs) -> Menu:
        market, unit, contracts = self.market, self.quick.unit, []
        for k, a in enumerate(tariffs.actions):
            usage = np.where(market.probabilities[a] > 0, tariffs.usage[k] * unit, 0)
            prices = [
                None if price > max(top, 0) else price
                for price, top in zip(usage.tolist(), market.values.max(axis=0), strict=True)
            ]
            contracts.append(
                Contract(
                    f"new {k}",
                    market.actions[a],
                    tariffs.upfront[k] * unit,
                    dict(zip(market.outcomes, prices, strict=True)),
                )
            )
        return Menu(contracts)
