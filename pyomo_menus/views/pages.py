"""Fills the HTML templates, which escape all that they are given."""

import base64
import hashlib
import html
import math
import re
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from ..domain.menu import Draw
from ..domain.rivals import rival_in_words
from ..support.display import amount, close_amount, in_full, percent
from .units import Units

MOST_ROWS = 10
MOST_COLUMNS = 4
PHONE_CHARACTERS = 28  # that fit across a phone, beside a grid's headings
SCRIPTS = ("buyers", "choices", "rules", "prices", "fields", "display", "simulator")


class Page(str):
    """A whole HTML page, as text. A notebook shows it in a frame."""

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts allow-downloads" style="width: 100%; height: 50rem; border: 0"'
        return f'<iframe title="Try other prices" {frame} srcdoc="{html.escape(self)}"></iframe>'

    def __repr__(self) -> str:
        return f"<An HTML page of {len(self):,} characters>"


@cache
def script() -> str:
    """The modules as one, since a page that is a single file cannot import."""
    folder = files(__package__) / "scripts"
    sources = "\n".join((folder / f"{name}.js").read_text(encoding="utf-8") for name in SCRIPTS)
    return re.sub(r"^import [^;]*;\n|^export ", "", sources, flags=re.MULTILINE)


def in_words(names: list[str], most: int = 5) -> str:
    shown = names if len(names) <= most else [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def outcome_rows(draws: Sequence[Draw], outcomes: Sequence[str]) -> list[list[str]]:
    """The rows of a price grid. Of many outcomes, those that are free throughout share the last, an empty list."""
    apart = [[q] for q in outcomes if len(outcomes) <= MOST_ROWS or any(d.usage_prices.get(q, 0) != 0 for d in draws)]
    return apart + [[]] * (len(apart) < len(outcomes))


def columns_on_a_phone(prices: Iterable[str]) -> int:
    """How many contracts fit side by side, with each price whole and at full size."""
    return max(min(PHONE_CHARACTERS // (1 + max(map(len, prices), default=0)), MOST_COLUMNS), 1)


def render(template: str, units: Units, revenue: float, **contents: Any) -> str:
    """Small sums get more digits if the `revenue` is small too.

    The filters `profit` and `overall` take a sum per potential buyer, and show it for as many as the units say.
    """
    import jinja2

    currency = units.currency

    def in_currency(text: str) -> str:
        sign, digits = ("-", text[1:]) if text.startswith("-") else ("", text)
        return f"{text}\u00a0{currency}" if currency.isalpha() else f"{sign}{currency}{digits}"

    def cleaned(value: float) -> float:
        """A difference between equal sums may be left with a rounding error."""
        return 0.0 if abs(value) <= 1e-9 * revenue else value

    def money(value: float) -> str:
        return in_currency(amount(cleaned(value), revenue))

    def total(value: float) -> str:
        return in_currency(f"{value:,.0f}" if abs(value) >= 1000 else amount(cleaned(value), revenue * units.in_all))

    def in_all(value: float) -> str:
        return total(units.scale * cleaned(value))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        price=lambda value: in_currency(in_full(value)),
        profit=in_all if units.in_all else lambda value: in_currency(close_amount(cleaned(value))),
        overall=in_all if units.in_all else money,
        money=money,
        total=total,
        quantity=lambda value: f"{value:,.0f}" if value >= 100 else f"{value:.3g}",
        growth=lambda value: f"{value:+,.0%}" if abs(value) >= 0.1 else f"{value:+.1%}",
        upper_first=lambda text: text[:1].upper() + text[1:],
        count=lambda value: f"{value:,.0f}",
        columns_on_a_phone=columns_on_a_phone,
        in_full=in_full,
        rival=rival_in_words,
        outcome_rows=outcome_rows,
        listed=lambda names: in_words(list(names)),
        percent=percent,
        share=lambda value: f"{100 * value:.3g}%",
    )
    environment.globals.update(inf=math.inf, most_columns=MOST_COLUMNS, units=units)
    code = script()
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()  # the page may run this script alone
    return environment.get_template(template).render(script=code, digest=digest, **contents)
