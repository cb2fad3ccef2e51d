"""Section 4.2: `big-m` with every upfront price 0. Theorem 5.1 does not apply, so usage prices are real numbers."""

from pyomo_menus import Market, Model, Scheme, StandIn

from .big_m import BigM
from .parts.limit import Tiered
from .parts.tiers import add_tiers


class UsageOnly(Tiered, BigM):
    """Nothing upfront: buyers pay only for the outcomes they accept.

    max_contracts: the most contracts on the menu, kept ones included; by default there is no limit.
    """

    name = "usage-only"
    allows_any_choice = True

    def declare(self, m: Model) -> None:
        super().declare(m)
        m.upfront.fix(0)
        if self.max_contracts:
            add_tiers(m, self.new_contracts(m))

    def scheme(self) -> Scheme:
        return Scheme(upfront=False, max_contracts=self.max_contracts)

    def stand_in(self, market: Market) -> StandIn:
        return StandIn(UsageOnly.scheme(self), market)
