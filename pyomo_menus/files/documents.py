"""JSON and TOML."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, TooLargeError
from .disk import decode, read_bytes

MOST_NESTING = 20


def read_document(path: Path) -> Any:
    return parse_document(decode(read_bytes(path), path), path)


def parse_document(text: str, path: Path) -> Any:
    toml = path.suffix.lower() == ".toml"
    try:
        if _depth(text) > MOST_NESTING:
            raise RecursionError
        return tomllib.loads(text) if toml else json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise TooLargeError(f"{path} is nested past the limit of {MOST_NESTING} levels.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid {'TOML' if toml else 'JSON'}: {error}.") from None


def to_json(document: Any) -> str:
    """Strict JSON, indented, with each list of numbers on one line."""
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    return re.sub(r"\[\n[-+\d.e,\s]+\]", lambda row: f"[{' '.join(row[0][1:-1].split())}]", text) + "\n"


@contextmanager
def errors_in(place: object) -> Iterator[None]:
    """Put the file's name on errors about its content."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(place)):
            raise
        raise type(error)(f"{place}: {error}") from None


def _depth(text: str) -> int:
    outside_strings = re.sub(r'"(?:[^"\\\n]++|\\.)*+"?', "", text)
    codes = np.frombuffer(re.sub(r"[^][{}]+", "", outside_strings).encode(), np.uint8)
    return int(np.where(np.isin(codes, list(b"[{")), 1, -1).cumsum(dtype=np.int32).max(initial=0))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError(
            f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} appears twice in one object"
        )
    return fields
