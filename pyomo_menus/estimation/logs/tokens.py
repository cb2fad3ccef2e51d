"""What each run cost, from its token counts and a table of prices, as providers bill them."""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...files.cells import Dialect, fold, keyword, some_of
from ...support import checks
from .columns import Log
from .failures import NO_FIGURE
from .finished import Runs
from .headings import BESIDE, PARENTS, UNKNOWN, WITHIN, by_convention, count_in, parent_of
from .meters import Meter, due
from .sources import Wanted
from .token_prices import MAIN_KINDS, TokenPrices, priced_kind

_NAME_IT = "tokens={{{0!r}: COLUMN}} (--tokens '{0}=COLUMN')"
_OF_A_JUDGE = re.compile("grad(er|ing)|judge|assertion", re.IGNORECASE)  # whose tokens are no cost of the run


class TokenMeter(Meter):
    """Charges each kind of token once: a part that lies within its parent count is taken out of that."""

    def __init__(self, prices: Any, counts: Mapping[str, str] | None, beside: Sequence[str] | None, dialect: Dialect):
        super().__init__("token count")
        self.prices, self.beside = TokenPrices(prices, dialect), beside
        if not isinstance(counts := counts or {}, Mapping):
            raise InputError(f"tokens is {checks.shown(counts)}; map kinds to columns, as in {{'input': 'n_in'}}.")
        for kind in (kind for kind in counts if priced_kind(kind) not in self.prices.columns):
            raise checks.unknown("kind of token", kind, self.prices.columns, self.prices.source)
        self.named = {priced_kind(kind): heading for kind, heading in counts.items()}
        self.readings: dict[int, list[str]] = {}  # for each part, where it lay and how we know, or "" if we do not

    def wanted(self) -> Wanted:
        return Wanted(dict.fromkeys(self.named.values(), ""), tokens=True)

    def cells(self, log: Log, runs: Runs) -> dict[int, np.ndarray]:
        self.kinds, self.headers, cells = self._kinds(log), log.headers, {}
        self.by_model = self._by_model()
        for kind, (first, *others) in (pair for usage in self.by_model.values() for pair in usage.items()):
            # Logs of several vendors' models spell a count in several ways; each run's first is taken.
            unread = runs.metered
            for c in (first, *others):
                filled = runs.metered & ~log.columns[c].says(NO_FIGURE)
                cells[c], unread = unread & filled, unread & ~filled
                both = np.flatnonzero(filled & cells[first])[:1000]
                if kind in ("input", "output") and log.columns[first].at(both) != log.columns[c].at(both):
                    warn(
                        f"{log.source}: {log.headers[first]!r} and {log.headers[c]!r} give a run two counts of {kind} "
                        f"tokens. The first is used; choose with {_NAME_IT.format(kind)}."
                    )
        self.required = [[c for c in cells if self.kinds[c] == k] for k in MAIN_KINDS if k in self.prices.columns]
        for own in self.required:
            cells[own[0]] |= ~np.any([cells[c] for c in own], axis=0) & due(log, own[0], runs)
        return cells

    def _kinds(self, log: Log) -> dict[int, str]:
        """What each column counts, with the one to prefer first."""
        priced, headers = self.prices.columns, log.headers
        known = {*priced, *(() if "total" in priced else (*MAIN_KINDS, *PARENTS))} - self.named.keys()
        kinds = {log.column(heading): kind for kind, heading in self.named.items()}
        for c in sorted(log.columns, key=lambda c: (not by_convention(headers[c]), headers[c].count("."))):
            is_ours = (kind := count_in(headers[c])) in known and not _OF_A_JUDGE.search(headers[c].rpartition(".")[0])
            if kind and is_ours and not log.columns[c].where(lambda cell: str(cell)[0] in "[{").any():
                kinds.setdefault(c, kind)
        for kind in priced:
            if kind not in kinds.values() and (kind in MAIN_KINDS or priced.keys().isdisjoint(kinds.values())):
                raise InputError(
                    f"{self.prices.source} prices {kind} tokens, but {log.source} has no {f'{kind}_tokens'!r} among "
                    f"{some_of(headers.values())}. Name their count with {_NAME_IT.format(kind)}, or drop the price."
                )
        parts = [headers[c] for c, kind in kinds.items() if parent_of(kind)]
        for heading in (heading for heading in self.beside or () if headers[log.column(heading)] not in parts):
            raise checks.unknown("part of a count", heading, parts, keyword("tokens_beside"))
        return kinds

    def _by_model(self) -> dict[str, dict[str, list[int]]]:
        """Each kind's columns, for each model that they are nested under. The model "" is the run's action."""
        holders = {self.headers[c].rpartition(".")[0] for c, kind in self.kinds.items() if kind in MAIN_KINDS}
        splits = ((name, dot.end()) for name in sorted(holders) for dot in re.finditer(r"\.", name))
        nest = next((name[:k] for name, k in splits if self.prices.names_for(name[k:]) and not self.named), "")
        models = {f"{name}.": name[len(nest) :] for name in holders if nest and name.startswith(nest)} or {"": ""}
        by_model: dict[str, dict[str, list[int]]] = {}
        for c, kind in self.kinds.items():
            if starts := [start for start in models if self.headers[c].startswith(start)]:
                by_model.setdefault(models[max(starts, key=len)], {}).setdefault(kind, []).append(c)
        return by_model

    def spent(self, log: Log, runs: Runs, figures: Mapping[int, np.ndarray]) -> np.ndarray:
        spent = sum(self._charge(model, log, runs, figures) for model in self.by_model)
        if unknown := [log.headers[c] for c, own in self.readings.items() if "" in own]:
            raise InputError(
                f"{log.source}: no total shows whether the input and output counts include {some_of(unknown)}. "
                f"Tools differ, so list the columns that they leave out with {keyword('tokens_beside')}, or say 'none'."
            )
        is_missing = [np.isnan(np.stack([figures[c] for c in own])).all(axis=0) for own in self.required]
        return np.where(np.any(is_missing, axis=0), np.nan, spent)

    def _charge(self, model: str, log: Log, runs: Runs, figures: Mapping[int, np.ndarray]) -> np.ndarray:
        usage, spent, counted = self.by_model[model], np.zeros(len(log)), np.zeros(len(log))
        read = {kind: np.fmax.reduce([figures[c] for c in own]) for kind, own in usage.items()}
        counts = {kind: np.nan_to_num(own) for kind, own in read.items()}
        prices, by_total = self.prices.of_runs(model, runs, counts), _by_total(counts)
        for kind in (kind for kind in usage if kind != "total" or kind in self.prices.columns):
            parent, within = parent_of(kind), np.zeros(len(log), bool)
            for c in usage[kind] if kind in by_total else ():
                within |= self._is_within(c, figures[c], read[parent], by_total[kind], runs)
            spent += counts[kind] * np.nan_to_num(prices[kind] - within * np.nan_to_num(prices.get(parent, 0.0)))
            counted += counts[kind] * ~within * (kind != "total")
            if (unpriced := np.isnan(prices[kind]) & (counts[kind] > 0) & (~within | ("cache" in kind))).any():
                warn(
                    f"{self.prices.source} has no price for {log.headers[usage[kind][0]]!r}, so those tokens are "
                    f"unpriced, and cost {'as much as other input' if within[unpriced].all() else 'nothing'}. "
                    "A price's heading needs its unit, as in 'output per million' or 'cached per million'."
                )
        if 0 < 0.01 * counted.sum() < abs(more := np.nansum(read.get("total", np.nan) - counted)):
            warn(
                f"{log.source}: the totals have {abs(more):,.0f} tokens {'more' if more > 0 else 'fewer'} than were "
                f"charged. Check that each kind has a price, and name any other count with {keyword('tokens')}."
            )
        return spent

    def _is_within(self, c: int, own: np.ndarray, parent: np.ndarray, by_total: np.ndarray, runs: Runs) -> np.ndarray:
        """[run]. The first evidence that tells anything decides. A run with no total follows its action's others."""
        evidence = [
            ("as given", BESIDE * (fold(self.headers[c]) in map(fold, self.beside or ()))),
            ("by the total", BESIDE * (by_total == BESIDE)),
            ("since it exceeds that", BESIDE * runs.majority(own > parent)),
            ("by the total", np.where(by_total, by_total, runs.majority(by_total * (own > 0)))),
            ("by its convention", by_convention(self.headers[c])),
            ("as given", WITHIN * (self.beside is not None)),
        ]
        undecided, within = own > 0, np.zeros(len(own), bool)
        for reason, place in evidence:
            for side in np.where(np.setdiff1d(undecided * place, UNKNOWN) == WITHIN, "within", "beside"):
                self.readings.setdefault(c, []).append(f"{side} the {parent_of(self.kinds[c])}, {reason}")
            within, undecided = within | (undecided & (place == WITHIN)), undecided & (place == UNKNOWN)
        if undecided.any():
            self.readings[c] = [""]
        return within

    def in_words(self) -> str:
        notes = {c: f" ({'; or '.join(dict.fromkeys(own))})" for c, own in self.readings.items()}
        counts = (pair for usage in self.by_model.values() for pair in usage.items())
        charged = (own for kind, own in counts if kind != "total" or kind in self.prices.columns)
        used = " and ".join(" or ".join(self.headers[c] + notes.get(c, "") for c in own) for own in charged)
        return f"the mean of {used} at each model's prices{self.prices.assumed}"


def _by_total(counts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each part, [run]: where it lies in every reading that adds up to the run's total, or else `UNKNOWN`."""
    if not (parts := [kind for kind in counts if parent_of(kind) in counts]):
        return {}
    rest = counts.get("total", np.nan) - sum(counts[kind] for kind in counts.keys() - {*parts, "total"})
    beside = np.array(list(product((False, True), repeat=len(parts))))  # [reading, part]
    adds_up = beside @ np.array([counts[kind] for kind in parts]) == rest
    return dict(zip(parts, BESIDE * (beside.T @ adds_up) + WITHIN * (~beside.T @ adds_up), strict=True))
