"""A Pyomo solver object is left as it was, shows its log where asked, and can be sent to a sweep's workers."""

import io
import pickle

import pyomo.environ as pyo
import pytest
from conftest import need
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.solvers.interfaces import held_options
from pyomo_menus.solvers.portable import portable

EXCLUSION = pm.known_market("exclusion")  # its best profit is 2
HARD = pm.random_market("uniform", 7, 4, 4, 3)  # the first solution that HiGHS finds is not proved


@pytest.mark.parametrize(
    ("family", "make", "option"),
    [
        ("highs", lambda: pyo.SolverFactory("highs"), "mip_max_nodes"),
        ("highs", lambda: SolverFactory("highs"), "mip_max_nodes"),
        ("highs", lambda: pyo.SolverFactory("appsi_highs"), "mip_max_nodes"),
        ("highs", appsi.solvers.Highs, "mip_max_nodes"),
        ("scip", lambda: pyo.SolverFactory("scip_direct"), "limits/nodes"),
        ("gurobi", lambda: pyo.SolverFactory("gurobi_direct"), "NodeLimit"),
        ("cplex", lambda: pyo.SolverFactory("cplex_direct"), "mip_limits_nodes"),
        ("cbc", lambda: pyo.SolverFactory("cbc"), "maxNodes"),
    ],
    ids=["wrapped", "new", "wrapped appsi", "appsi", "scip", "gurobi", "cplex", "cbc"],
)
def test_an_object_can_be_used_again_and_copied(family, make, option, capfd):
    need(family in pm.installed_solvers(), family)
    solver = make()
    held_options(solver)[option] = 12345
    config = solver.config.value() if hasattr(solver, "config") else None
    logs = [io.StringIO(), None, io.StringIO()]
    for log in logs:
        assert pm.solve(pm.build(EXCLUSION), solver=solver, time_limit=60, log=log or False).profit == approx(2)
    assert [log.getvalue().count("\n") for log in logs if log] == approx([logs[0].getvalue().count("\n")] * 2, abs=9)
    assert logs[2].getvalue().count("\n") > 9
    assert capfd.readouterr() == ("", "")
    for each in (solver, pickle.loads(pickle.dumps(portable(solver)))):
        assert (type(each), dict(held_options(each))) == (type(solver), {option: 12345})
        assert config is None or each.config.value() == config


def test_our_options_do_not_govern_the_next_solve():
    highs = pyo.SolverFactory("highs")
    limited = pm.solve(pm.build(HARD), solver=highs, solver_options={"mip_max_improving_sols": 1.0})
    assert (limited.status, pm.solve(pm.build(HARD), solver=highs).status) == ("time_limit", "optimal")


def test_a_used_object_takes_its_options_into_a_sweep():
    free, limited = pyo.SolverFactory("highs"), pyo.SolverFactory("highs", options={"mip_max_improving_sols": 1})
    pm.solve(EXCLUSION, solver=free)
    frame = pm.sweep(HARD, "two-part", [free, limited], workers=1, accelerate=False).to_frame()
    assert frame.status.tolist() == ["optimal", "time_limit"]
