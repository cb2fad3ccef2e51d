# %% Exercise 1
# The best price of either kind leaves some account indifferent, so there are four candidates for each.
mine = lesson.market
share, p, c, v = mine.weights, mine.odds[:, 0, 1], mine.job_costs[:, 0], mine.values[:, 1]
stay = p * v >= share @ c
answer_1 = {
    "average_cost": share @ c,
    "stayers_cost": share[stay] @ c[stay] / share[stay].sum(),
    "flat_profit": max(share @ ((x - c) * (p * v >= x)) for x in p * v),
    "success_profit": max(share @ ((p * x - c) * (v >= x)) for x in v),
}


# %% Exercise 2
def two_price_model(market):
    weight, odds, cost, value = accounts_of(market)
    worth = {t: odds[t] * value[t] for t in market.types}
    # Above either bound nobody buys. No bill exceeds the sum of the two.
    big_m = max(worth.values()) + max(value.values())
    m = pyo.ConcreteModel()
    m.per_ticket = pyo.Var(bounds=(0, max(worth.values())))
    m.per_success = pyo.Var(bounds=(0, max(value.values())))
    m.buys = pyo.Var(market.types, domain=pyo.Binary)
    m.paid = pyo.Var(market.types, domain=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for t in market.types:
        bill = m.per_ticket + odds[t] * m.per_success
        m.rows.add(bill - worth[t] <= big_m * (1 - m.buys[t]))
        m.rows.add(worth[t] - bill <= big_m * m.buys[t])
        m.rows.add(m.paid[t] <= bill)
        m.rows.add(m.paid[t] <= worth[t] * m.buys[t])
    margins = sum(weight[t] * (m.paid[t] - cost[t] * m.buys[t]) for t in market.types)
    m.profit = pyo.Objective(expr=margins, sense=pyo.maximize)
    return m


# %% Exercise 3
# Let failures be what costs money, as when the seller's own staff take the escalated tickets. The shop is then
# the cheap account. A price per success that wins the shop also wins the other three, at a loss. A flat price keeps
# them away.
answer_3 = [*(0.99 * p * v)[:3], 0]
