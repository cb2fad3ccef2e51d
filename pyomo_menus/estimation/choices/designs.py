"""What to ask next: the tasks of a questionnaire, and the price lists of a test."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from ...audit.evaluation import evaluate
from ...domain.market import Market, check_market
from ...domain.menu import Contract, Menu
from ...errors import InputError, NoMenuError, warn
from ...files.cells import fold
from ...files.price_lists import BARRED, PREFIX
from ...runner.solve import solve
from ...support import checks
from ...support.watch import ctrl_c_pressed, one_ctrl_c
from .drawn import drawn_market, drawn_scenarios
from .populations import Guess, Populations
from .table import HEADINGS, MOST_CONTRACTS
from .tasks import Logit, Tasks

VERSIONS = 50  # of a questionnaire, so that between them they try many prices
CANDIDATES = 20  # tasks drawn for each one that is asked
CONTENDERS = 8  # menus, each the best for one population, between which a test should decide
VARIATIONS = 12  # on each of them, as price lists to try
BUYERS_A_LIST = 250
MOST_ROWS = 500_000


def most_telling(answers: np.ndarray, unknowns: np.ndarray, noise: np.ndarray, count: int) -> list[int]:
    """Greedily, the questions whose answers leave the least variance in the unknowns, by linear regression.

    `answers` is [question, option, draw], `unknowns` is [unknown, draw], and `noise` is the variance of each answer.
    """
    answers, unknowns = (each - each.mean(axis=-1, keepdims=True) for each in (answers, unknowns))
    draws, picked = answers.shape[2], list[int]()
    # Noise enters as coordinates of its own, so that conditioning on an answer is a projection.
    noises = np.sqrt(draws * noise)[..., None] * np.eye(answers.shape[1])
    for _ in range(count):
        whiten = np.linalg.inv(np.linalg.cholesky(answers @ answers.swapaxes(1, 2) + noises**2))
        explained = ((whiten @ (answers @ unknowns.T)) ** 2).sum(axis=(1, 2))
        explained[picked] = -1
        picked.append(best := int(explained.argmax()))
        basis = whiten[best] @ np.hstack([answers[best], noises[best]])
        padded = (np.concatenate([x, np.zeros((*x.shape[:-1], len(basis)))], axis=-1) for x in (answers, unknowns))
        answers, unknowns = (x - x @ basis.T @ basis for x in padded)
    return picked


def questionnaire(
    market: Market, buyers: int = 300, tasks: int = 10, *, contracts: int = 3, value_error: float = 0.4, seed: int = 0
) -> Any:
    """A choice survey, as a data frame for `learn` whose column `chosen` is to be filled in.

    Each buyer's tasks are those, among many drawn at random, whose answers would tell most about its values.

    market: the actions, odds and rivals, with types that are a guess. The questions need not keep its rules.
    buyers, tasks, contracts: how many people to ask, how many questions each, and the most contracts in a question.
    value_error: the fraction by which the guess is typically off.
    seed: the same seed gives the same questions.
    """
    import pandas as pd

    check_market(market)
    rows = checks.whole(buyers, "buyers") * checks.whole(tasks, "tasks") * checks.whole(contracts, "contracts")
    if rows > MOST_ROWS or tasks > 50 or contracts > MOST_CONTRACTS // 10:
        raise InputError(f"Ask at most 50 tasks of {MOST_CONTRACTS // 10} contracts, and {MOST_ROWS:,} rows in all.")
    rng = np.random.default_rng(checks.whole(seed, "seed", least=0))
    guess = Guess.of(market, value_error, None, rng)
    versions = [_version(guess, tasks, contracts, rng) for _ in range(min(buyers, VERSIONS))]
    action, upfront, usage = (
        np.concatenate([getattr(versions[b % len(versions)], key).T for b in range(buyers)])
        for key in ("action", "upfront", "usage")
    )
    roles = {heading for headings in HEADINGS.values() for heading in headings}
    prices = {
        PREFIX * (fold(q) in roles) + q: [BARRED if price == np.inf else price for price in column.tolist()]
        for q, column in zip(market.outcomes, usage.reshape(rows, -1).T, strict=True)
    }
    places = np.arange(rows) // contracts
    who = {"buyer": places // tasks + 1, "task": places % tasks + 1}
    what = {"action": [market.actions[a] for a in action.ravel()], "upfront": upfront.ravel()}
    frame = pd.DataFrame({**who, **what, **prices, "chosen": None})
    return frame[np.isfinite(frame["upfront"])].reset_index(drop=True)


def _version(guess: Guess, count: int, contracts: int, rng: np.random.Generator) -> Tasks:
    """One buyer's tasks."""
    market, buyers = guess.market, guess.anyone(guess.draw(600, rng), 600, rng)
    values = np.zeros((len(buyers), len(market.outcomes)))
    values[:, guess.outcomes] = buyers[:, :-1, 0].astype(float) * market.largest_value
    candidates = _random_tasks(market, values, CANDIDATES * count, contracts, rng)
    answers = Logit(market, candidates, guess.outcomes).chances(buyers).T.astype(float)
    worths = np.vstack([market.probabilities @ values.T, (market.probabilities.mean(axis=0) * values).T])
    noise = (answers * (1 - answers)).mean(axis=2) + 0.01
    picked = most_telling(answers, np.sqrt(worths / market.largest_value), noise, count)
    return candidates.of_buyers(rng.permutation(picked))


def _random_tasks(market: Market, values: np.ndarray, count: int, contracts: int, rng: np.random.Generator) -> Tasks:
    """Contracts that are flat, or have bars or fees. Each task is priced to be a close call for some buyer."""
    shape, actions = (contracts, count), len(market.actions)
    own = values[rng.integers(len(values), size=count)].T[:, None]
    action = rng.random((actions, count)).argsort(axis=0)[np.arange(contracts) % actions]
    odds = market.probabilities.T[:, action]
    singled_out = (
        (rng.random(odds.shape) < 0.4) & (rng.random(shape) < 0.6) & (odds * values.max(axis=0)[:, None, None] > 0)
    )
    fees = _rounded(values[rng.integers(len(values), size=shape)].transpose(2, 0, 1) * rng.uniform(0.2, 1, odds.shape))
    usage = np.where(singled_out, np.where(rng.random(shape) < 0.6, np.inf, fees), 0)
    usage[:, (odds * np.maximum(own - usage, 0)).sum(axis=0) == 0] = 0
    worth = (odds * np.maximum(own - usage, 0)).sum(axis=0)
    worth = np.where(worth > 0, worth, (market.probabilities @ values.mean(axis=0))[action])
    rivals = [np.array(rival.probabilities) @ own[:, 0] - rival.price for rival in market.rivals]
    surplus = np.max([np.zeros(count), *rivals], axis=0) + worth.min(axis=0) * rng.uniform(0, 0.5, count)
    upfront = _rounded(np.maximum(worth * rng.lognormal(0, 0.1, shape) - surplus, 0.1 * worth))
    for k, other in permutations(range(contracts), 2):  # nobody would take a worse copy, so it is not shown
        no_worse = (upfront[other] <= upfront[k]) & (usage[:, other] <= usage[:, k]).all(axis=0)
        upfront[k, (action[other] == action[k]) & no_worse] = np.inf
    return Tasks(np.arange(count), action, upfront, usage, np.zeros(count, int))


def _rounded(prices: Any, digits: int = 2) -> np.ndarray:
    return np.vectorize(lambda price: float(f"{price:.{digits}g}"))(prices)


@one_ctrl_c()
def price_lists_to_try(
    guess: Guess, populations: Populations, count: int, size: int, rng: np.random.Generator
) -> list[Menu]:
    """Among variations on the menus that may be best, those whose sales would tell most about which is."""
    contenders = []
    for place in rng.choice(len(populations.weights), CONTENDERS, replace=False):
        market = drawn_market(guess, populations.some(np.array([place])), 1200, rng)
        if (result := solve(market, max_contracts=size, time_limit=1, seed=0)).has_menu and len(result.menu):
            contenders.append(result.menu)
        if ctrl_c_pressed():
            warn(f"Ctrl-C stopped the search for price lists to try, at {len(contenders)} of {CONTENDERS} menus.")
            break
    each = max(VARIATIONS, 2 * count // max(len(contenders), 1))
    lists = list(dict.fromkeys(menu for best in contenders for menu in _variations(guess.market, best, each, rng)))
    if not lists and ctrl_c_pressed():
        return []
    if not lists:
        raise NoMenuError("No menu was found that earns anything from these buyers, so there is no price list to try.")
    scenarios = drawn_scenarios(guess, populations, 500, rng)
    shares, profits = np.zeros((len(lists), size + 1, len(populations.weights))), []
    for row, menu in zip(shares, lists, strict=True):
        taken, earned = scenarios.replay(menu)
        row[:] = [(taken == option).mean(axis=1) for option in range(size + 1)]
        profits.append(earned.mean(axis=1))
    leads = np.array(profits)[np.argsort(np.mean(profits, axis=1))[len(lists) // 2 :]]  # of the better half
    noise = (shares * (1 - shares)).mean(axis=2) / BUYERS_A_LIST + 1e-5
    return [lists[k] for k in most_telling(shares, leads - leads.mean(axis=0), noise, min(count, len(lists)))]


def _variations(market: Market, menu: Menu, count: int, rng: np.random.Generator) -> Iterator[Menu]:
    """The menu, and others with its prices moved, where that keeps the rules about prices."""
    on_prices = market.replace(rules=[rule for rule in market.rules if not rule.about_choices], objective=())

    def scaled(contract: Contract, factor: float) -> Contract:
        fees = {q: fee and float(_rounded(fee * factor, 3)) for q, fee in contract.usage_prices.items()}
        return replace(contract, upfront=float(_rounded(contract.upfront * factor, 3)), usage_prices=fees)

    found = False
    for size in np.linspace(0, 0.2, count):
        factors = np.exp(size * (rng.standard_normal() + rng.standard_normal(len(menu)) / 2))
        contracts = [c if market.is_kept(c) else scaled(c, x) for c, x in zip(menu, factors, strict=True)]
        if not evaluate(on_prices, varied := replace(menu, contracts=contracts)).broken_rules:
            found = True
            yield varied
    if not found:
        yield menu
