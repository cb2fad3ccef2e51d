"""Menus in files."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..domain.menu import Menu
from ..errors import InputError
from ..support.display import Tabular
from .cells import Dialect, MissingColumnError, fold
from .disk import PathLike, as_path, decode, is_path, read_bytes, write_text
from .documents import errors_in, parse_document
from .excel import is_workbook
from .price_lists import BARRED, HEADINGS, NAME_HEADINGS, menu_in
from .sheets import Sheet, parse_sheet, read_sheet, sheet_among, worksheet_name, worksheets

# The workbooks of release 0.1.0 tell a menu's kind only by the formulation in their summary.
_TERMS_OF: dict[str, dict[str, Any]] = {"mandatory": {"usage": "mandatory"}, "hidden-action": {"commitment": False}}
_FIRST_CONTRACT = """
# To add contracts, replace the line above with one of these for each:
# [[contracts]]
# name = "Basic"
# action = "quick"
# upfront = 29
# usage_prices = { good = 5, excellent = "barred" }
"""


def read_menu(path: Any, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None) -> Menu:
    """The menu in a price list, or in a saved result.

    path: a CSV, TSV, xlsx, JSON or TOML file, a data frame laid out like the CSV, or a dict like the JSON.
        A table has the columns `contract`, `action` and `upfront`, then for each outcome a price or `barred`.
        It may add `fee`, `included: OUTCOME`, `max jobs` and `open to`.
    encoding, decimal, sheet: the file's encoding, decimal mark and worksheet, if an error or a warning asks for them.
    """
    dialect = Dialect(encoding, decimal, sheet)
    if isinstance(path, Menu):
        return path
    if isinstance(path, Mapping) and {"upfront", "fee"}.isdisjoint(map(fold, path)):
        return _from_document(path)
    if not is_path(path):
        return menu_in(_priced(lambda headings: read_sheet(path, headings, dialect, NAME_HEADINGS)))
    file = as_path(path)
    if is_workbook(data := read_bytes(file), file):
        return _from_workbook(data, file, dialect)
    text = decode(data, file, encoding)
    if file.suffix.lower() in (".json", ".toml") or text.lstrip().startswith("{"):
        with errors_in(file):
            return _from_document(parse_document(text, file))
    data = text.encode("utf-8-sig")
    return menu_in(_priced(lambda headings: parse_sheet(data, file, headings, dialect, NAME_HEADINGS)))


def _priced(sheet_with: Callable[[list[str]], Sheet]) -> Sheet:
    """A list of subscriptions needs no upfront prices."""
    try:
        return sheet_with(HEADINGS)
    except MissingColumnError:
        with suppress(MissingColumnError):
            return sheet_with(["action", "fee"])
        raise


def as_menu(source: Any) -> Menu:
    """The menu of a result, an evaluation or a `Published`, or whatever `read_menu` takes."""
    return source.menu if isinstance(source, Tabular) and hasattr(source, "menu") else read_menu(source)


def _from_workbook(data: bytes, path: Path, dialect: Dialect) -> Menu:
    grids, implied = worksheets(data, path, dialect), {}
    menu, summary = worksheet_name(path, "menu"), worksheet_name(path, "summary")
    if menu in grids and summary in grids:  # a result, whose sheet of buyers repeats the terms
        facts = {row[0]: row[1] for row in grids[summary] if len(row) > 1}
        grids, implied = {menu: grids[menu]}, _TERMS_OF.get(facts.get("formulation", ""), {})
    return menu_in(_priced(lambda headings: sheet_among(grids, headings, dialect, NAME_HEADINGS)), **implied)


def _from_document(document: Any) -> Menu:
    if isinstance(document, Mapping) and "rows" in document:
        raise InputError("This is a comparison or a sweep, not one menu. Save the result that you want by itself.")
    return Menu.from_dict(_with_nulls(document))


def _with_nulls(node: Any) -> Any:
    """TOML has no null, so it leaves out the action of a lottery."""
    if isinstance(node, list):
        return [_with_nulls(item) for item in node]
    if not isinstance(node, Mapping):
        return node
    keys = {fold(key): key for key in node}
    changed = {keys[key]: _with_nulls(node[keys[key]]) for key in ("menu", "contracts", "mixture") if key in keys}
    if "mixture" in keys and "action" not in keys:
        changed["action"] = None
    return {**node, **changed}


def write_toml_menu(document: Mapping[str, Any], path: PathLike) -> None:
    import tomli_w

    contracts = [_without_nulls(contract) for contract in document["contracts"]]
    text = tomli_w.dumps({**document, "contracts": contracts})
    write_text(path, text if contracts else text + _FIRST_CONTRACT)


def _without_nulls(terms: Mapping[str, Any]) -> dict[str, Any]:
    """A contract or a draw for TOML, which has no null."""
    if "mixture" in terms:
        draws = [_without_nulls(draw) for draw in terms["mixture"]]
        return {key: terms[key] for key in terms if key not in ("action", "usage_prices")} | {"mixture": draws}
    prices = {outcome: BARRED if price is None else price for outcome, price in terms["usage_prices"].items()}
    return {**terms, "usage_prices": prices}
