"""How long 100,000 accounts with 6 actions and 20 outcomes take to evaluate, and in how much memory.

    python -m benchmarks.accounts [--accounts 100000]

Every account has its own volume, odds and costs. The menu has six contracts, each with a fee, usage prices and
allowances. Times leave out the imports; peak memory includes them, and the making of the market. Linux only.
"""

import argparse
import resource
import time
from collections.abc import Callable

import numpy as np

import pyomo_menus as pm


def tiers(market: pm.Market) -> pm.Menu:
    """A higher fee buys a better action and more of each outcome. The first two tiers cap the jobs."""
    prices = dict(zip(market.outcomes, 0.5 * np.median(market.values, axis=0), strict=True))
    return pm.Menu(
        pm.Contract(
            f"tier {k + 1}",
            action,
            usage_prices=prices,
            fee=5 * 2**k,
            included=dict.fromkeys(market.outcomes[1:], 0.1 * 2**k),
            max_jobs=200 * (k + 1) if k < 2 else None,
        )
        for k, action in enumerate(market.actions)
    )


def timed[T](name: str, work: Callable[[], T]) -> T:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"| {name} | {wall:.2f} | {cpu:.2f} | {peak / 1e6:,.0f} |", flush=True)
    return result


def main(given: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=100_000)
    accounts, evaluate = parser.parse_args(given).accounts, pm.evaluate
    print("| work | seconds | CPU seconds | peak MB so far |\n|---|---|---|---|")
    market = timed("Draw and check the market", lambda: pm.random_market("accounts", accounts, 6, 20, seed=101))
    menu = tiers(market)
    evaluation = timed("`evaluate`", lambda: evaluate(market, menu))
    timed("Its profit, shares and a record of each account", lambda: (evaluation.profit, evaluation.buyers))
    print(f"\nProfit {evaluation.profit:.2f}; shares {', '.join(f'{s:.0%}' for s in evaluation.shares.values())}")


if __name__ == "__main__":
    main()
