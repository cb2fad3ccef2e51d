"""Writes the course: the teacher's copy, and one for each student."""

import re
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, import_extra
from ..files.markets import examples_folder
from .definition import OPENING, Definition, LessonLike, definitions_of
from .roster import CLASS_FILE, Student, write_class


def copy_course(folder: Path) -> None:
    """Write the notebooks and their solutions.

    folder: where to write. It must not exist yet.
    """
    with _new_folder(folder) as draft:
        course = examples_folder() / "classroom"
        (draft / "solutions").mkdir()
        for path in (*course.glob("*.ipynb"), *course.glob("solutions/*.py")):
            shutil.copyfile(path, draft / path.relative_to(course))  # without the permissions of the installed files


def write_handout(
    students: Sequence[Student], folder: Path, *, lessons: Sequence[LessonLike] = (), figures: bool = True
) -> None:
    """Write a folder of notebooks for each student, without solutions, and the class file that marking needs.

    students: from `roster.enrol`.
    folder: where to write. It must not exist yet.
    lessons: numbers of ours, and files of a teacher's own; all of ours by default.
    figures: false makes `lesson.reveal` decline.
    """
    nbformat = import_extra("nbformat", "classroom")
    with _new_folder(folder) as draft:
        write_class(students, draft / CLASS_FILE)
        for lesson in definitions_of(lessons).values():
            notebook = lesson.notebook()
            for code in (cell for cell in notebook.cells if cell.cell_type == "code"):
                code.outputs, code.execution_count = [], None  # they would show the teacher's market and answers
            cell, (start, end) = _opening(notebook, lesson)
            before, after = cell.source[:start], cell.source[end:]
            if not figures:
                after = ", figures=False" + re.sub(r"^\s*,\s*figures\s*=\s*\w+", "", after)
            for student in students:
                cell.source = f"{before}{student.seed}{after}"
                (own := draft / student.folder).mkdir(exist_ok=True)
                nbformat.write(notebook, own / lesson.notebook_path.name)
                if lesson.file:
                    _require_one_market(lesson, student)
                    shutil.copyfile(lesson.file, own / lesson.file.name)


def _opening(notebook: Any, lesson: Definition) -> tuple[Any, tuple[int, int]]:
    """The cell that opens the lesson, and where the seed stands in it."""
    found = [(cell, m) for cell in notebook.cells if cell.cell_type == "code" for m in OPENING.finditer(cell.source)]
    if [match["number"] or match["stem"] for _, match in found] != [str(lesson.name)]:
        line = f'lesson = Lesson("{lesson.name}.py", seed=0)'
        raise InputError(f"{lesson.notebook_path} must open its lesson once, with the line: {line}")
    return found[0][0], found[0][1].span("seed")


def _require_one_market(lesson: Definition, student: Student) -> None:
    if lesson.market(student.seed) != lesson.market(student.seed):
        raise InputError(
            f"draw_market of {lesson.file} gives two markets for one seed, so a student would be marked on a market "
            "that they never saw. Take every random number from its argument."
        )


@contextmanager
def _new_folder(folder: Path) -> Iterator[Path]:
    """A draft that becomes `folder` once it is whole, so that a failure leaves no half of a course behind."""
    if folder.exists():
        raise InputError(f"{folder} exists, and may hold your work. Name a new folder.")
    # A folder from `tempfile` is private, and on Windows so is all that was made in it, even after a move.
    draft = folder.with_name(f".{uuid.uuid4().hex}")
    try:
        draft.mkdir(parents=True)
        yield draft
        draft.rename(folder)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror or error}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
