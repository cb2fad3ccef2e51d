"""Every rule, alone and in pairs. Our menu must keep them by the oracle's lights, and no menu on a grid may beat it."""

import itertools

import pytest
from pytest import approx
from rule_oracle import SCHEMES, best_on_a_grid, profit_of, tiny_market

import pyomo_menus as pm
from pyomo_menus import rules

RULES = {
    "max_upfront": rules.MaxUpfront(1.5),
    "min_upfront": rules.MinUpfront(3, "a0"),
    "max_bill": rules.MaxBill(3),
    "always_free": rules.AlwaysFree("q1"),
    "min_gross_margin": rules.MinGrossMargin(0.75),
    "capacity": rules.Capacity("a0", 0.4),
    "must_serve": rules.MustServe("t0"),
    "keep": rules.Keep(pm.Contract("A", "a0", 0.5, {"q1": 4})),
    "rival": pm.Rival("other", 2, [0.5, 0.5]),
}
CASES = [*itertools.combinations(RULES, 1), *itertools.combinations(RULES, 2)]


def ruled(seed, names):
    chosen = [RULES[name] for name in names]
    rivals = [each for each in chosen if isinstance(each, pm.Rival)]
    return tiny_market(seed).replace(rules=[each for each in chosen if each not in rivals], rivals=rivals)


def solved(market, formulation, best, **keywords):
    result = pm.solve(market, formulation, gap=0, **keywords)
    if result.status == "infeasible":
        assert best == -float("inf")
        assert set(result.conflicts) <= {rule.label for rule in market.rules} and result.conflicts
        return None
    assert result.status == "optimal"
    assert profit_of(market, result.menu) == approx(result.profit, abs=1e-7)
    assert result.bound >= best - 1e-9
    assert result.profit >= best - 2e-4
    assert profit_of(market, result.printed.menu) >= result.profit - 1e-3 * abs(result.profit) - 1e-9
    return result.profit


def check(market, others):
    best = best_on_a_grid(market)
    full = [solved(market, name, best) for name in ("two-part", "big-m", "big-m-textbook")]
    assert full == approx([solved(market, "two-part", best, accelerate=False)] * 3, abs=2e-4)
    for name in others:
        profit = solved(market, name, best_on_a_grid(market, **SCHEMES[name]))
        assert profit is None or name == "mandatory" or profit <= full[0] + 2e-4  # it can charge those who would reject


@pytest.mark.parametrize(
    ("seed", "names"), list(enumerate(CASES)), ids=lambda each: "+".join(each) if isinstance(each, tuple) else each
)
def test_alone_and_in_pairs(seed, names):
    others = list(SCHEMES)[3:]
    check(ruled(seed, names), others if len(names) == 1 else others[seed % 3 :: 3])
