import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pyomo_menus as pm

RUNS = pd.DataFrame(
    {
        "Model": list("aaaabb"),
        "hours": [1, 1, 1, 1, 4, 4],
        "score": [0.5, 0.8, 0.9, None, 0.95, 0.99],
        "time": [1, 2, 3, 6, 10, 30],
    }
)
BUYERS = pd.DataFrame({"name": ["x", "y"], "weight": [1, 3], "low": [1, 2], "high": [5, 9]})
OPTIONS = {"action": ["model", "hours"], "duration": "time", "rate": 0.5, "bands": [0.8], "min_runs": 1}


def test_odds_and_costs_by_hand():
    market = pm.Market.from_runs(RUNS, BUYERS, **OPTIONS)
    assert (market.actions, market.outcomes) == (("a / 1", "b / 4"), ("failed", "low", "high"))
    assert market.probabilities.tolist() == [[0.25, 0.25, 0.5], [0, 0, 1]]
    assert market.costs.tolist() == [1.5, 10]  # the failed run is paid for
    assert market.values.tolist() == [[0, 1, 5], [0, 2, 9]]


def test_the_default_bands_are_quantiles():
    runs = pd.DataFrame({"action": "a", "score": np.arange(100), "cost": 1})
    assert pm.estimate(runs, BUYERS).probabilities.tolist() == [[0.5, 0.5]]


def test_few_runs_and_untimed_failures_get_warnings():
    with pytest.warns(pm.MenuWarning, match=r"few runs.*'b / 4' \(2\)"):
        pm.estimate(RUNS, BUYERS, **OPTIONS | {"min_runs": 3})
    with pytest.warns(pm.MenuWarning, match="1 failed runs have no time"):
        assert pm.estimate(RUNS.replace({6: None}), BUYERS, **OPTIONS).costs[0] == 1


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (RUNS, {"bands": [0.5, 0.8]}, "3 bands, but the buyer table has values for 2"),
        (RUNS, {"bands": [0.8, 0.5]}, "must rise"),
        (RUNS, {"rate": None}, "both a duration column and a rate"),
        (RUNS, {"score": "acc"}, "needs a column 'acc'"),
        (RUNS.replace({2: None}), {}, r"row 3, column D \(time\): the cell is empty"),
        (RUNS.replace({2: -2}), {}, "row 3, column D .*negative"),
        (RUNS.replace({0.5: "good"}), {}, "row 2, column C .*not a number"),
        (RUNS.assign(Model=[*"aaaab", "Total"]), {}, "row 7, column A .*row of totals"),
        (RUNS[:0], {}, "no runs"),
    ],
)
def test_a_bad_log_is_refused_with_the_cause(runs, options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.estimate(runs, BUYERS, **OPTIONS | options)


def test_the_openml_benchmark_becomes_a_market(outside_data, cli):
    log = outside_data / "amlb_2019_runs.csv"
    assumed = {
        "name": ["hobby", "team", "bank"],
        "weight": [5, 3, 1],
        "low": [3, 2, 0],
        "mid": [4, 12, 5],
        "high": [4, 15, 60],
    }
    pd.DataFrame(assumed).to_csv("buyers.csv", index=False)
    flags = "--action framework --action budget_hours --score acc --duration duration --rate 0.0002 -o amlb.json"
    cli("estimate", log, "buyers.csv", *flags.split())
    market, groups = pm.read_market("amlb.json"), pd.read_csv(log).groupby(["framework", "budget_hours"], sort=False)
    assert market.probabilities[:, 0] @ groups.size().to_numpy() == approx(38)
    assert market.costs == approx(0.0002 * groups.duration.mean().to_numpy())
    rows = cli("compare", "amlb.json", "--json").json["rows"]
    assert {row["status"] for row in rows} == {"optimal"}
    assert rows[0]["profit"] >= max(row["profit"] for row in rows) * (1 - 1e-4) > 0
