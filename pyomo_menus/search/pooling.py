"""A better plan from a pool of contracts. With the contracts given, choosing their prices is envy-free pricing."""

from collections.abc import Callable

import numpy as np

from .items import Annealing, Bids
from .problem import NOBODY, Guide, Plan, Problem

CANDIDATES = 25  # contracts that each type weighs at one temperature
NEWCOMERS = (0.05, 1)  # the range of the share of types that get a new contract
HOTTEST = (0.001, 0.03)  # the range from which the first temperature is drawn
BOLD = (0.01, 0.04)
COLDEST = 0.0005
STEPS = 5


def annealed(
    problem: Problem, plan: Plan, guide: Guide, random: np.random.Generator, stop: Callable[[], bool], bold: bool
) -> Plan:
    """It may be worse than `plan`. A `bold` try gives every type its contract from the relaxation, and starts hot."""
    actions, opened, prices = _pool(problem, plan, guide, random, bold)
    amounts = problem.worths(actions, opened) - problem.costs[actions]
    margins, count = prices - problem.costs[actions], min(CANDIDATES, len(actions))
    hottest = np.exp(random.uniform(*np.log(BOLD if bold else HOTTEST)))
    for temperature in np.geomspace(hottest, COLDEST, STEPS + 2 * bold):
        if stop() or not count:
            return plan
        best = np.argpartition(margins - amounts, count - 1, axis=1)[:, :count].ravel()
        types = np.repeat(np.arange(problem.types), count)
        bid = amounts[types, best] > 0
        bidders, numbered = np.unique(types[bid], return_inverse=True)
        if not bid.any():
            return plan
        bids = Bids(numbered, best[bid], amounts[types, best][bid], problem.weights[bidders], len(actions))
        margins = np.where(bids.highest() > 0, Annealing(bids, stop, 0).cool(margins, temperature), margins)
    return problem.settle(actions, opened, margins + problem.costs[actions])


def _pool(
    problem: Problem, plan: Plan, guide: Guide, random: np.random.Generator, bold: bool
) -> tuple[np.ndarray, ...]:
    """The plan's contracts, and for some types a new one."""
    rows = np.flatnonzero(random.random(problem.types) < (1 if bold else np.exp(random.uniform(*np.log(NEWCOMERS)))))
    if bold or random.random() < 0.4:  # drawn from the relaxation's answer
        actions = (guide.assigned[rows] * random.uniform(0.2, 1, guide.assigned[rows].shape)).argmax(axis=1)
        opened = guide.opened[rows, actions] > random.uniform(0.15, 0.85, (len(rows), problem.outcomes))
    else:  # the contract that the type likes best, with an outcome or two changed, and now and then another action
        nearest = np.where(plan.actions == NOBODY, problem.slack(plan).argmin(axis=1), np.arange(problem.types))[rows]
        shifted = plan.actions[nearest] + random.choice([-1, 0, 1], len(rows), p=[0.1, 0.8, 0.1])
        actions = shifted % problem.actions
        opened = plan.opened[nearest] ^ (random.random((len(rows), problem.outcomes)) < 1.5 / problem.outcomes)
    opened = opened & problem.may_open[rows] | problem.must_open[rows]
    # No type may prefer a new contract at first, or the pool would start far from the plan.
    prices = (problem.worths(actions, opened) - plan.surplus[:, None]).max(axis=0)
    sold = plan.actions != NOBODY
    terms = np.column_stack([np.append(plan.actions[sold], actions), np.vstack([plan.opened[sold], opened])])
    distinct = np.unique(terms, axis=0, return_index=True)[1]
    return terms[distinct, 0], terms[distinct, 1:].astype(bool), np.append(plan.prices[sold], prices)[distinct]
