"""Each type's own usage prices and choices of outcome, in the exact forms that the scheme's rows need.

The usual hooks hold only under the action that a type takes. Where a formulation says no more, variables are added.
"""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from .base import Expression, Model
from .vocabulary import Vocabulary

Lookup = Callable[..., Expression]


def acceptance(m: Model) -> Lookup:
    """By type and outcome: for a type that buys, 1 if it uses the outcome and 0 if not."""
    rows, terms = m.scheme_rows, Vocabulary(m)
    if m.writer.accepts_outcome(m, m.types.first(), m.outcomes.first()) is not None:
        return lambda t, q: m.writer.accepts_outcome(m, t, q)
    if m.formulation.usage == "mandatory":
        return lambda t, q: 1
    rows.uses = pyo.Var(m.types, m.outcomes, bounds=(0, 1), doc="z_{tq}")

    @rows.Constraint(m.types, m.actions, m.outcomes, [1, -1], doc=r"\pm (z_{tq} + b_{taq} - 1) \leq M (1 - y_{ta})")
    def uses_unless_barred(m: Model, t: str, a: str, q: str, side: int) -> Expression:
        # A `barred` that is inferred from `worth` can fall to -max(p) / p under another action.
        most = 2 + max(m.type_probability[t, b, q] for b in m.actions) / (m.type_probability[t, a, q] or 1)
        return side * (rows.uses[t, q] + terms.barred(t, a, q) - 1) <= most * (1 - m.assign[t, a])

    return lambda t, q: rows.uses[t, q]


def payments(m: Model) -> Lookup:
    """By type and outcome: the expected usage payment, whatever the action."""
    terms = Vocabulary(m)
    if _has_one_payment_for_all_actions(m):
        return lambda t, q: terms.usage_payment(t, m.actions.first(), q)
    price = prices_by_action(m)
    return lambda t, q: sum(m.type_probability[t, a, q] * price(t, a, q) for a in m.actions)


def prices_by_action(m: Model) -> Lookup:
    """By type, action and outcome: the usage price if the type has that action and uses that outcome, and else 0."""
    rows, terms = m.scheme_rows, Vocabulary(m)
    if not any(map(terms.has_usage_prices, m.types)):
        return lambda t, a, q: 0
    cell = m.types.first(), m.actions.first(), m.outcomes.first()
    if m.market.odds_differ or m.writer.price_by_action(m, *cell) is not None:
        return terms.usage_price
    if not hasattr(rows, "charge"):
        _add_charges(m, terms)
    return lambda t, a, q: rows.charge[t, a, q]


def _add_charges(m: Model, terms: Vocabulary) -> None:
    rows, cells = m.scheme_rows, (m.types, m.actions, m.outcomes)
    rows.charge = pyo.Var(*cells, bounds=lambda m, t, a, q: (0, _highest_price(m, t, a, q)), doc="x_{taq}")

    is_summed = _has_one_payment_for_all_actions(m)
    says_what_is_used = is_summed and m.writer.accepts_outcome(m, m.types.first(), m.outcomes.first()) is not None

    @rows.Constraint(*cells, doc=r"x_{taq} \leq M_{tq} " + ("z_{taq}" if says_what_is_used else "y_{ta}"))
    def charge_if_accepted(m: Model, t: str, a: str, q: str) -> Expression:
        barred = terms.barred(t, a, q) if says_what_is_used else 0
        return rows.charge[t, a, q] <= rows.charge[t, a, q].ub * (m.assign[t, a] - barred)

    if is_summed:

        @rows.Constraint(m.types, m.outcomes, doc=r"e_{tq} = \sum_a p_{aq} x_{taq}")
        def expected_charge(m: Model, t: str, q: str) -> Expression:
            expected = sum(m.type_probability[t, a, q] * rows.charge[t, a, q] for a in m.actions)
            return terms.usage_payment(t, m.actions.first(), q) == expected

        return

    @rows.Constraint(*cells, [1, -1], doc=r"\pm (e_{taq} - p_{aq} x_{taq}) \leq M_{tq} (1 - y_{ta})")
    def charge_is_the_price(m: Model, t: str, a: str, q: str, side: int) -> Expression:
        difference = terms.usage_payment(t, a, q) - m.type_probability[t, a, q] * rows.charge[t, a, q]
        return side * difference <= terms.most_payment(t, q) * (1 - m.assign[t, a])


def deterring_prices(m: Model) -> dict[tuple[str, str], float]:
    """By action and outcome: at this usage price no type that can get the outcome pays for it."""
    market = m.market.present()
    if m.formulation.usage == "voluntary":
        highest = np.tile(market.values.max(axis=0).clip(0), (len(market.actions), 1))
    else:
        ceilings = market.job_values.max(axis=1)[:, None, None]
        highest = (ceilings / np.where(market.odds > 0, market.odds, np.inf)).max(axis=0)
    return dict(zip(m.actions * m.outcomes, highest.ravel().tolist(), strict=True))


def _highest_price(m: Model, t: str, a: str, q: str) -> float:
    """A buyer who may refuse pays at most its value. One who may not pays at most its ceiling in expectation."""
    if m.formulation.usage == "voluntary":
        return m.value[t, q]
    # Without commitment, no other action b may earn more than that from the price either.
    limiting = [b for b in m.actions if m.type_probability[t, b, q] and (b == a or not m.formulation.commitment)]
    limits = [
        max(m.ceiling[t] + m.type_cost[t, b] - m.type_cost[t, a], 0) / m.type_probability[t, b, q] for b in limiting
    ]
    return min(limits) if m.type_probability[t, a, q] else 0


def _has_one_payment_for_all_actions(m: Model) -> bool:
    terms, first = Vocabulary(m), m.actions.first()
    return all(
        terms.usage_payment(t, a, q) is terms.usage_payment(t, first, q) for t, a, q in m.types * m.actions * m.outcomes
    )
