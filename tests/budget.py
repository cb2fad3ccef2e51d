"""A budget of iterations in place of a time limit, so that a search gives the same result on a busy machine."""

import math
import sys
import threading
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest

import pyomo_menus.methods.plan
import pyomo_menus.views.alternatives  # noqa: F401 (the modules that read the time must be loaded to be patched)
from pyomo_menus.methods import problem
from pyomo_menus.solvers import highs, process, solver
from pyomo_menus.support import watch

ITERATIONS_A_SECOND = 1000
ITERATIONS_A_NODE = 25  # each time that branch and bound asks whether to stop


class CountingClock:
    """Stands in for the module `time`. Each reading by a solve counts as one iteration."""

    def __init__(self):
        self.iterations = 0

    def time(self):
        if threading.current_thread() is not threading.main_thread():  # which only waits, and reads at any moment
            self.iterations += 1
        return self.iterations / ITERATIONS_A_SECOND

    perf_counter = monotonic = time
    sleep = staticmethod(lambda _seconds: None)


@contextmanager
def counted_time():
    """Within this, `time_limit=2` allows 2,000 iterations, on one thread and with HiGHS."""
    clock, solve = CountingClock(), highs.solve

    def solve_within_budget(request, hooks):
        """HiGHS would measure its time limit by the real clock."""
        cost = ITERATIONS_A_NODE if request.program.integer.any() else 0

        def stop():
            clock.iterations += cost
            return hooks.stop() or clock.time() > request.deadline

        return solve(replace(request, deadline=math.inf), replace(hooks, stop=stop))

    with pytest.MonkeyPatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith("pyomo_menus.") and vars(module).get("time") is time:
                patch.setattr(module, "time", clock)
        patch.setattr(highs, "solve", solve_within_budget)
        patch.setattr(problem, "cores", lambda: 1)
        patch.setattr(watch, "BUILD_GRACE", math.inf)  # a build is not counted, so it is never abandoned
        patch.setattr(solver, "LARGE", math.inf)  # HiGHS stays in this process
        patch.setattr(process, "solve", lambda *_: pytest.fail("Another process cannot keep to a budget."))
        yield
