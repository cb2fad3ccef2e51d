"""A line of progress on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from .watch import Progress, Watch, is_first_to_explain_ctrl_c

ProgressOption = bool | Callable[[Progress], None]
LONG = 10.0  # seconds, after which a solve gives its advice; it waits as long again for a gap to show


def stop_key() -> str:
    return "Interrupting the kernel" if _in_notebook() else "Ctrl-C"


def _in_notebook() -> bool:
    return "ipykernel" in type(sys.stderr).__module__


@contextmanager
def reporter(progress: ProgressOption | None, advice: str | None = None) -> Iterator[Callable[[Progress], None] | None]:
    """On a terminal or in a notebook the line redraws itself. Elsewhere a new one is written every few seconds.

    `advice` is written once if the work goes on for long. With None for `progress`, nothing else is.
    """
    if callable(progress) or not (progress or (progress is None and advice)) or sys.stderr is None:
        yield progress if callable(progress) else None
        return
    live = bool(progress) and (sys.stderr.isatty() or _in_notebook())
    due, width = 1.0, 0

    def erase() -> None:
        if live and width:
            print(f"\r{'':<{width + 2}}\r", end="", file=sys.stderr, flush=True)

    def draw(state: Progress) -> None:
        nonlocal due, width
        if advice and state.seconds >= LONG * (1 + (state.gap is None)) and is_first_to_explain_ctrl_c():
            erase()
            with suppress(OSError, ValueError):  # nobody asked for this, so a closed stream must not end the solve
                print(f"Still solving: {state}\n{advice}", file=sys.stderr, flush=True)
        if progress and state.seconds >= due:
            due, width = state.seconds + (0.2 if live else 5), max(width, len(line := f"{state}  (Ctrl-C stops)"))
            print(f"\r{line:<{width}}" if live else line, end="" if live else "\n", file=sys.stderr, flush=True)

    try:
        yield draw
    finally:
        erase()


def with_progress[T](work: Callable[[], T], progress: ProgressOption) -> T:
    """Run Python work that `announce`s its stages. Ctrl-C ends it."""
    if not progress:
        return work()
    watch = Watch()
    with reporter(progress) as on_progress:
        done = watch.supervise(lambda: watch.unless_expired(lambda: [work()]), on_progress)
    if done is None:
        raise KeyboardInterrupt
    return done[0]
