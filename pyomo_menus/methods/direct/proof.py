"""The proof: branch and bound on program 5.1 as arrays, by the user's solver."""

from dataclasses import replace

import numpy as np

from ...solvers.program import Program
from ...solvers.request import Answer
from ...support.watch import Stop
from .model import Cuts
from .neighbourhoods import closest
from .steps import DirectIncumbent, has_spare_thread

FEW_TYPES = 24  # up to this the proof gets every IC row
FIRST_ROWS = 4  # past that, each type's rows for the contracts that tempt it most
ADDED_ROWS = 8  # and each type's worst broken ones, for the next pass


def prove(incumbent: DirectIncumbent, _stop: Stop) -> None:
    """Solve with the IC rows that seem to matter, and again with more if the optimum breaks others.

    After slice cuts, a first pass branches only on actions and on what the LP and the best allocation dispute, which
    lowers the bound fastest.
    """
    arrays, slices = incumbent.arrays, incumbent.slices
    pairs = closest(arrays.slack(incumbent.best), FIRST_ROWS) | (arrays.types <= FEW_TYPES)
    pairs[incumbent.cuts.envier, incumbent.cuts.owner] = True

    is_partial, must_run = slices is not None, incumbent.problem.wants_the_solver
    while not incumbent.must_stop() and (must_run or not incumbent.is_proved()):
        whole = incumbent.model.program(incumbent.cuts + Cuts.for_pairs(arrays, pairs))
        whole = whole.with_rows(*slices) if slices else whole
        program = _disputed(incumbent, whole) if is_partial else whole
        answer = incumbent.branch_and_bound(program, has_spare_thread(incumbent), must_run)
        incumbent.program, broken = whole, _broken_pairs(incumbent, answer, pairs)
        if answer.status in ("stopped", "failed") or not (is_partial or broken.any()):
            return
        pairs, is_partial, must_run = pairs | broken, False, False


def _broken_pairs(incumbent: DirectIncumbent, answer: Answer, pairs: np.ndarray) -> np.ndarray:
    """[envier, owner]: IC rows that the model lacked, and should have next."""
    if answer.x is None:
        return np.zeros_like(pairs)
    excess = incumbent.model.envy(answer.x).sum(axis=2) - answer.x[incumbent.model.surplus][:, None]
    return closest(-excess, ADDED_ROWS) & ~pairs & (excess[~pairs] > 1e-6).any()


def _disputed(incumbent: DirectIncumbent, program: Program) -> Program:
    """With the other binaries relaxed, which keeps the bound valid."""
    disputed = abs(incumbent.root_point - incumbent.model.point(incumbent.best)) > 1e-3
    disputed[incumbent.model.assign[incumbent.arrays.worthwhile]] = True
    return replace(program, integer=program.integer & disputed)
