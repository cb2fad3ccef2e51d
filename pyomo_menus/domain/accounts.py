"""What a type may have of its own: a volume, odds, costs, the runs behind its odds, and groups.

Each is a field of `Market`, which is None if no type has one. This file checks them, and reads and writes them.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, TooLargeError, warn
from ..support import checks
from .declaration import Market
from .menu import names_in
from .records import checked_row, rescaled_odds

MOST_NUMBERS = 25_000_000
KEYS = {  # of a type's record, by the market's field
    "volumes": "volume",
    "groups": "groups",
    "type_probabilities": "probabilities",
    "type_costs": "costs",
    "type_runs": "runs",
}


def check_own_odds_size(types: int, actions: int, outcomes: int) -> None:
    if types * actions * outcomes > MOST_NUMBERS:
        raise TooLargeError(
            f"{types:,} types x {actions:,} actions x {outcomes:,} outcomes is past the limit of {MOST_NUMBERS:,} "
            "probabilities that types may have of their own. Take a sample of the accounts, or merge outcomes."
        )


def accounts_from(market: Market, records: list[dict[str, Any]]) -> dict[str, Any]:
    """The arguments of `from_arrays` that types' records give. What a type leaves out is the action's own."""
    given = {key for record in records for key, value in record.items() if value is not None}
    found: dict[str, Any] = {}
    if "volume" in given:
        found["volumes"] = [1.0 if record.get("volume") is None else record["volume"] for record in records]
    if "groups" in given:
        found["groups"] = [record.get("groups") for record in records]
    if "probabilities" in given:
        check_own_odds_size(*market.shape)
    for field, usual in _usual(market).items():
        if (key := KEYS[field]) in given:
            found[field] = table = np.tile(usual, (len(records), *[1] * usual.ndim))
            for t, a, entry, where in _by_action(market, records, key):
                is_row = usual.ndim > 1
                table[t, a] = checked_row(entry, where, market.outcomes, 0) if is_row else checks.number(entry, where)
    return found


def accounts_in_records(market: Market, records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Types' records, with whatever each has that is not the action's."""
    for record, volume in zip(records, () if market.volumes is None else market.volumes.tolist(), strict=False):
        record["volume"] = volume
    for record, groups in zip(records, market.groups or (), strict=False):
        record |= {"groups": list(groups)} if groups else {}
    for field, usual in _usual(market).items():
        if (table := getattr(market, field)) is not None:
            for t, a in np.argwhere(is_own(table, usual)).tolist():
                records[t].setdefault(KEYS[field], {})[market.actions[a]] = table[t, a].tolist()
    return records


def checked_accounts(market: Market, given: Mapping[str, Any]) -> dict[str, Any]:
    """The market's fields. A table in which every type has the action's own figures is None."""
    found = dict.fromkeys(KEYS)
    if given.get("volumes") is not None:
        found["volumes"] = _numbers(market, given["volumes"], "volumes")
    if given.get("groups") is not None:
        groups = checks.items(given["groups"], "'groups'")
        if len(groups) != len(market.types):
            raise InputError(f"'groups' has {len(groups)} entries for {len(market.types)} types; give a list for each.")
        pairs = zip(market.types, groups, strict=True)
        groups = [() if own is None else names_in(own, f"The groups of type {t!r}") for t, own in pairs]
        found["groups"] = tuple(groups) if any(groups) else None
    if given.get("type_probabilities") is not None:
        check_own_odds_size(*market.shape)
    for field, usual in _usual(market).items():
        if given.get(field) is not None:
            table = _numbers(market, given[field], field)
            table = _summing_to_one(market, table) if usual.ndim > 1 else table
            found[field] = table if (table != usual).any() else None
    return found


def is_own(table: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """[type, action]: whether the type's cost, or row of odds, is other than the action's."""
    return (table != usual).reshape(*table.shape[:2], -1).any(axis=2)


def _usual(market: Market) -> dict[str, np.ndarray]:
    runs = np.zeros(len(market.actions))
    return {"type_probabilities": market.probabilities, "type_costs": market.costs, "type_runs": runs}


def _by_action(market: Market, records: list[dict[str, Any]], key: str) -> Iterator[tuple[int, int, Any, str]]:
    """The places of each type and action, the entry, and its name for an error."""
    places = {action: a for a, action in enumerate(market.actions)}
    for t, (name, record) in enumerate(zip(market.types, records, strict=True)):
        where, own = f"{key!r} of type {name!r}", record.get(key)
        if not isinstance(own, Mapping | None):
            raise InputError(
                f"{where} is {checks.shown(own)}; give an object with an entry for each action that differs."
            )
        for action, entry in (own or {}).items():
            if str(action) not in places:
                raise checks.unknown("action", action, market.actions, where)
            yield t, places[str(action)], entry, f"{where} under action {action!r}"


def _numbers(market: Market, given: Any, field: str) -> np.ndarray:
    """An array of finite, non-negative numbers. An error names the first that is not one."""
    noun, axes = {"volumes": ("volume", 1), "type_costs": ("cost", 2), "type_runs": ("number of runs", 2)}.get(
        field, ("probability", 3)
    )
    given = given.to_numpy() if hasattr(given, "to_numpy") else given
    table = given if isinstance(given, np.ndarray) else np.array(checks.items(given, repr(field)), object)
    if table.shape != market.shape[:axes]:
        by = " by ".join(["type", "action", "outcome"][:axes])
        raise InputError(f"{field!r} has the shape {table.shape}; give {market.shape[:axes]}, by {by}.")
    is_numeric = table.dtype.kind in "fiu" or all(type(cell) in (int, float) for cell in table.flat)
    if not (is_numeric and (table == table).all() and table.min() >= 0 and table.max() <= checks.LARGEST_NUMBER):
        with np.errstate(invalid="ignore"):  # NaN
            doubtful = ~((table >= 0) & (table <= checks.LARGEST_NUMBER)) if is_numeric else np.ones(table.shape, bool)
        for index in map(tuple, np.argwhere(doubtful).tolist()):
            labels = ("of type", market.types), ("under action", market.actions), ("at outcome", market.outcomes)
            where = " ".join(f"{label} {names[k]!r}" for (label, names), k in zip(labels, index, strict=False))
            checks.number(table[index], f"The {noun} {where}", least=0)
    is_frozen = table.dtype == float and table.base is None and not table.flags.writeable
    return table if is_frozen else np.add(table.astype(float, copy=False), 0.0, order="C")


def _summing_to_one(market: Market, odds: np.ndarray) -> np.ndarray:
    misses = abs((totals := odds.sum(axis=2)) - 1)
    if misses.max() <= 1e-12:
        return odds
    owners = []
    for t, a in np.argwhere(misses > 4e-7).tolist():  # any rounding explains less
        owners.append(f"type {market.types[t]!r} under action {market.actions[a]!r}")
        rescaled_odds(odds[t, a], owners[-1], warns=False)
    if owners:
        others = f", and {len(owners) - 1:,} more rows," * (len(owners) > 1)
        warn(
            f"The probabilities of {owners[0]}{others} miss 1 by a rounding error; they were rescaled to sum to 1. "
            "To avoid that, give more digits."
        )
    return odds / np.where(misses > 1e-12, totals, 1)[..., None]
