"""What every type would get from every contract of a menu. This shares no code with any model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..domain.market import TOLERANCE, Market, check_market
from ..domain.menu import Contract, Draw, Menu
from ..domain.spelling import spelt_for
from ..errors import InputError
from ..support import checks
from ..support.display import amount


def precedence(market: Market, menu: Menu) -> np.ndarray:
    """The columns in the order that settles a last tie: no contract, the kept ones, then the rest as listed."""
    kept = market.kept
    ranks = [next((k for k, old in enumerate(kept) if new.has_terms_of(old)), len(kept)) for new in menu]
    return np.argsort([-1, *ranks], kind="stable")


def _possible(market: Market, action: int) -> np.ndarray | slice:
    """The outcomes that it can yield. A slice saves copying a survey's values."""
    return slice(None) if market.probabilities[action].all() else market.probabilities[action] > 0


class Replay:
    """Every type's value, payment and utility under every option. Column 0 is a rival, or nothing."""

    def __init__(self, market: Market, menu: Menu | Mapping[str, Any], generous: bool = True) -> None:
        check_market(market)
        self.market, self.generous = market, generous
        self.menu = spelt_for(market, menu if isinstance(menu, Menu) else Menu.from_dict(menu))
        self.names = [None, *(contract.name for contract in self.menu)]
        self.value = np.zeros((len(market.types), len(self.names)))
        self.payment = np.zeros_like(self.value)
        self.cost = np.zeros(len(self.names))
        for column, contract in enumerate(self.menu, 1):
            self.value[:, column], self.payment[:, column], self.cost[column] = self.sale(contract)
        self.utility = self.value - self.payment
        self.utility[:, 0] = market.outside
        self.tolerance = market.tolerances

    def sale(self, contract: Contract) -> tuple[Any, Any, float]:
        """By type, the value of what it would use and its payment. Then the seller's cost."""
        market, value, payment, cost = self.market, 0.0, contract.upfront, 0.0
        for draw in contract.draws:
            action, used, charged = self.usage(contract, draw, only_possible=True)
            possible = _possible(market, action)
            odds = draw.probability * market.probabilities[action, possible]
            value, payment = value + (used * market.values[:, possible]) @ odds, payment + charged @ odds
            cost += draw.probability * market.costs[action]
        return value, payment, cost

    def usage(self, contract: Contract, draw: Draw, only_possible: bool = False) -> tuple[int, np.ndarray, np.ndarray]:
        """The action's index, and by type and outcome whether it is used and what is charged."""
        market, where = self.market, f"Contract {contract.name!r}"
        if draw.action not in market.actions:
            raise checks.unknown("action", draw.action, market.actions, where)
        for outcome in draw.usage_prices.keys() - set(market.outcomes):
            raise checks.unknown("outcome", outcome, market.outcomes, where)
        listed = [draw.usage_prices.get(outcome, 0.0) for outcome in market.outcomes]
        action = market.actions.index(draw.action)
        outcomes = _possible(market, action) if only_possible else slice(None)
        prices, values = np.array([np.inf if x is None else x for x in listed])[outcomes], market.values[:, outcomes]
        if self.menu.usage == "mandatory":
            used = np.ones(values.shape, dtype=bool)
        elif self.generous:
            used = values >= prices * (1 - 1e-12)
        else:
            used = values > prices * (1 + 1e-12)
        return action, used, np.where(used, prices, 0.0)

    def best_responses(self) -> np.ndarray:
        """Ties go the seller's way, or against it. Where the seller is indifferent too, `precedence` decides."""
        tied = self.utility >= (self.utility.max(axis=1) - self.tolerance)[:, None]
        appeal = np.where(tied, (self.payment - self.cost) * (1 if self.generous else -1), -np.inf)
        noise = TOLERANCE * np.where(tied, self.payment, 0).max(axis=1)
        order = precedence(self.market, self.menu)
        return order[(appeal >= (appeal.max(axis=1) - noise)[:, None])[:, order].argmax(axis=1)]

    def rivals(self, chosen: np.ndarray) -> list[str | None]:
        """The rival that each type goes to, if it does."""
        names = [None, *(rival.name for rival in self.market.rivals)]
        offers = np.column_stack([self.tolerance, self.market.rival_offers])
        return [names[place] for place in np.where(chosen == 0, offers.argmax(axis=1), 0)]

    def regret(self, chosen: np.ndarray) -> np.ndarray:
        """How much more each type could get than from its chosen column."""
        return self.utility.max(axis=1) - self.utility[np.arange(len(chosen)), chosen]

    def profit(self, chosen: np.ndarray) -> float:
        return float(self.market.weights @ (self.payment - self.cost)[np.arange(len(chosen)), chosen])

    def buyer_objections(self, chosen: np.ndarray) -> list[str]:
        regret = self.regret(chosen)
        objections = []
        for t in np.flatnonzero(regret > self.tolerance):
            better = self.names[self.utility[t].argmax()]
            wish = f"take {better}" if better else "go to a rival" if self.utility[t, 0] else "buy nothing"
            objections.append(f"{self.market.types[t]} would rather {wish}, by {amount(regret[t])}")
        return objections

    def seller_objections(self, chosen: np.ndarray) -> list[str]:
        market, objections = self.market, []
        for column, contract in enumerate(self.menu, 1):
            if contract.mixture:
                raise InputError(f"Contract {contract.name!r} is a lottery, which needs a seller who can commit.")
            if market.is_kept(contract):  # it is a promise made already
                continue
            action, _, charged = self.usage(contract, contract.draws[0])
            takers = np.flatnonzero((chosen == column) & (market.weights > 0))
            earnings = charged[takers] @ market.probabilities.T - market.costs
            gains = earnings.max(axis=1) - earnings[:, action]
            objections += [
                f"on {market.types[takers[k]]}'s contract {contract.name} the seller would rather do "
                f"{market.actions[earnings[k].argmax()]} than {contract.action}, by {amount(gains[k])}"
                for k in np.flatnonzero(gains > self.tolerance[takers] + TOLERANCE * market.costs[action])
            ]
        return objections
