"""Coordinate moves: each gives one price, or one contract, its best value while the rest of the menu is fixed.

A buyer's *threshold* is the highest value of a price at which the buyer still pays it. A *step* is the smallest change
of a price, and a *margin* is a payment less the seller's cost.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...domain.buyers import Option
from ...support.watch import Stop
from .incentives import indifference_prices
from .pricing import TINY, Pricing, Tariff, Tariffs

CANDIDATES = 40  # usage prices tried for one outcome at a time
MOST_SWEEPS = 6
ENOUGH = 1e-4  # a sweep that adds less than this share of the objective is the last


def best_price(
    thresholds: np.ndarray, gains: np.ndarray, slopes: np.ndarray, step: float | None = None, most: float = np.inf
) -> tuple[int, float, float]:
    """The best value of one price, found exactly by sorting the buyers' thresholds.

    A buyer who pays the price adds `gain + slope * price` to the objective; both include the buyer's weight. So the
    best price is a threshold, rounded down to any `step`. Each row of `thresholds` and `gains` is one candidate
    contract. This returns the best row, its price and what it adds. The price is infinite if none adds anything.
    """
    prices = np.minimum(thresholds, most).reshape(-1, len(slopes))
    prices = prices if step is None else np.floor(prices / step + 1e-9) * step
    order = np.argsort(-prices, axis=1)[:, : max(np.count_nonzero(prices >= 0, axis=1).max(), 1)]
    places = order + len(slopes) * np.arange(len(prices))[:, None]
    prices = prices.take(places)
    added = gains.take(places).cumsum(axis=1) + prices * slopes[order].cumsum(axis=1)
    added[:, :-1][prices[:, :-1] == prices[:, 1:]] = 0  # a price sells to all who would pay it, not to some of them
    added[prices < 0] = 0
    row, column = divmod(int(added.argmax()), added.shape[1])
    return (row, float(prices[row, column]), float(added[row, column])) if added[row, column] > 0 else (row, np.inf, 0)


def best_tariff(
    pricing: Pricing, actions: np.ndarray, usages: np.ndarray, other: Option, kind: str = "upfront", held: Any = 0.0
) -> tuple[float, Tariff]:
    """Of these actions and rows of usage prices, the contract that adds most at its best `upfront` price or `fee`.

    `held` is the other of those two prices, for all rows or for each. `other` is what buyers would do without the
    contract. This returns what it adds to the objective, and the contract.
    """
    buyers, scheme = pricing.buyers, pricing.scheme
    # Under mandatory usage, the same sum on every usage price does the job of an upfront price (Lemma 4.6).
    by_use = kind == "upfront" and scheme.usage == "mandatory" and scheme.usage_prices and not scheme.upfront
    usages = usages - usages.min(axis=1, keepdims=True) if by_use else usages
    free, most = pricing.options(actions, usages), np.inf if kind in pricing.lump_kinds or by_use else 0.0
    held, quantity = np.broadcast_to(held, len(usages)), pricing.quantity(kind)
    if held.any():
        free = buyers.dearer(free, held[:, None, None] * pricing.quantity("upfront" if kind == "fee" else "fee"))
    thresholds, slopes = _thresholds(pricing, free, other, quantity), _slopes(pricing, quantity)
    place, price, added = best_price(thresholds, buyers.shares * (free.gain - other.gain), slopes, most=most)
    row, a = divmod(place, len(actions))
    if not added:  # a price that tempts a few buyers, from which later moves may yet find a gain
        price = min(max(float(np.sort(thresholds[row, a])[int(0.95 * len(slopes))]), 0.0), most)
    option = buyers.dearer(Option(*(part[row, a] for part in free)), price * quantity)
    price, usage = (0.0, usages[row] + price) if by_use else (price, usages[row])
    upfront, fee = (price, float(held[row])) if kind == "upfront" else (float(held[row]), price)
    return added, Tariff(pricing.market, int(actions[a]), upfront, usage, option, fee=fee)


def any_lump_kind(pricing: Pricing, random: np.random.Generator) -> str:
    """`fee` or `upfront`: the price that is to be set exactly."""
    scheme = pricing.scheme
    has_price_per_job = scheme.upfront or (scheme.usage == "mandatory" and scheme.usage_prices)
    return "fee" if scheme.fee and not (has_price_per_job and random.random() < 0.5) else "upfront"


def best_replies(pricing: Pricing, tariffs: Tariffs, random: np.random.Generator, stop: Stop) -> Tariffs:
    """Reprice each contract in turn, one usage price at a time with its upfront price or fee, until none gains."""
    before = -np.inf
    while (gain := pricing.gain(tariffs)) > before + 1e-5 * pricing.scale:
        before = gain
        for tariff in list(tariffs):
            if stop():
                return tariffs
            others = [each for each in tariffs if each is not tariff]
            added, reply = _reply(pricing, tariff, pricing.outcome(others), random)
            tariffs = [*others, reply] if added else others
    return tariffs


def _reply(pricing: Pricing, tariff: Tariff, other: Option, random: np.random.Generator) -> tuple[float, Tariff]:
    buyers, scheme, a, action = pricing.buyers, pricing.scheme, tariff.action, np.array([tariff.action])

    def best_with(usages: np.ndarray) -> tuple[float, Tariff]:
        kind = any_lump_kind(pricing, random)
        return best_tariff(pricing, action, usages, other, kind, tariff.upfront if kind == "fee" else tariff.fee)

    if not scheme.screens_by_use(pricing.market):
        added, tariff = best_with(tariff.usage[None])
    for q in np.flatnonzero(pricing.market.mean_odds[a]).tolist() if scheme.screens_by_use(pricing.market) else ():
        values, now, is_q = buyers.values[0, :, q], tariff.usage[q], np.arange(len(tariff.usage)) == q
        room = (tariff.option.utility - other.utility) / np.maximum(buyers.counts(a, q), TINY)
        just_tempting = (np.minimum(values, now) if scheme.may_bar else now) + room
        highest = pricing.highest_values[q] if scheme.may_bar else 100 * pricing.highest_values.max()
        kinks = np.unique(np.clip(np.append(values, just_tempting), 0, highest))
        prices = np.concatenate([[now, 0], [np.inf] * scheme.may_bar, random.permutation(kinks)[:CANDIDATES]])
        if not scheme.commitment:
            prices = np.append(prices, random.permutation(indifference_prices(buyers, a, q, tariff.usage))[:CANDIDATES])
        added, tariff = best_with(np.where(is_q, prices[:, None], tariff.usage))
    if scheme.fee and scheme.upfront:  # trade the one price against the other
        whole = tariff.upfront + (tariff.fee + tariff.option.utility - other.utility) / np.maximum(buyers.jobs, TINY)
        upfronts = np.append([tariff.upfront, 0], random.uniform(0, max(whole.max(), 0), CANDIDATES))
        added, tariff = best_tariff(pricing, action, np.tile(tariff.usage, (len(upfronts), 1)), other, "fee", upfronts)
    return added, tariff


def tuned(pricing: Pricing, tariffs: Tariffs, stop: Stop) -> Tariffs:
    """Each price in turn goes to its best multiple of the step, or as far that way as keeps the menu feasible."""
    start = tariffs
    for _ in range(MOST_SWEEPS):
        before = pricing.gain(tariffs)
        for move in _price_moves(pricing, tariffs):
            if stop():
                break
            tariffs = move(tariffs, stop)
        if stop() or pricing.gain(tariffs) - before <= ENOUGH * abs(before):
            break
    if not pricing.market.objective:
        return tariffs
    return _without_costly_actions(pricing, max(tariffs, start, key=pricing.value), stop)


def _without_costly_actions(pricing: Pricing, tariffs: Tariffs, stop: Stop) -> Tariffs:
    """Withdraw each action that a term, such as a fixed cost, makes unprofitable. No change of price would show it."""
    for action in {tariff.action for tariff in tariffs}:
        shorter = [tariff for tariff in tariffs if tariff.action != action]
        if not stop() and pricing.value(shorter) > pricing.value(tariffs) and pricing.is_feasible(shorter):
            tariffs = shorter
    return tariffs


def _price_moves(pricing: Pricing, tariffs: Tariffs) -> Iterator[Callable[[Tariffs, Stop], Tariffs]]:
    """The moves of a sweep: each upfront price or fee, all those above some level together, and each usage price."""
    for kind in pricing.lump_kinds:
        movable = [k for k, tariff in enumerate(tariffs) if pricing.limits.get((tariff.name, kind)) != 0]
        by_price = sorted(movable, key=lambda k: getattr(tariffs[k], kind))
        for group in [*([k] for k in movable), *(by_price[first:] for first in range(len(movable) - 1))]:
            yield partial(_shift, pricing, kind, group)
    by_use = pricing.scheme.usage == "voluntary" or pricing.scheme.usage_prices or pricing.market.has_accounts
    for k, tariff in enumerate(tariffs) if by_use else ():
        may_move = pricing.scheme.usage_prices | (tariff.usage > 0) & np.isfinite(tariff.usage)
        for q in np.flatnonzero(may_move & (pricing.market.mean_odds[tariff.action] > 0)).tolist():
            yield partial(_set_usage_price, pricing, k, q)


def _shift(pricing: Pricing, kind: str, group: list[int], tariffs: Tariffs, stop: Stop) -> Tariffs:
    """Move these contracts' upfront prices, or their fees, by the same amount."""
    buyers, lowest = pricing.buyers, min(getattr(tariffs[k], kind) for k in group)
    quantity = pricing.quantity(kind, tariffs[group[0]])  # where caps on jobs differ, `_toward` checks the estimate
    own = buyers.dearer(buyers.choose([tariffs[k].option for k in group])[1], -lowest * quantity)
    other = pricing.outcome([each for k, each in enumerate(tariffs) if k not in group])
    thresholds, slopes = _thresholds(pricing, own, other, quantity), _slopes(pricing, quantity)
    _, price, _ = best_price(thresholds, buyers.shares * (own.gain - other.gain), slopes, pricing.step_of(kind))

    def shifted(to: float) -> Tariffs:
        def moved(tariff: Tariff) -> Tariff:
            price: dict[str, Any] = {kind: pricing.on_grid(getattr(tariff, kind) + to - lowest, kind)}
            return pricing.repriced(tariff, **price)

        return [moved(each) if k in group else each for k, each in enumerate(tariffs)]

    return _toward(pricing, tariffs, lowest, min(price, _above(pricing, thresholds, kind)), shifted, stop, kind)


def _set_usage_price(pricing: Pricing, k: int, q: int, tariffs: Tariffs, stop: Stop) -> Tariffs:
    buyers, tariff, weight = pricing.buyers, tariffs[k], pricing.buyers.surplus_weight
    values, counts = buyers.values[..., q].ravel(), np.maximum(pricing.priced_counts(tariff, q), TINY)
    other = pricing.outcome(tariffs[:k] + tariffs[k + 1 :])
    if buyers.usage == "mandatory":  # as if each valued the outcome so highly that it would leave the contract first
        values = (
            tariff.usage[q]
            + np.maximum(tariff.option.utility - other.utility, 0) * (counts > TINY) / counts
            + pricing.step
        )
    now = min(tariff.usage[q], too_dear := _above(pricing, values))
    # With the outcome barred: by how much each buyer would prefer this contract, and what it would add.
    surplus = counts * np.maximum(values - now, 0)
    lead = tariff.option.utility - surplus - other.utility
    gain = tariff.option.gain - counts * now * (values >= now) - weight * surplus
    # Past its threshold, a buyer who would still prefer the contract rejects the outcome. Any other leaves.
    stays = (lead > buyers.tolerance) | (lead >= -buyers.tolerance) & (gain >= other.gain)
    thresholds = values + np.minimum(lead, 0) / counts
    gains = weight * counts * values + np.where(stays, 0, gain - other.gain)
    _, price, _ = best_price(thresholds, buyers.shares * gains, buyers.shares * counts * (1 - weight), pricing.step)

    def priced(to: float) -> Tariffs:
        is_barred = pricing.scheme.may_bar and to > too_dear - pricing.step / 2
        usage = np.where(np.arange(len(tariff.usage)) == q, np.inf if is_barred else pricing.on_grid(to), tariff.usage)
        return [*tariffs[:k], pricing.repriced(tariff, tariff.upfront, usage), *tariffs[k + 1 :]]

    return _toward(pricing, tariffs, now, min(price, too_dear), priced, stop)


def _toward(
    pricing: Pricing,
    tariffs: Tariffs,
    now: float,
    best: float,
    at: Callable[[float], Tariffs],
    stop: Stop,
    kind: str = "usage",
) -> Tariffs:
    """Move a price to its best value, or by bisection as far that way as is feasible."""
    if not (steps := round((best - now) / (step := pricing.step_of(kind)))):
        return tariffs
    if pricing.gain(moved := at(best)) <= (before := pricing.gain(tariffs)):
        return tariffs
    if pricing.is_feasible(moved):
        return moved
    allowed, refused, middle = 0, steps, int(np.sign(steps))  # at a rule's limit, the first step shows it
    while abs(refused - allowed) > 1 and not stop():
        is_feasible = pricing.is_feasible(at(now + middle * step))
        allowed, refused = (middle, refused) if is_feasible else (allowed, middle)
        middle = (allowed + refused) // 2
    return moved if allowed and pricing.gain(moved := at(now + allowed * step)) > before else tariffs


def _slopes(pricing: Pricing, quantity: Any) -> np.ndarray:
    """What each buyer who pays a price this often adds to the objective, for a unit of that price."""
    return pricing.buyers.shares * (quantity * (1 - pricing.buyers.surplus_weight))


def _thresholds(pricing: Pricing, free: Option, other: Option, quantity: Any) -> np.ndarray:
    """The highest price, paid this often, at which each buyer takes `free` and not `other`. Margins settle a tie."""
    thresholds, tolerance = free.utility - other.utility, pricing.buyers.tolerance
    thresholds = np.where(abs(thresholds) <= tolerance, 0, thresholds)
    thresholds -= 3 * tolerance * (free.margin + thresholds <= other.margin + tolerance)
    return thresholds / np.maximum(quantity, TINY) if np.ndim(quantity) or quantity != 1 else thresholds


def _above(pricing: Pricing, thresholds: np.ndarray, kind: str = "usage") -> float:
    """A price that nobody pays."""
    return pricing.round_down(thresholds.max(initial=0), kind) + pricing.step_of(kind)
