"""However a solver stops, its bound is valid and its status honest."""

import math
import shutil

import pyomo.environ as pyo
import pytest
from conftest import need
from pyomo.opt import TerminationCondition
from pytest import approx
from test_solvers import hard_model

import pyomo_menus as pm
from pyomo_menus.modeling.compiled import Compiled
from pyomo_menus.solvers.endings import NUMERIC, Ending, ending, stated_bound
from pyomo_menus.solvers.interfaces import Report
from pyomo_menus.solvers.request import Request, Settings
from pyomo_menus.solvers.solver import BUILT_IN, find_solver

MARKET = pm.random_market("uniform", 6, 3, 5, seed=1)
PROGRAM = Compiled(pm.build(MARKET, "big-m")).program  # scaled, its optimum is about 2,600
OUT_OF_REACH = -1e5


@pytest.fixture(scope="module")
def optimum():
    return BUILT_IN.solve(Request(PROGRAM, Settings(gap=0))).bound


def installed(name):
    need(name in pm.installed_solvers(), name)
    return name


def ask(solver, options, program=PROGRAM):
    return find_solver(solver).solve(Request(program, Settings(options=options)))


@pytest.mark.parametrize(
    ("name", "options", "status"),
    [
        ("highs", {"mip_abs_gap": 900}, "optimal"),
        ("highs", {"objective_target": -1}, "stopped"),
        ("gurobi", {"MIPGapAbs": 900}, "optimal"),
        ("gurobi", {"BestObjStop": -1}, "stopped"),
        ("cplex", {"mip_tolerances_objdifference": 900}, "optimal"),
        ("cplex", {"mip_tolerances_relobjdifference": 0.3}, "optimal"),
        ("cplex", {"mip_limits_solutions": 1}, "stopped"),
        ("xpress", {"mipaddcutoff": -900}, "optimal"),
        ("xpress", {"maxmipsol": 1}, "stopped"),
        ("scip", {"limits/absgap": 900}, "optimal"),
        ("scip", {"limits/solutions": 2}, "stopped"),
        ("cbc", {"ratio": 0.3}, "optimal"),
        ("cbc", {"allow": 900}, "optimal"),
        ("cbc", {"inc": "900"}, "optimal"),
        ("cbc", {"maxSo": 1}, "stopped"),
        ("glpk", {"mipgap": "0.3", "tmlim": "50"}, "optimal"),
    ],
    ids=str,
)
def test_an_early_stop_has_a_valid_bound(optimum, name, options, status):
    answer = ask(installed(name), options)
    assert answer.status == status
    assert PROGRAM.gains @ answer.x < optimum * (1 - 1e-4) < optimum <= answer.bound
    assert status == "stopped" or math.isfinite(answer.bound)


def test_a_loose_option_is_not_called_optimal(optimum):
    with pytest.warns(pm.MenuWarning, match="without proving the gap"):
        result = pm.solve(pm.build(MARKET, "big-m"), solver=installed("cbc"), solver_options={"ratio": 0.3})
    assert result.status == "approximate"
    assert result.profit < optimum < result.bound


def test_options_that_the_object_holds_count(optimum):
    cbc = pyo.SolverFactory(installed("cbc"), options={"increment": 900})
    answer = ask(cbc, {})
    assert PROGRAM.gains @ answer.x < optimum < answer.bound


def test_a_time_limit_that_a_glpk_object_holds_is_a_time_limit():
    glpk = pyo.SolverFactory(installed("glpk"), options={"tmlim": 1})
    assert pm.solve(hard_model(), solver=glpk).status == "time_limit"


def test_a_silenced_cbc_gives_no_bound():
    answer = ask(installed("cbc"), {"ratio": 0.3, "log": 0})
    assert answer.bound == math.inf
    assert "stated no bound" in answer.warnings[0]


class Unlisted:
    """GLPK under another name, as a solver that we know nothing about."""

    name = "unlisted"

    def __init__(self, condition=None):
        need(shutil.which("glpsol"), "glpk")
        self.options, self.condition = {}, condition

    def solve(self, model, **keywords):
        results = pyo.SolverFactory("glpk").solve(model, **keywords)
        results.solver.termination_condition = self.condition or results.solver.termination_condition
        return results


def test_an_unlisted_solver_is_believed_only_with_a_bound(optimum):
    assert ask(Unlisted(), {}).bound == approx(optimum)
    content = ask(Unlisted(TerminationCondition.optimal), {"mipgap": 0.3})
    assert (content.status, content.bound) == ("optimal", math.inf)


def test_a_failure_keeps_its_point_and_loses_its_bound(optimum):
    answer = ask(Unlisted(TerminationCondition.solverFailure), {})
    assert (answer.status, answer.bound, PROGRAM.gains @ answer.x) == ("failed", math.inf, approx(optimum))
    assert "solverFailure" in answer.warnings[-1]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("gurobi", {"Cutoff": OUT_OF_REACH}, "cutoff"),
        ("cplex", {"mip_tolerances_uppercutoff": OUT_OF_REACH}, "cutoff"),
        ("xpress", {"mipabscutoff": OUT_OF_REACH}, "cutoff"),
        ("cbc", {"cuto": OUT_OF_REACH}, "cutoff"),
        ("gurobi", {"MemLimit": 1e-4}, "memory"),
        ("xpress", {"maxmemoryhard": 1}, "memory"),
        ("scip", {"limits/memory": 1}, "memory"),
    ],
    ids=str,
)
def test_a_failure_with_nothing_in_hand_raises(name, options, cause):
    with pytest.raises(pm.SolverError, match=f"^{name} failed: [^:]*{cause}"):
        pm.solve(pm.build(MARKET, "big-m"), solver=installed(name), solver_options=options)


def test_a_program_that_runs_out_of_memory_says_so():
    with pytest.raises(pm.SolverError, match="glpk failed: it ran out of memory"):
        pm.solve(hard_model(), solver=installed("glpk"), solver_options={"memlim": 1})


@pytest.mark.parametrize(
    ("name", "options"), [("scip", {"limits/memory": 1}), ("gurobi", {"SoftMemLimit": 1e-4})], ids=str
)
def test_a_failure_keeps_the_menu_of_the_search(name, options):
    market = pm.random_market("uniform", 10, 3, 5, seed=1)
    with pytest.warns(pm.MenuWarning) as caught:
        result = pm.solve(market, solver=installed(name), solver_options=options)
    assert str(caught[0].message) == f"{name} failed: it ran out of memory."
    assert result.status == "approximate"
    assert 0 < result.profit < 45.423 < result.bound  # the optimum is 45.422


def test_options_do_not_hide_an_infeasible_or_unbounded_model(solver):
    options = {"glpk": {"tmlim": 50}, "cbc": {"sec": 50}, "scip": {"limits/time": 50}, "highs": {"time_limit": 50}}
    keywords = {"solver": solver, "solver_options": options.get(solver, {"timelimit": 50})}
    model = pm.build(pm.known_market("exclusion"))
    model.spare = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.objective.expr += model.spare
    with pytest.raises(pm.InputError, match="unbounded"):
        pm.solve(model, **keywords)
    model.rule = pyo.Constraint(expr=model.revenue >= 1e3)
    assert pm.solve(model, **keywords).status == "infeasible"


def test_endings_that_cannot_be_had_on_demand():
    abandoned = Report("userInterrupt", False, None, "Result - Run abandoned\n")
    assert ending("cbc", abandoned) == Ending("failed", NUMERIC)
    restarted = "Cbc0011I Exiting as integer gap of 5 less than 1e-10 or 30%\nResult - Optimal solution found\n"
    assert stated_bound("cbc", Report("optimal", True, -100, restarted), 100) == 105
