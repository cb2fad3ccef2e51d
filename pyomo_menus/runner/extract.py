"""`extract`: the result in a model that the user solved."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import SumExpression, identify_variables
from pyomo.gdp import Disjunct
from scipy import sparse

from ..audit.evaluation import WITH_TERMS_NAME, Evaluation, confirm
from ..domain.fallbacks import beside_kept
from ..errors import AuditError, InputError, warn
from ..methods.answers.cautions import caution_about_caps, caution_about_choices
from ..methods.answers.points import Points
from ..methods.findings import MODEL
from ..methods.incumbent import Incumbent
from ..methods.problem import Problem
from ..methods.tidy import straying
from ..modeling.base import Model, changed_totals
from ..modeling.compiled import Compiled
from ..modeling.edits import Edits, active_objectives, holds_solution, outside_rows
from ..modeling.objectives import objective_of, stated_objective
from ..solvers.program import FEASIBILITY, Program
from ..solvers.request import DEFAULT_GAP, Hooks, Settings
from ..solvers.solver import BUILT_IN, solve_lp
from ..solvers.tightening import tightened
from ..support import checks
from ..support.display import amount
from ..support.watch import Watch
from .outcome import result_of
from .result import Result
from .solve import check_built

SLOPPY = 1e-4  # of a row's size: no solver's tolerances are looser, so a point that misses by more is no solution
MOST_SECONDS = 60.0  # for one cleaning
UNSEEN_COST = 1e3  # of moving a variable in a row that the cleaning cannot see


def extract(model: Model, results: Any = None, *, bound: float | None = None, gap: float = DEFAULT_GAP) -> Result:
    """The audited result in a model from `build` that you solved yourself, with any solver.

    The model may have quadratic rows, SOS, disjunctions or indicator constraints, and may be a block of a larger model.
    A solver's values hold only within its tolerances, which is enough to move a buyer, so they are first moved to the
    nearest point at which every linear row holds exactly. The model keeps those values. The result is what free buyers
    would do, and a warning says if the model holds another figure. Without a bound, the status is `approximate`.

    model: the solved model or block.
    results: what your solver's `solve` returned, from either of Pyomo's interfaces. Its bound is taken.
    bound: in place of that, a bound on the model's objective that you know to be valid.
    gap: the status is `optimal` if (bound - objective) / bound is at most this.
    """
    check_built(model, None, {})
    if isinstance(results, Real) and bound is None:
        results, bound = None, float(results)
    if results is not None and bound is not None:
        raise InputError("Give extract your solver's results or a bound, not both.")
    solver, watch = replace(BUILT_IN, name="your solver"), Watch()
    problem = Problem(model.market, model.formulation, solver, Settings(gap), watch, Hooks(), model=model)
    given = None if bound is None else checks.number(bound, "bound")
    result = watch.supervise(lambda: _extract(problem, model, results, given))
    for message in result.warnings:
        warn(message)
    return result


def _extract(problem: Problem, model: Model, results: Any, bound: float | None) -> Result:
    if not holds_solution(model):
        raise InputError("The model holds no solution. Solve it first, and let the solver load its values.")
    whole, edits = model.model(), Edits.of(model)
    enforced, lapsed = _rows_left_to_the_solver(whole)
    compiled = Compiled(whole, linear_rows_only=True, more_rows=enforced)
    edits, goals = replace(edits, names=(*edits.names, *outside_rows(model))), active_objectives(model)
    # With no objective of its own, a block is judged as its formulation would be.
    problem.objective = (
        objective_of(model, goals[0], edits) if len(goals) == 1 else stated_objective(model.formulation, model.market)
    )
    incumbent = Incumbent(problem)
    caution_about_caps(problem, model, edits)
    points = Points(problem, model, compiled, edits, incumbent.tie_costs)

    sets = list(whole.component_data_objects(pyo.SOSConstraint, active=True))
    members = [x for sos in sets for x in sos.get_variables()]
    unseen = compiled.mask([*members, *(x for row in compiled.left_out for x in identify_variables(row.body))])
    noise = 1e-9 * max((abs(x.value or 0) for x in members), default=0)
    at_zero = compiled.mask(x for x in members if abs(x.value or 0) <= noise)
    given = np.where(at_zero, 0, _whole_point(points))
    x = _cleaned(points, given, unseen, at_zero)
    if (candidate := points.settle(x, lambda lp: _nearest(points, lp, x, unseen, at_zero))) is None:
        compiled.load(given)
        raise AuditError(_why_refused(points))
    compiled.load(x if candidate.x is None else candidate.x)
    if broken := [row.name for row in compiled.left_out if _breaks(row)] + [s.name for s in sets if _breaks_sos(s)]:
        raise InputError(f"The model's values break {checks.listed(broken, 3)}. Solve the model again, as it now is.")

    score = problem.objective.score
    incumbent.offer(
        replace(candidate, value=score(candidate.evaluation) if score else pyo.value(goals[0])), source=MODEL
    )
    _caution_about_figures(points, candidate.evaluation, lapsed)
    caution_about_choices(points, candidate.evaluation)
    if results is not None or bound is not None:
        if len(goals) != 1 or len(active_objectives(whole)) != 1:
            raise InputError("Your solver's bound is about the larger model, and says nothing of this block alone.")
        _take_bound(incumbent, _stated_bound(results, incumbent) if bound is None else bound)
    incumbent.findings.edits, incumbent.findings.solved_model = edits.names, True
    incumbent.findings.floored = bool(outside_rows(model)) or edits.hold_prices_up(model)
    return result_of(incumbent)


def _rows_left_to_the_solver(whole: Model) -> tuple[list[Any], list[Any]]:
    """Inactive rows that the values obey, and those that they break.

    An indicator constraint takes the place of a deactivated row or of a disjunct's, and holds only within the solver's
    tolerances. So the rows that are obeyed are made exact with the rest.
    """
    inactive = [row for row in whole.component_data_objects(pyo.Constraint) if not row.active]
    disjuncts = whole.component_data_objects(Disjunct, active=True, descend_into=(pyo.Block, Disjunct))
    chosen = [each for each in disjuncts if (each.binary_indicator_var.value or 0) > 0.5]
    rows = [*inactive, *(row for each in chosen for row in each.component_data_objects(pyo.Constraint, active=True))]
    obeyed = {id(row): row for row in rows if not _breaks(row, tolerance=FEASIBILITY)}
    return list(obeyed.values()), [row for row in inactive if id(row) not in obeyed]


def _caution_about_figures(points: Points, free: Evaluation, lapsed: list[Any]) -> None:
    """Warn if free buyers give another figure than the model holds, with the reason."""
    model, market = points.model, points.problem.market
    figures = {"profit": free.profit, "profit_with_terms": free.objective_value, "revenue": free.revenue}
    for name in (name for name in figures if name in model.noted_totals):
        held = pyo.value(model.noted_totals[name][0])  # as it was built, since the user may have redefined it
        is_redefined = name == "profit_with_terms" and "profit" in changed_totals(model)
        if not is_redefined and abs(held - figures[name]) > SLOPPY * abs(held) + 1e-6 * market.largest_value:
            break
    else:
        return
    if lapsed:
        rows = checks.listed(dict.fromkeys(row.parent_component().name for row in lapsed), 3)
        reason = f"Its values break the deactivated {rows}, so they do not describe what buyers get."
    elif moved := straying(confirm(market, *beside_kept(market, *model.writer.read(model)))):
        ties = f"{checks.listed((told.type for told, _ in moved), 5)} {'is' if len(moved) == 1 else 'are'} indifferent"
        reason = f"The cause is a tie: {ties} between two choices, and a free buyer takes the one that earns you more."
    elif points.edits.names:
        reason = f"After the edits to {checks.listed(points.edits.names, 3)}, its variables do not describe that menu."
    else:
        reason = (
            "The model's values understate the menu: a buyer at a tie goes without an outcome, or a term has slack."
        )
    points.watch.warn(
        f"The model holds a {WITH_TERMS_NAME if name == 'profit_with_terms' else name} of {amount(held)}, but buyers "
        f"who choose freely from its menu give {amount(figures[name])}, which is what this result reports. {reason}"
    )


def _stated_bound(results: Any, incumbent: Incumbent) -> float | None:
    """Pyomo's older results hold two bounds, of which one is the best value found."""
    if hasattr(results, "objective_bound") or hasattr(results, "best_objective_bound"):
        return getattr(results, "objective_bound", getattr(results, "best_objective_bound", None))
    if not hasattr(results, "problem"):
        raise InputError(f"results is {checks.shown(results)}; give what your solver's solve returned, or bound=.")
    lower, upper = (getattr(results.problem, side, None) for side in ("lower_bound", "upper_bound"))
    # Pyomo marks CBC's results with a user time of -1. It reads an early stop's bound from the log, at times negated.
    if getattr(results.solver, "user_time", None) == -1 and not (
        pyo.check_optimal_termination(results) and lower == upper
    ):
        return None
    return upper if incumbent.sign == 1 else lower


def _take_bound(incumbent: Incumbent, bound: Any) -> None:
    """A solver prints only so many digits, so its bound may fall a little short of the cleaned menu."""
    assert incumbent.best
    problem, value = incumbent.problem, incumbent.best.value
    if caveat := problem.formulation.caveat(problem.market):
        problem.watch.warn(caveat)
    elif not isinstance(bound, int | float) or not math.isfinite(bound):
        problem.watch.warn("Your solver's results state no bound, so nothing is proved. If you have one, pass bound=.")
    elif incumbent.sign * (value - bound) > SLOPPY * abs(value) + 1e-6 * problem.market.largest_value:
        problem.watch.warn(
            f"The bound {bound:.8g} is not valid, since this menu achieves {value:.8g}. It was not used. "
            "Check that it comes from a solve of this model."
        )
    else:
        incumbent.tighten(float(bound), MODEL)


def _whole_point(points: Points) -> np.ndarray:
    compiled, held = points.compiled, points.compiled.point()
    for column in np.flatnonzero(points.program.integer & (abs(held - held.round()) > SLOPPY)):
        raise InputError(
            f"The model holds no solution: {compiled.variables[column].name} is {held[column]:g}, and must be whole. "
            "Did the solver stop before it found one?"
        )
    return compiled.snapped(held)


def _cleaned(points: Points, x: np.ndarray, unseen: np.ndarray, at_zero: np.ndarray) -> np.ndarray:
    program = points.program
    broken = program.broken_rows(x, SLOPPY)
    exact = None if broken.any() else _nearest(points, program.fixed_at(x), x, unseen, at_zero)
    if exact is None and not broken.any():  # a tolerance can also tip a choice, such as of a very rare outcome
        held = program.integer & (unseen | points.compiled.mask(_assignments(points.model)))
        exact = _nearest(points, program.holding(held, x), x, unseen, at_zero)
    if exact is None:
        rows = np.flatnonzero(broken if broken.any() else program.broken_rows(x, 0))
        raise InputError(
            f"The model's values break {checks.listed((points.compiled.constraints[i].name for i in rows), 3)}. If you "
            "changed the model after solving it, solve it again. If not, a large M or bound has defeated the solver's "
            "tolerances: lower it, or use pm.solve."
        )
    return exact


def _assignments(model: Model) -> list[Any]:
    return list(model.assign.values()) if hasattr(model, "assign") else []


def _nearest(points: Points, lp: Program, x: np.ndarray, unseen: np.ndarray, at_zero: np.ndarray) -> np.ndarray | None:
    """The program's closest point to x. It has a column for the distance of each of its own."""
    lp = tightened(lp, np.zeros(len(x), bool))
    lp = replace(lp, lower=np.where(at_zero, 0, lp.lower), upper=np.where(at_zero, 0, lp.upper))
    sizes = np.where((sizes := lp.column_sizes()) > 0, sizes, 1)
    distances = replace(lp, gains=0 * lp.gains).with_columns(-np.where(unseen, UNSEEN_COST, 1.0), 0, 4)
    own, scaled = sparse.eye_array(len(x)), sparse.diags_array(sizes)
    rows = sparse.block_array([[own, -scaled], [-own, -scaled]], format="csr")
    answer = solve_lp(distances.with_rows(rows, np.full(2 * len(x), -np.inf), np.append(x, -x)), MOST_SECONDS)
    if answer.x is not None and lp.integer.any():
        return _nearest(points, lp.fixed_at(answer.x[: len(x)]), x, unseen, at_zero)
    is_exact = answer.x is not None and points.obeys(exact := points.compiled.snapped(answer.x[: len(x)]))
    return exact if is_exact else None


def _why_refused(points: Points) -> str:
    assert points.refusal and points.refusal.disputes
    disputes = points.refusal.disputes
    ties = next((blamed for blamed, _ in disputes.cuts()), disputes.ties)
    if not ties:
        return f"The menu failed the audit: {points.refusal}. The model's rows allow what that check does not."
    return (
        f"The menu failed the audit: {points.refusal}. The model's choices keep to that, but "
        f"{'; '.join(tie.reason for tie in ties[:3])}, and no prices for these contracts settle the tie. A model "
        "cannot rule out every such tie, so use pm.solve, which does."
    )


def _breaks(row: Any, tolerance: float = 0.0) -> bool:
    """Whether a row misses by more than a small share of its largest part, plus `tolerance`."""
    if (level := pyo.value(row.body, exception=False)) is None:
        return True
    parts = row.body.args if isinstance(row.body, SumExpression) else [row.body]
    room = SLOPPY * max(abs(pyo.value(part)) for part in [*parts, row.lb or 0, row.ub or 0]) + tolerance
    return (row.has_lb() and level < row.lb - room) or (row.has_ub() and level > row.ub + room)


def _breaks_sos(sos: Any) -> bool:
    in_order = sorted(sos.get_items(), key=lambda member: member[1])
    used = [place for place, (variable, _) in enumerate(in_order) if variable.value]
    return bool(used) and used[-1] - used[0] >= sos.level
