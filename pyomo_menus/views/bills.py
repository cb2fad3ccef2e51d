"""Who would pay more or less than today, and who is served at a loss. All is for estimates that are exactly right."""

from collections.abc import Sequence
from typing import NamedTuple

from ..audit.evaluation import Buyer, Evaluation

SAME = 0.005  # a bill that moves by no more than this share has not changed
MOST_CASES = 8  # that are named in one list
KINDS = ("more", "same", "less", "joins", "leaves")


class Bill(NamedTuple):
    """One type, under today's prices and under the new ones."""

    before: Buyer
    after: Buyer

    @property
    def change(self) -> float:
        return self.after.payment - self.before.payment

    @property
    def kind(self) -> str:
        if not (self.before.contract and self.after.contract):
            return "joins" if self.after.contract else "leaves"
        return "same" if abs(self.change) <= SAME * self.before.payment else "more" if self.change > 0 else "less"


class Changes(NamedTuple):
    """The bills of one kind. Sums are per potential buyer."""

    kind: str
    share: float
    before: float
    after: float
    types: int  # how many
    largest: Sequence[Bill]


class Losses(NamedTuple):
    """The buyers who pay less than they cost to serve."""

    share: float
    loss: float  # per potential buyer
    types: int  # how many
    largest: Sequence[Buyer]


def changes(today: Evaluation, new: Evaluation) -> list[Changes]:
    """One for each kind that somebody has."""
    bills: dict[str, list[Bill]] = {kind: [] for kind in KINDS}
    for bill in map(Bill, today.buyers, new.buyers):
        if bill.before.weight and (bill.before.contract or bill.after.contract):
            bills[bill.kind].append(bill)
    return [
        Changes(
            kind,
            sum(before.weight for before, _ in own),
            sum(before.weight * before.payment for before, _ in own),
            sum(after.weight * after.payment for _, after in own),
            len(own),
            sorted(own, key=lambda bill: -abs(bill.change))[:MOST_CASES],
        )
        for kind, own in bills.items()
        if own
    ]


def losses(evaluation: Evaluation) -> Losses:
    dear = [buyer for buyer in evaluation.buyers if buyer.weight and buyer.profit < -1e-9 * buyer.cost]
    dear.sort(key=lambda buyer: buyer.profit)
    share, loss = sum(buyer.weight for buyer in dear), sum(-buyer.weight * buyer.profit for buyer in dear)
    return Losses(share, loss, len(dear), dear[:MOST_CASES])
