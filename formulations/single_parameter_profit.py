"""Beyond the paper: exact profit for values of the form alpha[t] * base[q], whatever the costs.

Sort the actions by level. Each type climbs some of these steps, and never fewer than the type below it.
Each row is a difference of two variables, so the LP has whole-number vertices.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_menus import Choices, Expression, Formulation, Ladder, Market, Menu, Model, Solution, Watch
from pyomo_menus.modeling.base import note_totals


class SingleParameterProfit(Formulation):
    """Profit, in polynomial time, when all types' values are multiples of one row."""

    name = "single-parameter-profit"
    allows_any_choice = True
    why_no_rules = "Lemma 7.4 fixes its prices, and assumes that the alternative to buying is nothing"
    why_no_options = "Lemma 7.4 fixes its prices, and it has no contract for each type"
    why_no_accounts = "Lemma 7.4 needs types to differ in one number alone"
    changes_objective = False

    def check(self, market: Market) -> None:
        Ladder.of(market)

    def formulate(self, m: Model) -> None:
        ladder = m.ladder = Ladder.of(m.market)
        m.rungs = pyo.Set(initialize=ladder.names)
        m.steps = pyo.Set(initialize=[m.market.actions[a] for a in ladder.steps])
        rises = np.diff(ladder.profits, axis=1)
        m.step_profit = pyo.Param(
            m.rungs,
            m.steps,
            initialize=dict(zip(m.rungs * m.steps, rises.ravel().tolist(), strict=True)),
            doc=r"d_{ta} = \phi_t (\ell_a - \ell_{a-1}) - \mu_t (c_a - c_{a-1})",
        )
        m.climb = pyo.Var(m.rungs, m.steps, bounds=(0, 1), doc="h_{ta}")

        @m.Constraint(m.rungs, m.steps, doc=r"h_{ta} \leq h_{t,a-1}")
        def steps_in_order(m: Model, t: str, a: str) -> Expression:
            return pyo.Constraint.Skip if a == m.steps.first() else m.climb[t, a] <= m.climb[t, m.steps.prev(a)]

        @m.Constraint(m.rungs, m.steps, doc=r"h_{ta} \geq h_{t-1,a}")
        def monotone(m: Model, t: str, a: str) -> Expression:
            return pyo.Constraint.Skip if t == m.rungs.first() else m.climb[t, a] >= m.climb[m.rungs.prev(t), a]

        m.profit = pyo.Expression(expr=sum(m.step_profit[t, a] * m.climb[t, a] for t, a in m.climb))
        m.objective = pyo.Objective(expr=m.profit, sense=pyo.maximize, doc=r"\max \sum_{t,a} d_{ta} h_{ta}")
        note_totals(m)

    def read(self, m: Model) -> tuple[Menu, Choices]:
        odds = [-np.diff([m.climb[t, a].value for a in m.steps], append=0) for t in m.rungs]
        return m.ladder.menu([dict(zip(m.ladder.steps, row, strict=True)) for row in odds])

    def shortcut(self, market: Market, watch: Watch) -> Solution:
        """The same optimum by dynamic programming."""
        return Solution(*Ladder.of(market).most_profitable())
