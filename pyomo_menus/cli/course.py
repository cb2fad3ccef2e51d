"""The commands that hand the course out to a class, and mark it."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from ..errors import InputError
from .options import Json
from .output import check_output, list_table, wrote

Lessons = Annotated[
    list[str] | None,
    Option("--lesson", help="Only this lesson: from 1 to 9, or a FILE.py of your own, which is run. May be repeated."),
]


def _lessons(given: list[str] | None) -> list[int | str]:
    return [int(each) if each.strip().isdecimal() else each for each in given or ()]


def handout(
    students: Annotated[Path, Argument(help="A text file with a name on each line, or a CSV with a column 'name'.")],
    output: Annotated[Path, Option("--output", "-o", help="A new folder.")] = Path("handout"),
    seed: Annotated[int, Option(help="With a student's name, it decides that student's markets.")] = 0,
    lesson: Lessons = None,
    figures: Annotated[bool, Option(help="Whether lesson.reveal gives the figure after the hints.")] = True,
) -> None:
    """Write the course without solutions, with markets of their own for each student."""
    from ..classroom.handout import write_handout
    from ..classroom.roster import CLASS_FILE, enrol, read_names

    write_handout(enrol(read_names(students), seed), output, lessons=_lessons(lesson), figures=figures)
    wrote(output)
    echo(f"Give each student their folder. Keep {output / CLASS_FILE}: marking needs it.", err=True)


def mark(
    returned: Annotated[Path, Argument(help="A course site's zip, or a folder of notebooks at any depth.")],
    class_file: Annotated[Path, Option("--class", help="The class.json that handout wrote.")],
    output: Annotated[Path, Option("--output", "-o", help="A new .csv, .tsv or .xlsx file.")] = Path("marks.csv"),
    lesson: Lessons = None,
    time_limit: Annotated[float, Option(help="Seconds for each notebook.")] = 120,
    workers: Annotated[int | None, Option(help="Notebooks to run at once.  [default: one for each core]")] = None,
    json: Json = False,
) -> None:
    """Run returned notebooks, and write marks and feedback. This runs students' code.

    It runs with your rights and is not sandboxed, so use an account or a container that holds nothing of value.
    If it is stopped, the same command goes on from there.
    """
    from ..classroom.checkpoint import Checkpoint
    from ..classroom.feedback import most_points, write_feedback
    from ..classroom.marking import mark_folder, marks_table
    from ..classroom.roster import read_class
    from ..files.tables import TABLE_SUFFIXES
    from ..support.display import printable

    check_output(output, suffixes=TABLE_SUFFIXES)
    folder = output.with_name(f"{output.stem}_feedback")
    checkpoint, students, marks, counts = Checkpoint(output, folder), read_class(class_file), [], [(0, 0)]
    echo("This runs students' code with your rights.", err=True)
    if checkpoint.done:
        echo(f"Going on from the {len(checkpoint.done)} notebooks that were marked before.", err=True)
    rows = mark_folder(
        returned,
        students,
        lessons=_lessons(lesson),
        time_limit=time_limit,
        workers=workers,
        done=checkpoint.done,
        asides=True,
        progress=lambda *count: counts.append(count),
    )
    with closing(rows):
        for row in rows:
            marks.append(row)
            if row.is_aside:
                continue
            checkpoint.save(marks_table(marks))  # after each, so that Ctrl-C loses no finished row
            if row.file:
                result = f"{row.total:g} of {row.possible:g}" if row.verdicts else f"not marked: {'; '.join(row.notes)}"
                echo(
                    printable("[{}/{}] ".format(*counts[-1]) * bool(counts[-1][1]) + f"{row.file}: {result}"), err=True
                )
    if fault := checkpoint.save(marks_table(marks)):
        raise InputError(f"{fault}, and run the same command again. The marks are kept, so no notebook will run twice.")
    if json:
        list_table(marks_table(marks), as_json=True)
    for path in (output, *write_feedback(marks, students, folder)):
        wrote(path)
        if path == folder / "moodle.csv":
            most = most_points(marks)
            echo(f"Moodle skips a grade above the assignment's maximum, so set that to {most:g} or more.", err=True)
    checkpoint.remove()
