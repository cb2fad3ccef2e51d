"""Section 4.2: `big-m` with every upfront price 0. Theorem 5.1 does not apply, so usage prices are real numbers."""

from pyomo_menus import Guidance, Market, Model
from pyomo_menus.modeling.limit import add_limit
from pyomo_menus.modeling.options import scheme_of

from .big_m import BigM
from .parts.limit import Limited


class UsageOnly(Limited, BigM):
    """Nothing upfront: buyers pay only for the outcomes they accept.

    max_contracts: the most contracts on the menu, kept ones included; by default there is no limit.
    """

    name = "usage-only"
    allows_any_choice = True
    charges = "usage"

    def declare(self, m: Model) -> None:
        super().declare(m)
        m.upfront.fix(0)
        if self.max_contracts:
            add_limit(m)

    def guidance(self, market: Market) -> Guidance:
        return Guidance.for_whole_scheme(scheme_of(self, market), market, is_exact=True)
