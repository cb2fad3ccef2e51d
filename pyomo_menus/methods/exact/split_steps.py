"""The steps on the split model of `split/model.py`: its LP, a dive from that to a menu, and branch and bound."""

import time
from contextlib import suppress

import numpy as np

from ...errors import AuditError, NotApplicableError, SolverError
from ...modeling.suffixes import for_the_solver
from ...solvers.request import Hooks, Request, Settings
from ...solvers.solver import BUILT_IN
from ...solvers.tightening import tightened
from ...support.watch import Stop
from ..answers.points import Points
from ..cutting_planes import WHOLE
from ..findings import SEARCH
from ..incumbent import Incumbent
from ..split.model import CannotSplit, SplitModel, SplitRelaxation

ROUNDING_SECONDS = 3.0  # for the outcomes that a dive leaves fractional


def suits_splitting(incumbent: Incumbent) -> bool:
    """The split model is skipped if the search has solved this very problem. A licence error must not wait for it."""
    problem, points = incumbent.problem, incumbent.points
    if not (points and problem.may_split and points.program.integer.any()) or problem.solver.quirks.free_limit:
        return False
    if points.compiled.breaks_own_bounds():
        return False
    return bool(problem.has_checks or problem.market.objective or points.edits.names or not incumbent.has_search_bound)


def lp_and_dive(incumbent: Incumbent, stop: Stop) -> None:
    assert incumbent.points
    points = incumbent.points
    with suppress(CannotSplit, NotApplicableError, SolverError, AuditError):  # the proof reports any fault of the model
        relaxation = SplitRelaxation(SplitModel(points), stop)
        incumbent.findings.accelerated = True
        incumbent.before_split = incumbent.bound, incumbent.findings.bound_from
        _tighten(incumbent, relaxation.value(relaxation.bound()[0]))
        if relaxation.x is None:
            return
        incumbent.split, incumbent.guide = relaxation, relaxation.point(relaxation.x)
        *_, last = relaxation.dive(relaxation.undecided, incumbent.watch, 0.4)
        if (x := _rounded(points, relaxation.point(last))) is not None:
            _offer(incumbent, x)


def _rounded(points: Points, x: np.ndarray) -> np.ndarray | None:
    """The model's best point that keeps the whole numbers of x. Failing that, they may also be lowered."""
    program, watch = points.program, points.watch
    is_whole = program.integer & (abs(x - x.round()) < WHOLE)
    for held in is_whole, is_whole & (x.round() == program.lower):
        narrowed = program.holding(held, x.round())
        part, free = narrowed.without_fixed()
        deadline = time.time() + min(0.6 * watch.remaining, ROUNDING_SECONDS)
        request = Request(tightened(part, points.loose[free]), Settings(gap=0.003), deadline)
        if (found := BUILT_IN.solve(request, Hooks(lambda: watch.expired)).x) is not None:
            return narrowed.expanded(found, free)
    return None


def suits_split_proof(incumbent: Incumbent) -> bool:
    """A solver's bound is only as good as its tolerances, so a model with outsize numbers is left to `proof.py`."""
    points, problem = incumbent.points, incumbent.problem
    if not (points and incumbent.split and incumbent.best) or problem.wants_the_solver:
        return False
    return _bound_holds(incumbent) and not (points.loose.any() or list(for_the_solver(points.model)))


def seconds_for_split_proof(incumbent: Incumbent) -> float:
    """Time is left to clean its last point, and to load the menu."""
    assert incumbent.points
    return max(incumbent.watch.remaining - 3 * incumbent.points.cleaning_seconds, 0)


def prove(incumbent: Incumbent, stop: Stop) -> None:
    """Branch and bound with the IC rows so far, and again with more while the optimum violates others."""
    relaxation, problem, watch = incumbent.split, incumbent.problem, incumbent.watch
    assert relaxation
    program, shared = relaxation.program, None
    # The solver's gap leaves out the objective's constant.
    gap = 0.0 if relaxation.model.points.compiled.constant else 0.98 * problem.settings.gap
    settings = Settings(gap=gap, seed=problem.settings.seed, guided=True)

    def suggest() -> np.ndarray | None:
        nonlocal shared
        before, shared = shared, incumbent.best.x if incumbent.best else None
        return None if shared is None or shared is before else relaxation.split_point(shared)

    hooks = Hooks(stop, suggest=suggest, bounded=lambda bound: _tighten(incumbent, relaxation.value(bound)))
    watch.nodes.clear()  # those of the search were on another problem
    with suppress(SolverError, AuditError):
        while not stop():
            shared = None
            answer = BUILT_IN.solve(Request(program, settings, time.time() + watch.remaining, suggest()), hooks)
            hooks.bounded(answer.bound)
            watch.nodes += [answer.nodes or 0]
            if answer.x is not None:
                _offer(incumbent, relaxation.point(answer.x))
            if answer.status != "optimal" or answer.x is None or (rows := relaxation.violated(answer.x)) is None:
                break
            program = program.with_rows(*rows)
    incumbent.stopped = watch.expired


def _offer(incumbent: Incumbent, x: np.ndarray) -> None:
    points, best = incumbent.points, incumbent.best
    assert points
    is_better = best is None or incumbent.sign * (points.compiled.value(points.program.gains @ x) - best.value) > 0
    if is_better and (found := points.clean(x)) and incumbent.offer(found, source=SEARCH) and found.x is not None:
        incumbent.offer_point(found.x)


def _bound_holds(incumbent: Incumbent) -> bool:
    """A subclass, or an edit that changes the model's own rows, may allow menus that are not IC.

    The split rows hold the prices of a type with no jobs at 0, which an edit may forbid.
    """
    points, problem = incumbent.points, incumbent.problem
    assert points
    if points.edits.names and not problem.market.jobs.all():
        return False
    is_added = (name.partition("[")[0] not in points.model.as_built.states for name in points.edits.names)
    guidance = problem.formulation.guidance(problem.market)
    return bool(guidance and guidance.bounds and all(is_added)) and not problem.formulation.caveat(problem.market)


def _tighten(incumbent: Incumbent, bound: float) -> None:
    """A bound that a menu in hand beats is left for the proof to explain."""
    if incumbent.sign * (incumbent.bound - bound) > 0 and not incumbent.beats(bound) and _bound_holds(incumbent):
        incumbent.tighten(bound, SEARCH)
