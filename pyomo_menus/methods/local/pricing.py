"""How the local search holds a menu, scores it and checks it.

The search knows a business rule only by its check, and a term of the objective only by its score and its linear part.
On this page a *step* is the smallest change of a price, such as a cent.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from ...audit.evaluation import Evaluation, evaluate
from ...domain.buyers import Buyers, Option
from ...domain.market import Market
from ...domain.menu import Contract, Menu, action_shares
from ...domain.prices import price_vector
from ...domain.scheme import Scheme
from ...domain.terms import checked_linear_part
from ...modeling.released import fitted_linear_part

FITTING_TYPES = 300  # on which a term's linear part is measured, if the term does not state it
TINY = 1e-100  # in place of a count of 0 that is divided by
_names = count()


@dataclass(frozen=True, eq=False)
class Tariff:
    """A contract that the search may change: its action and prices as numbers, and what it gives each buyer."""

    market: Market
    action: int
    upfront: float
    usage: np.ndarray  # [outcome]; infinity bars one
    option: Option
    name: str = field(default_factory=lambda: f"new {next(_names)}")
    fee: float = 0.0
    # What else its contract has, such as an allowance. Of a lottery, only the upfront price and the fee can change.
    conditions: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def contract(self) -> Contract:
        if "mixture" in self.conditions:
            return Contract(self.name, None, self.upfront, fee=self.fee, **self.conditions)
        action, prices = (
            self.market.actions[self.action],
            dict(zip(self.market.outcomes, self.usage.tolist(), strict=True)),
        )
        return Contract(self.name, action, self.upfront, prices, fee=self.fee, **self.conditions)


Tariffs = list[Tariff]


class Pricing:
    """Scores and checks menus of one scheme for one set of buyers. Rules and terms are judged on `buyers.market`.

    With `only_reprices`, contracts keep their actions and barred outcomes, and every price is a multiple of `step`.
    """

    def __init__(self, buyers: Buyers, scheme: Scheme, step: float | None = None, only_reprices: bool = False) -> None:
        self.market = market = buyers.market
        self.buyers = replace(buyers, usage=scheme.usage)
        if market.objective and buyers.bonus is None:
            self.buyers = replace(self.buyers, **linear_part_of_terms(market, scheme))
        self.scheme, self.step = scheme, step or last_digit(market)
        self.only_reprices, self.fee_step = only_reprices, self.step
        self.limits: Mapping[tuple[str, str], float] = {}  # by a contract's name, the most of its `upfront` or `fee`
        # Without commitment, a sale on which the seller would rather take another action lowers the gain.
        self.penalises_shirking = not (scheme.commitment or only_reprices)
        if self.penalises_shirking and self.buyers.bonus is None:
            self.buyers = replace(self.buyers, bonus=np.zeros(len(market.actions)))
        self.fallback = self.buyers.choose([self.buyers.outside, *map(self.buyers.contract, market.kept)])[1]
        # Each check returns its violation, or 0. Those that read only the menu are far quicker, and come first.
        rules = sorted(market.limits, key=lambda rule: rule.about_choices)
        self.checks: list[Callable[[Any], float]] = [partial(rule.violation, market=market) for rule in rules]
        self.checks += [lambda evaluation: len(evaluation.shirking)] * (not scheme.commitment)

    @cached_property
    def scale(self) -> float:
        """About the most that the objective can gain."""
        buyers, bonus = self.buyers, 0 if self.buyers.bonus is None else self.buyers.bonus[:, None]
        gains = buyers.full_values - buyers.costs + bonus - buyers.outside.utility
        return float(buyers.shares @ gains.max(axis=0, initial=0))

    @cached_property
    def highest_values(self) -> np.ndarray:
        """[outcome]: no buyer who may refuse the outcome pays more for it."""
        return self.buyers.values.max(axis=(0, 1)).clip(0)

    @property
    def lump_kinds(self) -> list[str]:
        """The allowed kinds of price that do not depend on the outcome."""
        return ["upfront"] * self.scheme.upfront + ["fee"] * self.scheme.fee

    @cached_property
    def _bare(self) -> Market:
        return self.market.bare()

    def options(self, actions: np.ndarray, usages: np.ndarray) -> Option:
        """[row of usage prices, action, buyer]: what comes of each such contract, with no fee or upfront price."""
        buyers = self.buyers
        option = buyers.option(actions, *buyers.use(actions, usages))
        if not self.penalises_shirking:
            return option
        earnings = buyers.earnings(usages)
        shirks = earnings.max(axis=1, keepdims=True) - earnings[:, actions] > buyers.tolerance / 2
        return option._replace(gain=option.gain - shirks * 2 * self.scale / buyers.shares)  # more than any menu gains

    def quantity(self, kind: str, tariff: Tariff | None = None) -> Any:
        """[buyer] or 1: how often in a period a buyer pays the price of this kind, `fee` or `upfront`."""
        if kind == "fee":
            return 1.0
        return self.buyers.jobs_on(tariff.contract) if tariff and tariff.conditions else self.buyers.jobs

    def priced_counts(self, tariff: Tariff, q: int) -> np.ndarray:
        """[buyer]: how often in a period the usage price of outcome q applies."""
        counts = self.buyers.counts(tariff.action, q)
        if not tariff.conditions:
            return counts
        counts = counts * self.quantity("upfront", tariff) / np.maximum(self.buyers.jobs, TINY)
        return np.maximum(counts - tariff.contract.included.get(self.market.outcomes[q], 0), 0)

    def tariff(self, action: int, upfront: float, usage: np.ndarray, fee: float = 0.0, **more: Any) -> Tariff:
        free = Option(*(part[0, 0] for part in self.options(np.array([action]), usage[None])))
        option = self.buyers.dearer(free, fee + upfront * self.buyers.jobs)
        return Tariff(self.market, action, float(upfront), usage, option, fee=float(fee), **more)

    def repriced(
        self, tariff: Tariff, upfront: float | None = None, usage: np.ndarray | None = None, fee: float | None = None
    ) -> Tariff:
        """With any of its prices changed."""
        upfront, fee = float(tariff.upfront if upfront is None else upfront), float(tariff.fee if fee is None else fee)
        if self.limits:
            upfront = min(upfront, self.limits.get((tariff.name, "upfront"), upfront))
            fee = min(fee, self.limits.get((tariff.name, "fee"), fee))
        if usage is not None and "mixture" not in tariff.conditions and not np.array_equal(usage, tariff.usage):
            return self._worked_out(replace(tariff, upfront=upfront, usage=usage, fee=fee))
        if (upfront, fee) == (tariff.upfront, tariff.fee):
            return tariff
        rise = fee - tariff.fee + (upfront - tariff.upfront) * self.quantity("upfront", tariff)
        return replace(tariff, upfront=upfront, fee=fee, option=self.buyers.dearer(tariff.option, rise))

    def _worked_out(self, tariff: Tariff) -> Tariff:
        if tariff.conditions:
            return replace(tariff, market=self.market, option=self.buyers.contract(tariff.contract))
        return self.tariff(tariff.action, tariff.upfront, tariff.usage, tariff.fee, name=tariff.name)

    def tariffs(self, menu: Menu) -> Tariffs:
        """The menu's contracts, but for those that a `keep` rule fixes."""

        def tariff(c: Contract) -> Tariff:
            action, usage = self.market.actions.index(c.draws[0].action), price_vector(self.market, c.usage_prices)
            conditions = {key: x for key, x in {**c.conditions, "mixture": c.mixture}.items() if x and key != "fee"}
            return Tariff(self.market, action, c.upfront, usage, self.buyers.contract(c), c.name, c.fee, conditions)

        return [tariff(contract) for contract in menu if not self.market.is_kept(contract)]

    def adopt(self, tariffs: Tariffs) -> Tariffs:
        """The same contracts, worked out again for these buyers."""
        return list(map(self._worked_out, tariffs))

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
        if not self.market.objective:
            return self.gain(tariffs)
        evaluation = evaluate(self.market.without_limits(), self.menu(tariffs))
        shares = action_shares(evaluation.menu, evaluation.shares)
        sales = np.array([shares[action] for action in self.market.actions])
        linear = np.sum(sales * self.buyers.bonus) + self.buyers.surplus_weight * evaluation.surplus
        return self.gain(tariffs) + evaluation.objective_value - evaluation.profit - linear

    def violation(self, tariffs: Tariffs, check: int) -> float:
        return self.checks[check](_Unreplayed(self._bare, self.menu(tariffs)))

    def excesses(self, tariffs: Tariffs) -> dict[str, float]:
        """By how much each contract or type breaks a rule that is measured in money."""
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

    def step_of(self, kind: str) -> float:
        return self.fee_step if kind == "fee" else self.step

    def on_grid(self, price: float, kind: str = "usage") -> float:
        """The nearest multiple of the step. It is found in decimal, so that 3 steps of 0.1 are 0.3."""
        step = self.step_of(kind)
        return float(Decimal(repr(step)) * max(round(price / step), 0)) if price < math.inf else math.inf

    def round_down(self, price: float, kind: str = "usage") -> float:
        return self.on_grid(np.floor(price / self.step_of(kind) + 1e-9) * self.step_of(kind), kind)

    def rounded(self, tariffs: Tariffs, to_grid: Callable[..., float]) -> Tariffs:
        return [
            self.repriced(
                t, to_grid(t.upfront), np.array([x and to_grid(x) for x in t.usage.tolist()]), to_grid(t.fee, "fee")
            )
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


def last_digit(market: Market, kind: str = "usage") -> float:
    """The default step: a cent, or another power of ten in a market of very small or very large sums."""
    jobs = market.weights @ market.jobs or 1
    by_job = (market.first_best or market.largest_value) / jobs if market.has_accounts and kind != "fee" else 0
    size = math.floor(math.log10(by_job or market.first_best or market.largest_value or 1))
    return float(f"1e{np.clip(-2, size - 8, size - 3)}")


def sample_of(market: Market, size: int, random: np.random.Generator) -> Market:
    """About this many types, among them all that a rule or a term names."""
    if len(market.types) <= size:
        return market
    drawn = random.choice(len(market.types), size, replace=False)
    return market.of_types(np.union1d(drawn, market.named_types()).astype(int))


def linear_part_of_terms(market: Market, scheme: Scheme) -> dict[str, Any]:
    """What a sale of each action and a unit of surplus add to the terms, for each unit that revenue adds."""
    by_sale, by_surplus, by_revenue, unstated = np.zeros(len(market.actions)), 0.0, 0.0, []
    for term in market.objective:
        if (stated := term.linear_part(market)) is None:
            unstated.append(term)
        else:
            sale, surplus = checked_linear_part(term, stated, market.actions)
            by_sale, by_surplus = by_sale + sale, by_surplus + surplus
    if unstated:
        random = np.random.default_rng(0)
        sample = sample_of(market.present().without_limits(), FITTING_TYPES, random).replace(objective=unstated)
        fitted, surplus, by_revenue = fitted_linear_part(sample, scheme, random)
        by_sale, by_surplus = by_sale + fitted, by_surplus + surplus
    retained = max(1 + by_revenue, 0.01)
    bonus = (by_sale + by_revenue * (market.weights @ market.period_costs)) / retained
    return {"bonus": bonus, "surplus_weight": min(by_surplus / retained, 0.999)}
