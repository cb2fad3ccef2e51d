"""What each of a market's rules costs the seller."""

from dataclasses import dataclass
from typing import Any

from .. import checks
from ..display import Cell, Table, Tabular
from ..errors import NotApplicableError
from ..rules import Rule
from ..runner.result import Result
from ..runner.solve import solve


@dataclass(frozen=True)
class RuleCost:
    rule: Rule
    result: Result  # of the market with every rule but this one
    profit_without: float | None  # None if no menu was found even so
    cost: (
        float | None
    )  # what dropping it would gain. It is negative for a kept contract that the scheme could not offer

    @property
    def is_proved(self) -> bool:
        """If not, a solve was cut off, and the cost is an estimate."""
        return self.result.status in ("optimal", "infeasible")


@dataclass(frozen=True)
class RuleCosts(Tabular):
    """One row for each rule. Rules overlap, so their costs need not add up."""

    rows: tuple[RuleCost, ...]  # each has the `rule`, the `result` and `profit_without` it, and its `cost`
    proved: bool  # whether the profit with every rule is

    def records(self) -> list[dict[str, Cell]]:
        return [
            {
                "rule": row.rule.label,
                "profit_without": row.profit_without,
                "cost": row.cost,
                "status": "proved" if self.proved and row.is_proved else "an estimate",
            }
            for row in self.rows
        ]

    def table(self) -> Table:
        return Table.of_records("rule costs", self.records())

    def tables(self) -> list[Table]:
        rows = [
            [row.rule.describe(), *list(record.values())[1:]]
            for row, record in zip(self.rows, self.records(), strict=True)
        ]
        return [Table("What each rule costs", ["rule", "profit without it", "cost", "status"], rows)]

    def to_frame(self) -> Any:
        return self.table().to_frame()

    def to_dict(self) -> dict[str, Any]:
        return {"version": checks.NEWEST_VERSION, "rule_costs": self.records()}


def rule_costs(result: Result, **settings: Any) -> RuleCosts:
    """The best profit without each of the rules that a result was solved under.

    result: from `solve`, on a market with rules.
    settings: those of `solve`, which runs once for each rule.
    """
    market, formulation = result.market, result.solved_as
    if market is None or formulation is None or result.edited or result.objective != "profit":
        raise NotApplicableError(
            "Rule costs need a result straight from pm.solve(market), since they solve that market again. "
            "This one was edited, or read from a file or a sweep."
        )
    rows = []
    for rule in market.rules:
        others = market.replace(rules=[other for other in market.rules if other != rule])
        without = solve(others, formulation, **settings)
        profit = without.profit if without.has_menu else None
        if result.has_menu and rule in market.limits:  # the menu in hand is allowed there too
            profit = result.profit if profit is None else max(profit, result.profit)
        cost = profit - result.profit if profit is not None and result.has_menu else None
        rows.append(RuleCost(rule, without, profit, 0.0 if cost and abs(cost) < 1e-7 * abs(result.profit) else cost))
    return RuleCosts(tuple(rows), result.status in ("optimal", "infeasible"))
