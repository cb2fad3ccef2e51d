"""Pictures of profit: across formulations, along a sweep, and against the estimates' error. Also a fit's shares."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from ..audit.evaluation import WITH_TERMS_NAME, evaluate
from ..domain.market import Market
from ..errors import InputError
from ..estimation.choices.fit import Fit
from ..files.menus import as_menu
from ..studies.compare import Comparison
from ..studies.earnings import Earnings
from ..studies.scenarios import Scenarios, check_value_error, check_volume_error
from ..studies.sweep import Sweep
from ..support.display import close_amount
from . import canvas
from .canvas import BLUE, FAINT, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, TEXT, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ERRORS = (0, 0.001, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2)
DRAWS = 40_000


def plot_comparison(comparison: Comparison, ax: "Axes | None" = None) -> "Axes":
    """Each formulation's profit, with its bound where a gap is left.

    comparison: from `compare`.
    ax: a matplotlib Axes to draw on. By default there is a new figure. Either way it is returned.
    """
    records = comparison.records()
    several = len({record["solver"] for record in records} - {"none"}) > 1
    ax = canvas.axes(ax, 1.45 + 0.42 * len(records))
    key, figure = _figure(records)
    canvas.title(ax, f"{figure.capitalize()} under each scheme")
    keys = {}
    for row, record in enumerate(records):
        if (profit := record[key]) is None:
            canvas.note(ax, 0, row, record["status"].replace("_", " "))
            continue
        keys["found"], end = ax.barh(row, profit, color=BLUE), profit
        if record["objective"] == figure and (record["gap"] or 0) > 1e-3:
            end = record["bound"]
            keys["not ruled out"] = ax.barh(row, end - profit, left=profit, color="white", edgecolor=BLUE, hatch="///")
        canvas.note(ax, end, row, f"{close_amount(profit)}\n({record['share_of_best']:.0%})")
    names, solvers = (shortened(record[each] for record in records) for each in ("formulation", "solver"))
    canvas.label_rows(ax, [names[r["formulation"]] + f"\non {solvers[r['solver']]}" * several for r in records])
    canvas.from_zero(ax)
    ax.set_xlabel(f"{figure} per buyer", fontsize=TEXT)
    if len(keys) > 1:
        canvas.legend(ax, list(keys.values()), list(keys))
    return ax


def plot_curve(sweep: Sweep, ax: "Axes | None" = None) -> "Axes":
    """Profit against what a sweep varied, shaded up to the bound.

    sweep: from `sweep` or `size_curve`.
    ax: a matplotlib Axes to draw on. By default there is a new figure. Either way it is returned.
    """
    from matplotlib.patches import Patch

    if (parameter := sweep.parameter) is None:
        raise InputError("This sweep varied no parameter, so there is no curve; give it vary= and values=.")
    records = [record for record in sweep.records() if record["profit"] is not None]
    telling = [key for key in ("market", "formulation", "solver") if len({record[key] for record in records}) > 1]
    if all(isinstance(record[parameter], int | float) for record in records):
        records.sort(key=lambda record: record[parameter])
    else:
        records = [record | {parameter: str(record[parameter])} for record in records]
    series: dict[str, list[dict[str, Any]]] = {}
    for record in records:
        series.setdefault(", ".join(record[key] for key in telling), []).append(record)
    figure_key, figure = _figure(records)
    held_out = any("holdout_profit" in record for record in records)
    ax = canvas.axes(ax, 3.2 + 0.19 * (len(series) + held_out))

    keys: dict[str, Any] = {}
    for (name, short), style in zip(shortened(series, 50).items(), _line_styles(), strict=False):
        points = series[name]
        x, profits = [point[parameter] for point in points], [point[figure_key] for point in points]
        keys[short or ("on the buyers that it was made for" if held_out else "best found")] = ax.plot(
            x, profits, **style
        )[0]
        bounds = [(point["objective"] == figure and point["bound"]) or point[figure_key] for point in points]
        if not np.allclose(bounds, profits, rtol=1e-3):
            ax.fill_between(x, profits, bounds, color=style["color"], alpha=0.15, linewidth=0)
            keys["not ruled out"] = Patch(color=style["color"] if len(series) == 1 else GREY, alpha=0.3, linewidth=0)
        if held_out:
            fresh = [point.get("holdout_value", point["holdout_profit"]) for point in points]
            keys["on held-out buyers"] = ax.plot(x, fresh, color=ORANGE, marker="s", markersize=5, linestyle="--")[0]
    name = "contracts on the menu" if parameter == "max_contracts" else shortened([parameter], 30)[parameter]
    _finish(ax, f"{figure.capitalize()} against {name}", name, f"{figure} per buyer")
    if sweep.best_size:
        keys[f"use {sweep.best_size}"] = ax.axvline(sweep.best_size, color=GREY, linestyle=":")
    if parameter == "max_contracts":
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if len(keys) > 1:
        canvas.legend(ax, list(keys.values()), list(keys), columns=1)
    return ax


def _figure(records: list[dict[str, Any]]) -> tuple[str, str]:
    """The key and the name of what is drawn."""
    has_terms = any(record["objective"] == WITH_TERMS_NAME for record in records)
    return ("objective_value", WITH_TERMS_NAME) if has_terms else ("profit", "profit")


def plot_fragility(
    market: Market,
    menus: Mapping[str, Any] | Any,
    ax: "Axes | None" = None,
    *,
    errors: Sequence[float] = ERRORS,
    seed: int = 0,
    volume_error: float = 0.0,
) -> "Axes":
    """Expected profit, with any terms, against the error in buyers' values, as `stress` estimates it.

    market: the estimates.
    menus: a menu or a result, or a mapping from labels to several.
    ax: the Axes to draw on; by default a new figure's.
    errors: the value errors to try, as fractions.
    seed: for the draws, which every menu shares.
    volume_error: the typical error of a volume, which is the same all along the lines.
    """
    given = menus if isinstance(menus, Mapping) and "contracts" not in menus else {"this menu": menus}
    errors, volume_error = sorted(map(check_value_error, errors)), check_volume_error(market, volume_error)
    scenarios = (Scenarios.draw(market, error, DRAWS, np.random.default_rng(seed), volume_error) for error in errors)
    read = [evaluate(market, as_menu(menu)).menu for menu in given.values()]
    profits = np.array([[Earnings.of(each, menu).objective.mean for menu in read] for each in scenarios])
    ax = canvas.axes(ax, 3.2 + 0.19 * len(given))
    percents = 100 * np.array(errors)
    lines = [ax.plot(percents, column, **style)[0] for column, style in zip(profits.T, _line_styles(), strict=False)]
    figure = WITH_TERMS_NAME if market.objective else "profit"
    _finish(
        ax,
        f"{figure.capitalize()} if the estimates are wrong",
        "typical error in buyers' values, in percent",
        "expected, per buyer" if market.objective else "expected profit per buyer",
    )
    canvas.legend(ax, lines, list(shortened(map(str, given), 50).values()), columns=1)
    return ax


def plot_fit(fit: Fit, ax: "Axes | None" = None) -> "Axes":
    """Predicted against observed shares. Each point is a group of offers, with two standard errors of its share.

    fit: from `learn`.
    ax: a matplotlib Axes to draw on. By default there is a new figure. Either way it is returned.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"plot_fit takes what pm.learn returns, not a {type(fit).__name__}.")
    rows = fit.calibration().to_frame()
    names = shortened(dict.fromkeys(rows["action"]), 22)
    ax, keys = canvas.axes(ax, 4.2 + 0.1 * len(names)), []
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1)
    for name, style in zip(names, _line_styles(), strict=False):
        _, offers, predicted, observed = rows[rows["action"] == name].to_numpy().T
        error = 200 * (predicted * (1 - predicted) / offers) ** 0.5
        keys.append(ax.errorbar(100 * predicted, 100 * observed, error, **style | {"linestyle": ""}, elinewidth=0.6))
    _finish(ax, "How well the fit matches the choices", "predicted share, in percent", "observed share, in percent")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    canvas.legend(ax, keys, list(names.values()), columns=2)
    return ax


def _line_styles() -> Any:
    styles = zip(cycle([BLUE, ORANGE, GREEN, PINK, SKY, RED]), cycle(["-", "--", "-.", ":"]), cycle("os^Dv"))
    return (
        {"color": colour, "linestyle": dashes, "marker": marker, "markersize": 4} for colour, dashes, marker in styles
    )


def _finish(ax: "Axes", title: str, across: str, up: str) -> None:
    """Profit starts at 0, so that a small difference looks small."""
    canvas.title(ax, title)
    ax.set_xlabel(across, parse_math=False, fontsize=TEXT, color=INK)
    ax.set_ylabel(up, fontsize=TEXT, color=INK)
    low, high = ax.dataLim.intervaly if np.isfinite(ax.dataLim.intervaly).all() else (0, 0)
    ax.set_ylim(1.05 * min(low, 0), 1.08 * high if high > 0 else -0.05 * low or 1)
    ax.grid(color=FAINT)
