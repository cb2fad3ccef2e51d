"""Cuts against a relaxation that opens an outcome only part of the time.

In the LP a contract is in effect a lottery, and one draw's envy can cancel against another's. In a real contract it
cannot, so a type's surplus must cover its envy within any slice of the lottery. A slice is the part of an action in
which one outcome is open, or in which it is barred.
"""

import numpy as np

from ..cutting_planes import Rows, worst_pairs
from .model import LeanModel
from .relaxation import Relaxation

VIOLATION = 1e-3
ROUNDS = 8


def with_slices(relaxation: Relaxation) -> tuple[float, Rows]:
    """Cut the relaxation. Returns its bound, and the slice cuts that the bound rests on."""
    places: list[int] = []
    for _ in range(ROUNDS):
        if not relaxation.solve() or relaxation.x is None or not (rows := _violated(relaxation.model, relaxation.x)):
            break
        relaxation.add(rows)
        places += range(len(relaxation.program.row_lower))[-len(rows[1]) :]
    (bound, binds), program = relaxation.bound(), relaxation.program
    kept = np.array([place for place in places if binds[place]], int)
    return bound, (program.matrix[kept], program.row_lower[kept], program.row_upper[kept])


def _violated(model: LeanModel, x: np.ndarray) -> Rows | None:
    """Rows: surplus[u] >= the sum over t's actions of u's envy in that action's worst slice."""
    arrays, padded = model.arrays, np.append(x, 0)
    assigned, accepted, shares = padded[model.assign], padded[model.accept], padded[model.share]
    # Every candidate: each action in use as a whole (no outcome), and its two slices at each outcome in doubt.
    torn = np.argwhere((accepted > 1e-4) & (accepted < assigned[:, :, None] - 1e-4))
    whole = np.argwhere(assigned > 1e-6)
    if not len(torn):
        return None
    t, a = np.concatenate([torn[:, :2], torn[:, :2], whole]).T
    pivot = np.zeros((len(t), arrays.outcomes))
    pivot[np.arange(2 * len(torn)), np.tile(torn[:, 2], 2)] = 1
    side = np.repeat([1.0, -1.0, 0.0], [len(torn), len(torn), len(whole)])

    # The slice's probability is base * assign + side * accept[pivot].
    base = (side <= 0).astype(float)
    y, z = assigned[t, a], accepted[t, a]
    mass = base * y + side * (pivot * z).sum(axis=1)
    more = (arrays.values[:, None] - arrays.values[t]) * arrays.odds[a]  # [u, candidate, outcome]
    # Within the slice, another outcome is open at least z + mass - y of the time, and at most min(z, mass).
    others = pivot == 0
    gains = np.where((more > 0) & others & (z + (mass - y)[:, None] > 0), more, 0)
    losses = np.where((more < 0) & others, more, 0)
    rarer = z < mass[:, None]
    keeps_rent = shares[t, a] > arrays.welfare[t, a] * (y - mass)
    rent_cap = keeps_rent * arrays.welfare[t, a]

    per_mass = gains.sum(axis=2) + (losses * ~rarer).sum(axis=2) + (more * pivot).sum(axis=2) * (side > 0) + rent_cap
    on_accept = gains + losses * rarer + (per_mass * side)[:, :, None] * pivot
    on_assign = per_mass * base - gains.sum(axis=2) - rent_cap
    envy = (on_accept * z).sum(axis=2) + on_assign * y + keeps_rent * shares[t, a]

    worst = np.zeros((arrays.types, *assigned.shape))
    np.maximum.at(worst.reshape(arrays.types, -1).T, t * arrays.actions + a, envy.T)
    excess = worst.sum(axis=2) - x[model.surplus][:, None]
    enviers, owners = worst_pairs(excess - VIOLATION)
    if not len(enviers):
        return None

    row, k = np.nonzero((owners[:, None] == t) & (envy[enviers] > 0) & (envy[enviers] == worst[enviers][:, t, a]))
    once = np.unique(row * arrays.actions + a[k], return_index=True)[1]  # slices of one action overlap
    row, k = row[once], k[once]
    u = enviers[row]
    entries = [
        (model.accept[t[k], a[k]], on_accept[u, k]),
        (model.assign[t[k], a[k]], on_assign[u, k]),
        (model.share[t[k], a[k]], keeps_rent[k].astype(float)),
    ]
    return model.envy_rows(enviers, row, entries)
