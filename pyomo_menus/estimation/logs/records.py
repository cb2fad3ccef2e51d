"""JSON Lines and JSON arrays as records, whose nested fields go by dotted names such as `usage.input_tokens`."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import InputError, TooLargeError
from ...files.cells import keyword, quoted, some_of
from ...files.compressed import plain_name
from ...files.disk import check_size, lines_of
from .headings import folded, is_error_heading

MOST_DOCUMENT_BYTES = 2_000_000_000  # one JSON document is parsed whole
WIDEST, DEEPEST = 100, 5  # keys and levels of an object whose fields are all looked at
BATCH = 200  # runs held whole at a time
Record = dict[str, Any]
Placed = tuple[int, Any]  # a place in the file, from 1, and what should be a `Record`, or the error of a bad line


def looks_like_json(file: BinaryIO, path: Path) -> bool:
    file.seek(0)
    start = file.read(4000).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    named = plain_name(path).suffix.lower() in (".json", ".jsonl", ".ndjson")
    return named or bool(re.match(rb'\s*(\{\s*"|\[\s*\{)', start))


def json_records(file: BinaryIO, path: Path, encoding: str, under: str | None) -> tuple[str, Iterator[Placed]]:
    """What the places count, and the runs. `under` is the dotted name of the list of runs."""
    first, *more = [line.strip() for line in islice(filter(str.strip, lines_of(file, encoding)), 2)] or [""]
    is_named = plain_name(path).suffix.lower() in (".jsonl", ".ndjson")
    if first.startswith("{") and (is_named or (more and first.endswith("}"))):
        lines = _parsed_lines(lines_of(file, encoding), path)
        return "line", lines if under is None else _unfolded(lines, path, under)
    check_size(file, path, MOST_DOCUMENT_BYTES, "Save it as JSON Lines or Parquet, which may be far larger.")
    document = _parsed("".join(lines_of(file, encoding)), path, 1)
    return "record", enumerate(_runs_in(document, path) if under is None else _list_at(document, under, str(path)), 1)


def _parsed_lines(lines: Iterator[str], path: Path) -> Iterator[Placed]:
    def parsed(text: str, number: int) -> Any:
        try:
            return _parsed(text, path, number)
        except InputError as error:
            return error

    numbered = ((number, line) for number, line in enumerate(lines, 1) if line and not line.isspace())
    while pairs := list(islice(numbered, BATCH)):
        places, texts = zip(*pairs, strict=True)
        try:
            records = json.loads(f"[{','.join(texts)}]")  # faster than a line at a time
        except (ValueError, RecursionError):
            records = []
        yield from zip(places, records if len(records) == len(texts) else map(parsed, texts, places), strict=True)


def _unfolded(lines: Iterator[Placed], path: Path, under: str) -> Iterator[Placed]:
    """For lines that each hold a list of runs."""
    for place, line in lines:
        for run in _list_at(line, under, f"{path}, line {place}") if isinstance(line, dict) else [line]:
            yield place, run


def _list_at(document: Any, name: str, where: str) -> list[Any]:
    """The runs may also be the values of an object, whose keys then go under `key`."""
    found, rest = document, name
    while rest and isinstance(found, dict | list):
        parts = found if isinstance(found, dict) else {str(k): part for k, part in enumerate(found)}
        key = max((key for key in parts if f"{rest}.".startswith(f"{key}.")), key=len, default=None)
        found, rest = (None, "") if key is None else (parts[key], rest[len(key) + 1 :])
    if isinstance(found, dict) and all(isinstance(run, dict) for run in found.values()):
        return [{"key": key, **run} for key, run in found.items()]
    if rest or not isinstance(found, list):
        raise InputError(f"{where} has no list of runs at {name!r}. Its lists are {some_of(_lists_in(document))}.")
    return found


def _lists_in(node: Any, prefix: str = "") -> Iterator[str]:
    """The dotted names of the lists of objects."""
    for key, part in node.items() if isinstance(node, dict) and prefix.count(".") < DEEPEST else ():
        if isinstance(part, list) and part and isinstance(part[0], dict):
            yield f"{prefix}{key}"
        yield from _lists_in(part, f"{prefix}{key}.")


def _parsed(text: str, path: Path, first_line: int) -> Any:
    try:
        return json.loads(text.lstrip("\ufeff"))  # files joined end to end keep their byte-order marks
    except RecursionError:
        raise TooLargeError(f"{path}, line {first_line}: the JSON is nested too deeply.") from None
    except json.JSONDecodeError as error:
        at = min(error.pos, len(error.doc.rstrip()))
        line, near = first_line + error.doc.count("\n", 0, at), error.doc[max(at - 25, 0) : at + 25].strip()
        raise InputError(f"{path}, line {line}: this is not valid JSON ({error.msg}), near {quoted(near)}.") from None
    except ValueError as error:  # an integer of thousands of digits
        raise InputError(f"{path}, line {first_line}: this is not valid JSON ({error}).") from None


def _runs_in(document: Any, path: Path) -> list[Any]:
    """An array, the one array of objects in an object, or the columns that pandas' `to_json` writes by default."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    parts, lists = list(document.values()), list(_lists_in(document))
    if len(top := [name for name in lists if name in document]) == 1 or len(lists) == 1:
        return _list_at(document, (top or lists)[0], str(path))
    if len(parts) > bool(lists) and all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        return [{name: column[row] for name, column in document.items()} for row in parts[0]]
    if lists:
        raise InputError(f"{path} has several lists: {some_of(lists)}. Choose one with {keyword('records')}.")
    return [document]


def fields_in(records: Sequence[Record], names: set[str], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Each field's dotted name and cells. Of a very wide or deep object, only those among the folded `names`."""
    keys = [*records[0], *sorted(set().union(*records).difference(records[0]), key=str)]
    is_plain = len(keys) <= WIDEST and prefix.count(".") < DEEPEST
    for place, key in enumerate(keys):
        name = folded(heading := f"{prefix}{key}")
        is_named = any(f"{wanted}.".startswith(f"{name}.") for wanted in names) if not is_plain else True
        if not is_named and (prefix or place >= WIDEST):
            continue
        cells = [record.get(key) for record in records]
        is_nested = dict in set(map(type, cells))
        if not is_nested or name in names or is_error_heading(heading):
            yield heading, cells
        if is_nested and is_named:
            yield from fields_in([cell if type(cell) is dict else {} for cell in cells], names, f"{heading}.")
