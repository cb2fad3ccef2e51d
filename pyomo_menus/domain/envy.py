"""The envy graph. With everything else fixed, the best upfront prices are its shortest paths (program 6.1)."""

from dataclasses import replace

import networkx as nx
import numpy as np

from ..errors import EnvyCycleError, InputError, NotApplicableError
from ..support import checks
from .buyers import Buyers
from .market import Market, check_market
from .menu import Choices, Menu
from .prices import shortest_paths

OPT_OUT = 0


def require_paper_prices(market: Market, menu: Menu, what: str) -> None:
    """For what holds only if each buyer runs one job, at the same odds and cost, on a plain contract."""
    market.require_alike(what, "its proof needs a price to cost every buyer the same")
    for contract in (each for each in menu if each.conditions):
        raise NotApplicableError(
            f"{what} cannot take contract {contract.name!r}, which has {checks.listed(contract.conditions)}. "
            "To reprice it, use best_prices."
        )


def envy_graph(market: Market, menu: Menu, choices: Choices, *, within: float = np.inf) -> nx.DiGraph:
    """How each price holds the others down, as a NetworkX graph.

    Node 0 is opting out, or a rival, and node k is the menu's k-th contract. An edge j -> k of weight d says that k may
    cost at most d more than j, or else the edge's `type` would switch from k to j.

    market: the market.
    menu: a menu for it.
    choices: the name of each type's contract, or None.
    within: leave out the edges between contracts that have more slack than this at the menu's own prices.
    """
    check_market(market)
    require_paper_prices(market, menu, "The envy graph")
    nodes = {None: OPT_OUT} | {contract.name: node for node, contract in enumerate(menu, 1)}
    for buyer in choices.keys() - set(market.types):
        raise checks.unknown("type", buyer, market.types)
    worths = np.column_stack([market.outside, *map(Buyers.of(market, menu.usage).worth, menu)])
    takers: dict[int, list[int]] = {}
    for t in np.flatnonzero(market.weights):
        if (buyer := market.types[t]) not in choices:
            raise InputError(f"Type {buyer!r} has no choice; name its contract, or None to opt out.")
        if choices[buyer] not in nodes:
            raise checks.unknown("contract", choices[buyer], [contract.name for contract in menu])
        takers.setdefault(nodes[choices[buyer]], []).append(int(t))

    graph = nx.DiGraph()
    kept = {node: contract.upfront for node, contract in enumerate(menu, 1) if market.is_kept(contract)}
    graph.add_nodes_from([OPT_OUT, *takers, *kept])
    today = np.array([0.0, *(contract.upfront for contract in menu)])
    for node in takers.keys() - {OPT_OUT}:
        graph.add_edge(node, OPT_OUT, weight=0.0, type=None)  # prices are not negative
    for node, types in takers.items():
        room = worths[types, node][:, None] - worths[types]
        least, tightest = room.min(axis=0), room.argmin(axis=0)
        for other in np.flatnonzero((least + today - today[node] <= within) | (np.arange(len(today)) == OPT_OUT)):
            if other != node and other in graph and (node != OPT_OUT or least[other] < 0):
                graph.add_edge(int(other), node, weight=float(least[other]), type=market.types[types[tightest[other]]])
    for node, price in kept.items():  # its price is given: no more than that, and no less
        for tail, head, weight in [(OPT_OUT, node, price), (node, OPT_OUT, -price)]:
            if not graph.has_edge(tail, head) or graph[tail][head]["weight"] > weight:
                graph.add_edge(tail, head, weight=weight, type=None)
    return graph


def shortest_path_prices(market: Market, menu: Menu, choices: Choices, *, within: float = np.inf) -> Menu:
    """The chosen contracts at the highest upfront prices that keep every type to its choice.

    Raises `EnvyCycleError`, naming the types, if no prices do.
    """
    graph = envy_graph(market, menu, choices, within=within)
    nodes, lengths = list(graph), nx.to_numpy_array(graph, nonedge=np.inf).T
    noise = 1e-12 * float(market.full_values[market.weights > 0].max())  # rounding can tip a cycle of ties below zero
    start = np.where(np.array(nodes) == OPT_OUT, 0.0, np.inf)
    if (paths := shortest_paths(start, lambda known: (lengths + known).min(axis=1), noise)) is None:
        cycle = nx.find_negative_cycle(
            graph, OPT_OUT, weight=lambda _j, _k, edge: edge["weight"] + noise / len(nodes) / 2
        )
        raise _cycle_error(graph, menu, cycle)
    prices = dict(zip(nodes, np.maximum(paths, 0).tolist(), strict=True))
    listed = [(c, prices[node]) for node, c in enumerate(menu, 1) if node in prices]
    return replace(menu, contracts=[c if market.is_kept(c) else replace(c, upfront=price) for c, price in listed])


def _cycle_error(graph: nx.DiGraph, menu: Menu, cycle: list[int]) -> EnvyCycleError:
    names = ["nothing", *(contract.name for contract in menu)]
    edges = [(graph[j][k]["type"], names[k], names[j]) for j, k in nx.utils.pairwise(cycle)]
    steps = [
        f"{own if other == 'nothing' else other} is at the limit of its price"
        if buyer is None
        else f"{buyer} must prefer {own} to {other}"
        for buyer, own, other in edges
    ]
    return EnvyCycleError(
        f"No prices work, because of an envy cycle: {', and '.join(steps)}. Swap or change these contracts.",
        [buyer for buyer, _, _ in edges if buyer is not None],
    )
