"""What a user has changed in a model since it was built."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from .base import Model

_PASSIVE = (pyo.Block, pyo.Suffix, pyo.Set, pyo.RangeSet, pyo.SetOf)


class VariableState(NamedTuple):
    bounds: tuple[float | None, float | None]
    is_integer: bool
    fixed_at: float | None


class AsBuilt:
    """A record of each variable, row and expression. It is kept on the model, so it follows clones and pickles."""

    def __init__(self, model: Model) -> None:
        self.states = {
            name: {index: _state(member) for index, member in component.items()}
            for name, component in _components(model)
            if component.ctype in (pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression) or _is_mutable(component)
        }


@dataclass(frozen=True)
class Edits:
    names: tuple[str, ...] = ()  # for people: a new component by its name, a changed member with its index
    rows: tuple[Any, ...] = ()  # active constraints and objectives that are new or changed
    variables: tuple[tuple[Any, VariableState], ...] = ()  # ours that were changed, each with its state as built
    new_variables: tuple[Any, ...] = ()
    changed_expressions: bool = False  # so `profit` and the like may no longer mean what the audit means

    @classmethod
    def of(cls, model: Model) -> "Edits":
        built, seen = model.as_built.states, set()
        names, rows, variables, new_variables, changed_expressions = [], [], [], [], False
        for name, component in _components(model):
            seen.add(name)
            before = built.get(name, {})
            if name not in built and component.ctype is pyo.Var:
                new_variables += component.values()
            if name not in built and not isinstance(component, ActiveComponent):
                continue
            changed = [each for index, each in component.items() if not _same(before.get(index), _state(each))]
            if len(changed) == len(component) > 0 or len(component) < len(before):
                names.append(name)
            else:
                names += [member.getname(fully_qualified=True, relative_to=model) for member in changed]
            if component.ctype is pyo.Var:
                variables += [(each, before[each.index()]) for each in changed if each.index() in before]
            rows += [each for each in changed if component.ctype in (pyo.Constraint, pyo.Objective) and each.active]
            changed_expressions |= bool(changed) and component.ctype in (pyo.Expression, pyo.Param)
        names += [name for name in built if name not in seen]
        return cls(tuple(names), tuple(rows), tuple(variables), tuple(new_variables), changed_expressions)

    def hold_prices_up(self, model: Model) -> bool:
        """Whether, at the model's solution, an edit leaves no room to shave a price."""
        if model.component("payment") is None:
            return bool(self.names)
        prices = {id(variable) for payment in model.payment.values() for variable in identify_variables(payment)}
        if any(id(price) in prices and (price.fixed or price.lb != built.bounds[0]) for price, built in self.variables):
            return True
        for row in (row for row in self.rows if row.ctype is pyo.Constraint):
            terms = generate_standard_repn(row.body, quadratic=False)
            pulls = [
                c * (x.value or 0)
                for x, c in zip(terms.linear_vars, terms.linear_coefs, strict=True)
                if id(x) in prices
            ]
            rising, falling = sum(max(pull, 0) for pull in pulls), -sum(min(pull, 0) for pull in pulls)
            if not terms.is_linear() or max(row.lslack(), 0) < 1e-3 * rising or max(row.uslack(), 0) < 1e-3 * falling:
                return True
        return False

    def price_limits(self, model: Model) -> list[str]:
        """The edits that hold an upfront price down, other than as a part of what its buyer pays in all."""
        if model.component("payment") is None:
            return []
        prices = {id(price) for price in model.upfront.values()}
        names = [
            price.getname(fully_qualified=True, relative_to=model)
            for price, built in self.variables
            if id(price) in prices and (price.fixed or (price.has_ub() and price.ub < built.bounds[1]))
        ]
        rows = [*self.rows, *(active_objectives(model) if self.changed_expressions else ())]
        return list(dict.fromkeys([*names, *(row.parent_component().local_name for row in upfront_caps(model, rows))]))


def upfront_caps(model: Model, rows: Iterable[Any]) -> Iterator[Any]:
    """The rows that hold an upfront price down, other than as a part of what its buyer pays in all."""
    prices, totals = set(map(id, model.upfront.values())), dict.fromkeys(map(id, model.payment.values()), 0)
    for row in rows:
        linear = generate_standard_repn(
            replace_expressions(row.expr if row.ctype is pyo.Objective else row.body, totals)
        )
        signs = {c > 0 for x, c in zip(linear.linear_vars, linear.linear_coefs, strict=True) if id(x) in prices}
        resists_rise, resists_fall = _resistance(row)
        if (True in signs and resists_rise) or (False in signs and resists_fall):
            yield row


def holds_solution(model: Model) -> bool:
    """Whether the variables that the model was built with have values. The user's own may just be initialised."""
    return any(variable.value is not None and not variable.fixed for variable in built_variables(model))


def built_variables(model: Model) -> Iterator[Any]:
    for name, component in _components(model):
        if component.ctype is pyo.Var and name in model.as_built.states:
            yield from component.values()


def active_objectives(model: Model) -> list[Any]:
    return list(model.component_data_objects(pyo.Objective, active=True))


def outside_rows(block: Model) -> tuple[str, ...]:
    """The constraints and objectives of a larger model that bear on this block of it."""
    if (whole := block.model()) is block:
        return ()
    kinds = (pyo.Constraint, pyo.Objective)
    inside = {id(member) for member in block.component_data_objects((pyo.Var, *kinds))}
    inside |= {id(variable) for row in Edits.of(block).rows for variable in identify_variables(row.expr)}
    rows = (row for row in whole.component_data_objects(kinds, active=True) if id(row) not in inside)
    bearing = (row for row in rows if any(id(variable) in inside for variable in identify_variables(row.expr)))
    return tuple(dict.fromkeys(row.parent_component().name for row in bearing))


def _resistance(row: Any) -> tuple[bool, bool]:
    """Whether a row holds its body down, and whether it holds it up. A limit beyond its reach does neither."""
    if row.ctype is pyo.Objective:
        return row.sense == pyo.minimize, row.sense == pyo.maximize
    least, most = compute_bounds_on_expr(row.body)
    return row.has_ub() and (most is None or most > row.ub), row.has_lb() and (least is None or least < row.lb)


def _components(model: Model) -> Iterator[tuple[str, Any]]:
    """Those that can have an effect, by their names within the model."""
    for block in model.block_data_objects(active=True) if model.active else [model]:
        for component in block.component_map().values():
            if component.ctype not in _PASSIVE and hasattr(component, "items"):
                yield component.getname(fully_qualified=True, relative_to=model), component


def _is_mutable(component: Any) -> bool:
    return component.ctype is pyo.Param and component.mutable


def _state(member: Any) -> Any:
    if member.ctype is pyo.Var:
        return VariableState(member.bounds, member.is_integer(), member.value if member.fixed else None)
    if member.ctype is pyo.Param:
        return (member.value,)
    if not getattr(member, "active", True):
        return None
    return getattr(member, "expr", member), int(member.sense) if member.ctype is pyo.Objective else 0


def _same(before: Any, now: Any) -> bool:
    """Expressions are compared by identity: == would build a constraint."""
    if before is None or now is None or isinstance(now, VariableState):
        return before == now
    plain = (int, float)
    return all(
        a is b or (isinstance(a, plain) and isinstance(b, plain) and a == b) for a, b in zip(before, now, strict=True)
    )
