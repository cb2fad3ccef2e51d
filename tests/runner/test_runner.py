import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from oracles import awkward_market, best_free_or_barred, checked_profit
from pytest import approx

import pyomo_menus as pm
from formulations import TwoPart, UpfrontOnly
from pyomo_menus.audit.evaluation import audit

TWO = pm.Market(
    ["poor", "good"],
    [
        {"name": "quick", "cost": 2, "probabilities": [0.6, 0.4]},
        {"name": "slow", "cost": 10, "probabilities": [0.1, 0.9]},
    ],
    [{"name": "startup", "weight": 2, "values": [20, 40]}, {"name": "enterprise", "weight": 1, "values": [20, 70]}],
)


def test_a_result_explains_each_type():
    result = pm.solve(TWO, "upfront-only")
    startup, enterprise = result.buyers
    assert (startup.payment, startup.cost, startup.surplus) == approx((28, 2, 0))
    assert (enterprise.payment, enterprise.cost, enterprise.surplus) == approx((53, 10, 12))
    assert (enterprise.tempted_by, enterprise.indifferent_to, startup.tempted_by) == ("A", ("A",), None)
    assert result.first_best_share == approx((2 * 26 + 43) / (2 * 28 + 55))


def test_a_result_is_strict_json_and_reads_back(tmp_path):
    result = pm.solve(TWO, max_contracts=1)
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    keys = "version formulation solver status objective profit revenue bound gap seconds menu choices"
    assert set(keys.split()) <= document.keys()
    assert pm.evaluate(TWO, document["menu"]).profit == approx(result.profit)
    pm.save(result, tmp_path / "result.json")
    assert pm.read_result(tmp_path / "result.json") == result == pickle.loads(pickle.dumps(result))


def test_the_library_prints_nothing(capfd):
    pm.compare(TWO, "all")
    assert capfd.readouterr() == ("", "")


def test_ties_go_the_sellers_way_unless_asked():
    menu = pm.Menu([pm.Contract("A", "quick", 28), pm.Contract("B", "slow", 53)])
    assert pm.evaluate(TWO, menu).choices == {"startup": "A", "enterprise": "B"}
    assert pm.evaluate(TWO, menu, ties="against").choices == {"startup": None, "enterprise": "A"}


def test_the_audit_catches_a_buyer_and_a_seller():
    menu = pm.Menu([pm.Contract("A", "quick", 28), pm.Contract("B", "slow", 56.2)])
    with pytest.raises(pm.AuditError, match=r"enterprise would rather take A, by 3\.20"):
        audit(TWO, menu, {"startup": "A", "enterprise": "B"})
    with pytest.raises(pm.AuditError, match=r"seller would rather do quick than slow, by 8\.00"):
        audit(TWO, pm.Menu([pm.Contract("B", "slow", 50)], commitment=False), {})


def test_evaluate_shows_a_seller_who_would_shirk():
    evaluation = pm.evaluate(TWO, pm.Menu([pm.Contract("B", "slow", 50)], commitment=False))
    assert "rather do quick" in evaluation.to_dict()["shirking"][0]


def test_a_wrong_formulation_fails_the_audit():
    class Blind(UpfrontOnly):
        def worth(self, m, u, t):
            return super().worth(m, u, t) if u == t else 0

    class Boastful(UpfrontOnly):
        def usage_revenue(self, m, t):
            return 5

    for formulation in (Blind(), Boastful()):
        with pytest.raises(pm.AuditError):
            pm.solve(TWO, formulation)


def test_a_price_cap_added_to_the_model_holds():
    model = pm.build(TWO, "upfront-only")
    model.cap = pyo.Constraint(expr=model.upfront["enterprise"] <= 40)
    result = pm.solve(model)
    assert result.profit == approx(28)  # everyone gets the slow job at 38
    assert model.upfront["enterprise"].value == approx(38)


def test_a_capacity_added_to_the_model_holds():
    model = pm.build(TWO, "upfront-only")
    model.capacity = pyo.Constraint(expr=sum(model.assign[t, "slow"] for t in model.types) == 0)
    assert pm.solve(model).profit == approx(26)


@pytest.mark.parametrize("formulation", ["two-part", "big-m", "mandatory", "lottery"])
def test_a_welfare_objective_reaches_the_first_best(formulation):
    model = pm.build(TWO, formulation)
    model.objective.deactivate()
    model.goal = pyo.Objective(expr=model.welfare, sense=pyo.maximize)
    result = pm.solve(model)
    assert (result.objective, result.status) == ("welfare", "optimal")
    assert result.objective_value == result.bound == approx(TWO.first_best)
    assert result.profit == approx(28)  # the highest prices that keep it


def test_a_minimised_objective_with_a_large_constant(solver):
    model = pm.build(TWO, "upfront-only")
    model.objective.deactivate()
    model.loss = pyo.Objective(expr=1e9 - model.profit)
    result = pm.solve(model, solver=solver)
    assert (result.objective, result.profit) == ("loss", approx(95 / 3))
    assert result.bound <= result.objective_value


def test_an_infeasible_model_names_the_conflict(solver):
    model = pm.build(TWO)
    model.harmless = pyo.Constraint(model.types, rule=lambda m, t: m.upfront[t] <= 500)
    model.floor = pyo.Constraint(expr=model.upfront["startup"] >= 30)
    model.assign["startup", "slow"].fix(0)
    result = pm.solve(model, solver=solver)
    assert result.status == "infeasible"
    assert result.conflicts == ("floor", "assign[startup,slow] fixed at 0")
    assert result.to_dict()["menu"] is None
    with pytest.raises(pm.NoMenuError, match="floor"):
        _ = result.menu


def test_an_infeasible_lp_and_crossed_bounds(solver):
    model = pm.build(TWO, "lottery")
    model.greed = pyo.Constraint(expr=model.profit >= 36)
    assert pm.solve(model, solver=solver).conflicts == ("greed",)
    model = pm.build(TWO)
    model.upfront["startup"].setlb(1000)
    assert pm.solve(model, solver=solver).conflicts == ("upfront[startup] >= 1000",)


def test_an_unbounded_objective_is_refused(solver):
    model = pm.build(TWO)
    model.gift = pyo.Var(domain=pyo.NonNegativeReals)
    model.objective.expr += model.gift
    with pytest.raises(pm.InputError, match="unbounded"):
        pm.solve(model, solver=solver)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: pyo.Constraint(expr=m.upfront["startup"] * m.surplus["startup"] <= 1), "edit is not linear"),
        (lambda m: pyo.Constraint(expr=float("nan") * m.upfront["startup"] <= 1), "edit has a coefficient that is NaN"),
        (lambda m: pyo.Objective(expr=m.revenue), "2 active objectives"),
        (lambda m: pyo.SOSConstraint(var=m.upfront, sos=1), "edit is a SOSConstraint"),
    ],
)
def test_edits_that_cannot_be_solved_are_refused(edit, message):
    model = pm.build(TWO)
    model.edit = edit(model)
    with pytest.raises(pm.InputError, match=message):
        pm.solve(model)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"formulation": "two-prat"}, "Did you mean 'two-part'"),
        ({"max_contract": 2}, "Did you mean 'max_contracts'"),
        ({"timelimit": 2}, "Did you mean 'time_limit'"),
        ({"max_contracts": 0}, "max_contracts is 0"),
        ({"solver": "hihgs"}, "Did you mean 'highs'"),
        ({"time_limit": -1}, "time_limit is -1"),
        ({"gap": float("nan")}, "gap is nan"),
        ({"threads": 1.5}, "threads is 1.5"),
        ({"formulation": "fptas", "epsilon": 2}, "epsilon is 2"),
    ],
)
def test_a_bad_option_is_refused_with_the_cause(keywords, message):
    with pytest.raises(pm.InputError, match=message):
        pm.solve(TWO, **keywords)


def test_a_market_past_the_limit_is_refused_before_building():
    market = pm.random_market("uniform", 1001, 2, 2)
    for entry in (pm.solve, pm.build):
        with pytest.raises(pm.TooLargeError, match="1,000 types"):
            entry(market)


def test_compare_gives_a_reason_and_carries_on():
    comparison = pm.compare(pm.known_market("4.2"), ["single-parameter", TwoPart(), "upfront-only"], accelerate=False)
    frame = comparison.to_frame()
    assert frame.status.tolist() == ["not_applicable", "optimal", "optimal"]
    assert "not single-parameter" in frame.reason[0]
    assert frame.share_of_best.tolist()[1:] == approx([1, 6 / 11])
    assert frame.loc[1, ["variables", "binaries", "constraints"]].tolist() == [27, 12, 33]
    assert not frame.accelerated[1]
    assert comparison.ratio == approx(comparison.h_mu)


def test_zero_profit_breaks_no_ratio():
    comparison = pm.compare(pm.Market.from_arrays([1], [9], [[1]], [[1]]))
    json.dumps(comparison.to_dict(), allow_nan=False)
    assert comparison.to_frame().share_of_best.tolist() == [1] * 4


def test_compare_gives_an_option_to_those_that_take_it():
    rows = pm.compare(TWO, ["two-part", "fptas"], epsilon=0.2).rows
    assert [row.formulation for row in rows] == ["two-part", "fptas(epsilon=0.2)"]
    with pytest.raises(pm.InputError, match="option 'epsilon'"):
        pm.compare(TWO, ["two-part"], epsilon=0.2)


def test_a_size_curve_rises_from_one_contract_to_the_optimum(automl):
    profits = pm.size_curve(automl).to_frame().profit.tolist()
    assert profits == sorted(profits)
    assert profits[0] == approx(pm.solve(automl, max_contracts=1).profit)
    assert profits[-1] == approx(pm.solve(automl).profit)


def test_needless_bars_are_lifted():
    market = pm.Market.from_arrays([1, 1], [0], [[0.5, 0.25, 0.25]], [[8, 0, 0], [8, 0, 0.0]])
    assert set(pm.solve(market).menu["A"].usage_prices.values()) == {0}


@pytest.mark.parametrize("seed", range(5))
def test_an_unedited_model_solves_like_its_market(seed):
    market = awkward_market(seed)
    assert checked_profit(market, pm.solve(pm.build(market).clone(), gap=0)) == approx(best_free_or_barred(market))


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, check=False)


def test_a_shadowing_module_is_named(tmp_path):
    (tmp_path / "formulations.py").write_text("")
    assert "shadows the package" in python("import pyomo_menus as pm; pm.solve(pm.example('A.6'))", tmp_path).stderr


def test_an_entry_point_registers_a_formulation(tmp_path):
    (tmp_path / "plugin.py").write_text("from formulations import UpfrontOnly\nclass Mine(UpfrontOnly): pass\n")
    (info := tmp_path / "plugin-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[pyomo_menus.formulations]\nmine = plugin:Mine\n")
    run = python("import pyomo_menus as pm; print(pm.solve(pm.example('exclusion'), 'mine'))", tmp_path)
    assert "mine on highs, optimal, profit 2.00" in run.stdout


@pytest.mark.parametrize("how", ["class", "instance"])
def test_an_option_of_ones_own_can_be_swept(how):
    class Discounted(UpfrontOnly):
        def __init__(self, share, style="plain"):
            object.__setattr__(self, "share", share)
            object.__setattr__(self, "style", style)

        def declare(self, m):
            super().declare(m)
            m.cap = pyo.Constraint(m.types, rule=lambda m, t: m.upfront[t] <= self.share * 9)

    formulation = Discounted if how == "class" else Discounted(0.1)
    with ThreadPoolExecutor(1) as pool:
        shares = pm.sweep(pm.known_market("exclusion"), formulation, vary="share", values=[0.8, 1], executor=pool)
        styles = pm.sweep(TWO, formulation, vary="style", values=["a", "b"], share=1, executor=pool)
    assert shares.to_frame().profit.tolist() == approx([1.1, 2])
    assert [point.row.result.options["style"] for point in styles.points] == ["a", "b"]
