"""The command that writes a packaged market."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pyomo_menus as pm

from ..errors import InputError
from . import options as flags
from .options import Json
from .output import list_table, print_json, wrote

MarketOutput = Annotated[Path | None, Option("--output", "-o", help="A .json, .toml, .csv, .tsv or .xlsx file.")]


def example(
    name: Annotated[str | None, Argument(help="A market, or classroom. Leave it out to list the examples.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A .json, .toml, .csv, .tsv or .xlsx file; for classroom, a folder.")
    ] = None,
    numbers: Annotated[
        str | None,
        Option(help="For partition its numbers, for 4.2 its weights: 1,2,3. If random: TYPES,ACTIONS,OUTCOMES,SEED."),
    ] = None,
    json: Json = False,
) -> None:
    """Write a packaged market, to run or to use as a template, or the course's notebooks."""
    from ..files.markets import EXAMPLES
    from ..support.display import Table
    from ..theory.random_markets import FAMILIES

    makers: dict[str | None, Any] = {"partition": pm.partition, "4.2": pm.proposition_4_2}
    random = {f"random-{family}": partial(_random_market, family) for family in (*FAMILIES, "accounts")}
    makers.update(random.items())
    numbers = "10,3,3" if numbers is None and name in random else numbers
    if numbers is not None and name not in makers:
        raise InputError("--numbers goes with the examples partition and 4.2, and with the random ones.")
    if name is None:
        about = EXAMPLES | {key: description for key, (description, _) in pm.CATALOGUE.items()}
        about |= dict.fromkeys(random, "A made-up market, of the size that --numbers gives")
        about["classroom"] = "A folder of nine notebooks, with their solutions"
        list_table(Table("Examples", ["name", "description"], list(about.items())), json)
    elif output is not None and output.exists():
        raise InputError(f"{output} exists, and may hold your work. Choose another name, or remove it.")
    elif name == "classroom":
        from ..classroom.handout import copy_course

        copy_course(output or Path("classroom"))
        wrote(output or Path("classroom"))
    else:
        market = pm.example(name) if numbers is None else makers[name](flags.numbers(numbers, "--numbers"))
        if output is None:
            print_json(market.to_dict())
        else:
            pm.write_market(market, output)
            wrote(output)


def _random_market(family: str, numbers: list[Any]) -> "pm.Market":
    if len(numbers) not in (3, 4):
        raise InputError("Give --numbers as TYPES,ACTIONS,OUTCOMES, such as 200,3,2. A seed may follow.")
    return pm.random_market(family, *numbers)
