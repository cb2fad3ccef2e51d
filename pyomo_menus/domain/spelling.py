"""A menu in the market's own words: its names as the market spells them, and its outcomes in the market's order."""

from collections.abc import Sequence
from dataclasses import replace

from ..support import checks
from .declaration import Market
from .menu import Contract, Draw, Menu


def spelling(name: str, known: Sequence[str]) -> str:
    """The one known name that differs from this only in letter case, or else the name as it is."""
    fits = [] if name in known else [each for each in known if each.casefold() == name.casefold()]
    return fits[0] if len(fits) == 1 else name


def spelt_contract(market: Market, contract: Contract, free: Sequence[str] = ()) -> Contract:
    """It lists the outcomes in `free` too. Names that the market lacks stay, for an error to name."""

    def spelt(draw: Draw) -> Draw:
        names = {spelling(q, market.outcomes): q for q in draw.usage_prices}
        if len(names) < len(draw.usage_prices):  # one outcome is priced twice
            return draw
        prices = dict.fromkeys(free, 0.0) | {q: draw.usage_prices[given] for q, given in names.items()}
        in_order = {q: prices[q] for q in market.outcomes if q in prices} | prices
        return Draw(draw.probability, spelling(draw.action, market.actions), in_order)

    contract = _with_fee_in_place(market, contract)
    draws = [spelt(draw) for draw in contract.draws]
    if len(included := {spelling(q, market.outcomes): n for q, n in contract.included.items()}) == len(
        contract.included
    ):
        contract = replace(contract, included=included) if included else contract
    if contract.mixture:
        return replace(contract, mixture=draws)
    return replace(contract, action=draws[0].action, usage_prices=draws[0].usage_prices)


def _with_fee_in_place(market: Market, contract: Contract) -> Contract:
    """A price list's column `fee` may be read as an outcome's. Only the market can tell that it is the fee."""
    word = next((q for q in contract.usage_prices if q.casefold() == "fee"), None)
    if word is None or contract.fee or spelling(word, market.outcomes) in market.outcomes:
        return contract
    prices = dict(contract.usage_prices)
    return contract if (fee := prices.pop(word)) is None else replace(contract, fee=fee, usage_prices=prices)


def check_names(market: Market, contract: Contract, where: str) -> None:
    """Raise InputError if it names an action, an outcome, a group or a type that the market lacks."""
    for draw in contract.draws:
        if draw.action not in market.actions:
            raise checks.unknown("action", draw.action, market.actions, where)
        for outcome in {*draw.usage_prices, *contract.included}.difference(market.outcomes):
            raise checks.unknown("outcome", outcome, market.outcomes, where)
    market.may_take(contract, where)


def spelt_for(market: Market, menu: Menu) -> Menu:
    def is_right(menu: Menu) -> bool:
        unseen = iter(market.outcomes)
        actions = {draw.action for contract in menu for draw in contract.mixture} | {c.action for c in menu} - {None}
        knows_included = all(q in market.outcomes for contract in menu for q in contract.included)
        return all(q in unseen for q in menu.outcomes) and actions.issubset(market.actions) and knows_included

    if is_right(menu) or is_right(menu := replace(menu, contracts=[spelt_contract(market, c) for c in menu])):
        return menu
    # No contract lists enough outcomes to show their order, so one is given them all.
    listed = [q for q in market.outcomes if q in menu.outcomes]
    return replace(menu, contracts=[*menu.contracts[:-1], spelt_contract(market, menu.contracts[-1], listed)])
