"""A step of a plan, the loop that runs a plan, and the record that it keeps."""

import math
import threading
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from ..support.watch import Stop, either, in_background

Amount = float | Callable[[Any], float]
_here = threading.local()


@dataclass
class StepRun:
    """What one step of a solve did. A step within another works on that one's reduced problem."""

    name: str  # as `docs/speed.md` explains it
    depth: int  # how many steps it is within
    started: float  # seconds after the solve began
    seconds: float = 0.0  # that it ran for; two steps can run at once
    gain: float = 0.0  # by how much it improved the best value
    bound_gain: float = 0.0  # by how much it tightened the bound, if there was one before
    value: float | None = None  # the best value when it ended
    bound: float | None = None  # the best bound when it ended


@dataclass(frozen=True)
class Step:
    """One method in a plan. Its functions take the incumbent, which holds the problem.

    An amount of time is a number, or a function that gives one.
    """

    name: str  # no other step has it
    run: Callable[[Any, Stop], None]  # improves the incumbent, until the signal to stop
    when: Callable[[Any], object] = bool  # the condition for it to run; by default there is none
    share: Amount = 1.0  # of the time left
    most_seconds: Amount = math.inf
    always: bool = False  # whether it runs even if the incumbent is proved, or time is up
    beside: "Step | None" = None  # runs on a second thread for as long as this does, or else first, for its own share
    delay: Amount = 0.0  # seconds before it starts on a second thread


def run_plan(steps: Iterable[Step], incumbent: Any) -> None:
    for step in steps:
        if incumbent.is_final or not (step.always or not incumbent.is_done()) or not step.when(incumbent):
            continue
        helper = step.beside if step.beside and step.beside.when(incumbent) else None
        if helper and incumbent.problem.threads > 1:
            _run_together(step, helper, incumbent)
        else:
            run_plan([helper] if helper and helper.share else [], incumbent)
            _run(step, incumbent, _deadline(step, incumbent))


def credit(gain: float = 0.0, bound_gain: float = 0.0) -> None:
    """Record an improvement under the step that this thread is running."""
    if (run := getattr(_here, "run", None)) is not None:
        run.gain, run.bound_gain = run.gain + gain, run.bound_gain + bound_gain


def _amount(amount: Amount, incumbent: Any) -> float:
    return amount(incumbent) if callable(amount) else amount


def _deadline(step: Step, incumbent: Any) -> Stop:
    return either(incumbent.is_done, incumbent.watch.after(_amount(step.share, incumbent)))


def _run_together(step: Step, helper: Step, incumbent: Any) -> None:
    stop, ended, outer = _deadline(step, incumbent), threading.Event(), getattr(_here, "run", None)

    def assist() -> None:
        _here.run = outer
        if not ended.wait(_amount(helper.delay, incumbent)):
            _run(helper, incumbent, either(ended.is_set, stop), owns_clock=False)

    helping = in_background(assist)
    try:
        _run(step, incumbent, stop)
    finally:
        ended.set()
        helping.result()


def _run(step: Step, incumbent: Any, stop: Stop, owns_clock: bool = True) -> None:
    watch, outer = incumbent.watch, getattr(_here, "run", None)
    _here.run = run = StepRun(step.name, outer.depth + 1 if outer else 0, watch.seconds)
    incumbent.steps.append(run)
    share, seconds = _amount(step.share, incumbent), _amount(step.most_seconds, incumbent)
    try:
        # The main step shortens the clock for all that it calls, and for the step beside it.
        with watch.at_most(share, seconds) if owns_clock and incumbent.owns_clock else nullcontext():
            step.run(incumbent, stop)
    finally:
        _here.run, run.seconds = outer, watch.seconds - run.started
        run.value = incumbent.best and float(incumbent.best.value * incumbent.unit)
        run.bound = float(incumbent.bound * incumbent.unit) if math.isfinite(incumbent.bound) else None
