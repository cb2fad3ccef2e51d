import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import pyomo_menus as pm


def test_help_loads_nothing_heavy():
    code = "import sys; import pyomo_menus.cli; print({'numpy', 'pyomo', 'pandas', 'rich'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


def test_solve_then_evaluate_publish_and_transform(cli):
    solved = cli("solve", "automl.json", "--json", "-o", "result.json").json
    assert cli("evaluate", "automl.json", "result.json", "--json").json["choices"] == solved["choices"]
    published = cli("publish", "automl.json", "result.json", "--step", "1", "--margin", "0.1", "--json").json
    assert published["published"]["profit_given_up"] == approx(solved["profit"] - published["profit"])
    assert cli("solve", "automl.json", "--step", "1", "--margin", "0.1", "--json").json["profit"] == approx(
        published["profit"]
    )
    for target in ("free-or-barred", "open-top", "direct-prices", "best-prices"):
        assert cli("transform", "automl.json", "result.json", "--to", target, "--json").json["profit"] == approx(
            solved["profit"]
        )


def test_flags_reach_the_formulation(cli):
    assert len(cli("solve", "automl.json", "--max-contracts", "1", "--json").json["menu"]["contracts"]) == 1
    cli("example", "partition", "--numbers", "1,1,4", "-o", "p.toml")
    assert cli("solve", "p.toml", "-f", "fptas", "--epsilon", "0.01", "--json").json["profit"] == approx(13)
    rows = cli("compare", "p.toml", "-f", "lottery,two-part(max_contracts=1)", "--no-accelerate", "--json").json["rows"]
    assert [(row["formulation"], row["accelerated"]) for row in rows] == [
        ("lottery", False),
        ("two-part(max_contracts=1)", False),
    ]


@pytest.mark.parametrize("suffix", ["json", "toml", "csv", "tsv", "xlsx"])
def test_a_template_in_each_format(cli, suffix):
    cli("example", "llm-coding", "-o", f"m.{suffix}")
    assert cli("solve", f"m.{suffix}", "--json").json["profit"] == approx(pm.solve(pm.example("llm-coding")).profit)


def test_formulations_solvers_and_examples_are_listed(cli):
    assert [row["name"] for row in cli("formulations", "--json").json] == pm.formulation_names()
    assert [row["name"] for row in cli("solvers", "--json").json if row["installed"]] == pm.installed_solvers()
    assert "incentive\\_compatibility" in cli("formulations", "big-m").out
    assert "top-payer" in cli("example").out
    cli("example", "classroom")
    assert len(list(Path("classroom").glob("*.ipynb"))) == 9


def test_names_are_not_markup(cli):
    pm.write_market(pm.known_market("A.6").replace(types=["[/red]", "\x1b[2J"]), "m.json")
    out = cli("solve", "m.json").out
    assert "[/red]" in out
    assert "\x1b" not in out


def test_warnings_go_to_standard_error(cli):
    Path("m.csv").write_text("kind,name,cost,weight,a,b,c\naction,x,0,,.333,.333,.333\ntype,t,,1,3,3,3\n")
    run = cli("solve", "m.csv", "--json")
    assert (run.json["profit"], run.err[:26]) == (approx(3), "Warning: The probabilities")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve missing.json", "Cannot read missing.json"),
        ("solve .", "Cannot read"),
        ("solve automl.json -f nope", "Unknown formulation 'nope'"),
        ("solve automl.json -f single-parameter", "not single-parameter"),
        ("solve automl.json --option x", "name=value"),
        ("solve automl.json --option solver=glpk", "--option gives solver"),
        ("export automl.json -o model.lp --option formulation=big-m", "--option gives formulation"),
        ("compare automl.json --gap 0 --option gap=0.1", "--option gives gap"),
        ("solve automl.json --max-contracts 1 --option max_contracts=2", "--option gives max_contracts"),
        ("solve automl.json --time-limit soon", "--time-limit"),
        ("solve automl.json -o automl.json", "is an input"),
        ("solve automl.json -o nowhere/r.json", "folder does not exist"),
        ("solve automl.json -o r.pdf", "Cannot tell the format"),
        ("compare automl.json --gap 5", "gap is 5"),
        ("evaluate automl.json automl.json", "automl.json: The menu: unknown key"),
        ("example automl -o automl.json", "may hold your work"),
        ("sweep automl.json --vary cost:quick --values 1:2", "FIRST:LAST:COUNT"),
        ("curve automl.json -f lottery", "lottery cannot take max_contracts"),
    ],
)
def test_mistakes_exit_with_2(cli, arguments, message):
    run = cli(*arguments.split(), code=2)
    assert (message in run.err, run.out) == (True, "")


def test_other_failures_exit_with_1(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "not installed" in cli("solve", "automl.json", "--solver", "glpk", code=1).err
