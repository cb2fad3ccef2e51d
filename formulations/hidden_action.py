"""Section 8: the buyer cannot see the action, so usage prices must make the seller want to take it.

This is `big-m` with one more row for each type t and pair of actions a and b, over the prices x of what t accepts:

    sum_q (p[a, q] - p[b, q]) x[t, a, q] >= (c[a] - c[b]) y[t, a]

Theorem 5.1 fails here, since an upfront price gives the seller no reason to work.
"""

from pyomo_menus import Guidance, Market, Model
from pyomo_menus.modeling.options import scheme_of
from pyomo_menus.modeling.scheme_rows import add_no_shirking

from .big_m import BigM


class HiddenAction(BigM):
    """The seller cannot commit: no other action may earn it more on a contract."""

    name = "hidden-action"
    allows_any_choice = True
    commitment = False

    def declare(self, m: Model) -> None:
        super().declare(m)
        add_no_shirking(m)

    def guidance(self, market: Market) -> Guidance:
        return Guidance.for_whole_scheme(scheme_of(self, market), market)
