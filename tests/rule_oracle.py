"""Menus judged under rules, rivals and terms, written from their definitions. It shares only the Market's data."""

import itertools
from functools import cache

import numpy as np

import pyomo_menus as pm

NOISE = 1e-8
HAIR = 1e-5
# What each formulation may sell, as the keywords of `best_on_a_grid`.
SCHEMES = {
    "two-part": {},
    "big-m": {},
    "big-m-textbook": {},
    "upfront-only": {"usage": False, "bars": False},
    "usage-only": {"upfront": False},
    "mandatory": {"bars": False, "mandatory": True},
    "hidden-action": {"hidden": True},
    "two-part(max_contracts=2)": {"size": 2},
    "usage-only(max_contracts=1)": {"upfront": False, "size": 1},
    "upfront-only(max_contracts=1)": {"usage": False, "bars": False, "size": 1},
}


def tiny_market(seed):
    """Three types, two actions, two outcomes. Numbers are few and small, so ties and identical types are common."""
    rng = np.random.default_rng(seed)
    odds = np.array([[0.5, 0.5], [[0, 1], [1, 0], [0.5, 0.5]][seed % 3]])
    values = rng.integers(0, 4, (3, 2)) * 2
    values[2] = values[0] if seed % 4 == 0 else values[2]
    return pm.Market.from_arrays(rng.integers(1, 3, 3), rng.integers(0, 3, 2) / 2, odds, values)


def terms_of(market, contract):
    prices = [contract.usage_prices.get(outcome, 0) for outcome in market.outcomes]
    row = [market.actions.index(contract.action), contract.upfront, *(np.inf if x is None else x for x in prices)]
    return row + [contract.fee] * market.has_accounts


def is_open(market, offer):
    groups = market.groups or [()] * len(market.types)
    return [
        not offer.open_to or bool({t, *own} & {*offer.open_to}) for t, own in zip(market.types, groups, strict=True)
    ]


def rival_offer(market, rival):
    odds = market.odds[:, market.actions.index(rival.like)] if rival.like else np.array(rival.probabilities)
    jobs, worth = np.minimum(market.jobs, rival.max_jobs or np.inf), 0
    for q, outcome in enumerate(market.outcomes):
        count, price, value = (
            jobs * odds[..., q],
            rival.usage_prices.get(outcome, 0),
            np.maximum(market.values[:, q], 0),
        )
        free = np.minimum(count, rival.included.get(outcome, 0))
        worth += free * value + (0 if price is None else (count - free) * np.maximum(value - price, 0))
    return (worth - jobs * rival.price - rival.fee) * is_open(market, rival)


def profits(market, contracts, menus, mandatory=False, hidden=False):
    """Each menu's profit with any terms, or -inf if it breaks a rule.

    A contract is [action, upfront, *usage], and on a market with accounts also its fee.
    """
    kept, outcomes = [terms_of(market, contract) for contract in market.kept], len(market.outcomes)
    table = np.array([*kept, *contracts], float).reshape(-1, 2 + outcomes + market.has_accounts)
    action, upfront, usage = table[:, 0].astype(int), table[:, 1], table[:, 2 : 2 + outcomes]
    fee, is_new = table[:, -1] if market.has_accounts else 0, np.arange(len(table)) >= len(kept)
    jobs = np.tile(market.jobs[:, None], len(table))  # [type, contract]
    allowance, allowed = np.zeros(usage.shape), np.ones(jobs.shape, bool)
    for k, old in enumerate(market.kept):
        jobs[:, k], allowed[:, k] = np.minimum(market.jobs, old.max_jobs or np.inf), is_open(market, old)
        allowance[k] = [old.included.get(outcome, 0) for outcome in market.outcomes]
    counts, cost = jobs[..., None] * market.odds[:, action], jobs * market.job_costs[:, action]
    free, values = np.minimum(counts, allowance), market.values[:, None]
    used = (values >= usage - 1e-11) | mandatory  # [type, contract, outcome]
    charged = np.where(used, usage, 0)
    payment = fee + jobs * upfront + (charged * (counts - free)).sum(axis=2)
    value = (values * (used * (counts - free) + ((values > 0) | mandatory) * free)).sum(axis=2)
    utility = np.where(allowed, value - payment, -np.inf)
    outside = np.max([0 * market.weights, *(rival_offer(market, rival) for rival in market.rivals)], axis=0)

    menus = np.column_stack([np.tile(np.arange(len(kept)), (len(menus), 1)), menus + len(kept)]).astype(int)
    count = (len(market.types), len(menus), 1)
    options = np.concatenate([np.broadcast_to(outside[:, None, None], count), utility[:, menus]], axis=2)
    margins = np.concatenate([np.zeros(count), (payment - cost)[:, menus]], axis=2)
    scales = market.jobs * (np.maximum(values, 0) * market.odds).sum(axis=2).max(axis=1)
    tie = 1e-9 * np.maximum(scales, 0.01 * scales.max())[:, None, None]
    margins = np.where(options >= options.max(axis=2, keepdims=True) - tie, margins, -np.inf)
    paid = np.where(np.isfinite(margins), np.concatenate([np.zeros(count), payment[:, menus]], axis=2), 0)
    place = (margins >= margins.max(axis=2, keepdims=True) - 1e-9 * paid.max(axis=2, keepdims=True)).argmax(axis=2)
    taken = np.column_stack([np.full(len(menus), -1), menus])[np.arange(len(menus)), place]  # [type, menu]; -1 is none

    def of_choice(table, otherwise):
        padded = np.column_stack([np.broadcast_to(table, utility.shape), np.full(len(market.types), otherwise)])
        return np.take_along_axis(padded, taken, axis=1)

    listed, feasible = np.ones(len(table), bool), np.ones(len(menus), bool)
    for rule in market.limits:
        applies = is_new & ((action == market.actions.index(rule.action)) if getattr(rule, "action", None) else True)
        if rule.name == "max_upfront":
            listed &= ~applies | (upfront <= rule.amount + NOISE)
        elif rule.name == "max_fee":
            listed &= ~applies | (fee <= rule.amount + NOISE)
        elif rule.name == "min_upfront":
            listed &= ~applies | (upfront >= rule.amount - NOISE)
        elif rule.name == "max_bill":
            can_be_charged = np.isfinite(usage) & market.odds[:, action].any(axis=0)
            listed &= ~applies | (upfront + np.where(can_be_charged, usage, 0).max(axis=1) <= rule.amount + NOISE)
        elif rule.name == "always_free":
            listed &= ~is_new | (usage[:, market.outcomes.index(rule.outcome)] == 0)
        elif rule.name == "min_gross_margin":
            feasible &= of_choice(
                ~is_new | (payment - cost >= rule.share * payment - NOISE * market.jobs.max()), True
            ).all(axis=0)
        elif rule.name == "capacity":
            run = market.weights @ of_choice(jobs * (action == market.actions.index(rule.action)), 0)
            feasible &= run / (market.weights @ market.jobs) <= rule.share + NOISE
        else:
            feasible &= of_choice((used | (values <= 0) | (counts == free)).all(axis=2), False)[
                market.types.index(rule.type)
            ]
    if hidden:
        earnings = np.einsum("tkq,tbq->tkb", charged, market.odds) - market.job_costs[:, None]
        honest = earnings[:, np.arange(len(table)), action] >= earnings.max(axis=2) - NOISE
        feasible &= of_choice(~is_new | honest, True).all(axis=0)
    value = market.weights @ of_choice(payment - cost, 0)
    for term in market.objective:
        if term.name == "fixed_cost":
            value -= term.amount * (action[menus] == market.actions.index(term.action)).any(axis=1)
        elif term.name == "customer_value":
            value += term.amount * (market.weights @ (taken >= 0))
        else:
            value += term.share * (market.weights @ options.max(axis=2))
    return np.where(feasible & listed[menus].all(axis=1), value, -np.inf)


def profit_of(market, menu):
    """Asserts that the menu keeps every rule."""
    assert all(kept in menu.contracts for kept in market.kept)
    new = [terms_of(market, contract) for contract in menu if contract not in market.kept]
    (profit,) = profits(market, new, np.arange(len(new))[None], menu.usage == "mandatory", not menu.commitment)
    assert np.isfinite(profit), "the menu breaks a rule"
    return profit


@cache
def every_menu(contracts, size):
    return np.array(list(itertools.combinations_with_replacement(range(contracts), size)))


def best_on_a_grid(market, upfront=True, usage=True, bars=True, size=3, **kind):
    """The best of all menus of two or three contracts, at whole and half prices or a hair off them."""
    size -= len(market.kept)
    halves = [price + hair for price in np.arange(0, 6.1, 0.5) for hair in (-HAIR, 0, HAIR) if price + hair >= 0]
    flat = itertools.product([0, np.inf] if bars else [0], repeat=2)
    families = [
        (halves if upfront else [0], list(flat), 3 if not bars else 2),
        (np.arange(6.1) * 1 if upfront else [0], list(itertools.product([0, np.inf] if bars else [0], repeat=2)), 3),
    ]
    if usage:
        prices = [*np.arange(6.1), *([] if upfront else np.arange(6) + HAIR), *([np.inf] if bars else [])]
        families.append(([0, 1, 1.5] if upfront else [0], list(itertools.product(prices, repeat=2)), 2))
    best = profits(market, [], np.zeros((1, 0), int), **kind).max()
    for upfronts, usages, most in families if size > 0 else ():
        contracts = sorted(([a, w, *x] for a in range(2) for w in set(upfronts) for x in usages), key=lambda c: c[1])
        menus = every_menu(len(contracts), min(most, size))
        best = max(best, profits(market, contracts, menus, **kind).max())
    return best
