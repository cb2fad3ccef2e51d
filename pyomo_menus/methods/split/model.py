"""A model whose IC rows are replaced by those of `rows.py`. Its rules, terms and edits stay as they are.

Its LP is tighter than the model's own, and has far fewer rows. It is a relaxation: the model judges every point.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core.expr import is_potentially_variable
from scipy import sparse

from ...domain.buyers import Buyers
from ...modeling.base import Expression, fallback
from ...modeling.own_figures import fee
from ...modeling.vocabulary import Vocabulary
from ...solvers.program import MAGNITUDE, Program, Scaling
from ...solvers.tightening import tightened
from ...support.watch import Stop
from ..answers.layout import SHARED
from ..answers.points import Points
from ..cutting_planes import ABSENT, WHOLE, CuttingPlanes, Rows, rows_from, stacked, surest_actions
from .rows import SplitRows

VIOLATION = 1e-5  # of an IC row, as a share of what the mean job is worth


class CannotSplit(Exception):
    """The model has no variable of its own for some choice or price that the split rows need."""


class _Link(NamedTuple):
    parts: np.ndarray  # [type, action or 1]: columns
    weights: np.ndarray
    matrix: sparse.csr_array  # with the constants, it gives the totals at a point of the model
    constants: np.ndarray


class SplitModel:
    """Its program has the model's columns, and then the split prices."""

    def __init__(self, points: Points) -> None:
        self.points, self.layout, m = points, points.layout, points.model
        market, terms, cells = m.market.present(), Vocabulary(m), m.types * m.actions * m.outcomes
        self.shape = market.shape
        assign = self._columns(m.assign.values(), self.shape[:2])
        accept = self._columns((m.assign[t, a] - terms.barred(t, a, q) for t, a, q in cells), self.shape)
        if not (accept == assign[..., None]).all() and len(np.unique(accept)) < accept.size:
            raise CannotSplit  # actions share the variable
        self._links: list[_Link] = []
        self.program = self._without_ic(tightened(points.program, points.loose))

        # A type with no jobs buys nothing, so it envies nobody.
        values = Buyers.of(market).usable_values[:, None] * (market.jobs > 0)[:, None, None]
        volumes, odds = np.where(market.jobs > 0, market.jobs, 1.0), np.broadcast_to(market.odds, self.shape)
        ceilings, outside = market.job_values.max(axis=1), np.array([fallback(m, t) for t in m.types]) / volumes
        self.unit = float(ceilings.mean()) or 1.0

        by_action = np.broadcast_to(ceilings[:, None], assign.shape)
        upfront = self._new_columns(by_action)
        fees = self._new_columns(by_action) if m.has_fees else np.full(assign.shape, ABSENT)
        surplus, (price, payments) = self._new_columns(ceilings), self._usage_prices()

        self._link(upfront, 1, (m.upfront[t] + paid for t, paid in zip(m.types, payments, strict=True)))
        self._link(fees, volumes[:, None], (fee(m, t) for t in m.types))
        self._link(surplus[:, None], volumes[:, None], (m.surplus[t] - fallback(m, t) for t in m.types))
        columns = assign, upfront, fees, accept, price, surplus
        self.rows = SplitRows(self._width, *columns, values, odds, volumes, outside, True, VIOLATION * self.unit)
        has_payments = any(map(is_potentially_variable, payments))
        on_upfront = self._split_limits(None if has_payments else m.upfront, upfront, np.ones(len(volumes)))
        on_fees = self._split_limits(m.component("fee"), fees, volumes)
        self.program = self.program.with_rows(*stacked(*self.rows.own_rows(), *on_upfront, *on_fees))

    def split_point(self, x: np.ndarray) -> np.ndarray:
        """Extend an integer point of the model: each price goes to the action that its type has."""
        split, actions = np.pad(x, (0, self._width + 1 - len(x))), x[self.rows.assign].argmax(axis=1)
        for parts, weights, matrix, constants in self._links:
            at = np.arange(len(parts)), actions * (parts.shape[1] > 1)
            split[parts[at]] = (matrix @ x + constants) / weights[at]
        return split[:-1]

    @property
    def _width(self) -> int:
        return len(self.program.gains)

    def _columns(self, expressions: Iterable[Expression], shape: tuple[int, ...]) -> np.ndarray:
        if (columns := self.layout.columns(expressions)) is None:
            raise CannotSplit
        return columns.reshape(shape)

    def _usage_prices(self) -> tuple[np.ndarray, list[Expression]]:
        """The usage prices' columns, by type, action and outcome. Failing that, each type's payment for use.

        That payment then counts as part of the upfront price, since any type could use just what the owner does.
        """
        m = self.points.model
        terms, cells, nothing = Vocabulary(m), m.types * m.actions * m.outcomes, [0] * len(m.types)
        has_prices = terms.has_usage_prices(m.types.first())
        if has_prices and m.writer.price_by_action(m, *next(iter(cells))) is not None:
            return self._columns((terms.usage_price(*cell) for cell in cells), self.shape), nothing
        if hasattr(m.scheme_rows, "charge"):
            return self._columns(m.scheme_rows.charge.values(), self.shape), nothing
        if has_prices and m.market.odds_differ:
            raise CannotSplit
        return np.full(self.shape, ABSENT), [m.writer.usage_revenue(m, t) for t in m.types]

    def _new_columns(self, upper: np.ndarray) -> np.ndarray:
        first, self.program = self._width, self.program.with_columns(np.zeros(upper.size), 0, upper.ravel())
        return first + np.arange(upper.size).reshape(upper.shape)

    def _without_ic(self, program: Program) -> Program:
        """Drop the IC rows, and the rows that serve them by saying what one type gains on another's contract."""
        ic = self.layout.ic_rows[self.layout.ic_rows != ABSENT]
        in_ic = np.bincount(program.matrix[ic].indices, minlength=len(program.gains)) > 0
        kept = abs(program.matrix) @ (in_ic & (self.layout.owners == SHARED)) == 0
        kept[ic] = False
        return program.part(kept, np.ones(len(program.gains), bool))

    def _link(self, parts: np.ndarray, weights: ArrayLike, totals: Iterable[Expression]) -> None:
        """Each row of new columns, times its weights, adds up to an expression of the model."""
        matrix, constants = self.points.compiled.rows_of(totals)
        self._links.append(_Link(parts, np.broadcast_to(weights, parts.shape), matrix.copy(), constants))
        matrix.resize(len(constants), self._width)
        sums = rows_from(self._width, [(parts, weights)])[0]
        self.program = self.program.with_rows((sums - matrix).tocsr(), constants, constants)

    def _split_limits(self, prices: Any, parts: np.ndarray, volumes: np.ndarray) -> Iterator[Rows]:
        """A row in just one type's price and actions, such as a cap, holds for each action's part of that price."""
        program, assign, actions = self.points.program, self.rows.assign, self.shape[1]
        if prices is None or (totals := self.layout.columns(prices.values())) is None:
            return
        on_price = program.matrix[:, totals].tocoo()
        row, t = on_price.coords
        on_actions = program.matrix[row[:, None], assign[t]].toarray()
        is_limit = np.diff(program.matrix.indptr)[row] == 1 + (on_actions != 0).sum(axis=1)
        for sign, sides in (1, program.row_upper[row]), (-1, program.row_lower[row]):
            k = np.flatnonzero(is_limit & np.isfinite(sides))
            by_price = sign * np.repeat(on_price.data[k] * volumes[t[k]], actions)
            by_action = sign * (on_actions[k] - sides[k, None]).ravel()
            yield rows_from(self._width, [(parts[t[k]].ravel(), by_price), (assign[t[k]].ravel(), by_action)])


class SplitRelaxation(CuttingPlanes):
    """It works in scaled units. `value` and `point` give its answers in the model's."""

    def __init__(self, model: SplitModel, stop: Stop) -> None:
        self.model, self.scaling = model, Scaling(model.program)
        super().__init__(self.scaling.program, self._violated, stop)

    def value(self, gain: float) -> float:
        return self.model.points.compiled.value(gain / self.scaling.objective)

    def point(self, x: np.ndarray) -> np.ndarray:
        return (x * self.scaling.columns)[: len(self.model.layout.owners)]

    def _violated(self, x: np.ndarray) -> Rows | None:
        if (rows := self.model.rows.violated(x * self.scaling.columns)) is None:
            return None
        factors = sparse.diags_array(self.scaling.columns * MAGNITUDE / self.model.unit)
        return (rows[0] @ factors).tocsr(), rows[1], rows[2]

    def split_point(self, x: np.ndarray) -> np.ndarray:
        """A point of the model, with its prices split."""
        return np.clip(self.model.split_point(x) / self.scaling.columns, self.program.lower, self.program.upper)

    def undecided(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a dive: first any integers that belong to no type, such as whether an action is on sale. Then actions."""
        shared = np.flatnonzero(self.model.points.program.integer & (self.model.layout.owners == SHARED))
        if len(torn := shared[abs(x[shared] - x[shared].round()) > WHOLE]):
            largest = torn[[(x[torn] % 1).argmax()]]
            return largest, np.ceil(x[largest])
        return surest_actions(self.model.rows.assign, x)
