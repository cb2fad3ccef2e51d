"""Rows that each sum up many runs, as on a leaderboard."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import warn
from ...files.cells import quoted, words_in
from ...files.numbers import read_number
from .columns import Log
from .finished import Runs

_SHARES = {"rate", "pct", "percent", "percentage", "share", "accuracy", "acc", "score"}


def counts_of(log: Log, column: int, figures: Mapping[int, np.ndarray], finished: np.ndarray) -> np.ndarray:
    """[row]: how many runs it sums up."""
    counts = figures[column]
    if len(bad := np.flatnonzero(finished & ~((counts >= 1) & (counts % 1 == 0)))):
        given = "an empty cell" if (cell := log[int(bad[0]), column]) is None else quoted(cell)
        remedy, effect = "Give a whole one, 1 or more.", "Rows with no count are left out."
        log.tolerate(bad, column, f"{given} is no number of runs", remedy, effect)
        log.left_out["with no count"], counts[bad] = len(bad), 0
    return np.nan_to_num(counts)


def passes_and_misses(
    log: Log, found: Sequence[Runs], scores: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, str]:
    """Each row as two, which score 1 and 0, with their numbers of runs. Last comes the scale, in words."""
    heading = log.headers[found[0].column]
    # Rows that were left out show the scale too.
    unused = (read_number(str(value)).values for runs in found for value in log.columns[runs.column].values[:1000])
    whole = 100 if (scores > 1).any() or any(1 < min(each.values(), default=0) <= 100 for each in unused) else 1
    cells = [(r, runs.column) for runs in found for r in np.flatnonzero(runs.finished).tolist()]
    for k in np.flatnonzero((scores < 0) | (scores > whole))[:1].tolist():
        raise log.error(cells[k], f"{scores[k]:g} is no share. With a count, the score is the share that passed.")
    stopped = np.concatenate([runs.stopped[runs.finished] for runs in found])
    for k in np.flatnonzero(np.isnan(scores) & ~stopped & (counts > 0))[:1].tolist():
        problem = f"there is no score, so all {counts[k]:,.0f} runs count as failed. Remove the row if it is not so."
        warn(str(log.error(cells[k], problem)))
    may_count = np.all(np.nan_to_num(scores) % 1 == 0) and not (scores > counts).any() and (counts != 100).any()
    if whole == 100 and may_count and len(found) == 1 and "%" not in heading and _SHARES.isdisjoint(words_in(heading)):
        warn(f"{log.source}: {quoted(heading)} is read as a percentage. If it counts passes, divide it by the count.")
    shares, ones = np.nan_to_num(scores) / whole, np.where(np.isnan(scores), np.nan, 1)
    scale = "percentage" if whole == 100 else "share"
    return np.concatenate([ones, 0 * ones]), np.concatenate([counts * shares, counts * (1 - shares)]), scale
