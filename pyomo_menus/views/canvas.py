"""What the pictures share. They are narrow, with the legend below, so that their text is legible on a phone."""

import textwrap
from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import import_extra
from ..support.display import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, SKY, RED, PINK, GREY = "#0072B2", "#E69F00", "#009E73", "#56B4E9", "#D55E00", "#CC79A7", "#BBBBBB"
INK, FAINT = "#222222", "#EEEEEE"
WIDTH = 4.6  # inches. At 400 pixels, text of 9 points is then 11 pixels high
TEXT = 9
MOST_ROWS = 60
LABEL = 24  # characters on a line of a row's label
FIT_FIGURE = "fit the figure to the picture"  # an Axes with this label has its figure resized


def axes(ax: "Axes | None", height: float, width: float = WIDTH) -> "Axes":
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(figsize=(width, height), layout="constrained")[1]
        ax.set_label(FIT_FIGURE)
    elif ax.get_label() == FIT_FIGURE:
        ax.figure.set_size_inches(width, height)  # type: ignore[union-attr]
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=TEXT)
    return ax


def off_screen() -> "Axes":
    """For a picture that goes to a file. It needs no display, and leaves pyplot alone."""
    return import_extra("matplotlib.figure", "plot").Figure(layout="constrained").add_subplot(label=FIT_FIGURE)


def title(ax: "Axes", text: str, count: int = 0, unit: str = "") -> None:
    """On a figure of our own it starts at the left edge, since long labels leave the plot itself little room."""
    text += f"\n({MOST_ROWS} of {count:,} {unit})" if count > MOST_ROWS else ""
    style: dict[str, Any] = {"fontweight": "bold", "fontsize": 11, "parse_math": False}
    if ax.get_label() == FIT_FIGURE:
        ax.figure.suptitle(text, x=0.01, ha="left", **style)
    else:
        ax.set_title(text, loc="left", **style)


def legend(ax: "Axes", handles: list[Any] | None = None, labels: list[str] | None = None, columns: int = 3) -> None:
    handles = handles or ax.get_legend_handles_labels()[0]
    labels = labels or [str(handle.get_label()) for handle in handles]
    style: dict[str, Any] = {"frameon": False, "fontsize": TEXT, "loc": "upper left"}
    if ax.get_label() == FIT_FIGURE:  # in a strip of its own under the plot
        figure: Any = ax.figure
        strip = (0.12 + 0.19 * -(-len(handles) // columns)) / figure.get_figheight()
        figure.get_layout_engine().set(rect=(0, strip, 1, 1 - strip))
        key = ax.legend(
            handles, labels, ncols=columns, bbox_to_anchor=(0, strip), bbox_transform=figure.transFigure, **style
        )
        key.set_in_layout(False)
    else:
        key = ax.legend(handles, labels, bbox_to_anchor=(1, 1), **style)
    for text in key.get_texts():
        text.set_parse_math(False)


def nothing(ax: "Axes") -> "Axes":
    ax.text(0.5, 0.5, "Nothing is offered", ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def label_rows(ax: "Axes", labels: list[str]) -> None:
    labels = ["\n".join(textwrap.fill(line, LABEL) for line in label.split("\n")) for label in labels]
    lines = max((label.count("\n") + 1 for label in labels), default=0)
    if ax.get_label() == FIT_FIGURE:  # every row gets room for the longest
        figure: Any = ax.figure
        figure.set_figheight(max(figure.get_figheight(), 1.6 + len(labels) * (0.15 * lines + 0.08)))
    ax.set_yticks(range(len(labels)), labels, parse_math=False, fontsize=TEXT)  # a name with $ in it is not maths
    ax.set_ylim(len(labels) - 0.5, -0.5)


def note(ax: "Axes", x: float, y: float, text: str) -> None:
    style: dict[str, Any] = {"va": "center", "fontsize": TEXT, "color": INK, "parse_math": False}
    ax.annotate(text, (max(x, 0), y), xytext=(4, 0), textcoords="offset points", **style)


def from_zero(ax: "Axes", room: float = 1.35) -> None:
    """Bars start at 0, with room for their notes."""
    left, right = ax.dataLim.intervalx if np.isfinite(ax.dataLim.intervalx).all() else (0, 0)
    ax.set_xlim(min(left, 0), room * right if right > 0 else 1)


def shortened(names: Iterable[str], most: int = 3 * LABEL) -> dict[str, str]:
    """A short form of each name. Names that would come out alike keep the part in which they differ."""
    full = {name: printable(name) for name in names}
    short = {name: _clipped(text, most) for name, text in full.items()}
    for shared in [text for text, count in Counter(short.values()).items() if count > 1]:
        alike = [name for name in full if short[name] == shared]
        columns = enumerate(zip_longest(*(full[name] for name in alike)))
        start = max(next((place for place, letters in columns if len(set(letters)) > 1), 0) - 3, 0)
        for name in alike:
            short[name] = f"{full[name][:5]}…{full[name][start : start + most - 7]}…" if start else shared
        if len({short[name] for name in alike}) < len(alike):
            short |= {name: f"{short[name]} #{place}" for place, name in enumerate(alike, 1)}
    return short


def _clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"
