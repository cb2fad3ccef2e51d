"""A long solve with no time limit says how to end it."""

import time
from concurrent.futures import Executor, Future

import pytest

import pyomo_menus as pm
from formulations import BigM
from pyomo_menus.support import progress

MARKET = pm.Market.from_arrays([1], [0], [[1]], [[2]])


class Slow(BigM):
    """Its start runs a solve of its own, and both last for several looks at their progress."""

    def start(self, market, watch):
        watch.show(best=1, bound=2)
        time.sleep(0.15)
        return pm.solve(market, Slow(max_contracts=1)).menu if not self.max_contracts else None


@pytest.fixture(autouse=True)
def soon(monkeypatch):
    monkeypatch.setattr(progress, "LONG", 0.0)


def test_it_is_said_once_for_a_call(capsys):
    for call in (lambda: pm.solve(MARKET, Slow), lambda: pm.compare(MARKET, [Slow, Slow])):
        call()
        out, err = capsys.readouterr()
        assert not out and err.count("Still solving: best") == 1 and "gap" in err
        assert "Ctrl-C returns the best menu so far, and so does a time limit" in err


@pytest.mark.parametrize("settings", [{"time_limit": 100}, {"progress": False}, {"progress": lambda _: None}])
def test_it_is_not_said_with_a_limit_or_where_the_caller_shows_progress(capsys, settings):
    pm.solve(MARKET, Slow, **settings)
    assert not capsys.readouterr().err


class OnThisThread(Executor):
    """A worker process also runs its tasks on its main thread."""

    def submit(self, work, *arguments):
        (future := Future()).set_result(work(*arguments))
        return future


def test_a_sweep_does_not_say_it(capsys):
    assert pm.sweep({"one": MARKET}, Slow, executor=OnThisThread()).complete
    assert not capsys.readouterr().err
