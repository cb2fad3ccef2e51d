"""One table of how the supported solvers differ."""

import importlib.util
import math
import platform
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import install_command
from .cutoffs import Cutoff
from .request import Request

_NUMBER = r"-?\d[\d.]*(?:e[-+]?\d+)?"
_BEST, _BOUND = rf"(?P<best>{_NUMBER})", rf"(?P<bound>{_NUMBER})"
_DECIMAL = r"-?\d+\.\d+(?:e[-+]?\d+)?"


@dataclass(frozen=True)
class Quirks:
    name: str
    interface: str  # its name in Pyomo
    legacy: bool  # from pyomo.environ's factory, rather than pyomo.contrib.solver's
    words: Mapping[str, str]  # our setting -> its option; a setting left out cannot be honoured
    module: str | None = None  # None for a program on the PATH
    program: tuple[str, str, str] = ("", "", "")  # the executable, and its Debian and conda-forge packages
    least_pyomo: tuple[int, int] | None = None  # if its interface is newer than the oldest Pyomo that we admit
    always: Mapping[str, Any] = field(default_factory=dict)
    strict: Mapping[str, Any] = field(default_factory=dict)
    after_failure: Mapping[str, Any] = field(default_factory=dict)  # options for one more try
    warm_start: str | None = None  # the keyword that sends a start
    takes_extras: bool = False  # indicator constraints and branching priorities, through `native.py`
    free_limit: str | None = None
    licence_error: str | None = None
    survives_interrupt: bool = True
    keeps_menu_on_interrupt: bool = True
    cutoffs: Mapping[str, Cutoff] = field(default_factory=dict)  # by a pattern for the option's letters
    progress_line: str | None = None

    @property
    def installed(self) -> bool:
        return self.obstacle is None

    @property
    def obstacle(self) -> str | None:
        """Why it cannot run here."""
        if not (importlib.util.find_spec(self.module) if self.module else shutil.which(self.program[0])):
            return "is not installed"
        if self.least_pyomo:
            from pyomo.version import version, version_info

            if version_info[:2] < self.least_pyomo:
                return "needs Pyomo {}.{} or newer, and this is Pyomo {}".format(*self.least_pyomo, version)
        return None

    @property
    def how_to_install(self) -> str:
        if self.module:
            return install_command(self.name)
        executable, debian, conda_forge = self.program
        conda = f"conda install -c conda-forge {conda_forge}"
        if Path(sys.prefix, "conda-meta").is_dir():
            return conda
        if platform.system() == "Darwin":
            return f"brew install {self.name}"
        if platform.system() == "Windows":
            return f"{conda}, or put {executable}.exe on the PATH"
        return f"apt-get install {debian}" if _is_like_debian() else f"{conda}, or put {executable} on the PATH"


def _is_like_debian() -> bool:
    with suppress(OSError):
        release = platform.freedesktop_os_release()
        return not {"debian", "ubuntu"}.isdisjoint([release["ID"], *release.get("ID_LIKE", "").split()])
    return False


HIGHS = Quirks(
    "highs",
    "highs",
    legacy=False,
    module="highspy",
    words={"time": "time_limit", "gap": "mip_rel_gap", "threads": "threads", "seed": "random_seed"},
    always={"mip_abs_gap": 0.0},
    strict={"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-10},
    cutoffs={"objectivebound": "level"},
)

SOLVERS = {
    quirks.name: quirks
    for quirks in [
        HIGHS,
        Quirks(
            "gurobi",
            "gurobi_direct",  # the one interface that can start, and close, an environment of its own
            legacy=True,
            module="gurobipy",
            words={"time": "TimeLimit", "gap": "MIPGap", "threads": "Threads", "seed": "Seed"},
            strict={"IntFeasTol": 1e-9, "FeasibilityTol": 1e-9},
            cutoffs={"cutoff": "level"},
            warm_start="warmstart",
            takes_extras=True,
            free_limit="2,000 variables and 2,000 constraints",
            licence_error="size-limited license",
            progress_line=rf"{_BEST}\s+{_BOUND}\s+[\d.]+%\s+\S+\s+\d+s$",
        ),
        Quirks(
            "cplex",
            "cplex_direct",
            legacy=True,
            module="cplex",
            words={"time": "timelimit", "gap": "mip_tolerances_mipgap", "threads": "threads", "seed": "randomseed"},
            strict={"mip_tolerances_integrality": 1e-9, "simplex_tolerances_feasibility": 1e-9},
            cutoffs={".*uppercutoff": "level", ".*(?<!rel)objdifference": "step", ".*relobjdifference": "share"},
            warm_start="warmstart",
            takes_extras=True,
            free_limit="1,000 variables and 1,000 constraints",
            licence_error="Error  1016",
            # Its bound's column can be empty or count cuts, and counts have no decimal point.
            progress_line=rf"\s(?P<best>{_DECIMAL})\s+(?P<bound>{_DECIMAL})\s+(?:\d+\s+)?[\d.]+%$",
        ),
        Quirks(
            "xpress",
            "xpress_direct",
            legacy=False,
            module="xpress",
            least_pyomo=(6, 11),
            words={"time": "timelimit", "gap": "miprelstop", "threads": "threads", "seed": "randomseed"},
            always={"miprelcutoff": 0.0},  # by default it skips solutions less than 0.01% better, whatever the gap
            strict={"miptol": 1e-9, "feastol": 1e-9, "mipaddcutoff": 0.0},
            cutoffs={"mipabscutoff": "level", "mipaddcutoff": "step", "miprelcutoff": "share"},
            warm_start="warmstart",
            takes_extras=True,
            free_limit="5,000 variables and constraints in all",
            licence_error="too many rows and columns",
            keeps_menu_on_interrupt=False,
            survives_interrupt=False,
            progress_line=rf"\s{_BEST}\s+{_BOUND}\s+\d+\s[\d\s]*[\d.]+%\s+\d+\s+\d+$",
        ),
        Quirks(
            "scip",
            "scip_direct",
            legacy=False,
            module="pyscipopt",
            words={"time": "limits/time", "gap": "limits/gap", "seed": "randomization/randomseedshift"},
            strict={"numerics/feastol": 1e-9},
            warm_start="warmstart_discrete_vars",
            takes_extras=True,
            progress_line=rf"\|\s*{_BOUND}\s*\|\s*{_BEST}\s*\|\s*[\d.]+%",
        ),
        Quirks(
            "cbc",
            "cbc",
            legacy=True,
            program=("cbc", "coinor-cbc", "coincbc"),
            words={"time": "sec", "gap": "ratioGap", "threads": "threads", "seed": "randomCbcSeed"},
            always={"timeMode": "elapsed", "preprocess": "off"},  # beside tiny odds, it can cut off the optimum
            strict={"integerTolerance": 1e-9, "primalTolerance": 1e-9},
            cutoffs={"cuto.*": "level", "inc.*": "step", "fix.*|tighten.*": "heuristic"},  # it takes abbreviations
            warm_start="warmstart",
            progress_line=rf"{_BEST} best solution, best possible {_BOUND}",
        ),
        Quirks(
            "glpk",
            "glpk",
            legacy=True,
            program=("glpsol", "glpk-utils", "glpk"),
            words={"time": "tmlim", "gap": "mipgap"},  # its --seed reaches only MathProg's random functions
            keeps_menu_on_interrupt=False,
            after_failure={"nointopt": ""},  # its presolve can fail, or find a feasible model infeasible
            progress_line=rf"(?:mip =|>>>>>)\s+{_BEST} >=\s+{_BOUND}",
        ),
    ]
}

GAMS = Quirks("gams", "gams", legacy=True, words={"time": "reslim", "gap": "optcr", "threads": "threads"})
WITH_EXTRAS = ", ".join(name for name, quirks in SOLVERS.items() if quirks.takes_extras)
FAMILIES = SOLVERS | {GAMS.name: GAMS}  # all whose options we know


def installed_solvers() -> list[str]:
    """The supported solvers that can run here."""
    return [name for name, quirks in SOLVERS.items() if quirks.installed]


def solver_options(quirks: Quirks, request: Request, seconds: float) -> tuple[dict[str, Any], list[str]]:
    """The request in the solver's own words, and a warning for each setting that it has no word for."""
    settings = request.settings
    wanted = {
        "time": None if math.isinf(seconds) else max(seconds, 0.01),
        "gap": settings.gap,
        "threads": settings.threads,
        "seed": settings.seed,
    }
    if quirks.name in ("glpk", "gams") and not math.isinf(seconds):
        wanted["time"] = max(int(seconds), 1)  # whole seconds only
    if quirks.name == "cbc":
        wanted["threads"] = None if settings.threads == 1 else settings.threads  # its 1 adds a thread
        wanted["seed"] = None if settings.seed is None else settings.seed + 1  # its 0 reads the clock
    options = {**quirks.always, **(quirks.strict if settings.strict else {})}
    warnings = []
    for setting, value in wanted.items():
        if value is not None and setting in quirks.words:
            options[quirks.words[setting]] = value
        elif value is not None and not (setting == "threads" and value == 1 and quirks.name in SOLVERS):
            name = "time_limit" if setting == "time" else setting
            warnings.append(
                f"{quirks.name} cannot honour {name}, so it was not passed on. Leave it out, or use another solver."
            )
    return options | dict(settings.options), warnings
