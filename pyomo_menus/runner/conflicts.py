"""Names the user's edits that make a model infeasible."""

import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ..modeling.base import Model
from ..modeling.compiled import Compiled
from ..solvers.program import Program
from ..solvers.request import Hooks, Request
from ..solvers.solver import BUILT_IN
from ..watch import Watch


def find_conflicts(model: Model, watch: Watch) -> tuple[str, ...]:
    """Edits that cannot hold together, none of which can be left out. If time runs short, some may be."""
    prepared = watch.unless_expired(lambda: _edits_as_rows(model))
    if prepared is None:
        return ()
    program, suspects = prepared

    def infeasible_with(rows: list[int]) -> bool:
        dropped = np.isin(np.arange(len(program.row_lower)), list(suspects.keys() - rows))
        lower, upper = np.where(dropped, -np.inf, program.row_lower), np.where(dropped, np.inf, program.row_upper)
        trial = replace(program, gains=0 * program.gains, row_lower=lower, row_upper=upper)
        request = Request(trial, deadline=time.time() + watch.remaining)
        return not watch.expired and BUILT_IN.solve(request, Hooks(lambda: watch.expired)).status == "infeasible"

    # A deletion filter that drops rows in ever smaller batches.
    needed, batch = list(suspects), len(suspects)
    while batch >= 1:
        for rows in [needed[first : first + batch] for first in range(0, len(needed), batch)]:
            if infeasible_with(rest := [row for row in needed if row not in rows]):
                needed = rest
        batch = (batch + 1) // 2 if batch > 1 else 0
    return tuple(dict.fromkeys(suspects[row] for row in needed))


def _edits_as_rows(edited: Model) -> tuple[Program, dict[int, str]]:
    """The program, with fixed values and changed bounds as rows too, and the names of the user's rows."""
    model, fresh = edited.clone(), edited.formulation.build(edited.market)
    originals = {variable.name: variable for variable in fresh.component_data_objects(pyo.Var)}
    ours = {row.name: row for row in fresh.component_data_objects(pyo.Constraint)}
    rows = model.component_data_objects(pyo.Constraint, active=True)
    names = {id(row): row.name for row in rows if row.name not in ours or str(row.expr) != str(ours[row.name].expr)}

    edits = pyo.Constraint(pyo.Any)
    model.add_component("_edits", edits)
    for variable in list(model.component_data_objects(pyo.Var)):
        original, found = originals.get(variable.name), {}
        if variable.fixed and not (original is not None and original.fixed and original.value == variable.value):
            variable.unfix()
            found[f"{variable.name} fixed at {variable.value:g}"] = variable == variable.value
        if original is not None and variable.bounds != original.bounds:
            if variable.has_lb() and variable.lb != original.lb:
                found[f"{variable.name} >= {variable.lb:g}"] = variable >= variable.lb
            if variable.has_ub() and variable.ub != original.ub:
                found[f"{variable.name} <= {variable.ub:g}"] = variable <= variable.ub
            variable.bounds = original.bounds
        for name, row in found.items():
            edits[name] = row
            names[id(edits[name])] = name
    compiled = Compiled(model)
    return compiled.program, {i: names[id(row)] for i, row in enumerate(compiled.constraints) if id(row) in names}
