"""`max_contracts`: a menu of at most k contracts, which types then share.

Each type's contract must copy a tier: the same action, and at least its prices on what the type accepts.
No type may prefer any tier to its copy. Together these force the copy to be the tier, used at its best.
"""

from collections.abc import Mapping
from dataclasses import replace

import pyomo.environ as pyo

from ..domain.menu import Choices, Contract, Menu, direct_menu
from .base import Expression, Model, period_ceiling
from .options import scheme_of
from .own_figures import volume
from .prices import Lookup, acceptance, deterring_prices, payments, prices_by_action
from .vocabulary import Vocabulary


def add_limit(m: Model) -> None:
    scheme, count = scheme_of(m.formulation, m.market), m.formulation.max_contracts - len(m.market.kept)
    (_add_tiers if scheme.usage_prices or (scheme.fee and scheme.upfront) else _count_actions)(m, count)


def _count_actions(m: Model, count: int) -> None:
    """With fees alone or upfront prices alone, IC gives an action one price, so counting actions counts contracts."""
    rows = m.scheme_rows
    rows.offered = pyo.Var(m.actions, domain=pyo.Binary, doc="o_a")

    @rows.Constraint(m.types, m.actions, doc=r"y_{ta} \leq o_a")
    def only_if_offered(m: Model, t: str, a: str) -> Expression:
        return m.assign[t, a] <= rows.offered[a]

    @rows.Constraint(doc=r"\sum_a o_a \leq k")
    def few_contracts(m: Model) -> Expression:
        return sum(rows.offered.values()) <= count


def _add_tiers(m: Model, count: int) -> None:
    rows, uses, most = m.scheme_rows, acceptance(m), max(m.ceiling.values())
    rows.tiers = tiers = pyo.RangeSet(min(count, len(m.types)))
    rows.top_upfront = pyo.Param(initialize=most, doc=r"M = \max_t \bar{V}_t")
    rows.choose = choose = pyo.Var(m.types, tiers, domain=pyo.Binary, doc="h_{tk}")
    rows.tier_action = pyo.Var(tiers, m.actions, domain=pyo.Binary, doc="Y_{ka}")
    rows.tier_upfront = pyo.Var(tiers, bounds=(0, most), doc="W_k")

    @rows.Constraint(tiers, doc=r"\sum_a Y_{ka} \leq 1")
    def one_tier_action(m: Model, k: int) -> Expression:
        return sum(rows.tier_action[k, a] for a in m.actions) <= 1

    @rows.Constraint(m.types, doc=r"\sum_k h_{tk} = \sum_a y_{ta}")
    def one_tier(m: Model, t: str) -> Expression:
        return sum(m.assign[t, a] for a in m.actions) == sum(choose[t, k] for k in tiers)

    @rows.Constraint(m.types, tiers, doc=r"h_{tk} \leq \sum_{u < t} h_{u,k-1}, \quad k > 1")
    def tiers_in_order(m: Model, t: str, k: int) -> Expression:
        earlier = m.types.ordered_data()[: m.types.ord(t) - 1]
        return pyo.Constraint.Skip if k == 1 else choose[t, k] <= sum(choose[u, k - 1] for u in earlier)

    @rows.Constraint(m.types, tiers, m.actions, doc=r"Y_{ka} \geq y_{ta} + h_{tk} - 1")
    def copy_action(m: Model, t: str, k: int, a: str) -> Expression:
        return rows.tier_action[k, a] >= m.assign[t, a] + choose[t, k] - 1

    @rows.Constraint(m.types, tiers, doc=r"w_t \geq W_k - M (1 - h_{tk})")
    def copy_upfront(m: Model, t: str, k: int) -> Expression:
        return m.upfront[t] >= rows.tier_upfront[k] - most * (1 - choose[t, k])

    paid_on_tier, most_paid = (_copy_usage_prices if m.market.odds_differ else _copy_usage_payments)(m, uses)

    def gain_bounds(m: Model, t: str, k: int, q: str) -> tuple[float, float]:
        """A buyer who cannot refuse an outcome can lose by it."""
        value = max(m.type_probability[t, a, q] for a in m.actions) * m.value[t, q]
        return (min(value, 0) - most_paid(t, q), max(value, 0)) if m.formulation.usage == "mandatory" else (0, value)

    rows.tier_gain = pyo.Var(m.types, tiers, m.outcomes, bounds=gain_bounds, doc="G_{tkq}")

    @rows.Constraint(m.types, tiers, m.outcomes, doc=r"G_{tkq} \geq v_{tq} \sum_a p_{aq} Y_{ka} - E_{kq}")
    def tier_use(m: Model, t: str, k: int, q: str) -> Expression:
        odds = sum(m.type_probability[t, a, q] * rows.tier_action[k, a] for a in m.actions)
        return rows.tier_gain[t, k, q] >= m.value[t, q] * odds - paid_on_tier(t, k, q)

    if m.has_fees:
        _copy_fees(m)
    by_job = r"\sum_q G_{tkq} - W_k"

    @rows.Constraint(
        m.types,
        tiers,
        doc=r"s_t \geq " + (f"n_t ({by_job})" if m.market.has_accounts else by_job) + r" - \Phi_k" * m.has_fees,
    )
    def no_better_tier(m: Model, t: str, k: int) -> Expression:
        kept_by_job = sum(rows.tier_gain[t, k, q] for q in m.outcomes) - rows.tier_upfront[k]
        return m.surplus[t] >= volume(m, t) * kept_by_job - (rows.tier_fee[k] if m.has_fees else 0)

    if not any(map(Vocabulary(m).has_usage_prices, m.types)):
        # The formulation may limit which outcomes are open together, so a tier must be one of its own contracts.
        rows.tier_open = pyo.Var(tiers, m.outcomes, bounds=(0, 1), doc="Z_{kq}")

        @rows.Constraint(m.types, tiers, m.outcomes, [1, -1], doc=r"\pm (z_{tq} - Z_{kq}) \leq 1 - h_{tk}")
        def copy_bars(m: Model, t: str, k: int, q: str, side: int) -> Expression:
            return side * (uses(t, q) - rows.tier_open[k, q]) <= 1 - choose[t, k]


def _copy_fees(m: Model) -> None:
    rows, most = m.scheme_rows, max(period_ceiling(m, t) for t in m.types)
    rows.tier_fee = pyo.Var(rows.tiers, bounds=(0, most), doc=r"\Phi_k")

    @rows.Constraint(m.types, rows.tiers, doc=r"\phi_t \geq \Phi_k - (1 - h_{tk}) \max_u n_u \bar{V}_u")
    def copy_fee(m: Model, t: str, k: int) -> Expression:
        return m.fee[t] >= rows.tier_fee[k] - most * (1 - rows.choose[t, k])


def _copy_usage_payments(m: Model, uses: Lookup) -> tuple[Lookup, Lookup]:
    """Where types share their odds, a tier has one expected payment for each outcome.

    This returns what a type that uses an outcome pays for it on a tier, and a bound on that.
    """
    rows, paid = m.scheme_rows, payments(m)
    likeliest = dict(zip(m.outcomes, m.market.probabilities.max(axis=0).tolist(), strict=True))
    top = {q: likeliest[q] * max(m.value[t, q] for t in m.types) for q in m.outcomes}
    top = dict.fromkeys(top, max(m.ceiling.values())) if m.formulation.usage == "mandatory" else top
    rows.top_payment = pyo.Param(m.outcomes, initialize=top, doc=r"M_q = \max_{t,a} p_{aq} v_{tq}")
    rows.tier_paid = pyo.Var(rows.tiers, m.outcomes, bounds=lambda m, k, q: (0, top[q]), doc="E_{kq}")

    @rows.Constraint(
        m.types, rows.tiers, m.outcomes, doc=r"e_{tq} \geq E_{kq} - M_q \left(2 - h_{tk} - \sum_a z_{taq}\right)"
    )
    def copy_usage_price(m: Model, t: str, k: int, q: str) -> Expression:
        return paid(t, q) >= rows.tier_paid[k, q] - top[q] * (2 - rows.choose[t, k] - uses(t, q))

    return lambda t, k, q: rows.tier_paid[k, q], lambda t, q: top[q]


def _copy_usage_prices(m: Model, uses: Lookup) -> tuple[Lookup, Lookup]:
    """The same where odds differ. A tier then has a price for each action and outcome, which is 0 off its action."""
    rows, price, top = m.scheme_rows, prices_by_action(m), deterring_prices(m)
    cells = rows.tiers, m.actions, m.outcomes
    rows.tier_price = pyo.Var(
        *cells, bounds=lambda m, k, a, q: (0, top[a, q]), doc=r"X_{kaq}, \quad E_{kq} = \sum_a p_{aq} X_{kaq}"
    )

    @rows.Constraint(*cells, doc=r"X_{kaq} \leq M_{aq} Y_{ka}")
    def price_on_tier_action(m: Model, k: int, a: str, q: str) -> Expression:
        return rows.tier_price[k, a, q] <= top[a, q] * rows.tier_action[k, a]

    @rows.Constraint(
        m.types, rows.tiers, m.outcomes, doc=r"\sum_a x_{taq} \geq \sum_a X_{kaq} - M_q (2 - h_{tk} - z_{tq})"
    )
    def copy_usage_price(m: Model, t: str, k: int, q: str) -> Expression:
        shortfall = sum(rows.tier_price[k, a, q] - price(t, a, q) for a in m.actions)
        return shortfall <= max(top[a, q] for a in m.actions) * (2 - rows.choose[t, k] - uses(t, q))

    if m.formulation.usage == "voluntary" and not m.formulation.commitment:
        # An outcome that a type never gets on its tier still bears on what another action would earn from that type.
        @rows.Constraint(m.types, rows.tiers, m.outcomes, doc=r"\sum_a X_{kaq} \geq v_{tq} (h_{tk} - z_{tq})")
        def reject_only_if_dear(m: Model, t: str, k: int, q: str) -> Expression:
            listed = sum(rows.tier_price[k, a, q] for a in m.actions)
            return listed >= m.value[t, q] * (rows.choose[t, k] - uses(t, q))

    def paid_on_tier(t: str, k: int, q: str) -> Expression:
        return sum(m.type_probability[t, a, q] * rows.tier_price[k, a, q] for a in m.actions)

    return paid_on_tier, lambda t, q: max(m.type_probability[t, a, q] * top[a, q] for a in m.actions)


def read_menu(m: Model) -> tuple[Menu, Choices]:
    """Each type's contract, with the copies of one tier joined into one."""
    rows, groups = m.scheme_rows, dict[object, list[str]]()
    offers = {t: _with_exact_prices(m, t, m.writer.contract(m, t)) for t in m.types}
    for t, offer in offers.items():
        if offer and hasattr(rows, "choose"):
            groups.setdefault(max(rows.tiers, key=lambda k: rows.choose[t, k].value), []).append(t)
    for takers in groups.values():
        copies = [offer for t in takers if (offer := offers[t])]
        asked = {q: [copy.usage_prices.get(q, 0.0) for copy in copies] for q in m.outcomes}
        lowest = {q: min((x for x in prices if x is not None), default=None) for q, prices in asked.items()}
        offers |= dict.fromkeys(takers, replace(copies[0], usage_prices=lowest))
    return direct_menu(offers, m.formulation.usage, m.formulation.commitment)


def _with_exact_prices(m: Model, t: str, offer: Contract | None) -> Contract | None:
    if offer is None or offer.mixture:
        return offer
    prices = dict(offer.usage_prices)
    if hasattr(m.scheme_rows, "charge"):  # a price that is read from its expected payment is inexact if it is rare
        prices = {q: x if x is None else m.scheme_rows.charge[t, offer.action, q].value for q, x in prices.items()}
    if m.formulation.usage == "mandatory":  # no row need forbid a bar on an outcome that cannot happen
        prices = {q: x if q in m.market.outcomes_of(offer.action) and x else 0.0 for q, x in prices.items()}
    return replace(offer, usage_prices=prices)


def suggest_tiers(m: Model, taken: Mapping[str, Contract]) -> None:
    """Set the limit's binaries for the new contracts that these types take."""
    rows, tiers = m.scheme_rows, dict(enumerate({offer.name: offer for offer in taken.values()}.values(), 1))
    for a, offered in rows.offered.items() if hasattr(rows, "offered") else ():
        offered.value = int(any(offer.action == a for offer in tiers.values()))
    if hasattr(rows, "choose"):
        for (t, k), chosen in rows.choose.items():
            chosen.value = int(t in taken and k in tiers and taken[t].name == tiers[k].name)
        for (k, a), has_action in rows.tier_action.items():
            has_action.value = int(k in tiers and tiers[k].action == a)
