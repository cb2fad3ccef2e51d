"""The one result type."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import pyomo_menus

from ..audit.evaluation import Buyer, Evaluation
from ..domain.market import Market
from ..domain.menu import Menu
from ..errors import InputError, NoMenuError, NotApplicableError
from ..methods.findings import Duals, Status
from ..methods.steps import StepRun
from ..modeling.formulation import Formulation, label
from ..modeling.objectives import PROFIT, WITH_TERMS
from ..modeling.options import own_parameters, scheme_options
from ..solvers.program import Program
from ..support import checks
from ..support.display import Cell, Table, Tabular, close_amount, percent
from ..support.watch import relative_gap


@dataclass(frozen=True)
class Size:
    """Of the model that went to the solver."""

    variables: int
    binaries: int
    constraints: int

    @classmethod
    def of(cls, program: Program) -> "Size":
        binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        return cls(len(program.gains), int(binary.sum()), len(program.row_lower))


class Steps(Tabular, tuple[StepRun, ...]):
    """A tuple of `StepRun`s in the order in which they started, which `show` prints as a table."""

    def table(self) -> Table:
        rows = [
            ["\u00b7 " * run.depth + run.name, f"{run.seconds:.2f}", run.value, run.gain, run.bound, run.bound_gain]
            for run in self
        ]
        return Table("What ran", ["step", "seconds", "best", "gain", "bound", "tighter by"], rows)

    def tables(self) -> list[Table]:
        return [self.table()]

    def to_frame(self) -> Any:
        return Table.of_records("steps", self.to_dict()["steps"]).to_frame()

    def to_dict(self) -> dict[str, Any]:
        return {"steps": list(map(asdict, self))}


@dataclass(frozen=True, repr=False)
class Result(Tabular):
    """What a solve found. Any menu in it has passed the audit; `bound` and `gap` refer to `objective`."""

    formulation: str  # its name; `label` adds the options
    solver: str  # its name
    status: Status  # `optimal` (proved within the gap), `approximate`, `time_limit`, `interrupted` or `infeasible`
    objective: str  # what was optimised, usually profit
    objective_value: float | None  # what the menu achieves of `objective`; None if there is no menu
    bound: float | None  # no menu of this formulation does better
    seconds: float  # of the whole call
    audited: Evaluation | None  # the same as `evaluation`, but None if there is no menu
    options: Mapping[str, Any] = field(default_factory=dict)  # the formulation's, such as `max_contracts`
    accelerated: bool = False  # whether the search helped; if not, this is the formulation as written
    build_seconds: float = 0.0  # the part of `seconds` spent on building the model
    size: Size | None = None  # the variables, binaries and constraints that went to the solver
    conflicts: tuple[str, ...] = ()  # the rules and edits that make the model infeasible
    warnings: tuple[str, ...] = ()  # the text of each warning that the solve gave
    market: Market | None = field(default=None, compare=False)  # the one solved; not stored in a file
    program: Program | None = field(default=None, compare=False)
    program_constant: float = field(default=0.0, compare=False)  # the objective's constant, which `program` lacks
    find_duals: Callable[[], Duals] | None = field(default=None, compare=False)
    edits: tuple[str, ...] = ()  # what the user added to the model, or changed in it
    rules: tuple[str, ...] = ()  # the market's, which the menu keeps
    floored: bool = field(default=False, compare=False)  # a round price may sit on a floor of the user's
    solved_as: Formulation | None = field(default=None, compare=False)
    steps: Steps = field(default_factory=Steps, compare=False)  # what ran, and what each step gained; not stored
    nodes: int | None = field(default=None, compare=False)  # over the solver's runs, if it ran and says
    solved_model: bool = False  # whether its own model was solved; if not, `size` and `nodes` are the search's
    menu_from: str | None = None  # `model`, `search`, `start`, `algorithm`, or such as `search on two-part`
    bound_from: str | None = None  # likewise; None if the bound is only first-best welfare
    startup_seconds: float = 0.0  # the part of `seconds` spent on importing code and starting the solver
    borrowed_seconds: float = 0.0  # the part of `seconds` that the search spent on another formulation's problem

    @property
    def edited(self) -> bool:
        """Whether the model was edited. The status and the bound are then about menus that obey the edits."""
        return bool(self.edits)

    @property
    def is_cut_off(self) -> bool:
        """Whether the time limit or Ctrl-C ended the solve."""
        return self.status in ("time_limit", "interrupted")

    @property
    def solve_seconds(self) -> float | None:
        """`seconds` without start-up, building and borrowed work. None if only another formulation was solved."""
        if self.borrowed_seconds and not self.solved_model:
            return None
        return max(self.seconds - self.startup_seconds - self.build_seconds - self.borrowed_seconds, 0.0)

    @property
    def is_for_the_market(self) -> bool:
        """Whether the objective is the market's own: profit, with any terms."""
        return self.objective in (PROFIT.name, WITH_TERMS.name)

    @property
    def evaluation(self) -> Evaluation:
        """The audit's replay of the menu. This and what comes from it raise `NoMenuError` if there is no menu."""
        if self.audited is None:
            raise NoMenuError(f"There is no menu: {self.why_no_menu}")
        return self.audited

    @cached_property
    def printed(self) -> Evaluation:
        """The menu as tables and pictures show it, at [short prices](guide.md#printed-prices)."""
        return self.evaluation.as_printed(keep_round=self.floored)

    @property
    def has_menu(self) -> bool:
        """False if the model is infeasible, or the solve stopped before it found a menu."""
        return self.audited is not None

    @property
    def menu(self) -> Menu:
        """At its exact prices; `printed` has the short ones."""
        return self.evaluation.menu

    @property
    def choices(self) -> dict[str, str | None]:
        """The name of each type's contract, or None."""
        return self.evaluation.choices

    @property
    def buyers(self) -> tuple[Buyer, ...]:
        """What each type takes, pays and keeps."""
        return self.evaluation.buyers

    @property
    def profit(self) -> float:
        """Per buyer, as the audit recomputed it from the menu."""
        return self.evaluation.profit

    @property
    def revenue(self) -> float:
        """The expected payment per buyer, before costs."""
        return self.evaluation.revenue

    @property
    def first_best_share(self) -> float:
        """Profit as a share of the welfare from giving every type its most efficient action."""
        return self.evaluation.first_best_share

    @property
    def gap(self) -> float | None:
        """(bound - objective) / bound."""
        if self.objective_value is None or self.bound is None:
            return None
        return relative_gap(self.objective_value, self.bound)

    @property
    def bound_is_first_best(self) -> bool:
        """Whether nothing closer than first-best welfare was proved, so that the gap overstates what is left to win."""
        unproved = self.audited is not None and self.status != "optimal" and self.objective == PROFIT.name
        return unproved and self.bound is not None and self.bound >= self.evaluation.first_best * (1 - 1e-9)

    @cached_property
    def duals(self) -> Duals:
        """For an LP: by constraint name and index, how the objective moves per unit that the row is loosened.

        For an equation, that is per unit added to its right-hand side.
        """
        if self.find_duals is None:
            raise NotApplicableError(
                "Only a solved LP has duals: lottery, single-parameter or single-parameter-profit, or a model "
                "whose binaries you have relaxed."
            )
        return self.find_duals()

    def rule_costs(self, **settings: Any) -> "pyomo_menus.RuleCosts":
        """The profit without each of the market's rules. It solves once for each, with these keywords of `solve`."""
        return pyomo_menus.rule_costs(self, **settings)

    @property
    def label(self) -> str:
        """The formulation with its options."""
        return label(self.formulation, self.options)

    def to_dict(self) -> dict[str, Any]:
        evaluation = self.audited.to_dict() if self.audited else dict.fromkeys(["profit", "revenue", "menu", "choices"])
        names_fees = any(rule.startswith("max_fee(") for rule in self.rules) or "fee" in str(
            self.options.get("charges")
        )
        version = max(evaluation.pop("version", None) or 0, checks.version_for(self.rules, False, names_fees))
        return {
            "version": version,
            **{key: getattr(self, key) for key in _PLAIN_KEYS},
            "gap": self.gap,
            **evaluation,
            "objective_value": self.objective_value,
            **({"rules": list(self.rules)} if self.rules else {}),
            "options": dict(self.options),
            "size": self.size and asdict(self.size),
            "conflicts": list(self.conflicts),
            "warnings": list(self.warnings),
            **({"edits": list(self.edits)} if self.edits else {}),
            **{key: value for key in _NEWER_KEYS if (value := getattr(self, key)) or (key, value) == ("nodes", 0)},
        }

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Result":
        checks.version(document, "result")
        try:
            return cls(
                **{key: document[key] for key in _PLAIN_KEYS},
                audited=document["menu"] and Evaluation.from_dict(document),
                options=dict(document["options"]),
                size=document["size"] and Size(**document["size"]),
                conflicts=tuple(document["conflicts"]),
                warnings=tuple(document["warnings"]),
                rules=tuple(document.get("rules", ())),
                edits=tuple(document.get("edits", ())),
                **{key: document[key] for key in _NEWER_KEYS if key in document},
            )
        except (KeyError, TypeError) as error:
            raise InputError(f"This is not a result that pyomo-menus wrote (at {error}).") from None

    def detached(self) -> "Result":
        """Without the market and the model, which are too big to send between processes."""
        audited = self.audited and replace(self.audited, market=None)
        return replace(self, audited=audited, market=None, program=None, find_duals=None, solved_as=None)

    def to_frame(self) -> Any:
        """One row per type."""
        return self.evaluation.to_frame()

    def tables(self) -> list[Table]:
        title = f"{self.label}{', as edited,' * self.edited} on {self.solver}: {self.status}"
        if self.audited is None:
            return [Table(title, ["no menu"], [[self.why_no_menu]])]
        totals: dict[str, Cell] = {"profit": self.profit, "revenue": self.revenue}
        totals.setdefault(self.objective, self.objective_value)
        heading = "bound" if self.objective == PROFIT.name else f"{self.objective} bound"
        totals[f"{heading} (only first-best welfare)" if self.bound_is_first_best else heading] = self.bound
        tables = self.printed.tables_under(title, totals | {"gap": self.gap, "of first best": self.first_best_share})
        rules = [rule.describe_on(self.market) for rule in self.market.rules] if self.market else self.rules
        return [*tables[:-1], *[Table("Rules kept", ["rule"], [[rule] for rule in rules])] * bool(rules), tables[-1]]

    @property
    def why_no_menu(self) -> str:
        """The reason in words, for a result that has no menu."""
        if self.status == "approximate":
            return (
                "the search found none that keeps your rules, and there are too many types to prove that none does. "
                "Relax a rule, or solve a smaller sample to learn which ones conflict."
            )
        if self.status != "infeasible":
            return f"the solve stopped ({self.status}) before it found one that meets your rules. Give it more time."
        if self.conflicts:
            return f"it is infeasible. These cannot hold together: {', '.join(self.conflicts)}. Relax one."
        return "the model is infeasible."

    def __repr__(self) -> str:
        found = f"profit {close_amount(self.profit)}, gap {percent(self.gap)}" if self.audited else self.why_no_menu
        if self.audited and self.audited.term_values and self.objective_value is not None:
            found = f"{self.objective} {close_amount(self.objective_value)}, {found}"
        return f"<Result: {self.label} on {self.solver}, {self.status}, {found}>"


_PLAIN_KEYS = (
    *("formulation", "solver", "status", "objective", "objective_value", "bound"),
    *("seconds", "build_seconds", "accelerated"),
)
_NEWER_KEYS = ("nodes", "solved_model", "menu_from", "bound_from", "startup_seconds", "borrowed_seconds")


def asked_scheme(result: Result) -> dict[str, Any]:
    """The options of the scheme that it was solved with. A formulation's own argument may merely share a name."""
    own = own_parameters(type(result.solved_as)).keys() - {"max_contracts"} if result.solved_as else ()
    return {key: result.options[key] for key in scheme_options() if key in result.options and key not in own}
