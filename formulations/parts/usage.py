"""Real usage prices on each type's own contract, as in program 3.1. Rejected outcomes are barred."""

import pyomo.environ as pyo

from pyomo_menus import Expression, Market, Model
from pyomo_menus.modeling.formulation import ROW_SIZE

from .acceptance import likeliest


def add_usage_payments(m: Model) -> None:
    """`paid[t, q]` is price times reach. No type pays more than its value, so that is the smallest valid M."""
    if m.formulation.usage == "mandatory":
        return add_mandatory_payments(m)
    m.big_m = pyo.Param(m.types, m.outcomes, initialize=lambda m, t, q: m.value[t, q], doc="M_{tq} = v_{tq}")
    m.paid = pyo.Var(m.types, m.outcomes, bounds=lambda m, t, q: (0, m.big_m[t, q] * likeliest(m, q)), doc="e_{tq}")

    @m.Constraint(m.types, m.outcomes, doc=r"e_{tq} \leq M_{tq} r_{tq}")
    def pay_if_accepted(m: Model, t: str, q: str) -> Expression:
        return m.paid[t, q] <= m.big_m[t, q] * m.reach[t, q]


def add_mandatory_payments(m: Model) -> None:
    """A price that cannot be refused may exceed every value, so the bound is on the expected payment."""
    m.big_m = pyo.Param(m.types, initialize=lambda m, t: m.ceiling[t], doc=r"M_t = \bar{V}_t")
    m.paid = pyo.Var(m.types, m.outcomes, bounds=lambda m, t, q: (0, m.big_m[t]), doc="e_{tq}")

    @m.Constraint(m.types, m.outcomes, doc=r"e_{tq} \leq M_t \sum_{a: p_{aq} > 0} y_{ta}")
    def pay_if_possible(m: Model, t: str, q: str) -> Expression:
        return m.paid[t, q] <= m.big_m[t] * sum(m.assign[t, a] for a in m.actions if m.probability[a, q] > 0)


def add_usage_prices(m: Model) -> None:
    add_usage_payments(m)

    # A type that values q at least as much as t does will accept t's price, and one that values it at 0 gains
    # nothing. Only those in between need a variable for max(value - price, 0).
    deciding = m.types if m.formulation.usage == "voluntary" else ()
    in_doubt = [(u, t, q) for u in deciding for t in m.types for q in m.outcomes if 0 < m.value[u, q] < m.value[t, q]]
    m.in_doubt = pyo.Set(initialize=in_doubt, dimen=3)
    m.gain = pyo.Var(m.in_doubt, bounds=lambda m, u, t, q: (0, m.value[u, q] * likeliest(m, q)), doc="g_{utq}")

    @m.Constraint(m.in_doubt, doc=r"g_{utq} \geq v_{uq} r_{tq} - e_{tq}, \quad 0 < v_{uq} < v_{tq}")
    def gain_from_use(m: Model, u: str, t: str, q: str) -> Expression:
        return m.gain[u, t, q] >= m.value[u, q] * m.reach[t, q] - m.paid[t, q]


def size_of_usage_prices(market: Market) -> int:
    """A variable and a row for each outcome and about half of the pairs of types."""
    return len(market.types) ** 2 * len(market.outcomes) * ROW_SIZE * 3 // 4


def worth_at_usage_prices(m: Model, u: str, t: str) -> Expression:
    sure = [q for q in m.outcomes if m.value[u, q] >= m.value[t, q] or m.formulation.usage == "mandatory"]
    doubtful = [q for q in m.outcomes if (u, t, q) in m.in_doubt]
    return sum(m.value[u, q] * m.reach[t, q] - m.paid[t, q] for q in sure) + sum(m.gain[u, t, q] for q in doubtful)


def read_usage_prices(m: Model, t: str, a: str) -> dict[str, float | None]:
    listed = {q: m.paid[t, q].value / m.probability[a, q] if m.probability[a, q] else 0.0 for q in m.outcomes}
    if m.formulation.usage == "mandatory":
        return dict(listed)
    return {q: min(price, m.value[t, q]) if m.accept[t, a, q].value else None for q, price in listed.items()}
