"""From a log of runs and a table of buyer types to a market."""

import unicodedata
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError, warn
from ..market import Market
from .documents import errors_in
from .sheets import Dialect, Sheet, fold, read_sheet

FAILED = "failed"
FEW_RUNS = 20
_BLANKS = {"nan", "na", "n/a", "#n/a", "null", "none", "-", "failed", "fail", "error", "timeout"}


def estimate(
    runs: Any,
    types: Any,
    *,
    action: str | Sequence[str] = "action",
    score: str = "score",
    cost: str | None = None,
    duration: str | None = None,
    rate: float | None = None,
    bands: int | Sequence[float] | None = None,
    min_runs: int = FEW_RUNS,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    types_sheet: str | None = None,
) -> Market:
    """Measure each action's mean cost and outcome odds. `runs` and `types` are files or data frames.

    types: columns `name` and `weight`, then each type's value for each band of the score, lowest band first.
        A column `failed` gives the value of a run with no score; it is 0 by default.
    action: the column, or columns, of the log that tell actions apart.
    cost, or duration and rate: the column of costs, or of durations and the cost of one unit of them.
    bands: the scores at which each higher band starts, or a number of equally full bands.
        By default there are as many equally full bands as `types` has columns of values.
    """
    labels = [action] if isinstance(action, str) else checks.items(action, "action")
    spend, factor = _spending(cost, duration, rate)
    log = read_sheet(runs, [*labels, score, spend], Dialect(encoding, decimal, sheet))
    buyers = read_sheet(types, ["name", "weight"], Dialect(encoding, decimal, types_sheet))
    names, scores, spent = _read_log(log, labels, score, spend)
    band_names, records = _read_buyers(buyers)
    cuts = _cuts(bands, scores, band_names)

    outcome = np.where(np.isnan(scores), 0, 1 + np.searchsorted(cuts, scores, side="right"))
    first = 0 if np.isnan(scores).any() or buyers.find(FAILED) is not None else 1  # is `failed` an outcome?
    actions, few = [], []
    for name in dict.fromkeys(names.tolist()):
        own = names == name
        if np.isnan(spent[own]).all():
            raise InputError(f"{log.source}: no run of {name!r} has a {spend}, so its cost is unknown.")
        odds = np.bincount(outcome[own], minlength=len(band_names) + 1)[first:] / own.sum()
        actions.append({"name": name, "cost": factor * np.nanmean(spent[own]), "probabilities": odds})
        few += [f"{name!r} ({own.sum()})"] * int(own.sum() < min_runs)
    if few:
        warn(f"These actions have few runs, under {min_runs}, so their odds are rough: {', '.join(few)}.")
    if unpriced := int(np.isnan(spent).sum()):
        warn(f"{unpriced} failed runs have no {spend}; each is charged the mean of its action's other runs.")

    starts = "".join(f"; {name} from {cut:.6g}" for name, cut in zip(band_names[1:], cuts, strict=True))
    description = f"Odds and costs measured from {len(names):,} runs. Bands of {score}: {band_names[0]} lowest{starts}."
    with errors_in(buyers.source):
        kept = [record | {"values": record["values"][first:]} for record in records]
        return Market([FAILED, *band_names][first:], actions, kept, description)


def _spending(cost: str | None, duration: str | None, rate: float | None) -> tuple[str, float]:
    if duration is None and rate is None:
        return cost or "cost", 1.0
    if cost is not None or duration is None or rate is None:
        raise InputError("Give either a cost column, or both a duration column and a rate.")
    return duration, checks.number(rate, "rate", least=0)


def _read_log(log: Sheet, labels: Sequence[str], score: str, spend: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each run's action, score and spending. NaN marks a failed run's missing figures."""
    if not log.rows:
        raise InputError(f"{log.source} has no runs under its header.")
    log.refuse_unheaded_cells()
    label_columns, scored, spent = [log.column(label) for label in labels], log.column(score), log.column(spend)
    _refuse_totals(log, label_columns)
    for r in log.rows if log.delimiter else ():
        # A line that stops short was cut off, which is not the same as a run with no score.
        if len(log.grid[r]) <= max(scored, spent):
            raise log.error((r, len(log.grid[r])), "the row ends early. Complete it, or remove it.")

    def given(r: int, c: int) -> bool:
        return log[r, c] is not None and fold(log[r, c]) not in _BLANKS

    cells = [(r, c) for r in log.rows for c in (scored, spent) if given(r, c) or (c == spent and given(r, scored))]
    numbers = log.numbers(cells)
    for (r, c), number in numbers.items():
        if c == spent and number < 0:
            raise log.error((r, c), f"{number:g} is negative; a run cannot cost less than 0.")
    names = [unicodedata.normalize("NFC", " / ".join(log.text((r, c)) for c in label_columns)) for r in log.rows]
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if (other := spellings.setdefault(fold(name).rstrip("."), name)) != name:
            warn(f"{log.source}: {other!r} and {name!r} look alike, but count as different actions.")
    figures = np.array([[numbers.get((r, c), np.nan) for r in log.rows] for c in (scored, spent)])
    return np.array(names), figures[0], figures[1]


def _read_buyers(table: Sheet) -> tuple[list[str], list[dict[str, Any]]]:
    """The bands' names, and the types with their value for a failed run first."""
    table.refuse_unheaded_cells()
    name, weight, failed = table.column("name"), table.column("weight"), table.find(FAILED)
    bands = table.other_columns(name, weight, failed)
    if not bands:
        raise InputError(f"{table.source} has no values; add a column for each band of the score, lowest first.")
    _refuse_totals(table, [name])
    numbers = table.numbers((r, c) for r in table.rows for c in (weight, failed, *bands) if c is not None)
    records = [
        {
            "name": table.text((r, name)),
            "weight": numbers[r, weight],
            "values": [0.0 if c is None else numbers[r, c] for c in (failed, *bands)],
        }
        for r in table.rows
    ]
    return [table.headers[c] for c in bands], records


def _refuse_totals(table: Sheet, columns: Sequence[int]) -> None:
    for cell in ((r, c) for r in table.rows[-1:] for c in columns):
        if fold(table[cell]) in ("total", "totals", "grand total", "sum"):
            raise table.error(cell, "this looks like a row of totals. Remove it, or rename it if it is not.")


def _cuts(bands: int | Sequence[float] | None, scores: np.ndarray, names: list[str]) -> np.ndarray:
    scores = scores[~np.isnan(scores)]
    if bands is None or isinstance(bands, Integral):
        count = len(names) if bands is None else checks.whole(bands, "bands")
        if not len(scores):
            raise InputError("No run has a score, so there is nothing to divide into bands. Check the score column.")
        cuts = np.quantile(scores, np.arange(1, min(count, 10_000)) / count)
        if (np.diff(cuts, prepend=scores.min()) == 0).any():
            warn("Many runs have the same score, so some quantile bands are empty. Give the bands' starting scores.")
    else:
        cuts = np.array([checks.number(cut, "A band's starting score") for cut in checks.items(bands, "bands")])
        if (np.diff(cuts) <= 0).any():
            raise InputError(f"The bands' starting scores, {cuts.tolist()}, must rise.")
    if len(cuts) + 1 != len(names):
        raise InputError(
            f"That makes {len(cuts) + 1} bands, but the buyer table has values for {len(names)}: "
            f"{checks.listed(names)}. Give one column per band; the lowest band needs no starting score."
        )
    return cuts
