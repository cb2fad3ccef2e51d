"""Bases for the formulations that are frozen dataclasses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_menus import Formulation, Model, NotApplicableError
from pyomo_menus.support import checks


@dataclass(frozen=True)
class Frozen(Formulation):
    """The scheme's options are a field, so that `==` and `dataclasses.replace` count them."""

    _given: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False, hash=False)


@dataclass(frozen=True)
class Limited(Frozen):
    """Its first argument is `max_contracts`, and its `declare` adds that limit."""

    max_contracts: int | None = None

    def __post_init__(self) -> None:
        fixed, usual = type(self).max_contracts, self.__dataclass_fields__["max_contracts"].default
        if isinstance(fixed, int) and fixed != usual:  # by a subclass, whose attribute the constructor has hidden
            if self.max_contracts not in (None, fixed):
                raise NotApplicableError(f"{self.name} always has max_contracts={fixed}. Use two-part.")
            object.__setattr__(self, "max_contracts", fixed)
        if self.max_contracts is not None:
            checks.whole(self.max_contracts, "max_contracts")

    def new_contracts(self, m: Model) -> int:
        """How many the limit leaves after those that are kept, for a subclass that writes the limit's rows itself."""
        return (self.max_contracts or 0) - len(m.market.kept)
