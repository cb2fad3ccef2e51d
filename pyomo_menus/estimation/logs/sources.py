"""Reads the wanted columns of one file or data frame."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...errors import InputError, TooLargeError
from ...files.cells import Dialect, keyword, quoted, tidy
from ...files.compressed import plain_name
from ...files.disk import encoding_of, reading
from ...files.grids import HEADER_WITHIN, best_header, frame_rows
from ...files.sheets import Sheet, rows_in
from ..names import may_name_buyers
from .columns import Column, Gatherer, Log
from .headings import count_in, folded, is_error_heading, is_id_heading, is_status_heading
from .records import BATCH, Placed, Record, fields_in, json_records, looks_like_json

MOST_LOG_BYTES = 20_000_000_000
MOST_KEPT_CELLS = 100_000_000  # the runs, times the columns that are used
MOST_HEADINGS = 1000  # of the fields that are not used, which are only listed in errors
MOST_GROUPINGS, MOST_GROUPS = 10, 50  # unused columns of a few words, which may explain missing scores


@dataclass(frozen=True)
class Wanted:
    """The columns to keep. `required` maps each heading to a sentence on what to do without it."""

    required: Mapping[str, str] = field(default_factory=dict)
    optional: Sequence[str] = ()
    tokens: bool = False  # whether to keep all counts of tokens
    buyers: Collection[str] = ()  # their keys, to keep any column that may name them

    @cached_property
    def names(self) -> set[str]:
        return {folded(heading) for heading in (*self.required, *self.optional)}

    def needs(self, heading: str) -> bool:
        is_telling = is_error_heading(heading) or is_status_heading(heading) or (self.tokens and count_in(heading))
        return folded(heading) in self.names or bool(is_telling)

    def among(self, headers: Mapping[int, str], first: Mapping[int, Sequence[Any]]) -> list[int]:
        """Those that are needed, and some ids and columns whose `first` cells sort the runs into groups or buyers."""
        telling = (c for c in first if _is_grouping(first[c]) or is_id_heading(headers[c]))
        others = (c for c in telling if not self.needs(headers[c]))
        needed = (c for c, heading in headers.items() if self.needs(heading))
        naming = (c for c, heading in headers.items() if may_name_buyers(heading, first.get(c, ()), self.buyers))
        return list(dict.fromkeys([*needed, *islice(others, MOST_GROUPINGS), *naming]))


def _is_grouping(cells: Sequence[Any]) -> bool:
    words = [cell for cell in cells if isinstance(cell, str) and any(map(str.isalpha, cell[:20]))]
    return 0 < len(set(words)) <= min(MOST_GROUPS, len(words) / 2) and max(map(len, words)) < 100


def from_file(path: Path, wanted: Wanted, dialect: Dialect, records: str | None) -> Log:
    with reading(path, MOST_LOG_BYTES) as file:
        start, suffix = file.read(8), plain_name(path).suffix.lower()
        if looks_like_json(file, path):
            unit, runs = json_records(file, path, encoding_of(file, path, dialect.encoding), records)
            log = Log(str(path), unit, "", dialect.decimal)
            return _gather(log, _fields_of_records(log, _objects(log, runs), wanted), wanted)
        if suffix in (".yml", ".yaml", ".tar", ".tgz"):
            problem = "YAML. Save it as JSON" if suffix in (".yml", ".yaml") else "an archive. Unpack it"
            raise InputError(f"{path} is {problem} first.")
        if records is not None:
            raise InputError(f"{keyword('records')} is for JSON, and {path} is not that.")
        is_parquet = suffix == ".parquet" or start.startswith(b"PAR1\x15")
        if is_parquet or suffix in (".feather", ".arrow") or start.startswith(b"ARROW1"):
            return _from_arrow(Log(str(path), "record", "", dialect.decimal), file, wanted, is_parquet)
        with rows_in(file, path, list(wanted.required), dialect, wanted.optional) as (source, delimiter, rows):
            return _from_rows(Log(source, "row", delimiter, dialect.decimal), rows, wanted)


def _from_rows(log: Log, rows: Iterator[Sequence[Any]], wanted: Wanted) -> Log:
    top = list(islice(rows, HEADER_WITHIN))
    header = best_header(top, [*wanted.required, *wanted.optional]).row
    log.header_place = header + 1
    log.headers = Sheet(log.source, top[: header + 1], header, log.delimiter, None).headers
    log.require(wanted.required)
    last_needed = max(map(log.column, wanted.required))
    runs = _checked_rows(log, chain(top[header + 1 :], rows), last_needed)
    batches = iter(lambda: list(islice(runs, BATCH)), [])
    return _gather(log, (dict(enumerate(zip(*batch, strict=False))) for batch in batches), wanted)


def _gather(log: Log, batches: Iterable[Mapping[int, Sequence[Any]]], wanted: Wanted) -> Log:
    """Keeps the wanted columns of each batch of runs. An unused one is dropped if it has very many values."""
    gathered, before = dict[int, Gatherer](), 0
    for fields in batches:
        new = {c: log.headers[c] for c in fields.keys() & log.headers.keys() if c not in gathered}
        first = {} if before else {c: fields[c] for c in sorted(new)}
        gathered |= {c: Gatherer() for c in wanted.among(new, first)}
        for c in gathered.keys() & fields.keys():
            gathered[c].extend(fields[c], before)
            if gathered[c].is_varied and not wanted.needs(log.headers[c]):
                del gathered[c]
        check_cells(log, (before := len(log)) * sum(wanted.needs(log.headers[c]) for c in gathered))
    log.columns = {c: gatherer.column(len(log)) for c, gatherer in gathered.items()}
    return log


def _checked_rows(log: Log, rows: Iterable[Sequence[Any]], last_needed: int) -> Iterator[Sequence[Any]]:
    """The rows that are not empty, each as wide as the header. Their places are noted in the log."""
    width = max(log.headers) + 1
    unheaded = [c for c in range(1, width) if c not in log.headers]  # the first column may be an index
    for place, row in enumerate(rows, log.header_place + 1):
        if not row or (tidy(row[0]) is None and all(tidy(value) is None for value in row)):
            continue
        log.places.append(place)
        fault = None
        if len(row) < width:
            # A line that stops short was cut off, which is not the same as a run with no score.
            if log.delimiter and len(row) <= last_needed:
                fault = log.error((len(log) - 1, len(row)), "the row ends early. Complete it, or remove it.")
            row = [*row, *[None] * (width - len(row))]
        if unheaded or len(row) > width:
            for c in (c for c in (*unheaded, *range(width, len(row))) if tidy(row[c]) is not None):
                fault = fault or log.unheaded((len(log) - 1, c), row[c])
        if fault:
            log.places.pop()
            log.skip(fault)
        else:
            log.last_label = row[0]
            yield row


def _fields_of_records(log: Log, runs: Iterator[Record], wanted: Wanted) -> Iterator[dict[int, list[Any]]]:
    places: dict[str, int] = {}  # of the columns, by folded name, since records may spell a field differently
    while records := list(islice(runs, BATCH)):
        fields: dict[int, list[Any]] = {}
        for heading, cells in fields_in(records, wanted.names):
            if folded(heading) in places or len(places) < MOST_HEADINGS or wanted.needs(heading):
                c = places.setdefault(folded(heading), len(places))
                log.headers.setdefault(c, heading)
                if (other := fields.setdefault(c, cells)) is not cells:
                    fields[c] = [b if a is None else a for a, b in zip(other, cells, strict=True)]
        yield fields


def _objects(log: Log, runs: Iterator[Placed]) -> Iterator[Record]:
    """The records that are objects. Their places are noted in the log."""
    for place, record in runs:
        if isinstance(record, dict):
            log.places.append(place)
            yield record
        elif isinstance(record, InputError):
            log.skip(record)
        else:
            log.skip(InputError(f"{log.source}, {log.unit} {place}: {quoted(record)} is not an object of fields."))


def _from_arrow(log: Log, file: BinaryIO, wanted: Wanted, is_parquet: bool) -> Log:
    try:
        stored = pq.ParquetFile(file) if is_parquet else pa.ipc.open_file(file).read_all()
        batches = stored.iter_batches(BATCH) if is_parquet else iter(stored.slice(0, BATCH).to_batches())
        top = pa.Table.from_batches(islice(batches, 1), stored.schema_arrow if is_parquet else stored.schema)
        first = _flat(top, wanted)
        log.headers = dict(enumerate(first.column_names))
        kept = {c: log.headers[c] for c in wanted.among(log.headers, {c: first[c].to_pylist() for c in log.headers})}
        count = stored.metadata.num_rows if is_parquet else stored.num_rows
        check_cells(log, count * len(kept))
        roots = [root for root in top.column_names if any(f"{name}.".startswith(f"{root}.") for name in kept.values())]
        table = _flat(stored.read(roots) if is_parquet else stored.select(roots), wanted)
        log.columns = {c: Column.of_series(table[name].to_pandas()) for c, name in kept.items()}
    except (pa.ArrowException, OSError, KeyError) as error:
        kind = "Parquet" if is_parquet else "Feather"
        raise InputError(f"{log.source} is not a readable {kind} file ({str(error)[:200]}). Export it again.") from None
    log.places.extend(range(1, count + 1))
    return log


def _flat(table: Any, wanted: Wanted) -> Any:
    """With a column for each field of a struct, and for each key of a map."""
    while nested := [each for each in table.schema if pa.types.is_struct(each.type) or pa.types.is_map(each.type)]:
        for name in (each.name for each in nested if pa.types.is_map(each.type)):
            column, start = table[name].combine_chunks(), f"{name}."
            named = [key.removeprefix(start) for key in (*wanted.required, *wanted.optional) if key.startswith(start)]
            keys, kind = pc.unique(column.keys).to_pylist(), column.keys.type
            for key in dict.fromkeys([*keys[:MOST_HEADINGS], *named * pa.types.is_string(kind)]):
                table = table.append_column(f"{start}{key}", pc.map_lookup(column, pa.scalar(key, kind), "first"))
            table = table.drop_columns(name)
        table = table.flatten()
    return table


def from_frame(frame: Any, wanted: Wanted, dialect: Dialect) -> Log:
    log = Log("The table", "row", "", dialect.decimal)
    header = best_header(list(frame_rows(frame.head(HEADER_WITHIN))), wanted.required)
    if header.row and header.hits == len(wanted.required):
        return _from_rows(log, frame_rows(frame), wanted)  # pandas took a title for the header
    filled = frame.notna().any(axis=1).to_numpy()
    log.header_place, log.headers = 1, dict(enumerate(map(str, frame.columns)))
    log.places.extend((filled.nonzero()[0] + 2).tolist())
    first = {c: frame.iloc[:BATCH, c].tolist() for c in log.headers}
    log.columns = {c: Column.of_series(frame.iloc[filled, c]) for c in wanted.among(log.headers, first)}
    if len(log):
        log.last_label = frame.iat[log.places[-1] - 2, 0]
    for c in (c for c in first if len(log) and frame.dtypes.iloc[c].kind == "O"):
        if dict in set(map(type, cells := frame.iloc[filled, c].tolist())):
            for heading, inner in fields_in([{log.headers[c]: cell} for cell in cells], wanted.names):
                if wanted.needs(heading) and log.find(heading) is None:
                    log.add_column(heading, Column.of_cells(inner))
    return log


def check_cells(log: Log, cells: int) -> None:
    if cells > MOST_KEPT_CELLS:
        raise TooLargeError(
            f"{log.source} is past the limit of {MOST_KEPT_CELLS:,} cells in the columns that are used. Take a sample."
        )
