"""Fits against known populations, closed forms and the audit."""

import numpy as np
import pandas as pd
import pytest
from conftest import quietly
from pytest import approx
from scipy import stats

import pyomo_menus as pm
from benchmarks.simulation import answered, buyers_of, price_test, random_survey, true_types
from pyomo_menus.domain.tried_prices import tried_in_words, untried_prices
from pyomo_menus.estimation.choices.designs import most_telling
from pyomo_menus.estimation.choices.populations import Guess, inverse_wishart
from pyomo_menus.estimation.choices.sampler import Chains
from pyomo_menus.estimation.choices.table import Layout, read_choices
from pyomo_menus.estimation.choices.tasks import Logit
from pyomo_menus.files.cells import Dialect

QUICK = {"iterations": 300}


def one_action(value, **more):
    return pm.Market.from_arrays([1], [10], [[1]], [[value]], actions=["job"], **more)


def quotes(values, rng, low=5, high=120):
    prices = rng.uniform(low, high, len(values)).round(2)
    return pd.DataFrame({"price": prices, "won": values >= prices})


def at(price):
    return pm.Menu([pm.Contract("A", "job", price)])


@pytest.fixture(scope="module")
def log_normal():
    rng = np.random.default_rng(0)
    return pm.learn(one_action(90), quotes(50 * rng.lognormal(0, 0.3, 2000), rng), **QUICK)


def test_a_log_normal_demand_curve_is_recovered(log_normal):
    prices = np.array([30, 40, 50, 60, 80])
    demand = stats.lognorm(0.3, scale=50).sf(prices)
    assert log_normal.predict(pd.DataFrame({"price": prices})) == approx(demand, abs=0.05)
    assert [(log_normal.market.values >= price).mean() for price in prices] == approx(demand, abs=0.05)
    forecast = log_normal.forecast(at(40))
    assert forecast.range[0] < 30 * demand[1] < forecast.range[1] < 1.15 * forecast.range[0]
    assert forecast.expected_profit == approx(pm.evaluate(log_normal.market, at(40)).profit, rel=0.02)
    assert log_normal.held_out.fit > max(log_normal.held_out.guess, log_normal.held_out.blind)


@pytest.mark.parametrize("guessed", [5, 5000])
def test_a_guess_in_another_unit_is_scaled_and_questioned(guessed):
    rng = np.random.default_rng(9)
    with pytest.warns(pm.MenuWarning) as caught:
        fit = pm.learn(one_action(guessed), quotes(50 * rng.lognormal(0, 0.3, 500), rng), **QUICK)
    assert "so the guess was scaled" in str(caught[0].message)
    assert np.quantile(fit.market.values, [0.16, 0.5, 0.84]) == approx(50 * np.exp([-0.3, 0, 0.3]), rel=0.12)


def test_drawn_buyers_are_no_survey(log_normal):
    assert pm.stress(log_normal.market, at(40), draws=1000).range_with_sampling is None


def test_a_questionnaire_shows_no_worse_copy():
    blank = pm.questionnaire(one_action(50), buyers=3, tasks=4)
    assert blank.groupby(["buyer", "task"]).size().tolist() == [1] * 12


@pytest.mark.slow
def test_a_straight_demand_curve_gives_the_monopoly_price_from_totals(budget):
    prices = np.arange(10, 100, 10)
    totals = [(x, won, 10_000 * (100 - x if won else x)) for x in prices for won in (True, False)]
    fit = pm.learn(one_action(40), pd.DataFrame(totals, columns=["price", "won", "count"]), **QUICK)
    (contract,) = pm.solve(fit.market, max_contracts=1, time_limit=1).menu
    assert (contract.upfront - 10) * (1 - contract.upfront / 100) > 0.97 * 45**2 / 100
    assert "9,000,000 choices by 9,000,000 buyers" in fit.market.description


def test_a_rival_is_not_mistaken_for_low_values():
    """The rival delivers half of the time for 10, so a buyer of value v pays us at most v / 2 + 10."""
    market = pm.Market.from_arrays([1], [0], [[0, 1]], [[0, 70]], rivals=[pm.Rival("other", 10, [0.5, 0.5])])
    rng = np.random.default_rng(1)
    fit = pm.learn(market, quotes(100 * rng.lognormal(0, 0.1, 600) / 2 + 10, rng, 40, 80), **QUICK)
    assert np.median(fit.market.values, axis=0) == approx([0, 100], rel=0.05)
    assert fit.market.rivals == market.rivals


def test_without_noise_the_likelihood_chooses_as_the_audit(automl):
    rng = np.random.default_rng(2)
    market = automl.replace(rivals=[pm.Rival("other", 20, automl.probabilities[1])])
    buyers, table = buyers_of(market, 40, rng), random_survey(market, 40, 1, rng)
    tasks = read_choices(table, market, Layout(), Dialect(), answered=False).tasks
    noiseless = np.vstack([buyers.values.T / market.largest_value, np.full(40, 1e-7)])[None]
    fitted = Logit(market, tasks, np.arange(5)).chances(noiseless)[0].argmax(axis=0)
    for (buyer, rows), choice in zip(table.groupby("buyer"), fitted, strict=True):
        menu = pm.read_menu(rows.drop(columns=["buyer", "task"]))
        assert pm.evaluate(buyers, menu).buyers[buyer - 1].contract == [None, "A", "B", "C"][choice]
    assert set(fitted) == {0, 1, 2, 3}


def test_choices_that_say_nothing_leave_the_prior(automl):
    """Nobody could pay this price, so the chains must keep the distribution that they start from."""
    rng = np.random.default_rng(3)
    guess, table = Guess.of(automl, 0.4, None, rng), pd.DataFrame({"price": [1e9] * 6, "won": False})
    tasks = read_choices(table, automl, Layout(action="quick"), Dialect()).tasks
    chains, prior = Chains(guess, Logit(automl, tasks, guess.outcomes), 1500, rng), guess.draw(1500, rng)
    for _ in range(5):
        chains.sweep(tuning=False)
    for figure in (lambda p: p.means[:, 3, 2], lambda p: p.means[:, 0, -1], lambda p: p.weights[:, 0]):
        assert stats.ks_2samp(figure(chains.population), figure(prior)).pvalue > 1e-3
    spreads = (np.linalg.norm(each.factors[:, 0], axis=1) for each in (chains.population, prior))
    assert stats.ks_2samp(*spreads).pvalue > 1e-3


def test_the_inverse_wishart_has_its_mean():
    scale = np.array([[4.0, 1], [1, 2]])
    factors = inverse_wishart(np.tile(scale, (20_000, 1, 1)), 13, np.random.default_rng(0))
    assert (factors @ factors.swapaxes(1, 2)).mean(axis=0) == approx(scale / 10, rel=0.04)


@pytest.mark.slow
def test_a_questionnaire_leads_to_better_prices_than_the_guess(budget, automl):
    rng = np.random.default_rng(4)
    types = true_types(automl, rng)
    asked, fresh = buyers_of(types, 100, rng), buyers_of(types, 3000, rng)
    blank = pm.questionnaire(automl, buyers=100, tasks=7)
    assert blank["chosen"].isna().all()
    assert blank.groupby(["buyer", "task"]).size().tolist() == [3] * 700
    table = answered(blank, asked)
    earlier, last = table[table["task"] < 7], table[table["task"] == 7]
    fit = pm.learn(automl, earlier, **QUICK)

    def profit(market):
        return pm.evaluate(fresh, pm.solve(market, max_contracts=3, time_limit=1).menu).profit

    assert profit(fit.market) > max(0.9 * profit(fresh), profit(automl))
    known, strangers = (fit.predict(rows) for rows in (last, last.assign(buyer=last["buyer"] + 500)))
    assert ((known - last["chosen"]) ** 2).mean() < 0.6 * ((strangers - last["chosen"]) ** 2).mean()
    shuffled = rng.permutation(len(last))
    assert fit.predict(last.iloc[shuffled].drop(columns="chosen")) == approx(known[shuffled], abs=1e-5)


def test_the_most_telling_questions_are_not_copies():
    x, y, idle = np.random.default_rng(0).standard_normal((3, 500))
    answers = np.array([idle, 2 * x, 2 * x, y])[:, None]
    assert most_telling(answers, np.array([3 * x, y]), np.full((4, 1), 0.01), 2) == [1, 3]


def test_a_seed_gives_one_fit_in_any_unit():
    rng = np.random.default_rng(5)
    table = quotes(50 * rng.lognormal(0, 0.3, 100), rng)
    with quietly():
        first, again, other = (pm.learn(one_action(64), table, seed=seed, iterations=1) for seed in (1, 1, 2))
        large = pm.learn(one_action(64 * 2**40), table.assign(price=table["price"] * 2**40), seed=1, iterations=1)
    assert first.market == again.market != other.market
    assert large.market.values / 2**40 == approx(first.market.values, rel=1e-3)


def test_a_price_far_from_those_tried_is_questioned(log_normal):
    with pytest.warns(pm.MenuWarning, match="contract A rests on the guess: it costs about 400.00, outside .* to 119"):
        assert log_normal.forecast(at(400)).warnings


def test_solve_says_when_a_stored_fit_is_priced_outside_the_prices_tried(budget, cli):
    pd.DataFrame({"price": np.linspace(20, 30, 15), "won": np.arange(15) != 7}).to_csv("quotes.csv", index=False)
    pm.save(one_action(90), "guess.json")
    pm.save(at(25), "today.csv")
    learn = ["learn", "guess.json", "quotes.csv", "--prices", "today.csv", "--iterations", 1, "-o"]
    assert "cannot hold the prices tried" in cli(*learn, "fit.csv").err
    cli(*learn, "fit.json")
    run = cli("solve", "fit.json", "--max-contracts", 1, "--time-limit", 0.2, "--json")
    assert "price for 'job' lies above those tried, which went from 20.00 to 30.00" in run.err
    assert "above those tried" in run.json["warnings"][0]


@pytest.mark.parametrize("name", ["job", 'a; "job" from 1 to 2.\n'])
def test_only_prices_outside_those_tried_are_named(name):
    tried = tried_in_words({name: np.array([100 / 3, 2e7 / 3])})
    market = pm.Market.from_arrays([1], [0, 0], [[0.5, 0.5]] * 2, [[9, 9]], actions=[name, "new"], description=tried)

    def said(*terms):
        return " ".join(untried_prices(market, pm.Menu([pm.Contract("A", *terms)])))

    assert said(name, 100 / 3) == said(name, 2e7 / 3) == said(name, 0, {"q0": 80, "q1": None}) == ""
    assert "below" in said(name, 33)
    assert "above" in said(name, 50, {"q0": 2e7})
    assert "no price was tried" in said("new", 50)


def test_quotes_on_several_dates_give_the_true_demand():
    rng = np.random.default_rng(11)
    worth, prices = 100 * rng.lognormal(0, 0.3, (400, 1)), rng.lognormal(0, 0.1, (400, 1)) * [120, 90, 60]
    buyer, month = np.nonzero((worth >= prices).cumsum(axis=1) <= (worth >= prices))  # until one is won
    table = pd.DataFrame({"buyer": buyer, "date": [f"2026-0{k + 1}-01" for k in month], "price": prices[buyer, month]})
    with quietly():
        fit = pm.learn(one_action(100), table.assign(won=(worth >= prices)[buyer, month]), **QUICK)
    assert (fit.market.values >= 120).mean() == approx(stats.lognorm(0.3, scale=100).sf(120), abs=0.05)


@pytest.mark.parametrize("true_values", [(150, 160), (20, 75)])
def test_a_forced_choice_teaches_differences_and_keeps_the_level_of_the_guess(true_values):
    guess, rng = pm.Market.from_arrays([1], [1, 2], np.eye(2), [[50, 80]]), np.random.default_rng(12)
    difference, buyer = true_values[1] - true_values[0], np.arange(300) // 5
    premiums = rng.uniform(0, 2 * difference, 300)
    trades_up = difference * rng.lognormal(0, 0.15, 60)[buyer] > premiums
    basic = pd.DataFrame({"buyer": buyer, "task": range(300), "action": "a0", "price": 30, "chosen": ~trades_up})
    survey = pd.concat([basic, basic.assign(action="a1", price=30 + premiums, chosen=trades_up)])
    with pytest.warns(pm.MenuWarning, match="nothing about the level of prices"):
        fit = pm.learn(guess, survey, **QUICK)
    assert fit.market.values.mean() == approx(65, rel=0.03)
    assert np.median(np.diff(fit.market.values)) == approx(difference, rel=0.15)
    assert fit.predict(survey).reshape(2, -1).sum(axis=0) == approx(1, abs=1e-3)


def test_flat_prices_say_nothing_of_single_outcomes(automl):
    lists = [pm.Menu([pm.Contract("A", "thorough", price)]) for price in (30, 50, 80, 120)]
    buyers = buyers_of(automl.replace(values=0.5 * automl.values), 400, np.random.default_rng(6))
    fit = pm.learn(automl, answered(price_test(automl, lists, 400), buyers), **QUICK)
    assert not fit.forecast(lists[1]).warnings
    with pytest.warns(pm.MenuWarning, match="priced or barred 'excellent'.*quick was never offered"):
        fit.forecast(pm.Menu([pm.Contract("A", "thorough", 50, {"excellent": None}), pm.Contract("B", "quick", 9)]))


def test_a_fit_that_adds_nothing_says_so():
    rng = np.random.default_rng(7)
    table = quotes(50 * rng.lognormal(0, 0.3, 300), rng)
    with pytest.warns(pm.MenuWarning, match="no better than the guess"):
        pm.learn(one_action(50), table, value_error=0.05, **QUICK)
    with pytest.warns(pm.MenuWarning, match="no better than ignoring the contracts"):
        fit = pm.learn(one_action(50), table.assign(won=rng.random(300) < 0.5), **QUICK)
    assert "no better than ignoring" in fit.market.description


@pytest.mark.slow
def test_rules_and_terms_reach_the_fitted_market_and_the_next_test(budget, monkeypatch, automl):
    monkeypatch.setattr("budget.ITERATIONS_A_SECOND", 150)  # `next_test` gives each of its solves a second
    old = pm.Contract("old", "quick", 11.11)
    rules = [pm.rules.MustServe("student"), pm.rules.MaxUpfront(120), pm.rules.Keep(old)]
    market = automl.replace(rules=rules, objective=["customer_value(1)"])
    rng = np.random.default_rng(8)
    buyers = buyers_of(automl.replace(values=1.5 * automl.values), 60, rng)
    with quietly():
        fit = pm.learn(market, answered(random_survey(automl, 60, 5, rng), buyers), **QUICK)
    assert (fit.market.rules, fit.market.objective) == (market.rules, market.objective)
    assert fit.market.full_values[0, 1] == approx(1.5 * automl.full_values[0, 1], rel=0.2)
    assert pm.solve(fit.market, max_contracts=3, time_limit=1).choices["student"]
    lists = fit.next_test(3)
    assert len(set(lists)) == 3
    assert all(menu["old"].upfront == 11.11 and max(c.upfront for c in menu) <= 120 for menu in lists)


@pytest.mark.parametrize(("types", "asked", "segments"), [(1, None, 3), (5, 2, 2), (2, 5, 5), (500, None, 12)])
def test_the_number_of_segments(types, asked, segments):
    market = pm.random_market("uniform", types, 2, 3)
    guess = Guess.of(market, 0.4, asked, np.random.default_rng(0))
    assert len(guess.names) == segments
    assert guess.weights @ guess.values == approx(market.weights @ market.values)


def test_the_plot_and_the_report(log_normal):
    points = pm.plot_fit(log_normal).containers[0].lines[0].get_xydata().astype(float)
    assert len(points) == 10
    assert points[:, 1] == approx(points[:, 0], abs=9)
    result = pm.solve(log_normal.market, max_contracts=1, time_limit=1)
    page = pm.report(log_normal, result=result, time_limit=0.3)
    assert f"{log_normal.forecast(result.printed).range[0]:.2f} and" in page
    assert "learned from 2,000 choices by 2,000 buyers" in page


def test_from_a_questionnaire_to_a_market_by_command(cli, automl):
    cli("questionnaire", "automl.json", "-o", "survey.xlsx", "--buyers", 30, "--tasks", 4)
    assert "may hold answers" in cli("questionnaire", "automl.json", "-o", "survey.xlsx", code=2).err
    assert "nobody bought" in cli("learn", "automl.json", "survey.xlsx", code=2).err
    answered(pd.read_excel("survey.xlsx"), buyers_of(automl, 30, np.random.default_rng(0))).to_csv(
        "done.csv", index=False
    )
    pm.save(pm.Menu([pm.Contract("A", "thorough", 50)]), "today.csv")
    run = cli(
        "learn", "automl.json", "done.csv", "-o", "fit.json", "--prices", "today.csv", "--iterations", 1, "--json"
    )
    stated = pm.evaluate(pm.read_market("fit.json"), pm.read_menu("today.csv")).profit
    assert run.json["forecast"]["expected_profit"] == approx(stated, rel=0.03)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"value_error": 0}, "above 0"), ({"types": 0}, "types is 0"), ({"types": 99}, "at most 50")],
)
def test_a_bad_setting_is_refused_with_the_cause(automl, keywords, message):
    with pytest.raises(pm.InputError, match=message):
        pm.learn(automl, "unread.csv", **keywords)
