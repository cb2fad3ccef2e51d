"""Two of Pyomo's classes, adjusted to what users expect of a model."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.initializer import ConstantInitializer, InitializerBase
from pyomo.core.base.param import IndexedParam

from ..errors import ReadOnlyError

_MARKET_FIELDS = {"weight": "weights", "cost": "costs", "probability": "probabilities"}


class MenuModel(pyo.ConcreteModel):
    """A ConcreteModel that pickles, although its rules are local functions."""

    def __getstate__(self) -> Any:
        # A constructed component has no more use for its rule.
        for component in self.component_objects():
            for key, rule in list(vars(component).items()) if component.is_constructed() else ():
                is_rule = key in ("_rule", "_rule_bounds", "_rule_init") and isinstance(rule, InitializerBase)
                if is_rule and not isinstance(rule, ConstantInitializer) and component.index_set().isfinite():
                    setattr(component, key, None)
        return super().__getstate__()


class MarketData(IndexedParam):
    """A parameter that says how to change it. Bounds, M's and the audit all follow the market, so it must be that."""

    def __setitem__(self, index: Any, value: Any) -> None:
        self._refuse_if_built()
        super().__setitem__(index, value)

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
