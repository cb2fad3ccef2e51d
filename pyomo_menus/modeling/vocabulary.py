"""What rules, terms and options are written in, beyond the base block's variables. Rules find it as `m.terms`."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import is_potentially_variable

from ..domain.menu import Contract
from ..domain.prices import accepts
from ..errors import NotApplicableError
from .base import Expression, Model
from .own_figures import volume


class Vocabulary:
    """Asks the formulation, and works out what it does not say where that is possible."""

    def __init__(self, m: Model) -> None:
        self.m = m
        self._open_odds: dict[tuple[str, str], Expression] | None = None

    def gets(self, t: str, a: str) -> Expression:
        """1 if type t gets action a, on a new contract or a kept one."""
        m, kept = self.m, self.falls_back_on(t)
        stays = 1 - sum(m.assign[t, b] for b in m.actions)
        return m.assign[t, a] + stays if kept and kept.action == a else m.assign[t, a]

    def jobs(self, t: str, a: str) -> Expression:
        """How many jobs of action a type t runs in a period, on a new contract or a kept one."""
        m, kept = self.m, self.falls_back_on(t)
        on_kept = float(kept.jobs_of(volume(m, t))) if kept and kept.action == a else 0
        return m.writer.jobs(m, t, a) + (on_kept and on_kept * (1 - sum(m.assign[t, b] for b in m.actions)))

    def falls_back_on(self, t: str) -> Contract | None:
        """The kept contract that type t takes if it takes no new one."""
        return self.m.fallback_contract[t]

    def would_use(self, t: str, q: str, price: float | None) -> bool:
        m = self.m
        return m.formulation.usage == "mandatory" or (price is not None and accepts(m.value[t, q], price))

    def barred(self, t: str, a: str, q: str) -> Expression:
        """b_taq: 1 if type t has action a and does not use outcome q, and from -1 to 0 if not."""
        m = self.m
        if (stated := m.writer.barred(m, t, a, q)) is not None:
            return stated
        if type(m.writer).usage == "mandatory" or not (m.market.odds_differ or m.type_probability[t, a, q]):
            return 0
        if not m.writer.redefines("usage_prices", "contract", "read"):  # every outcome is then free
            return 0
        if self._open_odds is None and not any(map(self.has_usage_prices, m.types)):
            self._open_odds = m.writer.inferred_open_odds(m)
        if self._open_odds is None:
            raise _must_define(m, "barred(m, t, a, q)", "which outcomes a contract bars")
        return m.assign[t, a] - self._open_odds[t, q] / m.type_probability[t, a, q]

    def usage_payment(self, t: str, a: str, q: str) -> Expression:
        """e_taq: the usage price of outcome q on type t's contract times its odds, if that has action a."""
        m = self.m
        if (stated := m.writer.usage_payment(m, t, a, q)) is not None:
            return stated
        if self.has_usage_prices(t):
            raise _must_define(m, "usage_payment(m, t, a, q)", "what it charges for each outcome")
        return 0

    def usage_price(self, t: str, a: str, q: str) -> Expression:
        """x_taq: the usage price of outcome q on type t's contract, if that has action a and t uses q, and else 0."""
        m = self.m
        if not self.has_usage_prices(t):
            return 0
        if (stated := m.writer.price_by_action(m, t, a, q)) is None:
            raise _must_define(m, "price_by_action(m, t, a, q)", "the price of each outcome, since types' odds differ")
        return stated

    def charge(self, t: str, a: str, q: str) -> Expression:
        """It is 0 just if the outcome has no price. Where odds differ, others may pay one that type t never does."""
        return self.usage_price(t, a, q) if self.m.market.odds_differ else self.usage_payment(t, a, q)

    def most_payment(self, t: str, q: str) -> float:
        """M_tq: no `usage_payment` is larger."""
        return self.m.writer.most_usage_payment(self.m, t, q)

    def may_charge(self, t: str, a: str, q: str) -> bool:
        return is_potentially_variable(self.charge(t, a, q))

    def has_usage_prices(self, t: str) -> bool:
        return is_potentially_variable(self.m.writer.usage_revenue(self.m, t))

    @staticmethod
    def at_most_zero(expression: Expression) -> Any:
        """A row, or Pyomo's word for one that has no variable in it."""
        if is_potentially_variable(expression):
            return expression <= 0
        return pyo.Constraint.Skip if expression <= 0 else pyo.Constraint.Infeasible


def _must_define(m: Model, method: str, what: str) -> NotApplicableError:
    return NotApplicableError(
        f"{m.formulation.label} must say {what}, which its options or the market's rules need. Define {method}."
    )
