"""The commands that learn buyers' values from their choices, and that write the questions."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import pyomo_menus as pm

from ..errors import InputError, import_extra, warn
from . import options as flags
from .options import Json, MarketFile, Reading, group
from .output import check_output, print_json, wrote
from .pages import SUFFIXES, wrote_values

GuessError = Annotated[float, Option(help="The fraction by which the market's values are typically off.")]
Seed = Annotated[int, Option(help="The same seed gives the same answer.")]
SEARCH_SECONDS = 20


def columns(
    buyer: Annotated[str | None, Option(help="The column that says who was choosing.  [default: buyer]")] = None,
    task: Annotated[str | None, Option(help="The column that tells a buyer's tasks apart.  [default: task]")] = None,
    action: Annotated[str | None, Option(help="The column of actions, or the one action that was offered.")] = None,
    upfront: Annotated[str | None, Option(help="The column of upfront prices.  [default: upfront or price]")] = None,
    chosen: Annotated[
        list[str] | None,
        Option(metavar="COLUMN[=PRICE]", help="The column that says yes or no. Repeat it if each price has its own."),
    ] = None,
    count: Annotated[str | None, Option(help="The column of how many buyers a task stands for.")] = None,
    volume: Annotated[str | None, Option(help="The column of each buyer's jobs in a period.")] = None,
    fee: Annotated[str | None, Option(help="The column of prices for the period.")] = None,
) -> dict[str, Any]:
    answers: Any = chosen[0] if chosen and len(chosen) == 1 else chosen or None
    if chosen and all("=" in text for text in chosen):
        pairs = (text.rpartition("=") for text in chosen)
        try:
            answers = {heading: float(price) for heading, _, price in pairs}
        except ValueError:
            raise InputError(f"--chosen is {' '.join(chosen)!r}; write each like q1=9.99.") from None
    named = {"buyer": buyer, "task": task, "action": action, "upfront": upfront, "chosen": answers, "count": count}
    return named | {"volume": volume, "fee": fee}


@group(columns, flags.scheme, flags.reading)
def learn(
    market: MarketFile,
    choices: Annotated[Path, Argument(metavar="CHOICES", help="Quotes, a price test or a survey: CSV, TSV or xlsx.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Save the fitted market. JSON and TOML say where it came from.")
    ] = None,
    value_error: GuessError = 0.4,
    types: Annotated[int | None, Option(help="Segments to fit.  [default: one for each type, from 3 to 12]")] = None,
    formulation: flags.Formulation = "two-part",
    step: flags.Step = None,
    prices: Annotated[Path | None, Option(help="Forecast this price list, in place of the best menu.")] = None,
    next_test: Annotated[int | None, Option(help="Also propose this many price lists to try next.")] = None,
    report: Annotated[Path | None, Option(help="Also write the report, with the forecast, to this page.")] = None,
    must_choose: Annotated[
        bool | None,
        Option("--must-choose/--may-decline", help="Whether buyers had to take a contract.  [default: by the answers]"),
    ] = None,
    seed: Seed = 0,
    iterations: Annotated[int | None, Option(help="Of each Markov chain.  [default: up to 3200]")] = None,
    time_limit: Annotated[
        float | None,
        Option(help="Seconds for the best menu, and again for --step and --report.  [default: 20]"),
    ] = None,
    progress: Annotated[bool | None, Option(help="Show progress.  [default: on a terminal]")] = None,
    json: Json = False,
    *,
    columns: dict[str, Any],
    scheme: dict[str, Any],
    reading: Reading,
) -> None:
    """Learn buyers' values from their choices, and forecast the best menu.

    The types in MARKET are the guess to start from. --sheet is the worksheet of CHOICES. The menu has up to three
    contracts by default. The fit itself runs for its --iterations, whatever the time limit.
    """
    from ..estimation.choices.fit import USUAL_CONTRACTS
    from ..files.markets import MARKET_SUFFIXES
    from ..modeling.registry import find_formulation
    from ..studies.publish import check_grid
    from ..support import checks
    from ..support.display import printable
    from ..support.watch import one_ctrl_c

    check_output(output, market, choices, prices, suffixes=MARKET_SUFFIXES)
    check_output(report, market, choices, prices, suffixes=SUFFIXES)
    guess = Reading(reading.dialect | {"sheet": None}, reading.rules, reading.terms).market(market)
    checks.whole(scheme.get("max_contracts", 1), "--max-contracts")
    seller = find_formulation(formulation, **scheme)
    seller = find_formulation(seller, max_contracts=seller.max_contracts or USUAL_CONTRACTS)
    seconds = SEARCH_SECONDS if time_limit is None else checks.positive(time_limit, "--time-limit")
    check_grid(guess, step, 0.0, None)  # these fail before the work, not after
    checks.whole(1 if next_test is None else next_test, "--next-test")
    if prices and (report or step is not None):
        raise InputError("--report and --step are for the best menu, so they do not go with --prices.")
    if prices and (time_limit is not None or (scheme.keys() - {"max_contracts"} and not next_test)):
        raise InputError("--prices needs no search for a menu, so give no --time-limit, and no scheme's options.")
    if report:
        import_extra("matplotlib", "plot")
    menu: Any = prices and pm.evaluate(guess, reading.menu(prices)).menu

    shown = sys.stderr.isatty() if progress is None else progress
    settings: dict[str, Any] = {"seed": seed, "progress": shown}
    fit = pm.learn(
        guess,
        choices,
        value_error=value_error,
        types=types,
        iterations=iterations,
        must_choose=must_choose,
        **settings,
        **columns,
        **reading.dialect,
    )
    if output:
        pm.write_market(fit.market, output)
        wrote(output)
        if output.suffix.lower() not in (".json", ".toml"):
            warn(
                f"{output} cannot hold the prices tried, so solve will not warn you of an untried price. "
                "Save the market as JSON or TOML."
            )
    with one_ctrl_c():
        if prices is None:
            best: Any = pm.solve(fit.market, seller, time_limit=seconds, **settings)
            best = best if step is None else pm.publish(fit.market, best, step=step, time_limit=seconds, **settings)
            menu = best.printed.menu
        forecast, lists = fit.forecast(menu), fit.next_test(next_test, formulation=seller) if next_test else []
        if report:
            pm.report(fit, report, result=best, seed=seed, simplest=False, time_limit=seconds)
            wrote_values(report)
        if json:
            print_json(
                fit.to_dict() | {"forecast": forecast.to_dict(), "next_test": [each.to_dict() for each in lists]}
            )
        else:
            typer.echo(printable(fit.market.description.split(". ")[0]) + ".\n")
            for thing in (fit, menu, forecast):
                pm.show(thing)
            for place, each in enumerate(lists, 1):
                typer.echo(f"Price list {place} to try next")
                pm.show(each)


@group(flags.reading)
def questionnaire(
    market: MarketFile,
    output: Annotated[Path, Option("--output", "-o", help="The .csv, .tsv or .xlsx file to write.")],
    buyers: Annotated[int, Option(help="How many people to ask.")] = 300,
    tasks: Annotated[int, Option(help="How many questions each gets.")] = 10,
    contracts: Annotated[int, Option(help="How many contracts a question shows.")] = 3,
    value_error: GuessError = 0.4,
    seed: Seed = 0,
    *,
    reading: Reading,
) -> None:
    """Write a choice survey, whose column `chosen` is to be filled in for learn."""
    from ..files.tables import TABLE_SUFFIXES, write_tables
    from ..support.display import Table

    check_output(output, market, suffixes=TABLE_SUFFIXES)
    if output.exists():
        raise InputError(f"{output} exists, and may hold answers. Choose another name, or remove it.")
    frame = pm.questionnaire(
        reading.market(market), buyers, tasks, contracts=contracts, value_error=value_error, seed=seed
    )
    write_tables(output, {"choices": Table("choices", list(frame.columns), frame.astype(object).to_numpy().tolist())})
    wrote(output)
