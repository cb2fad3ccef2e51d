"""The flags that commands share."""

import functools
import inspect
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pyomo_menus as pm

from ..errors import InputError


def loaded(given: Any) -> Any:
    """The callback of whatever names formulations. It runs the file of each that is named as FILE.py:CLASS."""
    for name in [given] if isinstance(given, str) else names(given):
        if re.search(r"\.py(:|$)", name, re.IGNORECASE):
            from ..modeling.registry import load_from_file

            load_from_file(name)
    return given


MarketFile = Annotated[Path, Argument(metavar="MARKET", help="A JSON, TOML, CSV, TSV or xlsx file.")]
MenuFile = Annotated[Path, Argument(metavar="MENU", help="A price list or a result: CSV, TSV, xlsx, TOML or JSON.")]
Formulation = Annotated[
    str, Option("--formulation", "-f", callback=loaded, help="See: pyomo-menus formulations. Or FILE.py:CLASS.")
]
Formulations = Annotated[
    list[str] | None,
    Option("--formulation", "-f", callback=loaded, help="A name or FILE.py:CLASS. Repeat it, use commas, or: all."),
]
Solver = Annotated[str, Option("--solver", "-s", help="See: pyomo-menus solvers.")]
Solvers = Annotated[list[str] | None, Option("--solver", "-s", help="Repeat it, or list with commas.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of tables.")]
Output = Annotated[Path | None, Option("--output", "-o", help="Also save to a .json, .csv, .tsv or .xlsx file.")]
RESUMABLE_SUFFIXES = [".csv", ".tsv", ".xlsx", ".jsonl"]
Resumable = Annotated[
    Path | None, Option("--output", "-o", help="A .csv, .tsv, .xlsx or .jsonl file. Run again to resume.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Gap = Annotated[float | None, Option(help="Stop when proved this close to the best.  [default: 0.0001]")]
SolverOptions = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Passed to the solver.")]
Log = Annotated[bool, Option("--log", help="Show the solver's own log.")]
Step = Annotated[float | None, Option(help="Make prices multiples of this, such as 0.01 or 5.")]
Margin = Annotated[
    float, Option(help="Make each type prefer its choice by this much money. It is not a profit margin.")
]
Uncertainty = Annotated[
    float | None, Option(help="Choose prices for values that may be off by this fraction, such as 0.05 for 5%.")
]
VolumeError = Annotated[float, Option(help="The typical error of an account's volume, as a fraction: 0.2 is 20%.")]
FeeStep = Annotated[float | None, Option(help="Make fees multiples of this, such as 10.  [default: the step]")]
Current = Annotated[Path | None, Option(metavar="PRICES", help="Today's price list, to compare with.")]
Currency = Annotated[str | None, Option(help="A sign or code, such as $ or EUR.  [default: any in the files]")]
Buyers = Annotated[
    float | None,
    Option(help="The number of potential buyers, for totals.  [default: that of the accounts, if each type is one]"),
]
Respondents = Annotated[
    bool | None,
    Option(help="Whether each type is one of a sample of buyers.  [default: if 10 weigh the same, or there are 20]"),
]


Encoding = Annotated[str | None, Option(help="The input's encoding, if not Unicode: cp1251, say.")]
Decimal = Annotated[str | None, Option(help="The input's decimal mark, if it is ambiguous: . or ,")]
Sheet = Annotated[str | None, Option(help="The worksheet to read, if several fit.")]


@dataclass(frozen=True)
class Reading:
    """How to read a command's files, and the rules and terms to add to its market."""

    dialect: dict[str, Any]
    rules: list[str]
    terms: list[str]

    def market(self, path: Path) -> "pm.Market":
        market = pm.read_market(path, **self.dialect)
        if not (self.rules or self.terms):
            return market
        return market.replace(rules=[*market.rules, *self.rules], objective=[*market.objective, *self.terms])

    def menu(self, path: Path) -> "pm.Menu":
        return pm.read_menu(path, **self.dialect | {"sheet": None})  # --sheet is the market's


@dataclass(frozen=True)
class Options:
    """Those of the formulation and its scheme."""

    flagged: dict[str, Any]
    named: dict[str, Any]  # by --option

    def call[T](self, function: Callable[..., T], /, *arguments: Any, **keywords: Any) -> T:
        """With these options too. --option may not contradict a flag, nor take the place of an argument."""
        keywords |= self.flagged
        placed = list(inspect.signature(function).parameters)[: len(arguments)]
        for name, value in self.named.items():
            if name in placed or keywords.get(name, value) != value:
                raise InputError(
                    f"--option gives {name}, which the command sets already. Give it by its own flag alone."
                )
        return function(*arguments, **keywords | self.named)


def group[T](*groups: Callable[..., Any]) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Give a command the flags of each function, whose result it gets as the parameter of the same name."""

    def decorate(command: Callable[..., T]) -> Callable[..., T]:
        added = {flags: inspect.signature(flags).parameters for flags in groups}

        @functools.wraps(command)
        def wrapper(**given: Any) -> T:
            gathered = {flags.__name__: flags(**{name: given.pop(name) for name in added[flags]}) for flags in groups}
            return command(**given, **gathered)

        taken = {flags.__name__ for flags in groups}
        own = [p for p in inspect.signature(command).parameters.values() if p.name not in taken]
        merged = [p.replace(kind=p.KEYWORD_ONLY) for p in chain(own, *(each.values() for each in added.values()))]
        wrapper.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in merged}
        return wrapper

    return decorate


def dialect(encoding: Encoding = None, decimal: Decimal = None, sheet: Sheet = None) -> dict[str, Any]:
    return {"encoding": encoding, "decimal": decimal, "sheet": sheet}


def reading(
    rule: Annotated[
        list[str] | None, Option(help='Add a rule, such as "max_bill(amount=150)". Repeat it for more.')
    ] = None,
    term: Annotated[
        list[str] | None, Option(help='Add a term to the objective, such as "customer_value(amount=20)". Repeat it.')
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> Reading:
    return Reading(dialect(encoding, decimal, sheet), rule or [], term or [])


def scheme(
    max_contracts: Annotated[int | None, Option(help="The most contracts on the menu.")] = None,
    charges: Annotated[
        str | None,
        Option(help="Any of fee, upfront and usage, joined by +.  [default: upfront+usage; with volumes, a fee too]"),
    ] = None,
    usage: Annotated[
        str | None, Option(help="voluntary, or mandatory if buyers pay for every outcome.  [default: voluntary]")
    ] = None,
    no_commitment: Annotated[
        bool, Option("--no-commitment", help="The seller must also want to take each contract's action.")
    ] = False,
) -> dict[str, Any]:
    commitment = False if no_commitment else None
    return _given(max_contracts=max_contracts, charges=charges, usage=usage, commitment=commitment)


@group(scheme)
def options(
    epsilon: Annotated[float | None, Option(help="The share of profit that fptas may lose.")] = None,
    option: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Any option of the formulation.")] = None,
    *,
    scheme: dict[str, Any],
) -> Options:
    return Options(scheme | _given(epsilon=epsilon), pairs(option))


def settings(
    time_limit: Annotated[float | None, Option(help="Seconds for each solve, building included.")] = None,
    gap: Gap = None,
    threads: Annotated[int | None, Option(help="The most cores that a solve may use.")] = None,
    seed: Annotated[int | None, Option(help="For the solver's and the search's random choices.")] = None,
    solver_option: SolverOptions = None,
    accelerate: Annotated[bool, Option(help="Use the search, or solve the formulation as written.")] = True,
    progress: Annotated[bool | None, Option(help="Show progress.  [default: on a terminal]")] = None,
    log: Log = False,
) -> dict[str, Any]:
    return _given(
        time_limit=time_limit,
        gap=gap,
        threads=threads,
        seed=seed,
        solver_options=pairs(solver_option) or None,
        accelerate=None if accelerate else False,
        progress=(sys.stderr.isatty() and not log) or None if progress is None else progress,
        log=log or None,
    )


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def pairs(texts: list[str] | None) -> dict[str, Any]:
    if not texts:
        return {}
    from ..modeling.registry import parse_setting

    return dict(map(parse_setting, texts))


def names(given: list[str] | None) -> list[str]:
    """Split at commas, except those inside a formulation's brackets, or in the path of a file that exists."""
    found: list[str] = []
    for text in given or []:
        parts = re.split(r",(?![^(]*\))", text)
        while parts:
            ends = (end for end in range(2, len(parts) + 1) if _starts_with_file(parts[:end]))
            found.append(",".join(parts[: (end := next(ends, 1))]).strip())
            del parts[:end]
    return list(filter(None, found))


def _starts_with_file(parts: list[str]) -> bool:
    file, mark, _ = ",".join(parts).strip().rpartition(".py:")
    return mark in parts[-1] and os.path.isfile(f"{file}.py")  # noqa: PTH113 (Path raises on a name too long)


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [int(part) if part.strip().isdigit() else float(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise InputError(f"{flag} is {text!r}; give numbers with commas between them.") from None
