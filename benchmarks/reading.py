"""How long large logs and surveys take to read, and in how much memory.

    python -m benchmarks.reading [--runs 100000 1000000] [--characters 400] [--respondents 100000]

Each file is read in a fresh process. Times leave out the imports; peak memory includes them. Linux only.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_menus as pm

FORMATS = ["csv", "jsonl", "json", "parquet"]
BUYERS = pd.DataFrame({"name": ["lab", "bank"], "weight": [3, 1], "poor": [10, 0], "good": [30, 90]})
BANDS = ["rough", "usable", "good", "excellent"]


def write_log(path: Path, runs: int, characters: int) -> None:
    """An evaluation log with a text for each run. Scores and durations seldom repeat, which is slowest."""
    random = np.random.default_rng(0)
    words = np.array(["the", "model", "said,", '"yes"', "and", "then\n", "wrote", "code", "café"])
    answers = np.array([" ".join(random.choice(words, characters))[:characters] for _ in range(1000)], dtype=object)
    frame = pd.DataFrame(
        {
            "id": np.arange(runs),
            "model": random.choice([f"model-{k}" for k in range(8)], runs),
            "answer": random.choice(answers, runs),
            "status": "FINISHED",
            "score": np.where(random.random(runs) < 0.02, np.nan, random.random(runs)),
            "duration": pd.to_timedelta(random.integers(10**8, size=runs), unit="us").astype(str),
        }
    )
    if path.suffix == ".csv":
        frame.to_csv(path, index=False)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        frame.to_json(path, orient="records", lines=path.suffix == ".jsonl")


def write_survey(path: Path, respondents: int) -> None:
    values = np.random.default_rng(0).uniform(0, 100, (respondents, len(BANDS))).cumsum(axis=1).round(2)
    pd.DataFrame(values, columns=BANDS).assign(country="PT").rename_axis("respondent id").to_csv(path)


def read(path: Path) -> None:
    """Runs in the fresh process, and prints its figures."""
    estimate = pm.estimate
    wall, cpu = time.perf_counter(), time.process_time()
    if path.stem == "survey":
        estimate(pd.DataFrame({"action": "a", "score": range(100), "cost": 1}), path, values=BANDS)
    else:
        estimate(path, BUYERS, action="model", duration="duration", rate=0.01, bands=[0.8])
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    # getrusage would report the peak of the parent, which wrote the file.
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(json.dumps([wall, cpu, int(peak) * 1024]))


def measure(path: Path, rows: int) -> None:
    command = [sys.executable, "-m", "benchmarks.reading", "--read", str(path)]
    wall, cpu, peak = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    size = path.stat().st_size
    print(f"| {path.name} | {rows:,} | {size / 1e6:,.0f} | {wall:.1f} | {cpu:.1f} | {peak / 1e6:,.0f} |", flush=True)
    path.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs="*", default=[100_000, 1_000_000])
    parser.add_argument("--respondents", type=int, nargs="*", default=[100_000])
    parser.add_argument("--characters", type=int, default=400, help="of text for each run")
    parser.add_argument("--formats", nargs="*", choices=FORMATS, default=FORMATS)
    parser.add_argument("--read", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.read:
        return read(arguments.read)
    print("| file | rows | MB | seconds | CPU seconds | peak MB |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in arguments.formats:
            for runs in arguments.runs:
                write_log(path := Path(folder, f"log.{suffix}"), runs, arguments.characters)
                measure(path, runs)
        for respondents in arguments.respondents:
            write_survey(path := Path(folder, "survey.csv"), respondents)
            measure(path, respondents)


if __name__ == "__main__":
    main()
