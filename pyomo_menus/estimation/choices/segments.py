"""Divides a guess's types into segments, and says which accounts may belong to each."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...domain.market import Market
from .tasks import Tasks

FEWEST_SEGMENTS, MOST_SEGMENTS = 3, 12  # by default; one log-normal fits few demand curves
LEAST_SPREAD = 0.4  # of the logarithms of a segment's volumes


@dataclass(frozen=True)
class Accounts:
    """The accounts that drawn buyers are given, and how they go with segments. So values can vary with volume."""

    shares: np.ndarray  # [segment, type]: of the segment's buyers. Each type is in some segment, if only barely
    sizes: np.ndarray | None  # [segment, 2]: the mean and deviation of the logarithms of its volumes
    types: np.ndarray  # [account], or -1 where any may do
    volumes: np.ndarray  # [account], or NaN where it is the type's
    weights: np.ndarray  # [account], summing to 1

    def affinity(self, types: np.ndarray, volumes: np.ndarray) -> np.ndarray:
        """[segment, ...]: how likely such an account is in each, up to a factor."""
        logs = np.where((self.shares[:, types] > 0) | (types < 0), 0.0, -np.inf)
        if self.sizes is not None:
            means, spreads = self.sizes.T.reshape(2, -1, *[1] * types.ndim)
            logs -= np.nan_to_num(((np.log(np.maximum(volumes, 1e-9)) - means) / spreads) ** 2 / 2 + np.log(spreads))
        return np.exp(logs - logs.max(axis=0)).astype(np.float32) + np.float32(1e-20)

    def draw(self, weights: np.ndarray, each: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """[population, buyer]: segments, types and volumes. `weights` is [population, segment]."""
        evenly = (np.arange(each) + rng.random((len(weights), 1))) / each
        picks = np.searchsorted(self.weights.cumsum()[:-1], evenly, side="right")
        affinity, types = self.affinity(self.types, self.volumes), self.types[picks]
        chances = ((own[:, None] * affinity[:, picked]).cumsum(0) for own, picked in zip(weights, picks, strict=True))
        segments = np.array([(rng.random(each) * sums[-1] >= sums[:-1]).sum(axis=0) for sums in chances])
        for k, shares in enumerate(self.shares):
            unknown = (segments == k) & (types < 0)
            types[unknown] = rng.choice(len(shares), unknown.sum(), p=shares)
        return segments, types, self.volumes[picks]


class Segments(NamedTuple):
    names: tuple[str, ...]
    weights: np.ndarray  # [segment]
    values: np.ndarray  # [segment, outcome]
    accounts: Accounts | None = None


def segments_by_value(market: Market, wanted: int | None, rng: np.random.Generator) -> Segments:
    """For types that differ only in their values."""
    types = market.merged()
    wanted = wanted or _usual_count(len(types.types))
    if wanted < len(types.types):
        members = _members(_clusters(_points(types), types.weights, wanted, rng)) * types.weights
        weights = members.sum(axis=1)
        return Segments(_numbered(len(weights)), weights, members @ types.values / weights[:, None])
    of, names = _copies(types.types, types.weights, wanted)
    return Segments(names, types.weights[of] / np.bincount(of)[of], types.values[of])


def segments_of_accounts(market: Market, wanted: int | None, tasks: Tasks | None, rng: np.random.Generator) -> Segments:
    """Types that are alike in values and volume share a segment.

    If the guess has one volume for all, and the buyers in `tasks` have several, segments are copied for each size.
    """
    types, volumes, weights = _pool(market, tasks)
    logs, seen = np.log(np.maximum(market.jobs, 1e-9)), np.log(volumes[volumes > 0])
    is_sized_by_table = np.ptp(logs) == 0 and len(seen) > 0 and np.ptp(seen) > 0
    present = np.flatnonzero(market.weights)
    wanted = wanted or (min(3 * len(present), MOST_SEGMENTS) if is_sized_by_table else _usual_count(len(present)))
    most = max(wanted // 2, 1) if is_sized_by_table else wanted
    points = np.column_stack([_points(market), 0.15 * np.log1p(market.jobs)])
    if len(present) <= most:
        group = ((points[:, None] - points[present]) ** 2).sum(axis=2).argmin(axis=1)
        group[present] = range(len(present))
    else:
        group = _clusters(points, market.weights, most, rng)
    members = _members(group) * np.maximum(market.weights, 1e-12)
    totals, shares = members.sum(axis=1), members / members.sum(axis=1, keepdims=True)
    labels = tuple(market.types[t] for t in present) if len(present) <= most else _numbered(len(totals))
    of, names = _copies(labels, totals, max(len(totals), wanted if len(present) <= most or is_sized_by_table else 0))
    copies, shares = np.bincount(of)[of], shares[of]
    if is_sized_by_table:
        ranks = (np.arange(len(of)) - np.searchsorted(of, of) + 0.5) / copies
        means, spreads = seen.mean() + seen.std() * np.vectorize(NormalDist().inv_cdf)(ranks), seen.std() / copies
    else:
        means = shares @ logs
        spreads = np.sqrt((shares * (logs - means[:, None]) ** 2).sum(axis=1))
    sizes = np.column_stack([means, np.maximum(spreads, LEAST_SPREAD)]) if len(seen) else None
    accounts = Accounts(shares, sizes, types, volumes, weights)
    return Segments(names, totals[of] / copies / totals.sum(), shares @ market.values, accounts)


def _pool(market: Market, tasks: Tasks | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Types, volumes and weights, by volume: of the table's buyers if it adds to the market's, and else of those."""
    if tasks is not None and (tasks.type < 0).all() and np.isnan(tasks.volume).all():
        return np.array([-1]), np.array([np.nan]), np.ones(1)  # the choices then tell each type's weight
    types, volumes, weights = np.arange(len(market.types)), market.jobs, market.weights
    if tasks is not None:
        is_news = ~np.isnan(tasks.volume) & ((tasks.type < 0) | (tasks.volume != market.jobs[tasks.type]))
        if is_news.any() and market.volumes is not None:
            types, volumes = tasks.type[tasks.firsts], tasks.volume[tasks.firsts]
            weights = np.full(len(types), 1 / len(types))
    order = np.argsort(volumes, kind="stable")
    return types[order], volumes[order], weights[order]


def _usual_count(types: int) -> int:
    return min(types * -(-FEWEST_SEGMENTS // types), MOST_SEGMENTS)


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"segment {k + 1}" for k in range(count))


def _copies(names: tuple[str, ...], weights: np.ndarray, wanted: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """What each segment is a copy of, and its name. The heaviest get most copies."""
    copies = np.ones(len(names), int)
    while copies.sum() < wanted:
        copies[(weights / copies).argmax()] += 1
    labels = (f"{name} ({k + 1})" if n > 1 else name for name, n in zip(names, copies, strict=True) for k in range(n))
    return np.repeat(np.arange(len(names)), copies), tuple(labels)


def _points(market: Market) -> np.ndarray:
    return np.sqrt(np.maximum(market.values, 0) / market.values.max())


def _clusters(points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """[type]: which of up to this many groups of similar points it is in."""
    from scipy.cluster.vq import kmeans, vq

    return vq(points, kmeans(points[rng.choice(len(points), 2000, p=weights)], count, seed=rng)[0])[0]


def _members(group: np.ndarray) -> np.ndarray:
    return group == np.unique(group)[:, None]
