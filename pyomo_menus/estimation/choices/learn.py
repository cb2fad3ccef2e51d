"""`learn`: from a guess and a table of choices to a fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...domain.market import Market, check_market
from ...domain.tried_prices import a_job, tried_in_words
from ...errors import InputError, warn
from ...files.cells import Dialect
from ...studies.progress import counter
from ...studies.stress import LEARNED
from ...support import checks
from ..names import buyer_key
from .checking import FEWEST_BUYERS, HeldOut, hold_out, prices_tried, scale_of
from .drawn import drawn_market
from .fit import Fit
from .populations import Guess, check_guess
from .sampler import ROUNDS, sample
from .table import ChoiceTable, Layout, read_choices
from .tasks import Tasks

# Chains and their iterations. One choice a buyer leaves much open, which takes many chains to cover. Several choices
# pin each buyer down, and its values then take long to find.
FEW_CHOICES, MANY_CHOICES = (24, 1280), (12, 3200)
ABOUT_GUESS = "About the guess: "
DRAWN_BUYERS = 10_000  # in the fitted market
MOST_COUNTED = 10_000  # buyers that counts stand for; larger totals are scaled down, which widens the ranges
FEWEST_LEFT = 20  # purchases that scaling down must leave


def learn(
    market: Market,
    choices: Any,
    *,
    value_error: float = 0.4,
    types: int | None = None,
    seed: int = 0,
    buyer: str | None = None,
    task: str | None = None,
    action: str | None = None,
    upfront: str | None = None,
    chosen: str | Sequence[str] | Mapping[str, float] | None = None,
    count: str | None = None,
    iterations: int | None = None,
    progress: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    must_choose: bool | None = None,
    volume: str | None = None,
    fee: str | None = None,
) -> Fit:
    """Estimate buyers' values from quotes won and lost, a price test or a choice survey.

    market: the actions, odds, rivals and rules, with types that are a guess. What a segment values at 0 stays at 0.
    choices: a CSV, TSV or xlsx file, or a data frame, with a row for each contract shown to a buyer.
    value_error: the fraction by which the guess is typically off. Raise it if the guess is wild.
    types: how many segments to fit. By default there is one for each type, but at least 3 and at most 12.
    seed: the same seed gives the same fit.

    buyer, task: the columns that say who was choosing, and on which occasion. Without `task`, a column such as a date
        is used, or else each buyer has one. Without either, each row is a quote of its own.
    action: the column of actions, or the one action that was offered.
    upfront: the column of upfront prices; by default `upfront` or `price`. Usage prices are under outcomes' names.
    chosen: the column that says yes or no; by default `chosen`, `won` or the like. For a yes or no at each of several
        prices, list those columns, or map them to their prices if their headings do not say.
    count: the column of how many buyers a task stands for.
    must_choose: whether a survey had no way to take nothing. By default that is so if next to nobody did.
    volume, fee: the columns of the buyer's jobs in a period, and of the price for the period. If the market has
        volumes, they are by default `volume` and `fee`. A buyer who is named as one of its types has that type's
        volume and odds.

    iterations: of each Markov chain; by default up to 3,200. More take longer, and may narrow the ranges.
    progress: true shows a bar on standard error.
    encoding, decimal, sheet: the file's encoding, decimal mark and worksheet, if an error or a warning asks for them.
    """
    check_market(market)
    rng = np.random.default_rng(checks.whole(seed, "seed", least=0))
    check_guess(market, value_error, types)
    layout, dialect = (
        Layout(buyer, task, action, upfront, chosen, count, volume, fee),
        Dialect(encoding, decimal, sheet),
    )
    if must_choose is not None and not isinstance(must_choose, bool):
        raise InputError(f"must_choose is {checks.shown(must_choose)}; give True or False.")
    table = read_choices(choices, market, layout, dialect, must_choose=must_choose)
    _check_choices(table)
    tasks = table.tasks.of_buyers(members := _members(table))
    if market.volumes is None and volume is not None:
        market = market.replace(volumes=np.full(len(market.types), np.median(tasks.volume)))
    guess = Guess.of(market, value_error, types, rng, tasks)
    tasks = guess.placed(tasks)
    guess = replace(guess, scale=scale_of(guess, tasks, rng))
    chains, usual = MANY_CHOICES if len(tasks) >= 3 * tasks.buyers else FEW_CHOICES
    length = min(max(2 * len(tasks), 640), usual) if iterations is None else checks.whole(iterations, "iterations")

    can_hold_out = tasks.buyers >= FEWEST_BUYERS
    with counter(ROUNDS * (1 + can_hold_out), 0, progress, "rounds") as advance:
        posterior = sample(guess, tasks, chains, length, rng, advance)
        held_out = hold_out(guess, tasks, length // 3, rng, advance) if can_hold_out else None
    doubts = tuple(_doubts(guess, held_out, tasks))
    for doubt in doubts:
        warn(doubt)
    fitted = drawn_market(guess, posterior.populations, DRAWN_BUYERS, rng)
    places = {buyer_key(name): place for place, b in enumerate(members) if (name := table.names[b]) is not None}
    described = fitted.replace(
        description=_description(guess, table, [tried_in_words(prices_tried(market, tasks), a_job(market)), *doubts])
    )
    return Fit(described, held_out, doubts, guess, tasks, posterior, places, layout, dialect, seed)


def _check_choices(table: ChoiceTable) -> None:
    bought = table.tasks.chosen[table.counts[table.tasks.buyer] > 0] > 0
    if not bought.any():
        raise InputError(
            f"{table.source}: nobody bought anything, so nothing shows that buyers would pay at all. "
            "Add the offers that were taken, or try lower prices."
        )
    if bought.all() and not table.tasks.must_choose:
        raise InputError(
            f"{table.source}: everybody bought, so nothing shows how much is too much. "
            "Add the tasks in which a buyer took nothing, such as the quotes that were lost, or try higher prices."
        )


def _members(table: ChoiceTable) -> np.ndarray:
    """Each of the table's buyers, as often as its count says."""
    factor = min(max(MOST_COUNTED, len(table.counts)) / table.counts.sum(), 1)
    buys = np.bincount(table.tasks.buyer, table.tasks.chosen > 0) > 0
    if factor < 1 and (share := table.counts[buys].sum() / table.counts.sum()) < FEWEST_LEFT / MOST_COUNTED:
        raise InputError(
            f"{table.source}: only 1 in {1 / share:,.0f} bought, which is too rare for a market of drawn buyers. "
            "Count only those who considered buying, such as visitors who opened the price list."
        )
    order = np.argsort(buys, kind="stable")  # so that rounding keeps the number of purchases
    copies = np.diff((factor * table.counts[order]).cumsum().round(), prepend=0).astype(int)
    return np.sort(np.repeat(order, copies))


def _doubts(guess: Guess, held_out: HeldOut | None, tasks: Tasks) -> Iterator[str]:
    if tasks.must_choose:
        yield (
            "Buyers had to choose a contract, so their answers compare contracts, and tell nothing about the level of "
            "prices. That level comes from your starting guess. To learn it, let buyers answer 'none'."
        )
    if guess.scale != 1:
        yield (
            f"The choices put values at roughly {float(f'{guess.scale:.1g}'):g} times the guess, far beyond its "
            "value_error, so the guess was scaled by that. Check that values, costs and prices are in one unit."
        )
    if held_out is None:
        yield (
            f"With {tasks.buyers} buyers, too few to hold any out, the fit is untested and rests much on the guess. "
            f"Collect choices from at least {FEWEST_BUYERS} buyers."
        )
    elif not held_out.beats_blind:
        yield (
            "The fit predicts held-out choices no better than ignoring the contracts does, so prices from it rest on "
            "the guess. Either the choices are too few, or the prices tried made no difference to them. "
            "Collect more choices, at prices that are further apart."
        )
    elif not held_out.beats_guess:
        yield (
            "The fit predicts held-out choices no better than the guess. Either the guess was close, or the choices "
            "are too few to correct it. Collect more choices to tell which."
        )


def _description(guess: Guess, table: ChoiceTable, remarks: Sequence[str]) -> str:
    choices, buyers = table.counts[table.tasks.buyer].sum(), table.counts.sum()
    source = (
        f"{LEARNED} {choices:,.0f} choices by {buyers:,.0f} buyers, starting from a guess that "
        f"was taken to be off by {100 * guess.error:g}%. The types are buyers drawn from that fit, not real ones. Only "
        "a forecast from the fit itself has a range that includes its doubt."
    )
    earlier = guess.market.description
    if earlier.startswith(LEARNED):  # its doubts were about other choices
        earlier = f"it was itself learned from choices. {earlier.partition(ABOUT_GUESS)[2]}".strip()
    return "\n".join([source, *remarks, *[ABOUT_GUESS + earlier] * bool(earlier)])
