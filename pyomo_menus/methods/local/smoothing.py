"""Softmax annealing of a few contracts' upfront and usage prices, for very many buyers.

A voluntary buyer accepts an outcome by degrees as its value passes the price, so that usage prices have a gradient too.
"""

from collections.abc import Sequence

import numpy as np

from ...support.watch import Stop
from ..logit import cooled, logit_choice
from .pricing import Pricing, Tariffs

ITERATIONS = 40


def climbed(pricing: Pricing, tariffs: Tariffs, temperatures: Sequence[float], stop: Stop) -> Tariffs:
    """Temperatures are shares of `pricing.scale`."""
    if not tariffs:
        return tariffs
    scheme, unit, count = pricing.scheme, pricing.scale, len(tariffs)
    smoothed, actions = _Smoothed(pricing, tariffs), [tariff.action for tariff in tariffs]
    odds = pricing.market.probabilities[actions]
    stretch = np.sqrt(odds + 0.01)  # a price counts by its outcome's odds, so each gets a unit that evens that out
    # A price above every value bars an outcome, unless usage is mandatory. Then only the expected payment is bounded.
    highest = pricing.highest_values.max() / np.maximum(odds, 1e-6) if smoothed.is_mandatory else pricing.highest_values
    most_usage = stretch * 1.1 * highest / unit * scheme.usage_prices
    upper = np.append(np.full(count, np.inf if scheme.upfront else 0), most_usage)

    def objective(point: np.ndarray, temperature: float) -> tuple[float, np.ndarray]:
        gain, by_upfront, by_usage = smoothed(point[:count], point[count:].reshape(odds.shape) / stretch, temperature)
        return gain, np.append(by_upfront, by_usage / stretch)

    point = np.append([each.upfront for each in tariffs], [each.usage for each in tariffs] * stretch) / unit
    point = cooled(objective, point, upper, temperatures, stop, maxiter=ITERATIONS, ftol=1e-6)
    usage = np.where(odds > 0, point[count:].reshape(odds.shape) / stretch * unit, 0)
    usage[(usage > highest) & (not smoothed.is_mandatory)] = np.inf
    return [pricing.repriced(*each) for each in zip(tariffs, point[:count] * unit, usage, strict=True)]


class _Smoothed:
    """Money is in units of `pricing.scale`. Single precision halves the time, and is ample here."""

    def __init__(self, pricing: Pricing, tariffs: Tariffs) -> None:
        buyers, actions = pricing.buyers, [tariff.action for tariff in tariffs]

        def single(money: np.ndarray) -> np.ndarray:
            return (money / pricing.scale).astype(np.float32)

        self.weights, self.surplus_weight = buyers.shares.astype(np.float32), float(buyers.surplus_weight)
        self.is_mandatory, self.odds = buyers.usage == "mandatory", buyers.odds[0, actions].astype(np.float32)
        self.values = single(buyers.values[0] if self.is_mandatory else np.maximum(buyers.values[0], 0))
        self.costs = single((pricing.market.costs - (0 if buyers.bonus is None else buyers.bonus))[actions])
        self.fallback = single(pricing.fallback.utility), single(pricing.fallback.gain)
        may_reject = pricing.scheme.usage_prices and not self.is_mandatory
        self.full_worths = None if may_reject else self.odds @ self.values.T

    def __call__(
        self, upfront: np.ndarray, usage: np.ndarray, temperature: float
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The objective, with its gradients in the upfront prices and in the usage prices."""
        upfront, usage = upfront.astype(np.float32)[:, None], usage.astype(np.float32)
        width = np.float32(4 * temperature)  # of the band of values over which acceptance rises from 0 to 1
        if self.full_worths is None:
            accepted, (worths, paid) = [], np.empty((2, len(usage), len(self.values)), np.float32)
            for k, (odds, prices) in enumerate(zip(self.odds, usage, strict=True)):
                gains = self.values - prices
                accepted.append(share := np.clip(gains / width + 0.5, 0, 1))
                worths[k] = (share * (gains + width / 2 * (1 - share))) @ odds  # the area under that ramp
                paid[k] = share @ (odds * prices)
        else:
            accepted, paid = [], (self.odds * usage).sum(axis=1, keepdims=True)
            worths = self.full_worths - paid
        utility = worths - upfront
        gain = paid + upfront - self.costs[:, None] + self.surplus_weight * utility

        earned, takes, by_utility = logit_choice(utility, gain, self.fallback, temperature)
        by_price = self.weights * (takes * (1 - self.surplus_weight) - by_utility)
        by_upfront = by_price.sum(axis=1, dtype=float)
        by_usage = self.odds * by_upfront[:, None]  # if every outcome is paid for
        for k, share in enumerate(accepted):
            wavering = (self.weights * takes[k]) @ ((share > 0) & (share < 1)).astype(np.float32) / width
            by_usage[k] = self.odds[k] * (by_price[k] @ share - usage[k] * wavering)
        return float(self.weights.astype(float) @ earned), by_upfront, by_usage
