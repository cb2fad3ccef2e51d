"""What defines a lesson, ours or a teacher's: a module with `draw_market` and `EXERCISES`, and a notebook."""

import inspect
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from random import Random
from types import ModuleType
from typing import Any

from ..domain.market import Market
from ..errors import InputError, import_extra
from ..files.disk import as_path, decode, read_bytes
from ..files.markets import examples_folder
from ..modeling.user_files import run_file
from .exercise import Exercise
from .lessons import LESSONS

LessonLike = int | str | os.PathLike[str]  # the number of one of ours, or a teacher's file
Name = int | str  # that number, or the file's name without .py
OUR_TITLES = ("by hand", "by model", "open")
FILE_STEM = r"[\w -]+"
# The line of a notebook that says which lesson it is, and whose.
OPENING = re.compile(
    rf"""^lesson = Lesson\(\s*(?:(?P<number>\d)|["'](?P<stem>{FILE_STEM})\.py["'])"""
    r"\s*,\s*seed\s*=\s*(?P<seed>\d{1,20})",
    re.MULTILINE,
)
IMPORTS = """import pyomo.environ as pyo

import pyomo_menus as pm
from pyomo_menus.classroom import Lesson, data_of"""


@dataclass(frozen=True)
class Definition:
    name: Name
    introduction: str
    draw_market: Callable[[Random], Market]
    exercises: tuple[Exercise, ...]
    notebook_path: Path
    file: Path | None = None  # a teacher's, which must lie beside the notebook wherever that runs

    @property
    def points(self) -> dict[str, float]:
        """What each exercise earns, by the title of its column in the table of marks."""
        titles = [f"exercise {n}" for n in range(1, len(self.exercises) + 1)] if self.file else OUR_TITLES
        return {title: exercise.points for title, exercise in zip(titles, self.exercises, strict=True)}

    def market(self, seed: int) -> Market:
        try:
            market = self.draw_market(Random(f"{self.name}/{seed}"))
        except Exception as error:
            raise InputError(f"draw_market of lesson {self.name} raised {type(error).__name__}: {error}") from error
        if not isinstance(market, Market):
            raise InputError(f"draw_market of lesson {self.name} must return a pm.Market.")
        return market

    def notebook(self) -> Any:
        """The lesson's own, or else one that asks the exercises' questions."""
        nbformat = import_extra("nbformat", "classroom")
        if self.notebook_path.exists():
            text = decode(read_bytes(self.notebook_path), self.notebook_path)
            try:
                return nbformat.reads(text, as_version=4)
            except Exception:  # nbformat fails in many ways on a damaged file
                raise InputError(f"{self.notebook_path} cannot be read as a notebook.") from None
        prose, code = nbformat.v4.new_markdown_cell, nbformat.v4.new_code_cell
        opening = f'lesson = Lesson("{self.name}.py", seed=0)\nlesson.market'
        cells = [prose(f"# {self.introduction or self.name}"), code(IMPORTS), code(opening)]
        for n, each in enumerate(self.exercises, 1):
            heading = f"### Exercise {n}, for {each.points:g} point{'s' * (each.points != 1)}"
            hint = f"\n\nFor a hint, run `lesson.hint({n})` in a new cell." * bool(each.hints)
            cells.append(prose(f"{heading}\n\n{inspect.cleandoc(each.question)}{hint}"))
            cells += [code(f"{each.variable} = None"), code(f"lesson.check({n}, {each.variable})")]
        kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
        return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def definition_of(lesson: LessonLike) -> Definition:
    """This runs a teacher's file. Never call it with a name that a returned notebook or a class file gives."""
    if not str(lesson).endswith(".py"):
        if not isinstance(lesson, int) or not 1 <= lesson <= len(LESSONS):
            raise InputError(f"There is no lesson {lesson!r}; give a number from 1 to {len(LESSONS)}, or a .py file.")
        module = LESSONS[lesson - 1]
        return _read(
            module, lesson, examples_folder() / "classroom" / f"{lesson}_{Path(str(module.__file__)).stem}.ipynb"
        )
    file = as_path(lesson).absolute()
    if not re.fullmatch(FILE_STEM, file.stem) or file.stem.isdigit():
        raise InputError(f"Rename {lesson}. A lesson's name needs a letter, and may have digits, spaces, - and _.")
    return _read(run_file(str(lesson)), file.stem, file.with_suffix(".ipynb"), file)


def definitions_of(lessons: Iterable[LessonLike]) -> dict[Name, Definition]:
    """By name. With no lessons, all of ours."""
    found: dict[str, Definition] = {}
    for each in map(definition_of, list(lessons) or range(1, len(LESSONS) + 1)):
        other = found.setdefault(each.notebook_path.name.casefold(), each)
        if other.notebook_path.resolve() != each.notebook_path.resolve():
            raise InputError(f"Two lessons are called {each.notebook_path.stem}. Rename {each.file or other.file}.")
    return {each.name: each for each in found.values()}


def _read(module: ModuleType, name: Name, notebook: Path, file: Path | None = None) -> Definition:
    draw_market, exercises = getattr(module, "draw_market", None), getattr(module, "EXERCISES", None)
    if not callable(draw_market):
        raise InputError(f"{file} needs a function draw_market(random), which returns a student's market.")
    if not isinstance(exercises, list | tuple) or not exercises or not all(isinstance(e, Exercise) for e in exercises):
        raise InputError(f"{file} needs EXERCISES, a list of one Exercise or more.")
    if len({exercise.variable for exercise in exercises}) < len(exercises):
        raise InputError(f"Two exercises of {file} have the same variable. Give each its own.")
    return Definition(name, inspect.getdoc(module) or "", draw_market, tuple(exercises), notebook, file)
