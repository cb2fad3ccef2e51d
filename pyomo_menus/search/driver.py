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
FLAT_WEIGHT = 3  # how many times heavier a model is for its size when no outcome may be barred
FEW_ROUNDS, SOME_ROUNDS, MANY_ROUNDS = 150, 300, 500  # of the Lagrangian; it gets more where no LP bound follows

# Shares of the time left.
FOR_FLAT_PRICES, FOR_FLAT_PRICES_IF_HUGE = 0.2, 0.03
FOR_THE_BEST_FLAT_PRICES = 0.15
FOR_A_FIRST_BOUND, FOR_THE_ONLY_BOUND = 0.3, 0.6
FOR_TIERS = 0.3
FOR_A_DIVE = 0.7
FOR_NEIGHBOURHOODS = 0.6  # before a proof that they cannot run beside
FOR_NEIGHBOURHOODS_IF_LARGE = 0.8  # so that a solver which the user named still runs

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
    flat_prices = Stage(steps.flat_prices, FOR_FLAT_PRICES)
    best_flat_prices = steps.best_flat_prices if problem.may_bar else None

    if problem.types > HUGE:
        bound, tiers = partial(steps.lagrangian_bound, iterations=SOME_ROUNDS), partial(steps.tiers, sizes=TIERS)
        return [
            Stage(steps.flat_prices, FOR_FLAT_PRICES_IF_HUGE),
            Stage(bound, FOR_THE_ONLY_BOUND, helper=tiers, helper_share=FOR_TIERS),
            Stage(steps.pool_prices, helper=partial(steps.pool_prices, lane=1)),
            *_neighbourhoods_then_proof(state),
        ]
    if problem.types >= MANY_TYPES and _is_large(state):
        bound_and_dive = _then(_lagrangian(FOR_THE_ONLY_BOUND, MANY_ROUNDS), _for(FOR_A_DIVE, steps.narrow_dive))
        return [
            flat_prices,
            Stage(bound_and_dive, helper=best_flat_prices, helper_share=FOR_THE_BEST_FLAT_PRICES),
            *_neighbourhoods_then_proof(state),
        ]
    if problem.types >= MANY_TYPES:
        bound_and_dive = _then(_lagrangian(FOR_A_FIRST_BOUND, FEW_ROUNDS), _for(FOR_A_DIVE, steps.lp_and_dive))
        return [
            flat_prices,
            Stage(bound_and_dive, helper=best_flat_prices, helper_share=FOR_THE_BEST_FLAT_PRICES),
            _proof(state, disputes_first=problem.may_bar),
        ]
    return [flat_prices, Stage(steps.lp_and_dive, FOR_A_DIVE), _proof(state)]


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


def _is_large(state: State) -> bool:
    return state.problem.types * state.model.width * (1 if state.problem.may_bar else FLAT_WEIGHT) > LARGE


def _proof(state: State, disputes_first: bool = False) -> Stage:
    """Only HiGHS takes plans while it runs. Commercial solvers search well themselves, and get no helper at all."""
    effort, is_easy = state.effort, state.model.base.integer.sum() < EASY
    step = partial(prove, disputes_first=disputes_first)
    if effort.solver.is_highs and effort.threads > 1:
        return Stage(partial(step, spare_thread=True), helper=steps.improve, delay=EASY_DELAY if is_easy else 0.0)
    if effort.solver.quirks.free_limit or is_easy:
        return Stage(step)
    return Stage(_then(_for(FOR_NEIGHBOURHOODS, partial(steps.improve, patient=False)), step))


def _neighbourhoods_then_proof(state: State) -> list[Stage]:
    """Menus come first, on every thread. The proof gets what time is left once they stop improving."""
    if state.effort.solver.quirks.free_limit:  # a licence error should not be kept waiting
        return [Stage(prove)]
    lanes = [partial(steps.improve, patient=False, lane=lane) for lane in range(min(state.effort.threads, 2))]
    share = 1.0 if state.effort.solver.is_highs else FOR_NEIGHBOURHOODS_IF_LARGE
    return [Stage(lanes[0], share, helper=lanes[1] if len(lanes) > 1 else None), Stage(prove)]


def _lagrangian(share: float, iterations: int) -> Step:
    return _for(share, partial(steps.lagrangian_bound, iterations=iterations))


def _for(share: float, step: Step) -> Step:
    return lambda state, stop: step(state, state.within(share, stop))


def _then(first: Step, second: Step) -> Step:
    def both(state: State, stop: Stop) -> None:
        first(state, stop)
        second(state, stop)

    return both
