"""Names, which a log, a buyer table and a table of choices must agree on."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any

from ..errors import warn
from ..files.cells import fold, quoted, words_in

_BUYERS = {"account", "buyer", "client", "company", "customer", "org", "organisation", "organization", "tenant", "user"}
_CODE = re.compile(r"(?=.*\d)[\w-]{8,}")  # such as a database's key, in which case matters


def buyer_key(name: str) -> str:
    """`Acme` and `acme` are one buyer."""
    return name if _CODE.fullmatch(name) else " ".join(unicodedata.normalize("NFC", name).casefold().split())


def question_spellings(source: str, names: Iterable[str], kind: str) -> None:
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if (other := spellings.setdefault(fold(name).rstrip("."), name)) != name:
            warn(
                f"{source}: {quoted(other)} and {quoted(name)} look alike, but count as different {kind}s. "
                f"If they are one {kind}, spell them the same."
            )


@lru_cache(maxsize=4096)
def is_buyer_heading(heading: str) -> bool:
    """Such as `customer` or `meta.account_id`, but not `user_turns`."""
    words = [word for word in words_in(heading) if word not in ("id", "name", "key", "no", "number")]
    return bool(words) and words[-1] in _BUYERS


def may_name_buyers(heading: str, cells: Sequence[Any], keys: Collection[str]) -> bool:
    """Whether a column may hold these buyers' keys. Any column of counts would match buyers who go by numbers."""
    if not keys or is_buyer_heading(heading):
        return bool(keys)
    texts = {cell for cell in cells if isinstance(cell, str) and len(cell) < 200}
    return any(buyer_key(text) in keys and any(map(str.isalpha, text)) for text in texts)
