"""Results to files, and back."""

from typing import Any, Protocol, runtime_checkable

from ..audit.evaluation import Evaluation
from ..domain.market import Market
from ..domain.menu import Menu
from ..errors import InputError
from ..runner.result import Result
from ..support import checks
from ..support.display import Table
from .disk import PathLike, as_path, suffix_among, write_text
from .documents import errors_in, read_document, to_json
from .markets import write_market
from .menus import write_toml_menu
from .price_lists import price_list, settings_of
from .tables import TABLE_SUFFIXES, write_tables

RESULT_SUFFIXES = [".json", *TABLE_SUFFIXES]
MENU_SUFFIXES = [*RESULT_SUFFIXES, ".toml"]


@runtime_checkable
class Saveable(Protocol):
    """A market, menu, evaluation or result, or what a study makes of results."""

    def to_dict(self) -> dict[str, Any]: ...

    def tables(self) -> list[Table]: ...


def save(thing: Saveable, path: PathLike) -> None:
    """Write a file, in the format that its name ends with.

    thing: a market, menu, evaluation, result, comparison or sweep. A menu is written exactly, as a price list to edit;
        a result's tables have its prices as printed. `read_menu` reads either back.
    path: a .json, .csv, .tsv or .xlsx file, or for a market or a menu also a .toml file.
    """
    if not isinstance(thing, Saveable):
        raise InputError(f"Cannot save {checks.shown(thing)}; give a market, menu, result, comparison or sweep.")
    if isinstance(thing, Market):
        write_market(thing, path)
    elif (suffix := suffix_among(path, MENU_SUFFIXES if isinstance(thing, Menu) else RESULT_SUFFIXES)) == ".json":
        write_text(path, to_json(as_document(thing)))
    elif suffix == ".toml":
        write_toml_menu(as_document(thing), path)
    else:
        write_tables(path, _sheets(thing))


def as_document(thing: Saveable) -> dict[str, object]:
    version = checks.version_for(False, False, isinstance(thing, Menu) and thing.has_conditions)
    return {"version": version, **thing.to_dict()}


def read_result(path: PathLike) -> Result:
    """A result saved as JSON. To audit its menu again, pass that to `evaluate` with the market.

    path: the file.
    """
    document = read_document(as_path(path))
    with errors_in(path):
        return Result.from_dict(document)


def _sheets(thing: Any) -> dict[str, Table]:
    if isinstance(thing, Menu):
        return {"menu": price_list(thing)}
    if hasattr(thing, "table"):  # a comparison or a sweep
        return {(table := thing.table()).title: table}
    evaluation = thing.as_printed() if isinstance(thing, Evaluation) else thing.printed
    document = thing.to_dict()
    facts = {key: value for key, value in (document | document.get("published", {})).items() if key != "version"}
    totals = [[key, value] for key, value in facts.items() if isinstance(value, str | float | int)]
    totals += [["profit_as_printed", evaluation.profit], *(["edit", name] for name in document.get("edits", ()))]
    return {
        "buyers": _buyers_with_terms(evaluation),
        "menu": price_list(evaluation.menu),
        "summary": Table("summary", ["figure", "value"], totals),
    }


def _buyers_with_terms(evaluation: Evaluation) -> Table:
    """Each type beside the terms of its contract, then any untaken contract, so that one CSV file tells it all."""
    buyers, menu = evaluation.buyer_table(), price_list(evaluation.menu, prefixed=True)
    terms = {c.name: [row[1:] for row in menu.rows if row[0] == c.name] for c in evaluation.menu}
    settings = settings_of(evaluation.menu)
    no_terms = [[*[None] * (len(menu.header) - 1 - len(settings)), *settings.values()]]
    pairs = zip(evaluation.buyers, buyers.rows, strict=True)
    rows = [[*row, *own] for buyer, row in pairs for own in (terms[buyer.contract] if buyer.contract else no_terms)]
    taken = set(evaluation.choices.values())
    for name in (name for name in terms if name not in taken):
        nobody = [name if heading == "contract" else None for heading in buyers.header]
        rows += [[*nobody, *own] for own in terms[name]]
    header = [*buyers.header, *menu.header[1:]]
    return Table("buyers", header, rows, buyers.shares, range(len(buyers.header) + 1, len(header)))
