"""New prices for contracts that are otherwise settled."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .. import checks
from ..audit import Evaluation, close_calls, evaluate
from ..display import Cell, Table, Tabular
from ..errors import AuditError, InputError, NoMenuError, warn
from ..market import Market
from ..menu import Menu
from ..modeling.formulation import Formulation
from ..modeling.registry import built_in
from ..runner.result import Result
from ..runner.solve import solve


def best_prices(market: Market, menu: Menu, **settings: Any) -> Result:
    """Lemma 6.11: the best upfront prices for these contracts when buyers choose freely among them.

    `settings` are those of `solve`. To say who must take what, use `direct_prices`.
    """
    return solve(market, _repricing(evaluate(market, menu).menu), **settings)


@dataclass(frozen=True)
class Published(Tabular):
    """A menu fit to publish, and what that cost. `result` has its status and its gap among such menus."""

    result: Result
    step: float | None
    margin: float
    original_profit: float
    worst_case_profit: float  # if every tie went against the seller

    @property
    def menu(self) -> Menu:
        return self.result.menu

    @property
    def profit(self) -> float:
        return self.result.profit

    @property
    def profit_given_up(self) -> float:
        return self.original_profit - self.profit

    @cached_property
    def printed(self) -> Evaluation:
        """The menu as tables show it. With a step, that is the menu itself."""
        exact = self.result.evaluation
        return exact if self.step else exact.as_printed(margin=self.margin)

    def to_dict(self) -> dict[str, Any]:
        figures = ("step", "margin", "original_profit", "profit_given_up", "worst_case_profit")
        return self.result.to_dict() | {"published": {key: getattr(self, key) for key in figures}}

    def summary(self) -> Table:
        return self.tables()[-1]

    def tables(self) -> list[Table]:
        totals: dict[str, Cell] = {
            "step": self.step,
            "margin": self.margin,
            "profit": self.profit,
            "given up": self.profit_given_up,
            "if ties go against the seller": self.worst_case_profit,
        }
        return self.printed.tables_under(f"Published prices: {self.result.status}", totals)


def publish(
    market: Market,
    menu: Menu | Result,
    *,
    step: float | None = None,
    margin: float = 0.0,
    time_limit: float | None = 30,
    **settings: Any,
) -> Published:
    """Reprice a menu in multiples of `step`, so that each type prefers its choice by at least `margin`.

    Actions and barred outcomes stay. Contracts may be withdrawn, and a usage-only menu gets no more
    upfront than the margin: with nothing at all upfront, buying and never using would tie with not buying.
    """
    if isinstance(menu, Result) and menu.objective != "profit" and not menu.edited:
        raise InputError(f"publish maximises profit, and this result's objective is {menu.objective}. Pass its .menu.")
    dropped = _edits_dropped(menu) if isinstance(menu, Result) else ()
    original = evaluate(market, menu.menu if isinstance(menu, Result) else menu)
    step, margin = check_grid(market, step, margin)
    if any(
        contract.mixture and any(any(d.usage_prices.values()) for d in contract.draws) for contract in original.menu
    ):
        raise InputError("A lottery's usage prices cannot be rounded; apply to_free_or_barred first.")
    new = original.new_contracts
    usage_only = not any(c.upfront for c in new) and any(any(c.usage_prices.values()) for c in new)
    result = solve(market, _repricing(original.menu, step, margin, usage_only), time_limit=time_limit, **settings)
    if result.status == "infeasible":
        raise NoMenuError(
            f"No prices for these contracts keep {' and '.join(result.conflicts)}. "
            "Lower the step or the margin, or solve the market under its rules and publish that menu."
        )
    for buyer in close_calls(result.evaluation, margin):
        raise AuditError(f"The menu failed the audit: {buyer.type} prefers its choice by only {buyer.lead:g}.")
    worst = evaluate(market, result.menu, ties="against").profit
    for message in dropped:
        warn(message)
    result = replace(result, find_duals=None, warnings=(*dropped, *result.warnings))
    return Published(result, step, margin, original.profit, worst)


def check_grid(market: Market, step: float | None, margin: float) -> tuple[float | None, float]:
    step = None if step is None else checks.positive(step, "step")
    margin = checks.number(margin, "margin", least=0)
    if step and step < 1e-9 * market.full_values.max():
        raise InputError(f"step is {step:g}, too fine beside values of {market.full_values.max():g}; use a larger one.")
    return step, margin


def _repricing(*arguments: Any) -> Formulation:
    formulation: Any = built_in("Repricing")
    return formulation(*arguments)


def _edits_dropped(result: Result) -> tuple[str, ...]:
    if not result.edits:
        return ()
    return (
        f"This menu comes from an edited model, and publish knows nothing of {checks.listed(result.edits)}: "
        "the new prices may break those rows. State them as rules of the market, which publish keeps.",
    )
