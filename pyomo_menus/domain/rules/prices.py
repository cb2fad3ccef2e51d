"""Rules about the prices on the menu, whoever takes what. They spare a contract that is kept."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...support.display import in_full
from ..declaration import Evaluation, Expression, Market, Model
from ..menu import Contract
from .rule import Rule


@dataclass(frozen=True)
class _PriceLimit(Rule):
    """A limit on every contract, or on those with one action."""

    about_choices = False
    amount: float
    action: str | None = None

    def actions(self, m: Model) -> list[str]:
        return list(m.actions) if self.action is None else [self.action]

    def upfront_within(self, m: Model, t: str) -> Expression:
        """The limit counts only as far as t buys, which makes the LP relaxation much tighter."""
        limits = {a: self.amount if a in self.actions(m) else m.ceiling[t] for a in m.actions}
        return m.upfront[t] <= sum(min(limit, m.ceiling[t]) * m.assign[t, a] for a, limit in limits.items())

    def contracts(self, evaluation: Evaluation) -> Iterator[Contract]:
        return (c for c in evaluation.new_contracts if self.action in (None, *(draw.action for draw in c.draws)))

    def money_scale(self, market: Market) -> float:
        return float(market.job_values.max())

    @property
    def subject(self) -> str:
        return "contract" if self.action is None else f"contract for {self.action}"


@dataclass(frozen=True)
class MaxUpfront(_PriceLimit):
    """No upfront price is above `amount`, of any contract or of those with `action`."""

    changes_objective = counts_types = False

    def describe(self) -> str:
        return f"No {self.subject} costs more than {in_full(self.amount, 0)} upfront."

    def constrain(self, m: Model, rows: Model) -> None:
        @rows.Constraint(m.types, doc=r"w_t \leq W \sum_{a \in A} y_{ta} + \bar{V}_t \sum_{a \notin A} y_{ta}")
        def cap(_: Model, t: str) -> Expression:
            return self.upfront_within(m, t)

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        return {contract.name: contract.upfront - self.amount for contract in self.contracts(evaluation)}


@dataclass(frozen=True)
class MaxFee(_PriceLimit):
    """No fee is above `amount`, of any contract or of those with `action`."""

    needs_usage_prices = changes_objective = counts_types = False

    def describe(self) -> str:
        return f"No {self.subject} has a fee of more than {in_full(self.amount, 0)}."

    def constrain(self, m: Model, rows: Model) -> None:
        @rows.Constraint(
            m.types if m.has_fees else [],
            doc=r"\phi_t \leq F \sum_{a \in A} y_{ta} + n_t \bar{V}_t \sum_{a \notin A} y_{ta}",
        )
        def cap(_: Model, t: str) -> Expression:
            most = m.volume[t] * m.ceiling[t]
            limits = {a: min(self.amount, most) if a in self.actions(m) else most for a in m.actions}
            return m.fee[t] <= sum(limit * m.assign[t, a] for a, limit in limits.items())

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        return {contract.name: contract.fee - self.amount for contract in self.contracts(evaluation)}

    def money_scale(self, market: Market) -> float:
        return float(market.largest_value)


@dataclass(frozen=True)
class MinUpfront(_PriceLimit):
    """No upfront price is below `amount`, of any contract or of those with `action`."""

    needs_usage_prices = changes_objective = counts_types = False

    def describe(self) -> str:
        return f"Every {self.subject} costs at least {in_full(self.amount, 0)} upfront."

    def constrain(self, m: Model, rows: Model) -> None:
        @rows.Constraint(m.types, doc=r"w_t \geq W \sum_{a \in A} y_{ta}")
        def floor(_: Model, t: str) -> Expression:
            return m.upfront[t] >= self.amount * sum(m.assign[t, a] for a in self.actions(m))

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        return {contract.name: self.amount - contract.upfront for contract in self.contracts(evaluation)}


@dataclass(frozen=True)
class MaxBill(_PriceLimit):
    """The upfront price plus any usage price that can be charged is at most `amount`, in all or with `action`.

    It is about one job, so a fee does not count.
    """

    needs_usage_prices = changes_objective = counts_types = False

    def describe(self) -> str:
        return f"No {self.subject} can bill more than {in_full(self.amount, 0)} in all."

    def constrain(self, m: Model, rows: Model) -> None:
        possible = [(a, q) for a in self.actions(m) for q in m.market.outcomes_of(a)]
        charged = [(t, a, q) for t in m.types for a, q in possible if m.terms.may_charge(t, a, q)]

        @rows.Constraint(m.types, doc=r"w_t \leq B \sum_{a \in A} y_{ta} + \bar{V}_t \sum_{a \notin A} y_{ta}")
        def upfront(_: Model, t: str) -> Expression:
            return self.upfront_within(m, t)

        @rows.Constraint(charged, doc=r"p_{aq} w_t + e_{taq} \leq p_{aq} B + M_{tq} (1 - y_{ta}), \quad a \in A")
        def bill(_: Model, t: str, a: str, q: str) -> Expression:
            if m.market.odds_differ:  # the price may fall on others, though type t never pays it
                dearest = m.upfront[t] + m.terms.usage_price(t, a, q)
                return dearest <= self.amount + m.ceiling[t] * (1 - m.assign[t, a])
            odds, most = m.type_probability[t, a, q], m.ceiling[t] + m.terms.most_payment(t, q)
            expected = odds * m.upfront[t] + m.terms.usage_payment(t, a, q)
            return expected <= odds * self.amount + most * (1 - m.assign[t, a])

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        def dearest_use(contract: Contract) -> float:
            draws = (draw for draw in contract.draws if self.action in (None, draw.action))
            return max(d.usage_prices.get(q) or 0.0 for d in draws for q in evaluation.market.outcomes_of(d.action))

        return {c.name: c.upfront + dearest_use(c) - self.amount for c in self.contracts(evaluation)}


@dataclass(frozen=True)
class AlwaysFree(Rule):
    """No contract prices or bars `outcome`."""

    unit = "count"
    about_choices = False
    needs_usage_prices = changes_objective = counts_types = False
    outcome: str

    def describe(self) -> str:
        return f"The outcome {self.outcome} is free to use on every contract."

    def constrain(self, m: Model, rows: Model) -> None:
        q = self.outcome

        @rows.Constraint(m.types, m.actions, doc=r"b_{taq} \leq 0")
        def never_barred(_: Model, t: str, a: str) -> Expression:
            return m.terms.at_most_zero(m.terms.barred(t, a, q))

        @rows.Constraint(m.types, m.actions, doc=r"e_{taq} \leq 0")
        def never_priced(_: Model, t: str, a: str) -> Expression:
            return m.terms.at_most_zero(m.terms.charge(t, a, q))

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        contracts = evaluation.new_contracts
        return {c.name: any(draw.usage_prices.get(self.outcome, 0) != 0 for draw in c.draws) for c in contracts}
