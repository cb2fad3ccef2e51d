"""xlsx workbooks, through openpyxl."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, MenuError, TooLargeError, import_extra
from ..support import checks
from ..support.display import Table, decimals_of, in_full

MOST_UNPACKED = 200_000_000
# XML loses or refuses these characters, so xlsx spells them as _x000D_. An underscore that reads so is spelt too.
_UNFIT = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_SPELT = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF])_")


@dataclass(frozen=True)
class Unreadable:
    """A cell that is an error only if it is needed."""

    reason: str


def is_workbook(data: bytes, path: Path) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".numbers"):
        raise InputError(f"{path} is in a format that cannot be read, or has a password; save it as plain xlsx or CSV.")
    return data.startswith(b"PK\x03\x04") or path.suffix.lower() in (".xlsx", ".xlsm")


def read_workbook(data: bytes, path: Path, only: str | None, most_cells: int) -> dict[str, list[list[Any]]]:
    """The stored values of each visible sheet, or of the one named."""
    openpyxl = import_extra("openpyxl", "excel")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED:
                raise TooLargeError(f"{path} unpacks past the size limit of {MOST_UNPACKED // 10**6} MB. Trim it.")
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles and charts
            stored, typed = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=v) for v in (True, False)
            )
            names = [sheet.title for sheet in stored.worksheets if sheet.sheet_state == "visible"]
            if only is not None and not (names := [n for n in stored.sheetnames if n.casefold() == only.casefold()]):
                raise checks.unknown("sheet", only, stored.sheetnames, str(path))
            return {name: _grid(stored[name], typed[name], path, most_cells) for name in names}
    except MenuError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"{path} is not a readable xlsx workbook ({error}). Save it again.") from None


def _grid(stored: Any, typed: Any, path: Path, most_cells: int) -> list[list[Any]]:
    stored.reset_dimensions()  # some programs state them wrongly
    typed.reset_dimensions()
    grid, cells = [], 0
    for values, formulas in zip(stored.iter_rows(), typed.iter_rows(), strict=True):
        if (cells := cells + len(values) + 1) > most_cells:
            raise TooLargeError(f"{path} is past the limit of {most_cells:,} cells. Aggregate or trim it.")
        grid.append([_value(value, formula) for value, formula in zip(values, formulas, strict=True)])
    return grid


class Padded(int):
    """A whole number that shows with leading zeros, as a type named 001 does."""

    width = 0

    def __str__(self) -> str:
        return f"{int(self):0{self.width}d}"


def _value(stored: Any, typed: Any) -> Any:
    if stored.value is None and typed.data_type == "f" and stored.data_type != "str":
        return Unreadable("the formula has no stored value. Open the workbook in a spreadsheet program and save it.")
    if stored.data_type == "e":
        return Unreadable(f"the cell holds the error {stored.value}; correct it.")
    if type(stored.value) is int and re.fullmatch("00+", stored.number_format or ""):
        padded = Padded(stored.value)
        padded.width = len(stored.number_format)
        return padded
    if isinstance(stored.value, str):
        return _SPELT.sub(lambda match: chr(int(match[1], 16)), stored.value)
    return stored.value


def write_workbook(path: Path, tables: Mapping[str, Table]) -> None:
    openpyxl = import_extra("openpyxl", "excel")
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, table in tables.items():
        sheet = workbook.create_sheet(name)
        for r, row in enumerate([table.header, *table.rows], 1):
            for c, value in enumerate(row, 1):
                cell = sheet.cell(r, c)
                if isinstance(value, str):
                    cell.value = _UNFIT.sub(lambda match: f"_x{ord(match[0]):04X}_", value)
                    cell.data_type = "s"  # or a name that starts with = would be a formula
                else:
                    cell.value = value
                    if isinstance(value, float) and math.isfinite(value):
                        cell.value, cell.data_type = repr(float(value)), "n"  # openpyxl would drop the 17th digit
                    cell.number_format = _number_format(table, c - 1, value)
        for c, (title, cell) in enumerate(zip(table.header, sheet[1], strict=True)):
            cell.font = openpyxl.styles.Font(bold=True)
            longest = max(len(text) for text in [title, *(_as_shown(table, c, row[c]) for row in table.rows)])
            sheet.column_dimensions[cell.column_letter].width = min(max(longest, 9) + 3, 50)
        sheet.freeze_panes = "A2"
    workbook.save(path)


def _number_format(table: Table, column: int, value: Any) -> str:
    """The General format rounds to fit its column, which a contract's terms cannot bear."""
    is_share, decimals = column in table.shares, 2
    if column in table.terms and isinstance(value, float):
        decimals = max(decimals, decimals_of(100 * value if is_share else value))
    elif not is_share:
        return "General"
    return "0.000000000000E+00" if decimals > 16 else f"0.{'0' * decimals}{'%' * is_share}"


def _as_shown(table: Table, column: int, value: Any) -> str:
    if column in table.terms and isinstance(value, float):
        return in_full(value)
    return value if isinstance(value, str) else ""
