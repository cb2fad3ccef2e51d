"""Models that the user has edited: their rows hold in their units, and the result says what it is."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import quietly
from oracles import awkward_market
from pytest import approx

import pyomo_menus as pm
from formulations import UpfrontOnly

STRAYS = "Buyers who choose freely would not"


def solve_quietly(model, **keywords):
    with quietly():
        return pm.solve(model, **keywords)


def capped(market, formulation="two-part"):
    m = pm.build(market, formulation)
    m.cap = pyo.Constraint(m.types, rule=lambda m, t: m.upfront[t] <= 150)
    return m


def with_budget(m, rng, top, money):
    m.spend, m.loan = pyo.Var(bounds=(0, top * money)), pyo.Var(bounds=(0, top * money))
    m.define = pyo.Constraint(expr=m.spend == m.revenue - m.profit)
    m.budget = pyo.Constraint(expr=m.spend <= rng.uniform(0, 0.05) * money + m.loan)
    m.credit = pyo.Constraint(expr=m.loan <= rng.uniform(0, 0.05) * money)


def with_accounts(m, rng, top, money):
    m.sales, m.net = pyo.Var(bounds=(0, top * money)), pyo.Var(bounds=(-top * money, top * money))
    m.book = pyo.Constraint(expr=m.sales == m.revenue)
    m.tax = pyo.Constraint(expr=m.net == m.objective.expr - rng.uniform(0, 0.3) * m.sales)
    m.objective.expr = m.net


def with_set_up_costs(m, rng, top, money):
    m.on = pyo.Var(m.actions, domain=pyo.Binary)
    m.link = pyo.Constraint(m.actions, rule=lambda m, a: sum(m.assign[:, a]) <= top * m.on[a])
    m.objective.expr = m.objective.expr - rng.uniform(0, 0.1) * money * sum(m.on.values())


def with_a_switched_cap(m, rng, top, money):
    m.licensed = pyo.Var(domain=pyo.Binary)
    cap = rng.uniform(0.1, 0.5) * money
    m.unless = pyo.Constraint(m.types, rule=lambda m, t: m.payment[t] <= cap + top * money * m.licensed)
    m.objective.expr = m.objective.expr - rng.uniform(0, 0.2) * money * m.licensed


def with_an_overdraft(m, rng, top, money):
    """Nothing bounds these two but the M, so no presolve can shrink it."""
    m.drawn, m.repaid = pyo.Var(bounds=(0, top * money)), pyo.Var(bounds=(0, top * money))
    m.opened = pyo.Var(domain=pyo.Binary)
    m.cash = pyo.Constraint(expr=m.revenue - m.profit + m.repaid == rng.uniform(0, 0.03) * money + m.drawn)
    m.facility = pyo.Constraint(expr=m.drawn <= top * money * m.opened)
    m.objective.expr = m.objective.expr - rng.uniform(0, 0.2) * money * m.opened


def with_machines(m, rng, top, money):
    m.machines = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, top))
    m.workload = pyo.Constraint(expr=sum(m.assign.values()) <= 2 * m.machines)
    m.objective.expr = m.objective.expr - rng.uniform(0, 0.1) * money * m.machines


EDITS = [with_budget, with_set_up_costs, with_a_switched_cap, with_an_overdraft, with_machines, with_accounts]


def randomly_edited(seed, top):
    rng = np.random.default_rng(seed)
    market = pm.random_market(rng.choice(["training", "uniform", "niche"]), 4, 3, 3, seed)
    m = pm.build(market, str(rng.choice(["two-part", "upfront-only", "big-m", "mandatory"])))
    for index in sorted(rng.choice(len(EDITS), 3, replace=False)):
        EDITS[index](m, rng, top, float(market.values.max()))
    return m


@pytest.mark.parametrize("seed", range(30))
def test_loose_bounds_and_large_ms_against_plain_pyomo(seed):
    tame = randomly_edited(seed, top=10)  # ample for every row, and small enough for plain Pyomo to be right
    pyo.SolverFactory("highs").solve(tame, options={"mip_rel_gap": 0})
    best = pyo.value(tame.objective)

    model = randomly_edited(seed, top=10.0 ** (4 + seed % 7))
    result = solve_quietly(model, gap=1e-7)
    assert (result.status, result.objective_value) == ("optimal", approx(best, abs=1e-4))
    assert result.bound >= best - 1e-4
    assert pyo.value(model.objective) == approx(result.objective_value, abs=1e-4)
    assert min(row.slack() for row in model.component_data_objects(pyo.Constraint, active=True)) > -1e-3


@pytest.mark.parametrize("top", [1e10, 1e15, None])
def test_a_budget_with_generous_bounds(automl, solver, top):
    m = pm.build(automl)
    m.spend, m.loan = pyo.Var(bounds=(0, top)), pyo.Var(bounds=(0, top))
    m.define = pyo.Constraint(expr=m.spend == m.revenue - m.profit)
    m.budget = pyo.Constraint(expr=m.spend <= 10 + m.loan)
    m.credit = pyo.Constraint(expr=m.loan <= 2)
    result = pm.solve(m, solver=solver)
    assert (result.status, result.profit) == ("optimal", approx(54.843, abs=1e-3))
    m.greed = pyo.Constraint(expr=m.profit >= 60)
    assert pm.solve(m, solver=solver).conflicts == ("define", "budget", "credit", "greed")


@pytest.mark.parametrize("big_m", [1e6, 1e11])
def test_a_formulations_own_large_m(big_m):
    market = pm.random_market("uniform", 3, 2, 2, 1)
    result, best = solve_quietly(market, formulation="big-m-textbook", big_m=big_m), pm.solve(market).profit
    assert (result.profit, result.status) == (approx(best), "optimal")


def test_the_objective_is_what_the_model_now_says(automl):
    m = pm.build(automl)
    m.on = pyo.Var(m.actions, domain=pyo.Binary)
    m.link = pyo.Constraint(m.types, m.actions, rule=lambda m, t, a: m.assign[t, a] <= m.on[a])
    m.profit -= 3 * sum(m.on.values())
    result = pm.solve(m)
    assert (result.status, result.objective, result.edits) == ("optimal", "user's profit", ("profit", "link"))
    assert (result.objective_value, result.profit) == approx((62.8143, 68.8143), abs=1e-4)


def test_a_subsidy_passes_the_audit(automl):
    m = pm.build(automl)
    m.revenue += 50 * sum(m.assign["enterprise", :])
    result = pm.solve(m)
    assert result.objective_value == approx(69.3259 + 50, abs=1e-4) == pyo.value(m.objective)
    assert result.bound >= result.objective_value


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.add_component("cap", pyo.Constraint(expr=m.upfront["enterprise"] <= 150)),
        lambda m: m.add_component("cap", pyo.Constraint(expr=150 - m.upfront["enterprise"] >= 0)),
        lambda m: m.upfront["enterprise"].setub(150),
        lambda m: m.upfront["enterprise"].fix(150),
    ],
)
@pytest.mark.parametrize("formulation", ["two-part", "lottery"])
def test_a_cap_on_folded_prices_is_warned_of(automl, formulation, edit):
    edit(model := pm.build(automl, formulation))
    assert any("Theorem 5.1" in message for message in solve_quietly(model).warnings)
    edit(model := pm.build(automl, "big-m"))
    assert pm.solve(model).profit == approx(69.3259, abs=1e-4)


def test_rows_that_folding_keeps_are_not_warned_of(automl):
    m = pm.build(automl)
    m.floor = pyo.Constraint(expr=m.upfront["enterprise"] >= 100)
    m.bill = pyo.Constraint(m.types, rule=lambda m, t: m.payment[t] <= 150)
    result = pm.solve(m)
    assert (result.profit, result.warnings) == (approx(54.4604, abs=1e-4), ())


def test_choices_that_free_buyers_would_not_make_are_warned_of(automl):
    twins = pm.build(pm.Market.from_arrays([1, 1], [10], [[1.0]], [[100], [100]]))
    twins.capacity = pyo.Constraint(expr=sum(twins.assign.values()) <= 1)
    with pytest.warns(pm.MenuWarning, match=f"{STRAYS}.* would take A rather than nothing"):
        pm.solve(twins)
    sham = pm.build(automl)
    sham.serve = pyo.Constraint(expr=sum(sham.assign["student", :]) == 1)
    with pytest.warns(pm.MenuWarning, match="student would take nothing rather than A"):
        pm.solve(sham)


def test_the_same_goes_for_a_formulations_own_rows():
    class Rationed(UpfrontOnly):
        def declare(self, m):
            super().declare(m)
            m.capacity = pyo.Constraint(expr=sum(m.assign.values()) <= 1)

    with pytest.warns(pm.MenuWarning, match=STRAYS):
        pm.solve(pm.Market.from_arrays([1, 1], [10], [[1.0]], [[100], [100]]), Rationed)


@pytest.mark.parametrize(
    ("edit", "names"),
    [
        (lambda m: None, ()),
        (lambda m: m.add_component("dual", pyo.Suffix()), ()),
        (lambda m: m.assign["t0", "a0"].fix(0), ("assign[t0,a0]",)),
        (lambda m: m.one_action["t0"].set_value(sum(m.assign["t0", :]) <= 0), ("one_action[t0]",)),
        (lambda m: m.upfront.setlb(0.5), ("upfront",)),
        (lambda m: m.objective.set_value(m.revenue), ("objective",)),
    ],
)
def test_a_result_records_its_edits(tmp_path, edit, names):
    edit(model := pm.build(pm.known_market("A.6"), "upfront-only"))
    for copy in (model.clone(), pickle.loads(pickle.dumps(model)), model):
        result = solve_quietly(copy)
        assert (result.edits, result.edited) == (names, bool(names))
    pm.save(result, tmp_path / "result.json")
    assert pm.read_result(tmp_path / "result.json").edits == names


def test_publish_and_report_know_of_edits(automl, cli):
    result = solve_quietly(capped(automl))
    with pytest.warns(pm.MenuWarning, match="publish knows nothing of 'cap'"):
        assert pm.publish(automl, result, step=1).result.warnings
    pm.save(result, "result.json")
    assert "knows nothing of 'cap'" in cli("publish", "automl.json", "result.json", "--step", "1").err
    page = pm.report(automl, result=result)
    assert "edited" in page
    assert "Upfront prices only" not in page
    assert "No two-part menu" not in page


def idle_bars(market, menu):
    """Each bar that could go without any type changing its contract or its payment."""
    before = pm.evaluate(market, menu)
    for contract in menu.to_dict()["contracts"]:
        draws = contract.get("mixture", [contract])
        for action, outcome in {(d["action"], q) for d in draws for q, x in d["usage_prices"].items() if x is None}:
            trial = menu.to_dict()
            opened = next(each for each in trial["contracts"] if each["name"] == contract["name"])
            for draw in opened.get("mixture", [opened]):
                draw["usage_prices"] |= {outcome: 0} if draw["action"] == action else {}
            if pm.evaluate(market, trial).choices == before.choices:
                yield contract["name"], outcome


@pytest.mark.parametrize("formulation", ["two-part", "lottery"])
@pytest.mark.parametrize("seed", range(8))
def test_no_idle_bar_and_no_contract_without_buyers(formulation, seed):
    market = pm.random_market("niche", 5, 3, 4, seed) if seed % 2 else awkward_market(seed, types=4)
    model = pm.build(market, formulation)
    if formulation != "lottery":
        model.cap = pyo.Constraint(model.types, rule=lambda m, t: m.payment[t] <= 0.3 * market.values.max())
    result = solve_quietly(model)
    assert not list(idle_bars(market, result.menu))
    assert set(pm.evaluate(market, result.menu).choices.values()) >= {contract.name for contract in result.menu}


def test_a_capped_menu_lists_each_price_once_and_keeps_the_users_bars(automl):
    model = capped(automl)
    model.accept[:, :, "failed"].fix(0)
    menu = solve_quietly(model).menu
    assert [contract.upfront for contract in menu] == approx([30.2333, 60.3667, 150], abs=1e-2)
    assert [contract.usage_prices["failed"] for contract in menu] == [None] * 3


def test_a_second_solve_is_never_worse(budget):
    model = pm.build(pm.random_market("training", 25, 5, 6, 1))
    first = pm.solve(model, time_limit=0.5).profit
    assert pm.solve(model, time_limit=1e-3).profit >= first - 1e-9 > 0
    assert pyo.value(model.profit) >= first - 1e-9


def test_a_solution_that_an_edit_rules_out_is_not_returned(automl):
    pm.solve(model := pm.build(automl, "big-m"))
    model.bill = pyo.Constraint(model.types, rule=lambda m, t: m.payment[t] <= 150)
    assert pm.solve(model).profit == approx(54.4604, abs=1e-4)


@pytest.mark.parametrize("formulation", sorted(set(pm.formulation_names()) - {"fptas"}))
def test_a_model_pickles(formulation):
    model = pm.build(pm.known_market("A.6"), formulation)
    model.idle = pyo.Constraint(model.types, rule=lambda m, t: m.objective.expr <= 100)
    assert pm.solve(pickle.loads(pickle.dumps(model))).objective_value == approx(pm.solve(model).objective_value)


@pytest.mark.parametrize(
    ("habit", "pointer"),
    [
        (lambda m: pm.solve(m, tee=True), "log=True"),
        (lambda m: pm.solve(m.market, tee=True), "log=True"),
        (lambda m: pm.compare(m.market, keepfiles=True), "pm.export"),
        (lambda m: pm.solve(m, timelimit=1), "Did you mean 'time_limit'"),
        (lambda m: m.cost.__setitem__("quick", 80), r"market.replace\(costs="),
        (lambda m: m.weight.store_values(1), r"market.replace\(weights="),
        (lambda m: setattr(m, "probability", 1), r"market.replace\(probabilities="),
    ],
)
def test_pyomo_habits_get_a_pointer(automl, habit, pointer):
    with pytest.raises(pm.InputError, match=pointer):
        habit(pm.build(automl))


def test_a_bar_that_a_row_demands_is_not_merged_away():
    model = pm.build(pm.Market.from_arrays([1, 1], [1], [[0.5, 0.5]], [[10, 0], [10, 0]]))
    model.accept["t0", "a0", "q1"].fix(0)
    result = pm.solve(model)
    assert result.menu[result.choices["t0"]].usage_prices["q1"] is None


def test_merging_contracts_gives_the_seller_no_reason_to_shirk():
    """With this seed, each of two actions has two contracts that differ only in their usage prices."""
    model = pm.build(pm.random_market("uniform", 4, 3, 3, 43), "hidden-action")
    model.upfront.fix(0)
    assert solve_quietly(model).profit == approx(42.2616, abs=1e-3)


def test_copying_a_model_leaves_its_rules_working(automl):
    model = pm.build(automl)
    model.loans = pyo.Var(range(3), dense=False, bounds=lambda m, i: (0, 2))
    pickle.dumps(model)
    assert model.loans[0].bounds == model.clone().loans[1].bounds == (0, 2)


def test_a_row_with_room_to_spare_leaves_prices_short(automl):
    model = pm.build(automl)
    model.solvent = pyo.Constraint(expr=model.profit >= 0)
    assert [contract.upfront for contract in pm.solve(model).printed.menu] == [30.23, 35.89, 202.23]
