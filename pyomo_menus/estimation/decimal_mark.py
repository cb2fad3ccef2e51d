"""One decimal mark for a table whose columns are read one after another."""

from collections.abc import Iterable

from ..files.numbers import read_number
from ..files.sheets import Sheet


def settle_decimal_mark(sheet: Sheet, columns: Iterable[int | None]) -> None:
    """If these columns show just one mark, all take it. A price of 99.50 so tells that a volume of 1,200 is 1200."""
    cells = (sheet.stored((r, c)) for c in columns if c is not None for r in sheet.rows)
    readings = (read_number(text).values for text in {cell for cell in cells if isinstance(cell, str)})
    if sheet.decimal is None and len(marks := {mark for each in readings if len(each) == 1 for mark in each}) == 1:
        sheet.decimal = marks.pop()
