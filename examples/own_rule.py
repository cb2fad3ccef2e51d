"""A rule of your own: serve at least a share of all buyers."""

from dataclasses import dataclass

import pyomo_menus as pm


@dataclass(frozen=True)
class MinMarketShare(pm.Rule):
    unit = "share"
    share: float

    def describe(self):
        return f"At least {self.share:.0%} of all buyers buy from us."

    def constrain(self, m, rows):
        @rows.Constraint(doc=r"\sum_{t,a} \mu_t y_{ta} \geq S")
        def reach(_):
            return sum(m.weight[t] * m.terms.gets(t, a) for t in m.types for a in m.actions) >= self.share

    def excess(self, evaluation):
        return {"the menu": self.share - sum(buyer.weight for buyer in evaluation.buyers if buyer.contract)}


if __name__ == "__main__":
    pm.show(pm.compare(pm.example("automl").replace(rules=[MinMarketShare(0.9)])))
