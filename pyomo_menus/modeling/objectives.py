"""What a model optimises, and whether the audit can score that too."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import pyomo.environ as pyo

from ..audit.evaluation import WITH_TERMS_NAME, Evaluation
from ..domain.market import Market
from .base import TOTALS, Expression, Model, changed_totals
from .edits import Edits
from .hooks import OptionalHooks
from .linear import linear_terms


@dataclass(frozen=True)
class Objective:
    name: str  # as results show it
    sign: int = 1  # -1 if it is minimised
    score: Callable[[Evaluation], float] | None = None  # None if only the model can say what a menu is worth
    most: Callable[[Market], float] = lambda _: math.inf  # a bound on `sign` times it that needs no solve
    sets_prices: bool = False  # whether it is sure to want every price as high as it can go


PROFIT = Objective("profit", 1, attrgetter("profit"), attrgetter("first_best"), True)
REVENUE = Objective("revenue", 1, attrgetter("revenue"), lambda m: float(m.weights @ m.full_values.max(axis=1)), True)
WELFARE = Objective("welfare", 1, attrgetter("welfare"), attrgetter("first_best"))
WITH_TERMS = Objective(WITH_TERMS_NAME, 1, attrgetter("objective_value"))
_BY_COMPONENT = {"profit": PROFIT, "revenue": REVENUE, "profit_with_terms": WITH_TERMS, "welfare": WELFARE}


def stated_objective(formulation: OptionalHooks, market: Market) -> Objective:
    """What the formulation says that it maximises, with the market's terms."""
    if market.objective:
        return WITH_TERMS
    return _BY_COMPONENT.get(formulation.objective, Objective(formulation.objective))


def objective_of(model: Model, objective: Any, edits: Edits) -> Objective:
    """A figure that the audit computes, if the Pyomo objective is that one as defined. Otherwise the user's own."""
    changed = {name.partition("[")[0] for name in edits.names} | changed_totals(model)
    first = "profit_with_terms" if model.market.objective else model.formulation.objective
    for name in dict.fromkeys((first, *_BY_COMPONENT)):
        expression = model.component(name)
        is_scalar = getattr(expression, "ctype", None) is pyo.Expression and not expression.is_indexed()
        if is_scalar and objective.sense == pyo.maximize and _are_equal(expression, objective.expr):
            known = _BY_COMPONENT.get(name, Objective(name))
            built_from = TOTALS[: TOTALS.index(name) + 1] if name in TOTALS else [name]
            is_as_defined = name in model.as_built.states and changed.isdisjoint(built_from)
            is_as_defined &= known is not WITH_TERMS or not any(n.startswith("objective_terms.") for n in changed)
            return known if is_as_defined else Objective(f"user's {known.name}")
    name = objective.local_name
    return Objective(f"user's {name}" if name in _BY_COMPONENT else name, 1 if objective.sense == pyo.maximize else -1)


def _are_equal(first: Expression, second: Expression) -> bool:
    if first is second:
        return True
    difference = linear_terms(first - second)
    return difference is not None and not difference.variables and not difference.constant
