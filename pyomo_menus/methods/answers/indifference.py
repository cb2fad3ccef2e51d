"""Finds the choices of a model that free buyers would not make, and writes the rows that would settle them.

An indifferent buyer goes where the seller earns most. If that is equal too, it keeps its fallback, or else takes the
contract listed first. Where the model has it do otherwise, its choice must be better by a little, which is its
advantage. Advantages are written in the vocabulary of rules, so this serves any formulation.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice, product

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from ...audit.evaluation import Evaluation
from ...audit.replay import TOLERANCE, Replay
from ...domain.menu import Contract, Menu
from ...errors import NotApplicableError
from ...modeling.base import Expression, Model, fallback, utility
from ...modeling.own_figures import fee, volume
from ...modeling.prices import prices_by_action
from ...modeling.vocabulary import Vocabulary

ADVANTAGE = 2e-7  # by which a disputed choice is made the better one, as a share of its buyer's largest expected value
MOST_CYCLES = 50  # to settle at once


@dataclass(frozen=True)
class Tie:
    """A choice of the model's that must be made strict."""

    reason: str  # for people
    advantage: Expression  # as a share of the buyer's largest expected value
    defined_by: Sequence[Expression] | None  # the tie matters while these keep their values; None for every integer
    missing: NotApplicableError | None = None  # what the formulation must say before a cut may rest on `advantage`
    # The tie is also gone if two types share a contract. For each such pair, the differences in price that are then 0.
    unless_zero: Mapping[frozenset[str], Sequence[Expression]] = field(default_factory=dict)


def in_order_of_preference(told: Evaluation) -> Menu:
    """The menu in an order that settles ties between equal margins as the model did, as far as any order can."""
    menu, graph = told.menu, _Choices(told).precedence()
    if not nx.is_directed_acyclic_graph(graph):
        return menu
    return replace(menu, contracts=[menu.contracts[k - 1] for k in nx.lexicographical_topological_sort(graph)])


def disputed_ties(m: Model, told: Evaluation) -> list[Tie]:
    """Where free buyers would not do as the model says, in any order of the menu. The model holds the solution."""
    advantages, graph = _Advantages(m, choices := _Choices(told)), choices.precedence()
    ties = [advantages.over(u, k) for u, k in choices.strays()]
    # Around a cycle of contracts that must each come before the next, some buyer's choice must be strict.
    cycles = [*islice(nx.simple_cycles(graph, length_bound=2), MOST_CYCLES)] or [*islice(nx.simple_cycles(graph), 1)]
    for cycle in cycles:
        following = [*cycle[1:], cycle[0]]
        torn = (graph[j][k]["buyers"] for j, k in zip(cycle, following, strict=True))
        for buyers in islice(product(*torn), MOST_CYCLES // len(cycles)):
            pairs = zip(buyers, following, [*buyers[1:], buyers[0]], strict=True)
            ties.append(_any_of([advantages.over_taker(u, k, t) for u, k, t in pairs]))
    with suppress(NotApplicableError):
        ties += advantages.over_outcomes()
    return ties


class _Choices:
    """The model's choices beside those of free buyers. Types are rows, and options are the replay's columns."""

    def __init__(self, told: Evaluation) -> None:
        assert told.market
        self.replay = replay = Replay(told.market, told.menu)
        self.told = np.array([replay.names.index(buyer.contract) for buyer in told.buyers])
        self.buyers = np.flatnonzero(told.market.weights).tolist()
        self.is_new = np.array([False, *(not told.market.is_kept(contract) for contract in told.menu)])
        # Between equal utilities, the better margin is the greater welfare, which no small change of price alters.
        tolerance = replay.tolerance[:, None]
        tied = replay.utility >= replay.utility.max(axis=1, keepdims=True) - tolerance
        welfare = np.where(tied, replay.value - replay.cost, -np.inf)
        welfare[:, 0] += told.market.outside
        self.favourites = welfare >= welfare.max(axis=1, keepdims=True) - 2 * tolerance

    def contract(self, column: int) -> Contract:
        return self.replay.menu.contracts[column - 1]

    def strays(self) -> Iterator[tuple[int, int]]:
        """Each type and the option that it would take instead, however the menu is ordered."""
        free = self.replay.best_responses()
        for u in self.buyers:
            if free[u] != self.told[u] and not (self.favourites[u, self.told[u]] and self.is_new[free[u]]):
                yield u, int(free[u])

    def precedence(self) -> nx.DiGraph:
        """An edge j -> k if j must be listed first to keep a buyer. A harmless one is left out of any cycle."""
        graph, harmless = nx.DiGraph(), []
        graph.add_nodes_from(range(1, len(self.is_new)))
        for u in self.buyers:
            own = int(self.told[u])
            for k in np.flatnonzero(self.favourites[u] & self.is_new).tolist():
                if k != own and self.is_new[own] and self.favourites[u, own]:
                    if self.contract(k).action != self.contract(own).action or self.tempts_the_seller(u, k):
                        graph.add_edge(own, k, buyers=[*graph.get_edge_data(own, k, {}).get("buyers", ()), u])
                    else:
                        harmless.append((own, k, u))
        for own, k, u in harmless if nx.is_directed_acyclic_graph(graph) else ():
            if not nx.has_path(graph, k, own):
                graph.add_edge(own, k, buyers=[u])
        return graph

    def tempts_the_seller(self, u: int, k: int) -> bool:
        """Prices that keep the seller to its action for one account need not do so for another."""
        is_possible = self.replay.market.has_accounts and not self.replay.menu.commitment
        return is_possible and bool(self.replay.seller_objections(k * (np.arange(len(self.told)) == u)))


class _Advantages:
    """Writes a type's advantage over another option in the model's variables."""

    def __init__(self, m: Model, choices: _Choices) -> None:
        self.m, self.choices, self.vocabulary = m, choices, getattr(m, "terms", None) or Vocabulary(m)
        self.replay, self.market = choices.replay, choices.replay.market

    def over(self, u: int, k: int, takers: Sequence[int] = ()) -> Tie:
        """A contract is read from the variables of one of its takers."""
        m, replay, buyer = self.m, self.replay, self.market.types[u]
        scale, (own, other) = self._scale(u), (replay.names[column] for column in (self.choices.told[u], k))
        reason = f"{buyer} is indifferent, and would take {other or 'nothing'} rather than {own or 'nothing'}"
        if not self.choices.is_new[k]:
            return Tie(reason, (m.surplus[buyer] - fallback(m, buyer)) / scale, self._contract_of(buyer))

        contract, names = self.choices.contract(k), self._takers(k, takers)
        if stated := m.writer.lead_over(m, buyer, contract.name):
            return Tie(reason, stated[0] / scale, stated[1])
        if any(variable.is_continuous() for variable in identify_variables(m.assign[names[0], m.actions.first()])):
            return Tie(reason, self._by_worth(u, names[0]), None)  # a lottery
        a, used = str(contract.action), self._used(buyer, contract)
        reason += f", using {', '.join(used)}" * (0 < len(used) < len(m.outcomes))
        t = names[0]
        try:
            t = max(names, key=lambda t: sum(self._shows_price(t, a, q) for q in used))
            if not self.vocabulary.has_usage_prices(t):
                sources, by_use = [t], 0
            elif m.formulation.usage == "voluntary":
                sources = [next((s for s in (t, *self._takers(k)) if self._shows_price(s, a, q)), t) for q in used]
                by_use = sum(self._paid(buyer, s, a, q) for s, q in zip(sources, used, strict=True))
            elif m.market.odds_differ:
                sources, by_use = [t], sum(self._paid(buyer, t, a, q) for q in m.outcomes)
            else:
                sources, by_use = [t], m.writer.usage_revenue(m, t)
            price = volume(m, buyer) * (m.upfront[t] + by_use) + fee(m, t)
            others = [m.assign[t, a], *(self.vocabulary.barred(t, a, q) for q in used)]
        except NotApplicableError as error:  # the formulation does not say what it bars or charges
            return Tie(reason, self._by_worth(u, t), None, error if self.vocabulary.has_usage_prices(t) else None)
        own_contract = self._contract_of(buyer)
        defined_by = [*own_contract, *others] if own_contract and set(sources) <= {t} else None
        return Tie(reason, (m.surplus[buyer] + price - replay.value[u, k]) / scale, defined_by)

    def over_taker(self, u: int, k: int, t: int) -> Tie:
        """Type u's advantage over contract k, which type t takes. With the same action, the two could share one."""
        m, terms, tie = self.m, self.vocabulary, self.over(u, k, takers=[t])
        if (a := str(self.choices.contract(k).action)) != self.choices.contract(int(self.choices.told[u])).action:
            return tie
        one, other = pair = self.market.types[u], self.market.types[t]
        bars = {(each, q): terms.barred(each, a, q) for each in pair for q in m.outcomes}
        common = [q for q in m.outcomes if all(pyo.value(bars[each, q]) < 0.5 for each in pair)]
        differences = [m.upfront[one] - m.upfront[other], fee(m, one) - fee(m, other)]
        price = prices_by_action(m)
        differences += [price(one, a, q) - price(other, a, q) for q in common]
        defined_by = tie.defined_by and [*tie.defined_by, m.assign[other, a], *bars.values()]
        return replace(tie, defined_by=defined_by, unless_zero={frozenset(pair): differences})

    def _by_worth(self, u: int, t: str) -> Expression:
        m, buyer = self.m, self.market.types[u]
        return (m.surplus[buyer] - utility(m, buyer, t)) / self._scale(u)

    def _paid(self, u: str, t: str, a: str, q: str) -> Expression:
        """What type u would expect to pay for outcome q in one job, at type t's price."""
        if self.m.market.odds_differ:
            return self.m.type_probability[u, a, q] * self.vocabulary.usage_price(t, a, q)
        return self.vocabulary.usage_payment(t, a, q)

    def over_outcomes(self) -> Iterator[Tie]:
        """On a shared contract, a model can have a type reject an outcome that costs exactly its value.

        That matters if the type then pays more, or if the outcome comes only from an action that tempts the seller.
        """
        m, terms = self.m, self.vocabulary
        for u in self.choices.buyers:
            buyer, k = self.market.types[u], int(self.choices.told[u])
            if not self.choices.is_new[k]:
                continue
            contract, scale = self.choices.contract(k), self._scale(u)
            a, pays_more = str(contract.action), self.replay.payment[u, k] - pyo.value(m.payment[buyer])
            disputed = self._used(buyer, contract) if pays_more > ADVANTAGE * scale else []
            if m.market.odds_differ and self.choices.tempts_the_seller(u, k):
                unseen = [q for q in m.outcomes if m.value[buyer, q] and not m.type_probability[buyer, a, q]]
                disputed += [q for q in unseen if terms.would_use(buyer, q, contract.usage_prices.get(q, 0.0))]
            for q in disputed:
                payers = [t for t in self._takers(k) if self._shows_price(t, a, q)]
                if payers and buyer not in payers:
                    odds = m.type_probability[buyer, a, q]
                    paid = self._paid(buyer, payers[0], a, q) if odds else terms.usage_price(payers[0], a, q)
                    advantage = volume(m, buyer) * (paid - (odds or 1) * m.value[buyer, q])
                    yield Tie(f"{buyer} is indifferent, and would use {q}", advantage / scale, None)

    def _contract_of(self, t: str) -> list[Expression] | None:
        """While these keep their values, type t gets the same action and no more value from it."""
        m = self.m
        sold = [a for a in m.actions if pyo.value(m.assign[t, a]) > 0.5]
        try:
            bars = [
                self.vocabulary.barred(t, a, q)
                for a in sold
                for q in m.outcomes
                if m.type_probability[t, a, q] * m.value[t, q]
            ]
        except NotApplicableError:
            return None
        return [*(m.assign[t, a] for a in sold or m.actions), *(bar for bar in bars if pyo.value(bar) > 0.5)]

    def _used(self, t: str, contract: Contract) -> list[str]:
        """The outcomes from which type t would get some value."""
        m, a = self.m, contract.action
        valued = [q for q in m.outcomes if m.type_probability[t, a, q] * m.value[t, q]]
        return [q for q in valued if self.vocabulary.would_use(t, q, contract.usage_prices.get(q, 0.0))]

    def _shows_price(self, t: str, a: str, q: str) -> bool:
        """Whether type t's variables hold the price of q. A type that rejects an outcome may just pay 0 for it."""
        if pyo.value(self.vocabulary.barred(t, a, q)) < 0.5:
            return True
        return (
            self.vocabulary.has_usage_prices(t)
            and pyo.value(self.vocabulary.charge(t, a, q)) > 1e-9 * self.m.ceiling[t]
        )

    def _takers(self, k: int, given: Sequence[int] = ()) -> list[str]:
        return [self.market.types[t] for t in given or [t for t in self.choices.buyers if self.choices.told[t] == k]]

    def _scale(self, u: int) -> float:
        return float(self.replay.tolerance[u] / TOLERANCE) or 1.0


def _any_of(ties: list[Tie]) -> Tie:
    """No advantage is negative, so their sum is positive if any of them is."""
    parts = [tie.defined_by for tie in ties]
    return Tie(
        ", or else ".join(tie.reason for tie in ties),
        sum(tie.advantage for tie in ties) / len(ties),
        None if None in parts else [each for part in parts for each in part or ()],
        next((tie.missing for tie in ties if tie.missing), None),
        {pair: differences for tie in ties for pair, differences in tie.unless_zero.items()},
    )
