"""What new prices must be like: their steps, their margin, and which kinds each contract may have."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..audit.evaluation import Evaluation, close_calls
from ..domain.market import Market
from ..domain.menu import Contract, Menu
from ..domain.prices import accepts, price_vector
from ..domain.scheme import Scheme
from ..modeling.formulation import Formulation
from ..modeling.registry import built_in

LUMP_KINDS = ("upfront", "fee")


@dataclass(frozen=True)
class PriceTerms:
    step: float | None = None
    margin: float = 0.0
    fee_step: float | None = None  # by default, the step
    limits: Mapping[tuple[str, str], float] = field(default_factory=dict)  # as `Repricing` takes them

    def step_of(self, kind: str) -> float | None:
        return self.fee_step or self.step if kind == "fee" else self.step

    def allows(self, contract: Contract, kind: str) -> bool:
        return self.limits.get((contract.name, kind)) != 0

    def are_met(self, evaluation: Evaluation) -> bool:
        """Whether a menu is as `publish` would return one already."""
        new = evaluation.new_contracts
        by_job = [x or 0 for c in new for x in (c.upfront, *c.usage_prices.values())]
        is_round = _are_multiples(by_job, self.step) and _are_multiples([c.fee for c in new], self.step_of("fee"))
        return is_round and evaluation.is_feasible and not (self.margin and self.close_calls(evaluation))

    def close_calls(self, evaluation: Evaluation) -> int:
        """How many choices lack the margin: of a contract, and for an account of an outcome that it pays for."""
        market, count = evaluation.market, len(close_calls(evaluation, self.margin))
        if not (market and market.has_accounts and evaluation.menu.usage == "voluntary"):
            return count
        taken = np.array(list(evaluation.choices.values()))
        for contract in evaluation.new_contracts:
            takers, prices = (
                (taken == contract.name) & (market.weights > 0),
                price_vector(market, contract.usage_prices),
            )
            values, jobs = market.values[takers], np.maximum(contract.jobs_of(market.jobs[takers]), 1)
            is_close = ~accepts(values - (1 - 1e-6) * self.margin / jobs[:, None], prices)
            count += int(((prices > 0) & accepts(values, prices) & is_close).sum())
        return count

    def keeping_kinds(self, market: Market, menu: Menu, scheme: Scheme, usage_only: bool) -> "PriceTerms":
        """With limits, so that no contract gains a kind of price. A free one may get those that others have.

        Without volumes or fees, all contracts may have upfront prices, or with `usage_only` none. One that has only
        usage prices may get a token price, or else a type that would use nothing could not have its margin.
        """
        new = [contract for contract in menu if not market.is_kept(contract)]
        has_periods = market.volumes is not None or any(contract.fee for contract in new)
        allowed = [kind for kind in LUMP_KINDS if getattr(scheme, kind) and (has_periods or kind == "upfront")]
        usual = [kind for kind in allowed if any(getattr(each, kind) for each in new)] or allowed * (not usage_only)
        limits: dict[tuple[str, str], float] = {}
        for contract in new:
            kinds = [kind for kind in allowed if getattr(contract, kind)]
            if not (has_periods and (kinds or any(contract.usage_prices.values()))):
                kinds = usual
            limits |= {(contract.name, kind): math.inf if kind in kinds else 0.0 for kind in LUMP_KINDS}
            if allowed and not kinds and menu.usage == "voluntary":
                limits[contract.name, allowed[-1]] = self._token(market, contract, allowed[-1])
        return replace(self, limits=limits)

    def repricing(self, menu: Menu) -> Formulation:
        return built_in("Repricing")(menu, self.step, self.margin, False, self.fee_step, self.limits)  # type: ignore[call-arg]

    def _token(self, market: Market, contract: Contract, kind: str) -> float:
        """The least price on the step that costs every type the margin."""
        jobs = contract.jobs_of(market.jobs)[(market.jobs > 0) & (market.weights > 0)]
        price, step = self.margin / (1 if kind == "fee" else jobs.min(initial=math.inf)), self.step_of(kind)
        return float(step * math.ceil(price / step - 1e-9) if step else price)


def _are_multiples(prices: list[float], step: float | None) -> bool:
    return step is None or np.allclose(prices, step * np.round(np.array(prices) / step), rtol=1e-12, atol=0)
