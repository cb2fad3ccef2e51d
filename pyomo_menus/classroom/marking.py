"""Marks returned notebooks."""

import hashlib
import json
import math
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, MutableMapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any

from ..domain.market import Market
from ..errors import InputError, import_extra
from ..support import checks
from ..support.display import Cell, Table
from ..support.watch import cores
from .definition import OUR_TITLES, Definition, LessonLike, Name, definitions_of
from .exercise import Exercise
from .owners import Account
from .returned import Returned, returned_in
from .roster import Student
from .verdict import Verdict

LONGEST_NOTE = 300


@dataclass(frozen=True)
class Mark:
    """One row of the table: a file, or a notebook that is missing. With no verdicts, `notes` says why."""

    student: str | None
    lesson: Name | None
    file: str | None
    verdicts: Sequence[Verdict] = ()
    notes: Sequence[str] = ()
    explanation: str = ""  # what the student wrote
    copy_of: str | None = None  # the other student whose seed it has
    account: Account | None = None
    is_late: bool = False
    is_aside: bool = False  # a system file, or a lesson that was not asked for
    points: Mapping[str, float] = field(default_factory=dict)  # what each exercise is worth, by its title

    @property
    def earned(self) -> dict[str, float]:
        passed = [title for title, verdict in zip(self.points, self.verdicts, strict=False) if verdict]
        return {title: points if title in passed else 0 for title, points in self.points.items()}

    @property
    def total(self) -> float:
        return added(self.earned.values())

    @property
    def possible(self) -> float:
        return added(self.points.values())

    @property
    def heading(self) -> str:
        return f"Lesson {self.lesson}"

    @property
    def trials(self) -> tuple[int, int] | None:
        """How many of its models' trials passed, and of how many that were run."""
        tried = [verdict.trials for verdict in self.verdicts if verdict.trials]
        return (sum(passed for passed, _ in tried), sum(count for _, count in tried)) if tried else None


def added(points: Iterable[float]) -> float:
    return round(sum(points), 9)  # or 0.1 and 0.2 would make 0.30000000000000004


def mark_folder(
    folder: Path,
    students: Sequence[Student],
    *,
    lessons: Sequence[LessonLike] = (),
    time_limit: float = 120,
    workers: int | None = None,
    done: MutableMapping[str, Any] | None = None,
    asides: bool = False,
    progress: Callable[[int, int], None] = lambda _done, _total: None,
) -> Generator[Mark, None, None]:
    """Run and mark each notebook, then list those that are missing. This runs the students' code.

    folder: a folder or a zip, searched at any depth. A notebook belongs to the student whom a course site or its folder
        names, or else whose seed it has.
    students: the class, from `roster.read_class`. Marks use these seeds, whatever a notebook says.
    lessons: numbers of ours, and files of a teacher's own. By default, each of ours that somebody returned.
    time_limit: seconds for each notebook.
    workers: how many notebooks run at once; by default one for each core.
    done: gains each notebook's result, as data. Pass it again, and those notebooks are not run again.
    asides: true also lists system files, and notebooks of other lessons.
    progress: is told how many notebooks are marked, and of how many.
    """
    for module in ("nbformat", "nbclient", "ipykernel"):
        import_extra(module, "classroom")
    if not 0 < time_limit < math.inf:
        raise InputError(f"The time limit is {time_limit}; give a positive number of seconds.")
    asked = definitions_of(lessons) if lessons else {}
    known = definitions_of(()) | asked
    workers = cores() if workers is None else checks.whole(workers, "workers")
    files = returned_in(folder, students, known)
    if not any(each.sources or each.lesson for each in files):
        others = checks.listed(f"{each.file}: {each.fault}" for each in files if not each.is_litter)
        raise InputError(f"{folder} holds no notebooks.{f' It has {others}.' * bool(others)}")
    wanted = [each for each in files if not each.is_litter and (not asked or each.lesson in (None, *asked))]
    copies, seeds = Counter((each.student, each.lesson) for each in wanted), {each.seed: each for each in students}

    def described(returned: Returned) -> Mark:
        student, owner, notes = returned.student, returned.owner, []
        other = seeds.get(returned.seed or -1)
        if not returned.fault and student:
            if (count := copies[student, returned.lesson]) > 1:
                notes.append(f"one of {count} notebooks for this student and lesson")
            if returned.seed != student.seed:
                notes.append("its seed is not this student's")
        return Mark(
            student.name if student else None,
            returned.lesson,
            returned.file,
            notes=[returned.fault] if returned.fault else notes,
            explanation=returned.explanation,
            copy_of=other.name if other and other != student else None,
            account=owner.account,
            is_late=owner.is_late,
            points=known[returned.lesson].points if returned.lesson else {},
        )

    yield from (described(each) for each in wanted if each.fault)
    for each in (each for each in files if asides and each not in wanted):
        yield replace(described(each), notes=[each.fault or "its lesson was not asked for"], is_aside=True)
    sound = [each for each in wanted if not each.fault]
    progress(0, len(sound))
    for place, (each, (verdicts, notes)) in enumerate(
        _results(sound, known, time_limit, workers, {} if done is None else done), 1
    ):
        progress(place, len(sound))
        mark = described(each)
        verdicts = [Verdict(passed, message, trials and tuple(trials)) for passed, message, trials in verdicts]
        yield replace(mark, verdicts=verdicts, notes=[*mark.notes, *notes])
    for name in sorted(set(asked) or {each.lesson for each in wanted if each.lesson}, key=str):
        for student in (student for student in students if not copies[student, name]):
            note = "not returned" + ", but see this student's other files" * bool(copies[student, None])
            yield Mark(student.name, name, None, notes=[note], points=known[name].points)


def _results(
    notebooks: Sequence[Returned],
    lessons: Mapping[Name, Definition],
    time_limit: float,
    workers: int,
    done: MutableMapping[str, Any],
) -> Iterator[tuple[Returned, Any]]:
    """Each notebook's verdicts and notes, as they come. Threads only wait on the kernels; judging is done here."""
    from .kernel import Lost, collect_answers  # it needs the classroom extra

    pool, stop, running, ready = ThreadPoolExecutor(workers), threading.Event(), {}, []
    try:
        for each in notebooks:
            assert each.student and each.lesson
            lesson, seed = lessons[each.lesson], each.student.seed
            version = lesson.file.read_bytes().hex() if lesson.file else lesson.name  # a changed checker marks afresh
            work = each.sources, version, seed, time_limit
            if (key := hashlib.sha256(json.dumps(work).encode()).hexdigest()) in done:
                ready.append((each, done[key]))
            else:
                future = pool.submit(collect_answers, each.sources, lesson, seed, time_limit, stop)
                running[future] = each, key, lesson, lesson.market(seed)
        yield from ready
        for future in as_completed(running):
            each, key, lesson, market = running[future]
            try:
                answers, errors = future.result()
                pairs = zip(lesson.exercises, answers, strict=True)
                done[key] = [astuple(_judge(exercise, answer, market)) for exercise, answer in pairs], errors[:3]
            except Lost as reason:
                done[key] = [], [str(reason)]
            yield each, done[key]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _judge(exercise: Exercise, answer: str, market: Market) -> Verdict:
    try:
        return exercise.verdict(answer, market)
    except Exception as error:  # one malformed answer must not stop the marking of a class
        return Verdict(
            False, f"the checker failed, so a teacher must look at the answer. {type(error).__name__}: {error}"
        )


def in_order(marks: Sequence[Mark]) -> list[Mark]:
    return sorted(marks, key=lambda mark: ((mark.student or "").casefold(), str(mark.lesson or ""), mark.file or ""))


def marks_table(marks: Sequence[Mark]) -> Table:
    """A row for each mark, by student and lesson, with the points of each exercise.

    marks: from `mark_folder`.
    """
    rows: list[list[Cell]] = []
    marks = in_order([mark for mark in marks if not mark.is_aside])
    by_lesson = sorted(marks, key=lambda mark: isinstance(mark.lesson, str))
    titles = list(dict.fromkeys(title for mark in by_lesson for title in mark.points)) or list(OUR_TITLES)
    for mark in marks:
        points = [mark.earned.get(title, None if mark.lesson else 0) for title in titles]
        copy = [f"it has {mark.copy_of}'s seed" + ", so it may be a copy" * bool(mark.student)] * bool(mark.copy_of)
        misses = [f"exercise {n}: {v.message[:LONGEST_NOTE]}" for n, v in enumerate(mark.verdicts, 1) if not v]
        notes = "".join(
            c if c.isprintable() else " " for c in " | ".join([*["late"] * mark.is_late, *mark.notes, *copy, *misses])
        )
        rows.append([mark.student, mark.lesson, *points, mark.total, mark.file, notes, *(mark.trials or (None, None))])
    header = ["student", "lesson", *titles, "total", "file", "notes", "trials passed", "trials"]
    return Table("Marks", header, rows)
