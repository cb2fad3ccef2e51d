"""What the benchmarks that compare two runs of a case share: choosing cases, running one, and keeping the figures."""

import argparse
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyomo_menus as pm

from .cases import Case, cases

Figures = dict[str, Any]


def parser(description: str | None, results: str) -> argparse.ArgumentParser:
    found = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    found.add_argument("--seeds", nargs="+", type=int, default=[0], help="of the search; a case runs once with each")
    found.add_argument("--scale", type=float, default=1.0, help="multiplies every time limit")
    found.add_argument("--results", type=Path, default=Path(results), help="runs in this file are not made again")
    found.add_argument("--data", type=Path, default=Path(os.environ.get("PYOMO_MENUS_DATA", "data")))
    return found


def cases_by_name(data: Path) -> dict[str, Case]:
    """A name is a case's work, method and market, as in "12x4x8; two-part(max_contracts=3); niche"."""
    return {"; ".join(filter(None, (case.work, case.method, case.market))): case for case in cases(data)}


def measure(case: Case, seconds: float, seed: int) -> Figures:
    """Times the whole call, once the imports are done. The value is the objective's, with any term."""
    market = case.make()
    pm.solve(pm.known_market("4.2"))
    began = time.perf_counter()
    result = pm.solve(market, **case.keywords | {"time_limit": seconds, "seed": seed})
    return {
        "seconds": time.perf_counter() - began,
        "proved": result.status == "optimal",
        "value": result.objective_value if result.has_menu else 0.0,
        "gap": 1.0 if result.gap is None else result.gap,
        "steps": sorted({step.name for step in result.steps}),
    }


class Results:
    """A file with a line for each run, so that a benchmark that was broken off can resume."""

    def __init__(self, path: Path) -> None:
        lines = path.read_text().splitlines() if path.exists() else []
        self.path, self.runs = path, {tuple(run["key"]): run for run in map(json.loads, lines)}

    def of(self, key: tuple, run: Callable[[], Figures]) -> Figures:
        if key not in self.runs:
            self.runs[key] = figures = {"key": key, **run()}
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a") as file:
                file.write(json.dumps(figures) + "\n")
            print(*key, "{value:.6g}, gap {gap:.2%}, {seconds:.3g} s".format(**figures), sep=" | ", flush=True)
        return self.runs[key]


def change(value: float, base: float) -> float:
    """As a share of the larger of the two."""
    return (value - base) / (max(abs(value), abs(base)) or 1)


def markdown(heading: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [heading, ["---"] * len(heading), *rows])
