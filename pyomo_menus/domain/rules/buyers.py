"""Rules about who takes what."""

from dataclasses import dataclass

from ..declaration import Evaluation, Expression, Market, Model
from ..menu import Contract, action_shares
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
            cost = sum(m.type_cost[t, a] * m.writer.jobs(m, t, a) for a in m.actions)
            return m.terms.at_most_zero(cost - (1 - self.share) * m.payment[t])

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        new = {contract.name for contract in evaluation.new_contracts}
        return {b.type: self.share * b.payment - b.profit for b in evaluation.buyers if b.weight and b.contract in new}


@dataclass(frozen=True)
class Capacity(Rule):
    """At most `share` of all buyers take `action`, on a kept contract or a new one.

    Where types have volumes, it is a share of all their jobs.
    """

    unit = "share"
    needs_usage_prices = changes_objective = counts_types = False
    action: str
    share: float

    def describe(self) -> str:
        return f"At most {100 * self.share:g}% of all buyers get {self.action}."

    def describe_on(self, market: Market | None) -> str:
        counts_jobs = market is not None and market.volumes is not None
        return self.describe().replace("all buyers", "all jobs", 1) if counts_jobs else self.describe()

    def constrain(self, m: Model, rows: Model) -> None:
        @rows.Constraint(doc=r"\sum_t \mu_t y_{ta} \leq S")
        def capacity(_: Model) -> Expression:
            run = sum(m.weight[t] * m.terms.jobs(t, self.action) for t in m.types)
            return run / _all_jobs(m.market) <= self.share + TOLERANCE

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        run = action_shares(evaluation.menu, evaluation.jobs)[self.action]
        return {self.action: run / _all_jobs(evaluation.market) - self.share}


def _all_jobs(market: Market) -> float:
    """Per potential buyer."""
    return 1.0 if market.volumes is None else float(market.weights @ market.volumes) or 1.0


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
        wanted = [(a, q) for a, q in m.actions * m.outcomes if m.type_probability[t, a, q] > 0 and m.value[t, q] > 0]
        served_already = kept and not self._missed(m.market, kept, m.formulation.usage)

        @rows.Constraint(doc=r"\sum_a y_{ta} \geq 1")
        def buys(_: Model) -> Expression:
            return m.terms.at_most_zero((0 if served_already else 1) - sum(m.assign[t, a] for a in m.actions))

        @rows.Constraint(wanted, doc=r"b_{taq} \leq 0, \quad p_{aq} v_{tq} > 0")
        def uses(_: Model, a: str, q: str) -> Expression:
            return m.terms.at_most_zero(m.terms.barred(t, a, q))

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        """The outcomes that it values and goes without, or 1 if it buys nothing."""
        market = evaluation.market
        if (name := evaluation.buyers[market.types.index(self.type)].contract) is None:
            return {self.type: 1}
        return {self.type: len(self._missed(market, evaluation.menu[name], evaluation.menu.usage))}

    def _missed(self, market: Market, contract: Contract, usage: str) -> set[str]:
        t, missed = market.types.index(self.type), set()
        for draw in contract.draws if usage == "voluntary" else ():
            counts = contract.jobs_of(market.jobs[t]) * market.odds[t, market.actions.index(draw.action)]
            for outcome, count, value in zip(market.outcomes, counts, market.values[t], strict=True):
                price, is_past_allowance = (
                    draw.usage_prices.get(outcome, 0.0),
                    count > contract.included.get(outcome, 0),
                )
                if value > 0 and is_past_allowance and (price is None or price * (1 - 1e-12) > value):
                    missed.add(outcome)
        return missed
