"""What a formulation says, and what it may leave to the base block."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from ..domain.market import Market
from ..domain.menu import Choices, Menu
from ..errors import NotApplicableError, TooLargeError
from .base import Expression, Model, add_incentives
from .build import build_model
from .guidance import Guidance
from .hooks import MOST_TYPES as MOST_TYPES, ROW_SIZE as ROW_SIZE
from .limit import read_menu, suggest_tiers
from .options import TakesScheme, chosen_options, own_parameters
from .released import ReleasedHooks

MOST_SIZE = 150_000_000  # as `size` counts: about 15 GB in Pyomo


class Formulation(ReleasedHooks, metaclass=TakesScheme):
    """A way to write the pricing problem as rows. An instance holds options but no state, so one serves many models.

    Most subclasses define `declare`, `worth` and `usage_prices`. Every subclass takes the options of the scheme as
    keywords, and fixes one by setting it as a class attribute. `OptionalHooks` has the members that few need.
    """

    name: ClassVar[str]  # as results show it; by default the class's
    max_contracts: int | None = None  # the most contracts on the menu, kept ones included
    charges: str | None = None  # the kinds of price allowed; by default upfront+usage, and a fee if types have volumes
    usage: str = "voluntary"  # whether buyers may refuse an outcome: `voluntary` or `mandatory`
    commitment: bool = True  # false if the seller must also want to take each contract's action
    _given: Mapping[str, Any] = MappingProxyType({})

    def declare(self, m: Model) -> None:
        """Add variables and constraints. The market's data, `assign`, `upfront` and `surplus` are there already."""

    def worth(self, m: Model, u: str, t: str) -> Expression:
        """V(u;t): what one job on type t's contract is worth to type u, net of usage prices. It is 0 if t opts out."""
        raise NotApplicableError(f"{type(self).__name__} must define worth(self, m, u, t).")

    def usage_revenue(self, m: Model, t: str) -> Expression:
        """$R(t) = 0$

        The usage payments expected for one of type t's jobs.
        """
        return 0

    def usage_prices(self, m: Model, t: str, a: str) -> Mapping[str, float | None]:
        """From a solved model, the usage prices of type t's contract, whose action is a."""
        return dict.fromkeys(m.outcomes, 0.0)

    def barred(self, m: Model, t: str, a: str, q: str) -> Expression:
        """If type t has action a: 1 if it goes without outcome q, and 0 if it uses it. Otherwise from -1 to 0."""
        return None

    def usage_payment(self, m: Model, t: str, a: str, q: str) -> Expression:
        """If type t has action a: the usage price of q times its odds for t, or 0 if it goes without q."""
        return None

    def under_mandatory_usage(self) -> "Formulation | None":
        """The formulation that writes the rows when buyers must pay for every outcome: this one, if it can."""
        return None

    def guidance(self, market: Market) -> Guidance | None:
        """What the search may assume. None keeps the search out."""
        return None

    def check(self, market: Market) -> None:
        """Raise NotApplicableError, before any building, if this market is not for this formulation."""
        types, actions, outcomes = market.shape
        if types > MOST_TYPES or self.size(market) > MOST_SIZE:
            raise TooLargeError(
                f"{types:,} types x {actions:,} actions x {outcomes:,} outcomes is past the limit of {self.name}: "
                f"{MOST_TYPES:,} types, and a model of {MOST_SIZE:,} coefficients. Solve two-part with "
                "max_contracts, or upfront-only, which take a whole survey; or merge similar types."
            )

    def formulate(self, m: Model) -> None:
        """Everything above the market's data. Override it to do without the base block's contracts, IC and IR."""
        add_incentives(m, self)

    def read(self, m: Model) -> tuple[Menu, Choices]:
        """From a solved model, the menu and who takes what."""
        return read_menu(m)

    def suggest(self, m: Model, menu: Menu, choices: Choices) -> None:
        """Give the integer variables the values that describe a starting menu. This sets the base block's."""
        if m.has_incentive_layer:
            new = {t: menu[name] for t in m.types if (name := choices[t]) and not m.market.is_kept(menu[name])}
            for (t, a), assigned in m.assign.items():
                assigned.value = int(t in new and new[t].action == a)
            suggest_tiers(m, new)

    def build(self, market: Market) -> Model:
        """The Pyomo model: the market's data, then `formulate`, then the scheme, the rules and the terms."""
        self.check_rules(market)
        return build_model(self, market)

    @property
    def options(self) -> dict[str, Any]:
        """The options that differ from their defaults, as values that JSON can hold."""
        own = {key: each.default for key, each in own_parameters(type(self)).items() if hasattr(self, key)}
        changed = {key: getattr(self, key) for key in own if _plain(getattr(self, key)) != _plain(own[key])}
        return {key: _plain(value) for key, value in (changed | chosen_options(self)).items()}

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
