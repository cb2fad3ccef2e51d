"""Write docs/api.md and docs/commands.md from the docstrings: python -m manual.reference

A docstring lists its arguments at its end, one `name: meaning` to a line. A dataclass's attributes are
described by the comments beside them, or on the line above.
"""

import dataclasses
import inspect
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer

import formulations
import pyomo_menus as pm
from pyomo_menus import classroom
from pyomo_menus.cli import app
from pyomo_menus.domain.declaration import Declaration

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- Written by `python -m manual.reference`. Edit the docstrings, not this page. -->"
ARGUMENT = re.compile(r"^(\w+(?:, \w+)*): (.*(?:\n    .*)*)", re.MULTILINE)
SECTIONS = {
    "Markets and menus": "Market Rival Menu Contract Draw example random_market estimate",
    "Learning from choices": "learn Fit Forecast HeldOut questionnaire",
    "Files": "read_market write_market read_menu read_result read_sweep save export",
    "Solving": "solve Result Steps StepRun Progress build extract installed_solvers formulation_names maths Maths",
    "Replaying a menu": "evaluate Evaluation Buyer BrokenRule stress Stress Movement",
    "Studies": "compare Comparison size_curve sweep Sweep rule_costs RuleCosts publish Published best_prices",
    "The next best menus": "alternatives Alternatives",
    "Checking and timing a formulation": (
        "check_formulation Verdict benchmark Study Run read_study plot_profile plot_gaps"
    ),
    "Views": "show report explore plot_menu plot_split plot_envy plot_comparison plot_curve plot_fragility plot_fit",
    "Writing a formulation, a rule or a term": (
        "Formulation OptionalHooks register register_option Rule Term Model Expression Choices open_only direct_menu "
        "Guidance Scheme Solution Watch StandIn Offer"
    ),
    "The paper": (
        "known_market CATALOGUE proposition_4_2 proposition_4_4 partition partition_split h_mu approximate envy_graph "
        "direct_prices two_type_prices to_free_or_barred open_top_contract mandatory_to_upfront to_upfront_lotteries "
        "Ladder"
    ),
    "Errors": (
        "MenuError InputError TooLargeError NotApplicableError NoMenuError SolverError LicenceError AuditError "
        "EnvyCycleError MissingExtraError MenuWarning"
    ),
}
# Names that can hold no docstring of their own.
VALUES = {
    "Model": "For annotations: a Pyomo model or block.",
    "Expression": "For annotations: a Pyomo expression, or a number.",
    "Choices": "For annotations: a mapping from each type to the name of its contract, or to None.",
    "CATALOGUE": "The markets of `known_market`, by name.",
    "CLOSE": "The relative tolerance on profit of `check_menu` and `check_model`. The lessons' checks have their own.",
}
# Described once, at the top of the page, unless a class has more to say.
SHARED_METHODS = {
    "to_dict()": "The object as plain data, ready for JSON.",
    "from_dict(document)": "A class method that makes the object again from that data.",
    "tables()": "The tables that `pm.show` prints. A notebook shows them when the object ends a cell.",
    "table()": "All the figures in one table, as a CSV file has them.",
    "records()": "That table as a list with a dictionary for each row.",
    "to_frame()": "That table as a pandas `DataFrame`.",
}
OTHER_MEANINGS = {pm.Maths: {"lines": "Each has its `kind`, its `name` in the model, and its `latex`."}}
INTERNALS = {pm.Result: {"program", "program_constant", "find_duals", "solved_as", "floored"}}
SHARED_FROM = 5  # commands; a flag that this many take is listed once


def api_page() -> str:
    sections = [(title, "pm", pm, names.split()) for title, names in SECTIONS.items()]
    for title, prefix, module in [
        ("Rules", "pm.rules", pm.rules),
        ("Terms", "pm.terms", pm.terms),
        ("Formulations", "formulations", formulations),
        ("The course", "pyomo_menus.classroom", classroom),
    ]:
        sections.insert(-1, (title, prefix, module, [name for name in module.__all__ if name not in pm.__all__]))
    parts = [
        "# API reference",
        NOTICE,
        "Here `pm` is `pyomo_menus`.",
        "## Shared methods",
        _table(["method", "meaning"], [(f"`{call}`", meaning) for call, meaning in SHARED_METHODS.items()]),
    ]
    for title, prefix, module, names in sections:
        parts.append(f"## {title}")
        for name in names:
            parts += [f"### `{prefix}.{name}`", *([VALUES[name]] if name in VALUES else _entry(getattr(module, name)))]
    return "\n\n".join(filter(None, parts)) + "\n"


def arguments_in(docstring: str) -> dict[str, str]:
    """The meanings by name. Names that share a line share a key, as in "step, margin"."""
    return {names: " ".join(meaning.split()) for names, meaning in ARGUMENT.findall(docstring.partition("\n\n")[2])}


def _entry(thing: Any) -> Iterator[str]:
    docstring = inspect.getdoc(thing) or ""
    arguments = arguments_in(docstring)
    if inspect.isfunction(thing) or arguments or (issubclass(thing, (pm.Rule, pm.Term)) and _is_variant(thing)):
        yield f"```text\n{_call(thing, thing.__name__)}\n```"
    summary, _, details = docstring.partition("\n\n")
    yield from (summary, ARGUMENT.sub("", details).strip())
    yield _table(["argument", "meaning"], [(_code(names), meaning) for names, meaning in arguments.items()])
    if inspect.isclass(thing) and not _is_variant(thing):
        yield _table(["attribute or method", "meaning"], _members(thing, ", ".join(arguments).split(", ")))


def _is_variant(cls: type) -> bool:
    """Whether its base class already says what its members are for."""
    return issubclass(cls, (pm.Rule, pm.Term, pm.Formulation, Exception)) and cls not in (
        pm.Rule,
        pm.Term,
        pm.Formulation,
    )


def _members(cls: type, described: Sequence[str]) -> list[tuple[str, str]]:
    """A row for each, and then the shared methods on one row."""
    source = inspect.getsource(cls)
    comments = {name: above for above, name in re.findall(r"^    # (.*)\n    (\w+): ", source, re.MULTILINE)}
    comments |= dict(re.findall(r"^    (\w+): .*  # (.*)$", source, re.MULTILINE))
    comments |= OTHER_MEANINGS.get(cls, {})
    left_out = {*described, *INTERNALS.get(cls, ())}
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else cls.__annotations__
    meanings = {name: comments.get(name, "") for name in fields if name not in left_out and name[0] != "_"}
    for name, member in {**vars(cls), **(vars(Declaration) if issubclass(cls, Declaration) else {})}.items():
        if not name.startswith("_") and name not in fields and hasattr(member, "__get__"):
            call = _call(getattr(cls, name), name, width=None) if callable(getattr(cls, name)) else name
            meanings[call] = _on_one_line(inspect.getdoc(member) or "")
    shared = [call for call in SHARED_METHODS if meanings.get(call) == ""]
    rows = [(f"`{name}`", meaning) for name, meaning in meanings.items() if name not in shared]
    if shared:
        rows.append((", ".join(f"`{call}`" for call in shared), "See [shared methods](#shared-methods)."))
    return rows


def _on_one_line(docstring: str) -> str:
    return " ".join(ARGUMENT.sub(lambda match: f"{_code(match[1])}: {match[2]}", docstring).split())


def _call(function: Any, name: str, width: int | None = 100) -> str:
    parameters = [
        each.replace(annotation=each.empty, default=_shown(each.default))
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}"
    while width and len(call.rpartition("\n")[2]) > width:
        cut = call.rindex(", ", 0, call.rfind("\n") + width)
        call = f"{call[:cut]},\n{' ' * (len(name) + 1)}{call[cut + 2 :]}"
    return call


def _shown(default: Any) -> Any:
    """A function's repr holds its address, which would change the page on every run."""
    return Ellipsis if inspect.isfunction(default) else {} if repr(default) == "<factory>" else default


def commands_page() -> str:
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    flags = {name: [_flag(parameter) for parameter in command.params] for name, command in commands.items()}
    counts = Counter(flag for own in flags.values() for flag in own)
    shared = [flag for flag, count in counts.items() if count >= SHARED_FROM and flag[0].startswith("`-")]
    parts = [
        *("# Command reference", NOTICE),
        "Results go to standard output, and progress and warnings to standard error. The exit code is 0 for a menu, 2 "
        "for bad input and 1 for any other failure. `python -m pyomo_menus` is the same command.",
    ]
    for name, command in commands.items():
        also = ", ".join(f"`{re.findall(r'--[a-z-]+', flag[0])[0]}`" for flag in flags[name] if flag in shared)
        parts += [f"## `pyomo-menus {name}`", inspect.cleandoc(command.help)]
        parts.append(_table(["argument", "meaning"], [flag for flag in flags[name] if flag not in shared]))
        if also:
            parts.append(f"It takes these [shared flags](#shared-flags): {also}.")
    parts += ["## Shared flags", _table(["flag", "meaning"], shared)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _flag(parameter: Any) -> tuple[str, str]:
    meaning = re.sub(r"\s+\[default: (.*)\]", r" Default: \1.", parameter.help or "")
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar or parameter.name.upper()}`", meaning
    spelling = ", ".join(f"`{each}`" for each in [*parameter.opts, *parameter.secondary_opts])
    spelling += f" `{parameter.metavar}`" if parameter.metavar else ""
    if parameter.required:
        return spelling, f"{meaning} Required."
    if parameter.default and parameter.default is not True:
        return spelling, f"{meaning} Default: `{parameter.default}`."
    return spelling, meaning


def _code(names: str) -> str:
    return ", ".join(f"`{name}`" for name in names.split(", "))


def _capitalised(meaning: str) -> str:
    """Only a plain first word changes. One such as cost:ACTION is to be typed as it is."""
    return re.sub(r"^[a-z](?=[a-z'-]*[,;:.]?(?: |$))", lambda match: match[0].upper(), meaning)


def _table(header: Sequence[str], rows: Iterable[tuple[str, str]]) -> str:
    lines = [f"| {name} | {_capitalised(meaning)} |" for name, meaning in rows]
    return "\n".join([f"| {' | '.join(header)} |", "|---" * len(header) + "|", *lines]) if lines else ""


PAGES = {DOCS / "api.md": api_page, DOCS / "commands.md": commands_page}

if __name__ == "__main__":
    for path, page in PAGES.items():
        path.write_text(page(), encoding="utf-8")
