"""What the report says about a menu, beyond its figures."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..audit.evaluation import Evaluation, evaluate, scheme_objections
from ..audit.replay import Replay
from ..domain.buyers import Buyers
from ..domain.market import Market
from ..domain.menu import Menu
from ..domain.tried_prices import untried_prices
from ..modeling.formulation import Formulation
from ..modeling.options import option_rules, scheme_of, with_option_rules
from ..runner.result import Result
from ..studies.earnings import Earnings
from ..studies.scenarios import Scenarios
from ..studies.stress import DRAWS
from ..support.display import Cell, Table
from .alternatives import NEAR
from .basis import Basis, Figures

MOST_BARS = 40
SMALL_GAIN = 0.05  # as a share of what today's prices earn; no larger gain is given up because it is in doubt


@dataclass(frozen=True)
class Bar:
    """What would happen if a contract handed over the outcomes that it bars."""

    contract: str
    outcomes: list[str]
    loss: float
    switchers: list[str]
    switching: float  # their share of all buyers


@dataclass(frozen=True)
class Move:
    types: list[str]
    weight: float
    before: str
    after: str
    paid: float  # to us, by its average buyer
    pays: float


@dataclass(frozen=True)
class Today:
    """The menu that is on sale now, against the new one."""

    evaluation: Evaluation
    figures: Figures  # these and the gain are on the report's basis
    gain: float
    range: tuple[float, float]  # of the gain; at exact values it has no width
    moves: list[Move]
    objections: list[str]  # how it breaks the options that the new menu keeps

    @property
    def is_as_good(self) -> bool:
        """Whether to keep these prices: the new ones gain next to nothing, or gain little and may well lose."""
        enough = NEAR if self.range[0] > 0 else SMALL_GAIN
        return self.evaluation.is_feasible and not self.objections and self.gain <= enough * abs(self.figures.value)


class Totals(NamedTuple):
    customers: float
    revenue: float
    cost: float
    profit: float


def reasons_for_bars(basis: Basis, menu: Menu) -> list[Bar]:
    """One for each bar, or for each contract where there would be too many. Kept contracts need none."""
    market, error = basis.market, basis.value_error
    new = [contract for contract in menu if not market.is_kept(contract)]
    barred = {c.name: [q for q in menu.outcomes if any(d.usage_prices.get(q, 0) is None for d in c.draws)] for c in new}
    one_by_one = sum(map(len, barred.values())) <= MOST_BARS
    groups = [
        (name, each) for name, qs in barred.items() for each in ([[q] for q in qs] if one_by_one else [qs]) if each
    ]
    chosen, bars = Replay(market, menu).best_responses(), []
    count = DRAWS // (8 + len(groups[:MOST_BARS]))
    drawn = None if error is None else Scenarios.draw(market, error, count, np.random.default_rng(basis.seed))

    def value_of(trial: Menu) -> float:
        return evaluate(market, trial).objective_value if drawn is None else Earnings.of(drawn, trial).objective.mean

    value = value_of(menu) if groups else 0.0
    for name, outcomes in groups[:MOST_BARS]:
        draws = [replace(d, usage_prices={**d.usage_prices, **dict.fromkeys(outcomes, 0.0)}) for d in menu[name].draws]
        terms: dict[str, Any] = {"mixture": draws} if menu[name].mixture else {"usage_prices": draws[0].usage_prices}
        opened = replace(menu[name], **terms)
        after = replace(menu, contracts=[opened if c.name == name else c for c in menu])
        moved = np.flatnonzero((Replay(market, after).best_responses() != chosen) & (market.weights > 0))
        loss = value - value_of(after)
        bars.append(Bar(name, outcomes, loss, [market.types[t] for t in moved], float(market.weights[moved].sum())))
    return bars


def against_today(basis: Basis, today: Evaluation, new: Evaluation, seller: Formulation) -> Today:
    flows: dict[tuple[str, str], list[Any]] = {}
    for before, after in zip(today.buyers, new.buyers, strict=True):
        if before.weight and (before.contract or after.contract):
            flows.setdefault((_choice(today, before), _choice(new, after)), []).append((before, after))
    moves = [
        Move(
            [before.type for before, _ in pairs],
            weight := sum(before.weight for before, _ in pairs),
            *choices,
            sum(before.weight * before.payment for before, _ in pairs) / weight,
            sum(after.weight * after.payment for _, after in pairs) / weight,
        )
        for choices, pairs in flows.items()
    ]
    moves.sort(key=lambda move: -move.weight)
    figures = basis.figures(today)
    gain = basis.figures(new).value - figures.value
    ends = gain, gain
    if basis.is_expected:
        ends = basis.range(basis.earnings(new.menu).objective - basis.earnings(today.menu).objective)
    menu = replace(today.menu, commitment=today.menu.commitment and new.menu.commitment)
    judged = evaluate(with_option_rules(basis.market, seller), menu)
    objections = scheme_objections(judged, scheme_of(seller, judged.market))
    objections += [f"it breaks {each.rule.label}" for each in judged.broken_rules if each.rule in option_rules(seller)]
    return Today(today, figures, gain, ends, moves, objections)


def _choice(evaluation: Evaluation, buyer: Any) -> str:
    if buyer.contract is None:
        return f"the rival {buyer.rival}" if buyer.rival else "nothing"
    return f"{buyer.contract} ({evaluation.menu[buyer.contract].action or 'a lottery'})"


def doubts(basis: Basis, menu: Menu) -> list[str]:
    """Where the figures for this menu go beyond the choices that the market was learned from."""
    forecast = basis.forecast(menu)
    return [*basis.fit.warnings, *forecast.warnings] if basis.fit and forecast else untried_prices(basis.market, menu)


def solver_warnings(market: Market, *results: Result | None) -> list[str]:
    """Without those about prices that were not tried, since the page may show other prices."""
    said = (w for each in results if each for w in each.warnings if w not in untried_prices(market, each.menu))
    return list(dict.fromkeys(said))


def totals(market: Market, menu: Menu, figures: Figures, buyers: float) -> Totals:
    cost = sum(share * float(Buyers.of(market).cost(menu[name])[0]) for name, share in figures.shares.items())
    return Totals(
        *(buyers * each for each in (sum(figures.shares.values()), figures.profit + cost, cost, figures.profit))
    )


def best_trade(market: Market) -> tuple[str, str, float, float]:
    """The type and action that come closest to a profit, the most that the type would pay, and the cost."""
    market = market.present()
    most = market.full_values - market.outside[:, None]
    t, a = np.unravel_index((most - market.costs).argmax(), most.shape)
    return market.types[t], market.actions[a], max(float(most[t, a]), 0.0), float(market.costs[a])


def estimates(market: Market, printed: Evaluation) -> list[Table]:
    """The actions and the buyers. Too many types to list are averaged by the contract that they take."""
    actions, types, *_ = market.tables()
    if not printed.is_large:
        return [actions, types]
    takes = np.array([buyer.contract or "(none)" for buyer in printed.buyers])
    rows: list[list[Cell]] = [
        [str(name), float(weights.sum()), *(weights @ market.values / weights.sum()).tolist()]
        for name in np.unique(takes)
        if (weights := market.weights * (takes == name)).any()
    ]
    title = f"The {len(takes):,} buyer types by the contract that they take, and their average value for each outcome"
    return [actions, Table(title, ["contract", "weight", *market.outcomes], rows, shares=[1])]
