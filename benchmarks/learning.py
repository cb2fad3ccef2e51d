"""Measure the figures of docs/choices.md.

python -m benchmarks.learning --data FOLDER     # about 20 minutes; the folder holds camera.csv
python -m benchmarks.learning --only camera
"""

import argparse
import os
import resource
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor

import pyomo_menus as pm

from .simulation import answered, buyers_of, price_test, random_survey, rescaled, true_types

SEEDS = (101, 102, 103, 104)  # the fit was tuned on seeds up to 10
FEATURES = ["pixels", "zoom", "video", "swivel", "wifi"]
BRANDS = ["canon", "sony", "nikon", "panasonic"]


def guesses(seed: int) -> dict[str, pm.Market]:
    drawn = {family: pm.random_market(family, 6, 4, 6, seed) for family in ("training", "niche")}
    return {name: pm.example(name) for name in ("automl", "recruiting")} | drawn


def best_menu(market: pm.Market) -> pm.Menu:
    return pm.solve(market, max_contracts=3, time_limit=3).menu


def trial(guess: pm.Market, seed: int, parts: list[str]) -> Iterator[dict]:
    """For each way to set prices, what they earn from fresh buyers, as a share of the best three contracts' profit."""
    rng = np.random.default_rng([seed, *guess.shape, int(guess.largest_value)])
    types = true_types(guess, rng)
    fresh, asked = buyers_of(types, 100_000, rng), buyers_of(types, 3_000, rng)
    best = pm.evaluate(fresh, best_menu(buyers_of(types, 10_000, rng))).profit
    guessed = best_menu(buyers_of(guess, 5_000, rng, spread=0.4))
    lists, survey = [rescaled(guessed, rng) for _ in range(16)], random_survey(guess, 300, 10, rng)

    def learned(name: str, table: pd.DataFrame, iterations: int | None = None) -> tuple[pm.Fit, dict]:
        choices, began = answered(table, asked), time.perf_counter()
        fit = pm.learn(guess, choices, seed=seed, iterations=iterations, must_choose=False)
        seconds, menu = time.perf_counter() - began, best_menu(fit.market)
        profit, (low, high) = pm.evaluate(fresh, menu).profit, fit.forecast(menu).range
        figures = {"share": profit / best, "held": low <= profit <= high, "width": (high - low) / best}
        return fit, {"prices from": name, **figures, "seconds": seconds}

    def then(name: str, more: list[pm.Menu]) -> dict:
        second = price_test(guess, more, 1_000).assign(buyer=lambda table: table["buyer"] + 2_000)
        return learned(name, pd.concat([first, second], ignore_index=True), iterations=640)[1]

    yield {"prices from": "the guess", "share": pm.evaluate(fresh, guessed).profit / best}
    if "test" in parts:
        first = price_test(guess, lists[:12], 2_000)
        seen = [pm.evaluate(asked.of_types(range(k, 2_000, 12)), lists[k]).profit for k in range(12)]
        yield {"prices from": "the best list tried", "share": pm.evaluate(fresh, lists[np.argmax(seen)]).profit / best}
        fit, figures = learned("a price test", first)
        yield figures
        if "next" in parts:
            yield then("then 4 random lists", lists[12:])
            yield then("then 4 from next_test", fit.next_test(4))
    if "survey" in parts:
        yield learned("a survey of random tasks", survey)[1]
        yield learned("a questionnaire", pm.questionnaire(guess, 300, 10, seed=seed))[1]


def records_of(name: str, seed: int, parts: list[str]) -> list[dict]:
    warnings.simplefilter("ignore", pm.MenuWarning)
    records = list(trial(guesses(seed)[name], seed, parts))
    for record in records:
        print(name, seed, *(f"{x:.3f}" if isinstance(x, float) else x for x in record.values()), flush=True)
    return records


def camera(path: Path) -> str:
    """An action for each brand, which yields its own outcome or a feature. A camera bars the features that it lacks."""
    rows = pd.read_csv(path)
    actions = np.where(rows[BRANDS].any(axis=1), rows[BRANDS].idxmax(axis=1), "none")
    table = pd.DataFrame({"buyer": rows["id"], "task": rows["task"], "action": actions, "upfront": rows["price"]})
    table = table.assign(**{q: rows[q].map({1: 0, 0: "barred"}) for q in FEATURES}, chosen=rows["choice"])
    odds = np.hstack([np.eye(4), np.ones((4, 5))]) / 6
    guess = pm.Market.from_arrays([1], [0] * 4, odds, [[3] * 9], actions=BRANDS, outcomes=BRANDS + FEATURES)
    began, later = time.perf_counter(), table[table["task"] > 12]
    chances = pm.learn(guess, table[table["task"] <= 12]).predict(later).reshape(-1, 5)
    taken = later["chosen"].to_numpy().reshape(-1, 5) == 1
    right, score = (chances.argmax(axis=1) == taken.argmax(axis=1)).mean(), np.log(chances[taken]).mean()
    return f"camera: {right:.1%} guessed right, log-likelihood {score:.3f} a task, {time.perf_counter() - began:.0f} s"


def tenfold() -> str:
    guess, rng, seconds = pm.example("automl"), np.random.default_rng(SEEDS[0]), []
    table = answered(random_survey(guess, 3_000, 10, rng), buyers_of(true_types(guess, rng), 3_000, rng))
    for part in (table[table["buyer"] <= 300], table):
        began = time.perf_counter()
        pm.learn(guess, part)
        seconds.append(time.perf_counter() - began)
    return "3,000 choices: {:.0f} s; 30,000 choices: {:.0f} s".format(*seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = ["test", "next", "survey", "camera", "tenfold"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--data", type=Path, default=Path(os.environ.get("PYOMO_MENUS_DATA", "data")))
    given = parser.parse_args()
    warnings.simplefilter("ignore", pm.MenuWarning)
    if {"test", "survey"} & set(given.only):
        with ProcessPoolExecutor(2) as pool:
            trials = [pool.submit(records_of, name, seed, given.only) for seed in given.seeds for name in guesses(seed)]
        records = [record for each in trials for record in each.result()]
        table = pd.DataFrame(records).astype({"held": float}).groupby("prices from", sort=False)
        print(table.agg({"share": ["mean", "min"], "held": "sum", "width": "mean", "seconds": "max"}).round(3))
    if "camera" in given.only:
        print(camera(path) if (path := given.data / "camera.csv").exists() else f"Skipping {path}: it is not there.")
    if "tenfold" in given.only:
        print(tenfold())
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(f"Peak memory of any process: {peak / 1e6:.2f} GB")


if __name__ == "__main__":
    main()
