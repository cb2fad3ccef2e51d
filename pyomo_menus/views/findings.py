"""What the report says about a menu, beyond its figures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..audit.evaluation import Buyer, Evaluation, evaluate, scheme_objections
from ..audit.replay import Replay
from ..domain.market import Market
from ..domain.menu import Menu
from ..domain.rivals import rival_in_words
from ..domain.tried_prices import untried_prices
from ..domain.usage import use_in_a_period
from ..modeling.formulation import Formulation
from ..modeling.options import option_rules, scheme_of, with_option_rules
from ..runner.result import Result
from ..studies.earnings import Earnings
from ..studies.scenarios import Scenarios
from ..studies.stress import DRAWS, Stress
from ..support.display import Cell, Table
from .alternatives import NEAR
from .basis import Basis, Figures
from .units import Units

MOST_BARS = 40
MOST_GROUPS = 200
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
    rng = np.random.default_rng(basis.seed)
    drawn = None if error is None else Scenarios.draw(market, error, count, rng, basis.error_in_volume)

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
    scheme = scheme_of(seller, judged.market)
    objections = scheme_objections(judged, replace(scheme, fee=scheme.fee or seller.charges is None))
    objections += [f"it breaks {each.rule.label}" for each in judged.broken_rules if each.rule in option_rules(seller)]
    return Today(today, figures, gain, ends, moves, objections)


def _choice(evaluation: Evaluation, buyer: Any) -> str:
    if buyer.contract is None:
        return rival_in_words(buyer.rival) if buyer.rival else "nothing"
    return f"{buyer.contract} ({evaluation.menu[buyer.contract].action or 'a lottery'})"


def doubts(basis: Basis, menu: Menu) -> list[str]:
    """Where the figures for this menu go beyond the choices that the market was learned from."""
    forecast = basis.forecast(menu)
    return [*basis.fit.warnings, *forecast.warnings] if basis.fit and forecast else untried_prices(basis.market, menu)


def solver_warnings(market: Market, *results: Result | None, but: Stress | None) -> list[str]:
    """Without those about untried prices, and those of this stress test. The page has its own, for its own prices."""
    said = (w for each in results if each for w in each.warnings if w not in untried_prices(market, each.menu))
    return [warning for warning in dict.fromkeys(said) if not (but and warning in but.warnings)]


def takers(market: Market, printed: Evaluation) -> list[tuple[Buyer, float]]:
    """Each type, or in a large market the average buyer of each choice, and what it pays to us or to its rival."""
    bills = {}
    for rival in market.rivals:
        odds = market.odds[:, market.actions.index(rival.like)] if rival.like else np.array(rival.probabilities)
        use = use_in_a_period(rival.contract, market.outcomes, market.values, odds, market.jobs, "voluntary")
        bills[rival.name] = rival.fee + use.jobs * rival.price + use.paid
    if not printed.is_large:
        return [(b, float(bills[b.rival][t]) if b.rival else b.payment) for t, b in enumerate(printed.buyers)]
    goes_to = np.array([buyer.rival for buyer in printed.buyers], object)
    return [
        (b, float(bills[b.rival] @ (market.weights * (goes_to == b.rival))) / b.weight if b.rival else b.payment)
        for b in printed.by_contract()[:MOST_GROUPS]
    ]


def best_trade(market: Market) -> tuple[str, str, float, float]:
    """The type and action that come closest to a profit, the most that the type would pay, and the cost."""
    market = market.present()
    most = market.full_values - market.outside[:, None]
    t, a = np.unravel_index((most - market.period_costs).argmax(), most.shape)
    return market.types[t], market.actions[a], max(float(most[t, a]), 0.0), float(market.period_costs[t, a])


def estimates(market: Market, printed: Evaluation, units: Units) -> list[Table]:
    """The actions and the buyers. Too many types to list are averaged by the contract that they take."""
    actions, types, *others = (market.of_types([int(market.weights.argmax())]) if printed.is_large else market).tables()
    if market.odds_differ or market.type_costs is not None:
        actions = _mean_actions(market, actions, units)
    if not printed.is_large:
        own = [table for table in others if table.header[0] == "type"]
        return [actions, replace(types, title=types.title.replace("Buyer", units.buyer.capitalize())), *own]
    takes = np.array([buyer.contract or "(none)" for buyer in printed.buyers])
    figures = np.column_stack([*[market.jobs] * units.has_volumes, market.values])
    rows: list[list[Cell]] = [
        [str(name), float(weights.sum()), *(weights @ figures / weights.sum()).tolist()]
        for name in np.unique(takes)
        if (weights := market.weights * (takes == name)).any()
    ]
    who = units.buyers if units.is_census else f"{units.buyer} types"
    title = f"The {len(takes):,} {who} by the contract that they take, and their average value for each outcome"
    header = ["contract", "weight", *[units.jobs + units.per_period] * units.has_volumes, *market.outcomes]
    return [actions, Table(title, header, rows, shares=[1])]


def _mean_actions(market: Market, actions: Table, units: Units) -> Table:
    jobs = market.weights * market.jobs
    shares = jobs / jobs.sum() if jobs.any() else market.weights
    figures = np.column_stack([shares @ market.job_costs, np.tensordot(shares, market.odds, 1)]).tolist()
    rows = [[name, *row] for name, row in zip(market.actions, figures, strict=True)]
    return replace(actions, title=f"{actions.title}, on average over all {units.jobs}", rows=rows)
