"""Hierarchical Bayes: Markov chains over each buyer's values, and over the population that they come from."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ...support.optimise import one_blas_thread
from .populations import (
    NOISE_ERROR,
    SHAPE_STRENGTH,
    SPREAD,
    WEIGHT_STRENGTH,
    Guess,
    Populations,
    dirichlet,
    indicators,
    inverse_wishart,
)
from .tasks import Logit, Tasks

THREADS = 2  # each runs half of the chains. It is fixed, so that a seed gives one fit on any machine
ROUNDS = 32  # a run is cut into these. The first half tunes the steps, and each of the rest ends with a draw
SWEEP = 10  # iterations between the rarer moves
ACCEPTANCE = 0.3  # the share of proposals that tuning aims to have accepted
LEVEL_ERROR = 0.01  # by which a chain may miss the level at which it is held
MOST_NUMBERS = 20_000_000  # of buyers' values kept


class Posterior(NamedTuple):
    populations: Populations
    buyers: np.ndarray  # draws of those who answered, as `Logit` takes them


def sample(
    guess: Guess, tasks: Tasks, chains: int, iterations: int, rng: np.random.Generator, advance: Callable[[], None]
) -> Posterior:
    """`advance` is called after each of the `ROUNDS`.

    Each chain starts from its own draw of the guess. So where the choices say little and chains move slowly, they stay
    as far apart as the guess allows.
    """
    logit, populations, buyers = Logit(guess.market, tasks, guess.outcomes), [], []
    rounds_of_buyers = max(MOST_NUMBERS // (chains * len(guess.shape) * tasks.buyers), 1)
    with one_blas_thread(), ThreadPoolExecutor(THREADS) as pool:
        groups = list(pool.map(lambda own: Chains(guess, logit, chains // THREADS, own), rng.spawn(THREADS)))
        for left in reversed(range(ROUNDS)):
            tuning = left >= ROUNDS // 2
            for _ in range(-(-iterations // (ROUNDS * SWEEP))):
                list(pool.map(Chains.sweep, groups, [tuning] * THREADS))
            populations += [group.population for group in groups if not tuning]
            if not tuning and left < rounds_of_buyers:
                buyers += [guess.buyers(group.segments, group.logs) for group in groups]
            advance()
    joined = Populations.joined(populations)
    return Posterior(guess.at_own_level(joined) if tasks.must_choose else joined, np.concatenate(buyers))


class Chains:
    """Several independent chains, along the first axis of every array."""

    def __init__(self, guess: Guess, logit: Logit, count: int, rng: np.random.Generator) -> None:
        self.guess, self.logit, self.rng = guess, logit, rng
        self.population = guess.draw(count, rng)
        self.levels = guess.levels(count) if logit.tasks.must_choose else None  # at which each chain is held
        self.shared = (self.population.means - guess.centres).mean(axis=1)  # the error that all segments share
        self.affinity = None if logit.tasks.affinity is None else logit.tasks.affinity[:, logit.firsts]
        self.segments, self.logs = self.population.draw(logit.tasks.buyers, rng)
        if self.affinity is not None:
            self.segments = self.population.segments_at(rng.random(self.segments.shape), self.affinity)
            self.logs = self.population.logs_of(self.segments, rng)
        self.log_likelihood = logit.log_likelihood(guess.buyers(self.segments, self.logs))
        self.steps = np.ones(self.segments.shape, np.float32)  # from 0, which stays put, to 1, a fresh draw
        self.noise_steps = np.full(count, 0.1)
        for _ in range(2):  # or the population would first be fitted to buyers who ignore their choices
            for normals in self._normals():
                self.move_buyers(normals, tuning=True)

    def _normals(self) -> list[np.ndarray]:
        """For the moves of a sweep. Drawing them is the dearest step, so they are windows on one array."""
        size = self.logs.size
        pool = self.rng.standard_normal(size + 10_000, np.float32)
        return [pool[k : k + size].reshape(self.logs.shape) for k in self.rng.integers(10_000, size=SWEEP)]

    def sweep(self, tuning: bool) -> None:
        for normals in self._normals():
            self.move_buyers(normals, tuning)
            self.draw_population()
        self.regroup()
        self.shift_noise(tuning)

    def move_buyers(self, normals: np.ndarray, tuning: bool) -> None:
        """Propose a step within the segment (preconditioned Crank-Nicolson), or a fresh buyer of any segment."""
        population, shape = self.population, self.segments.shape
        fresh = self.rng.random(shape, np.float32) < 0.1 + 0.7 * self.steps**2
        segments = np.where(fresh, population.segments_at(self.rng.random(shape), self.affinity), self.segments)
        steps, means = np.where(fresh, np.float32(1), self.steps)[:, None], population.means_of(segments)
        logs = means + np.sqrt(1 - steps**2) * (self.logs - means) + steps * population.deviations(normals)
        accepted = self._propose(segments, logs)
        if tuning:
            self.steps *= np.where(fresh, np.float32(1), 1 + 0.1 * (accepted.astype(np.float32) - ACCEPTANCE))
            np.clip(self.steps, 0.02, 1, out=self.steps)

    def regroup(self) -> None:
        """Propose each buyer's segment given its values. That changes its choices only if other values are then 0."""
        weights, means, factors = self.population
        whiten = np.linalg.inv(factors)
        centres = means @ whiten.swapaxes(1, 2)
        log_density = centres @ (whiten @ self.logs) + (np.log(weights) - (centres**2).sum(axis=2) / 2)[..., None]
        log_density += 0 if self.affinity is None else np.log(self.affinity)
        self._propose(
            (log_density - np.log(self.rng.standard_exponential(log_density.shape))).argmax(axis=1), self.logs
        )

    def _propose(self, segments: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """The proposal must be reversible under the population, so that only the likelihood decides."""
        log_likelihood = self.logit.log_likelihood(self.guess.buyers(segments, logs))
        accepted = self.log_likelihood - log_likelihood < self.rng.standard_exponential(segments.shape, np.float32)
        self.segments = np.where(accepted, segments, self.segments)
        self.logs = np.where(accepted[:, None], logs, self.logs)
        self.log_likelihood = np.where(accepted, log_likelihood, self.log_likelihood)
        return accepted

    def shift_noise(self, tuning: bool) -> None:
        """Propose more or less noise for everyone at once, which buyers' own steps would take long to reach."""
        shift = np.zeros_like(self.shared)
        shift[:, -1] = self.noise_steps * self.rng.standard_normal(len(shift))
        logs = self.logs + shift[..., None].astype(np.float32)
        log_likelihood = self.logit.log_likelihood(self.guess.buyers(self.segments, logs))
        prior = ((self.shared + shift)[:, -1] ** 2 - self.shared[:, -1] ** 2) / (2 * NOISE_ERROR**2)
        loss = (self.log_likelihood - log_likelihood).sum(axis=1, dtype=float) + prior
        accepted = loss < self.rng.standard_exponential(len(shift))
        shift[~accepted] = 0
        self.logs[accepted], self.log_likelihood[accepted] = logs[accepted], log_likelihood[accepted]
        self.shared += shift
        self.population = self.population._replace(means=self.population.means + shift[:, None])
        if tuning:
            self.noise_steps *= 1 + 0.3 * (accepted - ACCEPTANCE)

    def draw_population(self) -> None:
        """Gibbs steps, given the buyers: the means, their shared error, the spread and the weights."""
        guess, rng = self.guess, self.rng
        members = indicators(self.segments, len(guess.weights))
        counts, sums = members.sum(axis=2, dtype=float), members @ self.logs.swapaxes(1, 2)
        whiten = np.linalg.inv(self.population.factors)
        within, own = whiten.swapaxes(1, 2) @ whiten, np.linalg.inv(guess.own_error)

        pulls = (guess.centres + self.shared[:, None]) @ own + sums @ within
        precisions = own + counts[..., None, None] * within[:, None]
        means = _normal(precisions, pulls, rng)
        if self.levels is not None:
            means = self._at_levels(means, precisions, self.levels)
        precision = np.linalg.inv(guess.shared_error) + len(guess.weights) * own
        self.shared = _normal(precision, (means - guess.centres).sum(axis=1) @ own, rng)

        freedom = SHAPE_STRENGTH + len(own) + 1
        rate = 1 / SPREAD**2 + SHAPE_STRENGTH * (guess.shape * within).sum(axis=(1, 2)) / 2
        variances = rng.gamma(1 + freedom * len(own) / 2, 1 / rate)[:, None, None]
        residuals = self.logs - means.swapaxes(1, 2).astype(np.float32) @ members
        scales = SHAPE_STRENGTH * variances * guess.shape + residuals @ residuals.swapaxes(1, 2)
        factors = inverse_wishart(scales, freedom + members.shape[2], rng)
        self.population = Populations(dirichlet(WEIGHT_STRENGTH * guess.weights + counts, rng), means, factors)

    def _at_levels(self, means: np.ndarray, precisions: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The draw of the means, conditioned to first order on each chain's level, as if that had been observed."""
        worth = self.guess.worth(self.population.weights, np.exp(means[..., :-1] + SPREAD**2 / 2))
        totals, slopes = worth.sum(axis=(1, 2)), np.zeros_like(means)
        slopes[..., :-1] = worth / totals[:, None, None]
        moves = np.linalg.solve(precisions, slopes[..., None])[..., 0]
        misses = np.log(levels / totals) + LEVEL_ERROR * self.rng.standard_normal(len(levels))
        return means + moves * (misses / ((moves * slopes).sum(axis=(1, 2)) + LEVEL_ERROR**2))[:, None, None]


def _normal(precision: np.ndarray, pull: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws with this precision, and the mean `precision^-1 pull`."""
    shaken = pull[..., None] + np.linalg.cholesky(precision) @ rng.standard_normal((*pull.shape, 1))
    return np.linalg.solve(precision, shaken)[..., 0]
