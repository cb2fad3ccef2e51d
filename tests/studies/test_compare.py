"""Each figure in a row of a comparison is about that row's own formulation."""

import re
from io import StringIO

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import need
from oracles import checked_profit
from properties import measured_market, whole_market
from pyomo.core.expr import identify_variables
from pytest import approx
from rule_oracle import profit_of

import pyomo_menus as pm
from pyomo_menus.methods import problem, starts
from pyomo_menus.solvers import process
from pyomo_menus.solvers.solver import Solver
from pyomo_menus.terms import CustomerValue, FixedCost, SurplusWeight


def by_plain_pyomo(market, label):
    """The model's size, its optimum and its LP bound."""
    model = pm.build(market, label)
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    binaries = {id(x) for row in rows for x in identify_variables(row.expr, include_fixed=False) if x.is_binary()}
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    optimum = pyo.value(model.objective)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    pyo.SolverFactory("highs").solve(model)
    return len(rows), len(binaries), optimum, pyo.value(model.objective)


@pytest.mark.parametrize("seed", range(12))
def test_every_figure_of_a_row_equals_an_independent_one(seed, monkeypatch):
    monkeypatch.setattr(problem, "WORTH_A_START", 1)  # so that rows borrow on a market this small
    rng = np.random.default_rng(seed)
    market = (whole_market if seed % 2 else measured_market)(rng, 4, 2, 3)
    terms = [FixedCost("a0", rng.uniform(0, 1)), CustomerValue(rng.uniform(0, 3)), SurplusWeight(rng.uniform(0, 0.9))]
    market = market.replace(objective=[term for term in terms if seed > 3 and rng.random() < 0.6])
    names = ["two-part", "big-m", "mandatory", rng.choice(["disjunctive", "usage-only", "hidden-action"])]
    comparison = pm.compare(
        market, names, gap=0, accelerate=seed % 3 > 0, **({"max_contracts": 2} if seed % 4 == 3 else {})
    )
    values = [profit_of(market, row.result.menu) for row in comparison.rows]
    for row, record, value in zip(comparison.rows, comparison.records(), values, strict=True):
        menu, result, slack = row.result.menu, row.result, 2e-5 * market.largest_value
        constraints, binaries, optimum, relaxed = by_plain_pyomo(market, record["formulation"])
        costs = [market.costs[market.actions.index(menu[k].action)] if k else 0 for k in result.choices.values()]
        assert record["profit"] == approx(profit_of(market.replace(objective=[]), menu))
        assert record["revenue"] == approx(checked_profit(market, result) + market.weights @ costs)
        assert record.get("objective_value", record["profit"]) == approx(value)
        assert record["share_of_best"] == approx(value / max(values))
        assert value - 1e-9 <= record["bound"] <= optimum + slack
        assert record["gap"] == approx((record["bound"] - value) / record["bound"], abs=1e-9)
        assert record["lp_bound"] == approx(relaxed, rel=1e-6)
        assert (record["contracts"], record["constraints"]) == (len(menu), constraints)
        assert record["binaries"] <= binaries  # one whose coefficients are all 0 never reaches the solver
        ran = "solve the model" in [step.name for step in result.steps] and "merge identical types" not in [
            step.name for step in result.steps
        ]
        assert (record["nodes"] is not None) <= ran
        times = [record[key] or 0 for key in ("startup_seconds", "build_seconds", "borrowed_seconds", "solve_seconds")]
        assert sum(times) <= result.seconds + 1e-9


def test_a_row_says_what_it_borrowed_and_shows_none_of_it_as_its_own(monkeypatch):
    monkeypatch.setattr(starts, "CELLS_A_SECOND", 1e-3)  # so that the search has time on a busy machine
    comparison = pm.compare(pm.random_market("training", 12, 3, 5, seed=1), ["two-part", "big-m"])
    own, borrowed = comparison.records()
    assert [own["lp_bound"], borrowed["lp_bound"]] == approx([33.35, 33.35], abs=0.005)
    assert (own["menu_from"], own["borrowed_seconds"], own["nodes"]) == ("search", 0, None)
    assert (borrowed["menu_from"], borrowed["bound_from"]) == ("search on two-part",) * 2
    assert (borrowed["nodes"], borrowed["solve_seconds"], comparison["big-m"].nodes) == (None, None, None)
    assert borrowed["variables"] > own["variables"] and comparison.tables()[0].rows[1][-1] == "search on two-part"


@pytest.mark.parametrize(("big_m", "source"), [(1e5, "model"), (1e12, "model with smaller Ms")])
def test_as_written_the_solver_first_gets_the_ms_as_written(big_m, source, monkeypatch):
    largest, solve = [], Solver.solve

    def spy(solver, request, hooks=None):
        largest.append(abs(request.program.matrix.data).max())
        return solve(solver, request, hooks)

    monkeypatch.setattr(Solver, "solve", spy)
    market = pm.known_market("A.6")
    result = pm.solve(market, "big-m-textbook", big_m=big_m, accelerate=False)
    assert (largest[0], result.status, result.profit, result.bound_from) == (big_m, "optimal", approx(7 / 6), source)


def test_a_row_whose_ms_were_reduced_is_not_called_as_written():
    comparison = pm.compare(pm.known_market("A.6"), ["big-m-textbook", "big-m-textbook(big_m=1e9)"])
    assert [row[-1] for row in comparison.tables()[0].rows] == ["its model, as written", "its model, accelerated"]


def test_nodes_are_the_solvers_and_are_stored(tmp_path):
    market, log = pm.random_market("uniform", 4, 2, 3, 1), StringIO()
    result = pm.solve(market, "big-m-textbook", accelerate=False, log=log)
    pm.save(result, tmp_path / "result.json")
    stored = pm.read_result(tmp_path / "result.json")
    assert stored.nodes == result.nodes == int(re.search(r"^ +Nodes +(\d+)", log.getvalue(), re.MULTILINE)[1])
    assert (stored.menu_from, stored.solve_seconds) == ("model", result.solve_seconds)


def test_starting_a_solvers_process_is_start_up_and_not_solving(monkeypatch):
    need("scip" in pm.installed_solvers(), "scip")
    reported, solve = [], process.solve
    monkeypatch.setattr(process, "solve", lambda *given: reported.append(solve(*given)) or reported[-1])
    result = pm.solve(pm.known_market("A.6"), solver="scip", accelerate=False)
    assert result.startup_seconds >= reported[0].startup_seconds > 0
    assert result.startup_seconds + result.build_seconds + result.solve_seconds == approx(result.seconds)


def test_a_ratio_of_solves_that_were_cut_off_says_so(automl):
    comparison = pm.compare(automl, ["two-part", "upfront-only"], time_limit=1e-6)
    assert comparison["two-part"].is_cut_off and "cut off" in comparison.tables()[-1].title
