"""Options that make a solver discard solutions and leave them out of the bound that it states."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal

# What the option discards: solutions worse than a level, those less than a step or a share better than the
# best so far, or whatever a heuristic dislikes.
Cutoff = Literal["level", "step", "share", "heuristic"]


class Cutoffs:
    def __init__(self, known: Mapping[str, Cutoff], options: Mapping[str, Any]) -> None:
        self._in_force: list[tuple[Cutoff, float]] = []
        for key, setting in options.items():
            letters = re.sub("[^a-z]", "", str(key).casefold())
            for pattern, kind in known.items():
                if re.fullmatch(pattern, letters):
                    with suppress(TypeError, ValueError):  # the solver will not take it either
                        self._in_force.append((kind, float(setting)))

    def widen(self, bound: float, best: float) -> float:
        """A bound that also covers what was discarded. We maximise, and the solver minimised the negation."""
        for kind, setting in self._in_force if math.isfinite(bound) else ():
            discarded = {
                "level": -setting,
                "step": best + abs(setting),
                "share": best + abs(setting * best),
                "heuristic": math.inf,
            }
            bound = max(bound, discarded[kind])
        return bound
