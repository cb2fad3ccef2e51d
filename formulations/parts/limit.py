"""The `max_contracts` option."""

from dataclasses import dataclass

from pyomo_menus import Choices, Formulation, Menu, Model, checks

from .acceptance import Accepting, suggest_acceptance
from .tiers import read_tiers, suggest_tiers


@dataclass(frozen=True)
class Limited(Formulation):
    """A formulation whose menu can be held to `max_contracts` contracts."""

    max_contracts: int | None = None

    def __post_init__(self) -> None:
        if self.max_contracts is not None:
            checks.whole(self.max_contracts, "max_contracts")


class Tiered(Limited, Accepting):
    """One that does so with `add_tiers`."""

    def read(self, m: Model) -> tuple[Menu, Choices]:
        return read_tiers(m) if self.max_contracts else super().read(m)

    def suggest(self, m: Model, menu: Menu, choices: Choices) -> None:
        suggest_acceptance(m, menu, choices)
        if self.max_contracts:
            suggest_tiers(m, menu, choices)
