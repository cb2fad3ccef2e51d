"""`two-part` with its binaries relaxed: a contract may draw its action and barred outcomes at random.

This bounds every deterministic menu from above. With one free, certain action per outcome it is the lottery
pricing of Proposition A.2.
"""

from itertools import pairwise

import pyomo.environ as pyo

from pyomo_menus import Choices, Contract, Draw, Expression, Menu, Model, open_only

from .parts.acceptance import Accepting, add_acceptance, uses

NOISE = 1e-12


class Lottery(Accepting):
    """Contracts that randomise over actions and barred outcomes. An LP."""

    name = "lottery"
    allows_any_choice = True
    why_no_rules = "as an LP it cannot tell a type that buys from one that stays away"
    why_no_options = "its contracts are random, and an LP can neither count them nor hold the seller to one action"
    why_no_accounts = "it bounds every menu only where Theorem 5.1 holds and no fee is charged"

    def declare(self, m: Model) -> None:
        add_acceptance(m)
        m.assign.domain = m.accept.domain = pyo.UnitInterval

    def worth(self, m: Model, u: str, t: str) -> Expression:
        r"""$V(u;t) = \sum_q v_{uq} r_{tq}$"""
        return sum(m.value[u, q] * m.reach[t, q] for q in m.outcomes)

    def folds_usage_prices(self, m: Model) -> bool:
        return True

    def suggest(self, m: Model, menu: Menu, choices: Choices) -> None:
        for t, a in m.assign:
            draws = [draw for draw in menu[name].draws if draw.action == a] if (name := choices[t]) else []
            m.assign[t, a].value = min(sum(draw.probability for draw in draws), 1)
            for q in m.outcomes:
                m.accept[t, a, q].value = min(sum(draw.probability for draw in draws if uses(m, draw, t, q)), 1)

    def contract(self, m: Model, t: str) -> Contract | None:
        draws = [draw for a in m.actions for draw in _draws(m, t, a)]
        if len(draws) == 1 and draws[0].probability > 1 - NOISE:
            return Contract(t, draws[0].action, m.upfront[t].value, draws[0].usage_prices)
        return Contract(t, None, m.upfront[t].value, mixture=draws) if draws else None


def _draws(m: Model, t: str, a: str) -> list[Draw]:
    """Slice the action's probability at each outcome's level: a slice opens the outcomes that reach its top."""
    levels = [min(m.accept[t, a, q].value, m.assign[t, a].value) for q in m.outcomes]
    return [
        Draw(top - bottom, a, open_only(m.outcomes, (level >= top for level in levels)))
        for bottom, top in pairwise(sorted({0.0, m.assign[t, a].value, *levels}))
        if top - bottom > NOISE
    ]
