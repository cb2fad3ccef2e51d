"""Replays buyers on a menu. This shares no code with any model, so it can judge them all."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from . import checks
from .display import Table, Tabular, amount
from .errors import AuditError, InputError
from .market import Market, check_market
from .menu import Choices, Contract, Draw, Menu

TOLERANCE = 1e-9
TIE_RULES = ("seller", "against")


@dataclass(frozen=True)
class Buyer:
    """What one type does, in expectation."""

    type: str
    weight: float
    contract: str | None
    value: float
    payment: float
    cost: float
    surplus: float
    tempted_by: str | None  # the contract it would take if its own were gone
    lead: float | None  # how much better its choice is than the next best, opting out included
    indifferent_to: tuple[str, ...]  # the other contracts that it likes just as much

    @property
    def profit(self) -> float:
        return self.payment - self.cost


@dataclass(frozen=True, repr=False)
class Evaluation(Tabular):
    """Who buys what from a menu. Totals are per buyer, since weights sum to 1."""

    menu: Menu
    buyers: tuple[Buyer, ...]
    first_best: float
    shirking: tuple[str, ...] = ()  # where a seller who cannot commit would rather take another action

    @property
    def choices(self) -> dict[str, str | None]:
        return {buyer.type: buyer.contract for buyer in self.buyers}

    @property
    def revenue(self) -> float:
        return sum(buyer.weight * buyer.payment for buyer in self.buyers)

    @property
    def profit(self) -> float:
        return sum(buyer.weight * buyer.profit for buyer in self.buyers)

    @property
    def welfare(self) -> float:
        return sum(buyer.weight * (buyer.value - buyer.cost) for buyer in self.buyers)

    @property
    def first_best_share(self) -> float:
        """The share of first-best welfare that the seller keeps as profit."""
        return share(self.profit, self.first_best)

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": checks.FORMAT_VERSION,
            "profit": self.profit,
            "revenue": self.revenue,
            "welfare": self.welfare,
            "first_best": self.first_best,
            "first_best_share": self.first_best_share,
            "menu": self.menu.to_dict(),
            "choices": self.choices,
            **({"shirking": list(self.shirking)} if self.shirking else {}),
            "buyers": [asdict(buyer) | {"indifferent_to": list(buyer.indifferent_to)} for buyer in self.buyers],
        }

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Evaluation":
        buyers = (Buyer(**row | {"indifferent_to": tuple(row["indifferent_to"])}) for row in document["buyers"])
        return cls(Menu.from_dict(document), tuple(buyers), document["first_best"])

    def buyer_table(self) -> Table:
        header = ["type", "weight", "contract", "value", "payment", "cost", "surplus", "tempted by", "lead"]
        rows = [
            (b.type, b.weight, b.contract or "(none)", b.value, b.payment, b.cost, b.surplus, b.tempted_by, b.lead)
            for b in self.buyers
        ]
        return Table("Who buys what", header, rows, shares=[1])

    def tables(self) -> list[Table]:
        totals = [(self.profit, self.revenue, self.first_best_share)]
        summary = Table("Per buyer", ["profit", "revenue", "of first best"], totals, shares=[2])
        shirking = Table("The seller would not keep this menu", ["because"], [[reason] for reason in self.shirking])
        return [*self.menu.tables(), self.buyer_table(), summary, *[shirking] * bool(self.shirking)]

    def to_frame(self) -> Any:
        """One row per type."""
        return self.buyer_table().to_frame()

    def __repr__(self) -> str:
        return f"<Evaluation: profit {amount(self.profit)} from {len(self.menu)} contracts>"


def share(part: float, whole: float) -> float:
    """A ratio in which nothing out of nothing counts as all of it."""
    return part / whole if whole > 0 else float(part >= whole)


def evaluate(market: Market, menu: Menu | Mapping[str, Any], *, ties: str = "seller") -> Evaluation:
    """Who buys what, and the profit, of any menu. With `ties="against"`, every tie goes against the seller."""
    if ties not in TIE_RULES:
        raise checks.unknown("tie rule", ties, TIE_RULES)
    replay = Replay(market, menu, generous=ties == "seller")
    return replay.evaluation(replay.best_responses())


def audit(market: Market, menu: Menu, choices: Choices) -> Evaluation:
    """Confirm that each claimed choice is a best response. Types with no claim choose freely."""
    replay = Replay(market, menu)
    chosen = replay.best_responses()
    columns = {name: column for column, name in enumerate(replay.names)}
    rows = {name: row for row, name in enumerate(market.types)}
    for buyer, contract in choices.items():
        if buyer not in rows or contract not in columns:
            raise AuditError(f"The choice of {contract!r} by {buyer!r} names no type or no contract of the menu.")
        chosen[rows[buyer]] = columns[contract]
    evaluation = replay.evaluation(chosen)
    if objections := [*replay.buyer_objections(chosen), *evaluation.shirking]:
        raise AuditError(f"The menu failed the audit: {'; '.join(objections[:5])}.")
    return evaluation


class Replay:
    """Every type's value, payment and utility under every option. Column 0 is opting out."""

    def __init__(self, market: Market, menu: Menu | Mapping[str, Any], generous: bool = True) -> None:
        check_market(market)
        self.market, self.generous = market, generous
        self.menu = menu if isinstance(menu, Menu) else Menu.from_dict(menu)
        self.names = [None, *(contract.name for contract in self.menu)]
        self.value = np.zeros((len(market.types), len(self.names)))
        self.payment = np.zeros_like(self.value)
        self.cost = np.zeros(len(self.names))
        for column, contract in enumerate(self.menu, 1):
            self.payment[:, column] = contract.upfront
            for draw in contract.draws:
                action, used, charged = self.usage(contract, draw)
                odds = draw.probability * market.probabilities[action]
                self.value[:, column] += (used * market.values) @ odds
                self.payment[:, column] += charged @ odds
                self.cost[column] += draw.probability * market.costs[action]
        self.utility = self.value - self.payment
        # Each type is held to its own scale, so a large type cannot hide a small one's envy.
        scale = market.full_values.max(axis=1)
        self.tolerance = TOLERANCE * np.maximum(scale, 0.01 * scale[market.weights > 0].max())

    def usage(self, contract: Contract, draw: Draw) -> tuple[int, np.ndarray, np.ndarray]:
        """The action's index, and by type and outcome whether it is used and what is charged."""
        market, where = self.market, f"Contract {contract.name!r}"
        if draw.action not in market.actions:
            raise checks.unknown("action", draw.action, market.actions, where)
        for outcome in draw.usage_prices.keys() - set(market.outcomes):
            raise checks.unknown("outcome", outcome, market.outcomes, where)
        listed = [draw.usage_prices.get(outcome, 0.0) for outcome in market.outcomes]
        prices = np.array([np.inf if price is None else price for price in listed])
        if self.menu.usage == "mandatory":
            used = np.ones(market.values.shape, dtype=bool)
        elif self.generous:
            used = market.values >= prices * (1 - 1e-12)
        else:
            used = market.values > prices * (1 + 1e-12)
        return market.actions.index(draw.action), used, np.where(used, prices, 0.0)

    def best_responses(self) -> np.ndarray:
        tied = self.utility >= (self.utility.max(axis=1) - self.tolerance)[:, None]
        appeal = np.where(tied, (self.payment - self.cost) * (1 if self.generous else -1), -np.inf)
        return appeal.argmax(axis=1)

    def buyer_objections(self, chosen: np.ndarray) -> list[str]:
        regret = self.utility.max(axis=1) - self.utility[np.arange(len(chosen)), chosen]
        objections = []
        for t in np.flatnonzero(regret > self.tolerance):
            better = self.names[self.utility[t].argmax()]
            wish = "buy nothing" if better is None else f"take {better}"
            objections.append(f"{self.market.types[t]} would rather {wish}, by {amount(regret[t])}")
        return objections

    def seller_objections(self, chosen: np.ndarray) -> list[str]:
        market, objections = self.market, []
        for column, contract in enumerate(self.menu, 1):
            if contract.mixture:
                raise InputError(f"Contract {contract.name!r} is a lottery, which needs a seller who can commit.")
            action, _, charged = self.usage(contract, contract.draws[0])
            for t in np.flatnonzero((chosen == column) & (market.weights > 0)):
                earnings = market.probabilities @ charged[t] - market.costs
                gain = earnings.max() - earnings[action]
                if gain > self.tolerance[t] + TOLERANCE * market.costs[action]:
                    objections.append(
                        f"on {market.types[t]}'s contract {contract.name} the seller would rather do "
                        f"{market.actions[earnings.argmax()]} than {contract.action}, by {amount(gain)}"
                    )
        return objections

    def evaluation(self, chosen: np.ndarray) -> Evaluation:
        market, rows = self.market, np.arange(len(chosen))
        surplus = self.utility[rows, chosen]
        others = self.utility.copy()
        others[rows, chosen] = -np.inf
        lead = surplus - others.max(axis=1)
        others[:, 0] = -np.inf
        rival = np.where(others.max(axis=1) >= -self.tolerance, others.argmax(axis=1), 0)
        tied = others >= (surplus - self.tolerance)[:, None]
        surplus, lead = (np.where(abs(figure) <= self.tolerance, 0.0, figure) for figure in (surplus, lead))
        buyers = tuple(
            Buyer(
                type=market.types[t],
                weight=float(market.weights[t]),
                contract=self.names[column],
                value=float(self.value[t, column]),
                payment=float(self.payment[t, column]),
                cost=float(self.cost[column]),
                surplus=float(surplus[t]),
                tempted_by=self.names[rival[t]],
                lead=float(lead[t]) if self.menu.contracts else None,
                indifferent_to=tuple(str(self.names[other]) for other in tied[t].nonzero()[0]),
            )
            for t, column in enumerate(chosen)
        )
        shirking = () if self.menu.commitment else tuple(self.seller_objections(chosen))
        return Evaluation(self.menu, buyers, market.first_best, shirking)
