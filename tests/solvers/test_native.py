"""Indicator constraints and branching priorities reach the solvers that take them, and no Suffix is lost in silence."""

import ctypes
import io
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from account_markets import small_market
from conftest import need, quietly
from oracles import awkward_market, best_free_or_barred
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.modeling.compiled import Compiled
from pyomo_menus.solvers import bridge
from pyomo_menus.solvers.program import Scaling
from pyomo_menus.solvers.quirks import SOLVERS
from pyomo_menus.solvers.request import Request

MARKET = awkward_market(1, outcomes=2, lowest=1)
INDICATOR = "disjunctive(reformulation=indicator)"
# By solver: its own model's count of indicator constraints and of plain rows, and each priority with the first highest.
ASK = {
    "gurobi": lambda m: (
        m.NumGenConstrs,
        m.NumConstrs,
        lambda: [x.BranchPriority for x in m.getVars() if x.VType != "C"],
    ),
    "cplex": lambda m: (
        type(m.indicator_constraints).get_num(m.indicator_constraints),
        m.linear_constraints.get_num(),
        lambda: [priority for _, priority, _ in m.order.get()],
    ),
    "xpress": lambda m: (
        m.attributes.indicators,
        m.attributes.rows - m.attributes.indicators,
        lambda: [-priority for priority in m.getDirs()[1]],
    ),
    "scip": lambda m: (
        count := sum(row.getConshdlrName() == "indicator" for row in m.getConss(False)),
        len(m.getConss(False)) - 2 * count - 1,  # each indicator has a row with a slack, and the objective has one
        lambda: [scip_priority(x) for x in m.getVars() if x.vtype() != "CONTINUOUS"],
    ),
}


def scip_priority(variable):
    """PySCIPOpt has no getter, so SCIP's library is asked."""
    import pyscipopt

    return ctypes.CDLL(pyscipopt.scip.__file__).SCIPvarGetBranchPriority(ctypes.c_void_p(variable.ptr()))


@pytest.fixture(params=list(ASK))
def capable(request):
    need(request.param in pm.installed_solvers(), request.param)
    return request.param


def received(name, model, monkeypatch, priorities=False):
    """What the solver's own model holds when it has solved."""
    seen = []

    def look(_name, report):
        *counts, ask_priorities = ASK[name](report.native)
        seen.append(ask_priorities() if priorities else counts)

    monkeypatch.setattr(bridge, "nodes_in", look)
    assert bridge.solve(SOLVERS[name], Request(Scaling(Compiled(model).program).program), None).status == "optimal"
    return seen[0]


def with_priorities(formulation="big-m", **keywords):
    m = pm.build(MARKET, formulation)
    m.priority = pyo.Suffix(**{"direction": pyo.Suffix.EXPORT} | keywords)
    m.priority[m.assign] = 5
    m.priority[m.assign[m.types.first(), m.actions.first()]] = 2000
    return m


@pytest.mark.filterwarnings("ignore")  # of Xpress's licence
def test_the_solver_holds_indicators_in_place_of_big_m_rows(capable, monkeypatch):
    none, all_rows = received(capable, pm.build(MARKET, "disjunctive"), monkeypatch)
    indicators, rows = received(capable, pickle.loads(pickle.dumps(pm.build(MARKET, INDICATOR).clone())), monkeypatch)
    assert none == 0 and indicators >= 4 * np.prod(MARKET.shape) and indicators + rows == all_rows


@pytest.mark.filterwarnings("ignore")
def test_the_solver_holds_the_priorities_in_their_order(capable, monkeypatch):
    counts = np.unique(received(capable, with_priorities(), monkeypatch, priorities=True), return_counts=True)[1]
    assert counts[-2:].tolist() == [5, 1]


def test_indicators_give_the_optimum_and_show_in_the_log(capable):
    result = pm.solve(MARKET, INDICATOR, solver=capable, gap=0, log=(log := io.StringIO()))
    assert (result.status, result.profit) == ("optimal", approx(best_free_or_barred(MARKET)))
    assert "indicator" in log.getvalue().lower() or capable == "xpress"  # whose log does not count them


def test_indicators_work_with_accounts_rules_and_a_scheme():
    need("scip" in pm.installed_solvers(), "scip")
    ruled = small_market(3).replace(rules=["min_gross_margin(share=0.5)"])
    expected = pm.solve(ruled, gap=0, max_contracts=1).profit
    assert pm.solve(ruled, INDICATOR, solver="scip", gap=0, max_contracts=1).profit == approx(expected, rel=1e-5)


def test_an_edit_means_the_same_beside_indicators():
    need("scip" in pm.installed_solvers(), "scip")
    profits = []
    for formulation in (INDICATOR, "disjunctive"):
        m = pm.build(MARKET, formulation)
        m.upfront.setub(1)
        m.usage_price.setub(100)  # past what the Ms allow for
        with quietly():
            profits.append(pm.solve(m, solver="scip", gap=0).profit)
            assert pm.extract(m).profit == approx(profits[-1])
    assert profits[0] == approx(profits[1])


def test_what_cannot_take_indicators_says_so(tmp_path):
    for solver in ("highs", "appsi_highs"):
        with pytest.raises(pm.NotApplicableError, match=f"passed to {solver}.*gurobi, cplex, xpress, scip"):
            pm.solve(MARKET, INDICATOR, solver=solver)
    with pytest.raises(pm.NotApplicableError, match="indicator constraints"):
        pm.export(MARKET, tmp_path / "model.lp", INDICATOR)
    assert "indicator" in str(pm.maths(INDICATOR)) and "by \\ gdp" not in str(pm.maths(INDICATOR))
    need("scip" in pm.installed_solvers(), "scip")
    rows = pm.compare(MARKET, [INDICATOR, "disjunctive"], ["highs", "scip"]).rows
    assert [row.status for row in rows] == ["not_applicable", "optimal", "optimal", "optimal"]
    assert [row.lp_bound is None for row in rows] == [True, True, False, False]


def test_priorities_are_passed_on_or_warned_of(solver):
    with quietly():
        result = pm.solve(with_priorities(direction=pyo.Suffix.LOCAL), solver=solver)
    assert result.profit == approx(best_free_or_barred(MARKET))
    assert any("Suffix priority was not passed on" in each for each in result.warnings) == (solver not in ASK)


def test_other_suffixes_are_warned_of(tmp_path):
    m = pm.build(MARKET)
    m.part, m.dual = pyo.Block(), pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.part.direction = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.part.direction[m.assign] = 1
    for call in (pm.solve, lambda m: pm.export(m, tmp_path / "model.lp")):
        with pytest.warns(pm.MenuWarning, match="Suffix part.direction") as caught:
            call(m)
        assert len(caught) == 1
    (m := with_priorities()).priority[m.assign] = "high"
    with pytest.raises(pm.InputError, match="priority of assign"):
        pm.solve(m)
