"""Softmax annealing of a few contracts' fees, upfront prices and usage prices, for very many buyers.

A voluntary buyer accepts an outcome by degrees as its value passes the price, so that usage prices have a gradient too.
"""

from collections.abc import Sequence

import numpy as np

from ...support.watch import Stop
from ..logit import cooled, logit_choice
from .pricing import Pricing, Tariffs

ITERATIONS = 40


def climbed(pricing: Pricing, tariffs: Tariffs, temperatures: Sequence[float], stop: Stop) -> Tariffs:
    """Temperatures are shares of what the average job can gain."""
    if not tariffs:
        return tariffs
    smoothed, scheme, count = _Smoothed(pricing, tariffs), pricing.scheme, len(tariffs)
    unit, odds = smoothed.unit, pricing.market.mean_odds[[tariff.action for tariff in tariffs]]
    stretch = np.sqrt(odds + 0.01)  # a price counts by its outcome's odds, so each gets a unit that evens that out
    # A price above every value bars an outcome, unless usage is mandatory. Then only the expected payment is bounded.
    highest = pricing.highest_values.max() / np.maximum(odds, 1e-6) if smoothed.is_mandatory else pricing.highest_values
    most_usage = stretch * 1.1 * highest / unit * scheme.usage_prices
    upper = np.append(np.repeat(np.where([scheme.upfront, scheme.fee], np.inf, 0), count), most_usage)

    def parts(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return point[:count], point[count : 2 * count], point[2 * count :].reshape(odds.shape) / stretch

    def objective(point: np.ndarray, temperature: float) -> tuple[float, np.ndarray]:
        gain, by_upfront, by_fee, by_usage = smoothed(*parts(point), temperature)
        return gain, np.append([by_upfront, by_fee * scheme.fee], by_usage / stretch)

    lumps = [[each.upfront for each in tariffs], [each.fee / smoothed.mean_volume for each in tariffs]]
    point = np.append(lumps, [each.usage for each in tariffs] * stretch) / unit
    upfront, fee, usage = parts(
        unit * cooled(objective, point, upper, temperatures, stop, maxiter=ITERATIONS, ftol=1e-6)
    )
    usage = np.where(odds > 0, usage, 0)
    usage[(usage > highest) & (not smoothed.is_mandatory)] = np.inf
    return [pricing.repriced(*each) for each in zip(tariffs, upfront, usage, fee * smoothed.mean_volume, strict=True)]


class _Smoothed:
    """Each buyer's figures are for one job, and it weighs as much as its jobs do. So its noise grows with its volume.

    Money is in multiples of `unit`, and a fee is spread over the mean volume. Single precision halves the time.
    """

    def __init__(self, pricing: Pricing, tariffs: Tariffs) -> None:
        buyers, actions = pricing.buyers, [tariff.action for tariff in tariffs]
        self.mean_volume = float(np.sum(buyers.shares * buyers.jobs))
        self.unit, jobs = pricing.scale / self.mean_volume, np.maximum(buyers.jobs, 1e-6 * self.mean_volume)

        def single(money: np.ndarray) -> np.ndarray:
            return (money / self.unit).astype(np.float32)

        self.weights = (buyers.shares * buyers.jobs / self.mean_volume).astype(np.float32)
        self.fee_shares = np.float32(self.mean_volume / jobs)
        self.is_mandatory, self.surplus_weight = buyers.usage == "mandatory", float(buyers.surplus_weight)
        self.odds = [np.ascontiguousarray(buyers.odds[0, :, a], np.float32) for a in actions]  # [buyer or 1, outcome]
        self.values = single(buyers.usable_values)
        self.costs = single(
            buyers.job_costs[actions] - (0 if buyers.bonus is None else buyers.bonus[actions, None] / jobs)
        )
        self.fallback = single(pricing.fallback.utility / jobs), single(pricing.fallback.gain / jobs)
        may_reject = pricing.scheme.usage_prices and not self.is_mandatory
        self.full_worths = None if may_reject else np.array([_expected(self.values, odds) for odds in self.odds])

    def __call__(
        self, upfront: np.ndarray, fee: np.ndarray, usage: np.ndarray, temperature: float
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The objective, with its gradients in the upfront prices, the fees and the usage prices."""
        lump = upfront.astype(np.float32)[:, None] + fee.astype(np.float32)[:, None] * self.fee_shares
        usage = usage.astype(np.float32)
        width = np.float32(4 * temperature)  # of the band of values over which acceptance rises from 0 to 1
        if self.full_worths is None:
            accepted, (worths, paid) = [], np.empty((2, len(usage), len(self.values)), np.float32)
            for k, (odds, prices) in enumerate(zip(self.odds, usage, strict=True)):
                gains = self.values - prices
                accepted.append(share := np.clip(gains / width + 0.5, 0, 1))
                worths[k] = _expected(share * (gains + width / 2 * (1 - share)), odds)  # the area under that ramp
                paid[k] = _expected(share, odds * prices)
        else:
            accepted, paid = [], np.array([odds @ prices for odds, prices in zip(self.odds, usage, strict=True)])
            worths = self.full_worths - paid
        utility = worths - lump
        gain = paid + lump - self.costs + self.surplus_weight * utility

        earned, takes, by_utility = logit_choice(utility, gain, self.fallback, temperature)
        by_price = self.weights * (takes * (1 - self.surplus_weight) - by_utility)
        by_upfront, by_usage = by_price.sum(axis=1, dtype=float), np.empty(usage.shape)
        for k, odds in enumerate(self.odds):
            if accepted:
                is_wavering = ((accepted[k] > 0) & (accepted[k] < 1)).astype(np.float32)
                wavering = _summed(self.weights * takes[k], is_wavering, odds) / width
                by_usage[k] = _summed(by_price[k], accepted[k], odds) - usage[k] * wavering
            else:
                by_usage[k] = odds[0] * by_upfront[k] if len(odds) == 1 else by_price[k] @ odds
        by_fee = by_price @ self.fee_shares if self.fee_shares.ndim else by_upfront
        return float(self.weights.astype(float) @ earned), by_upfront, by_fee, by_usage


def _expected(by_outcome: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """[buyer], from [buyer, outcome]."""
    return by_outcome @ odds[0] if len(odds) == 1 else np.einsum("bq,bq->b", by_outcome, odds)


def _summed(weights: np.ndarray, by_outcome: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """[outcome]: the weighted sum over buyers of a figure times its odds."""
    return odds[0] * (weights @ by_outcome) if len(odds) == 1 else weights @ (by_outcome * odds)
