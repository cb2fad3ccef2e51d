"""Writes the course: the teacher's copy, and one for each student."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, import_extra
from ..files.markets import examples_folder
from .lesson import place_among
from .roster import CLASS_FILE, Student, write_class


def copy_course(folder: Path) -> None:
    """Write the notebooks and their solutions.

    folder: where to write. It must not exist yet.
    """
    with _new_folder(folder) as draft:
        litter = shutil.ignore_patterns("__pycache__", ".ipynb_checkpoints")
        shutil.copytree(examples_folder() / "classroom", draft, ignore=litter, dirs_exist_ok=True)


def write_handout(
    students: Sequence[Student], folder: Path, *, lessons: Sequence[int] = (), figures: bool = True
) -> None:
    """Write a folder of notebooks for each student, without solutions, and the class file that marking needs.

    students: from `roster.enrol`.
    folder: where to write. It must not exist yet.
    lessons: their numbers; all by default.
    figures: false makes `lesson.reveal` decline.
    """
    nbformat = import_extra("nbformat", "classroom")
    paths = sorted((examples_folder() / "classroom").glob("*.ipynb"))
    chosen = sorted({place_among(number, len(paths), "lesson") for number in lessons}) or range(len(paths))
    with _new_folder(folder) as draft:
        write_class(students, draft / CLASS_FILE)
        for place in chosen:
            notebook = nbformat.read(paths[place], as_version=4)
            (cell,) = (cell for cell in notebook.cells if "seed" in cell.metadata.get("tags", ()))
            source = cell.source
            for student in students:
                cell.source = source.replace("seed=0", f"seed={student.seed}" + ("" if figures else ", figures=False"))
                (draft / student.folder).mkdir(exist_ok=True)
                nbformat.write(notebook, draft / student.folder / paths[place].name)


@contextmanager
def _new_folder(folder: Path) -> Iterator[Path]:
    """A draft that becomes `folder` once it is whole, so that a failure leaves no half of a course behind."""
    if folder.exists():
        raise InputError(f"{folder} exists, and may hold your work. Name a new folder.")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
            (draft := Path(scratch, "draft")).mkdir()
            yield draft
            draft.rename(folder)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror or error}.") from None
