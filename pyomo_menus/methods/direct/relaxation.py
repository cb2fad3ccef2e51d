"""The LP relaxation, with IC rows added as they are violated, and the dive from it to an allocation."""

from collections.abc import Iterator

import numpy as np

from ...support.watch import Stop, Watch
from ..cutting_planes import WHOLE, CuttingPlanes, Rows, surest_actions, worst_pairs
from .arrays import Allocation
from .model import Cuts, LeanModel

VIOLATION = 1e-5


class Relaxation(CuttingPlanes):
    def __init__(self, model: LeanModel, cuts: Cuts, stop: Stop) -> None:
        super().__init__(model.program(cuts), self._violated, stop)
        self.model, self.cuts = model, cuts

    def _violated(self, x: np.ndarray) -> Rows | None:
        arrays, envy = self.model.arrays, self.model.envy(x)
        counted = (envy >= -1e-9) & arrays.worthwhile[:, None]
        excess = (envy * counted).sum(axis=2) - x[self.model.surplus][:, None]
        excess[excess <= VIOLATION * np.maximum(arrays.full_values.max(axis=1), 1)[:, None]] = 0
        u, t = worst_pairs(excess)
        self.cuts += (added := Cuts(u, t, counted[u, t]))
        return self.model.rows_for(added) if len(added) else None

    def allocations(self, watch: Watch, share_of_time: float = 1.0) -> Iterator[Allocation]:
        """Dive by the surest actions, and then the surest outcomes, with rounded menus on the way."""
        for x in self.dive(self._undecided, watch, share_of_time):
            yield self.model.arrays.round(self.model.guide(x))

    def _undecided(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return actions if len((actions := surest_actions(self.model.assign, x))[0]) else self._next_outcomes(x)

    def _next_outcomes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = self.model.accept[self.model.in_doubt]
        torn = columns[abs(x[columns] - 0.5) < 0.5 - WHOLE]
        torn = torn[np.argsort(-self.model.base.gains[torn] * abs(x[torn] - 0.5))]
        return torn, (x[torn] > 0.6).astype(float)
