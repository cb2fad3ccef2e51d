"""One parameter of a market, or one option, over a range."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ..domain.market import Market
from ..domain.rivals import Rival
from ..errors import InputError
from ..support import checks

FORMS = {
    "cost": "cost:ACTION",
    "weight": "weight:TYPE",
    "value": "value:TYPE:OUTCOME",
    "volume": "volume:TYPE",
    "rule": "rule:NAME",
    "term": "term:NAME",
    "rival": "rival:NAME",
}


@dataclass(frozen=True)
class Variation:
    name: str | None  # None varies nothing
    values: Sequence[Any] = ()
    is_option: bool = False  # of a formulation

    @classmethod
    def of(
        cls, vary: str | Sequence[str] | None, values: Iterable[Any] | None, options: Collection[str]
    ) -> "Variation":
        if vary is None and values is None:
            return cls(None)
        if vary is None or values is None or not (given := checks.items(values, "values")):
            raise InputError("Give both what to vary and at least one value for it.")
        name = vary if isinstance(vary, str) else ":".join(vary)
        if name not in options and name.partition(":")[0] not in FORMS:
            raise checks.unknown("parameter", name, [*FORMS.values(), *options])
        return cls(name, [_checked(value, name, name in options) for value in given], name in options)

    def first_option(self) -> dict[str, Any]:
        """The option that is varied, if it is one, at its first value."""
        return self._option(self.values[0]) if self.is_option else {}

    def _option(self, value: Any) -> dict[str, Any]:
        return {str(self.name): int(value) if isinstance(value, float) and value.is_integer() else value}

    def apply(self, market: Market) -> Iterator[tuple[float | None, Market, dict[str, Any]]]:
        """Each value, with the market and the formulation options that it gives."""
        if self.name is None:
            yield None, market, {}
            return
        for value in self.values:
            if self.is_option:
                yield value, market, self._option(value)
            else:
                yield value, _changed(market, self.name, value), {}


def _changed(market: Market, name: str, value: float) -> Market:
    if (kind := name.partition(":")[0]) == "rule":
        return market.replace(rules=_with_number_at(market.rules, kind, name, value))
    if kind == "term":
        return market.replace(objective=_with_number_at(market.objective, kind, name, value))
    if kind == "rival":
        return market.replace(rivals=_with_price_at(market.rivals, name, value))
    if name == "volume":
        return market.replace(volumes=market.jobs * checks.number(value, "A factor on all volumes", least=0))
    field, original, places = _targets(market)[kind]
    if name not in places:
        raise checks.unknown("parameter", name, places)
    changed = original.copy()
    changed[places[name]] = value
    if kind == "cost" and market.type_costs is not None:
        return market.replace(costs=changed, type_costs=_scaled_costs(market, places[name], value))
    return market.replace(**{field: changed})


def _scaled_costs(market: Market, action: int, cost: float) -> np.ndarray:
    """Each type's own cost keeps its ratio to the action's."""
    costs, usual = market.job_costs.copy(), market.costs[action]
    if not usual and costs[:, action].any():
        raise InputError(
            f"Types have costs of their own for {market.actions[action]!r}, which move in proportion to the action's, "
            "but that is 0. Give the action a typical cost."
        )
    before = costs[:, action]
    scaled = before * (cost / (usual or 1))
    costs[:, action] = np.where(before == usual, cost, scaled)
    return costs


def _with_price_at(rivals: Sequence[Rival], name: str, value: float) -> list[Rival]:
    """`rival:NAME` picks its upfront price. `fee`, or an outcome that it prices, may follow."""
    changes: dict[str, tuple[Rival, dict[str, Any]]] = {}
    for r in rivals:
        changes |= {f"rival:{r.name}:{q}": (r, {"usage_prices": {**r.usage_prices, q: value}}) for q in r.usage_prices}
        changes[f"rival:{r.name}:fee"] = r, {"fee": value}
    changes |= {f"rival:{r.name}": (r, {"price": value}) for r in rivals}
    if name not in changes:
        raise checks.unknown("parameter", name, sorted(changes))
    chosen, change = changes[name]
    return [replace(rival, **change) if rival is chosen else rival for rival in rivals]


def _with_number_at(declarations: Sequence[Any], kind: str, name: str, value: float) -> list[Any]:
    """`rule:NAME` picks a rule, and `term:NAME` a term. If need be, what it is about follows, then its key."""
    exact: dict[str, set[tuple[int, str]]] = {}
    shortened: dict[str, set[tuple[int, str]]] = {}
    for place, rule in enumerate(declarations):
        about = [word for word in rule.settings.values() if isinstance(word, str)]
        for key in [key for key, number in rule.settings.items() if type(number) in (int, float)]:
            for spelling in ([*about, key], about):
                exact.setdefault(":".join([kind, rule.name, *spelling]), set()).add((place, key))
            for spelling in ([key], []):
                shortened.setdefault(":".join([kind, rule.name, *spelling]), set()).add((place, key))
    if not (found := exact.get(name) or shortened.get(name)):
        raise checks.unknown("parameter", name, [known for known, fits in exact.items() if len(fits) == 1])
    if len(found) > 1:
        fuller = [known for known, fits in exact.items() if len(fits) == 1 and fits < found]
        remedy = f"Choose from {checks.listed(fuller)}." if fuller else f"Keep one of those {kind}s."
        raise InputError(f"{name} fits several numbers. {remedy}")
    place, key = found.pop()
    return [replace(each, **{key: value}) if at == place else each for at, each in enumerate(declarations)]


def _checked(value: Any, name: str, is_option: bool) -> Any:
    if is_option and isinstance(value, str | bool | None):
        return value
    return int(value) if isinstance(value, Integral) else checks.number(value, f"A value of {name}")


def _targets(market: Market) -> dict[str, tuple[str, Any, dict[str, Any]]]:
    """Spelt out in full, so that a name may itself hold a colon."""
    cells = {f"value:{t}:{q}": (i, j) for i, t in enumerate(market.types) for j, q in enumerate(market.outcomes)}
    return {
        "cost": ("costs", market.costs, {f"cost:{a}": i for i, a in enumerate(market.actions)}),
        "weight": ("weights", market.raw_weights, {f"weight:{t}": i for i, t in enumerate(market.types)}),
        "value": ("values", market.values, cells),
        "volume": ("volumes", market.jobs, {f"volume:{t}": i for i, t in enumerate(market.types)}),
    }
