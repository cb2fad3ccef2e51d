"""From populations to what the rest of the library takes: a market of drawn buyers, and replays of a menu."""

import numpy as np

from ...domain.market import Market
from ...studies.scenarios import Scenarios, draw_values
from .populations import Guess, Populations

NOISE_AS_ERROR = 2.0  # a value error of this, times noise over worth, blurs a choice about as much as the noise does


def drawn_values(
    guess: Guess, populations: Populations, each: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Segments, and [population, buyer, outcome] in money.

    Each buyer's logit noise becomes an error in its values. Left as it is, it would reward copies of a contract.
    """
    segments, logs = populations.draw(each, rng)
    buyers = guess.buyers(segments, logs)
    values, noise = guess.in_money(segments, buyers), buyers[:, -1].astype(float) * guess.market.largest_value
    worth = (np.maximum(values, 0) @ guess.market.probabilities.T).max(axis=2)
    error = NOISE_AS_ERROR * noise / np.maximum(worth, NOISE_AS_ERROR * noise)
    return segments, draw_values(values, error[..., None], rng)


def drawn_scenarios(guess: Guess, populations: Populations, each: int, rng: np.random.Generator) -> Scenarios:
    """A scenario for each population."""
    market, (segments, values) = guess.market, drawn_values(guess, populations, each, rng)
    types = np.full(segments.shape, market.full_values.max(axis=1).argmin())  # they set only the tolerance for ties
    return Scenarios(market, types, np.full(each, 1 / each), values, market.probabilities[None, None], None)


def drawn_market(guess: Guess, populations: Populations, buyers: int, rng: np.random.Generator) -> Market:
    """About this many buyers from all the populations. A type that a rule names stays, moved as its segment moved."""
    market = guess.market
    segments, values = drawn_values(guess, populations, -(-buyers // len(populations.weights)), rng)
    names = [f"{guess.names[k]} #{place}" for place, k in enumerate(segments.ravel(), 1)]
    values, named = values.reshape(len(names), -1), market.named_types()
    moved = np.ones_like(guess.values)
    moved[:, guess.outcomes] = guess.scale * np.exp((populations.means - guess.centres).mean(axis=0)[:, :-1])
    nearest = abs(market.values[named, None] - guess.values).sum(axis=2).argmin(axis=1)
    values = np.concatenate([market.values[named] * moved[nearest], values])
    return market.replace(
        types=[*(market.types[t] for t in named), *names],
        weights=np.ones(len(values)),
        values=values.round(6 - int(np.log10(guess.scale * market.largest_value))),
    )
