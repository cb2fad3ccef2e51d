"""The budget of iterations that other tests rely on."""

import subprocess
import sys

import pytest
from budget import counted_time

import pyomo_menus as pm


@pytest.mark.parametrize(
    ("formulation", "shape"), [("two-part", (30, 4, 6)), ("upfront-only", (60, 8, 6)), ("big-m", (14, 3, 6))]
)
def test_a_search_within_a_budget_repeats_beside_a_busy_process(formulation, shape):
    def search():
        with counted_time():
            return pm.solve(pm.random_market("uniform", *shape, 1), formulation, time_limit=0.5)

    first = search()
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            second = search()
        finally:
            busy.kill()
    assert first.status == "time_limit"
    assert (second.to_dict(), second.steps) == (first.to_dict(), first.steps)
