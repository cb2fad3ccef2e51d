"""The market: what the seller can do, what may come of it, and who is buying."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

import pyomo_menus

from ..errors import InputError, NotApplicableError, TooLargeError
from ..support import checks
from ..support.display import Table, Tabular
from .accounts import KEYS, MOST_NUMBERS, accounts_from, accounts_in_records, checked_accounts, is_own
from .market_tables import tables_of
from .menu import Contract
from .records import checked_records, columns_of, records_of, rescaled_odds
from .rivals import Rival as Rival, read_rivals
from .rules import Keep, Rule, read_rule
from .spelling import spelt_contract
from .terms import Term, read_term
from .usage import use_in_a_period

TOLERANCE = 1e-9
_OPTIONAL_KEYS = ["version", "description", "rivals", "rules", "objective"]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Market(Tabular):
    """A frozen, validated market. The arguments are those of the JSON format.

    The attributes `outcomes`, `actions` and `types` then hold the names, and read-only arrays hold the numbers.

    outcomes: their names.
    actions: records of `name`, `cost` and `probabilities`, one for each outcome. A record may add `runs`, the number
        on which its odds were measured, which `stress` takes as their uncertainty.
    types: records of `name`, `weight` and `values`, one for each outcome. An [account](accounts.md) may add its
        `volume` and `groups`, and by action its own `probabilities`, `costs` and `runs`.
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
    # Each of these is None unless some type has its own. `jobs`, `odds` and `job_costs` are there for every market.
    volumes: np.ndarray | None = None  # [type]: jobs in a period
    groups: tuple[tuple[str, ...], ...] | None = None  # [type]: labels that the seller can check
    type_probabilities: np.ndarray | None = None  # [type, action, outcome]
    type_costs: np.ndarray | None = None  # [type, action]: of one job
    type_runs: np.ndarray | None = None  # [type, action]: how many runs its own odds are as sure as; 0 if not known
    # The types and groups of the markets that this one is a part of. An offer may be open to them.
    _names_elsewhere: ClassVar[tuple[Collection[str], ...]] = ()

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
        actions = checked_records(actions, "action", ["name", "cost", "probabilities"], ["runs"])
        action_names, costs, odds = columns_of(actions, "action", "cost", "probabilities", outcomes, least=0)
        types = checked_records(types, "type", ["name", "weight", "values"], list(KEYS.values()))
        type_names, weights, values = columns_of(types, "type", "weight", "values", outcomes, least=None)
        if not weights.any():
            raise InputError("Every type has weight 0; give at least one a positive weight.")
        self.__setstate__(
            {
                "outcomes": outcomes,
                "actions": action_names,
                "types": type_names,
                "costs": costs,
                "probabilities": np.array(
                    [rescaled_odds(row, f"action {a!r}") for a, row in zip(action_names, odds, strict=True)]
                ),
                "values": values,
                "weights": weights / weights.sum(),
                "raw_weights": weights,
                "description": description,
                "runs": tuple(_runs(entry, name) for entry, name in zip(actions, action_names, strict=True)),
            }
        )
        self.__setstate__(checked_accounts(self, accounts_from(self, types)))
        self._declare(rivals, rules, objective)

    def _declare(self, rivals: Any, rules: Any, objective: Any) -> "Market":
        """The last step in making a market, since these are checked against the rest."""
        read = [read_rule(entry) for entry in checks.items(rules, "'rules'")]
        read = [replace(r, contract=spelt_contract(self, r.contract)) if isinstance(r, Keep) else r for r in read]
        self.__dict__.update(
            rivals=read_rivals(rivals, self),
            rules=tuple(rule for place, rule in enumerate(read) if rule not in read[:place]),
            objective=tuple(map(read_term, checks.items(objective, "'objective'"))),
        )
        for each in self.declarations:
            each.validate(self)
        checks.unique_names([contract.name for contract in self.kept], "kept contract")
        return self

    def _set_types(self, names: Any, weights: np.ndarray, values: np.ndarray) -> None:
        """For arrays that are known to be sound, so that a survey need not be checked a number at a time."""
        check_size(len(weights), *self.shape[1:])
        names = [f"t{t}" for t in range(len(weights))] if names is None else checks.items(names, "The names")
        if len(names) != len(weights):
            raise InputError(f"The arrays differ in length: {len(names)} for name, {len(weights)} for weight.")
        self.__setstate__({"types": checks.unique_names(names, "type"), "values": values + 0.0})
        self.__setstate__({"raw_weights": weights + 0.0, "weights": weights / weights.sum()})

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
        volumes: ArrayLike | None = None,
        groups: Iterable[Iterable[str]] | None = None,
        type_probabilities: ArrayLike | None = None,
        type_costs: ArrayLike | None = None,
        type_runs: ArrayLike | None = None,
    ) -> "Market":
        """A market from NumPy arrays or lists.

        weights, costs: one for each type, and one for each action.
        probabilities, values: a row for each action, and a row for each type, by outcome.
        types, actions, outcomes: the names; by default t0, a0, q0 and so on.
        description, rivals, rules, objective: as in `Market`.
        runs: for each action, the number on which its odds were measured, or None.
        volumes, groups: for each type, its jobs in a period, and a list of its groups.
        type_probabilities: each type's own odds, by type, action and outcome.
        type_costs, type_runs: by type and action, its own cost of a job, and how many runs its odds are as sure as.
        """
        odds = _some(probabilities, "probabilities")
        if outcomes is None:
            outcomes = [f"q{q}" for q in range(len(checks.items(odds[0], "The first row of probabilities")))]
        counts = [] if runs is None else checks.items(runs, "'runs'")
        measured = {"runs": counts} if any(count is not None for count in counts) else {}
        listed = records_of("a", name=actions, cost=_some(costs, "costs"), probabilities=odds, **measured)
        if isinstance(weights, np.ndarray) and isinstance(values, np.ndarray) and _are_sound(weights, values):
            market = cls(outcomes, listed, [{"name": "t0", "weight": 1, "values": values[0]}], description)
            market._set_types(types, weights, values)
        else:
            buyers = records_of("t", name=types, weight=_some(weights, "weights"), values=_some(values, "values"))
            market = cls(outcomes, listed, buyers, description)
        own = volumes, groups, type_probabilities, type_costs, type_runs
        market.__setstate__(checked_accounts(market, dict(zip(KEYS, own, strict=True))))
        return market._declare(rivals, rules, objective)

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
        actions = records_of(
            "a", name=self.actions, cost=self.costs.tolist(), probabilities=self.probabilities.tolist()
        )
        types = records_of("t", name=self.types, weight=self.raw_weights.tolist(), values=self.values.tolist())
        newer = {"rivals": [each.to_dict() for each in self.rivals], "rules": [each.to_dict() for each in self.rules]}
        return {
            "version": checks.version_for(any([*newer.values(), *self.runs]), self.objective, self.has_account_keys),
            **({"description": self.description} if self.description else {}),
            "outcomes": list(self.outcomes),
            "actions": [each | {"runs": runs} if runs else each for each, runs in zip(actions, self.runs, strict=True)],
            "types": accounts_in_records(self, types),
            **{key: records for key, records in newer.items() if records},
            **({"objective": [term.to_dict() for term in self.objective]} if self.objective else {}),
        }

    def replace(self, **changes: Any) -> "Market":
        """A copy with some arguments of `from_arrays` changed. Types that had an action's figures get the new ones."""
        current = {
            key: getattr(self, key) for key in self.__dataclass_fields__ if key != "raw_weights" and key[0] != "_"
        }
        for key in changes.keys() - current.keys():
            raise checks.unknown("field", key, current)
        current["weights"] = self.raw_weights
        for odds, runs in (("probabilities", "runs"), ("type_probabilities", "type_runs")):
            current[runs] = None if odds in changes else current[runs]  # they are no longer those that were measured
        return self._made_from(current | changes, set(changes), self._names_elsewhere)

    def _made_from(self, fields: dict[str, Any], changed: set[str], elsewhere: tuple[Collection[str], ...]) -> "Market":
        declared = [fields.pop(key) for key in ("rivals", "rules", "objective")]
        market = Market.from_arrays(**fields)
        for key in {"probabilities", "costs"} & changed:
            if (own := f"type_{key}") not in changed and (table := getattr(self, own)) is not None:
                followed = np.broadcast_to(getattr(market, key), table.shape).copy()
                keeps = is_own(table, getattr(self, key))
                followed[keeps] = table[keeps]
                fields = {**fields, own: followed}
                market = Market.from_arrays(**fields)
        market.__dict__["_names_elsewhere"] = elsewhere
        return market._declare(*declared)

    def present(self) -> "Market":
        """Without the types of weight 0, which do not constrain the menu."""
        kept = np.flatnonzero(self.weights)
        return self if len(kept) == len(self.types) else self.of_types(kept)

    def of_types(self, places: Iterable[int], **changes: Any) -> "Market":
        """With the types at these places alone, and without any rule or term that names one of the others.

        changes: as in `replace`, for the types that are left.
        """
        places = list(places)
        types = [self.types[t] for t in places]
        gone = {self.types[t] for t in self.named_types()} - set(types)
        fields = {key: getattr(self, key) for key in ("outcomes", "actions", "costs", "probabilities", "description")}
        fields |= {key: table[places] for key in KEYS if isinstance(table := getattr(self, key), np.ndarray)}
        fields |= {"types": types, "weights": self.raw_weights[places], "values": self.values[places]}
        fields |= {"groups": self.groups and [self.groups[t] for t in places], "runs": self.runs, "rivals": self.rivals}
        for key in ("rules", "objective"):
            fields[key] = [each for each in getattr(self, key) if gone.isdisjoint(self._types_in(each))]
        return self._made_from(fields | changes, set(), (*self._names_elsewhere, self.types, tuple(self._members)))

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

    def first_alike(self, usage: str = "voluntary", offers: Iterable[Contract] = ()) -> np.ndarray:
        """[type]: the place of the first type that is the same as it. Such types choose alike from every menu.

        offers: any contracts besides the kept ones that may be open to only some types.
        """
        values = self.values if usage == "mandatory" else np.maximum(self.values, 0)
        own = [table for table in (self.volumes, self.type_probabilities, self.type_costs) if table is not None]
        offers = *offers, *self.kept, *(rival.contract for rival in self.rivals)
        own += [self.may_take(offer) for offer in offers if offer.open_to]
        values = np.ascontiguousarray(
            np.hstack([values, *(x.reshape(len(values), -1) for x in own)]) if own else values
        )
        odd = np.random.default_rng(0).integers(2**62, size=values.shape[1], dtype=np.uint64) * 2 + 1
        if np.diff(np.sort((values.view(np.uint64) >> 16) @ odd)).all():  # no two rows share a hash
            return np.arange(len(values))
        rows = values.view(np.dtype((np.void, values.itemsize * values.shape[1]))).ravel()  # bytes sort far quicker
        _, first, group = np.unique(rows, return_index=True, return_inverse=True)
        return first[group]

    def merged(self, usage: str = "voluntary", offers: Iterable[Contract] = ()) -> "Market":
        """With one type in place of all those that are the same. Those that rules name stay."""
        market = self.present()
        group, first = market.first_alike(usage, offers), np.arange(len(market.types))
        if (group == first).all():
            return market
        named = market.named_types()
        first[group[named]] = named
        merged_into = first[group]
        merged_into[named] = named
        places = np.unique(merged_into)
        weights = np.bincount(merged_into, market.raw_weights)[places]
        return market.of_types(places, weights=weights)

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

    @property
    def has_accounts(self) -> bool:
        """Whether types have volumes, odds or costs of their own. The paper's theorems need them to have none."""
        return any(table is not None for table in (self.volumes, self.type_probabilities, self.type_costs))

    @property
    def odds_differ(self) -> bool:
        """Whether some type has odds of its own."""
        return self.type_probabilities is not None

    @property
    def has_account_keys(self) -> bool:
        """Whether its file needs format version 4."""
        has_offers = any(kept.conditions for kept in self.kept) or not all(rival.is_plain for rival in self.rivals)
        has_own = any(getattr(self, key) is not None for key in KEYS)
        return has_own or has_offers or any(rule.name == "max_fee" for rule in self.rules)

    def require_alike(self, what: str, reason: str) -> None:
        """Raise NotApplicableError if this market has accounts, for something that holds only without them."""
        if self.has_accounts:
            raise NotApplicableError(
                f"{what} cannot take types with volumes, odds or costs of their own: {reason}. Solve with two-part."
            )

    @property
    def jobs(self) -> np.ndarray:
        """[type]: its volume, which is 1 unless it is given."""
        return np.broadcast_to(1.0, len(self.types)) if self.volumes is None else self.volumes

    @property
    def odds(self) -> np.ndarray:
        """[type, action, outcome]: its own probabilities, or else the action's."""
        own = self.type_probabilities
        return np.broadcast_to(self.probabilities, self.shape) if own is None else own

    @property
    def job_costs(self) -> np.ndarray:
        """[type, action]: the cost of one of its jobs."""
        return np.broadcast_to(self.costs, self.shape[:2]) if self.type_costs is None else self.type_costs

    @property
    def period_costs(self) -> np.ndarray:
        """[type, action]: the cost of all its jobs in a period."""
        return self.job_costs if self.volumes is None else self.volumes[:, None] * self.job_costs

    @cached_property
    def mean_odds(self) -> np.ndarray:
        """[action, outcome]: the mean of the types' odds, by their weights."""
        return np.tensordot(self.weights, self.odds, 1) if self.odds_differ else self.probabilities

    @cached_property
    def _members(self) -> dict[str, list[int]]:
        members: dict[str, list[int]] = {}
        for t, groups in enumerate(self.groups or ()):
            for group in groups:
                members.setdefault(group, []).append(t)
        return members

    def may_take(self, contract: Contract, where: str = "") -> np.ndarray:
        """[type]: whether the contract is open to it."""
        allowed = np.full(len(self.types), contract.open_to is None)
        for name in contract.open_to or ():
            if not any(name in names for names in (self._members, self.types, *self._names_elsewhere)):
                where = where or f"Contract {contract.name!r}"
                raise checks.unknown("group or type", name, [*self._members, *self.types[:1000]], where)
            allowed[self._members.get(name, []) + ([self.types.index(name)] if name in self.types else [])] = True
        return allowed

    def odds_of(self, action: str | None) -> np.ndarray:
        """[outcome]: the mean probability of each, under the action of this name."""
        return self.mean_odds[self.actions.index(action)]

    def outcomes_of(self, action: str | None) -> list[str]:
        """The outcomes that the action of this name can yield."""
        return [self.outcomes[q] for q in np.flatnonzero(self.odds_of(action))]

    def is_kept(self, contract: Contract) -> bool:
        """Whether a `keep` rule holds a contract with these terms."""
        return any(contract.has_terms_of(kept) for kept in self.kept)

    @property
    def rival_offers(self) -> np.ndarray:
        """[type, rival]: what each rival's offer is worth to a type, less its price."""
        offers = [self.offer_of(rival, self.values, self.odds, self.jobs, slice(None)) for rival in self.rivals]
        return np.array(offers).reshape(-1, len(self.types)).T

    def offer_of(self, rival: Rival, values: np.ndarray, odds: np.ndarray, volumes: Any, types: Any) -> np.ndarray:
        """A rival's utility to buyers with these figures, who are of the types at these places. If closed, it is 0."""
        if rival.is_plain:
            return volumes * (np.maximum(values, 0) @ np.array(rival.probabilities) - rival.price)
        own = odds[..., self.actions.index(rival.like), :] if rival.like else np.array(rival.probabilities)
        use = use_in_a_period(offer := rival.contract, self.outcomes, values, own, volumes, "voluntary")
        return self.may_take(offer)[types] * (use.worth - use.jobs * offer.upfront - offer.fee)

    @cached_property
    def outside(self) -> np.ndarray:
        """[type]: the most that a type gets without us, from a rival or from nothing."""
        return _frozen(self.rival_offers.max(axis=1, initial=0) if self.rivals else np.zeros(len(self.types)))

    @cached_property
    def job_values(self) -> np.ndarray:
        """[type, action]: what one job is worth to a type that is free to use any outcome."""
        usable = np.maximum(self.values, 0)
        return _frozen(
            np.einsum("taq,tq->ta", self.odds, usable) if self.odds_differ else usable @ self.probabilities.T
        )

    @cached_property
    def full_values(self) -> np.ndarray:
        """[type, action]: `job_values`, for all its jobs in a period."""
        return self.job_values if self.volumes is None else _frozen(self.volumes[:, None] * self.job_values)

    @cached_property
    def largest_value(self) -> float:
        """The most that any action is worth to any type. Tolerances in money are shares of it."""
        return float(self.full_values.max())

    @cached_property
    def tolerances(self) -> np.ndarray:
        """[type]: utilities this close tie. Each has its own scale, so a large type cannot hide a small one's envy."""
        scale = self.full_values.max(axis=1)
        return _frozen(TOLERANCE * np.maximum(scale, 0.01 * scale[self.weights > 0].max()))

    @cached_property
    def first_best(self) -> float:
        """Welfare if every type got its most efficient action, beyond what rivals give. No menu earns more."""
        gains = self.full_values - self.period_costs - self.outside[:, None]
        return float(self.weights @ gains.max(axis=1, initial=0))

    def tables(self) -> list[Table]:
        return tables_of(self)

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


def _frozen(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


def _runs(action: Mapping[str, Any], name: str) -> int | None:
    count = int(given) if isinstance(given := action.get("runs"), float) and given.is_integer() else given
    return None if given is None else checks.whole(count, f"The runs of action {name!r}")
