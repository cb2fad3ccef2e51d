"""Rows that settle ties as free buyers do, for rules that depend on who takes what.

IC lets a model put an indifferent type wherever suits a rule, but a real buyer then goes the seller's way. So IC is
stated once more on a contract's appeal: its utility plus a sliver of the seller's margin. Say that a capacity needs a
type on A, and that B would earn the seller 100 more from it. The type must then prefer A by 100 slivers, or 0.001. If A
is the one that earns more, the tie may stand.

Where the margins are equal the sliver settles nothing, so the appeal must also lead by a hair. The hair is a variable:
the solver may keep it so thin that any margin above 0.03% of a type's values covers it, and it is widened afterwards.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pyomo.environ as pyo

from .base import Expression, Model

NUDGE = 1e-5  # epsilon, the sliver: far above solvers' strictest tolerances, and far below the default gap
HAIR = 0.1 * NUDGE  # h_u, the widest hair, is this share of a type's ceiling
THINNEST = 0.003  # of the widest; the audit can still see that


@dataclass(frozen=True)
class Offer:
    """A contract that may be on the menu."""

    actions: Mapping[str, Expression]  # 1 for its action; all are 0 if it is not on sale
    appeal: Callable[[str], Expression]  # A(u;k): u's utility plus NUDGE times our margin; at most 0 if not on sale
    owner: str | None = None  # the type whose own contract it is, if any


def add_ties(m: Model) -> None:
    m.ties = rows = pyo.Block()
    offers = m.formulation.offers(m, rows)
    rows.pairs = pyo.Set(
        initialize=[(u, k) for u in m.types for k in range(len(offers)) if offers[k].owner != u], dimen=2
    )
    rows.differ = pyo.Var(rows.pairs, bounds=(0, 1), doc="d_{uk}")
    rows.width = pyo.Var(bounds=(THINNEST, 1), doc=r"\eta")
    rows.leaves = pyo.Var(m.types, bounds=(0, 1), doc="d_u")
    least_ceiling, dearest = 0.01 * max(m.ceiling.values()), max(m.cost.values())

    def buys(u: str) -> Expression:
        return sum(m.assign[u, a] for a in m.actions)

    def hair(u: str) -> float:
        return HAIR * max(m.ceiling[u], least_ceiling)

    def fallback_margin(u: str) -> float:
        return m.fallback_payment[u] - m.fallback_cost[u]

    @rows.Expression(m.types)
    def own_appeal(_: Model, u: str) -> Expression:
        margin = m.payment[u] - sum(m.cost[a] * m.assign[u, a] for a in m.actions)
        return m.surplus[u] + NUDGE * (margin + fallback_margin(u) * (1 - buys(u)))

    @rows.Constraint(m.types, doc=r"d_u \geq \eta + \sum_a y_{ua} - 1")
    def leaves_fallback(_: Model, u: str) -> Expression:
        return rows.leaves[u] >= rows.width + buys(u) - 1

    @rows.Constraint(m.types, doc=r"A(u;u) \geq f_u + \epsilon (P_u - C_u) + h_u d_u")
    def prefers_to_fallback(_: Model, u: str) -> Expression:
        return rows.own_appeal[u] >= m.fallback[u] + NUDGE * fallback_margin(u) + hair(u) * rows.leaves[u]

    @rows.Constraint(rows.pairs, m.actions, doc=r"d_{uk} \geq \eta + y_{ka} + \sum_{b \neq a} y_{ub} - 2")
    def other_action(_: Model, u: str, k: int, a: str) -> Expression:
        if a not in offers[k].actions:
            return pyo.Constraint.Skip
        elsewhere = sum(m.assign[u, b] for b in m.actions if b != a)
        return rows.differ[u, k] >= rows.width + offers[k].actions[a] + elsewhere - 2

    @rows.Constraint(
        rows.pairs, doc=r"A(u;u) \geq A(u;k) + h_u d_{uk}, \quad A = \mathrm{utility} + \epsilon \, \mathrm{margin}"
    )
    def prefers_to_offer(_: Model, u: str, k: int) -> Expression:
        # A contract that is not on sale has appeal 0, which a fallback that loses us money could fall short of.
        not_on_sale = NUDGE * dearest * (1 - sum(offers[k].actions.values()))
        return rows.own_appeal[u] >= offers[k].appeal(u) + hair(u) * rows.differ[u, k] - not_on_sale


def offers_by_type(m: Model, rows: Model) -> list[Offer]:
    """One contract for each type, as in the base block."""
    formulation, terms = m.formulation, m.terms
    actions = {t: {a: m.assign[t, a] for a in m.actions} for t in m.types}
    if formulation.usage == "mandatory" or not any(terms.has_usage_prices(t) for t in m.types):

        def same_margin_for_all(t: str) -> Offer:
            margin = m.payment[t] - sum(m.cost[a] * m.assign[t, a] for a in m.actions)
            return Offer(actions[t], lambda u: formulation.worth(m, u, t) - m.upfront[t] + NUDGE * margin, t)

        return [same_margin_for_all(t) for t in m.types]

    rows.reach = pyo.Var(m.types, m.outcomes, bounds=(0, 1), doc=r"\rho_{tq}")
    rows.paid = pyo.Var(m.types, m.outcomes, bounds=lambda _, t, q: (0, terms.most_payment(t, q)), doc=r"\pi_{tq}")

    @rows.Constraint(m.types, m.actions, m.outcomes, doc=r"\rho_{tq} \geq p_{aq} (2 y_{ta} - 1 - b_{taq})")
    def reach_at_least(_: Model, t: str, a: str, q: str) -> Expression:
        return rows.reach[t, q] >= m.probability[a, q] * (2 * m.assign[t, a] - 1 - terms.barred(t, a, q))

    @rows.Constraint(m.types, m.actions, m.outcomes, doc=r"\pi_{tq} \leq e_{taq} + M_{tq} (1 - y_{ta})")
    def paid_at_most(_: Model, t: str, a: str, q: str) -> Expression:
        return rows.paid[t, q] <= terms.usage_payment(t, a, q) + terms.most_payment(t, q) * (1 - m.assign[t, a])

    return priced_offers(m, rows, actions, m.upfront, rows.reach, rows.paid, own=True)


def priced_offers(
    m: Model, rows: Model, actions: Mapping, upfront: Mapping, reach: Mapping, paid: Mapping, own: bool = False
) -> list[Offer]:
    """Contracts k with usage prices, given each outcome's odds, `reach[k, q]`, and odds times price, `paid[k, q]`.

    With the seller's sliver, an outcome at the price x is worth max(v - (1 - epsilon) x, 0).
    """
    keys = [(u, k, q) for u in m.types for k in actions for q in m.outcomes if m.value[u, q] and not (own and u == k)]
    rows.uses = pyo.Set(initialize=keys, dimen=3)
    rows.gain = pyo.Var(rows.uses, bounds=lambda _, u, k, q: (0, m.value[u, q]), doc=r"\gamma_{ukq}")

    @rows.Constraint(rows.uses, doc=r"\gamma_{ukq} \geq v_{uq} \rho_{kq} - (1 - \epsilon) \pi_{kq}")
    def gain_from_use(_: Model, u: str, k: str, q: str) -> Expression:
        return rows.gain[u, k, q] >= m.value[u, q] * reach[k, q] - (1 - NUDGE) * paid[k, q]

    def offer(k: str) -> Offer:
        price = (1 - NUDGE) * upfront[k] + NUDGE * sum(m.cost[a] * sold for a, sold in actions[k].items())
        return Offer(
            actions[k],
            lambda u: sum(rows.gain[u, k, q] for q in m.outcomes if m.value[u, q]) - price,
            k if own else None,
        )

    return [offer(k) for k in actions]
