"""Rules and rivals through every function, command and file."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product

import matplotlib.pyplot as plt
import pyomo.environ as pyo
import pytest
from conftest import ROOT
from helpers import MinMarketShare, QualityCap, read_back
from matplotlib.mathtext import MathTextParser
from pytest import approx
from rule_oracle import profit_of, tiny_market

import pyomo_menus as pm
from pyomo_menus.rules import AlwaysFree, Capacity, Keep, MaxBill, MaxUpfront, MinGrossMargin, MinUpfront, MustServe

FREE_TIER = Keep(pm.Contract("free", "quick", 0, {"good": None, "excellent": None}))
RIVAL = pm.Rival("boutique", 120, [0, 0, 0.1, 0.5, 0.4])
KNOWN = [  # by brute force
    ([MaxUpfront(30)], 69.3259),
    ([MaxBill(150)], 54.4604),
    ([MinUpfront(25)], 69.3259),
    ([MinUpfront(40)], 63.0927),
    ([AlwaysFree("excellent")], 68.8143),
    ([AlwaysFree("excellent"), MaxUpfront(150)], 60.3645),
    ([MinGrossMargin(0.85)], 43.7523),
    ([Capacity("exhaustive", share=0.3)], 54.843),
    ([MustServe("student")], 57.4314),
    ([FREE_TIER], 57.1022),
    ([RIVAL], 62.3025),
]
EVERY_RULE = [MaxUpfront(160), MinUpfront(5, "standard"), MaxBill(200), AlwaysFree("rough"), MinGrossMargin(0.2)]
EVERY_RULE += [Capacity("exhaustive", 0.3), MustServe("startup"), FREE_TIER]
STORED = ROOT / "tests" / "stored"


def under(market, given):
    rivals = [each for each in given if isinstance(each, pm.Rival)]
    return market.replace(rivals=rivals, rules=[each for each in given if each not in rivals])


def cases(rows):
    return pytest.mark.parametrize(
        ("given", "profit"), rows, ids=[" ".join(each.name for each in row[0]) for row in rows]
    )


@cases(KNOWN)
@pytest.mark.parametrize("formulation", ["two-part", "big-m"])
def test_rules_give_their_known_optima(automl, given, profit, formulation):
    result = pm.solve(market := under(automl, given), formulation)
    assert (result.status, result.profit) == ("optimal", approx(profit, abs=1e-3))
    assert profit_of(market, result.menu) == approx(result.profit)
    assert profit_of(market, result.printed.menu) >= 0.999 * result.profit


@pytest.mark.parametrize("formulation", ["two-part", "big-m-textbook", "usage-only(max_contracts=2)"])
def test_every_solver_settles_ties(solver, formulation):
    market = tiny_market(4).replace(
        rules=[Capacity("a0", 0.4), MaxBill(5)], rivals=[pm.Rival("other", 2.5, [0.5, 0.5])]
    )
    result = pm.solve(market, formulation, solver=solver)
    assert (result.status, profit_of(market, result.menu)) == (
        "optimal",
        approx(pm.solve(market, formulation).profit, rel=1e-4),
    )


@pytest.mark.parametrize(
    ("costs", "values", "rules", "profit"),
    [
        ([5, 7], [[12, 12], [12, 12], [10, 5], [6, 11]], [Capacity("a0", 0.5), MustServe("t0")], 4),
        ([9.5, 0], [[10, 0], [0, 10], [0, 10]], [MinUpfront(10), Capacity("a1", 0.5)], 0.5 / 3),
        ([9.5, 0], [[10, 0], [0, 10], [0, 10]], [MinUpfront(10, "a0"), MustServe("t0"), Capacity("a1", 0.5)], 0.5 / 3),
    ],
)
def test_settling_one_tie_leaves_harmless_ones_alone(solver, costs, values, rules, profit):
    market = pm.Market.from_arrays([1] * len(values), costs, [[1, 0], [0, 1]], values, rules=rules)
    result = pm.solve(market, solver=solver)
    assert (result.status, profit_of(market, result.menu)) == ("optimal", approx(profit, rel=1e-4))


def test_identical_buyers_are_not_split(solver):
    twins = pm.Market.from_arrays([1, 1], [10], [[1.0]], [[100], [100]], rules=[Capacity("a0", 0.5)])
    result = pm.solve(twins, solver=solver)
    assert (result.status, result.profit, len(result.menu)) == ("optimal", 0, 0)


@pytest.mark.parametrize("formulation", ["usage-only", "hidden-action", "mandatory", "two-part(max_contracts=2)"])
def test_a_bill_is_capped_on_the_rarest_outcomes(formulation):
    market = pm.random_market("training", 3, 3, 6, 5).replace(rules=[MaxBill(45)])  # a seed with tiny odds
    assert market.probabilities.min() < 1e-6
    result = pm.solve(market, formulation)
    assert (result.status, profit_of(market, result.menu)) == ("optimal", approx(result.profit))


@cases([row for row in KNOWN if not any(isinstance(rule, MaxUpfront) for rule in row[0])])
def test_a_formulation_of_ones_own(automl, given, profit):
    result = pm.solve(market := under(automl, given), QualityCap)
    assert profit_of(market, result.menu) == approx(result.profit)
    assert pm.solve(market, "upfront-only").profit - 1e-6 <= result.profit <= profit + 1e-3


@pytest.mark.parametrize("formulation", ["two-part", "usage-only", "mandatory", QualityCap])
def test_a_rule_of_ones_own(automl, tmp_path, formulation):
    market = automl.replace(rules=[MinMarketShare(0.9)])
    menu = pm.solve(market, formulation).menu
    assert None not in pm.evaluate(automl, menu).choices.values()
    pm.write_market(market, tmp_path / "market.csv")
    assert pm.read_market(tmp_path / "market.csv").rules == market.rules


def test_a_rule_whose_rows_miss_its_check_fails_the_audit(automl):
    @dataclass(frozen=True)
    class Toothless(MaxBill):
        def constrain(self, m, rows):
            pass

    market, cause = automl.replace(rules=[Toothless(150)]), r"toothless\(amount=150\) is broken by 52.23"
    with pytest.raises(pm.AuditError, match=cause):
        pm.solve(market, accelerate=False)
    with pytest.warns(pm.MenuWarning, match=cause):  # the search needs only the check
        result = pm.solve(market)
    assert (result.status, max(contract.upfront for contract in result.menu) <= 150) == ("approximate", True)


@pytest.mark.parametrize("given", [[MaxBill(3)], [pm.Rival("other", 1, [1, 0])]])
def test_no_formulation_ignores_a_rule(given):
    market = under(pm.known_market("A.6"), given)
    for row in pm.compare(market, "all").rows:
        if row.status == "not_applicable":
            assert f"{row.formulation} cannot take" in row.reason
        else:
            assert profit_of(market, row.result.menu) == approx(row.profit)
    assert pm.compare(market).h_mu is None


def test_a_rule_that_is_kept_anyway_needs_no_model(automl):
    result = pm.solve(automl.replace(rules=[MaxBill(500), MustServe("enterprise"), Capacity("thorough", 0)]))
    assert (result.status, result.size) == ("optimal", pm.solve(automl).size)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_knows_of_rivals(seed):
    market = pm.random_market(["uniform", "niche", "training"][seed % 3], 7, 3, 4, seed)
    market = market.replace(rivals=[pm.Rival("other", 0.3 * market.full_values.mean(), [0.4, 0.3, 0.2, 0.1])])
    for formulation in ("two-part", "upfront-only"):
        fast, plain = (pm.solve(market, formulation, gap=0, accelerate=flag) for flag in (True, False))
        assert (fast.profit, fast.bound) == approx((plain.profit, plain.profit), rel=1e-6)


def test_evaluate_lists_what_a_menu_breaks(automl):
    market = automl.replace(
        rules=[MaxBill(150), Capacity("exhaustive", 0.3), MustServe("student"), MinUpfront(5), FREE_TIER]
    )
    broken = pm.evaluate(market, pm.solve(automl).menu).broken_rules
    assert [(each.rule.name, each.by, each.where) for each in broken] == [
        ("max_bill", approx(52.2333, abs=1e-3), ("C",)),
        ("capacity", approx(0.05), ("exhaustive",)),
        ("must_serve", 1, ("student",)),
        ("keep", 1, ("free",)),
    ]


@pytest.mark.slow
def test_rules_that_cannot_hold_together_are_named(automl, cli):
    market = automl.replace(rules=[MaxBill(500), MustServe("student"), AlwaysFree("good"), MinUpfront(40)])
    result = pm.solve(market)
    assert (result.status, result.conflicts) == ("infeasible", ("must_serve(type=student)", "min_upfront(amount=40)"))
    assert "must_serve(type=student)" in pm.compare(market).rows[0].reason
    model = pm.build(automl.replace(rules=[MustServe("student"), MaxBill(500)]))
    model.greed = pyo.Constraint(expr=model.profit >= 60)
    assert set(pm.solve(model).conflicts) == {"must_serve(type=student)", "greed"}
    assert (
        "max_contracts=1"
        in pm.solve(automl.replace(rules=[FREE_TIER, MustServe("student")]), max_contracts=1).conflicts
    )
    crowded = automl.replace(rules=[FREE_TIER, Capacity("quick", 0.1), MinUpfront(50)])
    assert FREE_TIER.label in pm.solve(crowded).conflicts
    assert (
        "min_upfront(amount=40)"
        in cli("solve", "automl.json", "--rule", "must_serve(student)", "--rule", "min_upfront(40)", code=1).out
    )


def test_a_kept_contract_counts_toward_the_limit(automl):
    market = automl.replace(rules=[FREE_TIER, Keep(pm.Contract("A", "thorough", 50))])
    curve = pm.size_curve(market)
    assert [(point.value, len(point.row.result.menu)) for point in curve.points][:2] == [(2, 2), (3, 3)]
    assert all(profit_of(market, point.row.result.menu) == approx(point.row.profit) for point in curve.points)
    with pytest.raises(pm.NotApplicableError, match="more than max_contracts=1"):
        pm.solve(market, max_contracts=1)


@cases(KNOWN)
@pytest.mark.parametrize("grid", [{"step": 1}, {"step": 0.5, "margin": 0.25}, {}], ids=str)
def test_publishing_keeps_the_rules(automl, given, profit, grid):
    market = under(automl, given)
    published = pm.publish(market, pm.solve(market), **grid)
    assert 0.9 * profit < profit_of(market, published.menu) == approx(published.profit)
    assert profit_of(market, published.printed.menu) >= 0.999 * published.profit


@pytest.mark.parametrize("seed", range(8))
def test_publishing_against_every_price_list(seed):
    menu = pm.Menu([pm.Contract("x", "a0", 1), pm.Contract("y", "a1", 2)])
    given = [
        [Capacity("a0", 0.4)],
        [MustServe("t1"), MaxBill(3)],
        [MinGrossMargin(0.6), pm.Rival("r", 2, [0.5, 0.5])],
        [Keep(pm.Contract("x", "a1", 3)), MinUpfront(2)],
    ]
    market, best = under(tiny_market(seed), given[seed % 4]), None
    for prices in product([None, *range(7)], repeat=2):
        new = [replace(c, name=f"new {c.name}", upfront=x) for c, x in zip(menu, prices, strict=True) if x is not None]
        if not (trial := pm.evaluate(market, pm.Menu([*market.kept, *new]))).broken_rules:
            best = trial.profit if best is None else max(best, trial.profit)
    if best is None:
        with pytest.raises(pm.NoMenuError, match="must_serve"):
            pm.publish(market, menu, step=1)
    else:
        assert profit_of(market, pm.publish(market, menu, step=1, gap=0).menu) == approx(best)


def test_best_prices_keep_them_and_transformations_own_up(automl):
    capped = automl.replace(rules=[MaxUpfront(30)])
    menu = pm.solve(capped).menu
    assert profit_of(capped, pm.best_prices(capped, menu).menu) == approx(69.3259, abs=1e-3)
    with pytest.warns(pm.MenuWarning, match=r"max_upfront\(amount=30\) is broken by 172"):
        pm.to_free_or_barred(capped, menu)
    market = under(automl, [FREE_TIER, RIVAL])
    result = pm.solve(market)
    for changed in (pm.direct_prices(market, result.menu, result.choices), pm.open_top_contract(market, result.menu)):
        assert profit_of(market, changed) == approx(result.profit)


def test_a_built_model_has_them_for_any_solver(automl, tmp_path):
    market = under(automl, [*EVERY_RULE, RIVAL])
    best, model = pm.solve(market).profit, pickle.loads(pickle.dumps(pm.build(market)))
    pyo.SolverFactory("highs").solve(model)
    assert profit_of(market, pm.extract(model).menu) == approx(best, rel=2e-4)
    assert not pm.solve(model).edited
    with pytest.warns(pm.MenuWarning, match="is a relaxation"):
        pm.export(market, tmp_path / "model.lp")
    assert read_back("highs", tmp_path / "model.lp") == approx(best, rel=2e-4)


@pytest.mark.parametrize("formulation", ["two-part", "usage-only(max_contracts=2)", "repricing"])
def test_the_maths_shows_the_rows_of_the_rules(automl, formulation):
    from formulations import Repricing

    chosen = Repricing(pm.solve(automl, "usage-only").menu, step=1) if formulation == "repricing" else formulation
    lines = pm.maths(under(automl, [*EVERY_RULE, RIVAL]), formulation=chosen).lines
    assert {"rules.max_bill.bill", "rules.capacity.capacity", "ties.choose_alike"} <= {line.name for line in lines}
    for line in lines:
        assert line.latex, f"{line.name} has no LaTeX"
        MathTextParser("path").parse(f"${line.latex}$")


def test_what_each_rule_costs(automl, cli):
    costs = pm.solve(automl.replace(rules=[MaxBill(150), MinUpfront(5)])).rule_costs()
    assert costs.to_frame().cost.tolist() == approx([69.3259 - 54.4604, 0], abs=1e-3)
    run = cli("solve", "automl.json", "--rule", "max_bill(amount=150)", "--rule-costs", "--json").json
    assert (run["profit"], run["rule_costs"][0]["profit_without"]) == approx((54.4604, 69.3259), abs=1e-3)


@pytest.mark.parametrize(
    ("given", "vary", "values", "profits"),
    [
        ([MaxBill(1)], "rule:max_bill", [150, 500], [54.4604, 69.3259]),
        ([Capacity("quick", 1), Capacity("exhaustive", 1)], "rule:capacity:exhaustive", [0.3, 1], [54.843, 69.3259]),
        ([RIVAL], "rival:boutique", [120, 999], [62.3025, 69.3259]),
    ],
)
def test_sweeping_a_rule_or_a_rival(automl, tmp_path, given, vary, values, profits):
    with ThreadPoolExecutor(1) as pool:
        pm.sweep(under(automl, given), vary=vary, values=values, executor=pool, output=tmp_path / "rows.jsonl")
    assert pm.read_sweep(tmp_path / "rows.jsonl").to_frame().profit.tolist() == approx(profits, abs=1e-3)


def test_who_goes_to_a_rival_is_shown(automl, capsys):
    result = pm.solve(automl.replace(rivals=[pm.Rival("open $ource", 5, [0.2, 0.6, 0.2, 0, 0])]))
    assert (result.buyers[0].rival, result.buyers[0].surplus, result.choices["student"]) == (
        "open $ource",
        approx(7),
        None,
    )
    pm.show(result)
    assert "open $ource" in capsys.readouterr().out
    assert "goes to open $ource" in [text.get_text() for text in pm.plot_split(result).texts]
    plt.close("all")
    stored = pm.Result.from_dict(json.loads(json.dumps(result.to_dict())))
    assert (stored, stored.evaluation.welfare) == (result, result.evaluation.welfare)


@pytest.mark.parametrize("suffix", ["json", "toml", "csv", "tsv", "xlsx"])
def test_rules_and_rivals_read_back_from_a_file(automl, tmp_path, suffix):
    odd = 'a "b", (c) = 1'
    market = automl.replace(description="", actions=["quick", "standard", odd, "exhaustive"], costs=[3, 6, 14, 40])
    market = market.replace(probabilities=[[0.25, 0.25, 0.25, 0.125, 0.125]] * 4)  # a workbook holds 16 digits
    market = under(market, [*EVERY_RULE, Capacity(odd, 0.125), RIVAL])
    pm.write_market(market, tmp_path / f"market.{suffix}")
    assert pm.read_market(tmp_path / f"market.{suffix}") == market
    assert (market.to_dict()["version"], automl.to_dict()["version"]) == (2, 1)


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("max_bill(amount=150)", MaxBill(150)),
        (" Max-Bill ( 150, quick ) ", MaxBill(150, "quick")),
        ("capacity(share=30%, action='a, b')", Capacity("a, b", 0.3)),
        ("must_serve(type=big bank)", MustServe("big bank")),
        ("must_serve(\u201c007\u201d)", MustServe("007")),
    ],
)
def test_a_rule_reads_back_from_its_label(text, rule):
    assert pm.rules.read_rule(text) == rule == pm.rules.read_rule(rule.label)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max_bil(amount=1)", "Did you mean 'max_bill'"),
        ("max_bill(amout=1)", "Did you mean 'amount'"),
        ("max_bill", "lacks the key 'amount'"),
        ("max_bill(amount=lots)", "give a number"),
        ("max_bill(50%)", "plain money"),
        ("max_bill(amount=1,500)", "plain money"),
        ("max_bill(-1)", "non-negative"),
        ("max_bill(1, quick, 2)", "too many values"),
        ("max_bill(amount=1", "is not a rule"),
        ("capacity(exhaustiv, 0.3)", "Did you mean 'exhaustive'"),
        ("capacity(exhaustive, 30)", "a share from 0 to 1"),
        ("must_serve(studnet)", "Did you mean 'student'"),
        ('keep({"action": "quick", "upfront": 0, "usage_prices": {"god": 1}})', "Did you mean 'good'"),
    ],
)
def test_a_mistake_gets_one_clear_error(cli, text, message):
    run = cli("compare", "automl.json", "--rule", text, code=2)
    assert (message in run.err, run.err.count("\n")) == (True, 1)


def test_files_of_format_version_2_open_whole():
    market, result = pm.read_market(STORED / "market-2.json"), pm.read_result(STORED / "result-2.json")
    assert pm.read_market(STORED / "market-2.csv") == market.replace(description="")
    assert profit_of(market, pm.read_menu(STORED / "result-2.json")) == approx(result.profit)
    assert (len(result.rules), result.buyers[0].rival) == (len(market.rules), "open source")
    assert pm.read_sweep(STORED / "sweep-2.jsonl").to_frame().profit.tolist()[0] == approx(result.profit)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_sweep_resumes(tmp_path, version):
    lines = (STORED / f"sweep-{version}.jsonl").read_text().splitlines(keepends=True)
    (path := tmp_path / "rows.jsonl").write_text("".join(lines[:-1]))
    market = pm.known_market("exclusion") if version == 1 else pm.read_market(STORED / "market-2.json")
    inputs = {"vary": "cost:a0", "values": [0, 5]} if version == 1 else {"vary": "rule:max_bill", "values": [30, 20]}
    with ThreadPoolExecutor(1) as pool:
        assert pm.sweep(market, **inputs, output=path, executor=pool).complete
    assert path.read_text().splitlines(keepends=True)[:-1] == lines[:-1]
