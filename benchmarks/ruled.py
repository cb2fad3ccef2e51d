"""Variations on one market that the default's own search cannot take as they are."""

from functools import partial
from typing import NamedTuple

import pyomo.environ as pyo

import pyomo_menus as pm
from pyomo_menus import rules, terms

from .own_rules import AtMostActions


class GoodMenu(NamedTuple):
    """Figures of a good menu with no rules. They are fixed, so that every run and every release gets the same rules."""

    profit: float
    cost: float
    median_payment: float
    gross_margins: tuple[float, float]  # the lowest and the highest
    busiest_action: str
    its_share: float
    most_barred: str


GOOD_MENUS = {  # of each family's market of 50x6x20, on seed 101
    "training": GoodMenu(32.5, 6.78, 123.3, (0.796, 0.88), "a5", 0.118, "q0"),
    "uniform": GoodMenu(46.16, 2.793, 48.87, (0.709, 0.984), "a3", 0.424, "q7"),
    "niche": GoodMenu(21.74, 1.834, 27.08, (0.0287, 0.992), "a4", 0.334, "q1"),
}


def with_idle_row(market: pm.Market, _menu: GoodMenu) -> pm.Model:
    model = pm.build(market)
    model.idle = pyo.Constraint(expr=model.revenue <= 10 * market.values.max())
    return model


def with_binding_row(market: pm.Market, menu: GoodMenu) -> pm.Model:
    """Total cost is at most half of what a good menu spends."""
    m, spent = pm.build(market), menu.cost
    m.budget = pyo.Constraint(expr=sum(m.weight[t] * m.cost[a] * m.assign[t, a] for t, a in m.assign) <= spent / 2)
    return m


def with_idle_rule(market: pm.Market, _menu: GoodMenu) -> pm.Market:
    return market.replace(rules=[rules.MaxBill(10 * market.values.max())])


def with_binding_rule(market: pm.Market, menu: GoodMenu, name: str) -> pm.Market:
    """A rule that a good menu of the market is well short of, a rival that tempts its buyers, or a term."""
    price, busiest, cheapest = menu.median_payment, menu.busiest_action, int(market.costs.argmin())
    if name == "rival":
        return market.replace(rivals=[pm.Rival("rival", 0.8 * price, market.probabilities.mean(axis=0))])
    term = {
        "fixed_cost": terms.FixedCost(busiest, 0.05 * menu.profit),
        "customer_value": terms.CustomerValue(0.2 * price),
        "surplus_weight": terms.SurplusWeight(0.3),
    }
    if name in term:
        return market.replace(objective=[term[name]])
    rule = {
        "own rule: two actions": AtMostActions(2),
        "max_upfront": rules.MaxUpfront(0.7 * price),
        "min_upfront": rules.MinUpfront(1.15 * price),
        "max_bill": rules.MaxBill(0.85 * price),
        "always_free": rules.AlwaysFree(menu.most_barred),
        "min_gross_margin": rules.MinGrossMargin(0.7 * min(menu.gross_margins) + 0.3 * max(menu.gross_margins)),
        "capacity": rules.Capacity(busiest, menu.its_share / 2),
        "must_serve": rules.MustServe(market.types[market.full_values.max(axis=1).argmin()]),
        "keep": rules.Keep(pm.Contract("old plan", market.actions[cheapest], 0.8 * price)),
    }[name]
    return market.replace(rules=[rule])


def with_survey_rules(market: pm.Market) -> pm.Market:
    """For the uniform family, whose best prices are near 45."""
    best_action = market.actions[(market.weights @ market.full_values - market.costs).argmax()]
    rival = pm.Rival("rival", 48, market.probabilities.mean(axis=0))
    return market.replace(rules=[rules.MaxUpfront(40), rules.Capacity(best_action, 0.3)], rivals=[rival])


BINDING = [
    *("max_upfront", "min_upfront", "max_bill", "always_free", "min_gross_margin", "capacity", "must_serve"),
    *("keep", "rival", "own rule: two actions", "fixed_cost", "customer_value", "surplus_weight"),
]
CHANGES = {
    "an idle row": with_idle_row,
    "an idle rule": with_idle_rule,
    "a row on total cost": with_binding_row,
    **{name: partial(with_binding_rule, name=name) for name in BINDING},
}
