"""A menu as the local search holds it, and how that is scored and checked.

Rules and terms are black boxes here. The search knows a rule by its check, and a term by its score.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from ...audit.evaluation import Evaluation, evaluate
from ...domain.buyers import Buyers, Option
from ...domain.market import Market
from ...domain.menu import Contract, Menu
from ...domain.prices import price_vector
from ...domain.scheme import Scheme

FITTING_TYPES, FITTING_MENUS = 300, 24  # on which the linear part of the terms is measured
_names = count()


@dataclass(frozen=True, eq=False)
class Tariff:
    """A new contract as numbers, with what it gives each buyer."""

    market: Market
    action: int
    upfront: float
    usage: np.ndarray  # [outcome]; infinity bars one
    option: Option
    name: str = field(default_factory=lambda: f"new {next(_names)}")
    mixture: Sequence[Any] = ()  # of a lottery, of which only the upfront price can change

    @cached_property
    def contract(self) -> Contract:
        if self.mixture:
            return Contract(self.name, None, self.upfront, mixture=self.mixture)
        prices = dict(zip(self.market.outcomes, self.usage.tolist(), strict=True))
        return Contract(self.name, self.market.actions[self.action], self.upfront, prices)


Tariffs = list[Tariff]


class Pricing:
    """Menus of one scheme, for one set of buyers. Rules and terms are judged on `buyers.market`.

    With `only_reprices`, the contracts keep their actions and bars, and every price stays on the grid of `step`.
    """

    def __init__(self, buyers: Buyers, scheme: Scheme, step: float | None = None, only_reprices: bool = False) -> None:
        self.market = market = buyers.market
        self.buyers = replace(buyers, usage=scheme.usage)
        if market.objective and buyers.bonus is None:
            self.buyers = replace(self.buyers, **linear_part_of_terms(market, scheme.usage, scheme.upfront))
        self.scheme, self.step = scheme, step or last_digit(market)
        self.only_reprices = only_reprices
        self.fallback = self.buyers.choose([self.buyers.outside, *map(self.buyers.contract, market.kept)])[1]
        # Each gives a violation, or 0. Those that need no buyers' choices are far quicker, and come first.
        rules = sorted(market.limits, key=lambda rule: rule.about_choices)
        self.checks: list[Callable[[Any], float]] = [partial(rule.violation, market=market) for rule in rules]
        self.checks += [lambda evaluation: len(evaluation.shirking)] * (not scheme.commitment)

    @cached_property
    def scale(self) -> float:
        """About the most that the objective can gain."""
        market, bonus = self.market, 0 if self.buyers.bonus is None else self.buyers.bonus
        gains = market.full_values - market.costs + bonus - market.outside[:, None]
        return float(market.weights @ gains.max(axis=1, initial=0))

    @cached_property
    def highest_values(self) -> np.ndarray:
        """[outcome]: nobody pays a higher usage price."""
        return self.buyers.values.max(axis=(0, 1)).clip(0)

    @cached_property
    def _bare(self) -> Market:
        return self.market.bare()

    def tariff(self, action: int, upfront: float, usage: np.ndarray, **more: Any) -> Tariff:
        worth, paid = self.buyers.use(np.array([action]), usage[None])
        option = self.buyers.option(action, worth[0, 0] - upfront, paid[0, 0] + upfront)
        return Tariff(self.market, action, float(upfront), usage, option, **more)

    def repriced(self, tariff: Tariff, upfront: float, usage: np.ndarray | None = None) -> Tariff:
        if usage is not None and not tariff.mixture and not np.array_equal(usage, tariff.usage):
            return self.tariff(tariff.action, upfront, usage, name=tariff.name)
        if upfront == tariff.upfront:
            return tariff
        return replace(
            tariff, upfront=float(upfront), option=self.buyers.dearer(tariff.option, upfront - tariff.upfront)
        )

    def tariffs(self, menu: Menu) -> Tariffs:
        """Those of its contracts that are not kept."""

        def tariff(c: Contract) -> Tariff:
            action, usage = self.market.actions.index(c.draws[0].action), price_vector(self.market, c.usage_prices)
            return Tariff(self.market, action, c.upfront, usage, self.buyers.contract(c), c.name, c.mixture)

        return [tariff(contract) for contract in menu if not self.market.is_kept(contract)]

    def adopt(self, tariffs: Tariffs) -> Tariffs:
        """The same contracts, from other buyers to these."""
        return [self.tariff(each.action, each.upfront, each.usage, name=each.name) for each in tariffs]

    def menu(self, tariffs: Tariffs) -> Menu:
        return Menu([*self.market.kept, *(t.contract for t in tariffs)], self.scheme.usage, self.scheme.commitment)

    def outcome(self, tariffs: Tariffs) -> Option:
        """What comes of each buyer's choice."""
        return self.buyers.choose([self.fallback, *(tariff.option for tariff in tariffs)])[1]

    def gain(self, tariffs: Tariffs) -> float:
        """Profit and the linear part of the terms."""
        return float(self.buyers.shares @ self.outcome(tariffs).gain)

    def value(self, tariffs: Tariffs) -> float:
        """The objective: `gain`, plus what the terms score beyond their linear part."""
        if self.buyers.bonus is None:
            return self.gain(tariffs)
        evaluation = evaluate(self.market.without_limits(), self.menu(tariffs))
        shares, surplus, _ = _figures(evaluation)
        linear = shares @ self.buyers.bonus + self.buyers.surplus_weight * surplus
        return self.gain(tariffs) + evaluation.objective_value - evaluation.profit - linear

    def violation(self, tariffs: Tariffs, check: int) -> float:
        return self.checks[check](_Unreplayed(self._bare, self.menu(tariffs)))

    def excesses(self, tariffs: Tariffs) -> dict[str, float]:
        """In money, by the name of what breaks a rule."""
        evaluation: Any = _Unreplayed(self._bare, self.menu(tariffs))
        rules = self.market.limits
        return dict(ChainMap(*(rule.breaches(evaluation, self.market) for rule in rules if rule.unit == "money")))

    def first_broken(self, tariffs: Tariffs, before: int | None = None) -> int | None:
        """The place of the first check that fails."""
        if not (checks := self.checks[:before]):
            return None
        evaluation = _Unreplayed(self._bare, self.menu(tariffs))
        return next((place for place, check in enumerate(checks) if check(evaluation) > 0), None)

    def is_feasible(self, tariffs: Tariffs) -> bool:
        return self.first_broken(tariffs) is None

    def on_grid(self, price: float) -> float:
        """The nearest multiple of the step. It is found in decimal, so that 3 steps of 0.1 are 0.3."""
        return float(Decimal(repr(self.step)) * max(round(price / self.step), 0)) if price < math.inf else math.inf

    def round_down(self, price: float) -> float:
        return self.on_grid(np.floor(price / self.step + 1e-9) * self.step)

    def rounded(self, tariffs: Tariffs, to_grid: Callable[[float], float]) -> Tariffs:
        return [
            self.repriced(t, to_grid(t.upfront), np.array([x and to_grid(x) for x in t.usage.tolist()]))
            for t in tariffs
        ]


class _Unreplayed:
    """Stands for an `Evaluation`. Buyers are replayed only if a check asks for more than the menu."""

    def __init__(self, market: Market, menu: Menu) -> None:
        self.market, self.menu, self.new_contracts = market, menu, menu.contracts[len(market.kept) :]

    @cached_property
    def _evaluation(self) -> Evaluation:
        return evaluate(self.market, self.menu)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._evaluation, name)


def last_digit(market: Market) -> float:
    """A cent, or less in a market of small sums."""
    size = math.floor(math.log10(market.first_best or market.largest_value or 1))
    return float(f"1e{np.clip(-2, size - 8, size - 3)}")


def sample_of(market: Market, size: int, random: np.random.Generator) -> Market:
    """About this many types, among them all that a rule or a term names."""
    if len(market.types) <= size:
        return market
    drawn = random.choice(len(market.types), size, replace=False)
    return market.of_types(np.union1d(drawn, market.named_types()).astype(int))


def linear_part_of_terms(market: Market, usage: str, upfront: bool) -> dict[str, Any]:
    """What a sale of each action and a unit of surplus add to the terms, by least squares on random price lists.

    Those have upfront prices or else usage prices. A share of revenue is folded in, by scaling the rest against it.
    """
    random, rows = np.random.default_rng(0), []
    sample, actions = sample_of(market.present().without_limits(), FITTING_TYPES, random), len(market.actions)
    for _ in range(FITTING_MENUS):
        listed, level = [], random.uniform(0.2, 1.2)
        for a, t in enumerate(random.integers(len(sample.types), size=actions)):
            prices = level * random.uniform(0.8, 1.2) * sample.values[t].clip(0)
            name, action = f"new {next(_names)}", market.actions[a]
            flat, by_use = prices @ market.probabilities[a], dict(zip(market.outcomes, prices, strict=True))
            listed.append(Contract(name, action, flat) if upfront else Contract(name, action, 0, by_use))
        shares, surplus, added = _figures(evaluation := evaluate(sample, Menu([*market.kept, *listed], usage)))
        money = np.array([surplus, evaluation.revenue]) / (market.largest_value or 1)
        rows.append([shares.sum(), *(1e-3 * shares), *money, added])
    # The small factor makes the fit prefer one bonus for all actions, where the data cannot tell.
    centred = np.array(rows) - np.mean(rows, axis=0)
    common, *own, by_surplus, by_revenue = np.linalg.lstsq(centred[:, :-1], centred[:, -1], rcond=1e-9)[0]
    by_surplus, by_revenue = np.array([by_surplus, by_revenue]) / (market.largest_value or 1)
    retained = max(1 + by_revenue, 0.01)
    bonus = (common + 1e-3 * np.array(own) + by_revenue * market.costs) / retained
    return {"bonus": bonus, "surplus_weight": min(by_surplus / retained, 0.999)}


def _figures(evaluation: Evaluation) -> tuple[np.ndarray, float, float]:
    """The share of buyers who get each action, their surplus, and what the terms add."""
    assert evaluation.market
    actions, shares = evaluation.market.actions, np.zeros(len(evaluation.market.actions))
    for contract in evaluation.menu:
        for draw in contract.draws:
            shares[actions.index(draw.action)] += draw.probability * evaluation.shares[contract.name]
    return shares, evaluation.surplus, sum(value for _, value in evaluation.term_values)
