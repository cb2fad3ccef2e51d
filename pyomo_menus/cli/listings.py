"""Commands that say what is available."""

import inspect
from typing import Annotated, Any

from typer import Argument

import pyomo_menus as pm

from .options import Json, loaded
from .output import list_table, print_json


def formulations(
    name: Annotated[str | None, Argument(callback=loaded, help="Print this formulation's maths as LaTeX.")] = None,
    json: Json = False,
) -> None:
    """List the formulations and the options that each takes, or print the maths of one."""
    from ..studies.pairings import formulations_table, pairings_table

    if name is not None:
        maths = pm.maths(name)
        if json:
            print_json([vars(line) for line in maths.lines])
        else:
            print(maths)
        return
    listed, pairings = formulations_table(), pairings_table()
    if json:
        print_json([one | other for one, other in zip(_records(listed), _records(pairings), strict=True)])
    else:
        list_table(listed, as_json=False)
        list_table(pairings, as_json=False)


def _records(table: Any) -> list[dict[str, Any]]:
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def rules(json: Json = False) -> None:
    """List the rules that --rule and market files take."""
    _list_declarations("Rules", pm.Rule, json)


def terms(json: Json = False) -> None:
    """List the terms of the objective that --term and market files take."""
    _list_declarations("Terms", pm.Term, json)


def _list_declarations(title: str, base: Any, json: bool) -> None:
    from dataclasses import fields

    from ..support.display import Table

    rows = [
        [name, ", ".join(field.name for field in fields(cls)), (inspect.getdoc(cls) or "").partition("\n")[0]]
        for name, cls in base._known.items()
    ]
    list_table(Table(title, ["name", "keys", "description"], rows), json)


def solvers(json: Json = False) -> None:
    """List the solvers: which are installed, and how to get the rest."""
    from ..solvers.quirks import SOLVERS
    from ..support.display import Table

    rows = [
        (name, quirks.installed, quirks.free_limit or "none", None if quirks.installed else quirks.how_to_install)
        for name, quirks in SOLVERS.items()
    ]
    title = "Solvers (any other that Pyomo knows works by its name too)"
    list_table(Table(title, ["name", "installed", "free_limit", "install"], rows), json)
