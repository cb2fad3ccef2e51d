"""Makes one log of one or many files, and keeps the rows that were asked for."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ...errors import InputError, warn
from ...files.cells import Dialect, fold, keyword, quoted, some_of
from ...files.compressed import plain_name
from ...files.disk import as_path, is_path
from ...files.grids import as_frame
from ...files.numbers import read_number
from ...support import checks
from .columns import Column, Gatherer, Log
from .headings import folded, is_action_heading
from .sources import Wanted, check_cells, from_file, from_frame

SUFFIXES = {".csv", ".tsv", ".xlsx", ".json", ".jsonl", ".ndjson", ".parquet", ".feather", ".arrow"}
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
FILE_NAME = "the file's name"  # the heading under which it stands in for the action


def read_log(source: Any, wanted: Wanted, dialect: Dialect, records: str | None) -> Log:
    """A log read from files has their names under `FILE_NAME`."""
    is_many = isinstance(source, list | tuple) and bool(source) and all(map(is_path, source))
    if not (is_path(source) or is_many):
        if records is not None:
            raise InputError(f"{keyword('records')} is for a JSON file. Pass the list of runs itself.")
        return from_frame(as_frame(source), wanted, dialect).checked(wanted.required)
    given = list(map(as_path, source if is_many else [source]))
    paths, logs, cells = list({p.resolve(): p for each in given for p in _files_in(each)}.values()), [], 0
    for path, name in zip(paths, _names(paths), strict=True):
        # A folder such as `model=small` holds a column that its files leave out.
        constants = dict(unquote(part).split("=", 1) for part in path.parts[:-1] if "=" in part and path not in given)
        own = {heading: remedy for heading, remedy in wanted.required.items() if heading not in constants}
        of_file = replace(wanted, required=own, optional=[*wanted.required, *wanted.optional])
        logs.append(log := from_file(path, of_file, dialect, records).checked(own))
        for heading, value in [*constants.items(), (FILE_NAME, name)]:
            if log.find(heading) is None:
                log.add_column(heading, Column(np.zeros(len(log), np.int32), [None if value == _NO_VALUE else value]))
        cells += len(log) * len(log.columns)
        if len(logs) > 1:
            check_cells(log, cells)
    return logs[0] if len(logs) == 1 else _joined(logs, str(given[0]) if len(given) == 1 else "The log")


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = [each for each in sorted(path.rglob("*")) if each.is_file()]
    files = [each for each in files if not any(part[0] in "._~" for part in each.relative_to(path).parts)]
    if not (logs := [each for each in files if _is_log(each)]):
        raise InputError(f"The folder {path} holds no log. Their names end with {some_of(sorted(SUFFIXES))}.")
    if others := [each.name for each in sorted({*files} - {*logs})]:
        warn(
            f"In {path}, {some_of(others)} is left out, since it is empty, not named like a log, "
            "or a compressed copy. To read a log that was left out, give its own path."
        )
    return logs


def _is_log(path: Path) -> bool:
    plain = plain_name(path)
    return plain.suffix.lower() in SUFFIXES and path.stat().st_size > 0 and (plain == path or not plain.exists())


def _names(paths: Sequence[Path]) -> list[str]:
    """Each file's own name, or if those repeat, the part of its path that sets it apart."""
    bare = [plain_name(path).absolute().with_suffix("") for path in paths]
    if len({path.name for path in bare}) == len(bare):
        return [path.name for path in bare]
    telling = [path.parent for path in bare] if len({path.name for path in bare}) == 1 else bare
    root = os.path.commonpath([path.parent for path in telling])
    return [path.relative_to(root).as_posix() for path in telling]


def _joined(logs: Sequence[Log], source: str) -> Log:
    delimiters = {log.delimiter for log in logs} - {""}
    if len(delimiters) > 1 and logs[0].decimal is None:
        warn(
            f"{source} mixes the separators {some_of(sorted(delimiters))}. "
            "All its numbers must have one decimal mark. Check that every file uses the same one."
        )
    whole = Log(source, logs[0].unit, delimiters.pop() if len(delimiters) == 1 else "", logs[0].decimal)
    gathered: dict[str, Gatherer] = defaultdict(Gatherer)
    headings: dict[str, str] = {}
    for log in logs:
        for c, heading in log.headers.items():
            headings.setdefault(folded(heading), heading)
            if c in log.columns and c == log.find(heading):
                gathered[folded(heading)].extend(log.columns[c].at(np.arange(len(log))), len(whole))
        offset = whole.places[-1] if len(whole) else 0
        whole.files.append((offset, log.source))
        whole.places.extend(place + offset for place in log.places)
        whole.left_out += log.left_out
    whole.headers = dict(enumerate(headings.values()))
    whole.columns = {c: gathered[name].column(len(whole)) for c, name in enumerate(headings) if name in gathered}
    return whole


def action_heading(log: Log, remedy: str) -> str:
    """With none named, it is `action`, or else each file's name, unless one file seems to hold several actions."""
    likely = [c for c, heading in log.headers.items() if is_action_heading(heading)]
    if log.files:  # then it must vary within a file
        files = log.columns[log.column(FILE_NAME)].codes
        pairs = {c: np.unique([files, log.columns[c].codes], axis=1) for c in likely if c in log.columns}
        likely = [c for c, distinct in pairs.items() if distinct.shape[1] > len(log.files)]
    if log.find("action") is not None or log.find(FILE_NAME) is None or likely:
        log.headers = {c: heading for c, heading in log.headers.items() if heading != FILE_NAME}
        log.columns = {c: column for c, column in log.columns.items() if c in log.headers}
        log.require({"action": remedy})
        return "action"
    return FILE_NAME


def conditions(where: Any) -> dict[str, list[Any]]:
    if not isinstance(where, Mapping | None):
        raise InputError(f"where is {checks.shown(where)}; map columns to values, as in {{'kind': 'binary'}}.")
    given = {checks.name(heading, "A column of where"): x for heading, x in (where or {}).items()}
    return {key: list(x) if isinstance(x, Iterable) and not isinstance(x, str) else [x] for key, x in given.items()}


def select(log: Log, where: Mapping[str, Sequence[Any]]) -> None:
    """Values match in any letter case, and numbers however they are written."""

    def meaning(value: Any) -> Any:
        readings = read_number(str(value)).values
        return readings.get(log.decimal or ".", next(iter(readings.values()), "" if value is None else fold(value)))

    for heading, values in where.items():
        column = log.columns[log.column(heading)]
        meanings = [meaning(value) for value in column.values]
        present = {meanings[code]: column.values[code] for code in np.unique(column.codes).tolist()}
        absent = [value for value in values if meaning(value) not in present]
        held = some_of(present.values())
        problem = f"{log.source}: no row in use has {some_of(absent)} as its {quoted(heading)}, only {held}."
        if len(absent) == len(values):
            raise InputError(problem)
        if absent:
            warn(f"{problem} Check the spelling in {keyword('where')}.")
        allowed = set(map(meaning, values))
        log.keep(np.array([each in allowed for each in meanings])[column.codes], "by where")
