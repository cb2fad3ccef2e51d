class WithholdTop(Plain):
    def declare(self, m):
        m.withhold = pyo.Var(m.types, m.actions, domain=pyo.Binary)
        m.own_action = pyo.Constraint(m.types, m.actions, rule=lambda m, t, a: m.withhold[t, a] <= m.assign[t, a])

    def worth(self, m, u, t):
        top = m.outcomes.last()
        return super().worth(m, u, t) - sum(
            m.probability[a, top] * m.value[u, top] * m.withhold[t, a] for a in m.actions
        )

    def usage_prices(self, m, t, a):
        return {q: None if q == m.outcomes.last() and m.withhold[t, a].value else 0 for q in m.outcomes}


model = pm.build(market, WithholdTop())
model.capacity = pyo.Constraint(expr=sum(model.weight[t] * model.assign[t, "exhaustive"] for t in model.types) <= 0.3)
solver = pm.installed_solvers()[-1]
