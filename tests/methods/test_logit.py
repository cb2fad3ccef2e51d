"""Softmax annealing, against SciPy's softmax, finite differences and the audit."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import softmax

import pyomo_menus as pm
from pyomo_menus.domain.buyers import Buyers
from pyomo_menus.methods.local.pricing import Pricing
from pyomo_menus.methods.local.smoothing import climbed
from pyomo_menus.methods.logit import logit_choice


@pytest.mark.parametrize("as_list", [False, True])
def test_logit_choice_gives_the_expected_gain_and_its_derivatives(as_list):
    utility, gain, direction = np.random.default_rng(1).normal(size=(3, 4, 5))  # the first option is the outside one
    direction[0] = 0

    def expected(utility, gain):
        return (softmax(utility / 0.7, axis=0) * gain).sum(axis=0)

    def options(table):
        return table[1:].T.ravel() if as_list else table[1:]

    groups = (np.arange(5).repeat(3), np.arange(0, 15, 3)) if as_list else None
    earned, by_gain, by_utility = logit_choice(options(utility), options(gain), (utility[0], gain[0]), 0.7, groups)
    assert earned == approx(expected(utility, gain))
    for derivative, moved in [
        (by_gain, expected(utility, gain + 1e-6 * direction)),
        (by_utility, expected(utility + 1e-6 * direction, gain)),
    ]:
        assert (derivative * options(direction)).sum() == approx((moved - earned).sum() / 1e-6, rel=1e-4)


@pytest.mark.parametrize("upfront", [True, False])
def test_annealing_under_mandatory_usage_counts_bad_outcomes_and_bars_nothing(upfront):
    """The contract is worth from 0 to 4, evenly, so the best expected payment is 2, which half of the buyers make."""
    values = np.column_stack([np.linspace(6, 14, 400), np.full(400, -6)])
    market = pm.Market.from_arrays(np.ones(400), [0], [[0.5, 0.5]], values)
    scheme = pm.Scheme(upfront=upfront, usage="mandatory")
    pricing = Pricing(Buyers.of(market), scheme, pm.Menu(usage="mandatory"))
    found = climbed(pricing, [pricing.tariff(0, 0, np.array([0.5, 0.5]))], (0.05, 0.01, 0.003), lambda: False)
    assert pm.evaluate(market, pricing.menu(found)).profit == approx(1, rel=0.01)
