# %% Exercise 1
# A flat price is best at some type's worth. Usage prices take everything, since each outcome has one customer.
worths, shares = lesson.market.full_values[:, 0], lesson.market.weights
rising = np.sort(shares)
answer_1 = {
    "upfront_only": max(price * shares[worths >= price].sum() for price in worths),
    "two_part": shares @ worths,
    "h_mu": (rising / rising.cumsum()).sum(),
}


# %% Exercise 2
def free_or_barred_model(market):
    weight, cost, odds, value = data_of(market)
    types, actions, outcomes = market.types, market.actions, market.outcomes
    m = pyo.ConcreteModel()
    m.assign = pyo.Var(types, actions, domain=pyo.Binary)
    m.upfront = pyo.Var(types, domain=pyo.NonNegativeReals)
    m.open = pyo.Var(types, actions, outcomes, domain=pyo.Binary)

    def surplus(u, t):
        return sum(odds[a, q] * value[u, q] * m.open[t, a, q] for a, q in odds) - m.upfront[t]

    @m.Constraint(types)
    def one_action(m, t):
        return sum(m.assign[t, a] for a in actions) <= 1

    @m.Constraint(types, actions, outcomes)
    def open_own_action(m, t, a, q):
        return m.open[t, a, q] <= m.assign[t, a]

    @m.Constraint(types)
    def individual_rationality(m, t):
        return surplus(t, t) >= 0

    @m.Constraint(types, types)
    def incentive_compatibility(m, u, t):
        return pyo.Constraint.Skip if u == t else surplus(u, u) >= surplus(u, t)

    @m.Objective(sense=pyo.maximize)
    def profit(m):
        return sum(weight[t] * (m.upfront[t] - sum(cost[a] * m.assign[t, a] for a in actions)) for t in types)

    return m


# %% Exercise 3
# Opposite rankings defeat usage prices. At this scale, a flat price earns as much from all as from the studio alone.
unit = lesson.market.weights[2] * lesson.market.full_values[2, 0]
answer_3 = [[2 * unit, unit, 0], [unit, 2 * unit, 0]]
