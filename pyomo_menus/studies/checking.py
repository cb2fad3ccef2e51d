"""Is a formulation right? It must agree with a trusted one on many small markets."""

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from ..domain.market import Market
from ..domain.menu import Menu
from ..errors import InputError, NotApplicableError, SolverError, silenced, warn
from ..modeling.formulation import Formulation
from ..modeling.objectives import REVENUE
from ..modeling.options import chosen_options, fixed_options, own_parameters, scheme_options
from ..modeling.registry import DEFAULT, SOLVE_OPTIONS, find_formulation, formulation_class
from ..runner.solve import FormulationLike
from ..solvers.solver import find_solver
from ..support import checks
from ..support.display import Table, Tabular
from ..support.watch import Watch, ctrl_c_pressed, one_ctrl_c
from .faults import Fault, Pair
from .progress import counter
from .small_markets import KINDS, in_one_parameter, simpler, small_markets

SHRINKING_SHARE = 0.25  # of the time limit, which is kept for shrinking


@dataclass(frozen=True, repr=False)
class Verdict(Tabular):
    """What `check_formulation` found. It is true if the formulation agreed, and it prints as its `reason`."""

    reason: str  # the finding, in a sentence or two
    fault: str | None = None  # `cuts off a good menu`, `admits a bad menu`, or `fails` if its code raised an error
    market: Market | None = None  # a small market that shows the fault
    menu: Menu | None = None  # the good menu that it cuts off, or the bad one that it admits if that can be read
    agreed: Mapping[str, int] = field(default_factory=dict)  # how many markets of each kind it agreed on
    skipped: Mapping[str, str] = field(default_factory=dict)  # by kind, why a market was declined or left undecided

    def __bool__(self) -> bool:
        return self.fault is None

    def __str__(self) -> str:
        return self.reason

    def __repr__(self) -> str:
        return f"<Verdict: {self.reason}>"

    def tables(self) -> list[Table]:
        tables = [Table("Verdict", ["agrees" if self else self.fault or ""], [[self.reason]])]
        if self.market:
            return [*tables, *self.market.tables(), *(self.menu.tables() if self.menu else ())]
        kinds = dict.fromkeys([*self.agreed, *self.skipped])
        rows = [[kind, self.agreed.get(kind, 0), self.skipped.get(kind)] for kind in kinds]
        return [*tables, Table("Markets tried", ["kind", "agreed", "why any was skipped"], rows)]

    def to_dict(self) -> dict[str, Any]:
        found = {
            "market": self.market and self.market.to_dict(),
            "menu": None if self.menu is None else self.menu.to_dict(),
        }
        counts = {"agreed": dict(self.agreed), "skipped": dict(self.skipped)}
        return {"agrees": bool(self), "fault": self.fault, "reason": self.reason, **found, **counts}


@one_ctrl_c()
def check_formulation(
    formulation: FormulationLike,
    like: FormulationLike | None = None,
    *,
    markets: int = 90,
    time_limit: float | None = 15,
    seed: int = 0,
    solver: Any = "highs",
    progress: bool = False,
    **options: Any,
) -> Verdict:
    """Look for a small market on which a formulation is wrong. In a test, write `assert pm.check_formulation(Mine())`.

    Agreement is evidence, and no proof. If no market could be compared, this raises an error.

    formulation: a name, class or instance. Its model is solved as written, and its menu is audited.
    like: the formulation whose optimum it should have. By default that is two-part, under this one's scheme.
    markets: how many to try.
    time_limit: seconds, or None. Fewer markets are tried if time runs out.
    seed: another seed gives other markets.
    solver: for its model, as a name or a Pyomo solver object. `like` is solved with HiGHS.
    progress: true counts the markets on standard error.
    options: the formulation's. Those of the scheme, such as `max_contracts`, apply to `like` too.
    """
    for key in options.keys() & set(SOLVE_OPTIONS):
        raise InputError(f"A check does not take {key}: it solves each model as written, to a gap of 0.")
    checks.whole(markets, "markets")
    limit = math.inf if time_limit in (None, math.inf) else checks.positive(time_limit, "time_limit")
    own, watch = find_formulation(formulation, **options), Watch(limit)
    pair = Pair(own, _reference(own, like), find_solver(solver), watch)
    agreed: Counter[str] = Counter()
    skipped: list[tuple[str, NotApplicableError | SolverError]] = []
    is_late, fault = watch.after(1 - SHRINKING_SHARE), None
    with counter(markets, 0, progress, "markets") as advance, silenced():
        for kind, market in islice(small_markets(checks.whole(seed, "seed", least=0)), markets):
            try:
                if fault := _fault_on(market, pair):
                    break
                agreed[kind] += 1
            except (NotApplicableError, SolverError) as error:
                skipped.append((kind, error))
            advance()
            if watch.expired or (is_late() and agreed):
                break
        if fault and (fault := _shrunk(fault, pair)):
            return Verdict(fault.sentence(own.label), fault.kind, fault.market, fault.menu, dict(agreed))
    return _agreement(pair, agreed, skipped, markets)


def _fault_on(market: Market, pair: Pair) -> Fault | None:
    """A formulation that declines most markets may take those of one parameter."""
    try:
        return pair.fault_on(market)
    except NotApplicableError:
        with suppress(NotApplicableError):
            return pair.fault_on(in_one_parameter(market))
        raise


def _agreement(pair: Pair, agreed: Counter[str], skipped: list[tuple[str, Any]], markets: int) -> Verdict:
    own, like, count = pair.own.label, pair.like.label, agreed.total()
    undecided = [error for _, error in skipped if isinstance(error, SolverError)]
    if not agreed or len(undecided) > count:
        first = undecided[0] if undecided else skipped[0][1]
        raise type(first)(
            f"{own} could not be compared with {like} on {'most markets' if agreed else 'any market'}. {first}"
        )
    reason = f"{own} agrees with {like} on {count} small market{'s' * (count > 1)}."
    if declined := len(skipped) - len(undecided):
        reason += f" The check skipped {declined} that did not apply."
    if undecided:
        reason += f" The solver left {len(undecided)} undecided."
    if left := markets - count - len(skipped):
        reason += f" {'Ctrl-C' if ctrl_c_pressed() else 'The time limit'} left {left} untried."
    if never := [kind for kind in KINDS if kind not in agreed]:
        reason += f" It was not compared on these kinds: {'; '.join(never)}."
    if left and markets - left < len(KINDS):  # a passing `assert` shows no reason
        warn(f"The check ended before each kind of market had a turn. {reason} Raise time_limit.")
    return Verdict(reason, agreed=dict(agreed), skipped={kind: str(error) for kind, error in reversed(skipped)})


def _reference(own: Formulation, like: FormulationLike | None) -> Formulation:
    shared = set(scheme_options()) - (own_parameters(type(own)).keys() - {"max_contracts"})
    options = {key: value for key, value in chosen_options(own).items() if key in shared}
    if like is None:
        like = "lottery" if isinstance(own, formulation_class("lottery")) else DEFAULT
        options = fixed_options(type(own)) | options
    named = find_formulation(like)
    if own.objective not in (named.objective, REVENUE.name):
        raise InputError(
            f"{own.label} maximises {own.objective}, and {named.label} does not. Give like= one that does."
        )
    return find_formulation(named, **{key: options[key] for key in options.keys() - chosen_options(named).keys()})


def _shrunk(fault: Fault, pair: Pair) -> Fault:
    """On the simplest market found that has a fault of the same kind."""
    seen, steps = {fault.market}, simpler(fault.market)
    while not pair.watch.expired and (market := next(steps, None)) is not None:
        with suppress(NotApplicableError, SolverError):
            if market not in seen and (found := pair.fault_on(market)) and found.kind == fault.kind:
                fault, steps = found, simpler(market)
        seen.add(market)
    return fault
