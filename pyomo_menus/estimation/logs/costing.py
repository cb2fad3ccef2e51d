"""Each action's mean cost: as the user states it, or else as a meter reads it from the log."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, warn
from ...files.cells import Dialect, keyword, quoted, some_of
from ...files.disk import is_path
from ...files.sheets import read_sheet
from ...support import checks
from .columns import Log
from .finished import Runs
from .headings import is_average_heading
from .meters import NAME_HEADINGS, WAYS_TO_COST, Meter, TimeMeter, listed_as, rows_by_name
from .sources import Wanted
from .tokens import TokenMeter


def chosen_meter(
    cost: str | None,
    duration: str | None,
    rate: float | str | None,
    duration_unit: str | None,
    token_prices: Any,
    tokens: Mapping[str, str] | None,
    beside: Sequence[str] | None,
    dialect: Dialect,
) -> Meter | None:
    """How the user chose to read costs from the log, if they did."""
    by_tokens = token_prices is not None or bool(tokens) or beside is not None
    if duration is not None or rate is not None or duration_unit is not None:
        if cost is not None or by_tokens or duration is None or rate is None:
            raise InputError("Give one of a cost column, token prices, or both a duration column and a rate.")
        return TimeMeter(duration, rate, duration_unit)
    if by_tokens:
        if cost is not None or token_prices is None:
            raise InputError(f"Token counts need {keyword('token_prices')}, and no cost column.")
        return TokenMeter(token_prices, tokens, beside, dialect)
    return Meter(cost) if cost else None


def stated_costs(costs: Any, dialect: Dialect) -> dict[str, float]:
    """From a mapping, or from a table with each action beside its `cost`."""
    if costs is None:
        return {}
    if is_path(costs) or hasattr(costs, "columns"):
        table = read_sheet(costs, ["cost"], dialect, NAME_HEADINGS)
        table.refuse_unheaded_cells()
        cost, rows = table.column("cost"), rows_by_name(table)
        numbers = table.amounts((r, cost) for r in rows.values())
        return {name: numbers[r, cost] for name, r in rows.items()}
    if not hasattr(costs, "items"):
        raise InputError(f"costs is {checks.shown(costs)}; map each action to its cost, as in {{'quick': 2}}.")
    return {str(name): checks.number(cost, f"The cost of {name!r}", least=0) for name, cost in costs.items()}


def cost_columns(meter: Meter | None, stated: Mapping[str, float]) -> Wanted:
    """Stated costs may cover every action, and then the log needs no column of its own."""
    return Wanted({}, ["cost"]) if stated and meter is None else (meter or Meter("cost")).wanted()


class Costing:
    """The costs of one log's actions. `cells` are the numbers that `measured` needs from the log."""

    def __init__(self, log: Log, found: Sequence[Runs], meter: Meter | None, stated: Mapping[str, float]) -> None:
        actions = [name for runs in found for name in runs.actions]
        keys = {action: key for action in actions if (key := listed_as(action, stated)) is not None}
        if unused := [key for key in stated if key not in keys.values()]:
            warn(
                f"{keyword('costs')} has {some_of(unused)}, but the log's actions are {some_of(actions)}. "
                "Spell each action as the log does."
            )
        unpriced = [action for action in actions if action not in keys]
        if unpriced and meter is None and log.find("cost") not in log.columns:
            raise InputError(f"There is no cost for {some_of(unpriced)}. {WAYS_TO_COST}")
        self.log, self.meter = log, meter or Meter("cost")
        self.stated = {action: stated[key] for action, key in keys.items()}
        runs = found[0]  # there are more only with a column for each action, and then all costs are stated
        is_metered = np.array([action not in keys for action in runs.actions])
        self.runs = replace(runs, metered=runs.finished & is_metered[runs.action])
        self.cells = self.meter.cells(log, self.runs) if unpriced else {}

    def measured(
        self, figures: Mapping[int, np.ndarray], counts: np.ndarray, if_failed: float | None
    ) -> tuple[dict[str, float], np.ndarray]:
        """Each action's mean, and each row's cost, which is NaN where the log does not tell it.

        A row's cost is for as many runs as it `counts`, unless its heading speaks of an average.
        """
        log, meter, runs, means = self.log, self.meter, self.runs, dict(self.stated)
        if not self.cells:
            if if_failed is not None:
                raise InputError(f"{keyword('costs')} gives every cost, so leave out {keyword('failed_cost')}.")
            return means, np.full(len(log), np.nan)
        for c in self.cells:
            if len(negative := np.flatnonzero(figures[c] < 0)):
                log.tolerate(negative, c, f"{figures[c][negative[0]]:g} is negative", "Give 0 or more.")
                figures[c][negative] = np.nan
        spent = meter.spent(log, runs, figures) * (counts if is_average_heading(meter.heading) else 1)
        unread = runs.metered & np.isnan(spent) & ~runs.scored
        for a, rows in pd.Series(runs.action).groupby(runs.action).indices.items():
            known = rows[~np.isnan(spent[rows]) & runs.metered[rows] & (counts[rows] > 0)]
            stated = 0 if if_failed is None else counts[rows] @ unread[rows]
            if size := counts[known].sum() + stated:
                measured = meter.factor * float(spent[known].sum() / size)
                means[runs.actions[a]] = measured + (if_failed or 0) * float(stated / size)
            elif runs.metered[rows].any():
                raise InputError(
                    f"{log.source}: no run of {quoted(runs.actions[a])} has a {meter.heading}, so its cost is "
                    f"unknown. Give it with {keyword('costs')}."
                )
        if unread.any() and if_failed is None:
            warn(
                f"{unread.sum()} failed runs have no {meter.heading}; each is charged the mean of its action's other "
                f"runs. That is too little for a run that was cut off. Give its cost with {keyword('failed_cost')}."
            )
        by_row = np.where(runs.metered, meter.factor * spent, np.nan)
        return means, by_row if if_failed is None else np.where(unread, if_failed * counts, by_row)

    def in_words(self) -> str:
        measured = [self.meter.in_words()] if self.cells else []
        return "; ".join(measured + [f"as given for {some_of(self.stated)}"] * bool(self.stated))
