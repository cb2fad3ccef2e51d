"""An option of your own for the scheme: the menu may use only so many different actions."""

from dataclasses import dataclass

import pyomo.environ as pyo

import pyomo_menus as pm


@pm.register_option
@dataclass(frozen=True)
class MaxActions(pm.Rule):
    """New contracts have at most `count` different actions. The option is called max_actions."""

    unit = "count"
    count: int

    def constrain(self, m, rows):
        rows.in_use = pyo.Var(m.actions, domain=pyo.Binary, doc="o_a")
        rows.link = pyo.Constraint(m.types, m.actions, rule=lambda _, t, a: m.assign[t, a] <= rows.in_use[a])
        rows.few = pyo.Constraint(expr=sum(rows.in_use.values()) <= self.count)

    def excess(self, evaluation):
        return len({contract.action for contract in evaluation.new_contracts}) - self.count


if __name__ == "__main__":
    pm.show(pm.compare(pm.example("automl"), ["two-part", "big-m", "upfront-only"], max_actions=1))
