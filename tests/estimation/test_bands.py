"""Scores into bands, and the misreadings that nothing later would show."""

import pandas as pd
import pytest
from pytest import approx

import pyomo_menus as pm


def odds(scores, values=(10, 30), heading="score", **options):
    runs = pd.DataFrame({"action": "a", heading: scores, "cost": 1})
    buyers = pd.DataFrame([{"name": "lab", "weight": 1} | {f"q{k}": value for k, value in enumerate(values)}])
    return pm.estimate(runs, buyers, score=heading, min_runs=1, **options).probabilities[0].tolist()


@pytest.mark.parametrize("bands", [[5, 2], [2, 5]])
def test_where_lower_is_better_the_highest_scores_are_the_worst_outcome(bands):
    scores = [9, 5, 4, 2, 1, 0, 0, None]
    assert odds(scores, (1, 2, 3), "loss", lower_is_better=True, bands=bands) == [1 / 8, 1 / 8, 2 / 8, 4 / 8]


def test_quantiles_of_a_loss():
    assert odds([1, 2, 3, 4, 5], lower_is_better=True) == [0.4, 0.6]  # the median run is in the better band


@pytest.mark.parametrize("heading", ["val_loss", "metrics.RMSE", "errorRate", "eval/perplexity"])
def test_a_name_that_suggests_a_loss(heading):
    with pytest.warns(pm.MenuWarning, match="sounds like a loss.*lower_is_better=True"):
        odds([1, 2], heading=heading)
    assert odds([1, 2, 2, 2], heading=heading, lower_is_better=False) == [0.25, 0.75]


@pytest.mark.parametrize("heading", ["neg_log_loss", "glossary", "answer"])
def test_a_name_that_does_not(heading):
    assert odds([1, 2, 2, 2], heading=heading) == [0.25, 0.75]


def test_values_that_fall_get_a_warning_unless_the_direction_is_stated():
    for direction, remedy in ((None, "lower_is_better=True"), (True, "worst first")):
        with pytest.warns(pm.MenuWarning, match=f"values fall from 'q0' to 'q1'.*{remedy}"):
            odds([1, 2], (30, 10), lower_is_better=direction)
    assert odds([1, 2, 2, 2], (30, 10), lower_is_better=False) == [0.25, 0.75]


@pytest.mark.parametrize(
    ("miss", "hit"), [(0, 1), (1, 5), (-1, 1), (False, True), ("FALSE", "true"), ("Fail", "Pass"), ("no", "yes")]
)
def test_two_valued_scores_have_two_bands(miss, hit):
    assert odds([miss] * 3 + [hit]) == odds([hit] * 3 + [miss], lower_is_better=True) == [0.75, 0.25]
    assert odds([miss] + [hit] * 3) == [0.25, 0.75]
    with pytest.raises(pm.InputError, match=r"two values.*values="):
        odds([miss, hit], (1, 2, 3))


def test_verdicts_that_all_agree():
    assert (odds([0, 0]), odds([1, 1]), odds([0, 0], lower_is_better=True)) == ([1, 0], [0, 1], [0, 1])


def test_a_miss_fails_if_buyers_value_one_outcome():
    assert odds([0, 0, 0, 1], [10]) == [0.75, 0.25]


def test_fail_beside_numbers_is_a_failed_run():
    assert odds(["0", "1", "1", "fail"]) == [0.25, 0.25, 0.5]


@pytest.mark.parametrize(
    ("scores", "expected"),
    [([0] * 7 + [1, 2, 3], [0.7, 0.1, 0.2]), ([0, 1, 2] + [3] * 7, [0.2, 0.1, 0.7])],
)
def test_ties_leave_no_band_empty(scores, expected):
    with pytest.warns(pm.MenuWarning, match="not equally full"):
        assert odds(scores, (1, 2, 3)) == approx(expected)


def test_bands_that_divide_nothing():
    with pytest.warns(pm.MenuWarning, match=r"one side of 80, .* from 0.5 to 0.9.*80%"):
        odds([0.5, 0.9], bands=[80])
    with pytest.warns(pm.MenuWarning, match="one side of 0.8, .* from 50 to 90"):
        odds([50, 90], bands=["80%"])
    with pytest.warns(pm.MenuWarning, match="drop the %"):
        odds([0, 50, 90], bands=["80%"])
    assert odds([0.5, 0.8, 0.9, 1], bands="80%") == odds(["50%", "80%", "90%", "100%"], bands=0.8) == [0.25, 0.75]


@pytest.mark.parametrize("heading", ["MSELoss", "losses", "top5err", "NRMSE", "failure_rate", "neg_log_likelihood"])
def test_more_names_of_losses(heading):
    with pytest.warns(pm.MenuWarning, match="sounds like a loss"):
        odds([1, 2], heading=heading)


def test_a_loss_for_each_model():
    runs, buyers = pd.DataFrame({"a_loss": [2, 3], "b_loss": [0.5, 1]}), pd.DataFrame({"poor": [1], "good": [2]})
    with pytest.warns(pm.MenuWarning, match="'a_loss' sounds like a loss"):
        pm.estimate(runs, buyers, costs={"a_loss": 1, "b_loss": 2}, min_runs=1)


def test_a_whole_number_meant_as_a_starting_score():
    with pytest.raises(pm.InputError, match=r"bands=\[8\]"):
        odds([4, 9], bands=8)


def test_a_word_among_losses_is_not_the_best_of_them():
    assert odds([0.2, 0.9, "failure", 0.8], lower_is_better=True, bands=[0.5]) == [0.25, 0.5, 0.25]
    assert odds(["success", "failure"]) == [0.5, 0.5]
    with pytest.warns(pm.MenuWarning, match="read as 1 and 0.*the first in row 4"):
        odds([0.2, 0.9, "no"], lower_is_better=True)
