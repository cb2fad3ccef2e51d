"""Checkers for a teacher's own exercises. They test the student's own menu or model, and explain a miss."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from ..audit.evaluation import Evaluation, audit, evaluate
from ..domain.envy import shortest_path_prices
from ..domain.market import Market
from ..domain.menu import Choices, Menu
from ..domain.scheme import Scheme
from ..errors import MenuError, NotApplicableError, silenced
from ..modeling.base import Model
from ..modeling.registry import DEFAULT, find_formulation
from ..runner.solve import FormulationLike, solve
from ..studies.compare import relaxation
from ..support.display import amount
from .verdict import Verdict

CLOSE = 1e-3  # prices typed by hand may be a rounding short of the best


def check_menu(
    market: Market, menu: Menu, intended: Choices | None = None, formulation: FormulationLike = DEFAULT, **options: Any
) -> Verdict:
    """Is this a best menu of the formulation's kind? A miss states the best profit.

    market: the market that the menu is for.
    menu: the student's menu. The names of its contracts do not matter.
    intended: who the student means to take what. It serves to explain a miss, and never fails a best menu.
    formulation: a name, class or instance, which says what a menu may use.
    options: the formulation's.
    """
    if not isinstance(menu, Menu | Mapping):
        return Verdict(False, "the answer must be a pm.Menu.")
    try:
        mine = audit(market, menu, {})
    except MenuError as error:
        return _objection(error)
    chosen = find_formulation(formulation, **options)
    if mine.menu.usage != chosen.usage and chosen.usage == "voluntary":
        return Verdict(False, "your menu makes usage mandatory, and here buyers may refuse an outcome.")
    if breach := _breach(mine, chosen.binding_scheme(market)):
        return Verdict(False, breach)
    best = solve(market, formulation, gap=0, progress=False, **options)
    earned, possible = (getattr(each, best.objective) for each in (mine, best))
    if earned >= possible - CLOSE * abs(possible):
        return Verdict(True, f"Your menu's {best.objective} is {amount(earned)}, the most possible.")
    names = {None, *(contract.name for contract in mine.menu)}
    try:
        audit(market, menu, {buyer: name for buyer, name in (intended or {}).items() if name in names})
    except MenuError as error:
        return _objection(error)
    shortfall = f"your menu's {best.objective} is {amount(earned)}, and {amount(possible)} is possible."
    return Verdict(False, f"{shortfall} {_hint(market, mine, best.evaluation)}")


def check_model(
    model: Model,
    *,
    profit: float | None = None,
    rules: Mapping[str, Callable[[Evaluation], bool]] | None = None,
    tightest_lp_bound: float | None = None,
    solver: Any = "highs",
) -> Verdict:
    """Does the model's best menu keep the `rules` and earn `profit`, by default the two-part optimum?

    model: from `pm.build`, with the student's edits. It is tried on its own market only.
    profit: what its best menu should earn.
    rules: for each rule in words, a function that says whether an `Evaluation` keeps it.
    tightest_lp_bound: if given, the model's LP relaxation may be no higher.
    solver: a name or a Pyomo solver object.
    """
    if not hasattr(model, "formulation"):
        return Verdict(False, "the answer must be a model from pm.build.")
    if caveat := model.formulation.caveat(model.market) if hasattr(model, "big_m") else None:
        return Verdict(False, caveat)  # an unsafe M is wrong even where it happens to find the best menu
    try:
        with silenced():  # the verdict says it better
            result = solve(model, solver=solver, gap=0, progress=False)
        mine = result.evaluation
    except MenuError as error:
        return Verdict(False, str(error))
    for rule, holds in (rules or {}).items():
        if not holds(mine):
            return Verdict(False, f"your model's best menu breaks the rule that {rule}.")
    target = solve(model.market, gap=0, progress=False).profit if profit is None else profit
    if abs(mine.profit - target) > CLOSE * abs(target):
        fault = "cuts off menus that it should allow" if mine.profit < target else "allows menus that it should not"
        return Verdict(False, f"your model earns {amount(mine.profit)}, not {amount(target)}, so it {fault}.")
    if tightest_lp_bound is not None and (relaxed := relaxation(result)["lp_bound"] or 0.0) > tightest_lp_bound * (
        1 + 1e-6
    ):
        return Verdict(
            False,
            f"the menu is right, but your LP bound is {amount(relaxed)} where {amount(tightest_lp_bound)} is "
            "possible, so the solver has more to search.",
        )
    return Verdict(True, f"Your model's best menu earns {amount(mine.profit)}.")


def _objection(error: MenuError) -> Verdict:
    return Verdict(False, str(error).removeprefix("The menu failed the audit: "))


def _breach(mine: Evaluation, scheme: Scheme) -> str | None:
    if scheme.max_contracts and len(mine.menu) > scheme.max_contracts:
        return f"your menu has {len(mine.menu)} contracts, and the limit is {scheme.max_contracts}."
    for contract in mine.new_contracts:
        if contract.mixture:
            return f"{contract.name} is a lottery, which this exercise does not allow."
        if conditions := contract.conditions_in_words():
            return f"{contract.name} has conditions ({conditions}), which this exercise does not allow."
        if contract.fee and not scheme.fee:
            return f"{contract.name} has a fee, which this scheme does not allow."
        if contract.upfront and not scheme.upfront:
            return f"{contract.name} has an upfront price, which this scheme does not allow."
        if any(price != 0 for price in contract.usage_prices.values()) and not scheme.usage_prices:
            return f"{contract.name} prices or bars an outcome, which this scheme does not allow."
    return None


def _hint(market: Market, mine: Evaluation, best: Evaluation) -> str:
    with suppress(NotApplicableError):  # accounts and fees have no envy graph
        for raised in shortest_path_prices(market, mine.menu, evaluate(market, mine.menu).choices):
            if (room := raised.upfront - mine.menu[raised.name].upfront) > CLOSE * raised.upfront:
                return f"With the same choices, {raised.name} could bring in {amount(room)} more."
    pairs = zip(mine.buyers, best.buyers, strict=True)
    yours, ours = max(pairs, key=lambda pair: pair[0].weight * (pair[1].profit - pair[0].profit))
    if yours.contract is None:
        return f"Look at {yours.type}, which buys nothing from you."
    return f"Look at {yours.type}: it earns you {amount(yours.profit)}, and in a best menu {amount(ours.profit)}."
