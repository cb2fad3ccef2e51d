"""HiGHS, called directly. Pyomo's interface to it captures standard output for the whole process and has no
callbacks, which rules out threads, progress and Ctrl-C."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import highspy
import numpy as np

from ..errors import SolverError
from .program import Program
from .quirks import HIGHS, solver_options
from .request import Answer, Hooks, Request

Status = highspy.HighsModelStatus
PROOF_ONLY = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
}
DEVEX = 1
_DOUBTFUL = (Status.kInfeasible, Status.kUnknown, Status.kSolveError, Status.kPostsolveError)
_LIMITS = (
    Status.kTimeLimit,
    Status.kInterrupt,
    Status.kSolutionLimit,
    Status.kIterationLimit,
    Status.kObjectiveTarget,
    Status.kObjectiveBound,
)


def load(program: Program, options: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """A new, silent HiGHS that minimises the negated objective, and a warning for each option it refused."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    warnings = [
        f"highs did not accept the option {key}={value!r}, and ran without it."
        for key, value in options.items()
        if highs.setOptionValue(key, _typed(highs, key, value)) == highspy.HighsStatus.kError
    ]
    matrix = program.matrix
    rows, columns = matrix.shape
    status = highs.passModel(
        *(columns, rows, matrix.nnz, highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, 0.0),
        *(-program.gains, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
    )
    if status == highspy.HighsStatus.kError or highs.getNumRow() != rows:
        raise SolverError("highs refused the model. Look for a coefficient or bound of extreme size.")
    return highs, warnings


def typed_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options in the types that HiGHS wants, for an interface that passes them on as they are."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return {key: _typed(highs, key, value) for key, value in options.items()}


def _known(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that this version of HiGHS has."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return {key: value for key, value in options.items() if highs.getOptionType(key)[0] == highspy.HighsStatus.kOk}


def _typed(highs: Any, key: str, value: Any) -> Any:
    """Numbers must not go as text: HiGHS parses that by the locale, and where decimals have commas 9.8e-05 is 9."""
    status, kind = highs.getOptionType(key)
    if status == highspy.HighsStatus.kOk:
        with suppress(TypeError, ValueError):  # as text, HiGHS will refuse it
            if kind == highspy.HighsOptionType.kDouble:
                return float(value)
            if kind == highspy.HighsOptionType.kInt and float(value).is_integer():
                return int(float(value))
    return str(value)


def solve(request: Request, hooks: Hooks) -> Answer:
    program, settings = request.program, request.settings
    options, _ = solver_options(HIGHS, request, request.deadline - time.time())
    options = {"threads": 1, **(_known(PROOF_ONLY) if settings.guided else {}), **options}
    highs, warnings = load(program, options)
    if request.start is not None:
        highs.setSolution(len(request.start), np.arange(len(request.start), dtype=np.int32), request.start)
    failures = _connect(highs, hooks)
    # A thread's scheduler keeps the size it started with, and refuses to solve with any other.
    if resized := options["threads"] != 1:
        highspy.Highs.resetGlobalScheduler(True)
    highs.run()
    # Presolve divides by the coefficients of very rare outcomes, and can then lose every point of a feasible LP.
    if highs.getModelStatus() in _DOUBTFUL and not program.integer.any() and "presolve" not in options:
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        highs.run()
    if resized:
        highspy.Highs.resetGlobalScheduler(True)
    if failures:
        raise failures[0]
    return _answer(highs, program, tuple(warnings))


def _connect(highs: Any, hooks: Hooks) -> list[BaseException]:
    """Subscribe the hooks. HiGHS would swallow their exceptions, so the returned list collects them."""
    failures: list[BaseException] = []

    def subscribe(callback: Any, handler: Any) -> None:
        def guarded(event: Any) -> None:
            try:
                handler(event)
            except BaseException as error:
                failures.append(error)

        callback.subscribe(guarded)

    def poll(event: Any) -> None:
        if failures or hooks.stop():
            event.interrupt()

    def poll_tree(event: Any) -> None:
        hooks.bounded(-event.data_out.mip_dual_bound)
        poll(event)

    def offer(event: Any) -> None:
        if (x := hooks.suggest()) is not None:
            event.data_in.setSolution(x)

    subscribe(highs.cbSimplexInterrupt, poll)
    subscribe(highs.cbIpmInterrupt, poll)
    subscribe(highs.cbMipInterrupt, poll_tree)
    subscribe(highs.cbMipUserSolution, offer)
    subscribe(highs.cbMipImprovingSolution, lambda event: hooks.found(np.array(event.data_out.mip_solution)))
    if (log := hooks.log) is not None:
        highs.setOptionValue("output_flag", True)
        highs.setOptionValue("log_to_console", False)
        subscribe(highs.cbLogging, lambda event: log.write(event.message))
    return failures


def _is_nearly_optimal(highs: Any, program: Program) -> bool:
    """An LP solved in HiGHS's own scaling can miss the rows of very rare outcomes in ours. Its duals still bound it."""
    info, is_undecided = highs.getInfo(), highs.getModelStatus() == Status.kUnknown and not program.integer.any()
    return is_undecided and 0 <= info.max_dual_infeasibility <= 1e-7 and 0 <= info.max_primal_infeasibility <= 1e-3


def _answer(highs: Any, program: Program, warnings: tuple[str, ...]) -> Answer:
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    if status == Status.kInfeasible:
        return Answer("infeasible", warnings=warnings)
    if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
        return Answer("unbounded", warnings=warnings)
    optimal = status == Status.kOptimal or _is_nearly_optimal(highs, program)
    feasible = optimal or info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x = np.array(solution.col_value) if feasible else None
    if not optimal and status not in _LIMITS:
        cause = f"it ended with the status {highs.modelStatusToString(status)!r}"
        return Answer("stopped", x, warnings=warnings).failed(HIGHS.name, cause)
    if program.integer.any():
        bound = -info.mip_dual_bound if math.isfinite(info.mip_dual_bound) and info.mip_node_count >= 0 else math.inf
        return Answer(
            "optimal" if optimal else "stopped", x, bound, warnings=warnings, nodes=max(info.mip_node_count, 0)
        )
    if not optimal:
        return Answer("stopped", x, warnings=warnings)
    return Answer("optimal", x, -info.objective_function_value, -np.array(solution.row_dual), warnings)


class IncrementalLp:
    """A program's relaxation, kept in HiGHS so that each re-solve starts from the last basis."""

    def __init__(self, program: Program, stop: Callable[[], bool]) -> None:
        self._stop = stop
        self._give_up: float = math.inf
        # Tiny coefficients stall the simplex. Dropping them is safe, since any duals give a valid bound.
        self._highs, _ = load(program.relaxed(), {"threads": 1, "presolve": "off", "small_matrix_value": 1e-6})
        self._highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(stop() or time.time() > self._give_up))
        self._longest: float | None = None
        self.duals: np.ndarray | None = None  # of the last optimum

    def solve(self) -> np.ndarray | None:
        """The optimum, or None if there is none or `stop` came first. A re-solve that stalls starts afresh, once."""
        for patience in (5, 50):
            if self._stop():
                return None
            began = time.time()
            self._give_up = math.inf if self._longest is None else began + patience * max(self._longest, 0.2)
            self._highs.run()
            if self._highs.getModelStatus() in (Status.kOptimal, Status.kInfeasible):
                self._longest = max(self._longest or 0, time.time() - began)
                break
            self._highs.clearSolver()
        if self._highs.getModelStatus() != Status.kOptimal:
            return None
        # Steepest-edge weights are worked out afresh after each change, which takes longer than most re-solves.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        solution = self._highs.getSolution()
        self.duals = -np.array(solution.row_dual)
        return np.array(solution.col_value)

    def add_rows(self, matrix: Any, lower: np.ndarray, upper: np.ndarray) -> None:
        status = self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        if status == highspy.HighsStatus.kError:
            raise SolverError("highs refused a row. Look for a coefficient of extreme size.")

    def bound(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
