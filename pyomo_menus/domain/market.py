"""The market: what the seller can do, what may come of it, and who is buying."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import pyomo_menus

from ..errors import InputError, TooLargeError, warn
from ..support import checks
from ..support.display import Cell, Table, Tabular
from .menu import Contract
from .rules import Keep, Rule, read_rule
from .spelling import spelt_contract
from .terms import Term, read_term

TOLERANCE = 1e-9
MOST_NUMBERS = 25_000_000
_OPTIONAL_KEYS = ["version", "description", "rivals", "rules", "objective"]


@dataclass(frozen=True)
class Rival:
    """A competitor's one offer. Its buyer uses the outcomes that it values above 0.

    name: any text.
    price: paid upfront.
    probabilities: one for each of the market's outcomes.
    """

    name: str
    price: float
    probabilities: Sequence[float]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Market(Tabular):
    """A frozen, validated market. The arguments are those of the JSON format.

    The attributes `outcomes`, `actions` and `types` then hold the names, and read-only arrays hold the numbers.

    outcomes: their names.
    actions: records of `name`, `cost` and `probabilities`, one for each outcome. A record may add `runs`, the number
        on which its odds were measured, which `stress` takes as their uncertainty.
    types: records of `name`, `weight` and `values`, one for each outcome.
    description: any text.
    rivals: `Rival`s or their records.
    rules: from `pyomo_menus.rules`, or their records or text.
    objective: what counts besides profit: terms from `pyomo_menus.terms`, or their records or text.
    """

    outcomes: tuple[str, ...]
    actions: tuple[str, ...]
    types: tuple[str, ...]
    costs: np.ndarray  # [action]: of one job
    probabilities: np.ndarray  # [action, outcome]: the odds
    values: np.ndarray  # [type, outcome]: in money
    weights: np.ndarray  # [type], summing to 1
    raw_weights: np.ndarray  # [type], as given
    description: str = field(default="")
    rivals: tuple[Rival, ...] = ()
    rules: tuple[Rule, ...] = ()
    runs: tuple[int | None, ...] = ()  # [action]: how many runs its odds were measured on, where that is known
    objective: tuple[Term, ...] = ()

    def __init__(
        self,
        outcomes: Iterable[str],
        actions: Iterable[Mapping[str, Any]],
        types: Iterable[Mapping[str, Any]],
        description: str = "",
        rivals: Iterable[Rival | Mapping[str, Any]] = (),
        rules: Iterable[Rule | Mapping[str, Any] | str] = (),
        objective: Iterable[Term | Mapping[str, Any] | str] = (),
    ) -> None:
        outcomes, actions, types = _some(outcomes, "outcomes"), _some(actions, "actions"), _some(types, "types")
        check_size(len(types), len(actions), len(outcomes))
        if not isinstance(description, str):
            raise InputError(f"The description is {checks.shown(description)}; give text.")
        outcomes = checks.unique_names(outcomes, "outcome")
        action_names, costs, odds = _columns(actions, "action", "cost", "probabilities", outcomes, 0, ["runs"])
        type_names, weights, values = _columns(types, "type", "weight", "values", outcomes, least=None)
        if not weights.any():
            raise InputError("Every type has weight 0; give at least one a positive weight.")
        self.__setstate__(
            {
                "outcomes": outcomes,
                "actions": action_names,
                "types": type_names,
                "costs": costs,
                "probabilities": np.array(
                    [_odds(row, f"action {a!r}") for a, row in zip(action_names, odds, strict=True)]
                ),
                "values": values,
                "weights": weights / weights.sum(),
                "raw_weights": weights,
                "description": description,
                "rivals": _rivals(rivals, outcomes),
                "rules": _rules(rules),
                "objective": _terms(objective),
                "runs": tuple(_runs(entry, name) for entry, name in zip(actions, action_names, strict=True)),
            }
        )
        self._validate_rules()

    def _validate_rules(self) -> None:
        spelt = (
            replace(r, contract=spelt_contract(self, r.contract)) if isinstance(r, Keep) else r for r in self.rules
        )
        self.__dict__["rules"] = tuple(spelt)
        for each in self.declarations:
            each.validate(self)
        checks.unique_names([contract.name for contract in self.kept], "kept contract")

    def _with_types(self, names: Any, weights: np.ndarray, values: np.ndarray, rules: Any, objective: Any) -> "Market":
        """For arrays that are known to be sound, so that a survey need not be checked a number at a time."""
        check_size(len(weights), *self.shape[1:])
        names = [f"t{t}" for t in range(len(weights))] if names is None else checks.items(names, "The names")
        if len(names) != len(weights):
            raise InputError(f"The arrays differ in length: {len(names)} for name, {len(weights)} for weight.")
        fields = {key: getattr(self, key) for key in self.__dataclass_fields__}
        fields |= {"types": checks.unique_names(names, "type"), "values": values + 0.0, "rules": _rules(rules)}
        fields["objective"] = _terms(objective)
        market = object.__new__(type(self))
        market.__setstate__(fields | {"raw_weights": weights + 0.0, "weights": weights / weights.sum()})
        market._validate_rules()
        return market

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(state)

    @classmethod
    def from_arrays(
        cls,
        weights: ArrayLike,
        costs: ArrayLike,
        probabilities: ArrayLike,
        values: ArrayLike,
        *,
        types: Iterable[str] | None = None,
        actions: Iterable[str] | None = None,
        outcomes: Iterable[str] | None = None,
        description: str = "",
        rivals: Iterable[Rival | Mapping[str, Any]] = (),
        rules: Iterable[Rule | Mapping[str, Any] | str] = (),
        runs: Iterable[int | None] | None = None,
        objective: Iterable[Term | Mapping[str, Any] | str] = (),
    ) -> "Market":
        """A market from NumPy arrays or lists.

        weights, costs: one for each type, and one for each action.
        probabilities, values: a row for each action, and a row for each type, by outcome.
        types, actions, outcomes: the names; by default t0, a0, q0 and so on.
        description, rivals, rules, objective: as in `Market`.
        runs: for each action, the number on which its odds were measured, or None.
        """
        odds = _some(probabilities, "probabilities")
        if isinstance(weights, np.ndarray) and isinstance(values, np.ndarray) and _are_sound(weights, values):
            others: dict[str, Any] = {
                "actions": actions,
                "outcomes": outcomes,
                "description": description,
                "rivals": rivals,
            }
            one_type = cls.from_arrays([1], costs, odds, values[:1], runs=runs, **others)
            return one_type._with_types(types, weights, values, rules, objective)
        if outcomes is None:
            outcomes = [f"q{q}" for q in range(len(checks.items(odds[0], "The first row of probabilities")))]
        counts = [] if runs is None else checks.items(runs, "'runs'")
        measured = {"runs": counts} if any(count is not None for count in counts) else {}
        return cls(
            outcomes,
            _records("a", name=actions, cost=_some(costs, "costs"), probabilities=odds, **measured),
            _records("t", name=types, weight=_some(weights, "weights"), values=_some(values, "values")),
            description,
            rivals,
            rules,
            objective,
        )

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Market":
        checks.version(document, "market")
        fields = checks.record(document, "The market", ["outcomes", "actions", "types"], _OPTIONAL_KEYS)
        return cls(**{key: value for key, value in fields.items() if key != "version"})

    @classmethod
    def from_runs(cls, runs: Any, types: Any, **options: Any) -> "Market":
        """Measure actions and odds from a log of runs; `pyomo_menus.estimate` lists the options."""
        return pyomo_menus.estimate(runs, types, **options)

    def to_dict(self) -> dict[str, Any]:
        actions = _records("a", name=self.actions, cost=self.costs.tolist(), probabilities=self.probabilities.tolist())
        rivals = [asdict(rival) | {"probabilities": list(rival.probabilities)} for rival in self.rivals]
        newer = {"rivals": rivals, "rules": [rule.to_dict() for rule in self.rules]}
        return {
            "version": checks.version_for(any([*newer.values(), *self.runs]), self.objective),
            **({"description": self.description} if self.description else {}),
            "outcomes": list(self.outcomes),
            "actions": [each | {"runs": runs} if runs else each for each, runs in zip(actions, self.runs, strict=True)],
            "types": _records("t", name=self.types, weight=self.raw_weights.tolist(), values=self.values.tolist()),
            **{key: records for key, records in newer.items() if records},
            **({"objective": [term.to_dict() for term in self.objective]} if self.objective else {}),
        }

    def replace(self, **changes: Any) -> "Market":
        """A copy with some arguments of `from_arrays` changed."""
        current: dict[str, Any] = {key: getattr(self, key) for key in self.__dataclass_fields__ if key != "raw_weights"}
        for key in changes.keys() - current.keys():
            raise checks.unknown("field", key, current)
        current["weights"] = self.raw_weights
        if "probabilities" in changes:  # they are no longer the ones that were measured
            current["runs"] = None
        return Market.from_arrays(**current | changes)

    def present(self) -> "Market":
        """Without the types of weight 0, which do not constrain the menu."""
        kept = np.flatnonzero(self.weights)
        return self if len(kept) == len(self.types) else self.of_types(kept)

    def of_types(self, places: Iterable[int]) -> "Market":
        """With the types at these places alone, and without any rule or term that names one of the others."""
        places = list(places)
        types = [self.types[t] for t in places]
        gone = {self.types[t] for t in self.named_types()} - set(types)
        rules, terms = (
            [d for d in each if gone.isdisjoint(self._types_in(d))] for each in (self.rules, self.objective)
        )
        weights, values = self.raw_weights[places], self.values[places]
        return self.replace(types=types, weights=weights, values=values, rules=rules, objective=terms)

    def named_types(self) -> list[int]:
        """The places of the types that a rule or a term names."""
        words = {word for each in self.declarations for word in self._types_in(each)}
        return [t for t, name in enumerate(self.types) if name in words] if words else []

    @staticmethod
    def _types_in(declaration: Rule | Term) -> list[str]:
        """The words in its fields that may be the names of types."""
        values = (value for key, value in declaration.settings.items() if key not in ("action", "outcome"))
        words = (word for value in values for word in (value if isinstance(value, list | tuple) else [value]))
        return [word for word in words if isinstance(word, str)]

    def first_alike(self, usage: str = "voluntary") -> np.ndarray:
        """[type]: the place of the first type that is the same as it. Such types choose alike from every menu."""
        values = np.ascontiguousarray(self.values if usage == "mandatory" else np.maximum(self.values, 0))
        odd = np.random.default_rng(0).integers(2**62, size=values.shape[1], dtype=np.uint64) * 2 + 1
        if np.diff(np.sort((values.view(np.uint64) >> 16) @ odd)).all():  # no two rows share a hash
            return np.arange(len(values))
        rows = values.view(np.dtype((np.void, values.itemsize * values.shape[1]))).ravel()  # bytes sort far quicker
        _, first, group = np.unique(rows, return_index=True, return_inverse=True)
        return first[group]

    def merged(self, usage: str = "voluntary") -> "Market":
        """With one type in place of all those that are the same. Those that rules name stay."""
        market = self.present()
        group, first = market.first_alike(usage), np.arange(len(market.types))
        if (group == first).all():
            return market
        named = market.named_types()
        first[group[named]] = named
        merged_into = first[group]
        merged_into[named] = named
        places = np.unique(merged_into)
        weights = np.bincount(merged_into, market.raw_weights)[places]
        return market.replace(types=[market.types[t] for t in places], weights=weights, values=market.values[places])

    def split(self, holdout: float = 0.25, seed: int = 0) -> tuple["Market", "Market"]:
        """Two markets: one to make a menu for, and one to test it on.

        holdout: the share of the types in the second market, drawn at random. A type that a rule names stays in the
            first, and types of weight 0 go.
        seed: the same seed gives the same split.
        """
        if not 0 < checks.number(holdout, "holdout") < 1:
            raise InputError(f"holdout is {holdout:g}; give a share between 0 and 1, such as 0.25.")
        present = np.flatnonzero(self.weights)
        free = np.setdiff1d(present, self.named_types()).astype(int)
        if not 0 < (count := min(round(holdout * len(present)), len(free))) < len(present):
            raise InputError(f"Holding out {holdout:g} of {len(present)} types leaves one side empty; more are needed.")
        held = np.random.default_rng(checks.whole(seed, "seed", least=0)).choice(free, count, replace=False)
        return self.of_types(np.setdiff1d(present, held)), self.of_types(np.sort(held))

    @property
    def shape(self) -> tuple[int, int, int]:
        """Types, actions, outcomes."""
        return len(self.types), len(self.actions), len(self.outcomes)

    @property
    def kept(self) -> tuple[Contract, ...]:
        """The contracts that a rule keeps on the menu."""
        return tuple(rule.contract for rule in self.rules if isinstance(rule, Keep))

    @property
    def limits(self) -> tuple[Rule, ...]:
        """The rules other than `keep`. Each can only lower the best profit."""
        return tuple(rule for rule in self.rules if not isinstance(rule, Keep))

    @property
    def declarations(self) -> tuple[Rule | Term, ...]:
        """The rules and the terms."""
        return *self.rules, *self.objective

    def without_limits(self) -> "Market":
        """With no rule but `keep`."""
        return self.replace(rules=[rule for rule in self.rules if isinstance(rule, Keep)]) if self.limits else self

    def bare(self) -> "Market":
        """With no rule but `keep`, and no terms."""
        return self.without_limits().replace(objective=()) if self.objective else self.without_limits()

    def odds_of(self, action: str | None) -> np.ndarray:
        """[outcome]: the probability of each, under the action of this name."""
        return self.probabilities[self.actions.index(action)]

    def outcomes_of(self, action: str | None) -> list[str]:
        """The outcomes that the action of this name can yield."""
        return [self.outcomes[q] for q in np.flatnonzero(self.odds_of(action))]

    def is_kept(self, contract: Contract) -> bool:
        """Whether a `keep` rule holds a contract with these terms."""
        return any(contract.has_terms_of(kept) for kept in self.kept)

    @property
    def rival_offers(self) -> np.ndarray:
        """[type, rival]: what each rival's offer is worth to a type, less its price."""
        odds = np.array([rival.probabilities for rival in self.rivals]).reshape(-1, len(self.outcomes))
        return np.maximum(self.values, 0) @ odds.T - [rival.price for rival in self.rivals]

    @property
    def outside(self) -> np.ndarray:
        """[type]: the most that a type gets without us, from a rival or from nothing."""
        return self.rival_offers.max(axis=1, initial=0) if self.rivals else np.zeros(len(self.types))

    @cached_property
    def full_values(self) -> np.ndarray:
        """[type, action]: what an action is worth to a type that is free to use any outcome."""
        values = np.maximum(self.values, 0) @ self.probabilities.T
        values.setflags(write=False)
        return values

    @cached_property
    def largest_value(self) -> float:
        """The most that any action is worth to any type. Tolerances in money are shares of it."""
        return float(self.full_values.max())

    @cached_property
    def tolerances(self) -> np.ndarray:
        """[type]: utilities this close tie. Each has its own scale, so a large type cannot hide a small one's envy."""
        scale = self.full_values.max(axis=1)
        tolerances = TOLERANCE * np.maximum(scale, 0.01 * scale[self.weights > 0].max())
        tolerances.setflags(write=False)
        return tolerances

    @cached_property
    def first_best(self) -> float:
        """Welfare if every type got its most efficient action, beyond what rivals give. No menu earns more."""
        return float(self.weights @ (self.full_values - self.costs - self.outside[:, None]).max(axis=1, initial=0))

    def tables(self) -> list[Table]:
        actions = zip(self.actions, self.costs.tolist(), self.probabilities.tolist(), strict=True)
        types = zip(self.types, self.weights.tolist(), self.values.tolist(), strict=True)
        rivals: list[list[Cell]] = [[rival.name, rival.price, *rival.probabilities] for rival in self.rivals]
        odds = range(2, 2 + len(self.outcomes))
        optional = [
            Table("Rivals and the odds of each outcome", ["rival", "price", *self.outcomes], rivals, odds),
            Table("Rules", ["rule", "meaning"], [[rule.name, rule.describe()] for rule in self.rules]),
            Table("Terms of the objective", ["term", "meaning"], [[t.name, t.describe()] for t in self.objective]),
        ]
        return [
            Table(
                "Actions and the odds of each outcome",
                ["action", "cost", *self.outcomes],
                [[name, cost, *row] for name, cost, row in actions],
                shares=odds,
            ),
            Table(
                "Buyer types and their value for each outcome",
                ["type", "weight", *self.outcomes],
                [[name, weight, *values] for name, weight, values in types],
                shares=[1],
            ),
            *(table for table in optional if table.rows),
        ]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Market) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.types, self.actions, self.outcomes, self.values.tobytes()))

    def __repr__(self) -> str:
        return "<Market: {} types x {} actions x {} outcomes>".format(*self.shape)


def check_size(types: int, actions: int, outcomes: int) -> None:
    if max((types + actions) * outcomes, types * actions) > MOST_NUMBERS:
        raise TooLargeError(
            f"{types:,} types x {actions:,} actions x {outcomes:,} outcomes is past the limit of {MOST_NUMBERS:,} "
            "values and odds, or type-action pairs. Merge similar types or outcomes."
        )


def check_market(market: object) -> None:
    if not isinstance(market, Market):
        remedy = "Pass its .market." if hasattr(market, "market") else "For a file, call pm.read_market first."
        raise InputError(f"Expected a Market, not {checks.shown(market)}. {remedy}")


def _are_sound(weights: np.ndarray, values: np.ndarray) -> bool:
    if weights.ndim != 1 or values.ndim != 2 or not 1 < len(weights) == len(values):
        return False
    if not weights.dtype == values.dtype == np.float64:
        return False
    finite = (abs(values) <= checks.LARGEST_NUMBER).all() and (weights <= checks.LARGEST_NUMBER).all()
    return bool(finite and (weights >= 0).all() and weights.any())


def _some(value: Any, what: str) -> list[Any]:
    if not (found := checks.items(value, f"{what!r}")):
        raise InputError(f"The market has no {what}; give at least one.")
    return found


def _records(prefix: str, name: Iterable[str] | None, **columns: list[Any]) -> list[dict[str, Any]]:
    count = len(next(iter(columns.values())))
    names = [f"{prefix}{index}" for index in range(count)] if name is None else checks.items(name, "The names")
    columns = {"name": names, **columns}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{len(column)} for {key}" for key, column in columns.items())
        raise InputError(f"The arrays differ in length: {lengths}. Give one entry of each per row.")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _columns(
    entries: list[Any],
    kind: str,
    scalar: str,
    vector: str,
    outcomes: Sequence[str],
    least: float | None,
    optional: Sequence[str] = (),
) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """The names, the non-negative number and the row of outcomes of each action or type."""
    keys = ["name", scalar, vector]
    records = [
        checks.record(entry, f"{kind.title()} {place}", keys, optional) for place, entry in enumerate(entries, 1)
    ]
    names = checks.unique_names([record["name"] for record in records], kind)
    scalars, rows = [], []
    for name, record in zip(names, records, strict=True):
        scalars.append(checks.number(record[scalar], f"The {scalar} of {kind} {name!r}", least=0))
        rows.append(_row(record[vector], f"{vector!r} of {kind} {name!r}", outcomes, least))
    return names, np.array(scalars), np.array(rows, dtype=float) + 0.0


def _runs(action: Mapping[str, Any], name: str) -> int | None:
    given = next((value for key, value in action.items() if str(key).strip().casefold() == "runs"), None)
    count = int(given) if isinstance(given, float) and given.is_integer() else given
    return None if given is None else checks.whole(count, f"The runs of action {name!r}")


def _rules(given: Any) -> tuple[Rule, ...]:
    rules = [read_rule(entry) for entry in checks.items(given, "'rules'")]
    return tuple(rule for place, rule in enumerate(rules) if rule not in rules[:place])


def _terms(given: Any) -> tuple[Term, ...]:
    return tuple(map(read_term, checks.items(given, "'objective'")))


def _rivals(given: Any, outcomes: Sequence[str]) -> tuple[Rival, ...]:
    entries = [vars(entry) if isinstance(entry, Rival) else entry for entry in checks.items(given, "'rivals'")]
    names, prices, odds = _columns(entries, "rival", "price", "probabilities", outcomes, least=0)
    rows = zip(names, prices.tolist(), odds, strict=True)
    return tuple(Rival(name, price, tuple(_odds(row, f"rival {name!r}").tolist())) for name, price, row in rows)


def _row(given: Any, where: str, outcomes: Sequence[str], least: float | None) -> list[float]:
    row = checks.items(given, where)
    if len(row) != len(outcomes):
        raise InputError(f"{where} has {len(row)} numbers for {len(outcomes)} outcomes; give one per outcome.")
    lowest = -checks.LARGEST_NUMBER if least is None else least
    if all(isinstance(cell, float) and lowest <= cell <= checks.LARGEST_NUMBER for cell in row):
        return row
    return [
        checks.number(cell, f"{where} at outcome {q!r}", least=least) for q, cell in zip(outcomes, row, strict=True)
    ]


def _odds(row: np.ndarray, owner: str) -> np.ndarray:
    """Rescale odds that miss 1 by no more than rounding to their last decimal place could explain."""
    total = float(row.sum())
    if (miss := abs(total - 1)) <= 1e-12:
        return row
    decimals = next((places for places in range(2, 7) if np.allclose(row, row.round(places), 0, 1e-12)), 6)
    if miss >= min(np.count_nonzero(row) * 0.5 * 10.0**-decimals, 0.025) - 1e-12:
        raise InputError(f"The probabilities of {owner} sum to {total:.10g}; they must sum to 1.")
    if miss > 1e-9:
        warn(f"The probabilities of {owner} sum to {total:.10g}; they were rescaled to sum to 1.")
    return row / total
