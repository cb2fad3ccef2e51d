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
from ..domain.market import TOLERANCE, Market, Rival
from ..domain.menu import Contract, Menu
from ..domain.rivals import rival_in_words
from ..domain.rules import Rule
from ..domain.scheme import Scheme
from ..domain.terms import Term
from ..errors import InputError
from ..estimation.choices.fit import Fit
from ..files.conditions import names_as_text
from ..files.disk import PathLike, write_text
from ..files.menus import as_menu
from ..files.price_lists import price_list, settings_of
from ..modeling.formulation import Formulation
from ..modeling.options import option_rules, scheme_of
from ..runner.result import Result, asked_scheme
from ..studies.published import Published
from ..studies.scenarios import draw_odds, follow_action
from ..studies.stress import TYPICAL_ERROR
from .basis import Basis, Figures, volume_error_of
from .pages import Page, render
from .units import Units

FEWEST_SAMPLED, FEWEST_ACCOUNTS, MOST_TYPES, MOST_VALUES = 5_000, 1_000, 12_000, 150_000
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

    @property
    def has_conditions(self) -> bool:
        """Whether to offer allowances and caps on jobs, which mean little where each buyer runs one job."""
        return self.market.volumes is not None or any(c.included or c.max_jobs for c in self.menu)

    def top(self, kind: str, price: float | None, outcome: int | None = None) -> float:
        """Where the curve of this price ends: past what most would pay or use, but near enough to show its cliffs."""
        market = self.market
        if kind in ("included", "maxJobs"):
            most = market.jobs.max() if price or kind == "maxJobs" else np.quantile(market.jobs, 0.75)
            return float(math.ceil(max(min(most, 4 * (price or np.inf)), 1.25 * (price or 0), 1)))
        most = (market.values[:, outcome] if kind == "usage" else market.job_values).max()
        if kind == "fee":
            most = market.largest_value if price else np.quantile(market.full_values.max(axis=1), 0.75)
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
    buyer_word: str | None = None,
    job_word: str | None = None,
    period_word: str | None = None,
    volume_error: float | None = None,
) -> str:
    """A page on which to change prices and see at once who buys what. A notebook shows it. It holds buyers' values.

    market: the market, or a fit from `learn`.
    menu: the prices to start from: a menu, a result, a `Published`, or anything that `read_menu` takes.
    path: where to write the page, which is returned in any case. It needs no server and no network.
    current: today's menu, to compare with.
    value_error: by what fraction values are off, for the expected figures. By default a `Published`'s, or 5%.
    buyers: the number of potential buyers, for totals. Where each type is one account, it is by default their number.
    currency: a sign or a code for sums of money, such as `$` or `EUR`.
    title: the page's heading.
    seed: of the draws behind the expected profit.
    buyer_word, job_word, period_word: what the page calls a buyer, a job and the period, such as `account`, `ticket`
        and `month`. Give an irregular plural after a slash, as in `person/people`.
    volume_error: by what fraction each account's volume is off, in expected figures and ranges. By default a
        `Published`'s, or else 20% if the market has volumes.
    """
    if isinstance(market, Fit) and (value_error, volume_error) != (None, None):
        raise InputError(
            "A fit has its own doubt, so give no value_error or volume_error. To add one, explore fit.market."
        )
    origin = menu.original if isinstance(menu, Published) else menu
    if value_error is None and isinstance(menu, Published):
        value_error = menu.value_error
    if value_error is None and not isinstance(market, Fit):
        value_error = TYPICAL_ERROR
    volume_error = volume_error_of(menu) if volume_error is None else volume_error
    basis = Basis.of(market, value_error=value_error, volume_error=volume_error, seed=seed)
    units = Units.of(basis.market, currency, buyers, buyer_word, job_word, period_word)
    start = evaluate(basis.market, menu.printed.menu if isinstance(menu, Result | Published) else as_menu(menu))
    today = None if current is None else evaluate(basis.market, as_menu(current))
    edits = origin.edits if isinstance(origin, Result) else ()
    contents = simulator_for(basis, units, start, today, edits, seller_of(menu))
    page = Page(render("explore.html", units, start.revenue, title=title, simulator=contents))
    if path is not None:
        write_text(path, page)
    return page


def seller_of(source: Any, **changes: Any) -> Formulation:
    """A bare formulation with the options of the scheme that a result or a `Published` keeps."""
    result = source.result if isinstance(source, Published) else source
    return Formulation(**(asked_scheme(result) if isinstance(result, Result) else {}) | changes)


def simulator_for(
    basis: Basis, units: Units, start: Evaluation, today: Evaluation | None, edits: Any, seller: Formulation
) -> Simulator:
    rng, menu, everyone = np.random.default_rng(basis.seed), start.menu, basis.market.present()
    menus = [menu, today.menu] if today else [menu]
    used = {draw.action for each in menus for c in each for draw in c.draws} | {rival.like for rival in everyone.rivals}
    actions = sorted(everyone.actions, key=lambda action: action not in used)
    places = [everyone.actions.index(action) for action in actions if action in used]
    market = _sample(everyone, len(places), rng)
    odds = draw_odds(market, 1 if basis.fit else min(max(MOST_ODDS // market.probabilities.size, 20), 400), rng)
    odds = market.probabilities[None] if basis.fit or len(odds) == 1 else odds.round(6)
    own_odds, own_costs = (
        market.odds[: None if market.odds_differ else 1],
        market.job_costs[: 1 if market.type_costs is None else None],
    )
    data = {
        "outcomes": market.outcomes,
        "actions": actions,
        "types": None if start.is_large else market.types,
        "costs": own_costs[:, places].tolist(),
        "odds": own_odds[:, places].reshape(len(own_odds), -1).tolist(),
        "canYield": (basis.market.mean_odds[places] > 0).tolist(),
        "volumes": None if market.volumes is None else market.volumes.tolist(),
        "values": market.values.ravel().tolist(),
        "weights": market.weights.tolist(),
        "tolerances": market.tolerances.tolist(),
        "largestValue": basis.market.largest_value,
        "rivals": [_rival(market, actions, rival) for rival in _at_short_prices(market, menus)],
        "rules": [_declared(market, actions, units, rule) for rule in market.rules if type(rule) in _CHECKED],
        "terms": [
            _declared(market, actions, units, t) if type(t) in _CHECKED else None for t in basis.market.objective
        ],
        **_priced(basis, market, actions, start),
        "isSample": market is not everyone,
        "error": 0 if basis.fit else basis.error,
        "volumeError": 0 if basis.fit else basis.error_in_volume,
        "runs": _own_runs(market, places, basis),
        "drawnOdds": odds[:, places].reshape(len(odds), -1).tolist(),
        "today": today and _priced(basis, market, actions, today),
        "buyers": units.count,
        "scale": units.scale,
        "count": units.count if units.is_census else None,
        "currency": units.currency,
        "words": {"buyers": units.buyers, "who": units.who},
        "priceList": _price_list(market, menu),
    }
    unchecked = [rule.describe() for rule in market.rules if type(rule) not in _CHECKED]
    unchecked += [rule.describe() for rule in option_rules(seller) if rule not in market.rules]
    unchecked += [f"The condition {name}, which was added to the model." for name in edits]
    unchecked += [f"That we would keep to each action, which {units.buyers} cannot see."] * (not menu.commitment)
    sampled_from = None if market is everyone else len(everyone.types)
    return Simulator(data, market, menu, sampled_from, unchecked, basis, scheme_of(seller, market))


def _own_runs(market: Market, actions: list[int], basis: Basis) -> list[list[float | None]] | None:
    """[type, action]: how sure its own odds are, with 0 for exact and None for the action's. None if all are alike."""
    if not market.odds_differ and market.type_runs is None:
        return None
    runs = np.zeros(market.shape[:2]) if basis.fit or market.type_runs is None else market.type_runs.round(3)
    return np.where(follow_action(market), np.array(None), runs)[:, actions].tolist()


def _price_list(market: Market, menu: Menu) -> dict[str, Any]:
    """The headings of a file that can hold any change to this menu."""
    free, some = dict.fromkeys(market.outcomes, 0.0), dict.fromkeys(market.outcomes, 1.0)
    plain = Contract("A", market.actions[0], 0, free)
    full = replace(plain, fee=1, included=some, max_jobs=1, open_to=["all"])
    plain_header, full_header = (price_list(replace(menu, contracts=[each])).header for each in (plain, full))
    return {
        "headers": {"plain": plain_header, "full": full_header},
        "openTo": {contract.name: names_as_text(contract.open_to or ()) for contract in menu},
        "settings": [str(setting).lower() for setting in settings_of(menu).values()],
    }


def _sample(market: Market, actions: int, rng: np.random.Generator) -> Market:
    """As many types as answer at once, drawn by weight. Those that rules name are among them."""
    numbers = len(market.outcomes) * (1 + actions * market.odds_differ) + actions * (market.type_costs is not None)
    count = int(np.clip(MOST_VALUES // numbers, FEWEST_ACCOUNTS if market.has_accounts else FEWEST_SAMPLED, MOST_TYPES))
    if len(market.types) <= count:
        return market
    # A few large accounts bring much of the profit, so they are drawn more often and weigh less.
    sizes = (1 + market.jobs / (market.weights @ market.jobs or 1)) / 2
    chances = market.weights * sizes / (market.weights @ sizes)
    # Systematic draws along the order of value have far less noise than independent ones.
    order = market.full_values.max(axis=1).argsort()
    drawn = order[np.searchsorted(chances[order].cumsum()[:-1], (np.arange(count) + rng.random()) / count)]
    weights, named = np.bincount(drawn, minlength=len(order)) / sizes, market.named_types()
    weights /= weights.sum()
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


def _priced(basis: Basis, market: Market, actions: list[str], evaluation: Evaluation) -> dict[str, Any]:
    menu = evaluation.menu
    return {
        "contracts": [_contract(market, actions, contract) for contract in menu],
        "mandatory": menu.usage == "mandatory",
        "lines": {"exact": Figures.exact(evaluation).lines, "expected": basis.expected(menu).lines},
    }


def _contract(market: Market, actions: list[str], contract: Contract) -> dict[str, Any]:
    draws = [
        {
            "probability": draw.probability,
            "action": actions.index(draw.action),
            "prices": [draw.usage_prices.get(outcome, 0.0) for outcome in market.outcomes],
        }
        for draw in contract.draws
    ]
    return {
        "name": contract.name,
        "fee": contract.fee,
        "upfront": contract.upfront,
        "draws": draws,
        "included": [contract.included.get(outcome, 0.0) for outcome in market.outcomes],
        "maxJobs": contract.max_jobs,
        "openTo": contract.open_to or (),
        "isOpen": contract.open_to and market.may_take(contract).astype(int).tolist(),
    }


def _rival(market: Market, actions: list[str], rival: Rival) -> dict[str, Any]:
    offer = replace(rival.contract, action=rival.like or actions[0])
    return _contract(market, actions, offer) | {"name": rival_in_words(rival.name), "odds": rival.probabilities}


def _declared(market: Market, actions: list[str], units: Units, declaration: Rule | Term) -> dict[str, Any]:
    names: dict[str, Any] = {"action": actions, "outcome": market.outcomes, "type": market.types}
    fields = {key: names[key].index(given) if key in names else given for key, given in declaration.settings.items()}
    if isinstance(declaration, rules.Keep):
        fields["contract"] = _contract(market, actions, declaration.contract)
    if isinstance(declaration, Rule):
        scale = declaration.money_scale(market) if declaration.unit == "money" else 1.0
        fields |= {"unit": declaration.unit, "noise": TOLERANCE * scale}
    return fields | {"kind": declaration.name, "text": units.describe(declaration)}
