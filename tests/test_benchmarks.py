"""The benchmarks that compare two runs, on markets that take no time."""

import json
from pathlib import Path

import pyomo_menus as pm
from benchmarks import accounts, against, leave_one_out, trials

ROOT = Path(__file__).parents[1]


def test_every_step_has_a_name_of_its_own_that_the_manual_explains():
    names, page = leave_one_out.step_names(), (ROOT / "docs" / "speed.md").read_text()
    assert len(set(names)) == len(names)
    assert {*leave_one_out.CASES, *leave_one_out.REQUIRED} <= set(names)
    assert [name for name in names if name.split(", ")[0] not in page] == []


def test_every_case_of_the_trial_is_in_the_speed_table(tmp_path):
    names = list(trials.cases_by_name(tmp_path))
    wanted = {start for cases in leave_one_out.CASES.values() for start, _ in cases if "envy_free" not in start}
    assert wanted <= set(names)


def test_a_step_that_is_left_out_does_not_run_and_then_comes_back(automl):
    with leave_one_out.left_out("LP and dive"):
        without = pm.solve(automl)
    assert "LP and dive" not in [step.name for step in without.steps]
    assert "LP and dive" in [step.name for step in pm.solve(automl).steps]


def test_the_trial_resumes_from_its_file(tmp_path, capsys):
    path = tmp_path / "runs.jsonl"
    for _ in range(2):
        leave_one_out.main(["--steps", "LP and dive", "proof", "--cases", "3x2x3; default", "--results", str(path)])
    assert [json.loads(line)["key"][-1] for line in path.read_text().splitlines()] == ["", "LP and dive"]
    printed = capsys.readouterr().out
    assert "| LP and dive | 1 |" in printed and "| proof | required |" in printed


def test_the_menu_for_accounts_sells_every_tier(capsys):
    accounts.main(["--accounts", "500"])
    assert " 0%" not in capsys.readouterr().out.splitlines()[-1]


def test_a_row_is_marked_where_it_is_worse_than_the_other_checkouts():
    other = {"value": 10.0, "gap": 0.0, "seconds": 2.0, "proved": True}
    assert against.side_by_side(other, other)[-1] == ""
    assert against.side_by_side(other, {"value": 9.0, "gap": 0.1, "seconds": 6.0})[-1] == "profit, gap, time"
