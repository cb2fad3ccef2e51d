"""Makes a menu feasible, knowing nothing of the rules but the size of each violation.

A *remedy* changes some contracts in one plausible way, by a strength from 0 to 1. Bisection finds the least strength
that does as much good as strength 1. The remedy that loses least for the violation that it removes is applied first.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from ...support.watch import Stop
from .pricing import Pricing, Tariff, Tariffs

MOST_GROUPS = 8  # the most actions, contracts or types that are each given remedies of their own
BISECTIONS = 12
REMEMBERED = 4  # whenever all remedies are tried, this many of the best are tried first from then on
Prices = tuple[float, np.ndarray] | tuple[float, np.ndarray, float]  # upfront, by use, and any new fee
Change = Callable[[Tariffs, float], Tariffs]


@dataclass(frozen=True)
class Remedy:
    key: tuple[object, ...]  # the same for the same remedy on another menu
    change: Change
    has_strength: bool = True


class Repair:
    """Repairs menus. It remembers which remedies have worked, since a search often breaks the same rules again."""

    def __init__(self) -> None:
        self.remembered: set[tuple[object, ...]] = set()

    def __call__(self, pricing: Pricing, tariffs: Tariffs, stop: Stop) -> Tariffs | None:
        """A feasible menu, or None if no remedy helps in time. Rules are mended in order, and stay mended."""
        while (check := pricing.first_broken(tariffs)) is not None:
            remedies = list(_remedies(pricing, tariffs))
            known = [remedy for remedy in remedies if (check, remedy.key) in self.remembered]
            if not (ranked := _ranked(pricing, tariffs, check, known, stop)):
                ranked = _ranked(pricing, tariffs, check, remedies, stop)
                self.remembered |= {(check, remedy.key) for remedy, _ in ranked[:REMEMBERED]}
            if not ranked:
                return None
            tariffs = ranked[0][1]
        return tariffs


def feasible_part(pricing: Pricing, tariffs: Tariffs, stop: Stop) -> Tariffs | None:
    """Contracts added one at a time, the most valuable first, while that breaks no rule. It is crude but quick."""
    taken, outcome = pricing.buyers.choose([pricing.fallback, *(tariff.option for tariff in tariffs)])
    gains, kept = np.bincount(taken, pricing.buyers.shares * outcome.gain, len(tariffs) + 1)[1:], list[Tariff]()
    is_feasible = pricing.is_feasible(kept)
    for k in np.argsort(-gains):
        if not stop() and ((holds := pricing.is_feasible([*kept, tariffs[k]])) or not is_feasible):
            kept, is_feasible = [*kept, tariffs[k]], holds
    return kept if is_feasible else None


def _ranked(
    pricing: Pricing, tariffs: Tariffs, check: int, remedies: list[Remedy], stop: Stop
) -> list[tuple[Remedy, Tariffs]]:
    """The remedies that help, each with its result. The first loses least for the violation that it removes."""
    violation, gain, found = pricing.violation(tariffs, check), pricing.gain(tariffs), []
    for remedy in remedies:
        if stop():
            break
        best = remedy.change(tariffs, 1.0)
        if best == tariffs or (left := pricing.violation(best, check)) > (1 - 1e-3) * violation:
            continue
        weak, strong = 0.0, 1.0
        for _ in range(BISECTIONS * remedy.has_strength):
            if not stop():
                trial = remedy.change(tariffs, strength := (weak + strong) / 2)
                is_enough = pricing.violation(trial, check) <= left * (1 + 1e-9)
                weak, strong, best = (weak, strength, trial) if is_enough else (strength, strong, best)
        if pricing.first_broken(best, before=check) is None:
            loss = gain - pricing.gain(best)
            found.append((max(loss, 0) * violation / (violation - left) + min(loss, 0), left, remedy, best))
    return [(remedy, best) for _, _, remedy, best in sorted(found, key=lambda each: each[:2])]


def _remedies(pricing: Pricing, tariffs: Tariffs) -> Iterator[Remedy]:
    market, changes, groups = pricing.market, _price_changes(pricing, tariffs), _groups(tariffs)
    may_redesign = not pricing.only_reprices
    for place, (group, names) in enumerate(groups.items()):
        yield Remedy(("withdraw", group), partial(_withdrawn, names), has_strength=False)
        for name, prices in changes.items() if place <= 2 * MOST_GROUPS else ():
            yield Remedy((name, group), partial(_repriced, pricing, prices, names))
        for b in range(len(market.actions)) if may_redesign and len(market.actions) <= MOST_GROUPS else ():
            yield Remedy(("move", group, b), partial(_moved, pricing, b, names), has_strength=False)
    top = market.job_values.max()
    yield Remedy(("withdraw the cheap",), lambda menu, s: [t for t in menu if t.upfront > s * top])
    for kind, sign in product(pricing.lump_kinds, (-1, 1)):
        yield Remedy(("by the excess", kind, sign), partial(_by_excess, pricing, kind, sign), has_strength=False)
    for q in range(len(market.outcomes)) if pricing.scheme.usage_prices else ():
        yield Remedy(("free", q), partial(_repriced, pricing, partial(_free, q), groups["all"]), has_strength=False)
    for t in market.named_types()[:MOST_GROUPS] if may_redesign else ():
        for a in np.argsort((pricing.buyers.costs - pricing.buyers.full_values)[:, t])[:MOST_GROUPS].tolist():
            yield Remedy(("serve", t, a), partial(_serving, pricing, t, a))


def _groups(tariffs: Tariffs) -> dict[object, set[str]]:
    """Sets of contracts to change together: all, those of each action, and in a short menu each one alone."""
    groups: dict[object, set[str]] = {"all": {tariff.name for tariff in tariffs}}
    if len(actions := sorted({tariff.action for tariff in tariffs})) > 1:
        groups |= {("action", a): {tariff.name for tariff in tariffs if tariff.action == a} for a in actions}
    if len(actions) < len(tariffs) <= MOST_GROUPS:
        by_price = sorted(tariffs, key=lambda tariff: tariff.upfront)
        groups |= {("contract", place): {tariff.name} for place, tariff in enumerate(by_price)}
    return groups


def _price_changes(pricing: Pricing, tariffs: Tariffs) -> dict[str, Callable[[Tariff, float], Prices]]:
    """The ways to change prices. Each gives a contract's new prices at the strength s."""
    top, highest = 1.001 * pricing.market.job_values.max(), 1.001 * pricing.highest_values
    if pricing.scheme.usage == "mandatory":  # a price may then exceed every value
        highest = np.max([highest + top, *(tariff.usage for tariff in tariffs)], axis=0)
    mean, outcome = np.mean([tariff.upfront for tariff in tariffs] or 0), pricing.outcome(tariffs)

    def capped(usage: np.ndarray, cap: float) -> np.ndarray:
        return np.where(np.isinf(usage), usage, np.minimum(usage, max(cap, 0)))

    def bill_capped(t: Tariff, s: float) -> Prices:
        upfront = min(t.upfront, cap := (1 - s) * (top + highest.max()))
        return upfront, capped(t.usage, cap - upfront)

    def paid_by_use(t: Tariff, s: float) -> Prices:
        """Cap the upfront price, and move the excess to usage prices that most of the contract's buyers would pay."""
        takers = np.flatnonzero(t.option.utility >= outcome.utility - pricing.buyers.tolerance)[:200]
        values = np.sort(pricing.buyers.values.reshape(-1, len(highest))[takers], axis=0)
        room = np.maximum(values[len(takers) // 10] - t.usage, 0) if len(takers) else 0 * highest
        room = room if pricing.scheme.usage == "voluntary" else np.full(len(highest), top)
        cut = max(t.upfront - (1 - s) * top, 0)
        return t.upfront - cut, t.usage + room * min(
            cut / (pricing.market.odds_of(pricing.market.actions[t.action]) @ room or 1), 1
        )

    upfront: dict[str, Callable[[Tariff, float], Prices]] = {
        "raise": lambda t, s: (t.upfront + s * top, t.usage),
        "lower": lambda t, s: (max(t.upfront - s * top, 0), t.usage),
        "floor": lambda t, s: (max(t.upfront, s * top), t.usage),
        "cap": lambda t, s: (min(t.upfront, (1 - s) * top), t.usage),
        "level": lambda t, s: ((1 - s) * t.upfront + s * mean, t.usage),
    }
    by_use: dict[str, Callable[[Tariff, float], Prices]] = {
        "raise usage": lambda t, s: (t.upfront, t.usage + s * highest),
        "cap usage": lambda t, s: (t.upfront, capped(t.usage, (1 - s) * highest.max())),
        "lower usage and bars": lambda t, s: (t.upfront, (1 - s) * np.minimum(t.usage, highest)),
        "lower all": lambda t, s: ((1 - s) * t.upfront, (1 - s) * np.minimum(t.usage, highest)),
    }
    scheme, top_fee = pricing.scheme, 1.001 * pricing.market.largest_value
    fee: dict[str, Callable[[Tariff, float], Prices]] = {
        "raise fee": lambda t, s: (t.upfront, t.usage, t.fee + s * top_fee),
        "lower fee": lambda t, s: (t.upfront, t.usage, (1 - s) * t.fee),
        "cap fee": lambda t, s: (t.upfront, t.usage, min(t.fee, (1 - s) * top_fee)),
    }
    changes = (
        (upfront if scheme.upfront else {}) | (by_use if scheme.usage_prices else {}) | (fee if scheme.fee else {})
    )
    changes |= {"cap bill": bill_capped, "scale up": lambda t, s: ((1 + 3 * s) * t.upfront, (1 + 3 * s) * t.usage)}
    return changes | ({"pay by use": paid_by_use} if scheme.upfront and scheme.usage_prices else {})


def _free(q: int, tariff: Tariff, _strength: float) -> Prices:
    return tariff.upfront, np.where(np.arange(len(tariff.usage)) == q, 0, tariff.usage)


def _withdrawn(names: set[str], menu: Tariffs, _strength: float) -> Tariffs:
    return [tariff for tariff in menu if tariff.name not in names]


def _repriced(
    pricing: Pricing, prices: Callable[[Tariff, float], Prices], names: set[str], menu: Tariffs, strength: float
) -> Tariffs:
    changed = [pricing.repriced(t, *prices(t, strength)) if t.name in names else t for t in menu]
    return pricing.rounded(changed, pricing.on_grid) if pricing.only_reprices else changed


def _by_excess(pricing: Pricing, kind: str, sign: int, menu: Tariffs, _strength: float) -> Tariffs:
    """Each upfront price or fee moves by its contract's excess, where that ends it. No other remedy is exact."""
    excess = pricing.excesses(menu)

    def prices(t: Tariff, _strength: float) -> Prices:
        price = max(getattr(t, kind) + sign * excess[t.name], 0)
        return (t.upfront, t.usage, price) if kind == "fee" else (price, t.usage)

    moved = _repriced(pricing, prices, set(excess), menu, 1)
    left = pricing.excesses(moved)
    return [old if old.name in left else new for old, new in zip(menu, moved, strict=True)]


def _moved(pricing: Pricing, action: int, names: set[str], menu: Tariffs, _strength: float) -> Tariffs:
    """Give these contracts another action. Upfront prices and fees keep their share of the action's mean worth."""
    worths = pricing.buyers.full_values.clip(0) @ pricing.buyers.shares
    ratios = worths[action] / np.where(worths > 0, worths, np.inf)
    return [
        pricing.tariff(action, t.upfront * ratios[t.action], t.usage, t.fee * ratios[t.action], name=t.name)
        if t.name in names and t.action != action
        else t
        for t in menu
    ]


def _serving(pricing: Pricing, t: int, action: int, menu: Tariffs, strength: float) -> Tariffs:
    """Add a contract that leaves type t this share of the action's worth. On a full menu it replaces the first."""
    market, worth = pricing.market, max(pricing.buyers.full_values[action, t], 0) / (pricing.market.jobs[t] or 1)
    if pricing.scheme.upfront:
        added = pricing.tariff(action, (1 - strength) * worth, np.zeros(len(market.outcomes)))
    elif pricing.scheme.fee:
        added = pricing.tariff(action, 0, np.zeros(len(market.outcomes)), (1 - strength) * worth * market.jobs[t])
    else:
        whole = pricing.buyers.usable_values[t] if pricing.scheme.may_bar else np.full(len(market.outcomes), worth)
        added = pricing.tariff(action, 0, (1 - strength) * whole)
    is_full = len(menu) + len(market.kept) >= (pricing.scheme.max_contracts or np.inf)
    return menu if is_full and not menu else [*menu[is_full:], added]
