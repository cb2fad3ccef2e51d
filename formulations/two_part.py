"""Program 5.1. By Theorem 5.1 some best menu makes each outcome either free or barred.

The theorem moves usage payments into the upfront price. That fails once types share a contract, without an upfront
price or without commitment, where types have odds of their own, and under a rule such as `max_upfront`. The model
then takes real usage prices.
"""

from pyomo_menus import Expression, Guidance, Market, Model
from pyomo_menus.modeling.limit import add_limit
from pyomo_menus.modeling.options import scheme_of

from .parts.acceptance import Accepting, add_acceptance, has_payments, reach
from .parts.limit import Limited
from .parts.usage import (
    add_usage_payments,
    add_usage_prices,
    paid,
    read_usage_prices,
    size_of_usage_prices,
    worth_at_usage_prices,
)


class TwoPart(Limited, Accepting):
    """An upfront price, with each outcome free or barred. The most profitable scheme, and the default.

    max_contracts: the most contracts on the menu, kept ones included; by default there is no limit.
    """

    name = "two-part"
    allows_any_choice = True

    def declare(self, m: Model) -> None:
        add_acceptance(m)
        if self._needs_usage_prices(m.market):  # under a limit, the tiers' rows say what other types gain
            (add_usage_payments if self.max_contracts else add_usage_prices)(m)
        if self.max_contracts:
            add_limit(m)

    def worth(self, m: Model, u: str, t: str) -> Expression:
        r"""$V(u;t) = \sum_q v_{uq} r_{tq} - R(t), \quad \mathrm{or} \ \sum_q g_{utq} \ \mathrm{as \ in \ 3.1}$"""
        if hasattr(m, "in_doubt"):
            return worth_at_usage_prices(m, u, t)
        value = sum(m.value[u, q] * reach(m, u, t, q) for q in m.outcomes)
        return value - sum(paid(m, u, t, q) for q in m.outcomes) if has_payments(m) else value

    def usage_revenue(self, m: Model, t: str) -> Expression:
        r"""$R(t) = 0, \quad \mathrm{or} \ \sum_q e_{tq} \ \mathrm{with \ usage \ prices}$"""
        return sum(m.paid[t, q] for q in m.outcomes) if has_payments(m) else 0

    def usage_prices(self, m: Model, t: str, a: str) -> dict[str, float | None]:
        if has_payments(m):
            return read_usage_prices(m, t, a)
        return {q: 0.0 if m.accept[t, a, q].value > 0.5 else None for q in m.outcomes}

    def guidance(self, market: Market) -> Guidance:
        return Guidance.for_whole_scheme(scheme_of(self, market), market, is_exact=True)

    def size(self, market: Market) -> int:
        by_type = not self.max_contracts and self._needs_usage_prices(market)
        return super().size(market) + by_type * size_of_usage_prices(market)

    def _needs_usage_prices(self, market: Market) -> bool:
        scheme = scheme_of(self, market)
        theorem_holds = scheme.upfront and scheme.commitment and not (scheme.max_contracts or market.odds_differ)
        return scheme.usage_prices and (not theorem_holds or any(d.needs_usage_prices for d in market.declarations))
