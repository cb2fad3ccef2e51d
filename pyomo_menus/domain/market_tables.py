"""A market as tables, for the terminal and notebooks."""

from typing import Any

from ..support.display import Table
from .accounts import is_own
from .declaration import Market


def tables_of(market: Market) -> list[Table]:
    outcomes, odds = market.outcomes, range(2, 2 + len(market.outcomes))
    actions = zip(market.actions, market.costs.tolist(), market.probabilities.tolist(), strict=True)
    own: dict[str, Any] = {} if market.volumes is None else {"volume": market.volumes.tolist()}
    own |= {"groups": list(map(", ".join, market.groups))} if market.groups else {}
    types = zip(market.types, market.weights.tolist(), *own.values(), *market.values.T.tolist(), strict=True)
    optional = [
        Table("Types' own costs and odds", ["type", "action", "cost", *outcomes], _own(market), [k + 1 for k in odds]),
        _rivals(market),
        Table("Rules", ["rule", "meaning"], [[rule.name, rule.describe_on(market)] for rule in market.rules]),
        Table("Terms of the objective", ["term", "meaning"], [[t.name, t.describe()] for t in market.objective]),
    ]
    return [
        Table(
            "Actions and the odds of each outcome",
            ["action", "cost", *outcomes],
            [[name, cost, *row] for name, cost, row in actions],
            shares=odds,
        ),
        Table(
            "Buyer types and their value for each outcome",
            ["type", "weight", *own, *outcomes],
            list(map(list, types)),
            shares=[1],
        ),
        *(table for table in optional if table.rows),
    ]


def _own(market: Market) -> list[list[Any]]:
    if not market.has_accounts:
        return []
    odds, costs = market.odds, market.job_costs
    places = zip(*(is_own(odds, market.probabilities) | is_own(costs, market.costs)).nonzero(), strict=True)
    return [[market.types[t], market.actions[a], float(costs[t, a]), *odds[t, a].tolist()] for t, a in places]


def _rivals(market: Market) -> Table:
    rows, has_more = [], not all(rival.is_plain for rival in market.rivals)
    for rival in market.rivals:
        offer, odds = rival.contract, rival.probabilities or market.odds_of(rival.like).tolist()
        more = [rival.like and f"odds as for {rival.like}", rival.usage_prices and offer.draws[0].usage_in_words()]
        terms = "; ".join(filter(None, [*more, offer.conditions_in_words()]))
        rows.append([rival.name, rival.price, *odds, *[rival.fee, terms] * has_more])
    header = ["rival", "price", *market.outcomes, *["fee", "conditions"] * has_more]
    return Table("Rivals and the odds of each outcome", header, rows, range(2, 2 + len(market.outcomes)))
