"""The solves behind a report: the menu, simpler schemes, and the market without each rule."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..domain.market import Market
from ..domain.menu import Contract
from ..errors import MenuError, silenced
from ..modeling.formulation import MOST_TYPES
from ..runner.result import Result
from ..runner.solve import solve
from ..studies.published import Published
from ..support.watch import ctrl_c_pressed
from .basis import Basis

SIDE_SECONDS = 30  # for each solve but the first, if the report has no time limit
NEAR = 0.01  # a simpler menu that loses no more than this share is as good
_HOLD_ALL_SIMPLER = ("two-part", "big-m", "big-m-textbook", "disjunctive", "lottery")


class Budget:
    """One time limit for many solves. Each takes its part of what is left, so time that one saves goes to the rest."""

    def __init__(self, settings: dict[str, Any], parts: float, reserve: float) -> None:
        limit = settings.get("time_limit")
        self.settings, self.parts = settings, parts
        self.deadline = None if limit is None else time.monotonic() + limit - min(reserve, 0.6 * limit)

    def allows(self, seconds: float) -> bool:
        return self.deadline is None or time.monotonic() + seconds < self.deadline + 1

    def take(self, parts: float, otherwise: float | None = SIDE_SECONDS) -> dict[str, Any]:
        """The settings for the next solve."""
        share, self.parts = parts / max(self.parts, parts), self.parts - parts
        seconds = otherwise if self.deadline is None else max(share * (self.deadline - time.monotonic()), 0.1)
        return self.settings | {"time_limit": seconds}


@dataclass(frozen=True)
class Option:
    """A menu that could go on sale, or the reason that none was found."""

    title: str
    solved: Result | None = None
    priced: Result | Published | None = None
    value: float | None = None  # on the report's basis
    open_gap: float | None = 0.0  # how much more its search did not rule out, at exact values; None if unknown
    reason: str = ""
    is_cut_off: bool = False

    @classmethod
    def of(cls, title: str, basis: Basis, solved: Result, priced: Result | Published) -> "Option":
        value, stopped = basis.figures(priced).value, ("time_limit", "interrupted")
        is_underpriced = isinstance(priced, Published) and priced.result.status in stopped
        reached = value if is_underpriced else solved.evaluation.objective_value
        gap = None if solved.bound is None else max(solved.bound - reached, 0)
        is_settled = solved.status == "optimal" and not is_underpriced
        return cls(
            title, solved, priced, value, 0.0 if is_settled else gap, "", is_underpriced or solved.status in stopped
        )


class Cost(NamedTuple):
    """What dropping a rule would add."""

    found: float | None
    low: float
    high: float | None  # None if unknown


def attempt(title: str, basis: Basis, market: Market, formulation: Any, budget: Budget, **publishing: Any) -> Option:
    if ctrl_c_pressed():
        return Option(title, reason="The report was stopped by Ctrl-C before it looked for one.")
    if not budget.allows(basis.pricing_seconds):
        return Option(title, reason="There was no time left to look for one.")
    try:
        with silenced():  # a menu that the page leads with has its warnings shown there
            solved = solve(market, formulation, **budget.take(1))
            if not solved.has_menu:
                return Option(title, solved, reason=solved.why_no_menu)
            priced = (
                basis.priced(market, solved, **publishing, **budget.take(basis.publishes))
                if basis.publishes
                else solved
            )
    except MenuError as error:
        return Option(title, reason=str(error))
    return Option.of(title, basis, solved, priced)


def holds_all_simpler(result: Result) -> bool:
    """Whether every simpler menu is one of this formulation's too."""
    return result.formulation == "two-part" or result.label in _HOLD_ALL_SIMPLER


def simpler_schemes(basis: Basis, result: Result, budget: Budget) -> list[Option]:
    """Their best menus, of no more contracts than the result was allowed."""
    market, size = basis.market, result.options.get("max_contracts")
    if size is None and len(market.present().types) > MOST_TYPES:  # a survey takes only a menu of limited size
        size = max(len(result.menu), 1)
    limit, words = (f"(max_contracts={size})", f", up to {size} contract{'s' * (size > 1)}") if size else ("", "")
    single = f"two-part(max_contracts={len(market.kept) + 1})"
    schemes = [
        (f"Upfront prices only{words}", f"upfront-only{limit}", {}),
        ("A single contract" + " beside those kept" * bool(market.kept), single, {}),
        (f"Usage prices only{words}", f"usage-only{limit}", {"usage_only": True}),
    ]
    options = [
        attempt(title, basis, market, formulation, budget, **publishing)
        for title, formulation, publishing in schemes
        if result.formulation != formulation.partition("(")[0] or result.label != formulation == single
    ]
    return [_within(option, result.bound) for option in options] if holds_all_simpler(result) else options


def _within(option: Option, bound: float | None) -> Option:
    """A special case of a scheme cannot beat that scheme's bound."""
    if bound is None or option.solved is None or option.value is None:
        return option
    gap = max(bound - (option.value if option.is_cut_off else option.solved.evaluation.objective_value), 0)
    return replace(option, open_gap=gap if option.open_gap is None else min(option.open_gap, gap))


def rule_costs(basis: Basis, own: Option, budget: Budget) -> list[Cost]:
    """At exact values, prices are not rounded first."""
    market, costs = basis.market, list[Cost]()
    assert own.solved
    if basis.value_error is None:
        basis = replace(basis, step=None, margin=0.0)
    own = own if basis.publishes else Option.of("", basis, own.solved, own.solved)
    assert own.solved and own.value is not None
    for rule in market.rules:
        others = market.replace(rules=[other for other in market.rules if other != rule])
        without = attempt("", basis, others, own.solved.solved_as, budget)
        if without.value is None:
            costs.append(Cost(None, 0, None))
            continue
        least = 0.0 if rule in market.limits else -math.inf  # the menu in hand is allowed without the rule too
        cost = 0.0 if math.isclose(without.value, own.value, rel_tol=1e-7) else without.value - own.value
        low = max(min(cost, 0), least) if own.open_gap is None else max(cost - own.open_gap, least)
        high = None if without.open_gap is None else max(cost + without.open_gap, least)
        costs.append(Cost(None if cost < least and without.open_gap != 0 else max(cost, least), low, high))
    return costs


def simplest(own: Option, others: list[Option]) -> Option:
    """The plainest of the menus that earn nearly as much as the best."""
    found = [
        (each, each.value, _complexity(each.priced.printed.new_contracts))
        for each in (own, *others)
        if each.priced and each.value
    ]
    best = max((value for _, value, _ in found), default=0.0)
    near = [(plain, each) for each, value, plain in found if value >= best - NEAR * abs(best)]
    return min(near, key=lambda pair: pair[0], default=(None, own))[1]


def _complexity(menu: Sequence[Contract]) -> tuple[bool, int]:
    """Flat prices come first, and then the fewest prices and bars to state."""
    extras = sum(price != 0 for contract in menu for draw in contract.draws for price in draw.usage_prices.values())
    extras += sum(len(contract.mixture) for contract in menu)
    return extras > 0, len(menu) + extras
