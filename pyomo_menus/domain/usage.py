"""What one offer is worth in a period, under its allowances and its cap on jobs. Counts are expected ones."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..support import checks
from .menu import Contract


class Use(NamedTuple):
    """What would come of an offer, for each buyer."""

    jobs: Any
    worth: np.ndarray  # net of usage prices, but before the upfront price and the fee
    charged: np.ndarray  # [..., outcome]: how many are paid for
    paid: np.ndarray  # for use


def accepts(value: Any, price: Any) -> Any:
    """Whether a buyer uses an outcome at this price. A rounding error does not break the tie."""
    return value >= price * (1 - 1e-12)


def by_outcome(outcomes: Sequence[str], given: Mapping[str, float | None]) -> np.ndarray:
    """Usage prices or allowances in the market's order, with 0 for one left out and infinity for a bar."""
    for outcome in given.keys() - set(outcomes):
        raise checks.unknown("outcome", outcome, outcomes)
    listed = (given.get(outcome, 0.0) for outcome in outcomes)
    return np.array([np.inf if figure is None else figure for figure in listed])


def use_in_a_period(
    contract: Contract, outcomes: Sequence[str], values: np.ndarray, odds: np.ndarray, volumes: Any, usage: str
) -> Use:
    """`values` and `odds` are [..., outcome], and `volumes` is [...]. They broadcast against each other."""
    jobs, prices = contract.jobs_of(volumes), by_outcome(outcomes, contract.usage_prices)
    counts, usable = np.asarray(jobs)[..., None] * odds, values if usage == "mandatory" else np.maximum(values, 0)
    free = np.minimum(counts, by_outcome(outcomes, contract.included))
    charged = (counts - free) * (accepts(values, prices) | (usage == "mandatory"))
    paid = charged @ np.where(np.isfinite(prices), prices, 0)
    return Use(jobs, np.einsum("...q,...q->...", free + charged, usable) - paid, charged, paid)
