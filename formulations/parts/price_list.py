"""A given list of contracts whose prices are variables, and buyers who choose among them.

Each type uses the same outcomes of a contract k at every price allowed, so their value to it, G_tk, is a constant.
"""

import numpy as np
import pyomo.environ as pyo

from pyomo_menus import Contract, Expression, Model
from pyomo_menus.domain.buyers import Buyers
from pyomo_menus.domain.prices import accepts

from .grid import Grid

FEW_TYPES = 60  # up to this, a row for each pair of types pays for itself


def add_price_list(m: Model, contracts: list[Contract], grid: Grid, most_steps: float) -> None:
    market, whole = m.market.present(), pyo.Integers if grid.step else pyo.Reals
    m.grid, m.offers = grid, {contract.name: grid.fit(market, contract) for contract in contracts}
    cuts = {(k, q): span for k, offer in m.offers.items() for q, span in grid.cuts(market, offer).items()}
    buyers = Buyers.of(market, grid.usage)
    use = {k: buyers.use_of(offer) for k, offer in m.offers.items()}  # its worth, and the payment for use

    def by_type(columns: dict[str, np.ndarray], doc: str) -> Model:
        table = {(t, k): x for k, column in columns.items() for t, x in zip(m.types, column.tolist(), strict=True)}
        return pyo.Param(m.types, m.contracts, initialize=table, within=pyo.Any, doc=doc)

    m.offer_cost = {k: float(buyers.cost(offer)[0]) for k, offer in m.offers.items()}
    m.contracts = pyo.Set(initialize=list(m.offers))
    m.adjustable = pyo.Set(initialize=list(cuts), dimen=2)
    m.gross = by_type(
        {k: worth + paid for k, (worth, paid) in use.items()}, r"G_{tk} = \sum_{q \ \mathrm{used}} p_{kq} v_{tq}"
    )
    m.listed_worth = by_type({k: use[k][0] for k in use}, r"V_{tk} = \sum_{q \ \mathrm{used}} p_{kq} (v_{tq} - x_{kq})")
    m.offered = pyo.Var(m.contracts, domain=pyo.Binary, doc="o_k")
    m.steps = pyo.Var(m.contracts, domain=whole, bounds=(0, most_steps), doc="n_k")
    m.cut = pyo.Var(m.adjustable, domain=whole, bounds=lambda m, k, q: cuts[k, q], doc="d_{kq}")

    @m.Expression(
        m.types, m.contracts, doc=r"U_{tk} = V_{tk} + \delta \sum_{q \ \mathrm{used}} p_{kq} d_{kq} - \delta n_k"
    )
    def utility(m: Model, t: str, k: str) -> Expression:
        saved = sum(odds(m, k, q) * m.cut[k, q] for q in adjustable(m, k) if uses(m, t, k, q))
        return m.listed_worth[t, k] + grid.unit * (saved - m.steps[k])


def add_choices(m: Model) -> None:
    """Each type takes the contract that it likes best, by the margin m, or else its fallback."""
    margin, top = m.grid.margin, max(*m.ceiling.values(), *m.fallback.values())
    m.big_m = pyo.Param(initialize=2 * top + margin + (m.grid.step or 0), doc=r"M = 2 \max_t \bar{V}_t + m + \delta")
    m.choose = pyo.Var(m.types, m.contracts, domain=pyo.Binary, doc="h_{tk}")
    m.surplus = pyo.Var(m.types, bounds=lambda m, t: (0, max(m.ceiling[t], m.fallback[t])), doc="s_t")

    @m.Constraint(m.types if m.offers else [], doc=r"\sum_k h_{tk} \leq 1")
    def one_contract(m: Model, t: str) -> Expression:
        return buys(m, t) <= 1

    @m.Constraint(m.types, m.contracts, doc=r"h_{tk} \leq o_k")
    def only_if_offered(m: Model, t: str, k: str) -> Expression:
        return m.choose[t, k] <= m.offered[k]

    @m.Constraint(m.types, doc=r"s_t \geq f_t + m \sum_k h_{tk}")
    def worth_buying(m: Model, t: str) -> Expression:
        return m.surplus[t] >= m.fallback[t] + margin * buys(m, t)

    @m.Constraint(m.types, doc=r"s_t \leq f_t + \sum_k (G_{tk} - f_t) h_{tk}")
    def no_negative_payment(m: Model, t: str) -> Expression:
        return payment(m, t) >= 0

    @m.Constraint(m.types, m.contracts, doc=r"s_t \leq U_{tk} + M (1 - h_{tk})")
    def surplus_of_choice(m: Model, t: str, k: str) -> Expression:
        return m.surplus[t] <= m.utility[t, k] + (m.big_m - min(m.listed_worth[t, k], 0)) * (1 - m.choose[t, k])

    @m.Constraint(m.types, m.contracts, doc=r"s_t \geq U_{tk} + m (1 - h_{tk}) - (\bar{V}_t + m) (1 - o_k)")
    def beats_the_rest(m: Model, t: str, k: str) -> Expression:
        lead = margin * (1 - m.choose[t, k])
        return m.surplus[t] >= m.utility[t, k] + lead - (m.ceiling[t] + margin) * (1 - m.offered[k])


def add_no_envy(m: Model) -> None:
    """Implied by the rest, but much tighter: a price cancels out of two types' utilities."""

    def least_lead(u: str, t: str, k: str) -> float:
        """The least by which u values contract k more than t does, whatever is cut from its usage prices."""
        shifts = {q: (int(uses(m, t, k, q)) - int(uses(m, u, k, q))) * m.grid.unit for q in adjustable(m, k)}
        saved = sum(odds(m, k, q) * max(shift * cut for cut in m.cut[k, q].bounds) for q, shift in shifts.items())
        return m.listed_worth[u, k] - m.listed_worth[t, k] - saved

    @m.Constraint(
        m.types if len(m.types) <= FEW_TYPES else [],
        m.types,
        doc=r"s_u \geq s_t - f_t + \sum_k \left(f_t + \min_d (U_{uk} - U_{tk})\right) h_{tk}, \quad u \neq t",
    )
    def no_envy(m: Model, u: str, t: str) -> Expression:
        if u == t:
            return pyo.Constraint.Skip
        lead = sum((m.fallback[t] + least_lead(u, t, k)) * m.choose[t, k] for k in m.contracts)
        return m.surplus[u] >= m.surplus[t] - m.fallback[t] + lead


def add_no_shirking(m: Model) -> None:
    """For a seller who cannot commit: no other action b earns it more from type t on contract k."""

    @m.Constraint(
        m.types,
        m.contracts,
        m.actions,
        doc=r"\sum_{q \ \mathrm{used}} (p_{kq} - p_{bq}) (x_{kq} - \delta d_{kq}) \geq c_k - c_b - M (1 - h_{tk})",
    )
    def no_shirking(m: Model, t: str, k: str, b: str) -> Expression:
        if (offer := m.offers[k]).action == b:
            return pyo.Constraint.Skip
        charged = [q for q, price in offer.usage_prices.items() if price and uses(m, t, k, q)]
        extra = sum((odds(m, k, q) - m.probability[b, q]) * usage_price(m, k, q) for q in charged)
        saving = m.offer_cost[k] - m.cost[b]
        most = abs(saving) + sum(most_charge(m, q) for q in charged)
        return extra >= saving - most * (1 - m.choose[t, k])


def add_own_terms(m: Model) -> None:
    """Each type's action and prices, as the base block has them, so that any rule can be written over them."""
    priced = [q for q in m.outcomes if any(offer.usage_prices.get(q) for offer in m.offers.values())]
    m.assign = pyo.Expression(
        m.types, m.actions, rule=lambda m, t, a: sum(m.choose[t, k] for k in m.contracts if m.offers[k].action == a)
    )
    m.payment = pyo.Expression(m.types, rule=payment)
    m.upfront = pyo.Var(m.types, bounds=lambda m, t: (0, m.ceiling[t]), doc="w_t")
    m.charge = pyo.Var(m.types, priced, bounds=lambda m, t, q: (0, most_charge(m, q)), doc="e_{tq}")

    @m.Constraint(m.types, m.contracts, [1, -1], doc=r"\pm (w_t - \delta n_k) \leq M (1 - h_{tk})")
    def own_upfront(m: Model, t: str, k: str, side: int) -> Expression:
        return side * (m.upfront[t] - m.grid.unit * m.steps[k]) <= m.big_m * (1 - m.choose[t, k])

    @m.Constraint(m.types, doc=r"w_t \leq \bar{V}_t \sum_k h_{tk}")
    def no_upfront_unless_buying(m: Model, t: str) -> Expression:
        return m.upfront[t] <= m.ceiling[t] * buys(m, t)

    @m.Constraint(
        m.types, m.contracts, priced, [1, -1], doc=r"\pm (e_{tq} - p_{kq} (x_{kq} - \delta d_{kq})) \leq M (1 - h_{tk})"
    )
    def own_charge(m: Model, t: str, k: str, q: str, side: int) -> Expression:
        listed = odds(m, k, q) * usage_price(m, k, q)
        return side * (m.charge[t, q] - listed) <= most_charge(m, q) * (1 - m.choose[t, k])


def buys(m: Model, t: str) -> Expression:
    return sum(m.choose[t, k] for k in m.contracts)


def payment(m: Model, t: str) -> Expression:
    """What type t pays on a listed contract: the value that it gets, less its surplus."""
    gets = sum(m.gross[t, k] * m.choose[t, k] for k in m.contracts) + m.fallback[t] * (1 - buys(m, t))
    return gets - m.surplus[t]


def odds(m: Model, k: str, q: str) -> float:
    return m.probability[m.offers[k].action, q]


def adjustable(m: Model, k: str) -> list[str]:
    return [q for q in m.offers[k].usage_prices if (k, q) in m.adjustable]


def uses(m: Model, t: str, k: str, q: str) -> bool:
    price = m.offers[k].usage_prices.get(q, 0.0)
    return m.grid.usage == "mandatory" or (price is not None and accepts(m.value[t, q], price))


def usage_price(m: Model, k: str, q: str) -> Expression:
    listed = m.offers[k].usage_prices.get(q) or 0.0
    return listed - m.grid.unit * m.cut[k, q] if (k, q) in m.adjustable else listed


def most_charge(m: Model, q: str) -> float:
    """The highest usage price that outcome q can be given on any contract."""
    rises = {k: -m.grid.unit * m.cut[k, q].lb for k in m.contracts if (k, q) in m.adjustable}
    return max(((offer.usage_prices.get(q) or 0.0) + rises.get(k, 0) for k, offer in m.offers.items()), default=0.0)
