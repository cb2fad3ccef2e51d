# %% Exercise 1
# Against us, the startup leaves and the enterprise takes the quick job.
mine = lesson.market
(startup_quick, _), (enterprise_quick, enterprise_thorough) = mine.full_values
exact = np.array([startup_quick, startup_quick + enterprise_thorough - enterprise_quick])
margins = exact - mine.costs
quick, thorough = exact - 0.1 * margins
answer_1 = {"worst_profit": mine.weights[1] * margins[0], "quick": quick, "thorough": thorough}


# %% Exercise 2
def robust_model(market, plan, error):
    weight, cost, odds, value = data_of(market)
    types, outcomes = market.types, market.outcomes
    m = pyo.ConcreteModel()
    m.price = pyo.Var(types, domain=pyo.NonNegativeReals)
    m.profit = pyo.Objective(expr=sum(weight[t] * (m.price[t] - cost[plan[t]]) for t in types), sense=pyo.maximize)

    @m.Constraint(types)
    def individual_rationality(m, t):
        return m.price[t] <= (1 - error) * sum(odds[plan[t], q] * value[t, q] for q in outcomes)

    # The worst value is low where the type's own contract makes the outcome likelier, and high elsewhere.
    @m.Constraint(types, types)
    def incentive_compatibility(m, u, t):
        if u == t:
            return pyo.Constraint.Skip
        extra = {q: odds[plan[u], q] - odds[plan[t], q] for q in outcomes}
        return m.price[u] - m.price[t] <= sum((extra[q] - error * abs(extra[q])) * value[u, q] for q in outcomes)

    return m


# %% Exercise 3
def discounted(share):
    prices = np.floor(exact - share * margins)
    return pm.Menu([pm.Contract(action, action, price) for action, price in zip(mine.actions, prices, strict=True)])


candidates = [discounted(share) for share in (0.09, 0.12, 0.15, 0.18)]
answer_3 = max(candidates, key=lambda menu: pm.stress(mine, menu, value_error=0.1, seed=0).expected_profit)
