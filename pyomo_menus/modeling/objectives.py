"""What a model's objective is called in a result."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from .base import Expression, Model
from .edits import Edits

AUDITED_OBJECTIVES = ("profit", "revenue", "welfare")
_BUILT_FROM = {
    "revenue": {"payment", "revenue"},
    "profit": {"payment", "revenue", "profit"},
    "welfare": {"payment", "revenue", "profit", "welfare"},
}


def objective_name(model: Model, objective: Any, edits: Edits) -> str:
    """A figure that the audit computes, if the objective is that one as built. Otherwise the user's own name."""
    edited = {name.partition("[")[0] for name in edits.names}
    for name in dict.fromkeys((model.formulation.objective, *AUDITED_OBJECTIVES)):
        expression = model.component(name)
        is_scalar = getattr(expression, "ctype", None) is pyo.Expression and not expression.is_indexed()
        if is_scalar and objective.sense == pyo.maximize and _same_terms(expression, objective.expr):
            as_built = name in model.as_built.states and not edited & _BUILT_FROM.get(name, {name})
            return name if as_built else f"user's {name}"
    return f"user's {objective.local_name}" if objective.local_name in AUDITED_OBJECTIVES else objective.local_name


def _same_terms(first: Expression, second: Expression) -> bool:
    if first is second:
        return True
    one, other = (generate_standard_repn(each, quadratic=False) for each in (first, second))
    if not (one.is_linear() and other.is_linear()) or one.constant != other.constant:
        return False
    ours, theirs = (dict(zip(map(id, each.linear_vars), each.linear_coefs, strict=True)) for each in (one, other))
    return all(math.isclose(ours.get(key, 0), theirs.get(key, 0), rel_tol=1e-12) for key in ours | theirs)
