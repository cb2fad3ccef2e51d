"""Buyer tables and surveys. Their values are assumptions."""

import pandas as pd
import pytest
from conftest import ROOT

import pyomo_menus as pm

INPUTS = ROOT / "tests" / "inputs"
RUNS = pd.DataFrame({"action": "a", "score": range(20), "cost": 1})
TYPES = "name,weight,poor,good\nlab,3,10,30\nbank,1,0,90\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "buyers.csv").write_text(content, encoding="utf-8")
        return pm.estimate(RUNS, tmp_path / "buyers.csv", **options)

    return read


def test_a_working_sheets_count_and_average_get_warnings():
    sheet = INPUTS / "buyers_with_a_count.csv"
    with pytest.warns(pm.MenuWarning) as caught:
        pm.estimate(RUNS, sheet)
    assert "'customers'" in str(caught[0].message) and "values=" in str(caught[0].message)
    with pytest.warns(pm.MenuWarning, match="row 4: 'Average' averages the rows above, so it is left out"):
        market = pm.estimate(RUNS, sheet, values=["poor", "good"], weight="customers")
    assert (market.types, market.weights.tolist()) == (("lab", "bank"), [0.75, 0.25])
    assert market.values.tolist() == [[10, 30], [0, 90]]


def test_rows_that_may_be_summaries(read):
    with pytest.warns(pm.MenuWarning, match="left out"):
        assert read(TYPES + "Weighted average,,7.5,45\nMedian,,5,60\n").types == ("lab", "bank")
    with pytest.warns(pm.MenuWarning, match="'average' is read as a buyer"):
        assert read(TYPES + "average,1,20,25\n").types == ("lab", "bank", "average")
    assert read(TYPES.replace("lab", "average")).types == ("average", "bank")
    with pytest.raises(pm.InputError, match=r"row 4, column A .*row of totals"):
        read(TYPES + "Total,4,10,120\nAverage,2,5,60\n")
    with pytest.warns(pm.MenuWarning, match="'Mean' averages"):
        assert len(read("id,poor,good\n1,0,2\n2,4,8\nMean,2,5\n", values=["poor", "good"]).types) == 2


def test_a_running_number_is_questioned(read):
    with pytest.warns(pm.MenuWarning, match="'ref' was read as an outcome"):
        read("name,weight,good,ref\n" + "".join(f"t{k},1,{k % 2},{100 + k}\n" for k in range(5)))


def test_a_survey_with_other_columns_needs_its_values_named(cli):
    RUNS.to_csv("runs.csv")
    arguments = ["estimate", "runs.csv", INPUTS / "respondents.csv", "--json"]
    assert "'Respondent ID', 'Country' may not be values. Name the columns of values with values= (--values)" in (
        cli(*arguments, code=2).err
    )
    types = cli(*arguments, "--values", "poor,good").json["types"]
    assert [(t["weight"], *t["values"]) for t in types] == [(1, 12, 35), (1, 0, 80), (1, 9, 28), (1, 4, 95)]
    named = cli(*arguments, "--values", "poor", "--values", "good", "--name", "respondent id").json["types"]
    assert [t["name"] for t in named] == ["1041", "1042", "1043", "1044"]


def test_any_column_or_none_is_the_name(read):
    market = pm.estimate(RUNS, INPUTS / "respondents.csv", values=["poor", "good"], name="Country")
    assert market.types == ("PT", "KE", "PT (2)", "NZ")
    assert read("name,poor,good\nJo,1,2\n,1,2\nJo (2),1,2\nJo,1,2\n").types == ("Jo", "buyer 2", "Jo (2)", "Jo (3)")


@pytest.mark.parametrize(
    "content",
    ["poor,good\n1.5,2.5\n3,4.5\n", "Survey, spring\n\npoor;good\n1,5;2,5\n3;4,5\n", ",poor,good\n0,1.5,2.5\n1,3,4.5"],
)
def test_a_survey_of_nothing_but_values(read, content):
    market = read(content)
    assert (market.outcomes, market.values.tolist()) == (("poor", "good"), [[1.5, 2.5], [3, 4.5]])


def test_a_respondent_who_skipped_a_question_is_left_out(read):
    with pytest.warns(pm.MenuWarning, match=r"left out \(1 of 3, the first in row 3\)"):
        assert read("poor,good\n1,2\n,5\n3,4\n").values.tolist() == [[1, 2], [3, 4]]


def test_a_misspelt_weight_is_not_lost(read):
    with pytest.raises(pm.InputError, match=r"'wieght' may not be values.*weight="):
        read(TYPES.replace("weight", "wieght"))
    with pytest.warns(pm.MenuWarning, match="every row counts equally.*'Survey weight'"):
        read(TYPES.replace("weight", "Survey weight"), values=["poor", "good"])


def test_summaries_by_other_names(read):
    with pytest.warns(pm.MenuWarning, match="'Avg.' averages"):
        assert read(TYPES + "Avg.,2,5,60\n").types == ("lab", "bank")
    with pytest.raises(pm.InputError, match="row of totals"):
        read(TYPES + "Total:,4,10,120\n")
    three = TYPES + "shop,1,1,5\n"
    for content, message in [
        (three + "Moyenne,1,3.7,41.7\nMax,3,10,90\n", "row 5 holds the means"),
        (three + "All,5,11,125\n", "row 5 holds the sums"),
        (three.replace("lab", "Everyone,1,3.67,41.67\nlab"), "row 2 holds the means"),
    ]:
        with pytest.warns(pm.MenuWarning, match=message):
            read(content)
    assert len(read("poor,good\n1,3\n2,4\n3,5\n2,4\n").types) == 4


@pytest.mark.parametrize("heading", ["headcount", "#", "No.", "%", "Customer", "frequency", "pct", "userid", "pweight"])
def test_a_stray_column_read_as_an_outcome_gets_a_warning(read, heading):
    with pytest.warns(pm.MenuWarning, match="was read as an outcome"):
        read(f"name,weight,poor,good,{heading}\nlab,3,10,30,2100\nbank,1,0,90,700\n")


def test_outcomes_that_only_resemble_strays(read):
    assert read("no,eight,yes\n1,2,3\n").outcomes == ("no", "eight", "yes")


def test_a_survey_tools_export(read):
    qualtrics = (
        'ResponseId,Q1,Q2\nResponse ID,"If poor, I pay","If good, I pay"\n'
        '"{""ImportId"":""_recordId""}","{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"\nR_1,10,30\nR_2,0,90\n'
    )
    with pytest.warns(pm.MenuWarning, match="row 2 and row 3 are text"):
        assert read(qualtrics, values=["Q1", "Q2"]).values.tolist() == [[10, 30], [0, 90]]
    with pytest.warns(pm.MenuWarning, match=r"left out \(1 of 2, the first in row 2\)"):
        assert read("poor,good\nNA,N/A\n1,2\n").values.tolist() == [[1, 2]]
    with pytest.raises(pm.InputError, match=r"row 2.*'low' is not a number"):
        read("poor,good\n" + "low,high\n" * 4, values=["poor", "good"])
