"""Standard output and error that cannot cut a command short, so that its files are written even under `| head`."""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

_READER_HAS_GONE = (errno.EPIPE, errno.EINVAL)  # Windows gives the second


class _Stream:
    """Notes the first failure to write, and drops all output from then on."""

    def __init__(self, stream: Any, failures: list[OSError]) -> None:
        self._stream, self._failures = stream, failures

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @property
    def buffer(self) -> "_Stream":
        return _Stream(self._stream.buffer, self._failures)

    def write(self, data: Any) -> int:
        self._attempt(lambda: self._stream.write(data))
        return len(data)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            self._failures.append(error)
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


@contextmanager
def unbreakable_streams() -> Iterator[None]:
    """If standard output could not be written, a command that would have succeeded ends with the status 1."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the console cannot show is no failure
    failures: list[OSError] = []
    out: Any = _Stream(sys.stdout, failures)
    err: Any = _Stream(sys.stderr, [])
    with redirect_stdout(sys.stdout and out), redirect_stderr(sys.stderr and err):
        try:
            yield
        except SystemExit as end:
            print(end="", flush=True)
            if failures and failures[0].errno not in _READER_HAS_GONE:
                print(f"Error: Cannot write to standard output: {failures[0].strerror}.", file=sys.stderr)
            sys.exit(end.code or int(bool(failures)))
