import importlib.util
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import psutil
import pyomo.environ as pyo
import pyomo.version
import pytest
from conftest import need
from helpers import read_back
from oracles import awkward_market, best_free_or_barred, checked_profit
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.modeling.compiled import Compiled
from pyomo_menus.solvers.request import Request, Settings
from pyomo_menus.solvers.solver import BUILT_IN

SMALL = pm.random_market("uniform", 3, 2, 3, 1)
BEST = best_free_or_barred(SMALL)
HARD = pm.random_market("uniform", 6, 3, 6, 1)  # for the textbook model, yet within every free licence


@cache
def optimum(formulation, *shape):
    """By HiGHS, once for all the solvers."""
    return pm.solve(pm.random_market("uniform", *shape, 1), formulation, gap=0).profit


def hard_model():
    """A market split problem: tiny, and beyond any solver for minutes. The constant offset is the profit."""
    model, rng = pm.build(SMALL), np.random.default_rng(1)
    sizes = rng.integers(0, 100, (6, 50))
    model.pick = pyo.Var(range(50), domain=pyo.Binary)
    model.miss = pyo.Var(range(6), bounds=(0, 3000))
    model.split = pyo.ConstraintList()
    for i, row in enumerate(sizes.tolist()):
        model.split.add(sum(size * model.pick[j] for j, size in enumerate(row)) + model.miss[i] == sum(row) // 2)
    model.objective.expr -= sum(model.miss.values())
    return model


@pytest.mark.parametrize(
    "formulation", ["two-part", "big-m", "big-m-textbook", "usage-only", "lottery", "hidden-action"]
)
def test_every_solver_gives_the_same_answer(solver, formulation):
    result = pm.solve(SMALL, formulation, solver=solver, gap=0, seed=None if solver == "glpk" else 3, threads=1)
    assert (result.status, result.solver) == ("optimal", solver)
    assert checked_profit(SMALL, result) == approx(optimum(formulation, *SMALL.shape), rel=1e-7)


@pytest.mark.parametrize("unit", [1e-10, 1e-4, 1e7, 1e14])
def test_units_do_not_matter(solver, unit):
    market = SMALL.replace(values=SMALL.values * unit, costs=SMALL.costs * unit)
    edited = pm.build(market, "big-m")
    edited.spare = pyo.Var()
    edited.rule = pyo.Constraint(expr=edited.spare == sum(edited.upfront.values()))
    for arguments in [(market,), (market, "big-m-textbook"), (edited,)]:
        result = pm.solve(*arguments, solver=solver)
        assert (result.status, result.profit / unit) == ("optimal", approx(BEST))


@pytest.mark.parametrize("seed", range(3))
def test_wide_values_and_tiny_odds(solver, seed):
    market = awkward_market(seed, lowest=1)
    scale = np.array([1, 1e3, 1e6])
    wide = market.replace(values=market.values * scale[:, None], weights=1 / scale)
    rare = market.replace(probabilities=[[0.5, 0.5 - 1e-12, 1e-12], [1e-12, 0.25, 0.75 - 1e-12]])
    jackpot = rare.replace(probabilities=rare.probabilities[[0, 0]], values=market.values * [1, 1, 1e12])
    for case in (wide, rare, jackpot):
        for keywords in ({}, {"accelerate": False}, {"formulation": "big-m"}):
            result = pm.solve(case, solver=solver, **keywords)
            assert result.profit == approx(best_free_or_barred(case), rel=1e-4)
            assert result.bound >= best_free_or_barred(case) * (1 - 1e-7)


def test_values_too_far_apart_get_a_warning():
    market = pm.Market.from_arrays([1, 1e-12], [0], [[0.5, 0.5]], [[1, 2], [3e11, 1e11]])
    with pytest.warns(pm.MenuWarning, match="times first-best welfare"):
        pm.solve(market)


def test_a_loose_gap_gives_a_valid_bound_and_is_not_carried_over(solver):
    market = pm.random_market("uniform", 6, 3, 5, 1)
    best = pm.solve(market, gap=0).profit
    loose = pm.solve(market, solver=solver, gap=0.3, accelerate=False)
    assert (loose.status, loose.gap <= 0.3, loose.bound >= best * (1 - 1e-9)) == ("optimal", True, True)
    assert pm.solve(market, solver=solver, gap=0, accelerate=False).profit == approx(best)


def test_a_time_out_keeps_the_menu_and_a_valid_bound(solver):
    states = []
    # On a busy machine, a solver that is a program may be killed before it has written its solution.
    results = (pm.solve(hard_model(), solver=solver, time_limit=limit, progress=states.append) for limit in (3, 6, 12))
    result = next(each for each in results if each.has_menu)
    assert result.status == "time_limit"
    checked_profit(SMALL, result)
    assert result.objective_value < result.bound <= SMALL.first_best * 3
    assert states


@pytest.mark.parametrize("formulation", ["two-part", "big-m-textbook", "usage-only", "lottery"])
def test_with_no_time_at_all_the_menu_and_the_bound_are_valid(solver, formulation):
    market = pm.random_market("uniform", 4, 3, 4, 1)
    result = pm.solve(market, formulation, solver=solver, time_limit=1e-4)
    best = optimum("big-m" if "big" in formulation else formulation, 4, 3, 4)
    assert checked_profit(market, result) - 1e-9 <= best <= result.bound + 1e-9


def test_the_limit_cuts_building_short(capfd):
    market = pm.random_market("uniform", 300, 8, 30, 1)  # minutes to build
    result = pm.solve(market, "big-m-textbook", time_limit=0.5, accelerate=False)
    assert (result.status, result.size, result.profit, result.bound) == ("time_limit", None, 0, market.first_best)
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_returns_the_best_so_far(solver):
    def interrupt(state):
        if not sent and state.seconds > (6 if state.best is None else 1.5):
            sent.append(state)
            signal.raise_signal(signal.SIGINT)

    sent = []
    result = pm.solve(hard_model(), solver=solver, progress=interrupt)
    assert result.status == "interrupted"
    assert result.has_menu or solver in ("xpress", "glpk")
    assert pm.solve(SMALL, solver=solver).profit == approx(BEST)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_on_a_large_market(tmp_path):
    pm.write_market(market := pm.random_market("uniform", 100, 6, 20, 1), tmp_path / "large.json")
    command = [sys.executable, "-m", "pyomo_menus", "solve", tmp_path / "large.json", "--json", "--progress"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert "bound" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        document = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, document["status"]) == (0, "interrupted")
    assert pm.evaluate(market, document).profit == approx(document["profit"])
    assert document["profit"] > 0


def test_a_licence_limit_is_in_our_words(solver):
    if solver not in ("gurobi", "cplex", "xpress"):
        assert pm.solve(pm.random_market("niche", 8, 3, 6), solver=solver).status == "optimal"
        return
    try:
        pm.solve(pm.random_market("uniform", 25, 6, 20), solver=solver, gap=0.5)
    except pm.LicenceError as error:
        assert re.search(
            rf"[\d,]+ variables and [\d,]+ constraints.*free {solver} licence allows \d,000.*highs", str(error)
        )
    else:
        pytest.skip("this licence has no size limit")


def test_unknown_options_are_never_silent(solver):
    if solver in ("highs", "cbc"):
        expectation = pytest.warns(pm.MenuWarning, match="nonsense")
    else:
        expectation = pytest.raises(pm.SolverError, match=f"{solver} failed")
    with expectation:
        pm.solve(SMALL, solver=solver, solver_options={"nonsense": 1})


def test_threads_are_honoured_or_get_a_warning(solver):
    if solver in ("glpk", "scip"):
        with pytest.warns(pm.MenuWarning, match=f"{solver} cannot honour threads"):
            pm.solve(SMALL, solver=solver, threads=2)
    else:
        assert [pm.solve(SMALL, "big-m", solver=solver, threads=n).profit for n in (1, 2, 1)] == approx([BEST] * 3)


def test_glpk_has_no_seed():
    need(shutil.which("glpsol"), "glpk")
    with pytest.warns(pm.MenuWarning, match="glpk cannot honour seed"):
        pm.solve(SMALL, solver="glpk", seed=3)


def test_gurobi_takes_start_up_parameters_and_closes_its_environment(tmp_path):
    need("gurobi" in pm.installed_solvers(), "gurobi")
    path = tmp_path / "gurobi.log"  # open for as long as the environment, and so the licence, is held
    result = pm.solve(SMALL, solver="gurobi", solver_options={"ThreadLimit": 1, "LogFile": str(path)})
    assert result.profit == approx(BEST)
    assert "ThreadLimit" in path.read_text()
    helpers = [child for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE]
    assert str(path) not in [file.path for helper in helpers for file in helper.open_files()]


@pytest.mark.parametrize("nodes", [1.0, "1e0", np.int64(1)])
def test_highs_takes_a_whole_number_in_any_form(nodes):
    request = Request(Compiled(pm.build(HARD, "big-m-textbook")).program, Settings(options={"mip_max_nodes": nodes}))
    answer = BUILT_IN.solve(request)
    assert (answer.status, answer.warnings) == ("stopped", ())


def test_highs_refuses_half_a_node():
    with pytest.warns(pm.MenuWarning, match="did not accept the option mip_max_nodes=1.5"):
        pm.solve(SMALL, solver_options={"mip_max_nodes": 1.5})


def test_solver_options_pass_through():
    result = pm.solve(HARD, "big-m-textbook", solver_options={"mip_max_nodes": 1})
    assert result.status == "time_limit"


def test_the_log_is_shown_on_request_only(solver, capfd):
    pm.solve(SMALL, solver=solver, log=(log := io.StringIO()))
    word = {"cplex": "cpxparam"}.get(solver, solver)
    assert word in log.getvalue().lower()
    assert capfd.readouterr() == ("", "")


def test_a_large_log_does_not_hang_scip():
    need("scip" in pm.installed_solvers(), "scip")
    log = io.StringIO()
    result = pm.solve(hard_model(), solver="scip", log=log, solver_options={"display/freq": 1, "limits/nodes": 1000})
    assert result.has_menu
    assert len(log.getvalue()) > 65_536  # more than a pipe holds


def test_calls_from_several_threads(solver, capfd):
    def work(index):
        print(f"line {index}")
        return pm.solve(SMALL, ["two-part", "big-m"][index % 2], solver=solver).profit

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, range(9))) == approx([BEST] * 9)
    assert sorted(re.findall(r"line \d", capfd.readouterr().out)) == [f"line {index}" for index in range(9)]


@pytest.mark.parametrize(
    "make",
    [lambda: "appsi_highs", lambda: pyo.SolverFactory("highs"), lambda: SolverFactory("highs"), appsi.solvers.Highs],
    ids=["name", "legacy object", "new object", "appsi object"],
)
def test_any_pyomo_solver_works(make):
    result = pm.solve(SMALL, "big-m", solver=make(), time_limit=60, seed=1)
    assert (result.status, result.profit) == ("optimal", approx(BEST))


def test_a_solver_object_is_left_as_it_was():
    need(shutil.which("glpsol"), "glpk")
    glpk = pyo.SolverFactory("glpk")
    assert pm.solve(SMALL, solver=glpk, time_limit=60).profit == approx(BEST)
    assert not glpk.options


def test_a_missing_solver_says_how_to_get_it(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(
        pm.SolverError, match=r"cbc is not installed. Install it with: .* install .*cbc.*Ready to use: highs"
    ):
        pm.solve(SMALL, solver="cbc")
    assert pm.compare(SMALL, "two-part", ["cbc", "highs"]).to_frame().status.tolist() == ["error", "optimal"]


@pytest.mark.parametrize(
    ("system", "release", "in_conda", "advice"),
    [
        ("Windows", {}, False, "conda install -c conda-forge coincbc, or put cbc.exe on the PATH"),
        ("Darwin", {}, False, "brew install cbc"),
        ("Linux", {"ID": "debian"}, False, "apt-get install coinor-cbc"),
        ("Linux", {"ID": "linuxmint", "ID_LIKE": "ubuntu"}, False, "apt-get install coinor-cbc"),
        ("Linux", {"ID": "fedora"}, False, "conda install -c conda-forge coincbc, or put cbc on the PATH"),
        ("Linux", {"ID": "debian"}, True, "conda install -c conda-forge coincbc"),
    ],
)
def test_the_advice_fits_the_system(cli, monkeypatch, tmp_path, system, release, in_conda, advice):
    if in_conda:
        (tmp_path / "conda-meta").mkdir()
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("sys.prefix", str(tmp_path))
    monkeypatch.setattr("platform.system", lambda: system)
    monkeypatch.setattr("platform.freedesktop_os_release", lambda: release)
    assert {row["name"]: row["install"] for row in cli("solvers", "--json").json}["cbc"] == advice


def test_xpress_names_the_pyomo_that_it_needs(monkeypatch):
    need(importlib.util.find_spec("xpress"), "xpress")
    monkeypatch.setattr("pyomo.version.version_info", min(pyomo.version.version_info[:3], (6, 10, 1)))
    assert "xpress" not in pm.installed_solvers()
    with pytest.raises(pm.SolverError, match=r"xpress needs Pyomo 6\.11 or newer.*pyomo-menus\[xpress\]"):
        pm.solve(SMALL, solver="xpress")


@pytest.mark.parametrize("reader", ["highs", "cbc", "glpsol"])
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("formulation", ["two-part", "usage-only", "lottery"])
def test_exports_read_back(tmp_path, reader, suffix, formulation):
    market = SMALL.replace(
        types=["café", "cafè", "中 €\n\\ End"], actions=["1e5 x", "a[b,c]"], outcomes=["+", ":", "x" * 300]
    )
    model = pm.build(market, formulation)
    model.add_component("règle 1", pyo.Constraint(expr=(1, model.revenue, 1000)))
    model.objective.expr += 7
    names = json.loads(pm.export(model, path := tmp_path / f"model{suffix}").read_text(encoding="utf-8"))
    assert names["objective_sign"] * read_back(reader, path) == approx(
        pm.solve(market, formulation).profit + 7, rel=1e-4
    )
    assert path.read_text().isascii()
    assert {"component": "assign", "index": ["cafè", "a[b,c]"]} in names["variables"].values()
    assert len(names["constraints"]) > model.nconstraints()  # the range takes two rows


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_export_is_silent(tmp_path, caplog, capfd, name):
    pm.export(SMALL, tmp_path / name)
    assert (caplog.text, *capfd.readouterr()) == ("", "", "")


def test_export_warns_of_extreme_units(tmp_path):
    with pytest.warns(pm.MenuWarning, match="units nearer 1"):
        pm.export(SMALL.replace(values=SMALL.values * 1e14), tmp_path / "model.lp")


def test_compare_shows_the_nodes_that_a_solver_reports(solver):
    market = pm.random_market("uniform", 4, 2, 3, 1)
    comparison = pm.compare(market, ["big-m-textbook", "fptas(epsilon=0.5)"], solver, accelerate=False)
    nodes, none = (record["nodes"] for record in comparison.records())
    assert nodes >= 0 and none is None
    assert "nodes" in next(table for table in comparison.tables() if "size" in table.title).header
