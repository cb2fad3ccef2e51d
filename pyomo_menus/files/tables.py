"""Writes tables as CSV, TSV or xlsx."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import replace

from ..support.display import Cell, Table
from .cells import with_padding_kept
from .disk import PathLike, replacing, suffix_among, write_text
from .excel import write_workbook
from .numbers import THOUSANDS

TABLE_SUFFIXES = [".csv", ".tsv", ".xlsx"]


def write_tables(path: PathLike, tables: Mapping[str, Table]) -> None:
    """A workbook gets a sheet for each table; a text file gets the first."""
    tables = {name: _with_padding_kept(table) for name, table in tables.items()}
    if (suffix := suffix_among(path, TABLE_SUFFIXES)) == ".xlsx":
        with replacing(path) as scratch:
            write_workbook(scratch, tables)
        return
    table, text = next(iter(tables.values())), io.StringIO()
    delimiter = "\t" if suffix == ".tsv" else ","
    rows = ([_as_text(cell, delimiter) for cell in row] for row in [table.header, *table.rows])
    csv.writer(text, delimiter=delimiter).writerows(rows)
    # Excel takes a file for UTF-8 only if it has the mark.
    write_text(path, text.getvalue(), "utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _with_padding_kept(table: Table) -> Table:
    header, *rows = ([with_padding_kept(cell) for cell in row] for row in [table.header, *table.rows])
    return replace(table, header=header, rows=rows)


def _as_text(cell: Cell, delimiter: str) -> Cell:
    if isinstance(cell, float) and delimiter != "," and re.fullmatch(THOUSANDS, str(cell)):
        return f"{cell}0"  # between tabs, 1.125 could be read as 1125
    # An apostrophe stops a spreadsheet from running a name as a formula. Our reader removes it.
    return f"'{cell}" if isinstance(cell, str) and re.match(r"'*[-=+@]", cell) else cell
