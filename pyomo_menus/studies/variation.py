"""One parameter of a market, or one option, over a range."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from .. import checks
from ..errors import InputError
from ..market import Market

FORMS = {"cost": "cost:ACTION", "weight": "weight:TYPE", "value": "value:TYPE:OUTCOME"}


@dataclass(frozen=True)
class Variation:
    name: str | None  # None varies nothing
    values: Sequence[Any] = ()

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
        return cls(name, [_checked(value, name, name in options) for value in given])

    def first_option(self) -> dict[str, Any]:
        """The option that is varied, if it is one, at its first value."""
        return {} if self.name is None or self.name.partition(":")[0] in FORMS else self._option(self.values[0])

    def _option(self, value: Any) -> dict[str, Any]:
        return {str(self.name): int(value) if isinstance(value, float) and value.is_integer() else value}

    def apply(self, market: Market) -> Iterator[tuple[float | None, Market, dict[str, Any]]]:
        """Each value, with the market and the formulation options that it gives."""
        if self.name is None:
            yield None, market, {}
            return
        kind = self.name.partition(":")[0]
        for value in self.values:
            if kind not in FORMS:
                yield value, market, self._option(value)
                continue
            field, original, places = _targets(market)[kind]
            if self.name not in places:
                raise checks.unknown("parameter", self.name, places)
            changed = original.copy()
            changed[places[self.name]] = value
            yield value, market.replace(**{field: changed}), {}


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
    }
