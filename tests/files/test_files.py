import datetime
import sys

import openpyxl
import pandas as pd
import pytest
from conftest import ROOT

import pyomo_menus as pm
from pyomo_menus.files.disk import replacing

CSV = "kind,name,cost,weight,poor,good\naction,café,1250.5,,0.25,0.75\ntype,NA,,3,-10,4000\ntype,001,,1,0,2.5\n"
MARKET = pm.Market.from_arrays(
    [3, 1],
    [1250.5],
    [[0.25, 0.75]],
    [[-10, 4000], [0, 2.5]],
    types=["NA", "001"],
    actions=["café"],
    outcomes=["poor", "good"],
)
EUROPEAN = CSV.replace(",", ";").replace(".", ",")
STORED = ROOT / "tests" / "stored"


@pytest.fixture
def read(tmp_path):
    def read(content, name="market.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return pm.read_market(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16"),
        CSV.encode("utf-16-be"),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace(",", "\t"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        CSV.replace("good", "good,Notes").replace("4000", "4000,ask sales"),
        EUROPEAN.replace("1250,5", "1.250,50 €").replace("4000", "4.000"),
        EUROPEAN.replace("1250,5", "1\u202f250,5"),
        "Our market, 2026; draft\n\n" + CSV.replace("\n", ",,\n,,,\n"),
        CSV.replace("kind,name", " KIND , Name").replace("action,", " Action ,").replace("type,", "TYPE,"),
        CSV.replace("0.25,0.75", "25%,75 %").replace("1250.5", '"$1,250.50"').replace("4000", '"4,000"'),
        CSV.replace("-10", "(10)").replace("0.25", "1/4"),
        CSV.replace("-10", "\u221210").replace("4000", "4E+03"),
    ],
)
def test_files_as_people_save_them(read, content):
    assert read(content) == MARKET


def test_code_pages_are_never_guessed_in_silence(read):
    with pytest.warns(pm.MenuWarning, match="Windows-1252, which gives 'café'"):
        assert read(CSV.encode("cp1252")) == MARKET
    assert read(CSV.replace("café", "кафе").encode("cp1251"), encoding="cp1251").actions == ("кафе",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("4000", ""), r"row 3, column F \(good\): the cell is empty"),
        (CSV.replace("4000", "lots"), "row 3, column F .*'lots' is not a number"),
        (CSV.replace("4000", "inf"), "row 3, column F .*not a number"),
        (CSV.replace("4000", "1e999"), "row 3, column F .*too large"),
        (CSV.replace("4000", "4,000"), "row 3, column G: '000' has no heading"),
        (CSV.replace("4000", '"4,5"'), "different decimal marks"),
        (CSV.replace("4000", "€4").replace("1250.5", "$1"), "mixes currencies"),
        (CSV.replace("1250.5", "-1"), r"row 2, column C \(cost\): -1 is negative"),
        (CSV.replace("type,NA", "buyer,NA"), "row 3, column A"),
        (CSV.replace("NA,,3", "NA,3,"), "a type has no cost"),
        (CSV.replace("weight", "wieght"), "needs a column 'weight'"),
        ("sep=;\nkind;name;cost;weight;q\naction;a;1;;1\ntype;t;;1;1.250\n", "row 4, column E .*could be 1.25 or 1250"),
        (CSV.replace("4000", '"4000'), "row 3: a quote is not closed"),
        ("", "is empty"),
    ],
)
def test_errors_name_the_cell(read, content, message):
    with pytest.raises(pm.InputError, match=message):
        read(content)


def test_the_decimal_mark_can_be_named(read):
    content = "kind;name;cost;weight;q\naction;a;1;;1\ntype;t;;1;1.250\n"
    assert [read(content, decimal=mark).values.item() for mark in ".,"] == [1.25, 1250]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.json", '{"outcomes": [}', "not valid JSON.*line 1"),
        ("m.json", '{"types": [], "types": []}', "'types' appears twice"),
        ("m.json", "[" * 100_000, "nested past the limit"),
        ("m.toml", "a = " + "[" * 100_000, "nested past the limit"),
        ("m.toml", "a = ", "not valid TOML"),
        ("m.xlsx", "plain text", "not a readable xlsx"),
    ],
    ids=range(6),
)
def test_a_broken_document_is_refused_with_the_cause(read, name, content, message):
    with pytest.raises(pm.InputError, match=message):
        read(content, name)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(60_000_000)
    with pytest.raises(pm.TooLargeError, match="50 MB"):
        pm.read_market(tmp_path / "huge.csv")


@pytest.mark.parametrize("suffix", ["json", "toml", "csv", "tsv", "xlsx"])
def test_a_market_with_awkward_names_reads_back(tmp_path, suffix):
    market = MARKET.replace(
        types=["=1+1", "'=x"], actions=['a,"b";\nc'], outcomes=["cost", "@中 [\n1 ]"], costs=[1.125]
    )
    pm.write_market(market, tmp_path / f"market.{suffix}")
    assert pm.read_market(tmp_path / f"market.{suffix}") == market


def test_a_market_is_read_from_a_data_frame(tmp_path):
    pm.write_market(MARKET, tmp_path / "m.csv")
    frame = pd.read_csv(tmp_path / "m.csv", dtype={"name": str}, keep_default_na=False)
    assert pm.read_market(frame) == pm.read_market(frame.set_index("kind")) == MARKET


@pytest.fixture
def workbook(tmp_path):
    pm.write_market(MARKET, tmp_path / "m.xlsx")
    book = openpyxl.load_workbook(tmp_path / "m.xlsx")

    def read(**options):
        book.save(tmp_path / "m.xlsx")
        return pm.read_market(tmp_path / "m.xlsx", **options)

    return book, read


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=1+1", "formula has no stored value"),
        (None, "empty"),
        ("#DIV/0!", "error"),
        (datetime.date(2026, 1, 2), "not a number"),
    ],
)
def test_a_bad_cell_of_a_workbook_is_located(workbook, value, message):
    book, read = workbook
    book["market"]["F3"] = value
    with pytest.raises(pm.InputError, match=f"sheet 'market', row 3, column F .*{message}"):
        read()


def test_the_right_sheet_is_found(workbook):
    book, read = workbook
    book.create_sheet("notes", 0)["A1"] = "=TODAY()"
    book["market"]["B4"], book["market"]["B4"].number_format = 1, "000"
    assert read() == MARKET
    book.copy_worksheet(book["market"])
    with pytest.raises(pm.InputError, match="choose one with sheet="):
        read()
    assert read(sheet="Market") == MARKET


def test_names_stay_text_in_results(tmp_path):
    result = pm.solve(pm.known_market("A.6").replace(types=["=cmd()", "+1"], outcomes=["=A1", "q"]))
    for suffix in ("csv", "xlsx"):
        pm.save(result, tmp_path / f"result.{suffix}")
    frame = pd.read_csv(tmp_path / "result.csv")
    assert (frame.type.tolist(), frame.upfront.tolist()) == (["'=cmd()", "'+1"], [1, 3])
    book = openpyxl.load_workbook(tmp_path / "result.xlsx")
    assert book["buyers"]["A2"].value == "=cmd()"
    assert not [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "m.json").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_missing_extra_gives_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(pm.MissingExtraError, match=r'pip install "pyomo-menus\[excel\] @ \S+://'):
        pm.write_market(MARKET, tmp_path / "m.xlsx")


def test_files_of_format_version_1_open_whole():
    market, result = pm.read_market(STORED / "market-1.json"), pm.read_result(STORED / "result-1.json")
    assert pm.evaluate(market, pm.read_menu(STORED / "result-1.json")).profit == pytest.approx(1600 / 7)
    assert (result.profit, result.status, len(result.buyers)) == (pytest.approx(1600 / 7), "optimal", 2)
    assert pm.read_sweep(STORED / "sweep-1.jsonl").to_frame().profit.tolist() == [4.5, 2]


@pytest.mark.parametrize("suffix", [".xlsx", ".csv", ".tsv", ".json", ".toml"])
@pytest.mark.parametrize("pattern", ["{name}{odd}x", "{odd}{name}{odd}", '"{odd}{name}"'])
def test_a_name_keeps_its_control_characters_and_blanks(tmp_path, suffix, pattern):
    controls = "".join(map(chr, [*range(32), 0x7F, 0x85, 0x2028, 0xFFFE, 0xFFFF]))
    for odd in ["\r", "\r\n", "\t", " ", "\ufeff", "_x000D_", "_x000D\r", controls]:
        t, a, q, c = (pattern.format(name=name, odd=odd) for name in "taqc")
        names = {"types": [t, "u"], "actions": [a], "outcomes": [q, "r"], "rules": [pm.rules.MaxUpfront(9, a)]}
        market = pm.Market.from_arrays([1, 1], [1], [[0.5, 0.5]], [[4, 9], [6, 3]], **names)
        menu = pm.Menu([pm.Contract(c, a, 1, {q: 1})])
        pm.save(market, path := tmp_path / f"file{suffix}")
        assert pm.read_market(path).to_dict() == market.to_dict()
        for thing in [menu] if suffix == ".toml" else [menu, pm.evaluate(market, menu)]:
            pm.save(thing, path)
            assert pm.read_menu(path).to_dict() == menu.to_dict()
