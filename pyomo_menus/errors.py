"""Every error and warning the library raises on purpose."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from types import ModuleType


class MenuError(Exception):
    """The base of all our errors."""


class InputError(MenuError, ValueError):
    """A market, menu, file or option is wrong. The message names the place and the remedy."""


class NotApplicableError(InputError):
    """This formulation does not apply to this market."""


class TooLargeError(NotApplicableError):
    """The input is past a stated size limit."""


class ReadOnlyError(InputError, TypeError):
    """A model's data cannot be set, since it comes from the market."""


class EnvyCycleError(InputError):
    """No prices make every type keep its contract; `cycle` lists the types that envy each other."""

    def __init__(self, message: str, cycle: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.cycle = tuple(cycle)


class MissingExtraError(MenuError, ImportError):
    """An optional package is not installed."""


class SolverError(MenuError):
    """The solver is missing, or failed."""


class LicenceError(SolverError):
    """The solver's licence does not cover this model."""


class AuditError(MenuError):
    """Buyers would not behave as the model claims."""


class NoMenuError(MenuError):
    """The result holds no menu."""


class MenuWarning(UserWarning):
    """Something was assumed, adjusted or could not be honoured."""


def warn(message: str) -> None:
    """The warning names the line of the user's program that called us."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (__package__, "contextlib"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, MenuWarning, stacklevel=level)


def silenced() -> AbstractContextManager[None]:
    """A context in which our own warnings are dropped."""
    return warnings.catch_warnings(action="ignore", category=MenuWarning)


def install_command(extra: str) -> str:
    """The command that installs an extra from wherever this copy came from: the project is not on PyPI."""
    import json
    from importlib import metadata

    try:
        origin = json.loads(metadata.distribution("pyomo-menus").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        origin = {}
    url = origin.get("url", Path(__file__).parents[1].as_uri())
    if "vcs_info" in origin:
        url = f"git+{url.replace('file:///', 'file://localhost/')}"  # older pips insist on a host
    return f'pip install "pyomo-menus[{extra}] @ {url}"'


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(f"This needs {package}. Install it with: {install_command(extra)}") from error
