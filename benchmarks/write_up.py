"""Turns benchmark runs into the table and the plot of docs/speed.md."""

import re
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, geometric_mean

from matplotlib.figure import Figure

from pyomo_menus.views.canvas import BLUE, GREEN, ORANGE

DOCS = Path(__file__).parents[1] / "docs"


@dataclass(frozen=True)
class Run:
    work: str
    method: str
    proved: bool
    seconds: float
    gap: float
    gigabytes: float
    reached_published: bool | None


def grouped(runs: list[Run]) -> dict[tuple[str, str], list[Run]]:
    groups: dict[tuple[str, str], list[Run]] = {}
    for run in runs:
        groups.setdefault((run.work, run.method), []).append(run)
    return groups


def typical_seconds(group: list[Run]) -> float:
    return geometric_mean(run.seconds for run in group)


def table(runs: list[Run]) -> str:
    lines = [
        "| work | method | proved optimal | seconds | slowest | mean gap | peak GB | note |",
        "|---|---|" + "--:|" * 5 + "---|",
    ]
    groups = grouped(runs)
    for (work, method), group in groups.items():
        note = ""
        if group[0].reached_published is not None:
            note = f"{sum(bool(run.reached_published) for run in group)} published optima reached"
        elif method != "default" and len(default := groups.get((work, "default"), [])) == len(group):
            note = f"{typical_seconds(group) / typical_seconds(default):.1f} times the default's time"
        cells = [
            *(work, method, f"{sum(run.proved for run in group)} of {len(group)}", f"{typical_seconds(group):.3g}"),
            *(f"{max(run.seconds for run in group):.3g}", f"{fmean(run.gap for run in group):.2%}"),
            *(f"{max(run.gigabytes for run in group):.2f}", note),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def plot(runs: list[Run]) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    times, gaps = figure.subplots(1, 2)
    groups = grouped(runs)
    sizes = [work for work, method in groups if method == "default" and work != "envy_free"]
    for method, colour, marker in [
        ("big-m-textbook", ORANGE, "s"),
        ("program 5.1", GREEN, "^"),
        ("default", BLUE, "o"),
    ]:
        own = {place: groups[size, method] for place, size in enumerate(sizes) if (size, method) in groups}
        style = {"color": colour, "marker": marker, "label": method}
        times.plot(list(own), [typical_seconds(group) for group in own.values()], **style)
        gaps.plot(list(own), [100 * fmean(run.gap for run in group) for group in own.values()], **style)
    times.set(yscale="log", title="Seconds, until proved or cut off")
    gaps.set(title="Gap left, in percent")
    gaps.legend(frameon=False)
    for ax in (times, gaps):
        ax.set_xticks(range(len(sizes)), sizes)
        ax.set_xlabel("types x actions x outcomes")
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def write_up(runs: list[Run]) -> None:
    plot(runs).savefig(DOCS / "speed.png", dpi=110, metadata={"Software": None})
    page = DOCS / "speed.md"
    page.write_text(
        re.sub(r"^\| work \| method .*\n(\|.*\n)*", table(runs) + "\n", page.read_text(), flags=re.MULTILINE)
    )
