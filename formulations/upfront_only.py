"""Section 4.1: every usage price is 0. This is envy-free pricing, which is NP-hard."""

from pyomo_menus import Expression, Guidance, Market, Model
from pyomo_menus.modeling.formulation import ROW_SIZE
from pyomo_menus.modeling.limit import add_limit
from pyomo_menus.modeling.options import scheme_of

from .parts.limit import Limited


class UpfrontOnly(Limited):
    """One price per action, paid before the outcome is known.

    max_contracts: the most contracts on the menu, kept ones included; by default there is no limit.
    """

    name = "upfront-only"
    allows_any_choice = True
    charges = "upfront"

    def declare(self, m: Model) -> None:
        @m.Param(m.types, m.actions, doc=r"V_{ta} = \sum_q p_{aq} v_{tq}")
        def full_value(m: Model, t: str, a: str) -> float:
            return sum(m.type_probability[t, a, q] * m.value[t, q] for q in m.outcomes)

        if self.max_contracts:
            add_limit(m)

    def worth(self, m: Model, u: str, t: str) -> Expression:
        r"""$V(u;t) = \sum_a V_{ua} y_{ta}$"""
        return sum(m.full_value[u, a] * m.assign[t, a] for a in m.actions)

    def barred(self, m: Model, t: str, a: str, q: str) -> Expression:
        return 0 if type(self).worth is UpfrontOnly.worth else None  # a subclass with its own worth may bar

    def guidance(self, market: Market) -> Guidance:
        return Guidance.for_whole_scheme(scheme_of(self, market), market, is_exact=True)

    def size(self, market: Market) -> int:
        types, actions, _ = market.shape
        return types**2 * (ROW_SIZE + actions)
