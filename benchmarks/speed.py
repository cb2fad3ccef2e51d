"""Measure every speed figure in docs/speed.md, and rewrite its table and plot.

    python -m benchmarks.speed                      # about an hour, on an otherwise idle machine
    python -m benchmarks.speed --only 10x4x10       # one part, printed and not saved

The search was tuned on seeds up to 10, so those are not used here.
"""

import argparse
import csv
import os
import resource
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from loky import ProcessPoolExecutor

import pyomo_menus as pm
from pyomo_menus.theory.random_markets import FAMILIES

from .markets import envy_free_market, single_parameter_market
from .write_up import Run, table, write_up

SEEDS = (101, 102, 103)
METHODS = {
    "default": {},
    "program 5.1": {"accelerate": False},
    "big-m-textbook": {"formulation": "big-m-textbook", "accelerate": False},
}
# Size: the time limit, and how many seeds each method gets. Baselines that only ever reach the limit get fewer.
SIZES = {
    "3x2x3": (60, [3, 3, 3]),
    "10x4x10": (120, [3, 3, 3]),
    "20x5x12": (60, [3, 1, 1]),
    "50x6x20": (60, [2, 1, 1]),
    "200x8x30": (120, [1, 0, 0]),
}


@dataclass(frozen=True)
class Case:
    work: str
    method: str
    make: partial[pm.Market]
    keywords: dict[str, object]
    published: float | None = None


def cases(data: Path) -> Iterator[Case]:
    for size, (limit, counts) in SIZES.items():
        for (method, keywords), count in zip(METHODS.items(), counts, strict=True):
            for family in FAMILIES:
                for seed in SEEDS[:count]:
                    make = partial(pm.random_market, family, *map(int, size.split("x")), seed)
                    yield Case(size, method, make, {"time_limit": limit, **keywords})
    for types in (1_000, 10_000, 100_000):
        make = partial(single_parameter_market, types, 20, 10, SEEDS[0])
        yield Case(f"{types}x20x10", "single-parameter", make, {"formulation": "single-parameter"})
    make = partial(single_parameter_market, 10_000, 20, 10, SEEDS[0])
    yield Case("10000x20x10", "single-parameter-profit", make, {"formulation": "single-parameter-profit"})
    for shape, formulation in [
        ((2, 3, 100), "fptas(epsilon=0.01)"),
        ((3, 2, 8), "fptas(epsilon=0.1)"),
        ((12, 4, 8), "two-part(max_contracts=3)"),
    ]:
        for family in FAMILIES:
            make = partial(pm.random_market, family, *shape, SEEDS[0])
            yield Case("x".join(map(str, shape)), formulation, make, {"formulation": formulation, "time_limit": 60})
    if not (optima := data / "envy_free" / "optima.csv").exists():
        print(f"Skipping envy_free: there is no {optima}.")
        return
    for row in csv.DictReader(optima.read_text().splitlines()):
        make = partial(envy_free_market, optima.with_name(row["file"]))
        yield Case("envy_free", "default", make, {"time_limit": 60}, float(row["optimal_revenue"]) / 50)


def measure(case: Case) -> Run:
    """Times the whole call, once the imports are done."""
    market = case.make()
    pm.solve(pm.known_market("4.2"))
    began = time.perf_counter()
    result = pm.solve(market, **case.keywords)
    seconds = time.perf_counter() - began
    peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    reached = case.published and abs(result.profit / case.published - 1) <= 2e-4
    return Run(case.work, case.method, result.status == "optimal", seconds, result.gap, peak / 1e6, reached)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", help="sizes such as 10x4x10, or envy_free")
    parser.add_argument("--data", type=Path, default=Path(os.environ.get("PYOMO_MENUS_DATA", "data")))
    arguments = parser.parse_args()
    runs = []
    for case in cases(arguments.data):
        if not arguments.only or case.work in arguments.only:
            with ProcessPoolExecutor(1) as fresh:  # so that peak memory is this case's own
                runs.append(fresh.submit(measure, case).result())
            print(case.make.args, runs[-1], flush=True)
    print(table(runs))
    if not arguments.only:
        write_up(runs)


if __name__ == "__main__":
    main()
