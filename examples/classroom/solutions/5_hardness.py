# %% Exercise 1
# Bar one half of an even split from the cheap contract. Neither type then keeps any surplus.
from itertools import combinations


def even_half(sizes):
    subsets = (subset for count in range(len(sizes)) for subset in combinations(range(len(sizes)), count))
    return next((subset for subset in subsets if 2 * sum(sizes[i] for i in subset) == sum(sizes)), None)


mine = [round(value / 7) for value in lesson.market.values[0, 1:]]
bars = {f"q{place + 1}": None for place in even_half(mine)}
answer_1 = pm.Menu([pm.Contract("cheap", "job", 1.5 * sum(mine), bars), pm.Contract("full", "job", 3 * sum(mine))])


# %% Exercise 2
# With most_bars fixed, there are only polynomially many pairs of contracts to try, so the hardness is gone.
def few_bars_model(market, most_bars):
    weight, _, odds, value = data_of(market)
    (action,) = market.actions
    types, outcomes = market.types, market.outcomes
    m = pyo.ConcreteModel()
    m.open = pyo.Var(types, outcomes, domain=pyo.Binary)
    m.upfront = pyo.Var(types, domain=pyo.NonNegativeReals)
    m.profit = pyo.Objective(expr=sum(weight[t] * m.upfront[t] for t in types), sense=pyo.maximize)

    def surplus(u, t):
        return sum(odds[action, q] * value[u, q] * m.open[t, q] for q in outcomes) - m.upfront[t]

    @m.Constraint(types)
    def individual_rationality(m, t):
        return surplus(t, t) >= 0

    @m.Constraint(types, types)
    def incentive_compatibility(m, u, t):
        return pyo.Constraint.Skip if u == t else surplus(u, u) >= surplus(u, t)

    @m.Constraint(types)
    def few_bars(m, t):
        return sum(1 - m.open[t, q] for q in outcomes) <= most_bars

    return m


# %% Exercise 3
# Piles that end a gap apart miss the peak by half of it, which loses gap / 4 out of 9N / 4: a share of gap / 9N.
def greedy_gap(sizes):
    piles = [0, 0]
    for size in sorted(sizes, reverse=True):
        piles[piles.index(min(piles))] += size
    return max(piles) - min(piles)


pairs = map(list, combinations(range(1, 100), 2))
answer_3 = next(pair for pair in pairs if greedy_gap(mine + pair) >= 4 and even_half(mine + pair))
