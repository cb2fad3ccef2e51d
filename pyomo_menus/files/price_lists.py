"""A menu as a table: a row for each contract, or for each draw of a lottery.

A result's table has each buyer before the terms of its contract, so its outcomes carry a prefix to set them apart.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..domain.menu import USAGES, Contract, Draw, Menu
from ..errors import warn
from ..support import checks
from ..support.display import Cell as Value, Table, letters
from .cells import TOTALS, Cell, fold, quoted, some_of, with_padding_kept
from .conditions import (
    CONDITION_HEADINGS,
    ConditionColumns,
    condition_headings,
    conditions_by_heading,
    conditions_in_words,
    is_condition,
    outcome_after,
)
from .documents import errors_in
from .sheets import REMARKS, Sheet

HEADINGS = ["action", "upfront"]
NAME_HEADINGS = ["contract", "name", "plan"]
BARRED = "barred"
PRICE_WORDS = {BARRED: None, "free": 0.0, "included": 0.0}
PREFIX = "usage price: "
_RESERVED = {*HEADINGS, *NAME_HEADINGS, *REMARKS, "type", "probability", "usage", "commitment"}
_SETTINGS: dict[str, dict[str, Any]] = {
    "usage": {usage: usage for usage in USAGES},
    "commitment": {"true": True, "yes": True, "false": False, "no": False},
}
Prices = dict[str, float | None]


def price_list(menu: Menu, *, prefixed: bool = False) -> Table:
    """The menu as it prints, with what only the printed title tells. `menu_in` reads it back."""
    printed, conditions = menu.table(), condition_headings(menu)
    width = len(printed.header) - bool(conditions)  # it prints them as one column of sentences
    fixed = width - len(menu.outcomes)
    prefixed = prefixed or any(_needs_prefix(q, menu) for q in menu.outcomes)
    settings = settings_of(menu)
    header = [
        *printed.header[:fixed],
        *(PREFIX + with_padding_kept(q) if prefixed else q for q in menu.outcomes),
        *conditions,
        *settings,
    ]
    own = [conditions_by_heading(contract) for contract in menu for _ in contract.draws]
    rows: list[list[Value]] = [
        [*row[:width], *map(cells.get, conditions), *settings.values()]
        for row, cells in zip(printed.rows, own, strict=True)
    ]
    if settings and not rows:
        rows = [[*[None] * fixed, *settings.values()]]
    return replace(printed, header=header, rows=rows, terms=range(2, width + len(conditions)))


def _needs_prefix(outcome: str, menu: Menu) -> bool:
    if fold(outcome) in ("fee", "included"):  # these are outcomes in a table that has no conditions
        return menu.has_conditions
    return fold(outcome) in _RESERVED or fold(outcome).startswith(PREFIX.strip()) or is_condition(outcome)


def settings_of(menu: Menu) -> dict[str, Value]:
    """Those that are not the default."""
    return {key: getattr(menu, key) for key in _SETTINGS if getattr(menu, key) != getattr(Menu(), key)}


def menu_in(sheet: Sheet, **implied: Any) -> Menu:
    """`implied` has the `usage` or `commitment` that holds where the table does not say."""
    table = _PriceList(sheet)
    contracts = table.contracts()
    if table.buyer is not None:
        contracts.sort(key=_place_on_menu)
        table.warn_of_missing(contracts)
    with errors_in(sheet.source):
        return Menu(contracts, **implied | table.settings())


def _place_on_menu(contract: Contract) -> tuple[float, ...]:
    """A result lists contracts in its buyers' order. Ours are lettered A to Z, then AA; others go by price."""
    lettered = re.fullmatch("[A-Z]{1,3}", contract.name)
    return (0, len(contract.name), *map(ord, contract.name)) if lettered else (1, contract.fee, contract.upfront)


def _without_prefix(heading: str) -> str:
    return heading if (outcome := outcome_after("usage price", heading)) is None else outcome


class _PriceList:
    """A sheet, with the part that each column plays."""

    def __init__(self, sheet: Sheet) -> None:
        sheet.refuse_unheaded_cells()
        self.sheet = sheet
        self.action, self.upfront = sheet.find("action") or 0, sheet.find("upfront")
        self.name = next((c for heading in NAME_HEADINGS if (c := sheet.find(heading)) is not None), None)
        self.probability = sheet.find("probability")
        self.setting = {key: c for key in _SETTINGS if (c := sheet.find(key)) is not None and not self._has_prices(c)}
        # A menu of many outcomes prints its usage prices as one column of sentences.
        usage = self.setting.get("usage")
        in_words = usage is not None and any(_prices_in_words(text) is not None for text in self._texts(usage))
        self.sentence = self.setting.pop("usage") if in_words else None

        known = (self.action, self.upfront, self.name, self.probability, self.sentence, *self.setting.values())
        self.in_words = next((c for c in sheet.other_columns() if self._has_conditions_in_words(c)), None)
        self.conditions = self._condition_columns(sheet.other_columns(*known))
        others = {c: sheet.headers[c] for c in sheet.other_columns(*known, self.in_words, *self.conditions.columns)}
        bare = {c: _without_prefix(heading) for c, heading in others.items()}
        is_result = bare != others or None not in (sheet.find("payment"), sheet.find("surplus"))
        self.buyer = sheet.find("type") if is_result else None
        self.outcomes = {c: q for c, q in bare.items() if self.buyer is None or q != others[c]}
        # A result says all about its buyers before the terms, so a later column may be a price that someone added.
        later = [c for c in others if c > (self.upfront or self.action) and c not in self.outcomes]
        if added := [others[c] for c in later if self._has_prices(c)]:
            warn(
                f"{sheet.source} is read as a result, so {some_of(added)} is ignored. "
                f"If it holds usage prices, head it {PREFIX + added[0]!r}."
            )
        with errors_in(sheet.source):
            checks.unique_names(list(self.outcomes.values()), "outcome")

    def _has_conditions_in_words(self, column: int) -> bool:
        return fold(self.sheet.headers[column]) == "conditions" and not self._has_prices(column)

    def _condition_columns(self, columns: list[int]) -> ConditionColumns:
        """An outcome may be called fee, so a full column of that name after `upfront` needs another sign."""
        sheet, headings = self.sheet, {c: fold(self.sheet.headers[c]) for c in columns}

        def could_be_outcome(c: int) -> bool:
            is_full = all(sheet.is_filled((r, c)) for r in sheet.rows)
            return headings[c] == "fee" and self.upfront is not None and c > self.upfront and is_full

        if self.in_words is None and all(could_be_outcome(c) for c in columns if is_condition(sheet.headers[c])):
            return ConditionColumns(sheet, [])
        for c in (c for c in columns if headings[c] == "included"):
            problem = f"say which outcome is included, as 'included: good'. For an outcome, write '{PREFIX}included'."
            raise sheet.error((sheet.header_row, c), problem)
        return ConditionColumns(sheet, columns)

    def _texts(self, column: int) -> list[str]:
        return [self.sheet.text((r, column)) for r in self.sheet.rows if self.sheet[r, column] is not None]

    def _has_prices(self, column: int) -> bool:
        return self.sheet.has_numbers(column) or any(fold(text) in PRICE_WORDS for text in self._texts(column))

    def settings(self) -> dict[str, Any]:
        sheet, found = self.sheet, {}
        title = " ".join(str(value) for row in sheet.grid[: sheet.header_row] for value in row)
        if "the mandatory usage price" in title:
            found["usage"] = "mandatory"
        for key, c in self.setting.items():
            meanings, stated = _SETTINGS[key], None
            for cell in ((r, c) for r in sheet.rows if sheet[r, c] is not None):
                if (word := fold(sheet[cell])) not in meanings:
                    raise sheet.error(cell, f"{quoted(sheet[cell])} must be one of {some_of(meanings)}.")
                if stated not in (None, meanings[word]):
                    raise sheet.error(cell, f"the rows above say otherwise, and a menu has one {key}.")
                stated = found[key] = meanings[word]
        return found

    def contracts(self) -> list[Contract]:
        sheet = self.sheet
        rows = [r for r in sheet.rows if self._has_terms(r)]
        for r in rows[-1:]:
            if fold(sheet[r, 0]) in TOTALS and sheet[r, self.action] is None:
                raise sheet.summary((r, 0))
        numbers = self._numbers(rows)
        listings: dict[tuple[str, str | None], list[int]] = {}  # a result lists a contract once for each buyer
        for place, r in enumerate(rows):
            name = letters(place) if self.name is None else sheet.text((r, self.name))
            listings.setdefault((name, None if self.buyer is None else str(sheet[r, self.buyer])), []).append(r)
        contracts: dict[str, Contract] = {}
        for (name, _), own in listings.items():
            contract = self._contract(name, own, numbers)
            if contracts.setdefault(name, contract) != contract:
                problem = f"contract {quoted(name)} has other terms in a row above. Make them agree."
                raise sheet.error((own[0], self.name or 0), problem)
        return list(contracts.values())

    def _has_terms(self, r: int) -> bool:
        """Not so for a buyer who takes nothing, or for the row that holds the settings of an empty menu."""
        if self.name is not None and self.sheet[r, self.name] not in (None, "(none)"):
            return True
        terms = self.action, self.upfront, *self.outcomes, *self.conditions.columns
        return any(self.sheet[r, c] is not None for c in terms if c is not None)

    def _numbers(self, rows: Sequence[int]) -> dict[Cell, float]:
        sheet = self.sheet
        advice = (
            f"Give a usage price, 0 or {BARRED!r}, or remove the column if it is no outcome. "
            f"A fee or a condition needs one of the headings {some_of(CONDITION_HEADINGS)}."
        )
        sheet.advice |= dict.fromkeys(self.outcomes, advice)
        prices = [(r, c) for r in rows for c in self.outcomes]
        for cell in (cell for cell in prices if sheet[cell] is None):
            raise sheet.error(cell, f"the cell is empty. {advice}")
        cells = [cell for cell in prices if fold(sheet[cell]) not in PRICE_WORDS] + self.conditions.number_cells(rows)
        if self.upfront is not None:
            cells += [(r, self.upfront) for r in rows]
        if self.probability is not None:
            cells += [(r, self.probability) for r in rows if sheet[r, self.probability] is not None]
        counts = self.conditions.columns
        return sheet.amounts(cell for cell in sorted(cells) if fold(sheet[cell]) != "free" or cell[1] in counts)

    def _contract(self, name: str, rows: Sequence[int], numbers: dict[Cell, float]) -> Contract:
        sheet, column = self.sheet, -1 if self.upfront is None else self.upfront
        upfront, conditions = numbers.get((rows[0], column), 0.0), self._conditions(rows[0], numbers)
        odds = [None if self.probability is None else numbers.get((r, self.probability)) for r in rows]
        terms = [(sheet.text((r, self.action)), self._prices(r, numbers)) for r in rows]
        if len(rows) > 1 and None in odds:
            problem = f"contract {quoted(name)} is listed twice. Rename one, or give a lottery's rows a probability."
            raise sheet.error((rows[1], self.name or 0), problem)
        for r in (r for r in rows if numbers.get((r, column), 0.0) != upfront):
            raise sheet.error((r, column), f"a lottery has one upfront price, and that above is {upfront:g}.")
        for r in (r for r in rows[1:] if self._conditions(r, numbers) != conditions):
            raise sheet.error((r, self.name or 0), "a lottery has one fee and one set of conditions. Repeat them.")
        with sheet.errors_at((rows[0], self.name or 0)):
            if odds in ([None], [1]):
                return Contract(name, terms[0][0], upfront, terms[0][1], **conditions)
            draws = [Draw(p or 0.0, *own) for p, own in zip(odds, terms, strict=True)]
            return Contract(name, None, upfront, {}, draws, **conditions)

    def _conditions(self, r: int, numbers: dict[Cell, float]) -> dict[str, Any]:
        found = self.conditions.of_row(r, numbers)
        if self.in_words is None or not self.sheet.is_filled(cell := (r, self.in_words)):
            return found
        if (stated := conditions_in_words(self.sheet.text(cell))) is None:
            raise self.sheet.error(cell, "write it like 'includes 30 good; at most 500 jobs; only for schools'.")
        for key in found.keys() & stated.keys():
            raise self.sheet.error(cell, f"this row has {key} in a column of its own too. Keep one.")
        return found | stated

    def _prices(self, r: int, numbers: dict[Cell, float]) -> Prices:
        sheet = self.sheet
        prices = {q: numbers.get((r, c), PRICE_WORDS.get(fold(sheet[r, c]))) for c, q in self.outcomes.items()}
        if self.sentence is None:
            return prices
        if (stated := _prices_in_words(sheet.text((r, self.sentence)))) is None:
            raise sheet.error((r, self.sentence), "write it like 'good costs 5; poor is barred', or use a column each.")
        return prices | stated

    def warn_of_missing(self, contracts: Sequence[Contract]) -> None:
        """Release 0.1.0 left out of its CSV files any contract that nobody took."""
        tempting = self.sheet.find("tempted by")
        named = set() if tempting is None else set(self._texts(tempting))
        if missing := sorted(named - {contract.name for contract in contracts}):
            warn(
                f"{self.sheet.source} names {some_of(missing)} but gives no terms, so the menu is read without them. "
                "Add a row for each contract that should be on sale."
            )


def _prices_in_words(sentence: str) -> Prices | None:
    """The inverse of `Draw.usage_in_words`, or None for any other text."""
    prices: Prices = {}
    for part in map(str.strip, sentence.split(";")):
        if priced := re.fullmatch(r"(.+) costs (\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)", part):
            prices[priced[1]] = float(priced[2].replace(",", ""))
        elif barred := re.fullmatch(r"(.+) (is|are) barred", part):
            prices |= dict.fromkeys(barred[1].split(", ") if barred[2] == "are" else [barred[1]])
        elif part not in ("every outcome is free to use", "the rest are free to use"):
            return None
    return prices
