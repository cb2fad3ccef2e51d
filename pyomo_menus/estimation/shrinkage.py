"""Empirical Bayes: each account's odds and costs, drawn toward everyone's by as much as its few runs warrant.

How much accounts differ is fitted to the log. So is how far an account's runs of one action tell about another.
"""

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special

from ..support.optimise import one_blas_thread

MOST_FITTED = 3_000  # accounts, drawn at random, to which a prior is fitted
EASE = np.linspace(-4, 4, 41)  # the grid on which an account's ease, a standard normal, is integrated out
# Weak normal priors, which decide only what the log leaves open. These are their standard deviations, on log scales.
LEVEL_ERROR, SLOPE_ERROR, STRENGTH_ERROR = 2.0, 2.0, 2.0
SLOPES_APART, STRENGTHS_APART = 0.3, 1.0  # between actions
USUAL_STRENGTH = 100
FALSE_ALARMS = 1e-4
PLAIN_SPREAD = 0.03  # a standard deviation of accounts' rates, below which pooling does little harm
PLAIN_COST_SPREAD = 0.2  # the same for their costs, as a share of the mean


def own_odds(counts: np.ndarray, pooled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Posterior mean odds, and [account, action] the number of runs that they are as sure as.

    `counts` is [account, action, outcome], and `pooled` is [action, outcome], of all the log's runs. An account has one
    ease, which shifts its log-odds under every action. About those, its odds are Dirichlet.
    """
    with one_blas_thread():
        means, strengths = _OddsPrior(_some(counts), pooled).fitted()
        weights = _Likelihood(counts).posterior(means * strengths[:, None])[1]
        expected, squares = np.tensordot(weights, means, 1), weights @ (means**2).sum(axis=2)
    runs = counts.sum(axis=2)
    odds = (counts + strengths[:, None] * expected) / (runs + strengths)[..., None]
    # The Dirichlet distribution that has the posterior's variance gives the number of runs.
    impurity = 1 - (odds**2).sum(axis=2)
    between = (strengths / (runs + strengths)) ** 2 * (squares - (expected**2).sum(axis=2))
    variance = between + (impurity - between) / (runs + strengths + 1)
    sure = np.divide(impurity, variance, out=np.full(runs.shape, 1e18), where=impurity > 1e-12) - 1
    borrowed, others = np.maximum(sure - runs, 0.1), np.maximum(pooled.sum(axis=1) - runs, 0)
    # The prior is itself no surer than the other accounts' runs.
    return odds / odds.sum(axis=2, keepdims=True), runs + borrowed * others / (borrowed + others)


def _some(rows: np.ndarray) -> np.ndarray:
    rows = rows[rows.reshape(len(rows), -1).any(axis=1)]
    return rows if len(rows) <= MOST_FITTED else np.random.default_rng(0).choice(rows, MOST_FITTED, replace=False)


class _Likelihood:
    """Dirichlet-multinomial, of accounts' counts. `prior` is [ease, action, outcome], in runs."""

    def __init__(self, counts: np.ndarray) -> None:
        # An action's total is one more column, whose term has the opposite sign. Equal terms are worked out once.
        table = np.concatenate([counts, counts.sum(axis=2, keepdims=True)], axis=2).reshape(len(counts), -1)
        accounts, columns = table.nonzero()
        distinct, places = np.unique(columns + 1j * table[accounts, columns], return_inverse=True)
        self.columns, self.counts = distinct.real.astype(int), distinct.imag
        signs = np.where((columns + 1) % (counts.shape[2] + 1), 1.0, -1.0)
        self.terms = sparse.csr_array((signs, (accounts, places)), (len(counts), len(distinct)))

    def _of_terms(self, prior: np.ndarray) -> np.ndarray:
        return np.concatenate([prior, prior.sum(axis=2, keepdims=True)], axis=2).reshape(len(EASE), -1)[:, self.columns]

    def posterior(self, prior: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-likelihood, and [account, ease] the probability of each."""
        own = self._of_terms(prior)
        logs = self.terms @ (special.gammaln(own + self.counts) - special.gammaln(own)).T - EASE**2 / 2
        totals = special.logsumexp(logs, axis=1, keepdims=True)
        return float(totals.sum()), np.exp(logs - totals)

    def gradient(self, prior: np.ndarray, weights: np.ndarray) -> np.ndarray:
        own, (eases, actions, outcomes) = self._of_terms(prior), prior.shape
        slopes = np.zeros((actions * (outcomes + 1), eases))
        np.add.at(
            slopes, self.columns, (self.terms.T @ weights) * (special.psi(own + self.counts) - special.psi(own)).T
        )
        by_column = slopes.T.reshape(eases, actions, -1)
        return by_column[..., :-1] + by_column[..., -1:]


class _OddsPrior:
    """Its parameters are a row for each action: levels and slopes of the log-odds, and the log of the strength."""

    def __init__(self, counts: np.ndarray, pooled: np.ndarray) -> None:
        self.likelihood, self.outcomes = _Likelihood(counts), pooled.shape[1]
        self.pooled = np.log(pooled, out=np.full(pooled.shape, -np.inf), where=pooled > 0)

    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean odds, [ease, action, outcome], and each action's strength, in runs."""
        row = np.concatenate([np.zeros(self.outcomes), np.linspace(-0.5, 0.5, self.outcomes), [0]])
        start = np.tile(row, len(self.pooled))
        bounds, options = [(-12, 12)] * len(start), {"maxiter": 300}
        return self._prior(optimize.minimize(self._loss, start, jac=True, bounds=bounds, options=options).x)

    def _parts(self, parameters: np.ndarray) -> list[np.ndarray]:
        return np.split(parameters.reshape(len(self.pooled), -1), [self.outcomes, 2 * self.outcomes], axis=1)

    def _prior(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        levels, slopes, strengths = self._parts(parameters)
        means = special.softmax(self.pooled + levels + EASE[:, None, None] * slopes, axis=2)
        return means, USUAL_STRENGTH * np.exp(strengths[:, 0])

    def _loss(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        means, strengths = self._prior(parameters)
        prior = means * strengths[:, None]
        log_likelihood, weights = self.likelihood.posterior(prior)
        by_log = prior * self.likelihood.gradient(prior, weights)
        by_logit = by_log - means * by_log.sum(axis=2, keepdims=True)
        gradient = np.hstack([by_logit.sum(axis=0), np.tensordot(EASE, by_logit, 1), by_log.sum(axis=(0, 2))[:, None]])

        def pull(part: np.ndarray, error: float, apart: float) -> np.ndarray:
            return (part - part.mean(axis=0)) / apart**2 + part.mean(axis=0) / (apart**2 + len(part) * error**2)

        levels, slopes, logs = self._parts(parameters)
        pulls = [
            levels / LEVEL_ERROR**2,
            pull(slopes, SLOPE_ERROR, SLOPES_APART),
            pull(logs, STRENGTH_ERROR, STRENGTHS_APART),
        ]
        penalty = np.hstack(pulls).ravel()
        return parameters @ penalty / 2 - log_likelihood, penalty - gradient.ravel()


def own_costs(runs: np.ndarray, means: np.ndarray, variances: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """[account, action]: the best linear predictor of a run's cost, which is never negative.

    `runs` and `means` are [account, action]. `variances` are [action], of one run about its account's mean, or NaN
    where the log does not show that. As a share of its action's level, a cost is 1, plus a normal effect of the
    account, plus one of the account under that action.
    """
    levels = pooled.copy()

    def weights_of(logs: np.ndarray, runs: np.ndarray) -> np.ndarray:
        measured, assumed = variances / levels**2, np.exp(logs[2])
        noise = np.where(np.isnan(variances), assumed, measured)
        return runs / (runs * np.exp(logs[1]) + noise + 1e-12)

    def effects(logs: np.ndarray, weights: np.ndarray, means: np.ndarray) -> np.ndarray:
        return (weights * (means / levels - 1)).sum(axis=1) / (np.exp(-logs[0]) + weights.sum(axis=1))

    def deviance(logs: np.ndarray) -> float:
        weights, gaps = weights_of(logs, some_runs), some_means / levels - 1
        squares = (weights * gaps * (gaps - effects(logs, weights, some_means)[:, None])).sum()
        return float(
            squares + np.log1p(np.exp(logs[0]) * weights.sum(axis=1)).sum() - np.log(weights[weights > 0]).sum()
        )

    some_runs, some_means = _some(np.stack([runs, means], axis=1)).swapaxes(0, 1)
    start = np.log([0.1, 0.02, 0.5])  # the variances of the two effects, and of a run where that is not known
    for _ in range(3):
        logs = optimize.minimize(lambda x: deviance(x) + ((x - start) ** 2).sum() / 9, start, bounds=[(-14, 8)] * 3).x
        weights = weights_of(logs, runs)
        for _ in range(20):  # the pooled mean leans toward the accounts with most runs
            expected = (weights * (1 + effects(logs, weights, means)[:, None])).sum(axis=0)
            levels = (weights * means).sum(axis=0) / expected
    credibility = np.exp(logs[1]) * weights
    return credibility * means + (1 - credibility) * levels * (1 + effects(logs, weights, means)[:, None])


def plain_spread(counts: np.ndarray) -> float:
    """The standard deviation of accounts' rates, if it is too large for chance and to ignore, and otherwise 0.

    The statistic is the agreement between pairs of one account's runs of an action. Its null distribution is taken to
    be a scaled chi-squared with the same variance.
    """
    runs = counts.sum(axis=2)
    rates = counts.sum(axis=0) / np.maximum(runs.sum(axis=0), 1)[:, None]
    squares, partners = (rates**2).sum(axis=1), np.maximum(runs - 1, 0)
    together = ((counts - runs[..., None] * rates) ** 2).sum(axis=2)
    alone = runs * (1 + squares) - 2 * (counts * rates).sum(axis=2)
    excess, pairs = ((together - alone) / np.maximum(runs, 1)).sum(), (partners / np.maximum(runs, 1)).sum(axis=0)
    mean, variance = pairs @ (1 - squares), 2 * pairs @ (squares - 2 * (rates**3).sum(axis=1) + squares**2)
    if not (excess > 0 and variance > 1e-12):
        return 0.0
    spread = np.sqrt(excess / partners.sum() / 2)  # what one outcome gains, another loses
    chance = special.chdtrc(2 * mean**2 / variance, (excess + mean) * 2 * mean / variance)
    return float(spread) if chance < FALSE_ALARMS and spread > PLAIN_SPREAD else 0.0


def plain_cost_spread(account: np.ndarray, action: np.ndarray, cost: np.ndarray) -> float:
    """As `plain_spread`, for the costs of runs as shares of their action's mean.

    Costs have long tails, so the test is Kruskal and Wallis's, on each run's rank among those of its action.
    """
    by_action, account = pd.Series(cost).groupby(action), pd.factorize(account)[0]
    ranks = (by_action.rank() - 0.5) / by_action.transform("size") - 0.5
    if not (len(cost) > len(runs := np.bincount(account)) > 1 and ranks.any()):
        return 0.0
    chance = special.chdtrc(len(runs) - 1, (np.bincount(account, ranks) ** 2 / runs).sum() / ranks.var())
    excess = (cost / by_action.transform("mean") - 1).fillna(0)
    between = (np.bincount(account, excess) ** 2 / runs).sum()
    noise = ((excess**2).sum() - between) * (len(runs) - 1) / (len(cost) - len(runs))
    spread = np.sqrt(max(between - noise, 0) / len(cost))
    return float(spread) if chance < FALSE_ALARMS and spread > PLAIN_COST_SPREAD else 0.0
