"""For each lesson and exercise, wrong answers and the words that each must be told.

An answer is an expression, evaluated after the solution has run, or a `Slip` made in the solution's text.
"""

from typing import NamedTuple

import pyomo.environ as pyo

import pyomo_menus as pm


class Slip(NamedTuple):
    right: str
    wrong: str


class AnyButLowest(pm.Formulation):
    def declare(self, m):
        m.open = pyo.Var(m.types, m.actions, m.outcomes, domain=pyo.Binary)
        m.rows = pyo.ConstraintList()
        for (t, a, q), is_open in m.open.items():
            m.rows.add(is_open == m.assign[t, a] if q == m.outcomes.first() else is_open <= m.assign[t, a])

    def worth(self, m, u, t):
        return sum(m.probability[a, q] * m.value[u, q] * m.open[t, a, q] for a in m.actions for q in m.outcomes)

    def usage_prices(self, m, t, a):
        return {q: None for q in m.outcomes if m.open[t, a, q].value < 0.5}


def menu(*contracts):
    return f"pm.Menu([{', '.join(f'pm.Contract({str(place)!r}, {each})' for place, each in enumerate(contracts))}])"


NO_IR = Slip("return surplus(t, t) >= 0", "return pyo.Constraint.Skip")
NO_IC = Slip("if u == t else", "if True else")
ONE_WAY_IC = Slip("if u == t else", "if u <= t else")
NEIGHBOURS_IC = Slip("if u == t", "if abs(types.index(u) - types.index(t)) != 1")
NO_IC_FAR_UP = Slip("if u == t", "if u == t or types.index(t) - types.index(u) > 1")
CAPPED_PRICE = Slip("domain=pyo.NonNegativeReals", "bounds=(0, 1000)")
WHOLE_PRICE = Slip("pyo.NonNegativeReals", "pyo.NonNegativeIntegers")
EVEN_WEIGHTS = Slip(
    "    m = pyo.ConcreteModel()", "    m, weight = pyo.ConcreteModel(), {t: 1 / len(weight) for t in weight}"
)
NO_COSTS = Slip("    m = pyo.ConcreteModel()", "    m, cost = pyo.ConcreteModel(), dict.fromkeys(cost, 0)")
NO_WEIGHTS = Slip("    m = pyo.ConcreteModel()", "    m, weight = pyo.ConcreteModel(), dict.fromkeys(weight, 1)")
EXACTLY_ONE = Slip("for a in actions) <= 1", "for a in actions) == 1")
ANY_ACTIONS = Slip("for a in actions) <= 1", "for a in actions) <= 9")
M = "big_m = max(value.values())"
ACCEPT = "m.price[q] <= big_m * m.accept"
CAPACITY = "sum(m.weight[t] * m.assign[t, action] for t in m.types) <= share"
QUICK, THOROUGH = "'quick', startup_quick", "'thorough', enterprise_thorough - rent"

WRONG = {
    (1, 1): [
        (menu(QUICK, "'thorough', enterprise_thorough"), "enterprise takes the quick job"),
        (menu(QUICK + " + 1", THOROUGH), "startup buys nothing"),
        (menu(QUICK, THOROUGH + " - 0.1"), "thorough job could cost more"),
        (menu(QUICK + " - 1", THOROUGH + " - 1"), "quick job could cost more"),
        (menu(QUICK + ", {'good': None}", THOROUGH), "upfront prices only"),
        (menu("'slow', 1"), "slow"),
        ("[28, 53]", "must be a pm.Menu"),
    ],
    (1, 2): [
        (NO_IR, "Check the IR rows"),
        (NO_IC, "an IC row is missing"),
        (ONE_WAY_IC, "both directions"),
        (NEIGHBOURS_IC, "not just for neighbours"),
        (NO_IC_FAR_UP, "first type is tempted by the third"),
        (CAPPED_PRICE, "no fixed cap"),
        (Slip("surplus(t, t) >= 0", "surplus(t, t) == 0"), "IR is an inequality"),
        (Slip("odds[plan[t], q] * value", "value"), "by its odds"),
        (NO_COSTS, "subtract the costs"),
        (NO_WEIGHTS, "share of buyers"),
        (Slip(", sense=pyo.maximize", ""), "minimises"),
        (Slip("    return m\n", ""), "return m"),
        (Slip("m.price", "m.w"), "no variable price[t0]"),
        (Slip("types = market.types", "types = lesson.market.types"), "raised KeyError"),
        ("lp", "without calling it"),
    ],
    (1, 3): [
        ("lesson.market.values[1]", "still keeps a rent"),
        ("lesson.market.values[0]", "pays no more"),
        ("[0, 5000]", "only one type"),
        ("[1, 2, 3]", "a list of 2"),
    ],
    (2, 1): [
        ("answer_1 | {'single': answer_1['single'] - 1}", "unsafe"),
        ("answer_1 | {'single': 10_000}", "a smaller M is safe"),
        ("answer_1 | {'single': None}", "needs a number"),
        ("answer_1 | {'single': float('nan')}", "needs a number"),
        ("answer_1 | {'single': lesson.market.full_values.max()}", "expected value"),
        ("answer_1 | {'reject_if_dear': answer_1['accept_if_cheap']}", "the other row"),
        ("94", "a dictionary"),
    ],
    (2, 2): [
        (Slip(M, "big_m = 10_000"), "does not follow the market"),
        (Slip(M, "big_m = 75"), "does not follow the market"),
        (Slip(M, M + " * 2"), "larger than needed"),
        (Slip(ACCEPT, ACCEPT.replace("big_m", "0.99 * big_m")), "At a price of 0"),
        (Slip(ACCEPT, ACCEPT.replace("big_m", "0.5 * big_m")), "At a price of 0"),
        (Slip(ACCEPT, ACCEPT.replace("big_m", "(big_m - min(value.values()) or big_m)")), "At a price of 0"),
        (Slip(ACCEPT, ACCEPT.replace("big_m", "float(market.full_values.max())")), "At a price of 0"),
        (Slip(M, "big_m = lesson.market.values.max()"), "does not follow the market"),
        (Slip(M, "big_m = 9"), "does not follow the market"),
        (Slip(M, M + " * 0.95"), "too small"),
        (Slip(M, "big_m = market.full_values.max()"), "too small"),
        (Slip(M, "big_m = None"), "raised"),
        (Slip("m.price[q] - value[t, q] <= big_m * (1 - m.accept[t, q])", "pyo.Constraint.Skip"), "reject a dear"),
        (Slip("value[t, q] - m.price[q] <= big_m * m.accept[t, q]", "pyo.Constraint.Skip"), "accept a cheap"),
        (Slip("m.paid[t, q] <= m.price[q]", "pyo.Constraint.Skip"), "pays more than the price"),
        (Slip("m.paid[t, q] <= big_m * m.accept[t, q]", "pyo.Constraint.Skip"), "rejects still pays"),
        (Slip("m.paid[t, q] <= m.price[q]", "m.paid[t, q] <= m.price[q] * m.accept[t, q]"), "not linear"),
        (Slip("odds[action, q] * ", ""), "the outcome's odds"),
    ],
    (2, 3): [("[[0, 0, 0]] * 2", "the aim is"), ("[[0, 0, 999]] * 2", "above the lab's"), ("[[1], [2, 3]]", "2 lists")],
    (3, 1): [
        ("answer_1 | {'upfront_only': 3 * answer_1['upfront_only']}", "left out the odds"),
        ("answer_1 | {'upfront_only': answer_1['two_part']}", "lowest price"),
        ("answer_1 | {'two_part': answer_1['upfront_only']}", "can take more"),
        ("answer_1 | {'h_mu': (shares / shares.cumsum()).sum()}", "Sort the weights"),
    ],
    (3, 2): [
        (NO_IR, "Check the IR rows"),
        (NO_IC, "Check the IC rows"),
        (ONE_WAY_IC, "both directions"),
        (NO_COSTS, "subtract the costs"),
        (EXACTLY_ONE, "not exactly one"),
        (ANY_ACTIONS, "more than one action"),
        (Slip("q] <= m.assign[t, a]", "q] <= 1"), "only under the action"),
        (Slip("q] <= m.assign[t, a]", "q] == m.assign[t, a]"), "able to bar"),
        (
            Slip("m.open[t, a, q] <= m.assign[t, a]", "(0, m.assign[t, a] - m.open[t, a, q], int(q != 'q0'))"),
            "bar every",
        ),
        (NEIGHBOURS_IC, "not just for neighbours"),
        (CAPPED_PRICE, "no fixed cap"),
        (Slip("pyo.Binary", "pyo.UnitInterval"), "must be binary"),
        (Slip("outcomes, domain=pyo.Binary", "outcomes, domain=pyo.UnitInterval"), "must be binary"),
    ],
    (3, 3): [("lesson.market.values[:2]", "than usage-only"), ("[[0, 0, 0]] * 2", "than upfront-only")],
    (4, 1): [
        ("answer_1 | {'solo': alphas[0] * shares[0]}", "left out the rent"),
        ("answer_1 | {'large': alphas[3]}", "per buyer"),
        ("answer_1 | {'price': alphas[lowest]}", "the job's level"),
        ("answer_1 | {'price': 0.9 * alphas[0]}", "summed to the top"),
    ],
    (4, 2): [
        (NO_COSTS, "subtract the costs"),
        (EXACTLY_ONE, "able to get nothing"),
        (ANY_ACTIONS, "more than one action"),
        (Slip(" - rent", ""), "subtract the rent"),
        (Slip("phi[t] * level[a]", "weight[t] * phi[t] * level[a]"), "hold the weights already"),
        (Slip("weight[t] * cost[a]", "cost[a]"), "each cost must be weighed"),
        (Slip("<= level_of(t)", "<= 9"), "must never fall"),
        (Slip("for u in higher)", "for u in higher[:1])"), "all higher types"),
        (Slip("higher[0]", "higher[-1]"), "gap to the next alpha"),
        (EVEN_WEIGHTS, "its own share"),
        (Slip("Constraint(types[1:])", "Constraint(types[1:3])"), "the one below"),
        (Slip("types[types.index(t) - 1]", "types[0]"), "the one below"),
        (Slip("sum(level[a] * m.assign[t, a] for a in actions)", "m.assign[t, actions[-1]]"), "from any action"),
        (Slip("    phi = {}", "    phi, level = {}, dict(zip(actions, [0.6, 0.9, 0.9]))"), "own arguments"),
        (Slip("    phi = {}", "    phi, m.price = {}, pyo.Var(types)"), "the only variable"),
    ],
    (4, 3): [("[0, 0]", "adds 0.0%"), ("[999, 999]", "adds 0.0%"), ("[-1, 5]", "from 0")],
    (5, 1): [
        (menu("'job', 2 * sum(mine)"), "same contract"),
        (menu("'job', 1.5 * sum(mine) + 1, bars", "'job', 3 * sum(mine)"), "low buys nothing"),
        (menu("'job', 1.5 * sum(mine), bars", "'job', 3 * sum(mine) - 1"), "a price could be higher"),
        (menu("'job', sum(mine), {f'q{i}': None for i in range(1, 7)}", "'job', 3 * sum(mine)"), "too little"),
        (menu("'job', 2 * sum(mine) - mine[0], {'q1': None}", "'job', 2 * sum(mine) + 2 * mine[0]"), "too much"),
    ],
    (5, 2): [
        (NO_IR, "check the IR rows"),
        (ONE_WAY_IC, "both directions"),
        (Slip("pyo.Binary", "pyo.UnitInterval"), "must be binary"),
        (Slip("<= most_bars", "<= 99"), "limit on bars is missing"),
        (Slip("sum(1 - m.open", "sum(m.open"), "not on open ones"),
        (Slip("1 - m.open[t, q] for q in outcomes", "1 - z for z in m.open.values()"), "for each contract"),
        (Slip("<= most_bars", "<= (most_bars if t == types[0] else 99)"), "every type's contract"),
        (Slip("<= most_bars", "<= min(most_bars, 1)"), "two bars allowed"),
        (Slip("<= most_bars", "<= 2 * most_bars"), "and no more"),
        (Slip("odds[action, q] * ", "1 / len(outcomes) * "), "by its odds"),
        (EVEN_WEIGHTS, "its type's share"),
        (NEIGHBOURS_IC, "not just for neighbours"),
        (WHOLE_PRICE, "do not make it whole"),
    ],
    (5, 3): [("[2, 3]", "no even split"), ("[5, 5]", "two different"), ("[1.5, 2.5]", "whole numbers")],
    (6, 1): [
        ("answer_1 | {'student': mine.rival_offers[0, 0]}", "buys nothing instead"),
        ("answer_1 | {'startup': answer_1['startup'] + mine.rivals[0].price}", "the rival's price"),
        ("answer_1 | {'price': mine.full_values[2, 1]}", "rather go to the rival"),
    ],
    (8, 1): [
        ("answer_1 | {'accept': 1 - answer_1['accept']}", "1 - accept"),
        ("answer_1 | {'paid': worth.min()}", "its value"),
    ],
    (8, 2): [
        ("weak_model", "close 0% of the gap"),
        (
            Slip(
                "m.paid[t] <= value[t] * m.accept[t]",
                "m.profit.expr <= max(x * market.weights[market.values[:, 0] >= x].sum() for x in value.values())",
            ),
            "cap on the profit",
        ),
        (Slip("m.paid[t] <= value[t] * m.accept[t]", "m.paid[t] <= 0.9 * value[t]"), "not valid"),
        (Slip("m.paid[t] <= value[t] * m.accept[t]", "m.price >= min(value.values())"), "cuts off the price of 0"),
        (
            Slip("    return m", "    m.reject_if_dear.deactivate()\n    m.paid_below.deactivate()\n    return m"),
            "has changed",
        ),
    ],
    (8, 3): [("lesson.market.values[:, 0]", "the aim is at most 5%"), ("[5, 5, 5, 5]", "four different")],
    (9, 1): [("answer_1 | {'stayers_cost': share[stay] @ c[stay]}", "Divide by the share")],
    (9, 2): [
        (Slip("m.rows.add(worth[t] - bill <= big_m * m.buys[t])", "pass"), "turns away an account"),
        (Slip("cost[t] * m.buys[t]", "cost[t]"), "free to stay away"),
        (Slip("m.per_ticket + odds[t]", "odds[t]"), "both prices are needed"),
        (Slip("(0, max(worth.values()))", "(None, max(worth.values()))"), "negative"),
        (Slip("big_m = max(worth.values()) + max(value.values())", "big_m = max(worth.values())"), "M is too small"),
    ],
    (9, 3): [("c", "the aim is at least 110%"), ("[99, 0, 0, 0]", "bank's cost must be below")],
    (6, 2): [
        (
            Slip("<= share)", "<= share * sum(m.weight[t] * sum(m.assign[t, :]) for t in m.types))"),
            "not of those who are served",
        ),
        (Slip("pm.build(market, WithholdTop())", "pm.build(market)"), "as plain two-part does"),
        (Slip("pm.build(market, WithholdTop())", "pm.build(market, 'upfront-only')"), "no contract withholds"),
        (Slip("m.value[u, top]", "m.value[t, top]"), "the chooser u"),
        (Slip("WithholdTop())", "AnyButLowest())"), "bars a middle outcome"),
        (Slip("pyo.Binary", "pyo.UnitInterval"), "must be binary"),
        (Slip("build(market,", "build(market.replace(rivals=[]),"), "the rival is ignored"),
        ("lambda k, a, s: pm.build(k.replace(rules=[pm.rules.Capacity(a, s)]), WithholdTop())", "row of your own"),
        (Slip("<= m.assign[t, a]", "<= 1"), "Tie withhold to assign"),
        (Slip(CAPACITY, "pyo.Constraint.Skip"), "capacity row is missing"),
        (Slip("<= share", "<= 0.4"), "function's own action and share"),
        (Slip("<= share", "<= share * 1.1"), "too loose"),
        (Slip("m.weight[t] * m.assign[t, action]", "m.assign[t, action]"), "weigh each type"),
        (Slip("m.assign[t, action]", "m.assign[t, m.actions.last()]"), "function's own action"),
        (Slip("def usage_prices", "def prices"), "`usage_prices`"),
    ],
    (6, 3): [
        ("pm.Rival('dear', 999, [0.1, 0.3, 0.6])", "costs you 0.0%"),
        ("pm.Rival('free', 0, [0.1, 0.3, 0.6])", "goes to the rival"),
        ("pm.Rival('near', 16, [0.1, 0.3, 0.6])", "the aim is"),
        ("pm.Rival('odd', 9, [0.5, 0.9, 0.6])", "sum to"),
        ("12", "must be a pm.Rival"),
    ],
    (7, 1): [
        ("answer_1 | {'worst_profit': mine.weights @ margins}", "ties go your way"),
        ("answer_1 | {'worst_profit': 0}", "does not leave"),
        ("answer_1 | {'thorough': 0.9 * exact[1]}", "Cut the margin"),
    ],
    (7, 2): [
        (NO_COSTS, "model of lesson 1"),
        (Slip("(1 - error) * ", ""), "at its lowest"),
        (Slip("error * abs(extra[q])", "0"), "IC must hold in the worst case"),
        (Slip("abs(extra[q])", "extra[q]"), "some values are high"),
        (Slip("abs(extra[q])", "(odds[plan[u], q] + odds[plan[t], q])"), "too cautious"),
        (Slip("if u == t:", "if u <= t:"), "both directions"),
        (NEIGHBOURS_IC, "not just for neighbours"),
        (NO_IC_FAR_UP, "first type is tempted by the third"),
    ],
    (7, 3): [
        ("discounted(0)", "close to a tie"),
        ("discounted(0.5)", "given away too much"),
        (menu("'quick', 19.5"), "whole number"),
    ],
}
