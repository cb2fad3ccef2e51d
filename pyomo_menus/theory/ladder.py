"""Single-parameter markets (section 7), where type t values outcome q at alpha[t] * base[q]."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..domain.market import Market
from ..domain.menu import Choices, Contract, Draw, Menu, direct_menu
from ..errors import InputError, NotApplicableError

TOLERANCE = 2e-10  # inside the audit's, so that a market which passes here also passes there
NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Ladder:
    """The types on rungs of rising alpha. Types with equal alphas share a rung."""

    market: Market  # without its types of weight 0
    base: np.ndarray  # [outcome], peaking at 1
    alphas: np.ndarray  # [rung]
    weights: np.ndarray  # [rung]
    rung_of: np.ndarray  # [type]

    @classmethod
    def of(cls, market: Market) -> "Ladder":
        """Detect the structure, or raise NotApplicableError. Buyers reject negative values, so those count as 0."""
        market.require_alike("Lemma 7.4", "it needs types to differ in one number alone")
        if market.declarations or market.rivals:
            raise NotApplicableError("Lemma 7.4 knows no rules, rivals or terms; use two-part.")
        market = market.present()
        values = np.maximum(market.values, 0)
        alphas = values.max(axis=1)
        top = int(alphas.argmax())
        base = values[top] / (alphas[top] or 1)
        misfit = abs(values - np.outer(alphas, base))
        odd = (misfit @ market.probabilities.T).max(axis=1) > TOLERANCE * market.full_values.max(axis=1)
        for t in np.flatnonzero(odd):
            q = int(misfit[t].argmax())
            raise NotApplicableError(
                f"The market is not single-parameter: the values of {market.types[t]!r} are not a multiple of those "
                f"of {market.types[top]!r} (at {market.outcomes[q]!r}, {values[t, q]:.12g} would have to be "
                f"{alphas[t] * base[q]:.12g}). Use two-part."
            )
        distinct, rung_of = np.unique(alphas, return_inverse=True)
        return cls(market, base, distinct, np.bincount(rung_of, market.weights), rung_of)

    @cached_property
    def names(self) -> list[str]:
        """Each rung goes by the name of its first type."""
        return [self.market.types[t] for t in np.unique(self.rung_of, return_index=True)[1]]

    @cached_property
    def virtual_values(self) -> np.ndarray:
        """The coefficients of equation 7.1: what a unit of level earns on each rung, net of the rent it costs."""
        above = np.append(np.cumsum(self.weights[::-1])[-2::-1], 0)
        return self.alphas * self.weights - np.diff(self.alphas, append=self.alphas[-1]) * above

    @cached_property
    def levels(self) -> np.ndarray:
        """The expected base value of each action."""
        return self.market.probabilities @ self.base

    @property
    def best_action(self) -> int:
        """The highest level, and of several the cheapest."""
        return int(np.lexsort((self.market.costs, -self.levels))[0])

    @cached_property
    def steps(self) -> list[int]:
        """The actions by rising level."""
        return np.lexsort((-self.market.costs, self.levels)).tolist()

    @cached_property
    def profits(self) -> np.ndarray:
        """[rung, step]: what each step adds to profit. Column 0 is opting out."""
        levels, costs = (np.append(0, array[self.steps]) for array in (self.levels, self.market.costs))
        return np.outer(self.virtual_values, levels) - np.outer(self.weights, costs)

    def prices(self, levels: ArrayLike) -> np.ndarray:
        """Lemma 7.4: the best upfront prices, given each rung's level V[t] / alpha[t]."""
        levels = np.asarray(levels, dtype=float)
        if levels.shape != self.alphas.shape:
            raise InputError(f"There are {levels.size} levels for {len(self.alphas)} distinct alphas; give one each.")
        rises = np.diff(levels, prepend=0)
        if not (rises >= -1e-7 * self.levels.max()).all():
            raise InputError("By Lemma 7.3 no prices work unless levels start at 0 or more and never fall.")
        return np.maximum(np.cumsum(self.alphas * rises), 0)

    def menu(self, mixtures: Sequence[Mapping[int, float]]) -> tuple[Menu, Choices]:
        """The best-priced menu in which each rung gets each action (by index) with the probability given."""
        tidy = [tuple((a, 1.0 if p > 1 - NOISE else float(p)) for a, p in mix.items() if p > NOISE) for mix in mixtures]
        prices = self.prices([sum(p * self.levels[a] for a, p in mix) for mix in tidy])
        free = dict.fromkeys(self.market.outcomes, 0.0)
        contracts: dict[object, Contract | None] = {(): None}
        for name, mix, price in zip(self.names, tidy, prices.tolist(), strict=True):
            if mix not in contracts:
                draws = [Draw(p, self.market.actions[a], free) for a, p in mix]
                certain = len(draws) == 1 and draws[0].probability == 1
                contracts[mix] = (
                    Contract(name, draws[0].action, price, free) if certain else Contract(name, None, price, {}, draws)
                )
        return direct_menu({t: contracts[tidy[rung]] for t, rung in zip(self.market.types, self.rung_of, strict=True)})

    def most_profitable(self) -> tuple[Menu, Choices, float]:
        """The best path through `profits` that never steps down, and its profit."""
        totals = self.profits.copy()
        for rung in range(1, len(totals)):
            totals[rung] += np.maximum.accumulate(totals[rung - 1])
        mixtures, step = [], totals.shape[1]
        for row in totals[::-1]:
            step = int(row[: step + 1].argmax())
            mixtures.append({self.steps[step - 1]: 1.0} if step else {})
        return *self.menu(mixtures[::-1]), float(totals[-1].max())
