import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from oracles import awkward_market, best_free_or_barred, best_with_usage_prices, checked_profit, single_parameter_market
from pytest import approx

import pyomo_menus as pm

FULL = ["two-part", "big-m", "big-m-textbook"]
KNOWN = {  # two-part, upfront-only, usage-only
    "4.2": (11 / 6, 1, 11 / 6),
    "4.4": (3 / 4, 3 / 4, 1 / 2),
    "4.4-costly": (0.15, 0.15, 0),
    "cyclic": (11 / 3, 11 / 3, 2),
    "A.6": (7 / 6, 7 / 6, 7 / 6),
    "top-payer": (4.5, 4, 4.5),
    "negative": (5, 5, 5),
    "exclusion": (2, 2, 2),
    "shirking": (5,),
    "partition": (13.5,),
    "hart-nisan": (13 / 9,),
    "hanson-martin": (6550 / 210,),
    "cabral": (225, 225, 225),
}


def optimum(market, formulation="two-part", **keywords):
    result = pm.solve(market, formulation, gap=0, **keywords)
    assert result.status == "optimal"
    assert result.bound == approx(result.objective_value, rel=1e-6)
    return checked_profit(market, result)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("name", KNOWN)
def test_known_markets_have_their_known_optima(name, accelerate):
    for formulation, answer in zip(["two-part", "upfront-only", "usage-only"], KNOWN[name], strict=False):
        assert optimum(pm.known_market(name), formulation, accelerate=accelerate) == approx(answer, abs=1e-9)


@pytest.mark.parametrize("formulation", FULL[1:])
@pytest.mark.parametrize("name", KNOWN)
def test_big_m_forms_reach_the_known_answers(name, formulation):
    assert optimum(pm.known_market(name), formulation) == approx(KNOWN[name][0])


@pytest.mark.parametrize(
    ("name", "formulation", "answer"),
    [
        ("negative", "mandatory", 5.5),
        ("shirking", "hidden-action", 4.75),
        ("cabral", "lottery", 1600 / 7),
        ("4.2", "two-part(max_contracts=1)", 11 / 6),
        ("A.6", "two-part(max_contracts=1)", 1),
        ("A.6", "single-parameter-profit", 7 / 6),
    ],
)
def test_the_other_formulations_reach_their_known_optima(name, formulation, answer):
    assert optimum(pm.known_market(name), formulation) == approx(answer)


@pytest.mark.parametrize("seed", range(25))
def test_formulations_reach_the_brute_force_optimum(seed):
    market = awkward_market(seed)
    best = best_free_or_barred(market)
    assert [optimum(market, name, accelerate=False) for name in FULL] == approx([best] * 3, abs=1e-9)
    assert optimum(market, "upfront-only", accelerate=False) == approx(best_free_or_barred(market, False), abs=1e-9)
    assert optimum(market, "mandatory") == approx(best_free_or_barred(market, False, mandatory=True), abs=1e-9)
    assert optimum(market, "lottery") >= best - 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_real_usage_prices_against_brute_force(seed):
    market = awkward_market(seed, types=2, outcomes=2)
    assert optimum(market, "usage-only") == approx(best_with_usage_prices(market, 2, upfront=False), abs=1e-7)
    assert optimum(market, "hidden-action") == approx(best_with_usage_prices(market, 2, hidden=True), abs=1e-7)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize(("seed", "actions", "size"), [(s, 2, 1) for s in range(6)] + [(s, 1, 2) for s in (1, 2)])
def test_small_menus_against_brute_force(seed, actions, size, accelerate):
    market = awkward_market(seed, types=3, actions=actions, outcomes=2)
    for formulation, upfront in [("two-part", True), ("usage-only", False)]:
        result = pm.solve(market, formulation, max_contracts=size, gap=0, accelerate=accelerate)
        assert len(result.menu) <= size
        assert checked_profit(market, result) == approx(best_with_usage_prices(market, size, upfront), abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_few_upfront_contracts_are_the_best_subset_of_actions(seed):
    market = pm.random_market("uniform", 5, 3, 3, seed)
    pairs = [[0, 1], [0, 2], [1, 2]]
    parts = [
        pm.Market.from_arrays(market.weights, market.costs[pair], market.probabilities[pair], market.values)
        for pair in pairs
    ]
    best = max(best_free_or_barred(part, may_bar=False) for part in parts)
    assert optimum(market, "upfront-only", max_contracts=2) == approx(best)


@pytest.mark.parametrize("seed", range(10))
def test_mandatory_use_earns_what_upfront_prices_do_as_in_theorem_4_5(seed):
    market = awkward_market(seed, types=4, lowest=0)
    upfront, mandatory, best = (optimum(market, name) for name in ("upfront-only", "mandatory", "two-part"))
    assert upfront == approx(mandatory, abs=1e-9)
    assert mandatory - 1e-9 <= best <= pm.h_mu(market) * mandatory + 1e-9


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(1e-3, 1e3), st.sampled_from(["two-part", "usage-only", "big-m", "mandatory"]))
def test_order_does_not_matter_and_currency_scales(seed, rate, formulation):
    market, rng = awkward_market(seed), np.random.default_rng(seed)
    t, a, q = (rng.permutation(size) for size in market.shape)
    other = pm.Market.from_arrays(
        market.weights[t], rate * market.costs[a], market.probabilities[a][:, q], rate * market.values[t][:, q]
    )
    assert optimum(other, formulation) == approx(rate * optimum(market, formulation), abs=1e-8 * rate)


@pytest.mark.parametrize("formulation", pm.formulation_names())
@pytest.mark.parametrize(
    ("weights", "cost", "odds", "values", "profit"),
    [
        ([1], 1, [0.5, 0.5], [[4, 8]], 5),
        ([1, 1], 0, [1], [[3], [4]], 3),
        ([1, 2, 3], 1, [0.5, 0.5], [[4, 8]] * 3, 5),
        ([1, 1], 0, [0.5, 0.5], [[0, 0], [0, 0]], 0),
        ([1, 0], 0, [0.5, 0.5], [[4, 8], [1000, 1]], 6),
    ],
    ids=["one type", "one outcome", "identical types", "all zero", "weight zero"],
)
def test_degenerate_markets_are_ordinary(formulation, weights, cost, odds, values, profit):
    market = pm.Market.from_arrays(weights, [cost], [odds], values)
    result = pm.solve(market, formulation)
    assert checked_profit(market, result) == approx(profit)
    assert result.gap == approx(0, abs=0.1 if formulation == "fptas" else 1e-4)


@pytest.mark.parametrize("formulation", sorted(set(pm.formulation_names()) - {"single-parameter"}))
def test_with_nothing_worth_selling_the_menu_is_empty(formulation):
    result = pm.solve(pm.Market.from_arrays([1, 1], [50], [[0.5, 0.5]], [[1, 2], [2, 4]]), formulation)
    assert (result.profit, result.bound, result.gap, len(result.menu)) == (0, 0, 0, 0)


@pytest.mark.parametrize("seed", range(15))
def test_single_parameter_forms_match_the_milp(seed):
    market = single_parameter_market(seed)
    revenue = pm.solve(market, "single-parameter")
    checked_profit(market, revenue)
    assert (revenue.objective, len(revenue.menu) <= 1) == ("revenue", True)
    assert revenue.revenue == approx(optimum(market.replace(costs=0 * market.costs)), abs=1e-9)
    for accelerate in (True, False):
        assert optimum(market, "single-parameter-profit", accelerate=accelerate) == approx(optimum(market), abs=1e-9)


def test_single_parameter_names_the_type_that_does_not_fit():
    with pytest.raises(pm.NotApplicableError, match=r"'t1' are not a multiple of those of 't0'"):
        pm.solve(pm.known_market("4.4"), "single-parameter")


def test_duals_are_the_slopes_of_the_optimum(solver):
    market = pm.Market.from_arrays([3, 4, 1, 2], [0], [[1]], [[10], [30], [40], [60]])
    duals = pm.solve(market, "single-parameter", solver=solver).duals
    assert duals["best_action"][None] == approx(30 * 0.7 / 1)  # revenue per unit of level
    assert duals["monotone"] == approx({"t1": 0, "t2": 9, "t3": 9})  # the virtual values are -11, 9, 0 and 12


def test_only_lps_have_duals():
    market = pm.known_market("A.6")
    assert set(pm.solve(market, "single-parameter-profit").duals) == {"steps_in_order", "monotone"}
    assert ("t1", "t0") in pm.solve(market, "lottery").duals["incentive_compatibility"]
    with pytest.raises(pm.NotApplicableError, match="Only a solved LP"):
        _ = pm.solve(market).duals


def test_a_lottery_lists_its_mixture():
    result = pm.solve(pm.known_market("cabral"), "lottery")
    low = result.menu[result.choices["t1"]]
    assert {draw.action: draw.probability for draw in low.mixture} == approx({"a0": 1 / 7, "a1": 6 / 7})
    assert pm.Menu.from_dict(result.to_dict()) == result.menu


def test_each_m_comes_from_the_data():
    market = pm.known_market("top-payer")
    assert pm.build(market, "big-m-textbook").big_m.value == 24
    assert pm.build(market, "big-m").big_m["t1", "q1"] == 20


def test_a_small_m_is_not_reported_as_optimal():
    market = pm.random_market("uniform", 3, 2, 3, 1)
    with pytest.warns(pm.MenuWarning, match="may cut off the best menu"):
        result = pm.solve(market, "big-m-textbook", big_m=40)
    assert result.status == "approximate"
    assert result.profit < best_free_or_barred(market) <= result.bound


def test_lp_bounds_are_ordered():
    market = pm.random_market("uniform", 4, 3, 4, 1)
    bounds = pm.compare(market, [*FULL, "lottery"], accelerate=False).to_frame().set_index("formulation").lp_bound
    assert bounds["two-part"] == approx(bounds["lottery"]) == approx(bounds["big-m"])
    assert bounds["big-m-textbook"] > 1.3 * bounds["big-m"]


# Each has odds from 2e-8 to 2e-4, on which HiGHS loses an LP in its presolve or in undoing its own scaling.
@pytest.mark.parametrize(
    ("size", "seed", "worth"),
    [
        ((6, 2, 3), 114, 0),
        ((8, 2, 3), 1, 76),
        ((11, 2, 2), 67, 86),
        ((4, 2, 2), 48, 0),
        ((7, 2, 3), 16, 79),
        ((6, 2, 3), 141, 0),
    ],
)
def test_disjunctive_proves_the_optimum_when_some_odds_are_tiny(size, seed, worth):
    market = pm.random_market("training", *size, seed=seed).replace(
        objective=[pm.terms.CustomerValue(worth)] * bool(worth)
    )
    result = pm.solve(market, "disjunctive")
    assert (result.status, result.objective_value) == ("optimal", approx(pm.solve(market).objective_value, rel=2e-4))


@pytest.mark.parametrize(
    "extra", [{"rules": ["max_upfront(1e4)"]}, {"rivals": [pm.Rival("dear", 1e4, [0, 0, 0, 0, 1])]}]
)
def test_a_negative_value_and_an_idle_rule_or_rival_leave_mandatory_its_menu(extra):
    market = pm.random_market("training", 400, 3, 5, seed=8)
    market = market.replace(values=np.where(np.arange(2000).reshape(400, 5) == 0, -1, market.values))
    assert pm.solve(market.replace(**extra), "mandatory").profit == approx(26.82, abs=0.005)


def test_a_formulation_that_charges_everything_upfront_is_warned_of_a_cap_that_binds(automl):
    from helpers import QualityCap

    with pytest.warns(pm.MenuWarning, match=r"charges everything upfront .*max_upfront\(amount=60\)"):
        pm.solve(automl.replace(rules=["max_upfront(60)"]), QualityCap)
    assert not pm.solve(automl.replace(rules=["max_upfront(1e4)", "max_bill(60)"]), QualityCap).warnings
