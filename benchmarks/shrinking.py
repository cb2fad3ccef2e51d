"""Measure the figures of docs/logs.md on accounts: what prices from pooled, raw and drawn-together rates earn.

python -m benchmarks.shrinking     # a few minutes
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import pyomo_menus as pm
from tests.budget import counted_time

ACTIONS, OUTCOMES = ["small", "medium", "large"], ["escalated", "resolved"]
WAYS = ["pooled", "raw", "estimate"]


def true_market(accounts: int, kind: str, rng: np.random.Generator) -> pm.Market:
    """An assumption. Ease is uniform or of two kinds, so neither it nor the costs follow the model that is fitted."""
    ease = rng.uniform(-1.7, 1.7, accounts) if kind == "spread" else rng.choice([-1.0, 1.0], accounts)
    resolved = expit(np.array([-0.6, 0.2, 0.9]) + ease[:, None] + rng.normal(0, 0.3, (accounts, 3)))
    odds = np.stack([1 - resolved, resolved], axis=2)
    costs = np.array([0.1, 0.3, 0.6]) * rng.lognormal(-0.2 * ease, 0.3)[:, None] * rng.lognormal(0, 0.1, (accounts, 3))
    values = np.column_stack([np.zeros(accounts), rng.lognormal(np.log(2), 0.3, accounts)])
    return pm.Market.from_arrays(
        np.ones(accounts),
        costs.mean(axis=0),
        odds.mean(axis=0),
        values,
        actions=ACTIONS,
        outcomes=OUTCOMES,
        volumes=rng.lognormal(np.log(200), 0.7, accounts).round(),
        type_probabilities=odds,
        type_costs=costs,
    )


def log_of(truth: pm.Market, rng: np.random.Generator, fewest: int = 5, most: int = 500) -> pd.DataFrame:
    """Accounts' numbers of runs are log-uniform, and each has its own mix of actions."""
    sizes = np.exp(rng.uniform(np.log(fewest), np.log(most), len(truth.types))).round().astype(int)
    t = np.repeat(np.arange(len(sizes)), sizes)
    a = np.concatenate([rng.choice(3, size, p=rng.dirichlet(np.ones(3))) for size in sizes])
    return pd.DataFrame(
        {
            "account": np.array(truth.types)[t],
            "action": np.array(ACTIONS)[a],
            "outcome": np.array(OUTCOMES)[(rng.random(len(t)) < truth.odds[t, a, 1]).astype(int)],
            "cost": truth.job_costs[t, a] * rng.gamma(2, 0.5, len(t)),
        }
    )


def table_of(truth: pm.Market) -> pd.DataFrame:
    return pd.DataFrame(
        {"account": truth.types, "tickets": truth.jobs, **dict(zip(OUTCOMES, truth.values.T, strict=True))}
    )


def estimates(truth: pm.Market, log: pd.DataFrame) -> dict[str, pm.Market]:
    """The raw rates are an account's own, or the pooled ones for an action that it never ran."""
    drawn = pm.estimate(
        log.sort_values("action", ascending=False), table_of(truth), outcome="outcome", by="account", volume="tickets"
    )
    cells = log.assign(resolved=log["outcome"] == "resolved").groupby(["account", "action"])

    def raw(column: str, pooled: np.ndarray) -> np.ndarray:
        means = cells[column].mean().unstack().reindex(index=drawn.types, columns=drawn.actions).to_numpy(float)
        return np.where(np.isnan(means), pooled, means)

    rates = raw("resolved", drawn.probabilities[:, 1])
    return {
        "pooled": drawn.replace(type_probabilities=None, type_costs=None),
        "raw": drawn.replace(type_probabilities=np.stack([1 - rates, rates], 2), type_costs=raw("cost", drawn.costs)),
        "estimate": drawn,
    }


def trial(accounts: int, kind: str, seed: int, iterations: int = 1000) -> dict[str, float]:
    """What each way's three contracts earn on the true market, and state, as shares of what the truth's own earn."""
    rng = np.random.default_rng([accounts, seed])
    truth = true_market(accounts, kind, rng)
    markets = estimates(truth, log_of(truth, rng)) | {"truth": truth}
    with counted_time():
        found = {
            way: pm.solve(market, max_contracts=3, time_limit=iterations / 1000) for way, market in markets.items()
        }
    earned = {way: pm.evaluate(truth, found[way].menu).profit / found["truth"].profit for way in WAYS}
    return earned | {f"{way} states": found[way].profit / found["truth"].profit for way in WAYS}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--accounts", type=int, nargs="+", default=[30, 200])
    options = parser.parse_args()
    warnings.simplefilter("ignore", pm.MenuWarning)
    print("| accounts | ease | pooled | raw | `by=` | lead over raw | pooled states | raw states | `by=` states |")
    for accounts in options.accounts:
        for kind in ("spread", "two kinds"):
            trials = pd.DataFrame([trial(accounts, kind, seed) for seed in range(options.seeds)])
            means, lead = [f"{mean:.1%}" for mean in trials.mean()], 100 * (trials["estimate"] - trials["raw"])
            cells = [accounts, kind, *means[:3], f"{lead.mean():.1f} ± {lead.sem():.1f}", *means[3:]]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
