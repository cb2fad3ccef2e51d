"""From a `Program` back to Pyomo, for its solvers and its file writers."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from .program import Program


def flat_model(program: Program, *, maximise: bool = False) -> Any:
    """The program as a Pyomo model with plain names.

    It minimises the negated objective by default: CBC mishandles starts and bounds when it maximises.
    """
    m = pyo.ConcreteModel("menu")
    m.x = pyo.Var(range(len(program.gains)))
    x = list(m.x.values())
    for variable, lower, upper, integer in zip(x, program.lower, program.upper, program.integer, strict=True):
        variable.domain = pyo.Integers if integer else pyo.Reals
        variable.bounds = _finite(lower), _finite(upper)
    starts, columns, entries = (getattr(program.matrix, part).tolist() for part in ("indptr", "indices", "data"))

    @m.Constraint(range(len(program.row_lower)))
    def row(_m: Any, i: int) -> Any:
        lower, upper = _finite(program.row_lower[i]), _finite(program.row_upper[i])
        terms = [MonomialTermExpression((entries[k], x[columns[k]])) for k in range(starts[i], starts[i + 1])]
        if not terms or (lower is None and upper is None):
            return pyo.Constraint.Skip
        return LinearExpression(terms) == upper if lower == upper else (lower, LinearExpression(terms), upper)

    gains = (program.gains if maximise else -program.gains).tolist()
    m.objective = pyo.Objective(
        expr=LinearExpression([MonomialTermExpression(term) for term in zip(gains, x, strict=True)]),
        sense=pyo.maximize if maximise else pyo.minimize,
    )
    return m


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
