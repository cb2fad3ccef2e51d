"""Each account's own odds and costs, from a log."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import pyomo_menus as pm
from benchmarks.shrinking import estimates, log_of, table_of, true_market
from pyomo_menus.cli import app
from pyomo_menus.estimation.shrinkage import own_odds, plain_cost_spread, plain_spread

TABLE = pd.DataFrame({"account": ["easy", "hard"], "tickets": [400, 30], "resolved": [10, 10]})
BY = {"by": "account", "volume": "tickets"}


def runs(account, passes, misses, action="bot", cost=1.0):
    rows = [(account, action, score, cost) for score in [1] * passes + [0] * misses]
    return pd.DataFrame(rows, columns=["account", "action", "score", "cost"])


LOG = pd.concat([runs("easy", 800, 200), runs("hard", 200, 800, cost=3.0)], ignore_index=True)


def test_many_runs_speak_for_themselves_and_a_price_for_success_is_found():
    market = pm.estimate(LOG, TABLE.assign(tickets=1), **BY)
    assert market.types == ("easy", "hard") and market.probabilities.tolist() == [[0.5, 0.5]]
    assert market.odds[:, 0, 1] == approx([0.8, 0.2], abs=0.005)
    assert market.job_costs[:, 0] == approx([1, 3])
    assert (market.type_runs >= 1000).all() and (market.type_runs < 1200).all()
    assert pm.solve(pm.estimate(LOG, TABLE.assign(tickets=1), costs={"bot": 1}, **BY)).profit == approx(4, abs=0.03)


def test_the_priors_strength_is_recovered():
    rng = np.random.default_rng(0)
    truth = rng.dirichlet([2, 3, 5], (1500, 2))
    counts = rng.multinomial(12, truth).astype(float)
    odds, sure = own_odds(counts, counts.sum(axis=0))
    assert abs(odds - (counts + np.array([2, 3, 5])) / 22).mean() < 0.006
    assert np.median(sure) == approx(22, abs=1.5)


def test_estimates_are_nearer_the_truth_and_as_sure_as_they_say():
    truth = true_market(300, "spread", rng := np.random.default_rng(1))
    markets = estimates(truth, log := log_of(truth, rng))
    misses = {way: (market.odds - truth.odds)[..., 1] for way, market in markets.items()}
    for errors in (misses, {way: market.job_costs - truth.job_costs for way, market in markets.items()}):
        assert np.std(errors["estimate"]) < 0.7 * min(np.std(errors["raw"]), np.std(errors["pooled"]))
    drawn, never = markets["estimate"], pd.crosstab(log["account"], log["action"]).loc[list(truth.types)] == 0
    never = never[list(truth.actions)].to_numpy()
    assert np.std(misses["estimate"][never]) < 0.75 * np.std(misses["pooled"][never])
    assert np.std(misses["estimate"] / np.sqrt(drawn.odds.prod(axis=2) / (drawn.type_runs + 1))) == approx(1, abs=0.15)


def profits_on_a_grid(market):
    """Of one contract, for each action, upfront price and price of a resolution. A buyer pays for those it values."""
    upfront, price = np.linspace(0, 2.5, 26)[:, None, None, None], np.linspace(0, 3, 16)[:, None, None]
    rates, values = market.odds[..., 1].T, market.values[:, 1]
    buys = rates * np.maximum(values - price, 0) >= upfront
    return ((buys * (upfront + rates * price * (values >= price) - market.job_costs.T)) @ market.jobs).ravel()


def test_prices_from_the_estimates_earn_most():
    shares = []
    for rng in np.random.default_rng(0).spawn(20):
        true = profits_on_a_grid(truth := true_market(15, "spread", rng))
        markets = estimates(truth, log_of(truth, rng))
        shares.append({way: true[profits_on_a_grid(market).argmax()] / true.max() for way, market in markets.items()})
    earned = pd.DataFrame(shares)
    assert earned["estimate"].mean() > 0.01 + max(earned["raw"].mean(), earned["pooled"].mean())


def test_accounts_that_are_alike_are_drawn_together_and_raise_no_alarm():
    rng = np.random.default_rng(2)
    counts = rng.multinomial(rng.integers(1, 40, (200, 2)), [0.3, 0.7]).astype(float)
    assert own_odds(counts, counts.sum(axis=0))[0][..., 0].std() < 0.02
    for accounts, most, odds in [(2, 500, [0.5, 0.5]), (10, 8, [0.02, 0.18, 0.8]), (300, 5, [0.01, 0.99])]:
        logs = rng.multinomial(rng.integers(1, most, (300, accounts, 2)), odds)
        assert sum(plain_spread(each) > 0 for each in logs) <= 1


@pytest.mark.parametrize("names", [["easy", "hard"], [7, 8]])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_pooling_rates_that_differ_is_warned_of(tmp_path, names, suffix):
    log = LOG.assign(account=np.repeat(names, 1000))
    getattr(log, f"to_{suffix}")(path := tmp_path / f"log.{suffix}", index=False)
    with pytest.warns(pm.MenuWarning, match="'account' names 2 of the buyers.* about 30 percentage.*--by"):
        market = pm.estimate(path, TABLE.assign(account=names), values=["resolved"])
    assert not market.has_account_keys


def test_buyers_are_found_under_any_heading_but_not_in_a_column_of_counts():
    truth = true_market(80, "two kinds", rng := np.random.default_rng(3))
    log, table = log_of(truth, rng, 5, 30), table_of(truth).rename(columns={"account": "name"})
    with pytest.warns(pm.MenuWarning, match="'shop' names 80 of the buyers"):
        pm.estimate(log.rename(columns={"account": "shop"}), table, outcome="outcome", volume="tickets")
    turns = LOG.assign(account=np.repeat([1, 2], 1000)).rename(columns={"account": "turns"})
    pm.estimate(turns, pd.DataFrame({"name": [1, 2], "resolved": [10, 10]}))


def test_buyers_are_found_under_any_heading_of_the_table():
    table = TABLE.rename(columns={"account": "shop"})
    with pytest.warns(pm.MenuWarning, match="'who' names 2 of the buyers"):
        pm.estimate(LOG.rename(columns={"account": "who"}), table, values=["resolved"])


def test_buyers_are_found_in_a_field_that_the_first_records_lack(tmp_path):
    early = LOG[:300].drop(columns="account").to_json(orient="records", lines=True)
    (path := tmp_path / "log.jsonl").write_text(early + LOG.to_json(orient="records", lines=True))
    with pytest.warns(pm.MenuWarning, match="'account' names 2 of the buyers"):
        pm.estimate(path, TABLE, values=["resolved"])


def test_pooling_costs_that_differ_is_warned_of():
    log = pd.concat([runs("easy", 50, 50), runs("hard", 50, 50, cost=3.0)])  # each is 50% from the mean of 2
    with pytest.warns(pm.MenuWarning, match="their costs plainly differ, by about 50%.*--by"):
        pm.estimate(log, TABLE, values=["resolved"])


def test_costs_with_a_long_tail_raise_no_alarm():
    rng = np.random.default_rng(4)
    for accounts in [2, 20, 200] * 20:
        account = rng.integers(accounts, size=400)
        action = (rng.random(400) < account / accounts).astype(int)  # accounts differ only in their mix of actions
        assert plain_cost_spread(account, action, (1 + 9 * action) * rng.lognormal(0, 2, 400)) == 0


@pytest.mark.parametrize(
    ("log", "table", "options", "message"),
    [
        (LOG, TABLE, {"by": "account", "values": ["resolved"]}, "'tickets' is not used.*--volume"),
        (LOG, TABLE.assign(cost=20), BY, "'cost' was read as an outcome's value.*--values"),
        (LOG, TABLE.assign(groups=["Student", "student"]), BY, "count as different groups"),
        (LOG.assign(cost=[-1] + [1] * 1999), TABLE, BY, "row 2.*-1 is negative.*Give 0 or more"),
        (LOG.assign(cost=["?"] + [1] * 1999), TABLE, BY, "row 2.*no usable number.*Give a number"),
    ],
)
def test_a_doubtful_column_or_cell_gets_a_remedy(log, table, options, message):
    with pytest.warns(pm.MenuWarning, match=message):
        pm.estimate(log, table, **options)


def test_a_cost_for_failures_is_refused_where_it_would_change_nothing():
    with pytest.raises(pm.InputError, match="leave out failed_cost"):
        pm.estimate(LOG, TABLE, costs={"bot": 1}, failed_cost=5, **BY)


@pytest.mark.parametrize(("volume", "value"), [("1,200", "2.5"), ("1.200", "2,5")])
def test_the_values_tell_the_decimal_mark_of_the_volumes(tmp_path, volume, value):
    TABLE.assign(tickets=[volume, "30"], resolved=value).to_csv(path := tmp_path / "accounts.csv", index=False)
    assert pm.estimate(LOG, path, **BY).volumes.tolist() == [1200, 30]


def test_accounts_on_one_side_only_are_named():
    log = pd.concat([LOG, runs("gone", 1, 1), runs(None, 1, 0), runs("EASY ", 1, 0)], ignore_index=True)
    table = pd.concat([TABLE, TABLE[:1].assign(account="new")])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        market = pm.estimate(log, table, **BY)
    absent, stranger, unnamed = (str(each.message) for each in caught)
    assert "row 4): 'new'" in absent and "row 2002). To price 'gone'" in stranger and "row 2004" in unnamed
    assert market.odds[2, 0, 1] == approx(0.5, abs=0.05) and market.type_runs[2, 0] < 10 and market.runs == (2004,)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tickets": [4, -1]}, r"row 3, column B \(tickets\): -1 is negative"),
        ({"tickets": [4, "many"]}, "row 3.*'many' is not a number. Give the buyer's number of jobs"),
        ({"tickets": [4, None]}, "row 3.*empty"),
        ({"account": ["easy", "Easy"]}, "row 3.*is in row 2 too"),
        ({"account": ["a", "b"]}, "names none of the buyers"),
    ],
)
def test_a_bad_table_is_refused(changes, message):
    with pytest.raises(pm.InputError, match=message):
        pm.estimate(LOG, TABLE.assign(**changes), **BY)


def test_rows_that_sum_up_runs_and_a_column_for_each_action():
    summed = pd.DataFrame({"account": ["easy", "hard"], "action": "bot", "score": [0.8, 0.2], "cost": [1000, 3000]})
    market, whole = pm.estimate(summed.assign(n=1000), TABLE, count="n", **BY), pm.estimate(LOG, TABLE, **BY)
    assert market.odds == approx(whole.odds) and market.job_costs == approx(whole.job_costs, rel=0.01)
    wide = pd.DataFrame({"account": LOG["account"], "bot": LOG["score"], "contrary": 1 - LOG["score"]})
    market = pm.estimate(wide, TABLE, costs={"bot": 1, "contrary": 2}, **BY)
    assert market.odds[..., 1] == approx(np.array([[0.8, 0.2], [0.2, 0.8]]), abs=0.01) and market.type_costs is None


def test_a_column_of_groups_keeps_any_meaning_that_it_had():
    table, log = TABLE.assign(groups=["student; eu", None]), LOG.drop(columns="account")
    assert pm.estimate(LOG, table, **BY).groups == (("student", "eu"), ())
    assert pm.estimate(log, table, values=["resolved"]).groups is None
    assert pm.estimate(log, table, values=["resolved"], groups="account").groups == (("easy",), ("hard",))
    assert pm.estimate(log, pd.DataFrame({"alone": [1, 2], "groups": [3, 5]})).outcomes == ("alone", "groups")


def test_the_command(tmp_path):
    LOG.to_csv(log := tmp_path / "log.csv", index=False)
    TABLE.assign(name=["Easy Ltd", "Hard plc"]).to_csv(table := tmp_path / "accounts.csv", index=False)
    arguments = ["estimate", log, table, "--by", "account", "--volume", "tickets", "-o", tmp_path / "market.json"]
    assert "Accounts: by account, with 1,000 to 1,000 runs" in CliRunner().invoke(app, list(map(str, arguments))).output
    market = pm.read_market(tmp_path / "market.json")
    assert market == pm.estimate(log, table, **BY)
    assert market.types == ("Easy Ltd", "Hard plc") and market.volumes.tolist() == [400, 30]
