"""Makes a menu simpler to read without changing what any buyer gets or pays."""

from dataclasses import replace

import numpy as np

from ..audit import Evaluation, audit, evaluate
from ..market import Market
from ..menu import Contract, Menu, direct_menu
from ..modeling.formulation import Scheme
from ..prices import worth


def tidy(market: Market, menu: Menu, scheme: Scheme) -> Evaluation:
    """Drop contracts that nobody takes, lift bars that deter nobody, and list identical contracts once."""
    present = market.present()
    evaluation = evaluate(present, menu)
    surplus = np.array([buyer.surplus for buyer in evaluation.buyers])
    sold = {name: menu[name] for name in set(evaluation.choices.values()) if name is not None}
    if scheme.upfront:
        sold = {name: _without_idle_bars(present, contract, surplus) for name, contract in sold.items()}
    return audit(market, *direct_menu({t: sold.get(name or "") for t, name in evaluation.choices.items()}))


def _without_idle_bars(market: Market, contract: Contract, surplus: np.ndarray) -> Contract:
    prices = dict(contract.usage_prices)
    room = np.maximum(surplus - worth(market, contract) + contract.upfront, 0)
    gains = np.maximum(market.values, 0) * market.probabilities[market.actions.index(str(contract.action))]
    for outcome, gain in zip(market.outcomes, gains.T, strict=True):
        if prices.get(outcome, 0.0) is None and (gain <= room * (1 + 1e-13)).all():
            prices[outcome], room = 0.0, np.maximum(room - gain, 0)
    return replace(contract, usage_prices=prices)
