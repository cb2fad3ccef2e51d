"""Neighbourhoods of a point of any model: a few similar types are free, and the other types' integers are held.

They need to know nothing of the formulation, the rules or the edits, except the type that indexes each variable.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial

import numpy as np

from ...errors import AuditError, SolverError
from ...solvers.tightening import tightened
from ...support.watch import Stop
from ..answers.layout import SHARED
from ..answers.points import Points
from ..cutting_planes import ABSENT
from ..incumbent import Incumbent
from ..neighbourhoods import Kind, NeighbourhoodSearch, Subproblem, near_envy, nearest

SECONDS = 0.3  # for a subproblem
AGREES = 0.02  # an integer that is this close to the guide's value is held
Hold = Callable[[np.ndarray], np.ndarray]  # from a point, the columns of the freed types that are held all the same


class SimilarTypes:
    """`guide` is the optimum of a relaxation. One kind of neighbourhood frees only what that disputes."""

    def __init__(self, points: Points, guide: np.ndarray | None, seed: tuple[int, int]) -> None:
        self.points, self.layout, self.guide, self.random = points, points.layout, guide, np.random.default_rng(seed)
        m, compiled, market = points.model, points.compiled, points.model.market.present()
        self.values, self.volumes = np.maximum(market.values, 0) * market.odds.mean(axis=1), market.jobs
        self.assign = compiled.mask(m.assign.values())
        lumps = [*m.upfront.values(), *m.surplus.values(), *(m.fee.values() if m.has_fees else ())]
        self.all_but_lumps = points.program.integer | ~compiled.mask(lumps)

    def search(self) -> NeighbourhoodSearch:
        integer, others = self.points.program.integer, self.all_but_lumps
        # For each kind: what is held for the other types, what for all types, and how many types are freed at first.
        holds: list[tuple[np.ndarray, Hold, int]] = [
            (others, lambda _: np.zeros_like(integer), 4),
            (others, lambda _: self.assign, 7),
            (integer, lambda _: np.zeros_like(integer), 3),
        ]
        if (guide := self.guide) is not None:
            holds.append((others, lambda x: integer & (abs(x - guide) < AGREES), 10))
        kinds = [Kind(partial(self._subproblem, of_others, of_all), size) for of_others, of_all, size in holds]
        return NeighbourhoodSearch(kinds, self.points.watch, len(self.values), SECONDS, extra_seconds=1.0)

    def _subproblem(self, of_others: np.ndarray, of_all: Hold, x: np.ndarray, size: int) -> Subproblem:
        program, owners = self.points.program, self.layout.owners
        held = of_all(x) | of_others & (owners != SHARED) & ~self._related(x, size)[owners]
        part, free = (narrowed := program.holding(held, x)).without_fixed()

        def improvement(found: np.ndarray) -> np.ndarray | None:
            better = narrowed.expanded(found, free)
            is_better = program.gains @ (better - x) > 1e-6 * abs(program.gains @ x)
            return self.points.compiled.snapped(better) if is_better else None

        return Subproblem(tightened(part, self.points.loose[free]), x[free], improvement)

    def _related(self, x: np.ndarray, count: int) -> np.ndarray:
        """A mask of a random type and those nearest to it, either in their values or in the slack of IC rows."""
        program, rows = self.points.program, self.layout.ic_rows
        if self.random.random() < 0.5 or (rows == ABSENT).all():
            centre = int(self.random.integers(len(self.values)))
            return nearest(centre, abs(self.values - self.values[centre]).sum(axis=1), count, 1.0, self.random)
        activity = program.matrix @ x
        slack = np.minimum(program.row_upper - activity, activity - program.row_lower)[rows]
        by_job = slack / np.where(self.volumes > 0, self.volumes, 1)[:, None]
        buys = np.bincount(self.layout.owners[self.assign], x[self.assign], len(rows)) > 0.5
        return near_envy(np.where((rows != ABSENT) & buys, by_job, np.inf), count, self.random)


def improve(incumbent: Incumbent, stop: Stop) -> None:
    """Cleaning and auditing a point can take longer than finding it, so that is done only now and then."""
    assert incumbent.points
    points, watch = copy(incumbent.points), incumbent.watch
    seed = incumbent.problem.seed, len(incumbent.steps)
    search, cleaned, next_cleaning = SimilarTypes(points, incumbent.guide, seed).search(), None, 0.0
    # With one thread the solver is waiting for its turn.
    patience = math.inf if incumbent.problem.threads > 1 else search.largest // 2
    with suppress(SolverError, AuditError):  # the proof reports any fault of the model
        while not stop() and watch.remaining > points.cleaning_seconds and search.idle < patience:
            if (x := incumbent.point) is None:
                time.sleep(0.05)  # until the solver has one
                continue
            is_last = watch.remaining < 2 * points.cleaning_seconds + SECONDS
            if x is not cleaned and (is_last or watch.seconds > next_cleaning):
                if not (incumbent.best and incumbent.best.x is x) and (found := points.clean(x)):
                    incumbent.offer(found)
                cleaned = incumbent.point = incumbent.best.x if incumbent.best else None
                next_cleaning = watch.seconds + 4 * points.cleaning_seconds
            elif (
                better := search.improved(x, lambda: stop() or watch.remaining < 2 * points.cleaning_seconds)
            ) is not None:
                incumbent.offer_point(better)
