"""Types with volumes, odds and costs of their own: every scheme's optimum, and what declines such a market."""

import itertools
import pickle
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from account_markets import KNOWN, small_market
from scheme_oracle import best_of_scheme, best_prices

import pyomo_menus as pm
from formulations import TwoPart
from pyomo_menus.methods import account_bound

GENERAL = ("two-part", "big-m", "big-m-textbook", "disjunctive")
CHARGES = [None, "fee", "upfront", "usage", "fee+upfront", "fee+usage", "upfront+usage"]
SCHEMES = [
    dict(zip(("max_contracts", "charges", "usage", "commitment"), values, strict=True))
    for values in itertools.product([None, 1, 2], CHARGES, ["voluntary", "mandatory"], [True, False])
]


@pytest.mark.parametrize("formulation", GENERAL)
@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name, formulation):
    market, answers = KNOWN[name]
    for options, profit in answers:
        assert pm.solve(market, formulation, gap=0, **options).profit == pytest.approx(profit, abs=1e-6)


def check_against_the_oracle(seed, scheme):
    market = small_market(seed)
    best, slack = best_of_scheme(market, **scheme), 2e-5 * market.largest_value
    for place, formulation in enumerate(GENERAL):
        result = pm.solve(market, formulation, gap=0, accelerate=(seed // 2 + place) % 2 == 0, **scheme)
        assert result.status == "optimal", formulation
        assert result.profit == pytest.approx(best, abs=slack), formulation
        assert pm.evaluate(market, result.menu).profit == pytest.approx(result.profit)


@pytest.mark.parametrize(("seed", "scheme"), list(enumerate(SCHEMES)), ids=str)
def test_every_scheme_of_every_general_formulation_is_exact(seed, scheme):
    """The oracle lets an indifferent buyer spare the seller from shirking, so that gets markets with no ties."""
    check_against_the_oracle(2 * seed + (seed // 4 % 2 or not scheme["commitment"]), scheme)


def test_a_fee_is_charged_by_default_only_where_types_have_volumes():
    with_volumes, without = KNOWN["two volumes"][0], KNOWN["two rates"][0]
    assert any(contract.fee for contract in pm.solve(with_volumes).menu)
    assert pm.build(without).component("fee") is None
    assert pm.solve(with_volumes, charges="upfront+usage").options == {"charges": "upfront+usage"}


@pytest.mark.parametrize("charges", ["fee", "fee+usage"])
@pytest.mark.parametrize("usage", ["voluntary", "mandatory"])
def test_on_the_papers_market_a_fee_earns_what_an_upfront_price_does(charges, usage):
    market = pm.random_market("uniform", 5, 3, 3, seed=2)
    by_fee = pm.solve(market, charges=charges, usage=usage, gap=0)
    assert not any(contract.upfront for contract in by_fee.menu)
    upfront = pm.solve(market, charges=charges.replace("fee", "upfront"), usage=usage, gap=0)
    assert by_fee.profit == pytest.approx(upfront.profit)


def test_accounts_that_are_all_alike_earn_what_the_papers_market_does():
    market = pm.random_market("niche", 6, 3, 4, seed=3)
    assert pm.solve(market.replace(volumes=[7] * 6), gap=0).profit == pytest.approx(7 * pm.solve(market, gap=0).profit)


@pytest.mark.parametrize("name", ["fptas", "lottery", "single-parameter", "single-parameter-profit"])
def test_what_holds_only_for_the_papers_market_declines(name):
    with pytest.raises(pm.NotApplicableError, match=r"volumes, odds or costs of their own: .*Solve with two-part"):
        pm.solve(KNOWN["two volumes"][0], name)


@dataclass(frozen=True)
class Budget(pm.Rule):
    def constrain(self, m, rows):
        rows.spent = pyo.Constraint(expr=sum(m.weight[t] * m.cost[a] * m.assign[t, a] for t, a in m.assign) <= 100)

    def excess(self, evaluation):
        return 0


class ReadsSharedOdds(pm.Formulation):
    def worth(self, m, u, t):
        return sum(m.probability[a, q] * m.value[u, q] * m.assign[t, a] for a, q in m.actions * m.outcomes)


class ReadsOwnOdds(pm.Formulation):
    charges = "fee+upfront"

    def worth(self, m, u, t):
        return sum(m.type_probability[u, a, q] * m.value[u, q] * m.assign[t, a] for a, q in m.actions * m.outcomes)


@pytest.mark.parametrize("types", [3, 2000])
def test_a_rule_that_reads_the_shared_costs_is_told_what_to_read(types):
    with pytest.raises(pm.NotApplicableError, match=r"reads m.cost.*m.type_cost\[t, a\]"):
        pm.solve(pm.random_market("accounts", types, 2, 2).replace(rules=[Budget()]), max_contracts=2, time_limit=5)


def test_a_users_formulation_reads_each_types_own_odds():
    market = pm.random_market("accounts", 4, 2, 3, seed=1)
    with pytest.raises(pm.NotApplicableError, match=r"reads m.probability.*m.type_probability\[t, a, q\]"):
        pm.solve(market, ReadsSharedOdds())
    for each in (market, pm.random_market("uniform", 4, 2, 3)):
        best = best_of_scheme(each, max_contracts=2, charges="fee+upfront")
        assert pm.solve(each, ReadsOwnOdds(max_contracts=2), gap=0).profit == pytest.approx(best)


class ReadsTheMarket(pm.Formulation):
    def __init__(self, read):
        self.read_figure = read

    def declare(self, m):
        self.read_figure(m.market)

    def worth(self, m, u, t):
        return ReadsOwnOdds.worth(self, m, u, t)


class AlgorithmOnSharedCosts(pm.Formulation):
    has_model = False

    def shortcut(self, market, watch):
        return pm.Solution(pm.Menu(), {}, market.values.max() - market.costs.min())


@pytest.mark.parametrize(
    ("formulation", "instead"),
    [
        (ReadsTheMarket(lambda market: market.probabilities), "odds"),
        (ReadsTheMarket(lambda market: market.odds_of("a0")), "odds"),
        (ReadsTheMarket(lambda market: market.present().costs), "job_costs"),
        (AlgorithmOnSharedCosts(), "job_costs"),
    ],
)
def test_shared_figures_cannot_be_read_from_the_market_either(formulation, instead):
    market = pm.random_market("accounts", 3, 2, 2).replace(weights=[1, 1, 0])
    with pytest.raises(pm.NotApplicableError, match=rf"reads market\..* Read market\.{instead},"):
        pm.solve(market, formulation)
    assert pm.build(market).market is market


def test_a_hook_may_give_the_market_to_the_library():
    market = KNOWN["two volumes"][0]
    formulation = ReadsTheMarket(lambda market: pm.evaluate(market.replace(weights=[1, 2]), pm.Menu()))
    assert pm.solve(market, formulation, gap=0).profit == pytest.approx(65)


def test_a_refusal_is_not_logged_by_pyomo_too(caplog):
    with pytest.raises(pm.NotApplicableError):
        pm.build(KNOWN["two volumes"][0], ReadsSharedOdds())
    assert not caplog.records


def test_the_bound_on_what_usage_prices_add_declines():
    with pytest.raises(pm.NotApplicableError, match=r"Proposition 4\.2"):
        pm.h_mu(KNOWN["two volumes"][0])


def test_a_formulation_for_the_papers_market_may_have_its_own_fee_and_volume():
    class WithOwnNames(TwoPart):
        def declare(self, m):
            super().declare(m)
            m.fee, m.volume = pyo.Param(initialize=3), pyo.Param(m.types, initialize=50)

    market = pm.random_market("uniform", 4, 2, 3).replace(rules=[pm.rules.Capacity("a0", 0.5)])
    assert pm.solve(market, WithOwnNames(), gap=0).profit == pytest.approx(pm.solve(market, gap=0).profit)


def test_a_model_of_accounts_can_be_copied_edited_and_printed():
    market = KNOWN["two volumes"][0]
    model = pickle.loads(pickle.dumps(pm.build(market).clone()))
    model.no_fees = pyo.Constraint(expr=sum(model.fee.values()) <= 0)
    assert pm.solve(model, gap=0).profit == pytest.approx(55)
    assert r"s_u \geq n_u (V(u;t) - w_t) - \phi_t" in str(pm.maths(market))


def test_types_are_merged_only_if_all_their_figures_are_the_same():
    values, volumes = [[3.0]] * 3, [10, 100, 10]
    market = pm.Market.from_arrays([1, 1, 1], [1], [[1]], values, volumes=volumes, type_costs=[[1], [1], [1]])
    assert market.merged().volumes.tolist() == [10, 100]
    assert len(market.replace(type_costs=[[1], [1], [2]]).merged().types) == 3


def test_a_type_with_no_jobs_buys_nothing():
    market = KNOWN["two volumes"][0].replace(volumes=[0, 100], objective=["customer_value(amount=5)"])
    result = pm.solve(market, gap=0)
    assert (result.choices["t0"], result.objective_value) == (None, pytest.approx(52.5))


@pytest.mark.parametrize("charges", ["fee", "fee+usage", None])
@pytest.mark.parametrize("copies", [1, 30])
def test_local_search_comes_near_the_optimum(charges, copies, budget):
    """The copies differ by a little, so that they are not merged and the search smooths."""
    from pyomo_menus.methods.local.search import good_menu
    from pyomo_menus.support.watch import Watch

    market = pm.random_market("accounts", 7, 2, 3, seed=5)
    best = pm.solve(market, max_contracts=2, charges=charges, gap=0).profit
    places, noise = np.tile(np.arange(7), copies), 1 + 1e-6 * np.arange(7 * copies)[:, None]
    many = market.of_types(places, types=None, values=market.values[places] * noise)
    menu = good_menu(many, TwoPart(max_contracts=2, charges=charges).scheme(many), [], Watch(4), seed=0)
    assert 0.93 * best <= pm.evaluate(many, menu).profit <= 1.001 * best


@pytest.mark.parametrize("usage", ["mandatory", "voluntary"])
@pytest.mark.parametrize("seed", [0, 10])
def test_two_accounts_that_like_two_contracts_equally_cannot_each_be_given_prices_that_suit_its_costs(seed, usage):
    """Under mandatory usage and shared odds, free buyers all take the same contract of an action."""
    alike = pm.random_market("training", 4, 3, 3, seed)
    market = alike.replace(type_costs=alike.costs * np.random.default_rng(seed).lognormal(0, 0.5, (4, 3)))
    result = pm.solve(market, commitment=False, usage=usage, gap=0, accelerate=False)
    assert result.status == "optimal" and pm.evaluate(market, result.menu).is_feasible
    if usage == "mandatory":
        menus = (actions for size in (1, 2, 3) for actions in itertools.combinations(range(3), size))
        best = max(best_prices(market, actions, ["upfront", "usage"], True, False) for actions in menus)
        assert result.profit == pytest.approx(best, abs=2e-5 * market.largest_value)


@pytest.mark.parametrize(("seed", "scheme"), list(enumerate(SCHEMES[:28:2])), ids=str)
def test_the_bound_by_groups_holds_and_ends_no_weaker_than_the_models_lp(seed, scheme, monkeypatch):
    monkeypatch.setattr(account_bound, "FIRST_SIZE", 2)
    market = pm.random_market("accounts", 8, 2, 3, seed)
    old_plan = pm.Contract("old", "a0", 0.5, {"q2": 1}, fee=10, included={"q2": 5})
    market = market.replace(rules=[pm.rules.Keep(old_plan)] * (seed % 2), rivals=[pm.Rival("rival", 1, like="a1")])
    formulation = TwoPart(**scheme)
    bounds = list(account_bound.bounds_by_groups(market, formulation.scheme(market), lambda: False))
    model = pm.build(market, formulation)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    pyo.SolverFactory("highs").solve(model)
    assert bounds == sorted(bounds, reverse=True)
    assert pm.solve(market, formulation, gap=0).profit - 1e-6 <= bounds[-1] <= 1.001 * pyo.value(model.objective)


def test_a_setting_of_solve_is_not_suggested_in_its_own_place():
    with pytest.raises(pm.InputError, match="time_limit= is a setting of solve, and not an option of two-part"):
        pm.build(pm.known_market("A.6"), time_limit=3)


@pytest.mark.parametrize("formulation", ["two-part", "big-m-textbook"])
def test_a_tie_on_an_outcome_that_only_shirking_brings_is_settled(formulation):
    odds = [[[0.75, 0.25], [0.5, 0.5]], [[0.5, 0.5], [1, 0]], [[0, 1], [0.4, 0.6]]]
    values, own = [[8, 3], [-2, 1], [7, 5]], {"volumes": [0.5, 3, 0.5], "type_probabilities": odds}
    market = pm.Market.from_arrays([1, 2, 1], [1, 1], [[0, 1], [1, 0]], values, **own)
    result = pm.solve(
        market, formulation, gap=0, accelerate=False, charges="fee+usage", commitment=False, max_contracts=1
    )
    assert result.profit == pytest.approx(1.125, abs=1e-4)  # by enumeration
