"""The step for `solve(start=...)`. It audits the user's menu, and repairs one that this problem does not allow.

Only a menu that the formulation may choose becomes the incumbent, so every bound stays true of it. A start with
allowances, caps or contracts for some types only is none of those, so it is compared with the answer at the end.
"""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ..audit.evaluation import Evaluation, evaluate
from ..domain.buyers import Buyers
from ..domain.menu import Contract, Menu
from ..support.display import amount
from ..support.watch import Stop
from .direct.steps import DirectIncumbent
from .exact.steps import build_model
from .findings import START, Candidate
from .flat.steps import FlatIncumbent
from .incumbent import Incumbent
from .local.pricing import Pricing
from .local.search import good_menu
from .problem import Problem

REPAIR_SHARE, REPAIR_SECONDS = 0.2, 2.0  # of the time left, and at most, for the search to mend broken rules
AS_GOOD = 1e-6  # of the largest value; making a tie strict can cost a model this much
_NOT_CHOSEN = ("included", "max_jobs", "open_to")
_KEEP = "To leave a contract on sale as it is, and choose others beside it, use the rule keep."


def has_start(incumbent: Incumbent) -> bool:
    return incumbent.problem.start is not None


def take_start(incumbent: Incumbent, _stop: Stop) -> None:
    problem, watch = incumbent.problem, incumbent.watch
    assert problem.start is not None
    given = evaluate(problem.market, problem.start)
    faults = list(dict.fromkeys([*_unchosen(given), *_faults(problem, given)]))
    if problem.merges_exactly and not any(c.open_to for c in given.new_contracts):
        return  # the merged problem takes it, and its model is far smaller

    # No limit is so short that it should cost the user a start with nothing wrong in it.
    with nullcontext() if faults else watch.without_limit():
        if not (incumbent.points or _allows_scheme(problem)) and problem.has_model and not problem.merges_exactly:
            build_model(incumbent, _stop)
        is_lp = incumbent.points is not None and not incumbent.points.program.integer.any()
        faults += [f"contract {c.name} is a lottery" for c in given.new_contracts if c.mixture and not is_lp]
        found = None if faults else _as_allowed(incumbent, problem.as_sold(given.menu))
    score, room = problem.objective.score, AS_GOOD * problem.market.largest_value
    if not faults and (found is None or (score and found.value < score(given) - room)):
        rows = f"the rows of {problem.formulation.name}{' as edited' * bool(incumbent.findings.edits)}"
        faults = [f"{rows} refuse it" if incumbent.points else f"{rows} were not built, and so could not check it"]

    if faults:
        fitted = _fitted(problem, given)
        if problem.merges_exactly:
            problem.start = fitted
        found = found or (None if problem.merges_exactly else _repaired(incumbent, fitted))
        outcome = f"It was repaired, and then earns {amount(found.evaluation.profit)}" if found else "It was set aside"
        if not _is_for_the_end(problem, given):
            watch.warn(
                f"The start is not a menu that {problem.formulation.label} may choose here: {'; '.join(faults[:5])}. "
                f"{'It was changed to fit' if problem.merges_exactly else outcome}. As given it earns "
                f"{amount(given.profit)}. The answer may earn less than that, since the bound covers only allowed "
                "menus." + f" {_KEEP}" * bool(_unchosen(given))
            )
    if found:
        incumbent.offer(found, source=START)


def or_the_start(incumbent: Incumbent, start: Menu | None) -> Incumbent:
    """After the plan: a start with conditions that no solve chooses is the answer if nothing matched it."""
    problem, best, findings = incumbent.problem, incumbent.best, incumbent.findings
    if start is None or not any(key in c.conditions for c in start for key in _NOT_CHOSEN):
        return incumbent
    if not (problem.objective.score and _is_for_the_end(problem, given := evaluate(problem.market, start))):
        return incumbent
    given = evaluate(problem.market, problem.as_sold(start))
    value = problem.objective.score(given)
    if best is None or value > best.value + problem.rounding_error:
        found = f"the best one found has {amount(best.value)}" if best else "none was found"
        most = f", and none has more than {amount(incumbent.bound)}" * bool(best and incumbent.bound < value)
        problem.watch.warn(
            f"The answer is the start as it was given, with {problem.objective.name} {amount(value)} and no bound: "
            f"{_unchosen(given)[0]}. Of the menus that it does choose, {found}{most}. {_KEEP}"
        )
        is_cut_off = not (findings.status or incumbent.is_proved()) and (incumbent.stopped or problem.watch.expired)
        incumbent.best, incumbent.bound, incumbent.expects_proof = Candidate(given, value), math.inf, False
        findings.status, findings.menu_from = None if is_cut_off else "approximate", START
        findings.bound_from, findings.find_duals, findings.conflicts = None, None, ()
    return incumbent


def _unchosen(given: Evaluation) -> list[str]:
    keys = {c.name: [key for key in _NOT_CHOSEN if key in c.conditions] for c in given.new_contracts}
    return [f"contract {c} has {' and '.join(own)}, which solve does not choose" for c, own in keys.items() if own]


def _is_for_the_end(problem: Problem, given: Evaluation) -> bool:
    """Whether its only fault is conditions that solve does not choose, and no rows of a model have a say."""
    is_plain = _unchosen(given) and not any(c.mixture for c in given.new_contracts)
    return bool(is_plain and _allows_scheme(problem) and not any(_faults(problem, given)))


def _faults(problem: Problem, given: Evaluation) -> Iterator[str]:
    """Why the menu is not one of the scheme's, or breaks a rule."""
    menu, scheme = given.menu, problem.scheme
    yield from scheme.breaches(menu, problem.market)
    yield from map(str, given.broken_rules)
    if (menu.usage, menu.commitment) == (scheme.usage, scheme.commitment):
        yield from given.shirking
    elif not any(c.mixture for c in menu):
        if scheme.usage == "mandatory" and any(None in c.usage_prices.values() for c in menu):
            yield "it bars an outcome, and usage is mandatory"
            return
        sold = evaluate(problem.market, replace(menu, usage=scheme.usage, commitment=scheme.commitment))
        yield from (*map(str, sold.broken_rules), *sold.shirking)
        if sold.objective_value < given.objective_value - problem.rounding_error:
            yield f"its usage is {menu.usage}, and not {scheme.usage}"


def _allows_scheme(problem: Problem) -> bool:
    """Whether the formulation is sure to allow every menu of its scheme, so that no rows need judge one."""
    if problem.model is not None or not problem.is_as_stated:
        return False
    guidance = problem.formulation.guidance(problem.market)
    return not problem.formulation.has_model or bool(
        guidance and guidance.is_allowed and guidance.scheme == problem.scheme
    )


def _as_allowed(incumbent: Incumbent, menu: Menu) -> Candidate | None:
    """The menu if it passes the audit, or else the model's best point with the same choices."""
    problem, points = incumbent.problem, incumbent.points
    if _allows_scheme(problem):
        return incumbent.audited(menu)
    return points.place(evaluate(problem.market, menu), exactly=True) if points else None


def _repaired(incumbent: Incumbent, menu: Menu) -> Candidate | None:
    """As it is, or at the prices that the search gives it, or at those that the model does."""
    problem, watch = incumbent.problem, incumbent.watch
    if found := _as_allowed(incumbent, menu):
        return found
    if problem.accelerate and (problem.has_checks or not incumbent.points):
        with incumbent.searching(), watch.at_most(REPAIR_SHARE, REPAIR_SECONDS):
            mended = good_menu(problem.market.present(), problem.scheme, [menu], watch, problem.seed)
        found = None if mended is None else _as_allowed(incumbent, problem.as_sold(mended))
    elif not incumbent.points and problem.has_model:
        build_model(incumbent, lambda: watch.expired)
    if not found and incumbent.points and not watch.expired:
        found = incumbent.points.place(evaluate(problem.market, menu), in_part=True)
    return found if found and found.evaluation.new_contracts else None


def _fitted(problem: Problem, given: Evaluation) -> Menu:
    """The contracts that earn most, in the scheme's kinds of price, with each one's buyers paying about as much."""
    market, scheme = problem.market, problem.scheme
    sales = {buyer.contract: buyer for buyer in given.by_contract()}

    def fitted(old: Contract) -> Contract:
        draw, sale = max(old.draws, key=lambda each: each.probability), sales[old.name]
        prices = {q: 0.0 if x is None and not scheme.may_bar else x for q, x in draw.usage_prices.items()}
        new = Contract(old.name, draw.action, old.upfront, prices, fee=old.fee)
        if not (scheme.breaches(Menu([new]), market) or old.included):
            return new
        by_job = sale.payment / (sale.jobs or 1)
        if scheme.upfront:
            return Contract(old.name, draw.action, by_job)
        if scheme.fee:
            return Contract(old.name, draw.action, fee=sale.payment)
        values = market.values[[buyer.contract == old.name for buyer in given.buyers]].clip(0).min(axis=0)
        share = min(by_job / (values @ market.odds_of(draw.action) or 1), 1)
        return Contract(old.name, draw.action, 0, dict(zip(market.outcomes, share * values, strict=True)))

    sold = [contract for contract in given.new_contracts if contract.name in sales]
    room = scheme.max_contracts - len(market.kept) if scheme.max_contracts else None
    best = sorted(sold, key=lambda c: -sales[c.name].weight * sales[c.name].profit)[:room]
    return problem.as_sold(Menu([fitted(contract) for contract in sold if contract in best]))


def hand_on(incumbent: Incumbent, reduced: DirectIncumbent | FlatIncumbent) -> None:
    """Give the best menu to a plan that works on arrays, whose solver then starts from it."""
    best, market = incumbent.best, reduced.problem.market
    if best is None or incumbent.findings.menu_from != START or not market.first_best:
        return
    if isinstance(reduced, DirectIncumbent):
        pricing = Pricing(Buyers.of(market), replace(incumbent.problem.scheme, max_contracts=None))
        reduced.offer_tariffs(pricing, pricing.tariffs(best.evaluation.menu))
        return
    prices = np.full(len(market.actions), np.inf)
    for contract in best.evaluation.menu:
        action, odds = market.actions.index(str(contract.action)), incumbent.problem.market.odds_of(contract.action)
        by_use = odds @ [contract.usage_prices.get(q) or 0.0 for q in incumbent.problem.market.outcomes]
        prices[action] = min(prices[action], contract.fee + contract.upfront + by_use)
    if len(reduced.bids.types) and np.isfinite(prices).sum() <= (reduced.scheme.max_contracts or np.inf):
        margins = (prices - market.costs) / market.first_best
        reduced.offer(reduced.bids.settle(np.where(margins > 0, (1 - 1e-12) * margins, np.inf)))
