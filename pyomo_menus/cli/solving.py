"""Commands that start from a market."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pyomo_menus as pm

from ..errors import InputError, MenuError
from . import options as flags
from .options import (
    Formulation,
    Formulations,
    Json,
    Margin,
    MarketFile,
    Output,
    Reading,
    Solver,
    Solvers,
    Step,
    Uncertainty,
    group,
)
from .output import check_output, emit, require_menu, say_how_fragile, wrote

Keywords = dict[str, Any]
Start = Annotated[
    Path | None, Option(metavar="PRICES", help="A price list or a result to start from, such as today's.")
]


@group(flags.options, flags.settings, flags.reading)
def solve(
    market: MarketFile,
    formulation: Formulation = "two-part",
    solver: Solver = "highs",
    json: Json = False,
    output: Output = None,
    start: Start = None,
    step: Step = None,
    margin: Margin = 0.0,
    value_error: Uncertainty = None,
    rule_costs: Annotated[bool, Option("--rule-costs", help="Also solve without each rule, to see its cost.")] = False,
    explain: Annotated[bool, Option("--explain", help="Also show what ran, for how long, and what it gained.")] = False,
    volume_error: flags.VolumeError = 0.0,
    fee_step: flags.FeeStep = None,
    *,
    options: flags.Options,
    settings: Keywords,
    reading: Reading,
) -> None:
    """Find the best menu. Ctrl-C returns the best so far."""
    from ..studies.publish import check_grid
    from ..studies.scenarios import check_volume_error
    from ..support.watch import one_ctrl_c

    check_output(output, market, start)
    loaded = reading.market(market)
    check_grid(loaded, step, margin, value_error, fee_step)  # before the solve, not after
    check_volume_error(loaded, volume_error)
    settings = settings | {"solver": solver}
    with one_ctrl_c():
        result = options.call(pm.solve, loaded, formulation, start=start and reading.menu(start), **settings)
        shown: Any = result
        if result.has_menu and (step or fee_step or margin or volume_error or value_error is not None):
            errors: Keywords = {"value_error": value_error, "volume_error": volume_error}
            shown = pm.publish(loaded, result, step=step, fee_step=fee_step, margin=margin, **errors, **settings)
        costs = [result.rule_costs(**settings)] if rule_costs else []
        emit(shown, json, output, after=[*costs, *[result.steps] * explain])
    if result.has_menu and value_error is None and not volume_error:
        say_how_fragile(loaded, shown.printed.menu, shown.profit, json)
    require_menu(result.has_menu)


@group(flags.options, flags.settings, flags.reading)
def alternatives(
    market: MarketFile,
    formulation: Formulation = "two-part",
    solver: Solver = "highs",
    count: Annotated[int, Option(help="The most menus to list, the best one included.")] = 5,
    within: Annotated[
        float, Option(help="Leave out menus that fall short of the best by more than this share.")
    ] = 0.02,
    start: Start = None,
    json: Json = False,
    output: Output = None,
    *,
    options: flags.Options,
    settings: Keywords,
    reading: Reading,
) -> None:
    """List the best menus that differ in who gets which action."""
    check_output(output, market, start)
    keywords = settings | {"count": count, "within": within, "solver": solver, "start": start and reading.menu(start)}
    emit(options.call(pm.alternatives, reading.market(market), formulation, **keywords), json, output)


@group(flags.options, flags.settings, flags.reading)
def compare(
    market: MarketFile,
    formulation: Formulations = None,
    solver: Solvers = None,
    json: Json = False,
    output: Output = None,
    *,
    options: flags.Options,
    settings: Keywords,
    reading: Reading,
) -> None:
    """Show the best menu, and pricing schemes or solvers side by side."""
    check_output(output, market)
    loaded, chosen = reading.market(market), flags.names(formulation) or None
    comparison = options.call(pm.compare, loaded, chosen, flags.names(solver) or None, **settings)
    found = any(row.profit is not None for row in comparison.rows)
    emit(comparison, json, output, before=[comparison.best] if found else [])
    if found:
        say_how_fragile(loaded, comparison.best.printed.menu, comparison.best.profit, json)
    require_menu(found)


@group(flags.options, flags.settings, flags.reading)
def curve(
    market: MarketFile,
    formulation: Formulation = "two-part",
    solver: Solver = "highs",
    up_to: Annotated[
        int | None, Option(help="The largest menu.  [default: until more add nothing; 6 with --holdout or in a survey]")
    ] = None,
    holdout: Annotated[float | None, Option(help="Test each menu on this share of the types, such as 0.25.")] = None,
    json: Json = False,
    output: Output = None,
    *,
    options: flags.Options,
    settings: Keywords,
    reading: Reading,
) -> None:
    """Show profit against the number of contracts.

    With --holdout or in a survey, each size gets 10 s unless you give --time-limit.
    """
    check_output(output, market)
    keywords = settings | {"up_to": up_to, "holdout": holdout, "solver": solver}
    emit(options.call(pm.size_curve, reading.market(market), formulation, **keywords), json, output)


@group(flags.options, flags.settings, flags.reading)
def sweep(
    markets: Annotated[list[Path], Argument(metavar="MARKET...", help="One or more market files.")],
    formulation: Formulations = None,
    solver: Solvers = None,
    vary: Annotated[
        str | None,
        Option(
            help="cost:ACTION, weight:TYPE, value:TYPE:OUTCOME, volume:TYPE, volume (a factor on all), rule:NAME, "
            "term:NAME, rival:NAME, rival:NAME:fee, rival:NAME:OUTCOME or an option."
        ),
    ] = None,
    values: Annotated[str | None, Option(help="A list such as 1,2,5 or upfront,usage; or FIRST:LAST:COUNT.")] = None,
    output: flags.Resumable = None,
    workers: Annotated[int | None, Option(help="Local processes.  [default: one per core]")] = None,
    scheduler: flags.Scheduler = None,
    json: Json = False,
    *,
    options: flags.Options,
    settings: Keywords,
    reading: Reading,
) -> None:
    """Solve many markets, or one over a range, in parallel."""
    check_output(output, *markets, suffixes=flags.RESUMABLE_SUFFIXES)
    result = options.call(
        pm.sweep,
        {str(path): reading.market(path) for path in markets},
        flags.names(formulation) or "two-part",
        flags.names(solver) or None,
        vary=vary,
        values=None if values is None else _range(values),
        output=output,
        workers=workers,
        scheduler=scheduler,
        **settings,
    )
    emit(result, json)
    if not result.complete:
        raise MenuError("The sweep is incomplete." + " Run the same command to resume it." * (output is not None))
    require_menu(any(point.row.profit is not None for point in result.points))


def _range(text: str) -> list[Any]:
    from ..modeling.registry import parse_setting

    if re.fullmatch(r"[A-Za-z+, ]+", text):  # of an option such as charges
        return [parse_setting(f"value={word}")[1] for word in text.split(",")]
    if ":" not in text:
        return flags.numbers(text, "--values")
    parts = flags.numbers(text.replace(":", ","), "--values")
    if len(parts) != 3 or not isinstance(count := parts[2], int) or not 2 <= count <= 100_000:
        raise InputError(f"--values is {text!r}; write FIRST:LAST:COUNT, with a count from 2 to 100,000.")
    return [float(f"{parts[0] + (parts[1] - parts[0]) * i / (count - 1):.12g}") for i in range(count)]


@group(flags.options, flags.reading)
def export(
    market: MarketFile,
    output: Annotated[Path, Option("--output", "-o", help="The .lp or .mps file to write.")],
    formulation: Formulation = "two-part",
    progress: Annotated[bool, Option(help="Say how far a long build has got.")] = True,
    *,
    options: flags.Options,
    reading: Reading,
) -> None:
    """Write the model as an LP or MPS file, with a map of its names."""
    check_output(output, market, suffixes=[".lp", ".mps"])
    names = options.call(pm.export, reading.market(market), output, formulation, progress=progress)
    wrote(output)
    wrote(names)
