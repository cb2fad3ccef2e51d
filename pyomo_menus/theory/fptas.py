"""The approximation scheme of Theorem 6.4. docs/paper.md gives the argument for this trimming."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..domain.market import Market
from ..domain.menu import Contract, Menu, direct_menu, open_only
from ..errors import NotApplicableError, TooLargeError

MOST_TYPES = 5
MOST_STATES = 300_000  # in one contract's list
MOST_STEPS = 6e9  # of pricing, over all combinations of states
BATCH = 20_000


@dataclass(frozen=True)
class States:
    """Candidate contracts, one per row."""

    actions: np.ndarray  # [state]
    opened: np.ndarray  # [state, outcome]
    worths: np.ndarray  # [state, type]

    def __getitem__(self, rows: np.ndarray | slice) -> "States":
        return States(self.actions[rows], self.opened[rows], self.worths[rows])

    def __len__(self) -> int:
        return len(self.actions)

    @staticmethod
    def join(parts: list["States"]) -> "States":
        return States(*(np.concatenate([getattr(part, key) for part in parts]) for key in vars(parts[0])))


def approximate(market: Market, epsilon: float, stop: Callable[[], bool] = lambda: False) -> tuple[Menu, float, bool]:
    """A menu within 1 - epsilon of the optimum, a bound on the optimum, and whether it finished before `stop`.

    market: one with a few types, and no rules, rivals or terms.
    epsilon: the share of the best profit that may be lost.
    stop: called now and then; true ends the work early.
    """
    market.require_alike("The FPTAS", "its guarantee rests on Theorem 5.1, and on costs that all types share")
    if market.declarations or market.rivals:
        raise NotApplicableError("The FPTAS knows no rules, rivals or terms; use two-part.")
    market = market.present()
    types, actions, outcomes = market.shape
    if types > MOST_TYPES:
        raise _too_large(f"it takes at most {MOST_TYPES} types, not {types}")
    fully_open = States(np.arange(actions), np.ones((actions, outcomes), bool), market.full_values.T)
    everyone = [choice for choice in itertools.product([0, 1], repeat=types) if any(choice)]
    best = _best_priced(market, [fully_open], everyone, _Best(0.0, Menu()), lambda: False)
    if types == 1 or best.profit >= market.first_best:
        return best.menu, market.first_best, True

    error = epsilon * best.profit  # the single contract's profit is at most the optimum
    lists = []
    for t in range(types):
        slack = error / (types - 1)
        states = States.join([fully_open[:1], *(_trimmed(market, t, a, slack, stop) for a in range(actions))])
        net = states.worths - market.costs[states.actions, None]  # above cost, so that actions can be compared
        lists.append(states[_undominated(net[:, t], np.maximum(np.delete(net, t, axis=1), 0))])
    # Some best menu leaves its highest-margin contract fully open (Proposition 5.4), so one list drops out.
    trials = [trial for top in range(types) for trial in _trials([fully_open, *lists[:top], *lists[top + 1 :]], top)]
    steps = sum(math.prod(map(len, line_up)) * len(patterns) for line_up, patterns in trials) * types**3
    if steps > MOST_STEPS:
        raise _too_large(f"pricing its states would take {steps:.1e} steps, past the limit of {MOST_STEPS:.0e}")
    for line_up, patterns in trials:
        best = _best_priced(market, line_up, patterns, best, stop)
    if stop():
        return best.menu, market.first_best, False
    return best.menu, min(best.profit + error, market.first_best), True


def _trimmed(market: Market, t: int, a: int, slack: float, stop: Callable[[], bool]) -> States:
    """For every contract of action a that is worth selling to t, one that is worth as much to t, and at most
    `slack` more than the larger of its worth and its cost to every other type."""
    gains = np.maximum(market.values, 0) * market.probabilities[a]
    cost, others = market.costs[a], np.arange(len(gains)) != t
    opened = gains[t] > 0
    in_doubt = np.flatnonzero(opened & (gains[t] < gains.max(axis=0)))
    states = States(np.array([a]), opened[None], (gains @ opened)[None])
    if states.worths[0, t] <= cost:
        return states[:0]

    def trim(states: States, width: float) -> States:
        # A type that values a contract below its cost will never buy it, however far below.
        cells = np.floor((np.maximum(states.worths[:, others], cost) - cost) / width)
        return states[_undominated(states.worths[:, t], cells)]

    for q in in_doubt:
        barred = States(states.actions, states.opened & (np.arange(len(opened)) != q), states.worths - gains[:, q])
        states = trim(States.join([states, barred[barred.worths[:, t] >= cost]]), slack / 2 / len(in_doubt))
        if len(states) > MOST_STATES:
            raise _too_large(f"one contract has more than {MOST_STATES:,} states")
        if stop():
            return states[:0]
    return trim(states, slack / 2)


def _undominated(own: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """One state per cell, the best for its own type, less those that a state in a lower cell matches."""
    order = np.lexsort((-own, *cells.T[::-1]))
    own, cells = own[order], cells[order]
    # Within a line of cells that differ only in the last coordinate, keep the record holders.
    line = np.cumsum(np.append(0, (cells[1:, :-1] != cells[:-1, :-1]).any(axis=1)))
    score = line * len(own) + np.unique(own, return_inverse=True)[1]
    kept = np.flatnonzero(np.append(True, score[1:] > np.maximum.accumulate(score)[:-1]))
    if cells.shape[1] > 1 and len(kept) <= 2_000:  # few enough to compare every pair
        beats = (own[kept, None] >= own[kept]) & (cells[kept, None] <= cells[kept]).all(axis=2)
        kept = kept[beats.sum(axis=0) == 1]
    return order[kept]


def _trials(line_up: list[States], top: int) -> list[tuple[list[States], list[tuple[int, ...]]]]:
    """Each pattern of who takes what (Lemma 6.11), beside the lists to try it on. A list that nobody takes is cut.

    In a pattern, 0 is nothing. The top type has the highest margin, so it keeps contract 1.
    """
    by_taken: dict[frozenset[int], list[tuple[int, ...]]] = {}
    for pattern in itertools.product(range(len(line_up) + 1), repeat=len(line_up)):
        if pattern[top] == 1:
            by_taken.setdefault(frozenset(pattern), []).append(pattern)
    return [
        ([states if k in taken else states[:1] for k, states in enumerate(line_up, 1)], patterns)
        for taken, patterns in by_taken.items()
    ]


@dataclass(frozen=True)
class _Best:
    profit: float
    menu: Menu


def _best_priced(
    market: Market, line_up: list[States], patterns: list[tuple[int, ...]], best: _Best, stop: Callable[[], bool]
) -> _Best:
    """Price every combination of one state from each list, under every pattern of choices."""
    sizes = [len(states) for states in line_up]
    for first in range(0, math.prod(sizes), BATCH):
        picks = np.unravel_index(np.arange(first, min(first + BATCH, math.prod(sizes))), sizes)
        worths = np.array([states.worths[pick].T for states, pick in zip(line_up, picks, strict=True)])
        actions: np.ndarray = np.array([states.actions[pick] for states, pick in zip(line_up, picks, strict=True)])
        costs = market.costs[actions]
        for pattern in patterns:
            if stop():
                return best
            # Types that opt out are ignored: if one is tempted after all, it pays a margin of 0 or more.
            takers = {k - 1: [t for t, taken in enumerate(pattern) if taken == k] for k in set(pattern) - {0}}
            prices, feasible = _shortest_paths(worths, takers)
            margins = {k: prices[k] - costs[k] for k in takers}
            profits = sum(market.weights[takers[k]].sum() * margins[k] for k in takers)
            profits = np.where(feasible & np.all([margin >= 0 for margin in margins.values()], axis=0), profits, 0)
            if profits[row := int(profits.argmax())] > best.profit:
                offers = {str(k): _contract(market, line_up[k], int(picks[k][row]), prices[k][row]) for k in takers}
                best = _Best(float(profits[row]), direct_menu(offers)[0])
    return best


def _shortest_paths(worths: np.ndarray, takers: dict[int, list[int]]) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """Program 6.1 for a batch of states at once, and which of them have no envy cycle."""
    prices = {k: worths[k, types].min(axis=0) for k, types in takers.items()}
    room = {
        (j, k): (worths[k, takers[k]] - worths[j, takers[k]]).min(axis=0) for j, k in itertools.permutations(takers, 2)
    }
    for _ in range(len(takers) - 1):
        for (j, k), most in room.items():
            prices[k] = np.minimum(prices[k], prices[j] + most)
    feasible = np.ones(worths.shape[2], bool)
    for (j, k), most in room.items():
        feasible &= prices[k] <= prices[j] + most + 1e-13 * abs(prices[k])
    return prices, feasible


def _contract(market: Market, states: States, row: int, price: float) -> Contract:
    return Contract("state", market.actions[states.actions[row]], price, open_only(market.outcomes, states.opened[row]))


def _too_large(reason: str) -> TooLargeError:
    return TooLargeError(
        f"The market is too large for fptas: {reason}. Use two-part, which is exact, or raise epsilon."
    )
