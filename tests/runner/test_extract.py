"""Models that the user solved with a solver of their own."""

import pyomo.environ as pyo
import pytest
from conftest import need, quietly
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.gdp import Disjunction
from pytest import approx

import pyomo_menus as pm


def run(model, name):
    need(name.partition("_")[0] in pm.installed_solvers(), name)
    pyo.SolverFactory(name).solve(model)


@pytest.mark.parametrize("name", ["highs", "cbc", "glpk", "scip_direct"])
@pytest.mark.parametrize("formulation", ["two-part", "big-m", "big-m-textbook", "lottery", "usage-only"])
def test_the_menu_earns_the_models_profit(formulation, name):
    market = pm.random_market("uniform", 3, 2, 3, 2)
    run(model := pm.build(market, formulation), name)
    result, best = pm.extract(model), pm.solve(market, formulation, gap=0).profit
    assert pm.evaluate(market, result.menu).profit == approx(result.profit) == approx(best, rel=2e-4)
    assert (result.status, result.edited, result.bound >= best) == ("approximate", False, True)


def test_cbcs_eight_digits_move_no_buyer(automl):
    run(model := pm.build(automl), "cbc")
    assert pm.evaluate(automl, pm.extract(model).menu).profit == approx(69.3259, abs=1e-4)


@pytest.fixture
def regions(automl):
    whole = pyo.ConcreteModel()
    whole.eu, whole.us = pm.build(automl), pm.build(automl)
    blocks = whole.eu, whole.us
    whole.gpus = pyo.Constraint(
        expr=sum(b.weight[t] * b.assign[t, "exhaustive"] for b in blocks for t in b.types) <= 0.45
    )
    return whole


def test_blocks_of_a_larger_model(regions):
    regions.eu.objective.deactivate()
    regions.us.objective.deactivate()
    regions.total = pyo.Objective(expr=regions.eu.profit + regions.us.profit, sense=pyo.maximize)
    with pytest.raises(pm.InputError, match=r"pm.extract\(model.eu\)"):
        pm.solve(regions)
    run(regions, "cbc")
    results = [pm.extract(regions.eu), pm.extract(regions.us)]
    assert sorted(result.profit for result in results) == approx([54.843, 69.3259], abs=1e-3)
    assert results[0].edits == ("objective", "gpus", "total")


def test_a_block_solved_alone_says_what_it_ignores(regions):
    with pytest.warns(pm.MenuWarning, match="parent's 'gpus' may not hold"):
        pm.solve(regions.eu)


def test_quadratic_terms_and_sos(automl):
    model = pm.build(automl, "upfront-only")
    model.circle = pyo.Constraint(expr=model.upfront["enterprise"] ** 2 + model.upfront["regulated"] ** 2 <= 2 * 150**2)
    model.either = pyo.SOSConstraint(var=model.upfront, index=["student", "prototyper"], sos=1)
    with pytest.raises(pm.InputError, match=r"pm\.extract"):
        pm.solve(model)
    run(model, "gurobi_direct")
    claimed, result = pyo.value(model.profit), pm.extract(model)
    assert pm.evaluate(automl, result.menu).profit == approx(claimed)
    assert sum(b.payment**2 for b in result.buyers[3:]) <= 2 * 150**2 * (1 + 1e-6)
    assert result.edits == ("circle", "either")


def test_a_quadratic_objective_is_reported(automl):
    model = pm.build(automl, "upfront-only")
    model.objective.expr = model.profit - 0.001 * model.payment["enterprise"] ** 2
    run(model, "gurobi_direct")
    result = pm.extract(model)
    assert result.objective_value == approx(result.profit - 0.001 * result.buyers[3].payment ** 2)
    assert result.bound is None


def test_values_that_are_no_solution_are_refused(automl):
    model = pm.build(automl, "big-m")
    with pytest.raises(pm.InputError, match="holds no solution"):
        pm.extract(model)
    run(model, "highs")
    model.later = pyo.Constraint(expr=model.revenue <= 50)
    with pytest.raises(pm.InputError, match="break 'later'"):
        pm.extract(model)
    model.assign["student", "quick"].set_value(0.5, skip_validation=True)
    with pytest.raises(pm.InputError, match="must be whole"):
        pm.extract(model)


def test_a_parents_row_on_a_shared_variable_is_named(automl):
    whole = pyo.ConcreteModel()
    whole.eu, whole.budget = pm.build(automl), pyo.Var(bounds=(0, 100))
    whole.eu.spend = pyo.Constraint(expr=whole.eu.revenue - whole.eu.profit <= whole.budget)
    whole.limit = pyo.Constraint(expr=whole.budget <= 10)
    with pytest.warns(pm.MenuWarning, match="parent's 'limit'"):
        pm.solve(whole.eu)


@pytest.mark.parametrize(
    "row",
    [
        lambda m: pyo.SOSConstraint(var=m.upfront, sos=1),
        lambda m: pyo.Constraint(expr=m.upfront["enterprise"] ** 2 <= 1e-6),
    ],
)
def test_rows_that_are_not_linear_are_checked(automl, row):
    pm.solve(model := pm.build(automl.replace(values=automl.values * 1e-5, costs=automl.costs * 1e-5)))
    model.later = row(model)
    with pytest.raises(pm.InputError, match="break 'later'"), quietly():
        pm.extract(model)


def test_a_disjunction_keeps_its_bar_and_an_objective_its_name(automl):
    model = pm.build(automl)
    model.accept["prototyper", :, "failed"].fix(0)
    pm.solve(model)
    model.accept.unfix()
    model.either = Disjunction(expr=[[sum(model.accept["prototyper", :, "failed"]) == 0], [model.profit <= 10]])
    model.objective.deactivate()
    model.buyers = pyo.Objective(expr=sum(model.assign.values()), sense=pyo.maximize)
    result = pm.extract(model)
    assert (result.menu[result.choices["prototyper"]].usage_prices["failed"], result.objective_value) == (None, 4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("formulation", ["two-part", "big-m", "usage-only"])
def test_cbcs_eight_digits_are_cleaned(formulation, seed):
    market = pm.random_market("uniform", 5, 3, 4, seed)
    run(model := pm.build(market, formulation), "cbc")
    claimed = pyo.value(model.objective)
    assert pm.evaluate(market, pm.extract(model).menu).profit == approx(claimed, rel=1e-6)


@pytest.mark.parametrize("name", ["highs", "cbc"])
def test_a_menu_is_extracted_from_a_model_with_rules(name):
    rules = ["always_free(q1)", "must_serve(t2)", "max_bill(6)"]
    odds, values = [[0.5, 0.5], [0.5, 0.5], [0.2, 0.8]], [[2, 10], [8, 2], [12, -4], [0, -4]]
    market = pm.Market.from_arrays([3, 1, 5, 3], [1, 3, 0], odds, values, rules=rules)
    market = market.replace(rivals=[pm.Rival("r", 5, [0.25, 0.75])])
    run(model := pm.build(market, "big-m"), name)
    assert pm.extract(model).profit == approx(103 / 30)


@pytest.mark.parametrize("name", ["highs", "cbc", "glpk", "scip_direct", "gurobi_direct", "cplex_direct", "new highs"])
def test_a_solvers_results_prove_the_menu(automl, name):
    need(name.removeprefix("new ").partition("_")[0] in pm.installed_solvers(), name)
    solver = NewSolverFactory("highs") if name == "new highs" else pyo.SolverFactory(name)
    results = solver.solve(model := pm.build(automl))
    result = pm.extract(model, results)
    assert (result.status, result.bound) == ("optimal", approx(69.3259, rel=2e-4))


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
@pytest.mark.parametrize(
    ("name", "options"),
    [("highs", {"mip_rel_gap": 0.3}), ("cbc", {"ratio": 0.3}), ("cbc", {"maxNodes": 1}), ("glpk", {"mipgap": 0.3})],
)
def test_results_of_an_early_stop_give_a_valid_bound_or_none(name, options, sense):
    need(name in pm.installed_solvers(), name)
    market, sign = pm.random_market("uniform", 9, 3, 5, 1), 1 if sense == pyo.maximize else -1
    model = pm.build(market)
    model.objective.expr, model.objective.sense = sign * (model.profit - 90), sense
    with quietly():
        result = pm.extract(model, pyo.SolverFactory(name).solve(model, options=options))
    assert result.status == "approximate"
    assert result.bound is None or sign * result.bound >= pm.solve(market).profit - 90


def test_a_bound_of_ones_own(automl, regions):
    run(model := pm.build(automl), "highs")
    assert pm.extract(model, bound=70).gap == approx(1 - 69.3259 / 70, abs=1e-5)
    assert pm.extract(model, bound=70, gap=0.01).status == "optimal"
    with pytest.warns(pm.MenuWarning, match="The bound 60 is not valid"):
        assert pm.extract(model, bound=60).bound == approx(automl.first_best)
    regions.us.objective.deactivate()
    run(regions, "highs")
    with pytest.raises(pm.InputError, match="about the larger model"):
        pm.extract(regions.us, bound=70)


def test_a_tie_that_free_buyers_settle_otherwise_is_named_with_both_figures(automl):
    model = pm.build(automl)
    model.wanted = pyo.Constraint(expr=model.profit == 40)
    run(model, "highs")
    model.del_component("wanted")
    with pytest.warns(pm.MenuWarning, match=r"holds a profit of 40\.00.* The cause is a tie") as caught:
        result = pm.extract(model)
    assert result.profit > 40 and f"give {result.profit:.2f}" in str(caught[0].message)


def test_a_deactivated_row_that_inflates_the_model_is_named_with_both_figures(automl):
    model = pm.build(automl, "big-m")
    model.accept_own_action.deactivate()
    run(model, "highs")
    with pytest.warns(pm.MenuWarning, match=r"profit of 95\.04, .* give 0\.00.* deactivated 'accept_own_action'"):
        assert pm.extract(model).profit == 0


@pytest.mark.parametrize("seed", range(3))
def test_indicator_constraints_in_place_of_deactivated_rows(seed):
    need("gurobi" in pm.installed_solvers(), "gurobi")
    market = pm.random_market("uniform", 4, 2, 3, seed)
    m = pm.build(market, "big-m-textbook")
    for rows in (m.reject_if_dear, m.accept_if_cheap, m.paid_off, m.paid_above):
        rows.deactivate()
    (solver := pyo.SolverFactory("gurobi_persistent")).set_instance(m)
    native, indicator = solver._pyomo_var_to_solver_var_map, solver._solver_model.addGenConstrIndicator
    for t, q in m.accept:
        used, price, paid = (native[each[t, q]] for each in (m.accept, m.usage_price, m.paid))
        for side, row in [(1, price <= m.value[t, q]), (1, paid == price), (0, price >= m.value[t, q]), (0, paid == 0)]:
            indicator(used, side, row)
    result = pm.extract(m, solver.solve())
    assert (result.status, result.profit) == ("optimal", approx(pm.solve(market, gap=0).profit, rel=2e-4))


def test_a_price_that_only_an_indicator_constraint_holds_down_stays_down(automl):
    need("gurobi" in pm.installed_solvers(), "gurobi")
    (solver := pyo.SolverFactory("gurobi_persistent")).set_instance(m := pm.build(automl, "big-m"))
    native = solver._pyomo_var_to_solver_var_map
    for t, a in m.assign:
        solver._solver_model.addGenConstrIndicator(native[m.assign[t, a]], True, native[m.upfront[t]] <= 60)
    solver.solve()
    result = pm.extract(m)
    assert result.profit == approx(pm.solve(automl.replace(rules=["max_upfront(60)"])).profit, rel=2e-4)
    assert max(contract.upfront for contract in result.menu) <= 60 + 1e-6
