"""Markets with more types than any model takes, and respondents as a sample."""

import itertools
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import ROOT
from oracles import checked_profit
from pytest import approx

import pyomo_menus as pm
from benchmarks.markets import uniform_population
from pyomo_menus.methods.local.moves import best_price
from pyomo_menus.views.alternatives import Budget, simpler_schemes
from pyomo_menus.views.basis import Basis

TYPES = 1_200  # just past the limit of the models


@pytest.fixture(scope="module")
def survey():
    return pm.random_market("training", TYPES, 2, 3, 1)


@pytest.fixture(scope="module")
def priced(survey):
    return pm.solve(survey, max_contracts=2)


@pytest.mark.parametrize("seed", range(20))
def test_one_price_is_the_best_of_every_candidate(seed):
    rng = np.random.default_rng(seed)
    thresholds, gains, slopes = rng.integers(-2, 9, 12) / 2, rng.normal(size=12), rng.random(12)

    def added(price):
        return ((gains + slopes * price) * (price <= thresholds)).sum()

    for step, prices in [(None, np.arange(0, 5, 0.25)), (1.5, np.arange(0, 6, 1.5))]:
        assert best_price(thresholds, gains, slopes, step)[2] == approx(max(0, *map(added, prices)))


def test_a_sample_finds_the_known_menu_of_its_population():
    """The optimum is 0.5492, with usage prices. One flat price earns 0.5443."""
    result = pm.solve(uniform_population(2, 20_000, 1), max_contracts=1)
    cells = np.array(list(itertools.product((np.arange(150) + 0.5) / 75, repeat=2)))
    cells += np.random.default_rng(0).uniform(-1 / 150, 1 / 150, cells.shape)
    everyone = pm.Market.from_arrays(np.ones(len(cells)), [0], [[0.5, 0.5]], cells)
    assert pm.evaluate(everyone, result.menu).profit == approx(0.5492, abs=0.002)


def test_one_flat_price_is_the_best_by_enumeration():
    market = pm.random_market("niche", TYPES, 1, 3, 1)
    worths = market.full_values[:, 0]
    best = max((price - market.costs[0]) * market.weights[worths >= price].sum() for price in worths)
    result = pm.solve(market, "upfront-only")
    assert (result.status, result.profit) == ("optimal", approx(best))


def test_a_survey_result_is_audited_and_claims_no_proof(survey, priced):
    assert checked_profit(survey, priced) > pm.solve(survey, "upfront-only", max_contracts=1).profit
    assert (priced.status, len(priced.menu), priced.bound) == ("approximate", 2, approx(survey.first_best))
    assert priced.bound_is_first_best
    assert pm.evaluate(survey, priced.printed.menu).profit >= 0.999 * priced.profit


@pytest.mark.slow
def test_rules_and_rivals_hold_in_a_survey(budget, survey, priced):
    cap, busiest = 0.8 * max(c.upfront for c in priced.menu), "a1"
    free_tier = pm.Contract("free", "a0", 0, {"q1": None, "q2": None})
    rules = [pm.rules.MaxUpfront(cap), pm.rules.Capacity(busiest, 0.1), pm.rules.Keep(free_tier)]
    market = survey.replace(rules=rules, rivals=[pm.Rival("rival", 70, survey.probabilities[1])])
    result = pm.solve(market, max_contracts=3, time_limit=1)

    taken = [result.menu[name].action if name else None for name in result.choices.values()]
    assert market.weights[np.array(taken) == busiest].sum() <= 0.1
    assert max(contract.upfront for contract in result.menu) <= cap
    assert "free" in [contract.name for contract in result.menu] and len(result.menu) <= 3
    assert all(buyer.surplus >= least - 1e-9 for buyer, least in zip(result.buyers, market.outside, strict=True))
    assert any(buyer.rival for buyer in result.buyers)
    assert result.profit > max(pm.evaluate(market, pm.Menu([free_tier])).profit, 0)


@pytest.mark.parametrize("rules", [[], ["capacity(a1,0.3)"], ["min_upfront(25.5)", "max_bill(120)"]])
def test_a_survey_is_published_on_the_grid_and_within_its_rules(survey, priced, rules):
    market = survey.replace(rules=rules)
    published = pm.publish(market, priced, step=2)
    replay = pm.evaluate(market, published.menu)
    assert all(x % 2 == 0 for c in published.menu for x in (c.upfront, *c.usage_prices.values()) if x)
    assert not replay.broken_rules and replay.profit == published.profit > (0.5 if rules else 0.97) * priced.profit


@pytest.mark.slow
def test_rules_that_no_search_can_keep_are_not_blamed_on_time(survey):
    result = pm.solve(survey.replace(rules=["must_serve(t0)", "min_upfront(5000)"]), max_contracts=1)
    assert not result.has_menu and "too many types to prove" in result.why_no_menu


@pytest.mark.parametrize("keywords", [{}, {"formulation": "big-m"}, {"max_contracts": 2, "accelerate": False}])
def test_the_refusal_of_too_many_types_points_to_max_contracts(survey, keywords):
    with pytest.raises(pm.TooLargeError, match=r"1,200 types.*max_contracts"):
        pm.solve(survey, **keywords)


def test_a_large_market_is_shown_by_contract(budget, survey, priced, capsys):
    pm.show(priced)
    shown = capsys.readouterr().out
    assert "only first-best welfare" in shown and len(shown.splitlines()) < 25
    assert sum(int(count.replace(",", "")) for count in re.findall(r"([\d,]+) types", shown)) == TYPES
    assert len(pm.plot_split(priced).get_yticklabels()) <= 3
    plt.close("all")
    page = pm.report(survey, result=priced, time_limit=0.5)
    assert not re.search(r"\bt\d{2,}\b", re.sub(r"data:[^\"]*", "", page))


def test_a_split_is_a_seeded_partition(survey):
    ruled = survey.replace(rules=[pm.rules.MustServe("t7"), pm.rules.MaxBill(90)])
    made_for, held_out = ruled.split(0.25, seed=3)
    assert (len(held_out.types), sorted(made_for.types + held_out.types)) == (TYPES // 4, sorted(survey.types))
    assert (made_for.rules, held_out.rules) == (ruled.rules, ruled.rules[1:])
    assert held_out.values[0].tolist() == survey.values[survey.types.index(held_out.types[0])].tolist()
    assert held_out == ruled.split(0.25, seed=3)[1] != ruled.split(0.25, seed=4)[1]


@pytest.mark.parametrize(("share", "cause"), [(0, "between 0 and 1"), (25, "between 0 and 1"), (0.01, "side empty")])
def test_a_split_needs_two_sides(automl, share, cause):
    with pytest.raises(pm.InputError, match=cause):
        automl.split(share)


def test_the_holdout_names_the_size_that_earns_most_from_fresh_buyers(cli):
    market = pm.random_market("uniform", 12, 2, 3, 1)
    curve = pm.size_curve(market, holdout=0.5, up_to=3)
    made_for, held_out = market.split(0.5)
    fresh = [pm.evaluate(held_out, point.row.result.menu).profit for point in curve.points]
    stated = [pm.solve(made_for, max_contracts=size).profit for size in (1, 2, 3)]
    assert (list(curve.to_frame().holdout_profit), list(curve.to_frame().profit)) == (approx(fresh), approx(stated))
    assert curve.best_size == 1 + np.argmax(np.round(fresh, 6))
    drawn = [list(line.get_ydata()) for line in pm.plot_curve(curve).lines]
    assert approx(fresh) in drawn and approx(stated) in drawn
    plt.close("all")

    pm.write_market(market, "survey.csv")
    assert f"Use {curve.best_size} contract" in cli("curve", "survey.csv", "--holdout", 0.5, "--up-to", 3).out


def test_no_name_is_split_at_80_columns(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    market = pm.example("automl")
    names = {key: [f"{name}-of-some-length" for name in getattr(market, key)] for key in ("types", "outcomes")}
    pm.write_market(market.replace(**names), "long.json")
    shown = cli("compare", "long.json").out
    assert {*names["types"], *names["outcomes"], "upfront-only", "accelerated"} <= set(shown.split())
    assert max(map(len, shown.splitlines()[:-1])) <= 80  # the last line is a sentence


@pytest.mark.parametrize(
    ("rules", "formulation", "size", "known"),
    [
        (["capacity(a2,0.1)"], "upfront-only", 1, pm.Contract("A", "a1", 42)),
        (
            ["min_gross_margin(0.9)"],
            "usage-only",
            1,
            pm.Contract("A", "a2", 0, {"q0": None, "q1": None, "q2": 40, "q3": 40}),
        ),
        ([pm.rules.Keep(pm.Contract("old", "a0", 22)), "capacity(a0,0.2)"], "two-part", 2, pm.Contract("A", "a1", 3)),
    ],
)
@pytest.mark.slow
def test_a_rule_that_the_best_menu_cannot_be_bent_to_still_gets_a_menu(budget, rules, formulation, size, known):
    """Each known menu was found by hand, for this seed."""
    market = pm.random_market("uniform", 3000, 3, 4, 31).of_types(np.arange(TYPES)).replace(rules=rules)
    by_hand = pm.evaluate(market, pm.Menu([*market.kept, known]))
    result = pm.solve(market, formulation, max_contracts=size, time_limit=1)
    assert not by_hand.broken_rules and not pm.evaluate(market, result.menu).broken_rules
    assert result.profit >= by_hand.profit


def test_a_holdout_says_when_its_buyers_break_a_rule():
    market = pm.Market.from_arrays(np.ones(8), [0], [[1]], [[10]] * 8)
    held = market.split(0.5)[1].types
    values = [[20 if t in held or t == market.split(0.5)[0].types[0] else 1] for t in market.types]
    with pytest.warns(pm.MenuWarning, match="buyers held out, the menu of size 1 breaks a rule"):
        pm.size_curve(market.replace(values=values, rules=["capacity(a0,0.3)"]), holdout=0.5, up_to=1)


@pytest.mark.slow
def test_simpler_schemes_get_the_same_size_limit(budget, survey, priced):
    options = simpler_schemes(Basis(survey), priced, Budget({"time_limit": 1}, 3, 0))
    assert [each.title for each in options][::2] == [
        f"{k} prices only, up to 2 contracts" for k in ("Upfront", "Usage")
    ]
    assert all(each.value > 0 and len(each.priced.menu) <= 2 for each in options)


def test_the_refusal_of_a_survey_names_accelerate(survey):
    with pytest.raises(pm.TooLargeError, match="accelerate=False"):
        pm.solve(survey, max_contracts=2, accelerate=False)


@pytest.mark.parametrize("count", [100, 3000])
def test_the_range_of_a_survey_has_its_sampling_error(count):
    """Two in five pay 10, so the number who do is binomial."""
    survey = pm.Market.from_arrays([1] * count, [0], [[1]], [[20 if t % 5 < 2 else 1] for t in range(count)])
    menu, half = pm.Menu([pm.Contract("A", "a0", 10)]), 1.645 * 10 * (0.24 / count) ** 0.5
    tested = pm.stress(survey, menu, draws=10_000)
    assert tested.range == pytest.approx((4, 4))
    assert tested.range_with_sampling == pytest.approx((4 - half, 4 + half), abs=0.13 * half)
    assert pm.stress(survey, menu, draws=1000, respondents=False).range_with_sampling is None


def test_two_types_can_sum_up_a_survey():
    market, half = pm.Market.from_arrays([600, 400], [0], [[1]], [[1], [20]]), 1.645 * 10 * (0.24 / 1000) ** 0.5
    menu = pm.Menu([pm.Contract("A", "a0", 10)])
    tested = pm.stress(market, menu, draws=1000, respondents=1000)
    assert tested.range_with_sampling == pytest.approx((4 - half, 4 + half), abs=0.13 * half)
    with pytest.raises(pm.InputError, match="respondents is 'no'"):
        pm.stress(market, menu, respondents="no")


def test_the_report_of_a_survey_gives_that_range(automl):
    assert pm.stress(automl, pm.solve(automl), draws=1000).range_with_sampling is None
    survey = pm.Market.from_arrays([1] * 20, [0], [[1]], [[30 + t] for t in range(10)] + [[1]] * 10)
    published = pm.publish(survey, pm.solve(survey), value_error=0.05)
    low, high = published.stress.range_with_sampling
    assert high - low > 2 * np.ptp(published.stress.range)
    assert f"{high:.2f}, allowing for the luck of who answered" in pm.report(survey, result=published)


def test_no_menu_is_recommended_that_earns_nothing_from_those_held_out():
    values = np.loadtxt(ROOT / "tests" / "inputs" / "survey_with_outlier.csv", skiprows=1)
    survey = pm.Market.from_arrays(np.ones(40), [0], [[1]], values[:, None])
    with pytest.warns(pm.MenuWarning, match="no size is recommended. One respondent, 't39', sets the price"):
        curve = pm.size_curve(survey, holdout=0.25, up_to=2)
    assert (curve.best_size, curve.to_frame()["holdout_profit"].tolist()) == (None, [0, 0])
    assert curve.tables()[0].title.startswith("Use none")
