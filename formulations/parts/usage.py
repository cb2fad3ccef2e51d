"""Real usage prices on each type's own contract, as in program 3.1. Rejected outcomes are barred."""

import pyomo.environ as pyo

from pyomo_menus import Expression, Market, Model
from pyomo_menus.modeling.formulation import ROW_SIZE
from pyomo_menus.modeling.prices import deterring_prices

from .acceptance import likeliest, reach


def add_usage_payments(m: Model) -> None:
    """`paid[t, q]` is price times reach. No type pays more than its value, so that is the smallest valid M."""
    if m.formulation.usage == "mandatory":
        return add_mandatory_payments(m)
    if m.market.odds_differ:
        return _add_prices_by_action(m)
    m.big_m = pyo.Param(m.types, m.outcomes, initialize=lambda m, t, q: m.value[t, q], doc="M_{tq} = v_{tq}")
    m.paid = pyo.Var(m.types, m.outcomes, bounds=lambda m, t, q: (0, m.big_m[t, q] * likeliest(m, t, q)), doc="e_{tq}")

    @m.Constraint(m.types, m.outcomes, doc=r"e_{tq} \leq M_{tq} r_{tq}")
    def pay_if_accepted(m: Model, t: str, q: str) -> Expression:
        return m.paid[t, q] <= m.big_m[t, q] * m.reach[t, q]


def add_mandatory_payments(m: Model) -> None:
    """A price that cannot be refused may exceed every value, so the bound is on the expected payment."""
    if m.market.odds_differ:
        return _add_prices_by_action(m)
    m.big_m = pyo.Param(m.types, initialize=lambda m, t: m.ceiling[t], doc=r"M_t = \bar{V}_t")
    m.paid = pyo.Var(m.types, m.outcomes, bounds=lambda m, t, q: (0, m.big_m[t]), doc="e_{tq}")

    @m.Constraint(m.types, m.outcomes, doc=r"e_{tq} \leq M_t \sum_{a: p_{aq} > 0} y_{ta}")
    def pay_if_possible(m: Model, t: str, q: str) -> Expression:
        return m.paid[t, q] <= m.big_m[t] * sum(m.assign[t, a] for a in m.actions if m.type_probability[t, a, q])


def _add_prices_by_action(m: Model) -> None:
    """Where odds differ, so do the payments that one price brings. The variable is then the price itself."""
    cells, may_refuse, deterring = (
        (m.types, m.actions, m.outcomes),
        m.formulation.usage == "voluntary",
        deterring_prices(m),
    )

    def highest(m: Model, t: str, a: str, q: str) -> float:
        """A price that type t can neither refuse nor ever meet serves to keep other types away."""
        odds = m.type_probability[t, a, q]
        return m.value[t, q] if may_refuse else m.ceiling[t] / odds if odds else deterring[a, q]

    m.big_m = pyo.Param(
        *cells, initialize=highest, doc="M_{taq} = " + ("v_{tq}" if may_refuse else r"\bar{V}_t / p_{aq}")
    )
    m.usage_price = pyo.Var(*cells, bounds=lambda m, *cell: (0, m.big_m[cell]), doc="x_{taq}")

    @m.Expression(m.types, m.outcomes, doc=r"e_{tq} = \sum_a p_{aq} x_{taq}, \quad r_{tq} = \sum_a p_{aq} z_{taq}")
    def paid(m: Model, t: str, q: str) -> Expression:
        return sum(m.type_probability[t, a, q] * m.usage_price[t, a, q] for a in m.actions)

    @m.Constraint(*cells, doc=r"x_{taq} \leq M_{taq} " + ("z_{taq}" if may_refuse else "y_{ta}"))
    def pay_if_accepted(m: Model, t: str, a: str, q: str) -> Expression:
        return m.usage_price[t, a, q] <= m.big_m[t, a, q] * (m.accept[t, a, q] if may_refuse else m.assign[t, a])


def paid(m: Model, u: str, t: str, q: str) -> Expression:
    """What type u would expect to pay for outcome q in one job on type t's contract, if it used what t does."""
    if not m.market.odds_differ:
        return m.paid[t, q]
    return sum(m.type_probability[u, a, q] * m.usage_price[t, a, q] for a in m.actions)


def add_usage_prices(m: Model) -> None:
    add_usage_payments(m)

    # A type that values q at least as much as t does will accept t's price, and one that values it at 0 gains
    # nothing. Only those in between need a variable for max(value - price, 0).
    deciding = m.types if m.formulation.usage == "voluntary" else ()
    in_doubt = [(u, t, q) for u in deciding for t in m.types for q in m.outcomes if 0 < m.value[u, q] < m.value[t, q]]
    m.in_doubt = pyo.Set(initialize=in_doubt, dimen=3)
    m.gain = pyo.Var(m.in_doubt, bounds=lambda m, u, t, q: (0, m.value[u, q] * likeliest(m, u, q)), doc="g_{utq}")

    @m.Constraint(m.in_doubt, doc=r"g_{utq} \geq v_{uq} r_{tq} - e_{tq}, \quad 0 < v_{uq} < v_{tq}")
    def gain_from_use(m: Model, u: str, t: str, q: str) -> Expression:
        return m.gain[u, t, q] >= m.value[u, q] * reach(m, u, t, q) - paid(m, u, t, q)


def size_of_usage_prices(market: Market) -> int:
    """A variable and a row for each outcome and about half of the pairs of types."""
    row = ROW_SIZE + 2 * len(market.actions) * market.odds_differ
    return len(market.types) ** 2 * len(market.outcomes) * row * 3 // 4


def worth_at_usage_prices(m: Model, u: str, t: str) -> Expression:
    sure = [q for q in m.outcomes if m.value[u, q] >= m.value[t, q] or m.formulation.usage == "mandatory"]
    doubtful = [q for q in m.outcomes if (u, t, q) in m.in_doubt]
    from_sure = sum(m.value[u, q] * reach(m, u, t, q) - paid(m, u, t, q) for q in sure)
    return from_sure + sum(m.gain[u, t, q] for q in doubtful)


def read_usage_prices(m: Model, t: str, a: str) -> dict[str, float | None]:
    if m.market.odds_differ:
        listed = {q: max(m.usage_price[t, a, q].value, 0) for q in m.outcomes}
    else:
        listed = {q: m.paid[t, q].value / odds if (odds := m.type_probability[t, a, q]) else 0.0 for q in m.outcomes}
    if m.formulation.usage == "mandatory":
        return dict(listed)
    return {q: min(price, m.value[t, q]) if m.accept[t, a, q].value else None for q, price in listed.items()}
