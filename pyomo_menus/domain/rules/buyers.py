"""Rules about who takes what."""

from dataclasses import dataclass

from ..declaration import Evaluation, Expression, Model
from ..menu import action_shares
from .rule import TOLERANCE, Rule


@dataclass(frozen=True)
class MinGrossMargin(Rule):
    """Each buyer's expected payment, less its cost, is at least `share` of that payment. A kept contract is spared."""

    needs_usage_prices = changes_objective = counts_types = False
    share: float

    def describe(self) -> str:
        return f"Every sale has a gross margin of at least {100 * self.share:g}%."

    def constrain(self, m: Model, rows: Model) -> None:
        @rows.Constraint(m.types, doc=r"(1 - g) (w_t + R(t)) \geq \sum_a c_a y_{ta}")
        def margin(_: Model, t: str) -> Expression:
            cost = sum(m.cost[a] * m.assign[t, a] for a in m.actions)
            return m.terms.at_most_zero(cost - (1 - self.share) * m.payment[t])

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        new = {contract.name for contract in evaluation.new_contracts}
        return {b.type: self.share * b.payment - b.profit for b in evaluation.buyers if b.weight and b.contract in new}


@dataclass(frozen=True)
class Capacity(Rule):
    """At most `share` of all buyers take `action`, on a kept contract or a new one."""

    unit = "share"
    needs_usage_prices = changes_objective = counts_types = False
    action: str
    share: float

    def describe(self) -> str:
        return f"At most {100 * self.share:g}% of all buyers get {self.action}."

    def constrain(self, m: Model, rows: Model) -> None:
        @rows.Constraint(doc=r"\sum_t \mu_t y_{ta} \leq S")
        def capacity(_: Model) -> Expression:
            return sum(m.weight[t] * m.terms.gets(t, self.action) for t in m.types) <= self.share + TOLERANCE

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        return {self.action: action_shares(evaluation.menu, evaluation.shares)[self.action] - self.share}


@dataclass(frozen=True)
class MustServe(Rule):
    """`type` buys from us, and uses every outcome that it values and that its contract can yield."""

    unit = "count"
    needs_usage_prices = changes_objective = counts_types = False
    type: str

    def describe(self) -> str:
        return f"The type {self.type} buys from us, and uses every result that it values."

    def constrain(self, m: Model, rows: Model) -> None:
        t, kept = self.type, m.terms.falls_back_on(self.type)
        wanted = [(a, q) for a in m.actions for q in m.outcomes if m.probability[a, q] > 0 and m.value[t, q] > 0]
        served_already = kept and all(
            m.terms.would_use(t, q, draw.usage_prices.get(q, 0))
            for draw in kept.draws
            for a, q in wanted
            if a == draw.action
        )

        @rows.Constraint(doc=r"\sum_a y_{ta} \geq 1")
        def buys(_: Model) -> Expression:
            return m.terms.at_most_zero((0 if served_already else 1) - sum(m.assign[t, a] for a in m.actions))

        @rows.Constraint(wanted, doc=r"b_{taq} \leq 0, \quad p_{aq} v_{tq} > 0")
        def uses(_: Model, a: str, q: str) -> Expression:
            return m.terms.at_most_zero(m.terms.barred(t, a, q))

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        """The outcomes that it values and goes without, or 1 if it buys nothing."""
        market = evaluation.market
        t = market.types.index(self.type)
        if (name := evaluation.buyers[t].contract) is None:
            return {self.type: 1}
        missed = set()
        for draw in evaluation.menu[name].draws if evaluation.menu.usage == "voluntary" else ():
            for outcome in market.outcomes_of(draw.action):
                price, value = draw.usage_prices.get(outcome, 0.0), market.values[t, market.outcomes.index(outcome)]
                if value > 0 and (price is None or price * (1 - 1e-12) > value):
                    missed.add(outcome)
        return {self.type: len(missed)}
