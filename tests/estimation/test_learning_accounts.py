"""Learning from buyers who have volumes and odds of their own, and are quoted fees."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import quietly
from pytest import approx
from typer.testing import CliRunner

import pyomo_menus as pm
from pyomo_menus.cli import app
from pyomo_menus.domain.tried_prices import untried_prices
from pyomo_menus.estimation.choices.table import Layout, read_choices
from pyomo_menus.estimation.choices.tasks import Logit, unit_of
from pyomo_menus.files.cells import Dialect

QUICK = {"iterations": 300}
NAMES = {"actions": ["bot"], "outcomes": ["escalated", "resolved"]}
GUESS = pm.Market.from_arrays([1], [0.1], [[0.5, 0.5]], [[0, 3]], **NAMES)


def accounts(values, volumes, rates=None, **more):
    odds = None if rates is None else np.stack([1 - rates, rates], axis=1)[:, None]
    values = np.column_stack([0 * volumes, values + 0 * volumes]).astype(float)
    more |= {"volumes": volumes, "type_probabilities": odds}
    return pm.Market.from_arrays(np.ones(len(volumes)), [0.1], [[0.5, 0.5]], values, **NAMES, **more)


def quotes(truth, rng):
    fees = (truth.jobs * rng.uniform(0.1, 2.5, len(truth.types))).round(2)
    return pd.DataFrame({"buyer": truth.types, "fee": fees, "won": truth.full_values[:, 0] >= fees})


def subscription(fee):
    return pm.Menu([pm.Contract("A", "bot", 0, fee=fee)])


@pytest.fixture(scope="module")
def sized():
    """Large accounts value a job at half of what small ones do, and the guess has no volumes."""
    rng = np.random.default_rng(0)
    volumes = rng.lognormal(np.log(200), 1, 900).round() + 1
    truth = accounts(2 * (volumes / 200) ** -0.35 * rng.lognormal(0, 0.15, 900), volumes)
    table = quotes(truth, rng).assign(tickets=volumes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyomo_menus.estimation.choices.fit.BUYERS_EACH", 300)
        yield truth, pm.learn(GUESS, table, volume="tickets", **QUICK)


def test_values_that_fall_with_volume_are_recovered_from_fees(sized):
    truth, fit = sized
    assert np.sort(fit.market.volumes)[[1000, -1000]] == approx(np.quantile(truth.volumes, [0.1, 0.9]), rel=0.1)
    for low, high in [(0, 100), (100, 400), (400, 1e9)]:
        learned, true = (m.values[(m.jobs >= low) & (m.jobs < high), 1].mean() for m in (fit.market, truth))
        assert learned == approx(true, rel=0.12)
    forecast = fit.forecast(menu := subscription(200))
    assert forecast.expected_profit == approx(pm.evaluate(truth, menu).profit, rel=0.1)
    assert forecast.expected_profit == approx(pm.evaluate(fit.market, menu).profit, rel=0.03)
    small, large = fit.predict(pd.DataFrame({"tickets": [40, 1500], "fee": [40, 1500]}))
    assert small > 0.8 and large < 0.2


def test_a_fee_is_judged_by_the_price_of_a_job_to_those_who_take_it(sized):
    assert untried_prices(sized[1].market, subscription(1000)) == []  # though that is 5 a job at the median volume
    assert "below those tried" in untried_prices(sized[1].market, subscription(2))[0]
    with pytest.warns(pm.MenuWarning, match="a job, fees included, outside the prices tried"):
        sized[1].forecast(subscription(2))


@pytest.mark.parametrize("scheme", [{"charges": "fee"}, {"charges": "usage", "commitment": False}])
def test_the_next_test_keeps_to_the_scheme(sized, budget, monkeypatch, scheme):
    monkeypatch.setattr("budget.ITERATIONS_A_SECOND", 40)
    monkeypatch.setattr("pyomo_menus.estimation.choices.designs.CONTENDERS", 2)
    lists = sized[1].next_test(3, 1, **scheme)
    assert len(set(lists)) == 3
    for menu in lists:
        (contract,) = menu
        assert not contract.upfront and menu.commitment == scheme.get("commitment", True)
        assert (contract.fee > 0) == (scheme["charges"] == "fee") != any(contract.usage_prices.values())


def test_named_accounts_have_their_own_odds_costs_and_groups():
    rng = np.random.default_rng(1)
    rates, volumes = rng.choice([0.2, 0.9], 400), rng.choice([50.0, 800.0], 400)
    own = {"groups": [["easy"] * bool(rate > 0.5) for rate in rates], "type_costs": (1 - rates[:, None]) / 5}
    truth = accounts(2 * rng.lognormal(0, 0.1, 400), volumes, rates, **own)
    fit = pm.learn(accounts(3, volumes, rates, **own), quotes(truth, rng), **QUICK)
    assert np.quantile(fit.market.values[:, 1], [0.15, 0.5, 0.85]) == approx([1.8, 2, 2.2], rel=0.13)
    menu = pm.Menu([pm.Contract("A", "bot", 1.2, open_to=["easy"]), pm.Contract("B", "bot", 0.2, open_to=["t0"])])
    with quietly():
        forecast = fit.forecast(menu)
    for profit in (forecast.expected_profit, pm.evaluate(fit.market, menu).profit):
        assert profit == approx(pm.evaluate(truth, menu).profit, rel=0.08)


def test_without_noise_the_likelihood_chooses_as_the_audit():
    rng = np.random.default_rng(2)
    rivals = [
        pm.Rival("by outcome", like="bot", usage_prices={"resolved": 1.2}, fee=20, included={"resolved": 30}),
        pm.Rival("capped", 0.3, [0.4, 0.6], max_jobs=80, open_to=["small"]),
    ]
    volumes = rng.lognormal(5, 1, 80)
    more = {"rivals": rivals, "groups": [["small"] * bool(volume < 150) for volume in volumes]}
    market = accounts(rng.lognormal(0.7, 0.5, 80), volumes, rng.uniform(0.1, 0.9, 80), **more)
    menus, rows = [], []
    for name in market.types:
        terms = rng.uniform(0, [0.3, 2, 60, 100, 600], (2, 5)).tolist()
        menus.append(
            pm.Menu(
                pm.Contract(k, "bot", upfront, {"resolved": price}, fee=fee, included={"resolved": free}, max_jobs=cap)
                for k, (upfront, price, fee, free, cap) in zip("AB", terms, strict=True)
            )
        )
        rows += [[name, *each] for each in terms]
    table = pd.DataFrame(rows, columns=["buyer", "upfront", "resolved", "fee", "included: resolved", "max jobs"])
    tasks = read_choices(table, market, Layout(), Dialect(), answered=False).tasks
    noiseless = np.vstack([market.values.T / unit_of(market), np.full(80, 1e-7)])[None]
    fitted = Logit(market, tasks, np.arange(2)).chances(noiseless)[0].argmax(axis=0)
    audited = [pm.evaluate(market, menu).buyers[t].contract for t, menu in enumerate(menus)]
    assert [[None, "A", "B"][choice] for choice in fitted] == audited and set(fitted) == {0, 1, 2}


TWO = accounts(2, np.array([10.0, 500.0]), types=["shop", "bank"])
OWN_ODDS = accounts(2, TWO.volumes, np.array([0.2, 0.8]), types=TWO.types)
TABLE = pd.DataFrame({"buyer": ["Shop", "new"], "fee": [5, 900], "won": [True, False]})


@pytest.mark.parametrize(
    ("market", "columns", "message"),
    [
        (TWO, {}, "row 3: this buyer's volume is not known"),
        (TWO, {"volume": [3, -1]}, "row 3.*negative"),
        (TWO, {"volume": [3, 0]}, "row 3.*no jobs"),
        (TWO, {"volume": 3, "fee": [5, None]}, "row 3.*empty"),
        (TWO, {"type": ["shop", "cafe"]}, "row 3.*'cafe' is no type"),
        (TWO, {"volume": 3, "open to": "shop"}, "only the contracts that a buyer could take"),
        (TWO, {"volume": 3, "included: solved": 1}, "solved"),
        (TWO.replace(rivals=[pm.Rival("r", 1, like="bot", open_to=["shop"])]), {"volume": 3}, "row 3.*open to it"),
        (OWN_ODDS, {"volume": 3, "buyer": ["a", "b"]}, "odds of their own"),
    ],
)
def test_what_is_not_known_of_a_buyer_is_asked_for(market, columns, message):
    with pytest.raises(pm.InputError, match=message):
        pm.learn(market, TABLE.assign(**columns))


def test_a_stranger_has_the_mean_odds_and_a_released_table_keeps_its_meaning():
    with pytest.warns(pm.MenuWarning, match="mean odds .1 of 2 tasks, the first in row 3"):
        tasks = read_choices(TABLE.assign(volume=[None, 70]), OWN_ODDS, Layout(), Dialect()).tasks
    assert tasks.volume.tolist() == [10, 70] and tasks.offers(OWN_ODDS).odds[1, 0] == approx([0.2, 0.5])
    with pytest.warns(pm.MenuWarning, match="'volume' is ignored.*--volume"):
        assert read_choices(TABLE.assign(price=1, volume=9), GUESS, Layout(), Dialect()).tasks.fee == 0
    monthly = read_choices(TABLE.rename(columns={"fee": "price"}), GUESS, Layout(fee="price"), Dialect()).tasks
    assert monthly.fee.tolist() == [[5, 900]] and not monthly.upfront.any()


def test_a_questionnaire_quotes_fees_that_suit_each_type_and_can_be_learned_from(tmp_path, monkeypatch):
    monkeypatch.setattr("pyomo_menus.estimation.choices.designs.VERSIONS", 8)
    guess = OWN_ODDS.replace(rivals=[pm.Rival("other", like="bot", usage_prices={"resolved": 2.5}, fee=3)])
    survey = pm.questionnaire(guess, 40, 5, contracts=1)
    assert survey.groupby("type")["volume"].unique().map(list).to_dict() == {"shop": [10], "bank": [500]}
    assert 0.4 < (survey["fee"] > 0).mean() < 0.9
    true = survey["type"].map({"shop": 2.4, "bank": 1.4})
    gain = survey["type"].map({"shop": 0.2, "bank": 0.8}) * (
        true - survey["resolved"].map(lambda x: 99 if x == "barred" else x)
    ).clip(0)
    survey["chosen"] = gain >= survey["upfront"] + survey["fee"] / survey["volume"]
    monkeypatch.chdir(tmp_path)
    survey.to_csv("survey.csv", index=False)
    pm.save(guess, "guess.json")
    command = "learn guess.json survey.csv --iterations 300 --charges fee --time-limit 0.3 -o fitted.json --json"
    with quietly():
        ran = CliRunner().invoke(app, command.split())
    assert not any(each["upfront"] for each in json.loads(ran.stdout)["forecast"]["menu"]["contracts"])
    fitted = pm.read_market("fitted.json")
    assert [np.median(fitted.values[fitted.jobs == n, 1]) for n in (10, 500)] == approx([2.4, 1.4], rel=0.1)
