"""A formulation of your own: each contract delivers results up to a cap on quality, and nothing better."""

import pyomo.environ as pyo

import pyomo_menus as pm


@pm.register("quality-cap")
class QualityCap(pm.Formulation):
    """Outcomes are listed from worst to best, and a contract bars those above its cap."""

    def declare(self, m):
        m.cap = pyo.Var(m.types, m.actions, m.outcomes, domain=pyo.Binary, doc="k_{taq}")

        @m.Constraint(m.types, m.actions, doc=r"\sum_q k_{taq} = y_{ta}")
        def one_cap(m, t, a):
            return sum(m.cap[t, a, q] for q in m.outcomes) == m.assign[t, a]

    def worth(self, m, u, t):
        r"""$V(u;t) = \sum_{a,q} k_{taq} \sum_{r \leq q} p_{ar} v_{ur}$"""
        return sum(
            m.probability[a, r] * m.value[u, r] * m.cap[t, a, q]
            for a in m.actions
            for q in m.outcomes
            for r in list(m.outcomes)[: m.outcomes.ord(q)]
        )

    def usage_prices(self, m, t, a):
        cap = max(m.outcomes, key=lambda q: m.cap[t, a, q].value)
        return {q: 0 if m.outcomes.ord(q) <= m.outcomes.ord(cap) else None for q in m.outcomes}


if __name__ == "__main__":
    pm.show(pm.compare(pm.example("automl"), ["two-part", "quality-cap", "upfront-only"]))
