"""CSV, TSV, xlsx and data frames as one kind of grid, whose errors name the sheet, row and column."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from .. import checks
from ..display import letters
from ..errors import InputError, TooLargeError
from .disk import as_path, decode, read_bytes
from .excel import Unreadable, is_workbook, read_workbook
from .numbers import MARKS, read_number

MOST_CELLS = 6_000_000
HEADER_WITHIN = 50  # rows
DELIMITERS = ",;\t|"
REMARKS = {"note", "notes", "remark", "remarks", "comment", "comments", "description"}
Cell = tuple[int, int]  # row and column, from 0


def fold(text: object) -> str:
    """A header or keyword, whatever its case and padding."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().replace("_", " ").split())


@dataclass(frozen=True)
class Dialect:
    """What a file cannot always say about itself."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, *MARKS):
            raise checks.unknown("decimal mark", self.decimal, MARKS)


class Sheet:
    """A grid with its header found. Text cells are stripped, and empty ones are None."""

    def __init__(
        self, source: str, grid: Sequence[Sequence[Any]], header: int, delimiter: str, decimal: str | None
    ) -> None:
        self.source, self.header_row, self.delimiter, self.decimal = source, header, delimiter, decimal
        self.grid = [[_tidy(value) for value in row] for row in grid]
        self.headers: dict[int, str] = {}  # so that an error in a heading can be placed
        self.headers = {c: self.text((header, c)) for c, value in enumerate(self.grid[header]) if value is not None}
        self.rows = [r for r in range(header + 1, len(grid)) if any(value is not None for value in self.grid[r])]

    def __getitem__(self, cell: Cell) -> Any:
        row = self.grid[cell[0]]
        value = row[cell[1]] if cell[1] < len(row) else None
        if isinstance(value, Unreadable):
            raise self.error(cell, value.reason)
        return value

    def error(self, cell: Cell, problem: str) -> InputError:
        row, column = cell
        title = self.headers.get(column)
        return InputError(
            f"{self.source}, row {row + 1}, column {letters(column)}{f' ({title})' if title else ''}: {problem}"
        )

    def find(self, name: str) -> int | None:
        return next((c for c, header in self.headers.items() if fold(header) == fold(name)), None)

    def column(self, name: str) -> int:
        matches = [c for c, header in self.headers.items() if fold(header) == fold(name)]
        exact = [c for c in matches if self.headers[c] == name]
        if not matches:
            raise checks.unknown("column", name, self.headers.values(), self.source)
        if len(matches) > 1 and len(exact) != 1:
            raise self.error((self.header_row, matches[1]), "this heading appears twice; rename one.")
        return (exact or matches)[0]

    def other_columns(self, *known: int | None) -> list[int]:
        """The headed columns besides these, less any of remarks."""

        def is_remarks(c: int) -> bool:
            cells = (self.grid[r][c] for r in self.rows if c < len(self.grid[r]))
            return not any(read_number(str(cell)).values for cell in cells)

        return [c for c, h in self.headers.items() if c not in known and not (fold(h) in REMARKS and is_remarks(c))]

    def refuse_unheaded_cells(self) -> None:
        """A cell under no heading usually means that its row has slipped. A running row number is let through."""
        numbered = 0 not in self.headers and all(re.fullmatch(r"\d+", str(self.grid[r][0])) for r in self.rows)
        for r in self.rows:
            for c, value in enumerate(self.grid[r]):
                if value is not None and c not in self.headers and not (numbered and c == 0):
                    raise self.error((r, c), f"{value!r} has no heading. Remove it, or look for an unquoted comma.")

    def text(self, cell: Cell) -> str:
        if (value := self[cell]) is None:
            raise self.error(cell, "the cell is empty; fill it in.")
        if isinstance(value, float) and value.is_integer():
            return str(int(value))
        # An apostrophe before a formula sign is how a CSV file keeps it text.
        return re.sub(r"^'(?='*[-=+@])", "", str(value)) if self.delimiter else str(value)

    def numbers(self, cells: Iterable[Cell]) -> dict[Cell, float]:
        """Read all of a table's numbers together, since one may show what the comma in another means."""
        found, ambiguous = {}, {}
        witness: dict[str, Cell] = {}  # for a decimal mark, the first cell that fits no other
        currencies: set[str] = set()
        for cell in cells:
            if (value := self[cell]) is None:
                raise self.error(cell, "the cell is empty; give a number, 0 if that is what you mean.")
            if not isinstance(value, str):
                found[cell] = self._native(cell, value)
                continue
            reading = read_number(value)
            if self.decimal not in (reading.values if self.decimal else [None]) or not reading.values:
                how = f" with {self.decimal!r} as its decimal mark" if reading.values else ""
                raise self.error(cell, f"{value!r} is not a number{how}.")
            currencies |= {reading.currency} - {""}
            if len(currencies) > 1:
                raise self.error(cell, f"{value!r} mixes currencies ({checks.listed(sorted(currencies))}); use one.")
            if len(reading.values) == 1:
                witness.setdefault(next(iter(reading.values)), cell)
            if len(witness) > 1:
                first = next(iter(witness.values()))
                raise self.error(
                    cell, f"{value!r} and {self[first]!r} in row {first[0] + 1} use different decimal marks."
                )
            if len(set(reading.values.values())) == 1:
                found[cell] = next(iter(reading.values.values()))
            else:
                ambiguous[cell] = reading.values
        mark = self.decimal or next(iter(witness), None)
        for cell, values in ambiguous.items():
            # Commas between fields go with decimal points.
            if not (chosen := mark or ("." if self.delimiter == "," and "," not in self[cell] else None)):
                raise self.error(
                    cell,
                    f"{self[cell]!r} could be {values['.']:g} or {values[',']:g}. "
                    'Name the decimal mark: decimal="." or decimal="," (--decimal on the command line).',
                )
            found[cell] = values[chosen]
        for cell, number in found.items():
            if not abs(number) <= checks.LARGEST_NUMBER:
                raise self.error(cell, f"{self[cell]!r} is too large; give a finite number.")
        return found

    def _native(self, cell: Cell, value: Any) -> float:
        if isinstance(value, bool) or not (isinstance(value, Real) or type(value).__name__ == "Decimal"):
            raise self.error(cell, f"{value} is a {type(value).__name__}, not a number. Retype it in a number format.")
        return float(value)


def read_sheet(source: Any, headings: Sequence[str], dialect: Dialect) -> Sheet:
    """The table under the first row that has these headings, from a file, a data frame or a list of records."""
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        return _sheet_among({"The table": (_frame_grid(source), "")}, headings, dialect)
    path = as_path(source)
    return parse_sheet(read_bytes(path), path, headings, dialect)


def parse_sheet(data: bytes, path: Path, headings: Sequence[str], dialect: Dialect) -> Sheet:
    if is_workbook(data, path):
        grids = read_workbook(data, path, dialect.sheet, MOST_CELLS)
        return _sheet_among({f"{path}, sheet {name!r}": (grid, "") for name, grid in grids.items()}, headings, dialect)
    text = decode(data, path, dialect.encoding)
    if stated := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        text = text[stated.end() :]  # its line break stays, so rows keep their numbers
    lines = io.StringIO(text, newline="").readlines()
    start = {
        mark: _split(lines[: HEADER_WITHIN + 20], mark, path, strict=False)
        for mark in (stated[1] if stated else DELIMITERS)
    }
    delimiter = max(start, key=lambda mark: _best_header(start[mark], headings)[1])
    if text.count(delimiter) + len(lines) > MOST_CELLS:
        raise TooLargeError(f"{path} is past the limit of {MOST_CELLS:,} cells. Aggregate or trim it.")
    return _sheet_among({str(path): (_split(lines, delimiter, path), delimiter)}, headings, dialect)


def _split(lines: list[str], delimiter: str, path: Path, strict: bool = True) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        # A quote that is never closed would swallow every later row; it shows by swallowing this last one too.
        rows.extend(csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=delimiter != " "))
        closed = rows[-1] == []
    except csv.Error:
        closed = False
        rows.append([])
    if strict and not closed:
        raise InputError(f"{path}, row {len(rows)}: a quote is not closed, or a cell is far too long.")
    return rows[:-1]


def _best_header(grid: Sequence[Sequence[Any]], headings: Sequence[str]) -> tuple[int, tuple[int, int]]:
    """The first row with most of the headings, how many it has, and how many cells."""
    wanted = {fold(heading) for heading in headings}
    hits = [len(wanted & {fold(_tidy(value)) for value in row}) for row in grid[:HEADER_WITHIN]]
    if not any(hits):
        row = next((r for r, cells in enumerate(grid) if any(map(_tidy, cells))), 0)
        return row, (0, len(grid[row]) if grid else 0)
    row = hits.index(max(hits))
    return row, (hits[row], len(grid[row]))


def _sheet_among(grids: dict[str, tuple[Any, str]], headings: Sequence[str], dialect: Dialect) -> Sheet:
    headers = {source: _best_header(grid, headings) for source, (grid, _) in grids.items()}
    most = max(hits for _, (hits, _) in headers.values())
    best = [source for source, (_, (hits, _)) in headers.items() if hits == most]
    if len(best) > 1 and most == len({fold(heading) for heading in headings}):
        raise InputError(f"{' and '.join(best)} each hold such a table; choose one with sheet= (--sheet).")
    grid, delimiter = grids[best[0]]
    if not grid:
        raise InputError(f"{best[0]} is empty.")
    sheet = Sheet(best[0], grid, headers[best[0]][0], delimiter, dialect.decimal)
    for heading in headings:
        if sheet.find(heading) is None:
            found = checks.listed(sheet.headers.values())
            raise InputError(f"{sheet.source} needs a column {heading!r}. Row {sheet.header_row + 1} has {found}.")
    return sheet


def _frame_grid(table: Any) -> list[list[Any]]:
    import pandas as pd

    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError):
        raise InputError(f"Expected a path, a data frame or a list of records, not {checks.shown(table)}.") from None
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return [[None if re.fullmatch(r"Unnamed: \d+", str(name)) else name for name in frame.columns], *cells]


def _tidy(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip().strip("\u200b\ufeff") or None
    return None if isinstance(value, float) and math.isnan(value) else value
