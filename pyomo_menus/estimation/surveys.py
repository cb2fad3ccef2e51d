"""What a survey's export holds besides honest answers about values."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from ..errors import InputError, warn
from ..files.cells import fold, keyword, some_of, words_in
from ..files.numbers import read_number
from ..files.sheets import Sheet

FEWEST_RESPONDENTS = 10  # among whom one can stand out
_NO_ANSWER = {"none", "na", "n/a", "nan", "null"}
_CODES = {"-9", "-77", "-88", "-98", "-99", "-999", "-9999"}  # for a question that was skipped
_NO_RESPONSE = {"survey preview", "survey test", "preview", "spam"}
_QUALTRICS_CODES = {"1", "2", "8", "9", "12"}  # for the same, in an export of numeric values


def below_subheadings(table: Sheet, bands: Sequence[int]) -> list[int]:
    """Under the header, Qualtrics writes two rows that describe each question, and SurveyMonkey one."""

    def is_wording(r: int) -> bool:
        cells = (table[r, c] for c in bands)
        return all(isinstance(v, str) and fold(v) not in _NO_ANSWER and not read_number(v).values for v in cells)

    subheadings = list(takewhile(is_wording, table.rows[:3]))
    if not 0 < len(subheadings) < min(3, len(table.rows)):  # more are answers, and an error will place the first
        return table.rows
    places = " and ".join(map(table.row_name, subheadings))
    warn(
        f"{table.source}: the values in {places} are text, so that is left out as part of the header. "
        "If a respondent gave those answers, write them as numbers."
    )
    return table.rows[len(subheadings) :]


def real_answers(table: Sheet, rows: Sequence[int], columns: Sequence[int]) -> list[int]:
    """Without previews, and without respondents who skipped a question."""
    texts = {r: [re.sub(r"[.,]0+$", "", fold(table[r, c])) for c in columns] for r in rows}
    negatives = {text for own in texts.values() for text in own if text.startswith("-")}
    codes = negatives if negatives <= _CODES else set()  # beside other negative values, -99 may be meant
    states = [c for c, heading in table.headers.items() if {"status", "channel", "type"} & set(words_in(heading))]
    or_coded = f", or have {some_of(sorted(codes))} there," if codes else ""
    is_qualtrics = any("ImportId" in str(table.stored((r, c))) for r in table.rows[:2] for c in states)
    unreal = _NO_RESPONSE | (_QUALTRICS_CODES if is_qualtrics else set())
    reasons = {
        "previews and spam are left out": (
            [r for r in rows if any(fold(table.stored((r, c))) in unreal for c in states)],
            "Change their status if they are real.",
        ),
        f"respondents who left a value empty{or_coded} are left out": (
            [r for r in rows if not (_NO_ANSWER | codes).isdisjoint(texts[r])],
            "Write 0 where that is what they meant.",
        ),
    }
    for what, (own, remedy) in reasons.items():
        if own:
            first = table.row_name(own[0])
            warn(f"{table.source}: {what} ({len(own):,} of {len(rows):,}, the first in {first}). {remedy}")
    left_out = {r for own, _ in reasons.values() for r in own}
    return [r for r in rows if r not in left_out]


def question_price_meter(table: Sheet, columns: Sequence[int], is_named: bool) -> None:
    """Van Westendorp's four questions are about one product, so their answers are no values for four outcomes."""
    below = {c: table.stored((table.rows[0], c)) if table.rows else "" for c in columns}  # it may word the question
    headings = {table.headers[c]: " ".join(words_in(f"{table.headers[c]} {below[c]}")) for c in columns}
    asked = [
        h for h, words in headings.items() if re.search("cheap|bargain|expensive|good value|too (low|high)", words)
    ]
    if len(asked) > 1 and any(re.search(r"\b(too|so) ?(cheap|expensive|low|high)", headings[h]) for h in asked):
        problem = (
            f"{table.source}: {some_of(asked)} look like Van Westendorp's questions on the price of one product, not "
            f"values of several outcomes. Take one as the most that a buyer would pay, with {keyword('values')}."
        )
        if not is_named:
            raise InputError(problem)
        warn(problem)


def question_outlier(table: Sheet, rows: Sequence[int], weights: np.ndarray, values: np.ndarray) -> None:
    """Warns if, for some outcome, selling to one respondent alone would bring more than any price for the others."""
    for own in values.T if len(rows) >= FEWEST_RESPONDENTS else ():
        top, *rest = np.argsort(-own)
        if weights[top] * own[top] > (own[rest] * (weights[rest].cumsum() + weights[top])).max() > 0:
            warn(
                f"{table.source}, {table.row_name(rows[top])}: one respondent would set the price, with {own[top]:g} "
                f"where the next has {own[rest[0]]:g}. Check that answer, and remove or cap it if it is not serious."
            )
            return
