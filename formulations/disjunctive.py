"""Program 3.1 with its logic left as logic: a buyer either accepts an outcome at its price, or rejects it.

Pyomo.GDP turns the disjunctions into rows, by big-M or by the convex hull, or they go to the solver as indicator
constraints. The optimum is always that of `big-m`.
"""

from dataclasses import dataclass

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from pyomo_menus import Choices, Expression, Formulation, Guidance, InputError, Market, Menu, Model
from pyomo_menus.modeling.formulation import ROW_SIZE
from pyomo_menus.modeling.options import scheme_of
from pyomo_menus.modeling.suffixes import INDICATOR

from .mandatory import in_place_of
from .parts.acceptance import uses
from .parts.limit import Frozen

REFORMULATIONS = ("bigm", "hull", "indicator")


@dataclass(frozen=True)
class Disjunctive(Frozen):
    """Real usage prices, with each buyer's acceptance as a Pyomo.GDP disjunction. The same optimum as big-m.

    reformulation: "bigm", "hull" or "indicator". The hull has more variables, and a far tighter LP bound. Indicator
        constraints need Gurobi, CPLEX, Xpress or SCIP.
    """

    name = "disjunctive"
    allows_any_choice = True
    reformulation: str = "bigm"

    def __post_init__(self) -> None:
        if self.reformulation not in REFORMULATIONS:
            raise InputError(f"reformulation is {self.reformulation!r}; give 'bigm', 'hull' or 'indicator'.")

    @property
    def needs_indicators(self) -> bool:
        return self.reformulation == "indicator" and self.usage == "voluntary"  # or there is no disjunction

    def declare(self, m: Model) -> None:
        def at_most_the_value(m: Model, *index: str) -> tuple[float, float]:
            return 0, m.value[index[0], index[-1]]

        m.usage_price = pyo.Var(m.types, m.actions, m.outcomes, bounds=at_most_the_value, doc="x_{taq}")
        m.gain = pyo.Var(m.types, m.types, m.actions, m.outcomes, bounds=at_most_the_value, doc="g_{utaq}")

        @m.Disjunct(m.types, m.actions, m.outcomes)
        def accepts(d: Disjunct, t: str, a: str, q: str) -> None:
            d.has_action = pyo.Constraint(expr=m.assign[t, a] == 1)
            d.own = pyo.Constraint(expr=m.gain[t, t, a, q] == m.value[t, q] - m.usage_price[t, a, q])
            others = {u: m.gain[u, t, a, q] >= m.value[u, q] - m.usage_price[t, a, q] for u in m.types if u != t}
            d.others = pyo.Constraint(list(others), rule=others)

        @m.Disjunct(m.types, m.actions, m.outcomes)
        def rejects(d: Disjunct, t: str, a: str, q: str) -> None:
            d.pays_nothing = pyo.Constraint(expr=m.usage_price[t, a, q] == 0)
            d.gets_nothing = pyo.Constraint(expr=m.gain[t, t, a, q] == 0)

        m.acceptance = Disjunction(
            m.types,
            m.actions,
            m.outcomes,
            rule=_accepts_or_rejects,
            doc=r"\left[y_{ta} = 1, \ g_{ttaq} = v_{tq} - x_{taq}, \ g_{utaq} \geq v_{uq} - x_{taq}\right] \vee "
            r"\left[x_{taq} = g_{ttaq} = 0\right]",
        )
        pyo.TransformationFactory("gdp.hull" if self.reformulation == "hull" else "gdp.bigm").apply_to(m)
        origin = f"by gdp.{self.reformulation}"
        if self.reformulation == "indicator":  # Pyomo has no such component, so the big-M rows are marked
            origin = "as indicator constraints"
            m.add_component(INDICATOR, marks := pyo.Suffix(datatype=None))
            for side in (*m.accepts.values(), *m.rejects.values()):
                for row in side.transformation_block.component_data_objects(pyo.Constraint):
                    marks[row] = side.binary_indicator_var
        for written_by_gdp in (each for each in m.component_objects((pyo.Constraint, pyo.Var)) if each.doc is None):
            written_by_gdp.doc = rf"\mathrm{{{origin}, from the disjunctions}}".replace(" ", r" \ ")

    def worth(self, m: Model, u: str, t: str) -> Expression:
        r"""$V(u;t) = \sum_{a,q} p_{aq} g_{utaq}$"""
        return sum(m.type_probability[u, a, q] * m.gain[u, t, a, q] for a in m.actions for q in m.outcomes)

    def usage_revenue(self, m: Model, t: str) -> Expression:
        r"""$R(t) = \sum_{a,q} p_{aq} x_{taq}$"""
        return sum(self.usage_payment(m, t, a, q) for a in m.actions for q in m.outcomes)

    def usage_payment(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.type_probability[t, a, q] * m.usage_price[t, a, q]

    def barred(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.assign[t, a] - m.accepts[t, a, q].binary_indicator_var

    def accepts_outcome(self, m: Model, t: str, q: str) -> Expression:
        return sum(m.accepts[t, a, q].binary_indicator_var for a in m.actions)

    def price_by_action(self, m: Model, t: str, a: str, q: str) -> Expression:
        return m.usage_price[t, a, q]

    def under_mandatory_usage(self) -> Formulation | None:
        return in_place_of(self, Disjunctive)

    def usage_prices(self, m: Model, t: str, a: str) -> dict[str, float | None]:
        accepted = {q for q in m.outcomes if m.accepts[t, a, q].binary_indicator_var.value > 0.5}
        return {q: m.usage_price[t, a, q].value if q in accepted else None for q in m.outcomes}

    def suggest(self, m: Model, menu: Menu, choices: Choices) -> None:
        super().suggest(m, menu, choices)
        for t, a, q in m.accepts:
            is_used = int(m.assign[t, a].value and uses(m, menu[str(choices[t])], t, q))
            m.accepts[t, a, q].binary_indicator_var.value = is_used
            m.rejects[t, a, q].binary_indicator_var.value = 1 - is_used

    def size(self, market: Market) -> int:
        """Pyomo.GDP takes far longer over a row than a plain constraint does."""
        types, actions, outcomes = market.shape
        return types**2 * actions * outcomes * ROW_SIZE * (30 if self.reformulation == "hull" else 10)

    def guidance(self, market: Market) -> Guidance:
        return Guidance.for_whole_scheme(scheme_of(self, market), market)


def _accepts_or_rejects(m: Model, t: str, a: str, q: str) -> list[Disjunct]:
    """A Disjunction keeps its rule, so a local function would stop the model from pickling."""
    return [m.accepts[t, a, q], m.rejects[t, a, q]]
