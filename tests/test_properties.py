"""The quick run of `properties.py`."""

import pytest
from conftest import need
from properties import check

import pyomo_menus as pm


@pytest.mark.parametrize("seed", range(128))
def test_a_drawn_market_has_every_property_on_highs(seed):
    check(seed)


@pytest.mark.parametrize("seed", [459, 1265, 2177, 2959, 3067, 3325, 3426, 3609, 3856, 5748, 6841, 9733])
def test_markets_on_which_a_tie_or_a_tolerance_can_mislead_the_proof(seed):
    check(seed, with_options=False)


@pytest.mark.parametrize("seed", [128, 129, 142])  # whole numbers, measured ones, and terms
def test_a_drawn_market_has_every_property_on_every_solver(solver, seed):
    check(seed, solver)


@pytest.mark.parametrize(("name", "seed"), [("cbc", 183), ("glpk", 101), ("xpress", 8)])
def test_where_a_solvers_defaults_once_failed(name, seed):
    need(name in pm.installed_solvers(), name)
    check(seed, name, with_options=False)
