# %% Exercise 1
# Serve the tail whose virtual values sum highest. Its lowest type pays all that the thorough job is worth to it.
alphas, shares = lesson.market.values[:, 1], lesson.market.weights
virtual = alphas * shares - np.diff(alphas, append=alphas[-1]) * (1 - shares.cumsum())
lowest = max(range(4), key=lambda t: virtual[t:].sum())
answer_1 = dict(zip(lesson.market.types, virtual, strict=True)) | {"price": 0.9 * alphas[lowest]}


# %% Exercise 2
def ladder_model(market, alpha, level):
    weight, cost, _, _ = data_of(market)
    types, actions = market.types, market.actions
    m = pyo.ConcreteModel()
    m.assign = pyo.Var(types, actions, domain=pyo.Binary)

    phi = {}
    for place, t in enumerate(types):
        higher = types[place + 1 :]
        rent = (alpha[higher[0]] - alpha[t]) * sum(weight[u] for u in higher) if higher else 0
        phi[t] = alpha[t] * weight[t] - rent

    def level_of(t):
        return sum(level[a] * m.assign[t, a] for a in actions)

    @m.Constraint(types)
    def one_action(m, t):
        return sum(m.assign[t, a] for a in actions) <= 1

    @m.Constraint(types[1:])
    def monotone(m, t):
        return level_of(types[types.index(t) - 1]) <= level_of(t)

    @m.Objective(sense=pyo.maximize)
    def profit(m):
        return sum((phi[t] * level[a] - weight[t] * cost[a]) * m.assign[t, a] for t in types for a in actions)

    return m


# %% Exercise 3
# With a cost, the upgrade from quick to thorough pays for a shorter tail of types than the quick job does.
def gain_from_two(costs):
    costly = lesson.market.replace(costs=costs)
    worths, shares = costly.full_values, costly.weights
    single = max((w - costs[a]) * shares[worths[:, a] >= w].sum() for a in (0, 1) for w in worths[:, a])
    return pm.solve(costly, "single-parameter-profit").profit / single


answer_3 = max(([0, cost] for cost in range(1, 30)), key=gain_from_two)
