"""Steps that give a menu or a bound without the formulation's model."""

import math
from dataclasses import replace
from functools import partial

from ..audit.evaluation import audit
from ..domain.scheme import Scheme
from ..modeling.formulation import Formulation
from ..modeling.objectives import PROFIT
from ..support.optimise import one_blas_thread
from ..support.watch import Stop
from .account_bound import bounds_by_groups
from .answers.duals import duals_of_formulation
from .direct.arrays import Arrays, can_bar, fits_arrays
from .direct.lagrangian import Lagrangian
from .findings import MODEL, Candidate
from .flat.annealing import Annealing
from .flat.bids import Bids
from .flat.steps import FEW_ACTIONS
from .incumbent import Incumbent
from .local.search import good_menu
from .problem import MANY_ACCOUNTS
from .tidy import tidy

BOUND_FROM = 15  # types; a smaller market's own proof is quicker than the Lagrangian bound
AUDITED_A_SECOND = 20e6  # types x outcomes x contracts
CELLS_A_SECOND = 100  # before a model, a step gets at most a second for this many of types x actions x outcomes
SHARE_BEFORE_SPLIT = 0.04  # of those seconds, if the split model comes next


def has_shortcut(incumbent: Incumbent) -> bool:
    problem, market = incumbent.problem, incumbent.problem.market
    is_wanted = (problem.accelerate or not problem.formulation.has_model) and problem.is_as_stated
    has_one = type(problem.formulation).shortcut is not Formulation.shortcut
    return has_one and is_wanted and not (market.declarations or market.rivals)


def shortcut(incumbent: Incumbent, _stop: Stop) -> None:
    """The formulation's own way to solve with no model, such as a dynamic program."""
    problem, formulation, market = incumbent.problem, incumbent.problem.formulation, incumbent.problem.market
    if (solution := formulation.shortcut(market, problem.watch)) is None:
        return
    menu = solution.menu
    evaluation = audit(market, menu, solution.choices) if solution.choices else tidy(market, menu, lifts_bars=True)
    incumbent.offer(
        Candidate(evaluation, (problem.objective.score or (lambda each: each.profit))(evaluation)), source="algorithm"
    )
    incumbent.tighten(solution.bound, "algorithm")
    incumbent.is_final = incumbent.expects_proof = True
    if formulation.has_model:
        incumbent.findings.accelerated = True
        incumbent.findings.find_duals = partial(duals_of_formulation, market, formulation)
    if solution.approximate:
        incumbent.findings.status = "approximate"


def has_own_start(incumbent: Incumbent) -> bool:
    problem = incumbent.problem
    has_one = type(problem.formulation).start is not Formulation.start
    return has_one and problem.accelerate and problem.model is None and problem.guidance is None


def own_start(incumbent: Incumbent, _stop: Stop) -> None:
    with incumbent.watch.finishing():
        menu = incumbent.problem.formulation.start(incumbent.problem.market, incumbent.watch)
    if menu is not None:
        incumbent.propose(menu)


def needs_local_search(incumbent: Incumbent) -> bool:
    """Unless the last menu is feasible, and was made for this objective."""
    problem = incumbent.problem
    if problem.guidance is None or incumbent.is_proved() or incumbent.findings.menu_from == MODEL:
        return False
    return not incumbent.is_last_feasible or bool(problem.market.objective)


def local_search(incumbent: Incumbent, stop: Stop) -> None:
    problem, guidance, starts = incumbent.problem, incumbent.problem.guidance, incumbent.proposals[-1:]
    assert guidance
    market, scheme = guidance.market.present(), guidance.scheme
    # With commitment, a usage price is no different from an upfront one where nothing can be barred.
    can_screen = market.odds_differ or (scheme.may_bar and can_bar(market))
    if scheme.upfront and scheme.commitment and not (can_screen or market.limits):
        scheme = replace(scheme, usage_prices=False)
    with incumbent.searching(), one_blas_thread(), problem.watch.finishing():
        is_flat = scheme == Scheme(usage_prices=False) and not market.has_accounts
        if not starts and is_flat and len(market.actions) > FEW_ACTIONS:
            bids = Bids.of(market)  # they leave kept contracts out, and tuning allows for those
            starts = [bids.menu(market, Annealing(bids, stop, problem.seed).start().margins)] if len(bids.types) else []
        menu = good_menu(market, scheme, starts, problem.watch, problem.seed)
    if menu is not None:
        incumbent.propose(menu)


def can_bound(incumbent: Incumbent) -> bool:
    problem, market = incumbent.problem, incumbent.problem.market
    if not (problem.guidance and problem.guidance.within_two_part and problem.objective is PROFIT):
        return False
    is_suited = len(market.types) >= BOUND_FROM and not market.kept and market.first_best > 0 and fits_arrays(market)
    return is_suited and not (incumbent.has_search_bound or market.has_accounts or problem.splits_quickly)


def lagrangian_bound(incumbent: Incumbent, stop: Stop) -> None:
    """On every voluntary menu, or every flat one, whatever the rules."""
    problem = incumbent.problem
    assert problem.guidance
    arrays = Arrays(problem.market.bare().merged(), problem.guidance.scheme.usage_prices)
    with incumbent.searching(), one_blas_thread():
        for bound, _ in Lagrangian(arrays).descend(stop):
            incumbent.tighten(bound * arrays.unit)


def has_many_accounts(incumbent: Incumbent) -> bool:
    problem, market = incumbent.problem, incumbent.problem.market
    is_large = len(market.types) >= MANY_ACCOUNTS or not problem.has_model
    is_suited = market.has_accounts and is_large and not problem.splits_quickly
    return bool(is_suited and problem.guidance and problem.guidance.bounds and problem.objective is PROFIT)


def bound_by_groups(incumbent: Incumbent, stop: Stop) -> None:
    guidance = incumbent.problem.guidance
    assert guidance
    with incumbent.searching(), one_blas_thread():
        for bound in bounds_by_groups(guidance.market.present(), guidance.scheme, stop):
            incumbent.tighten(bound)


def share_for_bare_model(incumbent: Incumbent) -> float:
    """All of the time, unless a later step will need some."""
    problem = incumbent.problem
    has_more_to_do = problem.has_model or problem.has_checks or problem.market.objective
    return 0.6 if not problem.search_is_exact and has_more_to_do else 1.0


def share_for_local_search(incumbent: Incumbent) -> float:
    if incumbent.problem.has_model:
        return 0.3
    return 0.8 if can_bound(incumbent) or has_many_accounts(incumbent) else 0.93


def share_for_bound(incumbent: Incumbent) -> float:
    return 0.2 if incumbent.problem.has_model else 0.8


def seconds_before_model(incumbent: Incumbent) -> float:
    """The solver must get its turn even when there is no time limit."""
    return math.prod(incumbent.problem.market.shape) / CELLS_A_SECOND if incumbent.problem.has_model else math.inf


def seconds_before_split(incumbent: Incumbent) -> float:
    """The split model finds better menus than a search that knows a rule only by its check, so it should start soon."""
    seconds = seconds_before_model(incumbent)
    return max(SHARE_BEFORE_SPLIT * seconds, min(seconds, 0.2)) if incumbent.problem.splits_quickly else seconds


def seconds_for_bare_model(incumbent: Incumbent) -> float:
    if incumbent.problem.market.objective:
        return seconds_before_split(incumbent)
    return math.inf if incumbent.problem.search_is_exact else seconds_before_model(incumbent)


def seconds_before_audit(incumbent: Incumbent) -> float:
    """The audit of a large survey takes seconds."""
    (types, actions, outcomes), guidance = incumbent.problem.market.shape, incumbent.problem.guidance
    assert guidance
    audit, left = types * outcomes * (guidance.scheme.max_contracts or actions), incumbent.watch.remaining
    return min(max(left - audit / AUDITED_A_SECOND, 0.1 * left), seconds_before_split(incumbent))


def seconds_for_groups(incumbent: Incumbent) -> float:
    """Each join of groups takes several times as long as the last, so with no limit it gets what the menu took."""
    return math.inf if incumbent.problem.has_time_limit else max(incumbent.watch.seconds, 5.0)


def share_to_place_start(incumbent: Incumbent) -> float:
    return 0.15 if incumbent.problem.may_split and incumbent.best else 0.4


def seconds_to_place_start(incumbent: Incumbent) -> float:
    """An LP can stall, and the solver does not need a start."""
    return 10 + seconds_before_model(incumbent)
