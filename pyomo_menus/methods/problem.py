"""What is to be solved, by whom, and in what time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from ..domain.fallbacks import beside_kept
from ..domain.market import Market
from ..domain.menu import Menu
from ..domain.scheme import Scheme
from ..errors import TooLargeError
from ..modeling.base import Model
from ..modeling.formulation import MOST_TYPES, Formulation
from ..modeling.guidance import Guidance
from ..modeling.objectives import PROFIT, Objective, stated_objective
from ..modeling.released import probed_objective
from ..modeling.ties import ties_matter
from ..solvers.request import Hooks, Settings
from ..solvers.solver import Solver
from ..support.watch import Watch, cores

WORTH_A_START = 12  # types; a smaller model finds its own menus at once
WORTH_BUILDING = 300_000  # of `size` for each second left; a larger model would not be built and solved in time
MANY_ACCOUNTS = 60  # from here, a model in which accounts share a few contracts adds little to the search
MOST_TO_SPLIT = 2_000_000  # types squared x actions x outcomes; past this the split model's LP is too slow
QUICK_TO_SPLIT = 400_000  # of `size`
SHARING_COST = 100  # such a model counts as this many times its size


@dataclass
class Problem:
    market: Market  # with its rules, rivals and terms
    formulation: Formulation
    solver: Solver
    settings: Settings
    watch: Watch
    hooks: Hooks
    accelerate: bool = True
    model: Model | None = None  # the user's own, perhaps edited
    start: Menu | None = None  # the user's, not yet audited
    objective: Objective = PROFIT
    guidance: Guidance | None = None  # None keeps the search out
    is_as_stated: bool = True  # false if a rule, a subclass or an edit has changed the objective

    def guided(self) -> "Problem":
        """With its objective, and with as much of the formulation's guidance as holds for that."""
        market, formulation = self.market, self.formulation
        stated = stated_objective(formulation, market)
        objective = None if self.model is not None else probed_objective(formulation, market)
        # Past the largest model there is no way to learn more, so a probe that failed is taken to have found nothing.
        is_as_stated = objective == stated or (objective is None and len(market.types) > MOST_TYPES)
        guidance = formulation.guidance(market) if self.accelerate else None
        if guidance and not is_as_stated:
            guidance = Guidance(guidance.scheme, guidance.market)
        if guidance and len(market.types) < WORTH_A_START and not guidance.is_exact:
            # Under rules, ties can take a model many rounds to settle, and a start saves those.
            guidance = guidance if guidance.is_allowed and market.limits and ties_matter(self) else None
        return replace(self, objective=objective or stated, guidance=guidance, is_as_stated=is_as_stated)

    @property
    def scheme(self) -> Scheme:
        """What every menu that is returned must keep to."""
        return self.formulation.binding_scheme(self.market)

    @cached_property
    def exact_scheme(self) -> Scheme | None:
        """The scheme, if the model allows just its menus. That holds whether or not the search is on."""
        guidance = self.formulation.guidance(self.market)
        return guidance.scheme if guidance and guidance.is_exact else None

    @property
    def borrows_from(self) -> str | None:
        """The formulation whose problem the search works on, if that is another one."""
        if self.guidance is None or self.exact_scheme:
            return None
        if (scheme := self.guidance.scheme).fee or self.market.has_accounts:
            return "two-part"
        is_flat = not scheme.usage_prices or scheme.usage == "mandatory"
        return "usage-only" if not scheme.upfront else "upfront-only" if is_flat else "two-part"

    @cached_property
    def merged(self) -> Market:
        """With identical types merged. If a rule or a term may count types, that is only worth it for many copies."""
        market = self.market
        if not (self.accelerate and self.model is None and self.formulation.allows_any_choice):
            return market
        merged = market.merged(self.formulation.usage, self.formulation.given_contracts)
        may_count = any(d.counts_types for d in market.declarations)
        return market if may_count and 2 * len(merged.types) > len(market.types) else merged

    @property
    def has_copies(self) -> bool:
        return len(self.merged.types) < int((self.market.weights > 0).sum())

    @property
    def merges_exactly(self) -> bool:
        """Whether the merged problem takes the place of this one. A rule or a term that may count types stops that."""
        return self.has_copies and not any(each.counts_types for each in self.market.declarations)

    @cached_property
    def size_refusal(self) -> TooLargeError | None:
        try:
            self.formulation.check(self.market.present())
        except TooLargeError as refusal:
            return refusal
        return None

    @cached_property
    def has_model(self) -> bool:
        """Whether the formulation's model gets a turn. It need not, if the search can give a menu that it allows."""
        if self.model is not None or not (self.guidance and self.guidance.is_allowed):
            return self.formulation.has_model and (self.model is not None or not self.size_refusal)
        market, scheme, size = self.market, self.guidance.scheme, self.formulation.size(self.market)
        if market.has_accounts and len(market.types) >= MANY_ACCOUNTS and not self.wants_the_solver:
            size *= SHARING_COST if scheme.max_contracts or scheme.has_one_price_per_action(market) else 1
        return not self.size_refusal and size <= WORTH_BUILDING * self.watch.remaining

    @cached_property
    def may_split(self) -> bool:
        """Whether the model gets the steps of the split model."""
        (types, actions, outcomes), guidance = self.market.shape, self.formulation.guidance(self.market)
        if not (self.accelerate and guidance and self.has_model and types >= WORTH_A_START):
            return False
        is_by_type = guidance.scheme.usage == "voluntary" and not guidance.scheme.max_contracts
        return is_by_type and types**2 * actions * outcomes <= MOST_TO_SPLIT

    @property
    def splits_quickly(self) -> bool:
        """Whether those steps are quick enough to make a long search before them needless."""
        return self.may_split and self.formulation.size(self.market) <= QUICK_TO_SPLIT

    @property
    def search_is_exact(self) -> bool:
        """Whether the search's problem is this one, but for the rules."""
        return bool(self.guidance and self.guidance.is_exact and self.objective is PROFIT)

    @property
    def empty_menu(self) -> Menu:
        """No new contract, under the formulation's usage and commitment."""
        return Menu(self.market.kept, self.formulation.usage, self.formulation.commitment)

    def as_sold(self, menu: Menu) -> Menu:
        """A menu of the search's, beside the kept contracts and under the formulation's usage and commitment."""
        return replace(self.empty_menu, contracts=beside_kept(self.market, menu, {})[0].contracts)

    @property
    def has_checks(self) -> bool:
        """Whether the audit can find a menu infeasible."""
        return bool(self.market.limits) or not self.formulation.commitment

    @property
    def seed(self) -> int:
        return self.settings.seed or 0

    @property
    def threads(self) -> int:
        return self.settings.threads or min(2, cores())

    @property
    def wants_the_solver(self) -> bool:
        """Whoever names a solver, or asks for its options or log, expects it to run even if we need no proof."""
        return not self.solver.is_highs or bool(self.settings.options) or self.hooks.log is not None

    @property
    def rounding_error(self) -> float:
        """In money. Another objective's scale is not known."""
        if self.objective.score is None:
            return 0.0
        return max(1e-11 * self.market.first_best, 1e-13 * self.market.largest_value)

    @property
    def has_time_limit(self) -> bool:
        return self.watch.time_limit < math.inf
