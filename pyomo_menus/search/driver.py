"""The plan of the search for `two-part` and `upfront-only`: a short list of stages, by the size of the market.

A stage is one step, or a step with a helper. With two threads the helper runs beside the step for as long as that
lasts. With one, it runs first, for its share of the time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from . import steps
from .problem import MANY_TYPES
from .proof import prove
from .state import State, Stop, alongside

EASY = 600  # binaries; below this the proof finds its own menus
EASY_DELAY = 0.5  # seconds that such a proof gets before a helper starts
LARGE = 1_000_000  # types times variables; past this even the whole LP is too slow
HUGE = 400  # types; past this no LP is quick enough, nor is a proof worth starting
TIERS = (3, 6, 12)  # sizes of the menus that such a market gets by smoothing
Step = Callable[[State, Stop], None]


@dataclass(frozen=True)
class Stage:
    step: Step
    share: float = 1.0  # of the time left
    helper: Step | None = None
    helper_share: float = 0.0  # if it cannot have a thread of its own
    delay: float = 0.0


def plan_for(state: State) -> list[Stage]:
    problem = state.problem
    start = Stage(steps.flat_prices, 0.2)
    flat = steps.best_flat_prices if problem.may_bar else None
    is_large = problem.types * state.model.width * (1 if problem.may_bar else 3) > LARGE

    def lagrangian(share: float, iterations: int) -> Step:
        return _for(share, partial(steps.lagrangian_bound, iterations=iterations))

    if problem.types > HUGE:
        bound = Stage(lagrangian(1.0, 300), 0.6, helper=partial(steps.tiers, sizes=TIERS), helper_share=0.3)
        menus = Stage(steps.pool_prices, helper=partial(steps.pool_prices, lane=1))
        return [Stage(steps.flat_prices, 0.03), bound, menus, *_without_proof(state)]
    if problem.types >= MANY_TYPES and is_large:
        relax = Stage(_then(lagrangian(0.6, 500), _for(0.7, steps.narrow_dive)), helper=flat, helper_share=0.15)
        return [start, relax, *_without_proof(state)]
    if problem.types >= MANY_TYPES:
        relax = Stage(_then(lagrangian(0.3, 150), _for(0.7, steps.lp_and_dive)), helper=flat, helper_share=0.15)
        return [start, relax, _proof(state, careful=problem.may_bar)]
    return [start, Stage(steps.lp_and_dive, 0.7), _proof(state)]


def run(state: State) -> None:
    for stage in plan_for(state):
        if stage.helper is None:
            stage.step(state, state.within(stage.share, state.done))
        elif state.effort.threads > 1:
            _run_together(state, stage, stage.helper)
        else:
            stage.helper(state, state.within(stage.helper_share, state.done))
            stage.step(state, state.within(stage.share, state.done))


def _run_together(state: State, stage: Stage, helper: Step) -> None:
    stop = state.within(stage.share, state.done)
    alongside(lambda: stage.step(state, stop), lambda ended: helper(state, lambda: ended() or stop()), stage.delay)


def _proof(state: State, careful: bool = False) -> Stage:
    """Only HiGHS takes plans while it runs. Commercial solvers search well themselves, and get no helper at all."""
    effort, is_easy = state.effort, state.model.base.integer.sum() < EASY
    step = partial(prove, disputes_first=careful)

    def helper(patient: bool) -> Step:
        improve = partial(steps.improve, patient=patient)
        return _then(steps.careful_dive, improve) if careful else improve

    if effort.solver.is_highs and effort.threads > 1:
        return Stage(partial(step, spare_thread=True), helper=helper(True), delay=EASY_DELAY if is_easy else 0.0)
    if effort.solver.quirks.free_limit or is_easy:
        return Stage(step)
    return Stage(_then(_for(0.6, helper(False)), step))


def _without_proof(state: State) -> list[Stage]:
    """Menus come first, on every thread. The proof gets what time is left once they stop improving."""
    if state.effort.solver.quirks.free_limit:  # a licence error should not be kept waiting
        return [Stage(prove)]
    lanes = [partial(steps.improve, patient=False, lane=lane) for lane in range(min(state.effort.threads, 2))]
    share = 1.0 if state.effort.solver.is_highs else 0.8
    return [Stage(lanes[0], share, helper=lanes[1] if len(lanes) > 1 else None), Stage(prove)]


def _for(share: float, step: Step) -> Step:
    return lambda state, stop: step(state, state.within(share, stop))


def _then(first: Step, second: Step) -> Step:
    def both(state: State, stop: Stop) -> None:
        first(state, stop)
        second(state, stop)

    return both
