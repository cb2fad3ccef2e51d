"""What the choices cannot tell: whether the fit predicts new buyers, and which prices were never put to the test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...domain.market import Market
from ...domain.menu import Menu
from ...domain.prices import price_vector
from ...domain.tried_prices import ROUNDING, a_job, full_price, typical_prices
from ...support import checks
from ...support.display import Table, amount
from .populations import Guess
from .sampler import sample
from .tasks import Logit, Tasks

FEWEST_BUYERS = 20  # for any to be held out
MOST_TASKS = 4_000  # of which a fifth are held out
DECISIVE = 5  # a lead in log-likelihood
FAR = 1.25  # a price this many times the nearest one tried, or as much less, is untested


@dataclass(frozen=True)
class HeldOut:
    """How well choices were predicted for buyers that a second fit never saw. Scores are log-likelihoods of a task."""

    tasks: int  # how many were held out
    fit: float  # the second fit's score; 0 is perfect
    guess: float  # that of the guess, off by its value error, with the logit noise that suits it best
    blind: float  # that of ignoring the contracts, and knowing only how often buyers walk away
    beats_guess: bool  # by more than one standard error
    beats_blind: bool  # likewise

    def table(self) -> Table:
        rows = [("the fit", self.fit), ("the guess", self.guess), ("ignoring the contracts", self.blind)]
        title = f"Predicting {self.tasks:,} choices of buyers held out; 0 is perfect"
        return Table(title, ["predicted by", "log-likelihood of a task"], [(who, f"{x:.3f}") for who, x in rows])


def scale_of(guess: Guess, tasks: Tasks, rng: np.random.Generator) -> float:
    """By what factor all values are off, if that is far beyond the guess's error, and otherwise 1.

    Chains that start so far away would not all arrive.
    """
    if tasks.must_choose:
        return 1.0
    some = tasks.of_buyers(rng.permutation(tasks.buyers)[: max(tasks.buyers * 1000 // len(tasks), 1)])
    logit, (prior, segments) = Logit(guess.market, some, guess.outcomes), guess.anyone(guess.draw(400, rng), 400, rng)
    scales = [2 ** (k / 2) for k in range(-22, 23)]
    scores = {scale: _scores(logit, np.float32(scale) * prior, segments).sum() for scale in scales}
    plausible = [scale for scale in scales if scores[scale] > max(scores.values()) - DECISIVE]
    nearest = min(plausible, key=lambda scale: abs(np.log(scale)))
    return max(plausible, key=lambda scale: scores[scale] - abs(np.log(scale))) if _is_far(nearest, guess) else 1.0


def _is_far(scale: float, guess: Guess) -> bool:
    return bool(abs(np.log(scale)) > max(2.5 * guess.error, 0.6))


def _scores(logit: Logit, buyers: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """[task]: the log-likelihood of its choice, by any one of these buyers."""
    return np.log((logit.shares(buyers, segments) * logit.is_chosen).sum(axis=0) + 1 / len(buyers) / 10)


def hold_out(
    guess: Guess, tasks: Tasks, iterations: int, rng: np.random.Generator, advance: Callable[[], None]
) -> HeldOut:
    order = rng.permutation(tasks.buyers)[: max(tasks.buyers * MOST_TASKS // len(tasks), FEWEST_BUYERS)]
    fresh, seen = map(tasks.of_buyers, np.split(order, [len(order) // 5]))
    scores = partial(_scores, Logit(guess.market, fresh, guess.outcomes))
    fitted = scores(*guess.anyone(sample(guess, seen, 4, iterations, rng, advance).populations, 2000, rng))
    prior, segments = guess.anyone(guess.draw(2000, rng), 2000, rng)
    is_noise = np.arange(len(guess.shape)) == len(guess.outcomes)
    guessed = max((scores(prior * np.where(is_noise, times, 1)[:, None], segments) for times in (1, 4, 16)), key=np.sum)
    buys = 1 - 1e-9 if tasks.must_choose else ((seen.chosen > 0).sum() + 1) / (len(seen) + 2)
    blind = np.log(np.where(fresh.chosen > 0, buys / np.isfinite(fresh.upfront).sum(axis=0).clip(1), 1 - buys))

    def beats(other: np.ndarray) -> bool:
        leads = np.bincount(fresh.buyer, fitted - other)
        return bool(leads.mean() > leads.std(ddof=1) / np.sqrt(len(leads)))

    means = np.mean([fitted, guessed, blind], axis=1).tolist()
    return HeldOut(len(fresh), means[0], means[1], means[2], beats(guessed), beats(blind))


def prices_tried(market: Market, tasks: Tasks) -> dict[str, np.ndarray]:
    """For each action that was offered, the full price of each offer."""
    offers = {a: np.isfinite(tasks.upfront) & (tasks.action == a) for a in range(len(market.actions))}
    prices = full_price(*tasks.offers(market), tasks.jobs)
    return {market.actions[a]: prices[own] for a, own in offers.items() if own.any()}


def untested(market: Market, tasks: Tasks, menu: Menu, tried: dict[str, np.ndarray]) -> Iterator[tuple[str, str]]:
    """Each contract's name, and a way in which it is unlike all that buyers were shown."""
    ever_priced = tasks.usage[:, np.isfinite(tasks.upfront)].any(axis=1)
    for contract, draw, bill in typical_prices(market, menu):
        odds, prices = market.odds_of(draw.action), price_vector(market, draw.usage_prices)
        if draw.action not in tried:
            yield contract.name, f"{draw.action} was never offered"
            continue
        matters = odds * (market.weights @ np.maximum(market.values, 0))
        if (set_apart := (prices > 0) & (matters > 0.02 * matters.sum()) & ~ever_priced).any():
            outcomes = checks.listed(market.outcomes[q] for q in np.flatnonzero(set_apart))
            why = f"no offer priced or barred {outcomes}, and flat prices reveal nothing about single outcomes"
            yield contract.name, why
        bills, costs = tried[draw.action], f"it costs about {amount(bill)}{a_job(market)}"
        nearest = bills[abs(bills - bill).argmin()]
        if not bills.min() * (1 - ROUNDING) <= bill <= bills.max() * (1 + ROUNDING):
            span = f"{amount(bills.min())} to {amount(bills.max())}"
            yield contract.name, f"{costs}, outside the prices tried for {draw.action}, which went from {span}"
        elif not contract.mixture and not bill / FAR <= nearest <= bill * FAR:
            yield contract.name, f"{costs}, and the nearest price tried for {draw.action} is {amount(nearest)}"
