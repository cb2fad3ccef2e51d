"""The plan of every solve. Each step that applies runs in turn, until the incumbent is proved or time is up."""

import math
from functools import partial

from . import reductions, starts
from .direct import steps as direct
from .direct.proof import prove
from .direct.steps import DirectIncumbent
from .exact import steps as exact
from .exact.neighbourhoods import improve
from .flat import steps as flat
from .incumbent import Incumbent
from .problem import Problem
from .reduced import Reduced
from .steps import Step, run_plan

AUDITED_A_SECOND = 20e6  # types x outcomes x contracts
CELLS_A_SECOND = 100  # before a model, a step gets at most a second for this many of types x actions x outcomes


def solve(problem: Problem) -> Incumbent:
    reductions.check_size(problem := problem.guided())
    run_plan(PLAN, incumbent := Incumbent(problem))
    return incumbent


def _before_a_model(it: Incumbent) -> float:
    return math.prod(it.problem.market.shape) / CELLS_A_SECOND if it.problem.has_model else math.inf


def _before_the_audit(it: Incumbent) -> float:
    """On a large survey that takes seconds."""
    (types, actions, outcomes), guidance = it.problem.market.shape, it.problem.guidance
    assert guidance
    audit = types * outcomes * (guidance.scheme.max_contracts or actions) / AUDITED_A_SECOND
    return min(max(it.watch.remaining - audit, 0.1 * it.watch.remaining), _before_a_model(it))


def _for_a_start(it: Incumbent) -> float:
    """An LP can stall, and the solver does not need a start."""
    return 10 + _before_a_model(it)


def _for_local_search(it: Incumbent) -> float:
    if it.problem.has_model:
        return 0.3
    return 0.8 if starts.can_bound(it) else 0.93


def _needs_the_solver(it: Reduced) -> bool:
    return not it.must_stop() and (not it.is_proved() or it.problem.wants_the_solver)


def _needs_menus_first(it: DirectIncumbent) -> bool:
    """Commercial solvers search well themselves, and their licence errors should not be kept waiting."""
    return not it.problem.solver.quirks.free_limit and (it.is_large or not (it.is_easy or it.has_spare_thread))


# A contract for each type, with no rules: program 5.1 as arrays.
DIRECT = (
    Step("flat prices", direct.flat_prices, lambda it: not it.is_easy, lambda it: 0.03 if it.is_huge else 0.2),
    Step(
        "Lagrangian bound",
        direct.lagrangian_bound,
        when=lambda it: it.is_huge,
        share=0.6,
        beside=Step("tiers", direct.tiers, share=0.3),
    ),
    Step("pooling", direct.pool_prices, lambda it: it.is_huge, beside=Step("pooling", direct.pool_prices, share=0)),
    Step(
        "a bound and a dive",
        (
            Step(
                "Lagrangian bound",
                direct.lagrangian_bound,
                lambda it: it.has_many,
                lambda it: 0.6 if it.is_large else 0.3,
            ),
            Step("narrow dive", direct.narrow_dive, lambda it: it.is_large, 0.7),
            Step("LP and dive", direct.lp_and_dive, lambda it: not it.is_large, 0.7),
        ),
        when=lambda it: not it.is_huge,
        beside=Step("best flat prices", direct.best_flat_prices, lambda it: it.has_many, 0.15),
    ),
    Step(
        "neighbourhoods",
        direct.improve,
        when=_needs_menus_first,
        share=lambda it: 0.6 if not it.is_large else 1.0 if it.problem.solver.is_highs else 0.8,
        beside=Step("neighbourhoods", direct.improve, lambda it: it.is_large, share=0),
    ),
    Step(
        "proof",
        prove,
        when=_needs_the_solver,
        always=True,
        beside=Step(
            "neighbourhoods",
            partial(direct.improve, patient=True),
            when=lambda it: it.has_spare_thread,
            delay=lambda it: 0.5 if it.is_easy else 0.0,
        ),
    ),
)

# One price for each action, with no rules.
FLAT = (
    Step("one price", flat.one_price, lambda it: it.bids.count == 1 and not it.is_easy),
    Step("flat prices", flat.flat_prices, lambda it: not it.is_easy),
    Step("boxes", flat.boxes, lambda it: it.by_boxes, lambda it: 0.4 if it.has_solver or not it.shows_bound else 1),
    Step(
        "a bound, and better prices",
        (
            Step("LP bound", flat.lp_bound, lambda it: len(it.bids.types) > flat.PROVABLE),
            Step("envy cuts", flat.envy_cuts, flat.has_shared_actions, 0.3),
            Step("proof", flat.prove, lambda it: flat.is_provable(it) and _needs_the_solver(it), always=True),
            Step("regions", flat.improve, lambda it: it.problem.has_time_limit and not it.is_easy),
        ),
        when=lambda it: it.has_solver and _needs_the_solver(it),
        always=True,
        beside=Step("regions", flat.improve, lambda it: not it.is_easy, share=0),
    ),
)
without_rules = partial(reductions.without_rules, direct_plan=DIRECT, flat_plan=FLAT)

PLAN = (
    Step(
        "merge identical types",
        partial(reductions.merge_types, solve=solve),
        lambda it: it.problem.has_copies,
        always=True,
    ),
    Step("read the model", exact.read_model, lambda it: it.problem.model is not None, always=True),
    Step("shortcut", starts.shortcut, starts.has_shortcut, always=True),
    Step("the formulation's start", starts.own_start, starts.has_own_start, always=True),
    Step(
        "the bare model",
        without_rules,
        when=reductions.suits_direct,
        share=lambda it: 1.0 if it.problem.search_is_exact else 0.6 if starts.may_follow(it) else 1.0,
        most_seconds=lambda it: math.inf if it.problem.search_is_exact else _before_a_model(it),
        always=True,
    ),
    Step(
        "local search on a sample",
        partial(starts.local_search, on_sample=True),
        when=lambda it: starts.is_huge_survey(it) and starts.needs_local_search(it),
        share=lambda it: 0.4 if it.problem.market.limits else 0.7,
        most_seconds=_before_the_audit,
        always=True,
    ),
    Step(
        "local search",
        starts.local_search,
        starts.needs_local_search,
        _for_local_search,
        _before_the_audit,
        always=True,
    ),
    Step(
        "fewer actions", partial(without_rules, on_sale_only=True), reductions.has_spare_actions, 0.5, _before_a_model
    ),
    Step("the model of a sample", partial(reductions.solve_sample, solve=solve), reductions.needs_sample),
    Step(
        "Lagrangian bound", starts.lagrangian_bound, starts.can_bound, lambda it: 0.2 if it.problem.has_model else 0.8
    ),
    Step("build the model", exact.build_model, exact.needs_building, always=True),
    Step("place the start", exact.place_start, lambda it: it.points and it.proposals, 0.4, _for_a_start, always=True),
    Step(
        "solve the model",
        exact.solve_model,
        when=lambda it: it.points,
        always=True,
        beside=Step("neighbourhoods", improve, exact.has_neighbourhoods, share=0.5, delay=lambda _: exact.SOLVER_ALONE),
    ),
    Step("load the menu", exact.load_best, lambda it: it.points and it.best, always=True),
)
