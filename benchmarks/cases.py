"""What the speed benchmark solves. The search was tuned on seeds up to 10, so those are not used here."""

import csv
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pyomo_menus as pm
from pyomo_menus.theory.random_markets import FAMILIES

from . import ruled
from .markets import envy_free_market, single_parameter_market, uniform_population

SEEDS = (101, 102, 103)
METHODS = {
    "default": {},
    "program 5.1": {"accelerate": False},
    "big-m-textbook": {"formulation": "big-m-textbook", "accelerate": False},
}
# Size: the time limit, and how many seeds each method gets. Baselines that only ever reach the limit get fewer.
SIZES = {
    "3x2x3": (60, [3, 3, 3]),
    "10x4x10": (60, [3, 3, 1]),
    "20x5x12": (60, [3, 1, 0]),
    "50x6x20": (60, [1, 0, 0]),
    "200x8x30": (120, [1, 0, 0]),
    "1000x6x20": (60, [1, 0, 0]),
}
FLAT_GAPS = {"500x4x10": 1e-4, "3000x4x10": 1e-3, "10000x4x10": 1e-2, "100000x2x10": 1e-4, "100000x3x10": 5e-3}
KNOWN_OPTIMA = {2: 0.5492, 3: 0.8754, 4: 1.2196}  # by outcomes: Giannakopoulos and Koutsoupias, arXiv 1404.2329
PROVED_CONSUMERS = 200  # larger published instances only reach the limit, so one of each size is run
VARIED = "50x6x20, 30 s"


@dataclass(frozen=True)
class Case:
    work: str
    method: str
    market: str  # tells the markets of a row apart, and pairs them with another row's
    make: Callable[[], Any]
    keywords: dict[str, Any] = field(default_factory=dict)
    against: str | None = None  # the method of the same work whose profit this one's is a share of
    published: float | None = None
    fresh: Callable[[], pm.Market] | None = None  # buyers on whom the menu is replayed, to compare with `published`


def cases(data: Path) -> Iterator[Case]:
    yield from _by_size()
    yield from _other_formulations()
    yield from _variations()
    yield from _flat_prices()
    yield from _surveys()
    yield from _accounts()
    yield from _published(data / "envy_free" / "optima.csv", "optimal_revenue")
    yield from _published(data / "envy_free_large" / "published.csv", "best_revenue")


def _random(size: str, family: str, seed: int = SEEDS[0]) -> partial[pm.Market]:
    return partial(pm.random_market, family, *map(int, size.split("x")), seed)


def _by_size() -> Iterator[Case]:
    for size, (limit, counts) in SIZES.items():
        for (method, keywords), count in zip(METHODS.items(), counts, strict=True):
            for family in FAMILIES:
                for seed in SEEDS[:count]:
                    yield Case(
                        size, method, f"{family} {seed}", _random(size, family, seed), {"time_limit": limit, **keywords}
                    )
    for family in FAMILIES:
        keywords = {"time_limit": 20, "max_contracts": 6}
        yield Case(
            "1000x6x20", "6 contracts, 20 s", f"{family} {SEEDS[0]}", _random("1000x6x20", family), keywords, "default"
        )


def _other_formulations() -> Iterator[Case]:
    for types, formulation in [(100_000, "single-parameter"), (10_000, "single-parameter-profit")]:
        make = partial(single_parameter_market, types, 20, 10, SEEDS[0])
        yield Case(f"{types}x20x10", formulation, "", make, {"formulation": formulation})
    for size, formulation in [
        ("2x3x100", "fptas(epsilon=0.01)"),
        ("12x4x8", "two-part(max_contracts=3)"),
    ]:
        for family in FAMILIES:
            yield Case(size, formulation, family, _random(size, family), {"formulation": formulation, "time_limit": 60})


def _changed(change: Callable[..., Any], make: Callable[[], pm.Market], *arguments: Any) -> Any:
    return change(make(), *arguments)


def _variations() -> Iterator[Case]:
    limit, markets = {"time_limit": 30}, {family: _random("50x6x20", family) for family in FAMILIES}
    for method, against in [
        ("two-part", None),
        ("big-m", "two-part"),
        ("hidden-action", "two-part"),
        ("upfront-only", None),
        ("mandatory", "upfront-only"),
    ]:
        for name, make in markets.items():
            yield Case(VARIED, method, name, make, {"formulation": method, **limit}, against)
    for method, change in ruled.CHANGES.items():
        for name, make in markets.items():
            yield Case(VARIED, method, name, partial(_changed, change, make, ruled.GOOD_MENUS[name]), limit, "two-part")


def _flat_prices() -> Iterator[Case]:
    for size, gap in FLAT_GAPS.items():
        for family in FAMILIES:
            keywords = {"formulation": "upfront-only", "gap": gap, "time_limit": 60}
            yield Case(size, f"upfront-only, to {100 * gap:g}%", family, _random(size, family), keywords)


def _surveys() -> Iterator[Case]:
    limit = {"time_limit": 60}
    for outcomes, optimum in KNOWN_OPTIMA.items():
        make, fresh = (partial(uniform_population, outcomes, 1_000_000, seed) for seed in SEEDS[:2])
        keywords = {"max_contracts": outcomes - 1, **limit}
        yield Case(f"1000000x1x{outcomes}", f"max_contracts={outcomes - 1}", "", make, keywords, None, optimum, fresh)
    yield Case("1000000x6x20", "max_contracts=6", "", _random("1000000x6x20", "uniform"), {"max_contracts": 6, **limit})
    for size in ("10000x6x20", "100000x6x20"):
        make = _random(size, "uniform")
        yield Case(size, "max_contracts=6", "", make, {"max_contracts": 6, **limit})
        yield Case(size, "upfront-only", "", make, {"formulation": "upfront-only", **limit}, "max_contracts=6")
    make = partial(_changed, ruled.with_survey_rules, _random("100000x6x20", "uniform"))
    yield Case(
        "100000x6x20", "6, a cap, a capacity, a rival", "", make, {"max_contracts": 6, **limit}, "max_contracts=6"
    )


def _accounts() -> Iterator[Case]:
    three, six = {"max_contracts": 3, "time_limit": 30}, {"max_contracts": 6, "time_limit": 60}
    for size, method, keywords, seeds in [
        ("20x3x3", "default", {"time_limit": 60}, SEEDS),
        ("20x3x3", "as written", {"time_limit": 60, "accelerate": False}, SEEDS),
        ("50x3x3", "default", {"time_limit": 60}, SEEDS[:2]),
        ("300x3x3", "max_contracts=3", three, SEEDS[:2]),
        ("10000x3x3", "max_contracts=3", three, SEEDS[:1]),
        ("100000x6x20", "max_contracts=6", six, SEEDS[:1]),
    ]:
        for seed in seeds:
            yield Case(f"{size}, accounts", method, str(seed), _random(size, "accounts", seed), keywords)


def _published(listing: Path, revenue: str) -> Iterator[Case]:
    if not listing.exists():
        print(f"Skipping {listing.parent.name}: there is no {listing}.")
        return
    seen = set()
    for row in csv.DictReader(listing.read_text().splitlines()):
        path, consumers = listing.with_name(row["file"]), int(row.get("consumers", 50))
        work = listing.parent.name + f", {consumers}" * ("consumers" in row)
        if consumers > PROVED_CONSUMERS and work in seen:
            continue
        seen.add(work)
        make = partial(envy_free_market, path)
        yield Case(work, "default", path.stem, make, {"time_limit": 60}, published=float(row[revenue]) / consumers)
