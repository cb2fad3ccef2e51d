"""What marking writes besides its table: pages for the students and the teacher, and tables for course sites."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..files.disk import write_text
from ..files.tables import write_tables
from ..support.display import Cell, Table
from ..views.pages import render
from ..views.units import Units
from .marking import Mark, in_order
from .owners import Account
from .roster import Student


def write_feedback(marks: Sequence[Mark], students: Sequence[Student], folder: Path) -> list[Path]:
    """Returns what a teacher should open. A student's page names nobody else."""
    marks, pages = in_order(marks), folder / "students"
    pages.mkdir(parents=True, exist_ok=True)
    for student in students:
        own = [mark for mark in marks if mark.student == student.name and not mark.is_aside]
        _write(pages / f"{student.folder}.html", "feedback.html", title=f"Feedback for {student.name}", marks=own)
    _write(folder / "explanations.html", "explanations.html", title="Written explanations", marks=marks)
    written = [pages, folder / "explanations.html"]
    for site, table in (("canvas", _canvas_table), ("moodle", _moodle_table)):
        if totals := _totals(marks, site):
            written.append(folder / f"{site}.csv")
            write_tables(written[-1], {site: table(totals)})
    return written


def _write(path: Path, template: str, **contents: Any) -> None:
    write_text(path, render(template, Units(), 0, **contents))


def _totals(marks: Sequence[Mark], site: str) -> dict[tuple[str, Account], dict[int, int]]:
    """For each student whom this site named, the best total in each lesson."""
    totals: dict[tuple[str, Account], dict[int, int]] = {}
    for mark in marks:
        if mark.student and mark.account and mark.account.site == site and mark.lesson and not mark.is_aside:
            own = totals.setdefault((mark.student, mark.account), {})
            own[mark.lesson] = max(own.get(mark.lesson, 0), mark.total)
    return totals


def _canvas_table(totals: dict[tuple[str, Account], dict[int, int]]) -> Table:
    lessons = sorted({lesson for own in totals.values() for lesson in own})
    header = ["Student", "ID", "SIS User ID", "SIS Login ID", "Section", *(f"Lesson {n}" for n in lessons)]
    rows: list[list[Cell]] = [["Points Possible", None, None, None, None, *[3] * len(lessons)]]
    for (name, account), own in totals.items():
        rows.append([name, account.id, None, None, None, *map(own.get, lessons)])
    return Table("canvas", header, rows)


def _moodle_table(totals: dict[tuple[str, Account], dict[int, int]]) -> Table:
    rows: list[list[Cell]] = [
        [f"Participant {account.id}", name, sum(own.values()), None] for (name, account), own in totals.items()
    ]
    return Table("moodle", ["Identifier", "Full name", "Grade", "Last modified (grade)"], rows)
