"""L-BFGS that can be stopped, and NumPy on one thread."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from .watch import Stop

_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def descend(
    loss: Callable[..., tuple[float, np.ndarray]],
    start: np.ndarray,
    upper: Any,
    stop: Stop,
    args: tuple = (),
    **options: Any,
) -> np.ndarray:
    """A point from 0 to `upper` with a lower loss. `loss` also returns its gradient, and `options` are SciPy's."""
    from scipy.optimize import Bounds, minimize

    def check(intermediate_result: object) -> None:
        if stop():
            raise StopIteration

    start = np.clip(start, 0, upper)
    if stop():
        return start
    return minimize(loss, start, args, "L-BFGS-B", True, bounds=Bounds(0, upper), callback=check, options=options).x


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (so that its BLAS is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """NumPy's own threads would break `threads=1`, and only slow arrays this small.

    The limit is the whole process's, so threads share one stack. A limit that is not exited keeps others from limiting.
    """
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1, user_api="blas").__enter__())
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().__exit__(None, None, None)
