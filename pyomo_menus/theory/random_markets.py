"""Seeded markets for tests and benchmarks. A seed gives the same market in every release."""

import numpy as np

from ..domain.accounts import check_own_odds_size
from ..domain.market import Market, check_size
from ..support import checks

FAMILIES = ("training", "uniform", "niche")  # of the paper's market, in which all types are alike but for their values


def random_market(family: str, types: int, actions: int, outcomes: int, seed: int = 0) -> Market:
    """A made-up market, for tests and benchmarks.

    family: in "training", effort raises quality and each type has a quality that it needs. "uniform" has no
        structure. In "niche", each type wants about a third of the outcomes. In "accounts", each type has a volume,
        odds and costs of its own.
    types, actions, outcomes: how many of each.
    seed: the same seed gives the same market, in every release.
    """
    if family not in (known := (*FAMILIES, "accounts")):
        raise checks.unknown("family", family, known)
    check_size(checks.whole(types, "types"), checks.whole(actions, "actions"), checks.whole(outcomes, "outcomes"))
    checks.whole(seed, "seed", least=0)
    rng = np.random.default_rng(seed)
    if family == "accounts":
        return _accounts(types, actions, outcomes, rng)
    weights = rng.dirichlet(np.full(types, 4.0))
    if family == "training":  # effort shifts quality up; each type has a quality it needs
        quality = np.linspace(0, 1, outcomes)[None]
        centre = np.linspace(0.3, 0.85, actions)[:, None]
        odds = np.exp(-0.5 * ((quality - centre) / rng.uniform(0.12, 0.25, (actions, 1))) ** 2)
        probabilities = odds / odds.sum(1, keepdims=True)
        budget = 100 * rng.lognormal(0, 0.5, (types, 1))
        need = rng.uniform(0.2, 0.85, (types, 1))
        values = budget / (1 + np.exp(-(quality - need) * rng.uniform(4, 20, (types, 1))))
        costs = 30 * np.linspace(0.2, 1, actions) ** 2
    elif family == "uniform":  # no structure at all
        probabilities = rng.dirichlet(np.ones(outcomes), actions)
        values = rng.uniform(0, 100, (types, outcomes))
        costs = rng.uniform(0, 20, actions)
    else:  # niche: each type wants about a third of the outcomes
        probabilities = rng.dirichlet(np.full(outcomes, 0.5), actions)
        budget = 100 * rng.lognormal(0, 0.6, (types, 1))
        values = budget * rng.random((types, outcomes)) * (rng.random((types, outcomes)) < 0.35)
        costs = rng.uniform(0, 6, actions)
    return Market.from_arrays(weights, costs, probabilities, np.round(values, 2))


def _accounts(types: int, actions: int, outcomes: int, rng: np.random.Generator) -> Market:
    """The first outcome is a failure. Hard work fails more often and costs more. Large accounts value a job less."""
    check_own_odds_size(types, actions, checks.whole(outcomes, "outcomes", least=2))
    volumes = np.round(rng.lognormal(4, 1.2, types)) + 1
    difficulty = rng.normal(0, 1, (types, 1))
    log_odds_of_failure = difficulty - np.linspace(-0.5, 1.5, actions) + rng.normal(0, 0.3, (types, actions))
    success = 1 / (1 + np.exp(log_odds_of_failure))[..., None]
    odds = np.concatenate([1 - success, success * rng.dirichlet(np.full(outcomes - 1, 3.0), (types, actions))], axis=2)
    usual_costs = 0.15 * 2.5 ** np.arange(actions) / actions
    costs = usual_costs * np.exp(0.3 * difficulty + rng.normal(0, 0.1, (types, actions)))
    budget = rng.lognormal(1, 0.5, types) * (volumes / 55) ** -0.15
    values = np.zeros((types, outcomes))
    values[:, 1:] = np.round(budget[:, None] * np.sort(rng.uniform(0.3, 1.5, (types, outcomes - 1))), 2)
    weights, own = rng.dirichlet(np.full(types, 4.0)), {"type_probabilities": odds, "type_costs": costs}
    return Market.from_arrays(weights, costs.mean(axis=0), odds.mean(axis=0), values, volumes=volumes, **own)  # type: ignore[arg-type]
