"""Runs the solver until its answer holds exactly, not just within its tolerances.

One run almost always does. If free buyers would settle a tie against a rule, a cut forbids those choices. If the point
falls apart when cleaned, the remedies are, in turn: branch on an M too large to enforce; tighten the solver's
tolerances; branch on an integer that is not quite whole; and use other scaling.

Without the search, the first run gets the model as written. Any other has its outsize bounds and Ms reduced.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...errors import InputError, SolverError
from ...modeling.ties import ties_matter
from ...solvers.program import Program
from ...solvers.request import Answer
from ...solvers.tightening import tightened, unresolved_ms
from ..answers.points import Points
from ..answers.ties import Cut
from ..findings import MODEL, Candidate
from ..incumbent import Incumbent

EARLIER_POINTS = 4
MOST_BRANCHES = 100  # on integers that are not quite whole; past this the numbers are simply too wild


@dataclass(frozen=True)
class Part:
    """A part of the model that is left to solve, and how."""

    program: Program
    bound: float  # of the program's objective, which is always maximised
    is_whole: bool = True
    strict: bool = False
    own_units: bool = False


class Proof:
    def __init__(self, incumbent: Incumbent, points: Points) -> None:
        self.whole, self.problem, self.compiled = points, points.problem, points.compiled
        self.points = points  # of the part in hand
        self.incumbent = incumbent
        self.source = MODEL  # of the bound
        self.parts = [Part(points.program, self._gain(self.incumbent.bound))]
        self.bounds: list[float] = []  # of the parts that are done with; none is left if the model is infeasible
        self.duals: np.ndarray | None = None
        self.has_ties = ties_matter(self.problem)  # if so, a solution of the solver's may yet be refused
        self.passed: list[np.ndarray] = []  # the points that the solver found in its last run, if it tells
        self.runs = self.branches = 0
        self.failure: str | None = None  # the solver's
        self.is_contradicted = False  # whether the rules' rows allow less than a menu in hand earns

    def run(self) -> bool:
        """Improves the incumbent and its bound. Returns false if the model is infeasible."""
        self.parts += self._solve_first(self.parts.pop())
        while self.parts:
            part = self.parts.pop()
            if self._is_done(part):
                self.bounds.append(part.bound)
            else:
                self.parts += self._solve(part)
        bounds = [*self.bounds, *([self._gain(self.best.value)] if self.best else [])]
        if bounds:
            self.incumbent.tighten(self.compiled.value(max(bounds)), self.source)
        return bool(bounds)

    @property
    def best(self) -> Candidate | None:
        return self.incumbent.best

    def _solve_first(self, whole: Part) -> list[Part]:
        """As written, unless the search may help. No solver's word is taken on Ms that are too large to enforce."""
        problem, points, findings = self.problem, self.points, self.incumbent.findings
        has_huge_ms = bool(unresolved_ms(whole.program, ~whole.program.integer).nnz)
        if problem.accelerate and (findings.accelerated or has_huge_ms or points.loose.any()):
            findings.accelerated |= _has_changed(whole.program, tightened(whole.program, points.loose))
            return self._solve(whole)
        if not has_huge_ms:
            return self._solve(whole, as_written=True)
        with suppress(SolverError):  # the next run reports any failure that the Ms did not cause
            self._take(self._ask(whole.program, replace(whole, is_whole=False)), whole, keep_duals=False)
        nodes, self.source = problem.watch.nodes[:], f"{MODEL} with smaller Ms"
        left = [whole] if self._is_done(whole) and not self.failure else self._solve(whole)
        problem.watch.nodes[:] = nodes
        return left

    def _solve(self, part: Part, as_written: bool = False) -> list[Part]:
        """Solve a part, and return what is left of it."""
        self.points = self.whole.within(part.program)
        problem, points = self.problem, self.points
        program = part.program if as_written else tightened(part.program, points.loose)
        large_ms = unresolved_ms(program, points.loose)
        program = program.without_rows(np.diff(large_ms.indptr) > 0)
        answer = self._ask(program.in_own_units() if part.own_units else program, part)
        if answer.status == "unbounded":
            raise InputError(f"The objective {self.compiled.objective.name} is unbounded; bound the variables in it.")
        if answer.status == "infeasible" and not (part.is_whole and self.best):
            return [] if part.strict or points.edits.names else [replace(part, strict=True)]

        found = self._take(answer, part, keep_duals=program is points.program)

        # A bound that a menu in hand beats is numerical error.
        in_hand, caveat = self.best if part.is_whole else found, problem.formulation.caveat(problem.market)
        least = self._gain(in_hand.value) - 1e-7 * abs(in_hand.value) - problem.rounding_error if in_hand else -math.inf
        beaten = answer.bound < least
        self.is_contradicted |= (beaten or answer.status == "infeasible") and bool(
            problem.market.limits or problem.market.objective
        )
        if not beaten and not caveat:
            part = replace(part, bound=min(part.bound, answer.bound))
        if self._is_done(part) or (found and caveat):
            left = []
        elif answer.x is not None and not found and (rest := self._without_ties(part)) is not None:
            return rest
        elif answer.x is None or self.incumbent.proves(found, self.compiled.value(float(program.gains @ answer.x))):
            left = self._with_more_care(part, rescale=beaten)
        else:
            left = self._after_a_false_point(part, answer.x, large_ms)
        if not left:
            self.bounds.append(part.bound)
        return left

    def _take(self, answer: Answer, part: Part, keep_duals: bool) -> Candidate | None:
        """Clean the answer's point, and keep it if it is the best so far."""
        problem, points = self.problem, self.points
        self.incumbent.stopped = answer.status == "stopped"
        self.failure = answer.warnings[-1] if answer.status == "failed" else None
        in_hand = -math.inf if self.best is None else self._gain(self.best.value) + 1e-7 * abs(self.best.value)
        if self.incumbent.stopped and answer.x is not None and points.program.gains @ answer.x <= in_hand:
            return None
        found = None if answer.x is None else points.clean(answer.x)
        if answer.x is not None and not (found or points.refusal) and (part.strict or answer.status != "optimal"):
            found = points.as_it_is(answer.x)
        # A start is often plainer than what the solver makes of it, so it stays unless it is beaten.
        least_gain = (
            1e-9 * abs(self.best.value) if self.best and self.best.x is not None else -problem.rounding_error - 1e-300
        )
        if found and self.incumbent.offer(found, least_gain, MODEL):
            self.duals = answer.duals if keep_duals else None
        elif (refusal := points.refusal) and refusal.free.is_feasible and points.is_plain:
            self.incumbent.offer(Candidate(refusal.free, refusal.free.objective_value), source=MODEL)
        return found

    def _without_ties(self, part: Part) -> list[Part] | None:
        """What is left once the last point's choices are cut off, or None if no tie is to blame for its refusal.

        The solver's earlier points come at no cost, and each gives a feasible menu or more cuts.
        """
        points, programs = self.points, [part.program]
        if not (cuts := self._cuts()):
            return None
        refusal = points.refusal
        for x in self.passed[-1 - EARLIER_POINTS : -1]:
            if self.best is None or points.program.gains @ x > self._gain(self.best.value):
                if found := None if self.problem.watch.expired else points.clean(x):
                    self.incumbent.offer(found, source=MODEL)
                cuts += self._cuts()
        points.refusal = refusal
        for cut in cuts:
            programs = cut.branches(programs[0]) if len(programs) == 1 else programs  # more would multiply branches
        return [replace(part, program=each, is_whole=part.is_whole and len(programs) == 1) for each in programs]

    def _cuts(self) -> list[Cut]:
        """None where actions are assigned in fractions, since the integers then do not define the choices."""
        cuts, disputes = [], self.points.refusal and self.points.refusal.disputes
        in_fractions = self.points.is_direct and any(y.is_continuous() for y in self.points.model.assign.values())
        for _, cut in disputes.cuts() if disputes and not in_fractions else ():
            cuts.append(cut)
            if self.problem.watch.expired:
                break
        return cuts

    def _after_a_false_point(self, part: Part, x: np.ndarray, large_ms: sparse.csr_array) -> list[Part]:
        """What to solve after a point that is worth less than the solver claimed."""
        broken = self.points.program.broken_rows(self.compiled.snapped(x), 1e-6)
        if len(switches := large_ms[np.flatnonzero(broken)].indices):
            return self._branch(part, int(switches[0]), x)
        program = part.program
        if part.strict and self.branches < MOST_BRANCHES and (column := _least_whole(program, x)) is not None:
            self.branches += 1
            return self._branch(part, column, x)
        return self._with_more_care(part, rescale=True)

    def _with_more_care(self, part: Part, rescale: bool) -> list[Part]:
        if not part.strict:
            return [replace(part, strict=True)]
        return [replace(part, own_units=True)] if rescale and not part.own_units else []

    def _ask(self, program: Program, part: Part) -> Answer:
        problem, compiled, build_seconds = self.problem, self.compiled, self.incumbent.findings.build_seconds
        if compiled.breaks_own_bounds():
            return Answer("infeasible")
        if problem.watch.interrupted or (problem.watch.expired and (build_seconds > 0.25 or self.runs)):
            return Answer("stopped")

        shared: np.ndarray | None = None

        def show(best: float | None = None, bound: float | None = None) -> None:
            shift = compiled.sign * compiled.constant
            best, bound = (None if figure is None or not part.is_whole else figure + shift for figure in (best, bound))
            if self.incumbent.shows_bound:
                problem.watch.show(None if self.has_ties else best, bound, compiled.sign)

        def note(x: np.ndarray) -> None:
            self.passed.append(x)
            self.incumbent.offer_point(compiled.snapped(x))
            show(best=float(program.gains @ x))

        def suggest() -> np.ndarray | None:
            """The best point in hand, if the solver has not had it yet."""
            nonlocal shared
            before, shared = shared, self.best.x if self.best and part.is_whole else None
            return None if shared is None or shared is before else np.clip(shared, program.lower, program.upper)

        hooks = replace(
            problem.hooks,
            stop=lambda: problem.watch.interrupted,
            found=note,
            suggest=suggest,
            bounded=lambda bound: show(bound=bound),
            progress=show,
        )
        # The solver's gap leaves out the objective's constant, so it may take a gap of 0 to prove ours.
        gap = problem.settings.gap * (0.0 if part.strict and compiled.constant else 0.98)
        settings = replace(problem.settings, gap=gap, strict=part.strict or problem.settings.strict)
        seconds = problem.watch.remaining - max(build_seconds / 4, self.points.cleaning_seconds)
        self.runs, self.passed = self.runs + 1, []
        try:
            return self.incumbent.ask(program, settings, hooks, suggest(), seconds)
        except SolverError as error:
            if self.runs == 1 or self.best is None:
                raise  # a first run fails on a wrong option or licence, which no menu in hand should hide
            problem.watch.warn(str(error))
            return Answer("failed", warnings=(str(error),))

    def _branch(self, part: Part, column: int, x: np.ndarray) -> list[Part]:
        """The integer below its value in x, above it, and at it."""
        value = round(x[column])
        ranges = [(-math.inf, value - 1), (value + 1, math.inf), (value, value)]
        programs = (part.program.within(column, *each) for each in ranges)
        return [replace(part, program=each, is_whole=False) for each in programs if (each.lower <= each.upper).all()]

    def _is_done(self, part: Part) -> bool:
        return (
            self.incumbent.stopped
            or bool(self.failure)
            or self.incumbent.proves(self.best, self.compiled.value(part.bound))
        )

    def _gain(self, value: float) -> float:
        return self.compiled.sign * (value - self.compiled.constant)


def _has_changed(program: Program, tight: Program) -> bool:
    """Whether a bound or an M is smaller. Dropping the coefficients of fixed columns does not count."""
    free = np.flatnonzero(program.lower < program.upper)
    same_bounds = np.array_equal(program.lower, tight.lower) and np.array_equal(program.upper, tight.upper)
    return not same_bounds or bool((program.matrix[:, free] != tight.matrix[:, free]).nnz)


def _least_whole(program: Program, x: np.ndarray) -> int | None:
    """The least whole integer. GLPK rounds them before it reports, so failing that, one in a row that x breaks."""
    free = program.integer & (program.lower < program.upper)
    if (misses := np.where(free, abs(x - x.round()), 0)).max(initial=0) > 1e-11:
        return int(misses.argmax())
    columns = program.matrix[np.flatnonzero(program.broken_rows(x, 1e-9))].indices
    return int(columns[free[columns]][0]) if free[columns].any() else None
