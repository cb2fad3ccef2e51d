"""Prices short enough to read that still earn their profit.

A best menu leaves buyers indifferent, so rounding a price up can send them all to a cheaper contract. Here prices are
rounded down, and each contract then gets cheaper, a last digit at a time, until its own buyers prefer it again.
Where that costs too much, it is tried with one more decimal.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..domain.market import Market
from ..domain.menu import Contract, Draw, Menu
from ..domain.prices import price_vector
from ..support.display import close_amount, decimals_of
from .replay import Replay

MOST_LOST = 0.0009  # of the profit shown; the promise is 0.1%
MOST_MOVED = 0.001  # the share of buyers who may change contracts, as some must in a survey; no account may
SHORT = 3  # prices with up to this many decimals beyond the usual ones print as they are
MOST_EXTRA_DECIMALS = 7
MOST_ROUNDS = 60


def short_prices(exact: Replay, chosen: np.ndarray, keep_round: bool) -> Iterator[tuple[Replay, np.ndarray]]:
    """Menus fit to print in place of this one, each with its buyers' columns. The shortest prices come first."""
    market, menu = exact.market, exact.menu
    draws = [draw for contract in menu for draw in contract.draws]
    prices = [price for draw in draws for price in draw.usage_prices.values() if price] + [c.upfront for c in menu]
    if not (largest := max(prices, default=0) or max((c.fee for c in menu), default=0)):
        return
    usual, prices = max(2, 1 - math.floor(math.log10(largest))), prices + [c.fee for c in menu]
    if max(map(decimals_of, [*prices, *(100 * draw.probability for draw in draws)])) <= usual + SHORT:
        return

    shown = max(profit := exact.profit(chosen), float(close_amount(profit).replace(",", "")))
    budget, free_before = profit - shown + MOST_LOST * abs(shown), exact.best_responses()
    rows = np.arange(len(chosen))
    for extra in range(MOST_EXTRA_DECIMALS + 1):
        for upward in (False, True):
            rounding = _Rounding(market, usual + extra, 4 + extra, upward, keep_round, menu.usage)
            rounded = replace(menu, contracts=[rounding.contract(contract) for contract in menu])
            trials = [Replay(market, each) for each in _as_it_is_then_shaved(rounded, exact, chosen, rounding, budget)]
            # At each length, first with nobody moving, then with moves between contracts for the same work.
            for harmless_moves, replay in product((False,) if market.has_accounts else (False, True), trials):
                replay.tolerance = 1e-3 * replay.tolerance  # a printed price should not lean on the audit's tolerance
                free = replay.best_responses()
                stays = (replay.regret(chosen) <= replay.tolerance) & ((free == chosen) | (free == free_before))
                same_work = replay.cost[rows, free] == replay.cost[rows, chosen]
                moves = ~stays & ~(harmless_moves & same_work & (free * chosen > 0))
                replay.tolerance = exact.tolerance
                if (
                    market.weights @ moves <= MOST_MOVED * (not market.has_accounts)
                    and replay.profit(free) >= profit - budget
                ):
                    yield replay, np.where(stays, chosen, free)


@dataclass(frozen=True)
class _Rounding:
    market: Market
    decimals: int
    odds_decimals: int
    upward: bool  # prices go up first, unless a type would then reject an outcome: a floor on prices may need that
    keep_round: bool
    usage: str

    def contract(self, contract: Contract) -> Contract:
        if self.market.is_kept(contract):
            return contract
        draws = [self._draw(draw) for draw in contract.draws]
        upfront = -_down(-contract.upfront, self.decimals) if self.upward else _down(contract.upfront, self.decimals)
        contract = replace(contract, fee=_down(contract.fee, self.decimals))
        if contract.mixture:
            return replace(contract, upfront=upfront, mixture=[draw for draw in draws if draw.probability] or draws)
        return replace(contract, upfront=upfront, usage_prices=draws[0].usage_prices)

    def cheaper(self, contract: Contract, exact: Contract, t: int, need: float) -> Contract:
        """Worth `need` more to type t: by its fee, its upfront price, or the usage price that t pays most often."""
        if self.market.is_kept(contract):
            return contract
        if contract.fee >= need and self._may_shave(exact.fee):
            return replace(contract, fee=_down(contract.fee - need, self.decimals))
        jobs = contract.jobs_of(self.market.jobs[t]) or 1
        if contract.upfront >= need / jobs and self._may_shave(exact.upfront):
            return replace(contract, upfront=_down(contract.upfront - need / jobs, self.decimals))
        if contract.mixture:
            return contract
        market, prices = self.market, price_vector(self.market, contract.usage_prices)
        may_shave = [self._may_shave(exact.usage_prices.get(outcome) or 0.0) for outcome in market.outcomes]
        included = [contract.included.get(outcome, 0.0) for outcome in market.outcomes]
        counts = np.maximum(jobs * market.odds[t, market.actions.index(contract.action)] - included, 0)
        is_used = (prices <= market.values[t]) | (self.usage == "mandatory" and market.has_accounts)
        counts = np.where(may_shave & is_used & (prices > 0), counts, 0)
        if not counts[q := int(counts.argmax())]:
            return contract
        lower = _down(max(prices[q] - need / counts[q], 0), self.decimals)
        return replace(contract, usage_prices={**contract.usage_prices, market.outcomes[q]: lower})

    def _may_shave(self, price: float) -> bool:
        return not self.keep_round or decimals_of(price) > self.decimals

    def _draw(self, draw: Draw) -> Draw:
        prices = {q: price and self._usage_price(q, price) for q, price in draw.usage_prices.items()}
        return Draw(_down(draw.probability, self.odds_decimals), draw.action, prices)

    def _usage_price(self, outcome: str, price: float) -> float:
        lower, higher = _down(price, self.decimals), -_down(-price, self.decimals)
        values = self.market.values[:, self.market.outcomes.index(outcome)]
        return higher if self.upward and not ((values >= lower) & (values < higher)).any() else lower


def _as_it_is_then_shaved(
    menu: Menu, exact: Replay, chosen: np.ndarray, rounding: _Rounding, budget: float
) -> Iterator[Menu]:
    yield menu
    market, contracts, rows = exact.market, list(menu), np.arange(len(chosen))
    utility = exact.utility.copy()
    changed = list(range(1, len(contracts) + 1))
    for _ in range(MOST_ROUNDS):
        for column in changed:
            is_open = np.isfinite(utility[:, column])
            utility[is_open, column] = np.subtract(*exact.sale(contracts[column - 1])[:2])[is_open]
        if not changed or market.weights @ (utility[rows, chosen] - exact.utility[rows, chosen]) > budget:
            break
        regret = np.where(market.weights > 0, utility.max(axis=1) - utility[rows, chosen], 0)
        changed = []
        for column in set(chosen[regret > 1e-3 * exact.tolerance].tolist()) - {0}:
            t, k = int(np.where(chosen == column, regret, 0).argmax()), column - 1
            if (cheaper := rounding.cheaper(contracts[k], exact.menu.contracts[k], t, regret[t])) != contracts[k]:
                contracts[k] = cheaper
                changed.append(column)
    if contracts != list(menu):
        yield replace(menu, contracts=contracts)


def _down(number: float, decimals: int) -> float:
    """Rounded down, unless it falls short of the next digit by no more than a solver's noise."""
    scaled = number * 10.0**decimals
    return round(math.floor(scaled + 1e-11 * abs(scaled)) / 10.0**decimals, decimals)
