"""A table of what each model charges for each kind of token, in the shapes in which such tables are published."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...files.cells import Dialect, fold, keyword, quoted, some_of, words_in
from ...files.disk import as_path, decode, is_path, read_bytes
from ...files.documents import parse_document
from ...files.numbers import read_number
from ...files.sheets import Sheet, parse_sheet, read_sheet, sheet_among
from .failures import EMPTY
from .finished import JOINER, Runs
from .headings import kind_of
from .meters import NAME_HEADINGS, listed_as, rows_by_name

MAIN_KINDS = ("input", "output", "total")
_UNITS = {
    1e6: r"(1 ?)?(million|m|mtok)|1 ?000 ?000",
    1e3: r"(1 ?)?(thousand|k)|1 ?000",
    1.0: r"(?<=per )token|token(?= cost)|(?<=per reasoning )token|(?<=per audio )token",
}
_FILLERS = {"per", "price", "prices", "pricing", "cost", "usd", "eur", "gbp"}
DEAREST_TOKEN = 1e-3  # a document that states no unit prices single tokens if its prices are typically below this


class TokenPrices:
    def __init__(self, source: Any, dialect: Dialect) -> None:
        self.table, is_document = _table(source, dialect)
        self.table.refuse_unheaded_cells()
        self.rows, self.source = rows_by_name(self.table), self.table.source
        self.columns = _price_columns(self.table)  # for each kind, its column and how many tokens a price buys
        self.assumed = ""
        if is_document and not self.columns.keys() & MAIN_KINDS:
            self._assume_unit()
        for c, heading in self.table.headers.items():
            if priced_kind(heading) in {"input", "output"} - self.columns.keys():
                problem = f"say how many tokens a price buys, as in '{fold(heading)} per million'."
                raise self.table.error((self.table.header_row, c), problem)
        if not self.columns:
            raise InputError(
                f"{self.source} needs columns such as 'input per million' and 'output per million'. "
                f"It has {some_of(self.table.headers.values())}."
            )

    def _assume_unit(self) -> None:
        table, known = self.table, ("input", "output", "cache read", "cache write", "reasoning")
        columns = {kind: c for c, heading in table.headers.items() if (kind := priced_kind(heading)) in known}
        prices = [read_number(str(table[r, c])).values.get(".", 0) for r in table.rows for c in columns.values()]
        per = 1.0 if np.median([price for price in prices if price > 0] or [0]) < DEAREST_TOKEN else 1e6
        self.columns = {kind: (c, per) for kind, c in columns.items()}
        self.assumed = f", taken to be per {'token' if per == 1 else 'million'}"

    def of_runs(self, model: str, runs: Runs, counts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """By kind, [run]: a token's price for this model, or else for the run's action, and NaN where there is none."""
        totals = {kind: np.bincount(runs.action, own) for kind, own in counts.items()}
        used = {name: [kind for kind in counts if totals[kind][a]] for a, name in enumerate(runs.actions)}
        tables = [self._of(model or action, kinds) if kinds else {} for action, kinds in used.items()]
        return {kind: np.array([own.get(kind, np.nan) for own in tables])[runs.action] for kind in counts}

    def _of(self, model: str, kinds: list[str]) -> dict[str, float]:
        """The price of one token of each of these kinds. A model need have none for the rarer ones."""
        table, fits = self.table, self.names_for(model)
        if not fits:
            raise InputError(
                f"{self.source} has no prices for {quoted(model)}, only for {some_of(self.rows)}. "
                f"Add its row, or give the action's cost with {keyword('costs')}."
            )
        if len({tuple(table[self.rows[name], c] for c, _ in self.columns.values()) for name in fits}) > 1:
            raise InputError(f"{self.source} prices {quoted(model)} as {some_of(fits)}, which differ. Keep one.")
        cells = {kind: (self.rows[fits[0]], self.columns[kind][0]) for kind in kinds if kind in self.columns}
        cells = {kind: cell for kind, cell in cells.items() if kind in MAIN_KINDS or fold(table[cell]) not in EMPTY}
        numbers = table.amounts(cells.values())
        prices = {kind: numbers[cell] / self.columns[kind][1] for kind, cell in cells.items()}
        prices["reasoning"] = prices.get("reasoning") or prices.get("output", np.nan)  # 0 is no rate of its own
        return prices

    def names_for(self, action: str) -> list[str]:
        """An action of several columns is priced by any one of them. Either side may put a provider before a name."""
        names = [action, action.replace(JOINER, "/"), *action.split(JOINER)]
        for name in (*names, *(re.split("[/:]", name, maxsplit=1)[-1] for name in names)):
            if (listed := listed_as(name, self.rows)) is not None:
                return [listed]
        return [listed for listed in self.rows if fold(listed.rpartition("/")[2]) in map(fold, names)]


def priced_kind(heading: str) -> str:
    """Such as "input" for `Prompt cost`. With one price for all tokens, that is "total"."""
    return kind_of([word for word in words_in(heading) if word not in _FILLERS])


def _table(source: Any, dialect: Dialect) -> tuple[Sheet, bool]:
    """And whether it was a JSON document, whose prices often state no unit."""
    if is_path(source):
        data = read_bytes(path := as_path(source))
        if not re.match(rb"\W*?[\[{]\W*?[\"{]", data[:400]):
            return parse_sheet(data, path, [], dialect, NAME_HEADINGS), False
        name, document = str(path), parse_document(decode(data, path, dialect.encoding), path)
    elif isinstance(source, Mapping) and any(isinstance(row, Mapping) for row in source.values()):
        name, document = "The table", source
    else:
        return read_sheet(source, [], dialect, NAME_HEADINGS), False
    models = dict(_models_in(document, ""))
    is_typed = not is_path(source) and models.keys() == source.keys()  # by hand, where we can ask for the unit
    headings = list(dict.fromkeys(heading for prices in models.values() for heading in prices))
    grid: list[list[Any]] = [["model", *headings]]
    grid += [[model, *map(prices.get, headings)] for model, prices in models.items()]
    return sheet_among({name: grid}, [], Dialect(decimal=dialect.decimal or "."), ["model"]), not is_typed


def _models_in(node: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Every object that holds prices, itself or under a key such as `pricing`, with its id or the keys above it."""
    if isinstance(node, list):
        for part in node:
            yield from _models_in(part, name)
    elif isinstance(node, Mapping):
        inner = next((part for key, part in node.items() if key in _FILLERS and isinstance(part, Mapping)), node)
        prices = {str(key): x for key, x in inner.items() if read_number(str(x)).values and not isinstance(x, bool)}
        if any({"input", "prompt", "output", "per"}.intersection(words_in(key)) for key in prices):
            own = next((str(node[key]) for key in ("id", "model", "model_name", "name") if key in node), name)
            yield name if name.endswith(own) else own, prices
        else:
            for key, part in node.items():
                is_container = key in ("data", "models", "prices") and isinstance(part, Mapping | list)
                yield from _models_in(part, name if is_container else f"{name}/{key}".lstrip("/"))


def _price_columns(table: Sheet) -> dict[str, tuple[int, float]]:
    kinds: dict[str, tuple[int, float]] = {}
    for c, heading in table.headers.items():
        words = " ".join(words_in(heading.replace("MTok", "mtok").replace("/", " per ")))
        stated = [(per, found) for per, unit in _UNITS.items() if (found := re.search(rf"\b({unit})\b", words))]
        if stated:
            per, found = stated[0]
            kind = priced_kind(words[: found.start()] + words[found.end() :])
            if kinds.setdefault(kind, (c, per))[0] != c and kind in MAIN_KINDS:
                raise table.error((table.header_row, c), "an earlier column prices the same tokens; keep one.")
    return kinds
