"""Branch and bound over boxes of flat prices."""

from itertools import product

import numpy as np
import pytest
from oracles import awkward_market, best_free_or_barred, checked_profit
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.methods.flat import boxes, steps
from pyomo_menus.methods.flat.bids import Bids


def survey(seed, types, actions):
    """Whole numbers on even seeds, which tie, and measured-looking ones on odd."""
    random = np.random.default_rng(seed)
    values = random.integers(0, 9, (types, actions)) if seed % 2 == 0 else random.uniform(0, 9, (types, actions))
    costs = random.integers(0, 3, actions)
    return pm.Market.from_arrays(random.integers(1, 4, types), costs, np.eye(actions), values)


def profits(market, prices):
    """At each row of prices, with ties going the seller's way."""
    margins = np.pad(prices - market.costs, ((0, 0), (1, 0)))[:, None]
    utility = np.pad(market.values - prices[:, None], ((0, 0), (0, 0), (1, 0)))
    return (
        np.where(utility >= utility.max(axis=2, keepdims=True) - 1e-12, margins, -np.inf).max(axis=2) @ market.weights
    )


@pytest.mark.parametrize("seed", range(16))
def test_boxes_reach_the_brute_force_optimum(monkeypatch, seed):
    monkeypatch.setattr(boxes, "FEWEST_TYPES", 0)
    market = awkward_market(seed, actions=3)
    result = pm.solve(market, "upfront-only", gap=0, threads=1 + seed % 2)
    assert checked_profit(market, result) == approx(best_free_or_barred(market, False), abs=1e-6) == result.bound
    assert result.status == "optimal"


@pytest.mark.parametrize(("seed", "most"), [(0, None), (2, None), (4, 2), (6, 1)])
def test_a_survey_in_whole_numbers_gets_the_best_whole_prices(seed, most):
    """Shortest paths of whole numbers are whole, so trying every whole price is exact."""
    market = survey(seed, 1500, 3)
    grid = np.array([row for row in product(range(10), repeat=3) if sum(price < 9 for price in row) <= (most or 3)])
    result = pm.solve(market, "upfront-only", max_contracts=most, gap=0)
    assert "boxes" in [step.name for step in result.steps] and len(result.menu) <= (most or 3)
    assert (result.status, result.profit) == ("optimal", approx(profits(market, grid).max()))


@pytest.mark.parametrize("seed", range(6))
def test_no_prices_in_a_box_beat_its_bound(seed):
    market, random = survey(seed, 4000, 2 + seed % 3 // 2), np.random.default_rng(seed)
    search = boxes.BoxSearch(Bids.of(market), None, 1)
    box = search.open[0][2]
    for _ in range(18):
        halves, _ = search._bounded(box.halved())
        box = halves.where(np.arange(2) == (halves.bounds.argmax() if random.random() < 0.8 else random.integers(2)))
        low, high = (market.costs + side[1:, 0] * market.first_best for side in (box.low, box.high))
        inside = random.uniform(low, high, (40, len(low)))
        prices = np.vstack([low, high, inside, np.clip(inside.round(), low, high)])
        assert profits(market, prices).max() <= box.bounds[0] * market.first_best + 1e-9
        if not box.axis[0]:
            break


@pytest.mark.parametrize("memory", [0, boxes.MOST_BYTES])
def test_boxes_and_the_model_agree_beside_a_rival(monkeypatch, memory):
    monkeypatch.setattr(boxes, "MOST_BYTES", memory)
    monkeypatch.setattr(boxes, "FEWEST_TYPES", 0)
    market = pm.random_market("uniform", 14, 3, 4, 1).replace(rivals=[pm.Rival("rival", 45, [0.25] * 4)])
    fast, plain = (pm.solve(market, "upfront-only", gap=0, accelerate=flag) for flag in (True, False))
    assert (fast.status, fast.profit) == ("optimal", approx(plain.profit, rel=1e-6))


def test_the_solver_proves_what_boxes_leave(monkeypatch):
    monkeypatch.setattr(boxes, "FEWEST_TYPES", 0)
    market = survey(1, 8, 5)
    best = pm.solve(market, "upfront-only", accelerate=False).profit
    monkeypatch.setattr(steps, "MOST_PAIRS", -1)
    result = pm.solve(market, "upfront-only")
    assert (result.status, result.profit) == ("optimal", approx(best, rel=2e-4))
    assert {"boxes", "envy cuts"} <= {step.name for step in result.steps}


def test_a_solver_that_did_not_run_is_not_passed_over_in_silence():
    with pytest.warns(pm.MenuWarning, match="highs did not run"):
        pm.solve(survey(1, 200, 2), "upfront-only", solver_options={"presolve": "off"})
