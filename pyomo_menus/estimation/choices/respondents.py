"""What a table of choices tells of each buyer's account: its type in the market, and its volume."""

from collections.abc import Sequence

import numpy as np

from ...domain.market import Market
from ...errors import InputError, warn
from ...files.cells import keyword, quoted, some_of
from ...files.sheets import Sheet
from ..names import buyer_key


def tells_types_apart(market: Market) -> bool:
    """Whether a type is more than its values, so that it matters which one a buyer is."""
    offers = [*market.kept, *(rival.contract for rival in market.rivals)]
    return market.has_accounts or market.groups is not None or any(offer.open_to for offer in offers)


def types_of(sheet: Sheet, market: Market, rows: Sequence[int], buyers: Sequence[str | None]) -> np.ndarray:
    """[task]: the type that the column `type` names, or else the buyer's name, or -1. `rows` has each task's first."""
    places = {buyer_key(name): t for t, name in enumerate(market.types)}
    places |= {name: t for t, name in enumerate(market.types)}

    def place(name: str | None) -> int:
        return -1 if name is None else places.get(name, places.get(buyer_key(name), -1))

    types = np.array(list(map(place, buyers)))
    if (c := type_column(sheet, market)) is not None:
        for task, r in ((task, r) for task, r in enumerate(rows) if sheet[r, c] is not None):
            types[task] = place(sheet.text((r, c)))
            if types[task] < 0:
                remedy = f"Give one of {some_of(market.types)}, or leave the cell empty."
                raise sheet.error((r, c), f"{quoted(sheet[r, c])} is no type of the market. {remedy}")
    return types


def type_column(sheet: Sheet, market: Market) -> int | None:
    """A column `type` that names none of the market's is about something else."""
    if (c := sheet.find("type")) is None or not tells_types_apart(market):
        return None
    known = set(map(buyer_key, market.types))
    return c if any(sheet[r, c] is not None and buyer_key(sheet.text((r, c))) in known for r in sheet.rows) else None


def volumes_of(sheet: Sheet, column: int | None, tasks: Sequence[Sequence[int]]) -> np.ndarray:
    """[task]: its buyer's volume, or NaN. It may stand on each of the task's rows, or on one."""
    volumes = np.full(len(tasks), np.nan)
    if column is None:
        return volumes
    sheet.advice[column] = "Give the buyer's number of jobs in a period."
    numbers = sheet.amounts((r, column) for rows in tasks for r in rows if sheet[r, column] is not None)
    for task, rows in enumerate(tasks):
        for cell in (stated := [(r, column) for r in rows if (r, column) in numbers]):
            if not numbers[cell]:
                raise sheet.error(cell, "a buyer with no jobs shows nothing about their worth. Remove its rows.")
            if numbers[cell] != numbers[stated[0]]:
                raise sheet.error(cell, f"{sheet.row_name(stated[0][0])} has another volume for this task; give one.")
            volumes[task] = numbers[cell]
    return volumes


def check_known(
    sheet: Sheet, market: Market, rows: Sequence[int], types: np.ndarray, lacks_volume: np.ndarray, answered: bool
) -> None:
    """Refuses tasks whose choice depends on something that is not known of the buyer."""
    name_it = f"Give the buyer's type in a column 'type', or as its name in the column given as {keyword('buyer')}"
    if lacks_volume.any():
        first = sheet.row_name(rows[int(lacks_volume.argmax())])
        or_name_it = f" {name_it}." * (market.volumes is not None)
        raise InputError(
            f"{sheet.source}, {first}: this buyer's volume is not known, and "
            f"the choice depends on it, through a fee, an allowance or a cap. Give it in a column, as "
            f"{keyword('volume')}.{or_name_it}"
        )
    if not (unknown := types < 0).any():
        return
    first = sheet.row_name(rows[int(unknown.argmax())])
    for rival in (rival for rival in market.rivals if rival.open_to):
        raise InputError(f"{sheet.source}, {first}: it is not known whether {rival.name!r} is open to it. {name_it}.")
    if market.odds_differ and unknown.all() and answered:
        raise InputError(
            f"{sheet.source}: the market's types have odds of their own, and no buyer here is one of them, so what an "
            f"offer was worth is not known. {name_it}."
        )
    if market.odds_differ:
        warn(
            f"{sheet.source}: buyers who are no type of the market are taken to have its mean odds "
            f"({unknown.sum():,} of {len(types):,} tasks, the first in {first}). {name_it}."
        )
