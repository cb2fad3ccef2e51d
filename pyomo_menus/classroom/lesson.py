"""What a notebook talks to: the student's market, and the checks and hints of its exercises."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..domain.market import Market
from ..errors import InputError
from .definition import LessonLike, definition_of
from .exercise import Exercise
from .verdict import Verdict


class Lesson:
    """One lesson's exercises, on the market that a seed gives.

    number: the lesson, from 1 to 9, or the path of a teacher's `.py` file, which is run.
    seed: a whole number. Each student of a class has their own.
    figures: false makes `reveal` decline, for marked work.
    """

    def __init__(self, number: LessonLike, seed: int = 0, *, figures: bool = True) -> None:
        definition = definition_of(number)
        if not isinstance(seed, int):
            raise InputError(f"The seed is {seed!r}; give a whole number.")
        self.number, self.seed, self.figures = number, seed, figures
        self.exercises: tuple[Exercise, ...] = definition.exercises
        self._hints_seen = [0] * len(self.exercises)
        self._market = definition.market(seed)

    @property
    def market(self) -> Market:
        """The market of the exercises. Its buyers and costs are made up."""
        return self._market

    def check(self, exercise: int, answer: Any) -> Verdict:
        """Say whether an answer is right, and if not where to look, without giving it away.

        exercise: its number, from 1 up.
        answer: in the form that the exercise asks for.
        """
        chosen = self._exercise(exercise)
        return chosen.verdict(chosen.hand_over(answer, self.market), self.market)

    def hint(self, exercise: int, step: int = 1) -> None:
        """Print one hint.

        exercise: its number, from 1 up.
        step: from 1 up. Each says more than the one before, and none has the figure.
        """
        chosen = self._exercise(exercise)
        if not (hints := chosen.hints):
            print("This exercise has no hints.")
            return
        hint = hints[place_among(step, len(hints), "hint")]
        self._hints_seen[exercise - 1] = max(step, self._hints_seen[exercise - 1])
        print(f"Hint {step} of {len(hints)}. {hint}")
        if step < len(hints):
            print(f"For more: lesson.hint({exercise}, step={step + 1})")
        elif self.figures and chosen.figure:
            print(f"For the figure: lesson.reveal({exercise})")

    def reveal(self, exercise: int, *, skip_hints: bool = False) -> None:
        """Print the figure that an exercise leads to, or one good answer to an open one. Hints come first.

        exercise: its number, from 1 up.
        skip_hints: true gives the figure even if the last hint has not been seen.
        """
        chosen = self._exercise(exercise)
        if not self.figures:
            print("This is marked work, so the figures are withheld.")
        elif chosen.figure is None:
            print("This exercise has no figure to reveal.")
        elif skip_hints or (seen := self._hints_seen[exercise - 1]) == len(chosen.hints):
            print(chosen.figure(self.market))
        else:
            print(f"The figure comes after the hints. To skip them: lesson.reveal({exercise}, skip_hints=True)")
            self.hint(exercise, seen + 1)

    def __repr__(self) -> str:
        return f"Lesson({self.number!r}, seed={self.seed})"

    def _exercise(self, number: int) -> Exercise:
        return self.exercises[place_among(number, len(self.exercises), "exercise")]


def save_answers(number: LessonLike, seed: int, variables: Mapping[str, Any], path: str) -> None:
    """Write a notebook's answers as data. The marker calls this in the student's kernel, after the last cell."""
    lesson = Lesson(number, seed)
    answers = [each.hand_over(variables.get(each.variable), lesson.market) for each in lesson.exercises]
    Path(path).write_text(json.dumps(answers), encoding="utf-8")


def place_among(number: int, count: int, what: str) -> int:
    """The index of something that people count from 1."""
    if not isinstance(number, int) or not 1 <= number <= count:
        raise InputError(f"There is no {what} {number!r}; give a number from 1 to {count}.")
    return number - 1
