"""The best menu of any scheme, by a MILP over the menu itself. It shares only the Market's arrays with the library.

Unlike the library's models, it has no contract for each type, no bars and no IC rows between types.
"""

import itertools

import highspy
import numpy as np


def best_of_scheme(market, max_contracts=None, charges=None, usage="voluntary", commitment=True):
    size = min(max_contracts or len(market.types), len(market.types))
    charges = charges or ("upfront+usage" if market.volumes is None else "fee+upfront+usage")
    menus = itertools.combinations_with_replacement(range(len(market.actions)), size)
    return max(best_prices(market, actions, charges.split("+"), usage == "mandatory", commitment) for actions in menus)


def best_prices(market, actions, charges, mandatory, commitment):
    """For contracts with these actions. An indifferent buyer does whatever suits the seller. Sums are for one job."""
    (h := highspy.Highs()).silent()
    h.setOptionValue("mip_rel_gap", 0.0)
    h.setOptionValue("mip_feasibility_tolerance", 1e-9)
    top, volumes = abs(market.values).max() + 1, market.jobs
    dearest = top / market.odds[market.odds > 0].min() if mandatory else top
    highest_fee = top * volumes.max() * ("fee" in charges)
    fees = [h.addVariable(0, highest_fee) for _ in actions]
    upfront = [h.addVariable(0, top * ("upfront" in charges)) for _ in actions]
    prices = [[h.addVariable(0, dearest * ("usage" in charges)) for _ in market.outcomes] for _ in actions]
    margins = []
    for values, odds, costs, volume in zip(market.values, market.odds, market.job_costs, volumes, strict=True):
        big = 2 * (top + dearest) + costs.max() + highest_fee / volume
        surplus, margin, takes = h.addVariable(0, top), h.addVariable(-big, top), [h.addBinary() for _ in actions]
        h.addConstr(sum(takes) <= 1)
        h.addConstr(surplus <= top * sum(takes))
        h.addConstr(margin <= top * sum(takes))
        for a, fee, w, listed, taken in zip(actions, fees, upfront, prices, takes, strict=True):
            used, paid = zip(*(use(h, v, x, mandatory, big) for v, x in zip(values, listed, strict=True)), strict=True)
            earnings = [
                sum(p * e for p, e in zip(row, paid, strict=True)) - c for row, c in zip(odds, costs, strict=True)
            ]
            lump = w + fee * (1 / volume)
            utility = sum(p * (v * z - e) for p, v, z, e in zip(odds[a], values, used, paid, strict=True)) - lump
            h.addConstr(surplus >= utility)
            h.addConstr(surplus <= utility + big * (1 - taken))
            h.addConstr(margin <= earnings[a] + lump + big * (1 - taken))
            for other in () if commitment else earnings:
                h.addConstr(other <= earnings[a] + big * (1 - taken))
        margins.append(margin)
    h.maximize(sum(weight * margin for weight, margin in zip(market.weights * volumes, margins, strict=True)))
    is_solved = h.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return h.getObjectiveValue() if is_solved else -np.inf


def use(h, value, price, mandatory, big):
    """Whether the buyer uses the outcome, and what it then pays."""
    if mandatory:
        return 1, price
    used, paid = h.addBinary(), h.addVariable(0, max(value, 0))
    h.addConstr(price >= value - big * used)
    h.addConstr(paid <= value * used)
    h.addConstr(paid <= price)
    h.addConstr(paid >= price - big * (1 - used))
    return used, paid
