"""One self-contained HTML page that explains a menu to someone who has not seen the model."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..audit import Buyer, audit, evaluate
from ..display import amount, close_amount, in_full, percent
from ..errors import import_extra
from ..files.disk import PathLike, write_text
from ..market import Market
from ..modeling.registry import DEFAULT
from ..runner.result import Result
from ..runner.solve import FormulationLike, solve
from ..studies.compare import Comparison, Row, compare
from . import plots

SIMPLER = {
    "upfront-only": "Upfront prices only",
    "usage-only": "Usage prices only",
    "two-part(max_contracts=1)": "A single contract",
}
SIMPLER_SECONDS = 30  # for each, unless a limit is given: they are context, and can be far harder than the menu
MOST_LISTED = 200


def report(
    market: Market,
    path: PathLike | None = None,
    formulation: FormulationLike = DEFAULT,
    *,
    result: Result | None = None,
    title: str = "Pricing report",
    **keywords: Any,
) -> str:
    """Solve (unless given a `result`), compare simpler schemes, and return the page, written to `path` if given.

    Other keywords are those of `solve`.
    """
    import jinja2

    import_extra("matplotlib", "plot")  # before the solving, not after
    result = result or solve(market, formulation, **keywords)
    result = replace(result, audited=audit(market, result.menu, result.choices))
    evaluation = result.evaluation
    settings = {key: keywords[key] for key in ("solver", "gap", "threads", "seed", "progress") if key in keywords}
    others = [name for name in SIMPLER if name != result.label]
    limit = keywords.get("time_limit") or SIMPLER_SECONDS
    # Other schemes would ignore the user's edits, so the comparison would not be fair.
    simpler = Comparison((), None) if result.edited else compare(market, others, time_limit=limit, **settings)
    own = Row("This menu", result.solver, result.status, result)
    named = [replace(row, formulation=SIMPLER[row.formulation]) for row in simpler.rows]

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(amount=partial(amount, beside=evaluation.revenue), percent=percent)
    environment.filters.update(close_amount=close_amount, in_full=in_full)
    page = environment.get_template("report.html").render(
        title=title,
        market=market,
        result=result,
        evaluation=evaluation,
        printed=result.printed,
        worst_case=evaluate(market, result.menu, ties="against").profit,
        buyers=[(buyer, _why(buyer)) for buyer in result.printed.buyers[:MOST_LISTED]],
        simpler=named,
        market_tables=[table.html() for table in market.tables()],
        pictures={
            "menu": _picture(plots.plot_menu, result),
            "split": _picture(plots.plot_split, evaluation),
            "envy": _picture(plots.plot_envy, result),
            "schemes": _picture(plots.plot_comparison, Comparison((own, *named), simpler.h_mu)),
        },
    )
    if path is not None:
        write_text(path, page)
    return page


def _why(buyer: Buyer) -> str:
    if buyer.contract is None:
        return "No contract is worth more to it than the price."
    if buyer.surplus == 0:
        return "It pays the full value of its contract, and no other would leave it better off."
    if buyer.indifferent_to:
        return f"It would gain as much from contract {buyer.indifferent_to[0]}, so a higher price would send it there."
    rival = f"contract {buyer.tempted_by}" if buyer.tempted_by else "buying nothing"
    return f"Its next best choice, {rival}, is worse for it by {amount(buyer.lead or 0)}."


def _picture(plot: Callable[..., Any], subject: Any) -> str:
    """A PNG as a data address. It bypasses pyplot, so no window opens and no figure is left behind."""
    from matplotlib.figure import Figure

    figure, image = Figure(layout="constrained"), io.BytesIO()
    plot(subject, figure.add_subplot(label=plots.FIT_FIGURE))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's own text has the name in full
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
