"""Some of Pyomo's classes, adjusted to what users expect of a model."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import ScalarBlock
from pyomo.core.base.initializer import InitializerBase
from pyomo.core.base.param import IndexedParam

from ..errors import ReadOnlyError
from .own_figures import INSTEAD, not_shared

_MARKET_FIELDS = {"weight": "weights", "cost": "costs", "probability": "probabilities", "volume": "volumes"}
_UNLESS_GIVEN = {"volume": 1, "fee": 0}


class MenuModel(pyo.ConcreteModel):
    """A ConcreteModel that pickles, although its rules are local functions."""

    has_incentive_layer = False  # whether each type has a contract of its own, with IC and IR
    has_fees = False  # whether `fee` is a variable

    def __getattr__(self, name: str) -> Any:
        """So that rows which are written for accounts suit every market, and those which are not say so."""
        if name in _UNLESS_GIVEN:
            return defaultdict(lambda: _UNLESS_GIVEN[name])
        market = vars(self).get("market") if name in INSTEAD else None
        if market and (market.odds_differ and hasattr(self, "accept") if name == "reach" else market.has_accounts):
            raise not_shared(self.formulation.name, name)
        return super().__getattr__(name)

    def __getstate__(self) -> Any:
        for component in self.component_objects():
            for held in [each for each in vars(component).values() if isinstance(each, InitializerBase)]:
                initializer: Any = getattr(held, "_initializer", held)  # a variable's bounds wrap theirs
                if "<" in getattr(rule := getattr(initializer, "_fcn", None), "__qualname__", ""):
                    initializer._fcn = LocalRule(rule)
        return super().__getstate__()


def progress_of(model: MenuModel) -> str:
    """For a model that another thread is building."""
    with suppress(RuntimeError, IndexError):  # it may change while we look
        parts = list(model.component_objects((pyo.Var, pyo.Constraint), descend_into=False))
        return f"building: {sum(map(len, parts)):,} variables and rows so far"
    return "building"


class SchemeRows:
    """The components that the scheme's options add to a model. One is renamed if the formulation has taken its name."""

    def __init__(self, model: MenuModel) -> None:
        vars(self)["_model"] = model

    def __setattr__(self, name: str, component: Any) -> None:
        model = vars(self)["_model"]
        model.add_component(unique_component_name(model, name), component)
        vars(self)[name] = component

    def Constraint(self, *sets: Any, doc: str) -> Callable[..., None]:
        """A decorator, like that of a Pyomo block."""
        return lambda rule: setattr(self, rule.__name__, pyo.Constraint(*sets, rule=rule, doc=doc))


class RuleRows(ScalarBlock):
    """A rule's block. A row may have no variable on some formulation, and Python then makes it True or False."""

    def add_component(self, name: str, component: Any) -> None:
        if component.ctype is pyo.Constraint and getattr(self, "_is_open", False):
            component._setitem_when_not_present = partial(_set_row, component)
        super().add_component(name, component)

    @contextmanager
    def taking_constant_rows(self) -> Iterator[None]:
        self._is_open = True
        yield
        self._is_open = False
        for constraint in self.component_objects(pyo.Constraint):
            vars(constraint).pop("_setitem_when_not_present", None)


def _set_row(constraint: Any, index: Any, row: Any) -> Any:
    if isinstance(row, tuple) and len(row) == 3 and all(each is None or isinstance(each, Real) for each in row):
        row = (row[0] is None or row[0] <= row[1]) and (row[2] is None or row[1] <= row[2])
    if isinstance(row, bool | np.bool_):
        row = pyo.Constraint.Skip if row else pyo.Constraint.Infeasible
    return type(constraint)._setitem_when_not_present(constraint, index, row)


class LocalRule:
    """Stands for a lambda or a local function. It works on in the model and its clones, but stays out of a pickle."""

    def __init__(self, rule: Callable[..., Any] | None = None) -> None:
        self.rule = rule

    def __call__(self, *arguments: Any) -> Any:
        if self.rule is None:
            raise KeyError(f"{arguments[1:]} is not there, and the local function that could make it was not pickled.")
        return self.rule(*arguments)

    def __deepcopy__(self, _memo: Any) -> "LocalRule":
        return self

    def __reduce__(self) -> Any:
        return LocalRule, ()


class MarketData(IndexedParam):
    """A parameter that says how to change it. Bounds, M's and the audit all follow the market, so it must be that."""

    def __setitem__(self, index: Any, value: Any) -> None:
        self._refuse_if_built()
        self._data[index] = value  # Pyomo's check of each index would take a third of a large model's build

    def set_value(self, value: Any) -> None:
        self._refuse_if_built()

    def store_values(self, new_values: Any, check: bool = True) -> None:
        self._refuse_if_built()

    def _refuse_if_built(self) -> None:
        if self.is_constructed():
            field = _MARKET_FIELDS.get(self.local_name, "values")
            raise ReadOnlyError(
                f"{self.local_name} comes from the market, and cannot be set on a model. Build another from "
                f"market.replace({field}=...), or try a range of values with pm.sweep(market, vary=...)."
            )
