"""What marking writes besides its table: pages for the students and the teacher, and tables for course sites."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ..files.disk import write_text
from ..files.tables import write_tables
from ..support.display import Cell, Table
from ..views.pages import render
from ..views.units import Units
from .marking import Mark, added, in_order
from .owners import Account
from .roster import Student

Best = dict[tuple[str, Account], dict[str, Mark]]  # by student, and then by the lesson's heading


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
        if best := _best(marks, site):
            written.append(folder / f"{site}.csv")
            write_tables(written[-1], {site: table(best)})
    return written


def _write(path: Path, template: str, **contents: Any) -> None:
    write_text(path, render(template, Units(), 0, **contents))


def most_points(marks: Sequence[Mark]) -> float:
    """Of all the lessons that were marked."""
    return added({mark.lesson: mark.possible for mark in marks if not mark.is_aside}.values())


def _best(marks: Sequence[Mark], site: str) -> Best:
    """For each student whom this site named, the best notebook of each lesson."""
    best: Best = {}
    for mark in marks:
        if mark.student and mark.account and mark.account.site == site and mark.lesson and not mark.is_aside:
            own = best.setdefault((mark.student, mark.account), {})
            own[mark.heading] = max(own.get(mark.heading, mark), mark, key=lambda each: each.total)
    return best


def _canvas_table(best: Best) -> Table:
    possible = dict(sorted((heading, mark.possible) for own in best.values() for heading, mark in own.items()))
    rows: list[list[Cell]] = [["Points Possible", None, None, None, None, *possible.values()]]
    for (name, account), own in best.items():
        rows.append([name, account.id, None, None, None, *(own[h].total if h in own else None for h in possible)])
    return Table("canvas", ["Student", "ID", "SIS User ID", "SIS Login ID", "Section", *possible], rows)


def _moodle_table(best: Best) -> Table:
    # Moodle skips a row if its own grade is newer than this, and takes an empty cell for 1970.
    now = datetime.now(UTC).isoformat(timespec="seconds")
    rows: list[list[Cell]] = [
        [f"Participant {account.id}", name, added(mark.total for mark in own.values()), now]
        for (name, account), own in best.items()
    ]
    return Table("moodle", ["Identifier", "Full name", "Grade", "Last modified (grade)"], rows)
