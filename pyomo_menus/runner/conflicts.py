"""Names the user's edits that make a model infeasible."""

import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ..modeling.base import Model
from ..modeling.compiled import Compiled
from ..modeling.edits import Edits
from ..solvers.program import Program
from ..solvers.request import Hooks, Request
from ..solvers.solver import BUILT_IN
from ..solvers.tightening import tightened
from ..watch import Watch
from .points import sized_program


def find_conflicts(model: Model, watch: Watch) -> tuple[str, ...]:
    """Edits that cannot hold together, none of which can be left out. If time runs short, some may be."""
    prepared = watch.unless_expired(lambda: _edits_as_rows(model))
    if prepared is None:
        return ()
    program, loose, suspects = prepared

    def infeasible_with(rows: list[int]) -> bool:
        dropped = np.isin(np.arange(len(program.row_lower)), list(suspects.keys() - rows))
        trial = tightened(replace(program.without_rows(dropped), gains=0 * program.gains), loose)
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


def _edits_as_rows(edited: Model) -> tuple[Program, np.ndarray, dict[int, str]]:
    """The program, with fixed values and changed bounds as rows too; its loose columns; the user's rows' names."""
    model = edited.clone()
    changes = Edits.of(model)
    names = {id(row): row.name for row in changes.rows}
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
