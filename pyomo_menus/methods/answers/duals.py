"""An LP's duals, under the names of its constraints."""

from typing import Any

import numpy as np

from ...domain.market import Market
from ...errors import SolverError
from ...modeling.compiled import Compiled
from ...modeling.formulation import Formulation
from ...solvers.program import Program
from ...solvers.solver import solve_lp
from ...support.watch import Watch
from ..findings import Duals


def labels(compiled: Compiled) -> list[tuple[str, Any]]:
    names = {id(parent): parent for parent in (row.parent_component() for row in compiled.constraints)}
    names = {key: parent.name for key, parent in names.items()}
    return [(names[id(row.parent_component())], row.index()) for row in compiled.constraints]


def duals_of(program: Program, rows: list[tuple[str, Any]], sign: int, duals: np.ndarray | None = None) -> Duals:
    """Not every solver gives duals; HiGHS then supplies them, and they fit any optimum."""
    if duals is None and (duals := Watch().supervise(lambda: solve_lp(program)).duals) is None:
        raise SolverError("The LP could not be solved again for its duals.")
    # Pyomo may turn an inequality around, so its right-hand side says little; loosening it has one meaning.
    duals = np.where(program.row_lower == program.row_upper, duals, abs(duals))
    labelled: Duals = {}
    for (name, index), dual in zip(rows, (sign * duals + 0.0).tolist(), strict=True):
        labelled.setdefault(name, {})[index] = dual
    return labelled


def duals_of_formulation(market: Market, formulation: Formulation) -> Duals:
    """For a formulation that was solved by its shortcut."""
    compiled = Compiled(formulation.build(market))
    return duals_of(compiled.program, labels(compiled), compiled.sign)
