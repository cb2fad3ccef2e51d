"""The base block that formulations share: a market layer, and an incentive layer on top of it."""

import operator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..domain.fallbacks import Fallbacks
from ..domain.market import Market
from .components import MarketData, MenuModel, SchemeRows
from .own_figures import add_own_figures, fee, volume

type Model = Any  # a pyo.ConcreteModel; Pyomo has no type information
type Expression = Any
TOTALS = ("payment", "revenue", "profit", "profit_with_terms", "welfare")  # each is built from those before it


def new_model(formulation: Any, market: Market, writer: Any) -> Model:
    """A model with the market's data. `writer` is the formulation whose hooks give its rows, usually the same one."""
    m = MenuModel(formulation.name)
    m.market, m.formulation, m.writer, m.scheme_rows = market, formulation, writer, SchemeRows(m)
    add_market(m, market.present(), formulation.usage)
    return m


def add_market(m: Model, market: Market, usage: str) -> None:
    """Sets and parameters, under the user's names and in the user's units."""
    # A buyer who may reject a bad outcome never values it below 0.
    values = market.values if usage == "mandatory" else np.maximum(market.values, 0)
    m.types = pyo.Set(initialize=market.types)
    m.actions = pyo.Set(initialize=market.actions)
    m.outcomes = pyo.Set(initialize=market.outcomes)
    m.weight = _parameter(market.weights, m.types, doc=r"\mu_t")
    add_own_figures(m, market)
    if m.market.has_accounts:
        m.volume = _parameter(market.jobs, m.types, doc="n_t")
    else:
        m.cost = _parameter(market.costs, m.actions, doc="c_a")
        m.probability = _parameter(market.probabilities, m.actions, m.outcomes, doc="p_{aq}")
    m.value = _parameter(values, m.types, m.outcomes, doc="v_{tq}")
    m.ceiling = _parameter(market.job_values.max(axis=1), m.types, doc=r"\bar{V}_t = \max_a \sum_q p_{aq} v_{tq}^+")


def add_fallbacks(m: Model, usage: str) -> None:
    """What each type gets from a rival or a kept contract, and brings us, when it takes no new contract."""
    fallbacks = Fallbacks.of(market := m.market.present(), usage)
    m.fallback = _parameter(fallbacks.utility, m.types, doc=r"f_t \geq 0")
    m.fallback_payment = _parameter(fallbacks.payment, m.types, doc="P_t")
    m.fallback_cost = _parameter(fallbacks.cost, m.types, doc="C_t")
    m.rival_offer = _parameter(market.outside, m.types, doc=r"o_t \leq f_t")
    m.fallback_contract = dict(zip(market.types, fallbacks.contracts, strict=True))


def add_variables(m: Model) -> None:
    def surplus_bounds(m: Model, t: str) -> tuple[float, float]:
        return -period_ceiling(m, t), max(period_ceiling(m, t), fallback(m, t))

    m.assign = pyo.Var(m.types, m.actions, domain=pyo.Binary, doc="y_{ta}")
    m.upfront = pyo.Var(m.types, bounds=lambda m, t: (0, m.ceiling[t]), doc="w_t")
    m.surplus = pyo.Var(m.types, bounds=surplus_bounds, doc="s_t")
    if m.formulation.binding_scheme(m.market).fee:
        m.fee = pyo.Var(m.types, bounds=lambda m, t: (0, period_ceiling(m, t)), doc=r"\phi_t")
        m.has_fees = True
    for t, a in m.assign if m.market.volumes is not None else ():
        if not m.volume[t]:  # a type with no jobs buys nothing
            m.assign[t, a].setub(0)


def add_incentives(m: Model, formulation: Any, compares_contracts: bool = True) -> None:
    """One contract per type, IC, IR and profit. The formulation says what a contract is worth and earns."""
    if falls_back := bool(m.market.rivals or m.market.declarations):
        add_fallbacks(m, formulation.usage)
    add_variables(m)
    m.has_incentive_layer = True
    formulation.declare(m)

    def stays(t: str) -> Expression:
        return 1 - sum(m.assign[t, a] for a in m.actions)

    def in_a_period(by_job: str, buyer: str, fee_sign: str) -> str:
        return (f"n_{buyer} ({by_job})" if m.market.has_accounts else by_job) + rf" {fee_sign} \phi_t" * m.has_fees

    @m.Constraint(m.types, doc=r"\sum_a y_{ta} \leq 1")
    def one_action(m: Model, t: str) -> Expression:
        return sum(m.assign[t, a] for a in m.actions) <= 1

    own, other = in_a_period("V(t;t) - w_t", "t", "-"), in_a_period("V(u;t) - w_t", "u", "-")

    @m.Constraint(m.types, doc=f"s_t = {own}" + r" + f_t \left(1 - \sum_a y_{ta}\right)" * falls_back)
    def own_surplus(m: Model, t: str) -> Expression:
        otherwise = m.fallback[t] * stays(t) if falls_back else 0
        return m.surplus[t] == utility(m, t, t) + otherwise

    @m.Constraint(m.types, doc=r"s_t \geq f_t" if falls_back else r"s_t \geq 0")
    def individual_rationality(m: Model, t: str) -> Expression:
        return m.surplus[t] >= fallback(m, t)

    @m.Constraint(m.types, m.types if compares_contracts else [], doc=rf"s_u \geq {other}, \quad u \neq t")
    def incentive_compatibility(m: Model, u: str, t: str) -> Expression:
        return pyo.Constraint.Skip if u == t else m.surplus[u] >= utility(m, u, t)

    @m.Expression(m.types)
    def payment(m: Model, t: str) -> Expression:
        return volume(m, t) * (m.upfront[t] + formulation.usage_revenue(m, t)) + fee(m, t)

    kept = [t for t in m.types if m.fallback_contract[t]] if falls_back else []
    takings = sum(m.weight[t] * m.fallback_payment[t] * stays(t) for t in kept)
    upkeep = sum(m.weight[t] * m.fallback_cost[t] * stays(t) for t in kept)
    costs = sum(m.weight[t] * volume(m, t) * m.type_cost[t, a] * m.assign[t, a] for t, a in m.assign)
    from_rivals = sum(m.weight[t] * m.rival_offer[t] for t in m.types) if falls_back else 0
    m.revenue = pyo.Expression(expr=sum(m.weight[t] * m.payment[t] for t in m.types) + takings)
    m.profit = pyo.Expression(expr=m.revenue - costs - upkeep)
    m.welfare = pyo.Expression(expr=m.profit + sum(m.weight[t] * m.surplus[t] for t in m.types) - from_rivals)
    from_kept = r" + (P_t - C_t) \left(1 - \sum_a y_{ta}\right)" * bool(m.market.kept)
    margin = in_a_period(r"w_t + R(t) - \sum_a c_a y_{ta}", "t", "+")
    latex = rf"\max \sum_t \mu_t \left({margin}{from_kept}\right)"
    m.objective = pyo.Objective(expr=m.profit, sense=pyo.maximize, doc=latex)
    note_totals(m)


def utility(m: Model, u: str, t: str) -> Expression:
    """What type u would keep in a period on type t's contract."""
    return volume(m, u) * (m.writer.worth(m, u, t) - m.upfront[t]) - fee(m, t)


def period_ceiling(m: Model, t: str) -> float:
    """The most that type t would pay in a period."""
    return volume(m, t) * m.ceiling[t]


def note_totals(m: Model) -> None:
    """Record the expressions that mean what the audit means by them, so that any later change can be seen."""
    m.noted_totals = {name: [each.expr for each in m.component(name).values()] for name in TOTALS if hasattr(m, name)}


def changed_totals(m: Model) -> set[str]:
    def is_as_noted(name: str, noted: list[Expression]) -> bool:
        now = [each.expr for each in m.component(name).values()] if hasattr(m, name) else []
        return len(now) == len(noted) and all(map(operator.is_, now, noted))

    return {name for name, noted in m.noted_totals.items() if not is_as_noted(name, noted)}


def latex_of(method: Any) -> str | None:
    """A method that returns an expression gives its maths as the first line of its docstring, between dollar signs."""
    first = (method.__doc__ or "").strip().partition("\n")[0]
    return first[1:-1] if len(first) > 2 and first[0] == first[-1] == "$" else None


def fallback(m: Model, t: str) -> float:
    return m.fallback[t] if hasattr(m, "fallback_contract") else 0


def _parameter(array: np.ndarray, *sets: Any, doc: str) -> Any:
    keys = sets[0] if len(sets) == 1 else ((row, column) for row in sets[0] for column in sets[1])
    return MarketData(*sets, initialize=dict(zip(keys, array.ravel().tolist(), strict=True)), within=pyo.Any, doc=doc)
