"""Program 3.1 as a first course would linearise it: one global M, and McCormick envelopes for every product."""

from collections.abc import Callable
from dataclasses import dataclass

import pyomo.environ as pyo

from pyomo_menus import Choices, Expression, Formulation, Market, Menu, Model
from pyomo_menus.modeling.formulation import ROW_SIZE
from pyomo_menus.support import checks

from .mandatory import in_place_of
from .parts.acceptance import uses
from .parts.limit import Frozen


@dataclass(frozen=True)
class BigMTextbook(Frozen):
    """Real usage prices with one global big-M. For teaching, and the speed baseline.

    big_m: by default the largest value, which no useful price exceeds.
    """

    name = "big-m-textbook"
    allows_any_choice = True
    big_m: float | None = None

    def __post_init__(self) -> None:
        if self.big_m is not None:
            checks.positive(self.big_m, "big_m")

    def caveat(self, market: Market) -> str | None:
        if (
            self.usage == "voluntary"
            and self.big_m is not None
            and self.big_m < (needed := market.present().values.max())
        ):
            return (
                f"big_m={self.big_m:g} is below the largest value, {needed:g}, so it may cut off the best menu. "
                "Raise it, or leave it out."
            )
        return None

    def size(self, market: Market) -> int:
        types, actions, outcomes = market.shape
        return types**2 * (ROW_SIZE * (outcomes + 3 * actions) + 2 * actions * outcomes)

    def declare(self, m: Model) -> None:
        m.big_m = pyo.Param(initialize=self.big_m or max(m.value.values()), doc=r"M = \max_{t,q} v_{tq}")
        m.usage_price = pyo.Var(m.types, m.outcomes, bounds=(0, m.big_m), doc="x_{tq}")
        m.accept = pyo.Var(m.types, m.outcomes, domain=pyo.Binary, doc="z_{tq}")
        m.gain = pyo.Var(m.types, m.types, m.outcomes, bounds=(0, m.big_m), doc="g_{utq}")

        @m.Constraint(m.types, m.outcomes, doc=r"x_{tq} - v_{tq} \leq M (1 - z_{tq})")
        def reject_if_dear(m: Model, t: str, q: str) -> Expression:
            return m.usage_price[t, q] - m.value[t, q] <= m.big_m * (1 - m.accept[t, q])

        @m.Constraint(m.types, m.outcomes, doc=r"v_{tq} - x_{tq} \leq M z_{tq}")
        def accept_if_cheap(m: Model, t: str, q: str) -> Expression:
            return m.value[t, q] - m.usage_price[t, q] <= m.big_m * m.accept[t, q]

        add_product(m, "paid", "e_{tq}", "z_{tq}", "x_{tq}", lambda t, q: (m.accept[t, q], m.usage_price[t, q]))

        @m.Constraint(m.types, m.types, m.outcomes, doc=r"g_{utq} \geq v_{uq} - x_{tq}, \quad u \neq t")
        def gain_from_use(m: Model, u: str, t: str, q: str) -> Expression:
            return pyo.Constraint.Skip if u == t else m.gain[u, t, q] >= m.value[u, q] - m.usage_price[t, q]

        @m.Constraint(m.types, m.outcomes, doc="g_{ttq} = v_{tq} z_{tq} - e_{tq}")
        def own_gain(m: Model, t: str, q: str) -> Expression:
            return m.gain[t, t, q] == m.value[t, q] * m.accept[t, q] - m.paid[t, q]

        def worth_factors(u: str, t: str, a: str) -> tuple[Expression, Expression]:
            return m.assign[t, a], sum(m.type_probability[u, a, q] * m.gain[u, t, q] for q in m.outcomes)

        def revenue_factors(t: str, a: str) -> tuple[Expression, Expression]:
            return m.assign[t, a], sum(m.type_probability[t, a, q] * m.paid[t, q] for q in m.outcomes)

        add_product(m, "worth_if", "V_{uta}", "y_{ta}", r"\sum_q p_{aq} g_{utq}", worth_factors)
        add_product(m, "revenue_if", "R_{ta}", "y_{ta}", r"\sum_q p_{aq} e_{tq}", revenue_factors)
        if self.max_contracts or not self.commitment or m.market.odds_differ:  # rows then need the price by action
            add_product(m, "price_if", "x_{taq}", "y_{ta}", "e_{tq}", lambda t, a, q: (m.assign[t, a], m.paid[t, q]))

    def worth(self, m: Model, u: str, t: str) -> Expression:
        r"""$V(u;t) = \sum_a V_{uta}$"""
        return sum(m.worth_if[u, t, a] for a in m.actions)

    def usage_revenue(self, m: Model, t: str) -> Expression:
        r"""$R(t) = \sum_a R_{ta}$"""
        return sum(m.revenue_if[t, a] for a in m.actions)

    def barred(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.assign[t, a] - m.accept[t, q]

    def usage_payment(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.type_probability[t, a, q] * m.paid[t, q]

    def accepts_outcome(self, m: Model, t: str, q: str) -> Expression:
        return m.accept[t, q]

    def price_by_action(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.price_if[t, a, q]

    def under_mandatory_usage(self) -> Formulation | None:
        return in_place_of(self, BigMTextbook)

    def usage_prices(self, m: Model, t: str, a: str) -> dict[str, float | None]:
        return {q: min(m.usage_price[t, q].value, m.value[t, q]) if m.accept[t, q].value else None for q in m.outcomes}

    def suggest(self, m: Model, menu: Menu, choices: Choices) -> None:
        super().suggest(m, menu, choices)
        for t, q in m.accept:
            buys = any(m.assign[t, a].value for a in m.actions)
            m.accept[t, q].value = int(buys and uses(m, menu[str(choices[t])], t, q))


def add_product(m: Model, name: str, z: str, b: str, x: str, factors: Callable[..., tuple[Expression, ...]]) -> None:
    """McCormick's envelope of z = b x, for binary b and 0 <= x <= M. The subscripts of z name its sets."""
    sets = [{"u": m.types, "t": m.types, "a": m.actions, "q": m.outcomes}[i] for i in z[z.index("{") + 1 : -1]]
    product = pyo.Var(*sets, bounds=(0, m.big_m), doc=z)
    m.add_component(name, product)
    envelope: dict[str, tuple[str, Callable[..., Expression]]] = {
        "off": (rf"{z} \leq M {b}", lambda z, b, x: z <= m.big_m * b),
        "below": (rf"{z} \leq {x}", lambda z, b, x: z <= x),
        "above": (rf"{z} \geq {x} - M (1 - {b})", lambda z, b, x: z >= x - m.big_m * (1 - b)),
    }
    for side, (latex, row) in envelope.items():
        rows = {index: row(product[index], *factors(*index)) for index in product}
        m.add_component(f"{name}_{side}", pyo.Constraint(*sets, rule=rows, doc=latex))
