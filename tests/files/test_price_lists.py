import io
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from conftest import ROOT
from pytest import approx

import pyomo_menus as pm
from pyomo_menus import Contract, Draw, Menu

INPUTS, STORED = ROOT / "tests" / "inputs", ROOT / "tests" / "stored"
TABLES = ["csv", "tsv", "xlsx"]
CSV = "contract,action,upfront,poor,good\nBasic,quick,29,0,barred\nPro,slow,1250.5,0,7\n"
PLAIN = Menu(
    [
        Contract("Basic", "quick", 29, {"poor": 0, "good": None}),
        Contract("Pro", "slow", 1250.5, {"poor": 0, "good": 7}),
    ]
)
DRAWS = [Draw(0.25, "quick", {"good": None}), Draw(0.25, "quick", {"good": None}), Draw(0.5, "standard", {"good": 2})]
ODD_OUTCOMES = ["usage", "probability", "commitment", "action", "type", "notes", "usage price: x", "=A1"]
MENUS = {
    "plain": PLAIN,
    "exact": Menu([Contract("001", "=quick", 0.1 + 0.2, {"good": 30.233333333333334})]),
    "three decimals": Menu([Contract("(none)", "barred", 1.125)]),
    "lottery": Menu(
        [
            Contract("A", "quick", 5, {"good": 0}),
            Contract("B", None, 9, mixture=DRAWS),
            Contract("C", None, 900, mixture=[Draw(0.5, "quick", {"good": 1})]),
        ]
    ),
    "mandatory": Menu([Contract("A", "quick", 5, {"good": 3})], "mandatory"),
    "hidden action": replace(PLAIN, commitment=False),
    "odd outcomes": Menu([Contract("A", "quick", 1, dict.fromkeys(ODD_OUTCOMES, 2))], "mandatory", False),
    "empty": Menu(),
    "empty and mandatory": Menu(usage="mandatory"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="prices.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return pm.read_menu(tmp_path / name, **options)

    return read


def test_todays_price_list_is_read_and_evaluated(cli):
    menu = pm.read_menu(path=INPUTS / "prices.csv")
    assert [(c.name, c.action, c.upfront, c.usage_prices["excellent"]) for c in menu] == [
        ("Basic", "quick", 29, 0),
        ("Team", "standard", 34, None),
        ("Pro", "exhaustive", 199, 0),
    ]
    revenue = cli("evaluate", "automl.json", INPUTS / "prices.csv", "--json").json["revenue"]
    assert revenue == approx(0.25 * 29 + 0.2 * 34 + 0.35 * 199)


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode("utf-16"),
        "Prices for 2026\r\n\r\n" + CSV.replace(",", ";").replace("1250.5", "1.250,50 €").replace("\n", ";;\r\n"),
        CSV.replace("contract,action", " Plan , ACTION").replace("barred", " Barred ").replace(",0,", ",free,"),
        CSV.replace("good", "good,Notes").replace("7", "7,ask sales"),
        CSV.replace("poor,good", "Usage price: poor,good"),
    ],
)
def test_price_lists_as_people_save_them(read, content):
    assert read(content) == PLAIN


def test_the_dialect_can_be_named(read, tmp_path):
    content = "action;upfront\n кафе;1.250\n".encode("cp1251")
    assert read(content, encoding="cp1251", decimal=",") == Menu([Contract("A", "кафе", 1250)])
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        for name, rows in (("old", 1), ("new", 2)):
            pd.read_csv(io.StringIO(CSV), nrows=rows).to_excel(book, sheet_name=name)
    with pytest.raises(pm.InputError, match="choose one with sheet="):
        pm.read_menu(tmp_path / "two.xlsx")
    assert pm.read_menu(tmp_path / "two.xlsx", sheet="new") == PLAIN


def test_a_menu_is_read_from_frames_and_dicts():
    frame = pd.read_csv(io.StringIO(CSV))
    for source in (frame, frame.set_index("contract"), frame.to_dict("list"), PLAIN.to_dict(), PLAIN):
        assert pm.read_menu(source) == PLAIN


def test_the_shapes_that_we_print(read):
    menu = Menu([Contract("A", "quick", 1, {"a": 1250.5, "b": None, "c": None}), Contract("B", "slow", 2)])
    assert pm.read_menu(menu.table(by_outcome=False).to_frame()) == menu
    assert pm.read_menu(Menu([menu["B"]]).table(by_outcome=False).to_frame()) == Menu([menu["B"]])
    table = MENUS["mandatory"].table()
    assert read(f"{table.title}\n{table.to_frame().to_csv(index=False)}") == MENUS["mandatory"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("barred", ""), r"row 2, column E \(good\): the cell is empty.*'barred'"),
        (CSV.replace("barred", "no"), "row 2, column E .*'no' is not a number.*'barred'"),
        (CSV.replace("29", "barred"), "row 2, column C .*not a number"),
        (CSV.replace("29", "-29"), "row 2, column C .*negative"),
        (CSV.replace("Pro", "Basic"), "row 3, column A .*listed twice"),
        (CSV.replace("poor", "good"), "Duplicate outcome name 'good'"),
        (CSV.replace("upfront", "price"), "needs a column 'upfront'"),
        (CSV + "Total,,1279.5,0,\n", "row 4, column A .*row of totals"),
        (CSV + "Max\n", "row 4, .*empty"),
        ("action,upfront,usage\na,1,mandatory\nb,1,voluntary\n", "row 3, .*a menu has one usage"),
        ("action,upfront,commitment\na,1,maybe\n", "'maybe' must be one of"),
        ("contract,action,upfront,probability\nA,a,1,0.5\nA,b,2,0.5\n", "row 3, .*one upfront price"),
        ("contract,action,upfront,probability\nA,a,1,0.6\nA,b,1,0.6\n", "total probability 1.2"),
        ("type,contract,action,upfront,usage price: q\ns,A,a,1,0\nt,A,a,2,0\n", "row 3, .*other terms"),
        ('{"version": 1, "rows": []}', "comparison or a sweep"),
    ],
)
def test_a_bad_price_list_is_refused_with_the_cause(read, content, message):
    with pytest.raises(pm.InputError, match=message):
        read(content)


@pytest.mark.parametrize("suffix", [*TABLES, "toml", "json"])
@pytest.mark.parametrize("name", MENUS)
def test_a_saved_menu_reads_back_exactly(tmp_path, name, suffix):
    pm.save(MENUS[name], tmp_path / f"menu.{suffix}")
    assert pm.read_menu(tmp_path / f"menu.{suffix}") == MENUS[name]


def test_empty_templates_can_be_filled_in(tmp_path, read):
    pm.save(Menu(), tmp_path / "empty.csv")
    assert read((tmp_path / "empty.csv").read_text() + "Basic,quick,29\n") == Menu([Contract("Basic", "quick", 29)])
    pm.save(Menu(), tmp_path / "empty.toml")
    filled = (tmp_path / "empty.toml").read_text().replace("contracts = []\n\n#", "#").replace("\n# ", "\n")
    filled = filled.replace("To add", "# To add")
    assert read(filled, "filled.toml") == Menu([Contract("Basic", "quick", 29, {"good": 5, "excellent": None})])


@pytest.mark.parametrize("suffix", TABLES)
@pytest.mark.parametrize("name", ["lottery", "mandatory", "empty and mandatory", "untaken"])
def test_a_saved_result_reads_back(tmp_path, automl, name, suffix):
    untaken = Menu([Contract("Basic", "quick", 29), Contract("Dear", "quick", 999)], commitment=False)
    menu = MENUS.get(name, untaken)
    pm.save(pm.evaluate(automl, menu), tmp_path / f"result.{suffix}")
    assert pm.read_menu(tmp_path / f"result.{suffix}") == menu


def test_a_result_may_gain_columns(tmp_path, automl):
    result = pm.solve(automl)
    pm.save(result, tmp_path / "result.csv")
    frame = pd.read_csv(tmp_path / "result.csv")
    frame.insert(3, "rival", "open source")
    assert pm.read_menu(frame.assign(later="text")) == result.printed.menu
    with pytest.warns(pm.MenuWarning, match="'good' is ignored.*'usage price: good'"):
        assert pm.read_menu(frame.assign(good=5)) == result.printed.menu


@pytest.mark.parametrize("formulation", ["two-part", "lottery", "mandatory", "hidden-action"])
def test_results_of_the_first_release(formulation):
    exact = pm.read_menu(STORED / f"menu-0.1.0-{formulation}.json")
    assert pm.read_menu(STORED / f"result-0.1.0-{formulation}.csv") == Menu(exact.contracts)  # it says no more
    menu = pm.read_menu(STORED / f"result-0.1.0-{formulation}.xlsx")
    assert (menu.usage, menu.commitment) == (exact.usage, exact.commitment)
    for row, exact_row in zip(menu.table().rows, exact.table().rows, strict=True):
        assert row == [approx(cell, rel=1e-15) if isinstance(cell, float) else cell for cell in exact_row]


def test_a_contract_that_the_first_release_left_out():
    with pytest.warns(pm.MenuWarning, match="names 'B' but gives no terms"):
        assert pm.read_menu(STORED / "result-0.1.0-untaken.csv") == Menu([Contract("A", "quick", 30)])


def test_prices_are_numbers_in_a_workbook(tmp_path):
    pm.save(MENUS["exact"], tmp_path / "menu.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "menu.xlsx")["menu"].values)
    assert rows[1] == ("001", "=quick", 0.30000000000000004, 30.233333333333334)
