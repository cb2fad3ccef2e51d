"""What a type does when it takes no new contract: a kept one, a rival's offer, or nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ..support.display import letters
from .buyers import Buyers
from .market import Market
from .menu import Choices, Contract, Menu, direct_menu
from .prices import best_options


@dataclass(frozen=True)
class Fallbacks:
    """Each is by type. Ties go the seller's way."""

    contracts: tuple[Contract | None, ...]
    utility: np.ndarray
    payment: np.ndarray  # to us
    cost: np.ndarray  # to us

    @classmethod
    def of(cls, market: Market, usage: str = "voluntary") -> "Fallbacks":
        buyers, contracts = Buyers.of(market, usage), (None, *market.kept)
        utility, margin, _ = np.stack([buyers.outside, *map(buyers.contract, market.kept)], axis=1)
        taken = best_options(utility, margin, 1e-10 * market.full_values.max(axis=1))
        own = taken, np.arange(len(taken))
        cost = np.array(np.broadcast_arrays(np.zeros(len(taken)), *map(buyers.cost, market.kept)))[own]
        return cls(tuple(contracts[k] for k in taken), np.maximum(utility[own], 0), margin[own] + cost, cost)


def beside_kept(market: Market, menu: Menu, choices: Choices) -> tuple[Menu, Choices]:
    """The kept contracts followed by these new ones. A type that was to take nothing takes its fallback."""
    if not market.kept:
        return menu, choices
    used = {contract.name for contract in (*market.kept, *menu)}
    spare = (name for place in count() if (name := letters(place)) not in used)
    names = {}
    for contract in menu:
        same = (kept.name for kept in market.kept if contract.has_terms_of(kept))
        clashes = any(contract.name == kept.name for kept in market.kept)
        names[contract.name] = next(same, None) or (next(spare) if clashes else contract.name)
    new = [replace(contract, name=names[contract.name]) for contract in menu if not market.is_kept(contract)]
    pairs = zip(market.types, Fallbacks.of(market, menu.usage).contracts, strict=True)
    fallbacks = {t: kept.name for t, kept in pairs if kept}
    taken = {t: names[name] if name else fallbacks.get(t) for t, name in choices.items()}
    return replace(menu, contracts=[*market.kept, *new]), taken


def menu_of(market: Market, offers: Mapping[str, Contract | None], like: Menu) -> tuple[Menu, Choices]:
    """`direct_menu`, with the kept contracts under their own names, and the usage and commitment of `like`."""
    kept = {t: contract for t, contract in offers.items() if contract and market.is_kept(contract)}
    new = {t: contract for t, contract in offers.items() if t not in kept}
    menu, choices = beside_kept(market, *direct_menu(new, like.usage, like.commitment))
    return menu, {**choices, **{t: next(c.name for c in market.kept if c.has_terms_of(own)) for t, own in kept.items()}}
