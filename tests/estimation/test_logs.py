"""Logs as trackers and evaluations write them. The files in inputs/ are small enough to read by hand."""

import datetime
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import ROOT
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.estimation.logs import columns, sources

INPUTS = ROOT / "tests" / "inputs"
BUYERS = INPUTS / "buyers.csv"
JUDGED = [json.loads(line) for line in (INPUTS / "judged.jsonl").read_text().splitlines()]
TOKENS = {"action": "model", "bands": [8], "token_prices": INPUTS / "token_prices.csv"}
JUDGED_READING = {"mini": approx((0.002, 0.5)), "max": approx((0.03, 1))}
LOG = "action,score,cost,text\na,1,2,x\na,9,4,y\n"


def reading(market):
    """Each action's cost, and its odds of the best outcome."""
    return {name: (market.costs[a], market.probabilities[a, -1]) for a, name in enumerate(market.actions)}


def estimate(runs, **options):
    return pm.estimate(runs, BUYERS, min_runs=1, **options)


@pytest.fixture
def file(tmp_path):
    def file(content, name="log.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return file


@pytest.mark.parametrize(
    ("log", "flags", "expected"),
    [
        (
            "tracker_runs.csv",
            "--action size --score accuracy --duration Duration --rate 1 --bands 90%",
            {"small": (1, 0, 0.5, 0.5), "large": (60, 0.5, 0, 0.5)},
        ),
        (
            "tuner_trials.csv",
            "--action params_size --score value --lower-is-better --duration duration --rate 60/min --bands 5",
            {"small": (20, 0.5, 0.5), "large": (180, 0, 1)},
        ),
        (
            "judged.jsonl",
            "--action model --token-prices TOKEN_PRICES --tokens input=usage.input_tokens --bands 8",
            {"mini": (0.002, 0.5, 0.5), "max": (0.03, 0, 1)},
        ),
        ("one_column_per_model.csv", "--costs mini=1,max=3", {"mini": (1, 0.75, 0.25), "max": (3, 0.25, 0.75)}),
        (
            "one_column_per_model.csv",
            "--score max --score mini --costs costs.csv",
            {"max": (3, 0.25, 0.75), "mini": (1, 0.75, 0.25)},
        ),
        ("graded.csv", "--outcome result", {"quick": (1, 0.25, 0.5, 0.25)}),
    ],
)
def test_each_shape_on_the_command_line(cli, log, flags, expected):
    Path("costs.csv").write_text("Model;Cost\nmini;1,00 €\nMAX;3,00 €\n", encoding="utf-8")
    words = [TOKENS["token_prices"] if word == "TOKEN_PRICES" else word for word in flags.split()]
    run = cli("estimate", INPUTS / log, BUYERS, *words, "--json")
    assert {a["name"]: approx((a["cost"], *a["probabilities"])) for a in run.json["actions"]} == expected
    assert run.json["description"] in run.err
    assert ("in progress are left out (1, the first in row 6)" in run.err) == (log == "tracker_runs.csv")


def test_the_command_shows_how_it_read_the_log(cli):
    flags = "--action params_size --score value --lower-is-better --duration duration --rate 1 --bands 5"
    assert cli("estimate", INPUTS / "tuner_trials.csv", BUYERS, *flags.split()).out.split("\n\n")[1].splitlines() == [
        "Odds and costs measured from 4 runs.",
        "Runs of each action: 'small' (2), 'large' (2).",
        "Bands of value: poor highest; good at or below 5. Lower is better.",
        "Costs: the mean of duration at 1 per second.",
        "Actions: by params_size.",
        "Rows: 4 used; left out: none. Runs that failed: 0.",
        "Buyers: 2, with weights.",
    ]


def test_the_command_keeps_its_price_table(cli):
    Path("p.csv").write_text("model,cost\nquick,1\n")
    assert "is an input" in cli("estimate", BUYERS, BUYERS, "--costs", "p.csv", "-o", "p.csv", code=2).err


def test_one_log_in_every_format(file, tmp_path):
    frame, lines = pd.DataFrame(JUDGED), (INPUTS / "judged.jsonl").read_text()
    frame.to_parquet(tmp_path / "nested.parquet")
    pd.json_normalize(JUDGED).to_parquet(tmp_path / "dotted.parquet")
    logs = [
        *(JUDGED, frame, tmp_path / "nested.parquet", tmp_path / "dotted.parquet"),
        file(pd.json_normalize(JUDGED).to_csv()),
        file(lines.replace("\n", "\r\n\r\n").encode("utf-16"), "windows.jsonl"),
        file(lines.replace('"score": 9', '"Score": "9"').replace("input_", "prompt_", 1), "uneven.txt"),
        file(json.dumps(JUDGED, indent=2).encode("utf-8-sig"), "array.json"),
        file(json.dumps({"name": "trial", "results": JUDGED}), "wrapped.json"),
        file(frame.to_json(), "columns.json"),
    ]
    assert [reading(estimate(log, **TOKENS)) for log in logs] == [JUDGED_READING] * len(logs)


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_a_varied_log_against_pandas(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(columns, "MOST_SHARED", 50)
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "model": random.choice(["x", "y", "z"], 1500),
            "effort": random.integers(2, size=1500),
            "text": 'a "long",\ntext',
            "score": np.where(random.random(1500) < 0.1, np.nan, random.normal(size=1500).round(8)),
            "cost": random.uniform(0, 20, 1500).round(3),
            "state": random.choice(["finished", "running"], 1500, p=[0.9, 0.1]),
        }
    )
    path = tmp_path / f"log.{suffix}"
    if suffix == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    else:
        frame.to_parquet(path) if suffix == "parquet" else frame.to_csv(path, sep=";", decimal=",")
    with pytest.warns(pm.MenuWarning, match="in progress"):
        market = estimate(path, action=["model", "effort"], bands=[0.25])
    groups = frame[frame.state == "finished"].groupby(["model", "effort"])
    expected = {f"{m} / {e}": approx((own.cost.mean(), (own.score >= 0.25).mean())) for (m, e), own in groups}
    assert reading(market) == expected


def test_a_field_that_first_appears_late(file):
    records = [{"action": "a", "cost": 1}] * 450 + [{"action": "a", "cost": 1, "m": {"score": s}} for s in (1, 9)] * 25
    market = estimate(file("\n".join(map(json.dumps, records)), "log.jsonl"), score="m.score", bands=[5])
    assert market.probabilities.tolist() == [[0.9, 0.05, 0.05]]


def test_a_list_can_name_an_action():
    assert estimate(JUDGED, action="judge", bands=[8], cost="id").actions == ('["j", "v1"]',)


@pytest.mark.parametrize("kind", ["float32", "Float32", "float32[pyarrow]"])
def test_single_precision_scores_reach_their_band(kind):
    frame = pd.DataFrame({"action": "a", "score": pd.Series([0.9, 0.1], dtype=kind), "cost": 1})
    assert reading(estimate(frame, bands=[0.9])) == {"a": (1, 0.5)}


def test_a_title_that_pandas_took_for_the_header(file):
    assert reading(estimate(pd.read_csv(file("Our runs,,,\n" + LOG)))) == {"a": (3, 0.5)}


def test_one_column_settles_the_marks_of_another(file):
    log = "action;score;cost\na;{};1.250\na;9;2.750\n"
    assert [estimate(file(log.format(score))).costs[0] for score in ("0,5", "0.5")] == [2000, 2]
    with pytest.raises(pm.InputError, match=r"row 2, column C .*could be 1.25 or 1250"):
        estimate(file(log.format(1)))


def test_long_texts_are_read_and_never_quoted_whole(file):
    text = "word " * 100_000
    assert reading(estimate(file(LOG.replace("x\n", f"{text}\n")))) == {"a": (3, 0.5)}
    record = json.dumps({"action": "a", "score": text, "cost": 1})
    for name, content in {
        "score.csv": LOG.replace("9", text),
        "slipped.csv": LOG.replace("y", f"y,{text}"),
        "headless.csv": f"{text},{text}\n1,2\n",
        "score.jsonl": record,
        "cut.jsonl": record[:-20],
        "array.json": json.dumps([[text]]),
    }.items():
        with pytest.raises(pm.InputError) as raised:
            estimate(path := file(content, name))
        assert len(str(raised.value)) < len(str(path)) + 350


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", LOG + "\na,5", "row 5, column C .*ends early"),
        ("a.csv", LOG + "a,0,5,3,z\n", "row 4, column E: 'z' has no heading"),
        ("a.csv", LOG.replace("x\n", '"x\n'), "row 2: a quote is not closed"),
        ("a.csv", LOG.replace("9", "good"), r"row 3, column B .*outcome= \(--outcome\)"),
        ("a.csv", LOG.replace("4", "4s"), r"row 3, column C .*duration= \(--duration\)"),
        ("a.csv", LOG.replace("9", "99e99"), "row 3, column B .*too large"),
        ("a.csv", LOG.replace("action", "model"), r"needs a column 'action'.*action= \(--action\)"),
        ("a.csv", LOG.replace("cost", "usd"), r"needs a column 'cost'.*costs= \(--costs\)"),
        ("a.csv", LOG.replace("text", "score"), "row 1, column D .*appears twice"),
        ("a.csv", "action,score,cost,state\na,,,running\n", "every run is still in progress"),
        ("a.csv", "id,action,score,cost\n1,a,1,1\nTotal,,1,1\n", "row 3, column A .*row of totals"),
        ("a.jsonl", '{"action": "a"}\n\n{"action": \n', "line 3: this is not valid JSON"),
        ("a.jsonl", '{"action": null, "score": 1, "cost": 1}', "'action' is empty throughout"),
        ("a.jsonl", '{"action": "a", "m": {"acc": 1}}', "needs a column 'score'. It has 'action', 'm.acc'"),
        ("a.jsonl", '{"action": "a", "score": 1, "cost": 1%s}' % ("0" * 400), "too large"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.json", "[]", "has no runs"),
        ("a.parquet", LOG, "not a readable Parquet file"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_place_the_fault(file, name, content, message):
    with pytest.raises(pm.InputError, match=message):
        estimate(file(content, name))


def test_the_limits_of_a_log(file, monkeypatch):
    monkeypatch.setattr(sources, "MOST_KEPT_CELLS", 5)
    with pytest.raises(pm.TooLargeError, match="5 cells"):
        estimate(file(LOG))
    monkeypatch.setattr(sources, "MOST_LOG_BYTES", 10)
    with pytest.raises(pm.TooLargeError, match="size limit"):
        estimate(file(LOG))


def cost_of(duration, heading="time", rate=1, **options):
    runs = pd.DataFrame({"action": "a", "score": [0, 1], heading: [duration] * 2})
    return estimate(runs, duration=heading, rate=rate, **options).costs[0]


@pytest.mark.parametrize(
    ("duration", "seconds"),
    [
        *[("400ms", 0.4), ("1.5min", 90), ("1,5 Min", 90), ("2.1h", 7560), ("1.2d", 103680), ("5 µs", 5e-6)],
        *[("1h 2m 3s", 3723), ("2 hrs, 5 mins", 7500), ("PT1.5H", 5400), ("P1DT2H", 93600)],
        *[("0 days 00:00:20.500000", 20.5), ("1 day, 2:03:04", 93784), ("1.02:03:04", 93784), ("1-02:03:04", 93784)],
        *[("25:00:00", 90000), ("0:00:01,5", 1.5), ("2:03.5", 123.5), (pd.Timedelta(minutes=2), 120), (7, 7)],
    ],
)
def test_durations_are_read_as_seconds(duration, seconds):
    assert cost_of(duration) == approx(seconds)


def test_units_of_rates_and_of_plain_numbers():
    assert cost_of("30min", rate="$4 per hour") == cost_of(1800, rate="4/h") == 2
    assert cost_of(3, "GPU hours", rate=2) == cost_of(3, "GPU hours", rate="2/hour") == 6
    assert cost_of(500, "latency_ms", rate="2/s") == cost_of(500, rate=2, duration_unit="ms") == 1
    assert [cost_of("1:30", duration_unit=unit) for unit in ("hours", "minutes")] == [5400, 90]
    assert [cost_of("1,500ms", decimal=mark) for mark in ".,"] == approx([1.5, 0.0015])


@pytest.mark.parametrize(
    ("duration", "options", "message"),
    [
        ("P1M", {}, "counts months"),
        ("1:30", {}, "duration_unit="),
        ("1,500ms", {}, "decimal="),
        ("-5s", {}, "Write a duration like"),
        ("2 months", {}, "Write a duration like"),
        (5, {"rate": "2/fortnight"}, "unit of time 'fortnight'"),
        (5, {"rate": "cheap"}, "rate is 'cheap'"),
    ],
)
def test_a_bad_duration_is_refused_with_the_cause(duration, options, message):
    with pytest.raises(pm.InputError, match=message):
        cost_of(duration, **options)


def test_a_workbooks_own_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["action", "score", "time"])
    book.active.append(["a", True, datetime.time(0, 1, 30)])
    book.active.append(["a", False, datetime.timedelta(hours=25)])
    book.save(tmp_path / "log.xlsx")
    assert reading(estimate(tmp_path / "log.xlsx", duration="time", rate=2)) == {"a": (90090, 0.5)}


def test_a_crashed_run_with_a_score():
    runs = pd.DataFrame({"action": "a", "score": [1, 9, 9, 9], "cost": 1, "State": ["finished"] * 3 + ["crashed"]})
    with pytest.warns(pm.MenuWarning, match="status='State'"):
        assert estimate(runs, bands=[5]).probabilities.tolist() == [[0.25, 0.75]]
    assert estimate(runs, bands=[5], status="State").probabilities.tolist() == [[0.25, 0.25, 0.5]]


def test_stated_costs_stand_in_for_the_logs():
    runs = pd.DataFrame({"action": ["a", "b"], "score": [0, 1], "cost": [None, 5]})
    assert estimate(runs, costs={"A": 2}).costs.tolist() == [2, 5]
    assert estimate(runs.drop(columns="cost"), costs={"a": 2, "b": 0}).costs.tolist() == [2, 0]
    with pytest.raises(pm.InputError, match="no cost for 'b'"):
        estimate(runs.drop(columns="cost"), costs={"a": 2})
    with pytest.warns(pm.MenuWarning, match="has 'c', but the log's actions are 'a', 'b'"):
        estimate(runs, costs={"a": 2, "c": 1})


@pytest.mark.parametrize(
    ("headings", "scale"),
    [
        (["Input $/MTok", "Output $/MTok"], 1),
        (["Prompt (per 1M tokens)", "Completion (per 1M tokens)"], 1),
        (["input per 1k", "output per 1,000 tokens"], 1e-3),
        (["input_cost_per_token", "output_cost_per_token"], 1e-6),
    ],
)
def test_token_prices_state_their_unit(headings, scale):
    table = pd.DataFrame(scale * np.array([[0.5, 2], [5, 20]]), pd.Index(["Mini", "max"], name="LLM"), headings)
    assert reading(estimate(JUDGED, **TOKENS | {"token_prices": table.assign(vendor="x")})) == JUDGED_READING


def test_more_kinds_of_token():
    runs = [
        {"model": "m", "effort": "low", "score": 0, "n": 10, "cached_tokens": 100},
        {"model": "m", "effort": "high", "score": 1, "n": 30},
    ]
    prices = {"m": {"input per token": 2, "cached per token": 0.5}}
    market = estimate(runs, action=["model", "effort"], token_prices=prices, tokens={"input": "n"})
    assert market.costs.tolist() == [70, 60]


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ("model,input,output\nmini,1,2\n", "column B .*'input per million'"),
        ("model,input per million\nmini,1\n", "no prices for 'max'.*costs="),
        ("model,audio per million\nmini,1\n", "no 'audio_tokens'.*tokens="),
        ("model,input per million\nmini,1\nmax,\n", "row 3, column B .*empty"),
        ("model,input per million\nmini,1\nmini,2\n", "listed twice"),
        ("model,input per million\nmini,1\nTotal,1\n", "row of totals"),
    ],
)
def test_bad_token_prices_are_refused_with_the_cause(file, prices, message):
    with pytest.raises(pm.InputError, match=message):
        estimate(JUDGED, **TOKENS | {"token_prices": file(prices)})


def test_a_column_for_each_model(file):
    table, costs = "task,a,b\n1,pass,fail\n2,FAIL,fail\n3,pass,{}\n4,pass,pending\n", {"a": 1, "b": 2}
    with pytest.warns(pm.MenuWarning, match="in progress"):
        market = estimate(file(table.format("error")), costs=costs)
    assert market.probabilities == approx(np.array([[0, 0.25, 0.75], [1 / 3, 2 / 3, 0]]))
    with pytest.warns(pm.MenuWarning, match="empty cells of 'b' count as failed .1, the first in row 2"):
        assert estimate(file("task,a,b\n1,1,\n2,0,1\n"), costs=costs).probabilities[1].tolist() == [0.5, 0, 0.5]
    with pytest.raises(pm.InputError, match=r"row 4, column A .*averages"):
        estimate(file("task,a,b\n1,1,0\n2,0,1\nAverage,0.5,0.5\n"), costs=costs)


def test_costs_that_miss_a_column():
    with pytest.raises(pm.InputError, match=r"costs= .* must name only those; it has 'mini', 'maxi'"):
        estimate(INPUTS / "one_column_per_model.csv", costs={"mini": 1, "maxi": 2})


def test_outcomes_that_no_buyer_values(file):
    with pytest.warns(pm.MenuWarning, match="every run has failed or has no outcome"):
        estimate(file("action,grade,cost\na,,1\n"), outcome="grade")
    with pytest.raises(pm.InputError, match=r"row 3, column B .*no values for 'great'"):
        estimate(file("action,grade,cost\na,good,1\na,great,1\n"), outcome="grade")


@pytest.mark.parametrize("closing", ["Accuracy,0.25,0.75", ",25%,75%", "Solved,1,3", "mean,0.25,0.75\nstd,0.5,0.5"])
def test_a_summary_under_a_column_for_each_model(file, closing):
    with pytest.warns(pm.MenuWarning, match="row 6 holds the (means|sums) of other rows"):
        estimate(file(f"task,a,b\nw,1,0\nx,0,1\ny,0,1\nz,0,1\n{closing}\n"), costs={"a": 1, "b": 2})


def test_states_in_other_words():
    def runs(state):
        return pd.DataFrame({"action": "a", "score": [1, 9], "cost": 1, "status": "ok", "state": ["done", state]})

    for state in ("CANCELED", "FAILURE", "aborted"):
        market = estimate(pd.concat([runs("done"), runs(state)]), bands=[5], status="state")
        assert market.probabilities.tolist() == [[0.25, 0.5, 0.25]]
    with pytest.warns(pm.MenuWarning, match="whose state is 'NODE_LOST' count at their score"):
        estimate(runs("NODE_LOST"), status="state")
    with pytest.warns(pm.MenuWarning, match="in progress"):
        assert estimate(runs("in-progress")).probabilities.tolist() == [[0, 1]]


@pytest.mark.parametrize(("name", "unit"), [("log.xlsx", "days"), ("log.json", "milliseconds")])
def test_durations_that_pandas_saved_without_their_unit(tmp_path, name, unit):
    runs, path = pd.DataFrame({"action": "a", "score": [0, 1]}), tmp_path / name
    if unit == "days":
        runs.assign(duration=pd.to_timedelta([20, 40], "s")).to_excel(path)
    else:
        runs.assign(duration=[20_000, 40_000]).to_json(path)
    with pytest.warns(pm.MenuWarning, match=f"may be {unit}"):
        estimate(path, duration="duration", rate=1)
    assert estimate(path, duration="duration", rate=1, duration_unit=unit).costs[0] == approx(30)


def test_small_units_in_headings():
    assert cost_of(2e6, "latency_µs", rate="1/s") == cost_of(2e9, "elapsedNanos", rate="1/s") == approx(2)


def test_tokens_with_no_price(file):
    prices = file("model,input per million,outputs\nmini,0.5,2\nmax,5,20\n")
    with pytest.warns(pm.MenuWarning, match=r"no price for 'usage\.output_tokens'"):
        estimate(JUDGED, **TOKENS | {"token_prices": prices})
    runs = [{"action": "m", "score": score, "input_tokens": 1, "reasoning_tokens": 9} for score in (0, 1)]
    with pytest.warns(pm.MenuWarning, match="no price for 'reasoning_tokens'"):
        estimate(runs, token_prices={"m": {"input per token": 1, "reasoning": 2, "context": 8000}})
