"""The steps on a contract for each type, short of the proof."""

from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from ...domain.envy import shortest_path_prices
from ...domain.menu import Menu
from ...domain.prices import accepts
from ...domain.scheme import Scheme
from ...errors import EnvyCycleError, SolverError
from ...support.watch import Stop, either
from ..cutting_planes import Rows
from ..local.pricing import Pricing, Tariffs
from ..local.search import PATIENCE, SETTLING, LocalSearch
from ..local.smoothing import climbed
from ..problem import Problem
from ..reduced import Reduced
from .arrays import FIRST_BEST, HUGE, MANY_TYPES, NOBODY, SMALL_NUDGES, Allocation, Arrays, Guide
from .lagrangian import Lagrangian
from .model import Cuts, LeanModel
from .neighbourhoods import RelatedTypes, support
from .pooling import annealed
from .relaxation import Relaxation
from .slices import with_slices

EASY = 600  # binaries; below this the proof finds its own menus
LARGE = 1_000_000  # types times variables; past this even the whole LP is too slow
RESTARTS = 20  # fruitless ones of the search over flat prices
RESTART_ACTIONS = 10  # past this a restart costs more than it saves the proof, so there are fewer
TIERS = (3, 6, 12)  # sizes of the menus that a huge market gets by smoothing
BOLD_POOLS = 4
POOL_PATIENCE = 60  # fruitless pools
HEAVIEST_ROWS = 4  # of each type's IC rows by multiplier, which start the LP off
DIVE_SHARE = 0.25  # of the time left
SLICE_SECONDS = 3.0
DOUBT = 0.001  # a relaxation that is surer than this has ruled a choice out


class DirectIncumbent(Reduced[Allocation]):
    """The best allocation and bound, and what the relaxations have found that later steps can use."""

    def __init__(self, problem: Problem) -> None:
        self.arrays = arrays = Arrays(problem.market)
        super().__init__(problem, arrays.nothing(), FIRST_BEST, arrays.unit)
        self.model = LeanModel(arrays, arrays.domain())
        self.guide: Guide | None = None  # the latest relaxation's answer
        self.cuts = Cuts.none(arrays)  # the IC rows that are known to matter
        self.root_point = np.zeros(0)  # the optimum of the whole model's LP, if that was solved
        self.slices: Rows | None = None  # the slice cuts, if they tightened that LP
        self.program = self.model.base

    def point(self, solution: Allocation) -> np.ndarray:
        return self.model.point(solution)

    def solution_at(self, x: np.ndarray) -> Allocation:
        return self.arrays.round(self.model.guide(x), SMALL_NUDGES)

    def menu(self) -> Menu:
        market, (menu, choices) = self.problem.market, self.arrays.menu(self.best)
        with suppress(EnvyCycleError):  # one made of rounding errors: these prices stand, for the audit to judge
            return shortest_path_prices(market, menu, choices, within=1e-6 * market.largest_value)
        return menu

    def offer_tariffs(self, pricing: Pricing, tariffs: Tariffs) -> None:
        """Theorem 5.1: each type gets a copy of its contract, with what it uses open and all that it pays upfront."""
        if tariffs:
            arrays, (taken, outcome) = (
                self.arrays,
                pricing.buyers.choose([pricing.fallback, *(t.option for t in tariffs)]),
            )
            actions = np.array([NOBODY, *(tariff.action for tariff in tariffs)])[taken]
            usage = np.array([tariff.usage for tariff in tariffs])[taken - 1]
            opened = np.ones(arrays.values.shape, bool)
            opened[:, : usage.shape[1]] = accepts(np.maximum(arrays.market.values, 0), usage)
            self.offer(arrays.settle(actions, opened, outcome.margin / arrays.unit + arrays.costs[actions]))


def is_hard(incumbent: DirectIncumbent) -> bool:
    return incumbent.model.base.integer.sum() >= EASY


def has_many_types(incumbent: DirectIncumbent) -> bool:
    return incumbent.arrays.types >= MANY_TYPES or is_huge(incumbent)


def is_large(incumbent: DirectIncumbent) -> bool:
    return is_huge(incumbent) or (has_many_types(incumbent) and incumbent.arrays.types * incumbent.model.width > LARGE)


def is_huge(incumbent: DirectIncumbent) -> bool:
    return incumbent.arrays.types > HUGE


def suits_an_lp(incumbent: DirectIncumbent) -> bool:
    return not is_huge(incumbent)


def suits_slices(incumbent: DirectIncumbent) -> bool:
    return has_many_types(incumbent) and incumbent.root_point.size > 0


def has_spare_thread(incumbent: DirectIncumbent) -> bool:
    """Whether a second thread can feed the proof. Only HiGHS takes solutions while it runs."""
    return incumbent.problem.solver.is_highs and incumbent.problem.threads > 1 and not is_large(incumbent)


def needs_menus_first(incumbent: DirectIncumbent) -> bool:
    """Commercial solvers search well themselves, and their licence errors should not be kept waiting."""
    is_needed = is_large(incumbent) or (is_hard(incumbent) and not has_spare_thread(incumbent))
    return is_needed and not incumbent.problem.solver.quirks.free_limit


def share_for_flat_start(incumbent: DirectIncumbent) -> float:
    return 0.03 if is_huge(incumbent) else 0.2


def share_for_lagrangian(incumbent: DirectIncumbent) -> float:
    return 0.6 if is_large(incumbent) else 0.3


def share_for_neighbourhoods(incumbent: DirectIncumbent) -> float:
    return 0.6 if not is_large(incumbent) else 1.0 if incumbent.problem.solver.is_highs else 0.8


def solver_head_start(incumbent: DirectIncumbent) -> float:
    return 0.0 if is_hard(incumbent) else 0.5


def flat_start(incumbent: DirectIncumbent, stop: Stop) -> None:
    """Local search over upfront prices alone, so that two-part starts where upfront-only does."""
    arrays = incumbent.arrays
    restarts = RESTARTS * RESTART_ACTIONS // max(arrays.actions, RESTART_ACTIONS)
    search = LocalSearch(arrays.market, Scheme(usage_prices=False), incumbent.problem.seed, smooth=False)
    incumbent.offer_tariffs(search.everyone, search.explore([], restarts, stop, search.everyone))


def tiers(incumbent: DirectIncumbent, stop: Stop) -> None:
    """Menus of a few contracts, by local search."""
    for place, size in enumerate(TIERS):
        own_stop = either(stop, incumbent.watch.after(1 / (len(TIERS) - place)))
        search = LocalSearch(incumbent.problem.market, Scheme(max_contracts=size), incumbent.problem.seed, True)
        found = search.explore([], PATIENCE, own_stop, search.everyone)
        settled = climbed(search.everyone, found, SETTLING, stop)
        incumbent.offer_tariffs(search.everyone, max(found, settled, key=search.everyone.gain))


def pool_prices(incumbent: DirectIncumbent, stop: Stop) -> None:
    """Pool the best contracts with some drawn from the relaxation, and anneal all their prices at once."""
    random, idle = np.random.default_rng(incumbent.next_seed()), 0
    for attempt in count():
        if incumbent.guide is None or idle >= POOL_PATIENCE or stop():
            return
        before = incumbent.best
        incumbent.offer(annealed(incumbent.arrays, before, incumbent.guide, random, stop, bold=attempt < BOLD_POOLS))
        idle = 0 if incumbent.best is not before else idle + 1


def lagrangian_bound(incumbent: DirectIncumbent, stop: Stop) -> None:
    """A bound, a menu rounded from each of its answers, and a guess at the IC rows that matter."""
    arrays, lagrangian, guides = incumbent.arrays, Lagrangian(incumbent.arrays), []
    iterations = 300 if is_huge(incumbent) else 500 if is_large(incumbent) else 150  # fewest before an LP bound
    for bound, guide in lagrangian.descend(stop, iterations):
        incumbent.tighten(bound)
        incumbent.offer(arrays.round(guide))
        guides.append(guide)
    if guides:  # warmer answers leave more in doubt, and a dive needs the room
        incumbent.guide = replace(guides[:4][-1], opened=guides[0].opened)
    cuts, multipliers = lagrangian.cuts, np.zeros((arrays.types, arrays.types))
    np.add.at(multipliers, (cuts.envier, cuts.owner), lagrangian.multipliers)
    heaviest = ((-multipliers).argsort(axis=1).argsort(axis=1) < HEAVIEST_ROWS) & (multipliers > 1e-3)
    incumbent.cuts = Cuts.for_pairs(arrays, heaviest)


def lp_and_dive(incumbent: DirectIncumbent, stop: Stop) -> None:
    """The LP relaxation, which is a bound, and a dive from it to a menu.

    A large market's LP has only the contracts that the Lagrangian has not ruled out. It is smaller, but is no bound.
    """
    model, arrays = incumbent.model, incumbent.arrays
    if is_large(incumbent):
        if incumbent.guide is None:
            return
        model = LeanModel(arrays, support(arrays, incumbent.guide, DOUBT))
    with suppress(SolverError):  # numbers too wild for an unscaled LP; the proof is scaled, and needs none of this
        relaxation = Relaxation(model, incumbent.cuts, stop)
        bound, binds = relaxation.bound()
        incumbent.cuts = relaxation.cuts[binds[len(model.base.row_lower) :]]
        if relaxation.x is not None and model is incumbent.model:
            incumbent.tighten(bound)
            incumbent.root_point, incumbent.guide = relaxation.x, model.guide(relaxation.x)
            incumbent.program = model.program(incumbent.cuts)
        for found in relaxation.allocations(incumbent.watch, DIVE_SHARE):
            incumbent.offer(found)


def slice_cuts(incumbent: DirectIncumbent, stop: Stop) -> None:
    """They can stall the simplex, so they get an LP of their own, and are kept only if they lower the bound."""
    end = incumbent.watch.seconds + SLICE_SECONDS
    with suppress(SolverError):
        relaxation = Relaxation(incumbent.model, incumbent.cuts, lambda: stop() or incumbent.watch.seconds > end)
        bound, slices = with_slices(relaxation)
        if bound < 0.999 * incumbent.bound and relaxation.x is not None:
            incumbent.tighten(bound)
            incumbent.root_point, incumbent.slices = relaxation.x, slices if len(slices[1]) else None


def improve(incumbent: DirectIncumbent, stop: Stop, patient: bool = False) -> None:
    """Re-solve a few related types at a time. Unless `patient`, end after a fruitless try for each type."""
    arrays = incumbent.arrays
    search = RelatedTypes(arrays, incumbent.guide, incumbent.next_seed()).search(incumbent.watch)
    while (patient or search.idle < arrays.types) and not stop():
        if found := search.improved(before := incumbent.best, stop):
            if incumbent.best is not before:  # another thread moved on meanwhile
                incumbent.offer(arrays.graft(incumbent.best, before, found))
            incumbent.offer(found)
