"""What the report tells a manager."""

import math
import re
import signal
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import quietly
from pytest import approx
from scipy import stats

import pyomo_menus as pm
from formulations import TwoPart
from pyomo_menus.domain.tried_prices import tried_in_words
from pyomo_menus.support.watch import one_ctrl_c
from pyomo_menus.views import alternatives
from pyomo_menus.views.basis import Basis
from pyomo_menus.views.units import Units

TODAY = pm.Menu([pm.Contract("Basic", "quick", 29), pm.Contract("Pro", "exhaustive", 250)])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def words(page):
    return " ".join(
        re.sub(r"<style>.*</style>|<script.*</script>|<[^>]*>", " ", page, flags=re.DOTALL)
        .replace("&#39;", "'")
        .split()
    )


def first_screen(page):
    return words(page.partition("<h2>")[0])


@pytest.fixture(scope="module")
def published():
    automl = pm.example("automl")
    return pm.publish(automl, pm.solve(automl), step=1, value_error=0.05)


def test_the_first_screen_has_the_decision(automl, published):
    page = pm.report(automl, result=published, current=TODAY, currency="$", time_limit=1)
    top, gain = first_screen(page), published.expected_profit - pm.stress(automl, TODAY).expected_profit
    assert all(f"{contract.name}: ${contract.upfront:.2f} upfront" in top for contract in published.menu)
    assert f"profit of ${published.expected_profit:.2f}" in top
    assert f"between ${published.stress.range[0]:.2f} and" in top
    assert f"expect ${gain:.2f} more" in top
    assert "enterprise Basic (quick), for $29.00 C (exhaustive), for $" in words(page)
    assert re.search(
        r"B withholds excellent\. Otherwise [a-z, ]*enterprise[a-z, ]* would switch to it, "
        r"and expected profit would be \$\d",
        words(page),
    )


def test_rules_their_costs_and_rivals(cli):
    pm.write_market(pm.example("automl").replace(rivals=[pm.Rival("<OSS>", 5, [0.2, 0.6, 0.2, 0, 0])]), "m.json")
    Path("today.csv").write_text("contract;action;upfront\nPro;exhaustive;199,00 €\n", encoding="utf-8")
    cli("report", "m.json", "--rule", "max_bill(150)", "--current", "today.csv", "--step", "1")
    text, market = words(Path("report.html").read_text(encoding="utf-8")), pm.read_market("m.json")
    cost = pm.solve(market).profit - pm.solve(market.replace(rules=["max_bill(150)"])).profit
    assert f"No contract can bill more than 150 in all. €{cost:.2f}" in text
    assert "&lt;OSS&gt; €5.00 45%: student and prototyper" in text
    assert "Today's prices break a rule" in text


def test_a_solve_that_was_cut_off_says_so_and_bounds_its_simpler_schemes(budget):
    market = pm.random_market("uniform", 30, 4, 6, 1)
    result = replace(pm.solve(market, time_limit=0.5), status="time_limit")
    page = pm.report(market, result=result, time_limit=1)
    assert "cut off" in first_screen(page)
    ranges = re.findall(r"(?:only|contract) ([\d.]+) to ([\d.]+) [^A-Z]*The search for this menu was cut", words(page))
    assert ranges
    assert page.count('<span class="open"') >= len(ranges)
    assert all(float(low) <= float(high) <= result.bound + 0.005 for low, high in ranges)


def test_flat_prices_lead_where_they_earn_nearly_as_much(automl):
    flat, best = pm.solve(automl, "upfront-only").printed, pm.solve(automl).printed
    top = first_screen(page := pm.report(automl))
    assert f"profit of {flat.profit:.2f}" in top and "withheld" not in top
    assert f"would add {best.profit - flat.profit:.2f}" in top
    assert "withheld" in words(page).partition(f"The other menu, for a profit of {best.profit:.2f}")[2]
    assert f"profit of {best.profit:.2f}" in first_screen(pm.report(automl, simplest=False))
    assert "profit of 3,850.00" in first_screen(pm.report(pm.example("recruiting")))


def test_a_users_formulation_is_not_left_for_a_simpler_menu(automl):
    class Floored(TwoPart):
        def formulate(self, m):
            super().formulate(m)
            m.floor = pyo.Constraint(m.types, rule=lambda m, t: m.upfront[t] >= 40 * sum(m.assign[t, :]))

    prices = re.findall(r"([\d.]+) upfront", first_screen(pm.report(automl, formulation=Floored())))
    assert min(map(float, prices)) >= 40


@pytest.mark.slow
def test_every_menu_is_judged_like_the_headline(automl):
    market = automl.replace(rules=["max_bill(150)"])
    text = words(pm.report(market, step=1, value_error=0.05, simplest=False))

    def expected(market, formulation, **more):
        return pm.publish(market, pm.solve(market, formulation), step=1, value_error=0.05, **more)

    own, by_use = expected(market, "two-part"), expected(market, "usage-only", usage_only=True)
    assert not any(contract.upfront for contract in by_use.menu)
    assert f"profit of {own.expected_profit:.2f}" in text
    assert f"Upfront prices only {expected(market, 'upfront-only').expected_profit:.2f}" in text
    assert f"Usage prices only {by_use.expected_profit:.2f}" in text
    assert f"in all. about {expected(automl, 'two-part').expected_profit - own.expected_profit:.2f}" in text


def test_pricing_that_was_cut_off_leaves_a_range(automl):
    solved = pm.solve(automl)
    published = pm.publish(automl, solved, step=10)
    hurried = replace(published, result=replace(published.result, status="time_limit"))
    settled, cut_off = (alternatives.Option.of("", Basis(automl), solved, each) for each in (published, hurried))
    assert (settled.most, cut_off.most, cut_off.is_cut_off) == (settled.value, solved.bound, True)


def test_a_bound_for_exact_values_ends_no_range_of_expected_ones(automl):
    solved = replace(pm.solve(automl), status="time_limit")
    option = alternatives.Option.of("", Basis(automl, value_error=0.05), solved, solved)
    assert (option.value, option.most) == (pm.stress(automl, solved.printed.menu).expected_profit, math.inf)


def test_the_gain_counts_fixed_costs(automl):
    today = pm.publish(automl, pm.solve(automl), step=1).menu
    market = automl.replace(objective=[pm.terms.FixedCost(action, 12) for action in automl.actions])
    assert "that is 12.03 more" in first_screen(pm.report(market, current=today, step=1, simplest=False))


@pytest.mark.parametrize(
    ("price", "error", "rules", "keeps"),
    [
        (100, None, [], True),
        (90, None, [], False),
        (100, None, ["max_bill(95)"], False),
        (91, 0.05, [], True),
        (70, 0.05, [], False),
    ],
)
def test_todays_prices_are_kept_where_they_are_as_good_and_keep_the_rules(price, error, rules, keeps):
    market = pm.Market.from_arrays([1], [0], [[1]], [[100]], rules=rules)
    published = pm.publish(market, pm.solve(market).menu, step=1, value_error=error)
    top = first_screen(pm.report(market, result=published, current=pm.Menu([pm.Contract("Old", "a0", price)])))
    assert ("Keep today's prices" in top, "Offer 1 contract" in top) == (keeps, not keeps)


@pytest.mark.parametrize(("highest", "warnings"), [(80, 1), (95, 0)])
def test_the_report_says_when_the_price_that_it_shows_was_not_tried(highest, warnings):
    """The exact price is 100, and the published one about 89."""
    market = pm.Market.from_arrays(
        [1], [0], [[1]], [[100]], description=tried_in_words({"a0": np.array([50, highest])})
    )
    with quietly():
        top = first_screen(pm.report(market, step=1, value_error=0.05))
    assert top.count("lies above those tried") == warnings


def test_a_usage_only_menu_stays_so_and_is_called_so():
    market = pm.Market.from_arrays([1, 1], [2], [[0.5, 0.5]], [[0, 20], [0, 1]])
    text = words(pm.report(market, formulation="usage-only", value_error=0.05))
    assert "Usage prices only (recommended)" in text and "A: 0.00 upfront" in text


def test_no_simpler_menu_is_recommended_against_an_option():
    text = words(pm.report(pm.Market.from_arrays([1], [2], [[1]], [[20]]), charges="usage"))
    assert "Usage prices only (recommended)" in text and "A: 0.00 upfront" in text


@pytest.mark.parametrize("options", [{"charges": "usage"}, {"usage": "mandatory"}, {"commitment": False}])
def test_the_simpler_menus_keep_the_options(options):
    market = pm.Market.from_arrays([1, 1], [1, 4], [[0.8, 0.2], [0.1, 0.9]], [[3, 20], [5, 8]])
    simpler = alternatives.simpler_schemes(Basis(market), pm.solve(market, **options), alternatives.Budget({}, 3, 0))
    assert simpler and all(options.items() <= each.solved.options.items() for each in simpler)


@pytest.mark.parametrize(
    ("spelt", "same"),
    [
        ("mandatory", "two-part(usage=mandatory)"),
        ("hidden-action", "two-part(commitment=False)"),
        ("two-part(charges=usage+upfront)", "two-part"),
    ],
)
def test_one_scheme_is_compared_with_the_same_simpler_ones_however_it_is_spelt(spelt, same):
    market = pm.Market.from_arrays([1, 1], [1, 4], [[0.8, 0.2], [0.1, 0.9]], [[3, 20], [5, 8]])

    def rows(formulation):
        result = pm.solve(market, formulation)
        simpler = alternatives.simpler_schemes(Basis(market), result, alternatives.Budget({}, 3, 0))
        return alternatives.own_title(result, result, Units()), [(each.title, round(each.value, 4)) for each in simpler]

    assert rows(spelt) == rows(same) and len(rows(spelt)[1]) == 3


def test_todays_prices_are_not_kept_against_an_option():
    market = pm.Market.from_arrays([1], [2], [[1]], [[20]])
    page = pm.report(market, charges="usage", current=pm.Menu([pm.Contract("Flat", market.actions[0], 20)]))
    assert "Keep today's prices" not in words(page) and "Flat has an upfront price, and charges is usage" in words(page)


@pytest.mark.parametrize(("charges", "other"), [("usage", "upfront"), ("upfront", "usage")])
def test_the_simulator_has_fields_only_for_the_kinds_of_price_allowed(automl, charges, other):
    page = pm.explore(automl, pm.solve(automl, charges=charges))
    assert f'aria-label="{charges} price of' in page and f'aria-label="{other} price of' not in page


def test_a_report_is_written_if_ctrl_c_comes_before_the_rules_costs():
    market = pm.Market.from_arrays([1], [2], [[1]], [[20]], rules=["max_upfront(15)"])
    result = pm.solve(market)
    with one_ctrl_c(), quietly():
        signal.raise_signal(signal.SIGINT)
        assert "Offer 1 contract" in words(pm.report(market, result=result, value_error=0.05))


def test_a_result_from_another_market_brings_no_bound(automl):
    text = words(pm.report(automl.replace(objective=["customer_value(20)"]), result=pm.solve(automl), simplest=False))
    assert "Could another menu earn more? That is not known." in text


def test_a_rules_cost_from_an_unfinished_search_is_a_range(automl):
    market = automl.replace(rules=["max_bill(150)", pm.rules.Keep(pm.Contract("free", "quick", 0, {"good": None}))])
    solved = pm.solve(market)
    cost = pm.rule_costs(solved).rows[0].cost
    text = words(pm.report(market, result=replace(solved, status="time_limit", bound=solved.profit + 1)))
    assert f"in all. {cost - 1:.2f} to {cost:.2f}" in text
    assert f"A single contract beside those kept {pm.solve(market, max_contracts=2).printed.profit:.2f}" in text


def test_a_count_of_buyers_gives_totals(cli):
    pm.write_market(pm.Market.from_arrays([1, 3], [4], [[1]], [[50], [1]]), "m.json")
    assert "holds buyers' values" in cli("report", "m.json", "--buyers", 4000).err
    top = first_screen(Path("report.html").read_text(encoding="utf-8"))
    assert "Customers 1,000 Revenue 50,000 Cost 4,000 Profit 46,000" in top
    assert "buyers is 0" in cli("report", "m.json", "--buyers", 0, code=2).err


def test_expected_totals_follow_the_closed_form():
    market = pm.Market.from_arrays([1], [20], [[1]], [[100]])
    published = pm.publish(market, pm.solve(market), step=1, value_error=0.2)
    price, top = published.menu["A"].upfront, first_screen(pm.report(market, result=published, buyers=1000))
    customers = 1000 * stats.lognorm(0.2, scale=100 * math.exp(-0.02)).sf(price)
    shown = re.search(r"Customers (\S+) Revenue (\S+) Cost (\S+) Profit (\S+)", top.replace(",", "")).groups()
    assert list(map(float, shown)) == approx([customers * x for x in (1, price, 20, price - 20)], rel=0.01)


def test_a_time_limit_is_shared_among_the_solves(monkeypatch):
    """Each solve is taken to use all that it is given."""
    clock = [0.0]
    monkeypatch.setattr(alternatives, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    budget, given = alternatives.Budget({"time_limit": 20}, 9, reserve=2), []
    for parts in (6, 1, 1, 1):
        given.append(budget.take(parts)["time_limit"])
        clock[0] += given[-1]
    assert given == approx([12, 2, 2, 2])


def test_a_price_list_keeps_the_markets_order_of_outcomes(automl, tmp_path):
    old = pm.Contract("old", "Quick", 9, {"EXCELLENT": None, "good": 3})
    result = pm.solve(automl.replace(rules=[pm.rules.Keep(old)]))
    pm.save(result.menu, tmp_path / "prices.csv")
    assert result.printed.menu.outcomes == pm.read_menu(tmp_path / "prices.csv").outcomes == list(automl.outcomes)
    assert pm.evaluate(automl, pm.Menu([old, pm.Contract("B", "quick", 5, {"rough": 1})])).menu.outcomes == [
        q for q in automl.outcomes if q in ("rough", "good", "excellent")
    ]


def test_a_price_above_the_estimate_still_sells():
    market = pm.Market.from_arrays([1], [90], [[1]], [[100]])
    assert re.search(r"expect a profit of 5\.\d+ .* Taken only if", first_screen(pm.report(market, value_error=0.15)))


def test_a_published_menu_is_judged_on_the_market_given(automl, published):
    dearer = automl.replace(costs=2 * automl.costs)
    assert f"profit of {pm.stress(dearer, published).expected_profit:.2f}" in first_screen(
        pm.report(dearer, result=published, time_limit=1)
    )


def test_where_nothing_sells_there_are_no_charts():
    page = pm.report(pm.Market.from_arrays([1], [9], [[1]], [[1]]))
    assert "Nothing sells. No buyer would pay what the work costs" in first_screen(page)
    assert "<img" not in page


def test_an_edited_objective_is_named(automl):
    model = pm.build(automl)
    model.overhead = pyo.Param(initialize=12)
    model.profit -= model.overhead
    assert "its own goal, user's profit, which is 57.33" in words(pm.report(automl, result=pm.solve(model)))


def test_of_equal_menus_the_plainer_is_chosen(automl):
    for accelerate in (True, False):
        result = pm.solve(automl, max_contracts=2, accelerate=accelerate)
        assert result.profit == approx(68.8143, abs=1e-4)
        assert {price for contract in result.menu for price in contract.usage_prices.values()} == {0}


def test_long_names_are_wrapped_and_stay_distinct(automl):
    names = [f"enterprise customers in region {region} with a long-term support plan" for region in "ABCDE"]
    labels = [label.get_text() for label in pm.plot_split(pm.solve(automl.replace(types=names))).get_yticklabels()]
    assert sorted(" ".join(label.split()).replace("- ", "-").partition(" (")[0] for label in labels) == names


def test_axes_start_at_zero_and_shades_have_a_legend(automl):
    curve = pm.size_curve(automl)
    assert pm.plot_curve(curve).get_ylim()[0] == 0
    loose = replace(curve.points[0].row.result, bound=80)
    points = (replace(curve.points[0], row=replace(curve.points[0].row, result=loose)), *curve.points[1:])
    legend = pm.plot_curve(replace(curve, points=points)).get_legend()
    assert "not ruled out" in [text.get_text() for text in legend.get_texts()]


def test_usage_only_contracts_are_labelled_by_what_they_bring(automl):
    labels = [label.get_text() for label in pm.plot_envy(pm.solve(automl, "usage-only")).get_yticklabels()]
    assert [label.partition("\n")[0] for label in labels] == ["C brings 193.97", "B brings 30.23", "A brings 24.88"]


def test_the_fragility_picture_shows_the_stress(automl):
    result = pm.solve(automl)
    (line,) = pm.plot_fragility(automl, result, errors=[0, 0.1]).lines
    assert list(line.get_ydata()) == approx(
        [result.profit, pm.stress(automl, result, value_error=0.1).expected_profit], rel=0.02
    )
