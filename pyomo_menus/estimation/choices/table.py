"""Reads a table of choices: a price list for each task, with what was chosen."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...domain.market import Market
from ...errors import InputError, warn
from ...files.cells import Dialect, fold, keyword, quoted, some_of, words_in
from ...files.conditions import ConditionColumns
from ...files.numbers import read_number
from ...files.price_lists import BARRED, PREFIX, PRICE_WORDS
from ...files.sheets import Sheet, read_sheet
from ...support import checks
from ..answers import CHOSEN_HEADINGS, answer_in, columns_of_answers, prices_in, speaks_of_price
from ..decimal_mark import settle_decimal_mark
from .occasions import occasion_column, one_spelling
from .respondents import check_known, tells_types_apart, type_column, types_of, volumes_of
from .tasks import Tasks

HEADINGS = {
    "buyer": ["buyer", "respondent"],
    "task": ["task"],
    "action": ["action"],
    "upfront": ["upfront", "price"],
    "chosen": CHOSEN_HEADINGS,
    "count": ["count"],
    "volume": ["volume"],
    "fee": ["fee"],
}
PERIOD_ROLES = ("volume", "fee")  # these columns are read only where volumes are, or if they are named
NOTHING = {"none", "(none)", "nothing", "no purchase"}  # as an action: a row for walking away
PEOPLE = {"customer", "client", "account", "user", "participant", "person", "subject", "company", "id", "name"}
MOST_CONTRACTS = 100  # in one task
FEW_DECLINED = 0.02  # of a survey's tasks. So few with nothing chosen were likelier skipped than declined
_NUMBER_THEM = f"If these are separate offers, number them in a column 'task', or name one with {keyword('task')}."


@dataclass(frozen=True)
class Layout:
    """The headings of a table of choices, where they are not the usual ones. `learn` says what each means."""

    buyer: str | None = None
    task: str | None = None
    action: str | None = None
    upfront: str | None = None
    chosen: str | Sequence[str] | Mapping[str, float] | None = None
    count: str | None = None
    volume: str | None = None
    fee: str | None = None

    def __post_init__(self) -> None:
        for role, given in vars(self).items():
            if not isinstance(given, str | None) and not (role == "chosen" and isinstance(given, Collection)):
                raise InputError(f"{role} is {checks.shown(given)}; give the heading of a column, in text.")


@dataclass(frozen=True)
class ChoiceTable:
    source: str
    tasks: Tasks
    names: list[str | None]  # [buyer]; None where the table does not say who it was
    counts: np.ndarray  # [buyer]: how many it stands for
    places: tuple[np.ndarray, np.ndarray]  # each row's option and task


def read_choices(
    source: Any,
    market: Market,
    layout: Layout,
    dialect: Dialect,
    answered: bool = True,
    must_choose: bool | None = None,
) -> ChoiceTable:
    """A table that need not be `answered` may lack the choices. With no `must_choose`, its answers tell that."""
    usual = [heading for headings in HEADINGS.values() for heading in headings if not answer_in(heading)]
    stated = [given for given in vars(layout).values() if isinstance(given, str)]
    listed = [] if isinstance(layout.chosen, str | None) else checks.unique_names(list(layout.chosen), "column")
    sheet = read_sheet(source, listed, dialect, [*usual, *stated])
    sheet.refuse_unheaded_cells()
    if not sheet.rows:
        raise InputError(f"{sheet.source} has no choices under its header.")
    return _Reader(sheet, market, layout, answered).table(must_choose)


def _with_totals(owners: list[Any], counts: np.ndarray, shown: list[Any]) -> set[Any]:
    """The names under which tasks are separate totals, and not the history of buyers who all chose alike.

    A table of totals shows itself by a name whose tasks differ in count, or list one price list twice.
    """
    counted = {owner for owner, count in zip(owners, counts, strict=True) if count != 1}
    tasks = [each for each in zip(owners, counts.tolist(), shown, strict=True) if each[0] in counted]
    differ = len({(owner, count) for owner, count, _ in tasks}) > len(counted)
    return counted if differ or len(set(tasks)) < len(tasks) else set()


class _Reader:
    """An offer is a row. If each price has a column of answers, it is an answer, and a task of its own."""

    def __init__(self, sheet: Sheet, market: Market, layout: Layout, answered: bool) -> None:
        self.sheet, self.market, self.answered = sheet, market, answered
        self.has_volumes = market.volumes is not None or layout.volume is not None
        self.outcomes = self._outcome_columns()
        self.one_action = market.actions[0] if len(market.actions) == 1 else None
        given = {role: heading if isinstance(heading, str) else None for role, heading in vars(layout).items()}
        if layout.action in market.actions and sheet.find(str(layout.action)) is None:
            self.one_action, given["action"] = layout.action, None
        named = [sheet.column(heading) for heading in (layout.volume, layout.fee) if heading is not None]
        self.columns = {role: self._column(role, heading, named) for role, heading in given.items()}
        self.asked, self.conditions = self._prices_asked(layout.chosen), ConditionColumns(sheet, [])
        if self.has_volumes or layout.fee is not None:
            self.conditions = ConditionColumns(sheet, self._other_columns())
        if (buyer := self.columns["buyer"]) is not None and self.columns["task"] is None and not self.asked:
            self.columns["task"] = occasion_column(sheet, buyer, self._other_columns())
        self._check_columns()
        figures = [self.columns[role] for role in ("upfront", "count", *PERIOD_ROLES)]
        settle_decimal_mark(sheet, [*figures, *self.outcomes, *self.conditions.columns])
        if layout.action and given["action"] is None and (c := self.columns["action"]) is not None:
            problem = f"this column names the actions, so leave out {keyword('action')}, or remove the column."
            raise sheet.error((sheet.header_row, c), problem)
        answers: list[int | None] = [*self.asked] or [self.columns["chosen"]]
        self.offers = [(r, c) for r in sheet.rows for c in answers if c not in self.asked or sheet[r, c] is not None]
        if not self.offers:
            raise InputError(f"{sheet.source} has no answers under its prices.")

    def _outcome_columns(self) -> dict[int, int]:
        """For each column of usage prices, its outcome. An outcome that is called like a role needs the prefix."""
        outcomes, found = self.market.outcomes, dict[int, int]()
        roles = {"buyer", "task", "action", "upfront", "chosen", "count"}
        roles |= {role for role in (*PERIOD_ROLES, "type") if self.sheet.find(PREFIX + role) is not None}
        for c, heading in self.sheet.headers.items():
            bare = re.sub(r"(?i)^usage[ _]price\s*:\s*", "", heading)
            fits = [bare] if bare in outcomes else [q for q in outcomes if fold(q) == fold(bare)]
            if len(fits) == 1 and fold(heading) not in roles:
                if outcomes.index(fits[0]) in found.values():
                    raise self.sheet.error((self.sheet.header_row, c), "this outcome has two columns; keep one.")
                found[c] = outcomes.index(fits[0])
        return found

    def _column(self, role: str, heading: str | None, named: Collection[int]) -> int | None:
        if heading is not None:
            self.outcomes.pop(column := self.sheet.column(heading), None)
            return column
        if role in PERIOD_ROLES and not self.has_volumes:
            return None
        usual = (self.sheet.column(each) for each in HEADINGS[role] if self.sheet.find(each) is not None)
        return next((c for c in usual if c not in self.outcomes and c not in named), None)

    def _prices_asked(self, chosen: Any) -> dict[int, float]:
        """For a table with a column of answers for each price, those prices."""
        sheet = self.sheet
        if isinstance(chosen, Mapping):
            return {sheet.column(h): checks.number(x, f"The price of {h!r}", least=0) for h, x in chosen.items()}
        if not isinstance(chosen, str | None):
            columns = list(map(sheet.column, chosen))
        elif self.columns["upfront"] is None:
            priced = [c for c, heading in sheet.headers.items() if speaks_of_price(heading)]
            columns = [c for c in priced if c == self.columns["chosen"]] if chosen else self._answer_columns(priced)
        else:
            columns = []
        asked = {c: self._price_in_heading(c) for c in columns}
        if len(asked) > 1 and list(asked.values()) == list(range(1, len(asked) + 1)):
            problem = (
                f"these headings may number questions, not state prices. Give each one's with {keyword('chosen')}."
            )
            raise sheet.error((sheet.header_row, columns[0]), problem)
        return asked

    def _answer_columns(self, priced: list[int]) -> list[int]:
        """Those that hold answers, and any that are headed like them, whose odd cells must not pass unseen."""
        stems = {c: re.sub(r"[\d.,]+", "", fold(self.sheet.headers[c])) for c in priced}
        found = {stems[c] for c in columns_of_answers(self.sheet, priced)}
        return [c for c in priced if stems[c] in found]

    def _price_in_heading(self, column: int) -> float:
        readings = [read_number(text).values for text in prices_in(self.sheet.headers[column])]
        prices = [{x for mark, x in each.items() if self.sheet.decimal in (None, mark)} for each in readings]
        if len(prices) != 1 or len(prices[0]) != 1:
            problem = f"this heading does not hold one clear price. Give each column's with {keyword('chosen')}."
            raise self.sheet.error((self.sheet.header_row, column), problem)
        return prices[0].pop()

    def _other_columns(self) -> list[int]:
        return self.sheet.other_columns(
            *self.columns.values(),
            *self.outcomes,
            *self.asked,
            *self.conditions.columns,
            type_column(self.sheet, self.market),
        )

    def _check_columns(self) -> None:
        sheet, columns = self.sheet, self.columns
        has_others = columns["fee"] is not None or (self.has_volumes and bool(self.outcomes))
        needs = {
            "upfront": not self.asked and not has_others and "upfront prices",
            "chosen": self.answered and not self.asked and "what was chosen",
            "action": self.one_action is None and "actions, or the one action that was offered,",
        }
        for role, what in needs.items():
            if what and columns[role] is None:
                wide = f" If each price has a column of answers, give their prices with {keyword('chosen')}."
                raise InputError(
                    f"{sheet.source} has no column {role!r}; it has {some_of(sheet.headers.values())}. "
                    f"Name the column of {what} with {keyword(role)}.{wide * (role == 'upfront')}"
                )
        for c in (c for c, key in self.conditions.keys.items() if key in ("open_to", "fee")):
            problem = "list only the contracts that a buyer could take, with one fee for each, and remove this column."
            raise sheet.error((sheet.header_row, c), problem)
        others = self._other_columns()
        texts = {c: {fold(sheet.stored((r, c))) for r in sheet.rows} for c in others}
        for c in others:
            if fold(sheet.headers[c]) == "probability" or (
                fold(sheet.headers[c]) == "usage" and "mandatory" in texts[c]
            ):
                raise sheet.error((sheet.header_row, c), "we learn only from voluntary usage, and from no lotteries.")
        # Words that never repeat only label their rows, and so do contracts' names.
        varied = [c for c in others if len(texts[c]) > 1 and fold(sheet.headers[c]) not in ("contract", "plan")]
        people = [c for c in others if columns["buyer"] is None and PEOPLE.intersection(words_in(sheet.headers[c]))]
        telling = [c for c in varied + people if len(texts[c]) < len(sheet.rows)] + columns_of_answers(sheet, others)
        if unused := [sheet.headers[c] for c in others if BARRED in texts[c] or c in telling or sheet.has_numbers(c)]:
            warn(
                f"{sheet.source}: {some_of(unused)} is ignored. If it describes the offer, give each variant an action "
                f"of its own. Head usage prices with an outcome ({some_of(self.market.outcomes)}), and name other "
                f"columns with {keyword('buyer')}, {keyword('task')}, {keyword('chosen')}, {keyword('count')}, "
                f"{keyword('volume')} or {keyword('fee')}."
            )

    def _must_choose(self, stated: bool | None) -> bool:
        """Whether buyers had no way to take nothing. Tasks with nothing chosen were then skipped, and are left out."""
        if not self.answered or stated is False:
            return bool(stated)
        keys, elsewhere = self._task_keys(), self._actions() < 0
        sizes, marks = Counter(keys), [self.sheet[r, c or 0] for r, c in self.offers]
        taken = {
            key for key, mark in zip(keys, marks, strict=True) if mark is not None and answer_in(mark) is not False
        }
        # Where a no is written out, only a task that has one was declined.
        noes = {key for key, mark in zip(keys, marks, strict=True) if mark is not None and answer_in(mark) is False}
        is_survey = 2 * sum(size > 1 for size in sizes.values()) > len(sizes) and not elsewhere.any()
        declined, skipped = len((noes or sizes.keys()) - taken), len(sizes) - len(taken)
        if stated and not is_survey:
            raise InputError(
                f"{self.sheet.source}: {keyword('must_choose')} is for tasks of several contracts, with no row for "
                "walking away. Check the columns of buyers and tasks."
            )
        if not (taken and is_survey and (stated or declined <= max(FEW_DECLINED * len(sizes), len(sizes) >= 10))):
            return False
        if skipped:
            first = next(r for (r, _), key in zip(self.offers, keys, strict=True) if key not in taken)
            warn(
                f"{self.sheet.source}: buyers are taken to have had to choose, so tasks with nothing chosen are left "
                f"out ({skipped:,} of {len(sizes):,}, the first in {self.sheet.row_name(first)}). "
                "If buyers could walk away, give must_choose=False (--may-decline)."
            )
        self.offers = [offer for offer, key in zip(self.offers, keys, strict=True) if key in taken]
        return True

    def table(self, must_choose: bool | None) -> ChoiceTable:
        must_choose = self._must_choose(must_choose)
        actions, picked = self._actions(), self._picked()
        upfront, usage = self._prices(actions >= 0)
        fee, included, cap = self._conditions(actions >= 0)
        terms = np.vstack([usage, included, cap])
        names, keys = [self._buyers[r] for r, _ in self.offers], self._task_keys()
        members: dict[Any, list[int]] = {}
        for offer, key in enumerate(keys):
            members.setdefault(key, []).append(offer)
        groups, counts = list(members.values()), self._counts(list(members.values()))

        owners: list[Any] = [keys[group[0]][0] for group in groups]
        shown = [
            frozenset((actions[o], upfront[o], fee[o], *terms[:, o]) for o in g if actions[o] >= 0) for g in groups
        ]
        by_period = (fee > 0) | included.any(axis=0) | np.isfinite(cap)
        types, volumes = self._accounts(groups, by_period)
        if self.columns["task"] is None:
            self._question_requotes(groups, shown)
        totals = _with_totals(owners, counts, shown)
        names = [None if key[0] in totals else name for key, name in zip(keys, names, strict=True)]
        owners = [(owner, g) if owner in totals else owner for g, owner in enumerate(owners)]
        numbers = {owner: place for place, owner in enumerate(dict.fromkeys(owners))}
        buyer = np.array([numbers[owner] for owner in owners])
        order = np.argsort(buyer, kind="stable")

        option, task, chosen = np.zeros(len(keys), int), np.zeros(len(keys), int), np.zeros(len(groups), int)
        for place, group in enumerate(groups[g] for g in order):
            contracts, taken = [offer for offer in group if actions[offer] >= 0], [o for o in group if picked[o]]
            self._check_task(contracts, taken)
            option[contracts], task[group] = range(1, len(contracts) + 1), place
            chosen[place] = option[taken[0]] if taken else 0

        def by_task(rows: np.ndarray, filler: float) -> np.ndarray:
            grid = np.full((*rows.shape[:-1], max(option.max(), 1) + 1, len(groups)), filler, rows.dtype)
            grid[..., option, task] = rows
            return grid[..., 1:, :]

        prices = by_task(upfront, np.inf), by_task(usage, 0)
        conditions = (by_task(fee, 0), by_task(included, 0), by_task(cap, np.inf)) if by_period.any() else ()
        tasks = Tasks(buyer[order], by_task(actions, 0), *prices, chosen, must_choose, *conditions)
        tasks = replace(tasks, type=types[order], volume=volumes[order])
        first = order[tasks.firsts]
        return ChoiceTable(
            self.sheet.source, tasks, [names[groups[g][0]] for g in first], counts[first], (option, task)
        )

    def _question_requotes(self, groups: list[list[int]], shown: list[frozenset[Any]]) -> None:
        """No price list has one contract at two prices."""
        for group, contracts in zip(groups, shown, strict=True):
            by_upfront = {(action, fee, *terms) for action, _, fee, *terms in contracts}
            by_fee = {(action, upfront, *terms) for action, upfront, _, *terms in contracts}
            if min(len(by_upfront), len(by_fee)) < len(contracts):
                warn(
                    f"{self.sheet.source}, {self.sheet.row_name(self.offers[group[0]][0])}: this buyer has one "
                    f"contract at several prices, which are read as shown together. {_NUMBER_THEM}"
                )
                return

    @cached_property
    def _buyers(self) -> dict[int, str | None]:
        """By row."""
        names = one_spelling(self.sheet.source, self._texts("buyer"))
        return {r: name for (r, _), name in zip(self.offers, names, strict=True)}

    def _texts(self, role: str) -> list[str | None]:
        column = self.columns[role]
        return [None if column is None else self.sheet.text((r, column)) for r, _ in self.offers]

    def _task_keys(self) -> list[tuple[Any, Any]]:
        """Each offer's buyer and task. With no column of buyers, each task has its own, or else each row."""
        rows = zip(self.offers, self._texts("task"), strict=True)
        is_one = self.columns["task"] == self.columns["buyer"]
        return [(self._buyers[r] or task or r, (r, c) if self.asked else is_one or task) for (r, c), task in rows]

    def _actions(self) -> np.ndarray:
        """-1 for a row that stands for walking away, or for a rival."""
        names, known = [text or self.one_action for text in self._texts("action")], self.market.actions
        elsewhere = NOTHING | {fold(rival.name) for rival in self.market.rivals}
        places = {}
        for name in dict.fromkeys(names):
            fits = [name] if name in known else [each for each in known if fold(each) == fold(name)]
            if len(fits) != 1 and fold(name) not in elsewhere:
                cell = self.offers[names.index(name)][0], self.columns["action"] or 0
                raise checks.unknown("action", name, known, str(self.sheet.error(cell, "")).rstrip(": "))
            places[name] = known.index(fits[0]) if fits else -1
        return np.array([places[name] for name in names])

    def _picked(self) -> list[bool]:
        """An empty cell is a no, so that only the chosen rows need a mark."""
        if not self.answered:
            return [False] * len(self.offers)
        cells = [(r, c or 0) for r, c in self.offers]
        meanings = {text: answer_in(text) for text in {str(self.sheet[cell] or "no") for cell in cells}}
        for cell in cells:
            if meanings[str(self.sheet[cell] or "no")] is None:
                problem = "is not yes or no, won or lost, or 1 or 0. Write one, or remove the row if it is undecided."
                raise self.sheet.error(cell, f"{quoted(self.sheet[cell])} {problem}")
        picked = [bool(meanings[str(self.sheet[cell] or "no")]) for cell in cells]
        if 0 < len(empty := [cell for cell in cells if self.sheet[cell] is None]) < picked.count(False):
            warn(
                f"{self.sheet.source}: some rows say no, and others are empty ({len(empty):,}, the first in "
                f"{self.sheet.row_name(empty[0][0])}). Those count as no too, so remove any that are undecided."
            )
        return picked

    def _prices(self, is_contract: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[offer] and [outcome, offer]. An outcome with no column is free."""
        sheet, rows = self.sheet, np.array([r for r, _ in self.offers])[is_contract].tolist()
        sheet.advice |= dict.fromkeys(self.outcomes, f"Give a usage price, 0 or {BARRED!r}.")
        listed = [*self.outcomes, *([] if self.asked or (upfronts := self.columns["upfront"]) is None else [upfronts])]
        cells, prices = [(r, c) for r in rows for c in listed], {}
        for cell in cells:
            word = fold(text) if isinstance(text := sheet[cell], str) and text.isalpha() else None
            if word in PRICE_WORDS and (cell[1] in self.outcomes or word != BARRED):
                prices[cell] = np.inf if word == BARRED else 0.0
        prices |= sheet.amounts(cell for cell in cells if cell not in prices)
        upfront = np.array([self.asked.get(c or 0, 0.0) for _, c in self.offers])
        usage = np.zeros((len(self.market.outcomes), len(upfront)))
        for c in listed:
            (usage[self.outcomes[c]] if c in self.outcomes else upfront)[is_contract] = [prices[r, c] for r in rows]
        return upfront, usage

    def _conditions(self, is_contract: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[offer], [outcome, offer] and [offer]: the fee, what is included, and the cap on jobs."""
        sheet, outcomes, column, count = self.sheet, self.market.outcomes, self.columns["fee"], len(self.offers)
        fee, included, cap = np.zeros(count), np.zeros((len(outcomes), count)), np.full(count, np.inf)
        if column is None and not self.conditions.columns:
            return fee, included, cap
        rows = {offer: self.offers[offer][0] for offer in np.flatnonzero(is_contract).tolist()}
        sheet.advice |= {} if column is None else {column: "Give the price for a period, or 0."}
        has_other_prices = self.columns["upfront"] is not None or self.outcomes or self.asked
        no_fee = ("free", "none") if has_other_prices else ("free",)  # an empty cell folds to "none"
        fees = [(r, column) for r in rows.values() if column is not None and fold(sheet[r, column]) not in no_fee]
        numbers = sheet.amounts([*fees, *self.conditions.number_cells(rows.values())])
        for offer, r in rows.items():
            found = self.conditions.of_row(r, numbers)
            fee[offer], cap[offer] = 0 if column is None else numbers.get((r, column), 0), found.get("max_jobs", np.inf)
            for name, free in found.get("included", {}).items():
                if not (fits := [q for q in outcomes if q == name] or [q for q in outcomes if fold(q) == fold(name)]):
                    raise checks.unknown("outcome", name, outcomes, f"{sheet.source}, heading 'included: {name}'")
                included[outcomes.index(fits[0]), offer] = free
        return fee, included, cap

    def _accounts(self, groups: list[list[int]], by_period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[task]: its buyer's type and volume. `by_period` says of each offer whether its worth depends on that."""
        sheet, market = self.sheet, self.market
        rows = [[self.offers[offer][0] for offer in group] for group in groups]
        firsts, volumes = [own[0] for own in rows], volumes_of(sheet, self.columns["volume"], rows)
        types = np.full(len(groups), -1)
        if tells_types_apart(market):
            types = types_of(sheet, market, firsts, [self._buyers[r] for r in firsts])
        if market.volumes is not None:
            volumes = np.where(np.isnan(volumes) & (types >= 0), market.volumes[types], volumes)
        for_all = market.volumes is None or any(r.fee or r.included or r.max_jobs for r in market.rivals)
        matters = np.array([for_all or by_period[group].any() for group in groups])
        check_known(sheet, market, firsts, types, self.has_volumes & matters & ~(volumes > 0), self.answered)
        return types, volumes

    def _counts(self, groups: list[list[int]]) -> np.ndarray:
        """[task]. It may stand on every row of the task, or on one."""
        sheet, column = self.sheet, self.columns["count"]
        if column is None or not self.answered:
            return np.ones(len(groups))
        rows = [[self.offers[offer][0] for offer in group] for group in groups]
        stated = [[(r, column) for r in own if sheet[r, column] is not None] or [(own[0], column)] for own in rows]
        numbers = sheet.amounts(cell for cells in stated for cell in cells)
        for cells in stated:
            for cell in cells:
                if not numbers[cell].is_integer():
                    raise sheet.error(cell, f"{numbers[cell]:g} is no number of buyers; give a whole one.")
                if numbers[cell] != numbers[cells[0]]:
                    raise sheet.error(
                        cell,
                        f"{sheet.row_name(cells[0][0])} has another count for this task. A count is of buyers who all "
                        "chose alike, so list the task once for each choice, and once for those who took nothing.",
                    )
        return np.array([numbers[cells[0]] for cells in stated])

    def _check_task(self, contracts: list[int], taken: list[int]) -> None:
        if len(taken) > 1:
            first, (r, c) = self.sheet.row_name(self.offers[taken[0]][0]), self.offers[taken[1]]
            raise self.sheet.error(
                (r, c or 0), f"{first} is chosen in the same task, and a buyer takes one. {_NUMBER_THEM}"
            )
        if len(contracts) > MOST_CONTRACTS:
            row = self.sheet.row_name(self.offers[contracts[0]][0])
            raise InputError(
                f"{self.sheet.source}, {row}: this task has over {MOST_CONTRACTS} contracts. {_NUMBER_THEM}"
            )
