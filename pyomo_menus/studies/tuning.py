"""New prices for a menu's contracts by local search, for drawn buyers or for a survey.

The start is the best flat discount of margins (Madarasz and Prat, "Sellers with misspecified models"): each contract
gives up the same share of its margin, so that a buyer who switches to a poorer one gives up more.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np

from ..domain.buyers import Option
from ..domain.market import Market
from ..domain.menu import Contract, Menu
from ..domain.scheme import Scheme
from ..methods.local.moves import tuned
from ..methods.local.pricing import Pricing, Tariffs, last_digit
from ..methods.local.repair import Repair
from ..modeling.formulation import MOST_TYPES
from ..support.watch import Stop
from .drawn_rules import DrawnRules
from .price_terms import LUMP_KINDS, PriceTerms
from .scenarios import Scenarios

DRAWS = 100_000
DISCOUNTS = (0, *np.geomspace(0.0005, 0.6, 22).tolist())
USUAL_DISCOUNT = 0.1  # those nearest to it are tried first, in case time runs out
COARSE = 0.002  # of first-best welfare; a larger step makes it matter which way prices are rounded
RARE = 1e-4  # a contract that a smaller share of drawn buyers take is withdrawn
RIVALS_LEAD = 1000  # times the tolerance of a tie, so that rounding a price cannot hide it
MOST_ACCOUNTS = 25  # for the model; with more, the search finds better prices, and far sooner


def suits_the_model(market: Market) -> bool:
    return len(market.types) <= (MOST_ACCOUNTS if market.has_accounts else MOST_TYPES)


class _LoyalToRivals(Scenarios):
    """Buyers who leave a rival only for a better offer. No error breaks the tie with a price that copies a rival's."""

    @cached_property
    def outside(self) -> Option:
        plain = super().outside
        return plain._replace(utility=plain.utility + (plain.utility > 0) * RIVALS_LEAD * self.tolerance)


class Tuning:
    """For values that are off by `error`, or with None for the market as it stands."""

    def __init__(
        self, market: Market, menu: Menu, terms: PriceTerms, error: float | None, volume_error: float, seed: int
    ) -> None:
        # Streams of their own, so that neither the choice nor the estimate sees the draws that the tuning fits.
        streams = [np.random.default_rng(each) for each in np.random.SeedSequence(seed).spawn(3)]
        new = [contract for contract in menu if not market.is_kept(contract)]
        upfront, fee = (any(terms.allows(contract, kind) for contract in new) for kind in LUMP_KINDS)
        scheme = Scheme(upfront, usage_prices=False, usage=menu.usage, commitment=menu.commitment, fee=fee)
        samples = (
            Scenarios.of(market) if error is None else _LoyalToRivals.draw(market, error, DRAWS, stream, volume_error)
            for stream in streams[:2]
        )
        self.fitted, self.unseen = (Pricing(buyers, scheme, terms.step, only_reprices=True) for buyers in samples)
        self.fitted.fee_step, self.fitted.limits = terms.step_of("fee") or last_digit(market, "fee"), terms.limits
        self.fitted.checks += [terms.close_calls] * bool(terms.margin)
        self.terms = replace(terms, step=self.fitted.step, fee_step=self.fitted.fee_step)
        self._mean_costs = self._costs_of_takers(menu)
        self.drawn_rules = None if error is None else DrawnRules(market, error, streams[2], volume_error)

    def starts(self, menu: Menu, stop: Stop) -> list[Menu]:
        """Feasible menus on the grid, the best first. A market too large to leave that to the MILP gets a repair."""
        pricing = self.fitted
        if (found := self._best_discounts(menu, stop)) or suits_the_model(pricing.market):
            return found
        repaired = Repair()(pricing, pricing.tariffs(self._discounted(menu, 0.0, False)), stop)
        return [] if repaired is None else [pricing.menu(repaired)]

    def best(self, starts: list[Menu], stop: Stop) -> Menu:
        """The tuned menu that does best on buyers that it was not tuned for, unless the first start does better."""
        pricing, unseen, rules = self.fitted, self.unseen, self.drawn_rules
        if rules and rules.rules:
            at_first = rules.violations(starts[0])
            pricing.checks.append(lambda evaluation: float((rules.violations(evaluation.menu) > at_first).any()))
        found = (tuned(pricing, each, stop) for each in map(pricing.tariffs, starts) if pricing.is_feasible(each))
        best = max(map(unseen.tariffs, [starts[0], *map(pricing.menu, found)]), key=unseen.value)
        return unseen.menu(self._without_rare_contracts(best))

    def _without_rare_contracts(self, tariffs: Tariffs) -> Tariffs:
        unseen = self.unseen
        taken = unseen.buyers.choose([unseen.fallback, *(tariff.option for tariff in tariffs)])[0]
        for tariff, share in zip(tariffs, np.bincount(taken, unseen.buyers.shares, len(tariffs) + 1)[1:], strict=True):
            shorter = [other for other in tariffs if other is not tariff]
            if share < RARE and self.fitted.is_feasible(shorter):
                value = unseen.value(tariffs)
                tariffs = shorter if unseen.value(shorter) >= value - RARE * abs(value) else tariffs
        return tariffs

    def _best_discounts(self, menu: Menu, stop: Stop) -> list[Menu]:
        """The best feasible one, if there is any. Usage prices can trap the tuning, so they get a second start."""
        pricing, values = self.fitted, dict[tuple[float, bool], float]()
        step = max(pricing.step * (pricing.market.weights @ pricing.market.jobs), pricing.fee_step * pricing.scheme.fee)
        roundings = (False, True) if step > COARSE * pricing.market.first_best else (False,)

        def attempt(shares: Iterable[float]) -> None:
            for key in ((share, to_nearest) for share in shares for to_nearest in roundings):
                if not (values and stop()) and pricing.is_feasible(
                    trial := pricing.tariffs(self._discounted(menu, *key))
                ):
                    values[key] = pricing.value(trial)

        attempt(sorted(DISCOUNTS, key=lambda share: abs(share - USUAL_DISCOUNT)))
        if not values and self.terms.margin and pricing.market.has_accounts:  # close calls come and go with any change
            attempt(takewhile(lambda _: not stop(), np.geomspace(0.001, 0.6, 300).tolist()))
        if not values:
            return []
        rough = max(values, key=values.__getitem__)[0]
        attempt([factor * rough for factor in (0.8, 0.87, 0.94, 1.07, 1.15, 1.25)])
        share, to_nearest = max(values, key=values.__getitem__)
        by_use = any(any(contract.usage_prices.values()) for contract in menu)
        return [self._discounted(menu, min(times * share, 0.9), to_nearest) for times in ((1, 2) if by_use else (1,))]

    def _costs_of_takers(self, menu: Menu) -> dict[tuple[str, str], float]:
        """The upfront price, and the fee, that would cover each contract's cost on average."""
        buyers, costs = self.fitted.buyers, dict[tuple[str, str], float]()
        taken = buyers.choose([buyers.outside, *map(buyers.contract, menu)])[0]
        for place, contract in enumerate(menu, 1):
            shares = buyers.shares * ((taken == place) if (taken == place).any() else 1)
            cost, jobs = (float(np.sum(shares * x)) for x in (buyers.cost(contract), buyers.jobs_on(contract)))
            costs |= {
                (contract.name, "upfront"): cost / (jobs or 1),
                (contract.name, "fee"): cost / (shares.sum() or 1),
            }
        return costs

    def _discounted(self, menu: Menu, share: float, to_nearest: bool) -> Menu:
        market, on_grid = self.fitted.market, self.fitted.on_grid if to_nearest else self.fitted.round_down

        def discounted(contract: Contract) -> Contract:
            # The cost goes to the upfront price if there may be one, and else to the fee.
            prices_cost = next((k for k in LUMP_KINDS if self.terms.limits[contract.name, k] == math.inf), None)
            lump: dict[str, Any] = {}
            for kind in LUMP_KINDS:
                price, cost = getattr(contract, kind), self._mean_costs[contract.name, kind] * (kind == prices_cost)
                most = self.terms.limits[contract.name, kind]
                lump[kind] = on_grid(price - share * (price - cost) if most == math.inf else most, kind)
            prices = {q: price and on_grid((1 - share) * price) for q, price in contract.usage_prices.items()}
            mixture = [
                replace(draw, probability=math.floor(1e4 * draw.probability + 1e-7) / 1e4) for draw in contract.mixture
            ]
            return replace(contract, usage_prices=prices, mixture=mixture, **lump)

        return replace(menu, contracts=[each if market.is_kept(each) else discounted(each) for each in menu])
