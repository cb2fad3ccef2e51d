"""The base block that formulations share: a market layer, and an incentive layer on top of it."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pyomo.environ as pyo

from ..market import Market
from .components import MarketData

if TYPE_CHECKING:
    from .formulation import Formulation

Model: TypeAlias = Any  # a pyo.ConcreteModel; Pyomo has no type information
Expression: TypeAlias = Any


def add_market(m: Model, market: Market, usage: str) -> None:
    """Sets and parameters, under the user's names and in the user's units."""
    # A buyer who may reject a bad outcome never values it below 0.
    values = market.values if usage == "mandatory" else np.maximum(market.values, 0)
    m.types = pyo.Set(initialize=market.types)
    m.actions = pyo.Set(initialize=market.actions)
    m.outcomes = pyo.Set(initialize=market.outcomes)
    m.weight = _parameter(market.weights, m.types, doc=r"\mu_t")
    m.cost = _parameter(market.costs, m.actions, doc="c_a")
    m.probability = _parameter(market.probabilities, m.actions, m.outcomes, doc="p_{aq}")
    m.value = _parameter(values, m.types, m.outcomes, doc="v_{tq}")
    m.ceiling = _parameter(market.full_values.max(axis=1), m.types, doc=r"\bar{V}_t = \max_a \sum_q p_{aq} v_{tq}^+")


def add_incentives(m: Model, formulation: "Formulation") -> None:
    """One contract per type, IC, IR and profit. The formulation says what a contract is worth and earns."""
    m.assign = pyo.Var(m.types, m.actions, domain=pyo.Binary, doc="y_{ta}")
    m.upfront = pyo.Var(m.types, bounds=lambda m, t: (0, m.ceiling[t]), doc="w_t")
    m.surplus = pyo.Var(m.types, bounds=lambda m, t: (-m.ceiling[t], m.ceiling[t]), doc="s_t")
    formulation.declare(m)

    @m.Constraint(m.types, doc=r"\sum_a y_{ta} \leq 1")
    def one_action(m: Model, t: str) -> Expression:
        return sum(m.assign[t, a] for a in m.actions) <= 1

    @m.Constraint(m.types, doc="s_t = V(t;t) - w_t")
    def own_surplus(m: Model, t: str) -> Expression:
        return m.surplus[t] == formulation.worth(m, t, t) - m.upfront[t]

    @m.Constraint(m.types, doc=r"s_t \geq 0")
    def individual_rationality(m: Model, t: str) -> Expression:
        return m.surplus[t] >= 0

    @m.Constraint(m.types, m.types, doc=r"s_u \geq V(u;t) - w_t, \quad u \neq t")
    def incentive_compatibility(m: Model, u: str, t: str) -> Expression:
        return pyo.Constraint.Skip if u == t else m.surplus[u] >= formulation.worth(m, u, t) - m.upfront[t]

    @m.Expression(m.types)
    def payment(m: Model, t: str) -> Expression:
        return m.upfront[t] + formulation.usage_revenue(m, t)

    m.revenue = pyo.Expression(expr=sum(m.weight[t] * m.payment[t] for t in m.types))
    m.profit = pyo.Expression(expr=m.revenue - sum(m.weight[t] * m.cost[a] * m.assign[t, a] for t, a in m.assign))
    m.welfare = pyo.Expression(expr=m.profit + sum(m.weight[t] * m.surplus[t] for t in m.types))
    m.objective = pyo.Objective(
        expr=m.profit, sense=pyo.maximize, doc=r"\max \sum_t \mu_t \left(w_t + R(t) - \sum_a c_a y_{ta}\right)"
    )


def _parameter(array: np.ndarray, *sets: Any, doc: str) -> Any:
    keys = sets[0] if len(sets) == 1 else ((row, column) for row in sets[0] for column in sets[1])
    return MarketData(*sets, initialize=dict(zip(keys, array.ravel().tolist(), strict=True)), within=pyo.Any, doc=doc)
