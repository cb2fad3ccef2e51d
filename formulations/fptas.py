"""Theorem 6.4. This is an algorithm rather than a model, and it calls no solver."""

from dataclasses import dataclass

from pyomo_menus import Formulation, InputError, Market, Solution, Watch, approximate
from pyomo_menus.support import checks


@dataclass(frozen=True)
class Fptas(Formulation):
    """A trimmed dynamic program that earns at least 1 - epsilon of the optimum. For a few types.

    epsilon: the share of the best profit that may be lost.
    """

    name = "fptas"
    has_model = False
    why_no_rules = "its guarantee holds only where prices are free and the alternative to buying is nothing"
    why_no_options = "its guarantee rests on Theorem 5.1, which holds only for the widest scheme"
    why_no_accounts = "its guarantee rests on Theorem 5.1, and on costs that all types share"
    epsilon: float = 0.1

    def __post_init__(self) -> None:
        if not 0 < checks.number(self.epsilon, "epsilon") < 1:
            raise InputError(f"epsilon is {self.epsilon:g}; give a fraction between 0 and 1, such as 0.05.")

    def shortcut(self, market: Market, watch: Watch) -> Solution:
        menu, bound, finished = approximate(market, self.epsilon, stop=lambda: watch.expired)
        return Solution(menu, {}, bound, approximate=finished)
