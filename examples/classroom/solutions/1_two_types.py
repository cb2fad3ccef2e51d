# %% Exercise 1
# The startup's IR is tight. So is the enterprise's IC: it keeps what the quick job would leave it.
(startup_quick, _), (enterprise_quick, enterprise_thorough) = lesson.market.full_values
rent = enterprise_quick - startup_quick
answer_1 = pm.Menu(
    [pm.Contract("basic", "quick", startup_quick), pm.Contract("pro", "thorough", enterprise_thorough - rent)]
)


# %% Exercise 2
def price_model(market, plan):
    weight, cost, odds, value = data_of(market)
    types = market.types
    m = pyo.ConcreteModel()
    m.price = pyo.Var(types, domain=pyo.NonNegativeReals)
    m.profit = pyo.Objective(expr=sum(weight[t] * (m.price[t] - cost[plan[t]]) for t in types), sense=pyo.maximize)

    def surplus(u, t):
        return sum(odds[plan[t], q] * value[u, q] for q in market.outcomes) - m.price[t]

    @m.Constraint(types)
    def individual_rationality(m, t):
        return surplus(t, t) >= 0

    @m.Constraint(types, types)
    def incentive_compatibility(m, u, t):
        return pyo.Constraint.Skip if u == t else surplus(u, u) >= surplus(u, t)

    return m


# %% Exercise 3
# A buyer to whom a poor model is useless, such as a clinic, is not tempted by a job that often gives one.
answer_3 = [0, lesson.market.full_values[0, 0] / lesson.market.probabilities[0, 1]]
