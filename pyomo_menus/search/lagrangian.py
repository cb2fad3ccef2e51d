"""A bound for markets whose LP is too slow.

Price the IC rows with any multipliers >= 0, and each type's best contract has a closed form: open the outcomes of
positive virtual value and take the best action. That is a valid bound. L-BFGS lowers a smoothed version of it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .problem import FIRST_BEST, Guide, Problem

TEMPERATURES = (0.03, 0.01, 0.003, 0.001, 0.0003)


class Lagrangian:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # In these units a typical type has weight 1 and welfare 1, which is what the temperatures assume.
        self.weights = problem.weights * problem.types
        self.values, self.costs = problem.values / FIRST_BEST, problem.costs / FIRST_BEST
        self.most_surplus = problem.welfare.max(axis=1) / FIRST_BEST
        self.multipliers = np.zeros((problem.types, problem.types))  # [envier, owner]

    def fits_in(self, seconds: float) -> bool:
        """SciPy takes some microseconds per multiplier to set up, and cannot be stopped meanwhile."""
        return seconds > 1e-5 * self.multipliers.size

    def descend(self, stop: Callable[[], bool], iterations: int = 250) -> Iterator[tuple[float, Guide]]:
        """A bound and a fractional menu for each temperature, until `stop`."""
        from scipy.optimize import Bounds, minimize

        def check(intermediate_result: object) -> None:
            if stop():
                raise StopIteration

        for temperature in TEMPERATURES:
            if stop():
                return
            flat = minimize(
                self._objective,
                self.multipliers.ravel(),
                args=(temperature,),
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(0, np.inf),
                options={"maxcor": 5, "maxiter": iterations},
                callback=check,
            ).x
            self.multipliers = np.maximum(flat, 0).reshape(self.multipliers.shape)
            yield self.bound(), self._smoothed(self.multipliers, temperature)[2]

    def bound(self) -> float:
        virtual, excess = self._terms(self.multipliers)
        virtual = np.where(self.problem.must_open, virtual, np.maximum(virtual, 0) * self.problem.may_open)
        best = self._by_action(virtual).max(axis=1)
        return float(best.sum() + np.maximum(excess, 0).sum()) * FIRST_BEST / self.problem.types

    def _terms(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The virtual value of each [type, outcome], and what each type's largest surplus would add."""
        envied = self.weights + multipliers.sum(axis=0)
        virtual = envied[:, None] * self.values - multipliers.T @ self.values
        return virtual, (multipliers.sum(axis=1) - envied) * self.most_surplus

    def _by_action(self, outcome_gains: np.ndarray) -> np.ndarray:
        """[type, action], with a last column for opting out."""
        gains = outcome_gains @ self.problem.odds.T - np.outer(self.weights, self.costs)
        return np.column_stack([np.where(self.problem.worthwhile, gains, -np.inf), np.zeros(len(gains))])

    def _smoothed(self, multipliers: np.ndarray, temperature: float) -> tuple[float, np.ndarray, Guide]:
        problem, soft = self.problem, 4 * temperature
        virtual, excess = self._terms(multipliers)
        gain, slope = _softplus(virtual, soft)
        opened = np.where(problem.must_open, 1, slope * problem.may_open)
        gains = self._by_action(np.where(problem.must_open, virtual, gain * problem.may_open))
        peak = gains.max(axis=1, keepdims=True)
        odds = np.exp((gains - peak) / temperature)
        assigned = odds[:, :-1] / odds.sum(axis=1, keepdims=True)
        rent, paid = _softplus(excess, soft)
        surplus = paid * self.most_surplus

        worths = self.values @ (assigned @ problem.odds * opened).T
        slack = surplus[:, None] - surplus - worths + worths.diagonal()
        total = peak.sum() + temperature * np.log(odds.sum(axis=1)).sum() + rent.sum()
        every_action = np.broadcast_to(opened[:, None], problem.gains.shape)
        return float(total), slack, Guide(assigned, every_action, surplus * FIRST_BEST)

    def _objective(self, flat: np.ndarray, temperature: float) -> tuple[float, np.ndarray]:
        total, slack, _ = self._smoothed(flat.reshape(self.multipliers.shape), temperature)
        return total, slack.ravel()


def _softplus(x: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """A smooth max(x, 0), and its slope."""
    return temperature * np.logaddexp(0, x / temperature), 0.5 + 0.5 * np.tanh(x / (2 * temperature))
