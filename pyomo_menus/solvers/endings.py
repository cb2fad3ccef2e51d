"""Why a solver stopped and what it proved, in its own words where Pyomo's are vague or wrong."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from .interfaces import Report
from .request import Status

MEMORY, NUMERIC = "it ran out of memory", "it met numerical trouble"

# Pyomo's termination conditions. Any other is a failure.
_CONDITIONS: dict[Status, str] = {
    "optimal": "optimal globallyOptimal locallyOptimal convergenceCriteriaSatisfied",
    "infeasible": "infeasible provenInfeasible locallyInfeasible",
    "unbounded": "unbounded infeasibleOrUnbounded",
    "stopped": "maxTimeLimit maxIterations maxEvaluations iterationLimit objectiveLimit minFunctionValue "
    "feasible intermediateNonInteger interrupted userInterrupt",
}


@dataclass(frozen=True)
class Ending:
    status: Status
    cause: str = ""  # of a failure


_STOPPED = Ending("stopped")
_GUROBI = {
    **dict.fromkeys([7, 8, 9, 10, 11, 15, 16], _STOPPED),  # limits on iterations, nodes, time, solutions and work
    6: Ending("failed", "no solution beats its cutoff"),
    12: Ending("failed", NUMERIC),
    13: Ending("failed", NUMERIC),
    17: Ending("failed", MEMORY),
}
_CPLEX = {  # cplex.Cplex().solution.status names these
    **dict.fromkeys([10, 11, 12, 13, 21, 22, 25, 104, 105, 106, 107, 108, 113, 114, 128, 131, 132], _STOPPED),
    **dict.fromkeys([5, 6, 109, 110, 115], Ending("failed", NUMERIC)),
    **dict.fromkeys([111, 112, 116, 117], Ending("failed", MEMORY)),
}
_SCIP = {
    **dict.fromkeys(["sollimit", "bestsollimit", "restartlimit", "terminate"], _STOPPED),
    "memlimit": Ending("failed", MEMORY),
}
_XPRESS = {
    **dict.fromkeys([1, 3, 4, 6, 14], _STOPPED),  # limits on time, nodes, iterations, solutions and work
    8: Ending("failed", MEMORY),
    11: Ending("failed", "it lost its licence"),
    13: Ending("failed", NUMERIC),
}
_LOGS = {
    "cbc": {
        r"^Result - (Stopped on \w+ limit|User ctrl-c)": _STOPPED,
        r"^Result - (Run abandoned|Stopped on difficulties)": Ending("failed", NUMERIC),
    },
    "glpk": {
        r"^RELATIVE MIP GAP TOLERANCE REACHED": Ending("optimal"),
        r"^(TIME|ITERATION) LIMIT EXCEEDED": _STOPPED,
        r"HAS (UNBOUNDED (PRIMAL )?|NO DUAL FEASIBLE )SOLUTION": Ending("unbounded"),
        r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION": Ending("infeasible"),
        r"^Error: (basis matrix is|unable to factorize)|unable to solve current LP": Ending("failed", NUMERIC),
    },
}
_MESSAGES = {  # of any solver, where Pyomo has no condition for them
    r"gap (limit|tolerance)|within (the )?(\w+ ){0,2}(gap|tolerance)": Ending("optimal"),
    r"memory limit|out of memory": Ending("failed", MEMORY),
    r"limit (reached|exceeded)": _STOPPED,
}
_NODES: dict[str, Callable[[Any], float]] = {
    "gurobi": lambda model: model.NodeCount,
    "cplex": lambda model: model.solution.progress.get_num_nodes_processed(),
    "scip": lambda model: model.getNTotalNodes(),
    "xpress": lambda model: model.attributes.nodes,
    "highs": lambda model: model.getInfo().mip_node_count,
}
_LOGGED_NODES = {
    "cbc": r"^Enumerated nodes: +(\d+)",
    "glpk": r"^\+ *\d+: .*\(\d+; (\d+)\)",
    "scip": r"^Solving Nodes +: (?:\d+ \(total of )?(\d+)",
}


def ending(solver: str, report: Report) -> Ending:
    status = next((status for status, names in _CONDITIONS.items() if report.condition in names.split()), None)
    if status is not None and status != "stopped":
        return Ending(status)
    own = _native_ending(solver, report) or _logged_ending(solver, report.log)
    own = own or next((found for words, found in _MESSAGES.items() if re.search(words, report.message, re.I)), None)
    return own or (_STOPPED if status else Ending("failed", f"it ended with the status {report.condition!r}"))


def _native_ending(solver: str, report: Report) -> Ending | None:
    if (model := report.native) is None:
        return None
    if solver == "gurobi":
        return _GUROBI.get(model.Status)
    if solver == "cplex":
        return _CPLEX.get(model.solution.get_status())
    if solver == "scip":
        return _SCIP.get(model.getStatus())
    if solver == "xpress":
        return _XPRESS.get(int(model.attributes.stopstatus))
    return None


def _logged_ending(solver: str, log: str) -> Ending | None:
    """The last that the log names: a heuristic's own search can print one earlier."""
    for line in reversed(log.splitlines()):
        for pattern, found in _LOGS.get(solver, {}).items():
            if re.search(pattern, line):
                return found
    return None


def nodes_in(solver: str, report: Report) -> int | None:
    """How many nodes its branch and bound explored, if it says."""
    if report.native is not None and solver in _NODES:
        with suppress(AttributeError):  # a user's solver object may hold another kind of model
            return max(int(_NODES[solver](report.native)), 0)
    counts = re.findall(_LOGGED_NODES[solver], report.log, re.M) if solver in _LOGGED_NODES else []
    return int(counts[-1]) if counts else None


def stated_bound(solver: str, report: Report, value: float) -> float:
    """The solver's bound on the maximum, where its own best is `value`. Infinite if it stated none."""
    if solver == "cbc":
        return _cbc_bound(report.log, value)
    if solver == "glpk":
        return _glpk_bound(report.log, value)
    # Pyomo passes on the bound of SCIP's program only if the search was complete.
    logged = re.findall(r"^Dual Bound +: ([-+]\d\S*)", report.log, re.M) if solver == "scip" else []
    lowest = float(logged[-1]) if logged else report.lowest
    return -float(lowest) if isinstance(lowest, float | int) and abs(lowest) < 1e19 else math.inf


def _cbc_bound(log: str, value: float) -> float:
    """Pyomo's figure is no use: it can be the best value itself, whatever gap was left."""
    results = re.findall(r"^Result - (.*\S)", log, re.M)
    if not results:
        return math.inf
    # After a restart only the inner search owns up to its gap, and the result reads as if there were none.
    gaps = [float(gap) for gap in re.findall(r"Exiting as integer gap of (\S+)", log)]
    if results[-1] == "Optimal solution found" or (gaps and results[-1].startswith("Optimal")):
        best = [-float(figure) for figure in re.findall(r"^Objective value: +(\S+)", log, re.M)[-1:]]
        return max([value, *best]) + max([0.0, *gaps])  # `value` comes from a point with only eight digits
    lowest = re.findall(r"^Lower bound: +(\S+)", log, re.M)
    return 0.0005 - float(lowest[-1]) if lowest else math.inf  # it is rounded to three decimals


def _glpk_bound(log: str, value: float) -> float:
    """Pyomo passes on no bound unless the search was complete."""
    if re.search(r"^INTEGER OPTIMAL SOLUTION FOUND", log, re.M):
        return value
    lowest = re.findall(r"^\+ *\d+: .* >= +(-?\d\S*)", log, re.M)
    return -float(lowest[-1]) if lowest else math.inf
