"""Divides scores into the bands that buyers value, worst first."""

import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...files.cells import keyword, quoted, some_of, words_in
from ...files.numbers import read_number
from ...support import checks
from ..buyers import Buyers

# A word of a heading. Some run on from another word, as in `MSELoss`, or touch a figure, as in `top5err`.
_LOSS = re.compile(
    r"(?!gloss|lossless)\w*(loss|error|entropy|misclassifi|rmse|mape|perplexity|latency|brier)\w*|(\w*\d|train|val|test)?("
    r"err|n?r?msl?e|m(ed)?ae|mase|crps|nll|xent|brier|deviance|ppl|bpb|bpc|wer|cer|eer|fid|ttft|duration|runtime"
    r"|regret|failures?|hallucinations?|toxicity)\d*"
)
_TIED = f"Many runs have the same score, so {{}}. Set the bands yourself with {keyword('bands')}."
_SETTLE = (
    "If lower scores are better, give lower_is_better=True (--lower-is-better); "
    "if not, lower_is_better=False (--higher-is-better)."
)


def question_direction(headings: Sequence[str], buyers: Buyers, lower_is_better: bool | None) -> None:
    """A loss read as a gain turns the market upside down, and nothing later would show it."""
    if lower_is_better not in (None, True, False):
        raise InputError(f"lower_is_better is {checks.shown(lower_is_better)}; give True or False.")
    if lower_is_better is None and (heading := next(filter(_sounds_like_loss, headings), None)):
        warn(f"{quoted(heading)} sounds like a loss, but higher scores were read as better. {_SETTLE}")
    elif lower_is_better is not False and buyers.mostly_fall():
        remedy = "List the bands worst first." if lower_is_better else f"List the bands worst first. {_SETTLE}"
        warn(f"Most buyers' values fall from {quoted(buyers.bands[0])} to {quoted(buyers.bands[-1])}. {remedy}")


def _sounds_like_loss(heading: str) -> bool:
    """scikit-learn negates its losses, and says so with `neg`. A negative log-likelihood is still a loss."""
    words = words_in(heading)
    if re.search("neg(ative)?loglik|bitsper|responsetime", "".join(words)):
        return True
    if {"neg", "negative"}.intersection(words) and "false" not in words:
        return any("likelihood" in word for word in words)
    return any(map(_LOSS.fullmatch, words))


def divide(scores: np.ndarray, names: list[str], bands: Any, lower_is_better: bool) -> tuple[np.ndarray, str]:
    """Each run's outcome, which is 0 for a failed run and from 1 its band, and the bands in words."""
    sign = -1 if lower_is_better else 1
    merits = sign * scores  # so that more is better, and a band includes its worse end, in both directions
    given = merits[~np.isnan(merits)]
    if not len(given):
        raise InputError("No run has a score, so there is nothing to divide into bands. Check the score column.")
    if bands is None or isinstance(bands, Integral):
        count = len(names) if bands is None else checks.whole(bands, "bands")
        _check_count(count, names, f" A whole number counts bands; for a starting score, give bands=[{count}].")
        best_verdict = 0.0 if lower_is_better else 1.0
        if not np.isin(sign * given, (0, 1)).all() or count > 2:
            cuts = _equally_full(given, names)
        elif count == 2 or bands is not None:
            cuts = np.array([best_verdict][: count - 1])
        else:  # buyers value one outcome, so a miss is a failure
            return (merits == best_verdict).astype(int), f"{names[0]} is {best_verdict:g}; the rest failed"
    else:
        cuts = _stated(bands, sign, scores)
        _check_count(len(cuts) + 1, names)
        _question_one_sided(cuts, given, sign)
    outcomes = np.where(np.isnan(merits), 0, 1 + np.searchsorted(cuts, merits, side="right"))
    worst, start = ("highest", "at or below") if lower_is_better else ("lowest", "from")
    starts = (f"; {name} {start} {sign * cut + 0:.6g}" for name, cut in zip(names[1:], cuts, strict=True))
    return outcomes, f"{names[0]} {worst}{''.join(starts)}"


def _check_count(count: int, names: list[str], hint: str = "") -> None:
    if count != len(names):
        raise InputError(
            f"That makes {count} bands, but the buyer table has values for {len(names)}: {some_of(names)}. Give one "
            f"column per band, or name the columns with {keyword('values')}; the worst band needs no starting score."
            + hint
        )


def _equally_full(merits: np.ndarray, names: list[str]) -> np.ndarray:
    """Quantiles, moved to the next score wherever ties would leave a band empty."""
    count, distinct = len(names), np.unique(merits)
    if len(distinct) == 2 < count:
        raise InputError(
            f"The scores take two values, so they make two bands, but the buyer table has values for {count}: "
            f"{some_of(names)}. Name two columns with {keyword('values')}, or place the bands with {keyword('bands')}."
        )
    steps = np.arange(1, count)
    cuts = np.quantile(merits, steps / count)
    if len(distinct) < count:
        warn(_TIED.format("some quantile bands are empty"))
        return cuts
    # Band k starts at one of the distinct scores: past band k-1's start, and leaving a score for each later band.
    starts = np.searchsorted(distinct, cuts)
    apart = steps + np.maximum.accumulate(np.clip(starts - steps, 0, len(distinct) - count))
    if len(distinct) == count:
        return distinct[1:]
    if (apart != starts).any():
        warn(_TIED.format("the bands are not equally full"))
    return np.where(apart == starts, cuts, distinct[apart])


def _stated(bands: Any, sign: int, scores: np.ndarray) -> np.ndarray:
    given: Sequence[Any] = [bands] if isinstance(bands, str | Real) else checks.items(bands, "bands")
    starts = [_start(cut) for cut in given]
    percentages = [cut for cut, start in zip(given, starts, strict=True) if "%" in str(cut) and start <= 1]
    if percentages and (scores > 1).any() and (scores <= max(starts)).any():
        warn(
            f"The band at {percentages[0]} starts at {_start(percentages[0]):g}, but scores go up to "
            f"{np.nanmax(scores):g}. If they are out of 100, drop the % from {keyword('bands')}."
        )
    cuts = sign * np.array(starts)
    if sign < 0 and (np.diff(cuts) < 0).all():
        return cuts[::-1]  # a loss's cut points make sense in either order
    if (np.diff(cuts) <= 0).any():
        raise InputError(f"The bands' starting scores, {starts}, must {'rise' if sign > 0 else 'fall'}.")
    return cuts


def _start(cut: Any) -> float:
    if isinstance(cut, str) and (readings := read_number(cut.strip()).values):
        cut = next(iter(readings.values()))
    return checks.number(cut, "A band's starting score")


def _question_one_sided(cuts: np.ndarray, merits: np.ndarray, sign: int) -> None:
    if len(merits) and (idle := [f"{sign * cut + 0:g}" for cut in cuts if not merits.min() < cut <= merits.max()]):
        low, high = sorted([sign * merits.min() + 0, sign * merits.max() + 0])
        hint = " For a percentage, write it like 80%." if high <= 1 < abs(cuts).max() else ""
        warn(
            f"Every run falls on one side of {' and '.join(idle)}, since the scores go from {low:g} to {high:g}. "
            f"Check {keyword('bands')}.{hint}"
        )
