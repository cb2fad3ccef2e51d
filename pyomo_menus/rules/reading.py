"""A rule from a file's record, or from text such as max_bill(amount=150)."""

import json
import re
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from .. import checks
from ..errors import InputError
from .rule import KNOWN, Rule

_QUOTES = str.maketrans("\u201c\u201d", '""')  # as spreadsheets and word processors type them


def read_rule(given: Rule | Mapping[str, Any] | str) -> Rule:
    """A rule from its record or its text.

    given: a record such as {"rule": "max_bill", "amount": 150}, or text such as "max_bill(amount=150)". In text, keys
        may be left out, and a name needs double quotes only if it has a comma or a bracket in it.
    """
    if isinstance(given, Rule):
        return given
    if isinstance(given, str):
        given = _parsed(given)
    if not isinstance(given, Mapping):
        raise InputError(f"A rule is {checks.shown(given)}; give one such as pm.rules.MaxBill(150).")
    names = [value for key, value in given.items() if str(key).strip().casefold() == "rule"]
    if not names:
        raise InputError(f"The rule {checks.shown(given)} lacks the key 'rule'. Choose from {checks.listed(KNOWN)}.")
    cls = _class_named(names[0])
    optional = [field.name for field in fields(cls) if (field.default, field.default_factory) != (MISSING, MISSING)]
    required = [field.name for field in fields(cls) if field.name not in optional]
    settings = checks.record(given, f"The rule {cls.name}", required, [*optional, "rule"])
    return cls(**{key: value for key, value in settings.items() if key != "rule"})


def _class_named(name: object) -> type[Rule]:
    if (key := re.sub(r"[-\s]+", "_", str(name).strip().casefold())) not in KNOWN:
        raise checks.unknown("rule", name, KNOWN)
    return KNOWN[key]


def _parsed(text: str) -> dict[str, Any]:
    if not (match := re.fullmatch(r"\s*([^()]+?)\s*(?:\((.*)\))?\s*", text, re.DOTALL)):
        raise InputError(f"{checks.shown(text)} is not a rule; write one such as max_bill(amount=150).")
    keys, record, rest = [field.name for field in fields(_class_named(match[1]))], {"rule": match[1]}, match[2] or ""
    while rest := rest.strip():
        if named := re.match(r"(\w+)\s*=\s*", rest):
            key, rest = named[1], rest[named.end() :]
        elif (key := next((key for key in keys if key not in record), "")) == "":
            raise InputError(f"{checks.shown(text)} has too many values; it takes {checks.listed(keys)}.")
        if key == "amount" and (slip := re.match(r"[\d.]+\s*%|\d{1,3},\d{3}\b", rest)):
            raise InputError(f"The amount in {checks.shown(text)} is {slip[0]!r}; give plain money, such as 1500.")
        if key in record:
            raise InputError(f"{checks.shown(text)} gives {key!r} twice; keep one.")
        record[key], rest = _value(rest, is_name=key in ("action", "outcome", "type"))
    return record


def _value(text: str, is_name: bool) -> tuple[Any, str]:
    """The first value, and the text after its comma."""
    if quoted := re.match(r"'([^']*)'\s*(?:,|$)", text):
        return quoted[1], text[quoted.end() :]
    if text.translate(_QUOTES).startswith(('"', "{", "[")):
        try:
            value, end = json.JSONDecoder().raw_decode(text if text[0] in '"{[' else text.translate(_QUOTES))
        except (ValueError, RecursionError):
            raise InputError(f"Cannot read {checks.shown(text)} in a rule: a quote or bracket is not closed.") from None
        return value, text[end:].lstrip().removeprefix(",")
    word, _, rest = (part.strip() for part in text.partition(","))
    if is_name:
        return word, rest
    try:
        return float(word[:-1]) / 100 if word.endswith("%") else int(word) if word.isdecimal() else float(word), rest
    except ValueError:
        return {"true": True, "false": False}.get(word.lower(), word), rest
