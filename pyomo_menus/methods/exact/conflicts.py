"""Names the rules and edits that make a model infeasible."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ...errors import AuditError
from ...modeling.base import Model
from ...modeling.compiled import Compiled, has_no_value
from ...modeling.edits import Edits
from ...modeling.objectives import Objective
from ...modeling.options import chosen_options, option_rules
from ...modeling.registry import find_formulation
from ...solvers.request import Hooks, Settings
from ...solvers.solver import BUILT_IN
from ..answers.points import Points
from ..incumbent import Incumbent
from ..problem import Problem
from .proof import Proof

FEASIBILITY = Objective("feasibility")


def find_conflicts(problem: Problem, model: Model, edited: bool) -> tuple[str, ...]:
    """Those that cannot hold together, none of which can be left out. If time runs short, some may be."""
    problem = replace(problem, solver=BUILT_IN, settings=Settings(strict=True), hooks=Hooks(), objective=FEASIBILITY)
    return _conflicting_edits(problem, model) if edited else _conflicting_rules(problem, model)


def _conflicting_edits(problem: Problem, edited: Model) -> tuple[str, ...]:
    for variable in Edits.of(edited).new_variables:
        if has_no_value(variable):
            return (f"the bounds of {variable.name}",)
    if (prepared := problem.watch.unless_expired(lambda: _edits_as_rows(edited))) is None:
        return ()
    model, compiled, suspects = prepared
    edits = Edits.of(edited)

    def infeasible_with(names: list[str]) -> bool:
        rules = [rule for rule in problem.market.rules if rule.label in names or rule not in problem.market.limits]
        points = Points(
            replace(problem, market=problem.market.replace(rules=rules, objective=())), model, compiled, edits, []
        )
        dropped = np.zeros(len(compiled.constraints), bool)
        dropped[[row for row, name in suspects.items() if name not in names]] = True
        points.program = points.program.without_rows(dropped)
        return _is_infeasible(points)

    labels = [rule.label for rule in problem.market.limits]
    return tuple(_needed(list(dict.fromkeys([*suspects.values(), *labels])), infeasible_with))


def _conflicting_rules(problem: Problem, model: Model) -> tuple[str, ...]:
    """Each trial is built afresh, since a kept contract and an option of the scheme have no block of rows to drop."""
    formulation, watch = model.formulation, problem.watch
    rules = {rule.label: rule for rule in model.market.rules if rule not in option_rules(formulation)}
    options = {f"{key}={value}": key for key, value in chosen_options(formulation).items()}

    def points_with(names: list[str]) -> Points:
        market = model.market.replace(rules=[rules[name] for name in names if name in rules], objective=())
        trial = find_formulation(formulation, **{options[name]: None for name in options if name not in names}).build(
            market
        )
        return Points(
            replace(problem, market=trial.market, formulation=trial.formulation), trial, Compiled(trial), Edits(), []
        )

    def infeasible_with(names: list[str]) -> bool:
        points = watch.unless_expired(lambda: points_with(names)) if names and not watch.expired else None
        return points is not None and _is_infeasible(points)

    return tuple(_needed([*rules, *options], infeasible_with))


def _needed[T](suspects: Sequence[T], infeasible_with: Callable[[list[T]], bool]) -> list[T]:
    """A deletion filter that drops suspects in ever smaller batches."""
    needed, batch = list(suspects), len(suspects)
    while batch >= 1:
        for group in [needed[first : first + batch] for first in range(0, len(needed), batch)]:
            if infeasible_with(rest := [suspect for suspect in needed if suspect not in group]):
                needed = rest
        batch = (batch + 1) // 2 if batch > 1 else 0
    return needed


def _is_infeasible(points: Points) -> bool:
    """With no objective, the first feasible menu ends the proof."""
    points.problem.objective = replace(FEASIBILITY, sign=points.compiled.sign)
    trial = Incumbent(points.problem)
    trial.program = points.program = replace(points.program, gains=0 * points.program.gains)
    trial.shows_best = trial.shows_bound = False
    try:
        return not (points.watch.expired or Proof(trial, points).run())
    except AuditError:
        return False


def _edits_as_rows(edited: Model) -> tuple[Model, Compiled, dict[int, str]]:
    """A copy with fixed values and changed bounds as rows too, and the names of the user's rows and the rules'."""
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
    return model, compiled, {i: names[id(row)] for i, row in enumerate(compiled.constraints) if id(row) in names}
