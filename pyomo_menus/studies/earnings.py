"""What a menu earns in each scenario: its profit, and each term of the seller's objective."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import terms
from ..audit.evaluation import evaluate
from ..domain.menu import Menu
from .scenarios import MOST_BUYERS, Scenarios

FEWEST_AUDITED, MOST_AUDITED = 30, 400  # scenarios, for a user's own term
# Their scores are linear in what `_Sales` holds. A subclass may read anything.
_BUILT_IN = {getattr(terms, name) for name in terms.__all__}


class _Sales(NamedTuple):
    """The totals of an `Evaluation`, as arrays with an entry for each scenario, and then one for each buyer."""

    menu: Menu
    shares: dict[str, np.ndarray]
    jobs: dict[str, np.ndarray]
    revenue: np.ndarray
    profit: np.ndarray
    surplus: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimate:
    """A sum of money per potential buyer, from random draws. Two from the same draws can be added or subtracted."""

    by_scenario: np.ndarray
    by_buyer: np.ndarray  # its mean over the scenarios
    weights: np.ndarray  # [buyer]

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.by_scenario + other.by_scenario, self.by_buyer + other.by_buyer, self.weights)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.by_scenario - other.by_scenario, self.by_buyer - other.by_buyer, self.weights)

    @property
    def mean(self) -> float:
        return float(self.by_scenario.mean())

    @property
    def standard_error(self) -> float:
        return float(self.by_scenario.std(ddof=1) / math.sqrt(len(self.by_scenario)))

    def range(self, respondents: int = 0) -> tuple[float, float]:
        """Holds at least nine scenarios in ten, and the mean. With `respondents`, it allows for who answered too.

        Rare, large losses can pull the mean below the 5th percentile. The range then reaches to the next scenario.
        """
        ordered = np.sort(self.by_scenario)
        low, high = np.quantile(ordered, [0.05, 0.95], method="weibull").tolist()
        mean = np.clip(self.mean, ordered[0], ordered[-1])
        ends = min(low, float(ordered[ordered <= mean][-1])), max(high, float(ordered[ordered >= mean][0]))
        return self._with_sampling(ends, respondents) if respondents else ends

    def _with_sampling(self, ends: tuple[float, float], respondents: int) -> tuple[float, float]:
        """Widen a range by how far the mean moves when respondents are resampled. The two errors are independent."""
        by_buyer, weights, rng = self.by_buyer, self.weights, np.random.default_rng(0)
        centre, count = by_buyer @ weights, len(weights)
        if respondents > count:
            resampled = rng.multinomial(respondents, weights, 2000) @ by_buyer / respondents
            sampling = np.quantile(resampled, [0.05, 0.95]) - centre
        elif count <= MOST_BUYERS:
            picks = rng.integers(count, size=(2000, count))
            resampled = (weights * by_buyer)[picks].sum(axis=1) / weights[picks].sum(axis=1)
            sampling = np.quantile(resampled, [0.05, 0.95]) - centre
        else:
            sampling = 1.645 * np.linalg.norm(weights * (by_buyer - centre))
        below, above = np.hypot(np.array(ends) - self.mean, sampling).tolist()
        return max(self.mean - below, min(ends[0], float(by_buyer.min()))), self.mean + above


@dataclass(frozen=True, eq=False)
class Earnings:
    profit: Estimate
    terms: tuple[Estimate, ...]  # in the order of the market's objective
    shares: dict[str, float]  # the expected share of buyers who take each contract
    revenue: float  # expected, per potential buyer
    jobs: float  # the same, of the jobs that the seller runs

    @property
    def objective(self) -> Estimate:
        return sum(self.terms, self.profit)

    @classmethod
    def of(cls, scenarios: Scenarios, menu: Menu) -> "Earnings":
        market, weights, count = scenarios.market, scenarios.weights, len(scenarios.types)
        taken, option = scenarios.choices(menu)

        def totals(by_draw: np.ndarray) -> np.ndarray:
            by_draw = by_draw.reshape(taken.shape)
            return np.append(by_draw @ weights, by_draw.mean(axis=0))

        def estimate(sums: Any) -> Estimate:
            sums = np.broadcast_to(sums, count + len(weights))
            return Estimate(sums[:count], sums[count:], weights)

        shares = {contract.name: totals(taken == place) for place, contract in enumerate(menu, 1)}
        costs = ((taken.ravel() == place) * scenarios.cost(contract) for place, contract in enumerate(menu, 1))
        profit, cost = totals(option.margin), totals(sum(costs, np.zeros(taken.size)))
        jobs = {c.name: totals((taken.ravel() == place) * scenarios.jobs_on(c)) for place, c in enumerate(menu, 1)}
        sales: Any = _Sales(menu, shares, jobs, profit + cost, profit, totals(option.utility))
        audited = None if _BUILT_IN.issuperset(map(type, market.objective)) else _audited_terms(scenarios, sales)
        scores = [term.score(sales) for term in market.objective] if audited is None else audited
        expected = {name: estimate(share).mean for name, share in shares.items()}
        run = sum(estimate(each).mean for each in jobs.values())
        return cls(estimate(profit), tuple(map(estimate, scores)), expected, estimate(sales.revenue).mean, run)

    @classmethod
    def pooled(cls, batches: Iterable["Earnings"]) -> "Earnings":
        """Of equal batches of scenarios of the same buyers, taken one at a time since they may be large."""
        by_scenario, means, by_buyer = [], [], np.zeros(1)
        for batch in batches:
            by_scenario.append([line.by_scenario.copy() for line in (batch.profit, *batch.terms)])
            by_buyer = by_buyer + np.array([line.by_buyer for line in (batch.profit, *batch.terms)])
            means.append([batch.revenue, batch.jobs, *batch.shares.values()])
        lines: Iterable[tuple[Any, Any]] = zip(np.hstack(by_scenario), by_buyer / len(means), strict=True)
        profit, *added = (Estimate(*line, batch.profit.weights) for line in lines)
        revenue, jobs, *shares = np.mean(means, axis=0).tolist()
        return cls(profit, tuple(added), dict(zip(batch.shares, shares, strict=True)), revenue, jobs)


def _audited_terms(scenarios: Scenarios, sales: _Sales) -> np.ndarray:
    """[term, entry of `sales`]. The audit scores the first scenarios, and a regression on their totals the rest.

    That is exact for a term that is linear in those totals, such as a commission.
    """
    count, buyers = scenarios.types.shape
    count = min(count, int(np.clip(min(count * buyers // 750, 20_000 // buyers), FEWEST_AUDITED, MOST_AUDITED)))
    evaluations = (evaluate(scenarios.as_market(k), sales.menu) for k in range(count))
    scores = np.array([[score for _, score in each.term_values] for each in evaluations])
    customers = sum(sales.shares.values(), np.zeros(len(sales.profit))) * scenarios.market.largest_value
    by_job = scenarios.market.job_values.max()
    jobs = [] if scenarios.volumes is None else [each * by_job for each in sales.jobs.values()]
    totals = np.column_stack([customers, sales.revenue, sales.profit, sales.surplus, *jobs])
    totals -= totals[:count].mean(axis=0)
    noise = 1e-9 * scenarios.market.largest_value  # totals that hardly vary tell nothing about a slope
    varying = totals[:, np.ptp(totals[:count], axis=0) > noise]
    slopes = np.linalg.lstsq(varying[:count], scores - scores.mean(axis=0), rcond=1e-7)[0]
    predicted = scores.mean(axis=0) + varying @ slopes
    predicted[:count] = scores
    return predicted.T
