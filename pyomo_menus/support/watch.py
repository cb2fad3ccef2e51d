"""The clock, the stop flag and the progress of one solve.

The work runs on a thread of its own while the caller's thread waits. That keeps Ctrl-C and the
progress display alive during a solver call, and gives HiGHS a scheduler that no other solve has touched.
Solves that run within `one_ctrl_c` share their stop flag.
"""

import ctypes
import logging
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache

from .display import amount, percent

Stop = Callable[[], bool]  # true once a piece of work should end
_here = threading.local()
BUILD_GRACE = 0.25  # seconds past the limit, so that a tiny limit still lets a tiny model finish
FINISHING = 1.0  # seconds that Ctrl-C leaves a step which makes a menu of the work in hand


@dataclass(frozen=True)
class Progress:
    """Where a running solve stands. These figures are the solver's, not yet audited."""

    seconds: float  # since the solve began
    best: float | None  # the objective of the best menu so far, if there is one
    bound: float | None  # no menu does better; None until one is proved
    stage: str | None = None  # what is going on, while that is not solving

    @property
    def gap(self) -> float | None:
        """(bound - best) / bound, once there are both."""
        return None if self.best is None or self.bound is None else relative_gap(self.best, self.bound)

    def __str__(self) -> str:
        if self.stage:
            return f"{self.stage}  {self.seconds:.0f} s"
        best, bound = ("-" if figure is None else amount(figure) for figure in (self.best, self.bound))
        return f"best {best}  bound {bound}  gap {percent(self.gap)}  {self.seconds:.0f} s"


def relative_gap(value: float, bound: float) -> float:
    """(bound - value) / bound, kept finite for objectives that are zero, negative or minimised."""
    return 0.0 if bound == value else abs(bound - value) / max(abs(bound), abs(value))


@dataclass
class _CtrlC:
    pressed: bool = False
    is_explained: bool = False  # whether the user has been told what it does

    def press(self, *_signal: object) -> None:
        if self.pressed:
            raise KeyboardInterrupt from None
        self.pressed = True


_ctrl_c: ContextVar[_CtrlC | None] = ContextVar("ctrl_c", default=None)


@contextmanager
def _sharing(ctrl_c: _CtrlC) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    if takes_over := is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, ctrl_c.press)
    token = _ctrl_c.set(ctrl_c)
    try:
        yield
    finally:
        _ctrl_c.reset(token)
        if takes_over:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def one_ctrl_c() -> Iterator[None]:
    """A context or a decorator for work of many solves, which a first Ctrl-C winds up and a second one breaks off.

    The running solve returns its best so far, and later ones have no time. The code between solves runs on, so that
    what was found is still returned or written. A loop asks `ctrl_c_pressed` whether to start another solve.
    """
    with _sharing(_ctrl_c.get() or _CtrlC()):
        yield


def ctrl_c_pressed() -> bool:
    """Within `one_ctrl_c` or a solve."""
    return (ctrl_c := _ctrl_c.get()) is not None and ctrl_c.pressed


def is_first_to_explain_ctrl_c() -> bool:
    """True once for all the solves that share a Ctrl-C. Only the main thread hears one, so inner solves get false."""
    ctrl_c = _ctrl_c.get()
    if ctrl_c is None or ctrl_c.is_explained or threading.current_thread() is not threading.main_thread():
        return False
    ctrl_c.is_explained = True
    return not ctrl_c.pressed


class _Abandon(BaseException):
    """Thrown into model building when time is up."""


def _not_abandoning(_record: logging.LogRecord) -> bool:
    """Pyomo logs any exception that passes through a rule; ours is no fault of the rule."""
    return sys.exc_info()[0] is not _Abandon


@cache
def _hide_abandoning_in_finalisers() -> None:
    """Python prints an exception that lands in a finaliser."""
    show = sys.unraisablehook
    sys.unraisablehook = lambda unraisable: None if unraisable.exc_type is _Abandon else show(unraisable)


class Watch:
    """One solve's clock, stop flag and progress, which a formulation's `start` and `shortcut` are given.

    time_limit: seconds from now, or None for no limit.
    """

    def __init__(self, time_limit: float | None = None) -> None:
        self.started = time.perf_counter()
        self.time_limit = math.inf if time_limit is None else time_limit
        self.warnings: list[str] = []
        self.startup_seconds = 0.0  # of `seconds`, spent on importing code and starting a solver's process
        self.nodes: list[int] = []  # of each run of the solver
        self.best: float | None = None
        self.bound: float | None = None
        self.stage: Callable[[], str] | None = None
        self._ctrl_c, self._dropped = _ctrl_c.get() or _CtrlC(), False
        self._finish_by = 0.0
        self._abandonable: int | None = None
        self._thrown_at = -math.inf
        self._lock = threading.Lock()

    @property
    def seconds(self) -> float:
        """Since the solve began."""
        return time.perf_counter() - self.started

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C was pressed, in this solve or earlier in the call that it is part of."""
        return (self._ctrl_c.pressed and self.seconds >= self._finish_by) or self._dropped

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._dropped = value

    @property
    def remaining(self) -> float:
        """Seconds; infinite with no limit."""
        return 0.0 if self.interrupted else max(self.time_limit - self.seconds, 0.0)

    @property
    def expired(self) -> bool:
        """Whether time is up, or Ctrl-C was pressed."""
        return self.remaining <= 0

    def after(self, share: float) -> Callable[[], bool]:
        """A stop signal for a phase that may use this share of the time left."""
        end = self.seconds + share * self.remaining
        return lambda: self.expired or self.seconds > end

    @contextmanager
    def at_most(self, share: float, seconds: float = math.inf) -> Iterator[None]:
        """Within this, the limit is that share of the time left, or those seconds if they are fewer."""
        whole, left = self.time_limit, max(self.time_limit - self.seconds, 0.0)
        self.time_limit = min(whole, self.seconds + min(share * left, seconds))
        try:
            yield
        finally:
            self.time_limit = whole

    @contextmanager
    def without_limit(self) -> Iterator[None]:
        """Within this, only Ctrl-C ends the work."""
        whole, self.time_limit = self.time_limit, math.inf
        try:
            yield
        finally:
            self.time_limit = whole

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """For a step without which the work so far would be lost. Ctrl-C stops it only once it has had a second."""
        whole, self._finish_by = self.time_limit, self.seconds + FINISHING
        self.time_limit = self._finish_by if self._ctrl_c.pressed else whole
        try:
            yield
        finally:
            self.time_limit, self._finish_by = whole, 0.0

    def apart(self, share: float, seconds: float) -> "Watch":
        """A clock for a side solve, with as much time as `at_most` would give. Its figures and warnings go nowhere."""
        side = Watch(self.seconds + min(share * self.remaining, seconds))
        side.started, side._ctrl_c, side._finish_by = self.started, self._ctrl_c, self._finish_by
        return side

    def warn(self, message: str) -> None:
        """Keep a warning, to be raised on the caller's thread and stored with the result."""
        if message not in self.warnings:
            self.warnings.append(message)

    def show(self, best: float | None = None, bound: float | None = None, sign: float = 1) -> None:
        """Note figures for the progress display. They maximise; `sign` is -1 if the user's objective minimises."""
        if best is not None and math.isfinite(best) and (self.best is None or best > sign * self.best):
            self.best = sign * best
        if bound is not None and math.isfinite(bound) and (self.bound is None or bound < sign * self.bound):
            self.bound = sign * bound

    def unless_expired[T](self, work: Callable[[], T]) -> T | None:
        """Run Python code that never looks at the clock, such as a formulation's rules. None if time ran out."""
        thrown_before = self._thrown_at
        try:
            try:
                self._abandonable, _here.watch = threading.get_ident(), self
                return work()
            finally:
                with self._lock:
                    self._abandonable = self.stage = _here.watch = None
        except (_Abandon, Exception) as error:  # other code may wrap ours in an error of its own
            self._abandonable = None
            if self._thrown_at == thrown_before and not isinstance(error, _Abandon):
                raise
            return None

    def supervise[T](self, work: Callable[[], T], on_progress: Callable[[Progress], None] | None = None) -> T:
        """Run `work` to its end. A first Ctrl-C asks it to stop with what it has; a second one is raised."""
        with _sharing(self._ctrl_c):
            future = in_background(work)
            try:
                while not self._wait(future, on_progress):
                    if self.interrupted or self.seconds > self.time_limit + BUILD_GRACE:
                        self._abandon()
                return future.result()
            finally:
                self._dropped |= not future.done()  # work that nobody waits for must not run on

    def _wait[T](self, future: Future[T], on_progress: Callable[[Progress], None] | None) -> bool:
        try:
            if not wait([future], timeout=0.1).done and on_progress:
                on_progress(Progress(self.seconds, self.best, self.bound, stage() if (stage := self.stage) else None))
        except KeyboardInterrupt:  # a second Ctrl-C, or a first under the program's own signal handler
            self._ctrl_c.press()
        return future.done()

    def _abandon(self) -> None:
        with self._lock:
            # Again until it takes: Python ignores an exception that lands in a finaliser.
            if (thread := self._abandonable) is not None and self.seconds > self._thrown_at + 0.25:
                self._thrown_at = self.seconds
                _hide_abandoning_in_finalisers()
                for name in [name for name in list(logging.root.manager.loggerDict) if name.startswith("pyomo.")]:
                    logging.getLogger(name).addFilter(_not_abandoning)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Abandon))


def either(one: Stop, other: Stop) -> Stop:
    return lambda: one() or other()


def announce(stage: str | Callable[[], str]) -> None:
    """From work under `unless_expired`, tell the progress display what is going on."""
    if (watch := getattr(_here, "watch", None)) is not None:
        watch.stage = stage if callable(stage) else lambda: stage


def cores() -> int:
    """How many this process may use, within its affinity and any container's quota."""
    from loky import cpu_count

    return int(cpu_count())


def in_background[T](work: Callable[[], T]) -> Future[T]:
    """Start `work` on a new thread that does not hold up the interpreter's exit."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=[run], name="pyomo-menus", daemon=True).start()
    return future
