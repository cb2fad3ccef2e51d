"""What each step of the plans is worth: solve with and without it, on cases in which it runs.

python -m benchmarks.leave_one_out --write --scale 0.5                  # about ten minutes, on an idle machine
python -m benchmarks.leave_one_out --steps tiers pooling --seeds 0 1 2 --scale 3

Delete the file of results once the code has changed.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from statistics import fmean, geometric_mean
from unittest.mock import patch

from pyomo_menus.methods import plan
from pyomo_menus.methods.steps import Step

from . import trials
from .cases import VARIED, Case
from .trials import Figures
from .write_up import DOCS

PLANS = ("PLAN", "DIRECT", "FLAT")
# Without one of these, some problem gets no answer or no proof, or a start that was given is ignored.
REQUIRED = {
    *("merge identical types", "read the model", "shortcut", "the bare model", "build the model", "solve the model"),
    *("load the menu", "proof", "proof over bids", "your start", "the formulation's start"),
}

# A case's name, and its time limit.
SMALL = [("20x5x12; default; training 101", 6), ("20x5x12; default; niche 101", 6)]
MEDIUM = [("50x6x20; default; uniform 101", 10), ("50x6x20; default; niche 101", 10)]
LARGE = [("200x8x30; default; uniform 101", 20), ("200x8x30; default; training 101", 20)]
HUGE = [("1000x6x20; default; uniform 101", 20), ("1000x6x20; default; niche 101", 20)]
FLAT = [(f"{VARIED}; upfront-only; training", 8), (f"{VARIED}; upfront-only; niche", 8)]
RULED = [(f"{VARIED}; max_bill; uniform", 12), (f"{VARIED}; capacity; training", 12)]
TWO_ACTIONS = [(f"{VARIED}; own rule: two actions; {family}", 12) for family in ("uniform", "niche")]
ACCOUNTS = [("20x3x3, accounts; default; 101", 6), ("50x3x3, accounts; default; 101", 10)]
SURVEY = [("3000x4x10; upfront-only, to 0.1%; uniform", 8), ("100000x2x10; upfront-only, to 0.01%; niche", 8)]
ITEMS, MANY_ITEMS = [("envy_free_large, 100", 8)], [("envy_free_large, 500", 12)]
CASES = {
    "flat start": SMALL + MEDIUM[:1],
    "Lagrangian bound": MEDIUM + LARGE[:1],
    "tiers": HUGE,
    "pooling": HUGE,
    "LP and dive": SMALL + MEDIUM[:1] + LARGE[:1],
    "slice cuts": MEDIUM,
    "related types": LARGE[:1],
    "related types, second thread": LARGE[:1],
    "related types, beside the proof": SMALL + MEDIUM,
    "flat prices": FLAT + SURVEY + ITEMS,
    "boxes": SURVEY[:1],
    "envy cuts": FLAT,
    "LP bound": MANY_ITEMS,
    "regions, beside the LP": MANY_ITEMS,
    "regions, beside the proof": FLAT + ITEMS,
    "regions": MANY_ITEMS,
    "regions, second thread": MANY_ITEMS,
    "local search": [*RULED, ("12x4x8; two-part(max_contracts=3); uniform", 6)],
    "fewer actions": TWO_ACTIONS,
    "bound without rules": [("1000x6x20; 6 contracts, 20 s; uniform 101", 8)],
    "bound by groups": [("300x3x3, accounts; max_contracts=3; 101", 10)],
    "place the start": RULED,
    "split LP and dive": RULED + ACCOUNTS,
    "neighbourhoods, beside the LP": RULED,
    "split proof": RULED[:1] + ACCOUNTS,
    "neighbourhoods, beside the split proof": RULED,
    "neighbourhoods": [("12x4x8; two-part(max_contracts=3); uniform", 6)],
}


def step_names() -> list[str]:
    return [each.name for name in PLANS for step in getattr(plan, name) for each in (step, step.beside) if each]


def _without(name: str, steps: tuple[Step, ...]) -> Iterator[Step]:
    """A step that ran beside the one left out now runs alone, if it would on one thread."""
    for step in steps:
        if step.name != name:
            yield replace(step, beside=None) if step.beside and step.beside.name == name else step
        elif (helper := step.beside) and helper.share:
            yield replace(helper, when=lambda it, step=step, helper=helper: step.when(it) and helper.when(it))


@contextmanager
def left_out(name: str) -> Iterator[None]:
    with patch.multiple(plan, **{each: tuple(_without(name, getattr(plan, each))) for each in PLANS}):
        yield


def measure(case: Case, seconds: float, seed: int, without: str) -> Figures:
    with left_out(without):
        return trials.measure(case, seconds, seed)


def worth(pairs: list[tuple[Figures, Figures]]) -> list[str]:
    """From runs with and without a step. Time counts only where one of the two was proved."""
    lost = [-trials.change(without["value"], whole["value"]) for whole, without in pairs]
    wider = [100 * (without["gap"] - whole["gap"]) for whole, without in pairs]
    slower = [without["seconds"] / whole["seconds"] for whole, without in pairs if whole["proved"] or without["proved"]]
    return [
        str(len(pairs)),
        f"{fmean(lost):.2%} ({max(lost):.2%})",
        f"{fmean(wider):.2f} ({max(wider):.2f})",
        f"{geometric_mean(slower):.2f} ({max(slower):.2f})" if slower else "",
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = trials.parser(__doc__, "build/leave_one_out.jsonl")
    parser.add_argument("--steps", nargs="+", choices=step_names(), default=step_names(), metavar="STEP")
    parser.add_argument("--cases", nargs="+", help="the starts of cases' names, in place of each step's own; 10 s each")
    parser.add_argument("--write", action="store_true", help="put the table in docs/speed.md")
    given = parser.parse_args(arguments)
    results, cases, rows = trials.Results(given.results), trials.cases_by_name(given.data), []

    def runs_with_and_without(step: str) -> Iterator[tuple[Figures, Figures]]:
        for start, limit in [(start, 10) for start in given.cases] if given.cases else CASES.get(step, []):
            if (name := next((name for name in cases if name.startswith(start)), None)) is None:
                print(f"Skipping {start}: there is no such case.")
            for seed in given.seeds if name else ():
                key, run = (name, limit * given.scale, seed), partial(measure, cases[name], limit * given.scale, seed)
                if step in (whole := results.of((*key, ""), partial(run, "")))["steps"]:
                    yield whole, results.of((*key, step), partial(run, step))

    for step in given.steps:
        pairs = [] if step in REQUIRED else list(runs_with_and_without(step))
        rows.append([step, *(worth(pairs) if pairs else ["required" if step in REQUIRED else "none", "", "", ""])])
    heading = ["step left out", "runs", "profit lost", "points of gap added", "times as long to prove"]
    print(table := trials.markdown(heading, rows))
    if given.write:
        page = DOCS / "speed.md"
        page.write_text(re.sub(r"^\| step left out .*\n(\|.*\n)*", table + "\n", page.read_text(), flags=re.MULTILINE))


if __name__ == "__main__":
    main()
