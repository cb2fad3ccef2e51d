"""The one way to run many solves: on any executor, counted as they finish, and kept in a file that a rerun resumes."""

import hashlib
import json
import os
import pickle
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import cloudpickle

from ..domain.market import Market, check_market
from ..errors import InputError, MenuError, NotApplicableError, warn
from ..files.disk import PathLike, as_path, suffix_among
from ..files.journal import Journal
from ..files.markets import read_market
from ..files.tables import TABLE_SUFFIXES, write_tables
from ..solvers.portable import portable
from ..support import checks
from ..support.display import Table
from .executors import run_all
from .progress import counter

UNFINISHED = ("error", "interrupted")  # a rerun tries these again


class Outcome(Protocol):
    @property
    def status(self) -> str: ...

    def to_dict(self) -> dict[str, Any]: ...


class Task[T: Outcome]:
    """One solve, which can be sent to another process or machine."""

    solver: Any

    def __call__(self) -> T:
        raise NotImplementedError

    def failed(self, reason: str) -> T:
        raise NotImplementedError

    def identity(self) -> object:
        """All that its outcome depends on, as JSON."""
        raise NotImplementedError

    def __getstate__(self) -> bytes:
        """Other executors use plain pickle, which sends a user's class by a name that the worker may not know."""
        return cloudpickle.dumps(vars(self) | {"solver": portable(self.solver)})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


def run_batch[T: Outcome](
    kind: str,
    tasks: Sequence[Task[T]],
    read: Callable[[Any], T],
    header: Mapping[str, Any],
    output: PathLike | None,
    progress: bool,
    **where: Any,
) -> tuple[tuple[T, ...], bool]:
    """The outcomes in the tasks' order, and whether Ctrl-C left them complete. `where` is for `run_all`."""
    journal = None if output is None else _journal(as_path(output), kind, tasks, header)
    done = {} if journal is None else stored(journal.entries, read, journal.path)
    to_do = {index: task for index, task in enumerate(tasks) if index not in done or done[index].status in UNFINISHED}

    complete = True
    with counter(len(tasks), len(tasks) - len(to_do), progress) as advance:

        def keep(index: int, outcome: T | BaseException) -> None:
            if isinstance(outcome, BaseException):
                outcome = tasks[index].failed(f"{type(outcome).__name__}: {outcome}")
            done[index] = outcome
            if journal:
                journal.append({"index": index, **outcome.to_dict()})
            advance()

        try:
            run_all(to_do, keep, **where)
        except KeyboardInterrupt:
            complete = False
    if not complete:
        warn(
            f"The {kind} was stopped after {len(done)} of {len(tasks)} rows. "
            "Run it again to finish it; with an output file, it resumes where it stopped."
        )
    return tuple(done[index] for index in sorted(done)), complete


def stored[T: Outcome](entries: list[Any], read: Callable[[Any], T], path: Path) -> dict[int, T]:
    """A journal's outcomes by index, in order."""
    try:
        return dict(sorted({entry["index"]: read(entry) for entry in entries}.items()))
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} has a damaged row (at {error}). Remove that line.") from None


def write_if_table(output: PathLike | None, table: Callable[[], Table]) -> None:
    if output is not None and as_path(output).suffix.lower() in TABLE_SUFFIXES:
        write_tables(output, {(written := table()).title: written})


def named_markets(markets: Any, kind: str) -> dict[str, Market]:
    if isinstance(getattr(markets, "market", None), Market):  # a model or a result
        check_market(markets)
    if isinstance(markets, Market | str | os.PathLike):
        markets = [markets]
    if not isinstance(markets, Mapping):
        given = checks.items(markets, "markets")
        names = [
            str(each) if isinstance(each, str | os.PathLike) else f"market {place}"
            for place, each in enumerate(given, 1)
        ]
        markets = dict(zip(checks.unique_names(names, "market"), given, strict=True))
    if not markets:
        raise InputError(f"There are no markets to {kind}; give at least one.")
    return {str(name): each if isinstance(each, Market) else read_market(each) for name, each in markets.items()}


def status_and_reason(error: Exception) -> tuple[str, str]:
    """For the row of a solve that raised. A user's own formulation or rule can raise anything."""
    reason = str(error) if isinstance(error, MenuError) else f"{type(error).__name__}: {error}"
    return "not_applicable" if isinstance(error, NotApplicableError) else "error", reason


def _journal[T: Outcome](output: Path, kind: str, tasks: Sequence[Task[T]], header: Mapping[str, Any]) -> Journal:
    if suffix_among(output, [".jsonl", *TABLE_SUFFIXES]) != ".jsonl":
        table, output = output, output.with_name(f"{output.name}.jsonl")
        if table.exists() and not output.exists():
            raise InputError(f"{table} exists, and is not from this {kind}. Choose another name, or remove it.")
    digest = hashlib.sha256()
    for task in tasks:
        digest.update(json.dumps(task.identity(), sort_keys=True, default=str).encode())
    return Journal(output, kind, {"inputs": digest.hexdigest(), **header, "rows": len(tasks)})
