"""Pictures of one menu. Each takes a matplotlib Axes, or makes one, and returns it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..audit.evaluation import Buyer, Evaluation
from ..domain.menu import Contract, Menu
from ..runner.result import Result
from ..studies.published import Published
from ..support.display import amount, in_full
from . import canvas
from .canvas import BLUE, FAINT, GREY, INK, MOST_ROWS, ORANGE, RED, SKY, TEXT, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Priced = Result | Evaluation | Published
_CELLS: dict[str, dict[str, Any]] = {
    "free": {"facecolor": SKY, "edgecolor": "white"},
    "priced": {"facecolor": ORANGE, "edgecolor": "white"},
    "barred": {"facecolor": "#E4E4E4", "edgecolor": "white", "hatch": "///"},
}


def plot_menu(source: Priced | Menu, ax: "Axes | None" = None) -> "Axes":
    """The contracts by outcomes: free, priced or barred. Each row's label has the fee and the upfront price.

    source: a result, an evaluation, a published menu or a menu.
    ax: a matplotlib Axes to draw on. By default there is a new figure. Either way it is returned.
    """
    menu = source if isinstance(source, Menu) else _printed(source).menu
    outcomes = list(dict.fromkeys([*menu.outcomes, *(q for contract in menu for q in contract.included)]))
    every_draw = [(contract, draw) for contract in menu for draw in contract.draws]
    draws = every_draw[:MOST_ROWS]
    digits = max((len(in_full(x, 0)) for _, draw in draws for x in draw.usage_prices.values() if x), default=0)
    width = max(canvas.WIDTH, 1.7 + len(outcomes) * max(0.17, 0.085 * digits + 0.06))  # a wide menu gets a wide picture
    ax = canvas.axes(ax, 1.7 + 0.42 * len(draws), min(width, 30))
    canvas.title(ax, "What each outcome costs to use", len(every_draw), "rows")
    if not draws:
        return canvas.nothing(ax)
    from matplotlib.patches import Patch, Rectangle

    kinds = set()
    for row, (_, draw) in enumerate(draws):
        for column, outcome in enumerate(outcomes):
            price = draw.usage_prices.get(outcome, 0.0)
            kind = "barred" if price is None else "priced" if price else "free"
            kinds.add(kind)
            ax.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, linewidth=1.5, **_CELLS[kind]))
            if price and width <= 30:
                ax.text(column, row, in_full(price, 0), ha="center", va="center", fontsize=TEXT, color="black")
    names, actions = shortened(c.name for c in menu), shortened(draw.action for _, draw in draws)
    labels = []
    for contract, draw in draws:
        odds = f" ({in_full(100 * draw.probability, 0)}%)" if contract.mixture else ""
        lines = [f"{names[contract.name]}: {actions[draw.action]}{odds}", _fixed_prices(contract)]
        conditions = shortened([contract.conditions_in_words()]).values()
        labels.append("\n".join(filter(None, [*lines, *conditions])))
    canvas.label_rows(ax, labels)
    headings = list(shortened(outcomes, 24).values())
    tilt: dict[str, Any] = {
        "rotation": 45 if len(outcomes) < 10 else 90,
        "ha": "right",
        "va": "center",
        "rotation_mode": "anchor",
    }
    slanted = len(outcomes) * max(map(len, headings), default=0) > 11 * (width - 1.7)
    ax.set_xticks(range(len(outcomes)), headings, parse_math=False, **(tilt if slanted else {}))
    ax.set_xlim(-0.5, max(len(outcomes), 1) - 0.5)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0, pad=6)
    canvas.legend(ax, [Patch(label=kind, **style) for kind, style in _CELLS.items() if kind in kinds or not kinds])
    return ax


def plot_split(source: Priced, ax: "Axes | None" = None) -> "Axes":
    """Each type's expected value, split into the seller's cost, the seller's profit and its own surplus.

    A large market shows the average buyer of each contract.

    source: a result, an evaluation or a published menu.
    ax: a matplotlib Axes to draw on. By default there is a new figure. Either way it is returned.
    """
    evaluation = _exact(source)
    everyone = evaluation.by_contract() if evaluation.is_large else evaluation.buyers
    buyers = sorted(sorted(everyone, key=lambda buyer: -buyer.weight)[:MOST_ROWS], key=lambda buyer: -buyer.value)
    ax = canvas.axes(ax, 1.6 + 0.28 * len(buyers))
    canvas.title(ax, f"Where each {'contract' if evaluation.is_large else 'type'}'s value goes", len(everyone), "rows")
    cost, profit = (np.array([getattr(buyer, part) for buyer in buyers]) for part in ("cost", "profit"))
    rows = np.arange(len(buyers))
    ax.barh(rows, cost + np.minimum(profit, 0), color=GREY, label="cost")
    ax.barh(rows, np.maximum(profit, 0), left=cost, color=BLUE, label="profit")
    ax.barh(rows, [b.surplus * bool(b.contract) for b in buyers], left=cost + profit, color=ORANGE, label="buyer keeps")
    if (profit < 0).any():
        ax.barh(rows, np.minimum(profit, 0), color=RED, hatch="///", edgecolor="white", label="loss")
    rivals, names = shortened((b.rival for b in buyers if b.rival), 24), shortened(c.name for c in evaluation.menu)
    for row, buyer in enumerate(buyers):
        elsewhere = f"goes to {rivals[buyer.rival]}" if buyer.rival else "buys nothing"
        canvas.note(ax, buyer.value, row, amount(buyer.value) if buyer.contract else elsewhere)
    types = shortened(buyer.type for buyer in buyers)
    canvas.label_rows(ax, [types[b.type] + (f" ({names[b.contract]})" if b.contract else "") for b in buyers])
    canvas.from_zero(ax)
    ax.set_xlabel("expected value per buyer", fontsize=TEXT)
    canvas.legend(ax, columns=4)
    return ax


def plot_envy(source: Priced, ax: "Axes | None" = None) -> "Axes":
    """The tight edges of the envy graph, with contracts in order of what they bring in.

    An arrow runs from a contract to one that its buyer likes just as much, and which so holds its price down.

    source: a result, an evaluation or a published menu.
    ax: a matplotlib Axes to draw on. By default there is a new figure. Either way it is returned.
    """
    takers: dict[str, list[Buyer]] = {contract.name: [] for contract in _printed(source).menu}
    for buyer in _exact(source).buyers:
        if buyer.contract and buyer.weight:
            takers[buyer.contract].append(buyer)
    contracts = sorted(_printed(source).menu, key=lambda contract: -_mean_payment(contract, takers[contract.name]))
    ax = canvas.axes(ax, 1.5 + 0.44 * min(len(contracts), MOST_ROWS))
    canvas.title(ax, "What holds each price down", len(contracts), "contracts")
    if not contracts:
        return canvas.nothing(ax)
    from matplotlib.lines import Line2D
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    rows = {contract.name: row for row, contract in enumerate(contracts[:MOST_ROWS])}
    edges = {(rows[k], rows[j]) for k in rows for buyer in takers[k] for j in buyer.indifferent_to if j in rows}
    reach = max((abs(tail - head) for tail, head in edges), default=1)
    for tail, head in sorted(edges):  # arrows to cheaper contracts bow right, and those to dearer ones left
        bow = np.sign(head - tail) * (0.25 + abs(head - tail) / reach)
        beside = 0.06 * np.sign(bow)  # of its nodes, so that the arrowhead shows
        path = Path([(beside, tail), (bow, tail), (bow, head), (beside, head)], [Path.MOVETO, *[Path.CURVE4] * 3])
        ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=11, color=BLUE))
    at_limit = [any(b.surplus == 0 or (b.lead == 0 and not b.indifferent_to) for b in takers[name]) for name in rows]
    keys = [
        (True, "s", ORANGE, "a buyer would as soon go without us"),
        (False, "o", "white", "its buyers gain from it"),
    ]
    for limit, marker, colour, _ in keys:
        marked = [row for row, flag in enumerate(at_limit) if flag == limit]
        ax.scatter([0] * len(marked), marked, s=90, marker=marker, color=colour, edgecolor=INK, zorder=3)

    names, types = shortened(rows), shortened(own[0].type for own in takers.values() if own)
    labels = []
    for contract in contracts[:MOST_ROWS]:
        own, by_use = takers[contract.name], any(any(draw.usage_prices.values()) for draw in contract.draws)
        price = f"at {_fixed_prices(contract) if contract.fee else in_full(contract.upfront)}"
        if by_use or any(buyer.jobs != 1 for buyer in own):
            price = f"brings {amount(_mean_payment(contract, own))}"
        who = types[own[0].type] + (f" +{len(own) - 1:,}" if len(own) > 1 else "") if own else "nobody"
        labels.append(f"{names[contract.name]} {price}\n{who}")
    canvas.label_rows(ax, labels)
    ax.set(xlim=(-1.05 if any(tail > head for tail, head in edges) else -0.2, 1.05), xticks=[])
    ax.grid(axis="y", color=FAINT)
    ax.set_axisbelow(True)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    handles = [
        Line2D([], [], marker=m, markerfacecolor=c, color=INK, linestyle="", label=text) for _, m, c, text in keys
    ]
    arrow = Line2D([], [], color=BLUE, marker=">", label="a buyer likes that one just as much")
    canvas.legend(ax, [*handles, arrow], columns=1)
    return ax


def _fixed_prices(contract: Contract) -> str:
    """Those that are paid whatever the outcome."""
    if contract.fee:
        return f"a fee of {in_full(contract.fee)}" + f", and {in_full(contract.upfront)} upfront" * bool(
            contract.upfront
        )
    return f"{in_full(contract.upfront) if contract.upfront else 'nothing'} upfront"


def _mean_payment(contract: Contract, takers: list[Buyer]) -> float:
    return (
        float(np.average([b.payment for b in takers], weights=[b.weight for b in takers]))
        if takers
        else contract.fee + contract.upfront
    )


def _printed(source: Priced) -> Evaluation:
    return source.as_printed() if isinstance(source, Evaluation) else source.printed


def _exact(source: Priced) -> Evaluation:
    return (
        source
        if isinstance(source, Evaluation)
        else (source.result if isinstance(source, Published) else source).evaluation
    )
