"""A market as one table, with a row for each action, type, rival, rule and term, and for a type's own figures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..domain.accounts import check_own_odds_size
from ..domain.market import Market, check_size
from ..domain.menu import Contract
from ..domain.records import rescaled_odds
from ..domain.rivals import Rival, read_rivals
from ..domain.rules import Keep, read_rule
from ..domain.spelling import spelling, spelt_contract
from ..domain.terms import read_term
from ..errors import warn
from ..support import checks
from ..support.display import Cell as Value, Table
from .cells import Cell, fold, with_padding_kept
from .conditions import (
    CONDITION_HEADINGS,
    ConditionColumns,
    conditions_by_heading,
    is_condition,
    names_as_text,
    names_at,
    outcome_after,
)
from .documents import errors_in
from .numbers import read_number
from .price_lists import BARRED, PREFIX, PRICE_WORDS
from .sheets import Sheet

HEADINGS = ["kind", "name", "cost", "weight"]
_ORDER = ["kind", "name", "action", "cost", "weight", "volume", "groups", "runs", "like"]  # the outcomes follow
_NEWER = ("action", "volume", "groups", "like")
_OUTCOME, _OFFER = "value for an outcome", "fee, usage price or condition"
_FILLS = {  # what each kind of row may have besides its name
    "action": {"cost", "runs", _OUTCOME},
    "type": {"weight", "volume", "groups", _OUTCOME},
    "own": {"action", "cost", "runs", _OUTCOME},
    "rival": {"cost", "like", _OFFER, _OUTCOME},
    "keep": {"action", "cost", _OFFER},
    "rule": set(),
    "term": set(),
}
_CALLED = {"action": "an action", "own": "an 'own' row", "keep": "a kept contract"}


def market_table(market: Market) -> Table:
    rows = list(_rows(market))
    used = dict.fromkeys(HEADINGS) | {key: None for cells, _ in rows for key in cells if cells[key] is not None}
    before, after = [key for key in _ORDER if key in used], [key for key in used if key not in _ORDER]
    blank = [None] * len(market.outcomes)
    cells = [[*map(own.get, before), *(numbers or blank), *map(own.get, after)] for own, numbers in rows]
    return Table("market", [*before, *market.outcomes, *after], cells)


def _rows(market: Market) -> Iterator[tuple[dict[str, Value], Sequence[float] | None]]:
    """Each row's cells by heading, and its number for each outcome."""
    document = market.to_dict()
    for action in document["actions"]:
        yield {"kind": "action", **{key: action.get(key) for key in ("name", "cost", "runs")}}, action["probabilities"]
    for buyer in document["types"]:
        cells = {"kind": "type", **{key: buyer.get(key) for key in ("name", "weight", "volume")}}
        yield cells | {"groups": names_as_text(buyer.get("groups", ()))}, buyer["values"]
    for buyer in document["types"] if market.has_account_keys else ():
        for action in market.actions:
            cost, runs, odds = (buyer.get(key, {}).get(action) for key in ("costs", "runs", "probabilities"))
            if (cost, runs, odds) != (None, None, None):
                yield {"kind": "own", "name": buyer["name"], "action": action, "cost": cost, "runs": runs}, odds
    for rival in market.rivals:
        yield {"kind": "rival", "like": rival.like, **_offer_cells(rival.contract)}, rival.probabilities
    for rule in market.rules:
        if isinstance(rule, Keep) and rule.contract.conditions:
            yield {"kind": "keep", "action": rule.contract.action, **_offer_cells(rule.contract)}, None
        else:
            yield {"kind": "rule", "name": rule.label}, None
    for term in market.objective:
        yield {"kind": "term", "name": term.label}, None


def _offer_cells(offer: Contract) -> dict[str, Value]:
    prices = {PREFIX + with_padding_kept(q): BARRED if x is None else x for q, x in offer.usage_prices.items()}
    cells: dict[str, Value] = {"name": offer.name, "cost": offer.upfront, "fee": offer.fee or None, **prices}
    return cells | conditions_by_heading(offer)


def market_from_sheet(sheet: Sheet) -> Market:
    return _MarketTable(sheet).market()


class _MarketTable:
    """A sheet, with the part that each row and column plays."""

    def __init__(self, sheet: Sheet) -> None:
        sheet.refuse_unheaded_cells()
        self.sheet = sheet
        self.column = {heading: c for heading in HEADINGS if (c := sheet.find(heading)) is not None}
        self.rows: dict[str, list[int]] = {kind: [] for kind in _FILLS}
        for r in sheet.rows:
            if (kind := fold(sheet.text(cell := (r, self.column["kind"])))) not in self.rows:
                raise sheet.error(cell, f"{sheet[cell]!r} must be one of {checks.listed(self.rows)}.")
            self.rows[kind].append(r)
        keys = [c for c in sheet.other_columns(*self.column.values()) if self._is_key(c)]
        sheet.refuse_repeats(keys)
        self.outcomes = sheet.other_columns(*self.column.values(), *keys)
        self.column |= {heading: c for c in keys if (heading := fold(sheet.headers[c])) in _ORDER}
        self.prices = {c: q for c in keys if (q := outcome_after("usage price", sheet.headers[c]))}
        self.conditions = ConditionColumns(sheet, keys)
        shape = len(self.rows["type"]), len(self.rows["action"]), len(self.outcomes)
        check_size(*shape)
        if any(map(self._has_odds, self.rows["own"])):
            check_own_odds_size(*shape)
        self._refuse_unknown_headings()
        self._refuse_stray_cells()
        self.numbers = self._numbers()

    def _is_key(self, c: int) -> bool:
        """An outcome may have any name, but then both actions and types have numbers in its column."""
        heading = self.sheet.headers[c]
        is_newer = fold(heading) in _NEWER or is_condition(heading) or outcome_after("usage price", heading)
        if not (is_newer or fold(heading) == "runs"):
            return False
        return not any(read_number(str(self.sheet[r, c])).values for r in self.rows["action" if is_newer else "type"])

    def _has(self, r: int, heading: str) -> bool:
        return heading in self.column and self.sheet.is_filled((r, self.column[heading]))

    def _has_odds(self, r: int) -> bool:
        return any(self.sheet.is_filled((r, c)) for c in self.outcomes)

    def _refuse_unknown_headings(self) -> None:
        """Advice to fill in the actions' cells would turn a column of volumes under another name into an outcome."""
        sheet, actions = self.sheet, self.rows["action"]
        for c in (c for c in self.outcomes if actions and not any(sheet.is_filled((r, c)) for r in actions)):
            known = checks.listed([*_NEWER, "runs", f"{PREFIX}OUTCOME", *CONDITION_HEADINGS])
            raise sheet.error(
                (sheet.header_row, c),
                f"no action has a probability in this column. If it is an outcome, give each action one. "
                f"If it is not, remove it, or head it with one of {known}.",
            )

    def _refuse_stray_cells(self) -> None:
        parts = {c: heading for heading, c in self.column.items() if heading not in ("kind", "name")}
        parts |= dict.fromkeys(self.outcomes, _OUTCOME)
        parts |= dict.fromkeys([*self.prices, *self.conditions.columns], _OFFER)
        for kind, fills in _FILLS.items():
            spare = [c for c, part in parts.items() if part not in fills]
            for r, c in ((r, c) for r in self.rows[kind] for c in spare if self.sheet.is_filled((r, c))):
                problem = f"{_CALLED.get(kind, f'a {kind}')} has no {parts[c]}; leave it empty."
                if not fills:
                    problem = f"a {kind} goes whole in its name's cell, with its numbers in brackets."
                elif kind == "type" and parts[c] in _FILLS["own"]:
                    problem += " A type's own cost and odds under an action go in a row of the kind 'own'."
                raise self.sheet.error((r, c), problem)

    def _numbers(self) -> dict[Cell, float]:
        sheet, rows, column = self.sheet, self.rows, self.column
        offers = rows["rival"] + rows["keep"]
        with_odds = rows["action"] + [r for r in rows["own"] if self._has_odds(r)]
        with_odds += [r for r in rows["rival"] if self._has_odds(r) or not self._has(r, "like")]
        cells = [(r, column["cost"]) for r in rows["action"]] + [(r, column["weight"]) for r in rows["type"]]
        optional = {"cost": rows["own"] + offers, "runs": rows["action"] + rows["own"], "volume": rows["type"]}
        cells += [(r, column[key]) for key in optional for r in optional[key] if self._has(r, key)]
        prices = [(r, c) for r in offers for c in self.prices if sheet.is_filled((r, c))]
        cells += [cell for cell in prices if fold(sheet[cell]) not in PRICE_WORDS]
        cells += self.conditions.number_cells(offers) + [(r, c) for r in with_odds for c in self.outcomes]
        advice = {"cost": "Give the money for one job.", "volume": "Give the type's jobs in a period."}
        sheet.advice |= {column[key]: advice[key] for key in advice if key in column}
        numbers = sheet.numbers(sorted(cells + [(r, c) for r in rows["type"] for c in self.outcomes]))
        for cell in (cell for cell in cells if numbers[cell] < 0):
            raise sheet.error(cell, f"{numbers[cell]:g} is negative; only buyers' values may be. Give 0 or more.")
        return numbers

    def _number(self, r: int, heading: str) -> float | None:
        return self.numbers.get((r, self.column.get(heading, -1)))

    def _name(self, r: int) -> str:
        return self.sheet.text((r, self.column["name"]))

    def _action(self, r: int, heading: str, actions: Sequence[str]) -> str:
        if heading not in self.column:
            raise self.sheet.error(
                (r, self.column["kind"]), "this row needs a column 'action', which actions leave empty."
            )
        with self.sheet.errors_at(cell := (r, self.column[heading])):
            if (action := spelling(self.sheet.text(cell), actions)) not in actions:
                raise checks.unknown("action", action, actions)
        return action

    def _odds(self, r: int, owner: str) -> list[float]:
        """They are checked here too, where the error can name the row."""
        odds = [self.numbers[r, c] for c in self.outcomes]
        if odds and abs(sum(odds) - 1) > 1e-12:
            with self.sheet.errors_at((r, self.outcomes[0])):
                rescaled_odds(np.array(odds), owner, warns=False)
        return odds

    def market(self) -> Market:
        sheet, rows = self.sheet, self.rows
        outcomes, actions = [sheet.headers[c] for c in self.outcomes], self._actions()
        types = self._types([action["name"] for action in actions])
        with errors_in(sheet.source):
            market = Market(outcomes, actions, types)
        rivals = [self._rival(r, market) for r in rows["rival"]]
        rules = [
            self._kept(r, market) if r in rows["keep"] else self._read(r, read_rule)
            for r in sorted(rows["rule"] + rows["keep"])
        ]
        terms = [self._read(r, read_term) for r in rows["term"]]
        with errors_in(sheet.source):
            return market.replace(rivals=rivals, rules=rules, objective=terms) if rivals or rules or terms else market

    def _actions(self) -> list[dict[str, Any]]:
        sheet, rows = self.sheet, self.rows["action"]
        for c in (c for c in self.outcomes if fold(sheet.headers[c]) == "volume"):
            if all(abs(sum(self.numbers[r, q] for q in self.outcomes if q != c) - 1) < 1e-12 for r in rows):
                warn(
                    f"{sheet.source}: {sheet.column_name(c)} is read as an outcome, since actions have numbers in it. "
                    "If it holds the types' volumes, leave the actions' cells empty."
                )
        return [
            {"name": self._name(r), "cost": self._number(r, "cost"), "runs": self._number(r, "runs")}
            | {"probabilities": self._odds(r, f"action {self._name(r)!r}")}
            for r in rows
        ]

    def _types(self, actions: list[str]) -> list[dict[str, Any]]:
        sheet, rows, types = self.sheet, self.rows["type"], []
        for r in rows:
            record: dict[str, Any] = {"name": self._name(r), "values": [self.numbers[r, c] for c in self.outcomes]}
            record |= {key: self._number(r, key) for key in ("weight", "volume")}
            record["groups"] = names_at(sheet, (r, self.column["groups"])) if self._has(r, "groups") else None
            types.append(record)
        if 0 < len(without := [r for r in rows if not self._has(r, "volume")]) < len(rows):
            others = f" So have {len(without) - 1:,} more types." * (len(without) > 1)
            warn(
                str(
                    sheet.error(
                        (without[0], self.column["volume"]),
                        f"the cell is empty, so this type has 1 job in a period.{others} Give each type its volume.",
                    )
                )
            )
        self._add_own_figures(dict(zip(map(self._name, rows), types, strict=True)), actions)
        return types

    def _add_own_figures(self, types: dict[str, dict[str, Any]], actions: list[str]) -> None:
        sheet, first = self.sheet, dict[tuple[str, str], int]()
        for r in self.rows["own"]:
            cell, name, action = (r, self.column["name"]), self._name(r), self._action(r, "action", actions)
            if name not in types:
                raise sheet.error(cell, str(checks.unknown("type", name, list(types)[:1000])))
            owner = f"type {name!r} under action {action!r}"
            if (above := first.setdefault((name, action), r)) != r:
                raise sheet.error(cell, f"{sheet.row_name(above)} has the figures of {owner} already. Keep one row.")
            own = {"costs": self._number(r, "cost"), "runs": self._number(r, "runs")}
            for key, entry in (own | {"probabilities": self._odds(r, owner) if self._has_odds(r) else None}).items():
                if entry is not None:
                    types[name].setdefault(key, {})[action] = entry

    def _offer(self, r: int) -> dict[str, Any]:
        """Its usage prices, fee and conditions. An empty cell leaves an outcome free."""
        sheet, found = self.sheet, self.conditions.of_row(r, self.numbers)
        prices = {c: q for c, q in self.prices.items() if sheet.is_filled((r, c))}
        by_use = {q: self.numbers.get((r, c), PRICE_WORDS.get(fold(sheet[r, c]))) for c, q in prices.items()}
        if not (self._has(r, "cost") or by_use or "fee" in found):
            raise sheet.error((r, self.column["cost"]), "the cell is empty; give a number, 0 if that is what you mean.")
        return {"name": self._name(r), "usage_prices": by_use, **found}

    def _rival(self, r: int, market: Market) -> Rival:
        record = self._offer(r) | {"price": self._number(r, "cost") or 0.0}
        record |= {"like": self._action(r, "like", market.actions)} if self._has(r, "like") else {}
        record |= {"probabilities": [self.numbers[r, c] for c in self.outcomes]} if self._has_odds(r) else {}
        with self.sheet.errors_at((r, self.column["name"])):
            return read_rivals([record], market)[0]

    def _kept(self, r: int, market: Market) -> Keep:
        terms: dict[str, Any] = self._offer(r) | {"action": self._action(r, "action", market.actions)}
        with self.sheet.errors_at((r, self.column["name"])):
            rule = Keep(spelt_contract(market, Contract(upfront=self._number(r, "cost") or 0.0, **terms)))
            rule.validate(market)
        return rule

    def _read(self, r: int, read: Any) -> Any:
        with self.sheet.errors_at((r, self.column["name"])):
            return read(self._name(r))
