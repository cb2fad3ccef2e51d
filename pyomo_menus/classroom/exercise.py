"""An exercise is checked in two steps, so that the second can run outside the student's process.

`hand_over` turns the student's answer into JSON data, and `judge` sees only that data and the market.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from decimal import Decimal
from fractions import Fraction
from keyword import iskeyword
from typing import Any

import numpy as np

from ..domain.market import Market, Rival
from ..domain.menu import Contract, Menu
from ..errors import InputError, MenuError
from ..support import checks
from .verdict import NotYet, Verdict


def _as_given(answer: Any, _market: Market) -> Any:
    if isinstance(answer, list | tuple) and answer and all(isinstance(each, Contract) for each in answer):
        return Menu(answer)
    return answer


@dataclass(frozen=True)
class Exercise:
    """One exercise of a lesson, with its checker and its points.

    variable: the name under which the notebook holds the answer.
    judge: the checker, a function of the answer and the student's market. It gets the answer as JSON data, so a menu
        comes as a dictionary. It returns a `Verdict`, or True or False. It may also raise `NotYet` for a wrong answer,
        and return a sentence of praise for a right one.
    hints: what `lesson.hint` prints, in order.
    figure: a function of the market that returns what `lesson.reveal` prints.
    to_data: a function of the answer and the market that returns the data for `judge`. It runs in the student's
        process. Numbers, lists, dictionaries, tables and menus need none.
    points: what a right answer earns.
    question: Markdown for the notebook that `handout` writes if the lesson has none of its own.
    """

    variable: str
    judge: Callable[[Any, Market], str | bool | Verdict]
    hints: Sequence[str] = ()
    figure: Callable[[Market], str] | None = None
    to_data: Callable[[Any, Market], Any] = _as_given
    points: float = 1
    question: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.variable, str) or not self.variable.isidentifier() or iskeyword(self.variable):
            raise InputError(f"An exercise's variable is {self.variable!r}; give a Python name, such as 'answer_1'.")
        if not callable(self.judge):
            raise InputError(f"The judge of {self.variable} must be a function of the answer and the market.")
        if self.figure is not None and not callable(self.figure):
            raise InputError(f"The figure of {self.variable} must be a function of the market.")
        points = checks.number(self.points, f"The number of points of {self.variable}", least=0)
        object.__setattr__(self, "points", int(points) if points.is_integer() else points)
        object.__setattr__(self, "hints", (self.hints,) if isinstance(self.hints, str) else tuple(self.hints))

    def hand_over(self, answer: Any, market: Market) -> str:
        """The answer as JSON, or the reason why there is none."""
        try:
            if answer is None or answer is ...:
                raise NotYet(f"`{self.variable}` has no answer yet.")
            return json.dumps({"answer": self.to_data(answer, market)}, default=_plain)
        except NotYet as fault:
            return json.dumps({"fault": str(fault)})
        except Exception as error:  # the student's own code ran, and may raise anything
            return json.dumps({"fault": f"`{self.variable}` raised {type(error).__name__}: {error}"})

    def verdict(self, handed_over: str, market: Market) -> Verdict:
        """Judge what `hand_over` returned."""
        document = json.loads(handed_over)
        if "fault" in document:
            return Verdict(False, str(document["fault"]))
        try:
            judged = self.judge(document["answer"], market)
        except (NotYet, MenuError) as fault:
            return Verdict(False, str(fault), getattr(fault, "trials", None))
        if isinstance(judged, Verdict):
            return Verdict(bool(judged.passed), str(judged.message), judged.trials)
        if isinstance(judged, bool | np.bool_):
            return Verdict(bool(judged), "Your answer is right." if judged else "your answer is not right.")
        if not isinstance(judged, str):
            raise InputError(f"The judge of {self.variable} returned {checks.shown(judged)}; return a Verdict.")
        return Verdict(True, judged)


def _plain(thing: Any) -> Any:
    if isinstance(menu := getattr(thing, "menu", thing), Menu):  # a result stands for its menu
        return menu.to_dict()
    if isinstance(thing, Rival):
        return asdict(thing)
    if isinstance(thing, Fraction | Decimal):
        return float(thing)
    if isinstance(thing, set | frozenset):
        return sorted(thing)
    if hasattr(thing, "iloc"):  # from pandas, and its labels may be in another order than ours
        rows = dict(thing.iterrows() if thing.ndim == 2 else thing.items())
        return {str(label): row for label, row in rows.items()} if thing.index.is_unique else thing.to_numpy()
    if hasattr(thing, "tolist"):
        return thing.tolist()
    if thing is ...:
        return None
    raise NotYet(f"the answer holds a {type(thing).__name__}. Give it in the form that the exercise shows.")
