"""The members of a formulation that few subclasses need. `formulation.py` has the usual ones."""

from collections.abc import Sequence
from typing import Any, ClassVar

import pyomo.environ as pyo

from ..domain.market import Market
from ..domain.menu import Contract, Menu
from ..domain.rivals import rival_in_words
from ..errors import NotApplicableError
from ..support import checks
from ..support.watch import Watch
from .base import Expression, Model
from .guidance import Solution
from .options import refusal
from .own_figures import fee, volume

MOST_TYPES = 1_000  # in a model with a contract for each type
ROW_SIZE = 20  # building a row takes about as long as this many coefficients


class OptionalHooks:
    """Members that every `Formulation` has, and few need to change."""

    objective: ClassVar[str] = "profit"  # the name of what it maximises
    # False beside a `formulate` that maximises just what `objective` names, which saves a trial build.
    changes_objective: ClassVar[bool] = False
    has_model: ClassVar[bool] = True  # an algorithm has none, and defines only `shortcut`
    # True if no row asks more of who takes what than buyers' own interest. Results then show free choices.
    allows_any_choice: ClassVar[bool] = False
    why_no_rules: ClassVar[str | None] = None  # the reason, if it can take neither rules nor rivals
    why_no_options: ClassVar[str | None] = None  # the reason, if it can take no option of the scheme
    why_no_accounts: ClassVar[str | None] = None  # the reason, if it needs all types to share volume, odds and costs

    @property
    def needs_indicators(self) -> bool:
        """Whether it has indicator constraints, which only some solvers take."""
        return False

    @property
    def given_contracts(self) -> Sequence[Contract]:
        """Those that it only reprices. Types that differ in which of them they may take are not merged."""
        return ()

    def lead_over(self, m: Model, t: str, name: str) -> tuple[Expression, list[Expression]] | None:
        """How much type t prefers its choice to one of `given_contracts`, and the binaries that this rests on."""
        return None

    def accepts_outcome(self, m: Model, t: str, q: str) -> Expression:
        """1 if type t buys and uses outcome q, and 0 if it buys and does not. It tightens the options' rows.

        With this, `barred` must be exactly 0 under the actions that t does not have, or `price_by_action` be defined.
        """
        return None

    def price_by_action(self, m: Model, t: str, a: str, q: str) -> Expression:
        """The usage price of q if type t has action a and uses q, and 0 if not.

        It tightens `commitment=False`. Options and rules need it where types have odds of their own.
        """
        return None

    def jobs(self, m: Model, t: str, a: str) -> Expression:
        """How many jobs of action a type t runs on a new contract."""
        return volume(m, t) * m.assign[t, a]

    def most_usage_payment(self, m: Model, t: str, q: str) -> float:
        """An upper bound on `usage_payment`, from which rules and options derive their M."""
        return max(m.ceiling[t], m.value[t, q])

    def contract(self: Any, m: Model, t: str) -> Contract | None:
        """From a solved model, type t's contract, or None if it opts out."""
        for a in m.actions:
            if m.assign[t, a].value > 0.5:
                upfront, period_fee = max(m.upfront[t].value, 0), max(pyo.value(fee(m, t)), 0)
                return Contract(t, a, upfront, self.usage_prices(m, t, a), fee=period_fee)
        return None

    def size(self, market: Market) -> int:
        """About how many coefficients the model has, with a row counted as 20 more. Most are in the IC rows."""
        types, actions, outcomes = market.shape
        return types * (types + actions) * (ROW_SIZE + max(actions, outcomes))

    def check_rules(self: Any, market: Market) -> None:
        """Raise NotApplicableError if this formulation would have to ignore an option, a rule, a rival or a term."""
        if refused := refusal(self):
            raise NotApplicableError(refused)
        if self.why_no_accounts:
            market.require_alike(self.name, self.why_no_accounts)
        reason = self.why_no_rules or (None if self.has_model else "it is an algorithm, with no model to add them to")
        if reason and (market.rules or market.rivals):
            named = [*(rule.name for rule in market.rules), *(rival_in_words(rival.name) for rival in market.rivals)]
            raise NotApplicableError(f"{self.name} cannot take {', '.join(named)}: {reason}. Use two-part.")
        if market.objective and not (self.has_model and self.objective == OptionalHooks.objective):
            reason = f"it maximises {self.objective}" if self.has_model else "it is an algorithm for profit alone"
            named = [term.name for term in market.objective]
            raise NotApplicableError(f"{self.name} cannot take {', '.join(named)}: {reason}. Use two-part.")
        for kept in market.kept if self.usage == "mandatory" else ():
            if None in kept.usage_prices.values():
                raise NotApplicableError(
                    f"The kept contract {kept.name!r} bars an outcome, which mandatory usage cannot."
                )
        if self.max_contracts and len(market.kept) > self.max_contracts:
            names = checks.listed(contract.name for contract in market.kept)
            raise NotApplicableError(f"Keeping {names} takes more than max_contracts={self.max_contracts}. Relax one.")

    def caveat(self, market: Market) -> str | None:
        """Why this model may cut off the best menu, if it may. The solver's bound is then not reported."""
        return None

    def start(self, market: Market, watch: Watch) -> Menu | None:
        """A menu that this model allows, to start from and to fall back on."""
        return None

    def shortcut(self, market: Market, watch: Watch) -> Solution | None:
        """Solve with no model, if there is a faster way."""
        return None
