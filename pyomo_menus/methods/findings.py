"""What the steps of a solve find out: audited menus, and the facts that a result reports beside its menu."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..audit.evaluation import Evaluation

Status = Literal["optimal", "approximate", "time_limit", "interrupted", "infeasible"]
Duals = dict[str, dict[Any, float]]
MODEL, SEARCH, START = "model", "search", "start"  # where a menu or a bound came from


@dataclass(frozen=True)
class Candidate:
    """An audited menu and the objective's value on it."""

    evaluation: Evaluation
    value: float
    x: np.ndarray | None = None  # the point of the model that it was read from


@dataclass
class Findings:
    """Each becomes the field of `Result` that has its name, and is described there."""

    status: Status | None = None  # None leaves it to the gap
    accelerated: bool = False
    solved_model: bool = False
    menu_from: str | None = None
    bound_from: str | None = None
    build_seconds: float = 0.0
    borrowed_seconds: float = 0.0
    conflicts: tuple[str, ...] = ()
    edits: tuple[str, ...] = ()
    floored: bool = False
    program_constant: float = 0.0
    find_duals: Callable[[], Duals] | None = None
