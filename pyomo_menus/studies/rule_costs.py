"""What each of a market's rules costs the seller."""

import math
from dataclasses import dataclass
from typing import Any

from ..audit.evaluation import WITH_TERMS_NAME
from ..domain.rules import Rule
from ..errors import NotApplicableError
from ..modeling.objectives import REVENUE
from ..modeling.options import option_rules
from ..modeling.registry import check_unchanged
from ..runner.result import Result
from ..runner.solve import solve
from ..support import checks
from ..support.display import Cell, Table, Tabular
from ..support.watch import ctrl_c_pressed, one_ctrl_c


@dataclass(frozen=True)
class RuleCost:
    rule: Rule
    result: Result  # of the market with every rule but this one
    profit_without: float | None  # None if no menu was found even so
    cost: float | None  # what dropping it adds to the objective; negative for a kept contract beyond the scheme
    range: tuple[float, float] = (-math.inf, math.inf)  # holds the true cost, by the two solves' bounds

    @property
    def is_proved(self) -> bool:
        """If not, a solve was cut off, and the cost is an estimate."""
        return self.result.status in ("optimal", "infeasible")

    @property
    def was_skipped(self) -> bool:
        """Whether Ctrl-C came before there was a cost to state."""
        return self.cost is None and self.result.status == "interrupted"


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
                "status": self._status(row),
            }
            for row in self.rows
        ]

    def _status(self, row: RuleCost) -> str:
        return "stopped by Ctrl-C" if row.was_skipped else "proved" if self.proved and row.is_proved else "an estimate"

    def table(self) -> Table:
        return Table.of_records("rule costs", self.records())

    def tables(self) -> list[Table]:
        rows = [
            [row.rule.describe_on(row.result.market), *list(record.values())[1:]]
            for row, record in zip(self.rows, self.records(), strict=True)
        ]
        has_terms = any(row.result.market and row.result.market.objective for row in self.rows)
        cost = f"cost in {WITH_TERMS_NAME}" if has_terms else "cost"
        return [Table("What each rule costs", ["rule", "profit without it", cost, "status"], rows)]

    def to_frame(self) -> Any:
        return self.table().to_frame()

    def to_dict(self) -> dict[str, Any]:
        return {"version": checks.RULES_VERSION, "rule_costs": self.records()}


@one_ctrl_c()
def rule_costs(result: Result, **settings: Any) -> RuleCosts:
    """The best profit without each of the rules that a result was solved under.

    result: from `solve`, on a market with rules.
    settings: those of `solve`, which runs once for each rule. Ctrl-C leaves the rules not yet reached without a cost.
    """
    if result.market is None or result.solved_as is None or result.edited or result.objective == REVENUE.name:
        raise NotApplicableError(
            "Rule costs need a result straight from pm.solve(market), since they solve that market again. "
            "This one was edited, or read from a file or a sweep."
        )
    check_unchanged(result.solved_as, settings, "pm.solve")
    rules = [rule for rule in result.market.rules if rule not in option_rules(result.solved_as)]
    rows = [rule_cost(result, rule, **settings) for rule in rules]
    return RuleCosts(tuple(rows), result.status in ("optimal", "infeasible"))


def rule_cost(result: Result, rule: Rule, **settings: Any) -> RuleCost:
    market, value = result.market, result.objective_value
    assert market and result.solved_as
    if ctrl_c_pressed():
        unsolved = Result(result.formulation, "none", "interrupted", result.objective, None, None, 0.0, None)
        return RuleCost(rule, unsolved, None, None)
    others = market.replace(rules=[other for other in market.rules if other != rule])
    without = solve(others, result.solved_as, **settings)
    # Unless the rule is a kept contract, or part of the objective, the menu in hand is allowed there too.
    is_allowed = rule in market.limits and without.objective == result.objective
    found = [each for each in (without, *[result] * is_allowed) if each.objective_value is not None]
    best = max(found, key=lambda each: each.objective_value or 0, default=None)
    if best is result and without.status == "interrupted":  # it had not even caught up, so 0 would be no estimate
        best = None
    if best is None or best.objective_value is None or value is None:
        return RuleCost(rule, without, best.profit if best else None, None)
    cost = gain if abs(gain := best.objective_value - value) >= 1e-7 * abs(value) else 0.0
    low = max(cost - _unproved(result, value), 0 if is_allowed else -math.inf)
    return RuleCost(rule, without, best.profit, cost, (low, cost + _unproved(without, best.objective_value)))


def _unproved(result: Result, found: float) -> float:
    """How much more than this a better menu could earn."""
    if result.status == "optimal":
        return 0.0
    return math.inf if result.bound is None else max(result.bound - found, 0.0)
