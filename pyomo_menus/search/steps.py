"""The steps of the search, short of the proof. Each takes the state and a stop signal, and improves the state."""

from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from ..errors import SolverError
from ..modeling.formulation import Scheme
from ..prices import price_vector
from .lagrangian import Lagrangian
from .model import Cuts, LeanModel
from .neighbourhoods import Neighbourhoods, support
from .pooling import annealed
from .problem import Problem
from .relaxation import Relaxation
from .smoothing import SmoothSearch
from .state import State, Stop
from .tariffs import TariffSearch

RESTARTS = 30  # of the search over flat prices, from RESTART_TYPES types up
RESTART_TYPES = 15
RESTART_ACTIONS = 10  # past this a restart costs more than it saves the proof, so there are fewer
FLAT_PATIENCE = 12  # fruitless neighbourhoods before the flat menu is left as it is
BOLD_POOLS = 4
POOL_PATIENCE = 60  # fruitless pools
HEAVIEST_ROWS = 4  # of each type's IC rows by multiplier, which start the LP off
DIVE_SHARE = 0.25  # of the time left
DOUBT = 0.001  # a relaxation that is surer than this has ruled a choice out


def flat_prices(state: State, stop: Stop) -> None:
    """Local search over upfront prices alone, so that two-part starts where upfront-only does."""
    problem = state.problem
    restarts = RESTARTS * RESTART_ACTIONS // max(problem.actions, RESTART_ACTIONS)
    search = TariffSearch(problem, Scheme(usage_prices=False), stop, state.effort.seed)
    state.offer(search.plan(search.run(restarts if problem.types >= RESTART_TYPES else 0)))


def best_flat_prices(state: State, stop: Stop) -> None:
    """What upfront-only would be doing by now, so that a short time limit cannot leave two-part behind it."""
    flat = Problem(state.problem.market, may_bar=False)
    neighbourhoods, idle = Neighbourhoods(flat, None, state.effort.seed), 0
    plan = flat.settle(state.best.actions, flat.must_open, state.best.prices)
    with suppress(SolverError):
        relaxation = Relaxation(LeanModel(flat, flat.domain()), Cuts.none(flat), stop)
        relaxation.solve_root()
        trials = relaxation.dive()
        while idle < FLAT_PATIENCE and not stop():
            found = next(trials, None) or neighbourhoods.step(plan, stop)
            plan, idle = (found, 0) if found.profit > plan.profit else (plan, idle + 1)
            state.offer(state.problem.settle(plan.actions, plan.opened, plan.prices))


def tiers(state: State, stop: Stop, sizes: tuple[int, ...]) -> None:
    """Menus of these sizes, by smoothing. Giving each type its own copy (Theorem 5.1) can only add to their profit."""
    problem, market = state.problem, state.problem.market
    sizes = sizes if problem.may_bar else (problem.actions,)
    for place, size in enumerate(sizes):
        own = state.within(1 / (len(sizes) - place), stop)
        search = SmoothSearch(market, Scheme(usage_prices=problem.may_bar), size, stop, state.effort.seed)
        if not stop() and len(menu := search.run(stop_exploring=own)):
            actions = np.array([market.actions.index(str(contract.action)) for contract in menu])
            usage = np.array([price_vector(market, contract.usage_prices) for contract in menu])
            state.offer(problem.fold(actions, np.array([contract.upfront for contract in menu]), usage))


def pool_prices(state: State, stop: Stop, patience: float = POOL_PATIENCE, lane: int = 0) -> None:
    """Pool the best plan's contracts with some drawn from the relaxation, and anneal all their prices at once."""
    problem, random, idle = state.problem, np.random.default_rng((state.effort.seed, lane)), 0
    for attempt in count():
        if state.guide is None or idle >= patience or stop():
            return
        before = state.best
        state.offer(annealed(problem, before, state.guide, random, stop, bold=attempt < BOLD_POOLS))
        idle = 0 if state.best is not before else idle + 1


def lagrangian_bound(state: State, stop: Stop, iterations: int) -> None:
    """A bound, a plan rounded from each of its answers, and a guess at the IC rows that matter."""
    lagrangian, guides = Lagrangian(state.problem), []
    for bound, guide in lagrangian.descend(stop, iterations):
        state.tighten(bound)
        state.offer(state.problem.round(guide))
        guides.append(guide)
    if guides:  # warmer answers leave more in doubt, and a dive needs the room
        state.guide = replace(guides[:4][-1], opened=guides[0].opened)
    multipliers = lagrangian.multipliers
    heaviest = ((-multipliers).argsort(axis=1).argsort(axis=1) < HEAVIEST_ROWS) & (multipliers > 1e-3)
    state.cuts = Cuts.for_pairs(state.problem, heaviest & state.problem.may_bar)


def lp_and_dive(state: State, stop: Stop) -> None:
    """The whole model's LP, which is a bound, and a dive from it to a plan."""
    if stop():
        return
    with suppress(SolverError):  # numbers too wild for an unscaled LP; the proof is scaled, and needs none of this
        relaxation = Relaxation(state.model, state.cuts, stop)
        bound = relaxation.solve_root()
        state.cuts = relaxation.binding
        if relaxation.x is not None:
            state.tighten(bound)
            state.root_point, state.guide = relaxation.x, state.model.guide(relaxation.x)
            state.program = state.model.program(state.cuts)
        _dive(state, relaxation)


def narrow_dive(state: State, stop: Stop) -> None:
    """A dive among the contracts that the Lagrangian has not ruled out. That LP is far smaller, but is no bound."""
    if state.guide is not None and not stop():
        with suppress(SolverError):
            relaxation = Relaxation(
                LeanModel(state.problem, support(state.problem, state.guide, DOUBT)), state.cuts, stop
            )
            relaxation.solve_root()
            state.cuts = relaxation.binding
            _dive(state, relaxation)


def improve(state: State, stop: Stop, patient: bool = True, lane: int = 0) -> None:
    """Re-solve a few related types at a time. Unless `patient`, end after a fruitless try for each type."""
    problem, idle = state.problem, 0
    neighbourhoods = Neighbourhoods(problem, state.guide, (state.effort.seed, lane))
    with suppress(SolverError):
        while (patient or idle < problem.types) and not stop():
            found = neighbourhoods.step(before := state.best, stop)
            if found.profit > before.profit and state.best is not before:  # another thread moved on meanwhile
                state.offer(problem.graft(state.best, before, found))
            state.offer(found)
            idle = 0 if state.best is not before else idle + 1


def _dive(state: State, relaxation: Relaxation) -> None:
    for plan in relaxation.dive(DIVE_SHARE * state.watch.remaining):
        state.offer(plan)
