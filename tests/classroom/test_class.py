"""Handing the course out to a class, and marking what comes back."""

import csv
import io
import re
import shutil
import zipfile
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import nbformat
import psutil
import pytest
from conftest import ROOT
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from wrong_answers import WRONG, Slip

from pyomo_menus.classroom import Lesson, Verdict, downloads, handout, kernel, marking, returned
from pyomo_menus.classroom.definition import definition_of
from pyomo_menus.classroom.kernel import Lost, collect_answers
from pyomo_menus.classroom.owners import owners_of
from pyomo_menus.classroom.roster import enrol, read_class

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
        assert openings == [(str(number), str(student.seed)) for number in range(1, 10)]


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
        (("handout", "names.txt", "-o", "new", "--lesson", 10), "no lesson 10"),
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
    rows = table("marks.csv")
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


def test_a_notebook_that_hangs_is_stopped_and_installs_nothing(tmp_path, monkeypatch):
    """The first cell has a minute, and then the clock jumps to leave the others a second each."""
    record = tmp_path / "pid"
    monkeypatch.setattr(kernel, "time", SimpleNamespace(monotonic=lambda: 59 if record.exists() else 0))
    start = f"import os, pathlib; pathlib.Path({str(record)!r}).write_text(str(os.getpid()))"
    install = f"!pip --version \\\n  > {tmp_path / 'ran'}"
    with pytest.raises(Lost, match="limit of 60 seconds"):
        collect_answers([start, install, "while True: print('still here')"], definition_of(1), 0, time_limit=60)
    assert not psutil.pid_exists(int(record.read_text()))
    assert not (tmp_path / "ran").exists()


def test_a_skipped_install_takes_its_continuation_lines():
    assert kernel.INSTALLS.sub("pass", "%pip install a \\\n  b \\\r\n  c\nx = 1") == "pass\nx = 1"


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def solved(student, solution=SOLUTION, written="Because."):
    opening = "import pyomo.environ as pyo, pyomo_menus as pm\nfrom pyomo_menus.classroom import *\n"
    code = [f"{opening}lesson = Lesson(1, seed={student.seed})", solution]
    ours = nbformat.read(Path("handout", student.folder, FIRST), as_version=4).cells
    prose = [ours[0], new_markdown_cell(f"{ours[-1].source}\n\n{written}")]
    return nbformat.writes(new_notebook(cells=[*map(new_code_cell, code), *prose]))


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_canvas_download_as_it_is(cli):
    first, second, *_ = hand_out(cli, ["First Student", "Student, Sécond", "Third Student"], "--lesson", 1)
    slip = next(answer for answer, _ in WRONG[1, 2] if isinstance(answer, Slip))
    files = {
        "studentfirst_11_901_work.zip": zipped({"hw/a.ipynb": solved(first, written="<b>Rent</b>"), "__MACOSX/a": "x"}),
        "studentsecond_LATE_12_902_copy.ipynb": solved(first, SOLUTION.replace(*slip)),
        "studentthird_13_903_work.pdf": "%PDF",
        "stranger_14_904_work.ipynb": solved(second),
    }
    Path("OR_5300_1_submissions.zip").write_bytes(zipped(files))
    cli("mark", "OR_5300_1_submissions.zip", "--class", "handout")
    stranger, one, two, pdf, missing = table("marks.csv")
    assert (one["total"], one["trials passed"], one["notes"]) == ("3", one["trials"], "")
    assert (two["student"], two["by hand"]) == (second.name, "0") and 0 < int(two["trials passed"]) < int(two["trials"])
    assert "late" in two["notes"] and "First Student's seed, so it may be a copy" in two["notes"]
    assert (stranger["student"], "nobody of that name" in stranger["notes"]) == ("", True)
    assert "not a notebook" in pdf["notes"] and "see this student's other files" in missing["notes"]
    imported = [(row["ID"], row["Lesson 1"]) for row in table("marks_feedback/canvas.csv")]
    assert imported == [("", "3"), ("11", "3"), ("12", two["total"])]
    page = Path("marks_feedback/explanations.html").read_text(encoding="utf-8")
    assert '"written">&lt;b&gt;Rent&lt;/b&gt;</p>' in page and "__MACOSX" in page and "work.pdf" in page
    own = Path("marks_feedback/students", f"{second.folder}.html").read_text(encoding="utf-8")
    assert "Not yet:" in own and first.name not in own


def test_a_stopped_marking_of_a_moodle_download_resumes(cli, monkeypatch):
    students = hand_out(cli, ["One A", "Two B"], "--lesson", 1)
    files = {f"{each.name}_{k}_assignsubmission_file/x.ipynb": solved(each) for k, each in enumerate(students, 71)}
    Path("course.zip").write_bytes(zipped(files))
    command, judge, judged = ("mark", "course.zip", "--class", "handout", "--workers", 1), marking._judge, []

    def interrupted_once(*arguments):
        judged.append(arguments)
        if len(judged) == 4:
            raise KeyboardInterrupt
        return judge(*arguments)

    monkeypatch.setattr(marking, "_judge", interrupted_once)
    cli(*command, code=130)
    assert len(table("marks.csv")) == 1
    started, replace = datetime.now(UTC).replace(microsecond=0), Path.replace

    def as_on_windows(source, target):
        if target.name == "marks.csv":
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    with monkeypatch.context() as excel:
        excel.setattr(Path, "replace", as_on_windows)
        said = cli(*command, code=2).err
    assert "Going on from the 1" in said and "open in Excel" in said
    assert "set that to 3 or more" in cli(*command).err
    assert (len(judged), len(table("marks.csv"))) == (4 + 3, 2)
    for row in table("marks_feedback/moodle.csv"):
        assert datetime.fromisoformat(row["Last modified (grade)"]) >= started
    grades = [(row["Identifier"], row["Grade"]) for row in table("marks_feedback/moodle.csv")]
    assert grades == [("Participant 71", "3"), ("Participant 72", "3")]
    assert "may hold your work" in cli(*command, code=2).err


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("delacruzana_1_2_x.ipynb", "Ana de la Cruz"),
        ("oneilljo_LATE_1_2_Lin_Wu.zip/Lin_Wu/x.ipynb", "Jo O'Neill"),
        ("Jo O'Neill_5_assignsubmission_file_/x.ipynb", "Jo O'Neill"),
        ("Jo O'Neill_5_assignsubmission_file_x.ipynb", "Jo O'Neill"),
        ("rossam_22_2_x.ipynb", "Sam Ros 22"),
        ("rossam_23_2_x.ipynb", "it fits 'Sam Ros 21', 'Sam Ros 22'"),
        ("wulin_3_2_x.ipynb", "it fits 'Lin Wu', 'Wu Lin'"),
        ("Lin_Wu/wulin_3_2_x.ipynb", "Lin Wu"),
        ("hw_2026_10_final.ipynb", None),
    ],
)
def test_who_handed_it_in(path, expected):
    students = enrol(["Ana de la Cruz", "Jo O'Neill", "Lin Wu", "Wu Lin", "Sam Ros 21", "Sam Ros 22"], 0)
    (owner,) = owners_of([tuple(path.split("/"))], students)
    assert expected in owner.fault if owner.fault else (owner.student and owner.student.name) == expected


def test_namesakes_on_the_site_are_settled_by_a_folder():
    (student,), folders = enrol(["Lin Wu"], 0), [f"Lin Wu_{k}_assignsubmission_file" for k in (33, 34)]
    assert all(
        "2 people of that name" in each.fault for each in owners_of([(f, "x.ipynb") for f in folders], [student])
    )
    for tops in (["week 1", "week 2"], [student.folder] * 2):
        owners = owners_of([(top, f, "x.ipynb") for top, f in zip(tops, folders, strict=True)], [student])
        assert [(each.student, each.account.id) for each in owners] == [(student, "33"), (student, "34")]


def test_an_explanation_may_start_like_our_text():
    prose = returned._prose_of(definition_of(2))
    ours = next(text for text in prose if text.startswith("### Exercise 3"))
    own, older = "### Exercise 3, open answer\nThe gain is capped.", ours.replace("`lesson.market`", "the market")
    assert returned._explanation([("markdown", older), ("markdown", own)], prose) == own


def test_the_limits_of_a_download(tmp_path, monkeypatch):
    monkeypatch.setattr(downloads, "MOST_NOTEBOOK_BYTES", 10**6)
    deep = zipped({"2.zip": zipped({"3.zip": zipped({"4.zip": zipped({"x.ipynb": "{}"})})})})
    files = {"1.zip": deep, "broken.zip": "PK", "huge.ipynb": bytes(2 * 10**6), "../up.ipynb": "{}"}
    (tmp_path / "all.zip").write_bytes(zipped(files))
    assert [entry.fault for entry in downloads.entries_in(tmp_path / "all.zip")] == [
        None,
        "zips are opened only 3 deep",
        "it cannot be opened as a zip",
        "it is larger than 1 MB",
    ]
    assert [path.name for path in tmp_path.iterdir()] == ["all.zip"]


def test_canvas_rows_that_are_not_students(cli):
    rows = ["Student,ID,Section", ",,", "    Points Possible,,", '"Wu, Lin",1,A', '"Student, Test",2,A']
    Path("grades.csv").write_text("\n".join(rows))
    assert "left out" in cli("handout", "grades.csv", "--lesson", 1).err
    assert [student.name for student in read_class(Path("handout"))] == ["Wu, Lin"]


def test_a_handout_is_never_inside_a_private_folder(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    with handout._new_folder(usual / "new") as draft:
        assert (draft.parent, draft.stat().st_mode) == (usual, usual.stat().st_mode)
    assert [path.name for path in usual.iterdir()] == ["new"]


OWN = """
import pyomo_menus as pm
from pyomo_menus.classroom import Exercise

def draw_market(random):
    return pm.Market.from_arrays([1], [0], [[1]], [[random.randint(1, 10**6)]])

EXERCISES = [
    Exercise("price", lambda answer, market: answer == market.values[0, 0], points=2.5),
    Exercise("word", lambda answer, market: answer == "rent", points=4),
]
"""


def test_a_teachers_lesson_is_handed_out_and_marked(cli):
    Path("own.py").write_text(OWN)
    student, _ = hand_out(cli, ["One A", "Two B"], "--lesson", "own.py", "--no-figures")
    assert Path("handout", student.folder, "own.py").read_text() == OWN
    notebook = nbformat.read(Path("handout", student.folder, "own.ipynb"), as_version=4)
    notebook.cells += [new_code_cell("price, word = lesson.market.values[0, 0], 'no'"), new_markdown_cell("Since.")]
    trap = f"open({str(Path('loaded').resolve())!r}, 'w')"
    files = {"aone_5_6_own.ipynb": nbformat.writes(notebook), "aone_5_7_own.py": trap}
    Path("in.zip").write_bytes(zipped(files))

    cli("mark", "in.zip", "--class", "handout", "--lesson", "own.py")
    columns = ("lesson", "exercise 1", "exercise 2", "total")
    assert [[row[key] for key in columns] for row in table("marks.csv")] == [
        ["own", "2.5", "0", "2.5"],
        ["own", *"000"],
    ]
    assert [row["Lesson own"] for row in table("marks_feedback/canvas.csv")] == ["6.5", "2.5"]
    page = Path("marks_feedback/students/One_A.html").read_text(encoding="utf-8")
    assert "Lesson own: 2.5 of 6.5" in page and '"written">Since.<' in page

    Path("own.py").write_text(trap)
    assert "only if --lesson names" in cli("mark", "in.zip", "--class", "handout", "-o", "unnamed.csv").err
    assert not Path("loaded").exists()


def test_the_trials_of_two_models_add_up():
    verdicts = [Verdict(False, "", (2, 5)), Verdict(True, ""), Verdict(True, "", (4, 4))]
    assert marking.Mark("one", "own", "own.ipynb", verdicts).trials == (6, 9)


def test_a_teachers_own_notebook_gets_each_seed(cli):
    Path("own.py").write_text(OWN)
    opening = new_code_cell("x = dict(seed=0)\nlesson = Lesson('own.py', seed = 7, figures=True)")
    opening.outputs = [nbformat.v4.new_output("stream", text="the teacher's market")]
    nbformat.write(new_notebook(cells=[opening]), "own.ipynb")
    (student,) = hand_out(cli, ["one"], "--lesson", "own.py", "--no-figures")
    assert "teacher's market" not in Path("handout/one/own.ipynb").read_text()
    exec(nbformat.read("handout/one/own.ipynb", 4).cells[0].source, names := {"Lesson": Lesson})
    assert (names["x"], names["lesson"].seed, names["lesson"].figures) == ({"seed": 0}, student.seed, False)
    write("own.ipynb", "pass")
    assert "must open its lesson" in cli("handout", "names.txt", "--lesson", "own.py", "-o", "new", code=2).err


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("def draw_market", "def market", "needs a function draw_market"),
        ("EXERCISES", "TASKS", "needs EXERCISES"),
        ("points=4", "points=-4", "non-negative"),
        ('"word"', '"price"', "same variable"),
        ("random.randint(1, 10**6)", "__import__('random').random()", "two markets for one seed"),
        ("return pm", "pm", "must return a pm.Market"),
    ],
)
def test_a_faulty_lesson_is_not_handed_out(cli, right, wrong, message):
    Path("faulty.py").write_text(OWN.replace(right, wrong))
    Path("names.txt").write_text("one")
    assert message in cli("handout", "names.txt", "--lesson", "faulty.py", code=2).err
    assert not list(Path().rglob("class.json"))
