"""Indicator constraints and branching priorities, which Pyomo's interfaces cannot pass on.

Pyomo hands over the plain rows. Just before the solver starts, these go into its own model, in its own words.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from .program import Program


class Indicator(NamedTuple):
    """If `switch` is 1, the sum of each coefficient times its variable is at most `most`."""

    switch: Any
    variables: list[Any]
    coefficients: list[float]
    most: float


class Extras(NamedTuple):
    """In terms of the flat model, or of the solver's own."""

    replaced: list[Any]  # the big-M rows that the indicators stand for
    indicators: list[Indicator]
    ranks: list[tuple[Any, int]]  # a variable of a higher rank is branched on first; the lowest is 0

    def mapped(self, variable: Callable[[Any], Any], row: Callable[[Any], Any]) -> "Extras":
        return Extras(
            list(map(row, self.replaced)),
            [Indicator(variable(z), list(map(variable, xs)), cs, most) for z, xs, cs, most in self.indicators],
            [(variable(x), rank) for x, rank in self.ranks],
        )


def pass_on(name: str, solver: Any, m: Any, program: Program) -> None:
    """Make our own solver object add the program's indicators and priorities when it solves the flat model `m`."""
    if name not in _ADDERS or not (program.indicators or program.priorities):
        return
    found = {i: each for i in program.indicators if i in m.row and (each := _indicator(m, program, i))}
    for each in found.values():
        each.switch.domain = pyo.Binary
    columns = np.flatnonzero(program.integer).tolist() if program.priorities else []
    ranks = np.unique([program.priorities.get(j, 0) for j in columns], return_inverse=True)[1].tolist()
    ranked = [(m.x[j], rank) for j, rank in zip(columns, ranks, strict=True)]
    _ADDERS[name](solver, Extras([m.row[i] for i in found], list(found.values()), ranked))


def _indicator(m: Any, program: Program, i: int) -> Indicator | None:
    """The row with its binary at 1. None if it says more than that: if it can bind while the binary is 0."""
    matrix, switch = program.matrix, program.indicators[i]
    if np.isfinite(program.row_lower[i]) == np.isfinite(program.row_upper[i]):
        return None
    sign, side = (1, program.row_upper[i]) if np.isfinite(program.row_upper[i]) else (-1, -program.row_lower[i])
    cells = slice(matrix.indptr[i], matrix.indptr[i + 1])
    columns, entries = matrix.indices[cells], sign * matrix.data[cells]
    big_m, entries, columns = entries[columns == switch].sum(), entries[columns != switch], columns[columns != switch]
    highest = entries @ np.where(entries > 0, program.upper[columns], program.lower[columns])
    is_binary = program.integer[switch] and program.lower[switch] >= 0 and program.upper[switch] <= 1
    if not (is_binary and big_m and len(columns) and highest <= side + 1e-9 * abs(big_m)):
        return None
    return Indicator(m.x[switch], [m.x[j] for j in columns.tolist()], entries.tolist(), float(side - big_m))


def _gurobi(solver: Any, extras: Extras) -> None:
    import gurobipy

    def apply_solver(optimise: Any = solver._apply_solver) -> Any:
        model, own = solver._solver_model, _by_maps(solver, extras)
        model.remove(own.replaced)
        for switch, variables, coefficients, most in own.indicators:
            model.addGenConstrIndicator(switch, True, gurobipy.LinExpr(coefficients, variables) <= most)
        for variable, rank in own.ranks:
            variable.BranchPriority = rank
        return optimise()

    solver._apply_solver = apply_solver


def _cplex(solver: Any, extras: Extras) -> None:
    def apply_solver(optimise: Any = solver._apply_solver) -> Any:
        model, own = solver._solver_model, _by_maps(solver, extras)
        if own.replaced:  # with none, it would delete every row
            model.linear_constraints.delete(own.replaced)
        for switch, variables, coefficients, most in own.indicators:
            model.indicator_constraints.add([variables, coefficients], "L", most, switch)
        model.indicator_constraints.get_num = lambda: 0  # Pyomo asserts this after the solve, for its statistics
        if own.ranks:
            model.order.set([(variable, rank, model.order.branch_direction.default) for variable, rank in own.ranks])
        return optimise()

    solver._apply_solver = apply_solver


def _scip(solver: Any, extras: Extras) -> None:
    def create_model(*arguments: Any, create: Any = solver._create_solver_model) -> Any:
        created = create(*arguments)
        model, own = created[0], _by_maps(solver, extras)
        for row in own.replaced:
            model.delCons(row)
        for each in own.indicators:
            model.addConsIndicator(_row(each), each.switch)
        for variable, rank in own.ranks:
            model.chgVarBranchPriority(variable, rank)
        return created

    solver._create_solver_model = create_model


def _xpress(solver: Any, extras: Extras) -> None:
    def create_model(*arguments: Any, create: Any = solver._create_xpress_model) -> Any:
        model, loader, _ = created = create(*arguments)
        own = extras.mapped(lambda variable: loader._maps.vars[id(variable)], loader._maps.cons.__getitem__)
        if own.indicators:
            model.delConstraint(own.replaced)
            model.addIndicator([(each.switch == 1, _row(each)) for each in own.indicators])
        if own.ranks:  # its priorities run from 1000 down to 0, which goes first
            variables, ranks = zip(*own.ranks, strict=True)
            top = max(*ranks, 1)
            model.loadDirs(list(variables), [1000 - 1000 * rank // top for rank in ranks])
        return created

    solver._create_xpress_model = create_model


def _by_maps(solver: Any, extras: Extras) -> Extras:
    variables, rows = solver._pyomo_var_to_solver_var_map, solver._pyomo_con_to_solver_con_map
    return extras.mapped(variables.__getitem__, rows.__getitem__)


def _row(indicator: Indicator) -> Any:
    return sum(c * x for c, x in zip(indicator.coefficients, indicator.variables, strict=True)) <= indicator.most


_ADDERS = {"gurobi": _gurobi, "cplex": _cplex, "xpress": _xpress, "scip": _scip}
