"""Neighbourhoods of a point of any model: a few similar types are free, and the other types' integers are held.

They need to know nothing of the formulation, the rules or the edits, except the type that indexes each variable.
"""

import math
import time
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from ...errors import AuditError, SolverError
from ...solvers.tightening import tightened
from ...support.watch import Stop
from ..answers.points import Points
from ..incumbent import Incumbent
from ..neighbourhoods import Kind, NeighbourhoodSearch, Subproblem, nearest

SHARED = -1  # the owner of a variable that belongs to no one type
SECONDS = 0.5  # for a subproblem


def similar_types(points: Points) -> NeighbourhoodSearch:
    m, compiled, program = points.model, points.compiled, points.program
    places, market = {t: place for place, t in enumerate(m.types)}, m.market.present()
    owners = np.array([places.get(_owner(variable, m.types), SHARED) for variable in compiled.variables])
    values = np.maximum(market.values, 0) * market.odds.mean(axis=1)
    random = np.random.default_rng(points.problem.seed)

    def around(of_others: np.ndarray, of_all: np.ndarray | bool, x: np.ndarray, size: int) -> Subproblem:
        """The masks are the columns to hold for the types that are not freed, and those to hold for every type."""
        centre = int(random.integers(len(values)))
        freed = nearest(centre, abs(values - values[centre]).sum(axis=1), size, 1.0, random)
        held = of_all | of_others & (owners != SHARED) & ~freed[owners]

        def improvement(found: np.ndarray) -> np.ndarray | None:
            return compiled.snapped(found) if program.gains @ (found - x) > 1e-6 * abs(program.gains @ x) else None

        return Subproblem(tightened(program.holding(held, x), points.loose), x, improvement)

    all_but_prices = program.integer | ~compiled.mask([*m.upfront.values(), *m.surplus.values()])
    kinds = [
        Kind(partial(around, all_but_prices, False), 4),
        Kind(partial(around, all_but_prices, compiled.mask(m.assign.values())), 7),
        Kind(partial(around, program.integer, False), 3),
    ]
    return NeighbourhoodSearch(kinds, points.watch, len(values), SECONDS)


def improve(incumbent: Incumbent, stop: Stop) -> None:
    """Cleaning and auditing a point can take longer than finding it, so that is done only now and then."""
    assert incumbent.points
    points, watch = copy(incumbent.points), incumbent.watch
    search, cleaned, next_cleaning = similar_types(points), None, 0.0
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


def _owner(variable: Any, types: Any) -> str | None:
    """The type in its index, or else in the index of a block around it, if there is just one."""
    while (block := variable.parent_block()) is not None:
        component, index = variable.parent_component(), variable.index()
        sets = list(component.index_set().subsets()) if component.is_indexed() else []
        keys = index if isinstance(index, tuple) else (index,)
        if len(sets) == len(keys) and (found := [key for key, each in zip(keys, sets, strict=True) if each is types]):
            return found[0] if len(found) == 1 else None
        variable = block
    return None
