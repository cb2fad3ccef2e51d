"""Program 3.1 with real usage prices and the smallest M.

The variable is the expected payment, price times reach, which keeps the model linear. Rejected outcomes are barred.
"""

from pyomo_menus import Expression, Guidance, Market, Model
from pyomo_menus.modeling.options import scheme_of

from .parts.acceptance import Accepting, add_acceptance
from .parts.usage import add_usage_prices, read_usage_prices, size_of_usage_prices, worth_at_usage_prices


class BigM(Accepting):
    """Real usage prices with a tight big-M. The same optimum as two-part."""

    name = "big-m"
    allows_any_choice = True

    def declare(self, m: Model) -> None:
        add_acceptance(m)
        add_usage_prices(m)

    def worth(self, m: Model, u: str, t: str) -> Expression:
        r"""$V(u;t) = \sum_{q: v_{uq} \geq v_{tq}} (v_{uq} r_{tq} - e_{tq}) + \sum_{q: v_{uq} < v_{tq}} g_{utq}$"""
        return worth_at_usage_prices(m, u, t)

    def usage_revenue(self, m: Model, t: str) -> Expression:
        r"""$R(t) = \sum_q e_{tq}$"""
        return sum(m.paid[t, q] for q in m.outcomes)

    def usage_prices(self, m: Model, t: str, a: str) -> dict[str, float | None]:
        return read_usage_prices(m, t, a)

    def size(self, market: Market) -> int:
        return super().size(market) + size_of_usage_prices(market)

    def guidance(self, market: Market) -> Guidance:
        return Guidance.for_whole_scheme(scheme_of(self, market), market)
