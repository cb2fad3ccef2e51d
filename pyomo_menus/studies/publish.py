"""New prices for contracts that are otherwise settled."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..audit.evaluation import Evaluation, audit, close_calls, evaluate
from ..domain.fallbacks import Fallbacks, beside_kept
from ..domain.market import Market
from ..domain.menu import Menu
from ..domain.tried_prices import untried_prices
from ..errors import AuditError, InputError, NoMenuError, warn
from ..files.menus import as_menu
from ..modeling.formulation import MOST_TYPES, Formulation
from ..modeling.objectives import stated_objective
from ..modeling.options import scheme_of, scheme_options, with_option_rules
from ..modeling.registry import SOLVE_OPTIONS, built_in, unknown_option
from ..runner.result import Result, asked_scheme
from ..runner.solve import check_settings, solve
from ..support import checks
from ..support.display import amount
from ..support.watch import Watch, one_ctrl_c
from .published import Published
from .scenarios import check_value_error, check_volume_error, has_rough_odds
from .stress import Stress, stress
from .tuning import Tuning

_AMONG_THOSE_TRIED = (
    "publish leaves each type using the same outcomes, and a usage-only menu usage-only. None of the prices that do"
)


def best_prices(market: Market, menu: Menu, **settings: Any) -> Result:
    """Lemma 6.11: the best upfront prices for the contracts of a menu, when buyers choose freely among them.

    To say who must take what, use `direct_prices`.

    market: the market, whose rules the prices keep.
    menu: the contracts. Their actions and usage prices stay.
    settings: those of `solve`.
    """
    return solve(market, _repricing(evaluate(market, as_menu(menu)).menu), **settings)


@one_ctrl_c()
def publish(
    market: Market,
    menu: Menu | Result | Any,
    *,
    step: float | None = None,
    margin: float = 0.0,
    value_error: float | None = None,
    time_limit: float | None = 30,
    usage_only: bool = False,
    volume_error: float = 0.0,
    **settings: Any,
) -> Published:
    """Reprice a menu for the real world, within the market's rules. Actions and bars stay; contracts may be withdrawn.

    market: the estimates.
    menu: a menu, a result, or anything that `read_menu` takes.
    step: make prices multiples of this.
    margin: make each type prefer its choice by at least this much money. It is not a profit margin.
    value_error: choose prices for the most expected profit when values are off by this fraction, as in `stress`.
        Without it, prices are the best for the estimates as they stand.
    time_limit: seconds, after which you get the best prices so far.
    usage_only: true keeps a menu without upfront prices so, even with a `value_error`.
    volume_error: choose prices for volumes that are off by this fraction too, as in `stress`.
    settings: those of `solve`. With `value_error`, `seed` also fixes the draws. The new prices keep any options of
        the scheme that are given here, or that the result was solved with.
    """
    if isinstance(menu, Result) and not (menu.is_for_the_market or menu.edited):
        raise InputError(f"publish maximises profit, and this result's objective is {menu.objective}. Pass its .menu.")
    asked = asked_scheme(menu) if isinstance(menu, Result) else {}
    seller = Formulation(**{key: settings.pop(key, asked.get(key)) for key in scheme_options()})
    market = with_option_rules(market, seller)
    step, margin = check_grid(market, step, margin, value_error)
    if volume_error := check_volume_error(market, volume_error):
        value_error = value_error or 0.0
    original = evaluate(market, _under_scheme(market, as_menu(menu), seller, margin))
    usage_only |= not scheme_of(seller, market).upfront
    usage_only &= not any(contract.upfront for contract in original.new_contracts)
    if any(c.mixture and any(any(d.usage_prices.values()) for d in c.draws) for c in original.menu):
        raise InputError("A lottery's usage prices cannot be rounded; apply to_free_or_barred first.")
    settings["time_limit"] = time_limit
    given, seed = original if _is_publishable(original, step, margin) else None, settings.get("seed") or 0
    if value_error or volume_error or (value_error is not None and has_rough_odds(market)):
        result = _by_local_search(market, original, step, margin, value_error, settings, not usage_only, volume_error)
    elif len(market.merged(original.menu.usage).types) > MOST_TYPES and not margin:
        result = _by_local_search(
            market, original, step, margin, None, settings, not (usage_only or _is_usage_only(original))
        )
    else:
        result = _for_exact_estimates(market, original, step, margin, settings, usage_only)

    def stressed(trial: Menu) -> Stress | None:
        return (
            None
            if value_error is None
            else stress(market, trial, value_error=value_error, seed=seed, volume_error=volume_error)
        )

    tested = stressed(result.menu) if result.has_menu else None
    given = given if result.is_for_the_market else None  # only the model can score a rule's own objective
    if given and (not result.has_menu or _earnings(given, stressed(given.menu)) > _earnings(result.evaluation, tested)):
        bound = None if result.bound is None else max(result.bound, given.objective_value)
        result, tested = (
            replace(result, audited=given, objective_value=given.objective_value, bound=bound),
            stressed(given.menu),
        )

    notes = [*_edits_dropped(menu), *_why_empty(market, original, result, step, margin)]
    if value_error and result.is_cut_off:
        notes.append("Pricing for the errors was cut off, so these prices may be far from the best. Give it more time.")
    notes += [message for message in untried_prices(market, result.menu) if message not in result.warnings]
    for message in notes:
        warn(message)
    options, warnings = {**result.options, **seller.options}, (*notes, *result.warnings)
    result = replace(result, options=options, find_duals=None, solved_as=None, warnings=warnings)
    worst = evaluate(market, result.menu, ties="against").profit
    return Published(
        result, step, margin, original.profit, worst, tested, menu if isinstance(menu, Result) else original
    )


def _under_scheme(market: Market, menu: Menu, seller: Formulation, margin: float) -> Menu:
    """The menu with the usage and commitment asked for. Repricing can neither add nor remove a kind of price."""
    scheme = scheme_of(seller, market)
    menu = replace(menu, **{key: value for key, value in seller._given.items() if key in ("usage", "commitment")})
    if breaches := scheme.breaches(menu, market):
        raise InputError(
            f"publish only moves prices, and {breaches[0]}. Solve with that option, and publish the result."
        )
    if margin and not scheme.upfront and menu.usage == "voluntary":
        raise InputError(
            "A margin needs a small upfront price, or a buyer who would use nothing is torn between buying and not. "
            "Drop the margin, or charges=usage."
        )
    return menu


def _is_publishable(evaluation: Evaluation, step: float | None, margin: float) -> bool:
    """Whether a menu is as `publish` would return one already."""
    prices = np.array([x or 0 for c in evaluation.new_contracts for x in (c.upfront, *c.usage_prices.values())], float)
    is_on_step = step is None or np.allclose(prices, step * np.round(prices / step), rtol=1e-12, atol=0)
    return is_on_step and evaluation.is_feasible and not (margin and close_calls(evaluation, margin))


def _earnings(evaluation: Evaluation, tested: Stress | None) -> float:
    if tested is None:
        return evaluation.objective_value
    return tested.expected_profit if tested.expected_objective is None else tested.expected_objective


def check_grid(
    market: Market, step: float | None, margin: float, value_error: float | None
) -> tuple[float | None, float]:
    step = None if step is None else checks.positive(step, "step")
    if step and step < 1e-9 * market.full_values.max():
        raise InputError(f"step is {step:g}, too fine beside values of {market.full_values.max():g}; use a larger one.")
    if value_error is not None:
        check_value_error(value_error)
    return step, checks.number(margin, "margin", least=0)


def _for_exact_estimates(
    market: Market, original: Evaluation, step: float | None, margin: float, settings: dict[str, Any], usage_only: bool
) -> Result:
    """A usage-only menu gets no more upfront than the margin: with none, never using would tie with not buying."""
    result = solve(market, _repricing(original.menu, step, margin, usage_only or _is_usage_only(original)), **settings)
    if result.status == "infeasible":
        by_use = any(any(contract.usage_prices.values()) for contract in original.new_contracts)
        rules = " and ".join(result.conflicts) or "the rules"
        raise NoMenuError(
            f"{_AMONG_THOSE_TRIED if by_use else 'No prices for these contracts'} keep {rules}. "
            "Lower the step or the margin, or solve the market under its rules and publish that menu."
        )
    if result.has_menu and (close := close_calls(result.evaluation, margin)):
        raise AuditError(f"The menu failed the audit: {close[0].type} prefers its choice by only {close[0].lead:g}.")
    return result


def _by_local_search(
    market: Market,
    original: Evaluation,
    step: float | None,
    margin: float,
    error: float | None,
    settings: Any,
    upfront: bool,
    volume_error: float = 0.0,
) -> Result:
    """For values that are off by `error`, or with None for a survey as it stands."""
    for key in settings.keys() - set(SOLVE_OPTIONS):
        raise unknown_option(key, ["step", "margin", "value_error"], "publish")
    check_settings(settings)
    watch, menu = Watch(settings["time_limit"]), beside_kept(market, original.menu, {})[0]
    tuning = Tuning(
        market, replace(menu, contracts=()), upfront, step, margin, error, settings.get("seed") or 0, volume_error
    )
    with watch.finishing():
        starts = watch.supervise(lambda: tuning.starts(menu, lambda: watch.expired))
    starts += [menu] * (not starts and _is_publishable(original, step, margin))
    starts = starts or [_for_exact_estimates(market, original, tuning.fitted.step, margin, settings, not upfront).menu]
    best = watch.supervise(lambda: tuning.best(starts, lambda: watch.expired))

    evaluation = audit(market, best, {})
    options = {key: value for key, value in {"step": step, "margin": margin, "value_error": error}.items() if value}
    return Result(
        formulation="repricing",
        solver="none",
        status="interrupted" if watch.interrupted else "time_limit" if watch.expired else "approximate",
        objective=stated_objective(Formulation(), market).name,
        objective_value=evaluation.objective_value,
        bound=None,
        seconds=watch.seconds,
        audited=evaluation,
        options=options,
        market=market,
        rules=tuple(rule.label for rule in market.rules),
    )


def _is_usage_only(evaluation: Evaluation) -> bool:
    new = evaluation.new_contracts
    return not any(c.upfront for c in new) and any(any(c.usage_prices.values()) for c in new)


def _repricing(*arguments: Any) -> Formulation:
    formulation: Any = built_in("Repricing")
    return formulation(*arguments)


def _edits_dropped(source: Any) -> list[str]:
    if not (isinstance(source, Result) and source.edits):
        return []
    return [
        f"This menu comes from an edited model, and publish knows nothing of {checks.listed(source.edits)}: "
        "the new prices may break those rows. State them as rules of the market, which publish keeps."
    ]


def _why_empty(market: Market, original: Evaluation, result: Result, step: float | None, margin: float) -> list[str]:
    if result.evaluation.new_contracts or not (step or margin) or not original.new_contracts or original.profit <= 0:
        return []
    if result.is_cut_off:
        return ["Nothing is left on the menu: the search was cut off before it found prices. Give it more time."]
    most = market.full_values - Fallbacks.of(market).utility[:, None]  # [type, action]: the most that it would pay
    most, gain = most[market.weights > 0].max(), (most - market.costs)[market.weights > 0].max()
    if step and step > most:
        reason = f"the step, {amount(step)}, is more than any buyer would pay, which is {amount(most)} at most"
    elif margin >= gain:
        reason = f"the margin, {amount(margin)}, stays with the buyer, and no sale gains over {amount(gain)} in all"
    elif market.objective:
        reason = "no prices on this step were found at which a contract adds to the objective"
    elif result.status != "optimal":
        reason = "no prices on this step were found that earn anything, though some may exist"
    else:
        reason = (
            "no price on this step both covers its contract's cost and leaves every type clear of a tie by the margin"
        )
        reason += ", while you still want to take its action" * (not original.menu.commitment)
    advice = (
        "Lower the margin: it is a sum of money that each buyer keeps, not a profit margin."
        if margin
        else "Lower the step."
    )
    return [f"Nothing is left on the menu: {reason}{', within the rules' * bool(market.limits)}. {advice}"]
