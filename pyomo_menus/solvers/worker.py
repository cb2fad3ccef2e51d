"""The solver process. It reads requests from standard input until that closes.

Messages to the parent go out on the original standard output. Whatever a solver prints goes to standard error.
"""

import importlib
import os
import pickle
import queue
import signal
import sys
import threading
import time
import warnings
from typing import Any, BinaryIO

from .quirks import HIGHS, SOLVERS
from .request import Answer, Hooks, Request
from .scratch import kill_family, move_in, private_pipes

END_OF_LOG = "\0end of log\n"
INTERRUPT = "interrupt"


def main(scratch: str) -> None:
    move_in(scratch)
    incoming, channel = private_pipes()
    warnings.simplefilter("ignore")
    interrupted = threading.Event()
    requests: queue.Queue[tuple[str, Request]] = queue.Queue()
    threading.Thread(target=_listen, args=[incoming, requests], daemon=True).start()

    def send(*message: Any) -> None:
        channel.write(pickle.dumps(message))
        channel.flush()

    while True:
        name, request = requests.get()
        interrupted.clear()
        signal.signal(signal.SIGINT, lambda *_: interrupted.set())
        try:
            outcome: tuple[str, Any] = "answer", _solve(name, request, interrupted, send)
        except Exception as error:
            outcome = "error", str(error) or type(error).__name__
        print(END_OF_LOG, end="", flush=True)
        send(*outcome)


def _solve(name: str, request: Request, interrupted: threading.Event, send: Any) -> Answer:
    if name == HIGHS.name:
        from . import highs

        last_sent = [0.0]

        def bounded(bound: float) -> None:
            if time.time() > last_sent[0] + 0.2:
                last_sent[0] = time.time()
                send("bounded", bound)

        hooks = Hooks(interrupted.is_set, found=lambda x: send("found", x), bounded=bounded, log=sys.stderr)
        send("started", None)
        return highs.solve(request, hooks)

    from pyomo.common import tee

    from . import bridge

    # Pyomo's capture pipe fills up and hangs SCIP; the parent drains ours.
    tee.OVERRIDE_CAPTURE_OUTPUT = tee.CaptureOutputMode.DISABLE
    if module := SOLVERS[name].module:
        importlib.import_module(module)
    send("started", None)
    return bridge.solve(SOLVERS[name], request, sys.stderr)


def _listen(incoming: BinaryIO, requests: "queue.Queue[tuple[str, Request]]") -> None:
    try:
        while True:
            if (message := pickle.load(incoming)) == INTERRUPT:
                signal.raise_signal(signal.SIGINT)
            else:
                requests.put(message)
    finally:  # the parent has gone: take any solver program down too
        kill_family(os.getpid())
