"""A digest of a user's own code and its settings, so that a study does not resume with an earlier draft's times."""

import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ..modeling.user_files import OUR_PACKAGES, digest_of

_LIBRARIES = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


def fingerprint(things: Iterable[object]) -> str:
    """It covers their attributes, their classes' code, and the constants and functions that this code names.

    Comments and the rest of a script do not count, so a study still resumes after an edit to its plots.
    """
    return hashlib.sha256(repr(_described(list(things), frozenset())).encode()).hexdigest()


def _described(thing: Any, above: frozenset[int]) -> object:
    """In plain values, since a repr may hold an address."""
    thing = thing.tolist() if isinstance(thing, np.ndarray | np.generic) else thing
    if isinstance(thing, str | bytes | int | float | None):
        return thing
    if id(thing) in above:
        return None
    parts = [_described(part, above | {id(thing)}) for part in _parts(thing)]
    return sorted(parts, key=repr) if isinstance(thing, set | frozenset | Mapping) else parts


def _parts(thing: Any) -> Iterable[object]:
    if isinstance(thing, Mapping):
        return thing.items()
    if isinstance(thing, list | tuple | set | frozenset):
        return thing
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if isinstance(thing, property | staticmethod | classmethod):
        return [thing.fget if isinstance(thing, property) else thing.__func__]
    if not isinstance(thing, type | FunctionType):
        return type(thing), vars(thing) if _is_users(type(thing).__module__) and hasattr(thing, "__dict__") else None
    if not _is_users(thing.__module__):
        return [thing.__qualname__]
    if isinstance(thing, type):
        members = {key: each for key, each in vars(thing).items() if not key.startswith("__") or key == "__init__"}
        return digest_of(thing), members, thing.__bases__
    closed = []
    for cell in thing.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            closed.append(cell.cell_contents)
    return thing.__code__, thing.__defaults__, thing.__kwdefaults__, closed, _globals_in(thing.__code__, thing)


def _globals_in(code: CodeType, function: FunctionType) -> list[object]:
    """Those that it reads, directly or from a module of the user's, and those that the functions inside it do."""
    found: list[object] = [_globals_in(inner, function) for inner in code.co_consts if isinstance(inner, CodeType)]
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            found.append(value := function.__globals__.get(step.argval))
            if isinstance(value, ModuleType) and _is_users(value.__name__):
                found += map(vars(value).get, code.co_names)
    return found


def _is_users(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package not in (*OUR_PACKAGES, *sys.stdlib_module_names) and not file.startswith(_LIBRARIES)
