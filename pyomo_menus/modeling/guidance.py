"""What a formulation can tell the search, and what it can hand over in place of a solver's answer."""

from dataclasses import dataclass

from ..domain.market import Market
from ..domain.menu import Choices, Menu
from ..domain.scheme import Scheme


@dataclass(frozen=True)
class Guidance:
    """All that a formulation tells the search. With no claim set, the search only offers the model a start.

    A claim holds for the class that makes it. A subclass may add rows, so it inherits the start but not the claims.
    """

    scheme: Scheme  # the menus to search
    market: Market  # the market to search them on
    is_exact: bool = False  # the model allows just these menus, so the search may solve the problem without it
    is_allowed: bool = False  # the model allows each of these menus, so one may be returned without a check of its rows
    bounds: bool = False  # no menu of the model earns more than the best of these, so their bound holds for it
    within_two_part: bool = False  # no menu of the model earns more than two-part's best, so that bound holds for it

    @classmethod
    def for_whole_scheme(cls, scheme: Scheme, market: Market, is_exact: bool = False) -> "Guidance":
        """For a model whose optimum is the best menu of the scheme. `is_exact` lets the search replace it."""
        return cls(scheme, market, is_exact, is_allowed=True, bounds=True, within_two_part=scheme.usage == "voluntary")


@dataclass(frozen=True)
class Solution:
    """A menu, who takes what, and a valid bound on the objective. It has yet to be audited."""

    menu: Menu  # the best one found
    choices: Choices  # the name of each type's contract, or None
    bound: float  # no menu of the formulation does better
    approximate: bool = False  # true gives the result the status `approximate`
