"""The columns for a fee, allowances, a cap on jobs and who may buy. Price lists and markets' tables share them."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..domain.menu import Contract
from ..support.display import Cell as Value
from .cells import Cell, fold, unquoted, with_padding_kept
from .sheets import Sheet

KEYS = {"fee": "fee", "max jobs": "max_jobs", "open to": "open_to"}  # by heading
CONDITION_HEADINGS = (*KEYS, "included: OUTCOME")
_NO_CAP = ("unlimited", "none", "no limit")


def outcome_after(prefix: str, heading: str) -> str | None:
    """The outcome in a heading such as `included: good`, or None if it lacks the prefix."""
    found = re.match(rf"(?i){prefix.replace(' ', '[ _]')}\s*:\s*", heading)
    return unquoted(heading[found.end() :]) if found else None


def is_condition(heading: str) -> bool:
    return fold(heading) in KEYS or bool(outcome_after("included", heading))


def names_as_text(names: Sequence[str]) -> str | None:
    """With commas between them, or as JSON where that would not read back."""
    text = ", ".join(names)
    return None if not names else text if _names(text) == list(names) and text != "-" else json.dumps(list(names))


def names_at(sheet: Sheet, cell: Cell) -> list[str]:
    return _names(sheet.text(cell))


def _names(text: str) -> list[str]:
    with suppress(ValueError, RecursionError):
        if text.startswith("["):
            return list(json.loads(text))
    return [name.strip() for name in re.split(r"[,;\n]", text) if name.strip()]


def conditions_by_heading(contract: Contract) -> dict[str, Value]:
    """Its cells, but for the fee."""
    cells: dict[str, Value] = {f"included: {with_padding_kept(q)}": n for q, n in contract.included.items()}
    cells |= {"max jobs": contract.max_jobs, "open to": names_as_text(contract.open_to or ())}
    return {heading: cell for heading, cell in cells.items() if cell is not None}


def condition_headings(contracts: Iterable[Contract]) -> list[str]:
    used = dict.fromkeys(heading for contract in contracts for heading in conditions_by_heading(contract))
    return sorted(used, key=lambda heading: heading if heading in KEYS else "")


class ConditionColumns:
    """Those among some columns of a sheet. An empty cell sets no condition."""

    def __init__(self, sheet: Sheet, among: Iterable[int]) -> None:
        self.sheet, self.columns = sheet, [c for c in among if is_condition(sheet.headers[c])]
        sheet.refuse_repeats(self.columns)
        self.keys = {c: KEYS.get(fold(sheet.headers[c]), "included") for c in self.columns}
        advice = {
            "fee": "Give the price for a period, or leave it empty.",
            "max_jobs": "Give a number of jobs, or leave it empty for no cap.",
            "included": "Give how many are free in a period. If all are, make the usage price 0.",
        }
        sheet.advice |= {c: advice[key] for c, key in self.keys.items() if key in advice}

    def _filled(self, r: int) -> list[int]:
        none = {"fee": ("free",), "max_jobs": _NO_CAP}
        filled = (c for c in self.columns if self.sheet.is_filled((r, c)))
        return [c for c in filled if fold(self.sheet[r, c]) not in none.get(self.keys[c], ())]

    def number_cells(self, rows: Iterable[int]) -> list[Cell]:
        return [(r, c) for r in rows for c in self._filled(r) if self.keys[c] != "open_to"]

    def of_row(self, r: int, numbers: Mapping[Cell, float]) -> dict[str, Any]:
        """As keywords of `Contract`."""
        found: dict[str, Any] = {}
        for c in self._filled(r):
            if (key := self.keys[c]) == "included":
                found.setdefault(key, {})[outcome_after(key, self.sheet.headers[c])] = numbers[r, c]
            elif key == "max_jobs" and not numbers[r, c]:
                raise self.sheet.error((r, c), f"a cap of 0 allows no job. {self.sheet.advice[c]}")
            else:
                found[key] = names_at(self.sheet, (r, c)) if key == "open_to" else numbers[r, c]
        return found


def conditions_in_words(sentence: str) -> dict[str, Any] | None:
    """The inverse of `Contract.conditions_in_words`, or None for any other text."""
    found: dict[str, Any] = {}
    number = r"(\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)"
    for part in map(str.strip, sentence.split(";")):
        if included := re.fullmatch(f"(?i)includes {number} (.+)", part):
            found.setdefault("included", {})[included[2]] = float(included[1].replace(",", ""))
        elif cap := re.fullmatch(f"(?i)at most {number} jobs", part):
            found["max_jobs"] = float(cap[1].replace(",", ""))
        elif admitted := re.fullmatch("(?i)only for (.+)", part):
            found["open_to"] = _names(admitted[1])
        else:
            return None
    return found
