"""What happens to a command's output."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import typer

from ..errors import InputError, NoMenuError, import_extra


def check_output(output: Path | None, *inputs: Path | None, suffixes: list[str] | None = None) -> None:
    """Fail before the work, not after it, and never write over an input."""
    if output is None:
        return
    from ..files.disk import suffix_among

    if suffix_among(output, suffixes or [".json", ".csv", ".tsv", ".xlsx"]) == ".xlsx":
        import_extra("openpyxl", "excel")
    if output.is_dir() or not output.resolve().parent.is_dir():
        raise InputError(
            f"Cannot write {output}: {'it is a folder' if output.is_dir() else 'its folder does not exist'}."
        )
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is an input of this command; choose another name for the output.")


def emit(
    thing: Any, as_json: bool, output: Path | None = None, before: Sequence[Any] = (), after: Sequence[Any] = ()
) -> None:
    """Tables come `before` and `after` the thing's own. In JSON, what comes after adds its keys."""
    from ..files.saving import as_document, save
    from ..views.terminal import show

    try:
        if output is not None:
            save(thing, output)
    finally:  # so that a file which cannot be written loses nothing
        if as_json:
            whole = as_document(thing)
            print_json(whole | {key: v for each in after for key, v in each.to_dict().items() if key not in whole})
        else:
            for each in (*before, thing, *after):
                show(each)


def say_how_fragile(market: Any, menu: Any, profit: float, as_json: bool) -> None:
    """A best menu sits on ties, so its profit is not what a seller should expect."""
    from ..studies.scenarios import has_rough_odds
    from ..studies.stress import TYPICAL_ERROR, expected_profit
    from ..support.display import amount

    if profit > 0:
        expected = expected_profit(market, menu, TYPICAL_ERROR)
        typer.echo(
            f"If values are off by {TYPICAL_ERROR:.0%}{' and the measured odds have errors' * has_rough_odds(market)}, "
            f"this menu earns about {amount(expected)}, "
            f"{expected / profit:.0%} of its profit. To price for that, solve with --value-error {TYPICAL_ERROR}.",
            err=as_json,
        )


def print_json(document: Any) -> None:
    from ..files.documents import to_json

    sys.stdout.buffer.write(to_json(document).encode())  # JSON is UTF-8, whatever the console is
    sys.stdout.flush()


def list_table(table: Any, as_json: bool) -> None:
    from ..views.terminal import show

    if as_json:
        print_json([dict(zip(table.header, row, strict=True)) for row in table.rows])
    else:
        show(table)


def require_menu(found: bool) -> None:
    if not found:
        raise NoMenuError("No menu was found.")


def wrote(path: Path) -> None:
    typer.echo(f"Wrote {path}", err=True)
