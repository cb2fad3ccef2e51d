"""Time the textbook model against program 5.1 with `pm.benchmark`, and write that table into docs/speed.md.

python -m benchmarks.models                  # about five minutes, on an otherwise idle machine
python -m benchmarks.models --time-limit 0.1 --print

The last row of each size is `pm.solve` with its search, so that the table tells the two gains apart.
"""

import argparse
import re
from pathlib import Path
from statistics import fmean

import pyomo_menus as pm
from pyomo_menus.studies.study import SECONDS_SHIFT, shifted_geometric_mean
from pyomo_menus.theory.random_markets import FAMILIES

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
MARK = "<!-- formulations -->"
SEEDS = (101, 102)  # of the markets
SHAPES = [(6, 3, 6), (10, 4, 10)]
MODELS = {"big-m-textbook": "`big-m-textbook`", "big-m": "`big-m`", "two-part": "Program 5.1 (`two-part`)"}
MEASURED = ("optimal", "time_limit", "approximate")  # a large M can end so, and then counts as not proved
HEADER = ["size", "model", "proved optimal", "seconds", "nodes", "root gap", "final gap"]


def figure(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def rows_for(shape: tuple[int, int, int], time_limit: float, seeds: tuple[int, ...]) -> tuple[list[list[str]], dict]:
    size = "x".join(map(str, shape))
    markets = {f"{family} {seed}": pm.random_market(family, *shape, seed) for family in FAMILIES for seed in seeds}
    study = pm.benchmark(markets, list(MODELS), time_limit=time_limit, progress=True)
    if failed := [run for run in study.runs if run.status not in MEASURED] or study.disagreements:
        raise SystemExit(f"The page was left as it is: {failed[0]}")
    if not study.complete:
        raise SystemExit("The page was left as it is.")
    forms = {"seconds": ".2f", "nodes": ",.0f", "root_gap": ".1%", "gap": ".1%"}
    rows = [
        [
            size,
            MODELS[row["formulation"]],
            f"{row['solved']} of {row['runs']}",
            *(figure(row[k], forms[k]) for k in forms),
        ]
        for row in study.to_dict()["summary"]
    ]
    pm.solve(pm.known_market("4.2"))  # imports
    results = []
    for market in markets.values():
        results.append(pm.solve(market, time_limit=time_limit, threads=1))
        if results[-1].status not in MEASURED:  # as after Ctrl-C
            raise SystemExit("The page was left as it is.")
    proved = [result.status == "optimal" for result in results]
    times = [result.seconds if is_proved else time_limit for result, is_proved in zip(results, proved, strict=True)]
    seconds, gap = shifted_geometric_mean(times, SECONDS_SHIFT), fmean(result.gap for result in results)
    searched = [
        size,
        "`pm.solve`, with the search",
        f"{sum(proved)} of {len(proved)}",
        f"{seconds:.2f}",
        "",
        "",
        f"{gap:.1%}",
    ]
    return [*rows, searched], study.environment


def section(time_limit: float, shapes: list[tuple[int, int, int]], seeds: tuple[int, ...]) -> str:
    lines = [HEADER, ["---", "---", *["--:"] * 5]]
    for shape in shapes:
        rows, environment = rows_for(shape, time_limit, seeds)
        lines += rows
    measured = (
        "Measured on one thread of {machine}, with {system}, Python {python}, Pyomo {pyomo} and HiGHS {highs}. "
        "The limit is {time_limit:g} s."
    ).format(**environment | {"system": environment["system"].split()[0]})
    return "\n".join([*(f"| {' | '.join(line)} |" for line in lines), "", measured])


def with_section(page: str, text: str) -> str:
    return re.sub(rf"{MARK}\n.*?{MARK}", lambda _: f"{MARK}\n\n{text}\n\n{MARK}", page, flags=re.DOTALL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--time-limit", type=float, default=40)
    parser.add_argument("--print", action="store_true", help="leave the page as it is")
    arguments = parser.parse_args()
    print(text := section(arguments.time_limit, SHAPES, SEEDS))
    if not arguments.print:
        PAGE.write_text(with_section(PAGE.read_text(encoding="utf-8"), text), encoding="utf-8")


if __name__ == "__main__":
    main()
