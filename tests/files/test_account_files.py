"""Accounts, fees and conditions in every format."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from account_markets import KNOWN, small_market
from conftest import ROOT
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.files import markets

STORED = ROOT / "tests" / "stored"
SUFFIXES = [".json", ".toml", ".csv", ".tsv", ".xlsx"]
TABLE = """\
kind,name,action,cost,weight,volume,groups,runs,like,escalated,resolved,fee,usage price: resolved,included: resolved,max jobs,open to
action,small,,0.05,,,,,,0.6,0.4,,,,,
type,shop,,,3,400,"self-serve, retail",,,0,2,,,,,
type,bank,,,1,9000,,,,0,5,,,,,
own,shop,small,0.04,,,,80,,0.3,0.7,,,,,
own,bank,small,0.09,,,,,,,,,,,,
rival,other,,,,,,,small,,,49,1.99,,,
keep,Old,small,,,,,,,,,20,barred,30,100,retail
"""  # noqa: E501
MARKET = pm.Market(
    ["escalated", "resolved"],
    [{"name": "small", "cost": 0.05, "probabilities": [0.6, 0.4]}],
    [
        {"name": "shop", "weight": 3, "values": [0, 2], "volume": 400, "groups": ["self-serve", "retail"]}
        | {"probabilities": {"small": [0.3, 0.7]}, "costs": {"small": 0.04}, "runs": {"small": 80}},
        {"name": "bank", "weight": 1, "values": [0, 5], "volume": 9000, "costs": {"small": 0.09}},
    ],
    rivals=[pm.Rival("other", like="small", usage_prices={"resolved": 1.99}, fee=49)],
    rules=[
        pm.rules.Keep(pm.Contract("Old", "small", 0, {"resolved": None}, (), 20, {"resolved": 30}, 100, ["retail"]))
    ],
)
PRICES = """\
plan,action,fee,resolved,included: resolved,max jobs,open to
Team,small,99,0.49,30,5000,self-serve
Scale,small,,1.5,,unlimited,
"""
MENU = pm.Menu(
    [
        pm.Contract("Team", "small", 0, {"resolved": 0.49}, (), 99, {"resolved": 30}, 5000, ["self-serve"]),
        pm.Contract("Scale", "small", 0, {"resolved": 1.5}),
    ]
)
PROFIT = 0.75 * (99 + 250 * 0.49 - 400 * 0.04) + 0.25 * (3600 * 1.5 - 9000 * 0.09)


@pytest.fixture
def file(tmp_path):
    def file(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return file


def test_typed_tables_mean_what_they_say(file):
    assert pm.read_market(file(TABLE)) == pm.read_market(pd.read_csv(file(TABLE))) == MARKET
    assert pm.read_menu(file(PRICES)) == pm.read_menu(pd.read_csv(file(PRICES)).to_dict("list")) == MENU
    assert pm.evaluate(MARKET, MENU).profit == approx(PROFIT)


def test_the_manuals_examples_agree(file):
    page = (ROOT / "docs" / "formats.md").read_text()
    table, prices = (re.findall(rf"```csv\n({start}.*?)```", page, re.S)[0] for start in ("kind,name,action", "plan,"))
    document = re.findall("```toml\n(version = 4.*?)```", page, re.S)[0]
    assert pm.read_market(file(table)) == pm.read_market(file(document, "market.toml"))
    assert pm.read_menu(file(prices)) == MENU


def test_the_printed_menu_reads_back():
    assert pm.read_menu(MENU.table().to_frame()) == MENU


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "outcomes", [("volume", "fee"), ("runs", "max jobs"), ("included: x", "action"), (" a", "included")]
)
def test_awkward_names_and_every_digit_read_back(tmp_path, suffix, outcomes):
    rng, (q, other), path = np.random.default_rng(len(outcomes[0])), outcomes, tmp_path / f"file{suffix}"
    groups = [["a, b", "-"], ["=x"], ["[1]", " y;"]]
    terms = {"fee": rng.random(), "included": {q: 1.125}, "max_jobs": 7.5, "open_to": groups[0]}
    plan = pm.Contract("Plan", "a0", 1 / 3, {q: None, other: 0}, **terms)
    market = pm.random_market("accounts", 3, 2, 2).replace(
        outcomes=outcomes,
        groups=groups,
        runs=[9, None],
        type_runs=[[0, 2.5], [4, 0], [0, 0]],
        rivals=[pm.Rival("r", 1, [0.5, 0.5], open_to=["-"]), pm.Rival("s", 0, None, "a1", {other: 2}, **terms)],
        rules=["max_fee(90)", pm.rules.Keep(plan), "max_bill(5)"],
    )
    pm.save(market, path)
    assert pm.read_market(path).to_dict() == market.to_dict()
    draws = [pm.Draw(0.5, a, {q: 1, other: 2}) for a in market.actions]
    lottery = pm.Contract("Draw", None, 1, {}, draws, fee=5, max_jobs=3, open_to=groups[2])
    for menu in pm.Menu([plan, lottery]), pm.Menu([pm.Contract("A", "a0", 1, {q: 1, other: 2})]):
        pm.save(menu, path)
        assert pm.read_menu(path) == menu


@pytest.mark.parametrize("suffix", [".json", ".csv", ".tsv", ".xlsx"])
def test_the_menu_of_a_result_reads_back(tmp_path, suffix):
    result = pm.solve(MARKET, charges="fee+usage")
    pm.save(result, path := tmp_path / f"result{suffix}")
    menu = pm.read_menu(path)
    assert menu["Old"].has_terms_of(MARKET.kept[0])
    assert pm.evaluate(MARKET, menu).profit == approx(result.profit, rel=1e-3)
    if suffix == ".json":
        assert pm.read_result(path) == result and pm.read_result(path).options == {"charges": "fee+usage"}


def test_an_outcome_called_volume_or_fee_keeps_its_meaning(file):
    market = pm.read_market(file("kind,name,cost,weight,volume,fee\naction,a,1,,0.5,0.5\ntype,t,,1,4,8\n"))
    assert (market.outcomes, market.volumes) == (("volume", "fee"), None)
    menu = pm.read_menu(file("contract,action,upfront,volume,fee\nA,a,1,0,6\n"))
    assert menu["A"].usage_prices == {"volume": 0, "fee": 6}
    assert pm.evaluate(market, menu).revenue == 1 + 0.5 * 6
    assert pm.evaluate(market.replace(outcomes=["volume", "good"]), menu).revenue == 0  # a fee of 6, and 1 upfront
    assert pm.evaluate(market.replace(outcomes=["volume", "good"], volumes=[2]), menu).revenue == 6 + 2


def test_doubtful_volumes_are_warned_of(file):
    with pytest.warns(pm.MenuWarning, match=r"row 4, column F \(volume\): the cell is empty"):
        assert pm.read_market(file(TABLE.replace("9000", ""))).volumes.tolist() == [400, 1]
    with pytest.warns(pm.MenuWarning, match="read as an outcome"):
        pm.read_market(file("kind,name,cost,weight,volume,q\naction,a,1,,0,1\ntype,t,,1,400,8\n"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",400,", ",-400,", r"row 3, column F \(volume\): -400 is negative.*Give 0 or more"),
        (",400,", ",many,", "row 3, column F .*not a number. Give the type's jobs"),
        ("0.09", "-0.09", r"row 6, column D \(cost\): -0.09 is negative"),
        ("0.3,0.7", "0.3,0.6", "row 5, .*'shop' under action 'small' sum to 0.9; they must sum to 1"),
        ("0.3,0.7", ",0.7", "row 5, column J .*empty"),
        ("bank,small", "bank,smal", "row 6, column C .*Did you mean 'small'"),
        ("own,bank", "own,bnak", "row 6, column B .*Unknown type 'bnak'"),
        ("own,bank", "own,shop", "row 6, .*row 5 has the figures"),
        ("100,retail", "100,retial", "row 8, .*Did you mean 'retail'"),
        ("price: resolved", "price: resolvd", "row 7, .*Did you mean 'resolved'"),
        ("small,,,49", "big,,,49", "row 7, column I .*Unknown action 'big'"),
        ("bank,,,1", "bank,,2,1", "row 4, .*a type has no cost.*'own'"),
        ("0,5,,", "0,5,9,", r"row 4, column L \(fee\): a type has no fee"),
        ("open to", "Fee", "this heading appears twice"),
    ],
)
def test_a_mistake_in_a_table_names_its_row(file, old, new, message):
    with pytest.raises(pm.InputError, match=message):
        pm.read_market(file(TABLE.replace(old, new)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"volume": -1}, "volume of type 'shop' is -1; it must be non-negative"),
        ({"volume": "many"}, "volume of type 'shop' is 'many'; give a number"),
        ({"costs": {"small": -1}}, "cost of type 'shop' under action 'small' is -1"),
        ({"costs": {"smal": 1}}, "type 'shop': unknown action 'smal'"),
        ({"probabilities": {"small": [0.3, 0.6]}}, "type 'shop' under action 'small' sum to 0.9"),
        ({"groups": ["self-serve"]}, "'Old': unknown group or type 'retail'"),
    ],
)
def test_a_mistake_in_a_document_names_its_record(file, change, message):
    document = MARKET.to_dict()
    document["types"][0] |= change
    with pytest.raises(pm.InputError, match=f"m.json: .*{message}"):
        pm.read_market(file(json.dumps(document), "m.json"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("99", "-99", r"row 2, column C \(fee\): -99 is negative"),
        (",30,", ",lots,", "row 2, column E .*not a number. Give how many are free"),
        ("5000", "0", "row 2, column F .*leave it empty for no cap"),
        ("included: resolved", "included", "say which outcome is included"),
    ],
)
def test_a_mistake_in_a_price_list_names_its_row(file, old, new, message):
    with pytest.raises(pm.InputError, match=message):
        pm.read_menu(file(PRICES.replace(old, new)))


def test_a_market_too_large_for_a_file_is_not_written_in_silence(tmp_path, monkeypatch):
    monkeypatch.setattr(markets, "MOST_CELLS", 20)
    with pytest.raises(pm.TooLargeError, match="limit of 20"):
        pm.save(pm.random_market("accounts", 6, 2, 2), tmp_path / "m.json")
    with pytest.warns(pm.MenuWarning, match="too large to read back"):
        pm.save(MARKET, tmp_path / "m.csv")


def test_files_of_format_version_4_open_whole():
    for suffix in (".json", ".toml", ".csv", ".xlsx"):
        assert pm.read_market(STORED / f"market-4{suffix}") == MARKET
        assert pm.read_menu(STORED / f"menu-4{suffix}") == MENU
    result = pm.read_result(STORED / "result-4.json")
    assert pm.evaluate(MARKET, result.menu).profit == approx(result.profit)
    assert (result.options, result.buyers[1].jobs) == ({"charges": "fee+usage"}, 9000)


def test_a_stored_sweep_of_accounts_resumes(tmp_path):
    lines = (STORED / "sweep-4.jsonl").read_text().splitlines(keepends=True)
    (path := tmp_path / "rows.jsonl").write_text("".join(lines[:-1]))
    with ThreadPoolExecutor(1) as pool:
        resumed = pm.sweep(MARKET, vary="volume", values=[1, 2], output=path, executor=pool)
    assert path.read_text().splitlines(keepends=True)[:-1] == lines[:-1]
    assert resumed.to_frame().profit.tolist() == approx(pm.read_sweep(STORED / "sweep-4.jsonl").to_frame().profit)


@pytest.mark.parametrize(
    ("name", "vary", "values", "profits"),
    [
        ("two volumes", "volume", [1, 2], [65, 130]),
        ("two volumes", "volume:t1", [0], [15]),
        ("dear to serve", "cost:a0", [0, 0.5], [8, 4.75]),  # the costs are then 0.5 and 6
        ("dear to serve", "weight:t1", [0], [7]),
        ("dear to serve", "value:t1:q0", [7], [3.5]),
    ],
)
def test_a_sweep_varies_what_accounts_have(name, vary, values, profits):
    with ThreadPoolExecutor(1) as pool:
        swept = pm.sweep(KNOWN[name][0], vary=vary, values=values, executor=pool)
    assert swept.to_frame().profit.tolist() == approx(profits)


def test_a_sweep_varies_a_rivals_prices_and_refuses_to_scale_from_nothing():
    market = KNOWN["two volumes"][0].replace(
        values=[[3], [3]], rivals=[pm.Rival("r", like="a0", usage_prices={"q0": 0})]
    )
    with ThreadPoolExecutor(1) as pool:
        for vary, profit in [("rival:r:fee", 2), ("rival:r:q0", 2 * 55)]:
            assert pm.sweep(market, vary=vary, values=[2], executor=pool).points[0].row.profit == approx(profit)
    with pytest.raises(pm.InputError, match="Give the action a typical cost"):
        pm.sweep(market.replace(type_costs=[[1], [2]]), vary="cost:a0", values=[1])


def test_compare_adds_fees_and_claims_no_bound_from_the_paper():
    comparison = pm.compare(KNOWN["two volumes"][0])
    profits = {row.formulation: row.profit for row in comparison.rows}
    assert [profits[key] for key in ("two-part", "upfront-only", "two-part(charges=fee)")] == approx([65, 55, 50])
    assert (comparison.h_mu, comparison.to_dict()["version"]) == (None, 4)
    assert comparison.tables()[-1].title == "What fees and usage prices add"


@pytest.mark.parametrize("seed", [0, 1])
def test_an_exported_or_extracted_model_of_accounts_has_the_same_optimum(tmp_path, seed):
    import highspy

    market = small_market(seed).replace(volumes=[3, 40, 7])
    profit, highs = pm.solve(market, gap=0).profit, highspy.Highs()
    for name, sign in ("m.lp", 1), ("m.mps", -1):
        pm.export(market, tmp_path / name)
        highs.readModel(str(tmp_path / name))
        highs.run()
        assert sign * highs.getObjectiveValue() == approx(profit, rel=1e-4)
    results = pyo.SolverFactory("appsi_highs").solve(model := pm.build(market))
    assert pm.extract(model, results).profit == approx(profit, rel=1e-4)


def test_accounts_on_the_command_line(cli, file):
    file(TABLE, "market.csv"), file(PRICES, "prices.csv")
    shown = cli("evaluate", "market.csv", "prices.csv").out
    assert "includes 30 resolved; at most 5,000 jobs; only for self-serve" in shown and f"{PROFIT:,.2f}" in shown
    cli("example", "random-accounts", "--numbers", "3,2,2,5", "-o", "random.xlsx")
    assert pm.read_market("random.xlsx") == pm.random_market("accounts", 3, 2, 2, 5)
    solved = json.loads(cli("solve", "random.xlsx", "--charges", "fee", "--rule", "max_fee(5)", "--json").out)
    assert {(c["fee"] <= 5, c["upfront"]) for c in solved["menu"]["contracts"]} == {(True, 0)}


@pytest.mark.parametrize(("ours", "theirs"), [("volume", "tickets"), ("groups", "segment"), ("max jobs", "cap")])
def test_a_column_under_another_name_is_not_taken_for_an_outcome(tmp_path, ours, theirs):
    (path := tmp_path / "m.csv").write_text(TABLE.replace(ours, theirs), encoding="utf-8")
    with pytest.raises(pm.InputError, match=rf"row 1, column . \({theirs}\): no action has a probability.*'{ours}'"):
        pm.read_market(path)
