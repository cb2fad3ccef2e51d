"""`stress`: what a menu earns when the estimates are wrong."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ..audit.evaluation import Evaluation, evaluate, share
from ..domain.market import Market
from ..domain.menu import Menu
from ..files.menus import as_menu
from ..support import checks
from ..support.display import Cell, Table, Tabular, close_amount
from .earnings import Earnings
from .scenarios import Scenarios, check_value_error, check_volume_error, follow_action, has_rough_odds

DRAWS = 300_000
TYPICAL_ERROR = 0.05  # by which we test a menu that was not priced for any
FEWEST_SCENARIOS = 39  # in a survey; nine in ten then lie between the second lowest and the second highest
SHIFTS = (-0.1, -0.05, -0.02, 0.02, 0.05, 0.1)
FEWEST_RESPONDENTS = 10  # types of equal weight that are taken for a survey; twice as many may have any weights
LEARNED = "Buyers' values were learned from"  # how the description of a fitted market begins
MOST_INPUTS_SHOWN = 8
MOST_RULE_SCENARIOS = 400
FEWEST_TIED = 0.01  # the share of buyers from which ties with a rival are worth a warning


@dataclass(frozen=True)
class Movement:
    """What becomes of one type's buyers, or in a large market of one contract's. The three shares sum to 1."""

    who: str  # the type, or the group of types
    contract: str | None  # its choice if the estimates are exact
    stays: float  # with that choice
    switches: float  # to another of our contracts, or to one from none
    leaves: float  # for a rival or for nothing
    mostly_to: str | None  # the contract that most switchers take


@dataclass(frozen=True, repr=False)
class Stress(Tabular):
    """A menu replayed on fresh buyers. Every figure but `stated_profit` is an estimate from random draws."""

    menu: Menu  # the one replayed
    value_error: float  # the typical share by which values were off
    seed: int  # of the random draws
    draws: int  # the number of buyers drawn
    stated_profit: float  # if the estimates are exact
    expected_profit: float  # the mean profit per buyer over the scenarios
    standard_error: float  # of `expected_profit`, from the number of draws alone
    range: tuple[float, float]  # holds the profit of at least nine scenarios in ten, and `expected_profit`
    movements: tuple[Movement, ...]  # who stays, switches and leaves
    rule_breaks: Mapping[str, float]  # the share of scenarios in which each rule is broken
    shifted_profits: Mapping[float, float]  # expected profit if, besides, all values are higher by this fraction
    inputs: tuple[tuple[str, float], ...]  # how far profit typically moves if only this input is wrong, largest first
    odds_drawn: bool = False  # whether some type's odds have runs, the action's or its own
    stated_objective: float | None = None  # with the market's terms, if it has any, and if the estimates are exact
    expected_objective: float | None = None  # the expected profit, plus the mean of the terms over the scenarios
    # If the types are respondents: the range, with the chance of who happened to answer besides.
    range_with_sampling: tuple[float, float] | None = None
    shares: Mapping[str, float] = field(default_factory=dict)  # the expected share of buyers who take each contract
    earnings: Earnings | None = field(default=None, compare=False)  # the profit and each term, in every scenario
    shifted_objectives: Mapping[float, float] = field(default_factory=dict)  # as `shifted_profits`, with any terms
    volume_error: float = 0.0  # the typical share by which volumes were off
    tied_with_rivals: float = 0.0  # the share of buyers who are counted as ours, but like a rival exactly as much

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the figures take for granted. No error in the estimates breaks a tie with a rival's equal offer."""
        if self.tied_with_rivals < FEWEST_TIED:
            return ()
        return (
            f"About {self.tied_with_rivals:.0%} of buyers like a rival's offer exactly as much as ours. "
            "The figures assume that they all choose us. To be sure of them, charge a little less than the rival.",
        )

    @property
    def errors(self) -> str:
        """What was taken to be wrong, in words."""
        return errors_in_words(self.value_error, self.volume_error, self.odds_drawn)

    @property
    def _error_names(self) -> tuple[str, ...]:
        return ("value_error", "volume_error") if self.volume_error else ("value_error",)

    @property
    def _with_terms(self) -> tuple[str, ...]:
        return () if self.expected_objective is None else ("stated_objective", "expected_objective")

    @property
    def _ranges(self) -> dict[str, list[float]]:
        return {key: list(ends) for key in ("range", "range_with_sampling") if (ends := getattr(self, key))}

    def tables(self) -> list[Table]:
        totals: dict[str, Cell] = {
            "expected profit": self.expected_profit,
            "standard error": self.standard_error,
            "range from": self.range[0],
            "range to": self.range[1],
            "profit if exact": self.stated_profit,
            "share kept": None if self.stated_profit < 0 else share(self.expected_profit, self.stated_profit),
        }
        sampling = [self.range_with_sampling] if self.range_with_sampling else []
        if self.expected_objective is not None:
            totals |= {"expected with terms": self.expected_objective, "with terms if exact": self.stated_objective}
        if self.warnings:
            totals["tied with a rival"] = self.tied_with_rivals
        moves = [(m.who, m.contract or "(none)", m.stays, m.switches, m.leaves, m.mostly_to) for m in self.movements]
        shifts = [(f"{shift:+.0%}", profit) for shift, profit in self.shifted_profits.items()]
        tables = [
            Table("Who moves", ["buyers", "contract", "stay", "switch", "leave", "mostly to"], moves, (2, 3, 4)),
            Table("How often each rule breaks", ["rule", "scenarios"], list(self.rule_breaks.items()), [1]),
            Table("If all values are lower or higher too", ["values", "expected profit"], shifts),
            Table("What to measure next", ["input", "swing if only this is wrong"], self.inputs[:MOST_INPUTS_SHOWN]),
            Table.of_records(f"An estimate, with {self.errors}", [totals], ["share kept", "tied with a rival"]),
            Table("Taking the types as a sample of respondents, too", ["range from", "range to"], sampling),
        ]
        return [table for table in tables if table.rows]

    def table(self) -> Table:
        """Every figure on a row of its own."""
        figures = (*self._error_names, "stated_profit", "expected_profit", "standard_error", *self._with_terms)
        rows: list[list[Cell]] = [[key, None, getattr(self, key)] for key in figures]
        for key, ends in self._ranges.items():
            rows += [[key, end, profit] for end, profit in zip(("low", "high"), ends, strict=True)]
        rows += [[key, m.who, getattr(m, key)] for m in self.movements for key in ("stays", "switches", "leaves")]
        rows += [["rule_breaks", rule, often] for rule, often in self.rule_breaks.items()]
        rows += [["shifted_profit", shift, profit] for shift, profit in self.shifted_profits.items()]
        rows += [["tied_with_rivals", None, self.tied_with_rivals]] * bool(self.tied_with_rivals)
        rows += [["swing", name, swing] for name, swing in self.inputs]
        return Table("stress", ["figure", "of", "value"], rows)

    def to_frame(self) -> Any:
        return self.table().to_frame()

    def to_dict(self) -> dict[str, Any]:
        figures = (
            *self._error_names,
            "seed",
            "draws",
            "stated_profit",
            "expected_profit",
            "standard_error",
            *self._with_terms,
        )
        return {
            "version": checks.FORMAT_VERSION,
            **{key: getattr(self, key) for key in figures},
            **self._ranges,
            "shares": dict(self.shares),
            **({"tied_with_rivals": self.tied_with_rivals} if self.tied_with_rivals else {}),
            "movements": [asdict(movement) for movement in self.movements],
            "rule_breaks": dict(self.rule_breaks),
            "shifted_profits": [{"shift": shift, "profit": profit} for shift, profit in self.shifted_profits.items()],
            "inputs": [{"input": name, "swing": swing} for name, swing in self.inputs],
            "menu": self.menu.to_dict(),
        }

    def __repr__(self) -> str:
        expected, stated = close_amount(self.expected_profit), close_amount(self.stated_profit)
        return f"<Stress: expect about {expected} of {stated}, with {self.errors}>"


def stress(
    market: Market,
    menu: Any,
    *,
    value_error: float = 0.05,
    seed: int = 0,
    draws: int = DRAWS,
    respondents: bool | int | None = None,
    volume_error: float = 0.0,
) -> Stress:
    """Replay a menu on fresh buyers whose values and volumes are off, and on odds drawn from their `runs`.

    market: the estimates.
    menu: a menu, a result, a `Published`, or anything that `read_menu` takes.
    value_error: the typical error of a value, as a fraction: 0.05 is 5%.
    seed: the same seed gives the same figures.
    draws: about how many buyers to draw. Four times as many halve the standard error.
    respondents: whether each type is one of a sample of buyers, for `range_with_sampling`, or the number of respondents
        that the types sum up. By default 10 types of equal weight are a sample, and
        so are any 20, unless `learn` drew them.
    volume_error: the typical error of a type's volume, as a fraction.
    """
    error, stated = check_value_error(value_error), evaluate(market, as_menu(menu))
    rng = np.random.default_rng(checks.whole(seed, "seed", least=0))
    sample = respondents_in(market, respondents)
    volume_error, menu, present = check_volume_error(market, volume_error), stated.menu, market.present()
    draw = partial(Scenarios.draw, market, error, checks.whole(draws, "draws"), rng, volume_error)
    whole = partial(Scenarios.whole, error=error, rng=rng, volume_error=volume_error)
    scenarios = draw()
    if len(scenarios.weights) < len(present.types):
        # A sample's profit varies with who is in it, so the range needs scenarios of everyone.
        count = max(draws // len(present.types), FEWEST_SCENARIOS)
        earnings = Earnings.pooled(Earnings.of(whole(present), menu) for _ in range(count))
    elif scenarios.odds.shape[1] > 1 and (count := round(draws / scenarios.types.size)) > 1:
        # Each buyer's own odds take so much memory that the draws come in batches.
        batches = chain([scenarios], (draw() for _ in range(count - 1)))
        earnings = Earnings.pooled(Earnings.of(batch, menu) for batch in batches)
    else:
        earnings = Earnings.of(scenarios, menu)
    profit, objective = earnings.profit, earnings.objective
    # These compare like with like on a part of the draws, so that their differences are not noise.
    few = scenarios.first(min(0.25, 1 / max(len(menu), 1)))
    level, shifted = Earnings.of(few, menu), {}
    for shift in SHIFTS:
        moved = Earnings.of(replace(few, values=(1 + shift) * few.values), menu)
        shifted[shift] = (moved.profit - level.profit).mean, (moved.objective - level.objective).mean
    taken, chosen = scenarios.choices(menu)
    rival = scenarios.outside.utility
    is_tied = (taken.ravel() > 0) & (rival > scenarios.tolerance) & (chosen.utility <= rival + scenarios.tolerance)
    return Stress(
        menu=menu,
        value_error=error,
        seed=seed,
        draws=len(profit.by_scenario) * len(profit.by_buyer),
        stated_profit=stated.profit,
        expected_profit=profit.mean,
        standard_error=profit.standard_error,
        range=profit.range(),
        movements=_movements(stated, scenarios, taken),
        rule_breaks=_rule_breaks(market, stated, whole),
        shifted_profits={shift: profit.mean + change for shift, (change, _) in shifted.items()},
        inputs=_inputs(stated, few.first(min(1, 5 / len(market.outcomes)))),
        odds_drawn=has_rough_odds(market),
        shares=earnings.shares,
        stated_objective=stated.objective_value if market.objective else None,
        expected_objective=objective.mean if market.objective else None,
        range_with_sampling=profit.range(sample) if sample else None,
        earnings=earnings,
        shifted_objectives={shift: objective.mean + change for shift, (_, change) in shifted.items()},
        volume_error=volume_error,
        tied_with_rivals=float(scenarios.shares @ is_tied),
    )


def errors_in_words(value_error: float, volume_error: float, in_odds: bool) -> str:
    values = f"values off by {100 * value_error:g}%"
    volumes, odds = f"volumes by {100 * volume_error:g}%", "errors in the measured odds"
    if volume_error and in_odds:
        return f"{values}, {volumes}, and {odds}"
    return " and ".join([values, *[volumes] * bool(volume_error), *[odds] * in_odds])


def respondents_in(market: Market, respondents: bool | int | None) -> int:
    """How many respondents the types stand for; 0 if they are no sample."""
    weights = market.weights[market.weights > 0]
    if respondents is None:
        is_survey = len(weights) >= FEWEST_RESPONDENTS * (2 if np.ptp(weights) else 1)
        respondents = is_survey and not market.description.startswith(LEARNED)
    if isinstance(respondents, bool):
        return len(weights) * respondents
    return checks.whole(respondents, "respondents", least=len(weights))


def expected_profit(market: Market, menu: Menu, value_error: float) -> float:
    """The one figure, quickly."""
    return float(Scenarios.draw(market, value_error, 40_000, np.random.default_rng(0)).profits(menu).mean())


def _movements(stated: Evaluation, scenarios: Scenarios, taken: np.ndarray) -> tuple[Movement, ...]:
    names = [None, *(contract.name for contract in stated.menu)]
    columns = {name: column for column, name in enumerate(names)}
    planned = np.array([columns[buyer.contract] for buyer in stated.buyers])
    if stated.is_large:
        groups, about = planned, [(f"buyers of {name or 'nothing'}", column) for name, column in columns.items()]
    else:
        groups, about = np.arange(len(planned)), [(b.type, columns[b.contract]) for b in stated.buyers]
    flows = np.zeros((len(about), len(names)))
    np.add.at(flows, (groups[scenarios.types], taken), np.broadcast_to(scenarios.weights, taken.shape))
    movements = []
    for (who, own), flow in zip(about, flows, strict=True):
        if flow.any():
            shares = flow / flow.sum()
            others = np.where(np.isin(np.arange(len(names)), (0, own)), 0, shares)
            leaves = float(shares[0]) if own else 0.0
            movements.append(
                Movement(who, names[own], float(shares[own]), float(others.sum()), leaves, names[others.argmax()])
            )
    return tuple(movements)


def _rule_breaks(market: Market, stated: Evaluation, draw: Callable[[Market], Scenarios]) -> dict[str, float]:
    """How often each rule breaks. Each scenario goes through the audit."""
    broken = []
    count = int(np.clip(20_000 // len(market.types), 5, MOST_RULE_SCENARIOS))
    for _ in range(count if any(rule.about_choices for rule in market.rules) else 0):
        evaluation = evaluate(draw(market).as_market(0, with_limits=True), stated.menu)
        broken.append([each.rule for each in evaluation.broken_rules])
    broken = broken or [[each.rule for each in stated.broken_rules]]  # a rule about prices breaks always or never
    return {rule.label: sum(rule in each for each in broken) / len(broken) for rule in market.limits}


def _inputs(stated: Evaluation, scenarios: Scenarios) -> tuple[tuple[str, float], ...]:
    market, menu, exact = scenarios.market, stated.menu, scenarios.as_estimated()
    before = exact.replay(menu)[1]

    def changes(**wrong: Any) -> np.ndarray:
        """[scenario, buyer]."""
        return (replace(exact, **wrong).replay(menu)[1] - before) * scenarios.weights

    def by_type(name: str, change: np.ndarray) -> dict[str, float]:
        swings = zip(scenarios.types[0].tolist(), abs(change).mean(axis=0).tolist(), strict=True)
        return {f"{name} {market.types[t]}": swing for t, swing in swings}

    def in_all(change: np.ndarray) -> float:
        """Of errors that are each buyer's own. They cancel more in the whole market than in a sample of it."""
        totals, spread = change.sum(axis=1), np.linalg.norm(market.weights) / np.linalg.norm(scenarios.weights)
        return float(abs(totals.mean() + min(float(spread), 1) * (totals - totals.mean())).mean())

    found = {}
    for q, outcome in enumerate(market.outcomes):
        change = changes(values=np.where(np.arange(len(market.outcomes)) == q, scenarios.values, exact.values))
        if stated.is_large:
            found[f"what {outcome!r} is worth"] = float(abs(change).mean(axis=0).sum())
        else:
            found |= by_type(f"what {outcome!r} is worth to", change)
    for a, action in enumerate(market.actions) if has_rough_odds(market) else ():
        if market.runs[a] or market.type_runs is not None:
            change = changes(odds=np.where(np.arange(len(market.actions))[:, None] == a, scenarios.odds, exact.odds))
            follows = follow_action(market)[scenarios.types, a]
            found[f"the odds of {action}"] = float(abs((change * follows).sum(axis=1)).mean())
            if stated.is_large:
                found[f"each account's own odds of {action}"] = in_all(change * ~follows)
            else:
                found |= by_type(f"the odds of {action} for", change * ~follows)
    if scenarios.volumes is not None:
        change = changes(volumes=scenarios.volumes)
        found |= {"each account's volume": in_all(change)} if stated.is_large else by_type("the volume of", change)
    noise = 1e-4 * abs(stated.profit)
    return tuple(sorted(((name, swing) for name, swing in found.items() if swing > noise), key=lambda pair: -pair[1]))
