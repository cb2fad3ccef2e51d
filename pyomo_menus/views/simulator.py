"""`explore`: a page on which to try other prices. This gathers what its scripts need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .. import rules, terms
from ..audit.evaluation import Evaluation, evaluate
from ..audit.replay import Replay
from ..domain.market import Market, Rival
from ..domain.menu import Contract, Menu
from ..domain.rules import Rule
from ..domain.scheme import Scheme
from ..domain.terms import Term
from ..errors import InputError
from ..estimation.choices.fit import Fit
from ..files.disk import PathLike, write_text
from ..files.menus import as_menu
from ..files.price_lists import price_list, settings_of
from ..modeling.formulation import Formulation
from ..modeling.options import option_rules, scheme_of
from ..runner.result import Result, asked_scheme
from ..studies.published import Published
from ..studies.scenarios import draw_odds
from ..studies.stress import TYPICAL_ERROR
from .basis import Basis, Figures
from .pages import Page, check_units, render

FEWEST_SAMPLED, MOST_TYPES, MOST_VALUES = 5_000, 12_000, 150_000
MOST_ODDS = 20_000  # drawn numbers in the page
# The scripts check these classes. A subclass may mean something else.
_CHECKED = {getattr(module, name) for module in (rules, terms) for name in module.__all__}


@dataclass(frozen=True)
class Simulator:
    data: dict[str, Any]  # `Market` in scripts/types.d.ts
    market: Market  # the types on the page
    menu: Menu
    sampled_from: int | None  # the number of types, if the page has only a sample
    unchecked: list[str]
    basis: Basis
    scheme: Scheme  # a kind of price that it does not allow gets no field

    def top(self, price: float | None, outcome: int | None = None) -> float:
        """Where the curve of this price ends: past what most would pay, but near enough to show its cliffs."""
        most = (self.market.full_values if outcome is None else self.market.values[:, outcome]).max()
        return float(max(min(1.1 * most, 2.5 * (price or np.inf)), 1.25 * (price or 0)) or 1)


def explore(
    market: Market | Fit,
    menu: Any,
    path: PathLike | None = None,
    *,
    current: Any = None,
    value_error: float | None = None,
    buyers: float | None = None,
    currency: str = "",
    title: str = "Try other prices",
    seed: int = 0,
) -> str:
    """A page on which to change prices and see at once who buys what. A notebook shows it. It holds buyers' values.

    market: the market, or a fit from `learn`.
    menu: the prices to start from: a menu, a result, a `Published`, or anything that `read_menu` takes.
    path: where to write the page, which is returned in any case. It needs no server and no network.
    current: today's menu, to compare with.
    value_error: by what fraction values are off, for the expected figures. By default a `Published`'s, or 5%.
    buyers: the number of potential buyers, for totals.
    currency: a sign or a code for sums of money, such as `$` or `EUR`.
    title: the page's heading.
    seed: of the draws behind the expected profit.
    """
    check_units(currency, buyers)
    if isinstance(market, Fit) and value_error is not None:
        raise InputError("A fit has its own doubt, so give no value_error. To add one, explore fit.market.")
    origin = menu.original if isinstance(menu, Published) else menu
    if value_error is None and isinstance(menu, Published):
        value_error = menu.value_error
    if value_error is None and not isinstance(market, Fit):
        value_error = TYPICAL_ERROR
    basis = Basis.of(market, value_error=value_error, seed=seed)
    start = evaluate(basis.market, menu.printed.menu if isinstance(menu, Result | Published) else as_menu(menu))
    today = None if current is None else evaluate(basis.market, as_menu(current))
    edits = origin.edits if isinstance(origin, Result) else ()
    contents = simulator_for(basis, start, today, buyers, currency, edits, seller_of(menu))
    page = Page(render("explore.html", currency, start.revenue, title=title, simulator=contents))
    if path is not None:
        write_text(path, page)
    return page


def seller_of(source: Any, **changes: Any) -> Formulation:
    """A bare formulation with the options of the scheme that a result or a `Published` keeps."""
    result = source.result if isinstance(source, Published) else source
    return Formulation(**(asked_scheme(result) if isinstance(result, Result) else {}) | changes)


def simulator_for(
    basis: Basis,
    start: Evaluation,
    today: Evaluation | None,
    buyers: float | None,
    currency: str,
    edits: Any,
    seller: Formulation,
) -> Simulator:
    rng, menu, everyone = np.random.default_rng(basis.seed), start.menu, basis.market.present()
    market = _sample(everyone, rng)
    whole = replace(menu, contracts=[Contract("A", market.actions[0], 0, dict.fromkeys(market.outcomes, 0.0))])
    header, is_lottery = list(price_list(whole).header), any(contract.mixture for contract in menu)
    odds = draw_odds(market, 1 if basis.fit else min(max(MOST_ODDS // market.probabilities.size, 20), 400), rng)
    odds = market.probabilities[None] if basis.fit or len(odds) == 1 else odds.round(6)
    rivals = _at_short_prices(market, [menu, today.menu] if today else [menu])
    data = {
        "outcomes": market.outcomes,
        "actions": market.actions,
        "types": None if start.is_large else market.types,
        "costs": market.costs.tolist(),
        "odds": market.probabilities.ravel().tolist(),
        "values": market.values.ravel().tolist(),
        "weights": market.weights.tolist(),
        "tolerances": market.tolerances.tolist(),
        "largestValue": basis.market.largest_value,
        "rivals": [{"name": r.name, "price": r.price, "odds": list(r.probabilities or ())} for r in rivals],
        "rules": [_declared(market, rule) for rule in market.rules if type(rule) in _CHECKED],
        "terms": [_declared(market, term) if type(term) in _CHECKED else None for term in basis.market.objective],
        **_priced(basis, market, start),
        "isSample": market is not everyone,
        "error": 0 if basis.fit else basis.error,
        "drawnOdds": odds.reshape(len(odds), -1).tolist(),
        "today": today and _priced(basis, market, today),
        "buyers": buyers and float(buyers),
        "currency": currency,
        "priceList": {
            "header": [*header[:3], *["probability"] * is_lottery, *header[3:]],
            "hasProbability": is_lottery,
            "settings": [str(setting).lower() for setting in settings_of(menu).values()],
        },
    }
    unchecked = [rule.describe() for rule in market.rules if type(rule) not in _CHECKED]
    unchecked += [rule.describe() for rule in option_rules(seller) if rule not in market.rules]
    unchecked += [f"The model's added row {name}." for name in edits]
    unchecked += ["That we would keep to each action, which buyers cannot see."] * (not menu.commitment)
    sampled_from = None if market is everyone else len(everyone.types)
    return Simulator(data, market, menu, sampled_from, unchecked, basis, scheme_of(seller, market))


def _sample(market: Market, rng: np.random.Generator) -> Market:
    """As many types as answer at once, drawn by weight. Those that rules name are among them."""
    count = int(np.clip(MOST_VALUES // len(market.outcomes), FEWEST_SAMPLED, MOST_TYPES))
    if len(market.types) <= count:
        return market
    # Systematic draws along the order of value have far less noise than independent ones.
    order = market.full_values.max(axis=1).argsort()
    drawn = order[np.searchsorted(market.weights[order].cumsum()[:-1], (np.arange(count) + rng.random()) / count)]
    weights, named = np.bincount(drawn, minlength=len(order)) / count, market.named_types()
    weights[named] = np.where(weights[named], weights[named], market.weights[named])
    return market.replace(weights=weights).present()


def _at_short_prices(market: Market, menus: list[Menu]) -> Sequence[Rival]:
    """The rivals, with their prices rounded as far as moves no buyer of these menus."""

    def choices(trial: Market) -> list[Any]:
        replays = [Replay(trial, menu) for menu in menus]
        return [((chosen := each.best_responses()).tolist(), each.rivals(chosen)) for each in replays]

    if all(rival.price == round(rival.price, 4) for rival in market.rivals):
        return market.rivals
    wanted, fewest = choices(market), max(2, 3 - math.floor(math.log10(market.largest_value or 1)))
    for decimals, nudge in product(range(fewest, fewest + 8), (0, 0.5)):  # to the nearest, or else up
        rivals = [replace(r, price=round(r.price + nudge / 10**decimals, decimals)) for r in market.rivals]
        if choices(market.replace(rivals=rivals)) == wanted:
            return rivals
    return market.rivals


def _priced(basis: Basis, market: Market, evaluation: Evaluation) -> dict[str, Any]:
    menu = evaluation.menu
    return {
        "contracts": [_contract(market, contract) for contract in menu],
        "mandatory": menu.usage == "mandatory",
        "lines": {"exact": Figures.exact(evaluation).lines, "expected": basis.expected(menu).lines},
    }


def _contract(market: Market, contract: Contract) -> dict[str, Any]:
    draws = [
        {
            "probability": draw.probability,
            "action": market.actions.index(draw.action),
            "prices": [draw.usage_prices.get(outcome, 0.0) for outcome in market.outcomes],
        }
        for draw in contract.draws
    ]
    return {"name": contract.name, "upfront": contract.upfront, "draws": draws}


def _declared(market: Market, declaration: Rule | Term) -> dict[str, Any]:
    names = {"action": market.actions, "outcome": market.outcomes, "type": market.types}
    fields = {key: names[key].index(given) if key in names else given for key, given in declaration.settings.items()}
    if isinstance(declaration, rules.Keep):
        fields["contract"] = _contract(market, declaration.contract)
    return fields | {"kind": declaration.name, "text": declaration.describe(), "unit": getattr(declaration, "unit", "")}
