"""Commands that make a market file."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pyomo_menus as pm

from ..errors import InputError
from . import options as flags
from .options import Json, group
from .output import check_output, emit, list_table, print_json, wrote

MarketOutput = Annotated[Path | None, Option("--output", "-o", help="A .json, .toml, .csv, .tsv or .xlsx file.")]


@group(flags.dialect)
def estimate(
    runs: Annotated[Path, Argument(metavar="RUNS", help="A table with one row per run.")],
    types: Annotated[Path, Argument(metavar="TYPES", help="A table of name, weight and a value for each band.")],
    action: Annotated[list[str] | None, Option(help="The column that names the action. Repeat it for more.")] = None,
    score: Annotated[str, Option(help="The column of scores. A run with none has failed.")] = "score",
    cost: Annotated[str | None, Option(help="The column of costs.  [default: cost]")] = None,
    duration: Annotated[str | None, Option(help="The column of durations, in place of costs.")] = None,
    rate: Annotated[float | None, Option(help="The cost of one unit of duration.")] = None,
    bands: Annotated[str | None, Option(help="The scores at which higher bands start, such as 0.8,0.9.")] = None,
    quantiles: Annotated[int | None, Option(help="A number of equally full bands.  [default: as in TYPES]")] = None,
    min_runs: Annotated[int, Option(help="Warn about actions with fewer runs.")] = 20,
    types_sheet: Annotated[str | None, Option(help="The worksheet of TYPES, if several fit.")] = None,
    json: Json = False,
    output: MarketOutput = None,
    *,
    dialect: dict[str, Any],
) -> None:
    """Measure a market from a log of runs."""
    from ..files.markets import MARKET_SUFFIXES

    check_output(output, runs, types, suffixes=MARKET_SUFFIXES)
    if bands is not None and quantiles is not None:
        raise InputError("Give --bands or --quantiles, not both.")
    market = pm.estimate(
        runs,
        types,
        action=flags.names(action) or "action",
        score=score,
        cost=cost,
        duration=duration,
        rate=rate,
        bands=quantiles if bands is None else flags.numbers(bands, "--bands"),
        min_runs=min_runs,
        types_sheet=types_sheet,
        **dialect,
    )
    emit(market, json, output)


def example(
    name: Annotated[str | None, Argument(help="Leave it out to list the examples.")] = None,
    output: MarketOutput = None,
    numbers: Annotated[str | None, Option(help="For partition its numbers, for 4.2 its weights: 1,2,3.")] = None,
    json: Json = False,
) -> None:
    """Write a packaged market, to run or to use as a template."""
    from ..display import Table
    from ..files.markets import EXAMPLES, copy_course

    makers: dict[str | None, Any] = {"partition": pm.partition, "4.2": pm.proposition_4_2}
    if numbers is not None and name not in makers:
        raise InputError("--numbers goes with the examples partition and 4.2.")
    if name is None:
        about = EXAMPLES | {key: description for key, (description, _) in pm.CATALOGUE.items()}
        about["classroom"] = "A folder of six notebooks, with their solutions"
        list_table(Table("Examples", ["name", "description"], list(about.items())), json)
    elif output is not None and output.exists():
        raise InputError(f"{output} exists, and may hold your work. Choose another name, or remove it.")
    elif name == "classroom":
        copy_course(output or Path("classroom"))
        wrote(output or Path("classroom"))
    else:
        market = pm.example(name) if numbers is None else makers[name](flags.numbers(numbers, "--numbers"))
        if output is None:
            print_json(market.to_dict())
        else:
            pm.write_market(market, output)
            wrote(output)
