"""A benchmark's runs, and the figures that a paper makes of them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import Any

from ..files.disk import PathLike, as_path
from ..files.journal import read_journal
from ..support import checks
from ..support.display import Table, Tabular, printable
from ..support.watch import relative_gap
from .batch import stored

SECONDS_SHIFT, NODES_SHIFT = 1, 10
AGREEMENT = 1e-5  # of the objective; solvers' tolerances can account for less
QUICKEST = 1e-3  # seconds; a profile divides by no less
_SHARES = ("gap", "root_gap")
_LATEX = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {"[": "{[}", "*": "{*}"}  # those two would join a \\ before them
_LATEX |= {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$", "|": "$|$"}
Method = tuple[str, str]  # a formulation and a solver


@dataclass(frozen=True)
class Run:
    """One model on one solver with one seed. A figure that it did not reach is None."""

    market: str  # its name
    formulation: str  # its name and options
    solver: str  # its name
    seed: int  # the solver's
    status: str  # as in `Result`; or `not_applicable`, `error` or `failed_audit`, each with a `reason`
    profit: float | None = None  # of its menu, as audited
    objective: str | None = None  # what was optimised, usually profit
    objective_value: float | None = None  # what its menu achieves of that
    bound: float | None = None  # the solver's, on the model as written
    lp_bound: float | None = None  # with the integers relaxed, before any presolve or cut; found once for each model
    nodes: int | None = None  # as the solver counts them
    variables: int | None = None  # of the model
    binaries: int | None = None  # of the model
    constraints: int | None = None  # of the model
    build_seconds: float | None = None  # to build the Pyomo model and read it
    solve_seconds: float | None = None  # of the solver's run, by the wall clock
    reason: str | None = None  # why it failed or was declined, and any warnings
    problem: str | None = None  # the objective and the scheme. Runs that share this and a market must agree
    environment: Mapping[str, Any] = field(default_factory=dict)  # the machine and the versions that it ran on

    @property
    def is_solved(self) -> bool:
        """Whether it ended with a proof."""
        return self.status in ("optimal", "infeasible")

    @property
    def gap(self) -> float | None:
        """(bound - objective) / bound."""
        if self.objective_value is None or self.bound is None:
            return 0.0 if self.is_solved else None
        is_closed = math.isclose(self.objective_value, self.bound, rel_tol=1e-11, abs_tol=1e-9 * self.is_solved)
        return 0.0 if is_closed else relative_gap(self.objective_value, self.bound)

    @property
    def names(self) -> tuple[str, str, str, int]:
        """The market, the formulation, the solver and the seed."""
        return self.market, self.formulation, self.solver, self.seed

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Run":
        return cls(**{key: document[key] for key in cls.__dataclass_fields__})


@dataclass(frozen=True, repr=False)
class Study(Tabular):
    """What `benchmark` measured. `to_frame` has a row for each run."""

    runs: tuple[Run, ...]  # by market, formulation, solver and seed
    settings: Mapping[str, Any]  # `threads`, `time_limit`, `gap`, `seeds` and `solver_options`
    complete: bool = True  # false if it was stopped before every run was made

    @cached_property
    def environment(self) -> dict[str, Any]:
        """The machine, the versions and the settings. Where the runs differ in one, it is a list."""
        seen: dict[str, dict[Any, None]] = defaultdict(dict)
        for run in self.runs:
            for key, value in run.environment.items():
                seen[key][value] = None
        return {key: next(iter(v)) if len(v) == 1 else list(v) for key, v in seen.items()} | dict(self.settings)

    @property
    def disagreements(self) -> list[str]:
        """A sentence for each formulation, solver and market whose bound another run's audited menu beats."""
        sentences: dict[object, str] = {}
        for run in filter(self._is_beaten, self.runs):
            best = self._best[run.market, run.problem]
            claim = "that there is no menu" if run.bound is None else f"that {run.objective} is at most {run.bound:.7g}"
            sentences.setdefault(
                run.names[:3],
                f"On {run.market}, {run.formulation} on {run.solver} proves {claim}, but {best.formulation} on "
                f"{best.solver} found a menu with {best.objective_value:.7g}.",
            )
        return list(sentences.values())

    def summary(self) -> Any:
        """A frame with a row for each formulation and solver. [Compare](compare.md#the-summary) defines its columns."""
        return Table.of_records("summary", self._summary).to_frame()

    def profile(self) -> dict[Method, list[float]]:
        """Dolan and Moré's ratios, by formulation and solver: for each market and seed, its time over the quickest.

        A run without a sound proof has the ratio infinity. A market and seed count once every method has had its turn.
        """
        ratios: dict[Method, list[float]] = {method: [] for method in self._methods}
        for runs in _grouped(self._judged, lambda run: (run.market, run.seed)).values():
            times = [max(run.solve_seconds or 0, QUICKEST) if run.is_solved else math.inf for run in runs]
            for run, seconds in zip(runs, times, strict=True) if len(runs) == len(ratios) else ():
                ratios[run.formulation, run.solver].append(seconds / min(times) if run.is_solved else math.inf)
        return ratios

    def final_gaps(self) -> dict[Method, list[float]]:
        """By formulation and solver, the gap of each run: 0 with a proof, and infinity with no menu or sound bound."""
        return {
            method: [0.0 if run.is_solved else math.inf if run.gap is None else run.gap for run in runs]
            for method, runs in _grouped(self._judged, lambda run: (run.formulation, run.solver)).items()
        }

    def to_latex(self) -> str:
        """The summary as a `tabular` for the package booktabs, after comments that hold the environment."""
        lines = [f"% {printable(f'{key}: {value}')}" for key, value in self._environment_rows]
        lines += [r"\begin{tabular}{llrrrrr}", r"\toprule"]
        lines += [r"Formulation & Solver & Solved & Seconds & Nodes & Root gap & Final gap \\", r"\midrule"]
        for row in self._summary:
            cells = ["".join(_LATEX.get(sign, sign) for sign in printable(text)) or "--" for text in _cells(row)]
            cells[0] += r"$^\dagger$" * bool(row["disagrees"])
            lines.append(" & ".join(cells) + r" \\")
        lines.append(r"\bottomrule")
        notes = [r"$^\dagger$ Wrong on some market, by the audit or by another run's menu."] * self._has_disputes
        notes += ["The study is incomplete."] * (not self.complete)
        lines += [rf"\multicolumn{{7}}{{l}}{{\footnotesize {note}}} \\" for note in notes]
        return "\n".join([*lines, r"\end{tabular}", ""])

    def records(self) -> list[dict[str, Any]]:
        lp_bounds = {run.names[:2]: run.lp_bound for run in self.runs if run.lp_bound is not None}
        records = []
        for run in self.runs:
            lp_bound, best = lp_bounds.get(run.names[:2]), self._best.get((run.market, run.problem))
            figures = vars(run) | {"lp_bound": lp_bound, "gap": run.gap, "root_gap": _root_gap(lp_bound, best)}
            figures["disagrees"] = run.status == "failed_audit" or self._is_beaten(run)
            records.append({key: figures[key] for key in _COLUMNS})
        return records

    def table(self) -> Table:
        return Table.of_records("benchmark", self.records(), shares=_SHARES)

    def to_frame(self) -> Any:
        return self.table().to_frame()

    def to_dict(self) -> dict[str, Any]:
        header = {"version": checks.FORMAT_VERSION, "complete": self.complete, "environment": self.environment}
        return header | {"summary": self._summary, "disagreements": self.disagreements, "rows": self.records()}

    def tables(self) -> list[Table]:
        title = "Benchmark" + " (incomplete)" * (not self.complete) + ": seconds and nodes are shifted geometric means"
        rounded = [
            row
            | {
                "seconds": row["seconds"] and round(row["seconds"], 3),
                "nodes": None if row["nodes"] is None else round(row["nodes"]),
            }
            for row in self._summary
        ]
        tables = [Table.of_records(title, rounded, _SHARES)]
        if self.disagreements:
            tables.append(Table("Runs that should agree, and do not", ["how"], [[each] for each in self.disagreements]))
        noted = _grouped(
            (run for run in self.runs if run.reason), lambda run: (run.formulation, run.status, run.reason)
        )
        rows = [
            [formulation, _some(run.solver for run in runs), _some(run.market for run in runs), status, reason]
            for (formulation, status, reason), runs in noted.items()
        ]
        header = ["formulation", "solvers", "markets", "status", "reason"]
        tables += [Table("Failures and warnings", header, rows)] * bool(rows)
        return [*tables, Table("Environment", ["what", "value"], self._environment_rows)]

    @cached_property
    def _methods(self) -> list[Method]:
        return list(dict.fromkeys((run.formulation, run.solver) for run in self.runs))

    @cached_property
    def _best(self) -> dict[tuple[str, str | None], Run]:
        """By market and problem, the run with the best menu."""
        scored = (run for run in self.runs if run.objective_value is not None and run.problem)
        groups = _grouped(scored, lambda run: (run.market, run.problem))
        return {key: max(runs, key=lambda run: run.objective_value or 0.0) for key, runs in groups.items()}

    def _is_beaten(self, run: Run) -> bool:
        best = self._best.get((run.market, run.problem))
        if best is None or best.objective_value is None or run.bound is None:
            return best is not None and run.status == "infeasible"
        # Some solvers discard what is within the gap, and then give their best value as the bound.
        return best.objective_value - run.bound > (AGREEMENT + self.settings["gap"]) * abs(best.objective_value) + 1e-9

    @cached_property
    def _judged(self) -> list[Run]:
        """The runs, less the proofs and bounds that another run refutes."""
        return [replace(run, status="error", bound=None) if self._is_beaten(run) else run for run in self.runs]

    @property
    def _has_disputes(self) -> bool:
        return any(row["disagrees"] for row in self._summary)

    @cached_property
    def _summary(self) -> list[dict[str, Any]]:
        pairs = _grouped(zip(self._judged, self.records(), strict=True), lambda pair: pair[0].names[1:3])
        return [self._summarised(*zip(*pairs[method], strict=True)) for method in self._methods]

    def _summarised(self, runs: Sequence[Run], records: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        """A run without a proof counts at the limit, so that failing early is no way to look quick."""
        has_run = any(run.solve_seconds is not None for run in runs)
        seconds = [run.solve_seconds if run.is_solved else self.settings["time_limit"] for run in runs]
        nodes = [run.nodes for run in runs if run.nodes is not None]
        sound = [row for row in records if not row["disagrees"]]  # an LP that cuts off the best menu is no stronger
        root_gaps = {row["market"]: row["root_gap"] for row in sound if row["root_gap"] is not None}
        return {
            "formulation": runs[0].formulation,
            "solver": runs[0].solver,
            "runs": len(runs),
            "solved": sum(run.is_solved for run in runs),
            "seconds": shifted_geometric_mean(seconds, SECONDS_SHIFT) if has_run and None not in seconds else None,
            "nodes": shifted_geometric_mean(nodes, NODES_SHIFT) if nodes else None,
            "root_gap": fmean(root_gaps.values()) if root_gaps else None,
            "gap": fmean(1.0 if run.gap is None else run.gap for run in runs) if has_run else None,
            "disagrees": sum(row["disagrees"] for row in records),
        }

    @property
    def _environment_rows(self) -> list[list[str]]:
        def text(value: Any) -> str:
            value = [f"{key}={each}" for key, each in value.items()] if isinstance(value, dict) else value
            return ", ".join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)

        return [[key, text(value) or "none"] for key, value in self.environment.items()]

    def __len__(self) -> int:
        return len(self.runs)

    def __repr__(self) -> str:
        return f"<Study: {len(self)} runs{'' if self.complete else ', incomplete'}>"


_COLUMNS = (
    *("market", "formulation", "solver", "seed", "status", "profit", "bound", "lp_bound", "nodes"),
    *("build_seconds", "solve_seconds", "gap", "root_gap", "objective", "objective_value"),
    *("variables", "binaries", "constraints", "disagrees", "reason"),
)


def read_study(path: PathLike) -> Study:
    """The runs so far of a benchmark, finished or not.

    path: its .jsonl file.
    """
    header, entries = read_journal(as_path(path), "benchmark", ["settings"])
    runs = stored(entries, Run.from_dict, as_path(path))
    return Study(tuple(runs.values()), header["settings"], len(runs) == header["rows"])


def shifted_geometric_mean(values: Iterable[Any], shift: float) -> float:
    return shift * math.expm1(fmean(math.log1p(value / shift) for value in values))


def _root_gap(lp_bound: float | None, best: Run | None) -> float | None:
    """Negative if the LP cuts off the best menu."""
    if lp_bound is None or best is None or best.objective_value is None:
        return None
    if math.isclose(lp_bound, best.objective_value, rel_tol=1e-7, abs_tol=1e-9):
        return 0.0
    return math.copysign(relative_gap(best.objective_value, lp_bound), lp_bound - best.objective_value)


def _cells(row: Mapping[str, Any]) -> list[str]:
    """A row of the summary, as text."""
    forms = {
        "seconds": ",.3f" if (row["seconds"] or 0) < 1 else ",.2f",
        "nodes": ",.0f",
        "root_gap": ".2%",
        "gap": ".2%",
    }
    figures = ["" if row[key] is None else format(row[key], form) for key, form in forms.items()]
    return [row["formulation"], row["solver"], f"{row['solved']} of {row['runs']}", *figures]


def _some(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:3]) + f" and {len(distinct) - 3} more" * (len(distinct) > 3)


def _grouped(items: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups
