"""The `pyomo-menus` command. Commands import what they need when they run, so that --help answers at once."""

import sys
import warnings
from typing import Any

import typer

from .. import __version__
from ..errors import InputError, MenuError, MenuWarning
from . import course, estimating, formulating, inputs, learning, listings, menus, pages, solving
from .streams import unbreakable_streams

app = typer.Typer(
    help="Find the most profitable menu of contracts for a service whose result is uncertain.",
    epilog="Try: pyomo-menus example automl -o automl.json && pyomo-menus compare automl.json",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(solving.solve, solving.alternatives, solving.compare, solving.curve, solving.sweep),
    *(pages.report, pages.explore, solving.export),
    *(menus.evaluate, menus.stress, menus.publish, menus.transform),
    *(formulating.check, formulating.benchmark),
    *(estimating.estimate, learning.learn, learning.questionnaire),
    *(inputs.example, listings.formulations, listings.rules, listings.terms, listings.solvers),
    *(course.handout, course.mark),
):
    app.command()(command)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"pyomo-menus {__version__}")
        raise typer.Exit


@app.callback()
def _root(version: bool = typer.Option(False, "--version", callback=_version, help="Show the version.")) -> None:
    pass


@unbreakable_streams()
def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 for a menu, 2 for bad input and 1 for any other failure."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", MenuWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="pyomo-menus")
    except MenuError as error:
        _say("Error", error)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _show_warning(message: Warning | str, *_details: Any, **_more: Any) -> None:
    _say("Warning", message)


def _say(kind: str, message: object) -> None:
    from ..support.display import printable

    print(f"{kind}: {printable(str(message))}", file=sys.stderr)
