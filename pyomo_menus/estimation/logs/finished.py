"""Which of a log's runs have finished, whose they are, and how they came out."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError, warn
from ...files.cells import AVERAGES, TOTALS, as_label, fold, keyword, quoted, some_of
from ..names import question_spellings
from ..summaries import question_summaries
from .columns import MOST_BAD, Log
from .failures import EMPTY, IN_PROGRESS, INFINITE, MISSES, NO_SCORE, PASSES, Failures, question_missing_scores
from .headings import is_id_heading

JOINER = " / "  # between the parts of an action's name


@dataclass(frozen=True)
class Runs:
    """Runs by row of the log. With a column for each action, there is one of these for each column."""

    column: int  # of the score or outcome
    actions: list[str]
    action: np.ndarray  # [row]: its place among `actions`
    finished: np.ndarray  # [row]
    stopped: np.ndarray  # [row]: failed, whatever its score
    scored: np.ndarray  # [row]: finished, and not failed
    metered: np.ndarray  # [row]: finished, and with its cost to be read from the log

    def majority(self, votes: np.ndarray) -> np.ndarray:
        """[row]: the sign of the sum of its action's votes."""
        return np.sign(np.bincount(self.action, votes))[self.action]


def runs_in(
    log: Log, results: Sequence[str], labels: Sequence[str], failures: Failures, is_summed: bool, by: str | None
) -> list[Runs]:
    """`results` head the columns of scores or outcomes. With no `labels` to name the actions, they are the actions."""
    columns, label_columns = [log.column(name) for name in results], [log.column(name) for name in labels]
    _question_last_row(log, label_columns)
    _leave_out_unlabelled(log, label_columns)
    used, found = [*columns, *label_columns, *([log.column(by)] if by else [])], []
    in_progress = failures.in_progress(log, used)
    for c in columns:
        cells = log.columns[c]
        finished = ~cells.says(IN_PROGRESS) & ~in_progress
        if not finished.any():
            raise InputError(f"{log.source}: every run is still in progress.")
        diverged = cells.says(INFINITE)
        log.question(diverged, "runs with an infinite score count as failed", "Correct any that did not fail.")
        scored = finished & ~cells.says(NO_SCORE) & ~diverged
        stopped = failures.of(log, scored)
        if labels and not is_summed:  # otherwise a row is several runs, of which an error is about some
            failures.question_unused(log, c, scored & ~stopped, used)
        actions, action = _actions(log, label_columns, finished) if labels else ([log.headers[c]], np.zeros(len(log)))
        found.append(Runs(c, actions, action.astype(int), finished, stopped, scored & ~stopped, finished))
        if labels:
            question_missing_scores(log, c, finished & ~stopped, label_columns)
            _question_repeats(log, action, used)
        else:
            remedy = "Write 'failed' there for a run that failed, or 'pending' for a run that was never made."
            log.question(finished & cells.says(EMPTY), f"empty cells of {quoted(actions[0])} count as failed", remedy)
    unfinished = np.sum([~runs.finished for runs in found], axis=0)
    log.question(unfinished, "runs still in progress are left out", "To count them, export the log again later.")
    log.left_out["in progress"] += int(unfinished.sum())
    return found


def _leave_out_unlabelled(log: Log, labels: Sequence[int]) -> None:
    """Such as the parent of a search's runs."""
    for c in labels:
        heading, empty = quoted(log.headers[c]), log.columns[c].says({""})
        if empty.all():
            raise InputError(f"{log.source}: {heading} is empty throughout, so it names no action.")
        if empty.any():
            log.question(empty, f"rows with no {heading} are left out", "Fill in that column if they should count.")
            log.keep(~empty, "with no action")


def _question_repeats(log: Log, action: np.ndarray, used: Sequence[int]) -> None:
    """An evaluation may list each question once for each way of scoring it, and those rows are not separate runs."""
    others = {c: column for c, column in log.columns.items() if c not in used}
    for question in (c for c in others if is_id_heading(log.headers[c])):
        rows = pd.DataFrame({"action": action, "question": others[question].codes})
        for c in (c for c in others if others[c].is_words and rows.duplicated().mean() > 1 / 3):
            if rows.assign(way=others[c].codes).duplicated().mean() <= MOST_BAD:
                warn(
                    f"{log.source}: an action has each {quoted(log.headers[question])} once for each "
                    f"{quoted(log.headers[c])} ({some_of(filter(None, others[c].values))}), and all count as "
                    f"its runs. Choose one with {keyword('where')}, or add the column to {keyword('action')}."
                )
                return


def _question_last_row(log: Log, labels: Sequence[int]) -> None:
    last = len(log) - 1
    for c in labels:
        if (word := as_label(log[last, c])) in TOTALS:
            raise log.summary((last, c))
        if word in AVERAGES and log.columns[c].says({fold(log[last, c])}).sum() == 1:  # "mean" can also be a method
            warn(
                f"{log.source}, {log.row_name(last)}: {quoted(log[last, c])} is read as an action. "
                "Remove that row if it is not a run."
            )
    if as_label(log.last_label) in TOTALS | AVERAGES and all(log[last, c] is None for c in labels):
        raise log.summary((last, 0))


def _actions(log: Log, labels: Sequence[int], finished: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The actions in order of appearance, and each row's place among them."""
    rows = np.flatnonzero(finished)
    parts = [log.texts(c, rows) for c in labels]
    combination = np.zeros(len(rows), dtype=np.int64)
    for texts, places in parts:
        combination, _ = pd.factorize(combination * len(texts) + places)
    firsts = np.unique(combination, return_index=True)[1]
    spelt = [unicodedata.normalize("NFC", JOINER.join(texts[own[r]] for texts, own in parts)) for r in firsts]
    place_of = {name: place for place, name in enumerate(dict.fromkeys(spelt))}
    question_spellings(log.source, place_of, "action")
    action = np.zeros(len(log), dtype=int)
    action[rows] = np.array([place_of[name] for name in spelt])[combination]
    return list(place_of), action


def score_cells(log: Log, runs: Runs) -> np.ndarray:
    """[row]: whether its score is to be read as a number."""
    log.advice[runs.column] = f"If the column names each run's outcome, give it as {keyword('outcome')}."
    return runs.scored & ~log.columns[runs.column].says(PASSES | MISSES)


def scores_of(log: Log, found: Sequence[Runs], figures: Mapping[int, np.ndarray]) -> np.ndarray:
    """The score of every finished run: 1 for a pass, 0 for a miss, and NaN for a failed run."""
    # Beside "pass", the word "fail" is a verdict. Beside numbers, it means that the run broke.
    verdicts = any(log.columns[runs.column].says({"pass", "passed", "success"}).any() for runs in found)
    misses = MISSES | {"fail", "failed", "failure"} if verdicts else MISSES
    scores = []
    for runs in found:
        cells = log.columns[runs.column]
        own = np.select([runs.stopped, cells.says(PASSES), cells.says(misses)], [np.nan, 1, 0], figures[runs.column])
        scores.append(own)
        _question_mixed_verdicts(log, runs, own)
    question_summaries(log, np.arange(len(log)), np.column_stack(scores), "a run of each action")
    return np.concatenate([own[runs.finished] for own, runs in zip(scores, found, strict=True)])


def _question_mixed_verdicts(log: Log, runs: Runs, scores: np.ndarray) -> None:
    """Among losses, a "no" read as 0 would be the best run of all."""
    if not np.isin(scores[runs.scored], (0, 1)).all():
        worded = runs.scored & log.columns[runs.column].says(PASSES | MISSES)
        problem = "words for yes and no are read as 1 and 0, though other scores are neither"
        log.question(worded, problem, "Write the number, or 'error' for a run with no score.")


def named_outcomes(log: Log, found: Sequence[Runs], names: Sequence[str]) -> np.ndarray:
    """The outcome of every finished run: 0 for a failed one, and from 1 its place among `names`."""
    known = dict.fromkeys(NO_SCORE, 0) | {fold(name): place for place, name in enumerate(names, 1)}
    outcomes = []
    for runs in found:
        rows = np.flatnonzero(runs.finished & ~runs.stopped & ~log.columns[runs.column].says({""}))
        texts, places = log.texts(runs.column, rows)
        if len(odd := rows[np.array([fold(text) not in known for text in texts], bool)[places]]):
            problem = f"the buyer table has no values for {quoted(log.text((int(odd[0]), runs.column)))}"
            log.tolerate(odd, runs.column, f"{problem}, only for {some_of(names)}", "Add a column.")
        own = np.zeros(len(log), dtype=int)
        own[rows] = np.array([known.get(fold(text), 0) for text in texts], dtype=int)[places]
        outcomes.append(own[runs.finished])
    if not any(own.any() for own in outcomes):
        warn(f"{log.source}: every run has failed or has no outcome. Check the column given as {keyword('outcome')}.")
    return np.concatenate(outcomes)
