"""The paper's ways to rewrite a menu. Each takes any menu, returns a new one, and warns if that breaks a rule."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..audit.evaluation import evaluate, minding_rules
from ..domain.buyers import Buyers
from ..domain.envy import require_paper_prices, shortest_path_prices
from ..domain.fallbacks import menu_of
from ..domain.market import Market, check_market
from ..domain.menu import Choices, Contract, Draw, Menu, open_only
from ..domain.prices import accepts, price_vector
from ..errors import InputError, NotApplicableError


def to_free_or_barred(market: Market, menu: Menu) -> Menu:
    """Theorem 5.1: fold what each type pays for use into its upfront price, and bar what it rejects.

    Every type keeps its surplus and profit does not fall. Types that shared a contract may now have one each.

    market: the market.
    menu: a menu for it.
    """
    _require_usage(market, menu, "voluntary")
    offers: dict[str, Contract | None] = {}
    for buyer, values in zip(evaluate(market, menu).buyers, market.values, strict=True):
        if buyer.contract is not None and buyer.weight > 0:
            contract = menu[buyer.contract]
            accepted = (accepts(values, price_vector(market, draw.usage_prices)) for draw in contract.draws)
            folded = _with_usage(contract, buyer.payment, (open_only(market.outcomes, a) for a in accepted))
            offers[buyer.type] = contract if market.is_kept(contract) else folded
    return minding_rules(market, menu, menu_of(market, offers, menu)[0])


def mandatory_to_upfront(market: Market, menu: Menu) -> Menu:
    """Lemma 4.6: when every outcome is paid for, usage prices can move into the upfront price.

    Usage stays mandatory; unless some value is negative, voluntary usage would give the same result.

    market: the market.
    menu: one with mandatory usage.
    """
    _require_usage(market, menu, "mandatory")
    evaluate(market, menu)  # checks the names
    buyers, free = Buyers.of(market, "mandatory"), dict.fromkeys(market.outcomes, 0.0)
    contracts = [
        c if market.is_kept(c) else _with_usage(c, c.upfront + buyers.use_of(c)[1][0], [free] * len(c.draws))
        for c in menu
    ]
    return minding_rules(market, menu, Menu(contracts, "mandatory"))


def open_top_contract(market: Market, menu: Menu) -> Menu:
    """Proposition 5.4, corrected: the contract sold at the highest margin need bar nothing.

    The paper opens the one with the highest price, which loses money when costs differ.

    market: the market.
    menu: a menu for it.
    """
    _require_usage(market, menu, "voluntary")
    if any(
        price
        for contract in evaluate(market, menu).new_contracts
        for draw in contract.draws
        for price in draw.usage_prices.values()
    ):
        menu = to_free_or_barred(market, menu)
    sales = [buyer for buyer in evaluate(market, menu).buyers if buyer.contract and buyer.weight > 0]
    top = max((buyer.profit for buyer in sales), default=0.0)
    # Below a margin of 0, opening could draw in buyers at a loss.
    best = {buyer.contract for buyer in sales if buyer.profit == top >= 0}
    free = dict.fromkeys(market.outcomes, 0.0)
    opened = [
        _with_usage(c, c.upfront, [free] * len(c.draws)) if c.name in best and not market.is_kept(c) else c
        for c in menu
    ]
    return minding_rules(market, menu, Menu(opened))


def to_upfront_lotteries(market: Market, menu: Menu) -> Menu:
    """Proposition A.2: where each outcome can be delivered for certain, lotteries need no usage prices.

    The market needs a free, certain action for each outcome. Rejected outcomes become "nothing".

    market: the market.
    menu: a menu for it.
    """
    _require_usage(market, replace(menu, commitment=True), menu.usage)
    certain = {
        int(odds.argmax()): action
        for action, odds, cost in zip(market.actions, market.probabilities, market.costs, strict=True)
        if odds.max() == 1 and cost == 0
    }
    for q in set(range(len(market.outcomes))) - certain.keys():
        raise NotApplicableError(
            f"Lottery pricing needs a free action that gives {market.outcomes[q]!r} for certain; add one."
        )
    folded = (mandatory_to_upfront if menu.usage == "mandatory" else to_free_or_barred)(market, menu)
    free = dict.fromkeys(market.outcomes, 0.0)
    contracts = []
    for contract in folded:
        delivered = [
            d.probability * market.odds_of(d.action) * np.isfinite(price_vector(market, d.usage_prices))
            for d in contract.draws
        ]
        if draws := [Draw(p, certain[q], free) for q, p in enumerate(np.sum(delivered, axis=0)) if p > 0]:
            contracts.append(Contract(contract.name, None, contract.upfront, mixture=draws))
    return minding_rules(market, folded, Menu(contracts, menu.usage))


def direct_prices(market: Market, menu: Menu, choices: Choices, *, within: float = np.inf) -> Menu:
    """Program 6.1: the chosen contracts at the highest upfront prices that keep every type to its choice.

    Raises `EnvyCycleError`, naming the types, if no prices do.

    market: the market.
    menu: a menu for it.
    choices: the name of each type's contract, or None.
    within: as in `envy_graph`.
    """
    return minding_rules(market, menu, shortest_path_prices(market, menu, choices, within=within))


def two_type_prices(market: Market, accepted: Iterable[str]) -> tuple[float, float]:
    """Lemma A.3: the best upfront prices for two types and one action.

    market: one with two types and one action.
    accepted: the outcomes that the first type's contract opens. The second type's opens all, and must be the dearer.
    """
    market.require_alike("Lemma A.3", "its proof needs both types to have the same odds and volume")
    if market.shape[:2] != (2, 1):
        raise NotApplicableError("Lemma A.3 needs 2 types and 1 action, not {} and {}.".format(*market.shape))
    if market.rules or market.rivals:
        raise NotApplicableError("Lemma A.3 knows no rules or rivals; use best_prices.")
    opened = np.isinf(price_vector(market, dict.fromkeys(accepted)))
    low, high = np.maximum(market.values, 0) * market.probabilities[0]
    first = float(low[opened].sum())
    second = float(min(high[~opened].sum() + first, high.sum()))
    if second < low.sum() * (1 - 1e-12):
        raise NotApplicableError(
            f"Lemma A.3 does not apply: {market.types[0]!r} would take the open contract at {second:g}. "
            "Swap the types, or use direct_prices."
        )
    return first, second


def _with_usage(contract: Contract, upfront: float, usage_prices: Iterable[dict]) -> Contract:
    draws = [replace(draw, usage_prices=prices) for draw, prices in zip(contract.draws, usage_prices, strict=True)]
    if contract.mixture:
        return replace(contract, upfront=upfront, mixture=draws)
    return replace(contract, upfront=upfront, usage_prices=draws[0].usage_prices)


def _require_usage(market: Market, menu: Menu, usage: str) -> None:
    check_market(market)
    require_paper_prices(market, menu, "This transformation")
    if menu.usage != usage:
        raise InputError(f"This transformation is for menus with {usage} usage, and this menu's is {menu.usage}.")
    if not menu.commitment:
        raise InputError("This transformation moves usage prices, which a seller who cannot commit needs.")
