"""The proof: branch and bound on the lean model, by the user's solver."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import SolverError
from ..solvers.program import Program
from ..solvers.request import Answer, Request, Settings
from .model import Cuts, Rows
from .neighbourhoods import closest
from .relaxation import Relaxation
from .state import State, Stop

FEW_TYPES = 24  # up to this the proof gets every IC row
FIRST_ROWS = 4  # past that, each type's rows for the contracts that tempt it most
ADDED_ROWS = 8  # and each type's worst broken ones, for the next pass
SLICE_ROUNDS = 8
SLICE_SECONDS, SLICE_SHARE = 3.0, 0.1  # at most, and of the time left


def prove(state: State, _stop: Stop, spare_thread: bool = False, disputes_first: bool = False) -> None:
    """Solve with the IC rows that seem to matter, and again with more if the optimum breaks others.

    With `spare_thread`, the solver leaves a thread to another step. With `disputes_first`, a first pass branches only
    on actions and on what the LP and the best plan dispute, which lowers the bound fastest.
    """
    problem, effort = state.problem, state.effort
    settings = replace(effort.settings, gap=0.98 * effort.settings.gap, guided=True)
    settings = replace(settings, threads=effort.threads - 1) if spare_thread else settings
    pairs = closest(problem.slack(state.best), FIRST_ROWS) | (problem.types <= FEW_TYPES)
    pairs[state.cuts.envier, state.cuts.owner] = True
    slices = _slices(state) if disputes_first and state.root_point.size else None

    for attempt in range(problem.types**2 + 2):  # every pass but two adds a row
        must_run = attempt == 0 and effort.wants_the_solver
        if state.given_up() or (state.closed() and not must_run):
            return
        state.program = state.model.program(state.cuts + Cuts.for_pairs(problem, pairs & problem.may_bar))
        state.program = state.program.with_rows(*slices) if slices else state.program
        in_part = attempt == 0 and slices is not None
        answer = _ask(state, _disputed(state) if in_part else state.program, settings, must_run)
        broken = _broken_pairs(state, answer, pairs)
        if answer.status in ("stopped", "failed") or (settings.strict and not broken.any()):
            return
        pairs |= broken
        if not (in_part or broken.any()):  # only the solver's tolerances can be keeping the gap open
            settings = replace(settings, strict=True)


def _ask(state: State, program: Program, settings: Settings, must_run: bool) -> Answer:
    problem, model, shared = state.problem, state.model, [state.best]

    def suggest() -> np.ndarray | None:
        """A better plan that another step has found meanwhile."""
        if shared[0] is state.best:
            return None
        shared[0] = state.best
        return model.point(shared[0])

    hooks = replace(
        state.effort.hooks,
        stop=state.given_up if must_run else state.done,
        found=lambda x: state.offer(problem.round(model.guide(x), (1e-10, 1e-5))),
        suggest=suggest,
        bounded=lambda bound: state.tighten(bound) if bound >= state.best.profit else None,
        glimpsed=lambda _best, bound: state.effort.show(bound=bound and bound * problem.unit),
    )
    request = Request(program, settings, time.time() + state.watch.remaining, model.point(state.best))
    answer = state.effort.solver.solve(request, hooks)
    for warning in answer.warnings:
        state.watch.warn(warning)
    if answer.x is not None:
        state.offer(problem.round(model.guide(answer.x)))
    # A bound below a plan in hand, or "infeasible", can only be the solver's numerical error.
    if answer.bound >= state.best.profit * (1 - 1e-7):
        state.tighten(answer.bound)
    state.stopped = answer.status == "stopped"
    return answer


def _broken_pairs(state: State, answer: Answer, pairs: np.ndarray) -> np.ndarray:
    """[envier, owner]: IC rows that the model lacked, and should have next."""
    if answer.x is None or not state.problem.may_bar:
        return np.zeros_like(pairs)
    excess = state.model.envy(answer.x).sum(axis=2) - answer.x[state.model.surplus][:, None]
    return closest(-excess, ADDED_ROWS) & ~pairs & (excess[~pairs] > 1e-6).any()


def _slices(state: State) -> Rows | None:
    """Slice cuts, if they are worth their weight. They can stall the simplex, so they get an LP of their own."""
    end = state.watch.seconds + min(SLICE_SECONDS, SLICE_SHARE * state.watch.remaining)
    with suppress(SolverError):
        relaxation = Relaxation(state.model, state.cuts, lambda: state.done() or state.watch.seconds > end)
        if (bound := relaxation.solve_root(SLICE_ROUNDS)) < 0.999 * state.bound and relaxation.x is not None:
            state.tighten(bound)
            state.root_point = relaxation.x
            return relaxation.slices
    return None


def _disputed(state: State) -> Program:
    """With the other binaries relaxed, which keeps the bound valid."""
    disputed = abs(state.root_point - state.model.point(state.best)) > 1e-3
    disputed[state.model.assign[state.problem.worthwhile]] = True
    return replace(state.program, integer=state.program.integer & disputed)
