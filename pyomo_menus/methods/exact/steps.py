"""The steps on the formulation's own Pyomo model, or on the user's edited one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, zip_longest

import numpy as np

from ...audit.evaluation import Evaluation, evaluate
from ...domain.menu import Contract
from ...errors import AuditError, SolverError
from ...modeling.base import Model
from ...modeling.compiled import Compiled
from ...modeling.edits import Edits, active_objectives, holds_solution
from ...modeling.objectives import Objective, objective_of
from ...modeling.suffixes import for_the_solver
from ...solvers.tightening import tightened
from ...support.watch import Stop
from ..answers.cautions import caution_about_caps, caution_about_choices, caution_about_parent, caution_about_suffixes
from ..answers.duals import duals_of, labels
from ..answers.plainer import plainest
from ..answers.points import Points
from ..findings import MODEL, START, Candidate
from ..incumbent import Incumbent
from ..problem import WORTH_A_START
from ..tidy import straying
from .conflicts import find_conflicts
from .proof import Proof

PRICE_FACTORS = (1.03, 0.97, 1.07, 0.92, 1.12, 0.85, 1.2, 0.75, 1.35, 0.6, 1.6, 0.4, 2.2, 0.2, 4.0, 0.0)
WORTH_CHANGING = 0.8  # a menu that the rows refuse is worked on if the best one earns less than this share of it
EASY = 300  # integers; below this the solver finds its own menus
SOLVER_ALONE = 0.3  # seconds, before neighbourhoods start beside it
GRACE = 0.25  # seconds; a cleaning that is quicker than this is done even when time is up


def has_users_model(incumbent: Incumbent) -> bool:
    return incumbent.problem.model is not None


def is_built(incumbent: Incumbent) -> bool:
    return incumbent.points is not None


def needs_the_solver(incumbent: Incumbent) -> bool:
    """The solver is spared if the split model has given a sound proof, or has used up the time."""
    if not (incumbent.points and incumbent.split):
        return is_built(incumbent)
    is_settled = (incumbent.is_proved() or incumbent.stopped) and not incumbent.beats(incumbent.bound)
    return not is_settled or incumbent.problem.wants_the_solver or bool(list(for_the_solver(incumbent.points.model)))


def has_start(incumbent: Incumbent) -> bool:
    return is_built(incumbent) and (bool(incumbent.proposals) or incumbent.findings.menu_from == START)


def has_menu_to_load(incumbent: Incumbent) -> bool:
    return is_built(incumbent) and incumbent.best is not None


def solver_head_start(_incumbent: Incumbent) -> float:
    return SOLVER_ALONE


def read_model(incumbent: Incumbent, _stop: Stop) -> None:
    """Compile the user's model, and take any solution that it holds."""
    problem, model, watch = incumbent.problem, incumbent.problem.model, incumbent.watch
    solved_before = holds_solution(model)
    # No limit is so short that it should cost the user a solution in hand.
    compiled = (
        Compiled(model) if solved_before or problem.start is not None else watch.unless_expired(lambda: Compiled(model))
    )
    edits = Edits.of(model)
    incumbent.findings.edits, incumbent.findings.build_seconds = edits.names, watch.seconds - watch.startup_seconds
    caution_about_parent(problem, model)
    if compiled is None:
        problem.objective = Objective(next((objective.name for objective in active_objectives(model)), ""))
        incumbent.bound, incumbent.is_final = math.inf, True
        return
    points = _take_on(incumbent, model, compiled, edits)
    if solved_before and not compiled.breaks_own_bounds():
        held = compiled.point()
        if start := points.clean(held) or points.as_it_is(held):
            incumbent.offer(start, source=MODEL)


def needs_building(incumbent: Incumbent) -> bool:
    problem = incumbent.problem
    is_needed = not (incumbent.is_proved() and problem.guidance) or problem.wants_the_solver
    return problem.model is None and not is_built(incumbent) and problem.has_model and is_needed


def build_model(incumbent: Incumbent, _stop: Stop) -> None:
    problem, began = incumbent.problem, incumbent.watch.seconds

    def prepare() -> tuple[Model, Compiled]:
        model = problem.formulation.build(problem.market)
        return model, Compiled(model)

    prepared = problem.watch.unless_expired(prepare)
    incumbent.findings.build_seconds = problem.watch.seconds - began
    if prepared is not None:
        _take_on(incumbent, *prepared, Edits())


def _take_on(incumbent: Incumbent, model: Model, compiled: Compiled, edits: Edits) -> Points:
    """Make this the model to solve. If its objective is not the one expected, discard the menu and bound so far."""
    problem, objective = incumbent.problem, objective_of(model, compiled.objective, edits)
    if objective.name != problem.objective.name or objective.sign != problem.objective.sign:
        problem.objective, problem.is_as_stated, incumbent.best = objective, False, None
        incumbent.bound, incumbent.findings.bound_from = objective.sign * objective.most(problem.market), None
    caution_about_caps(problem, model, edits)
    incumbent.points, incumbent.program = Points(problem, model, compiled, edits, incumbent.tie_costs), compiled.program
    return incumbent.points


def place_start(incumbent: Incumbent, _stop: Stop) -> None:
    """Give the model the search's menus. It reprices them, which can mend one that breaks a rule or a row."""
    points, problem = incumbent.points, incumbent.problem
    assert points
    if incumbent.best and incumbent.best.x is None and not incumbent.watch.expired:
        incumbent.offer(_in_the_model(points, incumbent.best), -math.inf, incumbent.findings.menu_from)
    for menu in [*incumbent.proposals[-1:], *incumbent.proposals[:-1][:1]]:
        hint, best = evaluate(problem.market, problem.as_sold(menu)), incumbent.best
        least = hint.objective_value - 1e-4 * abs(hint.objective_value)  # or the incumbent would be placed twice
        if best is None or (best.evaluation.objective_value < least and not incumbent.is_done()):
            placed = points.place(hint)
            if placed is None and (best is None or best.evaluation.profit < WORTH_CHANGING * hint.profit):
                placed = _place_changed(points, hint, best)
            if placed:
                incumbent.offer(placed)
    incumbent.point = incumbent.best.x if incumbent.best else None


def _place_changed(points: Points, hint: Evaluation, best: Candidate | None) -> Candidate | None:
    """The best of some ways to a menu that the rows accept: a plain change, or sales cut back by the solver."""
    found: list[Candidate] = []
    watch, is_late = points.watch, points.watch.after(0.5)
    is_repaired = best and best.evaluation.profit > hint.profit / 2
    for changed in () if is_repaired else _plain_changes(hint):
        if watch.expired or (found and is_late()):
            break
        if all(each.evaluation.profit < changed.profit for each in found) and changed.profit > 0:
            found += filter(None, [points.place(changed)])
    found += filter(None, [None if watch.expired else points.place(hint, in_part=True)])
    return max(found, key=lambda each: points.compiled.sign * each.value, default=None)


def _plain_changes(hint: Evaluation) -> Iterator[Evaluation]:
    """By turns: the contracts of one action, the dearest few contracts, and all prices scaled."""
    market, new = hint.market, sorted(hint.new_contracts, key=lambda contract: -contract.upfront)
    assert market

    def sold(contracts: list[Contract]) -> Evaluation:
        return evaluate(market, replace(hint.menu, contracts=[*market.kept, *contracts]))

    actions = dict.fromkeys(contract.action for contract in new)
    by_action = sorted((sold([c for c in new if c.action == a]) for a in actions), key=lambda each: -each.profit)
    dearest = (sold(new[: 2**power]) for power in range((len(new) - 1).bit_length()))
    scaled = (sold([replace(c, upfront=factor * c.upfront) for c in new]) for factor in PRICE_FACTORS)
    yield from filter(None, chain.from_iterable(zip_longest(by_action, dearest, scaled)))


def has_neighbourhoods(incumbent: Incumbent) -> bool:
    problem, points = incumbent.problem, incumbent.points
    assert points
    is_large = len(problem.market.types) >= WORTH_A_START and points.program.integer.sum() >= EASY
    if problem.threads == 1:  # they would keep the solver waiting, and it cannot give them a point
        is_large = is_large and len(problem.market.types) >= 2 * WORTH_A_START and incumbent.point is not None
    return is_large and points.is_direct and problem.accelerate and not problem.solver.quirks.free_limit


def solve_model(incumbent: Incumbent, _stop: Stop) -> None:
    """Start the solver from the best menu, and prove the answer."""
    problem, points = incumbent.problem, incumbent.points
    assert points
    caution_about_suffixes(problem, points.model, points.program)
    if points.compiled.breaks_own_bounds():  # no row shows that, so a start may have been placed
        incumbent.best = None
    if incumbent.before_split and incumbent.beats(incumbent.bound):  # some rule's rows ask more than its check does
        incumbent.bound, incumbent.findings.bound_from = incumbent.before_split
    if caveat := problem.formulation.caveat(problem.market):
        problem.watch.warn(caveat)
    else:
        incumbent.tighten(points.compiled.value(tightened(points.program, points.loose).dual_bound()), MODEL)
    findings, incumbent.expects_proof = incumbent.findings, not caveat
    findings.solved_model, findings.program_constant = True, points.compiled.constant
    problem.watch.nodes.clear()  # those of the search were on another model

    if not (proof := Proof(incumbent, points)).run():
        findings.status = "infeasible"
        findings.conflicts = find_conflicts(problem, points.model, edited=bool(points.edits.names))
        return
    if not (incumbent.stopped or incumbent.is_proved()):
        _explain_gap(incumbent, proof.points, proof)
    if incumbent.best is None and (nothing := _nothing_sold(incumbent, points)):
        incumbent.offer(nothing, source=MODEL)
    if incumbent.best is None and not incumbent.stopped:
        raise SolverError(
            proof.failure
            or f"{problem.solver.name}'s answer holds only within its tolerances, and no exact prices support it. "
            "Try another solver, or bring the model's numbers closer in size."
        )
    if not (points.program.integer.any() or incumbent.stopped):
        compiled = points.compiled
        findings.find_duals = partial(duals_of, points.program, labels(compiled), compiled.sign, proof.duals)


def load_best(incumbent: Incumbent, _stop: Stop) -> None:
    """Leave the best menu in the model, in its plainest form."""
    points, best = incumbent.points, incumbent.best
    assert points and best
    if points.cleaning_seconds < incumbent.watch.remaining + GRACE:
        incumbent.best = best = plainest(
            points, best if best.x is None else _with_free_choices(points, _in_the_model(points, best))
        )
    if best.x is not None:
        points.compiled.load(best.x)
        incumbent.findings.floored = points.edits.hold_prices_up(points.model)
    caution_about_choices(points, best.evaluation)


def _in_the_model(points: Points, best: Candidate) -> Candidate:
    """With a point that describes its menu. One from the search has none, and free buyers can improve on a solver's."""
    held = -math.inf if best.x is None else points.compiled.value(float(points.program.gains @ best.x))
    if not points.problem.objective.score or best.value - held <= 1e-9 * abs(best.value) or points.watch.interrupted:
        return best
    placed = points.place(best.evaluation)
    return placed if placed and placed.value >= best.value - 1e-9 * abs(best.value) else best


def _with_free_choices(points: Points, best: Candidate) -> Candidate:
    """A point short of the optimum can settle a tie against the seller. If the rows allow, free buyers settle it."""
    if not (points.is_direct and straying(best.evaluation)):
        return best
    placed = points.place(evaluate(points.problem.market, best.evaluation.menu))
    return placed if placed and points.compiled.sign * (placed.value - best.value) >= 0 else best


def _explain_gap(incumbent: Incumbent, points: Points, proof: Proof) -> None:
    """Warn if a rule's rows disagree with its check, or a term's expression with its score."""
    name, best = incumbent.problem.formulation.name, incumbent.best
    if refusal := points.refusal:
        if refusal.disputes and (missing := refusal.disputes.missing):
            raise missing
        is_edited = any(edit.startswith(("rules.", "ties.")) for edit in points.edits.names)
        why = f"{refusal}. " + (
            "To drop a rule, remove it from the market, not from the model."
            if is_edited
            else f"The rule's rows, on {name}, allow what its check does not. Make the two agree."
            if not refusal.free.is_feasible
            else "No prices were found that settle those ties. Try loosening the rule."
        )
        if best is None:
            raise AuditError(f"The menu failed the audit: {why}")
        message = f"This menu keeps the rules, but the model's best one failed the audit: {why}"
    elif proof.is_contradicted and best:
        message = (
            f"This menu passes the audit, yet earns more than the rows allow on {name}. So some rule's rows ask more "
            "than its check does, or some term's expression is below its score, and they prove nothing. "
            "Make the rows agree with the check or the score."
        )
    else:
        return
    incumbent.expects_proof = False
    incumbent.watch.warn(message)


def _nothing_sold(incumbent: Incumbent, points: Points) -> Candidate | None:
    if points.is_plain:
        return incumbent.audited(incumbent.problem.empty_menu) if points.problem.objective.score else None
    nothing = np.zeros(len(points.program.gains))
    return points.read(nothing) if points.program.violation(nothing) == 0 else None
