"""Tables of buyer types, and surveys with a row for each respondent."""

import difflib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..files.cells import AVERAGES, TOTALS, Dialect, as_label, fold, keyword, quoted, some_of, words_in
from ..files.conditions import names_at
from ..files.sheets import Sheet, read_sheet
from ..support import checks
from .answers import CHOSEN_HEADINGS, columns_of_answers
from .decimal_mark import settle_decimal_mark
from .names import buyer_key, is_buyer_heading, question_spellings
from .summaries import question_summaries
from .surveys import below_subheadings, question_outlier, question_price_meter, real_answers

FAILED = "failed"
MANY_TYPES = 20  # are respondents, even with names and weights
# Words of headings that describe a buyer, and so are unlikely to name an outcome.
_STRAYS = {
    *("id", "uid", "userid", "index", "number", "num", "rank", "timestamp", "date", "year", "age", "zip", "segment"),
    *("count", "headcount", "n", "qty", "quantity", "size", "weight", "population", "total", "sum", "revenue"),
    *("share", "percent", "percentage", "pct", "proportion", "probability", "prob", "frequency", "freq"),
    *("customer", "client", "user", "buyer", "respondent", "account", "seat", "employee"),
}
_VOLUMES = {"volume", "jobs", "tickets", "requests", "calls"}
_COSTS = {"cost", "costs", "cost to serve"}
_STRAY_HEADINGS = {"#", "%", "no.", "nr", "nr."}


@dataclass(frozen=True)
class Buyers:
    source: str
    names: list[str]
    weights: np.ndarray  # [type]
    bands: list[str]  # the outcomes besides a failed run
    values: np.ndarray  # [type, outcome], with the value of a failed run first
    values_failure: bool  # whether the table has a column for it
    weighted: bool
    rows: list[str]  # [type]: as a message calls each
    keys: list[str]  # [type]: its account in the log, if that is to be matched
    known_as: frozenset[str]  # the keys in every column that may name buyers
    volumes: np.ndarray | None  # [type]
    groups: list[list[str]] | None  # [type]

    def mostly_fall(self) -> bool:
        steps = np.diff(self.values[:, 1:])
        falling = (steps <= 0).all(axis=1) & (steps < 0).any(axis=1)
        return bool(self.weights @ falling > self.weights.sum() / 2)


def read_buyers(
    source: Any,
    name: str | None,
    weight: str | None,
    values: str | Sequence[str] | None,
    dialect: Dialect,
    by: str | None = None,
    volume: str | None = None,
    groups: str | None = None,
) -> Buyers:
    """The arguments are headings, as in `estimate`.

    One text of `values` is a heading if the table has it, and otherwise a list with commas.
    """
    parts = [part.strip() for part in values.split(",")] if isinstance(values, str) else []
    listed = [] if isinstance(values, str | None) else values
    usual = ["name"] * (name is None) + ["weight"] * (weight is None) + [*parts, *[str(values)] * bool(parts)]
    required = [heading for heading in (name, weight, volume, groups, *listed) if heading is not None]
    table = read_sheet(source, required, dialect, [*usual, *filter(None, [by])])
    if isinstance(values, str):
        values = list(checks.unique_names(parts, "column")) if table.find(values) is None else [values]
        table.require(dict.fromkeys(values, ""))
    table.refuse_unheaded_cells()
    names, weights, failed, accounts, volumes, labels = (
        None if heading is None or table.find(heading) is None else table.column(heading)
        for heading in (name or "name", weight or "weight", FAILED, by, volume, groups or "groups")
    )
    # Unless it is named, a column `groups` may be an outcome, or one of a survey's many that are not used.
    if groups is None and labels is not None and (table.has_numbers(labels) or (values and not (by or volume))):
        labels = None
    names, accounts = accounts if names is None else names, names if accounts is None else accounts
    if by and accounts is None:
        raise InputError(
            f"{table.source} has no column 'name' or {by!r}, so its buyers cannot be found in the log. "
            f"Name the column of their names with {keyword('name')}."
        )
    if values is None:
        bands = table.other_columns(names, weights, failed, accounts, volumes, labels)
        _refuse_choices(table, bands, "Otherwise name the columns of values with " + keyword("values"))
        question_price_meter(table, bands, is_named=False)
        _question_columns(table, bands, survey=weights is None)
    else:
        bands = [c for c in map(table.column, values) if c != failed]
        _refuse_choices(table, bands, "Otherwise give amounts of money, under another heading")
        question_price_meter(table, bands, is_named=True)
        verdicts = columns_of_answers(
            table, [c for c, heading in table.headers.items() if fold(heading) in CHOSEN_HEADINGS]
        )
        if verdicts:
            warn(
                f"{table.source} says in {quoted(table.headers[verdicts[0]])} who bought, so these may be quotes, "
                "and not what buyers would pay at most. To learn values from quotes, use pm.learn (pyomo-menus learn)."
            )
    if by and volume is None:
        _question_unused_volumes(table, table.other_columns(weights, *bands))
    if not bands:
        raise InputError(f"{table.source} has no values; add a column for each band of the score, worst first.")
    if weights is None:
        _question_equal_weights(table, bands)
    if volumes is not None:
        settle_decimal_mark(table, [weights, failed, volumes, *bands])
    rows = below_subheadings(table, bands)
    if is_survey := weights is None or names is None or rows != table.rows or len(rows) >= MANY_TYPES:
        rows = real_answers(table, rows, [c for c in (failed, *bands) if c is not None])
    if not rows:
        raise InputError(f"{table.source} has no buyers under its header.")
    rows = _without_summaries(table, rows, names, weights, bands)
    grid = _matrix(table, rows, [weights, failed, *bands])
    question_summaries(table, np.array(rows), grid[:, 2:], "a buyer")
    if is_survey:
        question_outlier(table, rows, np.ones(len(rows)) if weights is None else grid[:, 0], grid[:, 2:])
    naming = [c for c in table.headers if c == names or _may_name_buyers(table, rows, c)]
    named = [(r, c) for c in naming for r in rows if isinstance(table.stored((r, c)), str | Real)]
    return Buyers(
        table.source,
        _names(table, rows, names, may_repeat=weights is None or name is not None),
        np.ones(len(rows)) if weights is None else grid[:, 0],
        [table.headers[c] for c in bands],
        grid[:, 1:],
        values_failure=failed is not None,
        weighted=weights is not None,
        rows=list(map(table.row_name, rows)),
        keys=_keys(table, rows, accounts, may_repeat=accounts != names) if by and accounts is not None else [],
        known_as=frozenset(buyer_key(table.text(cell)) for cell in named),
        volumes=None if volumes is None else _volumes(table, rows, volumes),
        groups=None if labels is None else _groups(table, rows, labels),
    )


def _may_name_buyers(table: Sheet, rows: Sequence[int], column: int) -> bool:
    """By its heading, or since its first cells are words that never repeat."""
    cells = [table.stored((r, column)) for r in rows[:50]]
    words = {cell for cell in cells if isinstance(cell, str) and any(map(str.isalpha, cell))}
    return is_buyer_heading(table.headers[column]) or len(words) == len(cells)


def _keys(table: Sheet, rows: Sequence[int], column: int, may_repeat: bool) -> list[str]:
    keys, first = [buyer_key(table.text((r, column))) for r in rows], dict[str, int]()
    for r, key in zip(rows, keys, strict=True):
        if first.setdefault(key, r) != r and not may_repeat:
            problem = f"{quoted(table[r, column])} is in {table.row_name(first[key])} too. Give each account one row."
            raise table.error((r, column), problem)
    return keys


def _volumes(table: Sheet, rows: Sequence[int], column: int) -> np.ndarray:
    table.advice[column] = "Give the buyer's number of jobs in a period."
    numbers = table.amounts((r, column) for r in rows)
    return np.array([numbers[r, column] for r in rows])


def _groups(table: Sheet, rows: Sequence[int], column: int) -> list[list[str]]:
    groups = [names_at(table, (r, column)) if table.is_filled((r, column)) else [] for r in rows]
    question_spellings(table.source, (str(label) for own in groups for label in own), "group")
    return groups


def _matrix(table: Sheet, rows: Sequence[int], columns: Sequence[int | None]) -> np.ndarray:
    """The numbers in these cells, with 0 for a column that is not there."""
    numbers = table.numbers((r, c) for r in rows for c in columns if c is not None)
    return np.array([[0.0 if c is None else numbers[r, c] for c in columns] for r in rows])


def _refuse_choices(table: Sheet, columns: Sequence[int], remedy: str) -> None:
    if answers := [table.headers[c] for c in columns_of_answers(table, columns)]:
        raise InputError(
            f"{table.source}: {some_of(answers)} holds yes or no, so this looks like choices, not values. To learn "
            f"from choices, use pm.learn (pyomo-menus learn), with a market whose types are a guess. {remedy}."
        )


def _question_columns(table: Sheet, columns: Sequence[int], survey: bool) -> None:
    """A count or an id taken for a value can multiply the profit."""
    remedy = f"Name the columns of values with {keyword('values')}."
    table.advice |= dict.fromkeys(columns, f"{remedy} Name any column of names with {keyword('name')}.")
    if volumes := [table.headers[c] for c in columns if fold(table.headers[c]) in _VOLUMES]:
        warn(
            f"{table.source}: {some_of(volumes)} was read as an outcome's value. "
            f"If it counts jobs, give it as {keyword('volume')}."
        )
    if costs := [table.headers[c] for c in columns if fold(table.headers[c]) in _COSTS]:
        warn(f"{table.source}: {some_of(costs)} was read as an outcome's value. Costs come from the log. {remedy}")
    strays = [table.headers[c] for c in columns if _looks_stray(table, c) or (survey and not table.has_numbers(c))]
    if strays and survey and table.rows:
        raise InputError(
            f"{table.source} has no column 'weight', so it is read as a survey, in which {some_of(strays)} may not be "
            f"values. {remedy} Name any column of weights with {keyword('weight')}, and of groups with "
            f"{keyword('groups')}. If the log names these buyers too, give its column as {keyword('by')}."
        )
    if strays and table.rows:
        warn(f"{table.source}: {some_of(strays)} was read as an outcome's value, but does not look like one. {remedy}")


def _question_unused_volumes(table: Sheet, unused: Sequence[int]) -> None:
    if volumes := [table.headers[c] for c in unused if fold(table.headers[c]) in _VOLUMES]:
        warn(
            f"{table.source}: {some_of(volumes)} is not used, so each buyer runs one job. "
            f"If it counts jobs, give it as {keyword('volume')}."
        )


def _looks_stray(table: Sheet, column: int) -> bool:
    heading = table.headers[column]
    singulars = {word.removesuffix("s") for word in words_in(heading)}
    if singulars & _STRAYS or fold(heading) in _STRAY_HEADINGS or _like_weight(heading):
        return True
    cells = [str(table.stored((r, column))) for r in table.rows[:50]]
    return len(cells) >= 5 and all(map(str.isdecimal, cells)) and set(np.diff(list(map(float, cells)))) == {1}


def _like_weight(heading: str) -> bool:
    words = [word for word in words_in(heading) if "w" in word]  # not "eight" or "height"
    return bool(difflib.get_close_matches("weight", words, cutoff=0.8))


def _question_equal_weights(table: Sheet, bands: Sequence[int]) -> None:
    if alike := [heading for c, heading in table.headers.items() if c not in bands and _like_weight(heading)]:
        warn(f"{table.source}: every row counts equally. To weigh them by {some_of(alike)}, give {keyword('weight')}.")


def _without_summaries(
    table: Sheet, rows: list[int], names: int | None, weights: int | None, bands: Sequence[int]
) -> list[int]:
    """Leaves out closing rows of averages. A type may be called "average" too, so the figures must bear it out."""
    labels = [names] if names is not None else [c for c in range(max(table.headers)) if c not in bands]
    closing = {}
    for r in reversed(rows):
        label = next((c for c in labels if as_label(table.stored((r, c))) in TOTALS | AVERAGES), None)
        if label is None:
            break
        if as_label(table[r, label]) in TOTALS:
            raise table.summary((r, label))
        closing[r] = label
    body = rows[: len(rows) - len(closing)]
    if not closing or not body:
        return rows
    values = _matrix(table, rows, bands)
    above = values[: len(body)]
    averages = [above.mean(axis=0), np.median(above, axis=0)]
    if weights is not None and (shares := _matrix(table, body, [weights])[:, 0]).sum() > 0:
        averages.append(shares @ above / shares.sum())
    kept = list(body)
    for r, own in zip(rows[len(body) :], values[len(body) :], strict=True):
        place = f"{table.source}, {table.row_name(r)}: {quoted(table[r, closing[r]])}"
        rounding = np.where(own == own.round(), 0.5, 0.05)
        if any((abs(own - average) <= rounding).all() for average in averages):
            warn(f"{place} averages the rows above, so it is left out. If it is a buyer, rename it.")
        else:
            warn(f"{place} is read as a buyer. Remove it if it is a summary, and otherwise rename it.")
            kept.append(r)
    return kept


def _names(table: Sheet, rows: Sequence[int], column: int | None, may_repeat: bool) -> list[str]:
    if column is not None and not may_repeat:
        return [table.text((r, column)) for r in rows]
    names, taken, uses = [], set(), Counter[str]()
    for place, r in enumerate(rows, 1):
        name = given = f"buyer {place}" if column is None or table[r, column] is None else table.text((r, column))
        while name in taken:
            uses[given] += 1
            name = f"{given} ({uses[given] + 1})"
        taken.add(name)
        names.append(name)
    return names
