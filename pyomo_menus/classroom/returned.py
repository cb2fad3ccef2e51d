"""What each returned file is: whose, which lesson, its code, and what the student wrote in it."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

from ..errors import import_extra
from .definition import OPENING, Definition, Name
from .downloads import Entry, entries_in
from .owners import Owner, own_name, owners_of
from .roster import Student

PROMPT = re.compile(r"\*?Your explanation for exercise 3 goes here\..*?your teacher does\.\*?")


@dataclass(frozen=True)
class Returned:
    file: str
    owner: Owner
    student: Student | None
    lesson: Name | None = None
    sources: Sequence[str] = ()
    explanation: str = ""
    seed: int | None = None  # the one that the notebook states
    fault: str | None = None
    is_litter: bool = False


def returned_in(source: Path, students: Sequence[Student], lessons: Mapping[Name, Definition]) -> list[Returned]:
    """A notebook can only be one of these `lessons`. A file that it names is never loaded."""
    read = [(entry.parts, entry.fault, entry.is_litter, _cells(entry)) for entry in entries_in(source)]
    own_folder = [name for name in [source.resolve().name] if any(each.folder == name for each in students)]
    owners = owners_of([(*own_folder, *parts) for parts, *_ in read], students)
    prose = {name: _prose_of(lesson) for name, lesson in lessons.items()}
    return [_identified(*each, owner, students, prose) for each, owner in zip(read, owners, strict=True)]


def _identified(
    parts: Sequence[str],
    fault: str | None,
    is_litter: bool,
    cells: Any,
    owner: Owner,
    students: Sequence[Student],
    prose: Mapping[Name, Sequence[str]],
) -> Returned:
    file, own = "/".join(parts), Path(own_name(parts[-1]))
    if own.suffix == ".py" and own.stem in prose:
        fault, is_litter = "it is a copy of the lesson's file, and yours is used instead", True
    if fault:
        return Returned(file, owner, owner.student, fault=fault, is_litter=is_litter)
    sources = [text for kind, text in cells or () if kind == "code"]
    if opening := OPENING.search("\n".join(sources)):
        stated, seed = opening["stem"] or int(opening["number"]), int(opening["seed"])
    else:
        stated, seed = int(own.stem[0]) if own.stem not in prose and re.match(r"\d_", own.stem) else own.stem, None
    lesson = stated if stated in prose else None
    student = owner.student or (None if owner.fault else next((each for each in students if each.seed == seed), None))
    if cells is None:
        fault = "it cannot be read as a notebook"
    elif lesson is None and opening and opening["stem"]:
        fault = f"it is for the lesson {stated}.py, which is marked only if --lesson names your own copy of that file"
    elif lesson is None:
        fault = "it is none of the lessons"
    elif student is None:
        fault = owner.fault or "it is not clear whose it is: move it into a folder named as the student's was"
    explanation = _explanation(cells, prose[lesson]) if cells and lesson else ""
    return Returned(file, owner, student, lesson, sources, explanation, seed, fault)


def _cells(entry: Entry) -> list[tuple[str, str]] | None:
    """Each one's kind and text, or None if the file is no notebook."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about cell ids and other details that do not matter here
            notebook = import_extra("nbformat", "classroom").reads(entry.data.decode("utf-8-sig"), as_version=4)
        return [(cell.cell_type, str(cell.source)) for cell in notebook.cells]
    except Exception:  # nbformat fails in many ways on a damaged file
        return None


def _prose_of(lesson: Definition) -> list[str]:
    return [cell.source.strip() for cell in lesson.notebook().cells if cell.cell_type != "code"]


def _explanation(cells: Sequence[tuple[str, str]], ours: Sequence[str]) -> str:
    """Cells that are not ours, and additions to ours. One that is much like ours is from an older handout."""
    parts = []
    for text in (text.strip() for kind, text in cells if kind != "code"):
        whole = next((own for own in ours if text.startswith(own)), "")
        if whole or not any(_is_like(text, own) for own in ours if not PROMPT.match(own)):
            parts.append(PROMPT.sub("", text.removeprefix(whole)).strip())
    return "\n\n".join(filter(None, parts))


def _is_like(text: str, ours: str) -> bool:
    return text[:20] == ours[:20] and SequenceMatcher(None, text.split(), ours.split(), autojunk=False).ratio() > 0.6
