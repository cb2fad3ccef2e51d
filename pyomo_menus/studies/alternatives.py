"""The next best menus that differ in who gets which action.

Each solve has one more no-good cut than the last. The cuts are a rule, so they hold for buyers who choose freely.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..audit.evaluation import Evaluation, evaluate
from ..domain.market import Market, check_market
from ..domain.rules import Rule
from ..errors import NoMenuError, NotApplicableError, warn
from ..modeling.base import Expression, Model
from ..modeling.registry import DEFAULT, SOLVE_OPTIONS, find_formulation
from ..modeling.released import objective_sign
from ..runner.result import Result
from ..runner.solve import FormulationLike, solve
from ..support import checks
from ..support.display import Table, Tabular
from ..support.watch import ctrl_c_pressed, one_ctrl_c

NOTHING = "(none)"
MOST_CHANGES = 5  # that a table names


@dataclass(frozen=True)
class DiffersFrom(Rule):
    """For each of `assignments`, some type gets another action than it does there. `alternatives` adds this rule."""

    unit = "count"
    needs_usage_prices = changes_objective = counts_types = False
    assignments: Sequence[Mapping[str, str]]  # each has the action of every type that buys

    def __hash__(self) -> int:
        return hash(tuple(frozenset(each.items()) for each in self.assignments))

    @property
    def label(self) -> str:
        return f"{self.name}({self._others})"

    @property
    def _others(self) -> str:
        return "the best menu" if len(self.assignments) == 1 else f"the {len(self.assignments)} best menus"

    def describe(self) -> str:
        return f"It differs from {self._others} in who gets which action."

    def constrain(self, m: Model, rows: Model) -> None:
        @rows.Constraint(
            range(len(self.assignments)),
            doc=r"\sum_{t \ \mathrm{with} \ a_t} (1 - y_{ta_t}) + \sum_{t \ \mathrm{without}} \sum_a y_{ta} \geq 1",
        )
        def some_type_moves(_: Model, k: int) -> Expression:
            had, gets = self.assignments[k], m.terms.gets
            moves = (1 - gets(t, had[t]) if t in had else sum(gets(t, a) for a in m.actions) for t in m.types)
            return m.terms.at_most_zero(1 - sum(moves))

    def excess(self, evaluation: Evaluation) -> float:
        """A market may be a sample or have its copies merged, so only its own types are compared."""
        now, types = assignment(evaluation), _present(evaluation)
        return sum(all(now.get(t) == had.get(t) for t in types) for had in self.assignments)


def assignment(evaluation: Evaluation) -> dict[str, str]:
    """The action of each type that buys, on a new contract or a kept one."""
    actions, choices = {c.name: str(c.action) for c in evaluation.menu}, evaluation.choices
    return {t: actions[name] for t in _present(evaluation) if (name := choices[t])}


def _present(evaluation: Evaluation) -> list[str]:
    if (market := evaluation.market) is None:
        return [buyer.type for buyer in evaluation.buyers if buyer.weight]
    return [t for t, weight in zip(market.types, market.weights.tolist(), strict=True) if weight]


class Alternatives(Tabular, list[Result]):
    """A list of results, best first, which `show` prints as a table and `save` writes."""

    def records(self) -> list[dict[str, Any]]:
        """One for each menu, with the types that get another action than on the best one."""
        records, best = [], assignment(self[0].evaluation)
        for rank, result in enumerate(self, 1):
            own = assignment(result.evaluation)
            moved = [t for t in _present(result.evaluation) if own.get(t) != best.get(t)]
            changes = [f"{t}: {best.get(t, NOTHING)} -> {own.get(t, NOTHING)}" for t in moved[:MOST_CHANGES]]
            changes += [f"and {len(moved) - MOST_CHANGES:,} more"] * (len(moved) > MOST_CHANGES)
            other = {"objective_value": result.objective_value} if result.objective != "profit" else {}
            figures = {key: getattr(result, key) for key in ("bound", "gap", "status")}
            menu = {"contracts": len(result.menu), "changes": "; ".join(changes) or None}
            records.append({"rank": rank, "profit": result.profit, **other, **figures, **menu})
        return records

    def table(self) -> Table:
        return Table.of_records("alternatives", self.records(), shares=("gap",))

    def tables(self) -> list[Table]:
        menus = [
            replace(table, title=f"{rank}. {table.title}")
            for rank, result in enumerate(self, 1)
            for table in result.printed.menu.tables()
        ]
        title = "The best menus. Each bound is on the menus that differ from those above it"
        return [*menus, replace(self.table(), title=title)]

    def to_frame(self) -> Any:
        return self.table().to_frame()

    def to_dict(self) -> dict[str, Any]:
        rows = [record | {"result": result.to_dict()} for record, result in zip(self.records(), self, strict=True)]
        return {"version": max(row["result"]["version"] for row in rows), "rows": rows}


@one_ctrl_c()
def alternatives(
    market: Market,
    formulation: FormulationLike = DEFAULT,
    *,
    count: int = 5,
    within: float | None = 0.02,
    **keywords: Any,
) -> Alternatives:
    """The best menus that differ in who gets which action, as a list of results with the best first.

    Each result is the best menu that differs from all before it when buyers choose freely. It has a rule that says
    so, and its status, bound and gap are about the menus that keep that rule. Ctrl-C returns those found so far.

    market: the market.
    formulation: a name, class or instance that takes rules.
    count: the most results, the best one included.
    within: leave out menus that fall short of the best by more than this share of it. None sets no limit.
    keywords: those of `solve`, which runs once for each result. `time_limit` is for each, and `start` for the first.
    """
    check_market(market)
    checks.whole(count, "count")
    share = None if within is None else checks.number(within, "within", least=0)
    start, settings = keywords.pop("start", None), {key: keywords.pop(key) for key in SOLVE_OPTIONS if key in keywords}
    chosen = find_formulation(formulation, **keywords)
    if chosen.why_no_rules or not chosen.has_model:
        reason = chosen.why_no_rules or "it is an algorithm, with no model"
        raise NotApplicableError(f"Alternatives need a rule, which {chosen.name} cannot take: {reason}. Use two-part.")

    first = solve(market, chosen, start=start, **settings)
    if not first.has_menu:
        raise NoMenuError(f"There is no menu: {first.why_no_menu}")
    found, last = [_with_free_choices(first)], first
    sign = objective_sign(chosen, market)

    def is_close(value: float | None) -> bool:
        top = max(sign * _value(each) for each in found)
        return value is None or share is None or sign * value >= top - (share + 1e-9) * abs(top)

    while len(found) < count and not ctrl_c_pressed():
        last = solve(_differing(market, found), chosen, **settings)
        if not (last.has_menu and is_close(_value(last))):
            break
        found.append(_with_free_choices(last))
    is_settled = last.status in ("optimal", "infeasible") or not is_close(last.bound)
    if len(found) < count and (ctrl_c_pressed() or not is_settled):
        why = "Ctrl-C" if ctrl_c_pressed() else f"a solve that ended as {last.status}"
        warn(
            f"The list stops at {len(found)} because of {why}, so there may be more alternatives. "
            "Run it again with more time."
        )
    return Alternatives(each for each in _ranked(found, sign) if is_close(_value(each)))


def _value(result: Result) -> float:
    assert result.objective_value is not None
    return result.objective_value


def _differing(market: Market, earlier: Sequence[Result]) -> Market:
    rules = [DiffersFrom([assignment(each.evaluation) for each in earlier])] if earlier else []
    return market.replace(rules=[*market.rules, *rules])


def _with_free_choices(result: Result) -> Result:
    """A formulation's own rows may place an indifferent buyer. Its bound is then not about what free buyers give."""
    assert result.market
    free = evaluate(result.market, result.menu)
    if result.is_for_the_market and not math.isclose(free.objective_value, _value(result), rel_tol=1e-7):
        result = replace(result, objective_value=free.objective_value, bound=None, status="approximate")
    return replace(result, audited=free)


def _ranked(found: list[Result], sign: int) -> list[Result]:
    """Best first. A solve that stopped short may be beaten by a later one, and each then differs from other menus.

    Solve j left out the first j menus found. So its bound and status hold at any rank that has all of those above it.
    """
    order = sorted(range(len(found)), key=lambda j: -float(f"{sign * _value(found[j]):.9e}"))
    ranked: list[Result] = []
    for rank, own in enumerate(order):
        result, latest = found[own], min(order[rank:])
        bounds = [sign * each.bound for each in found[: latest + 1] if each.bound is not None]
        bound = sign * max(min(bounds), sign * _value(result)) if bounds and result.bound is not None else None
        assert found[0].market
        market = _differing(found[0].market, ranked)
        ranked.append(
            replace(
                result,
                market=market,
                rules=tuple(rule.label for rule in market.rules),
                audited=evaluate(market, result.menu),
                bound=bound,
                status=result.status if bound is None else found[latest].status,
            )
        )
    return ranked
