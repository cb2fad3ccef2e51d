"""Which formulations there are, and which options of the scheme each takes."""

import inspect
from typing import Any

from ..errors import MenuError
from ..modeling.maths import SAMPLE
from ..modeling.options import fixed_options, own_parameters
from ..modeling.registry import find_formulation, formulation_class, formulation_names
from ..support.display import Cell, Table

TRIED: dict[str, list[Any]] = {
    "max_contracts": [2],
    "charges": ["upfront", "usage"],
    "usage": ["mandatory"],
    "commitment": [False],
}


def formulations_table() -> Table:
    rows: list[list[Cell]] = []
    for name in formulation_names():
        try:
            cls = formulation_class(name)
            own = list(own_parameters(cls))
            rows.append([name, ", ".join(own), (inspect.getdoc(cls) or "").partition("\n")[0]])
        except MenuError as error:
            rows.append([name, "", str(error)])
    return Table("Formulations", ["name", "options", "description"], rows)


def pairings_table() -> Table:
    """Each option is tried on a small market, so the table is true of a user's formulation too."""
    rows: list[list[Cell]] = []
    for name in formulation_names():
        answers, reasons = zip(*(_takes(name, key) for key in TRIED), strict=True)
        rows.append([name, *answers, " ".join(dict.fromkeys(filter(None, reasons)))])
    return Table("Which options of the scheme each takes", ["name", *TRIED, "why not"], rows)


def _takes(name: str, key: str) -> tuple[str, str]:
    """The cell of the table, and the reason for a refusal."""
    taken, reason = [], ""
    for value in TRIED[key]:
        try:
            if key in (fixed := fixed_options(cls := formulation_class(name))):
                return f"always {fixed[key]}", ""
            if cls.why_no_options:
                return "no", f"{cls.why_no_options[0].upper()}{cls.why_no_options[1:]}."
            find_formulation(name, **{key: value}).build(SAMPLE)
            taken.append(value)
        except MenuError as error:
            reason = str(error)
    return "yes" if taken == TRIED[key] else f"only {taken[0]}" if taken else "no", reason
