"""What a model tells its solver in Pyomo Suffixes."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.suffix import SuffixFinder

from ..support import checks
from .base import Model

PRIORITY = "priority"  # Pyomo's own name for branching priorities; the highest goes first
INDICATOR = "indicator_of_row"  # from a big-M row to the binary that turns it on


def priorities(model: Model, variables: Sequence[Any]) -> dict[int, float]:
    """By place among these variables, for the integers that have one."""
    if not any(suffix.local_name == PRIORITY for suffix in for_the_solver(model)):
        return {}
    finder = SuffixFinder(PRIORITY, context=model)
    return {
        place: checks.number(pyo.value(given) if hasattr(given, "ctype") else given, f"The priority of {variable.name}")
        for place, variable in enumerate(variables)
        if variable.is_integer() and (given := finder.find(variable)) is not None
    }


def indicators(model: Model, rows: Sequence[Any], columns: dict[int, int]) -> dict[int, int]:
    """By place among these rows, the column of the binary. `columns` is by the id of each variable."""
    if (suffix := model.component(INDICATOR)) is None or not suffix.active:
        return {}
    return {i: columns[id(binary)] for i, row in enumerate(rows) if id(binary := suffix.get(row)) in columns}


def for_the_solver(model: Model) -> list[Any]:
    """The Suffixes that hold something to export. Priorities can be meant for nobody else, so any direction counts."""
    suffixes = model.component_objects(pyo.Suffix, active=True)
    return [suffix for suffix in suffixes if len(suffix) and (suffix.export_enabled() or suffix.local_name == PRIORITY)]
