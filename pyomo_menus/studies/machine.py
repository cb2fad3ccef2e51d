"""What a paper must say of the computer and the software that a time was measured on."""

import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path

import psutil

from .. import __version__
from ..solvers.quirks import SOLVERS
from ..solvers.solver import Solver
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


def solver_version(solver: Solver) -> str:
    """A Pyomo object says its own, since it may run another copy than the one that its name would find."""
    with suppress(Exception):  # each solver has exceptions of its own
        return _installed(solver.name) if solver.instance is None else ".".join(map(str, solver.instance.version()))
    return "unknown"


@cache
def _installed(name: str) -> str:
    """That of its Python package, or what its program prints."""
    if name == "scip":  # which is numbered apart from its package
        model = import_module("pyscipopt").Model()
        return f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"
    if module := SOLVERS[name].module:
        return metadata.version(module)
    command = [SOLVERS[name].program[0], _VERSION_FLAGS[name]]
    printed = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, text=True, timeout=10).stdout
    return re.findall(r"\d+(?:\.\d+)+", printed)[0]


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return found[1]
    return platform.processor() or platform.machine()
