"""Run rows of the speed table on another checkout and on this one in turn, and print them side by side.

python -m benchmarks.against PYTHON FOLDER                               # every row once, in about 22 minutes
python -m benchmarks.against PYTHON FOLDER --only "20x5x12; default" max_bill --markets 3 --seeds 0 1 --scale 3

PYTHON is the other checkout's interpreter, and FOLDER is its root. Both run the cases as this checkout defines them.
Delete the file of results once the code has changed.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from shutil import copytree

from . import trials
from .cases import Case
from .trials import Figures

HERE = Path(__file__).parents[1]
SHARE = 0.2  # of each case's time limit, so that every row fits in one short run
NOISE = {"value": 0.005, "gap": 0.005, "seconds": 1.3}  # a row is marked if it is worse by more


def chosen(cases: dict[str, Case], only: list[str], markets: int) -> Iterator[str]:
    """Each row starts at another of its markets, so that all families are met."""
    rows = groupby(cases, key=lambda name: (cases[name].work, cases[name].method))
    for place, (_, row) in enumerate(rows):
        names = [name for name in row if any(part in name for part in only)]
        yield from (names[(place + k) % len(names)] for k in range(min(markets, len(names))))


def measure_in(python: str, folder: Path, name: str, data: Path, seconds: float, seed: int) -> Figures:
    """In a fresh process, which imports the library from the folder and a copy of these benchmarks."""
    with tempfile.TemporaryDirectory() as copy:
        copytree(HERE / "benchmarks", Path(copy, "benchmarks"))
        code = (
            f"import json, pathlib, sys; sys.path.insert(0, {copy!r}); from benchmarks import trials;"
            f"case = trials.cases_by_name(pathlib.Path({str(data.resolve())!r}))[{name!r}];"
            f"print(json.dumps(trials.measure(case, {seconds}, {seed})))"
        )
        done = subprocess.run([python, "-B", "-c", code], cwd=folder, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def side_by_side(other: Figures, this: Figures) -> list[str]:
    gained = trials.change(this["value"], other["value"])
    worse = {
        "profit": gained < -NOISE["value"],
        "gap": this["gap"] > other["gap"] + NOISE["gap"],
        "time": other["proved"] and this["seconds"] > NOISE["seconds"] * other["seconds"] + 0.02,
    }
    return [
        f"{other['value']:.6g} / {this['value']:.6g} ({gained:+.2%})",
        f"{other['gap']:.2%} / {this['gap']:.2%}",
        f"{other['seconds']:.3g} / {this['seconds']:.3g}",
        ", ".join(figure for figure, is_worse in worse.items() if is_worse),
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = trials.parser(__doc__, "build/against.jsonl")
    parser.add_argument("python")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of cases' names")
    parser.add_argument("--markets", type=int, default=1, help="of each row")
    given = parser.parse_args(arguments)
    results, cases, rows = trials.Results(given.results), trials.cases_by_name(given.data), []
    checkouts = [(given.python, given.folder.resolve()), (sys.executable, HERE)]
    for name in chosen(cases, given.only, given.markets):
        seconds = round(SHARE * given.scale * cases[name].keywords.get("time_limit", 120), 3)
        for seed in given.seeds:
            runs = []
            for python, folder in checkouts:
                run = partial(measure_in, python, folder, name, given.data, seconds, seed)
                runs.append(results.of((name, seconds, seed, str(folder)), run))
            rows.append([name, str(seed), *side_by_side(*runs)])
    print(trials.markdown(["case", "seed", "objective, other / this", "gap", "seconds", "worse in"], rows))


if __name__ == "__main__":
    main()
