# %% Exercise 1
# x - v is largest at the outcome's top price, and v - x at a price of 0. Neither passes the largest value of all.
fair = lesson.market.values[:, 1]
answer_1 = {"single": lesson.market.values.max(), "reject_if_dear": fair.max() - fair[1], "accept_if_cheap": fair[1]}


# %% Exercise 2
def price_list_model(market):
    weight, _, odds, value = data_of(market)
    (action,) = market.actions
    types, outcomes = market.types, market.outcomes
    big_m = max(value.values())
    m = pyo.ConcreteModel()
    m.price = pyo.Var(outcomes, bounds=(0, big_m))
    m.accept = pyo.Var(types, outcomes, domain=pyo.Binary)
    m.paid = pyo.Var(types, outcomes, domain=pyo.NonNegativeReals)

    @m.Constraint(types, outcomes)
    def reject_if_dear(m, t, q):
        return m.price[q] - value[t, q] <= big_m * (1 - m.accept[t, q])

    @m.Constraint(types, outcomes)
    def accept_if_cheap(m, t, q):
        return value[t, q] - m.price[q] <= big_m * m.accept[t, q]

    # The objective pushes paid up, so the envelope's third row, which holds it from below, can be left out.
    @m.Constraint(types, outcomes)
    def paid_off(m, t, q):
        return m.paid[t, q] <= big_m * m.accept[t, q]

    @m.Constraint(types, outcomes)
    def paid_below(m, t, q):
        return m.paid[t, q] <= m.price[q]

    m.profit = pyo.Objective(expr=sum(weight[t] * odds[action, q] * m.paid[t, q] for t, q in value), sense=pyo.maximize)
    return m


# %% Exercise 3
# The lab's gain is capped at M, so gain_from_use prices a good result at M or more on every contract.
# Types that value it just below M are then lost.
answer_3 = [[0, 0, lesson.market.values.max() / 2 - 1]] * 2
