"""A scratch folder and the processes that work in it, none of which outlives its owner.

An owner that is killed runs no clean-up, and a busy solver can keep a process's own threads from noticing. So a
small janitor process waits on a pipe from the owner, and cleans up when that closes.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import psutil

_open: "weakref.WeakSet[Scratch]" = weakref.WeakSet()


class Scratch:
    def __init__(self) -> None:
        self.folder = tempfile.mkdtemp(prefix="pyomo-menus-")
        Path(self.folder, "members").mkdir()
        silent = subprocess.DEVNULL
        self._janitor = start_python(__name__, "_janitor", self.folder, bufsize=0, stdout=silent, stderr=silent)
        _open.add(self)

    def close(self) -> None:
        _clean_up(self.folder)
        self._janitor.kill()
        self._janitor.stdin.close()
        self._janitor.wait()


def move_in(folder: str) -> None:
    """Keep this process's temporary files in a `Scratch` folder, and be ended with it. Raises if it has gone."""
    Path(folder, "members", str(os.getpid())).write_text(" ".join(map(str, _birth(psutil.Process()))))
    os.environ["TMPDIR"] = tempfile.tempdir = folder


def start_python(module: str, function: str, argument: str, **streams: Any) -> Any:
    """Call a function in a new interpreter, with a pipe to its standard input. Ctrl-C reaches it only through us."""
    return subprocess.Popen(
        [sys.executable, "-P", "-u", "-c", f"import sys, {module}; {module}.{function}(sys.argv[1])", argument],
        stdin=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        start_new_session=True,  # Windows ignores this, and takes the flag below
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **streams,
    )


def private_pipes() -> tuple[BinaryIO, BinaryIO]:
    """In a process from `start_python`, the pipes from and to its parent. What it prints goes to standard error."""
    # On Windows, loading a library such as SciPy's BLAS hangs while another thread waits on descriptor 0.
    incoming = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return incoming, outgoing


def signal_group(leader: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):  # macOS raises the second for a group of zombies
        os.killpg(leader, number)


def kill_family(pid: int) -> None:
    """Kill a process, which may be this one, and all that it started."""
    family = []
    with suppress(psutil.Error):
        head = psutil.Process(pid)
        family = head.children(recursive=True)
        family.insert(len(family) if pid == os.getpid() else 0, head)
    if hasattr(os, "killpg"):  # the group also holds the children of a process that has died
        signal_group(pid, signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()


def _birth(process: psutil.Process) -> tuple[float, float]:
    """By the clock, and since the boot. Setting the clock moves the first on Linux, and the second elsewhere."""
    return process.create_time(), process.create_time() - psutil.boot_time()


def _janitor(folder: str) -> None:
    sys.stdin.buffer.read()
    _clean_up(folder)


def _clean_up(folder: str) -> None:
    members = Path(folder, "members")
    with suppress(OSError):
        members = members.rename(Path(folder, "leaving"))  # so that a process still starting cannot move in
    for member in members.glob("*"):
        with suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int(member.name))
            times = zip(_birth(process), map(float, member.read_text().split()), strict=True)
            if any(abs(now - noted) < 2 for now, noted in times):  # or another process has the id by now
                kill_family(process.pid)
    for _ in range(40):  # a dying process can still write there, and on Windows it locks its files
        shutil.rmtree(folder, ignore_errors=True)
        if not Path(folder).exists():
            return
        time.sleep(0.05)


def _disown() -> None:
    """A forked copy of the pipe would keep the janitor waiting after the owner's death."""
    for scratch in list(_open):
        scratch._janitor.stdin.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
