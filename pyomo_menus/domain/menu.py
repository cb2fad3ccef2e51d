"""Contracts, and the menu that lists them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..support import checks
from ..support.display import Cell, Table, Tabular, in_full, letters

USAGES = ("voluntary", "mandatory")
CONDITIONS = ("fee", "included", "max_jobs", "open_to")  # what a contract may have that is about a period or an account
Choices = Mapping[str, str | None]


class UsagePrices(Mapping[str, float | None]):
    """Read-only prices by outcome. `None`, "barred" or infinity bars the outcome; one that is not listed is free."""

    def __init__(self, prices: Mapping[str, float | None], owner: str) -> None:
        if not isinstance(prices, Mapping):
            raise InputError(f"The usage prices of {owner} are {checks.shown(prices)}; map outcomes to prices.")
        self._prices = {
            checks.name(outcome, f"An outcome of {owner}"): None
            if price is None or price == math.inf or str(price).strip().casefold() == "barred"
            else checks.number(price, f"The usage price of {outcome!r} in {owner}", least=0)
            for outcome, price in prices.items()
        }

    def __getitem__(self, outcome: str) -> float | None:
        return self._prices[outcome]

    def __iter__(self) -> Iterator[str]:
        return iter(self._prices)

    def __len__(self) -> int:
        return len(self._prices)

    def __hash__(self) -> int:
        return hash(frozenset(self._prices.items()))

    def __repr__(self) -> str:
        return repr(self._prices)


class Allowances(UsagePrices):
    """Read-only counts by outcome."""

    def __init__(self, counts: Mapping[str, float], owner: str) -> None:
        if not isinstance(counts, Mapping):
            raise InputError(f"'included' of {owner} is {checks.shown(counts)}; map outcomes to numbers.")
        self._prices = {
            checks.name(outcome, f"An outcome of {owner}"): count
            for outcome, given in counts.items()
            if (count := checks.number(given, f"The number of {outcome!r} included in {owner}", least=0))
        }


@dataclass(frozen=True)
class Draw:
    """One branch of a lottery.

    probability: of this branch.
    action, usage_prices: as in `Contract`.
    """

    probability: float
    action: str
    usage_prices: Mapping[str, float | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _set(self, action=checks.name(self.action, "The action of a draw"))
        owner = f"the draw of {self.action!r}"
        probability = checks.number(self.probability, f"The probability of {owner}", least=0)
        _set(self, probability=probability, usage_prices=UsagePrices(self.usage_prices, owner))

    def usage_in_words(self) -> str:
        """The usage prices and bars as a phrase."""
        parts = [f"{q} costs {in_full(price)}" for q, price in self.usage_prices.items() if price]
        if barred := [q for q, price in self.usage_prices.items() if price is None]:
            parts.append(f"{', '.join(barred)} {'is' if len(barred) == 1 else 'are'} barred")
        if not parts:
            return "every outcome is free to use"
        return "; ".join(parts + ["the rest are free to use"] * (0 in self.usage_prices.values()))

    def to_dict(self) -> dict[str, Any]:
        return {"probability": self.probability, "action": self.action, "usage_prices": dict(self.usage_prices)}


@dataclass(frozen=True)
class Contract:
    """One offer on a menu.

    name: any text.
    action: what the seller does.
    upfront: the price of a job, paid before its outcome is known.
    usage_prices: by outcome, the price of using it. None bars an outcome, and one that is left out is free.
    mixture: for a lottery, `Draw`s in place of the action and usage prices. With whatever probability they leave over,
        the seller does nothing.
    fee: a price for the period, such as a subscription.
    included: by outcome, how many are free in a period. The outcome's usage price, or bar, applies to the rest.
    max_jobs: a buyer runs no more jobs than this in a period.
    open_to: the groups or types that may take it; by default, all.
    """

    name: str
    action: str | None
    upfront: float = 0.0
    usage_prices: Mapping[str, float | None] = field(default_factory=dict)
    mixture: Sequence[Draw] = ()
    fee: float = 0.0
    included: Mapping[str, float] = field(default_factory=dict)
    max_jobs: float | None = None
    open_to: Sequence[str] | None = None

    def __post_init__(self) -> None:
        _set(self, name=checks.name(self.name, "The name of a contract"))
        owner = f"contract {self.name!r}"
        _set(
            self,
            upfront=checks.number(self.upfront, f"The upfront price of {owner}", least=0),
            usage_prices=UsagePrices(self.usage_prices, owner),
            mixture=tuple(_draw(draw, owner) for draw in checks.items(self.mixture, f"The mixture of {owner}")),
            fee=checks.number(self.fee, f"The fee of {owner}", least=0),
            included=Allowances(self.included, owner),
            max_jobs=None if self.max_jobs is None else checks.positive(self.max_jobs, f"max_jobs of {owner}"),
            open_to=None if self.open_to is None else names_in(self.open_to, f"'open_to' of {owner}"),
        )
        if self.open_to == ():
            raise InputError(f"'open_to' of {owner} is empty. Name groups or types, or leave it out to admit all.")
        if not self.mixture:
            _set(self, action=checks.name(self.action, f"The action of {owner}"))
        elif self.action is not None or self.usage_prices:
            raise InputError(f"The {owner} has a mixture, so its actions and usage prices belong in the draws.")
        elif self.included:
            raise InputError(f"The {owner} is a lottery, which can include no outcomes. Give it one action.")
        elif (total := sum(draw.probability for draw in self.mixture)) > 1 + 1e-9:
            raise InputError(f"The mixture of {owner} has total probability {total:g}; it must be at most 1.")

    @property
    def draws(self) -> Sequence[Draw]:
        """The mixture; for an ordinary contract, its one certain draw."""
        return self.mixture if self.action is None else (Draw(1.0, self.action, self.usage_prices),)

    @property
    def conditions(self) -> dict[str, Any]:
        """Those of `fee`, `included`, `max_jobs` and `open_to` that it has, as values that JSON can hold."""
        plain = self.fee, dict(self.included), self.max_jobs, list(self.open_to or ())
        return {key: value for key, value in zip(CONDITIONS, plain, strict=True) if value}

    def conditions_in_words(self) -> str:
        """Its allowances, its cap on jobs and who may take it, as a phrase. That is empty if it has none."""
        parts = [f"includes {count:,.10g} {outcome}" for outcome, count in self.included.items()]
        parts += [f"at most {self.max_jobs:,.10g} jobs"] if self.max_jobs else []
        return "; ".join(parts + ([f"only for {', '.join(self.open_to)}"] if self.open_to else []))

    def jobs_of(self, volume: Any) -> Any:
        """How many jobs a buyer of this volume runs on it in a period."""
        return volume if self.max_jobs is None else np.minimum(volume, self.max_jobs)

    def has_terms_of(self, other: "Contract") -> bool:
        """Whether the two offer the same, whatever their names."""
        return self.action == other.action and _terms(self) == _terms(other)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "action": self.action,
            "upfront": self.upfront,
            "usage_prices": dict(self.usage_prices),
            **({"mixture": [draw.to_dict() for draw in self.mixture]} if self.mixture else {}),
            **self.conditions,
        }

    def __repr__(self) -> str:
        shown = {key: getattr(self, key) for key in ("name", "action", "upfront", "usage_prices", "mixture")}
        return f"Contract({', '.join(f'{key}={value!r}' for key, value in (shown | self.conditions).items())})"


@dataclass(frozen=True)
class Menu(Tabular):
    """The contracts on offer. A buyer may always take none.

    contracts: `Contract`s or their records.
    usage: "voluntary", or "mandatory" if the buyer pays for every outcome.
    commitment: false if the buyer cannot see the action. The audit then checks that the seller wants to take it.
    """

    contracts: Sequence[Contract] = ()
    usage: str = "voluntary"
    commitment: bool = True

    def __post_init__(self) -> None:
        given = enumerate(checks.items(self.contracts, "'contracts'"))
        _set(self, contracts=tuple(read_contract(entry, f"Contract {k + 1}", letters(k)) for k, entry in given))
        _set(self, usage=str(self.usage).strip().casefold())
        checks.unique_names([contract.name for contract in self.contracts], "contract")
        if self.usage not in USAGES:
            raise checks.unknown("usage", self.usage, USAGES)
        if not isinstance(self.commitment, bool):
            raise InputError(f"'commitment' is {checks.shown(self.commitment)}; give true or false.")
        for contract in self.contracts if self.usage == "mandatory" else ():
            if any(None in draw.usage_prices.values() for draw in contract.draws):
                raise InputError(f"Contract {contract.name!r} bars an outcome, but usage is mandatory; give a price.")

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Menu":
        """From a menu, or from a result that holds one."""
        checks.version(document, "menu")
        if isinstance(document, Mapping) and "menu" in document:
            if document["menu"] is None:
                raise InputError("This result holds no menu.")
            return cls.from_dict(document["menu"])
        fields = checks.record(document, "The menu", ["contracts"], ["version", "usage", "commitment"])
        return cls(fields["contracts"], fields.get("usage", "voluntary"), fields.get("commitment", True))

    def to_dict(self) -> dict[str, Any]:
        return {
            "usage": self.usage,
            **({} if self.commitment else {"commitment": False}),
            "contracts": [contract.to_dict() for contract in self.contracts],
        }

    @property
    def has_conditions(self) -> bool:
        """Whether some contract has a fee, an allowance, a cap on jobs or a list of who may take it."""
        return any(contract.conditions for contract in self)

    @property
    def outcomes(self) -> list[str]:
        """The outcomes that some contract lists, in the order of the fullest list."""
        lists = [c.usage_prices for c in self] + [draw.usage_prices for c in self for draw in c.mixture]
        return list({q: None for listed in [max(lists, key=len, default={}), *lists] for q in listed})

    def table(self, by_outcome: bool = True) -> Table:
        """A row for each contract, or each draw of a lottery. Usage prices take a column each, or one in all."""
        outcomes = self.outcomes
        odds = ["probability"] if any(contract.mixture for contract in self) else []
        fee = ["fee"] * any(contract.fee for contract in self)
        conditions = ["conditions"] * any(contract.conditions_in_words() for contract in self)
        rows: list[list[Cell]] = []
        for contract in self:
            for draw in contract.draws:
                prices = [draw.usage_prices.get(q, 0.0) for q in outcomes]
                cells: list[Cell] = ["barred" if price is None else price for price in prices]
                row: list[Cell] = [contract.name, draw.action, *[contract.fee] * len(fee), contract.upfront]
                row += [*[draw.probability] * len(odds), *(cells if by_outcome else [draw.usage_in_words()])]
                rows.append([*row, *[contract.conditions_in_words()] * len(conditions)])
        prices_named = "the fee for a period, the upfront price of a job" if fee else "the upfront price"
        title = f"Menu: {prices_named}, and the {self.usage} usage price of each outcome"
        header = ["contract", "action", *fee, "upfront", *odds, *(outcomes if by_outcome else ["usage"]), *conditions]
        shares, terms = [3 + len(fee)] * len(odds), range(2, len(header))
        return Table(title if rows else "Menu: nothing is offered", header, rows, shares, terms)

    def tables(self) -> list[Table]:
        return [self.table(by_outcome=len(self.outcomes) <= 6)]

    def __iter__(self) -> Iterator[Contract]:
        return iter(self.contracts)

    def __len__(self) -> int:
        return len(self.contracts)

    def __getitem__(self, name: str) -> Contract:
        for contract in self:
            if contract.name == name:
                return contract
        raise checks.unknown("contract", name, [contract.name for contract in self])


def direct_menu(
    offers: Mapping[str, Contract | None], usage: str = "voluntary", commitment: bool = True
) -> tuple[Menu, dict[str, str | None]]:
    """The menu and choices for one contract per type, with identical contracts listed once as A, B, C by price.

    offers: each type's contract, or None if it opts out.
    usage, commitment: as in `Menu`.
    """
    distinct = {id(contract): contract for contract in offers.values() if contract is not None}
    listed: dict[object, Contract] = {}
    names = {}
    for contract in sorted(distinct.values(), key=lambda contract: (contract.fee, contract.upfront)):
        if (terms := _terms(contract)) not in listed:
            listed[terms] = replace(contract, name=letters(len(listed)))
        elif listed[terms].usage_prices != contract.usage_prices:
            listed[terms] = _at_lower_usage_prices(listed[terms], contract)
        names[id(contract)] = listed[terms].name
    choices = {buyer: None if contract is None else names[id(contract)] for buyer, contract in offers.items()}
    return Menu(tuple(listed.values()), usage, commitment), choices


def action_shares(menu: Menu, shares: Mapping[str, Any]) -> defaultdict[str, Any]:
    """The share of buyers who get each action, from the share who take each contract."""
    found: defaultdict[str, Any] = defaultdict(float)
    for contract in menu:
        for draw in contract.draws:
            found[draw.action] += draw.probability * shares[contract.name]
    return found


def open_only(outcomes: Iterable[str], is_open: Iterable[object]) -> dict[str, float | None]:
    """Usage prices that make some outcomes free and bar the rest.

    outcomes: their names.
    is_open: for each, true to make it free.
    """
    return {outcome: 0.0 if free else None for outcome, free in zip(outcomes, is_open, strict=True)}


def _at_lower_usage_prices(contract: Contract, copy: Contract) -> Contract:
    """A price may be a buyer's exact value, so even in its last digit it must not rise."""
    prices = {q: price and min(price, copy.usage_prices.get(q) or price) for q, price in contract.usage_prices.items()}
    return replace(contract, usage_prices=prices)


def _terms(contract: Contract) -> object:
    """What a contract offers, to eleven digits: solvers' copies of one contract differ in the last few."""

    def rounded(price: float | None) -> str | None:
        return None if price is None else f"{price:.10e}"

    draws = tuple(
        (rounded(d.probability), d.action, frozenset((q, rounded(x)) for q, x in d.usage_prices.items() if x != 0))
        for d in contract.draws
    )
    conditions = contract.included, contract.max_jobs, frozenset(contract.open_to or ())
    return rounded(contract.upfront), rounded(contract.fee), draws, conditions


def names_in(given: Any, where: str) -> tuple[str, ...]:
    """From a list of names, or from one."""
    listed = [given] if isinstance(given, str) else checks.items(given, where)
    return tuple(dict.fromkeys(checks.name(name, f"A name in {where[0].lower()}{where[1:]}") for name in listed))


def _set(frozen: object, **fields: object) -> None:
    for key, value in fields.items():
        object.__setattr__(frozen, key, value)


def _draw(entry: Any, owner: str) -> Draw:
    if isinstance(entry, Draw):
        return entry
    return Draw(**checks.record(entry, f"A draw of {owner}", ["probability", "action"], ["usage_prices"]))


def read_contract(entry: Any, where: str, default_name: str) -> Contract:
    if isinstance(entry, Contract):
        return entry
    has_fee = isinstance(entry, Mapping) and any(str(key).strip().casefold() == "fee" for key in entry)
    optional = ["name", "usage_prices", "mixture", *CONDITIONS, *["upfront"] * has_fee]
    fields = checks.record(entry, where, ["action", *["upfront"] * (not has_fee)], optional)
    unset = {key for key in CONDITIONS if fields.get(key, 0) is None}
    given: dict[str, Any] = {key: value for key, value in fields.items() if key not in unset}
    return Contract(**{"name": default_name, **given})
