"""What a paper must say of the computer and the software that a time was measured on."""

import platform
import re
import shutil
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import psutil

from .. import __version__
from ..solvers.quirks import FAMILIES
from ..support.watch import cores

_VERSION_FLAGS = {"cbc": "-quit", "glpk": "--version"}


@cache
def machine() -> dict[str, str | int]:
    return {
        "machine": _processor(),
        "cores": cores(),
        "memory": f"{psutil.virtual_memory().total / 2**30:.0f} GB",
        "system": f"{platform.system()} {platform.release()}",
        "python": platform.python_version(),
        "pyomo-menus": __version__,
        "pyomo": metadata.version("pyomo"),
    }


@cache
def solver_version(name: str) -> str:
    """That of its Python package, or what its program prints."""
    with suppress(KeyError, TypeError, OSError, metadata.PackageNotFoundError, subprocess.SubprocessError):
        if module := FAMILIES[name].module:
            version = metadata.version(module)
            return f"{version} of pyscipopt" if name == "scip" else version  # SCIP has numbers of its own
        command = [shutil.which(FAMILIES[name].program[0]) or "", _VERSION_FLAGS[name]]
        printed = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, text=True, timeout=10).stdout
        if found := re.search(r"\d+(\.\d+)+", printed):
            return found[0]
    return "unknown"


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return found[1]
    return platform.processor() or platform.machine()
