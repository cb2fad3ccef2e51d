"""Pictures of a benchmark: the share of runs within each factor of the quickest, and within each gap."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..studies.study import Method, Study
from ..support import checks
from . import canvas
from .canvas import BLUE, FAINT, GREEN, INK, ORANGE, PINK, RED, SKY, TEXT, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, INK)
DASHES = ("-", "--", "-.", ":")  # so that lines differ in print too


def plot_profile(study: Study, ax: "Axes | None" = None) -> "Axes":
    """Dolan and Moré's performance profile: the share of problems solved within each factor of the quickest time.

    A problem is a market and a seed. A line starts at the share that its method wins, and ends at the share it solves.

    study: from `benchmark` or `read_study`.
    ax: a matplotlib Axes to draw on. By default there is a new figure. Either way it is returned.
    """
    ratios = _checked(study).profile()
    if not all(ratios.values()):
        raise InputError("No market and seed has been run by every formulation and solver yet. Finish the study.")
    widest = max((ratio for each in ratios.values() for ratio in each if ratio < math.inf), default=1.0)
    ax = _shares_within(ratios, 1.0, max(1.25 * widest, 2.0), "Performance profile", ax)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlabel("time, as a multiple of the quickest", fontsize=TEXT)
    ax.set_ylabel("problems solved", fontsize=TEXT)
    return ax


def plot_gaps(study: Study, ax: "Axes | None" = None) -> "Axes":
    """The share of runs that ended within each gap. A run with no menu or no bound is within none.

    study: from `benchmark` or `read_study`.
    ax: a matplotlib Axes to draw on. By default there is a new figure. Either way it is returned.
    """
    gaps = {method: [100 * gap for gap in own] for method, own in _checked(study).final_gaps().items()}
    widest = max((gap for each in gaps.values() for gap in each if gap < math.inf), default=0.0)
    ax = _shares_within(gaps, 0.0, max(1.1 * widest, 1.0), "Gaps left at the end", ax)
    ax.xaxis.set_major_formatter("{x:g}%")
    ax.set_xlabel("gap", fontsize=TEXT)
    ax.set_ylabel("runs within it", fontsize=TEXT)
    return ax


def _checked(study: Study) -> Study:
    if not isinstance(study, Study):
        raise InputError(f"study is {checks.shown(study)}; give what pm.benchmark or pm.read_study returns.")
    if not study.runs:
        raise InputError("The study has no runs yet.")
    return study


def _shares_within(
    figures: Mapping[Method, Sequence[float]], least: float, most: float, title: str, ax: "Axes | None"
) -> "Axes":
    """A step line for each method: the share of its figures that are at most x."""
    ax = canvas.axes(ax, 3.1 + 0.19 * len(figures))
    canvas.title(ax, title)
    has_solvers = len({solver for _, solver in figures}) > 1
    labels = [f"{formulation} on {solver}" if has_solvers else formulation for formulation, solver in figures]
    lines, short = [], shortened(labels, 60)
    for place, (own, label) in enumerate(zip(figures.values(), labels, strict=True)):
        xs = np.unique([least, *filter(math.isfinite, own), most])
        shares = np.searchsorted(np.sort(own), xs, side="right") / len(own)
        colour, dashes = COLOURS[place % len(COLOURS)], DASHES[place % len(DASHES)]
        lines += ax.step(xs, shares, where="post", color=colour, linestyle=dashes, label=short[label])
    ax.set(xlim=(least, most), ylim=(-0.02, 1.02))
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.grid(color=FAINT)
    canvas.legend(ax, lines, columns=1)
    return ax
