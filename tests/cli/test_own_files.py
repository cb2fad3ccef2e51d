"""FILE.py:CLASS on the command line."""

import json
import sys
from pathlib import Path

import pytest
from pytest import approx

import pyomo_menus as pm
from pyomo_menus.cli.options import names
from pyomo_menus.modeling import registry

MINE = """
from dataclasses import dataclass
import pyomo_menus as pm
from my_helper import full_value
print("loading")

@dataclass(frozen=True)
class Mine(pm.Formulation):
    charges = "upfront"
    share: float = 1.0

    def worth(self, m, u, t):
        return self.share * sum(full_value(m, u, a) * m.assign[t, a] for a in m.actions)

NUMBER = 1
"""
HELPER = "def full_value(m, u, a):\n    return sum(m.type_probability[u, a, q] * m.value[u, q] for q in m.outcomes)\n"
FOLDER = "my files, old (x86)"


@pytest.fixture
def mine(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr(registry, "_from_files", {})
    Path(FOLDER).mkdir()
    Path(FOLDER, "mine.py").write_text(MINE)
    Path(FOLDER, "my_helper.py").write_text(HELPER)
    pm.write_market(pm.known_market("exclusion"), "m.json")  # it earns 2
    yield f"{FOLDER}/mine.py:Mine"
    for name in ("mine", "my_helper"):
        sys.modules.pop(name, None)


def test_commands_take_a_file_with_options(cli, mine):
    result = cli("solve", "m.json", "-f", f"{mine}(max_contracts=1, share=1)", "--json").json
    assert (result["formulation"], result["options"], result["profit"]) == ("Mine", {"max_contracts": 1}, approx(2))
    rows = cli("compare", "m.json", "-f", f"big-m,{mine},two-part", "--json").json["rows"]
    assert [row["formulation"] for row in rows] == ["big-m", "Mine", "two-part"]
    assert "incentive" in cli("formulations", mine).out
    assert cli("check", mine, "--markets", 2, "--json").json["agrees"]
    cli("check", "two-part", "--like", f"{mine}(share=1)", "--markets", 1)


def test_check_saves_the_market_that_shows_a_fault(cli, mine):
    run = cli("check", f"{mine}(share=2)", "-o", "small.json", code=1)
    assert "admits a bad menu" in run.err and "would rather" in run.out
    assert "would rather" in cli("solve", "small.json", "-f", f"{mine}(share=2)", code=1).err


def test_a_worker_gets_the_class_and_an_edit_starts_a_new_study(cli, mine):
    command = ["benchmark", "m.json", "-f", mine, "-o", "runs.csv", "--latex", "t.tex", "--gaps", "g.svg", "--json"]
    assert cli(*command).json["rows"][0]["profit"] == approx(2)
    assert "Mine & highs & 1 of 1" in Path("t.tex").read_text() and "<svg" in Path("g.svg").read_text()
    Path(FOLDER, "mine.py").write_text(MINE.replace("self.share *", "0.5 *"))
    assert "other inputs" in cli(*command, code=2).err


def test_only_the_command_line_runs_a_file(cli):
    Path("trap.py").write_text("open('ran', 'w')")
    result = pm.solve(pm.known_market("4.2")).to_dict() | {"formulation": "trap.py:Mine"}
    Path("result.json").write_text(json.dumps(result))
    pm.write_market(pm.known_market("4.2"), "m.json")
    cli("evaluate", "m.json", "result.json")
    with pytest.raises(pm.InputError, match="only the command line loads"):
        pm.solve(pm.known_market("4.2"), pm.read_result("result.json").label)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        (MINE, "mine.py:Mien", "unknown class 'Mien'. Did you mean 'Mine'?"),
        (MINE, "mine.py", "Name the class too"),
        (MINE, "mine.py:NUMBER", "not a subclass of pm.Formulation"),
        (MINE, "mine.py:Mine(shear=1)", "Did you mean 'share'?"),
        (MINE, "other.py:Mine", "other.py: No such file"),
        ("x = 1\nimport no_such_thing", "mine.py:Mine", "failed to import, at line 2: ModuleNotFoundError"),
        ("def f(:", "mine.py:Mine", "SyntaxError"),
        ("raise SystemExit", "mine.py:Mine", "failed to import"),
    ],
    ids=range(8),
)
def test_a_file_that_will_not_do(cli, mine, source, name, message):
    Path(FOLDER, "mine.py").write_text(source)
    assert message in cli("solve", "m.json", "-f", f"{FOLDER}/{name}", code=2).err


def test_a_windows_path_keeps_its_colon_and_brackets():
    path = r"C:\Program Files (x86)\mine.py:Mine"
    assert names([f"big-m,{path}(a=1, b=2),two-part"]) == ["big-m", f"{path}(a=1, b=2)", "two-part"]
    assert registry._parse(f"{path}(a=1, b=2)") == (path, {"a": 1, "b": 2}) and registry._parse(path) == (path, {})
