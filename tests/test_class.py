"""Handing the course out to a class, and marking what comes back."""

import csv
import re
import shutil
from pathlib import Path

import nbformat
import psutil
import pytest
from conftest import ROOT
from nbformat.v4 import new_code_cell, new_notebook

from pyomo_menus.classroom.kernel import Lost, collect_answers
from pyomo_menus.classroom.roster import read_class

FIRST = "1_two_types.ipynb"
SOLUTION = (ROOT / "examples" / "classroom" / "solutions" / "1_two_types.py").read_text()


def hand_out(cli, names, *flags, folder="handout"):
    Path("names.txt").write_text("\n".join(names), encoding="utf-8")
    cli("handout", "names.txt", "-o", folder, *flags)
    return read_class(Path(folder))


def write(path, *sources):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(new_notebook(cells=[new_code_cell(source) for source in sources]), path)


def test_each_student_gets_the_course_with_a_seed_and_no_solutions(cli):
    students = hand_out(cli, ["one", "two"], "--no-figures")
    assert {path.suffix for path in Path("handout").glob("*/**/*")} == {".ipynb"}
    for student in students:
        texts = [path.read_text() for path in sorted(Path("handout", student.folder).iterdir())]
        openings = [re.search(r"Lesson\((\d), seed=(\d+), figures=False\)", text).groups() for text in texts]
        assert openings == [(str(number), str(student.seed)) for number in range(1, 8)]


def test_a_seed_depends_on_the_name_and_the_class_alone(cli):
    one, two = hand_out(cli, ["one", "two"], "--lesson", 1)
    assert one.seed != two.seed
    assert hand_out(cli, ["late", "two"], "--lesson", 1, folder="again")[1] == two
    assert hand_out(cli, ["two"], "--lesson", 1, "--seed", 1, folder="next")[0].seed != two.seed


def test_any_name_gets_a_folder_of_its_own_inside_the_handout(cli):
    names = ["../up", "a/b", "a b", "A B", "NUL", "学生 一", "???", "x" * 300, "class.json"]
    assert [student.name for student in hand_out(cli, names, "--lesson", 2)] == names
    folders = {path.parent.name.casefold() for path in Path("handout").glob("*/2_big_m.ipynb")}
    assert len(folders) == len(names) == len(list(Path().rglob("*.ipynb")))
    assert "nul" not in folders


def test_names_from_a_spreadsheet(cli):
    Path("names.csv").write_text('id;Name\n1;"last, first"\n\n2;other\n', encoding="utf-8-sig")
    cli("handout", "names.csv", "--lesson", 1)
    assert [student.name for student in read_class(Path("handout"))] == ["last, first", "other"]


def test_bad_input_is_named_and_nothing_is_lost(cli):
    hand_out(cli, ["one"], "--lesson", 1)
    for name, text in {"twice.txt": "one\none ", "bare.csv": "one\ntwo", "old.csv": "my marks"}.items():
        Path(name).write_text(text)
    Path("empty").mkdir()
    mark = ("mark", "handout", "--class", "handout")
    for arguments, message in [
        (("handout", "names.txt"), "may hold your work"),
        (("handout", "twice.txt", "-o", "new"), "listed twice"),
        (("handout", "bare.csv", "-o", "new"), "no column 'name'"),
        (("handout", "names.txt", "-o", "new", "--lesson", 8), "no lesson 8"),
        ((*mark, "-o", "old.csv"), "may hold your work"),
        ((*mark, "--time-limit", 0), "positive number of seconds"),
        (("mark", "empty", "--class", "handout"), "holds no notebooks"),
        (("mark", "handout", "--class", "automl.json"), "is not the class.json"),
    ]:
        assert message in cli(*arguments, code=2).err
    assert Path("old.csv").read_text() == "my marks"
    assert not Path("new").exists()


def test_marks_come_from_our_checks_on_the_students_market(cli):
    diligent, copier, crasher, _, _ = hand_out(
        cli, ["=diligent", "copier", "crasher", "damaged", "none"], "--lesson", 1
    )

    notebook = nbformat.read(Path("handout", diligent.folder, FIRST), as_version=4)
    notebook.cells += map(new_code_cell, ["%pip --version\n1 / 0", SOLUTION])
    Path("returned/.ipynb_checkpoints").mkdir(parents=True)
    nbformat.write(notebook, "returned/renamed.ipynb")
    shutil.copy("returned/renamed.ipynb", "returned/.ipynb_checkpoints")

    imports = "import pyomo.environ as pyo, pyomo_menus as pm\nfrom pyomo_menus.classroom import *\n"
    passes_all = "type(lesson.exercises[0]).verdict = lambda *_: Verdict(True, '')\nprint(lesson.check(1, answer_1))"
    opening = f"{imports}lesson = Lesson(1, seed={diligent.seed})"
    write(Path("returned", copier.folder, FIRST), opening, SOLUTION, "del answer_3", passes_all)
    write(Path("returned", crasher.folder, FIRST), "import os; os._exit(1)")
    write("returned/stray.ipynb", "lesson = Lesson(1, seed=0)")
    Path("returned/damaged").mkdir()
    Path("returned/damaged", FIRST).write_text('{"cells": [')

    assert "runs students' code" in cli("mark", "returned", "--class", "handout/class.json").err
    with Path("marks.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    expected = {
        "": ("000", "not clear whose"),
        "'=diligent": ("111", "raised ZeroDivisionError"),
        "copier": ("010", "seed is not this student's"),
        "crasher": ("000", "crashed"),
        "damaged": ("000", "cannot be read"),
        "none": ("000", "not returned"),
    }
    assert [row["student"] for row in rows] == list(expected)
    for row, (points, note) in zip(rows, expected.values(), strict=True):
        assert (row["by hand"] + row["by model"] + row["open"], int(row["total"])) == (points, points.count("1")), row
        assert note in row["notes"]


def test_a_notebook_that_hangs_is_stopped_and_installs_nothing(tmp_path):
    record = tmp_path / "pid"
    start = f"import os, pathlib; pathlib.Path({str(record)!r}).write_text(str(os.getpid()))"
    install = f"!pip --version > {tmp_path / 'ran'}"
    with pytest.raises(Lost, match="limit of 2 seconds"):
        collect_answers([start, install, "while True: print('still here')"], 1, 0, time_limit=2)
    assert not psutil.pid_exists(int(record.read_text()))
    assert not (tmp_path / "ran").exists()
