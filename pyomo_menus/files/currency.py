"""The currency that a user's table writes its sums in."""

import re
from pathlib import Path

from .disk import read_bytes
from .numbers import read_number


def currency_in(*paths: Path | None) -> str:
    """The first sign or code that stands by a number in these CSV or TSV files, or else nothing."""
    for path in (path for path in paths if path and path.suffix.lower() in (".csv", ".tsv")):
        data = read_bytes(path)[:100_000]
        try:
            text = data.decode("utf-16" if b"\0" in data else "utf-8")
        except UnicodeError:
            text = data.decode("cp1252", errors="replace")
        for cell in re.split(r'[,;\t|"\r\n]', text):
            if (reading := read_number(cell.strip())).values and reading.currency:
                return reading.currency
    return ""
