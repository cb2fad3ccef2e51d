"""Validation shared by markets, menus and options. `where` names the place for the error message."""

import difflib
import math
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError

FORMAT_VERSION = 1  # what is written, unless a file needs more: so older releases read it, and stored sweeps resume
RULES_VERSION = 2  # adds rules, rivals and each action's runs
TERMS_VERSION = 3  # adds terms of the objective
NEWEST_VERSION = 4  # adds accounts, and the fees and conditions of contracts and rivals
LARGEST_NUMBER = 1e100  # sums and products of accepted numbers stay finite


def shown(value: object) -> str:
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def listed(names: Iterable[object], most: int = 12) -> str:
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")


def unknown(kind: str, word: object, known: Iterable[str], where: str = "") -> InputError:
    """The error for a word that is not among `known`, with the likeliest spelling."""
    known = list(known)
    close = difflib.get_close_matches(str(word), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = f"Choose from {listed(known, 20)}." if known else "There are none to choose from."
    return InputError(f"{where + ': unknown' if where else 'Unknown'} {kind} {word!r}.{hint} {choices}")


def number(value: Any, where: str, *, least: float | None = None) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise InputError(f"{where} is {shown(value)}; give a number.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not abs(result) <= LARGEST_NUMBER:
        raise InputError(f"{where} is {shown(value)}; give a finite number, at most {LARGEST_NUMBER:g} in size.")
    if least is not None and result < least:
        raise InputError(
            f"{where} is {result:g}; it must be {'non-negative' if least == 0 else f'at least {least:g}'}."
        )
    return result + 0.0


def positive(value: Any, where: str) -> float:
    if (result := number(value, where)) <= 0:
        raise InputError(f"{where} is {result:g}; it must be greater than 0.")
    return result


def whole(value: Any, where: str, *, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{where} is {shown(value)}; give a whole number, {least} or more.")
    return int(value)


def name(value: Any, where: str) -> str:
    if isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str) or not value.strip() or any("\ud800" <= letter <= "\udfff" for letter in value):
        raise InputError(f"{where} is {shown(value)}; give it a name in text.")
    return str(value)


def items(value: Any, where: str) -> list[Any]:
    scalar = isinstance(value, np.ndarray) and value.ndim == 0
    if scalar or isinstance(value, str | bytes | Mapping | set) or not isinstance(value, Iterable):
        raise InputError(f"{where} is {shown(value)}; give a list.")
    return list(value.to_numpy() if hasattr(value, "to_numpy") else value)


def unique_names(values: Sequence[Any], kind: str) -> tuple[str, ...]:
    if all(type(value) is str and value.isascii() and value.strip() for value in values) and len(set(values)) == len(
        values
    ):
        return tuple(values)  # the usual case, which a survey has a hundred thousand times over
    names = tuple(name(value, f"The name of {kind} {place}") for place, value in enumerate(values, 1))
    for repeated, count in Counter(names).items():
        if count > 1:
            raise InputError(f"Duplicate {kind} name {repeated!r}: it is used {count} times. Rename all but one.")
    return names


def record(value: Any, where: str, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Any]:
    """A mapping with exactly the keys allowed, in any letter case or padding."""
    if not isinstance(value, Mapping):
        raise InputError(f"{where} is {shown(value)}; give an object with the keys {listed(required)}.")
    fields: dict[str, Any] = {}
    for key, field in value.items():
        word = str(key).strip().casefold()
        if word not in required and word not in optional:
            raise unknown("key", key, [*required, *optional], where)
        if word in fields:
            raise InputError(f"{where} has the key {word!r} twice; keep one.")
        fields[word] = field
    if missing := [key for key in required if key not in fields]:
        raise InputError(f"{where} lacks the key {listed(missing)}.")
    return fields


def version_for(has_rules: object, has_terms: object, has_accounts: object = False) -> int:
    """The oldest format that can hold a document."""
    if has_accounts:
        return NEWEST_VERSION
    return TERMS_VERSION if has_terms else RULES_VERSION if has_rules else FORMAT_VERSION


def version(document: Any, kind: str) -> None:
    """Refuse a newer file before its new keys are mistaken for misspellings."""
    if isinstance(document, Mapping):
        found = whole(document.get("version", FORMAT_VERSION), f"The {kind}'s version")
        if found > NEWEST_VERSION:
            raise InputError(
                f"This {kind} has format version {found}, and this release reads up to version {NEWEST_VERSION}. "
                "Upgrade pyomo-menus."
            )
