import csv
import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import quietly
from hypothesis import given, settings, strategies as st
from oracles import awkward_market, best_free_or_barred, checked_profit
from pytest import approx
from threadpoolctl import ThreadpoolController

import pyomo_menus as pm
from benchmarks.markets import envy_free_market
from formulations import TwoPart
from pyomo_menus.methods.direct.arrays import Arrays
from pyomo_menus.methods.direct.lagrangian import Lagrangian
from pyomo_menus.methods.direct.model import Cuts, LeanModel
from pyomo_menus.methods.direct.neighbourhoods import RelatedTypes
from pyomo_menus.methods.direct.relaxation import Relaxation
from pyomo_menus.methods.direct.slices import with_slices
from pyomo_menus.solvers import highs
from pyomo_menus.support.optimise import one_blas_thread
from pyomo_menus.support.watch import Watch

seeds = st.integers(0, 10**6)
families = st.sampled_from(["training", "uniform", "niche"])
quick = settings(max_examples=30, derandomize=True, deadline=None)


@settings(quick, max_examples=100)
@given(seeds, st.booleans(), st.sampled_from([1, 2]))
def test_search_reaches_the_brute_force_optimum(seed, may_bar, threads):
    market = awkward_market(seed)
    result = pm.solve(market, "two-part" if may_bar else "upfront-only", gap=0, threads=threads)
    assert (result.status, result.accelerated) == ("optimal", True)
    assert checked_profit(market, result) == approx(best_free_or_barred(market, may_bar), abs=1e-9)


@quick
@given(seeds, families, st.sampled_from(["two-part", "upfront-only", "usage-only"]))
def test_search_never_changes_an_optimum(seed, family, formulation):
    market = pm.random_market(family, 4 if formulation == "usage-only" else 6, 3, 4, seed)
    fast, plain = (pm.solve(market, formulation, gap=0, accelerate=flag) for flag in (True, False))
    assert fast.profit == approx(plain.profit, rel=1e-6)
    assert fast.bound >= plain.profit * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_lazy_rows_reach_the_same_optimum(seed):
    market = pm.random_market("niche", 26, 2, 3, seed)
    assert pm.solve(market, gap=0).profit == approx(pm.solve(market, gap=0, accelerate=False).profit, rel=1e-6)


@quick
@given(seeds, st.booleans())
def test_every_bound_is_valid_and_every_plan_feasible(seed, may_bar):
    market = awkward_market(seed)
    best, problem = best_free_or_barred(market, may_bar), Arrays(market, may_bar)
    lagrangian = Lagrangian(problem)
    lagrangian.multipliers = np.random.default_rng(seed).exponential(size=len(lagrangian.cuts))
    bounds = [lagrangian.bound(), *(bound for bound, _ in lagrangian.descend(lambda: False, 20))]
    relaxation = Relaxation(LeanModel(problem, problem.domain()), Cuts.none(problem), lambda: False)
    assert min(*bounds, with_slices(relaxation)[0]) * problem.unit >= best - 1e-9

    plans, neighbourhoods = list(relaxation.allocations(Watch())), RelatedTypes(problem, None, seed).search(Watch())
    for plan in [*plans, *(neighbourhoods.improved(plans[-1], lambda: False) or plans[-1] for _ in range(3))]:
        assert plan.value * problem.unit <= pm.evaluate(market, problem.menu(plan)[0]).profit + 1e-9 <= best + 2e-9


@quick
@given(seeds)
def test_an_edited_model_gets_no_reductions(seed):
    """The reductions drop sales below cost, which this rule demands."""
    market = awkward_market(seed, lowest=1)
    market = market.replace(costs=market.costs + 20)
    model = pm.build(market)
    model.serve = pyo.Constraint(expr=sum(model.assign["t0", a] for a in model.actions) == 1)
    with quietly():
        result = pm.solve(model)
    assert (result.status, result.accelerated) == ("optimal", False)
    assert result.choices["t0"] is not None
    assert checked_profit(market, result) < 0


def test_a_subclass_keeps_its_own_rules(automl):
    class Capped(TwoPart):
        def declare(self, m):
            super().declare(m)
            m.cap = pyo.Constraint(m.types, rule=lambda m, t: m.upfront[t] <= 100)

    result = pm.solve(automl, Capped())
    assert not result.accelerated
    assert max(contract.upfront for contract in result.menu) == approx(100)


@quick
@given(seeds, families)
def test_slice_cuts_cut_off_no_menu(seed, family):
    problem, rng = Arrays(pm.random_market(family, 7, 3, 6, seed)), np.random.default_rng(seed)
    model = LeanModel(problem, problem.domain())
    relaxation = Relaxation(model, Cuts.none(problem), lambda: False)
    bound, _ = with_slices(relaxation)
    for _ in range(30):
        plan = problem.settle(rng.integers(3, size=7), rng.random((7, 6)) < 0.7, rng.uniform(10, 90, 7))
        assert relaxation.program.violation(model.point(plan)) < 1e-7
    assert bound * problem.unit >= pm.solve(problem.market, gap=0).profit * (1 - 1e-9)


def test_many_types_reach_the_same_optimum():
    market = pm.random_market("uniform", 42, 2, 2, 1)
    plain = pm.solve(market, gap=0, accelerate=False).profit
    assert [pm.solve(market, gap=0, threads=threads).profit for threads in (1, 2)] == approx([plain] * 2, rel=1e-6)


def test_identical_types_are_merged():
    small = pm.random_market("uniform", 4, 2, 3, 1)
    large = pm.Market.from_arrays(
        np.tile(small.weights, 100), small.costs, small.probabilities, np.tile(small.values, (100, 1))
    )
    for formulation in ("two-part", "usage-only"):
        result = pm.solve(large, formulation, gap=0)
        assert checked_profit(large, result) == approx(pm.solve(small, formulation, gap=0).profit)
        assert result.size.variables < 200


@pytest.mark.parametrize("family", ["training", "uniform", "niche"])
def test_under_a_limit_two_part_is_no_worse_than_upfront_only(budget, family):
    market = pm.random_market(family, 60, 5, 12, 1)
    both, upfront = (pm.solve(market, formulation, time_limit=1) for formulation in ("two-part", "upfront-only"))
    assert both.bound >= checked_profit(market, both) >= upfront.profit


def test_one_thread_means_one_for_the_search_for_highs_and_for_blas(monkeypatch):
    load, blas, searching, within = highs.load, ThreadpoolController().select(user_api="blas"), set(), set()

    def load_and_count(program, options):
        searching.add(threading.current_thread())
        within.update([options["threads"], *(library["num_threads"] for library in blas.info())])
        return load(program, options)

    monkeypatch.setattr(highs, "load", load_and_count)
    with one_blas_thread():  # as `learn` does, on a thread that lives on
        pass
    pm.solve(pm.random_market("uniform", 42, 2, 2, 1), gap=0.02, threads=1)
    assert (len(searching), within) == (1, {1})


def test_a_seed_always_gives_the_same_market():
    assert pm.random_market("uniform", 2, 2, 2, 1).values.tolist() == [[54.96, 2.76], [75.35, 53.81]]


@pytest.mark.parametrize("name", ["c00.txt", "n00.txt"])
def test_published_envy_free_optima(outside_data, name):
    with (outside_data / "envy_free" / "optima.csv").open() as file:
        published = {row["file"]: float(row["optimal_revenue"]) for row in csv.DictReader(file)}
    result = pm.solve(envy_free_market(outside_data / "envy_free" / name))
    assert 50 * result.profit == approx(published[name], rel=2e-4)
