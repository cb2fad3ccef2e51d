"""A rule or a term from a file's record, or from text such as max_bill(amount=150)."""

import json
import re
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from ..errors import InputError
from ..support import checks
from .declaration import NAME_FIELDS, Declaration

_QUOTES = str.maketrans("\u201c\u201d", '""')  # as spreadsheets and word processors type them


def read_declaration[D: Declaration](given: Any, base: type[D]) -> D:
    if isinstance(given, base):
        return given
    kind = base._kind
    if isinstance(given, str):
        given = _parsed(given, base)
    if not isinstance(given, Mapping):
        raise InputError(f"A {kind} is {checks.shown(given)}; give one of pm.{kind}s, or text such as {base._example}.")
    names = [value for key, value in given.items() if str(key).strip().casefold() == kind]
    if not names:
        choices = checks.listed(base._known)
        raise InputError(f"The {kind} {checks.shown(given)} lacks the key {kind!r}. Choose from {choices}.")
    cls = _class_named(names[0], base)
    optional = [field.name for field in fields(cls) if (field.default, field.default_factory) != (MISSING, MISSING)]
    required = [field.name for field in fields(cls) if field.name not in optional]
    settings = checks.record(given, f"The {kind} {cls.name}", required, [*optional, kind])
    return cls(**{key: value for key, value in settings.items() if key != kind})


def _class_named[D: Declaration](name: object, base: type[D]) -> type[D]:
    if (key := re.sub(r"[-\s]+", "_", str(name).strip().casefold())) not in base._known:
        raise checks.unknown(base._kind, name, base._known)
    return base._known[key]


def _parsed(text: str, base: type[Declaration]) -> dict[str, Any]:
    if not (match := re.fullmatch(r"\s*([^()]+?)\s*(?:\((.*)\))?\s*", text, re.DOTALL)):
        raise InputError(f"{checks.shown(text)} is not a {base._kind}; write one such as {base._example}.")
    keys = [field.name for field in fields(_class_named(match[1], base))]
    record, rest = {base._kind: match[1]}, match[2] or ""
    while rest := rest.strip():
        if named := re.match(r"(\w+)\s*=\s*", rest):
            key, rest = named[1], rest[named.end() :]
        elif (key := next((key for key in keys if key not in record), "")) == "":
            raise InputError(f"{checks.shown(text)} has too many values; it takes {checks.listed(keys)}.")
        if key == "amount" and (slip := re.match(r"[\d.]+\s*%|\d{1,3},\d{3}\b", rest)):
            raise InputError(f"The amount in {checks.shown(text)} is {slip[0]!r}; give plain money, such as 1500.")
        if key in record:
            raise InputError(f"{checks.shown(text)} gives {key!r} twice; keep one.")
        record[key], rest = _value(rest, is_name=key in NAME_FIELDS)
    return record


def _value(text: str, is_name: bool) -> tuple[Any, str]:
    """The first value, and the text after its comma."""
    if quoted := re.match(r"'([^']*)'\s*(?:,|$)", text):
        return quoted[1], text[quoted.end() :]
    if text.translate(_QUOTES).startswith(('"', "{", "[")):
        try:
            value, end = json.JSONDecoder().raw_decode(text if text[0] in '"{[' else text.translate(_QUOTES))
        except (ValueError, RecursionError):
            raise InputError(f"Cannot read {checks.shown(text)}: a quote or bracket is not closed.") from None
        return value, text[end:].lstrip().removeprefix(",")
    word, _, rest = (part.strip() for part in text.partition(","))
    if is_name:
        return word, rest
    try:
        return float(word[:-1]) / 100 if word.endswith("%") else int(word) if word.isdecimal() else float(word), rest
    except ValueError:
        return {"true": True, "false": False}.get(word.lower(), word), rest
