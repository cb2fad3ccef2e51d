"""The plan of every solve. Each step whose condition holds runs in turn, until the incumbent is proved or time is up.

`PLAN`, at the end, solves the user's problem. Its step "the bare model" drops the rules, and solves what is left by one
of the two plans before it. docs/speed.md has a sentence on each step, and `Step` explains the arguments.
"""

from dataclasses import replace
from functools import partial

from ..support.watch import Stop
from . import given_start, reductions, starts
from .direct import proof, steps as direct
from .exact import neighbourhoods, split_steps as split, steps as exact
from .flat import steps as flat
from .incumbent import Incumbent
from .problem import Problem
from .reduced import Reduced
from .steps import Step, run_plan


def solve(problem: Problem) -> Incumbent:
    reductions.check_size(problem := problem.guided())
    run_plan(PLAN, incumbent := Incumbent(problem))
    return incumbent


def _without_rules(incumbent: Incumbent, stop: Stop, on_sale_only: bool = False) -> None:
    reductions.without_rules(incumbent, stop, DIRECT, FLAT, on_sale_only)


def _on_spare_thread(step: Step, name: str, **changes: object) -> Step:
    """The same work under another name, to run beside a step only if there is a second thread."""
    return replace(step, name=name, share=0, **changes)  # type: ignore[arg-type]


# A contract for each type, with no rules: program 5.1 as arrays.
_RELATED = Step("related types", direct.improve, direct.needs_menus_first, direct.share_for_neighbourhoods)
DIRECT = (
    Step("flat start", direct.flat_start, direct.is_hard, direct.share_for_flat_start),
    Step(
        "Lagrangian bound",
        direct.lagrangian_bound,
        when=direct.has_many_types,
        share=direct.share_for_lagrangian,
        beside=Step("tiers", direct.tiers, direct.is_huge, share=0.3),
    ),
    Step("pooling", direct.pool_prices, direct.is_huge),
    Step("LP and dive", direct.lp_and_dive, direct.suits_an_lp, share=0.7),
    Step("slice cuts", direct.slice_cuts, direct.suits_slices, share=0.1),
    replace(_RELATED, beside=_on_spare_thread(_RELATED, "related types, second thread", when=direct.is_large)),
    Step(
        "proof",
        proof.prove,
        when=Reduced.needs_the_solver,
        always=True,
        beside=Step(
            "related types, beside the proof",
            partial(direct.improve, patient=True),
            when=direct.has_spare_thread,
            delay=direct.solver_head_start,
        ),
    ),
)

# One price for each action, with no rules.
_REGIONS = Step("regions", flat.improve, flat.suits_regions)
FLAT = (
    Step("one price", flat.one_price, flat.has_one_action),
    Step("flat prices", flat.flat_prices, flat.is_hard),
    Step("boxes", flat.boxes, flat.uses_boxes, flat.share_for_boxes),
    Step("LP bound", flat.lp_bound, flat.has_many_bids, beside=_on_spare_thread(_REGIONS, "regions, beside the LP")),
    Step("envy cuts", flat.envy_cuts, flat.has_shared_actions, 0.3),
    Step(
        "proof over bids",
        flat.prove,
        when=flat.needs_proof,
        always=True,
        beside=_on_spare_thread(_REGIONS, "regions, beside the proof"),
    ),
    replace(_REGIONS, when=flat.has_time_to_use, beside=_on_spare_thread(_REGIONS, "regions, second thread")),
)

_NEIGHBOURHOODS = Step(
    "neighbourhoods", neighbourhoods.improve, exact.has_neighbourhoods, 0.5, delay=exact.solver_head_start
)
PLAN = (
    Step("read the model", exact.read_model, exact.has_users_model, always=True),
    Step("your start", given_start.take_start, given_start.has_start, always=True),
    Step("merge identical types", partial(reductions.merge_types, solve=solve), reductions.has_copies, always=True),
    Step("shortcut", starts.shortcut, starts.has_shortcut, always=True),
    Step("the formulation's start", starts.own_start, starts.has_own_start, always=True),
    Step(
        "the bare model",
        _without_rules,
        when=reductions.suits_direct,
        share=starts.share_for_bare_model,
        most_seconds=starts.seconds_for_bare_model,
        always=True,
    ),
    Step(
        "local search",
        starts.local_search,
        when=starts.needs_local_search,
        share=starts.share_for_local_search,
        most_seconds=starts.seconds_before_audit,
        always=True,
    ),
    Step(
        "fewer actions",
        partial(_without_rules, on_sale_only=True),
        when=reductions.has_spare_actions,
        share=0.3,
        most_seconds=starts.seconds_before_model,
    ),
    Step("the model of a sample", partial(reductions.solve_sample, solve=solve), reductions.needs_sample),
    Step("bound without rules", starts.lagrangian_bound, starts.can_bound, starts.share_for_bound),
    Step(
        "bound by groups",
        starts.bound_by_groups,
        when=starts.has_many_accounts,
        share=starts.share_for_bound,
        most_seconds=starts.seconds_for_groups,
    ),
    Step("build the model", exact.build_model, exact.needs_building, always=True),
    Step(
        "place the start",
        exact.place_start,
        exact.has_start,
        starts.share_to_place_start,
        starts.seconds_to_place_start,
        always=True,
    ),
    Step(
        "split LP and dive",
        split.lp_and_dive,
        when=split.suits_splitting,
        share=0.7,
        beside=_on_spare_thread(_NEIGHBOURHOODS, "neighbourhoods, beside the LP"),
    ),
    Step(
        "split proof",
        split.prove,
        when=split.suits_split_proof,
        most_seconds=split.seconds_for_split_proof,
        beside=replace(_NEIGHBOURHOODS, name="neighbourhoods, beside the split proof"),
    ),
    Step("solve the model", exact.solve_model, exact.needs_the_solver, always=True, beside=_NEIGHBOURHOODS),
    Step("load the menu", exact.load_best, exact.has_menu_to_load, always=True),
)
