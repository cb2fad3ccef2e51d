"""Choice tasks as arrays, and how likely a buyer is to take each option."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...domain.market import Market
from ...domain.usage import by_outcome

OUT_OF_REACH = 1e12  # times the largest value: the price of an option that is not on offer


def unit_of(market: Market) -> float:
    """The most that a job is worth to any type. Values are fitted as shares of it."""
    return float(market.job_values.max())


class Offers(NamedTuple):
    """Each is [contract, task], after any axis of outcomes."""

    odds: np.ndarray  # [outcome, ...]: the buyer's own
    upfront: np.ndarray
    usage: np.ndarray  # [outcome, ...]
    fee: Any
    included: Any  # [outcome, ...]
    max_jobs: Any


@dataclass(frozen=True)
class Tasks:
    """A task is one buyer before one price list. Each buyer's tasks are adjacent, and every buyer has some."""

    buyer: np.ndarray  # [task], counted from 0
    action: np.ndarray  # [contract, task]
    upfront: np.ndarray  # [contract, task]; infinite where a task has fewer contracts
    usage: np.ndarray  # [outcome, contract, task]; infinity bars
    chosen: np.ndarray  # [task]: the contract, counted from 1, or 0 for none
    must_choose: bool = False  # whether buyers could take neither nothing nor a rival
    # These may be one number for all.
    fee: Any = 0.0  # [contract, task]
    included: Any = 0.0  # [outcome, contract, task]
    max_jobs: Any = np.inf  # [contract, task]
    type: Any = -1  # [task]: the buyer's type in the market, or -1 if that is not known
    volume: Any = np.nan  # [task], or NaN if it is not known
    affinity: Any = None  # [segment, task]: how likely the buyer's account is in each, if that tells anything

    def __post_init__(self) -> None:
        for name in ("type", "volume"):
            object.__setattr__(self, name, np.broadcast_to(getattr(self, name), len(self)))

    def __len__(self) -> int:
        return len(self.buyer)

    @property
    def buyers(self) -> int:
        return int(self.buyer[-1]) + 1

    @property
    def firsts(self) -> np.ndarray:
        """[buyer]: its first task."""
        return np.searchsorted(self.buyer, np.arange(self.buyers))

    def of_buyers(self, places: np.ndarray) -> Self:
        """The tasks of these buyers, numbered anew. One that is listed twice becomes two."""
        sizes = np.bincount(self.buyer)[places]
        buyer = np.repeat(np.arange(len(places)), sizes)
        kept = (self.firsts[places] - sizes.cumsum() + sizes)[buyer] + np.arange(len(buyer))
        columns: dict[str, Any] = {name: column[..., kept] for name, column in vars(self).items() if np.ndim(column)}
        columns["buyer"] = buyer
        return replace(self, **columns)

    @property
    def jobs(self) -> np.ndarray:
        """[task]: the volume, which is known wherever it matters."""
        return np.where(self.volume > 0, self.volume, 1)

    def odds(self, market: Market, action: np.ndarray) -> np.ndarray:
        """[outcome, contract, task]: each buyer's odds under these actions, or the mean odds if it has no type."""
        odds = market.mean_odds[action]
        if market.odds_differ:
            odds = np.where(self.type[:, None] < 0, odds, market.odds[self.type, action])
        return np.moveaxis(odds, -1, 0)

    def offers(self, market: Market) -> Offers:
        return Offers(self.odds(market, self.action), self.upfront, self.usage, self.fee, self.included, self.max_jobs)

    def rival_offers(self, market: Market) -> Iterator[Offers]:
        for rival in market.rivals:
            contract, like = rival.contract, np.array([[market.actions.index(rival.like) if rival.like else 0]])
            odds = self.odds(market, like) if rival.like else np.reshape(rival.probabilities or (), (-1, 1, 1))
            is_open = market.may_take(contract)[self.type] if rival.open_to else [True]
            prices, included = (
                by_outcome(market.outcomes, x)[:, None, None] for x in (rival.usage_prices, rival.included)
            )
            upfront = np.where(is_open, rival.price, np.inf)[None]
            yield Offers(odds, upfront, prices, rival.fee, included, rival.max_jobs or np.inf)


class _Utility:
    """What offers are worth to a buyer, for each job of its volume, as shares of the `unit`."""

    def __init__(self, offers: Offers, jobs: np.ndarray, outcomes: np.ndarray, unit: float) -> None:
        def scaled(prices: np.ndarray) -> np.ndarray:
            return np.minimum(prices / unit, OUT_OF_REACH).astype(np.float32)

        run = np.minimum(offers.max_jobs / jobs, 1)
        free, barred = np.minimum(run * offers.odds, offers.included / jobs), np.isinf(offers.usage)
        self.free = free[outcomes].astype(np.float32) if free.any() else None
        self.odds = np.where(barred, 0, run * offers.odds - free)[outcomes].astype(np.float32)
        self.usage, self.price = (
            scaled(np.where(barred, 0, offers.usage)[outcomes]),
            scaled(run * offers.upfront + offers.fee / jobs),
        )
        self.is_priced = [prices.any() for prices in self.usage]

    def fill(self, utility: np.ndarray, buyers: np.ndarray) -> np.ndarray:
        """`utility` is [draw, contract, task]."""
        utility[:] = -self.price
        for q, odds in enumerate(self.odds):
            values = buyers[:, q, None]
            utility += odds * (np.maximum(values - self.usage[q], 0) if self.is_priced[q] else values)
            if self.free is not None:
                utility += self.free[q] * values
        return utility


class Logit:
    """Buyers value contracts and rivals as the audit says, and then choose with logit noise.

    A buyer is a column of values for the `outcomes`, and last the scale of its noise, all as shares of `unit_of` the
    market. The noise is for each job, so it grows with the volume. Arrays of buyers are [draw, outcome or noise,
    buyer]. One buyer in a draw takes every task.
    """

    def __init__(self, market: Market, tasks: Tasks, outcomes: np.ndarray) -> None:
        self.tasks, self.firsts = tasks, tasks.firsts
        offers = tasks.offers(market), *tasks.rival_offers(market)
        self.contracts, *self.rivals = (_Utility(each, tasks.jobs, outcomes, unit_of(market)) for each in offers)
        self.is_chosen = (np.arange(1 + len(tasks.action))[:, None] == tasks.chosen).astype(np.float32)

    def appeal(self, buyers: np.ndarray) -> np.ndarray:
        """[draw, option, task]: utility in units of noise, less the best option's. Option 0 is a rival or nothing."""
        if buyers.shape[2] not in (1, len(self.tasks)):
            buyers = buyers.take(self.tasks.buyer, axis=2)
        utility = np.empty((len(buyers), *self.is_chosen.shape), np.float32)
        utility[:, 0] = -OUT_OF_REACH if self.tasks.must_choose else 0
        for rival in () if self.tasks.must_choose else self.rivals:
            np.maximum(utility[:, 0], rival.fill(utility[:, 1:2], buyers)[:, 0], out=utility[:, 0])
        self.contracts.fill(utility[:, 1:], buyers)
        utility -= utility.max(axis=1, keepdims=True)
        utility /= buyers[:, -1:]
        return utility

    def log_likelihood(self, buyers: np.ndarray) -> np.ndarray:
        """[draw, buyer]: of all its choices."""
        appeal = self.appeal(buyers)
        by_task = np.einsum("dot,ot->dt", appeal, self.is_chosen) - np.log(_exp(appeal).sum(axis=1))
        return by_task if len(self.firsts) == len(self.tasks) else np.add.reduceat(by_task, self.firsts, axis=1)

    def chances(self, buyers: np.ndarray) -> np.ndarray:
        """[draw, option, task]."""
        odds = _exp(self.appeal(buyers))
        return odds / odds.sum(axis=1, keepdims=True)

    def shares(self, buyers: np.ndarray, segments: np.ndarray | None = None) -> np.ndarray:
        """[option, task]: the mean chances over the draws. With their `segments`, by how well each fits the account."""
        count = min(1 + len(buyers) * self.contracts.odds.size // 4_000_000, len(buyers))
        sums = np.zeros(self.is_chosen.shape)
        for part in np.array_split(np.arange(len(buyers)), count):
            chances = self.chances(buyers[part])
            if segments is not None and self.tasks.affinity is not None:
                chances *= self.tasks.affinity[segments[part], None]
            sums += chances.sum(axis=0, dtype=float)
        return sums / sums.sum(axis=0)


def _exp(appeal: np.ndarray) -> np.ndarray:
    return np.exp(np.maximum(appeal, -50))  # numbers that underflow are slow
