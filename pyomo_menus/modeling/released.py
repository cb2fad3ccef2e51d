"""The adapter for subclasses that state less than the built-in ones do, as those written for earlier releases.

It turns the hooks `scheme` and `stand_in` into a `Guidance`, and keeps a subclass from inheriting claims about its
parent's model. What a subclass does not state is found by trial: its objective, the outcomes that it bars, and
the linear part of a term.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from types import MappingProxyType
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn

from ..audit.evaluation import evaluate
from ..domain.market import Market
from ..domain.menu import Contract, Menu, action_shares
from ..domain.scheme import Scheme
from .base import Expression, Model, add_incentives, add_variables, new_model
from .build import build_model
from .edits import Edits, active_objectives
from .guidance import Guidance
from .hooks import MOST_TYPES, OptionalHooks
from .objectives import Objective, objective_of, stated_objective
from .options import scheme_of
from .own_figures import NotSharedError, guarded
from .vocabulary import Vocabulary

PROBED_TYPES = 12
FITTING_MENUS = 24


@dataclass(frozen=True)
class StandIn:
    """What `stand_in` returns. A new formulation returns a `Guidance` from `guidance` instead."""

    scheme: Scheme  # as in `Guidance`
    market: Market  # as in `Guidance`
    bounds: bool = False  # as in `Guidance`
    within_two_part: bool = True  # as in `Guidance`


@dataclass(frozen=True)
class Offer:
    """What `offers` returns. Nothing reads it, since ties are settled from the menu itself."""

    actions: Mapping[str, Expression]  # 1 for the contract's action; all are 0 if it is not on sale
    appeal: Callable[[str], Expression]  # its utility to a type
    owner: str | None = None  # the type whose own contract it is, if any


class ReleasedHooks(OptionalHooks):
    _is_guided = False  # whether the class or a parent defines `guidance`

    def __init_subclass__(cls: Any) -> None:
        own = vars(cls)
        if cls.__module__.startswith(__package__):
            return
        cls.name = own.get("name", cls.__name__)
        cls._is_guided |= "guidance" in own
        if "formulate" in own:
            cls.changes_objective = own.get("changes_objective", True)
        if inspect.isfunction(shortcut := own.get("shortcut")):  # its bound rests on the figures that it reads
            cls.shortcut = wraps(shortcut)(
                lambda self, market, *rest, **keywords: shortcut(self, guarded(market), *rest, **keywords)
            )
        for claim in ("shortcut", "start", "allows_any_choice") if cls.has_model else ():
            setattr(cls, claim, own.get(claim, getattr(OptionalHooks, claim)))
        if "guidance" in own or "scheme" in own or "stand_in" in own:
            cls.guidance = _claiming_for(cls, own.get("guidance", _guidance_from_hooks))

    def scheme(self, market: Market | None = None) -> Scheme | None:
        """The scheme that the options give on this market. To override this is to claim just those menus."""
        return scheme_of(self, market)

    def stand_in(self, market: Market) -> StandIn | None:
        """A class that overrides this claims that its model allows each menu of that scheme."""
        scheme = scheme_of(self, market)
        return StandIn(scheme, market, within_two_part=scheme.usage == "voluntary") if self._is_guided else None

    def offers(self, m: Model, rows: Model) -> list[Offer]:
        """Not called."""
        return []

    def folds_usage_prices(self: Any, m: Model) -> bool:
        """Whether the model relies on Theorem 5.1: it may bar outcomes, but charges everything upfront."""
        may_bar = self.redefines("usage_prices") and scheme_of(self, m.market).usage_prices
        return may_bar and m.has_incentive_layer and not any(map(Vocabulary(m).has_usage_prices, m.types))

    def redefines(self, *hooks: str) -> bool:
        """Whether it has its own version of any of these."""
        return any(sum(hook in vars(cls) for cls in type(self).__mro__) > 1 for hook in hooks)

    def binding_scheme(self: Any, market: Market) -> Scheme:
        """The scheme that its menus must keep. A subclass of upfront-only or usage-only may allow more prices."""
        scheme, owner = scheme_of(self, market), next(cls for cls in type(self).__mro__ if "charges" in vars(cls))
        is_inherited = owner is not type(self) and owner.__module__.startswith("formulations.")
        is_free = is_inherited and "charges" not in self._given
        return replace(scheme, upfront=True, usage_prices=True) if is_free else scheme

    def inferred_open_odds(self: Any, m: Model) -> dict[tuple[str, str], Expression] | None:
        """[t, q]: the probability that t's contract hands over outcome q, where each outcome is free or barred.

        That is what the contract is worth to a type that values q at 1 and all else at 0. So the formulation is
        declared once more with such types added, and their `worth` is restated in this model's variables.
        """
        if (market := m.market.present()).has_accounts:
            return None
        probes = {q: f"{max(market.types, key=len)} {place}" for place, q in enumerate(market.outcomes)}
        weights, values = np.append(market.weights, np.ones(len(probes))), [*market.values, *np.eye(len(probes))]
        probed = market.replace(
            types=[*market.types, *probes.values()], weights=weights, values=values, rules=(), objective=()
        )
        add_variables(shadow := new_model(self, probed, self))
        self.declare(shadow)
        odds = {}
        for t, q in m.types * m.outcomes:
            worth = generate_standard_repn(self.worth(shadow, probes[q], t))
            try:
                own = [m.find_component(x.parent_component().name)[x.index()] for x in worth.linear_vars]
            except (KeyError, TypeError):
                return None
            odds[t, q] = worth.constant + sum(c * x for c, x in zip(worth.linear_coefs, own, strict=True))
        return odds


def _guidance_from_hooks(formulation: Any, market: Market) -> Guidance | None:
    own = vars(type(formulation))
    if "scheme" in own and (scheme := formulation.scheme()):
        return Guidance.for_whole_scheme(scheme, market, is_exact=True)
    if (given := formulation.stand_in(market)) and "stand_in" in own:
        return Guidance(given.scheme, given.market, False, True, given.bounds, given.within_two_part)
    return given and Guidance(given.scheme, given.market)


def _claiming_for(cls: type, guidance: Callable[..., Guidance | None]) -> Callable[..., Guidance | None]:
    """`guidance`, whose claims hold for `cls` alone, and only as far as it has allowed for the options."""
    guidance = getattr(guidance, "_unlimited", guidance)

    @wraps(guidance)
    def limited(self: Any, market: Market) -> Guidance | None:
        if (given := guidance(self, market)) is None:
            return None
        ours, theirs = self.binding_scheme(market), given.scheme
        limit = min(filter(None, (ours.max_contracts, theirs.max_contracts)), default=None)
        kinds = {kind: getattr(ours, kind) and getattr(theirs, kind) for kind in ("fee", "upfront", "usage_prices")}
        scheme = replace(ours, max_contracts=limit, **kinds)
        # A class knows the options that it fixes, but may not have thought of those that its caller gives.
        has_allowed = (scheme == theirs or not self._given) and scheme.fee == ours.fee
        claims = replace(given, scheme=scheme) if type(self) is cls and has_allowed else Guidance(scheme, given.market)
        return claims if scheme.charges else None

    limited._unlimited = guidance  # type: ignore[attr-defined]
    return limited


def probed_objective(formulation: Any, market: Market) -> Objective | None:
    """What the model would optimise. If a class may change that, two quick builds show it; None if they fail.

    One is the formulation's own, for a few types. The other shows the rules every type, but has no IC rows.
    """
    stated, has_rules = stated_objective(formulation, market), any(rule.changes_objective for rule in market.rules)
    if not (formulation.has_model and (has_rules or formulation.changes_objective)):
        return stated
    try:
        found = _objective_on(formulation.build, market, PROBED_TYPES)
        if has_rules and found.name == stated.name and len(market.types) > PROBED_TYPES:
            outlined = _objective_on(lambda sample: build_model(_Outline(), sample), market, MOST_TYPES)
            is_changed = outlined.name != stated_objective(_Outline(), market).name
            found = Objective(f"user's {stated.name}") if is_changed else found
    except NotSharedError:
        raise
    except Exception:  # it may need what is missing here; any other fault shows when the whole is built
        return None
    return stated if found.name == stated.name else found


def objective_sign(formulation: Any, market: Market) -> int:
    """-1 if the model would minimise."""
    return objective.sign if (objective := probed_objective(formulation, market)) else 1


class _Outline(ReleasedHooks):
    """The variables and expressions that rules are written in, and nothing that takes long to build."""

    name, max_contracts, charges, usage, commitment = "outline", None, None, "voluntary", True
    _given: Mapping[str, Any] = MappingProxyType({})
    declare = worth = usage_revenue = barred = usage_payment = staticmethod(lambda *_: 0)

    def formulate(self, m: Model) -> None:
        add_incentives(m, self, compares_contracts=False)


def _objective_on(build: Callable[[Market], Model], market: Market, types: int) -> Objective:
    present = np.flatnonzero(market.weights)
    spread = present[np.linspace(0, len(present) - 1, types).round().astype(int)]
    model = build(market.of_types(sorted({*spread.tolist(), *market.named_types()})))
    (objective,) = active_objectives(model)
    return objective_of(model, objective, Edits())


def fitted_linear_part(market: Market, scheme: Scheme, random: np.random.Generator) -> tuple[np.ndarray, float, float]:
    """What a sale of each action, a unit of surplus and a unit of revenue add to the market's terms.

    It serves terms that do not state their linear part, by least squares on their scores for random menus.
    """
    rows, unit = [], market.largest_value or 1
    for _ in range(FITTING_MENUS):
        listed, level = list(market.kept), random.uniform(0.2, 1.2)
        for a, t in zip(market.actions, random.integers(len(market.types), size=len(market.actions)), strict=True):
            name, prices = f"trial of {a}", level * random.uniform(0.8, 1.2) * market.values[t].clip(0)
            flat, by_use = prices @ market.odds_of(a), dict(zip(market.outcomes, prices, strict=True))
            lump = Contract(name, a, flat) if scheme.upfront else Contract(name, a, fee=flat * market.jobs[t])
            listed.append(lump if scheme.upfront or not scheme.usage_prices else Contract(name, a, 0, by_use))
        trial = evaluate(market, Menu(listed, scheme.usage))
        shares = action_shares(trial.menu, trial.shares)
        sales, score = np.array([shares[a] for a in market.actions]), sum(value for _, value in trial.term_values)
        # The small factor makes the fit prefer one figure for all actions, where the data cannot tell.
        rows.append([sales.sum(), *(1e-3 * sales), trial.surplus / unit, trial.revenue / unit, score])
    centred = np.array(rows) - np.mean(rows, axis=0)
    common, *own, by_surplus, by_revenue = np.linalg.lstsq(centred[:, :-1], centred[:, -1], rcond=1e-9)[0]
    return common + 1e-3 * np.array(own), by_surplus / unit, by_revenue / unit
