"""Solvers beyond the seven: programs, and objects whose `solve` takes no `options=`."""

import os
import re
import shutil
import sys

import pyomo.environ as pyo
import pytest
from conftest import need, quietly
from pyomo.common import Executable
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.modeling.compiled import Compiled
from pyomo_menus.solvers.quirks import SOLVERS
from pyomo_menus.solvers.request import Request, Settings
from pyomo_menus.solvers.solver import find_solver

MARKET = pm.random_market("uniform", 6, 3, 5, seed=1)
EXCLUSION = pm.known_market("exclusion")  # its best profit is 2
with_scip = pytest.mark.skipif(not shutil.which("scip"), reason="needs the program scip")


def by_scip(**settings):
    return pm.solve(pm.build(MARKET, "big-m"), solver=pyo.SolverFactory("scip"), accelerate=False, **settings)


@with_scip
@pytest.mark.parametrize("gap", [1e-4, 0.05])
def test_scip_as_a_program_proves_a_gap(gap):
    result, best = by_scip(gap=gap), pm.solve(MARKET, gap=0).profit
    assert (result.status, result.warnings) == ("optimal", ())
    assert (1 - gap) * result.bound <= result.profit <= best + 1e-6 <= result.bound + 2e-6


@with_scip
def test_scip_as_a_program_tells_a_limit_from_a_failure():
    assert by_scip(solver_options={"limits/solutions": 1}).status == "time_limit"
    stopped = by_scip(solver_options={"limits/nodes": 1})
    assert pm.solve(MARKET, gap=0).profit - 1e-6 <= stopped.bound < MARKET.first_best
    with pytest.raises(pm.SolverError, match="memory"):
        by_scip(solver_options={"limits/memory": 1})


class HoldsItsOptions:
    def __init__(self):
        self.options, self.used = {"tmlim": 50}, []

    def solve(self, model):
        self.used.append(dict(self.options))
        return pyo.SolverFactory("glpk").solve(model, options=self.options)


def test_a_solver_that_takes_no_options_holds_them_for_the_solve():
    need(shutil.which("glpsol"), "glpk")
    with pytest.warns(pm.MenuWarning, match="cannot honour gap"):
        result = pm.solve(pm.build(EXCLUSION), solver=(solver := HoldsItsOptions()), solver_options={"mipgap": 0})
    assert (result.status, result.profit) == ("optimal", approx(2))
    assert (solver.used[0], solver.options) == ({"tmlim": 50, "mipgap": 0}, {"tmlim": 50})


@pytest.mark.skipif(not shutil.which("ipopt"), reason="MindtPy needs the program ipopt")
def test_mindtpy_gets_its_options_as_keywords():
    need(shutil.which("glpsol"), "glpk")
    options = {"mip_solver": "glpk"}
    with quietly():
        result = pm.solve(pm.build(EXCLUSION), solver="mindtpy", solver_options=options, accelerate=False)
    assert result.profit == approx(2)


# It keeps the model, and says that x = 1 is a solution within the gap. GAMS itself needs a licence.
STAND_IN = """
import pathlib, re, sys
if sys.argv[1] == "model.gms":
    folder = pathlib.Path(sys.argv[3].removeprefix("curdir="))
    pathlib.Path(sys.argv[0] + ".gms").write_text(model := (folder / "model.gms").read_text())
    gain = float(re.search(r"GAMS_OBJECTIVE =e= (\\S+)\\*x1", model)[1].strip("()"))
    (folder / "results.dat").write_text("SYMBOL : LEVEL : MARGINAL\\nx1 1 0\\n")
    facts = f"MODELSTAT 8,SOLVESTAT 1,OBJEST {1.25 * gain},OBJVAL {gain},NUMVAR 2,NUMEQU 2,NUMDVAR 1,NUMNZ 3,ETSOLVE 0"
    (folder / "resultsstat.dat").write_text("SYMBOL : VALUE\\n" + facts.replace(",", "\\n"))
"""


@pytest.mark.skipif(os.name != "posix", reason="runs a script as a program")
def test_gams_gets_our_settings_as_statements_and_its_bound_is_read(tmp_path, request):
    (program := tmp_path / "gams").write_text(f"#!{sys.executable}{STAND_IN}")
    program.chmod(0o755)
    Executable("gams").set_path(str(program))
    request.addfinalizer(lambda: Executable("gams").set_path(None))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.room, m.objective = pyo.Constraint(expr=4 * m.x <= 5), pyo.Objective(expr=8 * m.x, sense=pyo.maximize)
    options = {"solver": "cplex", "add_options": ["option nodlim=9;"], "put_results_format": "dat"}
    answer = find_solver("gams").solve(Request(Compiled(m).program, Settings(0.25, threads=2, options=options)))
    assert (answer.status, list(answer.x), answer.bound, answer.warnings) == ("optimal", [1], approx(10), ())
    statements = set((tmp_path / "gams.gms").read_text().splitlines())
    assert statements >= {"option optcr=0.25;", "option threads=2;", "option nodlim=9;", "option mip=cplex;"}


@pytest.mark.parametrize(
    ("line", "figures"),
    [
        ("*     0+    0                        -3622.9513    -3729.0657             2.93%", (-3622.9513, -3729.0657)),
        ("    650   442      224.9363     3     2762.3507    -2421.6493     1512  187.67%", (2762.3507, -2421.6493)),
        ("      0     0    -3660.3343     1    -3622.9513      Cuts: 21      221    1.03%", None),
        ("      0     0        cutoff          -3653.0731                    223    0.00%", None),
    ],
)
def test_cplex_shows_only_its_bound_as_the_bound(line, figures):
    match = re.search(SOLVERS["cplex"].progress_line, line)
    assert (match and (float(match["best"]), float(match["bound"]))) == figures
