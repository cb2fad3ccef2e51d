"""Program 5.1. By Theorem 5.1 some best menu makes each outcome either free or barred."""

from pyomo_menus import Expression, Model, Scheme

from .parts.acceptance import add_acceptance, add_usage_payments
from .parts.limit import Tiered
from .parts.tiers import add_tiers


class TwoPart(Tiered):
    """An upfront price, with each outcome free or barred. The most profitable scheme, and the default."""

    name = "two-part"
    allows_any_choice = True

    def declare(self, m: Model) -> None:
        add_acceptance(m)
        if self.max_contracts:  # Theorem 5.1 fails once types share a contract
            add_usage_payments(m)
            add_tiers(m, self.max_contracts)

    def worth(self, m: Model, u: str, t: str) -> Expression:
        r"""$V(u;t) = \sum_q v_{uq} r_{tq} - R(t)$"""
        return sum(m.value[u, q] * m.reach[t, q] for q in m.outcomes) - self.usage_revenue(m, t)

    def usage_revenue(self, m: Model, t: str) -> Expression:
        r"""$R(t) = 0, \quad \mathrm{or} \ \sum_q e_{tq} \ \mathrm{with \ tiers}$"""
        return sum(m.paid[t, q] for q in m.outcomes) if self.max_contracts else 0

    def usage_prices(self, m: Model, t: str, a: str) -> dict[str, float | None]:
        return {q: 0.0 if m.accept[t, a, q].value > 0.5 else None for q in m.outcomes}

    def folds_usage_prices(self, m: Model) -> bool:
        return not self.max_contracts

    def scheme(self) -> Scheme:
        return Scheme(max_contracts=self.max_contracts)
