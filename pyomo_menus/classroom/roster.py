"""Who is in a class, and each student's folder and seed."""

import csv
import hashlib
import io
import json
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from ..errors import InputError, warn
from ..files.disk import decode, read_bytes, write_text

CLASS_FILE = "class.json"
NOT_STUDENTS = ("Points Possible", "Student, Test")  # rows of the gradebook that Canvas exports


@dataclass(frozen=True)
class Student:
    """A name as the teacher wrote it, the folder that stands for it, and the seed of the student's markets."""

    name: str
    folder: str
    seed: int


def read_names(path: Path) -> list[str]:
    """From a text file with a name on each line, or a CSV file with a column `name` or `student`."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a workbook. Save it as CSV, with a column 'name'.")
    text = decode(read_bytes(path), path)
    lines = text.splitlines()
    if path.suffix.lower() in (".csv", ".tsv") and lines:
        header, *rows = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=lines[0].count))
        columns = [place for place, title in enumerate(header) if title.strip().casefold() in ("name", "student")]
        if not columns:
            raise InputError(f"{path} has no column 'name' or 'student'. Add that heading, or give a .txt file.")
        lines = [row[columns[0]] for row in rows if len(row) > columns[0]]
    names = [unicodedata.normalize("NFC", " ".join(line.split())) for line in lines if line.strip()]
    if others := [name for name in NOT_STUDENTS if name in names]:
        warn(f"These rows of {path} are left out, since they are Canvas's own: {'; '.join(others)}.")
    if not (names := [name for name in names if name not in others]):
        raise InputError(f"{path} names no students.")
    return names


def enrol(names: Sequence[str], seed: int) -> list[Student]:
    """A student's seed depends on the name and the class's seed alone, so a late arrival changes no other market."""
    students: list[Student] = []
    for name in names:
        if any(name == other.name for other in students):
            raise InputError(f"{name!r} is listed twice. Tell the two apart, such as by a student number.")
        own_seed = int.from_bytes(hashlib.sha256(f"{seed}/{name}".encode()).digest()[:5])
        folder = re.sub(r"\W+", "_", name).strip("_")[:50] or "student"
        on_windows = re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", folder, re.IGNORECASE)  # names of devices
        if on_windows or any(folder.casefold() == other.folder.casefold() for other in students):
            folder = f"{folder}_{own_seed}"
        students.append(Student(name, folder, own_seed))
    return students


def write_class(students: Sequence[Student], path: Path) -> None:
    document = {"version": 1, "students": [asdict(student) for student in students]}
    write_text(path, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def read_class(path: Path) -> list[Student]:
    """From the class file, or the folder that holds it."""
    path = path / CLASS_FILE if path.is_dir() else path
    text = decode(read_bytes(path), path)
    try:
        return [Student(str(row["name"]), str(row["folder"]), int(row["seed"])) for row in json.loads(text)["students"]]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not the {CLASS_FILE} that `pyomo-menus handout` writes.") from None
