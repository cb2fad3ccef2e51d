"""The commands that write a page."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import pyomo_menus as pm

from . import options as flags
from .options import Formulation, Margin, MarketFile, MenuFile, Reading, Solver, Step, Uncertainty, group
from .output import check_output, wrote

SUFFIXES = [".html", ".htm"]
VolumeError = Annotated[
    float | None,
    Option(help="The typical error of an account's volume, as a fraction.  [default: 0.2, if there are volumes]"),
]


def wrote_values(page: Path) -> None:
    wrote(page)
    typer.echo("The page holds buyers' values. Share it only with those who may see them.", err=True)


def words(
    buyer_word: Annotated[
        str | None, Option(help="What to call a buyer, such as account, or person/people for an irregular plural.")
    ] = None,
    job_word: Annotated[str | None, Option(help="What to call a job, such as ticket.")] = None,
    period_word: Annotated[str | None, Option(help="The period that volumes and fees are for, such as month.")] = None,
) -> dict[str, Any]:
    return {"buyer_word": buyer_word, "job_word": job_word, "period_word": period_word}


@group(flags.options, flags.settings, flags.reading, words)
def report(
    market: MarketFile,
    output: Annotated[Path, Option("--output", "-o", help="The page to write.")] = Path("report.html"),
    formulation: Formulation = "two-part",
    solver: Solver = "highs",
    title: Annotated[str, Option(help="The page's heading.")] = "Pricing report",
    step: Step = None,
    margin: Margin = 0.0,
    value_error: Uncertainty = None,
    current: flags.Current = None,
    currency: flags.Currency = None,
    respondents: flags.Respondents = None,
    buyers: flags.Buyers = None,
    simplest: Annotated[bool, Option(help="Lead with a simpler menu if it earns within 1%.")] = True,
    simulator: Annotated[bool, Option(help="Include the section in which to try other prices.")] = True,
    volume_error: VolumeError = None,
    fee_step: flags.FeeStep = None,
    *,
    options: flags.Options,
    settings: dict[str, Any],
    reading: Reading,
    words: dict[str, Any],
) -> None:
    """Write one HTML page on which a manager can decide. --time-limit is for the whole of it."""
    from ..files.currency import currency_in

    check_output(output, market, current, suffixes=SUFFIXES)
    options.call(
        pm.report,
        reading.market(market),
        output,
        formulation,
        title=title,
        step=step,
        fee_step=fee_step,
        margin=margin,
        value_error=value_error,
        current=None if current is None else reading.menu(current),
        currency=currency_in(market, current) if currency is None else currency,
        respondents=respondents,
        buyers=buyers,
        simplest=simplest,
        simulator=simulator,
        solver=solver,
        volume_error=volume_error,
        **words,
        **settings,
    )
    wrote_values(output)


@group(flags.reading, words)
def explore(
    market: MarketFile,
    menu: MenuFile,
    output: Annotated[Path, Option("--output", "-o", help="The page to write.")] = Path("explore.html"),
    title: Annotated[str, Option(help="The page's heading.")] = "Try other prices",
    value_error: Annotated[float, Option(help="The typical error of a value, as a fraction: 0.05 is 5%.")] = 0.05,
    current: flags.Current = None,
    currency: flags.Currency = None,
    buyers: flags.Buyers = None,
    seed: Annotated[int, Option(help="The same seed gives the same figures.")] = 0,
    volume_error: VolumeError = None,
    *,
    reading: Reading,
    words: dict[str, Any],
) -> None:
    """Write one HTML page on which to try other prices."""
    from ..files.currency import currency_in

    check_output(output, market, menu, current, suffixes=SUFFIXES)
    pm.explore(
        reading.market(market),
        reading.menu(menu),
        output,
        current=None if current is None else reading.menu(current),
        value_error=value_error,
        buyers=buyers,
        currency=currency_in(market, menu, current) if currency is None else currency,
        title=title,
        seed=seed,
        volume_error=volume_error,
        **words,
    )
    wrote_values(output)
