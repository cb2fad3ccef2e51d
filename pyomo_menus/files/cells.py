"""What every table has, however it is stored: headings, cells read as text or numbers, and errors that place them."""

import json
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..errors import InputError
from ..support import checks
from ..support.display import letters
from .excel import Unreadable
from .numbers import MARKS, read_number

LONGEST_QUOTE = 60  # characters
TOTALS = {"total", "totals", "grand total", "subtotal", "sum"}
AVERAGES = {"average", "averages", "avg", "mean", "median", "weighted average", "overall", "overall average"}
Cell = tuple[int, int]  # row and column, from 0


def fold(text: object) -> str:
    """A header or keyword, whatever its case and padding."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).casefold().replace("_", " ").split())


def as_label(text: object) -> str:
    """A row's label as `TOTALS` and `AVERAGES` spell it: `Total:` is "total"."""
    return fold(text).rstrip(".: ")


def words_in(heading: str) -> list[str]:
    """The words of a heading such as `metrics.valLoss`."""
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)))


def tidy(value: Any) -> Any:
    """Text without its padding, and None for an empty cell."""
    if isinstance(value, str):
        return value.strip().strip("\u200b\ufeff") or None
    return None if isinstance(value, float) and math.isnan(value) else value


def with_padding_kept(value: Any) -> Any:
    """Readers strip a cell, so a name with blanks at either end is written in quotes, as in JSON."""
    if isinstance(value, str) and value.strip() and (tidy(value) != value or unquoted(value) != value):
        return json.dumps(value)
    return value


def unquoted(text: str) -> str:
    """Other text in quotes keeps them."""
    if text.startswith('"'):
        with suppress(ValueError):
            if with_padding_kept(inner := json.loads(text)) == text:
                return str(inner)
    return text


def clipped(value: object) -> str:
    """Short enough for a message, since a cell may hold a whole transcript."""
    return text if len(text := str(value)) <= LONGEST_QUOTE else f"{text[: LONGEST_QUOTE - 3]}..."


def quoted(value: object) -> str:
    return repr(clipped(value)) if isinstance(value, str) else clipped(value)


def some_of(values: Iterable[object]) -> str:
    return checks.listed(map(clipped, values), most=20) or "none"


def keyword(name: str) -> str:
    """An option, as a message names it to users of Python and of the command alike."""
    return f"{name}= (--{name.replace('_', '-')})"


@dataclass(frozen=True)
class Dialect:
    """What a file cannot always say about itself."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    sheet_option: str = "sheet"  # the keyword that sets `sheet`, for errors to name

    def __post_init__(self) -> None:
        if self.decimal not in (None, *MARKS):
            raise checks.unknown("decimal mark", self.decimal, MARKS)


class MissingColumnError(InputError):
    """The table lacks a heading that was asked for."""


class Cells:
    """A table with its header found. Subclasses store the cells. `delimiter` is empty unless the file was CSV."""

    def __init__(self, source: str, header_row: int, delimiter: str, decimal: str | None) -> None:
        self.source, self.header_row, self.delimiter, self.decimal = source, header_row, delimiter, decimal
        self.headers: dict[int, str] = {}
        self.advice: dict[int, str] = {}  # by column, what to do about a cell that is no number

    def stored(self, cell: Cell) -> Any:
        raise NotImplementedError

    def __getitem__(self, cell: Cell) -> Any:
        if isinstance(value := self.stored(cell), Unreadable):
            raise self.error(cell, value.reason)
        return value

    def row_name(self, row: int) -> str:
        return f"row {row + 1}"

    def column_name(self, column: int) -> str:
        title = self.headers.get(column)
        return f"column {letters(column)}{f' ({clipped(title)})' if title else ''}"

    def error(self, cell: Cell, problem: str) -> InputError:
        return InputError(f"{self.source}, {self.row_name(cell[0])}, {self.column_name(cell[1])}: {problem}")

    @contextmanager
    def errors_at(self, cell: Cell) -> Iterator[None]:
        """Put the cell's place on errors about its content."""
        try:
            yield
        except InputError as error:
            raise (error if str(error).startswith(self.source) else self.error(cell, str(error))) from None

    def is_filled(self, cell: Cell) -> bool:
        return self[cell] not in (None, "-")

    def refuse_repeats(self, columns: Iterable[int]) -> None:
        seen = set()
        for c in columns:
            word, _, outcome = self.headers[c].partition(":")
            if (heading := (fold(word), outcome.strip())) in seen:
                raise self.error((self.header_row, c), "this heading appears twice; rename one.")
            seen.add(heading)

    def unheaded(self, cell: Cell, value: Any) -> InputError:
        return self.error(cell, f"{quoted(value)} has no heading. Remove it, or look for an unquoted comma.")

    def summary(self, cell: Cell) -> InputError:
        return self.error(cell, "this looks like a row of totals or averages. Remove it, or rename it if it is not.")

    def require(self, headings: Mapping[str, str]) -> None:
        """`headings` maps each needed heading to a sentence on what to do without it."""
        for heading, remedy in headings.items():
            if self.find(heading) is None:
                found = some_of(self.headers.values())
                raise MissingColumnError(f"{self.source} needs a column {heading!r}. It has {found}. {remedy}".strip())

    def find(self, name: str) -> int | None:
        return next((c for c, header in self.headers.items() if fold(header) == fold(name)), None)

    def column(self, name: str) -> int:
        matches = [c for c, header in self.headers.items() if fold(header) == fold(name)]
        exact = [c for c in matches if self.headers[c] == name]
        if not matches:
            raise checks.unknown("column", name, map(clipped, self.headers.values()), self.source)
        if len(matches) > 1 and len(exact) != 1:
            raise self.error((self.header_row, matches[1]), "this heading appears twice; rename one.")
        return (exact or matches)[0]

    def text(self, cell: Cell) -> str:
        if (value := self[cell]) is None:
            raise self.error(cell, "the cell is empty; fill it in.")
        if isinstance(value, float) and value.is_integer():
            return str(int(value))
        # An apostrophe before a formula sign is how a CSV file keeps it text.
        return unquoted(re.sub(r"^'(?='*[-=+@])", "", str(value)) if self.delimiter else str(value))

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
                raise self.error(cell, f"{quoted(value)} is not a number{how}. {self.advice.get(cell[1], '')}".strip())
            currencies |= {reading.currency} - {""}
            if len(currencies) > 1:
                raise self.error(
                    cell, f"{quoted(value)} mixes currencies ({checks.listed(sorted(currencies))}); use one."
                )
            if len(reading.values) == 1:
                witness.setdefault(next(iter(reading.values)), cell)
            if len(witness) > 1:
                first = next(iter(witness.values()))
                raise self.error(
                    cell,
                    f"{quoted(value)} and {quoted(self[first])} in {self.row_name(first[0])} "
                    "use different decimal marks.",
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
                    f"{quoted(self[cell])} could be {values['.']:g} or {values[',']:g}. "
                    'Name the decimal mark: decimal="." or decimal="," (--decimal on the command line).',
                )
            found[cell] = values[chosen]
        for cell, number in found.items():
            if not abs(number) <= checks.LARGEST_NUMBER:
                raise self.error(cell, f"{quoted(self[cell])} is too large; give a finite number.")
        return found

    def amounts(self, cells: Iterable[Cell]) -> dict[Cell, float]:
        """`numbers`, for prices and costs, which cannot be negative."""
        found = self.numbers(cells)
        for cell in (cell for cell, number in found.items() if number < 0):
            raise self.error(cell, f"{found[cell]:g} is negative; give 0 or more.")
        return found

    def _native(self, cell: Cell, value: Any) -> float:
        if isinstance(value, bool) or not (isinstance(value, Real) or type(value).__name__ == "Decimal"):
            kind = type(value).__name__
            raise self.error(cell, f"{clipped(value)} is a {kind}, not a number. Retype it in a number format.")
        return math.inf if isinstance(value, int) and abs(value) > checks.LARGEST_NUMBER else float(value)
