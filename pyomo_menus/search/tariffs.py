"""Starting menus by local search: one contract at a time gets its best reply to the others."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..fallbacks import Fallbacks
from ..menu import Contract, Menu
from ..modeling.formulation import Scheme
from .problem import FIRST_BEST, Plan, Problem

NUDGE = 1e-10  # the share of its margin that tips a tie toward the seller
CANDIDATES = 40  # usage prices tried for one outcome at a time


@dataclass(frozen=True)
class Tariff:
    action: int
    upfront: float
    usage: np.ndarray  # [outcome]
    utility: np.ndarray  # [type]
    margin: np.ndarray  # [type]


class TariffSearch:
    def __init__(self, problem: Problem, scheme: Scheme, stop: Callable[[], bool], seed: int = 0) -> None:
        self.problem, self.scheme, self.stop = problem, scheme, stop
        self.random = np.random.default_rng(seed)
        market, fallbacks = problem.market, Fallbacks.of(problem.market)
        self.outcomes = len(market.outcomes)
        self.values, self.odds = problem.values[:, : self.outcomes], market.probabilities
        self.fallback = fallbacks.utility / problem.unit, (fallbacks.payment - fallbacks.cost) / problem.unit
        usual = min(problem.types, problem.actions * (3 if scheme.usage_prices else 1))
        self.most = scheme.max_contracts - len(market.kept) if scheme.max_contracts else usual
        self.barred = 2 * self.values.max() + 1

    def run(self, restarts: int) -> list[Tariff]:
        """Fill the menu greedily and polish it. Each restart then replaces a contract by one made for a random type."""
        best = self._descend([])
        for _ in range(restarts):
            if self.stop() or not best:
                break
            kept = list(best)
            if len(kept) == self.most or self.random.random() < 0.5:
                kept.pop(self.random.integers(len(kept)))
            trial = self._descend([*kept, self._made_for(int(self.random.integers(self.problem.types)))])
            best = max(best, trial, key=self.profit)
        return best

    def profit(self, tariffs: list[Tariff]) -> float:
        return float(self.problem.weights @ self._choices(tariffs)[1])

    def plan(self, tariffs: list[Tariff]) -> Plan:
        """For tariffs with no usage prices."""
        if not tariffs:
            return self.problem.nothing()
        actions, prices = np.array([t.action for t in tariffs]), np.array([t.upfront for t in tariffs])
        return self.problem.settle(actions, np.ones((len(tariffs), self.problem.outcomes), bool), prices)

    def menu(self, tariffs: list[Tariff]) -> Menu:
        market, unit = self.problem.market, self.problem.unit
        contracts = []
        for place, tariff in enumerate(tariffs):
            usage = [None if price >= self.barred else price * unit for price in tariff.usage]
            prices = dict(zip(market.outcomes, usage, strict=True))
            contracts.append(Contract(str(place), market.actions[tariff.action], tariff.upfront * unit, prices))
        return Menu(contracts)

    def _descend(self, tariffs: list[Tariff]) -> list[Tariff]:
        before = -np.inf
        while (profit := self.profit(tariffs)) > before + 1e-5 * FIRST_BEST:
            before = profit
            for place in range(len(tariffs)):
                if self.stop():
                    return tariffs
                others = tariffs[:place] + tariffs[place + 1 :]
                tariffs = max(
                    tariffs, [*others[:place], self._reply(tariffs[place], others), *others[place:]], key=self.profit
                )
            if len(tariffs) < self.most:
                tariffs = max(tariffs, [*tariffs, self._newcomer(tariffs)], key=self.profit)
        return tariffs

    def _choices(self, tariffs: list[Tariff]) -> tuple[np.ndarray, np.ndarray]:
        """Each type's utility from its choice, and the seller's margin on it."""
        utility = np.array([self.fallback[0], *(tariff.utility for tariff in tariffs)])
        margin = np.array([self.fallback[1], *(tariff.margin for tariff in tariffs)])
        taken = (utility + NUDGE * margin).argmax(axis=0), np.arange(self.problem.types)
        return utility[taken], margin[taken]

    def _newcomer(self, others: list[Tariff]) -> Tariff:
        problem, rivals = self.problem, self._choices(others)
        usage = np.zeros((1, self.outcomes))
        if not self.scheme.upfront:
            usage = self.values[self.random.permutation(problem.types)[:CANDIDATES]]
            usage = np.vstack([usage, 0.7 * usage, np.where(usage > 0, usage, self.barred)])
        gains = np.maximum(self.values - usage[:, None], 0)
        charges = np.where(self.values >= usage[:, None], usage[:, None], 0)
        options = [self._best(a, usage, gains @ odds, charges @ odds, rivals) for a, odds in enumerate(self.odds)]
        return max(options, key=lambda option: option[0])[1]

    def _made_for(self, t: int) -> Tariff:
        problem = self.problem
        a = int((problem.welfare[t] * self.random.random(problem.actions)).argmax())
        usage = self.values[t] * self.random.uniform(0.2, 1) * self.scheme.usage_prices
        worth = np.maximum(self.values - usage, 0) @ self.odds[a]
        upfront = worth[t] * self.scheme.upfront
        charged = np.where(self.values >= usage, usage, 0) @ self.odds[a]
        return Tariff(a, upfront, usage, worth - upfront, upfront + charged - problem.costs[a])

    def _reply(self, tariff: Tariff, others: list[Tariff]) -> Tariff:
        """Reprice each outcome in turn, and the upfront price along with it."""
        problem, rivals, a = self.problem, self._choices(others), tariff.action
        for q in np.flatnonzero(self.odds[a]) if self.scheme.usage_prices else [0]:
            values, odds, now = self.values[:, q], self.odds[a, q], tariff.usage[q]
            worth = tariff.utility + tariff.upfront - odds * np.maximum(values - now, 0)
            charged = tariff.margin + problem.costs[a] - tariff.upfront - odds * now * (values >= now)
            prices = np.array([now])
            if self.scheme.usage_prices:
                just_tempting = values - (rivals[0] - worth + tariff.upfront) / odds
                kinks = np.unique(np.clip(np.append(values, just_tempting), 0, values.max()))
                prices = np.concatenate([prices, [0, self.barred], self.random.permutation(kinks)[:CANDIDATES]])
            usage = np.where(np.arange(self.outcomes) == q, prices[:, None], tariff.usage)
            worth = worth + odds * np.maximum(values - prices[:, None], 0)
            charged = charged + odds * prices[:, None] * (values >= prices[:, None])
            tariff = self._best(a, usage, worth, charged, rivals)[1]
        return tariff

    def _best(
        self, a: int, usage: np.ndarray, worth: np.ndarray, charged: np.ndarray, rivals: tuple[np.ndarray, np.ndarray]
    ) -> tuple[float, Tariff]:
        """Of several rows of usage prices, the one that adds most profit at its best upfront price."""
        weights, margin = self.problem.weights, charged - self.problem.costs[a]
        willing, extra = worth - rivals[0], margin - rivals[1]
        if self.scheme.upfront:
            order = np.argsort(-willing, axis=1)
            upfronts = np.maximum(np.take_along_axis(willing, order, axis=1), 0)
            added = np.take_along_axis(weights * extra, order, axis=1).cumsum(axis=1)
            added += upfronts * weights[order].cumsum(axis=1)
            # A price sells to everyone willing to pay it, not to some of them.
            added[:, :-1][upfronts[:, :-1] == upfronts[:, 1:]] = -np.inf
            added[np.take_along_axis(willing, order, axis=1) < 0] = -np.inf
        else:
            added = ((willing + NUDGE * extra > 0) * extra @ weights)[:, None]
            upfronts = np.zeros_like(added)
        row, column = np.unravel_index(added.argmax(), added.shape)
        upfront = float(upfronts[row, column])
        return added[row, column], Tariff(a, upfront, usage[row], worth[row] - upfront, margin[row] + upfront)
