"""Of equally good points, the one with the plainest menu. It works within the model, so the user's rows have their say.

A solver splits a payment, and leaves an outcome barred, in any way that the objective does not care about. So with each
type's action and payment held, one small program moves payment upfront, and another opens as many outcomes as it can.
"""

import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...solvers.program import Program
from ...solvers.request import Request, Settings
from ...solvers.solver import BUILT_IN
from ...solvers.tightening import tightened
from ..findings import Candidate
from ..tidy import straying
from .points import Points

MOST_SECONDS = 5.0
CLOSED = 1e-9  # the least share of the time that a lottery's outcome must be barred to count


def plainest(points: Points, candidate: Candidate) -> Candidate:
    """The candidate with as few usage prices and bars as will do."""
    if not points.is_direct or points.watch.interrupted:
        return candidate
    for simplify in (_paid_upfront, _without_idle_bars):
        if candidate.x is not None and (lp := simplify(points, candidate.x)) is not None:
            plainer = None if (x := points.solve_exactly(lp)) is None else points.read(x)
            is_as_good = plainer and points.compiled.sign * (candidate.value - plainer.value) <= 1e-7 * abs(
                candidate.value
            )
            if plainer and is_as_good and len(straying(plainer.evaluation)) <= len(straying(candidate.evaluation)):
                candidate = plainer
    return candidate


def _paid_upfront(points: Points, x: np.ndarray) -> Program | None:
    m, compiled, program = points.model, points.compiled, points.program
    payments, prices = compiled.rows_of(m.payment.values())[0], compiled.mask(m.upfront.values())
    if not x[_used(payments) & ~prices].any() or not prices.any():
        return None
    totals = sparse.vstack([payments, sparse.csr_array(program.gains[None])], format="csr")
    lp = program.fixed_at(x).holding(compiled.mask(m.assign.values()), x)
    return replace(lp.with_rows(totals, totals @ x, totals @ x), gains=prices.astype(float))


def _without_idle_bars(points: Points, x: np.ndarray) -> Program | None:
    problem, m, compiled = points.problem, points.model, points.compiled
    compiled.load(x)
    sold = [(t, a) for (t, a), assigned in m.assign.items() if assigned.value > CLOSED]
    bars = [points.writer.barred(m, t, a, q) for t, a in sold for q in m.outcomes]
    matrix, constants = compiled.rows_of(bar for bar in bars if bar is not None)
    if not (closed := (levels := matrix @ x + constants) > CLOSED).any():
        return None

    program = points.program
    deal = compiled.mask(m.assign.values()) | _used(compiled.rows_of(m.payment.values())[0])
    program = program.holding(deal | (program.gains != 0) | (program.integer & ~_used(matrix)), x)
    # barred + level * lifted = level, with a binary for each bar. What is open stays open.
    levels = np.where(closed, levels, 0)
    lifts = sparse.diags_array(levels).tocsc()[:, closed]
    lowest = np.where(closed, levels - constants, -np.inf)
    choice = replace(program, gains=0 * program.gains).with_columns(np.ones(closed.sum()), 0, 1, integer=True)
    choice = choice.with_rows(sparse.hstack([matrix, lifts]), lowest, levels - constants)

    start, seconds = np.append(x, np.zeros(closed.sum())), min(problem.watch.remaining + 0.5, MOST_SECONDS)
    choice = tightened(choice, np.append(points.loose, np.zeros(closed.sum(), bool)))
    answer = BUILT_IN.solve(Request(choice, Settings(gap=0.0, strict=True), time.time() + seconds, start))
    if answer.x is None or not (lifted := answer.x[len(x) :].round()).any():
        return None
    sides = levels - lifts @ lifted - constants
    return program.fixed_at(answer.x[: len(x)]).with_rows(matrix, np.where(closed, sides, -np.inf), sides)


def _used(matrix: sparse.csr_array) -> np.ndarray:
    return np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0
