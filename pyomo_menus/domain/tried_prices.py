"""The prices at which a learned market's buyers were observed.

They are a sentence of the market's description, so every release can read the file that holds them.
"""

import json
import re
from collections.abc import Mapping

import numpy as np

from ..support.display import amount
from .market import Market
from .menu import Menu
from .prices import price_vector

OPENING = "Prices tried, with expected usage charges:"
_NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)"
ROUNDING = 1e-5  # the sentence has six digits


def full_price(upfront: float | np.ndarray, odds: np.ndarray, usage: np.ndarray) -> np.ndarray:
    """What a buyer expects to pay if it uses every outcome that is not barred."""
    return upfront + odds @ np.nan_to_num(usage, posinf=0)


def tried_in_words(prices: Mapping[str, np.ndarray]) -> str:
    """The sentence, from each offered action's full prices."""
    ranges = (f"{_quoted(action)} from {own.min():.6g} to {own.max():.6g}" for action, own in prices.items())
    return f"{OPENING} {'; '.join(ranges)}."


def untried_prices(market: Market, menu: Menu) -> list[str]:
    """A warning for each action that the menu prices outside the range tried. Only a learned market has any."""
    sentence = next((line for line in market.description.split("\n") if line.startswith(OPENING)), None)
    if sentence is None:
        return []
    found = []
    for contract in (each for each in menu if not market.is_kept(each)):
        for draw in contract.draws:
            price = full_price(contract.upfront, market.odds_of(draw.action), price_vector(market, draw.usage_prices))
            if not (
                tried := re.search(f"[:;] {re.escape(_quoted(draw.action))} from {_NUMBER} to {_NUMBER}", sentence)
            ):
                found.append(f"The menu sells {draw.action!r}, for which no price was tried.")
                continue
            low, high = map(float, tried.groups())
            if not low * (1 - ROUNDING) <= price <= high * (1 + ROUNDING):
                side, span = "below" if price < low else "above", f"{amount(low)} to {amount(high)}"
                found.append(f"The menu's price for {draw.action!r} lies {side} those tried, which went from {span}.")
    return [f"{each} No choice shows the demand there, so test the price first." for each in dict.fromkeys(found)]


def _quoted(action: str) -> str:
    return json.dumps(action, ensure_ascii=False)
