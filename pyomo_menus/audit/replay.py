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
    return slice(None) if market.odds_differ or market.probabilities[action].all() else market.probabilities[action] > 0


def _dot(amounts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return amounts @ counts if counts.ndim == 1 else np.einsum("tq,tq->t", amounts, counts)


class Replay:
    """Every type's value, payment and utility under every option, for a period. Column 0 is a rival, or nothing.

    A contract that is not open to a type has a utility of minus infinity.
    """

    def __init__(self, market: Market, menu: Menu | Mapping[str, Any], generous: bool = True) -> None:
        check_market(market)
        self.market, self.generous = market, generous
        self.menu = spelt_for(market, menu if isinstance(menu, Menu) else Menu.from_dict(menu))
        self.names = [None, *(contract.name for contract in self.menu)]
        self.value = np.zeros((len(market.types), len(self.names)))
        self.payment = np.zeros_like(self.value)
        has_one_cost = not market.has_accounts and all(contract.max_jobs is None for contract in self.menu)
        cost = np.zeros((1 if has_one_cost else len(market.types), len(self.names)))
        for column, contract in enumerate(self.menu, 1):
            self.value[:, column], self.payment[:, column], cost[:, column] = self.sale(contract)
        self.cost, self.utility = np.broadcast_to(cost, self.value.shape), self.value - self.payment
        self.utility[:, 0] = market.outside
        for column, contract in enumerate(self.menu, 1):
            if contract.open_to:
                self.utility[~market.may_take(contract), column] = -np.inf
        self.tolerance = market.tolerances

    def jobs(self, contract: Contract) -> Any:
        """By type, or for all: how many jobs it would run."""
        volumes = 1.0 if self.market.volumes is None else self.market.volumes
        return np.minimum(volumes, contract.max_jobs or np.inf)

    def sale(self, contract: Contract) -> tuple[Any, Any, Any]:
        """By type, the value of what it would use, its payment, and the seller's cost."""
        market, jobs = self.market, self.jobs(contract)
        value: float | np.ndarray = 0.0
        payment, cost = contract.fee + jobs * contract.upfront, 0.0
        for draw in contract.draws:
            action, used, charged = self.usage(contract, draw, only_possible=True)
            values = market.values[:, _possible(market, action)]
            priced, free = self.counts(contract, action, _possible(market, action))
            if contract.included:
                value += _dot(values if self.menu.usage == "mandatory" else np.maximum(values, 0), free)
            value += draw.probability * _dot(used * values, priced)
            payment = payment + draw.probability * _dot(charged, priced)
            cost += (
                draw.probability * jobs * (market.costs if market.type_costs is None else market.type_costs.T)[action]
            )
        return value, payment, cost

    def counts(self, contract: Contract, action: int, outcomes: Any = slice(None)) -> tuple[np.ndarray, Any]:
        """[type or all, outcome]: how many are expected in a period past the allowance, and how many within it."""
        market = self.market
        odds = market.odds[:, action, outcomes] if market.odds_differ else market.probabilities[action, outcomes]
        counts = np.asarray(self.jobs(contract))[..., None] * odds
        if not contract.included:
            return counts, 0.0
        for outcome in contract.included.keys() - set(market.outcomes):
            raise checks.unknown("outcome", outcome, market.outcomes, f"Contract {contract.name!r}")
        free = np.minimum(counts, np.array([contract.included.get(q, 0.0) for q in market.outcomes])[outcomes])
        return counts - free, free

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
            costs = np.broadcast_to(self.jobs(contract), len(chosen))[takers, None] * market.job_costs[takers]
            counts = (np.broadcast_to(self.counts(contract, b)[0], charged.shape) for b in range(len(market.actions)))
            earnings = np.column_stack([_dot(charged[takers], each[takers]) for each in counts]) - costs
            gains = earnings.max(axis=1) - earnings[:, action]
            objections += [
                f"on {market.types[takers[k]]}'s contract {contract.name} the seller would rather do "
                f"{market.actions[earnings[k].argmax()]} than {contract.action}, by {amount(gains[k])}"
                for k in np.flatnonzero(gains > self.tolerance[takers] + TOLERANCE * costs[:, action])
            ]
        return objections
