"""Durations as trackers and clocks write them: 400ms, 1.5min, 1h 2m 3s, 0 days 00:02:00, 1:02:03 and PT90S.

pandas' own reader is no use here, for it takes `1,5min` for 15 minutes and `PT1.5H` for five hours.
"""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...files.cells import fold, keyword, quoted, words_in
from ...support import checks
from .columns import Log, as_texts

_UNITS = {  # each one's seconds and spellings
    "day": (86400.0, "days?|d"),
    "hour": (3600.0, "hours?|hrs?|h"),
    "minute": (60.0, "minutes?|mins?|m"),
    "second": (1.0, "seconds?|secs?|s"),
    "millisecond": (1e-3, "milliseconds?|millis|msecs?|ms"),
    "microsecond": (1e-6, "microseconds?|micros|usecs?|[u\u03bc]s"),
    "nanosecond": (1e-9, "nanoseconds?|nanos|ns"),
}
SECONDS_IN = {unit: seconds for unit, (seconds, _) in _UNITS.items()}
_FIGURE = r"\d{1,15}(?:\.\d*)?|\.\d+"
# Each group is named after its unit.
_CLOCK = r"(?:(?P<day>\d{1,9})(?: days?,? |[.-]))?(?P<hour>\d{1,9}):(?P<minute>[0-5]?\d):(?P<second>[0-5]?\d(?:\.\d+)?)"
_WITH_UNITS = "p?" + "".join(rf"t?(?:(?P<{unit}>{_FIGURE}) ?(?:{names}),? ?)?" for unit, (_, names) in _UNITS.items())
_SHORT_CLOCK = r"(?P<{}>\d{{1,9}}):(?P<{}>[0-5]\d(?:\.\d+)?)"


def unit_named(word: object) -> str:
    if unit := _unit(fold(word)):
        return unit
    raise checks.unknown("unit of time", word, SECONDS_IN)


def unit_in(heading: str) -> str | None:
    """The unit that a heading such as `latency_ms` or `GPU hours` states."""
    return next(filter(None, map(_unit, reversed(words_in(heading)))), None)


def _unit(word: str) -> str | None:
    return next((unit for unit, (_, names) in _UNITS.items() if re.fullmatch(names, word)), None)


def seconds_in(log: Log, column: int, runs: np.ndarray, unit: str | None) -> np.ndarray:
    """[run]: the seconds in each of these runs' cells that states its own units, and NaN for the rest.

    `unit` is that of the first figure in a clock of two, such as 12:30.
    """
    firsts, places = log.columns[column].distinct(runs)
    texts = pc.utf8_lower(as_texts([_as_text(value) for value in log.columns[column].at(firsts)]))

    def refuse(pattern: str, problem: str) -> None:
        for r in firsts[np.asarray(pc.match_substring_regex(texts, pattern))][:1].tolist():
            raise log.error((r, column), f"{quoted(log[r, column])} {problem}")

    refuse(r"^p[^t]*\d[ym]", "counts months or years, which have no fixed length. For minutes, write PT1M.")
    if log.decimal is None:
        refuse(r"^[1-9]\d{0,2},\d{3} ?[a-z]+$", f"can be read in two ways. Name its mark with {keyword('decimal')}.")
    if unit not in ("hour", "minute"):
        refuse(r"^\d+:\d\d$", f"may start with hours or with minutes. Say which with {keyword('duration_unit')}.")
    if log.decimal:
        thousands = "," if log.decimal == "." else "[.]"
        texts = pc.replace_substring_regex(texts, rf"^([1-9]\d{{0,2}}){thousands}(\d{{3}}[^\d:])", r"\1\2")
    texts = pc.replace_substring_regex(texts, r"(\d),(\d)", r"\1.\2")

    short_clock = _SHORT_CLOCK.format(*(("hour", "minute") if unit == "hour" else ("minute", "second")))
    seconds = np.full(len(firsts), np.nan)
    for pattern in (_CLOCK, _WITH_UNITS, short_clock):
        unread = np.isnan(seconds)
        seconds[unread] = _total(pc.extract_regex(texts.filter(unread), f"^{pattern}$"))
    of_runs = np.full(len(log), np.nan)
    of_runs[runs] = seconds[places]
    return of_runs


def _total(parts: Any) -> np.ndarray:
    """The seconds in each match, or NaN where it has no figure."""
    total, any_figure = np.zeros(len(parts)), np.zeros(len(parts), dtype=bool)
    for field, figures in zip(parts.type, parts.flatten(), strict=True):
        given = np.asarray(pc.not_equal(figures.fill_null(""), ""))
        total[given] += SECONDS_IN[field.name] * np.asarray(figures.filter(given).cast(pa.float64()))
        any_figure |= given
    return np.where(any_figure, total, np.nan)


def _as_text(value: Any) -> Any:
    """A workbook's and a data frame's own times, and odd spaces and signs, in the forms that the patterns know."""
    if isinstance(value, str):
        return value if value.isascii() else unicodedata.normalize("NFKC", value).replace("\u03bc", "u")
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.6f}s"
    return value.isoformat() if isinstance(value, datetime.time) else value
