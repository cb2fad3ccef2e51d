"""What a checker tells a student."""

import html
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Verdict:
    """True if the answer is right.

    passed: whether it is.
    message: what it achieves, or what to look at next.
    trials: for a model that was tried, how many trials it passed, and of how many.
    """

    passed: bool
    message: str
    trials: tuple[int, int] | None = None

    def __bool__(self) -> bool:
        return bool(self.passed)

    def __repr__(self) -> str:
        return f"{'Correct.' if self.passed else 'Not yet:'} {self.message}"

    def _repr_html_(self) -> str:
        style = f"border-left:4px solid {'#0072B2' if self.passed else '#E69F00'};padding-left:.7em"
        return f'<p class="tex2jax_ignore mathjax_ignore" style="{style}">{html.escape(repr(self))}</p>'


class NotYet(Exception):
    """Ends a check at the first fault.

    message: what the student should look at. It should not hold the answer.
    trials: as in `Verdict`.
    """

    def __init__(self, message: str, trials: tuple[int, int] | None = None) -> None:
        super().__init__(message)
        self.trials = trials
