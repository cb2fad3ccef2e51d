"""Makes a menu simpler to read without changing what any buyer gets or pays.

An outcome is *barred* from a contract if its buyers cannot use it at any price.
"""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import count

import numpy as np

from ..audit.evaluation import Buyer, Evaluation, confirm, evaluate
from ..audit.replay import Replay
from ..domain.buyers import Buyers
from ..domain.fallbacks import beside_kept, menu_of
from ..domain.market import Market
from ..domain.menu import Contract, Menu
from ..domain.prices import price_vector
from ..support.display import letters

RARE = 1e-3  # an outcome with a lower probability has its usage price lowered by the rounding error


def tidy(market: Market, menu: Menu, lifts_bars: bool) -> Evaluation:
    """Drop contracts that nobody takes, and list identical ones once. `lifts_bars` drops bars that deter nobody."""
    present, menu = market.present().bare(), beside_kept(market, menu, {})[0]
    replay = Replay(present, menu)
    chosen = replay.best_responses()
    surplus = replay.utility[np.arange(len(chosen)), chosen]
    sold = {c.name: c for c in (menu.contracts[k - 1] for k in dict.fromkeys(chosen.tolist()) if k)}
    if lifts_bars:
        buyers = Buyers.of(present)
        sold = {
            name: c if market.is_kept(c) or c.included else _without_idle_bars(buyers, c, surplus)
            for name, c in sold.items()
        }
    tidied = evaluate(market, menu_of(market, sold, menu)[0])
    # Sorting by price can move a buyer to a contract that is as good for both sides, and leave another unsold.
    return tidied if all(tidied.shares[c.name] for c in tidied.new_contracts) else tidy(market, tidied.menu, lifts_bars)


def without_copies(evaluation: Evaluation, rename: bool) -> Evaluation:
    """Drop each contract whose buyers would use and pay the same on another. Those worth least are tried first."""
    market, menu = evaluation.market, evaluation.menu
    assert market
    everyone = Buyers.of(market, menu.usage)
    takers = {c.name: [t for t, b in enumerate(evaluation.buyers) if b.contract == c.name and b.weight] for c in menu}
    substitutes = {name: name for name, types in takers.items() if types or market.is_kept(menu[name])}

    def serves_alike(name: str, other: str) -> bool:
        one, another, types = menu[name], menu[other], takers[name]
        if _work(one) != _work(another) or not math.isclose(one.upfront, another.upfront):
            return False
        if not math.isclose(one.fee, another.fee) or one.conditions_in_words() != another.conditions_in_words():
            return False
        own = replace(everyone, values=everyone.values[:, types])
        return np.allclose(_use(own, one), _use(own, another), rtol=1e-9, atol=0)

    for name in sorted(substitutes, key=lambda name: everyone.worth(menu[name]).sum()):
        for other in () if market.is_kept(menu[name]) else evaluation.buyers[takers[name][0]].indifferent_to:
            if substitutes.get(other) == other and serves_alike(name, other):
                substitutes = {key: other if value == name else value for key, value in substitutes.items()}
                takers[other] += takers[name]
                break
    if all(substitutes.get(name) == name for name in takers):
        return evaluation
    buyers = [buyer for buyer in evaluation.buyers if buyer.weight]
    contracts = [contract for contract in menu if contract.name in substitutes.values()]
    spare = (name for place in count() if (name := letters(place)) not in [kept.name for kept in market.kept])
    names = {c.name: next(spare) if rename and not market.is_kept(c) else c.name for c in contracts}
    shorter = replace(menu, contracts=[replace(contract, name=names[contract.name]) for contract in contracts])
    return confirm(market, shorter, {b.type: b.contract and names[substitutes[b.contract]] for b in buyers})


def without_rounding_errors(market: Market, menu: Menu) -> Menu:
    """Lower each usage price by its rounding error. Models hold price times probability, so rare outcomes err most."""
    error = 1e-12 * market.job_values.max()

    def lowered(price: float | None, odds: float) -> float | None:
        if not odds or (price is not None and price * odds < 100 * error):
            return 0.0
        return price and price - error / odds * (odds < RARE)

    def corrected(contract: Contract) -> Contract:
        odds = dict(zip(market.outcomes, market.odds_of(contract.action), strict=True))
        prices = {q: lowered(x, odds[q]) for q, x in contract.usage_prices.items()}
        return replace(contract, usage_prices=prices, fee=contract.fee * (contract.fee > 1e-12 * market.largest_value))

    return replace(menu, contracts=[contract if contract.mixture else corrected(contract) for contract in menu])


def straying(evaluation: Evaluation) -> list[tuple[Buyer, Buyer]]:
    """The types that would get another action or pay another sum if they chose freely: as assigned, and as free."""
    assert evaluation.market
    menu, free_buyers = evaluation.menu, evaluate(evaluation.market, evaluation.menu).buyers

    def same_deal(told: Buyer, free: Buyer) -> bool:
        if told.contract is None or free.contract is None or told.contract == free.contract:
            return told.contract == free.contract
        same_work = _work(menu[told.contract]) == _work(menu[free.contract])
        return same_work and math.isclose(told.payment, free.payment, rel_tol=1e-7)

    pairs = zip(evaluation.buyers, free_buyers, strict=True)
    return [(told, free) for told, free in pairs if told.weight and not same_deal(told, free)]


def _use(buyers: Buyers, contract: Contract) -> np.ndarray:
    """[2, action, buyer, outcome]: how often the outcome would be used if it came, and what would be paid for that."""
    market = buyers.market
    use = np.zeros((2, len(market.actions), *buyers.values[0].shape))
    for draw in contract.draws:
        used = buyers.uses(prices := price_vector(market, draw.usage_prices))[0]
        use[:, market.actions.index(draw.action)] += draw.probability * np.array([used, np.where(used, prices, 0)])
    return use


def _work(contract: Contract) -> dict[str, float]:
    """The probability of each action."""
    odds: dict[str, float] = defaultdict(float)
    for draw in contract.draws:
        odds[draw.action] += draw.probability
    return {action: round(probability, 9) for action, probability in odds.items()}


def _without_idle_bars(buyers: Buyers, contract: Contract, surplus: np.ndarray) -> Contract:
    """Each barred outcome becomes free, unless some buyer would then get more than its `surplus` from the contract."""
    if None not in (prices := dict(contract.usage_prices)).values():
        return contract
    room = np.maximum(surplus - buyers.contract(contract).utility, 0)
    action = buyers.market.actions.index(str(contract.action))
    for q, outcome in enumerate(buyers.market.outcomes):
        if prices.get(outcome, 0.0) is None:
            gain = buyers.counts(action, q) * buyers.usable_values[:, q]
            if (gain <= room * (1 + 1e-13)).all():
                prices[outcome], room = 0.0, np.maximum(room - gain, 0)
    return replace(contract, usage_prices=prices)
