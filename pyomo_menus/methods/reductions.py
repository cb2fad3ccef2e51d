"""Steps that solve a smaller problem by a plan of its own, and map the answer back. Each says if its bound holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..audit.evaluation import evaluate
from ..domain.market import Market, Rival
from ..domain.menu import Contract, Menu
from ..domain.scheme import Scheme
from ..modeling.formulation import MOST_TYPES
from ..modeling.guidance import Guidance
from ..modeling.objectives import PROFIT
from ..solvers.solver import BUILT_IN
from ..support.optimise import one_blas_thread
from ..support.watch import Stop
from .answers.duals import duals_of_formulation
from .direct.arrays import can_bar, fits_arrays
from .direct.steps import DirectIncumbent
from .findings import MODEL, START
from .flat.boxes import suits_boxes
from .flat.steps import FEW_ACTIONS, MOST_BIDS, FlatIncumbent
from .given_start import hand_on
from .incumbent import Incumbent
from .local.pricing import sample_of
from .problem import Problem
from .steps import Step, run_plan

Solve = Callable[[Problem], Incumbent]
FIRST_CHECK = 0.25  # of the time left, before a search without the rules looks whether its menu keeps them
SOONER = 0.2  # that wait is only this long, where the split model will give a bound that knows the rules
SAMPLE_TYPES, SAMPLE_SECONDS = 8, 5.0  # of a sample for a model
MOST_FOR_BOXES = 200_000  # types


def has_copies(incumbent: Incumbent) -> bool:
    return incumbent.problem.has_copies


def merge_types(incumbent: Incumbent, _stop: Stop, solve: Solve) -> None:
    """Identical types choose alike, so the bound holds, unless a rule or a term may count types."""
    problem, market = incumbent.problem, incumbent.problem.market
    is_exact = problem.merges_exactly
    with problem.watch.at_most(1.0 if is_exact else 0.5):
        merged = solve(replace(problem, market=problem.merged, start=problem.start if is_exact else None))
    incumbent.steps += merged.steps
    incumbent.findings.accelerated = True
    if not is_exact:
        if merged.best:
            incumbent.propose(merged.best.evaluation.menu)
        return
    problem.objective, incumbent.bound = merged.problem.objective, merged.bound
    if best := merged.best:
        incumbent.offer(replace(best, evaluation=evaluate(market, best.evaluation.menu)))
    for name in ("program", "stopped", "tie_costs", "expects_proof"):
        setattr(incumbent, name, getattr(merged, name))
    find_duals = merged.findings.find_duals and partial(duals_of_formulation, market, problem.formulation)
    # The model that was solved has fewer types than the user's, so its size and nodes say nothing of that one.
    incumbent.findings = replace(merged.findings, accelerated=True, solved_model=False, find_duals=find_duals)
    incumbent.is_final = True


def bare_market(guidance: Guidance) -> Market:
    """Without rules and terms, and such that its best voluntary menu with commitment is at least the scheme's best."""
    market, scheme = guidance.market.bare(), guidance.scheme
    if scheme.usage == "mandatory" and (market.values < 0).any():
        # Lemma 4.6: flat prices lose nothing. So each offer can be one certain outcome, worth its expected value.
        offers = np.column_stack([market.values @ market.probabilities.T, market.outside])
        certain, rival = np.eye(len(market.actions) + 1)[:-1], Rival("best", 0, [0] * len(market.actions) + [1])
        market = market.replace(outcomes=None, probabilities=certain, values=offers, rivals=[rival], rules=())
    if not (scheme.commitment or scheme.usage_prices):  # nothing rewards the seller for more than its cheapest action
        market = _with_actions(market, market.costs == market.costs.min())
    return market.merged()


def _with_actions(market: Market, is_allowed: np.ndarray) -> Market:
    """The others cost more than any buyer would pay."""
    return market.replace(costs=np.where(is_allowed, market.costs, 2 * market.largest_value + market.costs))


def is_flat(market: Market, scheme: Scheme) -> bool:
    return scheme.usage == "mandatory" or not (scheme.usage_prices and can_bar(market))


def can_solve_directly(guidance: Guidance) -> bool:
    """Whether the scheme comes down to a price for each action, or to a contract for each type."""
    scheme = guidance.scheme
    if guidance.market.has_accounts or guidance.market.kept:  # the arrays of both plans have one row of odds an action
        return False
    if not (scheme.upfront or scheme.fee or scheme.usage == "mandatory"):
        return False
    (types, actions, _), flat = (market := bare_market(guidance)).shape, is_flat(market, scheme)
    if flat and (actions == 1 or (suits_boxes(market, scheme.max_contracts) and types <= MOST_FOR_BOXES)):
        return True
    if (scheme.max_contracts or math.inf) < (min(types, actions) if flat else types):
        return False
    if not flat:
        return fits_arrays(market)
    bids = int((market.full_values > market.costs).sum())
    return (types <= MOST_TYPES or actions > FEW_ACTIONS) and bids <= MOST_BIDS


def suits_direct(incumbent: Incumbent) -> bool:
    guidance = incumbent.problem.guidance
    if guidance is None or incumbent.findings.menu_from == MODEL:  # the user's model holds a solution already
        return False
    return can_solve_directly(guidance)


def has_spare_actions(incumbent: Incumbent) -> bool:
    """Rules or terms may call for fewer actions, and the best contracts for those alone are then worth finding."""
    problem, market, best = incumbent.problem, incumbent.problem.market, incumbent.best
    is_wanted = market.limits or market.objective or (problem.has_checks and not problem.has_model)
    if not (best and incumbent.proposals and is_wanted and len(market.types) >= 2 * SAMPLE_TYPES):
        return False
    on_sale = {contract.action for contract in best.evaluation.menu}
    return bool(on_sale) and any(c.action not in on_sale for c in incumbent.proposals[0]) and suits_direct(incumbent)


def without_rules(
    incumbent: Incumbent, stop: Stop, direct_plan: Sequence[Step], flat_plan: Sequence[Step], on_sale_only: bool = False
) -> None:
    """The best menu for profit alone. Rules only lower that, so the bound holds for them, but not under terms."""
    problem, guidance, watch = incumbent.problem, incumbent.problem.guidance, incumbent.watch
    assert guidance
    market, is_exact = bare_market(guidance), problem.search_is_exact and not on_sale_only
    if on_sale_only and incumbent.best:
        on_sale = np.isin(market.actions, [str(contract.action) for contract in incumbent.best.evaluation.menu])
        market = _with_actions(market, on_sale)
    bound_holds = guidance.bounds and problem.objective is PROFIT and not on_sale_only
    reduced = replace(problem, market=market, objective=PROFIT)
    if not is_exact:  # the user's solver and its options are for the user's model
        settings, hooks = replace(problem.settings, options={}), replace(problem.hooks, log=None)
        reduced = replace(reduced, solver=BUILT_IN, settings=settings, hooks=hooks)

    flat = is_flat(market, guidance.scheme)
    found = FlatIncumbent(reduced, guidance.scheme.max_contracts) if flat else DirectIncumbent(reduced)
    found.steps, found.shows_bound = incumbent.steps, bound_holds
    found.shows_best = bound_holds and not problem.has_checks
    hand_on(incumbent, found)

    earlier = len(incumbent.proposals)

    def propose() -> bool:
        del incumbent.proposals[earlier:]  # each replaces this plan's last
        return incumbent.propose(_as_sold(problem.market, guidance.scheme, found.menu()))

    def is_accepted() -> bool:
        """By the audit, and by the rows of the user's model."""
        is_feasible, points = propose(), incumbent.points
        return is_feasible and (not points or bool(points.place(evaluate(problem.market, incumbent.proposals[-1]))))

    if problem.has_checks or incumbent.points:
        wait = (SOONER if problem.splits_quickly else 1) * min(
            FIRST_CHECK * watch.remaining, math.prod(market.shape) / 100
        )
        found.check_now_and_then(is_accepted, after=wait)
    with incumbent.searching(), one_blas_thread():
        run_plan((flat_plan if flat else direct_plan) if market.first_best else (), found)
    is_feasible = propose() and not found.is_final
    if bound_holds:
        incumbent.tighten(found.bound * found.unit if market.first_best else 0.0)
        incumbent.has_search_bound = True
    # If only tolerances keep the gap open, the formulation's own model gets a turn, since its proof has the remedies.
    if is_exact and is_feasible and (incumbent.is_proved() or found.stopped or watch.expired or not problem.has_model):
        program = found.program if market.first_best else None
        incumbent.program = program and replace(program, gains=program.gains * found.unit)
        incumbent.stopped, incumbent.is_final, incumbent.expects_proof = found.stopped, True, bool(program)


def _as_sold(market: Market, scheme: Scheme, menu: Menu) -> Menu:
    """A menu for the bare market, on the real outcomes. A fee, or mandatory usage prices, can carry its price."""
    if scheme.usage == "voluntary" and set(menu.outcomes) <= set(market.outcomes):
        return menu if scheme.upfront else replace(menu, contracts=[replace(c, upfront=0, fee=c.upfront) for c in menu])

    def restated(flat: Contract) -> Contract:
        by_use = 0.0 if scheme.upfront or scheme.fee else flat.upfront
        lump = {"upfront": 0.0} | {"upfront" if scheme.upfront else "fee": flat.upfront - by_use}
        return replace(flat, usage_prices=dict.fromkeys(market.outcomes, by_use), **lump)  # type: ignore[arg-type]

    return replace(menu, contracts=list(map(restated, menu)))


def needs_sample(incumbent: Incumbent) -> bool:
    """Whether no repair could keep the rules with anything on sale. The user's start may be a poor one."""
    problem, best = incumbent.problem, incumbent.best
    is_empty = best is None or not best.evaluation.new_contracts or incumbent.findings.menu_from == START
    return bool(
        problem.market.limits and is_empty and problem.guidance and len(problem.market.types) > 4 * SAMPLE_TYPES
    )


def solve_sample(incumbent: Incumbent, _stop: Stop, solve: Solve) -> None:
    """The rules' own rows on a few types, for a menu of the shape that they ask for. Its bound does not hold."""
    problem, random = incumbent.problem, np.random.default_rng(incumbent.problem.seed)
    sample = sample_of(problem.market.present(), SAMPLE_TYPES, random)
    settings, watch = replace(problem.settings, options={}, gap=0.01), problem.watch.apart(0.5, SAMPLE_SECONDS)
    sampled = replace(problem, market=sample, solver=BUILT_IN, settings=settings, watch=watch, model=None, start=None)
    with incumbent.searching():
        found = solve(replace(sampled, accelerate=False))
    incumbent.steps += found.steps
    if found.best:
        incumbent.propose(found.best.evaluation.menu)


def check_size(problem: Problem) -> None:
    """A model too large to build is no obstacle to a search that needs none."""
    if problem.model is not None or problem.has_copies or (refusal := problem.size_refusal) is None:
        return
    if (guidance := problem.guidance) and guidance.is_allowed:
        scheme, is_small = guidance.scheme, len(problem.merged.types) <= MOST_TYPES
        if scheme.max_contracts or not scheme.usage_prices:
            return
        if can_solve_directly(guidance) if guidance.is_exact else is_small and problem.has_time_limit:
            return
        if problem.market.has_accounts and is_small and problem.has_time_limit:
            return
    if not problem.accelerate and problem.exact_scheme:
        raise type(refusal)(f"{refusal} A survey needs the search, which accelerate=False turns off.")
    raise refusal
