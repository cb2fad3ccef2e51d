"""New prices for contracts that are otherwise settled."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..audit.evaluation import Evaluation, audit, close_calls, evaluate
from ..domain.fallbacks import Fallbacks, beside_kept
from ..domain.market import Market
from ..domain.menu import Menu
from ..domain.scheme import Scheme
from ..domain.tried_prices import untried_prices
from ..errors import AuditError, InputError, NoMenuError, warn
from ..files.menus import as_menu
from ..modeling.formulation import Formulation
from ..modeling.objectives import stated_objective
from ..modeling.options import scheme_of, scheme_options, with_option_rules
from ..modeling.registry import SOLVE_OPTIONS, unknown_option
from ..runner.result import Result, asked_scheme
from ..runner.solve import check_settings, solve
from ..support import checks
from ..support.display import amount
from ..support.watch import Watch, one_ctrl_c
from .price_terms import LUMP_KINDS, PriceTerms
from .published import Published
from .scenarios import check_value_error, check_volume_error, has_rough_odds
from .stress import Stress, stress
from .tuning import Tuning, suits_the_model

LEAST_SECONDS = 1.0  # for a search that follows other work, even if that used up the time
_AMONG_THOSE_TRIED = (
    "publish leaves each type using the same outcomes, and a usage-only menu usage-only. None of the prices that do"
)


def best_prices(market: Market, menu: Menu, *, charges: str | None = None, **settings: Any) -> Result:
    """Lemma 6.11: the best upfront prices and fees for the contracts of a menu, when buyers choose freely among them.

    To say who must take what, use `direct_prices`.

    market: the market, whose rules the prices keep.
    menu: the contracts. Their actions, usage prices, allowances, caps on jobs and `open_to` stay.
    charges: the kinds of price allowed, as in `solve`. By default any contract may have an upfront price, and a fee
        too if it has one already or types have volumes.
    settings: those of `solve`.
    """
    menu, seller = evaluate(market, as_menu(menu)).menu, Formulation(charges=charges)  # type: ignore[call-arg]
    scheme = _scheme_for(market, menu, seller)
    if replace(scheme, upfront=True, fee=True).breaches(menu, market):
        raise InputError(
            "This menu prices or bars outcomes, and best_prices leaves that as it is. Add usage to charges."
        )
    limits = {(c.name, kind): math.inf if getattr(scheme, kind) else 0.0 for c in menu for kind in LUMP_KINDS}
    result = solve(market, PriceTerms(limits=limits if charges else {}).repricing(menu), **settings)
    return replace(result, options={**result.options, **seller.options})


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
    fee_step: float | None = None,
    **settings: Any,
) -> Published:
    """Reprice a menu for the real world, within the market's rules. Actions and bars stay; contracts may be withdrawn.

    Allowances, caps on jobs and `open_to` stay too. Where types have volumes, no contract gains a kind of price.

    market: the estimates.
    menu: a menu, a result, or anything that `read_menu` takes.
    step: make prices multiples of this.
    margin: make each type prefer its choice by at least this much money, in a period. It is not a profit margin.
    value_error: choose prices for the most expected profit when values are off by this fraction, as in `stress`.
        Without it, prices are the best for the estimates as they stand.
    time_limit: seconds, after which you get the best prices so far.
    usage_only: true keeps a menu without upfront prices so, even with a `value_error`.
    volume_error: choose prices for volumes that are off by this fraction too, as in `stress`.
    fee_step: make fees multiples of this, and not of `step`.
    settings: those of `solve`. With `value_error`, `seed` also fixes the draws. The new prices keep any options of
        the scheme that are given here, or that the result was solved with.
    """
    if isinstance(menu, Result) and not (menu.is_for_the_market or menu.edited):
        raise InputError(f"publish maximises profit, and this result's objective is {menu.objective}. Pass its .menu.")
    asked = asked_scheme(menu) if isinstance(menu, Result) else {}
    seller = Formulation(**{key: settings.pop(key, asked.get(key)) for key in scheme_options()})
    market = with_option_rules(market, seller)
    step, margin = check_grid(market, step, margin, value_error, fee_step)
    fee_step = None if fee_step is None else float(fee_step)
    if volume_error := check_volume_error(market, volume_error):
        value_error = value_error or 0.0
    original = evaluate(market, _under_scheme(market, as_menu(menu), seller, margin))
    scheme = _scheme_for(market, original.menu, seller)
    usage_only |= not (scheme.upfront or scheme.fee)
    usage_only &= not any(contract.upfront for contract in original.new_contracts)
    if any(c.mixture and any(any(d.usage_prices.values()) for d in c.draws) for c in original.menu):
        raise InputError("A lottery's usage prices cannot be rounded; apply to_free_or_barred first.")
    settings["time_limit"] = time_limit
    is_uncertain = bool(value_error or volume_error or (value_error is not None and has_rough_odds(market)))
    usage_only |= not is_uncertain and _is_usage_only(original)
    listed = beside_kept(market, original.menu, {})[0]
    terms = PriceTerms(step, margin, fee_step).keeping_kinds(market, listed, scheme, usage_only)
    given, seed = original if terms.are_met(original) else None, settings.get("seed") or 0
    if is_uncertain:
        result = _by_local_search(market, listed, terms, value_error, volume_error, settings)
    else:
        result = _as_estimated(market, listed, terms, settings)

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

    notes = [*_edits_dropped(menu), *_why_empty(market, original, result, terms), *(tested.warnings if tested else ())]
    if is_uncertain and result.is_cut_off:
        notes.append(
            "The search for prices that allow for errors was cut off, so these prices may be far from the best. "
            "Give it more time."
        )
    notes += [message for message in untried_prices(market, result.menu) if message not in result.warnings]
    for message in notes:
        warn(message)
    options, warnings = {**result.options, **seller.options}, (*notes, *result.warnings)
    result = replace(result, options=options, find_duals=None, solved_as=None, warnings=warnings)
    worst = evaluate(market, result.menu, ties="against").profit
    source = menu if isinstance(menu, Result) else original
    return Published(result, step, margin, original.profit, worst, tested, source, fee_step)


def _scheme_for(market: Market, menu: Menu, seller: Formulation) -> Scheme:
    """Unless `charges` is given, a menu may keep its fees even where types have no volumes."""
    scheme = scheme_of(seller, market)
    return scheme if seller.charges else replace(scheme, fee=scheme.fee or any(contract.fee for contract in menu))


def _under_scheme(market: Market, menu: Menu, seller: Formulation, margin: float) -> Menu:
    """The menu with the usage and commitment asked for. Repricing can neither add nor remove a kind of price."""
    scheme = _scheme_for(market, menu, seller)
    menu = replace(menu, **{key: value for key, value in seller._given.items() if key in ("usage", "commitment")})
    if breaches := scheme.breaches(menu, market):
        raise InputError(
            f"publish only moves prices, and {breaches[0]}. Solve with that option, and publish the result."
        )
    if margin and not (scheme.upfront or scheme.fee) and menu.usage == "voluntary":
        raise InputError(
            "A margin needs a small upfront price, or a buyer who would use nothing is torn between buying and not. "
            "Drop the margin, or allow an upfront price or a fee."
        )
    return menu


def _earnings(evaluation: Evaluation, tested: Stress | None) -> float:
    if tested is None:
        return evaluation.objective_value
    return tested.expected_profit if tested.expected_objective is None else tested.expected_objective


def check_grid(
    market: Market, step: float | None, margin: float, value_error: float | None, fee_step: float | None = None
) -> tuple[float | None, float]:
    step = None if step is None else checks.positive(step, "step")
    for name, size, largest in ("step", step, market.job_values.max()), ("fee_step", fee_step, market.largest_value):
        if size is not None and checks.positive(size, name) < 1e-9 * largest:
            raise InputError(f"{name} is {size:g}, too fine beside values of {largest:g}; use a larger one.")
    if value_error is not None:
        check_value_error(value_error)
    return step, checks.number(margin, "margin", least=0)


def _as_estimated(market: Market, menu: Menu, terms: PriceTerms, settings: dict[str, Any]) -> Result:
    check_settings(settings)
    watch, is_small = Watch(settings["time_limit"]), suits_the_model(market.merged(menu.usage, menu))

    def search(start: Menu, terms: PriceTerms, feasible: Menu | None = None) -> Result:
        left = {"time_limit": max(watch.remaining, min(LEAST_SECONDS, watch.time_limit))}
        return _by_local_search(market, start, terms, None, 0.0, settings | left, feasible)

    if not (is_small or terms.margin):
        return _by_local_search(market, menu, terms, None, 0.0, settings)
    if not is_small and market.has_accounts:  # a margin lets prices move only a little, so they move first without it
        return search(search(menu, replace(terms, margin=0.0)).menu, terms)
    result = _by_model(market, menu, terms, settings)
    if not (market.has_accounts and result.has_menu and result.is_for_the_market) or result.status == "interrupted":
        return result
    # The model keeps each type using the same outcomes, and the search does not.
    searched = search(menu, terms, result.menu)
    gain = searched.evaluation.objective_value - result.evaluation.objective_value
    return searched if gain > 1e-6 * market.largest_value else result


def _by_model(market: Market, menu: Menu, terms: PriceTerms, settings: dict[str, Any]) -> Result:
    result = solve(market, terms.repricing(menu), **settings)
    if result.status == "infeasible":
        by_use = any(any(contract.usage_prices.values()) for contract in menu if not market.is_kept(contract))
        rules = " and ".join(result.conflicts) or "the rules"
        raise NoMenuError(
            f"{_AMONG_THOSE_TRIED if by_use else 'No prices for these contracts'} keep {rules}. "
            "Lower the step or the margin, or solve the market under its rules and publish that menu."
        )
    if result.has_menu and (close := close_calls(result.evaluation, terms.margin)):
        raise AuditError(f"The menu failed the audit: {close[0].type} prefers its choice by only {close[0].lead:g}.")
    return result


def _by_local_search(
    market: Market,
    menu: Menu,
    terms: PriceTerms,
    error: float | None,
    volume_error: float,
    settings: Any,
    feasible: Menu | None = None,
) -> Result:
    """For values that are off by `error`, or with None as they stand. `feasible` saves asking the model for a start."""
    for key in settings.keys() - set(SOLVE_OPTIONS):
        raise unknown_option(key, ["step", "margin", "value_error", "volume_error", "fee_step"], "publish")
    check_settings(settings)
    watch = Watch(settings["time_limit"])
    tuning = Tuning(market, menu, terms, error, volume_error, settings.get("seed") or 0)
    with watch.finishing():
        starts = watch.supervise(lambda: tuning.starts(menu, lambda: watch.expired))
    starts += [menu] * (not starts and terms.are_met(evaluate(market, menu)))
    starts += [] if feasible is None else [feasible]
    starts = starts or [_by_model(market, menu, tuning.terms, settings).menu]
    best = watch.supervise(lambda: tuning.best(starts, lambda: watch.expired))

    evaluation = audit(market, best, {})
    options = {"step": terms.step, "margin": terms.margin, "fee_step": terms.fee_step}
    options |= {"value_error": error, "volume_error": volume_error}
    return Result(
        formulation="repricing",
        solver="none",
        status="interrupted" if watch.interrupted else "time_limit" if watch.expired else "approximate",
        objective=stated_objective(Formulation(), market).name,
        objective_value=evaluation.objective_value,
        bound=None,
        seconds=watch.seconds,
        audited=evaluation,
        options={key: value for key, value in options.items() if value},
        market=market,
        rules=tuple(rule.label for rule in market.rules),
    )


def _is_usage_only(evaluation: Evaluation) -> bool:
    new = evaluation.new_contracts
    return not any(c.upfront or c.fee for c in new) and any(any(c.usage_prices.values()) for c in new)


def _edits_dropped(source: Any) -> list[str]:
    if not (isinstance(source, Result) and source.edits):
        return []
    return [
        f"This menu comes from an edited model, and publish knows nothing of {checks.listed(source.edits)}: "
        "the new prices may break those rows. State them as rules of the market, which publish keeps."
    ]


def _why_empty(market: Market, original: Evaluation, result: Result, terms: PriceTerms) -> list[str]:
    step, margin = terms.step or terms.fee_step, terms.margin
    if result.evaluation.new_contracts or not (step or margin) or not original.new_contracts or original.profit <= 0:
        return []
    if result.is_cut_off:
        return ["Nothing is left on the menu: the search was cut off before it found prices. Give it more time."]
    most = market.full_values - Fallbacks.of(market).utility[:, None]  # [type, action]: the most that it would pay
    present, new = market.weights > 0, original.new_contracts
    gain, has_fees = (most - market.period_costs)[present].max(), any(contract.fee for contract in new)
    step = terms.step_of("fee" if has_fees else "upfront")
    most = (most if has_fees else most / np.where(market.jobs > 0, market.jobs, np.inf)[:, None])[present].max()
    if step and step > most:
        reason = f"the step, {amount(step)}, is more than any buyer would pay, which is {amount(most)} at most"
    elif margin >= gain:
        reason = f"the margin, {amount(margin)}, stays with the buyer, and no sale gains over {amount(gain)} in all"
    elif broken := [each.rule.label for each in original.broken_rules if each.rule in market.limits]:
        # It may need a kind of price that it lacks, which no step gives
        return [
            f"Nothing is left on the menu: it breaks {broken[0]}, and no new prices were "
            "found that keep the rules and earn anything. Solve the market under its rules, and publish that menu."
        ]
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
