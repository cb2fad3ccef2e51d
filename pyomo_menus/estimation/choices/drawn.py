"""From populations to what the rest of the library takes: a market of drawn buyers, and replays of a menu."""

from typing import Any, NamedTuple

import numpy as np

from ...domain.market import Market
from ...studies.scenarios import Scenarios, draw_values, with_copies
from .populations import Guess, Populations
from .tasks import unit_of

NOISE_AS_ERROR = 2.0  # a value error of this, times noise over worth, blurs a choice about as much as the noise does


class Drawn(NamedTuple):
    """Each is [population, buyer, ...]."""

    segments: np.ndarray
    values: np.ndarray  # in money
    types: np.ndarray  # whose odds, costs and groups each has. In a market with no accounts, any type will do
    volumes: np.ndarray


def drawn_buyers(guess: Guess, populations: Populations, each: int, rng: np.random.Generator) -> Drawn:
    """Each buyer's logit noise becomes an error in its values. Left as it is, it would reward copies of a contract."""
    market = guess.market
    if guess.accounts is None:
        segments, logs = populations.draw(each, rng)
        types = np.full(segments.shape, market.full_values.max(axis=1).argmin())  # it sets the tolerance for ties
        volumes = np.ones(segments.shape)
    else:
        segments, types, volumes = guess.accounts.draw(populations.weights, each, rng)
        logs, volumes = populations.logs_of(segments, rng), np.where(np.isnan(volumes), market.jobs[types], volumes)
    buyers = guess.buyers(segments, logs)
    values, noise = guess.in_money(segments, buyers), buyers[:, -1].astype(float) * unit_of(market)
    usable = np.maximum(values, 0)
    worths = (
        np.einsum("pbq,pbaq->pba", usable, market.odds[types]) if market.odds_differ else usable @ market.mean_odds.T
    )
    error = NOISE_AS_ERROR * noise / np.maximum(worths.max(axis=2), NOISE_AS_ERROR * noise)
    return Drawn(segments, draw_values(values, error[..., None], rng), types, volumes)


def drawn_scenarios(guess: Guess, populations: Populations, each: int, rng: np.random.Generator) -> Scenarios:
    """A scenario for each population."""
    market, (_, values, types, volumes) = guess.market, drawn_buyers(guess, populations, each, rng)
    odds = market.odds[types] if market.odds_differ else market.probabilities[None, None]
    return Scenarios(market, types, np.full(each, 1 / each), values, odds, None if market.volumes is None else volumes)


def drawn_market(guess: Guess, populations: Populations, buyers: int, rng: np.random.Generator) -> Market:
    """About this many buyers from all the populations. A type that a rule names stays, moved as its segment moved."""
    market = guess.market
    segments, values, types, volumes = drawn_buyers(guess, populations, -(-buyers // len(populations.weights)), rng)
    names = [f"{guess.names[k]} #{place}" for place, k in enumerate(segments.ravel(), 1)]
    values, named = values.reshape(len(names), -1), market.named_types()
    moved = np.ones_like(guess.values)
    moved[:, guess.outcomes] = guess.scale * np.exp((populations.means - guess.centres).mean(axis=0)[:, :-1])
    if guess.accounts is None:
        nearest = abs(market.values[named, None] - guess.values).sum(axis=2).argmin(axis=1)
    else:
        nearest = guess.accounts.affinity(np.array(named, int), market.jobs[named]).argmax(axis=0)
    values = np.concatenate([market.values[named] * moved[nearest], values])
    names = [*(market.types[t] for t in named), *names]
    changes: dict[str, Any] = {
        "weights": np.ones(len(values)),
        "values": values.round(6 - int(np.log10(guess.scale * unit_of(market)))),
    }
    if guess.accounts is None:
        return market.replace(types=names, type_runs=None, **changes)
    changes["volumes"] = None if market.volumes is None else np.append(market.volumes[named], volumes)
    return with_copies(market, np.append(named, types).astype(int), names, **changes)
