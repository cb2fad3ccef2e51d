import copy
import dataclasses
import pickle

import numpy as np
import pytest

import pyomo_menus as pm

DOCUMENT = {
    "version": 1,
    "outcomes": ["poor", "good"],
    "actions": [{"name": "quick", "cost": 2, "probabilities": [0.7, 0.3]}],
    "types": [{"name": "startup", "weight": 3, "values": [10, 40]}],
}


def changed(section=None, **fields):
    document = copy.deepcopy(DOCUMENT)
    (document[section][0] if section else document).update(fields)
    return document


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (changed("types", values=[10, float("nan")]), "'values' of type 'startup' at outcome 'good' is nan"),
        (changed("actions", cost=float("inf")), "cost of action 'quick' is inf"),
        (changed("actions", cost=10**400), "give a finite number"),
        (changed("actions", cost=-1), "cost of action 'quick' is -1; it must be non-negative"),
        (changed("actions", cost="2"), "give a number"),
        (changed("types", weight=True), "give a number"),
        (changed("types", weight=-1), "weight of type 'startup' is -1"),
        (changed("types", weight=0), "Every type has weight 0"),
        (changed("types", values=[1, 2, 3]), "has 3 numbers for 2 outcomes"),
        (changed("types", values=5), "give a list"),
        (changed("types", name=" "), "name of type 1"),
        (changed("actions", probabilities=[0.7, 0.2]), "action 'quick' sum to 0.9"),
        (changed("actions", probabilities=[0.7, 0.29]), "sum to 0.99"),
        (changed("actions", probabilities=[1.2, -0.2]), "at outcome 'good' is -0.2"),
        (changed("types", wieght=1), "Type 1: unknown key 'wieght'. Did you mean 'weight'"),
        (changed(outcomes=["a", "a"]), "Duplicate outcome name 'a'"),
        (changed(types=DOCUMENT["types"] * 2), "Duplicate type name 'startup'"),
        (changed(types=[]), "no types"),
        (changed(types=[{"name": "x"}]), "lacks the key 'weight', 'values'"),
        (changed(version=5, novelty=1), "format version 5"),
        ([], "give an object"),
    ],
)
def test_a_bad_market_is_refused_with_the_cause(document, message):
    with pytest.raises(pm.InputError, match=message):
        pm.Market.from_dict(document)


@pytest.mark.parametrize("third", [0.33, 0.333, float(np.float32(1 / 3))])
def test_rounded_odds_are_rescaled(third):
    with pytest.warns(pm.MenuWarning, match="rescaled"):
        assert pm.Market.from_arrays([1], [0], [[third] * 3], [[1, 2, 3]]).probabilities.sum() == pytest.approx(1)


def test_markets_are_frozen_and_leave_their_inputs_alone():
    values = np.ones((2, 1))
    market = pm.Market.from_arrays([1, 3], [0], [[1]], values)
    values[0] = 5
    assert (market.values.tolist(), market.weights.tolist()) == ([[1], [1]], [0.25, 0.75])
    for same in (market, pickle.loads(pickle.dumps(market))):
        with pytest.raises(ValueError, match="read-only"):
            same.values[0] = 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        market.costs = None


def test_ragged_arrays_and_size_limit():
    with pytest.raises(pm.InputError, match="2 for weight, 1 for values"):
        pm.Market.from_arrays([1, 1], [0], [[1]], [[1]])
    with pytest.raises(pm.TooLargeError, match="25,000,000"):
        pm.random_market("uniform", 10**7, 3, 10)


@pytest.mark.parametrize(
    ("menu", "message"),
    [
        ({"contracts": [{"action": "slow", "upfront": 1}]}, "unknown action 'slow'"),
        ({"contracts": [{"action": "quick", "upfront": -1}]}, "upfront price of contract 'A' is -1"),
        ({"contracts": [{"action": "quick", "upfront": 1, "usage_prices": {"god": 1}}]}, "Did you mean 'good'"),
        (
            {"usage": "mandatory", "contracts": [{"action": "quick", "upfront": 1, "usage_prices": {"good": None}}]},
            "bars",
        ),
        ({"usage": "forced", "contracts": []}, "Unknown usage"),
        ({"contracts": [{"name": "A", "action": "quick", "upfront": 1}] * 2}, "Duplicate contract"),
        (
            {"contracts": [{"action": None, "upfront": 1, "mixture": [{"probability": 2, "action": "quick"}]}]},
            "at most 1",
        ),
    ],
)
def test_a_bad_menu_is_refused_with_the_cause(menu, message):
    with pytest.raises(pm.InputError, match=message):
        pm.evaluate(pm.Market.from_dict(DOCUMENT), menu)
