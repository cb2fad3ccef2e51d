"""Lemma 6.11 as a MILP, and the model behind `best_prices` and `publish`. The contracts are given; prices are chosen.

Buyers choose freely among the contracts, any of which may be withdrawn. Prices are multiples of the step delta, and
each type prefers its choice to every other by the margin m. With either, a usage price may also move, as long as the
same types accept it. Fees have a step of their own, and allowances, caps on jobs and who may take a contract stay as
they are. This formulation needs a menu, so it has no name in the registry.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import pyomo.environ as pyo

from pyomo_menus import (
    AuditError,
    Choices,
    Contract,
    Evaluation,
    Expression,
    Formulation,
    Market,
    Menu,
    Model,
    NotApplicableError,
    TooLargeError,
    Watch,
    evaluate,
)
from pyomo_menus.audit.evaluation import Buyer, audit, close_calls
from pyomo_menus.domain.fallbacks import beside_kept
from pyomo_menus.modeling.base import add_fallbacks, note_totals
from pyomo_menus.rules import AlwaysFree

from .parts import price_list
from .parts.grid import Grid

MOST_PAIRS = 250_000
DISCOUNTS = (0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3)  # shares of each contract's margin, tried for a start
LEAST_SECONDS = 1.0  # for the start under any time limit, since without one the whole menu would be withdrawn


@dataclass(frozen=True)
class Repricing(Formulation):
    """The best prices for the contracts of a menu.

    menu: the contracts, whose actions, bars and conditions stay.
    step, margin, fee_step: as in `publish`.
    usage_only: then upfront prices may only be the token that keeps non-buyers away by the margin.
    limits: the most that a price may be, by the contract's name and "upfront" or "fee". Where types have no volumes, a
        contract with no fee gets none.
    """

    name = "repricing"
    allows_any_choice = True
    changes_objective = False
    why_no_options = "it takes its scheme from its menu"
    menu: Menu
    step: float | None = None
    margin: float = 0.0
    usage_only: bool = False
    fee_step: float | None = None
    limits: Mapping[tuple[str, str], float] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "usage", self.menu.usage)
        object.__setattr__(self, "commitment", self.menu.commitment)
        if any(contract.fee for contract in self.menu):
            object.__setattr__(self, "charges", "fee+upfront+usage")

    @property
    def given_contracts(self) -> Sequence[Contract]:
        return self.menu.contracts

    @property
    def grid(self) -> Grid:
        return Grid(self.step, self.margin, self.menu.usage)

    @property
    def options(self) -> dict[str, object]:
        return {key: value for key in ("step", "margin", "fee_step") if (value := getattr(self, key))}

    def check(self, market: Market) -> None:
        if len(market.types) * len(self.menu) > MOST_PAIRS:
            raise TooLargeError(
                f"{len(market.types):,} types and {len(self.menu):,} contracts are past the limit of {MOST_PAIRS:,} "
                "pairs. Merge similar types."
            )
        if (market.limits or market.objective) and any(contract.mixture for contract in self.menu):
            raise NotApplicableError(
                "Rules and terms are about contracts with one action, so a lottery cannot be priced under them."
            )

    def formulate(self, m: Model) -> None:
        add_fallbacks(m, self.usage)
        contracts, fee_step = self._to_price(m.market), self.fee_step or self.step
        price_list.add_price_list(m, contracts, self.grid, fee_step, self._limits(m.market))
        always_free = [rule.outcome for rule in m.market.rules if isinstance(rule, AlwaysFree)]
        for k, offer in m.offers.items():  # the rule's rows do not see a bar that an allowance spares every taker
            if any(offer.usage_prices.get(q, 0) is None for q in always_free):
                m.offered[k].setub(0)
        price_list.add_choices(m)
        price_list.add_no_envy(m)
        if not self.commitment:
            price_list.add_no_shirking(m)
        if m.market.limits or m.market.objective or not self.commitment:
            price_list.add_own_terms(m)

        def margin(t: str) -> Expression:
            costs = sum(m.serving_cost[t, k] * m.choose[t, k] for k in m.contracts)
            otherwise = (m.fallback_payment[t] - m.fallback_cost[t]) * (1 - price_list.buys(m, t))
            return price_list.payment(m, t) - costs + otherwise

        m.profit = pyo.Expression(expr=sum(m.weight[t] * margin(t) for t in m.types))
        m.objective = pyo.Objective(
            expr=m.profit,
            sense=pyo.maximize,
            doc=r"\max \sum_t \mu_t \left(\sum_k (G_{tk} - J_{tk} c_k) h_{tk} - s_t + "
            r"(f_t + P_t - C_t) (1 - \sum_k h_{tk})\right)",
        )
        note_totals(m)

    def read(self, m: Model) -> tuple[Menu, Choices]:
        grid, contracts = self.grid, []
        choices = {t: next((k for k in m.contracts if m.choose[t, k].value > 0.5), None) for t in m.types}
        for k, offer in m.offers.items():
            if k in choices.values():
                prices = dict(offer.usage_prices)
                for q in price_list.adjustable(m, k):
                    prices[q] = grid.price(max(grid.steps(prices[q]) - m.cut[k, q].value, 0))
                fee = m.fee_grid.price(max(m.fee_steps[k].value, 0)) if k in m.fee_steps else 0.0
                contracts.append(replace(offer, upfront=grid.price(m.steps[k].value), usage_prices=prices, fee=fee))
        return replace(self.menu, contracts=contracts), choices

    def usage_revenue(self, m: Model, t: str) -> Expression:
        return m.usage_revenue[t]

    def barred(self, m: Model, t: str, a: str, q: str) -> Expression:
        return sum(m.choose[t, k] for k in _with_action(m, a) if price_list.goes_without(m, t, k, q))

    def usage_payment(self, m: Model, t: str, a: str, q: str) -> Expression:
        if hasattr(m, "own_price"):
            return m.type_probability[t, a, q] * self.price_by_action(m, t, a, q)
        return m.charge[t, q] if (t, q) in m.charge.index_set() else 0

    def price_by_action(self, m: Model, t: str, a: str, q: str) -> Expression:
        """A price counts even if type t would not pay it, since the rules are about the contract."""
        if not hasattr(m, "own_price"):
            return None
        return sum(m.own_price[t, k, q] for k in _with_action(m, a) if (k, q) in m.priced)

    def jobs(self, m: Model, t: str, a: str) -> Expression:
        return sum(m.offer_jobs[t, k] * m.choose[t, k] for k in _with_action(m, a))

    def lead_over(self, m: Model, t: str, name: str) -> tuple[Expression, list[Expression]] | None:
        return m.surplus[t] - m.utility[t, name], [m.offered[name], *(m.choose[t, k] for k in m.contracts)]

    def most_usage_payment(self, m: Model, t: str, q: str) -> float:
        return price_list.most_charge(m, q)

    def start(self, market: Market, watch: Watch) -> Menu | None:
        """Discount each contract in proportion to its margin, which tips ties the right way, and round down."""
        market, grid = market.present(), self.grid
        takers = {buyer.contract: buyer for buyer in self._replay(market, self._to_price(market)).by_contract()}
        margins, limits = {name: buyer.profit for name, buyer in takers.items()}, self._limits(market)
        offers = [grid.fit(market, each) for each in self._to_price(market) if margins.get(each.name, 0) > 0]
        found: list[Evaluation] = []
        watch = max(watch, Watch(LEAST_SECONDS), key=lambda each: each.remaining)
        for share in (None, *DISCOUNTS):
            priced = [self._discounted(each, share, takers[each.name], limits) for each in offers if share is not None]
            if (trial := self._without_close_calls(market, priced, margins, watch)) is not None:
                with suppress(AuditError):  # it may break a rule, or a seller who cannot commit may want to shirk
                    found.append(audit(market, trial.menu, trial.choices))
        if (best := max(found, key=lambda each: each.objective_value, default=None)) is None:
            return None
        sold = set(best.choices.values())
        return replace(best.menu, contracts=[c for c in best.menu if c.name in sold or market.is_kept(c)])

    def suggest(self, m: Model, menu: Menu, choices: Choices) -> None:
        listed = {contract.name: contract for contract in menu}
        for k in m.contracts:
            m.offered[k].value = int(k in listed)
            m.steps[k].set_value(self.grid.steps(listed[k].upfront if k in listed else 0), skip_validation=True)
        for k, steps in m.fee_steps.items():
            steps.set_value(m.fee_grid.steps(listed[k].fee if k in listed else 0), skip_validation=True)
        for t, k in m.choose:
            m.choose[t, k].value = int(choices[t] == k)

    def _discounted(
        self, offer: Contract, share: float, taker: Buyer, limits: Mapping[tuple[str, str], float]
    ) -> Contract:
        """Cheaper for its average buyer by the margin and this share of the profit. The fee gives way first."""
        fee, upfront = (
            min(getattr(offer, kind), limits.get((offer.name, kind), math.inf)) for kind in ("fee", "upfront")
        )
        cut, fee_grid = self.margin + share * taker.profit, replace(self.grid, step=self.fee_step or self.step)
        upfront -= max(cut - fee, 0) / (taker.jobs or 1)
        return replace(offer, upfront=self.grid.round_down(upfront), fee=fee_grid.round_down(fee - cut))

    def _without_close_calls(
        self, market: Market, offers: list[Contract], margins: dict[str | None, float], watch: Watch
    ) -> Evaluation | None:
        """Withdraw the weaker contract of any two between which a type is torn, until none is."""
        while not offers or not watch.expired:
            trial, names = self._replay(market, offers), [offer.name for offer in offers]
            if not (torn := close_calls(trial, self.margin)):
                return trial
            involved = [name for name in (torn[0].contract, torn[0].tempted_by) if name in names] or names
            weakest = min(involved, key=margins.__getitem__)
            offers = [offer for offer in offers if offer.name != weakest]
        return None

    def _to_price(self, market: Market) -> list[Contract]:
        """Those that are not kept, renamed if a kept one has their name."""
        return list(beside_kept(market, self.menu, {})[0])[len(market.kept) :]

    def _replay(self, market: Market, contracts: list[Contract]) -> Evaluation:
        return evaluate(market, replace(self.menu, contracts=[*market.kept, *contracts]))

    def _limits(self, market: Market) -> dict[tuple[str, str], float]:
        """`limits` and `usage_only` together, under the names of `_to_price`."""
        token = self.grid.round_up(self.margin * (self.usage == "voluntary"))
        given, found = (each for each in self.menu if not market.is_kept(each)), dict[tuple[str, str], float]()
        for old, new in zip(given, self._to_price(market), strict=True):
            usual = {"upfront": token if self.usage_only else math.inf}
            usual["fee"] = math.inf if old.fee or (market.volumes is not None and not self.usage_only) else 0.0
            found |= {(new.name, kind): (self.limits or {}).get((old.name, kind), most) for kind, most in usual.items()}
        return found


def _with_action(m: Model, a: str) -> list[str]:
    return [k for k, offer in m.offers.items() if offer.action == a]
