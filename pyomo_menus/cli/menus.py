"""Commands that start from a market and a menu."""

from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import pyomo_menus as pm

from . import options as flags
from .options import Json, Margin, MarketFile, MenuFile, Output, Reading, Solver, Step, Uncertainty, group
from .output import check_output, emit


class Ties(StrEnum):
    seller = "seller"
    against = "against"


class Transformation(StrEnum):
    free_or_barred = "free-or-barred"
    upfront = "upfront"
    open_top = "open-top"
    upfront_lotteries = "upfront-lotteries"
    direct_prices = "direct-prices"
    best_prices = "best-prices"


@group(flags.reading)
def evaluate(
    market: MarketFile,
    menu: MenuFile,
    ties: Annotated[Ties, Option(help="Whose way ties go: the seller's, or against.")] = Ties.seller,
    json: Json = False,
    output: Output = None,
    *,
    reading: Reading,
) -> None:
    """Show who buys what from a menu, and its profit."""
    check_output(output, market, menu)
    emit(pm.evaluate(reading.market(market), reading.menu(menu), ties=ties.value), json, output)


@group(flags.scheme, flags.settings, flags.reading)
def publish(
    market: MarketFile,
    menu: MenuFile,
    step: Step = None,
    margin: Margin = 0.0,
    value_error: Uncertainty = None,
    solver: Solver = "highs",
    json: Json = False,
    output: Output = None,
    volume_error: flags.VolumeError = 0.0,
    fee_step: flags.FeeStep = None,
    *,
    scheme: dict[str, Any],
    settings: dict[str, Any],
    reading: Reading,
) -> None:
    """Reprice a menu for the real world: round prices, no ties, room for wrong estimates."""
    check_output(output, market, menu)
    loaded, given = reading.market(market), _menu_or_result(menu, reading)
    keywords: dict[str, Any] = settings | scheme | {"volume_error": volume_error, "fee_step": fee_step}
    published = pm.publish(loaded, given, step=step, margin=margin, value_error=value_error, solver=solver, **keywords)
    emit(published, json, output)


@group(flags.reading)
def stress(
    market: MarketFile,
    menu: MenuFile,
    value_error: Annotated[float, Option(help="The typical error of a value, as a fraction: 0.05 is 5%.")] = 0.05,
    seed: Annotated[int, Option(help="The same seed gives the same figures.")] = 0,
    draws: Annotated[int, Option(help="About how many buyers to draw.")] = 300_000,
    respondents: flags.Respondents = None,
    json: Json = False,
    output: Output = None,
    volume_error: flags.VolumeError = 0.0,
    *,
    reading: Reading,
) -> None:
    """Estimate what a menu earns if the values, odds and volumes are wrong."""
    check_output(output, market, menu)
    loaded, given = reading.market(market), reading.menu(menu)
    tested = pm.stress(
        loaded,
        given,
        value_error=value_error,
        seed=seed,
        draws=draws,
        respondents=respondents,
        volume_error=volume_error,
    )
    emit(tested, json, output)


def _menu_or_result(path: Path, reading: Reading) -> "pm.Menu | pm.Result":
    """A result's scheme must reach `publish`, and so must its edits, which `publish` says that it cannot keep."""
    menu = reading.menu(path)
    with suppress(pm.InputError):
        if (result := pm.read_result(path)).edited or result.is_for_the_market:
            return result
    return menu


@group(flags.reading)
def transform(
    market: MarketFile,
    menu: MenuFile,
    to: Annotated[
        Transformation,
        Option(
            metavar="KIND",
            help=f"One of {', '.join(Transformation)}. direct-prices keeps each type's choice; best-prices need not.",
        ),
    ],
    json: Json = False,
    output: Output = None,
    *,
    reading: Reading,
) -> None:
    """Rewrite or reprice a menu as the paper does."""
    check_output(output, market, menu)
    loaded, given = reading.market(market), reading.menu(menu)
    changed = {
        Transformation.free_or_barred: lambda: pm.to_free_or_barred(loaded, given),
        Transformation.upfront: lambda: pm.mandatory_to_upfront(loaded, given),
        Transformation.open_top: lambda: pm.open_top_contract(loaded, given),
        Transformation.upfront_lotteries: lambda: pm.to_upfront_lotteries(loaded, given),
        Transformation.direct_prices: lambda: pm.direct_prices(loaded, given, pm.evaluate(loaded, given).choices),
        Transformation.best_prices: lambda: pm.best_prices(loaded, given).menu,
    }[to]()
    emit(pm.evaluate(loaded, changed), json, output)
