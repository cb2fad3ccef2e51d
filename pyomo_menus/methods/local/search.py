"""Local search over menus of a few contracts, for any scheme and any number of buyers.

Each trial adds a contract or replaces one, improves the prices, and repairs any broken rule. The better menu is kept.
Prices are improved by coordinate moves (`moves.py`), or among many buyers by gradient ascent (`smoothing.py`).
"""

from copy import copy
from dataclasses import replace

import numpy as np

from ...domain.buyers import Buyers
from ...domain.market import Market
from ...domain.menu import Menu
from ...domain.scheme import Scheme
from ...support.watch import Stop, Watch
from .incentives import incentive_prices
from .moves import CANDIDATES, any_lump_kind, best_replies, best_tariff, tuned
from .pricing import Pricing, Tariff, Tariffs, sample_of
from .repair import Repair, feasible_part
from .smoothing import climbed

MANY = 100  # types; from here, smoothing beats trying prices one type at a time
USUAL_SIZE = 8  # of a smoothed menu whose scheme sets no limit
# Temperatures of the smoothing, as shares of the most that a menu can gain: for a trial, and for the final menu.
EXPLORING = (0.05, 0.02, 0.008, 0.004)
SETTLING = (0.008, 0.003)
# Buyers times contracts times outcomes, in the sample on which prices are improved and the one that compares menus.
QUICK_WORK, JUDGING_WORK = 250_000, 2_000_000
FEWEST_BUYERS = 1_500
CHECKED_BUYERS = 3_000  # the most on whom rules and terms are judged, until the end
PATIENCE, PATIENCE_UNDER_RULES = 60, 15  # fruitless trials before the loop ends
WORTH_TUNING = 0.03  # a repaired menu has its prices improved if it is within this share of the best
FLAT_START_FROM = 20  # types; in a smaller market the solver soon makes up for a poor start
FEW_ACTIONS = 6  # tried for a new contract without commitment, since each takes a few LPs
MOST_ACTIONS = 20  # tried for a new contract among many buyers


class LocalSearch:
    """It scores menus on three sets of buyers: a `quick` sample, a larger one to `judge` trials, and `everyone`."""

    def __init__(self, market: Market, scheme: Scheme, seed: int, smooth: bool | None = None) -> None:
        self.random, self.repair, self.scheme = np.random.default_rng(seed), Repair(), scheme
        types, actions, outcomes = market.shape
        self.smooth = scheme.commitment and (types >= MANY if smooth is None else smooth)  # it ignores shirking
        is_flat = scheme.has_one_price_per_action(market)
        usual = actions if is_flat else USUAL_SIZE if self.smooth else min(types, 3 * actions)
        self.size = scheme.max_contracts - len(market.kept) if scheme.max_contracts else usual
        self.size = min(self.size, actions) if is_flat else self.size
        self.everyone = Pricing(Buyers.of(market), scheme)
        work = max(self.size, 1) * (outcomes if scheme.usage_prices else 2)
        judged = CHECKED_BUYERS if market.objective else JUDGING_WORK // work
        self.quick, self.judge = (self._sample(max(size, FEWEST_BUYERS)) for size in (QUICK_WORK // work, judged))

    def _sample(self, size: int) -> Pricing:
        whole = self.everyone
        if (market := sample_of(whole.market, size, self.random)) is whole.market:
            return whole
        buyers = replace(Buyers.of(market), bonus=whole.buyers.bonus, surplus_weight=whole.buyers.surplus_weight)
        return Pricing(buyers, whole.scheme)

    def within(self, scheme: Scheme) -> "LocalSearch":
        """The same search over fewer kinds of price."""
        narrower = copy(self)
        narrower.quick, narrower.judge, narrower.everyone = map(copy, (self.quick, self.judge, self.everyone))
        narrower.scheme = narrower.quick.scheme = narrower.judge.scheme = narrower.everyone.scheme = scheme
        return narrower

    def explore(self, best: Tariffs, patience: float, stop: Stop, judge: Pricing, is_ruled: bool = False) -> Tariffs:
        """Improve `best` until `patience` trials in a row fail. With `is_ruled`, only feasible menus count."""
        value, idle = judge.value(best) if not is_ruled or judge.is_feasible(best) else -np.inf, 0
        while judge.scale and self.size and not stop() and (idle < patience or (not idle and len(best) < self.size)):
            others = list(best)
            if len(best) >= self.size or (idle and best and self.random.random() < 0.5):
                others.pop(self.random.integers(len(others)))
            trial: Tariffs | None = self._with_newcomer(others, judge, idle > 0, stop)
            idle += 1
            if trial and is_ruled and judge.value(trial) > value and not judge.is_feasible(trial):
                trial = self.repair(judge, trial, stop)
                if trial and judge.value(trial) >= value - WORTH_TUNING * abs(value):
                    trial = tuned(judge, trial, stop)
            if trial and (found := judge.value(trial)) > value:
                idle = 0 if found > value + 1e-4 * abs(found) else idle
                best, value = trial, found
        return best

    def _with_newcomer(self, others: Tariffs, judge: Pricing, at_random: bool, stop: Stop) -> Tariffs:
        if not self.smooth:
            for_one = at_random and self.scheme.commitment
            newcomer = self._made_for_one(judge) if for_one else self._newcomer(judge, others, at_random)
            return best_replies(judge, [*others, newcomer], self.random, stop)
        quick = self.quick
        others = others if quick.buyers is judge.buyers else quick.adopt(others)
        # A high temperature draws buyers to a new contract, but merges two that are alike.
        hottest = self.random.integers(3) if at_random else 0
        trial = climbed(quick, [*others, self._newcomer(quick, others, at_random)], EXPLORING[hottest:], stop)
        return trial if quick.buyers is judge.buyers else judge.adopt(trial)

    def _newcomer(self, pricing: Pricing, others: Tariffs, at_random: bool) -> Tariff:
        """The best of some new contracts. Usage prices are 0, a share of a buyer's values, or like another's."""
        random, values = self.random, pricing.buyers.values[0].clip(0)
        actions = random.permutation(len(pricing.market.actions))[
            : 1 if at_random else MOST_ACTIONS if self.smooth else None
        ]
        screens = self.scheme.screens_by_use(pricing.market)
        usages = [0 * values[0]] * (not at_random or not screens)
        for _ in range(3 * (screens and (self.smooth or pricing.market.odds_differ))):
            like = values[random.integers(len(values))] if random.random() < 0.5 else values.mean(axis=0)
            usages.append(like * random.uniform(0.1, 1.2))
            usages += [others[random.integers(len(others))].usage * random.uniform(0.3, 1.7)] if others else []
        if self.scheme.may_bar and not (self.smooth or self.scheme.upfront):
            some = values[random.permutation(len(values))[:CANDIDATES]]
            usages = [*some, *(0.7 * some), *np.where(some > 0, some, np.inf)]
        if self.scheme.usage_prices and not self.scheme.commitment:
            actions = actions[:FEW_ACTIONS]
            usages += [
                0 * values[0],
                *(row for a in actions.tolist() for row in incentive_prices(pricing.buyers, a, random)),
            ]
        kind = any_lump_kind(pricing, random)
        return best_tariff(pricing, actions, np.array(usages), pricing.outcome(others), kind)[1]

    def _made_for_one(self, pricing: Pricing) -> Tariff:
        """A contract that takes all that it is worth to a random type."""
        buyers, t = pricing.buyers, self.random.integers(len(pricing.market.types))
        welfare = np.maximum(buyers.full_values - buyers.costs, 0)[:, t]
        action = int((welfare * self.random.random(len(welfare))).argmax())
        share = self.random.uniform(0.2, 1) * self.scheme.screens_by_use(pricing.market)  # of the price, paid by use
        rest, kind = (1 - share) * max(buyers.full_values[action, t], 0), any_lump_kind(pricing, self.random)
        upfront = rest / (pricing.market.jobs[t] or 1) * (kind == "upfront" and self.scheme.upfront)
        return pricing.tariff(action, upfront, share * buyers.values[0, t].clip(0), rest * (kind == "fee"))

    def without_rules(self, watch: Watch) -> Tariffs:
        """The best menu for everyone that it finds in the time left, whatever rules it breaks."""
        everyone, judge, stop = self.everyone, self.judge, watch.after(0.8)
        if not self.scheme.commitment:
            best = self.explore([], min(PATIENCE, len(everyone.market.types)), stop, self.quick)
            if self.quick is everyone:
                return best
            best = everyone.adopt(best)  # the seller may shirk on a buyer who was not in the sample
            return self.repair(everyone, best, watch.after(1)) or best
        if not self.smooth:
            return self.explore([], len(everyone.market.types) ** 2 // 4, watch.after(1), everyone)
        best = self.explore(self.explore([], 0, stop, judge), PATIENCE, watch.after(0.55), judge)
        settled = everyone.adopt(climbed(judge, best, SETTLING, stop))
        return max(everyone.adopt(best), settled, climbed(everyone, settled, SETTLING[1:], stop), key=everyone.value)

    def within_rules(self, starts: list[Tariffs], watch: Watch) -> Tariffs | None:
        """A feasible menu from starts that break rules. It is found on a sample, and then repaired for everyone."""
        everyone, judge = self.everyone, self._sample(CHECKED_BUYERS)
        with watch.at_most(1.0 if judge is everyone else 0.5):
            searches = [(self, start) for start in starts]
            tried = 2 if self.smooth else int(len(judge.market.types) >= FLAT_START_FROM)
            for scheme in self.narrower_schemes()[:tried]:
                with watch.at_most(0.1):
                    searches.append((narrower := self.within(scheme), narrower.without_rules(watch)))
            found = []
            for place, (search, start) in enumerate(searches):
                with watch.at_most((0.6 if self.smooth else 1.0) / (len(searches) - place)):
                    found += [(search, menu) for menu in self._feasible_near(judge, judge.adopt(start), watch)]
            search, best = max(found, key=lambda pair: judge.value(pair[1]), default=(self, []))
            if self.smooth or not best:
                best = search.explore(best, PATIENCE_UNDER_RULES, watch.after(1), judge, is_ruled=True)
        if judge is everyone:
            return best if everyone.is_feasible(best) else None
        return next(iter(self._feasible_near(everyone, everyone.adopt(best), watch)), None)

    def narrower_schemes(self) -> list[Scheme]:
        """A rule or a term about one kind of price is often met best by doing without that kind."""
        has_both = self.scheme.upfront and self.scheme.usage_prices
        return [replace(self.scheme, usage_prices=False), replace(self.scheme, upfront=False)] * has_both

    def _feasible_near(self, pricing: Pricing, start: Tariffs, watch: Watch) -> list[Tariffs]:
        """A list of the best feasible menu found from `start`, which is empty if none was found."""
        crude = feasible_part(pricing, start, watch.after(0.3))
        found = [each for each in (self.repair(pricing, start, watch.after(0.8)), crude) if each is not None]
        return [tuned(pricing, max(found, key=pricing.value), watch.after(1))] if found else []


def good_menu(market: Market, scheme: Scheme, starts: list[Menu], watch: Watch, seed: int) -> Menu | None:
    """The best feasible menu of the scheme that local search finds, from these starts or from its own."""
    search = LocalSearch(market, scheme, seed)
    everyone = search.everyone
    found = [everyone.adopt(everyone.tariffs(start)) for start in starts]
    found = [[replace(tariff, name=f"start {k}") for k, tariff in enumerate(each)] for each in found]
    narrower_schemes = search.narrower_schemes() * any(term.needs_usage_prices for term in market.objective)
    if not starts or market.objective or not scheme.commitment or (search.smooth and everyone.checks):
        with watch.at_most(0.35 if everyone.checks or starts or narrower_schemes else 1.0):
            found.append(search.without_rules(watch))
    for narrower in narrower_schemes:
        with watch.at_most(0.5):
            if (menu := good_menu(market, narrower, [], watch, seed)) is not None:
                found.append(everyone.tariffs(menu))
    found.sort(key=everyone.value, reverse=True)
    if not everyone.is_feasible(found[0]):
        best = search.within_rules(found, watch)
    elif search.smooth or market.objective or starts:
        rounded = everyone.rounded(found[0], everyone.round_down)
        best = tuned(everyone, rounded if search.smooth and everyone.is_feasible(rounded) else found[0], watch.after(1))
    else:
        best = found[0]
    return None if best is None else everyone.menu(best)
