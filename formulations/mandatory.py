"""Section 4.3: the buyer pays for every outcome, wanted or not.

Usage prices are variables here, so Theorem 4.5 (they add nothing) is observed rather than assumed. It fails
where types have odds of their own.
"""

from pyomo_menus import Expression, Formulation, Guidance, Market, Model
from pyomo_menus.modeling.options import scheme_of

from .parts.usage import add_mandatory_payments, paid, read_usage_prices


class Mandatory(Formulation):
    """Upfront and usage prices, with no right to reject an outcome."""

    name = "mandatory"
    allows_any_choice = True
    usage = "mandatory"

    def declare(self, m: Model) -> None:
        add_mandatory_payments(m)

        @m.Param(m.types, m.actions, doc=r"V_{ta} = \sum_q p_{aq} v_{tq}")
        def full_value(m: Model, t: str, a: str) -> float:
            return sum(m.type_probability[t, a, q] * m.value[t, q] for q in m.outcomes)

    def worth(self, m: Model, u: str, t: str) -> Expression:
        r"""$V(u;t) = \sum_a V_{ua} y_{ta} - R(t)$"""
        return sum(m.full_value[u, a] * m.assign[t, a] for a in m.actions) - sum(paid(m, u, t, q) for q in m.outcomes)

    def usage_revenue(self, m: Model, t: str) -> Expression:
        r"""$R(t) = \sum_q e_{tq}$"""
        return sum(m.paid[t, q] for q in m.outcomes)

    def usage_payment(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.paid[t, q]

    def price_by_action(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.usage_price[t, a, q] if m.market.odds_differ else None

    def usage_prices(self, m: Model, t: str, a: str) -> dict[str, float | None]:
        return read_usage_prices(m, t, a)

    def guidance(self, market: Market) -> Guidance:
        return Guidance.for_whole_scheme(scheme_of(self, market), market)


def in_place_of(formulation: Formulation, cls: type[Formulation]) -> Formulation | None:
    """For a class whose rows only encode a buyer's refusals, which mandatory usage does away with.

    A subclass with rows of its own would lose them, so it gets None.
    """
    hooks = ("formulate", "declare", "worth", "usage_revenue", "usage_prices", "contract", "read")
    return Mandatory() if all(getattr(type(formulation), hook) is getattr(cls, hook) for hook in hooks) else None
