"""Every scheme in every formulation, against a MILP that shares nothing with them."""

import dataclasses
import pickle
from functools import partial
from itertools import product

import pyomo.environ as pyo
import pytest
from conftest import ROOT
from helpers import QualityCap, blocks
from oracles import awkward_market, checked_profit
from pytest import approx
from scheme_oracle import best_of_scheme

import pyomo_menus as pm
from formulations import BigM, BigMTextbook, Disjunctive, Lottery, TwoPart, UpfrontOnly, UsageOnly
from pyomo_menus.audit.evaluation import scheme_objections
from pyomo_menus.methods import problem
from pyomo_menus.modeling import options

GENERAL = ["two-part", "big-m", "big-m-textbook", "disjunctive"]
FIXING = {
    "upfront-only": ("charges", "upfront"),
    "usage-only": ("charges", "usage"),
    "mandatory": ("usage", "mandatory"),
    "hidden-action": ("commitment", False),
}
CHOICES = {
    "max_contracts": [None, 2],
    "charges": ["upfront+usage", "upfront", "usage"],
    "usage": ["voluntary", "mandatory"],
    "commitment": [True, False],
}
SCHEMES = [dict(zip(CHOICES, values, strict=True)) for values in product(*CHOICES.values())]
# The options change the optimum of each. The first has ties, zero odds and negative values.
LIMITS = {"whole": 2, "measured": 1}
MARKETS = {"whole": awkward_market(251), "measured": pm.random_market("uniform", 3, 2, 3, 31)}


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: "-".join(map(str, scheme.values())))
@pytest.mark.parametrize("kind", MARKETS)
def test_every_formulation_finds_the_best_menu_of_every_scheme(kind, scheme, monkeypatch):
    monkeypatch.setattr(problem, "WORTH_A_START", 1)  # or only two-part would be searched on a market this small
    scheme = scheme | {"max_contracts": scheme["max_contracts"] and LIMITS[kind]}
    market, best = MARKETS[kind], best_of_scheme(MARKETS[kind], **scheme)
    names = [*GENERAL, *(name for name, (key, value) in FIXING.items() if scheme[key] == value)]
    for name, accelerate in product(names, [True, False]):
        result = pm.solve(market, name, gap=0, accelerate=accelerate, **scheme)
        menu, where = result.menu, f"{result.label}, {accelerate=}"
        assert (result.status, checked_profit(market, result)) == ("optimal", approx(best, abs=1e-4)), where
        assert (menu.usage, menu.commitment) == (scheme["usage"], scheme["commitment"]), where
        assert len(menu) <= (scheme["max_contracts"] or 3), where
        assert "upfront" in scheme["charges"] or not any(contract.upfront for contract in menu), where
        assert "usage" in scheme["charges"] or all(x == 0 for c in menu for x in c.usage_prices.values()), where


@pytest.mark.parametrize("kind", MARKETS)
def test_each_option_matters_on_the_markets_of_the_matrix(kind):
    changes = [{"max_contracts": LIMITS[kind]}, {"charges": "upfront"}, {"usage": "mandatory"}, {"commitment": False}]
    widest = best_of_scheme(MARKETS[kind])
    assert all(abs(best_of_scheme(MARKETS[kind], **change) - widest) > 1e-3 for change in changes)


@pytest.mark.parametrize(
    ("name", "relaxed"),
    [
        ("two-part", 40.4912),
        ("big-m", 40.4912),
        ("big-m-textbook", 94.9293),
        ("disjunctive", 91.8689),
        ("disjunctive(reformulation=hull)", 40.4912),
        ("upfront-only", 39.1254),
        ("usage-only", 36.8254),
        ("mandatory", 39.1254),
        ("hidden-action", 40.4912),
        ("lottery", 40.4912),
        ("two-part(max_contracts=2)", 40.4912),
    ],
)
def test_each_formulations_lp_value(name, relaxed):
    """By plain Pyomo. A change here means that a formulation has become weaker or stronger."""
    model = pm.build(pm.random_market("uniform", 5, 2, 3, 1), name)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) == approx(relaxed, abs=1e-3)


def test_options_are_given_in_a_name_a_call_or_a_constructor_and_are_stored(automl, tmp_path):
    label = "big-m(max_contracts=2, charges=usage, commitment=False)"
    ways = [
        label,
        BigM(commitment=False, charges="Usage", max_contracts=2),
        pickle.loads(pickle.dumps(BigM(charges="usage"))),
    ]
    results = [
        pm.solve(automl, ways[0]),
        pm.solve(automl, ways[1]),
        pm.solve(automl, ways[2], max_contracts=2, commitment=False),
    ]
    pm.save(results[0], tmp_path / "result.json")
    results.append(pm.read_result(tmp_path / "result.json"))
    assert {(each.label, each.menu.commitment, round(each.profit, 3)) for each in results} == {
        (label, False, round(results[0].profit, 3))
    }


def test_a_copy_of_a_dataclass_keeps_its_options():
    hull = dataclasses.replace(Disjunctive(max_contracts=2), reformulation="hull")
    assert hull.label == "disjunctive(reformulation=hull, max_contracts=2)"
    assert TwoPart(2, charges="usage") == TwoPart(2, charges="usage") != TwoPart(2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"charges": "upfront+monthly"}, "Unknown charge 'monthly'"),
        ({"charges": 3}, "charges is 3"),
        ({"usage": "optional"}, "Unknown usage 'optional'"),
        ({"commitment": "no"}, "give true or false"),
        ({"max_contracts": 0}, "max_contracts is 0"),
    ],
)
def test_a_bad_option_is_named(automl, given, message):
    with pytest.raises(pm.InputError, match=message):
        pm.solve(automl, "big-m", **given)


def test_compare_gives_an_option_to_every_row_or_declines_the_row(automl):
    names = ["two-part", "big-m", "usage-only", "upfront-only", "lottery", "fptas"]
    comparison = pm.compare(automl, names, max_contracts=1, charges="usage")
    assert [row.status for row in comparison.rows] == ["optimal"] * 3 + ["not_applicable"] * 3
    assert [row.profit for row in comparison.rows[:3]] == approx([comparison["big-m"].profit] * 3, rel=1e-4)
    assert "it always has charges=upfront" in comparison.rows[3].reason
    assert "cannot take max_contracts=1" in comparison.rows[4].reason and comparison.unused == ()


def test_a_sweep_varies_any_option(cli):
    rows = cli(
        "sweep",
        "automl.json",
        "-f",
        "big-m",
        "--vary",
        "charges",
        "--values",
        "upfront,usage",
        "--max-contracts",
        2,
        "--workers",
        1,
        "--json",
    ).json["rows"]
    expected = [pm.solve(pm.example("automl"), name, max_contracts=2).profit for name in ("upfront-only", "usage-only")]
    assert [row["profit"] for row in rows] == approx(expected, rel=1e-4)


def test_the_flags_reach_the_solve_and_its_published_prices(cli):
    cli("solve", "automl.json", "--charges", "usage", "--no-commitment", "--max-contracts", 2, "-o", "best.json")
    run = cli("publish", "automl.json", "best.json", "--step", 1, "--value-error", 0.05, "--json").json
    assert {key: run["options"][key] for key in ("max_contracts", "charges", "commitment")} == pm.read_result(
        "best.json"
    ).options
    menu = pm.Menu.from_dict(run)
    assert 0 < len(menu) <= 2 and not any(contract.upfront for contract in menu) and not menu.commitment
    assert pm.evaluate(pm.example("automl"), menu).is_feasible


def test_publish_refuses_a_scheme_that_prices_alone_cannot_keep(automl):
    with pytest.raises(pm.InputError, match="the limit is 1"):
        pm.publish(automl, pm.solve(automl), step=1, max_contracts=1)
    with pytest.raises(pm.InputError, match="A margin needs a small upfront price"):
        pm.publish(automl, pm.solve(automl, charges="usage"), margin=1)


@pytest.mark.parametrize("limit", [None, 2])
def test_a_subclass_fixes_an_option_as_an_attribute(automl, limit):
    class NoCommitment(TwoPart):
        commitment = False

    result = pm.solve(automl, NoCommitment(limit), gap=0)
    assert not result.menu.commitment
    assert result.profit == approx(pm.solve(automl, "hidden-action", max_contracts=limit, gap=0).profit)


@pytest.mark.parametrize("parent", [TwoPart, BigM, BigMTextbook, Disjunctive])
@pytest.mark.parametrize("fixed", [{"usage": "mandatory"}, {"max_contracts": 1}, {"charges": "usage"}], ids=str)
def test_a_class_attribute_gives_the_optimum_of_its_scheme(parent, fixed):
    market = pm.Market.from_arrays(
        [3, 2, 1], [1, 6], [[0.6, 0.3, 0.1], [0.1, 0.4, 0.5]], [[-4, 10, 14], [2, 12, 30], [20, 5, 50]]
    )
    result = pm.solve(market, type("Fixed", (parent,), fixed), gap=0)
    assert result.profit == approx(best_of_scheme(market, **fixed), abs=1e-4)


def test_a_fixed_limit_refuses_another(automl):
    with pytest.raises(pm.NotApplicableError, match="always has max_contracts=1"):
        pm.solve(automl, type("One", (TwoPart,), {"max_contracts": 1}), max_contracts=2)


def test_a_subclass_that_widens_its_parents_charges_still_keeps_those_given():
    class WithUpfront(UsageOnly):
        def declare(self, m):
            super().declare(m)
            m.upfront.unfix()

    market = MARKETS["measured"]
    profits = [pm.solve(market, WithUpfront, gap=0, **given).profit for given in ({}, {"charges": "usage"})]
    assert profits == approx([best_of_scheme(market), best_of_scheme(market, charges="usage")], abs=1e-4)


def test_a_model_or_a_result_in_hand_refuses_other_options():
    market = MARKETS["measured"].replace(rules=["max_bill(1000)"])
    result, model = pm.solve(market, max_contracts=2), pm.build(market, max_contracts=2)
    for use in (result.rule_costs, partial(pm.maths, model), partial(pm.report, market, result=result.detached())):
        with pytest.raises(pm.InputError, match=r"cannot become two-part\(max_contracts=1\)"):
            use(max_contracts=1)
    assert [row.cost for row in result.rule_costs(max_contracts=2).rows] == [0]


def test_a_mandatory_price_is_rounded_up_where_the_seller_would_otherwise_shirk():
    """The dear action costs 5 more and adds 0.4 to the odds, so it needs a price of 12.5. The buyer pays 15 in all."""
    market = pm.Market.from_arrays([1], [1, 6], [[0.9, 0.1], [0.5, 0.5]], [[0, 30]])
    menu = pm.Menu([pm.Contract("A", "a1", 8.75, {"q1": 12.5})], "mandatory", commitment=False)
    published = pm.publish(market, menu, step=1).menu
    assert [(contract.upfront, contract.usage_prices["q1"]) for contract in published] == [(8, 13)]


def test_a_mix_of_classes_cannot_drop_a_limit(automl):
    class Both(Lottery, UpfrontOnly):
        pass

    class Forgetful(TwoPart):
        def declare(self, m):
            TwoPart.declare(TwoPart(), m)

    with pytest.raises(pm.NotApplicableError, match="cannot take max_contracts=1"):
        pm.solve(automl, Both(max_contracts=1))
    with pytest.raises(pm.AuditError, match="the limit is 1"):
        pm.solve(automl, Forgetful(max_contracts=1))


def test_the_audit_checks_each_option(automl):
    menu = pm.Menu([pm.Contract("A", "exhaustive", 100, {"failed": None}), pm.Contract("B", "quick", 20)])
    evaluation = pm.evaluate(automl, menu)
    assert scheme_objections(evaluation, pm.Scheme()) == []
    narrower = {"max_contracts": 1, "upfront": False, "usage_prices": False, "usage": "mandatory", "commitment": False}
    assert all(scheme_objections(evaluation, pm.Scheme(**{key: value})) for key, value in narrower.items())
    hidden = pm.evaluate(automl, dataclasses.replace(menu, commitment=False))
    assert "the seller would rather" in scheme_objections(hidden, pm.Scheme(commitment=False))[0]


class ByAction(pm.Formulation):
    """Usage prices, with only the hooks that rules need. It reuses a name of the limit's."""

    def declare(self, m):
        cells = m.types, m.actions, m.outcomes
        m.choose = pyo.Var(*cells, domain=pyo.Binary)
        m.x = pyo.Var(*cells, bounds=lambda m, t, a, q: (0, m.value[t, q]))
        m.g = pyo.Var(m.types, *cells, bounds=lambda m, u, t, a, q: (0, m.value[u, q]))
        m.own = pyo.Constraint(*cells, rule=lambda m, t, a, q: m.choose[t, a, q] <= m.assign[t, a])
        m.cheap = pyo.Constraint(*cells, rule=lambda m, t, a, q: m.x[t, a, q] <= m.value[t, q] * m.choose[t, a, q])
        m.gains = pyo.Constraint(m.types, *cells, rule=lambda m, u, t, a, q: m.g[u, t, a, q] >= self.net(m, u, t, a, q))

    def net(self, m, u, t, a, q):
        return m.value[u, q] * m.choose[t, a, q] - m.x[t, a, q]

    def worth(self, m, u, t):
        cells = m.actions * m.outcomes
        return sum(m.probability[a, q] * (self.net(m, t, t, a, q) if u == t else m.g[u, t, a, q]) for a, q in cells)

    def usage_revenue(self, m, t):
        return sum(m.probability[a, q] * m.x[t, a, q] for a, q in m.actions * m.outcomes)

    def usage_prices(self, m, t, a):
        return {q: m.x[t, a, q].value if m.choose[t, a, q].value > 0.5 else None for q in m.outcomes}


class WithHooks(ByAction):
    def barred(self, m, t, a, q):
        return m.assign[t, a] - m.choose[t, a, q]

    def usage_payment(self, m, t, a, q):
        return m.probability[a, q] * m.x[t, a, q]


@pytest.mark.parametrize("scheme", [scheme for scheme in SCHEMES if scheme["usage"] == "voluntary"], ids=str)
def test_a_formulation_of_ones_own_gets_each_option_from_its_hooks(scheme):
    for market in MARKETS.values():
        assert pm.solve(market, WithHooks, gap=0, **scheme).profit == approx(best_of_scheme(market, **scheme), abs=1e-4)


@pytest.mark.parametrize(
    ("formulation", "given", "hook"),
    [
        (ByAction, {"max_contracts": 2}, "barred"),
        (ByAction, {"commitment": False}, "usage_payment"),
        (ByAction, {"charges": "upfront"}, "barred"),
        (WithHooks, {"usage": "mandatory"}, "under_mandatory_usage"),
        (
            type("Mine", (BigMTextbook,), {"declare": lambda self, m: BigMTextbook.declare(self, m)}),
            {"usage": "mandatory"},
            "under_mandatory_usage",
        ),
        (QualityCap, {"charges": "usage"}, "usage_revenue"),
    ],
)
def test_an_option_that_lacks_its_hook_names_the_hook(automl, formulation, given, hook):
    with pytest.raises(pm.NotApplicableError, match=f"Define {hook}"):
        pm.solve(automl, formulation, **given)


@pytest.mark.parametrize(
    "given", [{"charges": "upfront"}, {"usage": "mandatory"}, {"charges": "upfront", "commitment": False}]
)
def test_a_formulation_with_no_usage_prices_needs_no_hook(given):
    for market in MARKETS.values():
        assert pm.solve(market, QualityCap, gap=0, **given).profit == approx(best_of_scheme(market, **given), abs=1e-4)


def test_a_shared_contract_is_one_that_the_formulation_allows():
    """Each type wants another outcome. One contract could serve both only by opening two."""

    class OneOpen(QualityCap):
        def worth(self, m, u, t):
            return sum(m.probability[a, q] * m.value[u, q] * m.cap[t, a, q] for a, q in m.actions * m.outcomes)

        def usage_prices(self, m, t, a):
            return pm.open_only(m.outcomes, (m.cap[t, a, q].value > 0.5 for q in m.outcomes))

    market = pm.Market.from_arrays([1, 1], [0], [[0.5, 0.5]], [[8, 0], [0, 8]])
    assert [pm.solve(market, OneOpen, max_contracts=size).profit for size in (1, 2)] == approx([2, 4])


def test_an_option_of_ones_own_works_on_every_formulation(automl, monkeypatch):
    monkeypatch.setattr(options, "_added", {})
    exec(blocks(ROOT / "docs" / "schemes.md", "python")[1], {"pm": pm, "market": automl})
    alone = [
        automl.replace(actions=["a"], costs=automl.costs[[a]], probabilities=automl.probabilities[[a]])
        for a in range(len(automl.actions))
    ]
    comparison = pm.compare(automl, ["two-part", "big-m", "lottery"], max_actions=1)
    assert [row.profit for row in comparison.rows[:2]] == approx(
        [max(pm.solve(each).profit for each in alone)] * 2, rel=1e-4
    )
    assert (comparison.best.options, comparison.rows[2].status) == ({"max_actions": 1}, "not_applicable")
    assert pm.solve(pm.build(automl, "big-m(max_actions=1)")).profit == approx(comparison.best.profit, rel=1e-4)
    assert comparison.best.rule_costs().rows == ()
    assert Lottery.why_no_rules in comparison.rows[2].reason


def test_an_option_that_makes_the_rules_infeasible_is_named():
    market = pm.Market.from_arrays([1], [0, 1], [[1, 0], [0, 1]], [[4, 8]], rules=["must_serve(t0)", "capacity(a0,0)"])
    result = pm.solve(market, "big-m", charges="upfront", commitment=False, max_contracts=2)
    assert result.conflicts == (
        "must_serve(type=t0)",
        "capacity(action=a0, share=0)",
        "charges=upfront",
        "commitment=False",
    )


def test_released_hooks_still_guide_the_search_and_subclasses_inherit_no_claim(automl):
    class Exact(BigM):
        def scheme(self):
            return pm.Scheme()

    class Child(Exact):
        def guidance(self, market):
            return super().guidance(market)

    class Allowed(BigM):
        def stand_in(self, market):
            return pm.StandIn(pm.Scheme(), market, bounds=True)

    assert (pm.solve(automl, Exact).solved_model, Child().guidance(automl).is_exact) == (False, False)
    assert (Allowed().guidance(automl).bounds, Allowed(usage="mandatory").guidance(automl).bounds) == (True, False)
    assert len(pm.solve(automl, Exact, max_contracts=1).menu) == 1
