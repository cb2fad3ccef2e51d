"""The checks that turn a market's records into arrays, and the way back."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..support import checks


def records_of(prefix: str, name: Iterable[str] | None, **columns: list[Any]) -> list[dict[str, Any]]:
    count = len(next(iter(columns.values())))
    names = [f"{prefix}{index}" for index in range(count)] if name is None else checks.items(name, "The names")
    columns = {"name": names, **columns}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{len(column)} for {key}" for key, column in columns.items())
        raise InputError(f"The arrays differ in length: {lengths}. Give one entry of each per row.")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def checked_records(entries: list[Any], kind: str, keys: list[str], optional: Sequence[str]) -> list[dict[str, Any]]:
    return [checks.record(entry, f"{kind.title()} {place}", keys, optional) for place, entry in enumerate(entries, 1)]


def columns_of(
    records: list[dict[str, Any]], kind: str, scalar: str, vector: str, outcomes: Sequence[str], least: float | None
) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """The names, the non-negative number and the row of outcomes of each action or type."""
    names = checks.unique_names([record["name"] for record in records], kind)
    scalars, rows = [], []
    for name, record in zip(names, records, strict=True):
        scalars.append(checks.number(record[scalar], f"The {scalar} of {kind} {name!r}", least=0))
        rows.append(checked_row(record[vector], f"{vector!r} of {kind} {name!r}", outcomes, least))
    return names, np.array(scalars), np.array(rows, dtype=float) + 0.0


def checked_row(given: Any, where: str, outcomes: Sequence[str], least: float | None) -> list[float]:
    row = checks.items(given, where)
    if len(row) != len(outcomes):
        raise InputError(f"{where} has {len(row)} numbers for {len(outcomes)} outcomes; give one per outcome.")
    lowest = -checks.LARGEST_NUMBER if least is None else least
    if all(isinstance(cell, float) and lowest <= cell <= checks.LARGEST_NUMBER for cell in row):
        return row
    return [
        checks.number(cell, f"{where} at outcome {q!r}", least=least) for q, cell in zip(outcomes, row, strict=True)
    ]


def rescaled_odds(row: np.ndarray, owner: str, warns: bool = True) -> np.ndarray:
    """Rescale odds that miss 1 by no more than rounding to their last decimal place could explain."""
    total = float(row.sum())
    if (miss := abs(total - 1)) <= 1e-12:
        return row
    decimals = next((places for places in range(2, 7) if abs(row - row.round(places)).max() <= 1e-12), 6)
    if miss >= min(np.count_nonzero(row) * 0.5 * 10.0**-decimals, 0.025) - 1e-12:
        raise InputError(f"The probabilities of {owner} sum to {total:.10g}; they must sum to 1.")
    if miss > 1e-9 and warns:
        warn(
            f"The probabilities of {owner} sum to {total:.10g}; they were rescaled to sum to 1. To avoid that, "
            "give more digits."
        )
    return row / total
