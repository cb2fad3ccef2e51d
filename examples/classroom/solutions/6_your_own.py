# %% Exercise 1
# A type pays at most the job's worth less its fallback, and the best price is one of those three limits.
mine = lesson.market
fallbacks = np.maximum(mine.values @ mine.rivals[0].probabilities - mine.rivals[0].price, 0)
limits = mine.full_values[:, 1] - fallbacks
price = max(limits, key=lambda price: (price - mine.costs[1]) * mine.weights[limits >= price].sum())
answer_1 = dict(zip(mine.types, fallbacks, strict=True)) | {"price": price}


# %% Exercise 2
class WithholdTop(pm.Formulation):
    def declare(self, m):
        m.withhold = pyo.Var(m.types, m.actions, domain=pyo.Binary)
        m.own_action = pyo.Constraint(m.types, m.actions, rule=lambda m, t, a: m.withhold[t, a] <= m.assign[t, a])

    def worth(self, m, u, t):
        top = m.outcomes.last()
        whole = sum(m.probability[a, q] * m.value[u, q] * m.assign[t, a] for a in m.actions for q in m.outcomes)
        return whole - sum(m.probability[a, top] * m.value[u, top] * m.withhold[t, a] for a in m.actions)

    def usage_prices(self, m, t, a):
        return {m.outcomes.last(): None} if m.withhold[t, a].value > 0.5 else {}


def withholding_model(market, action, share):
    m = pm.build(market, WithholdTop())
    m.capacity = pyo.Constraint(expr=sum(m.weight[t] * m.assign[t, action] for t in m.types) <= share)
    return m


# %% Exercise 3
# A copy of the thorough job, priced above our cost, can always be matched. It sells nothing, and buyers keep the
# money that we lose. The loss falls as its price rises, so bisect.
alone = pm.solve(mine.replace(rivals=[])).profit
cheap, dear = mine.costs[1], mine.full_values.max()
for _ in range(20):
    answer_3 = pm.Rival("copy", (cheap + dear) / 2, mine.probabilities[1].tolist())
    loss = 1 - pm.solve(mine.replace(rivals=[answer_3])).profit / alone
    if 0.21 < loss < 0.29:
        break
    cheap, dear = (answer_3.price, dear) if loss > 0.25 else (cheap, answer_3.price)
