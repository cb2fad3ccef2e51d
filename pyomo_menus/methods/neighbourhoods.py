"""Adaptive large neighbourhood search: hold most of a solution, and let HiGHS solve for the rest.

Each kind of neighbourhood grows or shrinks until its subproblems take a set time. Kinds that often improve the solution
get more turns. `direct/`, `flat/` and `exact/` each supply their own kinds.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import SolverError
from ..solvers.program import Program
from ..solvers.request import QUICK, Hooks, Request
from ..solvers.solver import BUILT_IN
from ..support.watch import Stop, Watch


class Subproblem(NamedTuple):
    program: Program
    start: np.ndarray  # the solution in hand, as a point of the program
    improvement: Callable[[np.ndarray], Any]  # turns a point into a better solution, or else None


@dataclass
class Kind:
    around: Callable[[Any, int], Subproblem | None]  # takes a solution, and how many types or actions to free
    size: float
    success: float = 1.0  # a moving average of how often it improves the solution
    charged: float = 0.0  # its seconds so far, which count for more while it fails


@dataclass
class NeighbourhoodSearch:
    kinds: Sequence[Kind]
    watch: Watch
    largest: int  # size of a neighbourhood
    seconds: float  # that a subproblem should take
    extra_seconds: float = 0.0  # the most that is added to that, little by little, while nothing improves
    idle: int = 0  # tries since the last improvement
    _stretch: float = 1.0

    def improved(self, solution: Any, stop: Stop) -> Any:
        """Solve one subproblem. Returns a better solution, or None."""
        kind, target = min(self.kinds, key=lambda kind: kind.charged), self._stretch * self.seconds
        began, better = self.watch.seconds, None
        if subproblem := kind.around(solution, round(kind.size)):
            request = Request(subproblem.program, QUICK, time.time() + 4 * target, subproblem.start)
            with suppress(SolverError):  # the proof reports any fault of the model
                x = BUILT_IN.solve(request, Hooks(stop)).x
                better = None if x is None else subproblem.improvement(x)

        took, has_failed = self.watch.seconds - began, better is None
        self.idle = self.idle + 1 if has_failed else 0
        self._stretch = np.clip(self._stretch * (1.03 if has_failed else 0.9), 1, 1 + self.extra_seconds / self.seconds)
        kind.size = np.clip(kind.size * (1.1 if took < target else 0.85), 1, self.largest)
        kind.success = 0.8 * kind.success + 0.2 * (not has_failed)
        kind.charged += max(took, target / 4) / (kind.success + 0.3)
        return better


def nearest(centre: int, distance: np.ndarray, count: int, noise: float, random: np.random.Generator) -> np.ndarray:
    """A mask of the centre and those closest to it. `noise` blurs the distances, in standard deviations."""
    distance = distance + random.exponential(noise * distance.std() + 1e-9, len(distance))
    distance[centre] = -np.inf
    return distance.argsort().argsort() < count


def near_envy(slack: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """A mask of a random type, and of those that come closest to envying it or to being envied by it.

    `slack[u, t]` is by how much u prefers its choice to t's contract, and is infinite where that means nothing.
    """
    centre = int(random.integers(len(slack)))
    distance = np.minimum(slack[centre], slack[:, centre])
    known = distance[np.isfinite(distance)]
    distance = np.where(np.isfinite(distance), distance, np.median(known) if len(known) else 0)
    return nearest(centre, distance, count, 0.5, random)
