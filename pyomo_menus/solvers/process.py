"""Runs solvers in a process of their own.

There a solver can capture standard output, overrun its limit or die on Ctrl-C without harm to the caller.
Idle processes are kept, since starting one takes most of a second.
"""

import atexit
import contextlib
import math
import os
import pickle
import queue
import re
import signal
import subprocess
import threading
import time
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import SolverError
from .quirks import Quirks
from .request import Answer, Hooks, Request
from .scratch import Scratch, kill_family, signal_group, start_python
from .worker import END_OF_LOG, INTERRUPT, main

OVERRUN = 1.0  # seconds that a solver gets to wind up before it is killed
_LICENCE_VARIABLES = "LICEN|GRB|GUROBI|CPLEX|ILOG|XPRESS|PATH"
_idle: list["Worker"] = []
_lock = threading.Lock()


class Worker:
    def __init__(self) -> None:
        self.context = _context()
        self.started = 0.0  # when it had its last request, and had imported the solver for it
        self.scratch = Scratch()  # a killed solver cannot remove its own files
        pipe = subprocess.PIPE
        self.process = start_python(main.__module__, main.__name__, self.scratch.folder, stdout=pipe, stderr=pipe)
        self.messages: queue.Queue[tuple[str, Any]] = queue.Queue()
        for reader in (self._read_messages, self._read_log):
            threading.Thread(target=reader, daemon=True).start()

    def _read_messages(self) -> None:
        with self.process.stdout as stream, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self.messages.put(pickle.load(stream))
        self.messages.put(("died", None))

    def _read_log(self) -> None:
        with self.process.stderr as stream:
            for line in stream:
                self.messages.put(("log", line.decode(errors="replace").replace("\r\n", "\n")))

    def send(self, message: object) -> None:
        """Returns at once, since the worker may be too busy to read."""
        threading.Thread(target=self._write, args=[message], daemon=True).start()

    def _write(self, message: object) -> None:
        with contextlib.suppress(OSError, ValueError):  # a dead worker is reported by its reader
            self.process.stdin.write(pickle.dumps(message))
            self.process.stdin.flush()

    def interrupt(self) -> None:
        if hasattr(os, "killpg"):
            signal_group(self.process.pid, signal.SIGINT)
        else:  # Windows cannot send Ctrl-C to one process, so the worker raises it on itself
            self.send(INTERRUPT)

    def close(self) -> None:
        if self.process.returncode is None:
            kill_family(self.process.pid)
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        self.scratch.close()


def solve(quirks: Quirks, request: Request, hooks: Hooks) -> Answer:
    began, worker, healthy = time.time(), _take(), False
    try:
        worker.send((quirks.name, request))
        answer, healthy = _follow(worker, quirks, request, hooks)
        return replace(answer, startup_seconds=(worker.started if worker.started > began else time.time()) - began)
    finally:
        if healthy:
            with _lock:
                _idle.append(worker)
        else:
            worker.close()


def _follow(worker: Worker, quirks: Quirks, request: Request, hooks: Hooks) -> tuple[Answer, bool]:
    """Relay messages until the answer comes, and say whether the worker is fit for another request."""
    x, bound, answer = None, math.inf, None
    kill_at, stopping, log_ended = request.deadline + OVERRUN, False, False
    recent: deque[str] = deque(maxlen=3)
    while time.time() < kill_at and not (answer and log_ended):
        if not stopping and time.time() < request.deadline - 0.05 and hooks.stop():
            stopping, kill_at = True, min(kill_at, time.time() + 2 * OVERRUN * quirks.survives_interrupt)
            worker.interrupt()
        try:
            kind, content = worker.messages.get(timeout=0.05)
        except queue.Empty:
            continue
        if kind == "answer":
            answer = content
        elif kind == "started":
            worker.started = time.time()
        elif kind == "found":
            hooks.found(x := content)
        elif kind == "bounded":
            hooks.bounded(bound := content)
        elif kind == "log":
            log_ended = content.endswith(END_OF_LOG)
            recent.append(line := content.removesuffix(END_OF_LOG))
            _relay(line, quirks, hooks)
        elif stopping:
            break
        elif kind == "error":
            raise SolverError(content)
        else:
            cause = f"its process died, perhaps for lack of memory. Its last words: {''.join(recent).strip() or 'none'}"
            return Answer("stopped", x).failed(quirks.name, cause), False
    return answer or Answer("stopped", x, bound), bool(answer) and log_ended and not stopping


def _relay(line: str, quirks: Quirks, hooks: Hooks) -> None:
    if hooks.log:
        hooks.log.write(line)
    if quirks.progress_line and (match := re.search(quirks.progress_line, line.rstrip())):
        with contextlib.suppress(ValueError):
            best, bound = (-float(match[figure]) for figure in ("best", "bound"))
            hooks.progress(best if abs(best) < 1e19 else None, bound)


def _context() -> object:
    """What a worker inherits. Licences are found through the environment and the working directory."""
    return Path.cwd(), {key: value for key, value in os.environ.items() if re.search(_LICENCE_VARIABLES, key)}


def _take() -> Worker:
    with _lock:
        while _idle:
            worker = _idle.pop()
            if worker.context == _context() and worker.process.poll() is None:
                return worker
            worker.close()
    return Worker()


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # they are the parent's
