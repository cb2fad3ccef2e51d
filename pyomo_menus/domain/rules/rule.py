"""What a rule says, and what it may leave to this base class."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ...errors import InputError
from ...support import checks
from ...support.display import amount, percent
from ..declaration import Declaration, Evaluation, Market, Model, forget_claims
from ..notation import read_declaration

TOLERANCE = 1e-9  # as a share of the largest expected value, or of all buyers


@dataclass(frozen=True)
class Rule(Declaration):
    """Something that must hold when buyers choose freely from the menu.

    A subclass is a frozen dataclass that says so twice: as rows in `constrain`, and as a check in `excess`, which the
    audit applies to every answer. Fields called `amount`, `share`, `action`, `outcome` or `type` are validated for it.
    """

    _kind = "rule"
    _example = "max_bill(amount=150)"
    name: ClassVar[str]  # in files; by default the class's name in snake_case
    unit: ClassVar[str] = "money"  # of `excess`: "money", "share" or "count"
    # The defaults of these four are safe for any rule. Setting one to False, where that is true, makes solving faster.
    about_choices: ClassVar[bool] = True  # whether it matters which way an indifferent buyer goes
    needs_usage_prices: ClassVar[bool] = True  # whether moving usage payments into the upfront price can break it
    changes_objective: ClassVar[bool] = True  # whether `constrain` may change `m.profit` or the objective
    counts_types: ClassVar[bool] = True  # whether it can tell two identical types from one with their joint weight

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        forget_claims(cls, "constrain", "changes_objective", "counts_types")

    def constrain(self, m: Model, rows: Model) -> None:
        """Add constraints to the block `rows`, each with its LaTeX as `doc=`."""
        raise InputError(f"The rule {type(self).__name__} must define constrain(self, m, rows).")

    def excess(self, evaluation: Evaluation) -> Mapping[str, float] | float:
        """By how much the rule is broken: in all, or by each contract or type. Up to 0 means that it holds."""
        raise InputError(f"The rule {type(self).__name__} must define excess(self, evaluation).")

    def check(self, evaluation: Evaluation, market: Market) -> "BrokenRule | None":
        """How the rule is broken, or None if it holds."""
        over = self.breaches(evaluation, market)
        return BrokenRule(self, max(over.values()), tuple(over)) if over else None

    def violation(self, evaluation: Evaluation, market: Market) -> float:
        """The sum of its excesses, which is 0 just if it holds."""
        return sum(self.breaches(evaluation, market).values())

    def money_scale(self, market: Market) -> float:
        """An excess of money below a billionth of this is a rounding error."""
        return float(market.largest_value)

    def breaches(self, evaluation: Evaluation, market: Market) -> dict[str, float]:
        """Its excesses that are more than rounding errors."""
        noise = TOLERANCE * (self.money_scale(market) if self.unit == "money" else 1.0)
        excess = self.excess(evaluation)
        by_name = excess if hasattr(excess, "items") else {"the menu": excess}
        try:
            return {str(name): float(by) for name, by in by_name.items() if by > noise}
        except (TypeError, ValueError):
            raise InputError(
                f"{type(self).__name__}.excess gave {checks.shown(excess)}; give a number, or a dict of numbers."
            ) from None


@dataclass(frozen=True)
class BrokenRule:
    """A rule that a menu breaks: by how much at worst, in the rule's `unit`, and the contracts or types concerned."""

    rule: Rule  # the one broken
    by: float  # the largest excess
    where: tuple[str, ...]  # the names of the contracts or types that break it

    @property
    def how_much(self) -> str:
        """`by` as text, in the rule's unit."""
        return {"money": amount(self.by), "share": percent(self.by)}.get(self.rule.unit, f"{self.by:g}")

    def to_dict(self) -> dict[str, Any]:
        return {"rule": self.rule.to_dict(), "by": self.by, "where": list(self.where)}

    def __str__(self) -> str:
        return f"{self.rule.label} is broken by {self.how_much}, at {checks.listed(self.where, 5)}"


def read_rule(given: Rule | Mapping[str, Any] | str) -> Rule:
    """A rule from its record or its text.

    given: a record such as {"rule": "max_bill", "amount": 150}, or text such as "max_bill(amount=150)". In text, keys
        may be left out, and a name needs double quotes only if it has a comma or a bracket in it.
    """
    return read_declaration(given, Rule)
