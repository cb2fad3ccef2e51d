"""Logs that can be read in more than one way: each gets its right reading, or a question."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from pytest import approx

import pyomo_menus as pm

EXPORTS = ROOT / "tests" / "inputs" / "exports"
LLM = {"action": "model", "score": "passed", "token_prices": EXPORTS / "prices_large.csv"}
OPEN = {"input_tokens": 10_000, "cache_read_input_tokens": 9000, "output_tokens": 100}  # nothing places its cache


def estimate(runs, **options):
    return pm.estimate(EXPORTS / runs if isinstance(runs, str) else runs, EXPORTS / "buyers.csv", min_runs=1, **options)


def runs_with(*usages, field="usage"):
    return [{"model": "large", "passed": k % 2, field: usage} for k, usage in enumerate(usages * 2)]


@pytest.mark.parametrize(
    ("log", "cost", "reading"),
    [
        ("cache_inside_input.jsonl", 0.0072, "cache_read_input_tokens (within the input, by the total)"),
        ("cache_beside_input.jsonl", 0.030, "input_cached_tokens (beside the input, by the total)"),
        ("flat_spans.jsonl", 0.0072, "cache_read.input_tokens (within the input, by its convention)"),
        ("reasoning_beside_output.jsonl", 0.0153, "reasoning_tokens (beside the output, by the total)"),
    ],
)
def test_each_token_is_charged_once_and_the_reading_is_printed(log, cost, reading):
    market = estimate(log, **LLM)
    assert market.costs == approx([cost])
    assert reading in market.description


def test_each_runs_total_decides_for_each_part():
    random, prices = np.random.default_rng(0), np.array([3, 0.3, 3.75, 15, 20])
    kinds = ["input", "cache read", "cache write", "output", "reasoning"]
    runs, true_costs = [], []
    for read_within, write_within, thought_within in [*product((0, 1), repeat=3)] * 5:
        fresh, read, written, answer, thought = billed = random.integers(
            [5000, 1, 1, 5000, 1], [9999, 999, 999, 9999, 999]
        )
        usage = {
            "input_tokens": fresh + read_within * read + write_within * written,
            "cache_read_input_tokens": read,
            "cache_creation_input_tokens": written,
            "output_tokens": answer + thought_within * thought,
            "reasoning_tokens": thought,
            "total_tokens": billed.sum(),
        }
        runs.append({"model": "large", "passed": read_within, **usage})
        true_costs.append(billed @ prices)
    table = {"large": {f"{kind} per token": float(price) for kind, price in zip(kinds, prices, strict=True)}}
    assert estimate(runs, **LLM | {"token_prices": table}).costs == approx([np.mean(true_costs)])


def test_a_run_with_no_total_follows_its_models_other_runs():
    assert estimate(runs_with(OPEN, OPEN | {"total_tokens": 10_100}), **LLM).costs == approx([0.0072])


def test_one_missing_input_does_not_put_the_cache_beside_it():
    usages = [OPEN | {"total_tokens": 10_100}] * 19 + [OPEN | {"input_tokens": None}]
    with pytest.warns(pm.MenuWarning, match="the cell is empty"):
        assert estimate(runs_with(*usages), **LLM).costs == approx([0.0072])


def test_a_part_that_exceeds_its_parent_is_beside_it_whatever_the_total():
    usages = [OPEN | {"input_tokens": fresh, "total_tokens": fresh + 100} for fresh in (1000, 19_000)]
    with pytest.warns(pm.MenuWarning, match="the totals have 36,000 tokens fewer"):
        assert estimate(runs_with(*usages), **LLM).costs == approx([0.0342])


def test_one_option_settles_what_nothing_else_does(cli):
    pd.json_normalize(runs_with(OPEN, OPEN)).to_csv("log.csv", index=False)
    flags = ["--action", "model", "--score", "passed", "--token-prices", LLM["token_prices"], "--json"]
    command = ["estimate", "log.csv", EXPORTS / "buyers.csv", *flags]
    asked = cli(*command, code=2).err
    assert "'usage.cache_read_input_tokens'" in asked
    assert "--tokens-beside" in asked
    for answer, cost in [("none", 0.0072), ("usage.cache_read_input_tokens", 0.0342)]:
        assert cli(*command, "--tokens-beside", answer).json["actions"][0]["cost"] == approx(cost)
    assert "usage.output_tokens" in cli(*command, "--tokens-beside", "usage.output_tokens", code=2).err


def test_each_model_of_a_run_is_charged_at_its_own_prices():
    used = {"input_tokens": 10, "output_tokens": 1}
    runs = runs_with(*[{"large": used}] * 9, {"large": used, "maker/rare-4.1": used}, field="model_usage")
    table = {"large": {"input per token": 1, "output per token": 10}}
    with pytest.raises(pm.InputError, match=r"no prices for 'maker/rare-4\.1'"):
        estimate(runs, **LLM | {"token_prices": table})
    table["rare-4.1"] = {"input per token": 5, "output per token": 50}
    assert estimate(runs, **LLM | {"token_prices": table}).costs == approx([20 + 100 / 10])


def test_a_question_that_is_scored_in_two_ways_is_asked_about():
    options = {"action": "model", "score": "exact_match"}
    with pytest.warns(pm.MenuWarning, match=r"each 'doc_id' once for each 'filter' \('strict', 'flexible'\).*--where"):
        estimate("two_filters.jsonl", **options)
    for way, good in [("strict", 0.1), ("flexible", 0.8)]:
        market = estimate("two_filters.jsonl", **options, where={"filter": way})
        assert (market.runs, market.probabilities[0, -1]) == ((20,), approx(good))
    assert estimate("two_filters.jsonl", **options | {"action": ["model", "filter"]}).runs == (20, 20)


def test_repeated_trials_of_a_question_are_runs():
    runs = pd.DataFrame({"action": "a", "doc_id": [*range(20)] * 2, "topic": ["law", "art"] * 20, "cost": 1})
    assert estimate(runs.assign(score=[0, 1, 1, 1] * 10, epoch=[1] * 20 + [2] * 20)).runs == (40,)


def test_runs_that_were_cut_off_can_be_given_their_cost(cli):
    with pytest.warns(pm.MenuWarning, match="20 failed runs.*too little.*--failed-cost"):
        assert estimate("timeouts.csv", duration="seconds", rate=2).costs == [30]
    flags = ["--duration", "seconds", "--rate", 2, "--failed-cost", 120, "--json"]
    run = cli("estimate", EXPORTS / "timeouts.csv", EXPORTS / "buyers.csv", *flags)
    assert run.json["actions"][0]["cost"] == (30 + 120) / 2
    assert "too little" not in run.err


def test_c_and_i_are_correct_and_incorrect():
    assert estimate("letter_grades.csv").probabilities.tolist() == [[0.25, 0.75]]
    with pytest.raises(pm.InputError, match="'A' is not a number"):
        estimate(pd.DataFrame({"action": "a", "score": [*"ABC"], "cost": 1}))
