"""One self-contained HTML page on which a manager can decide."""

import base64
import io
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..audit.evaluation import Evaluation, audit, evaluate
from ..domain.market import Market
from ..errors import AuditError, InputError, import_extra
from ..estimation.choices.fit import Fit
from ..files.disk import PathLike, write_text
from ..files.menus import as_menu
from ..modeling.formulation import Formulation
from ..modeling.options import with_option_rules
from ..modeling.registry import DEFAULT, SOLVE_OPTIONS, check_unchanged
from ..runner.result import Result
from ..runner.solve import FormulationLike, check_settings, solve
from ..studies.published import Published
from ..support import checks
from ..support.watch import one_ctrl_c
from . import alternatives, bills, canvas, charts, findings
from .alternatives import SIDE_SECONDS, Budget, Option
from .basis import Basis, Figures, volume_error_of
from .pages import render
from .simulator import seller_of, simulator_for
from .units import Units

MAIN_PARTS = 6  # of the time limit for the menu itself, where each other solve has 1


@one_ctrl_c()
def report(
    market: Market | Fit,
    path: PathLike | None = None,
    formulation: FormulationLike = DEFAULT,
    *,
    result: Result | Published | None = None,
    title: str = "Pricing report",
    step: float | None = None,
    margin: float = 0.0,
    value_error: float | None = None,
    current: Any = None,
    currency: str = "",
    respondents: bool | int | None = None,
    buyers: float | None = None,
    simplest: bool | None = None,
    simulator: bool = True,
    buyer_word: str | None = None,
    job_word: str | None = None,
    period_word: str | None = None,
    volume_error: float | None = None,
    fee_step: float | None = None,
    **keywords: Any,
) -> str:
    """The page for a manager: the prices to publish, the profit to expect, and the reasons. It needs the plot extra.

    market: the market to price, or a fit from `learn`. The page then leads with the fit's forecast, and by default
        has up to three contracts.
    path: where to write the page, which is returned in any case.
    formulation: the scheme to solve, unless there is a `result`.
    result: a result or a `Published` to report on.
    title: the page's heading.
    step, fee_step, margin, value_error: with any of these, the page shows the prices that `publish` gives for them.
    current: today's menu, or anything that `read_menu` takes. The page shows the gain and who would move, or says
        to keep today's prices.
    currency: a sign or a code for sums of money, such as `$` or `EUR`.
    respondents: whether the types are a sample of buyers, as in `stress`. If so, the range includes sampling error.
    buyers: the number of potential buyers, for totals of customers, revenue, cost and profit. Where each type is one
        [account](accounts.md), it is by default their number.
    simplest: whether to lead with a simpler menu that earns within 1%. By default it does, unless given a `Published`.
    simulator: false leaves out the section of `explore`, which holds every type's values.
    buyer_word, job_word, period_word: what the page calls a buyer, a job and the period, such as `account`, `ticket`
        and `month`. Give an irregular plural after a slash, as in `person/people`.
    volume_error: by what fraction each account's volume is off, in expected figures and ranges. By default a
        `Published`'s, or else 20% if the market has volumes.
    keywords: those of `solve`, and the formulation's options. `time_limit` is for the whole report.
    """
    settings = {key: value for key, value in keywords.items() if key in SOLVE_OPTIONS}
    check_settings(settings)  # these fail before the solving, not after
    basis = Basis.of(
        market,
        step=step,
        fee_step=fee_step,
        margin=margin,
        value_error=value_error,
        seed=settings.get("seed") or 0,
        respondents=respondents,
        volume_error=volume_error_of(result) if volume_error is None else volume_error,
    )
    units = Units.of(basis.market, currency, buyers, buyer_word, job_word, period_word, bool(respondents))
    if units.is_census and respondents is None:  # a seller's own accounts are no sample
        basis = replace(basis, respondents=False)
    if not isinstance(result, Result | Published | None):
        raise InputError(f"Give a Result or a Published; not {checks.shown(result)}.")
    given = result.original if isinstance(result, Published) else result
    if isinstance(given, Result):
        check_unchanged(given.solved_as or given.label, keywords, "pm.solve")
    if isinstance(result, Published):
        if basis.publishes:
            raise InputError("This menu is published already; give its steps, margin and value_error to pm.publish.")
        seed = result.stress.seed if result.stress else basis.seed
        grid = {key: getattr(result, key) for key in ("step", "fee_step", "margin", "value_error")}
        basis = replace(basis, **grid, seed=seed)
    market, to_publish = basis.market, basis.publishes and not isinstance(result, Published)
    others = 3 + market.has_accounts + len(market.rules)
    parts = MAIN_PARTS * (result is None) + 2 * to_publish + others * (1 + basis.publishes)
    budget = Budget(settings, parts, reserve=0.5 + 2 * basis.stress_seconds)  # for the last replays and the picture
    import_extra("matplotlib", "plot")
    today = None if current is None else evaluate(market, as_menu(current))

    is_sized_by_us = bool(basis.fit) and result is None and isinstance(formulation, str) and "(" not in formulation
    if result is None:
        size: dict[str, Any] = {"max_contracts": 3} if is_sized_by_us else {}
        result = solve(market, formulation, **size | keywords | budget.take(MAIN_PARTS, SIDE_SECONDS if size else None))
    elif isinstance(result, Published):
        simplest = bool(simplest)
    if isinstance(result, Result) and to_publish:
        result = basis.priced(market, result, **budget.take(2))
    seller = seller_of(result, max_contracts=keywords.get("max_contracts")) if is_sized_by_us else seller_of(result)
    contents = _contents(basis, units, _audited(market, result), today, seller, budget, simplest is not False)
    printed, solved = contents["printed"], contents["solved"]
    if simulator and len(printed.menu):
        contents["simulator"] = simulator_for(basis, units, printed, today, solved.edits if solved else (), seller)
    page = render("report.html", units, printed.revenue, title=title, **contents)
    if path is not None:
        write_text(path, page)
    return page


def _audited(market: Market, subject: Result | Published) -> Result | Published:
    """Anew, since it may come from another market."""
    if not isinstance(subject, Published):
        return _in_market(market, subject)
    original = subject.original
    if isinstance(original, Result):
        with suppress(AuditError):  # only the published prices need suit this market
            return replace(subject, result=_in_market(market, subject.result), original=_in_market(market, original))
    original = original and evaluate(market, original.menu)
    return replace(subject, result=_in_market(market, subject.result), original=original)


def _in_market(market: Market, result: Result) -> Result:
    """What was proved about another market does not hold in this one."""
    own = with_option_rules(market, result.solved_as) if result.solved_as else market
    if result.market is own or result.market == own:  # comparing two surveys is slow
        return result
    audited = audit(market, result.menu, result.choices)
    earns_the_same = math.isclose(audited.objective_value, result.evaluation.objective_value, rel_tol=1e-9)
    if (result.market is None and earns_the_same) or not result.is_for_the_market:
        return replace(result, audited=audited)
    return replace(
        result,
        audited=audited,
        market=market,
        objective_value=audited.objective_value,
        bound=None,
        status="approximate",
    )


def _contents(
    basis: Basis,
    units: Units,
    subject: Result | Published,
    today: Evaluation | None,
    seller: Formulation,
    budget: Budget,
    may_simplify: bool,
) -> dict[str, Any]:
    market, origin = basis.market, subject.original if isinstance(subject, Published) else subject
    solved, figures = origin if isinstance(origin, Result) else None, basis.figures(subject.printed)
    sells = any(figures.shares.values()) or any(subject.printed.shares.values())
    own = lead = near = Option("", solved, subject, figures.value)
    simpler, rule_costs = [], []
    # Other schemes, and the market without a rule, would ignore the user's edits, so the comparison would not be fair.
    if solved and not solved.edited and solved.is_for_the_market:
        own = lead = near = Option.of(alternatives.own_title(solved, subject, units), basis, solved, subject)
        simpler = alternatives.simpler_schemes(basis, solved, budget, units) if sells else []
        rule_costs = alternatives.costs_on_basis(basis, own, budget) if solved.solved_as else []
        near = alternatives.simplest(own, simpler) if alternatives.holds_all_simpler(solved) else own
        lead = near if may_simplify else own
    assert lead.priced
    published, printed = lead.priced if isinstance(lead.priced, Published) else None, lead.priced.printed
    final = lead.priced.result if isinstance(lead.priced, Published) else lead.priced
    return {
        "market": market,
        "basis": basis,
        "own": own,
        "lead": lead,
        "near": near,
        "simpler": simpler,
        "rule_costs": rule_costs,
        "solved": solved,
        "published": published,
        "doubts": findings.doubts(basis, printed.menu),
        "warnings": findings.solver_warnings(market, solved, final, but=published.stress if published else None),
        "printed": printed,
        "figures": basis.figures(printed),
        "exact": Figures.exact(printed),
        "expected": basis.expected(printed.menu),
        "estimate": basis.earnings(printed.menu).objective,
        "forecast": basis.forecast(printed.menu),
        "stress": basis.stress(printed.menu),
        "sells": sells,
        "today": today and findings.against_today(basis, today, printed, seller),
        "bars": findings.reasons_for_bars(basis, printed.menu),
        "takers": findings.takers(market, printed),
        "best_trade": findings.best_trade(market),
        "market_tables": findings.estimates(market, printed, units),
        "fragility": _fragility(basis, units, lead.priced, today) if sells else None,
        **(_single_accounts(market, today, printed) if market.has_accounts else {}),
    }


def _single_accounts(market: Market, today: Evaluation | None, new: Evaluation) -> dict[str, Any]:
    menus = {"today's prices": today, "the new prices": new}
    return {
        "changes": today and bills.changes(today, new),
        "losses": {name: bills.losses(evaluation) for name, evaluation in menus.items() if evaluation},
        "volumes": dict(zip(market.types, market.jobs.tolist(), strict=True)),
    }


def _fragility(basis: Basis, units: Units, subject: Result | Published, today: Evaluation | None) -> str:
    """A PNG as a data address. It bypasses pyplot, so no window opens and no figure is left behind."""
    from matplotlib.figure import Figure

    menus = {"the new prices": subject.printed.menu}
    if isinstance(subject, Published) and subject.original is not None:
        menus["the prices before publishing"] = subject.original.menu
    if today is not None:
        menus["today's prices"] = today.menu
    errors = sorted({*charts.ERRORS, basis.error, min(1.5 * basis.error, 1)})
    figure, image = Figure(layout="constrained"), io.BytesIO()
    ax = figure.add_subplot(label=canvas.FIT_FIGURE)
    charts.plot_fragility(basis.market, menus, ax, errors=errors, seed=basis.seed, volume_error=basis.error_in_volume)
    if units.in_all or units.has_periods or units.buyer != "buyer":
        ax.set_xlabel("typical error in values, in percent")
        ax.set_ylabel(f"expected, {units.per}", parse_math=False)
    if units.in_all:
        for line in ax.lines:
            line.set_ydata(units.scale * np.array(line.get_ydata()))
        ax.yaxis.set_major_formatter("{x:,.10g}")
        ax.set_ylim(*(units.scale * end for end in ax.get_ylim()))
    figure.savefig(image, format="png", dpi=200, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
