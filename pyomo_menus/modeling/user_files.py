"""Runs a Python file that the user names on the command line. Nothing that reads a stored file may call this."""

import hashlib
import importlib.util
import sys
import traceback
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from types import ModuleType

import cloudpickle

from ..errors import InputError

OUR_PACKAGES = ("pyomo_menus", "formulations")


def run_file(name: str) -> ModuleType:
    """The file as a module, which may import the files beside it. Both go to workers whole, so they need no copy."""
    path = Path(name).expanduser().resolve()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    try:
        return _module(path, source)
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f", at line {lines[-1]}" if lines else ""
        raise InputError(f"{name} failed to import{where}: {type(error).__name__}: {error}") from error


@cache
def _module(path: Path, source: bytes) -> ModuleType:
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # last, so that no file of the user's shadows a library
    importlib.invalidate_caches()
    digest, known = hashlib.sha256(source), set(sys.modules)
    is_free = path.stem.isidentifier() and path.stem not in known
    is_free = is_free and getattr(importlib.util.find_spec(path.stem), "origin", None) == str(path)
    module = ModuleType(path.stem if is_free else f"file_{digest.hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        with redirect_stdout(sys.stderr):  # or a print would spoil --json
            exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[module.__name__]
        raise
    for name in sorted(sys.modules.keys() - known - {module.__name__}):
        if (file := _file_beside(path, name)) is not None:
            cloudpickle.register_pickle_by_value(sys.modules[name])
            digest.update(file.read_bytes())
    cloudpickle.register_pickle_by_value(module)
    vars(module)["__digest__"] = digest.hexdigest()
    return module


def digest_of(cls: type) -> str | None:
    """A hash of the code that `run_file` ran, if the class is from there."""
    return getattr(sys.modules.get(cls.__module__), "__digest__", None)


def _file_beside(path: Path, name: str) -> Path | None:
    """The source of an imported module, if it was found in the folder of `path`."""
    file, top = Path(getattr(sys.modules[name], "__file__", None) or ""), name.partition(".")[0]
    is_beside = file == path.with_name(f"{top}.py") or file.is_relative_to(path.parent / top)
    return file if is_beside and file.suffix == ".py" and top not in OUR_PACKAGES else None
