"""Competitors' offers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..support import checks
from .declaration import Market
from .menu import CONDITIONS, Contract
from .records import checked_records, checked_row, rescaled_odds
from .spelling import check_names, spelt_contract


def rival_in_words(name: str) -> str:
    """As a sentence names it, so that it is not taken for a contract."""
    return "the rival" if name.casefold() in ("rival", "the rival") else f"the rival {name}"


@dataclass(frozen=True)
class Rival:
    """A competitor's one offer. Its buyer uses the outcomes that it values at their price or more.

    name: any text.
    price: paid upfront, for each job.
    probabilities: one for each of the market's outcomes.
    like: in place of `probabilities`, one of our actions. Each type then has its own odds under that action.
    usage_prices, fee, included, max_jobs, open_to: as in `Contract`.
    """

    name: str
    price: float = 0.0
    probabilities: Sequence[float] | None = None
    like: str | None = None
    usage_prices: Mapping[str, float | None] = field(default_factory=dict)
    fee: float = 0.0
    included: Mapping[str, float] = field(default_factory=dict)
    max_jobs: float | None = None
    open_to: Sequence[str] | None = None

    @property
    def contract(self) -> Contract:
        """Its prices and conditions. The action is `like`, or else the rival's name."""
        conditions = {key: getattr(self, key) for key in CONDITIONS}
        return Contract(self.name, self.like or self.name, self.price, self.usage_prices, **conditions)

    @property
    def is_plain(self) -> bool:
        """Whether it is one upfront price for odds of its own."""
        return not (self.like or self.usage_prices or self.contract.conditions)

    def to_dict(self) -> dict[str, Any]:
        odds = {"like": self.like} if self.probabilities is None else {"probabilities": list(self.probabilities)}
        by_use = {q: "barred" if x is None else x for q, x in self.usage_prices.items()}  # TOML has no null
        prices = {"usage_prices": by_use} if by_use else {}
        return {"name": self.name, "price": self.price, **odds, **prices, **self.contract.conditions}


def read_rivals(given: Any, market: Market) -> tuple[Rival, ...]:
    entries = [vars(entry) if isinstance(entry, Rival) else entry for entry in checks.items(given, "'rivals'")]
    records = checked_records(
        entries, "rival", ["name"], ["price", "probabilities", "like", "usage_prices", *CONDITIONS]
    )
    names = checks.unique_names([record["name"] for record in records], "rival")
    return tuple(_rival(name, record, market) for name, record in zip(names, records, strict=True))


def _rival(name: str, record: dict[str, Any], market: Market) -> Rival:
    owner, odds, like = f"rival {name!r}", record.get("probabilities"), record.get("like")
    if not record.keys() & {"price", "fee", "usage_prices"}:
        raise InputError(f"The {owner} lacks the key 'price'. Give that, a 'fee' or 'usage_prices'.")
    if (odds is None) == (like is None):
        raise InputError(f"The {owner} needs either the key 'probabilities', or 'like' with one of your actions.")
    if odds is not None:
        row = np.array(checked_row(odds, f"'probabilities' of {owner}", market.outcomes, 0)) + 0.0
        odds = tuple(rescaled_odds(row, owner).tolist())
    price = checks.number(record.get("price", 0), f"The price of {owner}", least=0)
    terms = {key: record[key] for key in ("usage_prices", *CONDITIONS) if record.get(key) is not None}
    try:
        contract = spelt_contract(market, Contract(name, market.actions[0] if like is None else like, price, **terms))
    except InputError as error:
        raise InputError(str(error).replace(f"contract {name!r}", owner)) from None
    check_names(market, contract, f"The {owner}")
    terms = {key: getattr(contract, key) for key in ("usage_prices", *CONDITIONS)}
    return Rival(name, price, odds, None if like is None else contract.action, **terms)
