"""A given list of contracts whose prices are variables, and buyers who choose among them.

Each type uses the same outcomes of a contract k at every price allowed, so their value to it, G_tk, is a constant.
Sums of money are for a period, in which type t runs J_tk jobs and pays for outcome q N_tkq times.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_menus import Contract, Expression, Model
from pyomo_menus.domain.buyers import Buyers
from pyomo_menus.domain.prices import accepts
from pyomo_menus.modeling.base import period_ceiling
from pyomo_menus.modeling.own_figures import ByName, volume

from .grid import Grid, may_buy, priced_counts

FEW_TYPES = 60  # up to this, a row for each pair of types pays for itself


def add_price_list(
    m: Model, contracts: list[Contract], grid: Grid, fee_step: float | None, limits: Mapping[tuple[str, str], float]
) -> None:
    """`limits` holds the most that a contract's `upfront` price or `fee` may be, by its name and that word."""
    market, m.grid, m.fee_grid = m.market.present(), grid, replace(grid, step=fee_step)
    m.offers = {contract.name: grid.fit(market, contract) for contract in contracts}
    cuts = {(k, q): span for k, offer in m.offers.items() for q, span in grid.cuts(market, offer).items()}
    buyers = Buyers.of(market, grid.usage)
    use = {k: buyers.use_of(offer) for k, offer in m.offers.items()}  # its worth, and the payment for use

    def by_type(columns: dict[str, np.ndarray]) -> dict[tuple[str, str], float]:
        listed = {k: np.broadcast_to(column, len(m.types)).tolist() for k, column in columns.items()}
        return {(t, k): x for k, column in listed.items() for t, x in zip(m.types, column, strict=True)}

    def parameter(columns: dict[str, np.ndarray], doc: str) -> Model:
        return pyo.Param(m.types, m.contracts, initialize=by_type(columns), within=pyo.Any, doc=doc)

    def counts(offer: Contract) -> ByName:
        by_action = [priced_counts(market, offer, a) for a in market.actions]
        return ByName(np.array(by_action), market.actions, market.types, market.outcomes)

    # A type that may not buy a contract runs no jobs on it.
    m.offer_jobs = by_type({k: c.jobs_of(market.jobs) * may_buy(market, c) for k, c in m.offers.items()})
    m.serving_cost = by_type({k: buyers.cost(offer) for k, offer in m.offers.items()})
    m.priced_counts = {k: counts(offer) for k, offer in m.offers.items() if any(offer.usage_prices.values())}
    m.contracts = pyo.Set(initialize=list(m.offers))
    m.adjustable = pyo.Set(initialize=list(cuts), dimen=2)
    m.gross = parameter(
        {k: worth + paid for k, (worth, paid) in use.items()},
        r"G_{tk} = J_{tk} \sum_{q \ \mathrm{used}} p_{kq} v_{tq}",
    )
    m.listed_worth = parameter({k: use[k][0] for k in use}, r"V_{tk} = G_{tk} - \sum_q N_{tkq} x_{kq}")

    def add_steps(kind: str, names: list[str], grid: Grid, doc: str) -> Model:
        def bounds(m: Model, k: str) -> tuple[float, float]:
            times = {t: 1 if kind == "fee" else jobs for t in m.types if (jobs := m.offer_jobs[t, k])}
            anyone_pays = max((max(m.gross[t, k], 0) / times[t] for t in times), default=0)
            return 0, grid.steps(min(anyone_pays, limits.get((k, kind), anyone_pays)))

        return pyo.Var(names, domain=pyo.Integers if grid.step else pyo.Reals, bounds=bounds, doc=doc)

    m.offered = pyo.Var(m.contracts, domain=pyo.Binary, doc="o_k")
    m.steps = add_steps("upfront", m.contracts, grid, "n_k")
    m.fee_steps = add_steps("fee", [k for k in m.offers if limits.get((k, "fee")) != 0], m.fee_grid, "g_k")
    whole = pyo.Integers if grid.step else pyo.Reals
    m.cut = pyo.Var(m.adjustable, domain=whole, bounds=lambda m, k, q: cuts[k, q], doc="d_{kq}")

    @m.Expression(
        m.types, m.contracts, doc=r"U_{tk} = V_{tk} + \delta \sum_q N_{tkq} d_{kq} - \delta J_{tk} n_k - \delta' g_k"
    )
    def utility(m: Model, t: str, k: str) -> Expression:
        saved = sum(times_paid(m, t, k, q) * m.cut[k, q] for q in adjustable(m, k))
        return m.listed_worth[t, k] + grid.unit * (saved - m.offer_jobs[t, k] * m.steps[k]) - fee(m, k)


def add_choices(m: Model) -> None:
    """Each type takes the contract that it likes best, by the margin m, or else its fallback."""
    margin = m.grid.margin
    m.big_m = pyo.Param(initialize=max(m.ceiling.values()), doc=r"M = \max_t \bar{V}_t")
    m.choose = pyo.Var(
        m.types, m.contracts, domain=pyo.Binary, bounds=lambda m, t, k: (0, int(m.offer_jobs[t, k] > 0)), doc="h_{tk}"
    )
    m.surplus = pyo.Var(m.types, bounds=lambda m, t: (0, max(period_ceiling(m, t), m.fallback[t])), doc="s_t")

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

    @m.Constraint(m.types, m.contracts, doc=r"s_t \leq U_{tk} + (\max s_t - \min U_{tk}) (1 - h_{tk})")
    def surplus_of_choice(m: Model, t: str, k: str) -> Expression:
        if not m.offer_jobs[t, k]:
            return pyo.Constraint.Skip
        most = m.surplus[t].ub - least_lead(m, t, None, k)
        return m.surplus[t] <= m.utility[t, k] + most * (1 - m.choose[t, k])

    @m.Constraint(m.types, m.contracts, doc=r"s_t \geq U_{tk} + m (1 - h_{tk}) - (n_t \bar{V}_t + m) (1 - o_k)")
    def beats_the_rest(m: Model, t: str, k: str) -> Expression:
        if not m.offer_jobs[t, k]:
            return pyo.Constraint.Skip
        lead = margin * (1 - m.choose[t, k])
        return m.surplus[t] >= m.utility[t, k] + lead - (period_ceiling(m, t) + margin) * (1 - m.offered[k])


def least_lead(m: Model, u: str, t: str | None, k: str) -> float:
    """The least by which type u gets more from contract k than type t does, at any prices. None gets 0."""
    lead = m.listed_worth[u, k] - (m.listed_worth[t, k] if t else most_fee(m, k))
    lead -= max(m.offer_jobs[u, k] - (m.offer_jobs[t, k] if t else 0), 0) * m.grid.unit * m.steps[k].ub
    for q in adjustable(m, k):
        more_often = times_paid(m, u, k, q) - (times_paid(m, t, k, q) if t else 0)
        lead += m.grid.unit * min(more_often * cut for cut in m.cut[k, q].bounds)
    return lead


def add_no_envy(m: Model) -> None:
    """Implied by the rest, but much tighter: a price cancels out of two types' utilities."""

    def lead_on(u: str, t: str, k: str) -> float:
        return max(least_lead(m, u, t, k), -m.gross[t, k]) if m.offer_jobs[u, k] else -m.gross[t, k]

    @m.Constraint(
        m.types if len(m.types) <= FEW_TYPES else [],
        m.types,
        doc=r"s_u \geq s_t - f_t + \sum_k \left(f_t + \min_d (U_{uk} - U_{tk})\right) h_{tk}, \quad u \neq t",
    )
    def no_envy(m: Model, u: str, t: str) -> Expression:
        if u == t:
            return pyo.Constraint.Skip
        lead = sum((m.fallback[t] + lead_on(u, t, k)) * m.choose[t, k] for k in m.contracts)
        return m.surplus[u] >= m.surplus[t] - m.fallback[t] + lead


def add_no_shirking(m: Model) -> None:
    """For a seller who cannot commit: no other action b earns it more from type t on contract k."""

    @m.Constraint(
        m.types,
        m.contracts,
        m.actions,
        doc=r"\sum_q (N_{tkq} - N_{tkq}^b) (x_{kq} - \delta d_{kq}) \geq J_{tk} (c_k - c_b) - M (1 - h_{tk})",
    )
    def no_shirking(m: Model, t: str, k: str, b: str) -> Expression:
        if (offer := m.offers[k]).action == b or not (jobs := m.offer_jobs[t, k]):
            return pyo.Constraint.Skip
        more = {q: times_paid(m, t, k, q) - times_paid(m, t, k, q, b) for q, x in offer.usage_prices.items() if x}
        extra = sum(count * usage_price(m, k, q) for q, count in more.items())
        saving = m.serving_cost[t, k] - jobs * m.type_cost[t, b]
        most = abs(saving) + sum(abs(count) * most_charge(m, q) for q, count in more.items())
        return extra >= saving - most * (1 - m.choose[t, k]) if most else pyo.Constraint.Skip


def add_own_terms(m: Model) -> None:
    """Each type's action and prices, as the base block has them, so that any rule can be written over them."""
    m.assign = pyo.Expression(
        m.types, m.actions, rule=lambda m, t, a: sum(m.choose[t, k] for k in m.contracts if m.offers[k].action == a)
    )
    m.payment = pyo.Expression(m.types, rule=payment)
    m.upfront = pyo.Var(m.types, bounds=lambda m, t: (0, m.ceiling[t]), doc="w_t")

    @m.Constraint(m.types, m.contracts, [1, -1], doc=r"\pm (w_t - \delta n_k) \leq M (1 - h_{tk})")
    def own_upfront(m: Model, t: str, k: str, side: int) -> Expression:
        return side * (m.upfront[t] - m.grid.unit * m.steps[k]) <= m.big_m * (1 - m.choose[t, k])

    @m.Constraint(m.types, doc=r"w_t \leq \bar{V}_t \sum_k h_{tk}")
    def no_upfront_unless_buying(m: Model, t: str) -> Expression:
        return m.upfront[t] <= m.ceiling[t] * buys(m, t)

    if len(m.fee_steps):
        _add_own_fees(m)
    if m.market.has_accounts or any(offer.conditions for offer in m.offers.values()):
        _add_own_usage_prices(m)
    else:
        _add_own_charges(m)


def _add_own_fees(m: Model) -> None:
    m.fee, m.has_fees = pyo.Var(m.types, bounds=lambda m, t: (0, period_ceiling(m, t)), doc=r"\phi_t"), True

    @m.Constraint(m.types, m.contracts, [1, -1], doc=r"\pm (\phi_t - \delta' g_k) \leq M (1 - h_{tk})")
    def own_fee(m: Model, t: str, k: str, side: int) -> Expression:
        most = period_ceiling(m, t) if side == 1 else most_fee(m, k)
        return side * (m.fee[t] - fee(m, k)) <= most * (1 - m.choose[t, k])

    @m.Constraint(m.types, doc=r"\phi_t \leq n_t \bar{V}_t \sum_k h_{tk}")
    def no_fee_unless_buying(m: Model, t: str) -> Expression:
        return m.fee[t] <= period_ceiling(m, t) * buys(m, t)


def _add_own_charges(m: Model) -> None:
    """Where a usage price bears alike on all who pay it, one variable for each type and outcome will do."""
    priced = [q for q in m.outcomes if any(offer.usage_prices.get(q) for offer in m.offers.values())]
    m.charge = pyo.Var(m.types, priced, bounds=lambda m, t, q: (0, most_charge(m, q)), doc="e_{tq}")
    m.usage_revenue = {t: m.payment[t] - m.upfront[t] - m.fee[t] if priced else 0 for t in m.types}

    @m.Constraint(
        m.types, m.contracts, priced, [1, -1], doc=r"\pm (e_{tq} - p_{kq} (x_{kq} - \delta d_{kq})) \leq M (1 - h_{tk})"
    )
    def own_charge(m: Model, t: str, k: str, q: str, side: int) -> Expression:
        listed = m.type_probability[t, m.offers[k].action, q] * usage_price(m, k, q)
        return side * (m.charge[t, q] - listed) <= most_charge(m, q) * (1 - m.choose[t, k])


def _add_own_usage_prices(m: Model) -> None:
    """z_tkq is the usage price of q on contract k if type t takes that, and else 0."""
    priced = [(k, q) for k, offer in m.offers.items() for q, price in offer.usage_prices.items() if price]
    m.priced = pyo.Set(initialize=priced, dimen=2)
    m.own_price = pyo.Var(m.types, m.priced, bounds=lambda m, t, k, q: (0, most_charge(m, q)), doc="z_{tkq}")

    @m.Constraint(m.types, m.priced, [1, -1], doc=r"\pm (z_{tkq} - x_{kq} + \delta d_{kq}) \leq M (1 - h_{tk})")
    def own_usage_price(m: Model, t: str, k: str, q: str, side: int) -> Expression:
        return side * (m.own_price[t, k, q] - usage_price(m, k, q)) <= most_charge(m, q) * (1 - m.choose[t, k])

    @m.Constraint(m.types, m.priced, doc=r"z_{tkq} \leq M h_{tk}")
    def no_usage_price_unless_taken(m: Model, t: str, k: str, q: str) -> Expression:
        return m.own_price[t, k, q] <= most_charge(m, q) * m.choose[t, k]

    def by_job(m: Model, t: str) -> Expression:
        return sum(times_paid(m, t, k, q) / (volume(m, t) or 1) * m.own_price[t, k, q] for k, q in priced)

    m.usage_revenue = pyo.Expression(m.types, rule=by_job) if priced else dict.fromkeys(m.types, 0)


def buys(m: Model, t: str) -> Expression:
    return sum(m.choose[t, k] for k in m.contracts)


def payment(m: Model, t: str) -> Expression:
    """What type t pays on a listed contract: the value that it gets, less its surplus."""
    gets = sum(m.gross[t, k] * m.choose[t, k] for k in m.contracts) + m.fallback[t] * (1 - buys(m, t))
    return gets - m.surplus[t]


def fee(m: Model, k: str) -> Expression:
    return m.fee_grid.unit * m.fee_steps[k] if k in m.fee_steps else 0


def most_fee(m: Model, k: str) -> float:
    return m.fee_grid.unit * m.fee_steps[k].ub if k in m.fee_steps else 0


def times_paid(m: Model, t: str, k: str, q: str, action: str | None = None) -> float:
    """N_tkq, for an outcome with a price. By default the seller takes the contract's action."""
    return m.priced_counts[k][action or m.offers[k].action, t, q] * uses(m, t, k, q)


def goes_without(m: Model, t: str, k: str, q: str) -> bool:
    """Whether type t would leave some of outcome q unused on contract k."""
    offer = m.offers[k]
    is_covered = (
        q in offer.included and m.offer_jobs[t, k] * m.type_probability[t, offer.action, q] <= offer.included[q]
    )
    is_priced_and_worthless = offer.usage_prices.get(q) and not m.value[t, q]  # the price may yet be cut to 0
    return not (is_covered or is_priced_and_worthless or uses(m, t, k, q))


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
