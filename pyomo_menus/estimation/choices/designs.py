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
from ...modeling.formulation import Formulation
from ...modeling.options import with_option_rules
from ...runner.solve import solve
from ...support import checks
from ...support.watch import ctrl_c_pressed, one_ctrl_c
from .drawn import drawn_market, drawn_scenarios
from .populations import Guess, Populations, check_guess
from .table import HEADINGS, MOST_CONTRACTS, PERIOD_ROLES
from .tasks import Logit, Tasks, unit_of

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

    market: the actions, odds and rivals, with types that are a guess. The questions need not keep its rules. If types
        have accounts, each buyer is meant to be of the `type` in its rows, and fees suit its `volume`.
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
    check_guess(market, value_error, None)
    guess = Guess.of(market, value_error, None, rng)
    types, count = _respondents(guess, buyers), min(buyers, VERSIONS)
    if guess.accounts is None:
        version_of, designed_for = np.arange(buyers) % count, types[:count]
    else:  # buyers who are next to each other are of one type, or near in volume
        version_of = np.arange(buyers) * count // buyers
        designed_for = types[np.searchsorted(version_of, range(count))]
    versions = [_version(guess, t, tasks, contracts, rng) for t in designed_for.tolist()]
    action, upfront, usage = (
        np.concatenate([getattr(versions[v], key).T for v in version_of]) for key in ("action", "upfront", "usage")
    )
    own, upfront = np.repeat(types, tasks * contracts), upfront.ravel()
    about: dict[str, Any] = {} if guess.accounts is None else {"type": [market.types[t] for t in own]}
    fees = {}
    if market.volumes is not None:
        by_period = rng.choice([0, 0.5, 1], rows)  # the share of each price that is asked as a fee
        flat = np.nan_to_num(upfront, posinf=0)
        about["volume"], fees["fee"] = market.volumes[own], _rounded(by_period * flat * market.volumes[own])
        upfront = np.where(np.isfinite(upfront), _rounded((1 - by_period) * flat, 3), np.inf)
    roles = {heading for role, headings in HEADINGS.items() if role not in PERIOD_ROLES for heading in headings}
    roles |= {*about, *fees}
    prices = {
        PREFIX * (fold(q) in roles) + q: [BARRED if price == np.inf else price for price in column.tolist()]
        for q, column in zip(market.outcomes, usage.reshape(rows, -1).T, strict=True)
    }
    places = np.arange(rows) // contracts
    who = {"buyer": places // tasks + 1, "task": places % tasks + 1}
    what = {"action": [market.actions[a] for a in action.ravel()], **fees, "upfront": upfront}
    frame = pd.DataFrame({**who, **about, **what, **prices, "chosen": None})
    return frame[np.isfinite(frame["upfront"])].reset_index(drop=True)


def _respondents(guess: Guess, count: int) -> np.ndarray:
    """[buyer]: its type, or -1 if that does not matter. Types are in proportion, and in order of volume."""
    if (accounts := guess.accounts) is None:
        return np.full(count, -1)
    sums = (accounts.weights * (accounts.volumes > 0)).cumsum()
    return accounts.types[np.searchsorted(sums, (np.arange(count) + 0.5) / count * sums[-1])]


def _version(guess: Guess, t: int, count: int, contracts: int, rng: np.random.Generator) -> Tasks:
    """The tasks of one buyer, of this type."""
    market, populations = guess.market, guess.draw(600, rng)
    if guess.accounts is None:
        buyers = guess.anyone(populations, 600, rng)[0]
    else:
        fits = guess.accounts.affinity(np.array([t]), market.jobs[[t]])[:, 0]
        own = populations.segments_at(rng.random((600, 1)), fits[:, None])
        buyers = guess.buyers(own, populations.logs_of(own, rng))
    values, odds = np.zeros((len(buyers), len(market.outcomes))), market.odds[t]
    values[:, guess.outcomes] = buyers[:, :-1, 0].astype(float) * unit_of(market)
    candidates = _random_tasks(market, t, values, CANDIDATES * count, contracts, rng)
    answers = Logit(market, candidates, guess.outcomes).chances(buyers).T.astype(float)
    worths = np.vstack([odds @ values.T, (odds.mean(axis=0) * values).T])
    noise = (answers * (1 - answers)).mean(axis=2) + 0.01
    picked = most_telling(answers, np.sqrt(worths / unit_of(market)), noise, count)
    return candidates.of_buyers(rng.permutation(picked))


def _random_tasks(
    market: Market, t: int, values: np.ndarray, count: int, contracts: int, rng: np.random.Generator
) -> Tasks:
    """Contracts that are flat, or have bars or usage prices. Each task is priced to be a close call for some buyer."""
    shape, actions = (contracts, count), len(market.actions)
    own = values[rng.integers(len(values), size=count)].T[:, None]
    action = rng.random((actions, count)).argsort(axis=0)[np.arange(contracts) % actions]
    odds = market.odds[t].T[:, action]
    singled_out = (
        (rng.random(odds.shape) < 0.4) & (rng.random(shape) < 0.6) & (odds * values.max(axis=0)[:, None, None] > 0)
    )
    fees = _rounded(values[rng.integers(len(values), size=shape)].transpose(2, 0, 1) * rng.uniform(0.2, 1, odds.shape))
    usage = np.where(singled_out, np.where(rng.random(shape) < 0.6, np.inf, fees), 0)
    usage[:, (odds * np.maximum(own - usage, 0)).sum(axis=0) == 0] = 0
    worth = (odds * np.maximum(own - usage, 0)).sum(axis=0)
    worth = np.where(worth > 0, worth, (market.odds[t] @ values.mean(axis=0))[action])
    jobs = market.jobs[t]
    rivals = [market.offer_of(rival, own[:, 0].T, market.odds[t], jobs, t) / jobs for rival in market.rivals]
    surplus = np.max([np.zeros(count), *rivals], axis=0) + worth.min(axis=0) * rng.uniform(0, 0.5, count)
    upfront = _rounded(np.maximum(worth * rng.lognormal(0, 0.1, shape) - surplus, 0.1 * worth))
    for k, other in permutations(range(contracts), 2):  # nobody would take a worse copy, so it is not shown
        no_worse = (upfront[other] <= upfront[k]) & (usage[:, other] <= usage[:, k]).all(axis=0)
        upfront[k, (action[other] == action[k]) & no_worse] = np.inf
    return Tasks(np.arange(count), action, upfront, usage, np.zeros(count, int), type=t, volume=jobs)


def _rounded(prices: Any, digits: int = 2) -> np.ndarray:
    return np.vectorize(lambda price: float(f"{price:.{digits}g}"))(prices)


@one_ctrl_c()
def price_lists_to_try(
    guess: Guess, populations: Populations, count: int, seller: Formulation, rng: np.random.Generator
) -> list[Menu]:
    """Among variations on the menus that may be best, those whose sales would tell most about which is."""
    contenders = []
    for place in rng.choice(len(populations.weights), CONTENDERS, replace=False):
        market = drawn_market(guess, populations.some(np.array([place])), 1200, rng)
        if (result := solve(market, seller, time_limit=1, seed=0)).has_menu and len(result.menu):
            contenders.append((with_option_rules(market, seller), result.menu))
        if ctrl_c_pressed():
            warn(
                f"Ctrl-C stopped the search for price lists to try, at {len(contenders)} of {CONTENDERS} menus. "
                "Run it again to compare them all."
            )
            break
    each = max(VARIATIONS, 2 * count // max(len(contenders), 1))
    lists = list(dict.fromkeys(menu for best in contenders for menu in _variations(*best, each, rng)))
    if not lists and ctrl_c_pressed():
        return []
    if not lists:
        raise NoMenuError("No menu was found that earns anything from these buyers, so there is no price list to try.")
    scenarios, size = drawn_scenarios(guess, populations, 500, rng), max(map(len, lists))
    shares, profits = np.zeros((len(lists), size + 1, len(populations.weights))), []
    for row, menu in zip(shares, lists, strict=True):
        taken, earned = scenarios.replay(menu)
        row[:] = [(taken == option).mean(axis=1) for option in range(size + 1)]
        profits.append(earned.mean(axis=1))
    leads = np.array(profits)[np.argsort(np.mean(profits, axis=1))[len(lists) // 2 :]]  # of the better half
    noise = (shares * (1 - shares)).mean(axis=2) / BUYERS_A_LIST + 1e-5
    return [lists[k] for k in most_telling(shares, leads - leads.mean(axis=0), noise, min(count, len(lists)))]


def _variations(market: Market, menu: Menu, count: int, rng: np.random.Generator) -> Iterator[Menu]:
    """The menu, and others with its prices moved, where that keeps the rules about prices and the scheme."""
    on_prices = market.replace(rules=[rule for rule in market.rules if not rule.about_choices], objective=())

    def scaled(contract: Contract, factor: float) -> Contract:
        usage = {q: price and float(_rounded(price * factor, 3)) for q, price in contract.usage_prices.items()}
        upfront, fee = _rounded(factor * np.array([contract.upfront, contract.fee]), 3).tolist()
        return replace(contract, upfront=upfront, usage_prices=usage, fee=fee)

    found = False
    for size in np.linspace(0, 0.2, count):
        factors = np.exp(size * (rng.standard_normal() + rng.standard_normal(len(menu)) / 2))
        contracts = [c if market.is_kept(c) else scaled(c, x) for c, x in zip(menu, factors, strict=True)]
        judged = evaluate(on_prices, varied := replace(menu, contracts=contracts))
        if not (judged.broken_rules or judged.shirking):
            found = True
            yield varied
    if not found:
        yield menu
