"""What `learn` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...audit.evaluation import evaluate
from ...domain.market import Market
from ...domain.menu import Menu
from ...errors import warn
from ...files.cells import Dialect
from ...files.menus import as_menu
from ...modeling.registry import find_formulation
from ...studies.earnings import Earnings
from ...studies.scenarios import MOST_NUMBERS, Scenarios
from ...support import checks
from ...support.display import Cell, Table, Tabular, close_amount
from ..names import buyer_key
from .checking import HeldOut, prices_tried, untested
from .designs import price_lists_to_try
from .drawn import drawn_buyers, drawn_scenarios
from .populations import Guess, Populations
from .sampler import Posterior
from .table import Layout, read_choices
from .tasks import Logit, Tasks

BUYERS_EACH = 2_000  # drawn from each population, for a forecast
ANYONE = 4_000  # drawn to predict for a buyer who is not in the fit
USUAL_CONTRACTS = 3
BARELY_NARROWER = 0.7  # a range this share of the guess's is mostly the guess's


@dataclass(frozen=True, repr=False)
class Forecast(Tabular):
    """An estimate of what a menu earns, over all the populations that fit the choices."""

    menu: Menu  # the one replayed
    expected_profit: float  # per potential buyer
    range: tuple[float, float]  # holds the true profit in about nine cases of ten, if odds and costs are right
    shares: Sequence[tuple[str, float, float, float]]  # each contract, its share of buyers, and the range of that
    warnings: tuple[str, ...]  # where it rests on the guess, and not on the choices
    earnings: Earnings | None = field(default=None, compare=False)  # the profit and each term, in every population

    def tables(self) -> list[Table]:
        percentiles = ["5th percentile", "95th percentile"]
        return [
            Table("Each contract's share of buyers", ["contract", "expected", *percentiles], self.shares, (1, 2, 3)),
            Table(
                "A forecast from the choices", ["expected profit", *percentiles], [[self.expected_profit, *self.range]]
            ),
        ]

    def table(self) -> Table:
        rows = [("profit", None, self.expected_profit, *self.range), *(("share", *each) for each in self.shares)]
        return Table("forecast", ["figure", "of", "expected", "low", "high"], rows)

    def to_dict(self) -> dict[str, Any]:
        return {
            "expected_profit": self.expected_profit,
            "range": list(self.range),
            "shares": [{"contract": name, "share": share, "range": ends} for name, share, *ends in self.shares],
            "warnings": list(self.warnings),
            "menu": self.menu.to_dict(),
        }

    def __repr__(self) -> str:
        return "<Forecast: about {}, from {} to {}>".format(*map(close_amount, (self.expected_profit, *self.range)))


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Tabular):
    """Buyers' values as far as their choices tell, with the doubt that is left. Every figure is an estimate."""

    market: Market  # drawn buyers, with the guess's actions, rules, rivals and terms. Solve it with `max_contracts`
    held_out: HeldOut | None  # how well it predicts new buyers; None if there were too few to hold any out
    warnings: tuple[str, ...]  # those that `learn` gave about the fit
    _guess: Guess = field()
    _tasks: Tasks = field()
    _posterior: Posterior = field()
    _places: dict[str, int] = field()  # of the buyers whom the table names
    _layout: Layout = field()
    _dialect: Dialect = field()
    _seed: int = field()

    def forecast(self, menu: Any) -> Forecast:
        """What a menu, a result or a price list earns. It warns where that rests on the guess."""
        menu = evaluate(self.market, as_menu(menu)).menu
        taken, earnings = self._scenarios.choices(menu)[0], Earnings.of(self._scenarios, menu)
        profits, prior = earnings.profit.by_scenario, self._replays(self._guess.draw(200, self._rng), 500).profits(menu)
        found = dict.fromkeys(untested(self.market, self._tasks, menu, prices_tried(self._guess.market, self._tasks)))
        reasons = {c.name: "; ".join(why for name, why in found if name == c.name) for c in menu}
        doubts = [
            f"The forecast for contract {name} rests on the guess: {why}." for name, why in reasons.items() if why
        ]
        if np.ptp(_range(profits)) > BARELY_NARROWER * np.ptp(_range(prior)) > 0:
            doubts.append("The choices barely narrow this menu's profit, so its forecast rests on the guess.")
        if self._tasks.must_choose:
            doubts.append("Buyers had to choose a contract, so the level of these prices rests on the guess.")
        if doubts:
            warn(" ".join([*doubts, "next_test (--next-test) proposes price lists that would tell more."]))
        shares = [(contract.name, (taken == place).mean(axis=1)) for place, contract in enumerate(menu, 1)]
        summed = tuple((name, float(own.mean()), *_range(own)) for name, own in shares)
        return Forecast(menu, earnings.profit.mean, earnings.profit.range(), summed, tuple(doubts), earnings)

    def predict(self, choices: Any) -> np.ndarray:
        """For each row of a table laid out like the one learned from, its probability of being chosen.

        That is given what its buyer chose in the fit, if it was there. The table needs no column of choices.
        """
        table = read_choices(choices, self._guess.market, self._layout, self._dialect, False, self._tasks.must_choose)
        places = np.array([self._places.get(buyer_key(name or ""), -1) for name in table.names])
        chances = np.zeros((1 + len(table.tasks.action), len(table.tasks)))
        for known in set((places >= 0).tolist()):
            members = (places >= 0) == known
            buyers, segments = (self._posterior.buyers.take(places[members], axis=2), None) if known else self._anyone
            tasks = self._guess.placed(table.tasks.of_buyers(np.flatnonzero(members)))
            logit = Logit(self._guess.market, tasks, self._guess.outcomes)
            # No number of draws can show that a choice is impossible.
            doubt, offered = 0.1 / len(buyers), np.vstack([np.ones(len(logit.tasks)), np.isfinite(logit.tasks.upfront)])
            shares = (1 - doubt) * logit.shares(buyers, segments) + doubt * offered / offered.sum(axis=0)
            chances[:, members[table.tasks.buyer]] = shares
        return chances[table.places]

    def next_test(
        self, count: int = 4, max_contracts: int | None = None, formulation: Any = "two-part", **options: Any
    ) -> list[Menu]:
        """The price lists that would best settle which menu to choose, if each were shown to a few hundred buyers.

        They keep the market's rules about prices, and the scheme of the `formulation` and its `options`, such as
        `charges`, as in `solve`. Unless that or `max_contracts` says otherwise, they have up to three contracts.
        """
        checks.whole(count, "count")
        seller = find_formulation(formulation, **options)
        size = (seller.max_contracts or USUAL_CONTRACTS) if max_contracts is None else max_contracts
        seller = find_formulation(seller, max_contracts=checks.whole(size, "max_contracts"))
        if seller.usage == "mandatory":
            warn(
                "These price lists have mandatory usage, and learn reads only choices with voluntary usage. "
                "To learn from the test, leave out the option usage."
            )
        return price_lists_to_try(self._guess, self._posterior.populations, count, seller, self._rng)

    def calibration(self) -> Table:
        """Predicted against observed shares, for groups of an action's offers with like predictions."""
        tasks = self._tasks
        logit = Logit(self._guess.market, tasks, self._guess.outcomes)
        predicted, observed = logit.shares(*self._anyone)[1:], logit.is_chosen[1:]
        rows: list[list[Cell]] = []
        for a, action in enumerate(self.market.actions):
            own = np.isfinite(tasks.upfront) & (tasks.action == a)
            if offers := int(own.sum()):
                edges = np.quantile(predicted[own], np.linspace(0, 1, min(offers // 30, 10) + 1)[1:-1])
                group = np.searchsorted(edges, predicted[own])
                for members in group == np.unique(group)[:, None]:
                    shares = (float(each[own][members].mean()) for each in (predicted, observed))
                    rows.append([action, int(members.sum()), *shares])
        return Table("Predicted and observed shares", ["action", "offers", "predicted", "observed"], rows, (2, 3))

    def segments(self) -> Table:
        """Each segment's weight and mean values. Segments that overlap can trade places, so price from `market`."""
        segments, values, *_ = drawn_buyers(self._guess, self._posterior.populations, 200, self._rng)
        rows: list[list[Cell]] = [
            [name, float(members.mean()), *values[members].mean(axis=0).tolist()]
            for k, name in enumerate(self._guess.names)
            if (members := segments == k).any()
        ]
        title = "Segments and their mean value for each outcome, as estimated"
        return Table(title, ["segment", "weight", *self.market.outcomes], rows, [1])

    def tables(self) -> list[Table]:
        return [self.segments(), *([self.held_out.table()] if self.held_out else [])]

    def table(self) -> Table:
        """The segments."""
        return self.segments()

    def to_dict(self) -> dict[str, Any]:
        return {
            "segments": [{"name": name, "weight": weight, "values": v} for name, weight, *v in self.segments().rows],
            "held_out": self.held_out and vars(self.held_out),
            "warnings": list(self.warnings),
        }

    @property
    def _rng(self) -> np.random.Generator:
        """A new one each time, so that no answer depends on what was asked before."""
        return np.random.default_rng([self._seed, 1])

    def _replays(self, populations: Populations, each: int) -> Scenarios:
        numbers = self.market.probabilities.size if self.market.odds_differ else len(self.market.outcomes)
        most = MOST_NUMBERS // (len(populations.weights) * numbers)
        return drawn_scenarios(self._guess, populations, max(min(each, most), 200), self._rng)

    @cached_property
    def _scenarios(self) -> Scenarios:
        return self._replays(self._posterior.populations, BUYERS_EACH)

    @cached_property
    def _anyone(self) -> tuple[np.ndarray, np.ndarray]:
        return self._guess.anyone(self._posterior.populations, ANYONE, self._rng)

    def __repr__(self) -> str:
        return f"<Fit: {len(self._guess.names)} segments, and a market of {len(self.market.types):,} drawn buyers>"


def _range(draws: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.05, 0.95]).tolist()
    return low, high
