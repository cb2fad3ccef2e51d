"""A log in memory: only the columns that are needed, with repeated values stored once.

Work is done on the distinct values, and on whole arrays where it can be, so a million runs take seconds.
"""

import json
import math
from array import array
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError, warn
from ...files.cells import Cell, Cells, fold, quoted, tidy
from ...files.numbers import THOUSANDS, read_number
from ...support import checks

MOST_SHARED = 100_000  # distinct values of a column
MOST_BAD = 0.05  # of the rows. More faults than that are no accident, and are an error
_UNREAD = "A run without its score counts as failed, and one without its cost is charged its action's mean."
_WHOLE, _EXPONENT = r"-?\d{1,15}", r"(?:[eE][-+]?\d{1,2})?"
# Numbers of one form are all read the same way, so one of each speaks for the rest. The first form to match counts.
_NOT_PLAIN, _UNMARKED, _POINT, _COMMA, _POINT_OR_THOUSANDS, _COMMA_OR_THOUSANDS = range(6)
_FORMS = [
    (_NOT_PLAIN, rf"{THOUSANDS}[eE].*"),
    (_POINT_OR_THOUSANDS, THOUSANDS.replace("[.,]", "[.]")),
    (_COMMA_OR_THOUSANDS, THOUSANDS.replace("[.,]", ",")),
    (_POINT, rf"{_WHOLE}\.\d+{_EXPONENT}"),
    (_COMMA, rf"{_WHOLE},\d+{_EXPONENT}"),
    (_UNMARKED, _WHOLE + _EXPONENT),
]


@dataclass(frozen=True)
class Column:
    """Run r has the value `values[codes[r]]`. Text is stripped, and an empty cell is None."""

    codes: np.ndarray
    values: list[Any]

    @classmethod
    def of_cells(cls, cells: Sequence[Any]) -> "Column":
        (gathered := Gatherer()).extend(cells, 0)
        return gathered.column(len(cells))

    @classmethod
    def of_series(cls, series: Any) -> "Column":
        if series.dtype == object:
            return cls.of_cells(series.where(series.notna(), None).tolist())
        codes, distinct = pd.factorize(series)
        if distinct.dtype.kind == "m":
            values = [f"{seconds:.9f}s" for seconds in (distinct / pd.Timedelta(seconds=1)).tolist()]
        elif getattr(distinct.dtype, "numpy_dtype", distinct.dtype) == np.float32:
            # Widened as it is, 0.9 would fall short of a band that starts at 0.9.
            values = pa.array(np.asarray(distinct, np.float32)).cast(pa.string()).cast(pa.float64()).to_pylist()
        else:
            values = list(map(tidy, distinct.tolist()))
        return cls(np.where(codes < 0, len(values), codes), [*values, None])

    @cached_property
    def _words(self) -> dict[int, str]:
        """The values that may be words, folded. An empty cell says ""."""
        return {
            code: "" if value is None else fold(value)
            for code, value in enumerate(self.values)
            if (not value.lstrip("-")[:1].isdigit() if isinstance(value, str) else _is_word(value))
        }

    @property
    def is_words(self) -> bool:
        return len(self._words) == len(self.values)

    def says(self, words: Collection[str]) -> np.ndarray:
        """[run]: whether the cell is one of these words."""
        return np.isin(self.codes, [code for code, word in self._words.items() if word in words])

    def where(self, holds: Callable[[Any], object]) -> np.ndarray:
        """[run]: whether this holds of the cell."""
        return np.array([bool(holds(value)) for value in self.values])[self.codes]

    def distinct(self, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Among these runs, the first to have each value, in order, and for each run the place of its value there."""
        places, _ = pd.factorize(self.codes[runs])
        return runs[np.unique(places, return_index=True)[1]], places

    def at(self, runs: np.ndarray) -> list[Any]:
        return [self.values[code] for code in self.codes[runs].tolist()]


class Gatherer:
    """Builds a column from batches of cells."""

    def __init__(self) -> None:
        self._code_of: dict[Any, int] = defaultdict(count().__next__)
        self._codes = array("i")
        self._rest: list[Any] = []  # the cells after a column proves so varied that seeking repeats only costs time

    def extend(self, cells: Sequence[Any], start: int) -> None:
        """Any runs that were skipped before `start` have empty cells."""
        cells = [*[None] * (start - len(self._codes) - len(self._rest)), *cells]
        if self.is_varied:
            self._rest.extend(cells)
            return
        try:
            self._codes.extend(list(map(self._code_of.__getitem__, cells)))
        except TypeError:  # a list or an object, which can still name an action
            self.extend([_hashable(cell) for cell in cells], 0)

    @property
    def is_varied(self) -> bool:
        return len(self._code_of) > MOST_SHARED

    def column(self, runs: int) -> Column:
        self.extend([], runs)
        codes = np.append(self._codes, len(self._code_of) + np.arange(len(self._rest)))
        return Column(codes.astype(np.int32), list(map(tidy, chain(self._code_of, self._rest))))


def _is_word(value: Any) -> bool:
    return value is None or type(value) is bool or (type(value) is float and math.isinf(value))


def _hashable(cell: Any) -> Any:
    try:
        hash(cell)
    except TypeError:
        return json.dumps(cell.tolist() if isinstance(cell, np.ndarray) else cell, ensure_ascii=False, default=str)
    return cell


class Log(Cells):
    """A table whose rows are its runs, from 0. `unit` is what the file calls them: row, line or record."""

    header_place = 0  # in the file, from 1
    last_label: Any = None  # the first cell of the last row, where a spreadsheet says "Total"

    def __init__(self, source: str, unit: str, delimiter: str, decimal: str | None) -> None:
        super().__init__(source, -1, delimiter, decimal)
        self.unit = unit
        self.places = array("q")  # of each run in the file, from 1
        self.columns: dict[int, Column] = {}
        self.files: list[tuple[int, str]] = []  # if there are several, each one's name after its first place
        self.left_out: Counter[str] = Counter()  # rows, by the reason
        self._faults: list[InputError] = []

    def __len__(self) -> int:
        return len(self.places)

    def stored(self, cell: Cell) -> Any:
        column = self.columns[cell[1]]
        return column.values[column.codes[cell[0]]]

    def row_name(self, row: int) -> str:
        place = self.header_place if row == self.header_row else self.places[row]
        if not self.files or row == self.header_row:
            return f"{self.unit} {place}"
        offset, name = self.files[bisect_right(self.files, place - 1, key=lambda each: each[0]) - 1]
        return f"{name}, {self.unit} {place - offset}"

    def question(self, runs: np.ndarray, problem: str, remedy: str) -> None:
        """Warns if any row has such `runs`, with their number and the place of the first."""
        if len(rows := np.flatnonzero(runs)):
            warn(f"{self.source}: {problem} ({runs.sum():,}, the first in {self.row_name(int(rows[0]))}). {remedy}")

    def add_column(self, heading: str, column: Column) -> None:
        c = max(self.headers, default=-1) + 1
        self.headers[c], self.columns[c] = heading, column

    def keep(self, rows: np.ndarray, reason: str) -> None:
        """Leaves out the other rows."""
        self.left_out[reason] += int((~rows).sum())
        self.last_label = self.last_label if rows[-1] else None
        self.places = array("q", np.asarray(self.places)[rows].tobytes())
        self.columns = {c: Column(column.codes[rows], column.values) for c, column in self.columns.items()}

    def skip(self, fault: InputError) -> None:
        """Notes a row that cannot be read. `checked` then says whether such rows were few enough."""
        self._faults.append(fault)
        if len(self._faults) > 1000 + MOST_BAD * len(self):
            raise self._faults[0]

    def checked(self, required: Mapping[str, str]) -> "Log":
        if count := len(self._faults):
            if count > MOST_BAD * (len(self) + count):
                raise self._faults[0]
            self.left_out["unreadable"] += count
            warn(
                f"Rows that cannot be read are left out ({count:,}). Correct them if they should count. "
                f"The first is in {self._faults[0]}"
            )
        if not len(self):
            raise InputError(f"{self.source} has no runs.")
        self.require(required)
        return self

    def column_name(self, column: int) -> str:
        return super().column_name(column) if self.unit == "row" else f"field {self.headers[column]!r}"

    def texts(self, column: int, runs: np.ndarray) -> tuple[list[str], np.ndarray]:
        """`text` for many cells: the texts in order of appearance, and for each of these runs the place of its own."""
        firsts, places = self.columns[column].distinct(runs)
        return [self.text((r, column)) for r in firsts.tolist()], places

    def figures(self, wanted: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
        """`numbers` for many cells: by column, the number of each run that its mask wants, and NaN for the others.

        A few cells that hold no number are NaN too, with a warning.
        """
        samples = {c: _Sample(self.columns[c], np.flatnonzero(mask)) for c, mask in wanted.items()}
        cells = {(r, c) for c, sample in samples.items() for r in sample.runs_to_read}
        for c, sample in samples.items():
            bad = [r for r in sample.runs_to_read if not _is_finite(self[r, c])]
            rows = np.flatnonzero(wanted[c] & np.isin(self.columns[c].codes, self.columns[c].codes[bad]))
            if 0 < len(rows) <= MOST_BAD * len(self):  # of more, `numbers` tells what is wrong
                cells -= {(r, c) for r in bad}
                cell = self[bad[0], c]
                problem = "the cell is empty" if cell is None else f"{quoted(cell)} is no usable number"
                self.tolerate(rows, c, problem, "Give a number.")
        read = self.numbers(sorted(cells))
        figures = {c: np.full(len(self), np.nan) for c in wanted}
        for c, sample in samples.items():
            figures[c][wanted[c]] = sample.spread([read.get((r, c), np.nan) for r in sample.runs_to_read])
        return figures

    def tolerate(self, rows: np.ndarray, column: int, problem: str, remedy: str, effect: str = _UNREAD) -> None:
        """Faulty cells in a few rows get a warning, and in more an error. `problem` is that of the first."""
        cell, count = (int(rows[0]), column), len(rows)
        if count > MOST_BAD * len(self):
            raise self.error(cell, f"{problem}. {remedy}")
        warn(str(self.error(cell, f"{problem} ({count:,} such cell{'s' * (count > 1)}). {remedy} {effect}")))


def _is_finite(value: Any) -> bool:
    return any(abs(number) <= checks.LARGEST_NUMBER for number in read_number(str(value)).values.values())


class _Sample:
    """The cells of a column that must be read one by one: each odd one, and one plain number of each form."""

    def __init__(self, column: Column, runs: np.ndarray) -> None:
        firsts, self._places = column.distinct(runs)
        self._forms, self._numbers = _plain_numbers(column.at(firsts))
        self._sampled = np.union1d(
            np.flatnonzero(self._forms == _NOT_PLAIN), np.unique(self._forms, return_index=True)[1]
        )
        self.runs_to_read: list[int] = firsts[self._sampled].tolist()

    def spread(self, read: Sequence[float]) -> np.ndarray:
        """The number of every run, given those of `runs_to_read`."""
        numbers = self._numbers.copy()
        for place, number in zip(self._sampled.tolist(), read, strict=True):
            if self._forms[place] in (_POINT_OR_THOUSANDS, _COMMA_OR_THOUSANDS) and number != numbers[place]:
                grouped = self._forms == self._forms[place]
                numbers[grouped] = np.round(1000 * numbers[grouped])
            numbers[place] = number
        return numbers[self._places]


def as_texts(values: Sequence[Any]) -> Any:
    """An Arrow array, with "" for whatever is not ASCII text."""
    return pa.array([value if isinstance(value, str) and value.isascii() else "" for value in values], pa.string())


def _plain_numbers(values: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Each value's form, and if that is plain, its number with any mark taken for the decimal one."""
    texts = as_texts(values)
    matches = [np.asarray(pc.match_substring_regex(texts, f"^{pattern}$")) for _, pattern in _FORMS]
    forms = np.select(matches, [form for form, _ in _FORMS], _NOT_PLAIN)
    native = (value if type(value) in (float, int) and abs(value) < 1e300 else np.nan for value in values)
    numbers = np.fromiter(native, float, len(values))
    written = forms != _NOT_PLAIN
    numbers[written] = pc.replace_substring(texts.filter(written), ",", ".").cast(pa.float64())
    forms[~written & ~np.isnan(numbers)] = _UNMARKED
    forms[abs(numbers) > checks.LARGEST_NUMBER] = _NOT_PLAIN
    return forms, numbers
