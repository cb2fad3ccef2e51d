"""Runs a sweep's tasks, so that one which fails or crashes costs only itself."""

import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import cloudpickle

from ..errors import InputError, MenuError, import_extra, warn
from ..solvers.scratch import Scratch, kill_family, move_in, private_pipes, start_python
from ..support import checks
from ..support.watch import cores

Tasks = Mapping[int, Callable[[], Any]]


class LocalProcesses(Executor):
    """Each thread has a worker process of its own, so a crash costs one task.

    Scripts need no `__main__` guard, and cloudpickle can send a notebook's own formulations. The workers share a
    scratch folder, and end with it even if this process is killed. Those of `multiprocessing` or loky would each
    hear Ctrl-C, and warn of leaked semaphores when killed.
    """

    def __init__(self, workers: int) -> None:
        self._lanes = ThreadPoolExecutor(workers)
        self._scratch = Scratch()
        self._workers: dict[int, Any] = {}

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._lanes.submit(self._run, partial(fn, *args, **kwargs))

    def _run(self, task: Callable[[], Any]) -> Any:
        message = pickle.dumps((sys.path, cloudpickle.dumps(task)))
        if (lane := threading.get_ident()) not in self._workers:
            self._workers[lane] = start_python(__name__, "_serve", self._scratch.folder, stdout=subprocess.PIPE)
        worker = self._workers[lane]
        try:
            worker.stdin.write(message)
            worker.stdin.flush()
            answer = pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _end(self._workers.pop(lane))
            raise MenuError("The process that solved this row crashed or was killed.") from None
        if isinstance(outcome := pickle.loads(answer), Exception):
            raise outcome
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._lanes.shutdown(wait=False, cancel_futures=True)
        for worker in list(self._workers.values()):
            kill_family(worker.pid)
        self._scratch.close()  # a worker that starts after this ends at once
        self._lanes.shutdown()
        for worker in self._workers.values():
            _end(worker)


def _end(worker: Any) -> None:
    with suppress(OSError), worker:
        kill_family(worker.pid)


def _serve(folder: str) -> None:
    """A worker's main function."""
    incoming, channel = private_pipes()
    with suppress(EOFError, OSError):  # the sweep has ended
        move_in(folder)
        while True:
            sys.path[:], task = pickle.load(incoming)
            try:
                answer = cloudpickle.dumps(pickle.loads(task)())
            except Exception as error:
                answer = cloudpickle.dumps(error)
            pickle.dump(answer, channel)
            channel.flush()


def run_all(
    tasks: Tasks,
    keep: Callable[[int, Any], None],
    executor: Any,
    scheduler: str | None,
    workers: int | None,
    threads: int,
) -> None:
    """Call `keep` with each task's index and its result or exception, as it finishes."""
    if sum(option is not None for option in (executor, scheduler, workers)) > 1:
        raise InputError("Give only one of executor, scheduler and workers.")
    count = max(cores() // threads, 1) if workers is None else checks.whole(workers, "workers")
    if tasks and (executor is not None or scheduler is not None):
        with _remote(executor, scheduler) as remote:
            if tasks := _drain(remote, tasks, keep):
                warn(
                    f"The executor broke, so the {len(tasks)} rows left are being solved in local processes. "
                    "No row is lost, but check the executor before its next use."
                )
    if tasks:
        with LocalProcesses(count) as local:
            _drain(local, tasks, keep)


def _drain(executor: Executor, tasks: Tasks, keep: Callable[[int, Any], None]) -> Tasks:
    """Returns the tasks that a broken executor left undone."""
    futures: dict[Future[Any], int] = {}
    left = dict(tasks)
    try:
        try:
            for index, task in tasks.items():
                futures[executor.submit(_call, task)] = index
        except BrokenExecutor:
            pass
        for future in as_completed(futures):
            if not future.cancelled() and not isinstance(error := future.exception(), BrokenExecutor):
                del left[futures[future]]
                keep(futures[future], error or future.result())
    finally:
        for future in futures:
            future.cancel()
    return left


def _call(task: Callable[[], Any]) -> Any:
    return task()


@contextmanager
def _remote(executor: Any, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is not None:
        distributed = import_extra("distributed", "dask")
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
        with client:
            yield client.get_executor(pure=False)
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False)
    elif hasattr(executor, "submit"):
        yield executor
    else:
        raise InputError(f"executor is {checks.shown(executor)}; give a concurrent.futures executor or a Dask client.")
