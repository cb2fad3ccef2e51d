"""Real usage prices on each type's own contract, as in program 3.1. Rejected outcomes are barred."""

import pyomo.environ as pyo

from pyomo_menus import Expression, Market, Model
from pyomo_menus.modeling.formulation import ROW_SIZE

from .acceptance import add_usage_payments, likeliest


def add_usage_prices(m: Model) -> None:
    add_usage_payments(m)

    # A type that values q at least as much as t does will accept t's price, and one that values it at 0 gains
    # nothing. Only those in between need a variable for max(value - price, 0).
    in_doubt = [(u, t, q) for u in m.types for t in m.types for q in m.outcomes if 0 < m.value[u, q] < m.value[t, q]]
    m.in_doubt = pyo.Set(initialize=in_doubt, dimen=3)
    m.gain = pyo.Var(m.in_doubt, bounds=lambda m, u, t, q: (0, m.value[u, q] * likeliest(m, q)), doc="g_{utq}")

    @m.Constraint(m.in_doubt, doc=r"g_{utq} \geq v_{uq} r_{tq} - e_{tq}, \quad 0 < v_{uq} < v_{tq}")
    def gain_from_use(m: Model, u: str, t: str, q: str) -> Expression:
        return m.gain[u, t, q] >= m.value[u, q] * m.reach[t, q] - m.paid[t, q]


def size_of_usage_prices(market: Market) -> int:
    """A variable and a row for each outcome and about half of the pairs of types."""
    return len(market.types) ** 2 * len(market.outcomes) * ROW_SIZE * 3 // 4


def worth_at_usage_prices(m: Model, u: str, t: str) -> Expression:
    sure = [q for q in m.outcomes if m.value[u, q] >= m.value[t, q]]
    doubtful = [q for q in m.outcomes if (u, t, q) in m.in_doubt]
    return sum(m.value[u, q] * m.reach[t, q] - m.paid[t, q] for q in sure) + sum(m.gain[u, t, q] for q in doubtful)


def read_usage_prices(m: Model, t: str, a: str) -> dict[str, float | None]:
    def price(q: str) -> float:
        odds = m.probability[a, q]
        return min(m.paid[t, q].value / odds, m.value[t, q]) if odds else 0.0

    return {q: price(q) if m.accept[t, a, q].value else None for q in m.outcomes}
