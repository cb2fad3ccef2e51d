"""Puts a model together: the market's data, the formulation, the scheme, and the market's rules and terms."""

import logging
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.environ as pyo

from ..domain.market import Market
from ..errors import InputError, NotApplicableError
from ..support.watch import announce
from .base import Model, latex_of, new_model, note_totals
from .components import RuleRows, progress_of
from .edits import AsBuilt, active_objectives
from .options import with_option_rules
from .own_figures import guarded
from .scheme_rows import add_scheme, writer_of
from .ties import add_ties
from .vocabulary import Vocabulary


def build_model(formulation: Any, market: Market) -> Model:
    logging.getLogger("pyomo.core").addFilter(_is_not_about_a_refusal)
    market = with_option_rules(market, formulation)
    m = new_model(formulation, guarded(market), writer_of(formulation))
    announce(lambda: progress_of(m))
    m.writer.formulate(m)
    if not hasattr(m, "noted_totals"):
        note_totals(m)
    add_scheme(m)
    if m.market.declarations or m.market.rivals:
        _add_declarations(m)
    m.market = market
    m.as_built = AsBuilt(m)
    return m


def _is_not_about_a_refusal(_record: logging.LogRecord) -> bool:
    """Pyomo logs each error that passes through a rule, twice. A refusal is no fault, and is raised to the caller."""
    return not isinstance(sys.exception(), NotApplicableError)


def _add_declarations(m: Model) -> None:
    """Each has a block that is named after it, such as `m.rules.max_bill` or `m.objective_terms.fixed_cost`."""
    if not hasattr(m, "fallback_contract"):
        raise NotApplicableError(
            f"{m.formulation.name} does without the incentive layer, which rules, rivals and terms need. Use two-part."
        )
    m.terms, m.rules = Vocabulary(m), pyo.Block()
    for rule, rows in _blocks(m.rules, m.market.limits):
        rule.constrain(m, rows)
    if m.market.objective:
        _add_terms(m)
    if any(each.about_choices for each in m.market.declarations):
        add_ties(m)


def _add_terms(m: Model) -> None:
    m.objective_terms, values = pyo.Block(), []
    for term, rows in _blocks(m.objective_terms, m.market.objective):
        if (value := term.expression(m, rows)) is None:
            raise InputError(f"{type(term).__name__}.expression must return what the term adds to the objective.")
        values.append(
            pyo.Expression(expr=value, doc=rf"T_j = {latex}" if (latex := latex_of(term.expression)) else None)
        )
        rows.add_component("term_value", values[-1])
    m.profit_with_terms = pyo.Expression(expr=m.profit + sum(values))
    m.noted_totals["profit_with_terms"] = [m.profit_with_terms.expr]
    for objective in active_objectives(m):
        is_profit, sign = objective.expr is m.profit, 1 if objective.sense == pyo.maximize else -1
        objective.expr = m.profit_with_terms if is_profit and sign == 1 else objective.expr + sign * sum(values)
        objective.parent_component().doc = objective.parent_component().doc and rf"{objective.doc} + \sum_j T_j"


def _blocks(parent: Model, declarations: Sequence[Any]) -> Iterator[tuple[Any, Model]]:
    seen: Counter[str] = Counter()
    for each in declarations:
        seen[each.name] += 1
        parent.add_component(each.name + f"_{seen[each.name]}" * (seen[each.name] > 1), rows := RuleRows())
        rows.stands_for = each
        with rows.taking_constant_rows():
            yield each, rows
