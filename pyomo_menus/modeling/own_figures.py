"""How a model reads each type's own volume, odds and costs. The paper's market is the case where all are alike."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..domain.market import Market
from ..errors import NotApplicableError
from .user_files import OUR_PACKAGES

INSTEAD = {
    "probability": "m.type_probability[t, a, q], which is for the type t that runs the job",
    "cost": "m.type_cost[t, a], which is for one of that type's m.volume[t] jobs",
    "reach": "the sum over a of m.type_probability[u, a, q] * m.accept[t, a, q], for type u on type t's contract",
}
INSTEAD_ON_MARKET = {
    "probabilities": "market.odds, by type, action and outcome",
    "odds_of": "market.odds, by type, action and outcome",
    "costs": "market.job_costs, by type and action, which is for one of that type's market.jobs",
}


class NotSharedError(NotApplicableError, AttributeError):
    """A formulation, rule or term has read a figure that the types of this market do not share."""


class ByName:
    """A read-only array that is indexed by names, as a Pyomo parameter is, but that takes no time to build."""

    def __init__(self, array: np.ndarray, *axes: Sequence[str]) -> None:
        self._array, self._places = array, [{name: place for place, name in enumerate(axis)} for axis in axes]

    def __getitem__(self, names: tuple[str, ...]) -> float:
        return self._array.item(*map(dict.__getitem__, self._places, names))

    def __deepcopy__(self, _memo: Any) -> "ByName":
        return self


class _GuardedMarket(Market):
    def __getattribute__(self, name: str) -> Any:
        if name in INSTEAD_ON_MARKET:
            reader = sys._getframe(1).f_globals.get("__name__", "")
            if reader.partition(".")[0] not in OUR_PACKAGES:
                raise _not_shared(f"A formulation, rule or term reads market.{name}", INSTEAD_ON_MARKET[name])
        return super().__getattribute__(name)

    def present(self) -> Market:
        return guarded(super().present())


def guarded(market: Market) -> Market:
    """The market for a user's hooks. If it has accounts, only the library may read the actions' own odds and costs."""
    if not market.has_accounts:
        return market
    vars(view := object.__new__(_GuardedMarket)).update(vars(market))
    return view


def add_own_figures(m: Any, market: Market) -> None:
    m.type_probability = ByName(market.odds, market.types, market.actions, market.outcomes)
    m.type_cost = ByName(market.job_costs, market.types, market.actions)


def not_shared(formulation_name: str, component: str) -> NotSharedError:
    reader = f"{formulation_name} or one of the market's rules or terms"
    return _not_shared(f"{reader} reads m.{component}", INSTEAD[component])


def _not_shared(what_is_read: str, instead: str) -> NotSharedError:
    return NotSharedError(
        f"{what_is_read}, but this market's types have volumes, odds or costs of their own. Read {instead}."
    )


def volume(m: Any, t: str) -> float:
    """`m.volume[t]`. A formulation for the paper's market may have given that name to something else."""
    return m.volume[t] if m.market.has_accounts else 1


def fee(m: Any, t: str) -> Any:
    """`m.fee[t]`, in the same way."""
    return m.fee[t] if m.has_fees else 0
