"""Which columns and rows of a compiled model belong to which type."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ...modeling.base import Expression, Model
from ...modeling.compiled import Compiled
from ..cutting_planes import ABSENT

SHARED = -1  # the owner of a variable that belongs to no one type


class Layout:
    def __init__(self, m: Model, compiled: Compiled) -> None:
        self.m, self.compiled = m, compiled
        self._places = {t: place for place, t in enumerate(m.types)}

    @cached_property
    def owners(self) -> np.ndarray:
        """[column]: the type in its index, or else in the index of a block around it, if there is just one."""
        positions: dict[int, list[int]] = {}  # of the types in each component's index

        def owner(member: Any) -> int:
            while (block := member.parent_block()) is not None:
                component, index = member.parent_component(), member.index()
                if id(component) not in positions:
                    sets = list(component.index_set().subsets()) if component.is_indexed() else []
                    is_flat = len(sets) == component.dim()
                    positions[id(component)] = [k for k, each in enumerate(sets) if is_flat and each is self.m.types]
                if found := positions[id(component)]:
                    key = index[found[0]] if isinstance(index, tuple) else index
                    return self._places[key] if len(found) == 1 else SHARED
                member = block
            return SHARED

        return np.array([owner(variable) for variable in self.compiled.variables], int)

    @cached_property
    def ic_rows(self) -> np.ndarray:
        """[u, t]: the row which says that u does not prefer t's contract, or ABSENT."""
        rows, ic = np.full((len(self._places),) * 2, ABSENT), self.m.component("incentive_compatibility")
        for place, row in enumerate(self.compiled.constraints):
            if row.parent_component() is ic and isinstance(index := row.index(), tuple):
                rows[self._places[index[0]], self._places[index[1]]] = place
        return rows

    def columns(self, expressions: Iterable[Expression]) -> np.ndarray | None:
        """The column of each expression, or None unless each is just one variable."""
        matrix, constants = self.compiled.rows_of(expressions)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        is_plain = (np.diff(matrix.indptr) == 1).all() and (matrix.data == 1).all() and not constants.any()
        return matrix.indices.astype(int) if is_plain else None
