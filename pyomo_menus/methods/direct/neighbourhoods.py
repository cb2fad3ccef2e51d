"""Neighbourhoods of an allocation: a few related types may change their contracts, and every price may move."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...support.watch import Watch
from ..neighbourhoods import Kind, NeighbourhoodSearch, Subproblem, near_envy
from .arrays import MANY_TYPES, NOBODY, SMALL_NUDGES, Allocation, Arrays, Domain, Guide
from .model import Cuts, LeanModel

EVERY_ROW = 64  # types; past this, of the contracts that stay as they are, each type heeds only its most TEMPTING
TEMPTING = 6


class RelatedTypes:
    def __init__(self, arrays: Arrays, guide: Guide | None, seed: int | tuple[int, int]) -> None:
        self.arrays, self.guide, self.whole = arrays, guide, arrays.domain()
        self.random = np.random.default_rng(seed)

    def search(self, watch: Watch) -> NeighbourhoodSearch:
        types, sizes = self.arrays.types, {self._everything: 4, self._runner_up: 8, self._outcomes: 8}
        sizes |= {self._toward_guide: 12} if self.guide else {}
        kinds = [Kind(partial(self._subproblem, free), size) for free, size in sizes.items()]
        return NeighbourhoodSearch(kinds, watch, types, 0.2 + types / 500, extra_seconds=1.5 * (types >= MANY_TYPES))

    def _subproblem(self, free: Callable[..., None], allocation: Allocation, size: int) -> Subproblem:
        """`free` widens the domain of the chosen types, which begins as their present contracts."""
        arrays, slack = self.arrays, self.arrays.slack(allocation)
        freed = near_envy(slack, size, self.random)
        opened = np.repeat(allocation.opened[:, None], arrays.actions, axis=1)
        taken = allocation.actions[:, None] == np.arange(arrays.actions)
        domain = Domain(taken, opened, opened.copy(), (allocation.actions != NOBODY) & ~freed)
        free(domain, allocation, freed)

        model = LeanModel(arrays, domain)
        pairs = closest(slack, TEMPTING if arrays.types > EVERY_ROW else arrays.types) | freed

        def improvement(x: np.ndarray) -> Allocation | None:
            found = arrays.round(model.guide(x), SMALL_NUDGES)
            return found if found.value > allocation.value + 1e-9 else None

        return Subproblem(model.program(Cuts.for_pairs(arrays, pairs)), model.point(allocation), improvement)

    def _outcomes(self, domain: Domain, _allocation: Allocation, freed: np.ndarray) -> None:
        domain.must_open[freed], domain.may_open[freed] = self.whole.must_open[freed], self.whole.may_open[freed]

    def _everything(self, domain: Domain, allocation: Allocation, freed: np.ndarray) -> None:
        self._outcomes(domain, allocation, freed)
        domain.allowed[freed] = self.whole.allowed[freed]

    def _runner_up(self, domain: Domain, allocation: Allocation, freed: np.ndarray) -> None:
        """Each type may also have the other action whose contracts tempt it most."""
        arrays = self.arrays
        self._outcomes(domain, allocation, freed)
        other = allocation.actions[:, None] != allocation.actions
        slack = np.where(other & arrays.worthwhile[:, allocation.actions], arrays.slack(allocation), np.inf)
        t = np.flatnonzero(freed & np.isfinite(slack.min(axis=1)))
        domain.allowed[t, allocation.actions[slack[t].argmin(axis=1)]] = True

    def _toward_guide(self, domain: Domain, _allocation: Allocation, freed: np.ndarray) -> None:
        """Only what the allocation and the relaxation disagree on is free."""
        assert self.guide
        near, taken = support(self.arrays, self.guide), domain.allowed[:, :, None]
        likely = near.allowed[:, :, None]
        domain.must_open[freed] = ((domain.must_open | ~taken) & (near.must_open | ~likely))[freed]
        domain.may_open[freed] = (domain.may_open & taken | near.may_open & likely)[freed]
        domain.allowed[freed] |= near.allowed[freed]


def closest(slack: np.ndarray, count: int) -> np.ndarray:
    """[u, t]: whether t's contract is among the `count` that tempt u most, or tied with u's own."""
    ranks = slack.argsort(axis=1).argsort(axis=1)
    return np.isfinite(slack) & ((ranks < count) | ((slack < 1e-9) & (ranks < 4 * count)))


def support(arrays: Arrays, guide: Guide, doubt: float = 0.02) -> Domain:
    """The contracts that a relaxation has not all but ruled out."""
    whole = arrays.domain()
    must_open = whole.must_open | (guide.opened > 1 - doubt) & whole.may_open
    may_open = must_open | (guide.opened > doubt) & whole.may_open
    return Domain(whole.allowed & (guide.assigned > 0.02), must_open, may_open, whole.served)
