"""What each run cost: as the log states it, or by its duration or its tokens."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from ...errors import InputError, warn
from ...files.cells import TOTALS, fold, keyword, quoted
from ...files.sheets import Sheet
from ...support import checks
from .columns import Log
from .durations import SECONDS_IN, seconds_in, unit_in, unit_named
from .failures import NO_FIGURE
from .finished import Runs
from .sources import Wanted

WAYS_TO_COST = (
    f"Costs come from {keyword('cost')}, from {keyword('duration')} with {keyword('rate')}, "
    f"from {keyword('token_prices')}, or from {keyword('costs')}."
)
NAME_HEADINGS = ["action", "model", "name"]


class Meter:
    """Reads what each run cost from one column. Subclasses work it out from other figures.

    A table's numbers must be read together, so `cells` first says which it needs, and `spent` then gets them.
    """

    factor = 1.0  # the cost of one unit of what `spent` returns
    remedy = WAYS_TO_COST  # for a log that lacks the column

    def __init__(self, heading: str) -> None:
        self.heading = heading

    def wanted(self) -> Wanted:
        return Wanted({self.heading: self.remedy})

    def cells(self, log: Log, runs: Runs) -> dict[int, np.ndarray]:
        """By column, a mask of the runs whose numbers it needs."""
        column = log.column(self.heading)
        log.advice[column] = f"For a duration, use {keyword('duration')} with {keyword('rate')}."
        return {column: due(log, column, runs)}

    def spent(self, log: Log, runs: Runs, figures: Mapping[int, np.ndarray]) -> np.ndarray:
        """[run]: its cost over `factor`, or NaN if it failed and has none."""
        return figures[log.column(self.heading)]

    def in_words(self) -> str:
        return f"the mean of {self.heading}"


def due(log: Log, column: int, runs: Runs) -> np.ndarray:
    """[run]: whether its figure is to be read. Only a failed run may lack one."""
    return runs.metered & (runs.scored | ~log.columns[column].says(NO_FIGURE))


class TimeMeter(Meter):
    """A duration at a rate. Where neither states a unit, the rate is per unit of the column, whatever that is."""

    remedy = f"Name the column of durations with {keyword('duration')}."

    def __init__(self, heading: str, rate: float | str, unit: str | None) -> None:
        super().__init__(heading)
        self.factor, self.per = _rate(rate)
        self.unit = unit and unit_named(unit)
        self.bare_unit: str | None = None  # as which the plain numbers were read

    def cells(self, log: Log, runs: Runs) -> dict[int, np.ndarray]:
        column = log.column(self.heading)
        log.advice[column] = "Write a duration like 90, 1.5min, 1h 30m or 01:30:00."
        needed = due(log, column, runs)
        self.seconds = seconds_in(log, column, np.flatnonzero(needed), self.unit)
        return {column: needed & np.isnan(self.seconds)}

    def spent(self, log: Log, runs: Runs, figures: Mapping[int, np.ndarray]) -> np.ndarray:
        bare = super().spent(log, runs, figures)
        if self.unit is None and fold(self.heading) in ("duration", "elapsed", "elapsed time", "timedelta"):
            _question_pandas_units(log, bare[~np.isnan(bare)])
        if not (self.per or self.unit) and np.isnan(self.seconds).all():
            return bare
        self.per, unit = self.per or "second", self.unit or unit_in(self.heading) or "second"
        self.bare_unit = None if np.isnan(bare).all() else unit
        return np.where(np.isnan(bare), self.seconds, bare * SECONDS_IN[unit]) / SECONDS_IN[self.per]

    def in_words(self) -> str:
        read_as = f", read as {self.bare_unit}s," if self.bare_unit else ""
        return f"the mean of {self.heading}{read_as} at {self.factor:.6g} per {self.per or 'unit'}"


def _question_pandas_units(log: Log, plain: np.ndarray) -> None:
    """pandas drops the unit of a duration: `to_excel` writes it in days, and `to_json` in whole milliseconds."""
    if log.delimiter or not plain.any():
        return
    in_days = log.unit == "row" and np.median(plain) < 1
    in_milliseconds = log.unit != "row" and (plain == plain.round()).all()
    if in_days or in_milliseconds:
        unit, writer = ("days", "to_excel") if in_days else ("milliseconds", "to_json")
        warn(
            f"{log.source}: the durations have no unit, and may be {unit}, as pandas' {writer} writes them. "
            f"Give their unit with {keyword('duration_unit')}, and the rate's as in 3/hour."
        )


def _rate(rate: float | str) -> tuple[float, str | None]:
    """The amount, and any unit, of a rate such as 2.5 or "2.5/hour"."""
    if not isinstance(rate, str):
        return checks.number(rate, "rate", least=0), None
    amount, *per = re.split(r"/| per ", rate, maxsplit=1)
    try:
        number = float(amount.strip(" $€£"))
    except ValueError:
        raise InputError(f"rate is {quoted(rate)}; give a number, alone or with a unit as in 2.5/hour.") from None
    return checks.number(number, "rate", least=0), unit_named(per[0]) if per else None


def rows_by_name(table: Sheet) -> dict[str, int]:
    """The rows of a table of prices, by its column of actions or models, or else by its first."""
    column = next((c for heading in NAME_HEADINGS if (c := table.find(heading)) is not None), min(table.headers))
    rows: dict[str, int] = {}
    for r in table.rows:
        if r == table.rows[-1] and fold(table[r, column]) in TOTALS:
            raise table.summary((r, column))
        if rows.setdefault(name := table.text((r, column)), r) != r:
            raise table.error((r, column), f"{quoted(name)} is listed twice; keep one row.")
    return rows


def listed_as(name: str, listed: Collection[str]) -> str | None:
    """How a table of prices spells this name: the same, or else in another case."""
    return name if name in listed else next((other for other in listed if fold(other) == fold(name)), None)
