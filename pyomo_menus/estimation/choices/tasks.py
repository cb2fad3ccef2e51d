"""Choice tasks as arrays, and how likely a buyer is to take each option."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from ...domain.market import Market

OUT_OF_REACH = 1e12  # times the largest value: the price of an option that is not on offer


@dataclass(frozen=True)
class Tasks:
    """A task is one buyer before one price list. Each buyer's tasks are adjacent, and every buyer has some."""

    buyer: np.ndarray  # [task], counted from 0
    action: np.ndarray  # [contract, task]
    upfront: np.ndarray  # [contract, task]; infinite where a task has fewer contracts
    usage: np.ndarray  # [outcome, contract, task]; infinity bars
    chosen: np.ndarray  # [task]: the contract, counted from 1, or 0 for none
    must_choose: bool = False  # whether buyers could take neither nothing nor a rival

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
        columns = {name: getattr(self, name)[..., kept] for name in ("action", "upfront", "usage", "chosen")}
        return replace(self, buyer=buyer, **columns)


class Logit:
    """Buyers value contracts and rivals as the audit says, and then choose with logit noise.

    A buyer is a column of values for the `outcomes`, and last the scale of its noise, all as shares of the market's
    largest value. Arrays of buyers are [draw, outcome or noise, buyer]. One buyer in a draw takes every task.
    """

    def __init__(self, market: Market, tasks: Tasks, outcomes: np.ndarray) -> None:
        def scaled(prices: np.ndarray) -> np.ndarray:
            return np.minimum(prices / market.largest_value, OUT_OF_REACH).astype(np.float32)

        self.tasks, self.firsts = tasks, tasks.firsts
        barred = np.isinf(tasks.usage[outcomes])
        self.odds = np.where(barred, 0, market.probabilities.T[outcomes][:, tasks.action]).astype(np.float32)
        self.usage, self.upfront = scaled(np.where(barred, 0, tasks.usage[outcomes])), scaled(tasks.upfront)
        self.has_fees = [fees.any() for fees in self.usage]
        rival_odds = np.array([rival.probabilities for rival in market.rivals], np.float32)
        self.rival_odds = rival_odds.reshape(-1, len(market.outcomes))[:, outcomes]
        self.rival_prices = scaled(np.array([rival.price for rival in market.rivals]))[:, None]
        self.is_chosen = (np.arange(1 + len(tasks.action))[:, None] == tasks.chosen).astype(np.float32)

    def appeal(self, buyers: np.ndarray) -> np.ndarray:
        """[draw, option, task]: utility in units of noise, less the best option's. Option 0 is a rival or nothing."""
        if buyers.shape[2] not in (1, len(self.tasks)):
            buyers = buyers.take(self.tasks.buyer, axis=2)
        utility = np.empty((len(buyers), *self.is_chosen.shape), np.float32)
        utility[:, 0] = (self.rival_odds @ buyers[:, :-1] - self.rival_prices).max(axis=1, initial=0)
        if self.tasks.must_choose:
            utility[:, 0] = -OUT_OF_REACH
        utility[:, 1:] = -self.upfront
        for q, odds in enumerate(self.odds):
            values = buyers[:, q, None]
            utility[:, 1:] += odds * (np.maximum(values - self.usage[q], 0) if self.has_fees[q] else values)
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

    def shares(self, buyers: np.ndarray) -> np.ndarray:
        """[option, task]: the mean chances over the draws."""
        parts = np.array_split(buyers, min(1 + len(buyers) * self.odds.size // 4_000_000, len(buyers)))
        return reduce(np.add, (self.chances(part).sum(axis=0, dtype=float) for part in parts)) / len(buyers)


def _exp(appeal: np.ndarray) -> np.ndarray:
    return np.exp(np.maximum(appeal, -50))  # numbers that underflow are slow
