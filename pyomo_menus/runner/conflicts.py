"""Names the rules and edits that make a model infeasible."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pyomo.environ as pyo

from ..modeling.base import Model
from ..modeling.compiled import Compiled
from ..modeling.edits import Edits
from ..modeling.registry import find_formulation
from ..solvers.program import Program
from ..solvers.request import Hooks, Request, Settings
from ..solvers.solver import BUILT_IN
from ..solvers.tightening import tightened
from ..watch import Watch
from .points import sized_program

T = TypeVar("T")


def find_conflicts(model: Model, watch: Watch, edited: bool) -> tuple[str, ...]:
    """Those that cannot hold together, none of which can be left out. If time runs short, some may be."""
    if not edited:
        return _conflicting_rules(model, watch)
    if (prepared := watch.unless_expired(lambda: _edits_as_rows(model))) is None:
        return ()
    program, loose, suspects = prepared

    def infeasible_with(names: list[str]) -> bool:
        dropped = np.zeros(len(program.row_lower), bool)
        dropped[[row for row, name in suspects.items() if name not in names]] = True
        return _infeasible(program.without_rows(dropped), loose, watch)

    return tuple(_needed(list(dict.fromkeys(suspects.values())), infeasible_with))


def _conflicting_rules(model: Model, watch: Watch) -> tuple[str, ...]:
    """Each trial is built afresh, since a kept contract and a limit on the menu's size have no rows to drop."""
    rules, size = {rule.label: rule for rule in model.market.rules}, model.formulation.options.get("max_contracts")
    size_limit = f"max_contracts={size}"

    def program_with(names: list[str]) -> tuple[Program, np.ndarray]:
        unlimited = {"max_contracts": None} if size and size_limit not in names else {}
        market = model.market.replace(rules=[rules[name] for name in names if name in rules])
        trial = find_formulation(model.formulation, **unlimited).build(market)
        return sized_program(Compiled(trial), trial)

    def infeasible_with(names: list[str]) -> bool:
        prepared = watch.unless_expired(lambda: program_with(names)) if names and not watch.expired else None
        return prepared is not None and _infeasible(*prepared, watch)

    return tuple(_needed([*rules, *[size_limit] * bool(size)], infeasible_with))


def _needed(suspects: Sequence[T], infeasible_with: Callable[[list[T]], bool]) -> list[T]:
    """A deletion filter that drops suspects in ever smaller batches."""
    needed, batch = list(suspects), len(suspects)
    while batch >= 1:
        for group in [needed[first : first + batch] for first in range(0, len(needed), batch)]:
            if infeasible_with(rest := [suspect for suspect in needed if suspect not in group]):
                needed = rest
        batch = (batch + 1) // 2 if batch > 1 else 0
    return needed


def _infeasible(program: Program, loose: np.ndarray, watch: Watch) -> bool:
    any_point = tightened(replace(program, gains=0 * program.gains), loose)
    request = Request(any_point, Settings(strict=True, delicate=True), time.time() + watch.remaining)
    return not watch.expired and BUILT_IN.solve(request, Hooks(lambda: watch.expired)).status == "infeasible"


def _edits_as_rows(edited: Model) -> tuple[Program, np.ndarray, dict[int, str]]:
    """The program, with fixed values and changed bounds as rows too; its loose columns; the user's rows' names."""
    model = edited.clone()
    changes = Edits.of(model)
    names = {id(row): row.name for row in changes.rows}
    for block in model.rules.component_objects(pyo.Block, descend_into=False) if model.market.limits else ():
        names |= {id(row): block.stands_for.label for row in block.component_data_objects(pyo.Constraint)}
    added = [(variable, None) for variable in changes.new_variables]

    edits = pyo.Constraint(pyo.Any)
    model.add_component("_edits", edits)
    for variable, built in [*changes.variables, *added]:
        found = {}
        if variable.fixed and not (built and built.fixed_at == variable.value):
            variable.unfix()
            found[f"{variable.name} fixed at {variable.value:g}"] = variable == variable.value
        if built and variable.bounds != built.bounds:
            if variable.has_lb() and variable.lb != built.bounds[0]:
                found[f"{variable.name} >= {variable.lb:g}"] = variable >= variable.lb
            if variable.has_ub() and variable.ub != built.bounds[1]:
                found[f"{variable.name} <= {variable.ub:g}"] = variable <= variable.ub
            variable.bounds = built.bounds
        for name, row in found.items():
            edits[name] = row
            names[id(edits[name])] = name
    compiled = Compiled(model)
    suspects = {i: names[id(row)] for i, row in enumerate(compiled.constraints) if id(row) in names}
    return *sized_program(compiled, model), suspects
