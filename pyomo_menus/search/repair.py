"""Brings a menu within the market's rules, knowing nothing of them but their checks.

A broken rule says by how much, and where. Each remedy changes the contracts concerned in one plausible way. Of those
that help, the most profitable is kept, and so on until nothing is broken.
"""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ..audit import Buyer, Evaluation, evaluate
from ..market import Market
from ..menu import Contract, Menu
from ..modeling.formulation import Scheme
from ..prices import price_vector
from ..rules import BrokenRule

MOST_ROUNDS = 20  # besides one for each rule
MOST_TRIED = 8  # contracts to drop, or actions to move them to, in one round
RISES = (0.002, 0.01, 0.03, 0.1, 0.3, 0.6, 1.5)  # shares by which prices go up, to shed buyers
CUTS = (0.1, 0.5, 0.9, 1.0)  # and by which the other contracts' come down, to draw them away
Change = Callable[..., Contract | None]


def repaired(
    market: Market, menu: Menu, scheme: Scheme, stop: Callable[[], bool], rounded: Callable[[Menu], Menu] = lambda x: x
) -> Menu | None:
    """None if no remedy helps, or time runs out. The menu must list the kept contracts. Each remedy is `rounded`."""
    now = evaluate(market, menu)
    for _ in range(MOST_ROUNDS + len(market.rules)):
        if not now.broken_rules:
            return now.menu
        broken, better = now.broken_rules[0], []
        for trial in map(rounded, _remedies(market, now, broken, scheme)):
            if stop():
                break
            if _fits(market, trial, scheme) and _lawlessness(evaluation := evaluate(market, trial)) < _lawlessness(now):
                better.append(evaluation)
        if not better:
            return None
        now = min(better, key=lambda each: (any(b.rule == broken.rule for b in each.broken_rules), -each.profit))
    return None


def pruned(market: Market, menu: Menu, stop: Callable[[], bool]) -> Menu | None:
    """Without every contract that breaks a rule. It is crude, but quick however many rules there are."""
    while (now := evaluate(market, menu)).broken_rules:
        guilty = {name for broken in now.broken_rules for name in _Breach.of(market, now, broken).contracts}
        if not guilty or stop():
            return None
        menu = replace(menu, contracts=[contract for contract in menu if contract.name not in guilty])
    return menu


def _lawlessness(evaluation: Evaluation) -> tuple[tuple[int, float], ...]:
    """Compares lower for fewer breaches. Mending a rule may break a later one, but no earlier."""
    assert evaluation.market
    rules = evaluation.market.rules
    return tuple((-rules.index(each.rule), each.by * len(each.where)) for each in evaluation.broken_rules)


@dataclass(frozen=True)
class _Breach:
    """Where a rule is broken."""

    contracts: dict[str, float]  # the new ones that are concerned, each with its excess
    buyers: list[Buyer]
    actions: set[str]

    @classmethod
    def of(cls, market: Market, now: Evaluation, broken: BrokenRule) -> "_Breach":
        """A contract, a type and an action can share a name, so the rule has to show which it means."""
        rule, where, excess = broken.rule, set(broken.where), broken.rule.excess(now)
        is_of_contracts = not rule.about_choices and excess.keys() <= {contract.name for contract in now.menu}
        is_of_an_action = not is_of_contracts and excess.keys() == {rule.settings.get("action")}
        is_of_types = not (is_of_contracts or is_of_an_action) and excess.keys() <= set(market.types)
        actions = set() if is_of_contracts or is_of_types else where & set(market.actions)
        buyers = [] if is_of_contracts or is_of_an_action else [buyer for buyer in now.buyers if buyer.type in where]
        over = {c.name: broken.by for c in now.new_contracts if c.action in actions}
        if not (is_of_an_action or is_of_types):
            over |= {c.name: float(excess[c.name]) for c in now.new_contracts if c.name in where}
        for buyer in buyers:
            if buyer.contract and not market.is_kept(now.menu[buyer.contract]):
                over[buyer.contract] = max(over.get(buyer.contract, 0.0), float(excess[buyer.type]))
        return cls(over, buyers, actions)


def _remedies(market: Market, now: Evaluation, broken: BrokenRule, scheme: Scheme) -> Iterator[Menu]:
    menu, breach = now.menu, _Breach.of(market, now, broken)
    over, buyers = breach.contracts, breach.buyers

    def changed(change: Change, names: Container[str] = over) -> Menu:
        contracts = (change(c) if c.name in names else c for c in menu)
        return replace(menu, contracts=[contract for contract in contracts if contract])

    if over:
        yield changed(lambda _: None)
        yield from (changed(lambda _: None, {name}) for name in list(over)[:MOST_TRIED] if len(over) > 1)
    if over and broken.rule.unit == "money":
        yield changed(lambda c: replace(c, upfront=max(c.upfront - over[c.name], 0)))
        yield changed(lambda c: _lower_bill(c, over[c.name]))
        if scheme.usage_prices:
            yield changed(lambda c: _paid_by_use(market, now, c, over[c.name]))
        for times in (1, 4, 16) if buyers and not scheme.upfront else ():
            yield changed(lambda c, times=times: _with_least_charge(market, now, c, times * over[c.name]))
        for times in (1, 2, 4, 8, 16):
            yield changed(lambda c, times=times: replace(c, upfront=c.upfront + times * over[c.name]))
    if over and broken.rule.unit == "count":
        named = [q for q in broken.rule.settings.values() if q in market.outcomes]
        for outcomes in (named, market.outcomes):
            yield changed(
                lambda c, free=outcomes: replace(c, usage_prices={**c.usage_prices, **dict.fromkeys(free, 0.0)})
            )
    for rise in RISES if over and broken.rule.about_choices else ():
        yield changed(lambda c, factor=1 + rise: _scaled(c, factor))
    others = {contract.name for contract in now.new_contracts} - over.keys()
    for action in _substitutes(market, breach.actions):
        if over:
            yield changed(lambda c, action=action: _moved(market, c, action))
        else:  # a kept contract is too busy, and only a better offer can draw its buyers off
            yield changed(lambda c, action=action: replace(_scaled(c, 0), action=action), others)
    for cut in CUTS if others and broken.rule.unit == "share" else ():
        yield changed(lambda c, factor=1 - cut: _scaled(c, factor), others)
    for buyer in buyers[:1]:
        yield from _serving(market, menu, market.types.index(buyer.type), buyer.surplus, scheme)


def _substitutes(market: Market, actions: set[str]) -> list[str]:
    """The other actions whose worth to each type is most like that of these."""
    if not actions:
        return []
    is_named = np.isin(market.actions, list(actions))
    distances = market.weights @ abs(market.full_values - market.full_values[:, is_named].mean(axis=1, keepdims=True))
    return [market.actions[a] for a in distances.argsort() if not is_named[a]][:MOST_TRIED]


def _serving(market: Market, menu: Menu, t: int, surplus: float, scheme: Scheme) -> Iterator[Menu]:
    """With an open contract that type t just prefers to what it has: added, or in place of another."""
    name = next(name for place in count() if (name := f"new {place}") not in [contract.name for contract in menu])
    has_room = not scheme.max_contracts or len(menu) < scheme.max_contracts
    for action, worth in zip(market.actions, market.full_values[t], strict=True):
        if (share := 0.9999 * (1 - surplus / worth) if worth else 0) <= 0:
            continue
        by_use = dict(zip(market.outcomes, (share * np.maximum(market.values[t], 0)).tolist(), strict=True))
        free = dict.fromkeys(market.outcomes, 0.0)
        new = Contract(name, action, share * worth, free) if scheme.upfront else Contract(name, action, 0, by_use)
        for dropped in [None] if has_room else [contract for contract in menu if not market.is_kept(contract)]:
            yield replace(menu, contracts=[*(contract for contract in menu if contract is not dropped), new])


def _lower_bill(contract: Contract, by: float) -> Contract:
    """The dearest usage prices come down first, and then the upfront price."""
    dearest = max((price or 0.0 for price in contract.usage_prices.values()), default=0.0)
    prices = {q: price and min(price, max(dearest - by, 0.0)) for q, price in contract.usage_prices.items()}
    return replace(contract, upfront=max(contract.upfront - max(by - dearest, 0), 0), usage_prices=prices)


def _paid_by_use(market: Market, now: Evaluation, contract: Contract, amount: float) -> Contract:
    """With this much of its upfront price spread over the outcomes, as far as all its buyers would still use them."""
    takers = [t for t, buyer in enumerate(now.buyers) if buyer.contract == contract.name]
    prices, odds = (
        price_vector(market, contract.usage_prices),
        market.probabilities[market.actions.index(str(contract.action))],
    )
    room = np.maximum(market.values[takers].min(axis=0) - prices, 0) if takers else 0 * odds
    raised = prices + room * min(amount / (odds @ room or 1), 1)
    usage = dict(zip(market.outcomes, raised.tolist(), strict=True))
    return replace(contract, upfront=max(contract.upfront - amount, 0), usage_prices=usage)


def _with_least_charge(market: Market, now: Evaluation, contract: Contract, amount: float) -> Contract:
    """So that a buyer who uses any one outcome pays this much more than the least that its buyers now pay."""
    least = amount + min((buyer.payment for buyer in now.buyers if buyer.contract == contract.name), default=0.0)
    odds = market.probabilities[market.actions.index(str(contract.action))]
    raised = np.maximum(price_vector(market, contract.usage_prices), least / np.where(odds > 0, odds, np.inf))
    prices = [
        None if price > top else price for price, top in zip(raised.tolist(), market.values.max(axis=0), strict=True)
    ]
    return replace(contract, usage_prices=dict(zip(market.outcomes, prices, strict=True)))


def _moved(market: Market, contract: Contract, action: str) -> Contract:
    """On another action, with its upfront price the same share of the average buyer's worth."""
    before, after = (
        market.weights @ market.full_values[:, market.actions.index(str(a))] for a in (contract.action, action)
    )
    return replace(contract, action=action, upfront=contract.upfront * after / before if before > 0 else 0.0)


def _scaled(contract: Contract, factor: float) -> Contract:
    prices = {q: price and factor * price for q, price in contract.usage_prices.items()}
    return replace(contract, upfront=factor * contract.upfront, usage_prices=prices)


def _fits(market: Market, menu: Menu, scheme: Scheme) -> bool:
    return scheme.upfront or not any(contract.upfront for contract in menu if not market.is_kept(contract))
