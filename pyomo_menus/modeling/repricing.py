"""The model behind `best_prices` and `publish`: the contracts are given, and their prices are chosen."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import pyomo.environ as pyo

from ..audit import audit, evaluate
from ..errors import AuditError, TooLargeError
from ..market import Market
from ..menu import Choices, Contract, Menu
from ..prices import price_vector, worth
from ..watch import Watch
from .base import Expression, Model
from .formulation import Formulation

MOST_PAIRS = 250_000
FEW_TYPES = 60  # up to this, a row for each pair of types pays for itself


@dataclass(frozen=True)
class Repricing(Formulation):
    """Lemma 6.11 as a MILP: buyers choose freely among fixed contracts, any of which may be withdrawn.

    Prices are multiples of `step`, and each type prefers its choice to every other by `margin`. With either,
    a usage price may also move, as long as the same types accept it.
    """

    name = "repricing"
    menu: Menu
    step: float | None = None
    margin: float = 0.0
    usage_only: bool = False  # then upfront prices may only be the token that keeps non-buyers away by the margin

    @property
    def options(self) -> dict[str, object]:
        return {key: value for key in ("step", "margin") if (value := getattr(self, key))}

    def check(self, market: Market) -> None:
        if len(market.types) * len(self.menu) > MOST_PAIRS:
            raise TooLargeError(
                f"{len(market.types):,} types and {len(self.menu):,} contracts are past the limit of {MOST_PAIRS:,} "
                "pairs. Merge similar types."
            )

    def formulate(self, m: Model) -> None:
        market, grid = m.market.present(), self.step or 1.0
        m.offers = {contract.name: self.on_grid(market, contract) for contract in self.menu}
        ranges = {(k, q): span for k, offer in m.offers.items() for q, span in self._ranges(market, offer).items()}
        worths = {k: worth(market, offer, self.menu.usage) for k, offer in m.offers.items()}
        values = {k: _gross(market, offer, self.menu.usage) for k, offer in m.offers.items()}
        rows = {t: row for row, t in enumerate(market.types)}
        outcomes = {k: [q for key, q in ranges if key == k] for k in m.offers}
        whole = pyo.Integers if self.step else pyo.Reals

        def uses(t: str, k: str, q: str) -> bool:
            return self.menu.usage == "mandatory" or m.value[t, q] >= m.offers[k].usage_prices[q] * (1 - 1e-12)

        def gross(t: str, k: str) -> float:
            return float(values[k][rows[t]])

        m.contracts = pyo.Set(initialize=list(m.offers))
        m.adjustable = pyo.Set(initialize=list(ranges), dimen=2)
        m.big_m = pyo.Param(initialize=2 * max(m.ceiling.values()) + self.margin + (self.step or 0))
        m.choose = pyo.Var(m.types, m.contracts, domain=pyo.Binary)
        m.offered = pyo.Var(m.contracts, domain=pyo.Binary)
        m.steps = pyo.Var(m.contracts, domain=whole, bounds=(0, self._most_steps(max(m.ceiling.values()))))
        m.cut = pyo.Var(m.adjustable, domain=whole, bounds=lambda m, k, q: ranges[k, q])
        m.surplus = pyo.Var(m.types, bounds=lambda m, t: (0, m.ceiling[t]))

        @m.Expression(m.types, m.contracts)
        def utility(m: Model, t: str, k: str) -> Expression:
            saved = sum(m.probability[m.offers[k].action, q] * m.cut[k, q] for q in outcomes[k] if uses(t, k, q))
            return float(worths[k][rows[t]]) + grid * (saved - m.steps[k])

        @m.Constraint(m.types)
        def one_contract(m: Model, t: str) -> Expression:
            return sum(m.choose[t, k] for k in m.contracts) <= 1 if m.offers else pyo.Constraint.Skip

        @m.Constraint(m.types, m.contracts)
        def only_if_offered(m: Model, t: str, k: str) -> Expression:
            return m.choose[t, k] <= m.offered[k]

        @m.Constraint(m.types)
        def worth_buying(m: Model, t: str) -> Expression:
            return m.surplus[t] >= self.margin * sum(m.choose[t, k] for k in m.contracts)

        @m.Constraint(m.types)
        def nothing_for_nothing(m: Model, t: str) -> Expression:
            return m.surplus[t] <= sum(gross(t, k) * m.choose[t, k] for k in m.contracts)

        @m.Constraint(m.types, m.contracts)
        def surplus_of_choice(m: Model, t: str, k: str) -> Expression:
            lowest = min(float(worths[k][rows[t]]), 0)
            return m.surplus[t] <= m.utility[t, k] + (m.big_m - lowest) * (1 - m.choose[t, k])

        @m.Constraint(m.types, m.contracts)
        def beats_the_rest(m: Model, t: str, k: str) -> Expression:
            lead = self.margin * (1 - m.choose[t, k])
            return m.surplus[t] >= m.utility[t, k] + lead - (m.ceiling[t] + self.margin) * (1 - m.offered[k])

        @m.Constraint(m.types if len(m.types) <= FEW_TYPES else [], m.types)
        def no_envy(m: Model, u: str, t: str) -> Expression:
            """Implied by the rest, but much tighter: a price cancels out of two types' utilities."""

            def least_lead(k: str) -> float:
                shifts = {q: (int(uses(t, k, q)) - int(uses(u, k, q))) * grid for q in outcomes[k]}
                odds = {q: m.probability[m.offers[k].action, q] for q in shifts}
                saved = sum(odds[q] * max(shift * cut for cut in ranges[k, q]) for q, shift in shifts.items())
                return float(worths[k][rows[u]] - worths[k][rows[t]]) - saved

            lead = sum(least_lead(k) * m.choose[t, k] for k in m.contracts)
            return pyo.Constraint.Skip if u == t else m.surplus[u] >= m.surplus[t] + lead

        @m.Constraint(m.types, m.contracts, m.actions)
        def no_shirking(m: Model, t: str, k: str, b: str) -> Expression:
            offer = m.offers[k]
            if self.menu.commitment or offer.action == b:
                return pyo.Constraint.Skip
            charged = {q: x for q, x in offer.usage_prices.items() if x and uses(t, k, q)}
            extra = sum(
                (m.probability[offer.action, q] - m.probability[b, q])
                * (x - grid * m.cut[k, q] if q in outcomes[k] else x)
                for q, x in charged.items()
            )
            saving = m.cost[offer.action] - m.cost[b]
            return extra >= saving - (abs(saving) + sum(max(m.value[t, q], x) for q, x in charged.items())) * (
                1 - m.choose[t, k]
            )

        costs = {k: sum(d.probability * m.cost[d.action] for d in offer.draws) for k, offer in m.offers.items()}
        welfare = sum(m.weight[t] * (gross(t, k) - costs[k]) * m.choose[t, k] for t, k in m.choose)
        m.profit = pyo.Expression(expr=welfare - sum(m.weight[t] * m.surplus[t] for t in m.types))
        m.objective = pyo.Objective(expr=m.profit, sense=pyo.maximize)

    def read(self, m: Model) -> tuple[Menu, Choices]:
        choices = {t: next((k for k in m.contracts if m.choose[t, k].value > 0.5), None) for t in m.types}
        contracts = []
        for k, offer in m.offers.items():
            if k in choices.values():
                cuts = {q: m.cut[k, q].value for q in offer.usage_prices if (k, q) in m.adjustable}
                prices = {q: self._less(x, cuts[q]) if q in cuts else x for q, x in offer.usage_prices.items()}
                contracts.append(replace(offer, upfront=self._price(m.steps[k].value), usage_prices=prices))
        return replace(self.menu, contracts=contracts), choices

    def start(self, market: Market, watch: Watch) -> Menu:
        """Discount each contract in proportion to its margin, which tips ties the right way, and round down."""
        market = market.present()
        margins = {buyer.contract: buyer.profit for buyer in evaluate(market, self.menu).buyers}
        offers = [self.on_grid(market, contract) for contract in self.menu if margins.get(contract.name, 0) > 0]
        best = evaluate(market, replace(self.menu, contracts=()))
        for share in (0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3):
            prices = [offer.upfront - self.margin - share * margins[offer.name] for offer in offers]
            kept = [replace(offer, upfront=self.round_down(price)) for offer, price in zip(offers, prices, strict=True)]
            while kept and not watch.expired:
                trial = evaluate(market, replace(self.menu, contracts=kept))
                torn = next((buyer for buyer in trial.buyers if (buyer.lead or 0) < self.margin * (1 - 1e-9)), None)
                if torn is None:
                    with suppress(AuditError):  # a seller who cannot commit may no longer want to deliver
                        best = max(best, audit(market, trial.menu, trial.choices), key=lambda each: each.profit)
                    break
                rivals = [name for name in (torn.contract, torn.tempted_by) if name] or [offer.name for offer in kept]
                weakest = min(rivals, key=margins.__getitem__)
                kept = [offer for offer in kept if offer.name != weakest]
        return replace(best.menu, contracts=[c for c in best.menu if c.name in best.choices.values()])

    def suggest(self, m: Model, menu: Menu, choices: Choices) -> None:
        upfronts = {contract.name: contract.upfront for contract in menu}
        for k in m.contracts:
            m.offered[k].value = int(k in upfronts)
            m.steps[k].set_value(self._steps(upfronts.get(k, 0)), skip_validation=True)
        for t, k in m.choose:
            m.choose[t, k].value = int(choices[t] == k)

    def round_down(self, price: float) -> float:
        return self._price(self._steps(max(price, 0)))

    def on_grid(self, market: Market, contract: Contract) -> Contract:
        """With each usage price lowered to the grid, and to `margin` below the value of any type that accepts it."""
        prices = dict(contract.usage_prices)
        for q, price in prices.items():
            values = market.values[:, market.outcomes.index(q)]
            while price:
                near = values[values >= price * (1 - 1e-12)] - self.margin if self.menu.usage == "voluntary" else []
                if (lower := self.round_down(min([price, *near]))) >= price * (1 - 1e-12):
                    price = lower
                    break
                price = lower
            prices[q] = price
        return replace(contract, usage_prices=prices)

    def _ranges(self, market: Market, offer: Contract) -> dict[str, tuple[float, float]]:
        """The least and most steps by which each usage price may be cut, if the same types are to accept it."""
        ranges = {}
        for q, price in offer.usage_prices.items() if self.step or self.margin else ():
            if price:
                values = market.values[:, market.outcomes.index(q)] if self.menu.usage == "voluntary" else np.zeros(0)
                accepts = values >= price * (1 - 1e-12)
                below, above = values[~accepts].max(initial=0), min(values[accepts], default=price)
                lowest = below and below + max(self.margin, 1e-6 * price)
                ranges[q] = -self._steps(max(above - self.margin - price, 0)), self._steps(max(price - lowest, 0))
        return ranges

    def _most_steps(self, ceiling: float) -> float:
        if not self.usage_only:
            return self._steps(ceiling)
        return math.ceil(self.margin / self.step - 1e-9) if self.step else self.margin

    def _steps(self, price: float) -> float:
        return math.floor(price / self.step + 1e-9) if self.step else float(price)

    def _price(self, steps: float) -> float:
        """In decimal, so that 3 steps of 0.1 are 0.3."""
        return float(Decimal(repr(self.step)) * round(steps)) if self.step else steps

    def _less(self, price: float, steps: float) -> float:
        return self._price(max(self._steps(price) - steps, 0))


def _gross(market: Market, contract: Contract, usage: str) -> np.ndarray:
    """The value of the outcomes that each type uses, before any price."""
    total = np.zeros(len(market.types))
    for draw in contract.draws:
        used = (market.values >= price_vector(market, draw.usage_prices) * (1 - 1e-12)) | (usage == "mandatory")
        total += draw.probability * (used * market.values) @ market.probabilities[market.actions.index(draw.action)]
    return total
