"""The solves behind a report: the menu, simpler schemes, and the market without each rule."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..domain.market import Market
from ..domain.menu import Contract
from ..domain.rules import Rule
from ..domain.scheme import CHARGES
from ..errors import MenuError, silenced
from ..modeling.formulation import MOST_TYPES, Formulation
from ..modeling.options import scheme_of
from ..runner.result import Result, asked_scheme
from ..runner.solve import solve
from ..studies.published import Published
from ..studies.rule_costs import RuleCost, rule_cost
from ..support.watch import ctrl_c_pressed
from .basis import Basis
from .pages import in_words
from .units import Units

SIDE_SECONDS = 30  # for each solve but the first, if the report has no time limit
NEAR = 0.01  # a simpler menu that loses no more than this share is as good
_GENERAL = ("two-part", "big-m", "big-m-textbook", "disjunctive", "mandatory", "hidden-action")
_SCHEMES = {
    "upfront-only": "Upfront prices only",
    "usage-only": "Usage prices only",
    "lottery": "Lotteries",
} | dict.fromkeys(_GENERAL, "Upfront and usage prices")
_OPTIONS = {
    "usage=mandatory": "with every result paid for",
    "commitment=False": "where buyers cannot see which action we run",
}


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
    most: float = math.inf  # that the scheme could earn on that basis; `value` if its searches were completed
    reason: str = ""
    is_cut_off: bool = False

    @classmethod
    def of(cls, title: str, basis: Basis, solved: Result, priced: Result | Published) -> "Option":
        """A solver's bound is for exact values, so it says nothing about an expected value."""
        value = basis.figures(priced.printed).value
        is_cut_off = solved.is_cut_off or (isinstance(priced, Published) and priced.result.is_cut_off)
        if solved.status == "optimal" and not is_cut_off:
            return cls(title, solved, priced, value, value)
        most = math.inf if basis.is_expected or solved.bound is None else max(solved.bound, value)
        return cls(title, solved, priced, value, most, is_cut_off=is_cut_off)


def _sized(title: str, size: int | None) -> str:
    return f"{title}, up to {size} contract{'s' * (size > 1)}" if size else title


def _charges_title(kinds: Sequence[str], units: Units) -> str:
    """As a seller with accounts would name these kinds of price."""
    names = {"fee": "a subscription", "upfront": f"a price for each {units.job}", "usage": "a price for each result"}
    return f"A{in_words([names[kind] for kind in kinds])[1:]}" + " alone" * (len(kinds) == 1)


def _option_in_words(key: str, value: Any, units: Units) -> str:
    if key == "charges":
        return f"charging {_charges_title(value.split('+'), units).replace('A', 'a', 1)}"
    return _OPTIONS.get(setting := f"{key}={value}", setting)


def _charges(result: Result) -> list[str]:
    """The kinds of price that its formulation and options allow."""
    if result.formulation.removesuffix("-only") in CHARGES:
        return [result.formulation.removesuffix("-only")]
    return scheme_of(Formulation(**asked_scheme(result)), result.market).charges.split("+")


def own_title(solved: Result, priced: Result | Published, units: Units) -> str:
    others, name = _restrictions(solved), solved.formulation
    if others.get("charges") in ("upfront", "usage") and name in _GENERAL:
        name = f"{others.pop('charges')}-only"
    title, kinds = _SCHEMES.get(name, f"The formulation {name}"), _charges(solved)
    has_accounts = solved.market is not None and solved.market.has_accounts
    if (has_accounts or "fee" in kinds) and name in _SCHEMES.keys() - {"lottery"}:
        title, others = _charges_title(kinds, units), {key: others[key] for key in others if key != "charges"}
    notes = [_option_in_words(key, value, units) for key, value in others.items()]
    if name == "usage-only" and any(contract.upfront for contract in priced.printed.new_contracts):
        notes.append("published with upfront prices")
    return ", ".join([_sized(title, solved.options.get("max_contracts")), *notes])


def _restrictions(result: Result) -> dict[str, Any]:
    """The options of its scheme, given or fixed by its formulation, that differ from the default. Size is not one."""
    options = asked_scheme(result) | {key: getattr(result.menu, key) for key in ("usage", "commitment")}
    usual = {"usage": "voluntary", "commitment": True, "charges": scheme_of(Formulation(), result.market).charges}
    return {key: value for key, value in options.items() if key != "max_contracts" and value != usual.get(key)}


def _priced(title: str, basis: Basis, solved: Result, budget: Budget) -> Option:
    if not (solved.has_menu and solved.market):
        return Option(title, solved, reason=solved.why_no_menu)
    priced = basis.priced(solved.market, solved, **budget.take(1)) if basis.publishes else solved
    return Option.of(title, basis, solved, priced)


def _attempt(title: str, basis: Basis, formulation: str, options: dict[str, Any], budget: Budget) -> Option:
    if ctrl_c_pressed():
        return Option(title, reason="The report was stopped by Ctrl-C before it looked for one.")
    if not budget.allows(basis.pricing_seconds):
        return Option(title, reason="There was no time left to look for one. Give the report a longer time limit.")
    try:
        return _priced(title, basis, solve(basis.market, formulation, **options, **budget.take(1)), budget)
    except MenuError as error:
        return Option(title, reason=str(error))


def holds_all_simpler(result: Result) -> bool:
    """Whether every simpler menu is one of this formulation's too."""
    return result.formulation in (*_GENERAL, "lottery")


def _simpler(market: Market, result: Result, units: Units) -> list[tuple[str, str, dict[str, Any]]]:
    """The title, formulation and options of each simpler scheme."""
    size = result.options.get("max_contracts")
    if size is None and len(market.present().types) > MOST_TYPES:  # a survey takes only a menu of limited size
        size = max(len(result.menu), 1)
    limit, kinds, asked = f"(max_contracts={size})" * bool(size), _charges(result), _restrictions(result)

    def noted(title: str, *unsaid: str) -> str:
        return ", ".join([title, *(_option_in_words(key, asked[key], units) for key in asked if key not in unsaid)])

    single = []
    if result.formulation not in _GENERAL or result.options.get("max_contracts") != len(market.kept) + 1:
        title = noted("A single contract" + " beside those kept" * bool(market.kept))
        title += ", with any kind of price" * (len(kinds) == 1 and "charges" not in asked)
        single = [(title, f"two-part(max_contracts={len(market.kept) + 1})", asked)]
    if market.has_accounts or "fee" in kinds:
        return [
            (
                noted(_sized(_charges_title([kind], units), size), "charges"),
                f"two-part{limit}",
                asked | {"charges": kind},
            )
            for kind in scheme_of(Formulation(**asked), market).charges.split("+")
            if [kind] != kinds
        ] + single
    if "charges" in asked:  # then one kind of price is the scheme itself, and the other is not allowed
        return single
    upfront, usage = (
        [(noted(_sized(_SCHEMES[name], size)), name + limit, asked)] * (result.formulation != name)
        for name in ("upfront-only", "usage-only")
    )
    return upfront + single + usage


def simpler_schemes(basis: Basis, result: Result, budget: Budget, units: Units | None = None) -> list[Option]:
    """Their best menus under the result's options, of no more contracts than it was allowed."""
    with silenced():  # a menu that the page leads with has its warnings shown there
        options = [
            _attempt(title, basis, formulation, asked, budget)
            for title, formulation, asked in _simpler(basis.market, result, units or Units())
        ]
    if result.bound is None or basis.is_expected or not holds_all_simpler(result):
        return options
    # A special case of a scheme cannot beat that scheme's bound.
    return [replace(each, most=max(min(each.most, result.bound), each.value or -math.inf)) for each in options]


def costs_on_basis(basis: Basis, own: Option, budget: Budget) -> list[RuleCost | None]:
    """Each rule's `rule_cost`, or None. For expected figures, the menu without the rule is priced for errors first."""

    def cost_of(rule: Rule) -> RuleCost | None:
        assert own.solved and own.value is not None
        row = rule_cost(own.solved, rule, **budget.take(1))
        if not basis.is_expected:
            return None if row.cost is None else row
        without, least = _priced("", basis, row.result, budget), 0.0 if rule in basis.market.limits else -math.inf
        if without.value is None:
            return None
        cost = max(without.value - own.value, least)
        return replace(
            row, cost=cost, range=(max(without.value - own.most, least), max(without.most - own.value, cost))
        )

    costs: list[RuleCost | None] = []
    for rule in basis.market.rules:
        try:
            with silenced():
                costs.append(cost_of(rule) if budget.allows(basis.pricing_seconds) else None)
        except MenuError:
            costs.append(None)
    return costs


def simplest(own: Option, others: list[Option]) -> Option:
    """The plainest of the menus that earn nearly as much as the best."""
    found = [
        (each, each.value, _complexity(each.priced.printed.new_contracts))
        for each in (own, *others)
        if each.priced and each.value is not None
    ]
    best = max((value for _, value, _ in found), default=0.0)
    near = [(plain, each) for each, value, plain in found if value >= best - NEAR * abs(best)]
    return min(near, key=lambda pair: pair[0], default=(None, own))[1]


def _complexity(menu: Sequence[Contract]) -> tuple[bool, int]:
    """Flat prices come first, and then the fewest prices and bars to state."""
    extras = sum(price != 0 for contract in menu for draw in contract.draws for price in draw.usage_prices.values())
    extras += sum(len(contract.mixture) + bool(contract.fee and contract.upfront) for contract in menu)
    return extras > 0, len(menu) + extras
