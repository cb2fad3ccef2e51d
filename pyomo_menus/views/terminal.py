"""Tables on a terminal."""

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ..display import Table, Tabular, printable

MOST_ROWS = 60
PIPED_WIDTH = 160


def show(thing: Tabular | Table) -> None:
    """Print a market, menu, result, comparison or sweep as tables."""
    console = Console(highlight=False)
    if not console.is_terminal and not console.is_jupyter:
        console.width = PIPED_WIDTH
    for table in [thing] if isinstance(thing, Table) else thing.tables():
        console.print(Text(printable(table.title), style="bold"))
        if table.rows:
            console.print(_rich(table))
        if (hidden := len(table.rows) - MOST_ROWS) > 0:
            console.print(Text(f"... and {hidden:,} more rows; --json and --output give them all."))
        console.print()


def _rich(table: Table) -> RichTable:
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1), header_style="")
    for column, heading in enumerate(table.header):
        numeric = table.is_numeric(column)
        shown.add_column(Text(printable(heading)), justify="right" if numeric else "left", overflow="fold")
    for row in table.text(MOST_ROWS):
        shown.add_row(*map(Text, row))  # as Text, a name such as [red] is no markup
    return shown
