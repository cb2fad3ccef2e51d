import sys
from itertools import islice

import pytest
from wrong_formulations import ADMITS, CUTS, RIGHT, WRONG, Plain, changed, name_of, rows, subclass, without

import pyomo_menus as pm
from formulations import BigM, TwoPart
from pyomo_menus.solvers.request import Answer
from pyomo_menus.solvers.solver import BUILT_IN, Solver
from pyomo_menus.studies import checking
from pyomo_menus.studies.small_markets import KINDS, simpler, small_markets

LATE = ("NegativeValues", "FourToAnAction")  # these take dozens of markets, so only the whole trial has them
NoIC = changed("NoIC", Plain, without("incentive_compatibility"))


def check(formulation, **keywords):
    return pm.check_formulation(formulation, time_limit=None, **keywords)


@pytest.mark.slow
def test_every_wrong_formulation_is_caught(monkeypatch):
    """Without the shrinking, which takes most of the time."""
    monkeypatch.setattr(checking, "simpler", lambda market: iter(()))
    found = [(name_of(each), check(each, **keywords).fault) for each, _, keywords in WRONG if name_of(each) not in LATE]
    assert found == [(name_of(each), fault) for each, fault, _ in WRONG if name_of(each) not in LATE]


@pytest.mark.slow
def test_right_formulations_agree():
    assert [name_of(each) for each, keywords in RIGHT if not check(each, markets=1, seed=2, **keywords)] == []


def test_every_kind_of_market_is_tried_or_declined():
    verdict = check(Plain, markets=len(KINDS))
    assert verdict and set(KINDS) - set(verdict.agreed) == set(verdict.skipped) >= {"accounts"}
    assert "m.probability" in verdict.skipped["accounts"] and "not compared on these kinds: accounts" in str(verdict)
    markets = {kind: market for (kind, market), _ in zip(small_markets(0), KINDS, strict=False)}
    assert markets["negative values"].values.min() < 0 == markets["zero odds"].probabilities.min()
    assert markets["small units"].values.max() < 0.1 and markets["large units"].values.max() > 1e6


def test_the_market_is_small_and_shows_the_fault():
    verdict = check(NoIC)
    assert (verdict.fault, verdict.market.shape) == (ADMITS, (2, 1, 1))
    with pytest.raises(pm.AuditError, match="would rather take"):
        pm.solve(verdict.market, NoIC)
    with pytest.raises(
        AssertionError, match=r"NoIC admits a bad menu\. On a market with 2 types, .* would rather take"
    ):
        assert verdict  # as pytest shows it


def test_a_market_whose_values_are_all_zero_keeps_its_units():
    market = pm.Market.from_arrays([1], [50], [[1]], [[0]])
    assert max(each.costs.max() for each in simpler(market)) == 0


def test_every_built_in_rule_of_a_job_and_every_term_has_a_turn():
    tried = {type(each) for _, market in islice(small_markets(1), 54) for each in market.declarations}
    offered = {getattr(module, name) for module in (pm.rules, pm.terms) for name in module.__all__}
    kinds = {each for each in offered if isinstance(each, type) and issubclass(each, pm.Rule | pm.Term)}
    assert tried == kinds - {pm.Rule, pm.Term, pm.rules.MaxFee}


def test_neither_the_search_nor_a_shortcut_hides_a_fault():
    def claims_all(self, market):
        return pm.Guidance.for_whole_scheme(self.scheme(market), market, is_exact=True)

    half = changed("Half", TwoPart, rows(lambda m, t: m.upfront[t] <= m.ceiling[t] / 2, "types"), guidance=claims_all)
    verdict = check(half)
    best = pm.evaluate(verdict.market, verdict.menu).profit
    assert verdict.fault == CUTS and pm.solve(verdict.market, half).profit == pytest.approx(best)
    assert pm.solve(verdict.market, half, accelerate=False).profit < best


@pytest.mark.parametrize("answer", [Answer("infeasible"), Answer("stopped").failed("it", "no reason")])
def test_a_solver_that_errs_neither_makes_a_fault_nor_hides_one(answer, monkeypatch):
    class Erring(Solver):
        def solve(self, request, hooks=None):
            return answer

    monkeypatch.setattr(checking, "simpler", lambda market: iter(()))
    erring = Erring(BUILT_IN.name, BUILT_IN.quirks)
    assert check(Plain, markets=2, solver=erring).agreed == {"measured numbers": 1, "ties": 1}
    assert check(NoIC, solver=erring).fault == ADMITS


def test_a_bad_menu_is_a_fault_even_where_theorem_5_1_fails(monkeypatch):
    def by_odds_of(whose):
        def worth(self, m, u, t):
            odds = m.type_probability
            return sum(odds[whose(u, t), a, q] * m.value[u, q] * m.open[t, a, q] for a, q in m.actions * m.outcomes)

        return subclass("Odds", Plain, worth=worth)

    monkeypatch.setattr(checking, "simpler", lambda market: iter(()))
    monkeypatch.setattr(checking, "small_markets", lambda _: (m for m in small_markets(0) if m[1].odds_differ))
    assert check(by_odds_of(lambda u, t: t), markets=3).fault == ADMITS
    assert check(by_odds_of(lambda u, t: u), markets=3)


def test_a_check_that_is_cut_short_warns_and_names_what_it_missed(monkeypatch):
    monkeypatch.setattr(checking, "SHRINKING_SHARE", 1)  # so that it is late after one market
    with pytest.warns(pm.MenuWarning, match="left 89 untried. It was not compared on these kinds: ties; .*; terms"):
        assert pm.check_formulation(Plain, time_limit=100)


def test_options_reach_both_sides():
    assert str(check(BigM(max_contracts=1), like="two-part", markets=1)).startswith(
        "big-m(max_contracts=1) agrees with two-part(max_contracts=1) on 1 small market"
    )


def test_nothing_compared_is_no_agreement():
    def declines(self, market):
        raise pm.NotApplicableError("It takes nothing.")

    with pytest.raises(pm.NotApplicableError, match=r"on any market\. It takes nothing"):
        check(subclass("Shy", Plain, check=declines), markets=3)
    with pytest.raises(pm.InputError, match="does not take accelerate"):
        check(Plain, accelerate=True)


def test_an_error_is_reported_with_its_line(capsys, caplog):
    verdict = check(subclass("Typo", Plain, value=lambda self, m, u, t, q: m.valeu[u, q]))
    assert f"at line {sys._getframe().f_lineno - 1} of test_checking.py: AttributeError" in verdict.reason
    assert not caplog.records and not capsys.readouterr().out
