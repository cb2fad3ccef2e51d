"""Branch and bound over boxes of prices, for few actions and any number of buyers.

A buyer who makes the same choice throughout a box pays an amount that is linear in the prices, and is dropped. So
the smaller a box, the fewer buyers it needs. Boxes with the highest bounds are halved, thousands at a time.

Option 0 is not buying, whose bid and price are 0. A price here is a margin: what is charged less the cost.
"""

import heapq
import math
from dataclasses import dataclass
from itertools import combinations, count

import numpy as np

from ...domain.market import Market
from ...support.watch import in_background
from .bids import Bids, Prices

FEW_PRICES = 4  # past this the solver may be quicker, and is given a turn
MOST_PRICES = 6  # on one menu; past this the LP bound is better
MOST_ACTIONS = 12  # every box has a range for each
MOST_ROOTS = 500  # choices of the actions on sale
FEWEST_TYPES = 100  # below this the solver is quicker, and below twice as many for each further price
BATCH = 40_000  # pairs of a box and a buyer that are bounded at once
MOST_BYTES = 600e6  # of open boxes; past this the search goes depth first
NARROWEST = 1e-9  # as a share of first-best welfare
MOST_BINS = 64


def suits_boxes(market: Market, max_contracts: int | None) -> bool:
    types, actions, _ = market.shape
    prices = min(actions, max_contracts or actions)
    has_few = prices <= MOST_PRICES and actions <= MOST_ACTIONS and math.comb(actions, prices) <= MOST_ROOTS
    return has_few and types >= FEWEST_TYPES * 2 ** max(prices - FEW_PRICES, 0)


@dataclass(frozen=True)
class Boxes:
    low: np.ndarray  # [option, box]: the lowest price
    high: np.ndarray  # [option, box]
    decided: np.ndarray  # [option, box]: the share of buyers who take it throughout the box
    bounds: np.ndarray  # [box]
    axis: np.ndarray  # [box]: the option whose range is to be halved; 0 if none need be
    counts: np.ndarray  # [box]: of undecided buyers
    buyers: np.ndarray  # those buyers, box after box

    @classmethod
    def joined(cls, parts: list["Boxes"]) -> "Boxes":
        return cls(*(np.concatenate(same, axis=-1) for same in zip(*(vars(p).values() for p in parts), strict=True)))

    def where(self, kept: np.ndarray) -> "Boxes":
        *by_box, buyers = vars(self).values()
        return Boxes(*(each[..., kept] for each in by_box), buyers[kept.repeat(self.counts)])  # type: ignore[call-arg]

    def halved(self) -> "Boxes":
        both, boxes = Boxes.joined([self, self]), np.arange(len(self.axis))
        middle = (self.low + self.high)[self.axis, boxes] / 2
        both.high[self.axis, boxes] = both.low[self.axis, boxes + len(boxes)] = middle
        return both

    @property
    def bytes(self) -> int:
        return sum(each.nbytes for each in vars(self).values())


class BoxSearch:
    def __init__(self, bids: Bids, max_contracts: int | None, threads: int) -> None:
        self.bids, self.threads = bids, min(threads, 2)
        self.amounts = np.full((bids.count + 1, len(bids.weights)), -1.0)  # [option, buyer]
        self.amounts[0], self.amounts[bids.actions + 1, bids.types] = 0, bids.amounts
        self.open: list[tuple[float, int, Boxes]] = []  # a heap, by bound
        self.urgent: list[Boxes] = []  # a stack, for when memory is short
        self.closed_bound = 0.0  # of the boxes that are done with
        self.pairs, self.bytes, self._order = 0, 0, count()

        # A root for each choice of the actions on sale. The others have a price that nobody pays.
        top, everyone = np.append(0, bids.highest()), np.arange(len(bids.weights), dtype=np.int32)
        wanted = np.flatnonzero(top).tolist()
        for on_sale in combinations(wanted, min(len(wanted), max_contracts or len(wanted))):
            is_free = np.isin(np.arange(len(top)), on_sale)[:, None]
            low, high = np.where(is_free, 0, 2 * top[:, None]), np.where(is_free, 1, 2) * top[:, None]
            self._keep(Boxes(low, high, 0 * low, np.ones(1), np.array(on_sale[:1]), everyone[-1:] + 1, everyone))

    @property
    def is_exhausted(self) -> bool:
        return not (self.open or self.urgent)

    @property
    def bound(self) -> float:
        waiting = [*self.urgent, *(boxes for _, _, boxes in self.open[:1])]
        return max([self.closed_bound, *(float(boxes.bounds.max()) for boxes in waiting)])

    def halve(self, best: Prices, gap: float) -> Prices:
        """Halve the most promising boxes. Returns the best prices known after that."""
        batches = [Boxes.joined(parts) for _ in range(self.threads) if (parts := self._next_batch())]
        others = [in_background(lambda each=each: self._bounded(each.halved())) for each in batches[1:]]  # type: ignore[misc]
        for boxes, profits in [self._bounded(batches[0].halved()), *(other.result() for other in others)]:
            trials, is_leaf = [], boxes.axis == 0
            if profits.max() > best.value or len(self.bids.types) < BATCH / 4:
                trials.append((boxes.low + boxes.high)[1:, profits.argmax()] / 2)
            if (leaves := np.where(is_leaf, boxes.bounds, 0)).max() > best.value:
                trials.append((1 - 1e-6) * boxes.high[1:, leaves.argmax()])  # so that ties go the seller's way
            best = max([best, *map(self.bids.settle, trials)], key=lambda prices: prices.value)

            is_open = ~is_leaf & (boxes.bounds * (1 - 0.98 * gap) > best.value * (1 + 1e-8))
            self.closed_bound = max(self.closed_bound, boxes.bounds[~is_open].max(initial=0))
            upper = boxes.bounds >= np.median(boxes.bounds[is_open]) if is_open.any() else is_open
            for part in (is_open & ~upper, is_open & upper):
                if part.any():
                    self._keep(boxes.where(part))
        return best

    def _keep(self, boxes: Boxes) -> None:
        self.bytes += boxes.bytes
        if self.bytes > MOST_BYTES:
            self.urgent.append(boxes)
        else:
            heapq.heappush(self.open, (-boxes.bounds.max(), next(self._order), boxes))

    def _next_batch(self) -> list[Boxes]:
        parts, end = [], self.pairs + BATCH
        while self.pairs < end and not self.is_exhausted:
            parts.append(boxes := self.urgent.pop() if self.urgent else heapq.heappop(self.open)[2])
            self.pairs, self.bytes = self.pairs + 2 * len(boxes.buyers), self.bytes - boxes.bytes
        return parts

    def _bounded(self, boxes: Boxes) -> tuple[Boxes, np.ndarray]:
        """The boxes with their bounds, less the buyers who are now decided, and about what each earns at its centre."""
        (options, size), counts = boxes.low.shape, boxes.counts
        box, weights = np.arange(size).repeat(counts), self.bids.weights[boxes.buyers]
        amounts, high = self.amounts.take(boxes.buyers, axis=1), boxes.high.repeat(counts, axis=1)
        least = (amounts - high).max(axis=0)  # the utility that a buyer is sure of
        most = amounts - boxes.low.repeat(counts, axis=1)
        is_possible = most >= least
        choices, first = is_possible.sum(axis=0, dtype=np.int8), is_possible.argmax(axis=0)
        decided = boxes.decided + _sums(first * size + box, weights * (choices == 1), options, size)

        torn = np.flatnonzero(choices > 1)
        box, weights, least, choices, first = (each[torn] for each in (box, weights, least, choices, first))
        amounts, high, most, is_possible = (each.take(torn, axis=1) for each in (amounts, high, most, is_possible))
        # A buyer pays no more than the highest price that it could choose, and that leaves it what it is sure of.
        payments = weights * (np.minimum(high, amounts - least) * is_possible).max(axis=0)
        bounds = np.minimum(boxes.bounds, (decided * boxes.high).sum(axis=0) + np.bincount(box, payments, size))
        if (bins := min(len(box) // (size * options**2), MOST_BINS)) > 1:
            two = choices == 2
            last, pairs = options - 1 - is_possible[::-1].argmax(axis=0), np.arange(len(box))
            tipping = amounts[last, pairs] - amounts[first, pairs]
            slopes, constant = _linear_bound(boxes, box[two], first[two], last[two], tipping[two], weights[two], bins)
            linear = np.maximum((decided + slopes) * boxes.low, (decided + slopes) * boxes.high).sum(axis=0) + constant
            bounds = np.minimum(bounds, linear + np.bincount(box, payments * ~two, size))

        centre, widths = (boxes.low + boxes.high) / 2, boxes.high - boxes.low
        taken = (most + amounts - high).argmax(axis=0)
        profits = ((decided + _sums(taken * size + box, weights, options, size)) * centre).sum(axis=0)
        doubt = widths * np.array([np.bincount(box, weights * row, size) for row in is_possible])
        axis = np.where(widths > NARROWEST, doubt, 0).argmax(axis=0)
        left = Boxes(boxes.low, boxes.high, decided, bounds, axis, np.bincount(box, minlength=size), boxes.buyers[torn])
        return left, profits


def _linear_bound(
    boxes: Boxes, box: np.ndarray, a: np.ndarray, b: np.ndarray, tipping: np.ndarray, weights: np.ndarray, bins: int
) -> tuple[np.ndarray, np.ndarray]:
    """For buyers torn between two options: slopes [option, box] and a constant [box] of a plane above their payments.

    They take b while d = price[b] - price[a] is below their tipping point, so together they pay price[a] * their weight
    + d * demand(d). A histogram of tipping points bounds that demand. Near an optimum these slopes cancel those of the
    decided buyers, so the bound's error falls with the square of the box's width.
    """
    options, size = boxes.low.shape
    start, end = boxes.low - boxes.high[:, None], boxes.high - boxes.low[:, None]  # of d, by [a, b, box]
    width, group = np.maximum(end - start, 1e-300), (a * options + b) * size + box
    place = (bins * (tipping - start.take(group)) / width.take(group)).astype(int).clip(0, bins - 1)
    histogram = _sums(place * start.size + group, weights, bins + 1, *start.shape)
    demand = histogram[::-1].cumsum(axis=0)[::-1]  # at each edge of the bins
    slope = -start * demand[0] / width  # from all taking b to none
    slope = np.where(width > NARROWEST, slope, 0)
    edges = start + width * np.linspace(0, 1, bins + 1)[:, None, None, None]
    corners = [d * (share - slope) for d in (edges[:-1], edges[1:]) for share in (demand[:-1], demand[1:])]
    return (demand[0] - slope).sum(axis=1) + slope.sum(axis=0), np.max(corners, axis=(0, 1)).sum(axis=(0, 1))


def _sums(places: np.ndarray, weights: np.ndarray, *shape: int) -> np.ndarray:
    return np.bincount(places, weights, math.prod(shape)).reshape(shape)
