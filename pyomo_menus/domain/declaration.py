"""What rules and terms of the objective share: a name, checked fields, and a way to write them down."""

import json
import re
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from ..errors import InputError
from ..support import checks

# What a rule or a term is handed. A market holds its rules and the audit calls them, so neither can be imported here.
type Market = Any  # a `pyomo_menus.Market`
type Evaluation = Any  # a `pyomo_menus.Evaluation`
type Model = Any  # a Pyomo model or block. Rows are added through its decorators, so Pyomo need not be imported
type Expression = Any
NAME_FIELDS = ("action", "outcome", "type")


@dataclass(frozen=True)
class Declaration:
    """A frozen dataclass that is part of a market."""

    _kind: ClassVar[str]  # "rule" or "term"
    _example: ClassVar[str]  # for error messages
    _known: ClassVar[dict[str, Any]]  # every class of this kind by name, so that files and commands can name it
    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "_kind" in vars(cls):
            cls._known = {}
            return
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()
        if cls.name in cls._known and cls._known[cls.name].__module__.startswith(f"{__package__}."):
            raise InputError(f"The {cls._kind} name {cls.name!r} is taken by a built-in one; choose another.")
        if not cls.name.startswith("_"):
            cls._known[cls.name] = cls

    def __post_init__(self) -> None:
        for field in fields(self):
            where, value = f"The {field.name} of the {self._kind} {self.name}", getattr(self, field.name)
            if field.name in NAME_FIELDS and (value is not None or field.default is not None):
                value = checks.name(value, where)
            elif field.name in ("amount", "share"):
                value = checks.number(value, where, least=0 if field.name == "amount" else None)
            if field.name == "share" and not 0 <= value <= 1:
                raise InputError(f"{where} is {value:g}; give a share from 0 to 1, such as 0.3 for 30%.")
            object.__setattr__(self, field.name, value)

    def describe(self) -> str:
        """It in a sentence."""
        return f"{self.label}."

    def describe_on(self, market: Market | None) -> str:
        """`describe`, where the market decides what it counts."""
        return self.describe()

    def validate(self, market: Market) -> None:
        """Raise InputError if it names something that the market lacks."""
        for field, known in zip(NAME_FIELDS, (market.actions, market.outcomes, market.types), strict=True):
            if (word := self.settings.get(field)) is not None and word not in known:
                raise checks.unknown(field, word, known, f"The {self._kind} {self.name}")
        if "type" in self.settings and not market.weights[market.types.index(self.settings["type"])]:
            raise InputError(
                f"The {self._kind} {self.label} is about a type of weight 0. Give the type a weight, or drop this."
            )

    @property
    def settings(self) -> dict[str, Any]:
        """The fields that are set, as values that JSON and TOML can hold."""
        return {field.name: value for field in fields(self) if (value := getattr(self, field.name)) is not None}

    def to_dict(self) -> dict[str, Any]:
        return {self._kind: self.name, **self.settings}

    @property
    def label(self) -> str:
        """As commands and tables take it, such as max_bill(amount=150)."""
        return f"{self.name}({', '.join(f'{key}={_written(value)}' for key, value in self.settings.items())})"

    def __str__(self) -> str:
        return self.describe()


def forget_claims(cls: type, method: str, *claims: str) -> None:
    """What a parent class promised was about its own `method`, so a class with another starts from the safe default."""
    for claim in claims if method in vars(cls) else ():
        setattr(cls, claim, vars(cls).get(claim, True))


def _written(value: Any) -> str:
    is_word = isinstance(value, str) and re.fullmatch(r"[^\W\d][\w-]*", value)
    if is_word and value.lower() not in ("true", "false", "null"):
        return value
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return json.dumps(int(value) if whole else value, ensure_ascii=False, default=str)
