"""Pictures. Each takes a matplotlib Axes, or makes one, and returns it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..audit import Evaluation
from ..display import amount, close_amount, in_full, printable
from ..errors import InputError, import_extra
from ..menu import Menu
from ..runner.result import Result
from ..studies.compare import Comparison
from ..studies.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, SKY, RED, PINK, GREY = "#0072B2", "#E69F00", "#009E73", "#56B4E9", "#D55E00", "#CC79A7", "#BBBBBB"
INK = "#222222"
MOST_ROWS = 60
FIT_FIGURE = "fit the figure to the picture"  # an Axes with this label has its figure resized


def plot_menu(source: Result | Evaluation | Menu, ax: "Axes | None" = None) -> "Axes":
    """Contracts by outcomes: open, priced or barred."""
    menu = source if isinstance(source, Menu) else _printed(source).menu
    outcomes, draws = menu.outcomes, [(contract, draw) for contract in menu for draw in contract.draws]
    ax = _axes(ax, 4.2 + min(0.8 * len(outcomes), 8), 1.9 + 0.32 * min(len(draws), MOST_ROWS))
    _title(ax, "The menu: what each outcome costs to use", len(draws), "rows")
    if not draws:
        return _nothing(ax)
    from matplotlib.patches import Patch, Rectangle

    styles: dict[str, dict[str, Any]] = {
        "open": {"facecolor": SKY, "edgecolor": "white"},
        "priced": {"facecolor": ORANGE, "edgecolor": "white"},
        "barred": {"facecolor": "#E4E4E4", "edgecolor": "white", "hatch": "///"},
    }
    draws, crowded = draws[:MOST_ROWS], len(outcomes) > 12
    for row, (_, draw) in enumerate(draws):
        for column, outcome in enumerate(outcomes):
            price = draw.usage_prices.get(outcome, 0.0)
            kind = "barred" if price is None else "priced" if price else "open"
            ax.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, linewidth=1.5, **styles[kind]))
            if price and len(outcomes) <= 30:
                size = 6 if crowded else 8
                ax.text(column, row, in_full(price, 0), ha="center", va="center", fontsize=size, color="black")
    labels = []
    for contract, draw in draws:
        odds = f" ({in_full(100 * draw.probability, 0)}%)" if contract.mixture else ""
        labels.append(f"{_short(contract.name)}: {_short(draw.action)}{odds}, {in_full(contract.upfront)} upfront")
    _rows(ax, labels)
    slanted = len(outcomes) * max(map(len, outcomes), default=0) > 45
    tilt: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    ax.set_xticks(range(len(outcomes)), [_short(q) for q in outcomes], parse_math=False, **tilt)
    ax.set_xlim(-0.5, max(len(outcomes), 1) - 0.5)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    _legend(ax, [Patch(label=kind, **style) for kind, style in styles.items()])
    return ax


def plot_split(source: Result | Evaluation, ax: "Axes | None" = None) -> "Axes":
    """Each type's expected value, split into the seller's cost, the seller's profit and its own surplus."""
    buyers = sorted(source.buyers, key=lambda buyer: -buyer.weight)[:MOST_ROWS]
    buyers.sort(key=lambda buyer: -buyer.value)
    ax = _axes(ax, 7.5, 1.7 + 0.3 * len(buyers))
    _title(ax, "Where each type's value goes", len(source.buyers), "types")
    cost, profit, surplus = (np.array([getattr(b, part) for b in buyers]) for part in ("cost", "profit", "surplus"))
    rows = np.arange(len(buyers))
    ax.barh(rows, cost + np.minimum(profit, 0), color=GREY, label="cost")
    ax.barh(rows, np.maximum(profit, 0), left=cost, color=BLUE, label="profit")
    ax.barh(
        rows, surplus * [bool(b.contract) for b in buyers], left=cost + profit, color=ORANGE, label="buyer's surplus"
    )
    if (profit < 0).any():
        ax.barh(rows, np.minimum(profit, 0), color=RED, hatch="///", edgecolor="white", label="loss")
    for row, buyer in enumerate(buyers):
        elsewhere = f"goes to {_short(buyer.rival)}" if buyer.rival else "buys nothing"
        _note(ax, buyer.value, row, amount(buyer.value) if buyer.contract else elsewhere)
    _rows(ax, [_short(b.type) + (f" ({_short(b.contract)})" if b.contract else "") for b in buyers])
    _room_for_notes(ax)
    ax.set_xlabel("expected value per buyer")
    _legend(ax)
    return ax


def plot_envy(source: Result | Evaluation, ax: "Axes | None" = None) -> "Axes":
    """The tight edges of the envy graph, with contracts in order of price.

    An arrow runs from a contract to one that its buyer likes just as much, and which so holds its price down.
    """
    contracts = sorted(_printed(source).menu, key=lambda contract: -contract.upfront)
    ax = _axes(ax, 7.5, 2.0 + 0.34 * min(len(contracts), MOST_ROWS))
    _title(ax, "What holds each price down", len(contracts), "contracts")
    if not contracts:
        return _nothing(ax)
    from matplotlib.lines import Line2D
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    contracts = contracts[:MOST_ROWS]
    rows = {contract.name: row for row, contract in enumerate(contracts)}
    takers = {name: [b for b in source.buyers if b.contract == name and b.weight] for name in rows}
    edges = {(rows[k], rows[j]) for k in rows for buyer in takers[k] for j in buyer.indifferent_to if j in rows}
    reach = max((abs(tail - head) for tail, head in edges), default=1)
    for tail, head in sorted(edges):  # arrows to cheaper contracts bow right, and those to dearer ones left
        bow = np.sign(head - tail) * (0.25 + abs(head - tail) / reach)
        path = Path([(0, tail), (bow, tail), (bow, head), (0, head)], [Path.MOVETO, *[Path.CURVE4] * 3])
        ax.add_patch(FancyArrowPatch(path=_clear_of_nodes(path), arrowstyle="-|>", mutation_scale=11, color=BLUE))
    at_limit = [
        any((buyer.lead == 0 and not buyer.indifferent_to) or buyer.surplus == 0 for buyer in takers[name])
        for name in rows
    ]
    for limit, marker, colour in ((True, "s", ORANGE), (False, "o", "white")):
        own = [row for row, flag in enumerate(at_limit) if flag == limit]
        ax.scatter([0] * len(own), own, s=90, marker=marker, color=colour, edgecolor=INK, zorder=3)
    _rows(ax, [f"{_short(c.name)} at {in_full(c.upfront)}: {_few(b.type for b in takers[c.name])}" for c in contracts])
    ax.set(xlim=(-1.05 if any(tail > head for tail, head in edges) else -0.2, 1.05), xticks=[])
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    keys = [("s", ORANGE, "a buyer would as soon\ngo without us"), ("o", "white", "its buyers keep a surplus")]
    handles = [Line2D([], [], marker=m, markerfacecolor=c, color=INK, linestyle="", label=text) for m, c, text in keys]
    _legend(ax, [*handles, Line2D([], [], color=BLUE, marker=">", label="a buyer likes that\none just as much")])
    return ax


def plot_comparison(comparison: Comparison, ax: "Axes | None" = None) -> "Axes":
    """Each formulation's profit, with its bound where a gap is left."""
    records = comparison.records()
    several = len({record["solver"] for record in records} - {"none"}) > 1
    ax = _axes(ax, 7.5, 1.4 + 0.4 * len(records))
    _title(ax, "Formulations compared")
    for row, record in enumerate(records):
        if (profit := record["profit"]) is None:
            _note(ax, 0, row, record["status"].replace("_", " "))
            continue
        ax.barh(row, profit, color=BLUE)
        end = profit
        if record["objective"] == "profit" and (record["gap"] or 0) > 1e-3:
            end = record["bound"]
            ax.barh(row, end - profit, left=profit, color="white", edgecolor=BLUE, hatch="///", label="not ruled out")
        _note(ax, end, row, f"{close_amount(profit)} ({record['share_of_best']:.0%})")
    _rows(ax, [_short(r["formulation"], 36) + (f" on {_short(r['solver'])}" if several else "") for r in records])
    _room_for_notes(ax)
    ax.set_xlabel("profit per buyer")
    if handles := ax.get_legend_handles_labels()[0]:
        _legend(ax, handles[:1])
    return ax


def plot_curve(sweep: Sweep, ax: "Axes | None" = None) -> "Axes":
    """Profit against the menu's size or a swept parameter. Shading runs up to the bound."""
    if sweep.parameter is None:
        raise InputError("This sweep varied no parameter, so there is no curve; give it vary= and values=.")
    ax = _axes(ax, 7.5, 4)
    records = [record for record in sweep.records() if record["profit"] is not None]
    telling = [key for key in ("market", "formulation", "solver") if len({record[key] for record in records}) > 1]
    series: dict[str, list[dict[str, Any]]] = {}
    for record in sorted(records, key=lambda record: record[str(sweep.parameter)]):
        series.setdefault(", ".join(_short(record[key], 36) for key in telling), []).append(record)
    lines = []
    for index, points in enumerate(series.values()):
        x, profits = [point[sweep.parameter] for point in points], [point["profit"] for point in points]
        colour, dashes = [BLUE, ORANGE, GREEN, PINK, SKY, RED][index % 6], ["-", "--", "-.", ":"][index % 4]
        lines += ax.plot(x, profits, color=colour, marker="os^Dv"[index % 5], markersize=5, linestyle=dashes)
        bounds = [point["bound"] if point["objective"] == "profit" else point["profit"] for point in points]
        ax.fill_between(x, profits, bounds, color=colour, alpha=0.15, linewidth=0)
    name = "contracts on the menu" if sweep.parameter == "max_contracts" else _short(sweep.parameter, 50)
    _title(ax, f"Profit against {name}")
    ax.set_xlabel(name, parse_math=False)
    ax.set_ylabel("profit per buyer")
    ax.grid(color="#EEEEEE")
    if sweep.parameter == "max_contracts":
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if telling:
        _legend(ax, lines, list(series))
    return ax


def _printed(source: Result | Evaluation) -> Evaluation:
    return source.as_printed() if isinstance(source, Evaluation) else source.printed


def _axes(ax: "Axes | None", width: float, height: float) -> "Axes":
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(figsize=(width, height), layout="constrained")[1]
    elif ax.get_label() == FIT_FIGURE:
        ax.figure.set_size_inches(width, height)  # type: ignore[union-attr]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _title(ax: "Axes", text: str, count: int = 0, unit: str = "") -> None:
    cut = f" ({MOST_ROWS} of {count:,} {unit})" if count > MOST_ROWS else ""
    ax.set_title(text + cut, loc="left", fontweight="bold", fontsize=11, parse_math=False)


def _nothing(ax: "Axes") -> "Axes":
    ax.text(0.5, 0.5, "Nothing is offered", ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def _rows(ax: "Axes", labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), labels, parse_math=False, fontsize=9)  # a name with $ in it is not maths
    ax.set_ylim(len(labels) - 0.5, -0.5)


def _note(ax: "Axes", x: float, y: float, text: str) -> None:
    ax.annotate(
        text,
        (max(x, 0), y),
        xytext=(4, 0),
        textcoords="offset points",
        va="center",
        fontsize=8,
        color=INK,
        parse_math=False,
    )


def _room_for_notes(ax: "Axes") -> None:
    left, right = ax.dataLim.intervalx if np.isfinite(ax.dataLim.intervalx).all() else (0, 0)
    ax.set_xlim(min(left, 0), 1.2 * right if right > 0 else 1)


def _legend(ax: "Axes", handles: list[Any] | None = None, labels: list[str] | None = None) -> None:
    handles = handles or ax.get_legend_handles_labels()[0]
    labels = labels or [str(handle.get_label()) for handle in handles]
    legend = ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _clear_of_nodes(path: Any) -> Any:
    """Start and end an arc beside its nodes, so that the arrowhead shows."""
    vertices = path.vertices.copy()
    vertices[[0, -1], 0] = 0.045 * np.sign(vertices[1, 0])
    return type(path)(vertices, path.codes)


def _short(name: str, most: int = 24) -> str:
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def _few(names: Iterable[str]) -> str:
    names = [_short(name, 18) for name in names]
    return ", ".join(names[:2]) + (f" +{len(names) - 2}" if len(names) > 2 else "") or "nobody"
