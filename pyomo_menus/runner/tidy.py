"""Makes a menu simpler to read without changing what any buyer gets or pays."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..audit import Buyer, Evaluation, audit, evaluate
from ..market import Market
from ..menu import Contract, Menu, direct_menu
from ..modeling.formulation import Scheme
from ..prices import worth
from ..replay import Replay


def tidy(market: Market, menu: Menu, scheme: Scheme) -> Evaluation:
    """Drop contracts that nobody takes, lift bars that deter nobody, and list identical contracts once."""
    present = market.present()
    evaluation = evaluate(present, menu)
    surplus = np.array([buyer.surplus for buyer in evaluation.buyers])
    sold = {name: menu[name] for name in set(evaluation.choices.values()) if name is not None}
    if scheme.upfront:
        sold = {name: _without_idle_bars(present, contract, surplus) for name, contract in sold.items()}
    return audit(market, *direct_menu({t: sold.get(name or "") for t, name in evaluation.choices.items()}))


def without_copies(evaluation: Evaluation) -> Evaluation:
    """Without any contract whose buyers would get the same for the same money from another that bars no more."""
    market, menu = evaluation.market, evaluation.menu
    assert market
    takers = {c.name: [b for b in evaluation.buyers if b.contract == c.name and b.weight] for c in menu}
    stand_ins = {name: name for name, buyers in takers.items() if buyers}
    rows = {name: t for t, name in enumerate(market.types)}
    replay, columns = Replay(market, menu), {contract.name: column for column, contract in enumerate(menu, 1)}

    def serves(other: str, buyer: Buyer) -> bool:
        t = rows[buyer.type]
        extra = replay.payment[t, columns[other]] - buyer.payment
        return other in buyer.indifferent_to and abs(extra) <= replay.tolerance[t]

    for name in sorted(stand_ins, key=lambda name: replay.utility[:, columns[name]].sum()):  # the meanest first
        for other in takers[name][0].indifferent_to:
            alike = _work(menu[name]) == _work(menu[other]) and math.isclose(menu[name].upfront, menu[other].upfront)
            if alike and stand_ins.get(other) == other and all(serves(other, buyer) for buyer in takers[name]):
                stand_ins = {key: other if value == name else value for key, value in stand_ins.items()}
                takers[other] += takers[name]
                break
    if all(stand_ins.get(name) == name for name in takers):
        return evaluation
    offers = {b.type: menu[stand_ins[b.contract]] if b.contract else None for b in evaluation.buyers if b.weight}
    return audit(market, *direct_menu(offers, menu.usage, menu.commitment))


def straying(evaluation: Evaluation) -> list[tuple[Buyer, Buyer]]:
    """Each type that would get other work or pay another sum if it chose freely: as it was told to, and as it would."""
    assert evaluation.market
    menu, free_buyers = evaluation.menu, evaluate(evaluation.market, evaluation.menu).buyers

    def same_deal(told: Buyer, free: Buyer) -> bool:
        if told.contract is None or free.contract is None or told.contract == free.contract:
            return told.contract == free.contract
        same_work = _work(menu[told.contract]) == _work(menu[free.contract])
        return same_work and math.isclose(told.payment, free.payment, rel_tol=1e-7)

    pairs = zip(evaluation.buyers, free_buyers, strict=True)
    return [(told, free) for told, free in pairs if told.weight and not same_deal(told, free)]


def _work(contract: Contract) -> dict[str, float]:
    """The probability of each action."""
    odds: dict[str, float] = defaultdict(float)
    for draw in contract.draws:
        odds[draw.action] += draw.probability
    return {action: round(probability, 9) for action, probability in odds.items()}


def _without_idle_bars(market: Market, contract: Contract, surplus: np.ndarray) -> Contract:
    prices = dict(contract.usage_prices)
    room = np.maximum(surplus - worth(market, contract) + contract.upfront, 0)
    gains = np.maximum(market.values, 0) * market.probabilities[market.actions.index(str(contract.action))]
    for outcome, gain in zip(market.outcomes, gains.T, strict=True):
        if prices.get(outcome, 0.0) is None and (gain <= room * (1 + 1e-13)).all():
            prices[outcome], room = 0.0, np.maximum(room - gain, 0)
    return replace(contract, usage_prices=prices)
