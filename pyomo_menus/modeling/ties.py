"""What a model can say of ties without small numbers.

IC lets a model put an indifferent type wherever suits a rule, but a free buyer goes the seller's way. So under a rule
about who takes what, a model is a relaxation, and `methods/answers/ties.py` settles the ties that matter. The
commonest one is settled here: identical types choose alike.
"""

from typing import Any

import pyomo.environ as pyo

from .base import Expression, Model


def ties_matter(m: Any) -> bool:
    """Whether the model may keep a rule, earn a term or keep the seller honest by placing an indifferent buyer.

    It takes anything with a `market` and a `formulation`.
    """
    return any(each.about_choices for each in m.market.declarations) or not m.formulation.commitment


def add_ties(m: Model) -> None:
    m.ties = rows = pyo.Block()
    market = m.market.present()
    alike = market.first_alike(m.formulation.usage, m.formulation.given_contracts)
    original = {t: market.types[u] for t, u in zip(market.types, alike, strict=True)}

    @rows.Constraint(m.types, m.actions, doc=r"y_{ta} = y_{ua}, \quad v_t = v_u")
    def choose_alike(_: Model, t: str, a: str) -> Expression:
        same = m.assign[t, a] == m.assign[original[t], a]
        return pyo.Constraint.Skip if original[t] == t else same
