"""Improves a menu's prices for many buyers, drawn or surveyed, by setting each in turn to its best value.

For drawn buyers the start is the best flat discount of margins (Madarasz and Prat, "Sellers with misspecified models"):
each contract gives up the same share of its margin, so that a buyer who switches to a poorer one gives up more.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from itertools import product

import numpy as np

from ..market import Market
from ..menu import Contract, Menu
from .line import best_price
from .scenarios import Scenarios

DISCOUNTS = (0, *np.geomspace(0.0005, 0.6, 22).tolist())
USUAL_DISCOUNT = 0.1  # those nearest to it are tried first, in case time runs out
COARSE = 0.002  # of first-best welfare; a larger step makes it matter which way prices are rounded
MOST_SWEEPS = 6
TIP = 1e-11  # the share of its margin that tips a tie the seller's way
ENOUGH = 1e-4  # a sweep that adds less than this share of the profit is the last


def last_digit(market: Market) -> float:
    """A cent, or less in a market of small sums."""
    size = math.floor(math.log10(market.first_best or 1))
    return float(f"1e{np.clip(-2, size - 8, size - 3)}")


@dataclass
class Tuner:
    """Works on menus whose prices are multiples of `step`, and accepts only those that are `lawful`."""

    scenarios: Scenarios
    step: float
    lawful: Callable[[Menu], bool]
    stop: Callable[[], bool]
    upfront: bool = True  # whether upfront prices may move
    every_outcome: bool = False  # whether an outcome that is free or barred may get a price, and any may be barred

    def profit(self, menu: Menu) -> float:
        return float(self.scenarios.profits(menu).mean())

    def best_discounts(self, menu: Menu) -> list[Menu]:
        """The best lawful one, if there is any. Usage prices can trap the tuning, so they get a second start."""
        profits: dict[tuple[float, bool], float] = {}

        def attempt(shares: Iterable[float], roundings: tuple[bool, ...]) -> None:
            for key in product(shares, roundings):
                if not (profits and self.stop()) and self.lawful(trial := self._discounted(menu, *key)):
                    profits[key] = self.profit(trial)

        is_coarse = self.step > COARSE * self.scenarios.market.first_best
        roundings = (False, True) if is_coarse else (False,)
        attempt(sorted(DISCOUNTS, key=lambda share: abs(share - USUAL_DISCOUNT)), roundings)
        if not profits:
            return []
        rough = max(profits, key=profits.__getitem__)[0]
        attempt([factor * rough for factor in (0.8, 0.87, 0.94, 1.07, 1.15, 1.25)], roundings)
        share, to_nearest = max(profits, key=profits.__getitem__)
        by_use = any(any(contract.usage_prices.values()) for contract in menu)
        return [self._discounted(menu, min(times * share, 0.9), to_nearest) for times in ((1, 2) if by_use else (1,))]

    def rounded(self, menu: Menu) -> Menu:
        return self._discounted(menu, 0.0)

    def to_grid(self, menu: Menu) -> Menu:
        return self._discounted(menu, 0.0, to_nearest=True)

    def tune(self, menu: Menu) -> Menu:
        state = _State(self.scenarios, menu)
        for _ in range(MOST_SWEEPS):
            before = state.profit
            for move in self._moves(menu):
                if self.stop():
                    return state.menu
                state = move(state)
            if state.profit - before <= ENOUGH * abs(before):
                break
        return state.menu

    def _moves(self, menu: Menu) -> Iterator[Callable[["_State"], "_State"]]:
        """Each upfront price; the dearest ones together, since one holds up the next; each usage price."""
        free = [k for k, contract in enumerate(menu) if not self.scenarios.market.is_kept(contract)]
        by_price = sorted(free, key=lambda k: menu.contracts[k].upfront)
        groups = [*([k] for k in free), *(by_price[first:] for first in range(len(free) - 1))]
        for group in groups if self.upfront else ():
            yield partial(self._shift_upfront, group=group)
        for k in free if menu.usage == "voluntary" else ():
            priced = [q for q, price in menu.contracts[k].usage_prices.items() if price]
            for outcome in self.scenarios.market.outcomes if self.every_outcome else priced:
                yield partial(self._set_usage_price, k=k, outcome=outcome)

    def _shift_upfront(self, state: "_State", group: list[int]) -> "_State":
        contracts = state.menu.contracts
        (utility, margin), (other_utility, other_margin) = state.best_of(group), state.best_without(group)
        lowest = min(contracts[k].upfront for k in group)
        thresholds = lowest + utility - other_utility
        price, _ = best_price(thresholds, state.weights * (margin - lowest - other_margin), state.weights, self.step)
        price = min(price, self._above(thresholds))

        def shifted(to: float) -> dict[int, Contract]:
            return {k: replace(contracts[k], upfront=self._on_grid(contracts[k].upfront + to - lowest)) for k in group}

        return self._toward(state, lowest, price, shifted)

    def _set_usage_price(self, state: "_State", k: int, outcome: str) -> "_State":
        market, contract = self.scenarios.market, state.menu.contracts[k]
        q, a = market.outcomes.index(outcome), market.actions.index(str(contract.action))
        values, now = self.scenarios.values[..., q].ravel(), contract.usage_prices.get(outcome, 0.0)
        too_dear = self._above(values)
        now = too_dear if now is None else now
        odds = np.broadcast_to(self.scenarios.odds[:, a, q, None], self.scenarios.types.shape).ravel()
        if not odds.all():
            return state
        (utility, margin), (other_utility, other_margin) = state.best_of([k]), state.best_without([k])
        lead = utility - odds * np.maximum(values - now, 0) - other_utility  # if the outcome were barred
        margin = margin - odds * now * (values >= now)
        # Past its threshold, a buyer who leads even so rejects the outcome. Any other leaves the contract.
        thresholds, gains = values + np.minimum(lead, 0) / odds, np.where(lead >= 0, 0, margin - other_margin)
        price, _ = best_price(thresholds, state.weights * gains, state.weights * odds, self.step)

        def priced(to: float) -> dict[int, Contract]:
            listed = None if self.every_outcome and to > too_dear - self.step / 2 else self._on_grid(to)
            return {k: replace(contract, usage_prices={**contract.usage_prices, outcome: listed})}

        return self._toward(state, now, min(price, too_dear), priced)

    def _toward(
        self, state: "_State", now: float, best: float, changes: Callable[[float], dict[int, Contract]]
    ) -> "_State":
        """Move a price to its best value, or by bisection as far that way as the rules allow."""
        if (
            not (steps := round((best - now) / self.step))
            or (moved := state.changed(changes(best))).profit <= state.profit
        ):
            return state
        if self.lawful(moved.menu):
            return moved
        allowed, refused = 0, steps
        while abs(refused - allowed) > 1 and not self.stop():
            middle = (allowed + refused) // 2
            is_lawful = self.lawful(state.menu_with(changes(now + middle * self.step)))
            allowed, refused = (middle, refused) if is_lawful else (allowed, middle)
        if not allowed:
            return state
        moved = state.changed(changes(now + allowed * self.step))
        return moved if moved.profit > state.profit else state

    def _discounted(self, menu: Menu, share: float, to_nearest: bool = False) -> Menu:
        market, on_grid = self.scenarios.market, self._on_grid if to_nearest else self._round_down

        def discounted(contract: Contract) -> Contract:
            cost = sum(draw.probability * market.costs[market.actions.index(draw.action)] for draw in contract.draws)
            upfront = on_grid(contract.upfront - share * (contract.upfront - cost))
            prices = {q: price and on_grid((1 - share) * price) for q, price in contract.usage_prices.items()}
            mixture = [
                replace(draw, probability=math.floor(1e4 * draw.probability + 1e-7) / 1e4) for draw in contract.mixture
            ]
            return replace(contract, upfront=upfront, usage_prices=prices, mixture=mixture)

        return replace(menu, contracts=[each if market.is_kept(each) else discounted(each) for each in menu])

    def _above(self, thresholds: np.ndarray) -> float:
        """A price that nobody pays."""
        return self._round_down(thresholds.max(initial=0)) + self.step

    def _round_down(self, price: float) -> float:
        return self._on_grid(np.floor(price / self.step + 1e-9) * self.step)

    def _on_grid(self, price: float) -> float:
        """In decimal, so that 3 steps of 0.1 are 0.3."""
        return float(Decimal(repr(self.step)) * max(round(price / self.step), 0))


class _State:
    """A menu, with each drawn buyer's utility and margin under each contract. Row 0 is buying nothing from us."""

    def __init__(self, scenarios: Scenarios, menu: Menu, rows: list[tuple[np.ndarray, ...]] | None = None) -> None:
        self.scenarios, self.menu = scenarios, menu
        self.weights = np.tile(scenarios.weights, len(scenarios.types)) / len(scenarios.types)
        self.rows = rows or [(scenarios.outside().ravel(), 0 * self.weights), *map(self._row, menu)]
        self.profit = float(self.weights @ self.best_without([])[1])

    def best_of(self, group: list[int]) -> tuple[np.ndarray, np.ndarray]:
        return _best([self.rows[k + 1] for k in group])

    def best_without(self, group: list[int]) -> tuple[np.ndarray, np.ndarray]:
        return _best([row for k, row in enumerate(self.rows, -1) if k not in group])

    def menu_with(self, changes: dict[int, Contract]) -> Menu:
        return replace(self.menu, contracts=[changes.get(k, contract) for k, contract in enumerate(self.menu)])

    def changed(self, changes: dict[int, Contract]) -> "_State":
        rows = list(self.rows)
        for k, contract in changes.items():
            before, (utility, margin) = self.menu.contracts[k], rows[k + 1]
            rise = contract.upfront - before.upfront
            rows[k + 1] = (
                (utility - rise, margin + rise) if contract.usage_prices == before.usage_prices else self._row(contract)
            )
        return _State(self.scenarios, self.menu_with(changes), rows)

    def _row(self, contract: Contract) -> tuple[np.ndarray, ...]:
        utility, margin = self.scenarios.terms(contract, self.menu.usage)
        return (utility + TIP * margin).ravel(), margin.ravel()


def _best(rows: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, np.ndarray]:
    utility, margin = rows[0]
    for other_utility, other_margin in rows[1:]:
        margin, utility = np.where(other_utility > utility, other_margin, margin), np.maximum(utility, other_utility)
    return utility, margin
