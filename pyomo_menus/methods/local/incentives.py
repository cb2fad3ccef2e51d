"""Usage prices under which a seller who cannot commit wants to take a contract's action (section 8).

For each buyer of a contract with action a, no other action may earn the seller more in usage payments less cost.
"""

from collections.abc import Iterable

import numpy as np

from ...domain.buyers import Buyers

TRIED = 3  # buyers, and single outcomes, for which prices are worked out


def incentive_prices(buyers: Buyers, a: int, random: np.random.Generator) -> list[np.ndarray]:
    """Rows of usage prices that are likely to make action a the seller's best.

    Most solve an LP for the least expected payment that does so, from a buyer who pays them all. Where buyers may
    refuse an outcome, the LP keeps within one buyer's values, of all outcomes or of one, and those values are a row
    too. The outcomes with no price are then free in one row and barred in another.
    """
    from scipy.optimize import linprog  # it is slow to load

    t = random.integers(len(buyers.weights)) if buyers.market.has_accounts else 0  # whose odds and costs are taken
    odds, costs, values = buyers.market.odds[t], buyers.market.job_costs[t], buyers.usable_values

    def least_within(limits: Iterable[np.ndarray]) -> list[np.ndarray]:
        bounds = (np.column_stack([np.zeros(len(most)), most]) for most in limits)
        answers = (linprog(odds[a], odds - odds[a], costs - costs[a], bounds=each) for each in bounds)
        return [np.maximum(answer.x, 0) for answer in answers if answer.success]

    if buyers.usage == "mandatory":
        return least_within([np.full(odds.shape[1], np.inf)])
    drawn = random.choice(values, TRIED)
    limits = [*drawn, *random.permutation(np.diag(drawn.max(axis=0)))[:TRIED]]
    rows = limits + least_within(limits)
    return rows + [np.where(row > 0, row, np.inf) for row in rows]


def indifference_prices(buyers: Buyers, a: int, q: int, usage: np.ndarray) -> np.ndarray:
    """The prices of outcome q at which, for some buyer who pays it, another action earns the seller as much as a."""
    earnings = buyers.earnings(np.where(np.arange(len(usage)) == q, 0, usage)[None])[0]
    likelier = buyers.counts(a, q) - np.array([buyers.counts(b, q) for b in range(len(earnings))])
    prices = (earnings - earnings[a])[likelier != 0] / likelier[likelier != 0]
    return np.unique(prices[prices > 0])
