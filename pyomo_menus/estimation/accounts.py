"""Whose each run of a log is, and from that each buyer's own odds and costs."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..domain.accounts import MOST_NUMBERS, check_own_odds_size
from ..errors import InputError, warn
from ..files.cells import keyword, quoted, some_of
from .buyers import Buyers
from .logs.columns import Log
from .names import buyer_key, may_name_buyers
from .shrinkage import MOST_FITTED, own_costs, own_odds, plain_cost_spread, plain_spread


class Tallied(NamedTuple):
    """The log's finished runs. Each entry stands for `weight` of them."""

    row: np.ndarray
    action: np.ndarray
    outcome: np.ndarray
    weight: np.ndarray
    cost: np.ndarray  # of one run, or NaN where the log does not tell it

    def counts(self, account: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """[account, action, outcome], given each row's account, or -1 for a row to leave out."""
        grid, known = np.zeros(shape), account[self.row] >= 0
        np.add.at(grid, (account[self.row][known], self.action[known], self.outcome[known]), self.weight[known])
        return grid


class Accounts:
    """The accounts that a column of the log names: first the table's, and then some others, which inform the prior."""

    def __init__(self, log: Log, by: str, buyers: Buyers, tallied: Tallied) -> None:
        self.log, self.column, self.buyers, self.tallied = log, log.column(by), buyers, tallied
        places = {key: place for place, key in enumerate(dict.fromkeys(buyers.keys))}
        self.of_buyer, listed = np.array([places[key] for key in buyers.keys]), len(places)
        used = np.bincount(tallied.row, tallied.weight, len(log)) > 0
        self.of_row = _accounts_in(log, self.column, used, places)
        self.count = min(len(places), listed + MOST_FITTED)
        self._question_matches(used, listed)
        self.of_row[self.of_row >= self.count] = -1

    def _question_matches(self, used: np.ndarray, listed: int) -> None:
        log, buyers, heading = self.log, self.buyers, quoted(self.log.headers[self.column])
        strangers = self.of_row >= listed
        names = log.texts(self.column, np.flatnonzero(strangers))[0]
        if len(absent := np.flatnonzero(~np.isin(self.of_buyer, self.of_row))) == len(buyers.names):
            raise InputError(
                f"{log.source}: {heading} names none of the buyers in {buyers.source}. It has {some_of(names[:5])}, "
                f"and the table has {some_of(buyers.keys[:5])}. Name the log's column of buyers with {keyword('by')}, "
                f"and the table's with {keyword('name')}."
            )
        if len(absent):
            warn(
                f"{buyers.source}: buyers with no run in the log get a typical account's odds and costs "
                f"({len(absent):,}, the first in {buyers.rows[absent[0]]}): "
                f"{some_of(buyers.names[t] for t in absent)}. "
                f"If they have runs, spell their names as the log's {heading} does."
            )
        log.question(
            strangers,
            f"runs of accounts that {buyers.source} lacks count only toward everyone's odds and costs",
            f"To price {some_of(names)}, give each a row there, with its values.",
        )
        log.question(
            used & (self.of_row < 0),
            f"runs with no {heading} count only toward their action's odds and cost",
            "Fill in that column where you know the account.",
        )

    def odds(self, pooled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each buyer's odds, and the runs that they are as sure as. `pooled` counts all runs by action and outcome."""
        check_own_odds_size(len(self.of_buyer), *pooled.shape)
        odds, runs = own_odds(self.tallied.counts(self.of_row, (self.count, *pooled.shape)), pooled)
        return odds[self.of_buyer], np.maximum(runs[self.of_buyer].round(1), 0.1)

    def costs(self, action: np.ndarray, spent: np.ndarray, counts: np.ndarray, pooled: np.ndarray) -> np.ndarray:
        """[buyer, action]. A row of the log has an `action`, and `counts` runs that cost `spent` in all, or NaN."""
        known = (self.of_row >= 0) & ~np.isnan(spent) & (counts > 0)
        cell, counts, each = (self.of_row * len(pooled) + action)[known], counts[known], spent[known] / counts[known]

        def sums(figures: np.ndarray | None) -> np.ndarray:
            return np.bincount(cell, figures, self.count * len(pooled)).reshape(self.count, -1)

        runs = sums(counts)
        means = sums(counts * each) / np.maximum(runs, 1)
        squares, freedom = sums(counts * (each - means.ravel()[cell]) ** 2), np.maximum(sums(None) - 1, 0).sum(axis=0)
        variances = squares.sum(axis=0) / np.where(freedom > 0, freedom, np.nan)
        costs = np.tile(pooled, (self.count, 1))
        # A stated cost, or one that is the same in every run, is everyone's.
        if (own := ((runs > 0) & (abs(means - pooled) > 1e-9 * pooled)).any(axis=0) & means.any(axis=0)).any():
            costs[:, own] = own_costs(runs[:, own], means[:, own], variances[own], pooled[own])
        return costs[self.of_buyer]

    def in_words(self) -> str:
        known = self.of_row[self.tallied.row] >= 0
        runs = np.bincount(self.of_row[self.tallied.row][known], self.tallied.weight[known], self.count)[self.of_buyer]
        return (
            f"Accounts: by {self.log.headers[self.column]}, with {runs.min():,.0f} to {runs.max():,.0f} runs each, "
            f"{np.median(runs):,.0f} at the median. Their odds and costs are estimates, drawn toward everyone's."
        )


def _accounts_in(log: Log, column: int, used: np.ndarray, places: dict[str, int]) -> np.ndarray:
    """[row]: the place of its account, or -1. Accounts that `places` lacks are added to it."""
    rows = np.flatnonzero(used & log.columns[column].where(lambda value: value is not None))
    texts, codes = log.texts(column, rows)
    accounts = np.full(len(log), -1)
    accounts[rows] = np.array([places.setdefault(buyer_key(text), len(places)) for text in texts], int)[codes]
    return accounts


def question_pooling(log: Log, buyers: Buyers, tallied: Tallied, used: Collection[int], shape: Sequence[int]) -> None:
    """Warns if some column that is not `used` names the table's buyers, and their rates or costs plainly differ."""
    for c, column in log.columns.items():
        if c in used or not may_name_buyers(log.headers[c], column.values, buyers.known_as):
            continue
        places: dict[str, int] = {}
        accounts = _accounts_in(log, c, np.ones(len(log), bool), places)
        listed = [place for key, place in places.items() if key in buyers.known_as][: MOST_NUMBERS // np.prod(shape)]
        renumbered = np.full(len(places) + 1, -1)
        renumbered[listed] = range(len(listed))
        if len(listed) > 1 and (difference := _difference(tallied, renumbered[accounts], (len(listed), *shape))):
            warn(
                f"{log.source}: {quoted(log.headers[c])} names {len(listed):,} of the buyers, and {difference} from "
                "the mean. All buyers get the pooled odds and costs, so a menu may earn far less than it states. "
                f"To measure each buyer's own, give that column as {keyword('by')}."
            )
            return


def _difference(tallied: Tallied, account: np.ndarray, shape: tuple[int, ...]) -> str | None:
    """How accounts plainly differ, if they do. `account` is each row's, or -1."""
    if spread := plain_spread(tallied.counts(account, shape)):
        return f"their rates plainly differ, by about {100 * spread:.0f} percentage points"
    known = (account[tallied.row] >= 0) & np.isfinite(tallied.cost)
    once = np.flatnonzero(known)[np.unique(tallied.row[known], return_index=True)[1]]
    if spread := plain_cost_spread(account[tallied.row[once]], tallied.action[once], tallied.cost[once]):
        return f"their costs plainly differ, by about {spread:.0%}"
    return None
