"""Populations of buyers, as mixtures of log-normal segments, and what the guess says about them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...domain.market import Market
from ...errors import InputError
from ...support import checks
from .respondents import tells_types_apart
from .segments import Accounts, segments_by_value, segments_of_accounts
from .tasks import Tasks, unit_of

# The prior. Sizes are of natural logarithms, so 0.3 is about 30%.
SPREAD = 0.25  # of buyers about their segment
SHAPE_STRENGTH = 15  # as how many buyers the guess at the shape of that spread counts
WEIGHT_STRENGTH = 20  # and the guess at the weights
NOISE, NOISE_ERROR = 0.02, 1.0  # the scale of the logit noise, as a share of a segment's largest value


class Populations(NamedTuple):
    """Each has segments, in which the logarithms of a buyer's values and of its noise are normal."""

    weights: np.ndarray  # [population, segment]
    means: np.ndarray  # [population, segment, outcome or noise]
    factors: np.ndarray  # [population, ., .]: F, where F F' is the covariance within every segment

    @classmethod
    def joined(cls, parts: Sequence["Populations"]) -> "Populations":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def some(self, places: np.ndarray) -> "Populations":
        return Populations(*(part[places] for part in self))

    def segments_at(self, uniform: np.ndarray, affinity: np.ndarray | None = None) -> np.ndarray:
        """[population, buyer]: the segments in which these numbers from 0 to 1 fall, given buyers' accounts."""
        if affinity is not None:
            sums = (self.weights[..., None] * affinity).cumsum(axis=1)
            return (uniform[:, None] * sums[:, -1:] >= sums[:, :-1]).sum(axis=1)
        return (uniform[:, None] >= self.weights.cumsum(axis=1)[:, :-1, None]).sum(axis=1)

    def means_of(self, segments: np.ndarray) -> np.ndarray:
        """[population, outcome or noise, buyer]."""
        return self.means.swapaxes(1, 2).astype(np.float32) @ indicators(segments, self.weights.shape[1])

    def deviations(self, normals: np.ndarray) -> np.ndarray:
        return self.factors.astype(np.float32) @ normals

    def draw(self, buyers: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Segments and logarithms for this many buyers of each population, with each segment in proportion."""
        segments = self.segments_at((np.arange(buyers) + rng.random((len(self.weights), 1))) / buyers)
        return segments, self.logs_of(segments, rng)

    def logs_of(self, segments: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        normals = rng.standard_normal((*self.factors.shape[:2], segments.shape[1]), np.float32)
        return self.means_of(segments) + self.deviations(normals)


def indicators(segments: np.ndarray, count: int) -> np.ndarray:
    """[population, segment, buyer]: 1 for the buyer's own."""
    return (segments[:, None] == np.arange(count)[:, None]).astype(np.float32)


@dataclass(frozen=True)
class Guess:
    """The market's types as segments, and the prior around them. A segment's value of 0 or less is taken as known."""

    market: Market
    error: float
    names: tuple[str, ...]
    weights: np.ndarray  # [segment]
    values: np.ndarray  # [segment, outcome]
    accounts: Accounts | None = None  # None if types differ only in their values
    scale: float = 1.0  # by which the choices showed all values to be off, if that was far beyond the error

    @classmethod
    def of(
        cls, market: Market, error: float, segments: int | None, rng: np.random.Generator, tasks: Tasks | None = None
    ) -> "Guess":
        if tells_types_apart(market):
            return cls(market, error, *segments_of_accounts(market, segments, tasks, rng))
        return cls(market, error, *segments_by_value(market, segments, rng))

    def placed(self, tasks: Tasks) -> Tasks:
        """With what each buyer's account tells of its segment."""
        if self.accounts is None:
            return tasks
        first = tasks.firsts[tasks.buyer]
        return replace(tasks, affinity=self.accounts.affinity(tasks.type[first], tasks.volume[first]))

    @cached_property
    def outcomes(self) -> np.ndarray:
        """Those whose values are to be learned."""
        return np.flatnonzero((self.values > 0).any(axis=0))

    @cached_property
    def centres(self) -> np.ndarray:
        """[segment, outcome or noise]. A value of 0 has a placeholder, which `buyers` masks."""
        values, unit = self.values[:, self.outcomes], unit_of(self.market)
        largest = np.maximum((np.maximum(self.values, 0) @ self.market.mean_odds.T).max(axis=1), 1e-3 * unit)
        centres = np.column_stack([np.where(values > 0, values, largest[:, None]), NOISE * largest])
        return np.log(self.scale * centres / unit)

    def covariance(self, together: float, apart: float, noise: float) -> np.ndarray:
        """Of a shock to all values together, one to each, and one to the noise, from their variances."""
        matrix = np.diag([*[apart] * len(self.outcomes), noise])
        matrix[:-1, :-1] += together
        return matrix

    @cached_property
    def shared_error(self) -> np.ndarray:
        """The half of the guess's error that all segments share."""
        return self.covariance(0.45 * self.error**2, 0.05 * self.error**2, NOISE_ERROR**2)

    @cached_property
    def own_error(self) -> np.ndarray:
        return self.covariance(0.25 * self.error**2, 0.25 * self.error**2, 0.3**2)

    @cached_property
    def shape(self) -> np.ndarray:
        """Of the spread within a segment, as `stress` has it."""
        return self.covariance(0.5, 0.5, 1.0)

    def draw(self, count: int, rng: np.random.Generator) -> Populations:
        """Populations that the guess allows."""
        zeros, segments = np.zeros(len(self.shape)), len(self.weights)
        shared = rng.multivariate_normal(zeros, self.shared_error, (count, 1), method="cholesky")
        own = rng.multivariate_normal(zeros, self.own_error, (count, segments), method="cholesky")
        variances = rng.exponential(SPREAD**2, (count, 1, 1))
        factors = inverse_wishart(SHAPE_STRENGTH * variances * self.shape, SHAPE_STRENGTH + len(zeros) + 1, rng)
        weights = dirichlet(np.tile(WEIGHT_STRENGTH * self.weights, (count, 1)), rng)
        return Populations(weights, self.centres + shared + own, factors)

    def worth(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """[..., segment, outcome]: each one's part in what the mean action is worth to the mean buyer."""
        odds = self.market.mean_odds.mean(axis=0)[self.outcomes]
        return weights[..., None] * odds * values * (self.values[:, self.outcomes] > 0)

    def levels(self, count: int) -> np.ndarray:
        """Of that worth, spread by the guess's error, and the guess's own on average."""
        factors = np.exp(self.error * np.array([NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)]))
        return self.worth(self.weights, np.exp(self.centres[:, :-1])).sum() * factors / factors.mean()

    def at_own_level(self, populations: Populations) -> Populations:
        """With all values scaled alike, so that the mean worth is the guess's. A wide spread would raise it."""
        weights, means, factors = populations
        values = np.exp(means + (factors**2).sum(axis=2)[:, None] / 2)[..., :-1]
        shift = np.log(self.levels(1)[0] * len(weights) / self.worth(weights, values).sum())
        return populations._replace(means=means + np.append(np.full(len(self.outcomes), shift), 0))

    def buyers(self, segments: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """As `Logit` takes them."""
        buyers = np.exp(np.clip(logs, -20, 15))
        for row, is_valued in enumerate(self.values[:, self.outcomes].T > 0):
            if not is_valued.all():
                buyers[:, row] *= is_valued.astype(np.float32).take(segments)
        return buyers

    def in_money(self, segments: np.ndarray, buyers: np.ndarray) -> np.ndarray:
        """[population, buyer, outcome]."""
        values = np.minimum(self.values, 0)[segments]
        values[..., self.outcomes] += buyers[:, :-1].swapaxes(1, 2).astype(float) * unit_of(self.market)
        return values

    def anyone(self, populations: Populations, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """About this many buyers from all the populations, each a draw of its own, and their segments."""
        segments, logs = populations.draw(-(-count // len(populations.weights)), rng)
        return self.buyers(segments, logs).swapaxes(1, 2).reshape(-1, logs.shape[1], 1), segments.ravel()


def check_guess(market: Market, error: float, segments: int | None) -> None:
    if not 0 < checks.number(error, "value_error") <= 2:
        raise InputError(f"value_error is {error:g}; give a fraction above 0 and up to 2, such as 0.4 for 40%.")
    if not unit_of(market.present()) > 0:
        raise InputError("No action is worth anything to the market's types. Give them a rough guess at values.")
    if segments is not None and checks.whole(segments, "types") > 50:
        raise InputError(f"types is {segments}; give at most 50 segments. Buyers differ within each, too.")


def dirichlet(counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    draws = rng.gamma(counts) + 1e-12
    return draws / draws.sum(axis=-1, keepdims=True)


def inverse_wishart(scales: np.ndarray, freedom: float, rng: np.random.Generator) -> np.ndarray:
    """A factor of one draw for each scale matrix, by Bartlett's decomposition. SciPy takes only one at a time."""
    size = scales.shape[-1]
    bartlett, diagonal = np.tril(rng.standard_normal(scales.shape), -1), np.arange(size)
    bartlett[:, diagonal, diagonal] = np.sqrt(rng.chisquare(freedom - diagonal, (len(scales), size)))
    return np.linalg.cholesky(scales) @ np.linalg.inv(bartlett).swapaxes(1, 2)
