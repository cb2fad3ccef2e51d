"""From a solver's point to an audited menu: made exact, checked against the rows as written, and read."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ...audit.evaluation import Evaluation, confirm, evaluate
from ...domain.fallbacks import beside_kept
from ...domain.menu import Choices, Menu
from ...domain.scheme import Scheme
from ...errors import AuditError, SolverError
from ...modeling.base import Model
from ...modeling.compiled import Compiled
from ...modeling.edits import Edits, built_variables
from ...modeling.objectives import stated_objective
from ...solvers.program import Program
from ...solvers.request import Hooks, Request, Settings
from ...solvers.solver import BUILT_IN
from ...solvers.tightening import OUTSIZE, tightened, with_sizes
from ..findings import Candidate
from ..problem import Problem
from ..tidy import straying, tidy, without_copies, without_rounding_errors
from .indifference import disputed_ties, in_order_of_preference
from .layout import Layout
from .ties import Disputes

MOST_TIE_COST = 1e-5  # of the largest expected value: making ties strict may cost this much without leaving a gap
NEARLY = 2e-5  # of a row's size
PLACING_SHARE, PLACING_SECONDS = 0.5, 10.0  # of the time left, and at most, to fit the search's menu to a model


def sized_program(compiled: Compiled, model: Model) -> tuple[Program, np.ndarray]:
    """The program with a size for each column, and the columns whose bounds may be far too generous to be one."""
    program, typical = compiled.program, max(float(abs(model.market.values).max()), 1.0)
    ours = compiled.mask(built_variables(model))
    extent = np.maximum(abs(program.lower), abs(program.upper))
    loose = (~ours | (extent > OUTSIZE * typical)) & ~(program.integer & (extent <= 1))
    return with_sizes(program, loose, typical), loose


@dataclass(frozen=True)
class Refusal:
    """A menu that is feasible with the model's choices, but with those of free buyers is not, or is worth less."""

    told: Evaluation
    free: Evaluation
    disputes: Disputes | None = None

    def __str__(self) -> str:
        return (
            "; ".join([*map(str, self.free.broken_rules), *self.free.shirking[:3]])
            or "free buyers would give the terms less"
        )


def _is_as_good(free: Evaluation, told: Evaluation) -> bool:
    """Free buyers never give less profit, but they may give the terms less."""
    assert told.market
    loses = told.term_values and free.objective_value < told.objective_value - 1e-8 * told.market.largest_value
    return free.is_feasible and not loses


@dataclass
class Points:
    """The points of one compiled model."""

    problem: Problem
    model: Model
    compiled: Compiled
    edits: Edits
    tie_costs: list[float]  # gets what each tie cost to make strict

    def __post_init__(self) -> None:
        self.program, self.loose = sized_program(self.compiled, self.model)
        self.watch, self.writer = self.problem.watch, self.model.writer
        self.layout = Layout(self.model, self.compiled)
        self.is_direct = self.model.has_incentive_layer  # one contract for each type
        if self.edits.names and (ties := self.model.component("ties")) is not None:
            # An edit may split identical types, which gets a warning and must not make the model infeasible.
            alike = [row.parent_block() is ties for row in self.compiled.constraints]
            self.program = self.program.without_rows(np.array(alike, bool))
        self.refusal: Refusal | None = None  # of the last point whose menu was not feasible
        self.cleaning_seconds = 0.0  # that the last cleaning took
        self._lp_settings = Settings(strict=True)
        self._lock = threading.RLock()  # on the values that the model holds; a copy for another thread shares it

    @property
    def is_plain(self) -> bool:
        """Whether the model is its formulation's own, with the objective that the formulation names."""
        return (
            not self.edits.names
            and self.problem.objective.name == stated_objective(self.problem.formulation, self.problem.market).name
        )

    def obeys(self, x: np.ndarray) -> bool:
        return not self.program.broken_rows(x).any()

    def within(self, part: Program) -> "Points":
        """With the rows on prices that a branch of the proof has added. Rows on integers alone change no cleaning."""
        added = part.matrix[len(self.program.row_lower) :]
        if not (added := added[np.flatnonzero(abs(added) @ ~part.integer)]).shape[0]:
            return self
        narrower = copy(self)
        narrower.program = self.program.with_rows(added, *np.zeros((2, added.shape[0])))
        return narrower

    def clean(self, x: np.ndarray) -> Candidate | None:
        """Solver tolerances can leave a buyer on the wrong side of a tie. The LP with the integers fixed cannot."""
        try:
            return self._clean(x)
        except AuditError:  # a very rare outcome's coefficient is dropped as negligible, and can still move a buyer
            self._lp_settings = replace(self._lp_settings, options={"small_matrix_value": 1e-12})
            return self._clean(x)

    def _clean(self, x: np.ndarray) -> Candidate | None:
        x, self.refusal, began = self.compiled.snapped(x), None, self.watch.seconds
        exact_already = not self.program.integer.any() and not self.program.broken_rows(x, 1e-12).any()
        if not (exact_already and self.problem.objective.sets_prices):
            if (exact := self._best_prices(self.program.fixed_at(x))) is None:
                return None
            x = exact
        with self._lock:
            found = self.settle(x, self._best_prices)
        self.cleaning_seconds = self.watch.seconds - began
        return found

    def settle(self, x: np.ndarray, best_point: Callable[[Program], np.ndarray | None]) -> Candidate | None:
        """The menu at an exact point, or next to it if a tie must be made strict. If there is none, see `refusal`."""
        disputes, point = Disputes(self.compiled, self.program, x, self._seconds_to_finish), x
        while (candidate := self.read(point)) is None:
            assert self.refusal
            self.refusal = replace(self.refusal, disputes=disputes)
            if not disputes.add(disputed_ties(self.model, self.refusal.told)) or (lp := disputes.settled()) is None:
                return None
            if (found := best_point(lp)) is None:
                return None
            point = found
        # The model's value is then a supremum, which no menu need attain.
        cost, most = float(self.program.gains @ (x - point)), MOST_TIE_COST * self.problem.market.largest_value
        self.tie_costs.append(min(cost, most))
        self.refusal = None
        return candidate

    def place(self, evaluation: Evaluation, in_part: bool = False, exactly: bool = False) -> Candidate | None:
        """The model's best point with these contracts and choices, if its rows allow one.

        With `in_part`, a type may also lose outcomes or its whole contract, which mends most rows that the menu breaks.
        With `exactly`, any integers that the menu leaves open are chosen to a gap of 0, and an LP takes a menu too.
        """
        program, compiled, watch = self.program, self.compiled, self.watch
        if (is_lp := not program.integer.any()) and not exactly:
            return None
        with self._lock:
            before = [(variable, variable.value) for variable in self.model.component_data_objects(pyo.Var)]
            for variable in compiled.variables:
                variable.set_value(None)
            self.writer.suggest(self.model, evaluation.menu, evaluation.choices)
            x, given = compiled.point(), np.array([v.value is not None for v in compiled.variables])
            given &= program.integer | is_lp
            for variable, value in before:
                variable.set_value(value, skip_validation=True)
        if (given & ((x < program.lower) | (x > program.upper))).any() and not in_part:
            return None
        if is_lp:
            with self._lock:
                best = self._best_prices(program.holding(given, x))
                return None if best is None else self.settle(best, self._best_prices)
        if in_part or (program.integer & ~given).any():  # the user's own integers are still to be chosen
            upper = np.where(given, np.clip(x, program.lower, program.upper), program.upper)
            narrowed = replace(program, lower=np.where(given & (not in_part), x, program.lower), upper=upper)
            seconds = min(PLACING_SHARE * watch.remaining, PLACING_SECONDS)
            request = Request(
                tightened(narrowed, self.loose), Settings(gap=0.0 if exactly else 0.003), time.time() + seconds
            )
            if (found := BUILT_IN.solve(request, Hooks(lambda: watch.expired)).x) is None:
                return None
            x = found
        return self.clean(x)

    def solve_exactly(self, lp: Program) -> np.ndarray | None:
        """An optimum that obeys the model's rows. If our scaling loses one, the user's own units get a try.

        Failing that, a point that misses them by a little will do for an unedited model, whose menu the audit judges.
        """
        near = None
        for scaled in (tightened(lp, self.loose), lp.in_own_units()):
            deadline = time.time() + self._seconds_to_finish()
            with suppress(SolverError):
                if (found := BUILT_IN.solve(Request(scaled, self._lp_settings, deadline)).x) is None:
                    break
                if self.obeys(x := self.compiled.snapped(found)):
                    return x
                if near is None and self.is_plain and not self.program.broken_rows(x, NEARLY).any():
                    near = x
        return near

    def _seconds_to_finish(self) -> float:
        """An LP may run a little past the limit, since the point would otherwise be lost."""
        return self.watch.remaining + 0.7 + 0.04 * self.watch.time_limit

    def as_it_is(self, x: np.ndarray) -> Candidate | None:
        """For a point that could not be cleaned, or had no time to be."""
        with self._lock, suppress(AuditError):
            return self.read(x) if self.obeys(x := self.compiled.snapped(x)) else self._let_buyers_choose(x)
        return None

    def read(self, x: np.ndarray) -> Candidate | None:
        """The audited menu at this point, or None if buyers who choose freely would break a rule."""
        problem, market = self.problem, self.problem.market
        self.compiled.load(x)
        menu, choices = self._menu()
        told = confirm(market, *beside_kept(market, menu, choices))
        claimed = self.compiled.value(float(self.program.gains @ x))
        self._check_claim(told, claimed)
        if self.is_plain and not (problem.has_checks or market.objective) and (scheme := problem.exact_scheme):
            evaluation = tidy(market, told.menu, lifts_bars=scheme.upfront)
        elif _is_as_good(free := self._free_choices(told), told):
            evaluation = self._as_reported(told, free)
        else:
            self.refusal = Refusal(told, free)
            return None
        return Candidate(evaluation, score(evaluation) if (score := problem.objective.score) else claimed, x)

    def _menu(self) -> tuple[Menu, Choices]:
        """As the model holds it. An error in a price's last digit can break a rule or an option, so that is removed."""
        problem, (menu, choices) = self.problem, self.writer.read(self.model)
        is_widest = problem.scheme == Scheme() and not problem.market.has_accounts
        if self.is_direct and (problem.has_checks or not is_widest):
            menu = without_rounding_errors(problem.market, menu)
        return replace(menu, commitment=menu.commitment and bool(problem.formulation.commitment)), choices

    def _free_choices(self, told: Evaluation) -> Evaluation:
        """With the contracts in another order, if that is what it takes."""
        free = evaluate(self.problem.market, told.menu)
        return free if _is_as_good(free, told) else evaluate(self.problem.market, in_order_of_preference(told))

    def _as_reported(self, told: Evaluation, free: Evaluation) -> Evaluation:
        """Free buyers' choices, unless they could break a row of the user's. Either way, without needless contracts."""
        is_free = self.is_plain and self.problem.formulation.allows_any_choice
        shortened = without_copies(free if is_free else told, rename=self.is_direct)
        if shortened.menu not in (told.menu, free.menu) and _is_as_good(again := self._free_choices(shortened), free):
            told, free = shortened, again
        return free if is_free or not straying(told := replace(told, menu=free.menu)) else told

    def _check_claim(self, evaluation: Evaluation, claimed: float) -> None:
        problem = self.problem
        if problem.objective.score is None or self.compiled.objective is None:
            return
        noise = 1e-6 * float(problem.market.weights @ problem.market.full_values.max(axis=1)) + 1e-9 * abs(claimed)
        if (value := problem.objective.score(evaluation)) < claimed - noise:
            raise AuditError(
                f"The menu failed the audit: {problem.formulation.name} claims {problem.objective.name} {claimed:.8g}, "
                f"but buyers would give {value:.8g}. Check its usage_revenue and usage_prices"
                f"{', and that each term has the same expression as score' * bool(problem.market.objective)}."
            )

    def _best_prices(self, lp: Program) -> np.ndarray | None:
        """The user's objective may leave prices free, as welfare does: of its optima, take the most profitable."""
        x, profit = self.solve_exactly(lp), self.model.component("profit")
        if x is None or profit is None or self.problem.objective.sets_prices:
            return x
        as_good = lp.with_rows(sparse.csr_array(lp.gains[None]), np.array([lp.gains @ x]), np.array([np.inf]))
        dearer = self.solve_exactly(replace(as_good, gains=self.compiled.gains_of(profit)[0]))
        return x if dearer is None or lp.gains @ dearer < lp.gains @ x - 1e-9 * abs(lp.gains) @ abs(x) else dearer

    def _let_buyers_choose(self, x: np.ndarray) -> Candidate | None:
        """With no exact prices for the solver's choices, buyers may make their own, if that can break no row."""
        problem = self.problem
        if not self.is_plain or problem.market.declarations or problem.has_checks or not problem.exact_scheme:
            return None
        self.compiled.load(x)
        evaluation = evaluate(problem.market, self._menu()[0])
        return Candidate(evaluation, evaluation.profit) if evaluation.profit > 0 else None
