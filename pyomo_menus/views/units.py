"""The seller's own words for a buyer, a job and the period, and the buyers that a page's sums are for."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import rules, terms
from ..domain.market import Market
from ..domain.rules import Rule
from ..domain.terms import Term
from ..errors import InputError
from ..studies.stress import LEARNED
from ..support import checks

FEWEST_ACCOUNTS = 10  # of equal weight, that are taken for real ones although that weight is not 1
LONGEST_WORD = 40


@dataclass(frozen=True)
class Units:
    currency: str = ""
    buyer: str = "buyer"
    buyers: str = "buyers"
    job: str = "job"
    jobs: str = "jobs"
    period: str = "period"
    has_periods: bool = False  # whether to say that sums are for a period, and prices for a job
    has_volumes: bool = False
    count: float | None = None  # of potential buyers
    is_census: bool = False  # whether each type is one real account, and there are no others
    in_all: bool = False  # whether sums are for all `count` buyers, and not per potential buyer

    @classmethod
    def of(
        cls,
        market: Market,
        currency: str = "",
        count: float | None = None,
        buyer_word: str | None = None,
        job_word: str | None = None,
        period_word: str | None = None,
        is_sample: bool = False,
    ) -> Self:
        if not isinstance(currency, str):
            raise InputError(f"currency is {checks.shown(currency)}; give a sign or a code in text, such as '$'.")
        accounts, has_volumes = None if is_sample else _real_accounts(market), market.volumes is not None
        count = accounts if count is None else checks.positive(count, "buyers")
        return cls(
            currency,
            *_forms(buyer_word, "buyer_word", "account" if market.has_accounts else "buyer"),
            *_forms(job_word, "job_word", "job"),
            _forms(period_word, "period_word", "period")[0],
            has_periods=has_volumes or bool(job_word or period_word),
            has_volumes=has_volumes,
            count=count,
            is_census=count is not None and count == accounts,
            in_all=count is not None and market.has_accounts,
        )

    @property
    def scale(self) -> float:
        """What a sum per potential buyer is multiplied by, to be shown."""
        return self.count if self.count and self.in_all else 1.0

    @property
    def a_buyer(self) -> str:
        """Another word might need "an"."""
        return "a buyer" if self.buyer == "buyer" else f"each {self.buyer}"

    @property
    def who(self) -> str:
        return "who" if self.buyer == "buyer" else "that"

    @property
    def per_period(self) -> str:
        return f" per {self.period}" * self.has_periods

    @property
    def per(self) -> str:
        """What a profit is for."""
        if self.in_all:
            return self.per_period.strip() or "in total"
        return f"per potential {self.buyer}{self.per_period}"

    @property
    def everyone(self) -> str:
        return f"all {self.count:,.0f} {'' if self.is_census else 'potential '}{self.buyers}"

    def number_of(self, share: float) -> str:
        """So many of all buyers. Real accounts are counted."""
        if not (self.is_census and self.count):
            return f"{100 * share:.3g}% of {self.buyers}"
        number = f"{share * self.count:,.{0 if share * self.count >= 10 else 1}f}".removesuffix(".0")
        is_mean = abs(share * self.count - round(share * self.count)) > 1e-6
        return f"{'about ' * is_mean}{number} {self.buyer if number == '1' else self.buyers}"

    def describe(self, declared: Rule | Term) -> str:
        """A rule or a term in these words. Its own description knows neither them nor the market."""
        text, kind = declared.describe(), type(declared)
        if kind is rules.Capacity:
            return re.sub(
                r"of all \w+", lambda _: f"of all {self.jobs if self.has_volumes else self.buyers}", text, count=1
            )
        if kind is rules.Keep:
            return re.sub(r"(?<=; at most )(\S+) jobs", lambda cap: f"{cap[1]} {self.jobs}", text)
        if kind is terms.SurplusWeight:
            return text.replace("buyers", self.buyers)
        if kind is terms.FixedCost:
            return f"{text.removesuffix('buyer.')}{self.buyer}{self.per_period}."
        if self.has_periods and kind in (rules.MaxUpfront, rules.MinUpfront, rules.MaxBill):
            return f"{text.removesuffix('.').removesuffix(' in all')} for one {self.job}."
        return f"{text[:-1]}{self.per_period}." if kind in (rules.MaxFee, terms.CustomerValue) else text


def _real_accounts(market: Market) -> int | None:
    """How many there are, if each type is one. Weights that differ are shares, and say nothing of a number."""
    weights = market.raw_weights[market.weights > 0]
    are_real = market.has_accounts and not np.ptp(weights) and (weights[0] == 1 or len(weights) >= FEWEST_ACCOUNTS)
    return len(weights) if are_real and not market.description.startswith(LEARNED) else None  # `learn` draws its types


def _forms(given: object, name: str, default: str) -> tuple[str, str]:
    """The singular and the plural."""
    text = default if given is None else given
    forms = [" ".join(form.split()) for form in text.split("/")] if isinstance(text, str) else []
    if len(forms) not in (1, 2) or not all(0 < len(form) <= LONGEST_WORD for form in forms):
        raise InputError(
            f"{name} is {checks.shown(given)}; give a short noun such as {default!r}, "
            "or a singular and a plural such as 'person/people'."
        )
    word = forms[0]
    if len(forms) == 2:
        return word, forms[1]
    if re.search("[^aeiou]y$", word):
        return word, f"{word[:-1]}ies"
    return word, word + ("es" if re.search("(s|x|z|ch|sh)$", word) else "s")
