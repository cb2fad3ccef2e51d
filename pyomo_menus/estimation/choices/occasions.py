"""Whose choice a row is part of, and on which occasion, where the table does not say so plainly."""

import datetime
import re
from collections.abc import Sequence

from ...errors import InputError, warn
from ...files.cells import fold, keyword, quoted, some_of, words_in
from ...files.sheets import Sheet
from ..names import buyer_key

_OCCASIONS = {"date", "datetime", "timestamp", "time", "day", "week", "month", "quarter", "year"}
_OCCASIONS |= {"round", "wave", "visit", "session", "occasion", "quote", "opportunity", "deal", "question"}
_BESIDE_THEM = {"id", "no", "nr", "number", "of", "at", "on", "created", "sent", "quoted"}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_IN_FIGURES = r"\d{4}-\d\d|\d{4}/\d\d?/\d|\d{1,4}([-/.])\d\d?\1\d{2,4}\b"
_DATE = re.compile(rf"{_IN_FIGURES}|(\d\d?\W+{_MONTH}|{_MONTH}\W+\d\d?)\W+\d{{2,4}}\b")


def one_spelling(source: str, names: Sequence[str | None]) -> list[str | None]:
    """Each buyer's name as it is first written."""
    first: dict[str, str] = {}
    spelt = {name: first.setdefault(buyer_key(name), name) for name in dict.fromkeys(names) if name}
    if others := [name for name in spelt if spelt[name] != name]:
        warn(
            f"{source}: names that differ only in case or spacing are one buyer ({len(others):,}, such as "
            f"{quoted(spelt[others[0]])} and {quoted(others[0])}). Rename any that are different buyers."
        )
    return [name and spelt[name] for name in names]


def occasion_column(sheet: Sheet, buyer: int, others: Sequence[int]) -> int | None:
    """The column, such as a date, that divides a buyer's rows into tasks."""
    buyers = [buyer_key(sheet.text((r, buyer))) for r in sheet.rows]
    divisions = {}
    for c in (c for c in others if _tells_of_occasions(sheet, c)):
        starts: dict[tuple[str, object], int] = {}
        division = tuple(starts.setdefault((name, sheet[r, c]), r) for r, name in zip(sheet.rows, buyers, strict=True))
        if len(starts) > len(set(buyers)):
            divisions[c] = division
    if not divisions:
        return None
    headings = [sheet.headers[c] for c in divisions]
    as_one = f"If each buyer saw all its rows at once, give {quoted(sheet.headers[buyer])} as {keyword('task')}."
    if len(set(divisions.values())) > 1:
        raise InputError(
            f"{sheet.source}: {some_of(headings)} may each tell a buyer's occasions apart, and they differ. "
            f"Name one with {keyword('task')}. {as_one}"
        )
    warn(f"{sheet.source}: a buyer's rows are read as a separate offer for each {quoted(headings[0])}. {as_one}")
    return next(iter(divisions))


def _tells_of_occasions(sheet: Sheet, column: int) -> bool:
    cells = [cell for r in sheet.rows if (cell := sheet.stored((r, column))) is not None]
    if 2 * len(cells) <= len(sheet.rows):  # such as the date of a sale, which only the chosen rows have
        return False
    words = set(words_in(sheet.headers[column])) - _BESIDE_THEM
    is_dated = isinstance(cells[0], datetime.date) or _DATE.match(fold(cells[0]))
    return bool(is_dated or (words and words <= _OCCASIONS))
