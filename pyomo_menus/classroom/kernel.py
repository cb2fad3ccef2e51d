"""Runs a student's notebook in a process of its own, and brings back its answers as data. This is no sandbox."""

import json
import math
import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import v4

from .definition import Definition

MOST_BYTES = 20_000_000
ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # other notebooks run beside this one
# A hosted notebook starts by installing the project, which must not happen again in the teacher's environment.
INSTALLS = re.compile(
    r"^([ \t]*)[%!][ \t]*(?:pip3?|conda|mamba|uv|(?:python3?|\{sys\.executable\}) -m pip)\b(?:.*\\\r?\n)*.*$",
    re.MULTILINE,
)

# On Windows, zmq says that it starts one more thread. A teacher need do nothing about that.
warnings.filterwarnings("ignore", "Proactor event loop", RuntimeWarning)


class Lost(Exception):
    """The notebook gave no answers. The text says why."""


class _Client(NotebookClient):
    def output(self, *_message: Any, **_more: Any) -> None:
        """Keep nothing: output earns no marks, and an endless loop of it would fill our memory."""


def collect_answers(
    sources: Sequence[str], lesson: Definition, seed: int, time_limit: float, stop: threading.Event | None = None
) -> tuple[list[str], list[str]]:
    """Run the code cells, and return what each exercise hands over, and the errors that cells raised on the way.

    Another thread may `stop` it.
    """
    errors: list[str] = []

    def note_error(cell_index: int, execute_reply: dict[str, Any], **_cell: Any) -> None:
        errors.append(f"code cell {cell_index + 1} raised {execute_reply['content'].get('ename')}")

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        answers = Path(scratch, "answers.json")
        which = str(shutil.copyfile(lesson.file, Path(scratch, lesson.file.name))) if lesson.file else lesson.name
        last = "from pyomo_menus.classroom.lesson import save_answers\n"
        last += f"save_answers({which!r}, {seed}, get_ipython().user_ns, {str(answers)!r})"
        cells = [v4.new_code_cell(INSTALLS.sub(r"\1pass", source)) for source in (*sources, last)]
        client = _Client(
            v4.new_notebook(cells=cells),
            kernel_name="python3",
            allow_errors=True,  # a slip in one exercise should not cost the other two
            shutdown_kernel="immediate",
            on_cell_error=note_error,
        )
        client.log.disabled = True  # what it would log goes in the student's row
        _run(client, scratch, time_limit, stop or threading.Event())
        return _read_answers(answers, len(lesson.exercises)), errors


def _run(client: NotebookClient, folder: str, time_limit: float, stop: threading.Event) -> None:
    # With no folders to search, Jupyter takes this Python, which is the one known to have our package.
    client.create_kernel_manager().kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    # Unlike `execute`, this leaves Ctrl-C alone, so that it stops the marking and does not just fail one student.
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with client.setup_kernel(cwd=folder, env={**os.environ, **ONE_CORE}, **quiet), _killed_on(stop, client):
        if client.kc is None:
            client.start_new_kernel_client()
        deadline = time.monotonic() + time_limit
        try:
            for index, cell in enumerate(client.nb.cells):
                if (left := deadline - time.monotonic()) <= 0:
                    raise CellTimeoutError
                client.timeout = math.ceil(left)
                client.execute_cell(cell, index)
        except CellTimeoutError:
            raise Lost(f"ran past the limit of {time_limit:g} seconds") from None
        except DeadKernelError:
            raise Lost("its process crashed") from None
        except Exception as error:  # whatever else one notebook does to its kernel, the rest still get marked
            raise Lost(f"it could not be run ({type(error).__name__})") from None


@contextmanager
def _killed_on(stop: threading.Event, client: Any) -> Iterator[None]:
    def watch() -> None:
        while not done.wait(0.2):
            if stop.is_set():
                process.kill()

    done, process = threading.Event(), client.km.provisioner.process
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _read_answers(path: Path, count: int) -> list[str]:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise Lost("its answers are far too large")
        answers = json.loads(path.read_bytes())
    except (OSError, ValueError):
        answers = None
    if not isinstance(answers, list) or len(answers) != count:
        raise Lost("it handed over no answers")
    return answers
