"""The rows of the scheme's options. They are written in a formulation's hooks, so they suit any that has those."""

from typing import Any

import pyomo.environ as pyo

from ..errors import NotApplicableError
from .base import Expression, Model
from .limit import add_limit
from .options import chosen_options, fixed_options, own_parameters
from .prices import prices_by_action
from .vocabulary import Vocabulary


def writer_of(formulation: Any) -> Any:
    """The formulation whose hooks give the rows. Another writes them only under mandatory usage."""
    return (formulation.usage == "mandatory" and formulation.under_mandatory_usage()) or formulation


def add_scheme(m: Model) -> None:
    """The rows that the formulation has not added itself."""
    formulation, terms, rows = m.formulation, Vocabulary(m), m.scheme_rows
    scheme, chosen = formulation.binding_scheme(m.market), chosen_options(formulation)
    asked = (chosen.keys() | fixed_options(type(formulation)).keys()) - own_parameters(type(formulation)).keys()
    if not m.has_incentive_layer:
        for key in asked & chosen.keys():
            raise NotApplicableError(
                f"{formulation.name} cannot take {key}={chosen[key]}, since it has no contract for each type. "
                "Call super().formulate(m) in its formulate(m)."
            )
        return
    has_usage_prices = any(map(terms.has_usage_prices, m.types))
    if "usage" in asked & chosen.keys() and has_usage_prices and not formulation.under_mandatory_usage():
        raise NotApplicableError(
            f"{formulation.name} cannot take usage=mandatory, since its rows let a buyer refuse a usage price. "
            "Define under_mandatory_usage()."
        )
    if not scheme.upfront:
        if scheme.usage_prices and not has_usage_prices:
            raise NotApplicableError(
                f"{formulation.name} cannot take charges={scheme.charges}, since it has no usage prices. "
                "Define usage_revenue(m, t)."
            )
        m.upfront.fix(0)
    # A class that fixes usage or commitment may have its own rows for that, and no hooks for ours.
    cell = m.types.first(), m.actions.first(), m.outcomes.first()
    states_bars = m.writer.barred(m, *cell) is not None
    states_payments = m.writer.usage_payment(m, *cell) is not None or not has_usage_prices
    if not scheme.usage_prices or ("usage" in asked and ("usage" in chosen or states_bars)):
        _forbid(m, "nothing_barred", terms.barred, r"b_{taq} \leq 0")
    if not scheme.usage_prices:
        _forbid(m, "use_is_free", terms.charge, r"e_{taq} \leq 0")
    if "max_contracts" in asked and not hasattr(rows, "choose"):
        add_limit(m)
    if "commitment" in asked and not hasattr(rows, "no_shirking") and ("commitment" in chosen or states_payments):
        add_no_shirking(m)


def add_no_shirking(m: Model) -> None:
    """Section 8: on each type's contract, and given what that type uses, no other action b earns the seller more."""
    price = prices_by_action(m)

    @m.scheme_rows.Constraint(
        m.types, m.actions, m.actions, doc=r"\sum_q (p_{aq} - p_{bq}) x_{taq} \geq (c_a - c_b) y_{ta}"
    )
    def no_shirking(m: Model, t: str, a: str, b: str) -> Expression:
        odds, cost = m.type_probability, m.type_cost
        extra = sum((odds[t, a, q] - odds[t, b, q]) * price(t, a, q) for q in m.outcomes)
        return pyo.Constraint.Skip if a == b else extra >= (cost[t, a] - cost[t, b]) * m.assign[t, a]


def _forbid(m: Model, name: str, quantity: Any, doc: str) -> None:
    """Hold a quantity of each type, action and outcome at 0, where the formulation lets it vary."""
    cells = {index: Vocabulary.at_most_zero(quantity(*index)) for index in m.types * m.actions * m.outcomes}
    if any(row is not pyo.Constraint.Skip for row in cells.values()):
        setattr(m.scheme_rows, name, pyo.Constraint(m.types, m.actions, m.outcomes, rule=cells, doc=doc))
