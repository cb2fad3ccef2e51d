"""Terms of the objective: what the seller counts besides profit. Each has its expression and its score side by side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from ..errors import InputError
from ..support import checks
from ..support.display import in_full
from .declaration import Declaration, Evaluation, Expression, Market, Model, forget_claims
from .menu import action_shares
from .notation import read_declaration

LinearPart = tuple[float | Mapping[str, float], float]


@dataclass(frozen=True)
class Term(Declaration):
    """Something that adds to profit in the objective, per potential buyer.

    A subclass is a frozen dataclass that says so twice: for the model in `expression`, and for the audit in `score`.
    Fields called `amount`, `share`, `action`, `outcome` or `type` are validated for it.
    """

    _kind = "term"
    _example = "customer_value(amount=20)"
    name: ClassVar[str]  # in files; by default the class's name in snake_case
    # The defaults of these three are safe for any term. Setting one to False, where that is true, makes solving faster.
    about_choices: ClassVar[bool] = True  # whether it matters which way an indifferent buyer goes
    needs_usage_prices: ClassVar[bool] = True  # whether moving usage payments into the upfront price can lower it
    counts_types: ClassVar[bool] = True  # whether it can tell two identical types from one with their joint weight

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        forget_claims(cls, "expression", "about_choices", "needs_usage_prices", "counts_types")
        latest = next(c for c in cls.__mro__ if {"expression", "score", "linear_part"} & vars(c).keys())
        if "linear_part" not in vars(latest):  # a parent's statement was about its own expression and score
            cls.linear_part = Term.linear_part  # type: ignore[method-assign]

    def expression(self, m: Model, rows: Model) -> Expression:
        """What it adds, in the model's variables. Any variables and constraints of its own go in the block `rows`.

        For `maths`, start the docstring with its LaTeX, between dollar signs.
        """
        raise InputError(f"The term {type(self).__name__} must define expression(self, m, rows).")

    def score(self, evaluation: Evaluation) -> float:
        """What it adds when buyers make these choices."""
        raise InputError(f"The term {type(self).__name__} must define score(self, evaluation).")

    def linear_part(self, market: Market) -> LinearPart | None:
        """Optional: what one sale adds, as a number or as a dict by action, and what a unit of buyers' surplus adds.

        It only guides the local search, which otherwise estimates the two from `score`.
        """
        return None


@dataclass(frozen=True)
class FixedCost(Term):
    """Minus `amount`, per potential buyer, if any contract has `action`, a kept one included."""

    about_choices = needs_usage_prices = counts_types = False
    action: str
    amount: float

    def describe(self) -> str:
        return f"Having {self.action} on the menu costs {in_full(self.amount, 0)} per potential buyer."

    def expression(self, m: Model, rows: Model) -> Expression:
        """$-F o$"""
        import pyomo.environ as pyo

        is_kept = any(contract.action == self.action for contract in m.market.kept)
        rows.offered = pyo.Var(domain=pyo.Binary, bounds=(int(is_kept), 1), doc="o")
        rows.only_if_offered = pyo.Constraint(
            m.types, rule=lambda _, t: m.assign[t, self.action] <= rows.offered, doc=r"y_{ta} \leq o"
        )
        return -self.amount * rows.offered

    def score(self, evaluation: Evaluation) -> float:
        return -self.amount * any(draw.action == self.action for each in evaluation.menu for draw in each.draws)

    def linear_part(self, market: Market) -> LinearPart:
        return 0.0, 0.0


@dataclass(frozen=True)
class CustomerValue(Term):
    """`amount` for each buyer who buys from us, such as their later business. A lottery counts as far as it serves."""

    needs_usage_prices = counts_types = False
    amount: float

    def describe(self) -> str:
        return f"Each customer is worth {in_full(self.amount, 0)} more than the profit on its contract."

    def expression(self, m: Model, rows: Model) -> Expression:
        r"""$L \sum_{t,a} \mu_t y_{ta}$"""
        return self.amount * sum(m.weight[t] * m.terms.gets(t, a) for t in m.types for a in m.actions)

    def score(self, evaluation: Evaluation) -> float:
        return self.amount * sum(action_shares(evaluation.menu, evaluation.shares).values())

    def linear_part(self, market: Market) -> LinearPart:
        return self.amount, 0.0


@dataclass(frozen=True)
class SurplusWeight(Term):
    """`share` of buyers' surplus, from us or from a rival, as for a university's or a public service."""

    about_choices = needs_usage_prices = counts_types = False
    share: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.share == 1:
            raise InputError("The share of the term surplus_weight is 1, at which prices do not matter; give less.")

    def validate(self, market: Market) -> None:
        total = math.fsum(term.share for term in market.objective if isinstance(term, SurplusWeight))
        if total > self.share and total >= 1 - 1e-12:
            raise InputError(
                f"The shares of the terms surplus_weight sum to {total:g}. From 1 up, a higher price adds nothing "
                "to the objective; give less in all."
            )

    def describe(self) -> str:
        return f"What buyers keep counts for {100 * self.share:g}% as much as profit."

    def expression(self, m: Model, rows: Model) -> Expression:
        r"""$\lambda \sum_t \mu_t s_t$"""
        return self.share * sum(m.weight[t] * m.surplus[t] for t in m.types)

    def score(self, evaluation: Evaluation) -> float:
        return self.share * evaluation.surplus

    def linear_part(self, market: Market) -> LinearPart:
        return 0.0, self.share


def checked_linear_part(term: Term, stated: Any, actions: Sequence[str]) -> tuple[list[float], float]:
    """What `term.linear_part` returned, with a number for each action."""
    where = f"{type(term).__name__}.linear_part"
    if not (isinstance(stated, tuple | list) and len(stated) == 2):
        raise InputError(f"{where} gave {checks.shown(stated)}; give what a sale adds and what a unit of surplus adds.")
    by_sale = stated[0] if isinstance(stated[0], Mapping) else dict.fromkeys(actions, stated[0])
    for action in by_sale.keys() - set(actions):
        raise checks.unknown("action", action, actions, where)
    *sales, surplus = (checks.number(x, where) for x in [*(by_sale.get(a, 0) for a in actions), stated[1]])
    return sales, surplus


def read_term(given: Term | Mapping[str, Any] | str) -> Term:
    """A term from its record or its text.

    given: a record such as {"term": "customer_value", "amount": 20}, or text such as "customer_value(amount=20)",
        which is written like a rule's.
    """
    return read_declaration(given, Term)
