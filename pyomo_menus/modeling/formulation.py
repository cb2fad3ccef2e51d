"""What a formulation says, and what it may leave to the base block."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..domain.market import Market
from ..domain.menu import Choices, Contract, Menu, direct_menu
from ..domain.scheme import Scheme
from ..errors import NotApplicableError, TooLargeError
from ..support.watch import Watch, announce
from .base import Expression, Model, add_incentives, add_market, note_accounts
from .components import MenuModel, progress_of
from .declarations import add_declarations
from .edits import AsBuilt
from .ties import Offer

MOST_TYPES = 1_000
MOST_SIZE = 150_000_000  # terms, with a row counted as ROW_SIZE of them: about 15 GB in Pyomo
ROW_SIZE = 20


@dataclass(frozen=True)
class StandIn:
    """A scheme and a market that the search can work on, and whose menus are likely to suit a formulation's model."""

    scheme: Scheme  # the menus to search
    market: Market  # the market to search them on
    bounds: bool = False  # whether their best profit is at least the formulation's
    within_two_part: bool = True  # whether two-part's best profit is


@dataclass(frozen=True)
class Guidance:
    """All that a formulation tells the search."""

    scheme: Scheme  # the menus to search
    market: Market  # the market to search them on
    is_exact: bool = False  # the formulation ranges over just these menus, so the search may solve in its place
    is_allowed: bool = False  # its model allows every such menu that passes the audit; if not, its rows judge them
    bounds: bool = False  # their best profit is at least the formulation's
    within_two_part: bool = False  # two-part's best profit is


@dataclass(frozen=True)
class Solution:
    """A menu, who takes what, and a valid bound on the objective. It has yet to be audited."""

    menu: Menu  # the best one found
    choices: Choices  # the name of each type's contract, or None
    bound: float  # no menu of the formulation does better
    approximate: bool = False  # true gives the result the status `approximate`


class Formulation:
    """A way to write the pricing problem. Subclasses hold options but no state, so one serves many models.

    Most define `declare`, `worth` and `usage_prices`. For `maths`, give each variable and constraint its LaTeX
    as `doc=`, and start the docstrings of `worth` and `usage_revenue` with theirs, between dollar signs.
    """

    name: ClassVar[str]  # as results show it; by default the class's
    usage: ClassVar[str] = "voluntary"  # whether buyers may refuse an outcome: `voluntary` or `mandatory`
    objective: ClassVar[str] = "profit"  # the name of what it maximises
    commitment: ClassVar[bool] = True  # false if the seller must also want to take each contract's action
    has_model: ClassVar[bool] = True  # an algorithm has none, and defines only `shortcut`
    # True if no row asks more of who takes what than buyers' own interest. Results then show free choices.
    allows_any_choice: ClassVar[bool] = False
    why_no_rules: ClassVar[str | None] = None  # the reason, if it can take neither rules nor rivals
    _vouches_for_stand_in = False

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__
        # These describe one class's model. A subclass may add rules that they would ignore.
        for claim in ("guidance", "scheme", "shortcut", "start", "allows_any_choice"):
            if claim not in vars(cls) and cls.has_model:
                setattr(cls, claim, getattr(Formulation, claim))
        cls._vouches_for_stand_in = "stand_in" in vars(cls)

    def declare(self, m: Model) -> None:
        """Add variables and constraints. The market layer, `assign`, `upfront` and `surplus` are there already."""

    def worth(self, m: Model, u: str, t: str) -> Expression:
        """V(u;t): what type t's contract is worth to type u, net of usage prices. It must be 0 if t opts out."""
        raise NotApplicableError(f"{type(self).__name__} must define worth(self, m, u, t).")

    def usage_revenue(self, m: Model, t: str) -> Expression:
        """$R(t) = 0$

        The usage payments expected from type t.
        """
        return 0

    def usage_prices(self, m: Model, t: str, a: str) -> Mapping[str, float | None]:
        """From a solved model, the usage prices of type t's contract, whose action is a."""
        return dict.fromkeys(m.outcomes, 0.0)

    def barred(self, m: Model, t: str, a: str, q: str) -> Expression:
        """1 if type t has action a and does not use outcome q, and from -1 to 0 if not.

        Some rules need it, and it lets idle bars be lifted. Where outcomes are free or barred, `worth` implies it.
        """
        return None

    def usage_payment(self, m: Model, t: str, a: str, q: str) -> Expression:
        """The usage price of q on t's contract times p[a, q], if its action is a. Some rules need it."""
        return None

    def most_usage_payment(self, m: Model, t: str, q: str) -> float:
        """An upper bound on `usage_payment`, from which rules derive their M."""
        return max(m.ceiling[t], m.value[t, q])

    def offers(self, m: Model, rows: Model) -> list[Offer]:
        """Not called: ties are settled from `barred` and `usage_payment`. A subclass that defines it still works."""
        return []

    def folds_usage_prices(self, m: Model) -> bool:
        """Whether this model relies on Theorem 5.1, which moves every usage payment into the upfront price."""
        return False

    def contract(self, m: Model, t: str) -> Contract | None:
        """From a solved model, type t's contract, or None if it opts out."""
        for a in m.actions:
            if m.assign[t, a].value > 0.5:
                return Contract(t, a, max(m.upfront[t].value, 0), self.usage_prices(m, t, a))
        return None

    def read(self, m: Model) -> tuple[Menu, Choices]:
        """From a solved model, the menu and who takes what."""
        return direct_menu({t: self.contract(m, t) for t in m.types}, self.usage, self.commitment)

    def formulate(self, m: Model) -> None:
        """Everything above the market layer. Override it to do without the incentive layer."""
        add_incentives(m, self)

    def check(self, market: Market) -> None:
        """Raise NotApplicableError, before any building, if this market is not for this formulation."""
        types, actions, outcomes = market.shape
        if types > MOST_TYPES or self.size(market) > MOST_SIZE:
            raise TooLargeError(
                f"{types:,} types x {actions:,} actions x {outcomes:,} outcomes is past the limit of {self.name}: "
                f"{MOST_TYPES:,} types, and a model of {MOST_SIZE:,} terms. Solve two-part or usage-only with "
                "max_contracts, or upfront-only, which take a whole survey; or merge similar types."
            )

    def size(self, market: Market) -> int:
        """About how many terms the model has, with a row counted as `ROW_SIZE` terms. Most are in the IC rows."""
        types, actions, outcomes = market.shape
        return types * (types + actions) * (ROW_SIZE + max(actions, outcomes))

    def check_rules(self, market: Market) -> None:
        """Raise NotApplicableError if this formulation would have to ignore a rule, a rival or a term."""
        reason = self.why_no_rules or (None if self.has_model else "it is an algorithm, with no model to add them to")
        if reason and (market.rules or market.rivals):
            named = [*(rule.name for rule in market.rules), *(f"the rival {rival.name}" for rival in market.rivals)]
            raise NotApplicableError(f"{self.name} cannot take {', '.join(named)}: {reason}. Use two-part.")
        if market.objective and not (self.has_model and self.objective == Formulation.objective):
            reason = f"it maximises {self.objective}" if self.has_model else "it is an algorithm for profit alone"
            named = [term.name for term in market.objective]
            raise NotApplicableError(f"{self.name} cannot take {', '.join(named)}: {reason}. Use two-part.")
        for kept in market.kept if self.usage == "mandatory" else ():
            if None in kept.usage_prices.values():
                raise NotApplicableError(f"The kept contract {kept.name!r} bars an outcome, which {self.name} cannot.")

    def caveat(self, market: Market) -> str | None:
        """Why this model may cut off the best menu, if it may. The solver's bound is then not reported."""
        return None

    def guidance(self, market: Market) -> Guidance | None:
        """What the search may assume. By default it is put together from `scheme` and `stand_in`."""
        if scheme := self.scheme():
            return Guidance(scheme, market, is_exact=True, is_allowed=True, bounds=True, within_two_part=True)
        if (given := self.stand_in(market)) and self._vouches_for_stand_in:
            return Guidance(given.scheme, given.market, False, True, given.bounds, given.within_two_part)
        return Guidance(given.scheme, given.market) if given else None

    def scheme(self) -> Scheme | None:
        """The menus that this class ranges over, if the search may solve in its place."""
        return None

    def stand_in(self, market: Market) -> StandIn | None:
        """Where to get a start. A subclass or an edited model inherits it, and its rows then judge that start."""
        return None

    def start(self, market: Market, watch: Watch) -> Menu | None:
        """A menu that this model allows, to start from and to fall back on."""
        return None

    def suggest(self, m: Model, menu: Menu, choices: Choices) -> None:
        """Give the integer variables the values that describe a starting menu. This sets `assign`."""
        for t in m.types if m.has_incentive_layer else ():
            contract = menu[name] if (name := choices[t]) else None
            for a in m.actions:
                m.assign[t, a].value = int(
                    contract is not None and contract.action == a and not m.market.is_kept(contract)
                )

    def shortcut(self, market: Market, watch: Watch) -> Solution | None:
        """Solve with no model, if there is a faster way."""
        return None

    def build(self, market: Market) -> Model:
        """The Pyomo model: the market layer, then `formulate`, then the rules and terms."""
        self.check_rules(market)
        m = MenuModel(self.name)
        m.market, m.formulation = market, self
        announce(lambda: progress_of(m))
        add_market(m, market.present(), self.usage)
        self.formulate(m)
        if not hasattr(m, "accounts"):
            note_accounts(m)
        if market.declarations or market.rivals:
            add_declarations(m)
        m.as_built = AsBuilt(m)
        return m

    @property
    def options(self) -> dict[str, Any]:
        """The options that differ from their defaults, as values that JSON can hold."""
        defaults = {key: parameter.default for key, parameter in inspect.signature(type(self)).parameters.items()}
        given = {key: getattr(self, key) for key in defaults if hasattr(self, key)}
        plain = {key: _plain(value) for key, value in given.items()}
        return {key: value for key, value in plain.items() if value != _plain(defaults[key])}

    @property
    def label(self) -> str:
        """The name with its options."""
        return label(self.name, self.options)


def label(name: str, options: Mapping[str, Any]) -> str:
    """A name with its options, as `find_formulation` reads it."""
    return f"{name}({', '.join(f'{key}={value}' for key, value in options.items())})" if options else name


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if isinstance(value, str | int | float | None) else repr(value)
