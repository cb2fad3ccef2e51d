"""Which outcomes a type accepts."""

import pyomo.environ as pyo

from pyomo_menus import Choices, Contract, Draw, Expression, Formulation, Menu, Model
from pyomo_menus.domain.prices import accepts


class Accepting(Formulation):
    """A formulation built on `add_acceptance`."""

    def barred(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.assign[t, a] - m.accept[t, a, q]

    def usage_payment(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.paid[t, q] if has_payments(m) else None

    def price_by_action(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.usage_price[t, a, q] if m.market.odds_differ and has_payments(m) else None

    def accepts_outcome(self, m: Model, t: str, q: str) -> Expression:
        return sum(m.accept[t, a, q] for a in m.actions)

    def under_mandatory_usage(self) -> Formulation:
        """The base block then bars nothing, and `parts/usage.py` lets prices exceed values."""
        return self

    def suggest(self, m: Model, menu: Menu, choices: Choices) -> None:
        super().suggest(m, menu, choices)
        for t, a, q in m.accept:
            m.accept[t, a, q].value = int(m.assign[t, a].value and uses(m, menu[str(choices[t])], t, q))


def has_payments(m: Model) -> bool:
    """Whether the model has usage prices, from `add_usage_payments`."""
    return hasattr(m, "pay_if_accepted") or hasattr(m, "pay_if_possible")


def uses(m: Model, contract: Contract | Draw, t: str, q: str) -> bool:
    price = contract.usage_prices.get(q, 0.0)
    return m.formulation.usage == "mandatory" or (price is not None and accepts(m.value[t, q], price))


def likeliest(m: Model, t: str, q: str) -> float:
    return max(m.type_probability[t, a, q] for a in m.actions)


def reach(m: Model, u: str, t: str, q: str) -> Expression:
    """The probability that type u gets outcome q on type t's contract, where t accepts it."""
    if not m.market.odds_differ:
        return m.reach[t, q]
    return sum(m.type_probability[u, a, q] * m.accept[t, a, q] for a in m.actions)


def add_acceptance(m: Model) -> None:
    """`reach[t, q]` is the probability that type t gets outcome q and accepts it. It needs all to share their odds."""
    m.accept = pyo.Var(m.types, m.actions, m.outcomes, domain=pyo.Binary, doc="z_{taq}")

    @m.Constraint(m.types, m.actions, m.outcomes, doc=r"z_{taq} \leq y_{ta}")
    def accept_own_action(m: Model, t: str, a: str, q: str) -> Expression:
        return m.accept[t, a, q] <= m.assign[t, a]

    if m.market.odds_differ:
        return
    m.reach = pyo.Var(m.types, m.outcomes, bounds=lambda m, t, q: (0, likeliest(m, t, q)), doc="r_{tq}")

    @m.Constraint(m.types, m.outcomes, doc=r"r_{tq} = \sum_a p_{aq} z_{taq}")
    def reach_odds(m: Model, t: str, q: str) -> Expression:
        return m.reach[t, q] == sum(m.type_probability[t, a, q] * m.accept[t, a, q] for a in m.actions)
