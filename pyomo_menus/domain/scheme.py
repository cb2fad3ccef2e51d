"""A scheme says which menus the seller allows itself. A formulation says how to write those menus as rows."""

from dataclasses import dataclass

from ..errors import InputError
from ..support import checks
from .market import Market
from .menu import USAGES, Menu

CHARGES = ("fee", "upfront", "usage")


@dataclass(frozen=True)
class Scheme:
    """Which menus are allowed. The options `max_contracts`, `charges`, `usage` and `commitment` make one."""

    upfront: bool = True  # whether contracts may have upfront prices
    usage_prices: bool = True  # whether they may price or bar outcomes
    max_contracts: int | None = None  # the most contracts on a menu, kept ones included; None for no limit
    usage: str = "voluntary"  # or `mandatory`, if a buyer pays for every outcome
    commitment: bool = True  # false if the seller must also want to take each contract's action
    fee: bool = False  # whether contracts may have a price for the period

    def __post_init__(self) -> None:
        if self.max_contracts is not None:
            checks.whole(self.max_contracts, "max_contracts")
        if self.usage not in USAGES:
            raise checks.unknown("usage", self.usage, USAGES)
        if not isinstance(self.commitment, bool):
            raise InputError(f"commitment is {checks.shown(self.commitment)}; give true or false.")

    @property
    def charges(self) -> str:
        """The kinds of price, as the option `charges` takes them."""
        allowed = self.fee, self.upfront, self.usage_prices
        return "+".join(kind for kind, has in zip(CHARGES, allowed, strict=True) if has)

    @property
    def may_bar(self) -> bool:
        """Whether a usage price can keep a buyer from using an outcome."""
        return self.usage_prices and self.usage == "voluntary"

    def screens_by_use(self, market: Market) -> bool:
        """Whether usage prices can bear on types differently, which no upfront price does."""
        return self.may_bar or (self.usage_prices and market.odds_differ)

    def has_one_price_per_action(self, market: Market) -> bool:
        """Whether all types would agree on the cheaper of two contracts with the same action."""
        has_two_parts = self.fee and (self.upfront or self.usage_prices) and market.volumes is not None
        return not (has_two_parts or self.screens_by_use(market))

    def allows(self, menu: Menu, market: Market) -> bool:
        """Whether the menu has an allowed size and allowed kinds of price, and no lottery."""
        return not self.breaches(menu, market) and not any(contract.mixture for contract in menu)

    def breaches(self, menu: Menu, market: Market) -> list[str]:
        """How the menu has too many contracts, or a kind of price that is not allowed. Kept contracts may have any."""
        found = []
        if self.max_contracts and len(menu) > self.max_contracts:
            found.append(f"the menu has {len(menu)} contracts, and the limit is {self.max_contracts}")
        for contract in (each for each in menu if not market.is_kept(each)):
            if contract.fee and not self.fee:
                found.append(f"contract {contract.name} has a fee, and charges is {self.charges}")
            if contract.upfront and not self.upfront:
                found.append(f"contract {contract.name} has an upfront price, and charges is {self.charges}")
            if not self.usage_prices and any(x != 0 for draw in contract.draws for x in draw.usage_prices.values()):
                found.append(f"contract {contract.name} prices or bars an outcome, and charges is {self.charges}")
        return found


def read_charges(given: object) -> str:
    """The kinds of price in their usual order, from text such as "usage+upfront"."""
    if not isinstance(given, str):
        raise InputError(f"charges is {checks.shown(given)}; give any of fee, upfront and usage, joined by +.")
    kinds = [kind.strip().casefold() for kind in given.split("+")]
    for kind in set(kinds) - set(CHARGES):
        raise checks.unknown("charge", kind, CHARGES)
    return "+".join(kind for kind in CHARGES if kind in kinds)
