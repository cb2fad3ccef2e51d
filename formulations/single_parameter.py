"""LP 7.3, for values of the form alpha[t] * base[q]. IC and IR are folded into the objective by Lemma 7.4."""

import pyomo.environ as pyo

from pyomo_menus import Choices, Expression, Formulation, Ladder, Market, Menu, Model
from pyomo_menus.modeling.base import note_totals


class SingleParameter(Formulation):
    """Revenue, not profit, when all types' values are multiples of one row. An LP; it sells a single contract."""

    name = "single-parameter"
    objective = "revenue"
    why_no_rules = "Lemma 7.4 fixes its prices, and assumes that the alternative to buying is nothing"
    why_no_options = "Lemma 7.4 fixes its prices, and it has no contract for each type"
    why_no_accounts = "Lemma 7.4 needs types to differ in one number alone"
    changes_objective = False

    def check(self, market: Market) -> None:
        Ladder.of(market)

    def formulate(self, m: Model) -> None:
        ladder = m.ladder = Ladder.of(m.market)
        m.rungs = pyo.Set(initialize=ladder.names, doc="types by rising alpha, those with equal alphas merged")
        m.virtual_value = pyo.Param(
            m.rungs,
            initialize=dict(zip(ladder.names, ladder.virtual_values.tolist(), strict=True)),
            doc=r"\phi_t = \alpha_t \mu_t - (\alpha_{t+1} - \alpha_t) \sum_{u > t} \mu_u",
        )
        m.big_m = pyo.Param(initialize=float(ladder.levels.max()), doc=r"M = \max_a \sum_q p_{aq} v(q)")
        m.level = pyo.Var(m.rungs, bounds=(0, None), doc="y_t")

        @m.Constraint(m.rungs, doc=r"y_t \geq y_{t-1}")
        def monotone(m: Model, t: str) -> Expression:
            return pyo.Constraint.Skip if t == m.rungs.first() else m.level[t] >= m.level[m.rungs.prev(t)]

        @m.Constraint(doc=r"y_T \leq M")
        def best_action(m: Model) -> Expression:
            return m.level[m.rungs.last()] <= m.big_m

        m.revenue = pyo.Expression(expr=sum(m.virtual_value[t] * m.level[t] for t in m.rungs))
        m.objective = pyo.Objective(expr=m.revenue, sense=pyo.maximize, doc=r"\max \sum_t \phi_t y_t")
        note_totals(m)

    def read(self, m: Model) -> tuple[Menu, Choices]:
        # A vertex has levels of 0 or M alone (Theorem 7.2). An edited model may stop between: that is a lottery.
        best = m.ladder.best_action
        return m.ladder.menu([{best: m.level[t].value / m.big_m.value} if m.big_m.value else {} for t in m.rungs])
