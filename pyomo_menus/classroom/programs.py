"""A student's Pyomo model as plain data, which we can solve without running any of the student's code."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction, GDP_Error
from pyomo.repn import generate_standard_repn
from scipy.optimize import Bounds, LinearConstraint, milp

from ..modeling.base import Model
from .verdict import NotYet

Key = tuple[str, ...]  # a variable's name, then its index
INFEASIBLE, UNBOUNDED = -math.inf, math.inf  # as maxima, so that they compare with any profit
MOST_CELLS = 1_000_000
SECONDS = 10


def flatten(model: Model) -> dict[str, Any]:
    """The model's columns, rows and objective."""
    if not isinstance(model, pyo.Block):
        raise NotYet("your function must return a Pyomo model. Does it end with `return m`?")
    model = _with_rows_only(model)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise NotYet(f"your model has {len(objectives)} objectives, and needs one.")
    minimises = objectives[0].sense != pyo.maximize
    variables = list(model.component_data_objects(pyo.Var))
    if not variables:
        raise NotYet("your model has no variables yet.")
    columns = {id(variable): column for column, variable in enumerate(variables)}

    def linear(expression: Any, name: str) -> dict[str, Any]:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise NotYet(f"{name} is not linear. Does it multiply two variables?")
        if any(id(variable) not in columns for variable in form.linear_vars):
            raise NotYet(f"{name} uses a variable of another model, perhaps the lesson's.")
        used = [columns[id(variable)] for variable in form.linear_vars]
        return {"constant": form.constant, "columns": used, "coefficients": form.linear_coefs}

    rows = model.component_data_objects(pyo.Constraint, active=True)
    return {
        "keys": [_key(variable) for variable in variables],
        "bounds": [(variable.value,) * 2 if variable.fixed else variable.bounds for variable in variables],
        "integer": [variable.is_integer() for variable in variables],
        "rows": [linear(row.body, row.name) | {"bounds": (row.lb, row.ub)} for row in rows],
        "objective": linear(-objectives[0].expr if minimises else objectives[0].expr, "the objective"),
        "minimises": minimises,
    }


def _with_rows_only(model: Model) -> Model:
    """Logic and disjunctions become rows, since `flatten` would pass over them."""
    if list(model.component_data_objects(pyo.SOSConstraint, active=True)):
        raise NotYet("HiGHS takes no SOS constraint. Say the same with a row.")
    for kind, name in ((pyo.LogicalConstraint, "core.logical_to_linear"), (Disjunction, "gdp.bigm")):
        if list(model.component_data_objects(kind, active=True)):
            try:
                model = pyo.TransformationFactory(name).create_using(model)
            except GDP_Error:
                raise NotYet(f"{name} cannot turn your model into rows. Do its variables have bounds?") from None
    return model


class Program:
    """What `flatten` returned, ready to solve."""

    def __init__(self, flat: Mapping[str, Any]) -> None:
        self.keys: list[Key] = [tuple(key) for key in flat["keys"]]
        forms = [flat["objective"], *flat["rows"]]
        if len(forms) * len(self.keys) > MOST_CELLS:
            raise NotYet("your model is far larger than this exercise needs.")
        matrix = np.zeros((len(forms), len(self.keys)))
        for row, form in zip(matrix, forms, strict=True):
            row[form["columns"]] = form["coefficients"]
        constants = np.array([form["constant"] for form in forms], dtype=float)
        if not (np.isfinite(matrix).all() and np.isfinite(constants).all()):
            raise NotYet("your model has a coefficient that is infinite or not a number.")
        self.objective, self.offset, self.matrix = matrix[0], constants[0], matrix[1:]
        self.row_bounds = _bounds([row["bounds"] for row in flat["rows"]]) - constants[1:]
        self.bounds = _bounds(flat["bounds"])
        self.integer = np.array(flat["integer"], dtype=bool)

    def maximum(self, fixed: Mapping[Key, float]) -> float:
        """The best objective with some variables fixed, or INFEASIBLE, or UNBOUNDED."""
        lower, upper = self.bounds.copy()
        for key, value in fixed.items():
            column = self.keys.index(key)
            lower[column], upper[column] = max(lower[column], value), min(upper[column], value)
        if (lower > upper).any():
            return INFEASIBLE

        def minimise(objective: np.ndarray) -> Any:
            rows = [LinearConstraint(self.matrix, *self.row_bounds)] if len(self.matrix) else []
            options = {"time_limit": SECONDS, "mip_rel_gap": 0}
            bounds = Bounds(lower, upper)
            answer = milp(objective, constraints=rows, integrality=self.integer, bounds=bounds, options=options)
            if answer.status == 1:
                raise NotYet(f"your model was not solved in {SECONDS} seconds, on a market that needs far less.")
            return answer

        if (answer := minimise(-self.objective)).success:
            # The HiGHS of older SciPy can call an unbounded MILP solved. Its LP is then unbounded too.
            is_unbounded = self.integer.any() and self.relaxed().maximum(fixed) == UNBOUNDED
            return UNBOUNDED if is_unbounded else float(self.offset - answer.fun)
        # HiGHS may only say "infeasible or unbounded". A model with any point at all is the latter.
        return UNBOUNDED if minimise(0 * self.objective).success else INFEASIBLE

    def relaxed(self) -> "Program":
        """With fractions allowed."""
        relaxed = copy.copy(self)
        relaxed.integer = np.zeros_like(self.integer)
        return relaxed

    def maximising(self, coefficients: Mapping[Key, float]) -> "Program":
        """With another objective."""
        other = copy.copy(self)
        other.objective, other.offset = np.array([coefficients.get(key, 0.0) for key in self.keys]), 0.0
        return other

    def largest_m(self) -> float:
        """The largest coefficient of a binary, relative to the continuous variables of its row."""
        binary, continuous = (
            abs(self.matrix[:, kind]).max(axis=1, initial=0) for kind in (self.integer, ~self.integer)
        )
        return float((binary[continuous > 0] / continuous[continuous > 0]).max(initial=0))


def _key(variable: Any) -> list[str]:
    index = variable.index()
    parts = () if index is None else index if isinstance(index, tuple) else (index,)
    return [variable.parent_component().name, *map(str, parts)]


def _bounds(pairs: Any) -> np.ndarray:
    """[lower or upper, item]"""
    finite = [(-np.inf if lower is None else lower, np.inf if upper is None else upper) for lower, upper in pairs]
    return np.array(finite, dtype=float).reshape(-1, 2).T
