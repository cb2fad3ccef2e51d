"""What a solver is asked and what it answers, in the same terms for all of them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TextIO

import numpy as np

from ..errors import InputError
from ..support import checks
from .program import Program

DEFAULT_GAP = 1e-4
Status = Literal["optimal", "stopped", "failed", "infeasible", "unbounded"]


@dataclass(frozen=True)
class Settings:
    gap: float = DEFAULT_GAP
    threads: int | None = None
    seed: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # the user's, in the solver's own words
    strict: bool = False  # tighten the solver's tolerances
    guided: bool = False  # our own search supplies solutions, so the solver should spend its time on the proof
    scaled: bool = True  # false gives the solver the program's own numbers, as a benchmark must

    def __post_init__(self) -> None:
        if not 0 <= checks.number(self.gap, "gap") < 1:
            raise InputError(f"gap is {self.gap:g}; give a fraction from 0 up to 1, such as 0.01 for 1%.")
        if self.threads is not None:
            checks.whole(self.threads, "threads")
        if self.seed is not None and checks.whole(self.seed, "seed", least=0) > 2_000_000_000:
            raise InputError(f"seed is {self.seed}; solvers take seeds up to 2,000,000,000.")
        if not isinstance(self.options, Mapping):
            raise InputError(f"solver_options is {checks.shown(self.options)}; map option names to values.")


# For HiGHS on one of many small subproblems, whose optimum is wanted but not its proof.
QUICK = Settings(
    guided=True,
    options={
        "mip_max_nodes": 200,
        "mip_pscost_minreliable": 0,
        "mip_allow_cut_separation_at_nodes": False,
        "mip_detect_symmetry": False,
    },
)


@dataclass(frozen=True)
class Request:
    program: Program
    settings: Settings = field(default_factory=Settings)
    deadline: float = math.inf  # by time.time(), which other processes share
    start: np.ndarray | None = None  # a feasible point


@dataclass(frozen=True)
class Answer:
    """`stopped` is a limit or Ctrl-C. `failed` is any other early end, and the last warning names its cause.

    `optimal` means that the solver was content, by whichever rule it had. Only `bound` says what it proved.
    """

    status: Status
    x: np.ndarray | None = None
    bound: float = math.inf
    duals: np.ndarray | None = None
    warnings: tuple[str, ...] = ()
    nodes: int | None = None  # of its branch and bound, if it says
    startup_seconds: float = 0.0  # spent on starting its process and importing it

    def failed(self, solver: str, cause: str) -> "Answer":
        """Keeps the point, which will be audited, but not the bound, which nothing could check."""
        return Answer("failed", self.x, warnings=(*self.warnings, f"{solver} failed: {cause}."))


def _ignore(*_arguments: object) -> None:
    return None


@dataclass(frozen=True)
class Hooks:
    """How a running solver and its caller talk. Only HiGHS calls `found` and `suggest`."""

    stop: Callable[[], bool] = lambda: False
    found: Callable[[np.ndarray], object] = _ignore
    suggest: Callable[[], np.ndarray | None] = _ignore
    bounded: Callable[[float], None] = _ignore  # a proved bound
    progress: Callable[[float | None, float | None], None] = _ignore  # best value and bound, for display alone
    log: TextIO | None = None
