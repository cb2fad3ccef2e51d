"""Logs, surveys and price tables in the shapes of public exports. All their figures are made up."""

import bz2
import gzip
import json
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import ROOT, quietly
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.files import compressed

EXPORTS = ROOT / "tests" / "inputs" / "exports"
RUNS = pd.DataFrame({"action": ["a", "b"] * 20, "score": [0, 1, 1, 1] * 10, "cost": [1, 3] * 20})
READING = {"a": approx((1, 0.5, 0.5)), "b": approx((3, 0, 1))}
LOAD_TEST = {"action": "provider", "score": "latency_s", "lower_is_better": True, "bands": [3.15]}
LLM = {"action": "model", "score": "passed"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def estimate(runs, **options):
    """Each action's cost and odds."""
    path = EXPORTS / runs if isinstance(runs, str) and (EXPORTS / runs).exists() else runs
    market = pm.estimate(path, EXPORTS / "buyers.csv", min_runs=1, **options)
    return {name: (market.costs[a], *market.probabilities[a]) for a, name in enumerate(market.actions)}


def buyers(name, **options):
    return pm.estimate(EXPORTS / "runs.csv", name if Path(name).exists() else EXPORTS / name, action="model", **options)


def prices(name):
    return LLM | {"token_prices": EXPORTS / name}


@pytest.mark.parametrize(
    ("log", "options", "expected"),
    [
        ("failed_requests.jsonl", LOAD_TEST | {"failed_if": "error_code"}, {"acme": (0.01, 0.8, 0.1, 0.1)}),
        ("cache_within.jsonl", prices("prices_cached.csv"), {"small": (0.0072, 0.25, 0.75)}),
        ("tokens.csv", prices("prices_by_model.json"), {"small": (0.0012, 0.5, 0.5)}),
        ("tokens.csv", prices("prices_with_batches.csv"), {"small": (0.0012, 0.5, 0.5)}),
        (
            "two_kinds_of_task.csv",
            {"action": "framework", "score": "log_loss", "lower_is_better": True, "bands": [0.15]}
            | {"where": {"kind": ["MULTI"]}},
            {"a": (1, 0.4, 0.6)},
        ),
        (
            "leaderboard.csv",
            {"action": "model", "score": "pass_rate", "cost": "total_cost", "count": "test_cases"},
            {"small": (0.01, 0.3, 0.7), "large": (0.1, 0.15, 0.85)},
        ),
        ("nested_results.json", {"action": "provider.id", "score": "success"}, {"m": (0.01, 0.25, 0.75)}),
        ("one_model.jsonl", {"score": "reward", "costs": {"one_model": 2}}, {"one_model": (2, 0.6, 0.4)}),
    ],
)
def test_the_right_reading_has_no_warning(log, options, expected):
    assert estimate(log, **options) == {action: approx(figures) for action, figures in expected.items()}


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (
            "failed_requests.jsonl",
            LOAD_TEST,
            r"seem to have failed.*\(16, the first in line 5\).*--failed-if error_code",
        ),
        ("cache_apart.jsonl", prices("prices_plain.csv"), "'usage.cache_creation_input_tokens'.* unpriced"),
        ("cache_within.jsonl", prices("prices_plain.csv"), "unpriced, and cost as much as other input"),
        ("logloss.csv", {"action": "framework", "score": "logloss"}, "sounds like a loss"),
        ("two_kinds_of_task.csv", {"action": "framework", "score": "auc", "bands": [0.9]}, "kind is 'multi'.*--where"),
        (RUNS.assign(score=[0, None, 1, None] * 10), {}, "no run whose action is 'b' has a score"),
        (RUNS.assign(http_status=[200] * 39 + [503]), {}, "--status http_status"),
        (RUNS.assign(reply=[{"error": None}] * 39 + [{"error": {"code": 7}}]), {}, "--failed-if reply.error"),
        *[
            (RUNS.assign(score=range(40), **{heading: [good] * 38 + [bad] * 2}), {}, f"--{flag} {heading}")
            for heading, good, bad, flag in [
                ("is_success", 1, 0, "status"),
                ("responseCode", 200, 500, "status"),
                ("status", "ok", "rate_limited", "failed-if"),
                ("returncode", 0, 1, "failed-if"),
                ("error.message", None, "busy", "failed-if"),
            ]
        ],
        (RUNS, {"where": {"action": ["a", "c"]}}, "no row in use has 'c'"),
    ],
)
def test_what_looks_wrong_is_questioned(log, options, message):
    with pytest.warns(pm.MenuWarning) as caught:
        estimate(log, **options)
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()


def test_measures_and_settings_are_no_errors():
    more = {
        "std_error": 0.1,
        "error": np.linspace(0, 1, 40),
        "timeout": [0, 30] * 20,
        "random_state": 404,
        "is_error": False,
    }
    assert estimate(RUNS.assign(**more, status_code=200), status="status_code") == READING


@pytest.mark.parametrize("heading", ["LogLoss", "mlogloss", "VALLOSS", "testRMSE", "val_loss2", "metrics.errorRate"])
def test_a_loss_in_any_spelling(heading):
    with pytest.warns(pm.MenuWarning, match="sounds like a loss"):
        estimate(RUNS.rename(columns={"score": heading}), score=heading)


def test_a_column_that_repeats_the_verdict_is_no_news():
    assert estimate(RUNS.assign(success=RUNS.score == 1, error=RUNS.score.map({0: "wrong answer"}))) == READING


def test_counts_that_do_not_add_up():
    table = {"m": {"input per token": 1, "output per token": 10, "reasoning per token": 0}}
    assert cost_of({"input_tokens": 5, "output_tokens": 9, "reasoning_tokens": 8, "total_tokens": 14}, table) == 95
    with pytest.warns(pm.MenuWarning, match="the totals have 160 tokens more"):
        cost_of({"input_tokens": 5, "output_tokens": 9, "total_tokens": 94}, table)
    with pytest.warns(pm.MenuWarning, match="two counts of input tokens"):
        cost_of({"input_tokens": 5, "output_tokens": 9, "retry": {"input_tokens": 7}}, table)


def test_shards_are_no_actions():
    Path("shards").mkdir()
    shards = RUNS.rename(columns={"action": "model"})
    shards.to_json("shards/0.jsonl", orient="records", lines=True)
    shards.assign(error=["boom"] + [None] * 39).to_json("shards/1.jsonl", orient="records", lines=True)
    with pytest.raises(pm.InputError, match="needs a column 'action'"):
        estimate("shards")
    assert estimate("shards", action="model", failed_if="error")["a"] == approx((1, 1 / 40, 19 / 40, 0.5))


def test_a_leaderboards_scale_and_averages():
    rows = pd.DataFrame(
        {"action": ["a", "b"], "n": 1000, "score": [0.9, 85], "cost_per_case": 2, "error_outputs": [3, 0]}
    )
    assert estimate(rows, count="n", cost="cost_per_case", where={"action": "a"}) == {"a": approx((2, 0.991, 0.009))}


@pytest.mark.parametrize("text", ["$10,$20\n1,0\n1,1\n", "buy_at_10,buy_at_20\n1,2\n2,1\n", "price,sold\n10,1\n20,0\n"])
def test_coded_answers_are_no_values(text):
    Path("s.csv").write_text(text)
    with pytest.raises(pm.InputError, match="looks like choices"):
        buyers("s.csv")


def cost_of(usage, table):
    return estimate([{"model": "m", "passed": k, "usage": usage} for k in (0, 1)], token_prices=table, **LLM)["m"][0]


@pytest.mark.parametrize(
    ("usage", "cost"),
    [
        ({"input_tokens": 50, "cache_read_input_tokens": 20, "cache_creation_input_tokens": 10, "total": 83}, 640),
        ({"prompt_tokens": 50, "cache_read_input_tokens": 20, "prompt_tokens_details": {"cached_tokens": 20}}, 320),
        ({"input_tokens": 50, "input_tokens_details": {"cached_tokens": 20}}, 300 + 20),
        ({"input_tokens": 50, "input_token_details": {"cache_read": 20, "cache_creation": 10}}, 200 + 20 + 120),
        ({"prompt_tokens": 50, "cached_tokens": 20, "max_tokens": 999, "total_tokens": 53}, 300 + 20),
        ({"prompt_tokens": 50, "completion_tokens_details": {"reasoning_tokens": 2}, "total_tokens": 53}, 500),
        ({"prompt_tokens_details_cached_tokens": 20, "prompt_tokens": 50}, 300 + 20),
        ({"grading": {"prompt_tokens": 0}, "reply": {"prompt_tokens": 50}}, 500),
        ({"promptTokenCount": 50, "thoughtsTokenCount": 2}, 500 + 200),
    ],
)
def test_tokens_as_they_are_billed(usage, cost):
    table = {"m": {"input per token": 10, "output per token": 100, "cached per token": 1, "cache write per token": 12}}
    assert cost_of(usage | {"output_tokens": 3}, table) == cost + 300


@pytest.mark.parametrize(
    "document",
    [
        {
            "sample_spec": {"input_cost_per_token": 0, "max_tokens": "a text"},
            "small": {"input_cost_per_token": 3e-6, "output_cost_per_token": 15e-6, "max_input_tokens": 200000}
            | {"cache_read_input_token_cost_above_200k_tokens": 1, "cache_read_input_token_cost": 3e-7}
            | {"cache_creation_input_token_cost": 3.75e-6, "supports_vision": True},
        },
        {
            "data": [
                {
                    "id": "maker/small",
                    "pricing": {"prompt": "0.000003", "completion": "0.000015", "request": "0"}
                    | {"input_cache_read": "0.0000003", "input_cache_write": "0.00000375"},
                }
            ]
        },
        {
            "maker": {
                "id": "maker",
                "models": {
                    "small": {
                        "id": "small",
                        "cost": {"input": 3, "output": 15, "cache_read": 0.3, "cache_write": 3.75},
                    },
                    "free": {"id": "free", "limit": {"context": 8000, "output": 4000}},
                },
            }
        },
    ],
)
def test_public_price_tables_price_tokens(document):
    Path("prices.json").write_text(json.dumps(document))
    assert estimate("cache_apart.jsonl", **LLM, token_prices="prices.json")["small"][0] == approx(0.06153)


def test_a_parent_and_a_diverged_run():
    with pytest.warns(pm.MenuWarning) as caught:
        found = estimate("parent_and_diverged.csv", action="size", score="loss", lower_is_better=True, bands=[0.15])
    assert found == {"small": (1, 0.5, 0.5, 0), "large": (3, 0, 0.5, 0.5)}
    assert ["no 'size' are left out" in str(caught[0].message), "infinite" in str(caught[1].message)] == [True] * 2


@pytest.mark.parametrize(
    ("name", "line", "odds"),
    [
        ("a.csv", "a,1", (0.5, 0.5)),
        ("a.csv", "a,1,1,slipped", (0.5, 0.5)),
        ("a.csv", "a,#DIV/0!,1", (1 / 21, 10 / 21, 10 / 21)),
        ("a.csv", "a,1,", (10 / 21, 11 / 21)),
        ("a.csv", "a,1,-1", (10 / 21, 11 / 21)),
        ("a.jsonl", '{"action": "a", "sco', (0.5, 0.5)),
        ("a.jsonl", '{"action": "a", "score": -Infinity, "cost": 1}', (1 / 21, 10 / 21, 10 / 21)),
    ],
)
def test_one_bad_row_does_not_reject_the_log(name, line, odds):
    text = RUNS.to_csv(index=False) if name == "a.csv" else RUNS.to_json(orient="records", lines=True)
    Path(name).write_text(text + line, newline="")  # on Windows, pandas has already ended the lines with \r\n
    with pytest.warns(pm.MenuWarning, match="row 42|line 41"):
        assert estimate(name)["a"] == approx((1, *odds))


def test_compressed_and_columnar_logs():
    data = RUNS.to_csv(index=False).encode()
    for suffix, pack in {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}.items():
        Path(f"log.csv.{suffix}").write_bytes(pack(data))
    Path("log.csv.zst").write_bytes(pa.compress(data, "zstd", asbytes=True))
    with zipfile.ZipFile("log.zip", "w") as archive:
        archive.writestr("log.csv", data)
    RUNS.to_json("log.jsonl.gz", orient="records", lines=True)
    RUNS.to_feather("log.feather")
    RUNS.to_parquet("log.parts", partition_cols=["action"])
    assert [estimate(path) for path in Path().glob("log.*")] == [READING] * 8
    scores = pa.array([{"acc": x} for x in RUNS.score], pa.map_(pa.string(), pa.float64()))
    pq.write_table(pa.table({"action": RUNS.action, "cost": RUNS.cost, "metrics": scores}), "map.parquet")
    assert estimate("map.parquet", score="metrics.acc") == READING


def test_an_archive_that_is_damaged_or_too_large(monkeypatch):
    Path("cut.csv.gz").write_bytes(gzip.compress(RUNS.to_csv().encode())[:-20])
    with pytest.raises(pm.InputError, match="Cannot unpack"):
        estimate("cut.csv.gz")
    Path("bomb.csv.gz").write_bytes(gzip.compress(bytes(10**7)) * 3000)
    with pytest.raises(pm.TooLargeError, match="unpacks past the size limit of 2,000 MB"):
        estimate("bomb.csv.gz")
    monkeypatch.setattr(compressed, "MOST_UNPACKED", 100)
    RUNS.to_csv("small.csv.xz")
    with pytest.raises(pm.TooLargeError):
        estimate("small.csv.xz")


def test_many_files_are_one_log(cli):
    for action, own in RUNS.groupby("action"):
        Path("by folder", action).mkdir(parents=True)
        own.drop(columns="action").to_json(f"by folder/{action}/results.jsonl", orient="records", lines=True)
        own.drop(columns="action").assign(k=[1.0, 2] * 10).to_csv(f"{action}.csv")
    assert estimate("by folder") == estimate(["a.csv", "b.csv"]) == READING
    out = cli("estimate", "a.csv", "b.csv", EXPORTS / "buyers.csv", "--where", "k=2", "--min-runs", 1).out
    assert "Actions: by the file's name. Only where k is 2.\nRows: 20 used from 2 files; left out: 20 by where." in out
    Path("b.csv").write_text("score,cost\n1,1\n1,1\n1,x\n1,x\n")
    with pytest.raises(pm.InputError, match=r"b\.csv, row 4, .*'x' is not a number"):
        estimate(["a.csv", "b.csv"])


def test_where_the_runs_are():
    runs = RUNS.to_dict("records")
    Path("doc.json").write_text(json.dumps({"eval": {"prompts": [{"id": 1}], "results": runs}}))
    with pytest.raises(pm.InputError, match=r"several lists: 'eval.prompts', 'eval.results'.*--records"):
        estimate("doc.json")
    with pytest.raises(pm.InputError, match="no list of runs at 'results'"):
        estimate("doc.json", records="results")
    assert estimate("doc.json", records="eval.results") == READING


def test_rows_of_one_action_are_weighed_by_their_counts():
    rows = pd.DataFrame({"action": "a", "n": [10, 30], "score": [1, 0.5], "cost": [10, 70]})
    assert pm.estimate(rows, EXPORTS / "buyers.csv", count="n").runs == (40,)
    assert estimate(rows, count="n") == {"a": (2, 0.375, 0.625)}
    with pytest.warns(pm.MenuWarning, match="If it counts passes"):
        estimate(rows.rename(columns={"score": "solved"}).assign(solved=[10, 15]), count="n", score="solved")
    with pytest.warns(pm.MenuWarning, match="all 30 runs count as failed"):
        estimate(rows.assign(score=[1, None]), count="n")
    for change, message in [({"n": 2.5}, "no number of runs"), ({"score": 130}, "130 is no share")]:
        with pytest.raises(pm.InputError, match=message):
            estimate(rows.assign(**change), count="n")


def test_a_score_that_is_null_throughout():
    with pytest.raises(pm.InputError, match="No run has a score"):
        estimate(RUNS.assign(score=None), bands=[0.5])


def test_exported_surveys_are_read(cli):
    assert buyers("one_column_survey.csv").values.ravel().tolist() == [1.25, 2.5, 3.75, 4.5, 9.99]
    assert buyers("monkey_textboxes.csv", values=["poor", "good"]).values.tolist() == [[10, 30], [5, 50], [7, 41]]
    files, heading = (EXPORTS / "runs.csv", EXPORTS / "comma_in_heading.csv"), "If it works, what would you pay?"
    types = cli("estimate", *files, "--action", "model", "--values", heading, "--json").json["types"]
    assert [each["values"] for each in types] == [[10], [20], [15]]
    with pytest.warns(pm.MenuWarning) as caught:
        market = buyers("qualtrics_weighted.csv", values=["Q1_1", "Q1_2"], weight="wt")
    assert (market.raw_weights.tolist(), market.values.tolist()) == ([1.2, 0.8], [[10, 30], [5, 50]])
    assert ["previews" in str(caught[1].message), "'-99'" in str(caught[2].message)] == [True] * 2
    with quietly():
        assert buyers("weight_in_a_cell.csv", values=["price.a", "price.weight"]).values[0].tolist() == [8.1, 7.9]
    with pytest.warns(pm.MenuWarning, match="row 41: one respondent would set the price, with 1000"):
        buyers(EXPORTS.parent / "survey_with_outlier.csv")
    assert buyers("van_westendorp.csv", values=["Expensive"]).values.ravel().tolist() == [10, 12, 15, 20]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("van_westendorp.csv", "Van Westendorp.*--values"),
        ("monkey_textboxes.csv", "'Respondent ID', .*may not be values.*--values"),
        ("weight_in_a_cell.csv", "'id', .*may not be values"),
    ],
)
def test_a_refused_survey_is_told_why(name, message):
    with pytest.raises(pm.InputError, match=message):
        buyers(name)


def test_a_second_row_of_headings_is_named():
    Path("s.csv").write_text("id,age,town,What would you pay?,\n,,,poor,good\n1,30,Oslo,5,9\n")
    with pytest.raises(pm.InputError, match="'good' looks like a second row of headings"):
        buyers("s.csv")
