"""Formulations and solvers side by side on one market."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..audit.evaluation import share
from ..domain.market import Market, check_market
from ..errors import InputError, MenuError, NoMenuError, SolverError
from ..methods.findings import MODEL
from ..methods.problem import WORTH_BUILDING
from ..modeling.compiled import Compiled
from ..modeling.formulation import Formulation
from ..modeling.objectives import PROFIT, REVENUE, WITH_TERMS
from ..modeling.registry import (
    SOLVE_OPTIONS,
    class_of,
    find_formulation,
    formulation_names,
    option_names,
    unknown_option,
)
from ..modeling.released import objective_sign
from ..runner.result import Result, Size
from ..runner.solve import FormulationLike, check_settings, solve
from ..solvers.request import Hooks
from ..solvers.solver import find_solver, solver_name
from ..support import checks
from ..support.display import Table, Tabular
from ..support.watch import Watch, ctrl_c_pressed, one_ctrl_c
from ..theory.ratios import h_mu
from .as_written import relaxed_gain
from .batch import status_and_reason

SCHEMES = ("two-part", "upfront-only", "usage-only", "mandatory")
WITH_FEES = ("two-part(charges=fee)", "two-part(charges=fee+usage)")
FIGURES = ("objective", "profit", "revenue", "bound", "gap", "contracts", "accelerated")
SIZES = ("variables", "binaries", "constraints")
SOURCES = ("menu_from", "bound_from", "startup_seconds", "borrowed_seconds")


@dataclass(frozen=True)
class Row:
    """One formulation on one solver: its result, or the reason that it has none."""

    formulation: str
    solver: str
    status: str
    result: Result | None = None
    reason: str | None = None
    lp_bound: float | None = None  # of its own model, as written
    size: Size | None = None  # of that model, if it was built to find `lp_bound`

    @classmethod
    def of(cls, formulation: str, result: Result) -> "Row":
        return cls(formulation, result.solver, result.status, result, None if result.has_menu else result.why_no_menu)

    @property
    def profit(self) -> float | None:
        return self.result.profit if self.result and self.result.has_menu else None

    @property
    def value(self) -> float | None:
        """The profit plus the market's terms."""
        return self.result.evaluation.objective_value if self.result and self.result.has_menu else None

    def record(self, with_objective: bool = False) -> dict[str, Any]:
        """Flat and tidy: the same keys whatever happened."""
        result = self.result
        found: dict[str, Any] = {}
        if result:
            size = self.size or (result.size if result.solved_model else None)
            found = vars(result) | {"gap": result.gap} | (vars(size) if size else {})
        if result and result.has_menu:
            found |= {"profit": result.profit, "revenue": result.revenue, "contracts": len(result.menu)}
        return {
            "formulation": self.formulation,
            "solver": self.solver,
            "status": self.status,
            **{key: found.get(key) for key in (*FIGURES, *SIZES, "build_seconds")},
            **({"objective_value": found.get("objective_value")} if with_objective else {}),
            "solve_seconds": result and result.solve_seconds,
            "reason": self.reason,
        }


def has_other_objectives(rows: Iterable[Row]) -> bool:
    """Whether terms or a user's objective set `objective_value` apart from the profit and the revenue."""
    return any(row.result and row.result.objective not in (PROFIT.name, REVENUE.name) for row in rows)


def attempt(market: Market, formulation: Formulation, solver: Any, settings: Mapping[str, Any]) -> Row:
    """Solve, with any failure as the row's reason."""
    try:
        result = solve(market, formulation, solver=solver, **settings)
    except Warning:  # the caller has asked for warnings as errors
        raise
    except Exception as error:
        status, reason = status_and_reason(error)
        return Row(formulation.label, solver_name(solver), status, reason=reason)
    return Row.of(formulation.label, result)


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """What `compare` found. `comparison["two-part"]` is that formulation's `Result`."""

    rows: tuple[Row, ...]  # each has a `formulation`, `solver` and `status`, and a `result` or a `reason`
    h_mu: float | None  # the most that two-part can earn, as a multiple of upfront-only; only for a bare market
    unused: tuple[tuple[str, str], ...] = ()  # each formulation and option that was given, but that it does not take

    @property
    def best(self) -> Result:
        """The result with the most profit, plus any terms; of near-ties, the first."""
        top = self._top_value
        for row in self.rows:
            if row.result and row.value is not None and row.value >= top - 1e-7 * abs(top):
                return row.result
        raise NoMenuError(f"No formulation found a menu. {self.rows[0].reason or ''}")

    @property
    def ratio(self) -> float | None:
        """Two-part profit over upfront-only profit, if both were solved."""
        both, upfront = (self._profit_of(name) for name in ("two-part", "upfront-only"))
        return None if both is None or upfront is None or upfront == 0 < both else share(both, upfront)

    @property
    def _top_value(self) -> float:
        return max((row.value for row in self.rows if row.value is not None), default=0.0)

    def _profit_of(self, name: str) -> float | None:
        return max(
            (row.profit for row in self.rows if row.formulation == name and row.profit is not None), default=None
        )

    def __getitem__(self, formulation: str) -> Result:
        solved = {row.formulation: row.result for row in reversed(self.rows) if row.result}
        named = [label for label, result in solved.items() if result.formulation == formulation]
        if formulation in solved or len(named) == 1:  # a name will do for a row that has options
            return solved.get(formulation) or solved[named[0]]
        raise checks.unknown("solved formulation", formulation, [row.formulation for row in self.rows if row.result])

    def records(self) -> list[dict[str, Any]]:
        records = []
        for row in self.rows:
            record = {}
            for key, value in row.record(has_other_objectives(self.rows)).items():
                record[key] = value
                if key == "profit":
                    record["share_of_best"] = None if row.value is None else share(row.value, self._top_value)
                if key == "bound":
                    record["lp_bound"] = row.lp_bound
            record["nodes"] = row.result.nodes if row.result and row.result.solved_model else None
            records.append(record | {key: row.result and getattr(row.result, key) for key in SOURCES})
        return records

    def table(self) -> Table:
        return Table.of_records("comparison", self.records(), shares=("share_of_best", "gap"))

    def to_frame(self) -> Any:
        frame = self.table().to_frame()
        frame.attrs.update(h_mu=self.h_mu, ratio=self.ratio)
        return frame

    def to_dict(self) -> dict[str, Any]:
        results = [row.result and row.result.to_dict() for row in self.rows]
        rows = [record | {"result": result} for record, result in zip(self.records(), results, strict=True)]
        has_accounts = any(result and result["version"] == checks.NEWEST_VERSION for result in results)
        return {
            "version": checks.version_for(False, False, has_accounts),
            "h_mu": self.h_mu,
            "ratio": self.ratio,
            "rows": rows,
        }

    def tables(self) -> list[Table]:
        records = self.records()
        for record in records:
            record["solved_by"] = _solved_by(record)
            if record["objective"] not in (None, PROFIT.name, WITH_TERMS.name):
                record["status"] += f" ({record['objective']})"

        def part(title: str, keys: str, rows: list[dict[str, Any]]) -> Table:
            short = {
                "share_of_best": "of best",
                "lp_bound": "LP bound",
                "solved_by": "solved by",
                "objective_value": "objective",
                "build_seconds": "build s",
                "solve_seconds": "solve s",
                "startup_seconds": "start s",
                "borrowed_seconds": "borrowed s",
            }
            picked = [
                {short.get(key, key): row[key] for key in ["formulation", "solver", *keys.split()]} for row in rows
            ]
            return Table.of_records(title, picked, shares=("of best", "gap"))

        times = ["startup_seconds", "build_seconds", "solve_seconds"]
        times += ["borrowed_seconds"] * any(record["borrowed_seconds"] for record in records)
        for record in records:
            record.update({key: record[key] and round(record[key], 2) for key in times})
        solved = [record for record in records if record["objective"] is not None]
        failed = [record for record in records if record["reason"]]
        figures = "profit objective_value" if has_other_objectives(self.rows) else "profit"
        tables = [part("Formulations compared", f"status {figures} share_of_best bound lp_bound solved_by", records)]
        if self.unused:
            tables.append(
                Table("Solved without an option that it does not take", ["formulation", "option"], self.unused)
            )
        tables += [part("Model size and time", " ".join([*SIZES, "nodes", *times]), solved)] * bool(solved)
        tables += [part("Not solved", "reason", failed)] * bool(failed)
        header = ["two-part / upfront-only", "at most H_mu"]
        is_cut_off = any(row.result and row.result.is_cut_off and row.formulation in SCHEMES[:2] for row in self.rows)
        menus = [r.result.menu for r in self.rows if r.formulation == "two-part" and r.result and r.result.has_menu]
        title = f"What {'fees and ' * any(contract.fee for menu in menus for contract in menu)}usage prices add"
        title += ", between the menus found before a solve was cut off" * is_cut_off
        added = Table(title, header, [[self.ratio, self.h_mu or "no such bound"]])
        return tables + [added] * (self.ratio is not None)

    def __repr__(self) -> str:
        return f"<Comparison: {', '.join(f'{row.formulation} on {row.solver}' for row in self.rows)}>"


def _solved_by(record: Mapping[str, Any]) -> str | None:
    """Where the row's menu and bound came from."""
    menu, bound = ({MODEL: "its model"}.get(record[key], record[key]) for key in ("menu_from", "bound_from"))
    if {record["menu_from"], record["bound_from"]} <= {MODEL, None} and record["accelerated"] is not None:
        return "its model, accelerated" if record["accelerated"] else "its model, as written"
    return f"menu by {menu}, bound by {bound}" if menu and bound and menu != bound else menu or bound


@one_ctrl_c()
def compare(
    market: Market,
    formulations: Iterable[FormulationLike] | FormulationLike | None = None,
    solvers: Any = None,
    **keywords: Any,
) -> Comparison:
    """Solve one market in several ways: a row for each formulation and solver.

    A formulation that does not apply gets the reason in its row. A row's LP bound, size, nodes and solve time are those
    of its own formulation, or empty. `menu_from` and `bound_from` say if the search or another formulation gave those.

    market: the market.
    formulations: names, classes or instances, or "all". By default, the four pricing schemes; if types have volumes
        and `charges` is not given, also a fee alone and a fee with usage prices.
    solvers: one or several, as names or Pyomo solver objects; HiGHS by default.
    keywords: those of `solve`, for each row. An option of the scheme reaches every row, or that row is declined. One
        of a formulation's own, such as `epsilon`, goes to those that have it, and the tables name the others.
    """
    check_market(market)
    if formulations is None:
        formulations = SCHEMES + WITH_FEES * (market.volumes is not None and "charges" not in keywords)
    chosen, solver_list, settings = plan(formulations, solvers, keywords)
    rows: list[Row] = []
    relaxed: dict[int, dict[str, Any]] = {}
    for formulation in chosen:
        for solver in solver_list if formulation.has_model else solver_list[:1]:
            if ctrl_c_pressed():
                rows.append(Row(formulation.label, solver_name(solver), "interrupted", reason="Stopped by Ctrl-C."))
            else:
                row = attempt(market, formulation, solver, settings)
                if row.result and formulation.has_model and id(formulation) not in relaxed:
                    relaxed[id(formulation)] = relaxation(row.result, settings.get("time_limit"))
                rows.append(replace(row, **relaxed.get(id(formulation), {})) if row.result else row)
    solved = {row.formulation for row in rows if row.result}
    unused = tuple(
        (formulation.label, f"{key}={value}")
        for formulation in chosen
        for key, value in keywords.items()
        if formulation.label in solved and key not in (*SOLVE_OPTIONS, *option_names(class_of(formulation)))
    )
    is_bare = not (market.declarations or market.rivals or market.has_accounts)
    return Comparison(tuple(rows), h_mu(market) if is_bare else None, unused)


def plan(
    formulations: Any, solvers: Any, keywords: Mapping[str, Any], required: Mapping[str, Any] | None = None
) -> tuple[list[Formulation], list[Any], dict[str, Any]]:
    """Resolve every name and option first, so that a misspelling costs no solving time.

    `required` options go only to a formulation that has no default for them.
    """
    settings = {key: value for key, value in keywords.items() if key in SOLVE_OPTIONS}
    options = {key: value for key, value in keywords.items() if key not in SOLVE_OPTIONS}
    if "solver" in settings and solvers is not None:
        raise InputError("Give solver or solvers, not both.")
    solver_list = _several(settings.pop("solver", "highs") if solvers is None else solvers, "solvers")
    check_settings(settings)
    for solver in solver_list:
        try:
            find_solver(solver)
        except SolverError:
            continue  # known, but not installed: its rows will say so

    formulations = listed_formulations(formulations)
    taken = {name for each in formulations for name in option_names(class_of(each))}
    for key in options.keys() - taken:
        raise unknown_option(key, sorted(taken))
    chosen = [with_own_options(each, _without_defaults(each, required or {}) | options) for each in formulations]
    return chosen, solver_list, settings


def listed_formulations(formulations: Any) -> list[Any]:
    given = _several(formulations, "formulations")
    return formulation_names() if given == ["all"] else given


def with_own_options(formulation: Any, options: Mapping[str, Any]) -> Formulation:
    """With those of the options that it takes."""
    own = option_names(class_of(formulation))
    return find_formulation(formulation, **{key: value for key, value in options.items() if key in own})


def _without_defaults(formulation: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(class_of(formulation)).parameters.values()
    return {each.name: options[each.name] for each in parameters if each.name in options and each.default is each.empty}


def _several(value: Any, what: str) -> list[Any]:
    several = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not several:
        raise InputError(f"{what} is empty; give at least one.")
    return several


def relaxation(result: Result, time_limit: float | None = None) -> dict[str, Any]:
    """The size and the LP bound of the result's own model, as far as they are found in time.

    They get as long as the solve took, or 10 s, within what is left of `time_limit`; but at least a tenth of that.
    """
    market, formulation, size = result.market, result.solved_as, None
    assert market and formulation
    seconds = max(result.seconds, 10)
    watch = Watch(min(seconds, max(time_limit - result.seconds, time_limit / 10, 1)) if time_limit else seconds)

    def relax() -> float | None:
        nonlocal size
        program, constant = result.program, result.program_constant
        if not (result.solved_model and program):
            if formulation.size(market) > WORTH_BUILDING * watch.remaining:
                return None
            if (compiled := watch.unless_expired(lambda: Compiled(formulation.build(market)))) is None:
                return None
            program, constant = compiled.program, compiled.constant
        size = Size.of(program)
        gain = relaxed_gain(formulation, program, watch.remaining, Hooks(lambda: watch.interrupted))
        return None if gain is None else objective_sign(formulation, market) * gain + constant

    try:
        bound = None if ctrl_c_pressed() else watch.supervise(relax)
    except MenuError:  # the search solved what the model cannot hold
        bound = None
    return {"lp_bound": bound, "size": size}
