"""From a log of runs and a table of buyer types to a market."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..domain.market import Market, check_size
from ..errors import InputError, warn
from ..files.cells import Dialect, MissingColumnError, fold, keyword, quoted, some_of
from ..files.documents import errors_in
from ..support import checks
from .accounts import Accounts, Tallied, question_pooling
from .buyers import FAILED, Buyers, read_buyers
from .logs.bands import divide, question_direction
from .logs.columns import Log
from .logs.costing import Costing, chosen_meter, cost_columns, stated_costs
from .logs.failures import Failures
from .logs.finished import Runs, named_outcomes, runs_in, score_cells, scores_of
from .logs.headings import is_average_heading
from .logs.meters import Meter
from .logs.selection import action_heading, conditions, read_log, select
from .logs.sources import Wanted
from .logs.totals import counts_of, passes_and_misses

FEW_RUNS = 20
MOST_DESCRIBED = 200  # actions whose runs the description lists
_NAME_ACTION = f"Name the column of actions with {keyword('action')}, or give a column for each as {keyword('score')}."
_NAME_RESULT = f"Name the column of scores with {keyword('score')}, or of outcomes with {keyword('outcome')}."


def estimate(
    runs: Any,
    types: Any,
    *,
    action: str | Sequence[str] = "action",
    score: str | Sequence[str] = "score",
    outcome: str | Sequence[str] | None = None,
    lower_is_better: bool | None = None,
    bands: int | float | str | Sequence[float | str] | None = None,
    status: str | None = None,
    cost: str | None = None,
    duration: str | None = None,
    rate: float | str | None = None,
    duration_unit: str | None = None,
    token_prices: Any = None,
    tokens: Mapping[str, str] | None = None,
    costs: Any = None,
    values: Sequence[str] | None = None,
    name: str | None = None,
    weight: str | None = None,
    min_runs: int = FEW_RUNS,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    types_sheet: str | None = None,
    where: Mapping[str, Any] | None = None,
    failed_if: str | Sequence[str] | None = None,
    records: str | None = None,
    count: str | None = None,
    tokens_beside: str | Sequence[str] | None = None,
    failed_cost: float | None = None,
    by: str | None = None,
    volume: str | None = None,
    groups: str | None = None,
) -> Market:
    """Measure each action's mean cost and outcome odds. The market's `description` says how the log was read.

    runs: the log, as a CSV, TSV, xlsx, JSON Lines, JSON, Parquet or Feather file, perhaps compressed, a data frame or a
        list of records. A list of files or a folder is one log. A nested field goes by its dotted name, such as
        `usage.input_tokens`.
    types: a table of buyer types or a survey, as a CSV, TSV or xlsx file or a data frame. It has each buyer's value
        for each band of the score, worst first. A column `failed` has the value of a run with no score, by default 0.

    action: the column, or columns, of the log that tell actions apart. With none, each file's name is one.
    score: the column of scores, which may be numbers, true and false, or pass and fail. A list means a log with one
        column for each action; `costs` then prices them, and can stand in for the list.
    outcome: in place of `score` and `bands`, the column, or list of them, that names each run's outcome.
    lower_is_better: True for a loss or an error rate. False silences the warning that the score may be one.
    bands: the scores at which each better band starts, such as [0.8, "90%"], or a number of equally full bands.
        By default there are as many equally full bands as `types` has columns of values.
    status: the column of each run's state. A run that it calls crashed or pruned then fails, whatever its score.
        Runs in progress are left out in any case, by this column or by one called `status` or `state`.
    failed_if: a column, or several. A run with anything there but 0 or false has failed, whatever its score.
    where: the rows to use, as in {"kind": "binary"}. A list allows several values.
    records: where the list of runs is in a JSON document, as in "results.results".
    count: the column of how many runs a row sums up. Its score is then the share that passed, and its cost their total.

    cost: the column of costs; by default `cost`.
    duration, rate: a column of durations, and the cost of a second, or of a stated unit as in "2.5/hour".
        If the durations and the rate are all plain numbers, the rate is per unit of that column.
    duration_unit: the unit of durations that are plain numbers; by default any that the heading states, else seconds.
    token_prices: a table with a row for each model, and columns such as `input per million` and `output per million`.
    tokens: the log's column of counts for each kind of token, such as {"input": "n_in"}, if it has an unusual name.
    tokens_beside: the columns of cached or reasoning tokens that the input or output count leaves out, or "none".
        It is needed only when an error asks for it.
    failed_cost: the cost of a failed run for which the log has none, such as one that was cut off.
    costs: the cost of one run of each action, as a mapping or a table. For those actions it overrides the log.

    values: the columns of `types` that hold values, worst first; by default all but the name, weight and remarks.
    name: the column of `types` that names the buyers; by default `name`, and without one they are numbered.
    weight: the column of their weights; by default `weight`, and without one they count equally.

    by: the log's column of buyers. Each then has its own odds and costs, drawn toward everyone's where its runs are
        few. It is matched with the column of `types` that has the same heading, or else with the names.
    volume: the column of `types` with each buyer's jobs in a period. Values stay per job.
    groups: the column of `types` with each buyer's groups, between commas or semicolons; by default `groups`.

    min_runs: warn about actions with fewer runs than this.
    encoding, decimal: the files' encoding and decimal mark, if an error or a warning asks for them.
    sheet, types_sheet: the worksheet of `runs`, and of `types`, if several fit.
    """
    if outcome is not None and (score != "score" or bands is not None or lower_is_better):
        raise InputError("A column of outcomes needs no score, bands or lower_is_better; give one or the other.")
    if count is not None and bands is not None:
        raise InputError("With a count, the score is the share that passed, so give no bands.")
    dialect = Dialect(encoding, decimal)
    listed = [tokens_beside] if isinstance(tokens_beside, str) else checks.items(tokens_beside or [], "tokens_beside")
    beside = None if tokens_beside is None else [each for each in listed if fold(each) != "none"]
    meter = chosen_meter(cost, duration, rate, duration_unit, token_prices, tokens, beside, dialect)
    failed_cost = None if failed_cost is None else checks.number(failed_cost, "failed_cost", least=0)
    stated = stated_costs(costs, dialect)
    value_columns = values if isinstance(values, str | None) else _headings(values, "values")
    optional = {"count": count, "records": records, "by": by, "volume": volume, "groups": groups}
    count, records, by, volume, groups = (x and checks.name(x, key) for key, x in optional.items())
    of_types = Dialect(encoding, decimal, types_sheet, "types_sheet")
    buyers = read_buyers(types, name, weight, value_columns, of_types, by, volume, groups)
    failures = Failures(
        status and checks.name(status, "status"), _headings(failed_if, "failed_if") if failed_if else []
    )
    source = _Source(
        runs, replace(dialect, sheet=sheet), records, conditions(where), failures, count, by, buyers.known_as
    )
    result = score if outcome is None else outcome
    log, found, labels = _read_runs(source, action, result, meter, stated)
    check_size(len(buyers.names), sum(len(own.actions) for own in found), len(buyers.bands))

    costing = Costing(log, found, meter, stated)
    cells = costing.cells | {own.column: score_cells(log, own) for own in found if outcome is None}
    finished = np.any([own.finished for own in found], axis=0)
    figures = log.figures(cells | ({log.column(count): finished} if count else {}))
    counts = counts_of(log, log.column(count), figures, finished) if count else np.ones(len(log))
    # Either there is one column with all the actions, or column k is action k.
    whose = np.concatenate([k + own.action[own.finished] for k, own in enumerate(found)])
    rows = np.concatenate([np.flatnonzero(own.finished) for own in found])
    weights = counts[rows]
    heading = result if isinstance(result, str) else "score"
    if outcome is None:
        question_direction([log.headers[own.column] for own in found], buyers, lower_is_better)
        scores, sense = scores_of(log, found, figures), f"{'Lower' if lower_is_better else 'Higher'} is better."
        if count:
            scores, weights, scale = passes_and_misses(log, found, scores, weights)
            rows, whose, sense = (
                np.tile(rows, 2),
                np.tile(whose, 2),
                f"{sense} It is the {scale} of a row's runs that score 1.",
            )
        outcomes, cuts = divide(scores, buyers.bands, bands, bool(lower_is_better))
        reading = f"Bands of {heading}: {cuts}. {sense}"
    else:
        outcomes = named_outcomes(log, found, buyers.bands)
        reading = f"Outcomes, as the log names them in {heading}: {', '.join(buyers.bands)}."
    actions = checks.unique_names([name for own in found for name in own.actions], "action")
    grid = np.zeros((len(actions), len(buyers.bands) + 1))
    np.add.at(grid, (whose, outcomes), weights)
    means, spent = costing.measured(figures, counts, failed_cost)
    sizes = {action: round(own.sum()) for action, own in zip(actions, grid, strict=True)}
    first = 0 if buyers.values_failure or grid[:, 0].any() else 1  # is `failed` an outcome?
    tallied = Tallied(rows, whose, outcomes, weights, (spent / np.where(counts > 0, counts, np.nan))[rows])
    own_figures = {"volumes": buyers.volumes, "groups": buyers.groups}
    if accounts := Accounts(log, by, buyers, tallied) if by else None:
        odds, own_figures["type_runs"] = accounts.odds(grid)
        own_figures["type_probabilities"] = odds[..., first:]
        own_figures["type_costs"] = accounts.costs(
            found[0].action, spent, counts, np.array([means[a] for a in actions])
        )
    else:
        question_pooling(log, buyers, tallied, [*cells, *map(log.column, labels), found[0].column], grid.shape)

    if few := {action: size for action, size in sizes.items() if size < min_runs}:
        hint = f" If a row sums up many runs, name their number with {keyword('count')}." * (max(sizes.values()) == 1)
        warn(
            f"These actions have few runs, under {min_runs}, so their odds are rough: {_with_counts(few, 20)}. "
            f"Log more runs of them.{hint}"
        )
    is_total = bool(count and costing.cells) and not is_average_heading(costing.meter.heading)
    if_failed = "" if failed_cost is None else f" A failed run with no cost in the log costs {failed_cost:g}."
    left_out = ", ".join(f"{rows:,} {reason}" for reason, rows in log.left_out.items() if rows)
    description = [
        f"Odds and costs measured from {sum(sizes.values()):,} runs.",
        f"Runs of each action: {_with_counts(sizes, MOST_DESCRIBED)}.",
        reading,
        f"Costs: {costing.in_words()}{', shared among a row of runs' * is_total}.{if_failed}",
        f"Actions: by {' and '.join(labels) or 'column'}.{source.in_words()}",
        f"Rows: {(finished & (counts > 0)).sum():,} used"
        f"{f' from {len(log.files):,} files' * bool(log.files)}; left out: {left_out or 'none'}. "
        f"Runs that failed: {round(weights[outcomes == 0].sum()):,}.",
        f"Buyers: {len(buyers.names):,}, {'with weights' if buyers.weighted else 'equally weighted'}."
        + ("" if buyers.volumes is None else f" Jobs in a period: {volume}, {buyers.volumes.sum():,.0f} in all."),
        *([accounts.in_words()] if accounts else []),
    ]
    market = _market(dict(zip(actions, grid, strict=True)), first, means, buyers, "\n".join(description))
    with errors_in(buyers.source):
        return market.replace(**own_figures) if any(x is not None for x in own_figures.values()) else market


@dataclass(frozen=True)
class _Source:
    """The log, and the options that say which rows it has and what they stand for."""

    runs: Any
    dialect: Dialect
    records: str | None
    where: Mapping[str, Sequence[Any]]
    failures: Failures
    count: str | None
    by: str | None
    buyers: Collection[str]

    def read(self, results: list[str], labels: list[str], spending: Wanted) -> tuple[Log, list[Runs], list[str]]:
        is_default = labels == ["action"]
        named = [self.failures.status, *self.where, self.count]
        required = dict.fromkeys([] if is_default else labels, _NAME_ACTION) | dict.fromkeys(results, _NAME_RESULT)
        required |= dict.fromkeys(filter(None, named), "") | dict(spending.required)
        required |= {self.by: f"Name the column of buyers with {keyword('by')}."} if self.by else {}
        optional = [
            *labels,
            *self.failures.failed_if,
            *spending.optional,
        ]  # a file with no errors may lack their column
        wanted = Wanted(required, optional, spending.tokens, () if self.by else self.buyers)
        log = read_log(self.runs, wanted, self.dialect, self.records)
        log.require(dict.fromkeys(self.failures.failed_if, ""))
        labels = [action_heading(log, _NAME_ACTION)] if is_default else labels
        select(log, self.where)
        return log, runs_in(log, results, labels, self.failures, bool(self.count), self.by), labels

    def in_words(self) -> str:
        parts = [f" Only where {heading} is {' or '.join(map(str, values))}." for heading, values in self.where.items()]
        parts += [f" A run with anything in {heading} failed." for heading in self.failures.failed_if]
        parts += [f" A run failed if its {self.failures.status} says so."] * bool(self.failures.status)
        return "".join(parts + [f" A row sums up {self.count} runs."] * bool(self.count))


def _market(
    tally: Mapping[str, np.ndarray], first: int, costs: Mapping[str, float], buyers: Buyers, description: str
) -> Market:
    """`tally` counts each action's runs by outcome, with the failed ones first. Outcomes start at `first`."""
    actions = []
    for name, counts in tally.items():
        runs = round(counts.sum())
        actions.append({"name": name, "cost": costs[name], "probabilities": counts[first:] / runs, "runs": runs})
    rows = zip(buyers.names, buyers.weights.tolist(), buyers.values[:, first:].tolist(), strict=True)
    types = [{"name": name, "weight": weight, "values": values} for name, weight, values in rows]
    with errors_in(buyers.source):
        return Market([FAILED, *buyers.bands][first:], actions, types, description)


def _headings(given: str | Sequence[str], option: str) -> list[str]:
    if not (headings := [given] if isinstance(given, str) else checks.items(given, option)):
        raise InputError(f"{option} is empty; name at least one column.")
    return list(checks.unique_names(headings, "column"))


def _read_runs(
    source: _Source,
    action: str | Sequence[str],
    result: str | Sequence[str],
    meter: Meter | None,
    costs: Mapping[str, float],
) -> tuple[Log, list[Runs], list[str]]:
    """The log has a row for each run, or else a column for each action. Last come the headings that name actions."""
    if not isinstance(result, str):
        if action != "action" or meter is not None:
            raise InputError(
                f"With a column for each action, give {keyword('costs')}, and no column of actions or costs."
            )
        return source.read(_headings(result, "score"), [], Wanted())
    try:
        return source.read([result], _headings(action, "action"), cost_columns(meter, costs))
    except MissingColumnError as missing:
        if not costs or meter is not None or (action, result) != ("action", "score"):
            raise
        try:
            return source.read(list(costs), [], Wanted())
        except MissingColumnError:
            hint = f"If each action has a column, {keyword('costs')} must name only those; it has {some_of(costs)}."
            raise InputError(f"{missing} {hint}") from None


def _with_counts(counts: Mapping[str, int], most: int) -> str:
    listed = [f"{quoted(name)} ({count:,})" for name, count in list(counts.items())[:most]]
    return ", ".join(listed) + (f" and {len(counts) - most:,} more" if len(counts) > most else "")
