"""Tries a student's model on several markets, each chosen to expose one mistake.

Trials run from the simplest market up, so that the first to fail points at its own mistake and not at an earlier one.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..domain.market import Market, check_market
from ..errors import InputError, NotApplicableError
from ..modeling.registry import DEFAULT
from ..runner.solve import FormulationLike, solve
from .exercise import Exercise
from .programs import Key, Program, flatten
from .verdict import NotYet, Verdict

CUTS_OFF = "it forbids a menu that it should allow. Look for a row or a bound that is too tight."
ALLOWS = "it allows a menu that it should forbid. Look for a row that is missing or too loose."
OUTSIDE_SCHEME = "it may allow a kind of price, or more contracts, than this exercise does."
EVERY_PAIR = "IC must hold for every pair of types and in both directions, not just for neighbours."
MINIMISES = "your model minimises. If its objective is the profit, give it sense=pyo.maximize."
ANY_PRICE = "a price may be any sum of 0 or more. Give it no fixed cap, and do not make it whole."


@dataclass(frozen=True)
class Trial:
    """A market on which a student's model is tried, and what the model should earn there.

    setting: how a message about this trial starts, such as "with two types".
    market: what the student's function is given.
    optimum: the optimum of a right model.
    too_high, too_low: the advice if the model earns more, or less. By default the advice is general.
    arguments: what the function is given after the market.
    fixed: values at which variables are fixed first, by name and index, as in `{("price", "t0"): 4}`.
    tolerance: how far the optimum may be off, as a share of it.
    """

    setting: str
    market: Market
    optimum: float
    too_high: str = ""
    too_low: str = ""
    arguments: tuple[Any, ...] = ()
    fixed: Mapping[Key, float] = field(default_factory=dict)
    tolerance: float = 2e-5


def small_market(weights: ArrayLike, values: ArrayLike, odds: ArrayLike = ((1,),), costs: Any = None) -> Market:
    """By default with one free action that has one outcome."""
    free = [0] * len(odds)  # type: ignore[arg-type]
    return Market.from_arrays(weights, free if costs is None else costs, odds, values)


def temptations(odds: ArrayLike) -> Iterator[tuple[str, Market]]:
    """Settings and markets of three types, in which one IC row of the third type's binds, and no other row does.

    Type t wants outcome t. Markets of two types cannot show that such a row is missing.
    """
    places = ("first", "second", "third")
    for chooser, owner in [(2, 0), (0, 2), (2, 1), (1, 2)]:
        values = 30 * np.eye(3)
        values[chooser, [owner, chooser]] = 45, 60
        setting = f"where the {places[chooser]} type is tempted by the {places[owner]}'s contract"
        yield setting, small_market([1, 1, 1], values, odds)


def dear_market() -> Market:
    """Its best price is large and not whole."""
    return small_market([1], [[7000.5]])


def best_objective(market: Market, formulation: FormulationLike) -> float:
    best = solve(market, formulation, gap=0, progress=False)
    if best.objective_value is None:
        raise InputError(f"This market has no menu to check a model against: {best.why_no_menu}")
    return best.objective_value


def has_standard_trials(market: Market | None) -> bool:
    """The small markets have no rules, rivals or terms, so a right model of those may fail on them."""
    return market is None or not (market.rules or market.rivals or market.objective)


def standard_trials(market: Market | None = None, formulation: FormulationLike = DEFAULT) -> list[Trial]:
    """Trials for a model of the whole problem, which chooses each type's action and prices.

    market: the last trial, after small markets that each expose one common mistake. If it has rules, rivals or terms,
        it is the only trial.
    formulation: a name, class or instance, whose optimum the model should have. Small markets that it declines are
        left out.
    """
    if market is not None:
        check_market(market)
    trials = []
    for setting, small, too_high, too_low in _small_markets() if has_standard_trials(market) else ():
        with suppress(NotApplicableError):
            optimum = best_objective(small, formulation)
            if formulation != DEFAULT and optimum < best_objective(small, DEFAULT) - 1e-6:
                too_high = OUTSIDE_SCHEME
            trials.append(Trial(setting, small, optimum, too_high, too_low))
    if market is not None:
        trials.append(Trial("on your market", market, best_objective(market, formulation)))
    return trials


def _small_markets() -> list[tuple[str, Market, str, str]]:
    """Each with its setting, and the advice if a model earns too much or too little."""
    lone, two = small_market([1], [[10]]), np.eye(2)
    average = "a job's worth weighs each outcome's value by its odds."
    weigh = "weigh each type's profit by its share of buyers."
    opt_out = "a type must be free to buy nothing."
    return [
        ("with one type", lone, "nothing stops a price above the job's worth. Check the IR rows.", CUTS_OFF),
        ("with a costly job", lone.replace(costs=[3]), "the objective must subtract the costs.", CUTS_OFF),
        ("with a job that costs more than it is worth", lone.replace(costs=[12]), ALLOWS, opt_out),
        ("with uneven odds", small_market([1], [[10, 50]], [[0.9, 0.1]]), average, average),
        ("with two good jobs", small_market([1], [[10, 12]], two), "a type takes one action at most.", CUTS_OFF),
        ("with types that want different jobs", small_market([3, 1], [[10, 0], [0, 30]], two), weigh, weigh),
        (
            "where the second type is tempted by the first's contract",
            small_market([1, 1], [[10, 12], [15, 40]], [[1, 0], [0, 1]], [0, 5]),
            "an IC row is missing, or values the other contract with the wrong type's values.",
            "in an IC row, value both contracts as the choosing type does.",
        ),
        *((setting, three, EVERY_PAIR, CUTS_OFF) for setting, three in temptations(np.eye(3))),
        ("with a type that is best left out", small_market([1, 1], [[1], [10]]), ALLOWS, opt_out),
        (
            "where a usage price would help",
            small_market([3, 1], [[10, 0], [30, 30]], [[0.5, 0.5]]),
            ALLOWS,
            "a contract may price or bar an outcome, and your model does not make full use of that.",
        ),
        (
            "where an upfront price would help",
            small_market([1, 1], [[10, 20], [20, 10]], [[0.5, 0.5]]),
            ALLOWS,
            "a contract may have an upfront price, and your model does not make full use of that.",
        ),
        (
            "where a mix of two jobs would sell best",
            small_market([1, 1], [[10, 10], [20, 0]], two, [0, 8]),
            "a type gets a whole action or none. Are your choices binary?",
            CUTS_OFF,
        ),
        ("with a value in the thousands", dear_market(), ALLOWS, ANY_PRICE),
    ]


def build_all(function: Callable[..., Any], trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """The student's model for each trial, as data."""
    if not callable(function):
        raise NotYet("give the function itself, without calling it: the check calls it on several markets.")
    return [flatten(function(trial.market, *trial.arguments)) for trial in trials]


def judge_all(
    flat_models: Sequence[Any],
    trials: Sequence[Trial],
    objection: str = "",
    details: Callable[[Trial, float], str] = lambda _trial, _found: "",
) -> Verdict:
    """`details` may add to the advice, from the trial and what the model earned there."""
    programs = [Program(flat) for flat in flat_models]
    for program, trial in zip(programs, trials, strict=True):
        if missing := [key for key in trial.fixed if key not in program.keys]:
            name, *index = missing[0]
            raise NotYet(
                f"your model has no variable {name}[{', '.join(index)}] on a market that needs it. Use the names "
                "that the exercise gives, and take the sets from the function's own market."
            )
    faults: list[str] = []
    for program, trial in zip(programs, trials, strict=True):
        found = program.maximum(trial.fixed)
        noise = np.clip(1e-4 * trial.market.values.max(), 2e-6, 1e-4)  # HiGHS's own tolerance is 1e-6
        if not math.isclose(found, trial.optimum, rel_tol=trial.tolerance, abs_tol=noise):
            advice = (trial.too_high or ALLOWS) if found > trial.optimum else (trial.too_low or CUTS_OFF)
            advice += "" if faults else details(trial, found)  # only the first is shown
            faults.append(f"{trial.setting}, your model {_outcome(found, trial.optimum)}: {advice}")
    if faults and flat_models[0].get("minimises"):  # most often the sense was forgotten
        faults[0] = f"{MINIMISES} If it is minus the profit, then {faults[0]}"
    return summed_up(faults, len(trials), objection)


def summed_up(faults: Sequence[str], count: int, objection: str = "") -> Verdict:
    """Of this many trials. An `objection` to the model as a whole comes before their faults."""
    if objection or faults:
        passed = count - len(faults)
        score = f" It passes {passed} of {count} trials." * (count > 1)
        raise NotYet(f"{objection or faults[0]}{score}", (passed, count))
    return Verdict(
        True, f"Your model is right {f'in all {count} trials' if count > 1 else 'on this market'}.", (count, count)
    )


def own_optimum(trials: Sequence[Trial]) -> str:
    """The figure of a model exercise. By convention the last trial is the student's market."""
    return f"{trials[-1].setting.capitalize()}, a right model earns {trials[-1].optimum:.2f}."


def model_exercise(
    variable: str,
    trials: Callable[[Market], list[Trial]] = standard_trials,
    hints: Sequence[str] = (),
    judge: Callable[[Any, list[Trial]], Verdict] = judge_all,
    *,
    points: float = 1,
    question: str = "",
) -> Exercise:
    """An `Exercise` whose answer is a function that builds a plain Pyomo model from a market.

    variable: the name of that function in the notebook.
    trials: a function of the student's market that returns a list of `Trial`, with the simplest first.
    hints, points, question: as in `Exercise`.
    judge: a function of the models, as data, and the trials. By default it compares each optimum with the trial's.
    """
    return Exercise(
        variable,
        lambda models, market: judge(models, trials(market)),
        hints,
        lambda market: own_optimum(trials(market)),
        lambda function, market: build_all(function, trials(market)),
        points,
        question,
    )


def _outcome(found: float, optimum: float) -> str:
    if math.isinf(found):
        return "is unbounded" if found > 0 else "is infeasible"
    if math.isinf(optimum):
        return "has a solution where there should be none"
    return "earns too much" if found > optimum else "earns too little"
