"""The command that measures a market from a log of runs."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import pyomo_menus as pm

from ..errors import InputError
from . import options as flags
from .inputs import MarketOutput
from .options import Json, group
from .output import check_output, print_json


def scoring(
    action: Annotated[list[str] | None, Option(help="The column that names the action. Repeat it for more.")] = None,
    score: Annotated[
        list[str] | None,
        Option(help="The column of scores; a run with none has failed. Repeat it if each action has its own column."),
    ] = None,
    outcome: Annotated[list[str] | None, Option(help="The column that names each outcome, in place of scores.")] = None,
    lower_is_better: Annotated[
        bool | None,
        Option("--lower-is-better/--higher-is-better", help="Which way scores improve.  [default: higher]"),
    ] = None,
    bands: Annotated[str | None, Option(help="The scores at which better bands start: 0.8,0.9 or 80%,90%.")] = None,
    quantiles: Annotated[int | None, Option(help="A number of equally full bands.  [default: as in TYPES]")] = None,
    status: Annotated[str | None, Option(help="The column of states. A run it calls crashed has then failed.")] = None,
    min_runs: Annotated[int, Option(help="Warn about actions with fewer runs.")] = 20,
) -> dict[str, Any]:
    if bands is not None and quantiles is not None:
        raise InputError("Give --bands or --quantiles, not both.")
    return {
        "action": _one_or_list(flags.names(action)) or "action",
        "score": _one_or_list(score) or "score",
        "outcome": _one_or_list(outcome),
        "lower_is_better": lower_is_better,
        "bands": quantiles if bands is None else flags.names([bands]),
        "status": status,
        "min_runs": min_runs,
    }


def selecting(
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Use only these rows. Repeat it for more values or columns."),
    ] = None,
    failed_if: Annotated[list[str] | None, Option(help="A run with anything in this column has failed.")] = None,
    records: Annotated[str | None, Option(help="Where a JSON document lists its runs: results.results, say.")] = None,
    count: Annotated[str | None, Option(help="The column of how many runs a row sums up.")] = None,
) -> dict[str, Any]:
    conditions: dict[str, list[str]] = {}
    for text in where or []:
        heading, sign, value = text.partition("=")
        if not sign:
            raise InputError(f"--where is {text!r}; write it like kind=binary.")
        conditions.setdefault(heading.strip(), []).append(value.strip())
    return {"where": conditions, "failed_if": failed_if, "records": records, "count": count}


def costing(
    cost: Annotated[str | None, Option(help="The column of costs.  [default: cost]")] = None,
    duration: Annotated[str | None, Option(help="The column of durations, in place of costs.")] = None,
    rate: Annotated[
        str | None,
        Option(help="The cost of a second, or as in 2.5/hour. For plain numbers with no unit, of one of them."),
    ] = None,
    duration_unit: Annotated[str | None, Option(help="The unit of durations that are plain numbers: ms, say.")] = None,
    token_prices: Annotated[
        Path | None, Option(help="A table of model, input per million, output per million.")
    ] = None,
    tokens: Annotated[list[str] | None, Option(metavar="KIND=COLUMN", help="A count with an unusual name.")] = None,
    tokens_beside: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="A count of cached or reasoning tokens that its parent leaves out, or none."),
    ] = None,
    failed_cost: Annotated[float | None, Option(help="The cost of a failed run for which the log has none.")] = None,
    costs: Annotated[
        list[str] | None,
        Option(metavar="ACTION=COST", help="What a run costs. Repeat it, list with commas, or name a table."),
    ] = None,
) -> dict[str, Any]:
    return {
        "cost": cost,
        "duration": duration,
        "rate": rate,
        "duration_unit": duration_unit,
        "token_prices": token_prices,
        "tokens": dict(_pair(text, "--tokens", "input=n_in") for text in flags.names(tokens)),
        "tokens_beside": flags.names(tokens_beside) or None,
        "failed_cost": failed_cost,
        "costs": _costs(costs) if costs else None,
    }


def buyers(
    values: Annotated[list[str] | None, Option(help="The columns of TYPES that hold values, worst first.")] = None,
    name: Annotated[str | None, Option(help="The column of TYPES that names buyers.  [default: name, if any]")] = None,
    weight: Annotated[str | None, Option(help="The column of their weights.  [default: weight, if any]")] = None,
    types_sheet: Annotated[str | None, Option(help="The worksheet of TYPES, if several fit.")] = None,
    by: Annotated[str | None, Option(help="The log's column of buyers, to measure each one's odds and costs.")] = None,
    volume: Annotated[str | None, Option(help="The column of TYPES with each buyer's jobs in a period.")] = None,
    groups: Annotated[str | None, Option(help="The column of their groups.  [default: groups, if any]")] = None,
) -> dict[str, Any]:
    accounts = {"by": by, "volume": volume, "groups": groups}
    return {"values": _one_or_list(values), "name": name, "weight": weight, "types_sheet": types_sheet, **accounts}


@group(scoring, selecting, costing, buyers, flags.dialect)
def estimate(
    runs: Annotated[
        list[Path], Argument(metavar="RUNS...", help="A log: files or a folder of CSV, xlsx, JSON or Parquet.")
    ],
    types: Annotated[Path, Argument(metavar="TYPES", help="Buyer types or a survey, with a value for each band.")],
    json: Json = False,
    output: MarketOutput = None,
    *,
    scoring: dict[str, Any],
    selecting: dict[str, Any],
    costing: dict[str, Any],
    buyers: dict[str, Any],
    dialect: dict[str, Any],
) -> None:
    """Measure a market from a log of runs."""
    from ..files.markets import MARKET_SUFFIXES
    from ..support.display import printable

    price_files = [given for given in costing.values() if isinstance(given, Path)]
    check_output(output, *runs, types, *price_files, suffixes=MARKET_SUFFIXES)
    market = pm.estimate(runs, types, **scoring, **selecting, **costing, **buyers, **dialect)
    if output:  # first, since a closed pipe ends the command
        pm.save(market, output)
    actions, buyer_table = market.tables()[:2]
    if json:
        print_json(market.to_dict())
    else:
        pm.show(buyer_table)
    typer.echo("".join(f"{printable(line)}\n" for line in market.description.split("\n")), err=json)
    if not json:
        pm.show(actions)


def _one_or_list(given: list[str] | None) -> str | list[str] | None:
    return given[0] if given and len(given) == 1 else given or None


def _pair(text: str, flag: str, example: str) -> tuple[str, str]:
    key, sign, value = text.rpartition("=")
    if not sign:
        raise InputError(f"{flag} is {text!r}; write it like {example}.")
    return key.strip(), value.strip()


def _costs(texts: list[str]) -> Path | dict[str, float]:
    if len(texts) == 1 and "=" not in texts[0]:
        return Path(texts[0])
    # Only a comma after a cost ends an entry, since a name may hold one.
    entries = [entry for text in texts for entry in re.sub(r"(=[-+\d.eE ]+),", "\\1\n", text).splitlines()]
    pairs = [_pair(entry, "--costs", "quick=2,slow=7.5") for entry in entries]
    try:
        return {action: float(cost) for action, cost in pairs}
    except ValueError:
        raise InputError(f"--costs is {' '.join(texts)!r}; give each action a number, as in quick=2.") from None
