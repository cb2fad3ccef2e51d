"""Checkers for a teacher's own exercises. They test the student's own menu or model, and explain a miss."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..audit.evaluation import WITH_TERMS_NAME, Evaluation, audit, evaluate
from ..domain.envy import shortest_path_prices
from ..domain.market import Market, check_market
from ..domain.menu import Choices, Menu
from ..errors import InputError, MenuError, NotApplicableError, silenced
from ..modeling.base import Model
from ..modeling.formulation import Formulation
from ..modeling.registry import DEFAULT, find_formulation, formulation_class
from ..runner.solve import FormulationLike, solve
from ..studies.compare import relaxation
from ..support.display import amount
from .programs import Program, flatten
from .trials import Trial, best_objective, build_all, has_standard_trials, judge_all, standard_trials
from .verdict import NotYet, Verdict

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
    chosen = find_formulation(formulation, **options)
    scheme = chosen.binding_scheme(market)
    try:
        menu = evaluate(market, menu).menu
        if menu.usage != scheme.usage == "voluntary":
            return Verdict(False, "your menu makes usage mandatory, and here buyers may refuse an outcome.")
        menu = replace(menu, usage=scheme.usage, commitment=menu.commitment and scheme.commitment)
        mine = audit(market, menu, {})
    except MenuError as error:
        return _objection(error)
    if breach := next(chain(scheme.breaches(menu, market), _extras(mine, chosen)), None):
        return Verdict(False, f"{breach}.")
    best = solve(market, formulation, gap=0, progress=False, **options)
    earned, possible = (_achieved(each, best.objective) for each in (mine, best.evaluation))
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
    model: Model | Callable[[Market], Model],
    market: Market | None = None,
    *,
    formulation: FormulationLike = DEFAULT,
    profit: float | None = None,
    rules: Mapping[str, Callable[[Evaluation], bool]] | None = None,
    tightest_lp_bound: float | None = None,
    solver: Any = "highs",
) -> Verdict:
    """Does the model earn what the best menu earns? A miss says what is likely to be wrong.

    model: a plain Pyomo model, or a function that builds one from a market, or a model from `pm.build` with the
        student's edits. A function is also tried on the small markets of `standard_trials`, unless `profit` is given.
    market: the market that a plain model was built for, or one more on which to try a function.
    formulation: a name, class or instance, whose optimum the model should have.
    profit: what the model should earn on its market, in place of that optimum.
    rules: for each rule in words, a function that says whether an `Evaluation` keeps it. They need a model from
        `pm.build`, since we cannot read a menu from another.
    tightest_lp_bound: if given, the model's LP relaxation on its market may be no higher.
    solver: a name or a Pyomo solver object, for a model from `pm.build`. HiGHS solves the others.
    """
    if market is not None:
        check_market(market)
    if isinstance(getattr(model, "formulation", None), Formulation):
        if market is not None and market != model.market:  # type: ignore[union-attr]
            return Verdict(False, "your model was built for another market.")
        return _check_built(model, formulation, profit, rules, tightest_lp_bound, solver)
    is_model = isinstance(model, pyo.Block)
    if not is_model and not callable(model):
        return Verdict(False, "the answer must be a model, or a function that builds one from a market.")
    if rules or solver != "highs":
        return Verdict(
            False, f"the answer must be a model from pm.build, for a check with {'rules' if rules else 'a solver'}."
        )
    if market is None and is_model:
        return Verdict(False, "a plain model can be checked only with its market, as in check_model(model, market).")
    if market is None and (profit, tightest_lp_bound) != (None, None):
        raise InputError("profit and tightest_lp_bound are about one market. Give that market too.")
    is_standard = profit is None and has_standard_trials(market)
    trials = standard_trials(None, formulation) if is_standard and not is_model else []
    if market is not None:
        optimum = best_objective(market, formulation) if profit is None else profit
        trials.append(Trial("on your market", market, optimum, tolerance=CLOSE))
    try:
        flat = _flattened(model, trials)
        more = " For more advice, give check_model a function that builds your model." * (is_standard and is_model)
        verdict = judge_all(flat, trials, details=partial(_details, formulation=formulation, own=market, more=more))
        if tightest_lp_bound is not None:
            return _by_bound(verdict, Program(flat[-1]).relaxed().maximum({}), tightest_lp_bound)
    except NotYet as fault:
        return Verdict(False, str(fault), fault.trials)
    return verdict


def _flattened(model: Any, trials: list[Trial]) -> list[dict[str, Any]]:
    try:
        return [flatten(model)] if isinstance(model, pyo.Block) else build_all(model, trials)
    except NotYet:
        raise
    except Exception as error:  # the student's own code ran, and may raise anything
        raise NotYet(f"building your model raised {type(error).__name__}: {error}") from error


def _details(trial: Trial, found: float, formulation: FormulationLike, own: Market | None, more: str) -> str:
    """Both figures. Then the numbers of a small market, or the mistake that explains the figure on the student's."""
    earned = f"Your model earns {amount(found)}, and a" if math.isfinite(found) else "A"
    text, market = f" {earned} right model earns {amount(trial.optimum)}.", trial.market
    if market is not own:
        arrays = (market.weights, market.costs, market.probabilities, market.values)
        return f"{text} That market is pm.Market.from_arrays({', '.join(str(each.tolist()) for each in arrays)})."
    with silenced():
        mistakes = (why for figure, why in _mistakes(market, formulation) if math.isclose(found, figure, rel_tol=2e-5))
        return text + next((f" {why}" for why in mistakes), more)


def _mistakes(market: Market, formulation: FormulationLike) -> Iterator[tuple[float, str]]:
    """What a model earns if it makes one common mistake."""
    yield math.inf, "Nothing holds a price down. Check the IR rows."
    yield -math.inf, "Selling nothing should always be feasible."
    first_best = evaluate(market, Menu([])).first_best
    yield first_best, "Your figure is what a seller earns who can tell the types apart. Check the IC rows."
    free = {"costs": np.zeros_like(market.costs), "type_costs": None}
    even = market.replace(weights=np.ones(len(market.types)))
    for changed, chosen, factor, mistake in [
        (market.replace(**free), formulation, 1, "the actions cost nothing"),
        (even, formulation, 1, "all types have the same weight"),
        (even, formulation, len(market.types), "the objective leaves out the weights"),
        (market, "upfront-only", 1, "there are no usage prices"),
        (market, "usage-only", 1, "there are no upfront prices"),
        (market.replace(rules=()), formulation, 1, "the market has no rules"),
        (market.replace(rivals=()), formulation, 1, "the market has no rivals"),
        (market.replace(objective=()), formulation, 1, "the objective has no terms besides the profit"),
    ]:
        with suppress(MenuError):
            yield factor * best_objective(changed, chosen), f"Your figure is the optimum if {mistake}."


def _by_bound(praise: Verdict, relaxed: float, tightest: float) -> Verdict:
    if relaxed <= tightest * (1 + 1e-6):
        return praise
    return Verdict(
        False,
        f"the menu is right, but your LP bound is {amount(relaxed)} where {amount(tightest)} is possible, so the "
        "solver has more to search.",
    )


def _check_built(
    model: Model,
    formulation: FormulationLike,
    profit: float | None,
    rules: Mapping[str, Callable[[Evaluation], bool]] | None,
    tightest_lp_bound: float | None,
    solver: Any,
) -> Verdict:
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
    target = solve(model.market, formulation, gap=0, progress=False).profit if profit is None else profit
    if abs(mine.profit - target) > CLOSE * abs(target):
        fault = "cuts off menus that it should allow" if mine.profit < target else "allows menus that it should not"
        return Verdict(False, f"your model earns {amount(mine.profit)}, not {amount(target)}, so it {fault}.")
    praise = Verdict(True, f"Your model's best menu earns {amount(mine.profit)}.")
    if tightest_lp_bound is None:
        return praise
    return _by_bound(praise, relaxation(result)["lp_bound"] or 0.0, tightest_lp_bound)


def _objection(error: MenuError) -> Verdict:
    return Verdict(False, str(error).removeprefix("The menu failed the audit: "))


def _achieved(evaluation: Evaluation, objective: str) -> float:
    if objective == WITH_TERMS_NAME:
        return evaluation.objective_value
    if not hasattr(evaluation, objective):
        raise InputError(f"check_menu cannot work out a menu's {objective}. Write a checker of your own for it.")
    return float(getattr(evaluation, objective))


def _extras(mine: Evaluation, formulation: Formulation) -> Iterator[str]:
    """What a menu can hold that the formulation cannot choose."""
    for contract in mine.new_contracts:
        if contract.mixture and not isinstance(formulation, formulation_class("lottery")):
            yield f"{contract.name} is a lottery, which this exercise does not allow"
        if conditions := contract.conditions_in_words():
            yield f"{contract.name} has conditions ({conditions}), which this exercise does not allow"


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
