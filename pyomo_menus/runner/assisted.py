"""How the search helps a solve: with the whole answer, or with a start and a bound for the formulation's own model."""

import math
from dataclasses import dataclass, replace

from ..audit import evaluate
from ..errors import TooLargeError
from ..fallbacks import beside_kept
from ..market import Market
from ..menu import Menu
from ..modeling.formulation import MOST_TYPES, Scheme, StandIn
from ..search import entry as search
from ..search.local import good_menu, lawful_menu
from ..search.problem import merge_identical
from ..search.state import Effort, Probation
from ..solvers.solver import BUILT_IN
from .job import Finding, Job
from .tidy import tidy

WORTH_A_START = 12  # types; a smaller model finds its own menus at once
CELLS_A_SECOND = 100  # with no time limit, a start takes at most a second for this many of types x actions x outcomes
# Shares of the time left.
FOR_A_STAND_IN = 0.6
BEFORE_RULES_ARE_CHECKED = 0.25
FOR_LOCAL_SEARCH = 0.6
FOR_LOCAL_SEARCH_IN_A_SMALL_MARKET = 0.25  # under 25 types, where the solver will add more
FOR_RULES = 0.5
FOR_A_BOUND = 0.2


@dataclass(frozen=True)
class HeadStart:
    menu: Menu | None  # it keeps the market's rules
    bound: float
    is_final: bool = False  # the search ran the proof too, so the formulation's own model has nothing to add


def stand_in_for(job: Job) -> StandIn | None:
    return job.formulation.stand_in(job.market) if len(job.market.types) >= WORTH_A_START else None


def head_start(job: Job, stand_in: StandIn, is_exact: bool, has_model: bool = True) -> HeadStart:
    """Search the stand-in's market. If it `is_exact`, it is the formulation's own, and may have all the time."""
    market, scheme, watch = job.market, stand_in.scheme, job.watch
    free = merge_identical(stand_in.market.without_limits())
    effort = Effort(job.solver, job.settings, watch, job.hooks)
    seconds = math.prod(market.shape) / CELLS_A_SECOND if has_model else math.inf
    job.accelerated = True

    def passes(menu: Menu) -> bool:
        return lawful(job, menu) is not None

    menu: Menu | None
    with search.one_blas_thread():
        if is_provable := search.can_solve(free, scheme):
            first_check = watch.seconds + min(BEFORE_RULES_ARE_CHECKED * watch.remaining, seconds)
            probation = Probation(passes, first_check) if market.limits else None
            if not is_exact:  # the user's solver and its options are for the user's model
                effort = Effort(BUILT_IN, replace(job.settings, options={}), watch, replace(job.hooks, log=None))
            with watch.at_most(1.0 if is_exact or not has_model else FOR_A_STAND_IN, math.inf if is_exact else seconds):
                found = search.solve(free, scheme, effort, probation)
            menu, bound = _on_own_outcomes(market, found.menu), found.bound
            if is_exact and (not market.limits or (probation and not probation.failed and passes(menu))):
                job.program, job.stopped = found.program, found.stopped
                return HeadStart(menu, bound, is_final=True)
            spare = probation.last_lawful if probation else None
        else:
            share = FOR_LOCAL_SEARCH if len(free.types) >= 25 else FOR_LOCAL_SEARCH_IN_A_SMALL_MARKET
            share = share if has_model else 0.5 if market.limits else 0.75 if len(free.types) <= MOST_TYPES else 0.93
            with watch.at_most(share, seconds):
                menu = _on_own_outcomes(market, good_menu(stand_in.market, scheme, watch, effort.seed))
            bound, spare = math.inf, None

        if market.limits and not passes(menu):
            watch.best = None  # the figure shown so far was of a menu that breaks a rule
            with watch.at_most(FOR_RULES if has_model else 0.85, seconds):
                mended = lawful_menu(stand_in.market, beside_kept(market, menu, {})[0], scheme, watch, effort.seed)
            candidates = [finding for each in (mended, spare) if (finding := lawful(job, each))]
            best = max(candidates, key=lambda finding: finding.value, default=None)
            menu = best.evaluation.menu if best else None
        bound = bound if stand_in.bounds else math.inf
        if not (is_provable and stand_in.bounds) and stand_in.within_two_part:
            with watch.at_most(FOR_A_BOUND if has_model else 0.8):
                bound = search.quick_bound(merge_identical(market.without_limits()), scheme.usage_prices, effort)
    watch.bound = None if not stand_in.bounds else watch.bound
    return HeadStart(menu, bound)


def _on_own_outcomes(market: Market, menu: Menu) -> Menu:
    """A stand-in's market may have outcomes of its own. Its prices are then flat."""
    if set(menu.outcomes) <= set(market.outcomes):
        return menu
    return replace(menu, contracts=[replace(c, usage_prices=dict.fromkeys(market.outcomes, 0.0)) for c in menu])


def lawful(job: Job, menu: Menu | None) -> Finding | None:
    """The menu as this formulation would sell it, unless that breaks a rule or the seller would not keep to it."""
    if menu is None:
        return None
    formulation = job.formulation
    menu = replace(beside_kept(job.market, menu, {})[0], usage=formulation.usage, commitment=formulation.commitment)
    evaluation = evaluate(job.market, menu)
    if evaluation.broken_rules or evaluation.shirking:
        return None
    return Finding(evaluation, getattr(evaluation, job.objective, evaluation.profit))


def tidied(job: Job, menu: Menu | None, scheme: Scheme) -> Finding | None:
    """With its contracts lettered by price, and without those that nobody takes."""
    if menu is None:
        return None
    plain = job.market.without_limits()
    menu = replace(menu, usage=job.formulation.usage, commitment=job.formulation.commitment)
    evaluation = tidy(plain, menu, scheme)
    if not job.market.limits:
        return Finding(evaluation, evaluation.profit)
    # Lifting a bar can bring on a tie that breaks a rule.
    return (
        lawful(job, evaluation.menu)
        or lawful(job, tidy(plain, menu, replace(scheme, upfront=False)).menu)
        or lawful(job, menu)
    )


def check_searchable(market: Market, scheme: Scheme, refusal: TooLargeError) -> None:
    """A model too large to build is no obstacle to a search that needs none."""
    is_small_menu = scheme.max_contracts is not None or not scheme.usage_prices
    if not (is_small_menu or search.can_solve(merge_identical(market.without_limits()), scheme)):
        raise refusal
