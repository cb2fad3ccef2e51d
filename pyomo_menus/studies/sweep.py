"""Many solves into one tidy table, on any executor, saved as they come."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..domain.market import Market
from ..files.disk import PathLike, as_path
from ..files.journal import read_journal
from ..modeling.formulation import Formulation
from ..modeling.registry import DEFAULT, class_of, option_names
from ..modeling.user_files import digest_of
from ..runner.result import Result
from ..solvers.solver import solver_name
from ..support import checks
from ..support.display import Table, Tabular
from .batch import Task, named_markets, run_batch, stored, write_if_table
from .compare import Row, attempt, has_other_objectives, listed_formulations, plan, with_own_options
from .variation import Variation


@dataclass(frozen=True)
class Point:
    market: str
    value: float | None  # of the swept parameter
    row: Row
    holdout_profit: float | None = None  # from buyers that the menu was not made for
    holdout_value: float | None = None  # that, plus the market's terms

    @property
    def status(self) -> str:
        return self.row.status

    def to_dict(self) -> dict[str, Any]:
        row = vars(self.row) | {"result": self.row.result and self.row.result.to_dict()}
        return {"market": self.market, "value": self.value, **{key: row[key] for key in row if key != "size"}}

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Point":
        result = document["result"] and Result.from_dict(document["result"])
        row = Row(document["formulation"], document["solver"], document["status"], result, document["reason"])
        return cls(document["market"], document["value"], row)


@dataclass(frozen=True, repr=False)
class Sweep(Tabular):
    """`points` holds each solve's whole result; `to_frame` gives one row for each."""

    points: tuple[Point, ...]  # each has the `market`'s name, the parameter's `value`, and a `row` as in `Comparison`
    parameter: str | None = None  # what was varied, if anything
    complete: bool = True  # false if it was stopped before every row was solved

    def records(self) -> list[dict[str, Any]]:
        with_objective = has_other_objectives(point.row for point in self.points)
        return [
            {
                "market": point.market,
                **({self.parameter: point.value} if self.parameter else {}),
                **point.row.record(with_objective),
            }
            | ({"holdout_profit": point.holdout_profit} if self._has_holdout else {})
            | ({"holdout_value": point.holdout_value} if self._has_holdout and with_objective else {})
            for point in self.points
        ]

    @cached_property
    def _has_holdout(self) -> bool:
        return any(point.holdout_value is not None for point in self.points)

    @cached_property
    def best_size(self) -> int | None:
        """Of a size curve with a holdout: the fewest contracts that earn most from those held out, if above 0."""
        profits = {int(p.value or 0): p.holdout_value for p in self.points if p.holdout_value is not None}
        top = max(profits.values(), default=0.0)
        return next((size for size, profit in profits.items() if profit >= (1 - 1e-4) * top > 0), None)

    def table(self) -> Table:
        return Table.of_records("sweep", self.records(), shares=["gap"])

    def to_frame(self) -> Any:
        return self.table().to_frame()

    def to_dict(self) -> dict[str, Any]:
        header = {"version": checks.FORMAT_VERSION, "parameter": self.parameter, "complete": self.complete}
        return header | ({"best_size": self.best_size} if self.best_size else {}) | {"rows": self.records()}

    def tables(self) -> list[Table]:
        keys = [self.parameter or "market", "formulation", "solver", "status", "profit", "bound", "gap", "contracts"]
        keys = ["market"] * (bool(self.parameter) and len({point.market for point in self.points}) > 1) + keys
        if has_other_objectives(point.row for point in self.points):
            keys.insert(keys.index("bound"), "objective_value")
        keys += ["reason"] * any(point.row.reason for point in self.points)
        title = "Sweep"
        if self._has_holdout:
            keys = [key for key in keys if key not in ("solver", "bound", "gap")]
            keys.insert(keys.index("profit") + 1, "holdout_profit")
            keys += ["holdout_value"] * ("objective_value" in keys)
            title = (
                f"Use {self.best_size} contract{'s' * (self.best_size > 1)}: that earns most from the buyers held out"
                if self.best_size
                else "Use none of these menus: they earn nothing from the buyers held out"
            )
        elif any(point.row.result and point.row.result.bound_is_first_best for point in self.points):
            title += " (where no closer bound was proved, it is first-best welfare)"
        return [Table.of_records(title, [{key: r[key] for key in keys} for r in self.records()], shares=["gap"])]

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"<Sweep: {len(self)} rows{'' if self.complete else ', incomplete'}>"


@dataclass(frozen=True)
class PointTask(Task[Point]):
    name: str
    value: float | None
    market: Market
    formulation: Formulation
    solver: Any
    settings: Mapping[str, Any]
    label: str

    def __call__(self) -> Point:
        row = attempt(self.market, self.formulation, self.solver, {**self.settings, "progress": False})
        result = row.result and row.result.detached()
        return Point(self.name, self.value, replace(row, formulation=self.label, result=result))

    def failed(self, reason: str) -> Point:
        return Point(self.name, self.value, Row(self.label, solver_name(self.solver), "error", reason=reason))

    def identity(self) -> object:
        cls = type(self.formulation)
        formulation = cls.__qualname__, self.formulation.label, *filter(None, [digest_of(cls)])
        settings = {k: v for k, v in self.settings.items() if v is not None and k not in ("threads", "log")}
        return self.name, self.value, _as_first_released(self.market), formulation, solver_name(self.solver), settings


def sweep(
    markets: Any,
    formulations: Any = DEFAULT,
    solvers: Any = None,
    *,
    vary: str | Sequence[str] | None = None,
    values: Iterable[Any] | None = None,
    output: PathLike | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    **keywords: Any,
) -> Sweep:
    """Solve markets x formulations x solvers, in parallel.

    markets: a market or a path, a list of them, or a mapping from names to them.
    formulations, solvers: one or several, as in `compare`.
    vary, values: what to vary and its values: "cost:ACTION", "weight:TYPE", "value:TYPE:OUTCOME", a rule's or a
        term's number as "rule:NAME" or "term:NAME", a rival's price as "rival:NAME", or an option of the formulation.
        For accounts there are also "volume:TYPE", "volume" for a factor on all volumes, "rival:NAME:fee" and
        "rival:NAME:OUTCOME". Types' own costs move in proportion to their action's.
    output: a .jsonl file that takes each row as it finishes, and lets a killed sweep resume.
        For a .csv, .tsv or .xlsx name, that file sits beside it with .jsonl added.
    executor: any concurrent.futures executor, or a Dask client.
    scheduler: the address of a Dask scheduler.
    workers: with neither of those, how many local processes run; by default as many as the cores allow.
    progress: true counts the finished rows on standard error.
    keywords: those of `compare`. `threads` is 1 by default.
    """
    formulations = listed_formulations(formulations)
    variation = Variation.of(vary, values, {name for each in formulations for name in option_names(class_of(each))})
    chosen, solver_list, settings = plan(formulations, solvers, keywords, required=variation.first_option())
    settings["threads"] = settings.get("threads") or 1
    tasks = [
        PointTask(name, value, varied, with_own_options(given, keywords | options), solver, settings, formulation.label)
        for name, market in named_markets(markets, "sweep").items()
        for value, varied, options in variation.apply(market)
        for given, formulation in zip(formulations, chosen, strict=True)
        for solver in (solver_list if formulation.has_model else solver_list[:1])
    ]
    where = {"executor": executor, "scheduler": scheduler, "workers": workers, "threads": settings["threads"]}
    header = {"parameter": variation.name}
    points, complete = run_batch("sweep", tasks, Point.from_dict, header, output, progress, **where)
    write_if_table(output, (result := Sweep(points, variation.name, complete)).table)
    return result


def read_sweep(path: PathLike) -> Sweep:
    """The rows so far of a sweep, finished or not.

    path: its .jsonl file.
    """
    header, entries = read_journal(as_path(path), "sweep", ["parameter"])
    points = stored(entries, Point.from_dict, as_path(path))
    return Sweep(tuple(points.values()), header["parameter"], len(points) == header["rows"])


def _as_first_released(market: Market) -> dict[str, Any]:
    """Without what `estimate` has since come to record. No solve reads that, and a stored sweep must resume."""
    lines = market.description.split("\n")
    if lines[0].startswith("Odds and costs measured from") and len(lines) > 2:
        market = market.replace(description=f"{lines[0]} {lines[2].removesuffix(' Higher is better.')}")
    return (market.replace(runs=None) if any(market.runs) else market).to_dict()
