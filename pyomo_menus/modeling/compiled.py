"""From a Pyomo model to the arrays that solvers take, and from their answer back into the model."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ..errors import InputError
from ..solvers.program import Program
from ..watch import announce
from .base import Expression, Model
from .edits import active_objectives

_UNDERSTOOD = (pyo.Constraint, pyo.Objective, pyo.Block, pyo.Suffix)
_OWN_SOLVER = "or solve the model with a Pyomo solver of your own, and pass it to pm.extract."


class Compiled:
    """The model's objective is `sign * program.gains @ x + constant`.

    With `linear_rows_only` there is no objective, and the rows that are not linear are listed in `left_out`.
    """

    def __init__(self, model: Model, linear_rows_only: bool = False) -> None:
        self.objective: Any = None if linear_rows_only else _the_objective(model)
        self.sign = 1 if self.objective is None or self.objective.sense == pyo.maximize else -1
        self.constraints: list[Any] = []
        self.left_out: list[Any] = []
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}
        self._model = model

        announce(lambda: f"reading the model: {len(self.constraints):,} rows so far")
        starts, columns, entries, lower, upper = [0], [], [], [], []
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            least, body, most = constraint.to_bounded_expression(evaluate_bounds=True)
            linear = generate_standard_repn(body, quadratic=False)
            if linear_rows_only and not linear.is_linear():
                self.left_out.append(constraint)
                continue
            places, coefficients, constant = self._terms(linear, constraint)
            self.constraints.append(constraint)
            columns += places
            entries += coefficients
            starts.append(len(columns))
            lower.append(-math.inf if least is None else least - constant)
            upper.append(math.inf if most is None else most - constant)
        goal = generate_standard_repn(0 if self.objective is None else self.objective.expr, quadratic=False)
        places, coefficients, self.constant = self._terms(goal, self.objective)

        shape = len(self.constraints), len(self.variables)
        matrix = sparse.csr_array((np.array(entries, float), np.array(columns, np.int32), starts), shape=shape)
        matrix.eliminate_zeros()
        gains = self.sign * np.bincount(places, coefficients, len(self.variables)).astype(float)
        bounds = np.array([variable.bounds for variable in self.variables], dtype=float).reshape(-1, 2)
        self.program = Program(
            gains,
            matrix,
            np.array(lower, dtype=float),
            np.array(upper, dtype=float),
            np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
            np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
            np.array([_is_integer(variable) for variable in self.variables], dtype=bool),
        )
        for row in np.flatnonzero(np.isnan(self.program.row_lower) | np.isnan(self.program.row_upper)):
            raise InputError(f"{self.constraints[row].name} has a bound that is not a number; correct its data.")

    def _terms(self, linear: Any, owner: Any) -> tuple[list[int], list[float], float]:
        if not linear.is_linear():
            raise InputError(f"{owner.name} is not linear. Rewrite it with linear terms and binaries, {_OWN_SOLVER}")
        if not math.isfinite(sum(linear.linear_coefs) + linear.constant):
            raise InputError(f"{owner.name} has a coefficient that is NaN or infinite; correct its data.")
        places = []
        for variable in linear.linear_vars:
            if (place := self._columns.setdefault(id(variable), len(self.variables))) == len(self.variables):
                self.variables.append(variable)
            places.append(place)
        return places, list(linear.linear_coefs), float(linear.constant)

    def mask(self, variables: Iterable[Any]) -> np.ndarray:
        """[column]: whether it is one of these variables."""
        found = np.zeros(len(self.variables), bool)
        found[[self._columns[id(variable)] for variable in variables if id(variable) in self._columns]] = True
        return found

    def rows_of(self, expressions: Iterable[Expression]) -> tuple[sparse.csr_array, np.ndarray]:
        """The coefficients and constants of other linear expressions. Variables in no row are left out."""
        starts, columns, entries, constants = [0], [], [], []
        for expression in expressions:
            linear = generate_standard_repn(expression, quadratic=False)
            for variable, coefficient in zip(linear.linear_vars, linear.linear_coefs, strict=True):
                if id(variable) in self._columns:
                    columns.append(self._columns[id(variable)])
                    entries.append(coefficient)
            starts.append(len(columns))
            constants.append(float(linear.constant))
        parts = np.array(entries, float), np.array(columns, np.int32), starts
        return sparse.csr_array(parts, shape=(len(constants), len(self.variables))), np.array(constants)

    def gains_of(self, expression: Expression) -> tuple[np.ndarray, float]:
        matrix, constants = self.rows_of([expression])
        return matrix.toarray()[0], float(constants[0])

    def value(self, gain: float) -> float:
        """A value of the program's objective, as a value of the model's."""
        return self.sign * gain + self.constant

    def point(self) -> np.ndarray:
        """The values that the model's variables hold."""
        return np.array([variable.value or 0.0 for variable in self.variables], dtype=float)

    def snapped(self, x: np.ndarray) -> np.ndarray:
        """With whole integers, and within the bounds."""
        return np.clip(np.where(self.program.integer, x.round(), x), self.program.lower, self.program.upper) + 0.0

    def load(self, x: np.ndarray) -> None:
        for variable, value in zip(self.variables, self.snapped(x).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for variable in self._model.component_data_objects(pyo.Var):
            if id(variable) not in self._columns and not variable.fixed:
                lower, upper = variable.bounds
                value = max(variable.value or 0, -math.inf if lower is None else lower)
                variable.set_value(min(value, math.inf if upper is None else upper), skip_validation=True)

    def breaks_own_bounds(self) -> bool:
        """Whether a variable is fixed outside its bounds, which no row would show."""
        fixed = (variable for variable in self._model.component_data_objects(pyo.Var) if variable.fixed)
        return any((v.has_lb() and v.value < v.lb) or (v.has_ub() and v.value > v.ub) for v in fixed)


def foreign_components(model: Model) -> list[Any]:
    """Those that restrict the model other than by rows, such as SOS and disjunctions."""
    active = (each for each in model.component_objects(active=True) if isinstance(each, ActiveComponent))
    return [component for component in active if component.ctype not in _UNDERSTOOD]


def _the_objective(model: Model) -> Any:
    if foreign := foreign_components(model):
        raise InputError(
            f"{foreign[0].name} is a {foreign[0].ctype.__name__}, and only linear constraints can be solved. "
            f"Apply a Pyomo transformation first, such as gdp.bigm or core.logical_to_linear, {_OWN_SOLVER}"
        )
    objectives = active_objectives(model)
    if len(objectives) != 1:
        raise InputError(
            f"The model has {len(objectives)} active objectives and needs exactly one. "
            + (
                "To use your own, call model.objective.deactivate()."
                if objectives
                else "If it is a block of a larger model, solve that with Pyomo, and pass the block to pm.extract."
            )
        )
    return objectives[0]


def _is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise InputError(f"{variable.name} is neither continuous nor integer; give it one of those domains.")
    return True
