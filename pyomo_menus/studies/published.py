"""What `publish` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..audit.evaluation import WITH_TERMS_NAME, Evaluation
from ..domain.menu import Menu
from ..runner.result import Result
from ..support.display import Cell, Table, Tabular
from .stress import Stress


@dataclass(frozen=True)
class Published(Tabular):
    """A menu fit to publish, and what that cost. `result` has its status and, without a value error, its gap."""

    result: Result  # of the repricing
    step: float | None  # every price is a multiple of it, if one was given
    margin: float  # the least lead that each type was to have, in money
    original_profit: float  # of the menu before repricing, if the estimates are exact
    worst_case_profit: float  # if every tie went against the seller
    stress: Stress | None = None  # on draws that the prices were not tuned on, if there was a value error
    original: Result | Evaluation | None = field(default=None, compare=False, repr=False)  # what was repriced
    fee_step: float | None = None  # every fee is a multiple of it in place of `step`, if one was given

    @property
    def menu(self) -> Menu:
        """The contracts at their new prices."""
        return self.result.menu

    @property
    def profit(self) -> float:
        """If the estimates are exact."""
        return self.result.profit

    @property
    def objective_value(self) -> float:
        """The profit plus the market's terms, if the estimates are exact."""
        return self.result.evaluation.objective_value

    @property
    def profit_given_up(self) -> float:
        """Against the menu that was repriced, if the estimates are exact. A gain is negative."""
        return self.original_profit - self.profit

    @property
    def value_error(self) -> float | None:
        """The error that the prices allow for, or None."""
        return self.stress.value_error if self.stress else None

    @property
    def volume_error(self) -> float:
        """The error in volumes that the prices allow for."""
        return self.stress.volume_error if self.stress else 0.0

    @property
    def expected_profit(self) -> float | None:
        """An estimate of the profit when values are off by `value_error`. Without one it is None."""
        return self.stress.expected_profit if self.stress else None

    @property
    def standard_error(self) -> float | None:
        """Of `expected_profit`."""
        return self.stress.standard_error if self.stress else None

    @cached_property
    def printed(self) -> Evaluation:
        """The menu as tables show it. With a step, that is the menu itself."""
        exact = self.result.evaluation
        return exact if self.step else exact.as_printed(margin=self.margin, keep_round=bool(self.fee_step))

    def to_dict(self) -> dict[str, Any]:
        figures = ["step", "margin", "original_profit", "profit_given_up", "worst_case_profit"]
        figures += ["value_error", "expected_profit", "standard_error"] * bool(self.stress)
        figures += [key for key in ("fee_step", "volume_error") if getattr(self, key)]
        return self.result.to_dict() | {"published": {key: getattr(self, key) for key in figures}}

    def summary(self) -> Table:
        """The last of `tables`: the profit, and what was given up or gained."""
        return self.tables()[-1]

    def tables(self) -> list[Table]:
        totals: dict[str, Cell] = {"step": self.step, **({"fee step": self.fee_step} if self.fee_step else {})}
        totals |= {"margin": self.margin, "profit": self.profit}
        if self.result.evaluation.term_values:
            totals[WITH_TERMS_NAME] = self.objective_value
        change = {"given up" if self.profit_given_up >= 0 else "gained": abs(self.profit_given_up)}
        if not self.stress:
            totals |= {**change, "if ties go against the seller": self.worst_case_profit}
            return self.printed.tables_under(f"Published prices: {self.result.status}", totals)
        estimate: dict[str, Cell] = {
            "expected profit": self.expected_profit,
            "standard error": self.standard_error,
            "profit if exact": self.profit,
            **change,
        }
        if self.stress.expected_objective is not None:
            estimate["expected with terms"] = self.stress.expected_objective
        title = f"Published prices: an estimate, with {self.stress.errors}"
        breaks = Table("How often each rule breaks", ["rule", "scenarios"], list(self.stress.rule_breaks.items()), [1])
        *menu_and_buyers, _ = self.printed.tables_under(title, totals)
        return [*menu_and_buyers, *[breaks] * bool(breaks.rows), Table.of_records(title, [estimate])]
