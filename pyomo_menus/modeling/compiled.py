"""From a Pyomo model to the arrays that solvers take, and from their answer back into the model."""

import math
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from scipy import sparse

from ..errors import InputError
from ..solvers.program import Program
from ..support.watch import announce
from . import suffixes
from .base import Expression, Model
from .edits import active_objectives
from .linear import Linear, linear_terms

WHOLE = 1e-9  # a bound this close to a whole number is that number
_UNDERSTOOD = (pyo.Constraint, pyo.Objective, pyo.Block, pyo.Suffix)
_OWN_SOLVER = "or solve the model with a Pyomo solver of your own, and pass it to pm.extract."


class Compiled:
    """The model's objective is `sign * program.gains @ x + constant`.

    With `linear_rows_only` there is no objective, and the rows that are not linear are listed in `left_out`.
    `more_rows` are compiled beside the active ones.
    """

    def __init__(self, model: Model, linear_rows_only: bool = False, more_rows: Iterable[Any] = ()) -> None:
        self.objective: Any = None if linear_rows_only else _the_objective(model)
        self.sign = 1 if self.objective is None or self.objective.sense == pyo.maximize else -1
        self.constraints: list[Any] = []
        self.left_out: list[Any] = []
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}
        self._model = model

        announce(lambda: f"reading the model: {len(self.constraints):,} rows so far")
        starts, columns, entries, lower, upper = [0], [], [], [], []
        for constraint in chain(model.component_data_objects(pyo.Constraint, active=True), more_rows):
            least, body, most = _sides(constraint)
            if (linear := linear_terms(body)) is None and linear_rows_only:
                self.left_out.append(constraint)
                continue
            linear = _checked(linear, constraint)
            self.constraints.append(constraint)
            columns += self._places(linear)
            entries += linear.coefficients
            starts.append(len(columns))
            lower.append(-math.inf if least is None else linear.side(least))
            upper.append(math.inf if most is None else linear.side(most))
        goal = _checked(linear_terms(0 if self.objective is None else self.objective.expr), self.objective)
        places, self.constant = self._places(goal), goal.constant

        shape = len(self.constraints), len(self.variables)
        matrix = sparse.csr_array((np.array(entries, float), np.array(columns, np.int32), starts), shape=shape)
        gains = self.sign * np.bincount(places, goal.coefficients, len(self.variables)).astype(float)
        bounds = np.array([_bounds(variable) for variable in self.variables], dtype=float).reshape(-1, 2)
        self.program = Program(
            gains,
            matrix,
            np.array(lower, dtype=float),
            np.array(upper, dtype=float),
            bounds[:, 0].copy(),
            bounds[:, 1].copy(),
            np.array([_is_integer(variable) for variable in self.variables], dtype=bool),
            priorities={} if linear_rows_only else suffixes.priorities(model, self.variables),
            indicators=suffixes.indicators(model, self.constraints, self._columns),
        )

    def _places(self, linear: Linear) -> list[int]:
        places = []
        for variable in linear.variables:
            if (place := self._columns.setdefault(id(variable), len(self.variables))) == len(self.variables):
                self.variables.append(variable)
            places.append(place)
        return places

    def mask(self, variables: Iterable[Any]) -> np.ndarray:
        """[column]: whether it is one of these variables."""
        found = np.zeros(len(self.variables), bool)
        found[[self._columns[id(variable)] for variable in variables if id(variable) in self._columns]] = True
        return found

    def rows_of(self, expressions: Iterable[Expression]) -> tuple[sparse.csr_array, np.ndarray]:
        """The coefficients and constants of other linear expressions. Variables in no row are left out."""
        starts, columns, entries, constants = [0], [], [], []
        for expression in expressions:
            linear = linear_terms(expression) or Linear([], [], math.nan, 0)
            for variable, coefficient in zip(linear.variables, linear.coefficients, strict=True):
                if id(variable) in self._columns:
                    columns.append(self._columns[id(variable)])
                    entries.append(coefficient)
            starts.append(len(columns))
            constants.append(linear.constant)
        parts = np.array(entries, float), np.array(columns, np.int32), starts
        return sparse.csr_array(parts, shape=(len(constants), len(self.variables))), np.array(constants)

    def columns_in(self, expressions: Iterable[Expression]) -> np.ndarray:
        """[column]: whether any of these linear expressions depends on it."""
        return np.bincount(self.rows_of(expressions)[0].indices, minlength=len(self.variables)) > 0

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
        """Whether a variable can take no value, or is fixed at one that it cannot take. No row need show that."""
        others = (each for each in self._model.component_data_objects(pyo.Var) if id(each) not in self._columns)
        return bool((self.program.lower > self.program.upper).any()) or any(map(has_no_value, others))


def has_no_value(variable: Any) -> bool:
    lower, upper = _bounds(variable)
    if variable.fixed:
        return not lower <= variable.value <= upper
    return lower > upper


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


def _checked(linear: Linear | None, owner: Any) -> Linear:
    if linear is None:
        raise InputError(f"{owner.name} is not linear. Rewrite it with linear terms and binaries, {_OWN_SOLVER}")
    if not math.isfinite(sum(linear.coefficients) + linear.constant):
        raise InputError(f"{owner.name} has a coefficient that is NaN or infinite; correct its data.")
    return linear


def _sides(constraint: Any) -> tuple[Expression, Expression, Expression]:
    try:
        return constraint.to_bounded_expression(evaluate_bounds=True)
    except ValueError as error:  # such as a bound that is NaN
        raise InputError(f"{error} Correct its data.") from None


def _bounds(variable: Any) -> tuple[float, float]:
    """An integer's are rounded inward, since some solvers refuse fractions there."""
    try:
        lower, upper = variable.bounds
    except ValueError as error:
        raise InputError(f"{variable.name} has a bound that is not a number ({error}); correct its data.") from None
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if variable.is_integer():
        return float(np.ceil(lower - WHOLE)), float(np.floor(upper + WHOLE))
    return lower, upper


def _is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise InputError(f"{variable.name} is neither continuous nor integer; give it one of those domains.")
    return True
