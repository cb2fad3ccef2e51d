import json
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata

import matplotlib.pyplot as plt
import pyomo.environ as pyo
import pyomo.version
import pytest
from conftest import need
from pytest import approx
from wrong_formulations import Plain, changed, maximising, rows, subclass

import pyomo_menus as pm

SMALL = pm.known_market("4.2")  # two-part earns 11/6
INF = math.inf


def benchmark(*arguments, **keywords):
    with ThreadPoolExecutor(1) as here:
        return pm.benchmark(*arguments, executor=here, **keywords)


def test_highs_takes_the_path_that_it_takes_from_pyomo():
    market = pm.random_market("uniform", 5, 2, 4, 2)
    (run,) = benchmark(market, "big-m-textbook", seeds=[3]).runs
    m, solver = pm.build(market, "big-m-textbook"), pyo.SolverFactory("highs")
    solver.solve(m, options={"threads": 1, "random_seed": 3, "mip_abs_gap": 0.0})
    assert run.nodes == solver._solver_model.getInfo().mip_node_count > 1
    assert run.profit == approx(m.profit())
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert run.lp_bound == approx(m.profit())


def test_a_run_that_is_cut_off_borrows_nothing():
    study = benchmark(pm.random_market("uniform", 14, 3, 6), "two-part", solver_options={"time_limit": 0})
    assert [(run.status, run.profit, run.bound) for run in study.runs] == [("time_limit", None, None)]
    assert study.summary().loc[0, ["solved", "seconds", "gap"]].tolist() == approx([0, 60, 1])


def test_failures_are_rows_and_disagreements_are_flagged():
    half = changed("Half", Plain, rows(lambda m, t: m.upfront[t] <= m.ceiling[t] / 2, "types"))
    bars_all = subclass("BarsAll", Plain, usage_prices=lambda self, m, t, a: dict.fromkeys(m.outcomes))
    raises = subclass("Raises", Plain, declare=lambda self, m: 1 / 0)
    chosen = ["two-part", "upfront-only", "lottery", "single-parameter", "fptas", raises, bars_all, half]
    with pytest.warns(
        pm.MenuWarning, match=r"Half on highs proves that profit is at most .* found a menu with 1\.8333"
    ):
        study = benchmark(SMALL, chosen)
    frame = study.to_frame()
    assert frame.status.tolist() == [*["optimal"] * 3, *["not_applicable"] * 2, "error", "failed_audit", "optimal"]
    assert frame.disagrees.tolist() == [False] * 6 + [True] * 2 and "ZeroDivisionError" in frame.reason[5]
    assert study.summary().solved.tolist() == [1, 1, 1, 0, 0, 0, 0, 0]
    assert frame.root_gap.iloc[-1] < 0 and math.isnan(study.summary().root_gap.iloc[-1])
    assert study.profile()["Half", "highs"] == [INF]
    assert r"Half$^\dagger$ & highs & 0 of 1" in study.to_latex()


def test_minimising_minus_profit_is_compared_and_another_objective_is_named():
    minimises = changed("Minimises", Plain, maximising(lambda m: -m.profit, pyo.minimize))
    capped = changed("Capped", minimises, rows(lambda m, t: m.upfront[t] <= m.ceiling[t] / 2, "types"))
    doubles = changed("Doubles", Plain, maximising(lambda m: 2 * m.profit))
    with pytest.warns(pm.MenuWarning, match="Capped on highs proves that profit is at most"):
        frame = benchmark(SMALL, [Plain, minimises, capped, doubles]).to_frame()
    figures = frame[["objective_value", "bound", "lp_bound", "root_gap"]].to_numpy()
    assert figures[1] == approx(figures[0]) and figures[1, 0] == approx(11 / 6)
    assert frame.disagrees.tolist() == [False, False, True, False]
    assert frame.reason[:3].isna().all() and "objective is not profit" in frame.reason[3]


def test_a_solver_that_cannot_take_a_model_is_a_row():
    need("glpk" in pm.installed_solvers(), "glpk")
    study = benchmark(SMALL, ["two-part", "disjunctive(reformulation=indicator)"], ["glpk", "highs"])
    assert [run.status for run in study.runs] == ["optimal", "optimal", "not_applicable", "not_applicable"]
    assert study.to_frame().lp_bound.notna().tolist() == [True, True, False, False] and study.runs[0].reason is None
    assert study.environment["glpk"][0].isdigit() and study.environment["pyomo"] == pyomo.version.version


def test_each_solver_is_recorded_with_its_own_version():
    need("scip" in pm.installed_solvers(), "scip")
    import pyscipopt

    held = pyo.SolverFactory("highs")
    held.version = lambda: (0, 1)  # as if it were another copy
    recorded = benchmark(SMALL, "two-part", ["scip", "highs", held]).environment
    assert recorded["scip"].split(".")[0] == str(int(pyscipopt.Model().version()))
    assert (recorded["highs"], recorded["highs #2"]) == (metadata.version("highspy"), "0.1")


def made_up():
    def run(market, name, seconds, nodes, status="optimal", value=10.0, bound=10.0, lp_bound=20.0):
        figures = {"objective_value": value, "bound": bound, "lp_bound": lp_bound, "problem": "profit"}
        return pm.Run(market, name, "highs", 0, status, nodes=nodes, solve_seconds=seconds, **figures)

    runs = [run("x", "a_1", 1, 0), run("x", "[b] & $c", 3, 30, lp_bound=12.5)]
    runs += [run("y", "a_1", 7, 990), run("y", "[b] & $c", 15.2, 80, "time_limit", 9.0, 12.0, 12.5)]
    return pm.Study(tuple(runs), {"time_limit": 15, "gap": 1e-4})


def test_the_summary_and_the_profile_by_hand():
    study = made_up()
    figures = study.summary()[["solved", "seconds", "nodes", "root_gap", "gap"]].to_numpy().tolist()
    assert figures == [approx([2, 3, 90, 0.5, 0]), approx([1, 7, 50, 0.2, 0.125])]
    assert list(study.profile().values()) == [[1, 1], [3, INF]]
    assert r"{[}b] \& \$c & highs & 1 of 2 & 7.00 & 50 & 20.00\% & 12.50\% \\" in study.to_latex()
    profile, gaps = (plot(study).lines[1].get_xydata().tolist() for plot in (pm.plot_profile, pm.plot_gaps))
    assert profile[:2] == [[1, 0], [3, 0.5]] and profile[2][1] == 0.5
    assert gaps[:2] == [[0, 0.5], [25, 1]]
    plt.close("all")


def test_a_study_resumes_and_refuses_other_inputs(tmp_path):
    path = tmp_path / "study.jsonl"
    first = benchmark(SMALL, ["two-part", "big-m"], seeds=2, output=path)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:3]) + lines[3][:40])  # as a kill leaves it
    assert (len(partial := pm.read_study(path)), partial.complete) == (2, False)
    again = benchmark(SMALL, ["two-part", "big-m"], seeds=2, output=path)
    assert again.runs[:2] == first.runs[:2] and again.runs[2:] != first.runs[2:] and again == pm.read_study(path)
    before = path.read_bytes()
    for other in [{"seeds": 3}, {"seeds": 2, "threads": 2}, {"seeds": 2, "time_limit": 5}]:
        with pytest.raises(pm.InputError, match="other inputs"):
            pm.benchmark(SMALL, ["two-part", "big-m"], output=path, **other)
    with pytest.raises(pm.InputError, match="not a sweep file"):
        pm.sweep(SMALL, output=path)
    assert path.read_bytes() == before
    pm.save(again, tmp_path / "study.json")
    assert json.loads((tmp_path / "study.json").read_text())["environment"]["seeds"] == [0, 1]


DRAFT = """
import dataclasses, pyomo.environ as pyo, pyomo_menus as pm, settings
from wrong_formulations import Plain
BIG_M = 100
def most(m, t):
    return BIG_M * settings.FACTOR * m.ceiling[t]
class Draft(Plain):
    def __init__(self, slack):
        self._slack = slack
    def declare(self, m):
        super().declare(m)
        m.cap = pyo.Constraint(m.types, rule=lambda m, t: m.upfront[t] <= most(m, t) + self._slack)
@dataclasses.dataclass(frozen=True)
class Cap(pm.Rule):
    def constrain(self, m, rows):
        rows.cap = pyo.Constraint(expr=m.revenue <= 999)
    def excess(self, evaluation):
        return 0
formulation, rule = Draft(7), Cap()
"""


def test_a_study_resumes_only_with_the_same_code_and_constants(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "settings", settings := type(sys)("settings"))

    def study(script, factor=2):
        settings.FACTOR = factor
        exec(script, names := {"__name__": __name__})  # as in a notebook, which has no source file
        return benchmark(SMALL.replace(rules=[names["rule"]]), names["formulation"], output=tmp_path / "study.jsonl")

    first = study(DRAFT)
    assert first.runs[0].status == "optimal" and study(f"# a comment\ntypes = 3{DRAFT}") == first
    for old, new in [
        ("= 100", "= 10"),
        ("Draft(7)", "Draft(8)"),
        (") + self", ") - self"),
        ("M * s", "M / s"),
        ("99", "9"),
    ]:
        with pytest.raises(pm.InputError, match="other inputs"):
            study(DRAFT.replace(old, new))
    with pytest.raises(pm.InputError, match="other inputs"):
        study(DRAFT, factor=3)


@pytest.mark.parametrize(
    ("markets", "keywords", "message"),
    [
        ([], {}, "no markets to benchmark"),
        (pm.build(SMALL), {}, "Pass its .market"),
        (SMALL, {"seeds": 0}, "seeds"),
        (SMALL, {"seeds": [1, 1]}, "different seeds"),
        (SMALL, {"seed": 1}, "Give seeds"),
        (SMALL, {"accelerate": True}, "as written"),
        (SMALL, {"time_limit": 0}, "time_limit"),
    ],
)
def test_bad_input_is_refused(markets, keywords, message):
    with pytest.raises(pm.InputError, match=message):
        pm.benchmark(markets, "two-part", **keywords)
