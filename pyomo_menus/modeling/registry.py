"""Formulations by name. The built-in ones are named by string and imported on first use."""

import importlib.util
import inspect
import json
import re
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from importlib import metadata
from typing import Any

from ..errors import InputError, MenuError
from ..support import checks
from .formulation import Formulation
from .options import own_parameters, set_options
from .user_files import run_file

ENTRY_POINTS = "pyomo_menus.formulations"
DEFAULT = "two-part"
BUILT_IN = {
    "two-part": "TwoPart",
    "upfront-only": "UpfrontOnly",
    "usage-only": "UsageOnly",
    "mandatory": "Mandatory",
    "big-m": "BigM",
    "big-m-textbook": "BigMTextbook",
    "disjunctive": "Disjunctive",
    "single-parameter": "SingleParameter",
    "single-parameter-profit": "SingleParameterProfit",
    "lottery": "Lottery",
    "hidden-action": "HiddenAction",
    "fptas": "Fptas",
}
SOLVE_OPTIONS = ("solver", "time_limit", "gap", "threads", "seed", "solver_options", "accelerate", "progress", "log")
# Keywords of Pyomo's own `solve`, and what takes their place.
PYOMO_KEYWORDS = {
    "tee": "For the solver's log, pass log=True, or a stream.",
    "logfile": "For the solver's log in a file, pass the open file as log=.",
    "keepfiles": "For the model as an LP or MPS file, call pm.export.",
    "symbolic_solver_labels": "For the model as a file, with a map of its names, call pm.export.",
    "options": "Pass the solver's own options as solver_options=.",
    "warmstart": "Pass a menu as start=. A model is always started from any solution that it holds.",
    "load_solutions": "A model always holds its solution afterwards; solve model.clone() to keep it as it is.",
}
_registered: dict[str, type[Formulation]] = {}
_from_files: dict[str, type[Formulation]] = {}  # by the FILE.py:CLASS that the command line gave


def register[F: type[Formulation]](name: str | F) -> Callable[[F], F] | F:
    """A class decorator that lets `solve`, `compare` and `sweep` find a formulation by name.

    name: as in `@register("my-name")`. Bare, `@register` uses the class's own `name`.
    """

    def add(cls: F) -> F:
        key = name if isinstance(name, str) else _checked(cls, "What you register").name
        if key in BUILT_IN:
            raise InputError(f"The formulation name {key!r} is taken by a built-in one; choose another.")
        _checked(cls, f"The formulation {key!r}").name = key
        _registered[key] = cls
        return cls

    return add if isinstance(name, str) else add(name)


def formulation_names() -> list[str]:
    """The names that `solve` knows, those from `register` included."""
    return list(dict.fromkeys([*BUILT_IN, *_registered, *sorted(metadata.entry_points(group=ENTRY_POINTS).names)]))


def load_from_file(text: str) -> None:
    """Run the file that "FILE.py:CLASS(options)" names, after which that text finds the class.

    Only the command line calls this, so a name in a market, a result or a sweep never runs code.
    """
    name = _parse(text)[0]
    file, _, wanted = (name, "", "") if name.lower().endswith(".py") else name.rpartition(":")
    module = run_file(file)
    classes = {key: v for key, v in vars(module).items() if isinstance(v, type) and issubclass(v, Formulation)}
    own = {key: cls for key, cls in classes.items() if cls.__module__ == module.__name__}
    if found := ({cls.name: cls for cls in own.values()} | classes).get(wanted):
        _from_files[name] = found
    elif wanted in vars(module):
        raise InputError(f"{wanted} in {file} is not a subclass of pm.Formulation.")
    elif not own:
        raise InputError(f"{file} defines no subclass of pm.Formulation.")
    elif wanted:
        raise checks.unknown("class", wanted, own, file)
    else:
        raise InputError(f"Name the class too, as in {file}:{next(iter(own))}.")


def formulation_class(name: str) -> type[Formulation]:
    if found := _registered.get(name) or _from_files.get(name):
        return found
    if name in BUILT_IN:
        return built_in(BUILT_IN[name])
    for entry in metadata.entry_points(group=ENTRY_POINTS, name=name):
        try:
            loaded = entry.load()
        except Exception as error:
            raise MenuError(f"The plug-in {name!r} ({entry.value}) failed to load: {error}") from error
        register(name)(loaded)
        return _registered[name]
    if ".py:" in name:
        raise InputError(f"{name!r} names a file, which only the command line loads. Import the class, and pass that.")
    raise checks.unknown("formulation", name, formulation_names())


def option_names(cls: type[Formulation]) -> list[str]:
    return list(inspect.signature(cls).parameters)


def unknown_option(key: str, known: Iterable[str], where: str = "") -> InputError:
    if key == "start":
        return InputError("Only solve and alternatives take a start.")
    if key in SOLVE_OPTIONS:
        return InputError(f"{key}= is a setting of solve, and not an option of {where or 'a formulation'}.")
    if key in PYOMO_KEYWORDS:
        return InputError(f"{key}= is a keyword of Pyomo's solvers, and not of ours. {PYOMO_KEYWORDS[key]}")
    return checks.unknown("option", key, dict.fromkeys([*known, *SOLVE_OPTIONS]), where)


def class_of(formulation: Any) -> type[Formulation]:
    """From a name, a class or an instance."""
    if isinstance(formulation, str):
        return formulation_class(_parse(formulation)[0])
    return type(formulation) if isinstance(formulation, Formulation) else _checked(formulation, "formulation")


def find_formulation(formulation: Any, **options: Any) -> Formulation:
    """From a name, a class or an instance. A name may carry options, as in "two-part(max_contracts=3)"."""
    cls = class_of(formulation)
    options = (_parse(formulation)[1] if isinstance(formulation, str) else {}) | options
    for key in options.keys() - set(option_names(cls)):
        raise unknown_option(key, option_names(cls), cls.name)
    if isinstance(formulation, Formulation):
        if options.keys().isdisjoint(own := own_parameters(cls)):
            return set_options(copy(formulation), options) if options else formulation
        others = [key for key in own if key not in options]
        if forgotten := [key for key in others if not hasattr(formulation, key)]:
            raise InputError(
                f"This {cls.__name__} does not keep {checks.listed(forgotten)} as an attribute, so it cannot be made "
                f"again with another {checks.listed(options)}. Pass the class and its options instead."
            )
        options = {**formulation._given, **{key: getattr(formulation, key) for key in others}, **options}
    try:
        inspect.signature(cls).bind(**options)
    except TypeError as error:
        raise InputError(f"{cls.name} is {error}.") from None
    return cls(**options)


def check_unchanged(formulation: Formulation | str, keywords: Mapping[str, Any], where: str) -> None:
    """For a model or a result in hand, whose options are settled. `where` is the function that takes others."""
    options = {key: value for key, value in keywords.items() if key not in SOLVE_OPTIONS}
    if options:
        settled, asked = find_formulation(formulation).label, find_formulation(formulation, **options).label
        if asked != settled:
            raise InputError(f"This comes from {settled}, and cannot become {asked}. Give the options to {where}.")


def parse_setting(text: str) -> tuple[str, Any]:
    """`key=value`, where the value is a number, true, false or text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"{text!r} is not an option; write it as name=value.")
    try:
        return key, json.loads(value.lower())
    except ValueError:
        return key, value


def _parse(text: str) -> tuple[str, dict[str, Any]]:
    """The name and the options. A file's path may have brackets of its own."""
    if not (match := re.fullmatch(r"((?i:.*\.py:)?[^()]+)\((.*)\)", text.strip())) or text in _registered:
        return text.strip(), {}
    return match[1].strip(), dict(parse_setting(part) for part in match[2].split(",") if part.strip())


def _checked(cls: Any, what: str) -> type[Formulation]:
    if not (isinstance(cls, type) and issubclass(cls, Formulation)):
        raise InputError(f"{what} is {checks.shown(cls)}; give a formulation's name or a subclass of Formulation.")
    return cls


def built_in(class_name: str) -> type[Formulation]:
    spec = importlib.util.find_spec("formulations")
    try:
        return _checked(getattr(importlib.import_module("formulations"), class_name), class_name)
    except (ImportError, AttributeError, InputError) as error:
        place = spec and (spec.origin or spec.submodule_search_locations)
        raise MenuError(
            f"{class_name} is not in the module 'formulations' at {place}. If that is a file of your own, "
            "it shadows the package that comes with pyomo-menus: rename it."
        ) from error
