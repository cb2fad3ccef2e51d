"""What is wrong with a formulation on one market, beside a formulation that is trusted.

Each side has an audited menu and a bound, and each menu must be within the other's bound.
"""

import logging
import math
import sys
import traceback
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..audit.evaluation import Evaluation
from ..domain.market import Market
from ..domain.menu import Menu
from ..errors import AuditError, NotApplicableError, SolverError
from ..modeling.formulation import Formulation
from ..modeling.objectives import REVENUE, stated_objective
from ..modeling.options import scheme_of
from ..modeling.user_files import OUR_PACKAGES
from ..runner.result import Result
from ..runner.solve import solve
from ..solvers.request import Settings
from ..solvers.solver import BUILT_IN, Solver
from ..support.watch import Watch
from .as_written import AsWritten
from .batch import status_and_reason

TOLERANCE = 1e-5  # of the largest value in the market
CUTS_OFF, ADMITS, FAILS = "cuts off a good menu", "admits a bad menu", "fails"
TOO_SLOW = "A solve ran out of time."


@dataclass(frozen=True)
class Fault:
    kind: str
    detail: str
    market: Market
    menu: Menu | None = None

    def sentence(self, formulation: str) -> str:
        market = self.market
        counts = zip(market.shape, ("type", "action", "outcome"), strict=True)
        parts = [f"{number} {noun}{'s' * (number > 1)}" for number, noun in counts]
        parts += [each.label for each in market.declarations]
        parts += ["a rival"] * bool(market.rivals) + ["accounts"] * market.has_accounts
        where = f"On a market with {', '.join(parts[:-1])} and {parts[-1]}"
        return f"{formulation} {self.kind}. {where}, {self.detail.rstrip('.')}."


@dataclass(frozen=True)
class Pair:
    """A formulation, and the one that it should agree with."""

    own: Formulation
    like: Formulation
    solver: Solver
    watch: Watch  # of the whole check

    def fault_on(self, market: Market) -> Fault | None:
        """It raises NotApplicableError if either declines the market, and SolverError if it cannot be decided."""
        watch, pyomo_log = Watch(), logging.getLogger("pyomo.core")
        pyomo_log.addFilter(_is_not_about_an_error)
        try:
            return watch.supervise(lambda: self._fault_on(market, watch))
        except KeyboardInterrupt:
            raise SolverError("Stopped by Ctrl-C.") from None
        except (NotApplicableError, SolverError):
            raise
        except Exception as error:
            return Fault(FAILS, _raised(error), market)
        finally:
            pyomo_log.removeFilter(_is_not_about_an_error)

    @property
    def _seconds(self) -> float:
        """For one solve."""
        return max(min(self.watch.time_limit / 5, self.watch.remaining), 1.0)

    def _fault_on(self, market: Market, watch: Watch) -> Fault | None:
        if not self.own.has_model:
            self.own.check_rules(market)
            return self._solved_whole(market, self._best(market))
        model = AsWritten(market, self.own, Settings(gap=0, strict=True), watch)
        caveats = list(watch.warnings)
        model.use(self.solver)
        fault = self._judged_twice(model, market, self._best(market))
        if caveats and fault and fault.kind == CUTS_OFF:  # Theorem 5.1 fails here, and the model has no usage prices
            raise NotApplicableError(caveats[0])
        return fault

    def _judged_twice(self, model: AsWritten, market: Market, best: Result) -> Fault | None:
        with suppress(SolverError):
            if self._judged(model, market, best) is None:
                return None
        # Solvers err too, so a fault or a failure is tried again by another way.
        options = {"presolve": "off"} if self.solver.is_highs else {}
        model.problem.solver, model.problem.settings = BUILT_IN, Settings(gap=0, strict=True, options=options)
        return self._judged(model, market, best)

    def _best(self, market: Market) -> Result:
        if self.own.objective == REVENUE.name != self.like.objective:
            market = market.replace(costs=0 * market.costs, type_costs=None)  # profit is then revenue
        try:
            best = solve(market, self.like, gap=0, threads=1, time_limit=self._seconds)
        except NotApplicableError:
            raise
        except Exception as error:  # which is no fault of the formulation under test
            raise SolverError(f"{self.like.label} failed: {status_and_reason(error)[1]}") from error
        if best.status not in ("optimal", "infeasible"):
            raise SolverError(f"{self.like.label} did not prove its optimum.")
        return best

    def _judged(self, model: AsWritten, market: Market, best: Result) -> Fault | None:
        claim, points = model.solve(self._seconds), model.points
        if (ending := claim.answer.status) == "unbounded":
            return Fault(ADMITS, "its objective is unbounded", market)
        if ending == "infeasible":
            return self._against(best, market, None, -math.inf)
        if ending != "optimal" or claim.bound is None:
            raise SolverError(" ".join(claim.answer.warnings) or TOO_SLOW)
        try:
            found = model.audited(claim)
        except AuditError as error:
            return Fault(ADMITS, _cause(error), market, points.writer.read(points.model)[0])
        if points.refusal and not (told := points.refusal.told).is_feasible:
            return Fault(
                ADMITS, f"its best menu fails the audit: {[*told.broken_rules, *told.shirking][0]}", market, told.menu
            )
        sign, room = model.compiled.sign, _tolerance(market)
        if found and sign * found.value > (earned := self._value(found.evaluation)) + room:
            detail = f"its objective values a menu at {sign * found.value:.6g}, but buyers would give {earned:.6g}"
            return Fault(ADMITS, detail, market, found.evaluation.menu)
        fault = self._against(best, market, found.evaluation if found else None, sign * claim.bound)
        if fault or (found and self._value(found.evaluation) >= sign * claim.bound - room):
            return fault
        return self._solved_whole(market, best)  # the point leans on a tie, or on the solver's tolerances

    def _solved_whole(self, market: Market, best: Result) -> Fault | None:
        """With the remedies of `solve`, but still without the search."""
        try:
            result = solve(market, self.own, solver=self.solver, gap=0, accelerate=False, time_limit=self._seconds)
        except AuditError as error:
            return Fault(ADMITS, _cause(error), market)
        bound = -math.inf if result.status == "infeasible" else math.inf
        if result.bound is not None and result.objective == stated_objective(self.own, market).name:
            bound = result.bound
        fault = self._against(best, market, result.audited, bound)
        if not fault and (result.is_cut_off or (result.status == "approximate" and self.own.has_model)):
            raise SolverError(" ".join(result.warnings) or TOO_SLOW)
        return fault

    def _value(self, evaluation: Evaluation) -> float:
        """Of the objective that the formulation says it has."""
        assert evaluation.market
        if (score := stated_objective(self.own, evaluation.market).score) is None:
            raise NotApplicableError(f"The audit cannot score its objective, {self.own.objective}.")
        return score(evaluation)

    def _against(self, best: Result, market: Market, found: Evaluation | None, bound: float) -> Fault | None:
        like, most, room = self.like.label, best.objective_value, _tolerance(market)
        figure = stated_objective(self.own, market).name
        if most is not None and bound < most - room:
            has = "has no solution" if bound == -math.inf else f"allows {figure} of at most {bound + 0.0:.6g}"
            return Fault(CUTS_OFF, f"it {has}, but {like} has a menu with {most:.6g}", market, best.menu)
        if found and (most is None or self._value(found) > most + room):
            breaches = scheme_of(self.like, market).breaches(found.menu, market)
            breaches += ["it has a lottery"] * any(contract.mixture for contract in found.menu)
            allows = "no menu" if most is None else f"at most {most:.6g}"
            detail = f"its menu has {figure} {self._value(found):.6g}, but {like} allows {allows}"
            return Fault(ADMITS, ": ".join([detail, *breaches[:1]]), market, found.menu)
        return None


def _cause(error: AuditError) -> str:
    """With its first objection alone."""
    cause = str(error).replace("The menu failed the audit", "its best menu fails the audit", 1)
    return cause.partition("; ")[0].partition(". Check its")[0]


def _raised(error: Exception) -> str:
    """With the last line that it passed in the user's own code."""
    own = [
        f", at line {line} of {Path(frame.f_code.co_filename).name}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if isinstance(frame.f_locals.get("self"), Formulation)
        and frame.f_globals.get("__name__", "").partition(".")[0] not in OUR_PACKAGES
    ]
    return f"it raises an error{''.join(own[-1:])}: {status_and_reason(error)[1]}"


def _is_not_about_an_error(_record: logging.LogRecord) -> bool:
    """Pyomo logs each error that passes through a rule, and a check reports it once."""
    return sys.exc_info()[0] is None


def _tolerance(market: Market) -> float:
    return TOLERANCE * (market.largest_value or 1e-3)
