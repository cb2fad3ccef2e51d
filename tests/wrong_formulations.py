"""Formulations with one mistake each, and right ones written in other ways.

`python tests/wrong_formulations.py` is the whole trial: each of these, and each that we ship, at the default settings.
"""

import sys
import time

import pyomo.environ as pyo

import pyomo_menus as pm
from formulations import BigM, BigMTextbook, HiddenAction, TwoPart, UpfrontOnly
from pyomo_menus.modeling.registry import BUILT_IN

CUTS, ADMITS, FAILS = "cuts off a good menu", "admits a bad menu", "fails"


class Plain(pm.Formulation):
    """Program 5.1, as a user would write it. It is right."""

    def declare(self, m):
        m.open = pyo.Var(m.types, m.actions, m.outcomes, domain=pyo.Binary)
        m.own = pyo.Constraint(
            m.types, m.actions, m.outcomes, rule=lambda m, t, a, q: m.open[t, a, q] <= m.assign[t, a]
        )

    def worth(self, m, u, t):
        return sum(
            m.probability[a, q] * self.value(m, u, t, q) * m.open[t, a, q] for a in m.actions for q in m.outcomes
        )

    def value(self, m, u, t, q):
        return m.value[u, q]

    def usage_prices(self, m, t, a):
        return {q: 0 if m.open[t, a, q].value > 0.5 else None for q in m.outcomes}


def changed(name, base, change, **members):
    """A subclass that changes its parent's finished model."""

    def formulate(self, m):
        base.formulate(self, m)
        change(m)

    return type(name, (base,), {"formulate": formulate, **members})


def rows(rule, *sets):
    return lambda m: m.add_component("mine", pyo.Constraint(*(m.component(each) for each in sets), rule=rule))


def without(name, where=lambda m, *index: True):
    def change(m):
        for index, row in m.find_component(name).items():
            if where(m, *(index if isinstance(index, tuple) else [index])):
                row.deactivate()

    return change


def buys(m, t):
    return sum(m.assign[t, a] for a in m.actions)


def without_ir(m):
    m.individual_rationality.deactivate()


def maximising(expression, sense=pyo.maximize):
    def change(m):
        m.objective.expr, m.objective.sense = expression(m), sense

    return change


def relaxed(m):
    m.open.domain = pyo.UnitInterval


def is_far(m, u, t):
    return abs(m.types.ord(u) - m.types.ord(t)) > 1


def subclass(name, base, **members):
    return type(name, (base,), members)


def raw_value(self, m, u, t, q):
    """With nothing barred, a negative value is charged to a buyer who would refuse that outcome."""
    return m.market.values[m.types.ord(u) - 1, m.outcomes.ord(q) - 1]


def divides_by_odds(self, m, t, a):
    prices = {q: pyo.value(m.paid[t, q]) / m.type_probability[t, a, q] for q in m.outcomes}
    return {q: price if m.accept[t, a, q].value else None for q, price in prices.items()}


def strictly(m, u, t):
    if u == t:
        return pyo.Constraint.Skip
    return m.surplus[u] >= m.writer.worth(m, u, t) - m.upfront[t] + 0.001 * m.ceiling[u] * buys(m, t)


def top_type_buys(m, t):
    return buys(m, t) >= int(m.ceiling[t] == max(m.ceiling[:]))


def covers_its_cost(m, t):
    return m.payment[t] >= sum(m.cost[a] * m.assign[t, a] for a in m.actions)


def one_type_each(m, a):
    return sum(m.assign[t, a] for t in m.types) <= 1


def sorted_prices(m, t):
    return pyo.Constraint.Skip if t == m.types.first() else m.upfront[t] >= m.upfront[m.types.prev(t)]


def shared_odds(self, m, u, t):
    odds, first = m.type_probability, m.types.first()
    return sum(odds[first, a, q] * m.value[u, q] * m.assign[t, a] for a, q in m.actions * m.outcomes)


def only_if(condition, change):
    return lambda m: change(m) if condition(m.market) else None


# Each with its fault, and any keywords of the check.
WRONG = [
    (BigMTextbook(big_m=50), CUTS, {}),
    (BigMTextbook(big_m=1e6), CUTS, {}),  # only in large units
    (changed("PriceCap", Plain, rows(lambda m, t: m.upfront[t] <= 1e4, "types")), CUTS, {}),
    (
        changed("HalfM", BigM, rows(lambda m, t: m.upfront[t] + sum(m.paid[t, :]) <= m.ceiling[t] / 2, "types")),
        CUTS,
        {},
    ),
    (changed("NoOptOut", Plain, rows(lambda m, t: buys(m, t) == 1, "types")), CUTS, {}),
    (changed("TopTypeBuys", Plain, rows(top_type_buys, "types")), CUTS, {}),
    (changed("FourToAnAction", Plain, rows(lambda m, a: sum(m.assign[:, a]) <= 4, "actions")), CUTS, {}),
    (changed("NoLoss", Plain, rows(covers_its_cost, "types")), CUTS, {}),  # wrong only with terms or rules
    (changed("NoRent", Plain, rows(lambda m, t: m.surplus[t] <= 0, "types")), CUTS, {}),
    (changed("StrictIC", Plain, rows(strictly, "types", "types")), CUTS, {}),
    (changed("OneTypeEach", Plain, rows(one_type_each, "actions")), CUTS, {}),
    (changed("FalseSymmetry", Plain, rows(sorted_prices, "types")), CUTS, {}),
    (changed("LeastPrice", Plain, rows(lambda m, t: m.upfront[t] >= 0.01 * buys(m, t), "types")), CUTS, {}),
    (changed("Infeasible", Plain, rows(lambda m, t: buys(m, t) >= 2, "types")), CUTS, {}),
    (
        changed(
            "NeverBars",
            Plain,
            rows(lambda m, t, a, q: m.open[t, a, q] == m.assign[t, a], "types", "actions", "outcomes"),
        ),
        CUTS,
        {},
    ),
    (UpfrontOnly, CUTS, {"like": "two-part"}),
    (Plain, CUTS, {"max_contracts": 1, "like": "two-part(max_contracts=2)"}),
    (changed("NoIC", Plain, without("incentive_compatibility")), ADMITS, {}),
    (
        changed(
            "OneICRow",
            Plain,
            without("incentive_compatibility", lambda m, u, t: (m.types.ord(u), m.types.ord(t)) == (2, 1)),
        ),
        ADMITS,
        {},
    ),
    (changed("NeighboursIC", Plain, without("incentive_compatibility", is_far)), ADMITS, {}),
    (changed("NoIR", Plain, without_ir), ADMITS, {}),
    (changed("ManyActions", Plain, without("one_action")), ADMITS, {}),
    (changed("OpenWithoutAction", Plain, without("own")), ADMITS, {}),
    (changed("NoGain", BigM, without("gain_from_use")), ADMITS, {}),
    (changed("PaysUnaccepted", BigM, without("pay_if_accepted")), ADMITS, {}),
    (changed("HalfEnvelope", BigMTextbook, without("worth_if_above")), ADMITS, {}),
    (changed("Fractional", Plain, relaxed), ADMITS, {}),
    (changed("NoCosts", Plain, maximising(lambda m: m.revenue)), ADMITS, {}),
    (subclass("SwappedTypes", Plain, value=lambda self, m, u, t, q: m.value[t, q]), ADMITS, {}),
    (subclass("NegativeValues", Plain, value=raw_value), ADMITS, {}),
    (subclass("ForgetsBars", Plain, usage_prices=lambda self, m, t, a: dict.fromkeys(m.outcomes, 0)), ADMITS, {}),
    (subclass("Shirks", HiddenAction, declare=BigM.declare, usage_payment=lambda *_: None), ADMITS, {}),
    (subclass("SharedOdds", UpfrontOnly, worth=shared_odds, barred=lambda *_: 0), ADMITS, {}),
    (changed("NoRival", TwoPart, only_if(lambda market: market.rivals, without_ir)), ADMITS, {}),
    (subclass("HidesBars", Plain, barred=lambda *_: 0), ADMITS, {}),  # from always_free and must_serve
    (TwoPart, ADMITS, {"like": "upfront-only"}),
    ("lottery", ADMITS, {"like": "two-part"}),
    (subclass("DividesByOdds", BigM, usage_prices=divides_by_odds), FAILS, {}),
    (subclass("Typo", Plain, value=lambda self, m, u, t, q: m.valeu[u, q]), FAILS, {}),
]
RIGHT = [
    *((name, {}) for name in BUILT_IN),
    ("disjunctive(reformulation=hull)", {}),
    ("big-m", {"max_contracts": 2}),
    ("big-m", {"charges": "usage", "like": "usage-only"}),
    ("big-m-textbook", {"usage": "mandatory"}),
    ("disjunctive", {"commitment": False}),
    ("two-part", {"like": "big-m"}),
    (BigMTextbook(big_m=1e10), {}),
    (Plain, {}),
    (changed("Minimises", Plain, maximising(lambda m: -m.objective.expr, pyo.minimize)), {}),
]


def name_of(formulation):
    return formulation if isinstance(formulation, str) else formulation.name


if __name__ == "__main__":
    mistakes = 0
    for formulation, *fault, keywords in [*WRONG, *RIGHT]:
        if sys.argv[1:] and name_of(formulation) not in sys.argv[1:]:
            continue
        began = time.process_time()
        verdict = pm.check_formulation(formulation, **keywords, time_limit=None)
        mistakes += (is_mistaken := bool(verdict) == bool(fault) or (fault and fault[0] != verdict.fault)) is True
        figures = f"{time.process_time() - began:.1f} s of CPU, {sum(verdict.agreed.values())} agreed"
        print("MISTAKEN" if is_mistaken else "ok", f"({figures})", verdict, flush=True)
    sys.exit(bool(mistakes))
