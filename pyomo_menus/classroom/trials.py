"""Tries a student's model on several markets, each chosen to expose one mistake.

Trials run from the simplest market up, so that the first to fail points at its own mistake and not at an earlier one.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..domain.market import Market
from .exercise import Exercise
from .programs import Key, Program, flatten
from .verdict import NotYet, Verdict

CUTS_OFF = "it forbids a menu that it should allow. Look for a row or a bound that is too tight."
ALLOWS = "it allows a menu that it should forbid. Look for a row that is missing or too loose."
EVERY_PAIR = "IC must hold for every pair of types and in both directions, not just for neighbours."
MINIMISES = "your model minimises. If its objective is the profit, give it sense=pyo.maximize."
ANY_PRICE = "a price may be any sum of 0 or more. Give it no fixed cap, and do not make it whole."


@dataclass(frozen=True)
class Trial:
    """A market, the right optimum there, and what a miss on either side suggests."""

    setting: str
    market: Market
    optimum: float
    too_high: str = ALLOWS
    too_low: str = CUTS_OFF
    arguments: tuple[Any, ...] = ()  # for the student's function, after the market
    fixed: Mapping[Key, float] = field(default_factory=dict)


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


def build_all(function: Callable[..., Any], trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """The student's model for each trial, as data."""
    if not callable(function):
        raise NotYet("give the function itself, without calling it: the check calls it on several markets.")
    return [flatten(function(trial.market, *trial.arguments)) for trial in trials]


def judge_all(flat_models: Sequence[Any], trials: Sequence[Trial], objection: str = "") -> Verdict:
    programs = [Program(flat) for flat in flat_models]
    for program, trial in zip(programs, trials, strict=True):
        if missing := [key for key in trial.fixed if key not in program.keys]:
            name, *index = missing[0]
            raise NotYet(
                f"your model has no variable {name}[{', '.join(index)}] on a market that needs it. Use the names "
                "that the exercise gives, and take the sets from the function's own market."
            )
    faults = []
    for program, trial in zip(programs, trials, strict=True):
        found = program.maximum(trial.fixed)
        if not math.isclose(found, trial.optimum, rel_tol=2e-5, abs_tol=1e-4):
            advice = trial.too_high if found > trial.optimum else trial.too_low
            faults.append(f"{trial.setting}, your model {_outcome(found, trial.optimum)}: {advice}")
    if faults and flat_models[0].get("minimises"):  # most often the sense was forgotten
        faults[0] = f"{MINIMISES} If it is minus the profit, then {faults[0]}"
    return summed_up(faults, len(trials), objection)


def summed_up(faults: Sequence[str], count: int, objection: str = "") -> Verdict:
    """Of this many trials. An `objection` to the model as a whole comes before their faults."""
    if objection or faults:
        passed = count - len(faults)
        raise NotYet(f"{objection or faults[0]} It passes {passed} of {count} trials.", (passed, count))
    return Verdict(True, f"Your model is right in all {count} trials.", (count, count))


def own_optimum(trials: Sequence[Trial]) -> str:
    """The figure of a model exercise. By convention the last trial is the student's market."""
    return f"{trials[-1].setting.capitalize()}, a right model earns {trials[-1].optimum:.2f}."


def model_exercise(
    variable: str,
    hints: tuple[str, ...],
    trials: Callable[[Market], list[Trial]],
    judge: Callable[[Any, list[Trial]], Verdict] = judge_all,
) -> Exercise:
    """A second exercise, whose answer is a function that builds a model."""
    return Exercise(
        variable,
        hints,
        lambda models, market: judge(models, trials(market)),
        lambda market: own_optimum(trials(market)),
        lambda function, market: build_all(function, trials(market)),
    )


def _outcome(found: float, optimum: float) -> str:
    if math.isinf(found):
        return "is unbounded" if found > 0 else "is infeasible"
    if math.isinf(optimum):
        return "has a solution where there should be none"
    return "earns too much" if found > optimum else "earns too little"
