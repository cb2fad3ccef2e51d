"""The options of the scheme, which every formulation takes beside the arguments of its own constructor."""

import inspect
from abc import ABCMeta
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..domain.market import Market
from ..domain.rules import Rule
from ..domain.scheme import Scheme, read_charges
from ..errors import InputError
from ..support import checks

DEFAULTS: dict[str, Any] = {"max_contracts": None, "charges": None, "usage": "voluntary", "commitment": True}
PAPERS_CHARGES = "upfront+usage"
_added: dict[str, type[Rule]] = {}


def register_option[R: type[Rule]](rule: R) -> R:
    """A class decorator that makes a rule an option of the scheme, as in `solve(market, "big-m", max_actions=2)`.

    rule: a subclass of `Rule` with one field. Its `name` is the option's, and the option's value fills that field.
    """
    if not (isinstance(rule, type) and issubclass(rule, Rule) and len(fields(rule)) == 1):
        raise InputError(f"The option is {checks.shown(rule)}; give a dataclass that subclasses Rule, with one field.")
    if rule.name in DEFAULTS:
        raise InputError(f"The option name {rule.name!r} is taken by a built-in one; choose another.")
    _added[rule.name] = rule
    return rule


def scheme_options() -> list[str]:
    return [*DEFAULTS, *_added]


def own_parameters(cls: Any) -> dict[str, inspect.Parameter]:
    """Those of the class's own constructor."""
    listed = [] if cls.__init__ is object.__init__ else list(inspect.signature(cls.__init__).parameters.values())[1:]
    return {each.name: each for each in listed if each.name != "_given"}


class TakesScheme(ABCMeta):
    """Lets any formulation be called with the scheme's options, although its constructor does not list them."""

    def __call__(cls, *arguments: Any, _given: Mapping[str, Any] | None = None, **keywords: Any) -> Any:
        given = {key: keywords.pop(key) for key in keywords.keys() & scheme_options() - own_parameters(cls).keys()}
        return set_options(super().__call__(*arguments, **keywords), {**(_given or {}), **given})

    @property
    def __signature__(cls) -> inspect.Signature:
        own, kind = own_parameters(cls), inspect.Parameter.KEYWORD_ONLY
        shared = [inspect.Parameter(key, kind, default=None) for key in scheme_options() if key not in own]
        return inspect.Signature(sorted([*own.values(), *shared], key=lambda parameter: parameter.kind))


def set_options(formulation: Any, options: Mapping[str, Any]) -> Any:
    """On a new formulation or a copy; None withdraws an option. One that the class has fixed keeps its value."""
    state = vars(formulation)  # the class may be frozen
    given = {**formulation._given, **options}
    state["_given"] = {key: _checked(key, given[key]) for key in sorted(given, key=_rank) if given[key] is not None}
    for key in options.keys() & DEFAULTS.keys() - fixed_options(type(formulation)).keys():
        state[key] = formulation._given.get(key, DEFAULTS[key])
    return formulation


def fixed_options(cls: Any) -> dict[str, Any]:
    """Those that the class sets as attributes, as `mandatory` does `usage`."""
    settable = own_parameters(cls)
    return {key: value for key in DEFAULTS if key not in settable and (value := getattr(cls, key)) != DEFAULTS[key]}


def chosen_options(formulation: Any) -> dict[str, Any]:
    """The options of the scheme that the caller gave, and that differ from what the class does unasked."""
    unasked = DEFAULTS | fixed_options(type(formulation))
    given = {key: _plain(value) for key, value in formulation._given.items()}
    if "max_contracts" in own_parameters(type(formulation)):
        given = {"max_contracts": formulation.max_contracts} | given
    return {key: value for key, value in given.items() if value != unasked.get(key)}


def scheme_of(formulation: Any, market: Market | None) -> Scheme:
    """Unless `charges` says otherwise, contracts may have fees just if the market's types have volumes."""
    is_ours = isinstance(formulation.charges, str) and "charges" not in own_parameters(type(formulation))
    usual = "fee+" * (market is not None and market.volumes is not None) + PAPERS_CHARGES
    kinds = read_charges(formulation.charges if is_ours else usual).split("+")
    limit, commitment = formulation.max_contracts, bool(formulation.commitment)
    return Scheme("upfront" in kinds, "usage" in kinds, limit, formulation.usage, commitment, "fee" in kinds)


def option_rules(formulation: Any) -> list[Rule]:
    """The options from `register_option` that it was given."""
    return [value for value in formulation._given.values() if isinstance(value, Rule)]


def with_option_rules(market: Market, formulation: Any) -> Market:
    new = [rule for rule in option_rules(formulation) if rule not in market.rules]
    return market.replace(rules=[*market.rules, *new]) if new else market


def refusal(formulation: Any) -> str | None:
    """Why it cannot take one of its options, as far as that is known before its model is built."""
    fixed, reason = fixed_options(type(formulation)), formulation.why_no_options
    reason = reason or (None if formulation.has_model else "it is an algorithm, with no model to add rows to")
    for key, value in chosen_options(formulation).items():
        if key not in fixed and value == PAPERS_CHARGES:  # a formulation that takes no options has just these
            continue
        why = reason if key in DEFAULTS else formulation.why_no_rules or reason  # an added option is a rule
        if why := f"it always has {key}={fixed[key]}" if key in fixed else why:
            return f"{formulation.name} cannot take {key}={value}: {why}. Use two-part."
    return None


def _checked(key: str, value: Any) -> Any:
    if key not in DEFAULTS:
        return value if isinstance(value, Rule) else _added[key](value)  # type: ignore[call-arg]
    if key == "charges":
        return read_charges(value)
    value = value.item() if getattr(value, "shape", None) == () else value  # a NumPy scalar
    value = value.strip().casefold() if isinstance(value, str) else value
    return getattr(Scheme(**{key: value}), key)


def _plain(value: Any) -> Any:
    return getattr(value, fields(value)[0].name) if isinstance(value, Rule) else value


def _rank(key: str) -> tuple[int, str]:
    """So that a label does not depend on the order of the keywords."""
    return list(DEFAULTS).index(key) if key in DEFAULTS else len(DEFAULTS), key
