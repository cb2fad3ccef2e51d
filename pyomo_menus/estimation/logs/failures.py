"""Which runs failed, and the signs that some which count as sound did."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, warn
from ...files.cells import fold, keyword, quoted, some_of
from ...files.numbers import read_number
from .columns import Log
from .headings import is_error_heading, is_status_heading, is_success_heading

EMPTY = {"", "nan", "nat", "na", "n/a", "#n/a", "null", "none", "-"}
NO_FIGURE = EMPTY | {"failed", "fail", "error", "timeout"}
IN_PROGRESS = {"running", "scheduled", "waiting", "pending", "queued", "in progress", "in-progress", "started"}
STOPPED = {
    *("failed", "fail", "failure", "error", "errored", "timeout", "timed out", "crashed", "killed", "pruned"),
    *("cancelled", "canceled", "aborted", "preempted", "oom", "out of memory"),
}
COMPLETE = {"finished", "complete", "completed", "done", "ok", "succeeded", "successful"}
NO_SCORE = NO_FIGURE | STOPPED
INFINITE = {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
PASSES = {"true", "pass", "passed", "yes", "correct", "c", "success"}
MISSES = {"false", "no", "incorrect", "i", "wrong"}
_NO_ERROR = EMPTY | COMPLETE | {"false", "no", "0", "0.0", "[]", "{}", "success"}
_TROUBLE = re.compile(r"error|fail|exception|time.?out|timed out|exceeded|crash|^[45]\d\d(\.0)?$|^false$")
_HTTP_OK = re.compile(r"2\d\d(\.0)?")
_PASS, _MISS = PASSES | {"1", "1.0"}, MISSES | {"0", "0.0"}
FEWEST_IN_GROUP = 3


def _errors_in(log: Log, c: int) -> np.ndarray:
    """[run]: whether the cell holds anything that does not say all is well."""
    is_status = is_status_heading(log.headers[c])
    return log.columns[c].where(lambda x: not (fold(x) in _NO_ERROR or (is_status and _HTTP_OK.fullmatch(str(x)))))


def _stops_in(log: Log, c: int) -> np.ndarray:
    """[run]: whether its status says that it failed: by a word, an HTTP code, or a no under `success`."""
    noes = _MISS if is_success_heading(log.headers[c]) else set()
    return log.columns[c].where(lambda x: fold(x) in STOPPED | noes or _TROUBLE.search(fold(x)))


@dataclass(frozen=True)
class Failures:
    """The columns by which the user says that a run failed, whatever its score."""

    status: str | None
    failed_if: Sequence[str]

    def in_progress(self, log: Log, used: Sequence[int]) -> np.ndarray:
        states = [log.find(heading) for heading in ([self.status] if self.status else ["status", "state"])]
        running = [log.columns[c].says(IN_PROGRESS) for c in states if c is not None and c not in used]
        return np.any([np.zeros(len(log), bool), *running], axis=0)

    def of(self, log: Log, scored: np.ndarray) -> np.ndarray:
        """[run]. A tracker keeps a crashed run's last score, and only the user knows whether a buyer would get that."""
        failed = np.zeros(len(log), bool)
        for heading in self.failed_if:
            if (errors := _errors_in(log, log.column(heading))).all():
                problem = f"every run has something in {quoted(heading)}, so all would fail"
                raise InputError(f"{log.source}: {problem}. If it holds states, give it as {keyword('status')}.")
            failed |= errors
        if self.status:
            state = log.column(self.status)
            failed |= _stops_in(log, state)
            is_sound = log.columns[state].where(lambda x: fold(x) in _PASS - {"c"}) | ~_errors_in(log, state)
            unknown = scored & ~failed & ~is_sound
            states = some_of(log.texts(state, np.flatnonzero(unknown))[0])
            remedy = f"If they should fail, give the column as {keyword('failed_if')}."
            log.question(unknown, f"runs whose {log.headers[state]} is {states} count at their score", remedy)
        return failed

    def question_unused(self, log: Log, score: int, sound: np.ndarray, used: Sequence[int]) -> None:
        """Warns of columns which say that some `sound` runs failed, unless they only repeat a verdict."""
        verdicts = log.columns[score]
        if len(verdicts.values) < 20 and verdicts.where(lambda x: fold(x) in _PASS | _MISS)[sound].all():
            sound = sound & ~verdicts.where(lambda x: fold(x) in _MISS)
        for c in sorted(log.columns.keys() - {*used, log.find(self.status or "")}):
            for option, flagged in [each for each in _suspects(log, c, sound) if each[1].any()][:1]:
                heading, flag = log.headers[c], option.replace("_", "-")
                problem = f"some runs seem to have failed, by their {heading}, yet count at their score"
                log.question(flagged, problem, f"To fail them, give {option}={heading!r} (--{flag} {heading}).")


def _suspects(log: Log, c: int, sound: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Options that could use this column, and the runs that each would fail."""
    heading, column = log.headers[c], log.columns[c]
    if is_status_heading(heading):
        yield "status", sound & _stops_in(log, c)
    if (is_status_heading(heading) and not is_success_heading(heading)) or is_error_heading(heading):
        errors = _errors_in(log, c)
        is_measure = column.where(lambda x: re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", str(x))).any()
        is_setting = "timeout" in fold(heading) and column.where(lambda x: re.fullmatch(r"\d\d+(\.0)?", str(x))).any()
        has_sound = (~errors & ~(column.says(EMPTY) & is_status_heading(heading))).any()
        if has_sound and not (is_measure or is_setting):
            yield "failed_if", sound & errors


def question_missing_scores(log: Log, score: int, finished: np.ndarray, labels: Sequence[int]) -> None:
    """A score that a whole group of rows lacks is likelier not to apply to them than to mean that they all failed."""
    missing = finished & log.columns[score].says(EMPTY)
    if not 0 < missing.sum() < finished.sum():
        return
    for c, column in sorted(log.columns.items(), key=lambda pair: pair[0] not in labels):
        if c == score or is_error_heading(log.headers[c]) or is_status_heading(log.headers[c]):
            continue
        sizes, lacking = (np.bincount(column.codes, rows) for rows in (finished, missing))
        for code in np.flatnonzero((sizes == lacking) & (sizes >= FEWEST_IN_GROUP)).tolist():
            value, size = column.values[code], int(sizes[code])
            by_chance = ((missing.sum() - size + 1) / (finished.sum() - size + 2)) ** size * np.count_nonzero(sizes)
            is_group = isinstance(value, str) and not (read_number(value).values or _TROUBLE.search(fold(value)))
            if c in labels or (is_group and by_chance < 0.01):
                warn(
                    f"{log.source}: no run whose {log.headers[c]} is {quoted(value)} has a {log.headers[score]}, so "
                    f"all {size:,} count as failed. If that score does not apply to them, choose the other rows with "
                    f"{keyword('where')}."
                )
                return
