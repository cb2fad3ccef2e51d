"""Who buys what from a menu, what that earns, and which rules it breaks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..domain.market import Market
from ..domain.menu import Choices, Contract, Menu
from ..domain.rules import BrokenRule, read_rule
from ..domain.scheme import Scheme
from ..errors import AuditError, warn
from ..support import checks
from ..support.display import Cell, Table, Tabular, close_amount
from .printing import short_prices
from .replay import Replay

TIE_RULES = ("seller", "against")
MOST_TYPES_SHOWN = 60
WITH_TERMS_NAME = "profit with terms"


@dataclass(frozen=True)
class Buyer:
    """What one type does in a period, in expectation."""

    type: str  # its name
    weight: float  # its share of all buyers
    contract: str | None  # the name of the one that it takes, or None
    value: float  # of the outcomes that it uses
    payment: float  # upfront and by use
    cost: float  # the seller's
    surplus: float  # value less payment
    tempted_by: str | None  # the contract it would take if its own were gone
    lead: float | None  # how much better its choice is than the next best, opting out included
    indifferent_to: tuple[str, ...]  # the other contracts that it likes just as much
    rival: str | None = None  # the one that it goes to, if it takes none of our contracts
    jobs: float = 1.0  # in a period: its volume, or its contract's `max_jobs` if that is less

    @property
    def profit(self) -> float:
        """The seller's, from one such buyer: payment less cost."""
        return self.payment - self.cost


class _Columns(NamedTuple):
    """Each is by type."""

    types: tuple[str, ...]
    weights: np.ndarray
    contracts: np.ndarray
    payments: np.ndarray
    costs: np.ndarray
    surpluses: np.ndarray
    jobs: np.ndarray


@dataclass(frozen=True, repr=False)
class Evaluation(Tabular):
    """Who buys what from a menu. Totals are per buyer, since weights sum to 1."""

    menu: Menu  # the one replayed
    buyers: tuple[Buyer, ...]  # one for each type, in the market's order
    first_best: float  # the profit of a seller who knew each buyer's type; no menu earns more
    shirking: tuple[str, ...] = ()  # where a seller who cannot commit would rather take another action
    market: Market | None = field(default=None, compare=False)  # the one replayed; not stored in a file
    broken_rules: tuple[BrokenRule, ...] = ()  # the market's rules that this menu breaks
    ties: str = field(default="seller", compare=False)  # how ties were settled: `seller` or `against`
    forgone: float = 0.0  # what rivals would have given those who buy from us
    term_values: tuple[tuple[str, float], ...] = ()  # the label of each term of the objective, and what it adds

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A survey's totals need no record of each buyer, so those are made when they are first asked for."""
            if name != "buyers" or "_replayed" not in vars(self):
                return object.__getattribute__(self, name)
            return vars(self).setdefault(name, _buyers(*self._replayed))

    @cached_property
    def _by_type(self) -> "_Columns":
        if "_replayed" not in vars(self):
            records = [(b.type, b.weight, b.contract, b.payment, b.cost, b.surplus, b.jobs) for b in self.buyers]
            types, weights, contracts, *money = zip(*records, strict=True)
            return _Columns(types, np.array(weights), np.array(contracts, object), *map(np.array, money))
        replay, chosen = vars(self)["_replayed"]
        market, contracts, own = replay.market, np.array(replay.names, object)[chosen], (np.arange(len(chosen)), chosen)
        sums = replay.payment[own], replay.cost[own], replay.utility[own], _jobs(replay, chosen)
        return _Columns(market.types, market.weights, contracts, *sums)

    @property
    def new_contracts(self) -> tuple[Contract, ...]:
        """Those that no rule keeps."""
        return tuple(contract for contract in self.menu if not (self.market and self.market.is_kept(contract)))

    @property
    def is_feasible(self) -> bool:
        """Whether the menu keeps every rule, and the seller would keep to it."""
        return not (self.broken_rules or self.shirking)

    @property
    def choices(self) -> dict[str, str | None]:
        """The name of each type's contract, or None."""
        return dict(zip(self._by_type.types, self._by_type.contracts.tolist(), strict=True))

    @cached_property
    def shares(self) -> dict[str, float]:
        """The share of all buyers who take each contract."""
        return self._totals(self._by_type.weights)

    @cached_property
    def jobs(self) -> dict[str, float]:
        """The jobs run on each contract in a period, per potential buyer."""
        return self._totals(self._by_type.weights * self._by_type.jobs)

    def _totals(self, by_type: np.ndarray) -> dict[str, float]:
        places = {name: place for place, name in enumerate([None, *(contract.name for contract in self.menu)])}
        taken = list(map(places.__getitem__, self._by_type.contracts))
        totals = np.bincount(taken, by_type, len(places)).tolist()
        return {contract.name: totals[places[contract.name]] for contract in self.menu}

    @property
    def revenue(self) -> float:
        """The expected payment per buyer, before costs."""
        return sum((self._by_type.weights * self._by_type.payments).tolist())

    @property
    def profit(self) -> float:
        """The expected payment per buyer, less the expected cost."""
        return sum((self._by_type.weights * (self._by_type.payments - self._by_type.costs)).tolist())

    @property
    def surplus(self) -> float:
        """The average of the buyers' `surplus`."""
        return float(self._by_type.weights @ self._by_type.surpluses)

    @property
    def objective_value(self) -> float:
        """The profit plus the market's terms."""
        return self.profit + sum(value for _, value in self.term_values)

    @property
    def welfare(self) -> float:
        """What our sales add: their value, less their cost and less what rivals would have given those buyers."""
        return sum(buyer.weight * (buyer.value - buyer.cost) for buyer in self.buyers) - self.forgone

    @property
    def first_best_share(self) -> float:
        """The share of first-best welfare that the seller keeps as profit."""
        return share(self.profit, self.first_best)

    def as_printed(self, *, margin: float = 0.0, keep_round: bool = False) -> "Evaluation":
        """The same choices at [prices short enough to read](guide.md#printed-prices).

        Each type's lead stays within a hundredth of `margin`. With `keep_round`, a price that is round already is not
        shaved. If no short prices will do, or the market is not at hand, this is the evaluation itself.
        """
        if self.market is None or self.ties != "seller":
            return self
        exact, added = Replay(self.market, self.menu), self.objective_value - self.profit
        for replay, chosen in short_prices(exact, _columns(exact, self.choices), keep_round):
            printed = _evaluation(replay, chosen)
            free = evaluate(self.market, printed.menu) if self.market.limits and self.is_feasible else printed
            as_feasible = len(printed.shirking) <= len(self.shirking) and all(
                [each.rule for each in other.broken_rules] == [each.rule for each in self.broken_rules]
                for other in (printed, free)
            )
            keeps_terms = printed.objective_value - printed.profit >= added - 1e-3 * abs(self.objective_value)
            if as_feasible and keeps_terms and not (margin and close_calls(printed, 0.99 * margin)):
                return printed
        return self

    def to_dict(self) -> dict[str, Any]:
        buyers = [vars(buyer) | {"indifferent_to": list(buyer.indifferent_to)} for buyer in self.buyers]
        terms = [{"term": label, "value": value} for label, value in self.term_values]
        unused = {"rival": not self._has_rivals, "jobs": not self._has_volumes}
        buyers = [{key: value for key, value in buyer.items() if not unused.get(key)} for buyer in buyers]
        has_rules = self._has_rivals or self.broken_rules or self.forgone
        return {
            "version": checks.version_for(has_rules, self.term_values, self._has_volumes or self.menu.has_conditions),
            "profit": self.profit,
            "revenue": self.revenue,
            "welfare": self.welfare,
            "first_best": self.first_best,
            "first_best_share": self.first_best_share,
            "menu": self.menu.to_dict(),
            "choices": self.choices,
            **({"shirking": list(self.shirking)} if self.shirking else {}),
            **({"broken_rules": [each.to_dict() for each in self.broken_rules]} if self.broken_rules else {}),
            **({"forgone": self.forgone} if self.forgone else {}),
            **({"objective_value": self.objective_value, "terms": terms} if terms else {}),
            "buyers": buyers,
        }

    @property
    def _has_rivals(self) -> bool:
        return any(buyer.rival for buyer in self.buyers)

    @property
    def _has_volumes(self) -> bool:
        return bool((self._by_type.jobs != 1).any())

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Evaluation":
        buyers = (Buyer(**row | {"indifferent_to": tuple(row["indifferent_to"])}) for row in document["buyers"])
        broken = [
            BrokenRule(read_rule(b["rule"]), b["by"], tuple(b["where"])) for b in document.get("broken_rules", ())
        ]
        return cls(
            Menu.from_dict(document),
            tuple(buyers),
            document["first_best"],
            tuple(document.get("shirking", ())),
            broken_rules=tuple(broken),
            forgone=document.get("forgone", 0.0),
            term_values=tuple((each["term"], each["value"]) for each in document.get("terms", ())),
        )

    def buyer_table(self) -> Table:
        """Who buys what, with a row for each type."""
        optional = ["rival"] * self._has_rivals + ["jobs"] * self._has_volumes
        keys = [*optional, "value", "payment", "cost", "surplus", "tempted_by", "lead"]
        rows: list[Any] = [[b.type, b.weight, b.contract or "(none)", *_shown(b, keys)] for b in self.buyers]
        header = ["type", "weight", "contract", *(key.replace("_", " ") for key in keys)]
        return Table("Who buys what", header, rows, shares=[1])

    @property
    def is_large(self) -> bool:
        """Whether there are too many types to show one by one."""
        return len(self._by_type.types) > MOST_TYPES_SHOWN

    def by_contract(self) -> list[Buyer]:
        """The average buyer of each contract, of each rival and of nothing. Its `type` says how many types that is."""
        groups: dict[tuple[str | None, str | None], list[Buyer]] = {(c.name, None): [] for c in self.menu}
        for buyer in self.buyers:
            groups.setdefault((buyer.contract, buyer.rival), []).append(buyer)
        averages = []
        for (contract, rival), buyers in groups.items():
            if weight := sum(buyer.weight for buyer in buyers):
                figures = np.array([(b.value, b.payment, b.cost, b.surplus, b.jobs) for b in buyers])
                value, payment, cost, surplus, jobs = (np.array([b.weight for b in buyers]) @ figures / weight).tolist()
                count = f"{len(buyers):,} type{'s' * (len(buyers) > 1)}"
                sums = value, payment, cost, surplus
                averages.append(Buyer(count, weight, contract, *sums, None, None, (), rival, jobs))
        return averages

    def contract_table(self) -> Table:
        """Who buys what, with a row for each entry of `by_contract`."""
        keys = ["weight", *["jobs"] * self._has_volumes, "value", "payment", "cost", "surplus"]
        rows = [(b.contract or f"({b.rival or 'none'})", b.type, *_shown(b, keys)) for b in self.by_contract()]
        return Table("Who buys what: the average buyer of each contract", ["contract", "taken by", *keys], rows, [2])

    def tables(self) -> list[Table]:
        totals = {"profit": self.profit, "revenue": self.revenue, "of first best": self.first_best_share}
        totals |= {WITH_TERMS_NAME: self.objective_value} if self.term_values else {}
        shirking = Table("The seller would not keep this menu", ["because"], [[reason] for reason in self.shirking])
        breaches = [[b.rule.describe_on(self.market), b.how_much, ", ".join(b.where[:5])] for b in self.broken_rules]
        broken = Table("Broken rules", ["rule", "by", "at"], breaches)
        return [*self.as_printed().tables_under("Per buyer", totals), *(t for t in (shirking, broken) if t.rows)]

    def tables_under(self, title: str, totals: Mapping[str, Cell]) -> list[Table]:
        """The menu and its buyers, then totals. Those may be of the exact menu, of which this is the printed one."""
        if self.profit != totals["profit"]:
            totals = {**totals, "profit as printed": self.profit}
        buyers = self.contract_table() if self.is_large else self.buyer_table()
        terms = [Table("Terms of the objective", ["term", "adds"], self.term_values)] * bool(self.term_values)
        return [*self.menu.tables(), buyers, *terms, Table.of_records(title, [totals], ("gap", "of first best"))]

    def to_frame(self) -> Any:
        """One row per type."""
        return self.buyer_table().to_frame()

    def __repr__(self) -> str:
        return f"<Evaluation: profit {close_amount(self.profit)} from {len(self.menu)} contracts>"


def share(part: float, whole: float) -> float:
    """A ratio in which nothing out of nothing counts as all of it."""
    return part / whole if whole > 0 else float(part >= whole)


def evaluate(market: Market, menu: Menu | Mapping[str, Any], *, ties: str = "seller") -> Evaluation:
    """Who buys what from any menu, the profit, and the rules that it breaks.

    market: the market.
    menu: a menu, or its JSON as a dict.
    ties: "seller" sends an indifferent buyer where the seller earns most, and "against" where it earns least.
    """
    if ties not in TIE_RULES:
        raise checks.unknown("tie rule", ties, TIE_RULES)
    replay = Replay(market, menu, generous=ties == "seller")
    return _evaluation(replay, replay.best_responses())


def audit(market: Market, menu: Menu, choices: Choices) -> Evaluation:
    """Confirm the claimed choices, the seller's incentive, and that the rules hold when buyers choose freely."""
    evaluation = confirm(market, menu, choices)
    if broken := [*evaluation.shirking[:5], *(evaluate(market, menu).broken_rules if market.rules else ())]:
        raise AuditError(f"The menu failed the audit: {'; '.join(map(str, broken))}.")
    return evaluation


def scheme_objections(evaluation: Evaluation, scheme: Scheme) -> list[str]:
    """How a menu breaks a scheme: by its count of contracts, kinds of price, usage or the seller's incentive."""
    menu, market = evaluation.menu, evaluation.market
    assert market
    objections = [*scheme.breaches(menu, market), *evaluation.shirking]
    if scheme.usage == "mandatory" != menu.usage:
        objections.append("the menu lets buyers refuse an outcome, and usage is mandatory")
    if menu.commitment and not scheme.commitment:
        objections.append("the menu needs a seller who can commit to its actions")
    return objections


def confirm(market: Market, menu: Menu, choices: Choices) -> Evaluation:
    """Confirm that each claimed choice is a best response. Types with no claim choose freely."""
    replay = Replay(market, menu)
    chosen = _columns(replay, choices)
    evaluation = _evaluation(replay, chosen)
    if objections := replay.buyer_objections(chosen):
        raise AuditError(f"The menu failed the audit: {'; '.join(objections[:5])}.")
    return evaluation


def minding_rules(market: Market, before: Menu, after: Menu) -> Menu:
    """`after`, with a warning for each rule that it breaks and `before` did not."""
    if market.rules:
        already = [broken.rule for broken in evaluate(market, before).broken_rules]
        for broken in evaluate(market, after).broken_rules:
            if broken.rule not in already:
                warn(f"On the new menu {broken}. To reprice within the rules, use best_prices.")
    return after


def close_calls(evaluation: Evaluation, margin: float) -> list[Buyer]:
    """The buyers who prefer their choice by less than `margin`, where a new price could have settled it."""
    assert evaluation.market
    replay = Replay(evaluation.market, evaluation.menu)
    chosen, new = _columns(replay, evaluation.choices), {contract.name for contract in evaluation.new_contracts}
    is_new, columns = np.array([name in new for name in replay.names]), np.arange(len(replay.names))
    rivalling = (is_new | is_new[chosen][:, None]) & (columns != chosen[:, None])
    lead = replay.utility[np.arange(len(chosen)), chosen] - np.where(rivalling, replay.utility, -np.inf).max(axis=1)
    close = (lead < margin - replay.tolerance) & (evaluation.market.weights > 0) & (evaluation.market.jobs > 0)
    return [evaluation.buyers[t] for t in np.flatnonzero(close)]


def _columns(replay: Replay, choices: Choices) -> np.ndarray:
    chosen = replay.best_responses()
    columns = {name: column for column, name in enumerate(replay.names)}
    rows = {name: row for row, name in enumerate(replay.market.types)}
    for buyer, contract in choices.items():
        if buyer not in rows or contract not in columns:
            raise AuditError(f"The choice of {contract!r} by {buyer!r} names no type or no contract of the menu.")
        chosen[rows[buyer]] = columns[contract]
    return chosen


def _evaluation(replay: Replay, chosen: np.ndarray) -> Evaluation:
    market, shirking = replay.market, () if replay.menu.commitment else tuple(replay.seller_objections(chosen))
    ties, forgone = TIE_RULES[not replay.generous], float(market.weights @ (market.outside * (chosen > 0)))
    evaluation = Evaluation(replay.menu, (), market.first_best, shirking, market, ties=ties, forgone=forgone)
    fields = vars(evaluation)  # it is frozen only once it is whole
    del fields["buyers"]
    fields["_replayed"] = replay, chosen
    broken = tuple(filter(None, (rule.check(evaluation, market) for rule in market.rules)))
    scores = [(t.label, checks.number(t.score(evaluation), f"The score of {t.label}")) for t in market.objective]
    fields.update(broken_rules=broken, term_values=tuple(scores))
    return evaluation


def _jobs(replay: Replay, chosen: np.ndarray) -> np.ndarray:
    caps = np.array([np.inf, *(contract.max_jobs or np.inf for contract in replay.menu)])
    return np.minimum(replay.market.jobs, caps[chosen])


def _buyers(replay: Replay, chosen: np.ndarray) -> tuple[Buyer, ...]:
    market, rows, tolerance = replay.market, np.arange(len(chosen)), replay.tolerance
    surplus = replay.utility[rows, chosen]
    others = replay.utility.copy()
    others[rows, chosen] = -np.inf
    lead = surplus - others.max(axis=1)
    others[:, 0] = -np.inf
    runner_up = np.where(others.max(axis=1) >= market.outside - tolerance, others.argmax(axis=1), 0)
    tied = others >= (surplus - tolerance)[:, None]
    surplus, lead = (np.where(abs(figure) <= tolerance, 0.0, figure) for figure in (surplus, lead))
    names = np.array(replay.names, object)
    ties = {t: tied[t].nonzero()[0] for t in np.flatnonzero(tied.any(axis=1)).tolist()}
    columns: dict[str, Any] = {  # in the order of Buyer's fields
        "type": market.types,
        "weight": market.weights.tolist(),
        "contract": names[chosen],
        "value": replay.value[rows, chosen].tolist(),
        "payment": replay.payment[rows, chosen].tolist(),
        "cost": replay.cost[rows, chosen].tolist(),
        "surplus": surplus.tolist(),
        "tempted_by": names[runner_up],
        "lead": np.where(np.isfinite(lead), lead, None).tolist(),  # type: ignore[call-overload]
        "indifferent_to": [tuple(names[ties[t]]) if t in ties else () for t in range(len(rows))],
        "rival": replay.rivals(chosen),
        "jobs": _jobs(replay, chosen).tolist(),
    }
    return tuple(map(Buyer, *columns.values()))


def _shown(buyer: Buyer, keys: list[str]) -> list[Cell]:
    """Its value and payment are of our contracts, so for a rival's buyer they are left empty."""
    return [None if buyer.rival and key in ("value", "payment") else getattr(buyer, key) for key in keys]
