"""The one way in which a page prices and judges all its menus, so that its figures can be read together."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from ..audit.evaluation import WITH_TERMS_NAME, Evaluation
from ..domain.market import Market, check_market
from ..domain.menu import Menu
from ..errors import silenced
from ..estimation.choices.fit import Fit, Forecast
from ..runner.result import Result
from ..studies.earnings import Earnings, Estimate
from ..studies.publish import check_grid, publish
from ..studies.published import Published
from ..studies.scenarios import check_volume_error, has_rough_odds
from ..studies.stress import TYPICAL_ERROR, Stress, errors_in_words, respondents_in, stress

TYPICAL_VOLUME_ERROR = 0.2  # an assumption, like the typical error of a value


class Figures(NamedTuple):
    """Per potential buyer."""

    profit: float
    terms: tuple[float, ...]  # what each term of the market's objective adds
    shares: dict[str, float]  # by contract
    revenue: float
    jobs: float

    @classmethod
    def exact(cls, evaluation: Evaluation) -> Self:
        terms = tuple(score for _, score in evaluation.term_values)
        return cls(evaluation.profit, terms, evaluation.shares, evaluation.revenue, sum(evaluation.jobs.values()))

    @property
    def value(self) -> float:
        """The seller's objective."""
        return self.profit + sum(self.terms)

    @property
    def lines(self) -> list[float]:
        return [self.profit, *self.terms]


def volume_error_of(source: object) -> float | None:
    """The one that a published menu was priced for, if any."""
    return (source.stress.volume_error or None) if isinstance(source, Published) and source.stress else None


@dataclass(frozen=True)
class Basis:
    """Menus are judged by the seller's objective: its mean with a value error or a fit, and else at exact values."""

    market: Market
    fit: Fit | None = None
    step: float | None = None
    margin: float = 0.0
    value_error: float | None = None
    seed: int = 0
    respondents: bool | int | None = None
    volume_error: float | None = None
    fee_step: float | None = None
    _stresses: dict[Menu, Stress] = field(default_factory=dict, init=False)
    _forecasts: dict[Menu, Forecast] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, source: Market | Fit, **settings: Any) -> Self:
        basis = cls(source.market, source, **settings) if isinstance(source, Fit) else cls(source, **settings)
        check_market(basis.market)
        check_grid(basis.market, basis.step, basis.margin, basis.value_error, basis.fee_step)
        respondents_in(basis.market, basis.respondents)
        check_volume_error(basis.market, basis.error_in_volume)
        return basis

    @property
    def publishes(self) -> bool:
        return bool(self.margin) or (self.step, self.fee_step, self.value_error) != (None, None, None)

    @property
    def is_expected(self) -> bool:
        return self.fit is not None or self.value_error is not None

    @property
    def objective(self) -> str:
        return WITH_TERMS_NAME if self.market.objective else "profit"

    @property
    def error(self) -> float:
        return TYPICAL_ERROR if self.value_error is None else self.value_error

    @property
    def error_in_volume(self) -> float:
        return (
            TYPICAL_VOLUME_ERROR * (self.market.volumes is not None) if self.volume_error is None else self.volume_error
        )

    @property
    def stress_seconds(self) -> float:
        """About how long one `stress` takes. No time limit covers that, so a page must allow for it."""
        types, _, outcomes = self.market.shape
        return 0.5 + self.market.odds_differ + 1.5e-3 * min(types, 60) * outcomes + 2e-5 * types

    @property
    def pricing_seconds(self) -> float:
        """By how much `priced` may outlast its limit."""
        return 2 * self.stress_seconds * (self.value_error is not None)

    @property
    def doubt(self) -> str:
        if self.fit:
            return "the uncertainty that remains after learning from buyers' choices"
        return errors_in_words(self.error, self.error_in_volume, has_rough_odds(self.market))

    @property
    def in_words(self) -> str:
        """What follows "These figures"."""
        if self.is_expected:
            return f"are estimates that allow for {self.doubt}"
        return "assume that our estimates are exactly right"

    def priced(self, market: Market, result: Result, **settings: Any) -> Result | Published:
        """The result's menu as it would be put on sale in this market, which may lack a rule."""
        if not self.publishes:
            return result
        settings |= {key: getattr(self, key) for key in ("step", "fee_step", "margin", "value_error", "seed")}
        settings |= {} if self.value_error is None else {"volume_error": self.error_in_volume}
        published = publish(market, result, usage_only=result.formulation == "usage-only", **settings)
        if published.stress and market == self.market:
            self._stresses[published.menu] = published.stress
        return published

    def stress(self, menu: Menu) -> Stress:
        if menu not in self._stresses:
            self._stresses[menu] = stress(
                self.market, menu, value_error=self.error, seed=self.seed, volume_error=self.error_in_volume
            )
        return self._stresses[menu]

    def forecast(self, menu: Menu) -> Forecast | None:
        """None without a fit."""
        if self.fit and menu not in self._forecasts:
            with silenced():  # the page gives its warnings
                self._forecasts[menu] = self.fit.forecast(menu)
        return self._forecasts.get(menu)

    def earnings(self, menu: Menu) -> Earnings:
        """Every menu meets the same draws, so that the difference between two has a range too."""
        earnings = (self.forecast(menu) or self.stress(menu)).earnings
        assert earnings
        return earnings

    @property
    def sample(self) -> int:
        """How many respondents the types stand for; 0 if they are no sample."""
        return 0 if self.fit else respondents_in(self.market, self.respondents)

    def range(self, estimate: Estimate) -> tuple[float, float]:
        return estimate.range(self.sample)

    def expected(self, menu: Menu) -> Figures:
        earnings = self.earnings(menu)
        terms = tuple(term.mean for term in earnings.terms)
        return Figures(earnings.profit.mean, terms, earnings.shares, earnings.revenue, earnings.jobs)

    def figures(self, evaluation: Evaluation) -> Figures:
        return self.expected(evaluation.menu) if self.is_expected else Figures.exact(evaluation)
