"""The one rule that adds to the menu."""

from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...support.display import in_full
from ..declaration import Evaluation, Market, Model
from ..menu import Contract, read_contract
from ..spelling import check_names
from .rule import Rule


@dataclass(frozen=True)
class Keep(Rule):
    """`contract` stays on the menu as it is, such as a free tier or an old plan.

    Rules about prices spare it, and it counts toward `max_contracts`.
    """

    unit = "count"
    about_choices = False
    needs_usage_prices = changes_objective = counts_types = False
    contract: Contract

    def __post_init__(self) -> None:
        contract = read_contract(self.contract, "The contract of the rule keep", "kept")
        if contract.mixture:
            raise InputError(f"The kept contract {contract.name!r} is a lottery; give it one action.")
        object.__setattr__(self, "contract", contract)

    def describe(self) -> str:
        kept = self.contract
        prices = f"a fee of {in_full(kept.fee, 0)} and " * bool(kept.fee) + f"{in_full(kept.upfront, 0)} upfront"
        parts = [f"{kept.action} for {prices}", kept.draws[0].usage_in_words(), kept.conditions_in_words()]
        terms = "; ".join(filter(None, parts))
        return f"The contract {kept.name} stays as it is: {terms}."

    def constrain(self, m: Model, rows: Model) -> None:
        """It needs no row: the base block gives each type its best kept contract to fall back on."""

    def excess(self, evaluation: Evaluation) -> dict[str, float]:
        return {self.contract.name: not any(self.contract.has_terms_of(other) for other in evaluation.menu)}

    def validate(self, market: Market) -> None:
        check_names(market, self.contract, f"The kept contract {self.contract.name!r}")

    @property
    def settings(self) -> dict[str, Any]:
        prices = {q: "barred" if price is None else price for q, price in self.contract.usage_prices.items()}
        return {"contract": self.contract.to_dict() | {"usage_prices": prices}}  # TOML has no null
