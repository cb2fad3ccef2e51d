"""The prices at which a learned market's buyers were observed.

They are a sentence of the market's description, so every release can read the file that holds them.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..support.display import amount
from .buyers import Buyers
from .market import Market
from .menu import Contract, Draw, Menu
from .prices import price_vector
from .usage import by_outcome

OPENING = "Prices tried, with expected usage charges:"
_NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)"
ROUNDING = 1e-5  # the sentence has six digits


def full_price(
    odds: np.ndarray, upfront: Any, usage: np.ndarray, fee: Any, included: Any, max_jobs: Any, volume: Any
) -> np.ndarray:
    """What a buyer expects to pay for each job that it runs, if it uses every outcome that is not barred.

    `odds`, `usage` and `included` have outcomes on their first axis.
    """
    jobs = np.minimum(volume, max_jobs)
    return upfront + fee / jobs + (np.maximum(odds - included / jobs, 0) * np.nan_to_num(usage, posinf=0)).sum(axis=0)


def typical_prices(market: Market, menu: Menu) -> Iterator[tuple[Contract, Draw, float]]:
    """The full price of each draw of each contract. Where accounts pay differently, it is the median of its buyers'."""
    types, odds, jobs = np.flatnonzero(market.weights * market.jobs), market.odds, market.jobs
    if differ := market.odds_differ or market.volumes is not None:
        buyers = Buyers.of(market, menu.usage)
        taken = buyers.choose([buyers.outside, *map(buyers.contract, menu)])[0]
    for place, contract in enumerate(menu, 1):
        own = types[:1] if not differ else takers if len(takers := types[taken[types] == place]) else types
        included, cap = by_outcome(market.outcomes, contract.included)[:, None], contract.max_jobs or np.inf
        for draw in contract.draws if len(own) else ():
            chances, usage = odds[own, market.actions.index(draw.action)].T, price_vector(market, draw.usage_prices)
            prices = full_price(chances, contract.upfront, usage[:, None], contract.fee, included, cap, jobs[own])
            yield contract, draw, float(np.quantile(prices, 0.5, weights=market.weights[own], method="inverted_cdf"))


def tried_in_words(prices: Mapping[str, np.ndarray], unit: str = "") -> str:
    """The sentence, from each offered action's full prices."""
    ranges = (f"{_quoted(action)} from {own.min():.6g} to {own.max():.6g}" for action, own in prices.items())
    return f"{OPENING} {'; '.join(ranges)}{unit}."


def untried_prices(market: Market, menu: Menu) -> list[str]:
    """A warning for each action that the menu prices outside the range tried. Only a learned market has any."""
    sentence = next((line for line in market.description.split("\n") if line.startswith(OPENING)), None)
    if sentence is None:
        return []
    found = []
    for _, draw, price in (each for each in typical_prices(market, menu) if not market.is_kept(each[0])):
        if not (tried := re.search(f"[:;] {re.escape(_quoted(draw.action))} from {_NUMBER} to {_NUMBER}", sentence)):
            found.append(f"The menu sells {draw.action!r}, for which no price was tried.")
            continue
        low, high = map(float, tried.groups())
        if not low * (1 - ROUNDING) <= price <= high * (1 + ROUNDING):
            side, span = "below" if price < low else "above", f"{amount(low)} to {amount(high)}{a_job(market)}"
            found.append(f"The menu's price for {draw.action!r} lies {side} those tried, which went from {span}.")
    return [f"{each} No choice shows the demand there, so test the price first." for each in dict.fromkeys(found)]


def a_job(market: Market) -> str:
    """What follows a full price in a sentence."""
    return "" if market.volumes is None else " a job, fees included"


def _quoted(action: str) -> str:
    return json.dumps(action, ensure_ascii=False)
