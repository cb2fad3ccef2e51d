"""Commands for the author of a formulation: is it right, and is it stronger?"""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pyomo_menus as pm

from ..errors import InputError, MenuError, import_extra
from . import options as flags
from .options import Formulations, Json, Reading, Solver, Solvers, group, loaded
from .output import check_output, emit, wrote

Keywords = dict[str, Any]
Progress = Annotated[bool | None, Option(help="Show progress.  [default: on a terminal]")]
PICTURES = [".png", ".pdf", ".svg"]


@group(flags.options)
def check(
    formulation: Annotated[str, Argument(metavar="FORMULATION", callback=loaded, help="A name, or FILE.py:CLASS.")],
    like: Annotated[
        str | None, Option(callback=loaded, help="What it should agree with.  [default: two-part, under its scheme]")
    ] = None,
    solver: Solver = "highs",
    markets: Annotated[int, Option(help="How many small markets to try.")] = 90,
    time_limit: Annotated[float, Option(help="Seconds for the whole check.")] = 15,
    seed: Annotated[int, Option(help="Another seed gives other markets.")] = 0,
    output: Annotated[Path | None, Option("--output", "-o", help="Save the market that shows a fault.")] = None,
    progress: Progress = None,
    json: Json = False,
    *,
    options: flags.Options,
) -> None:
    """Look for a small market on which a formulation is wrong. It exits with 1 if there is one."""
    from ..files.markets import MARKET_SUFFIXES

    check_output(output, suffixes=MARKET_SUFFIXES)
    limits: Keywords = {"markets": markets, "time_limit": time_limit, "seed": seed, "progress": _is_shown(progress)}
    verdict = options.call(pm.check_formulation, formulation, like, solver=solver, **limits)
    emit(verdict, json)
    if verdict.market and output:
        pm.write_market(verdict.market, output)
        wrote(output)
    if not verdict:
        raise MenuError(f"{formulation} {verdict.fault}.")


@group(flags.options, flags.reading)
def benchmark(
    markets: Annotated[list[Path], Argument(metavar="MARKET...", help="One or more market files.")],
    formulation: Formulations = None,
    solver: Solvers = None,
    time_limit: Annotated[float, Option(help="Seconds for the solver in each run, or inf.")] = 60,
    seeds: Annotated[int, Option(help="How many of the solver's random seeds to try.")] = 1,
    gap: flags.Gap = None,
    threads: Annotated[int, Option(help="The solver's threads.")] = 1,
    solver_option: flags.SolverOptions = None,
    output: flags.Resumable = None,
    latex: Annotated[Path | None, Option(help="Write the summary to this .tex file.")] = None,
    profile: Annotated[Path | None, Option(help="Draw the performance profile in a .png, .pdf or .svg file.")] = None,
    gaps: Annotated[Path | None, Option(help="Draw the final gaps in a .png, .pdf or .svg file.")] = None,
    workers: Annotated[int | None, Option(help="Local processes. More than one slow each other.  [default: 1]")] = None,
    scheduler: flags.Scheduler = None,
    progress: Progress = None,
    log: flags.Log = False,
    json: Json = False,
    *,
    options: flags.Options,
    reading: Reading,
) -> None:
    """Time formulations on solvers, with each model as written."""
    from ..files.disk import replacing, write_text

    check_output(output, *markets, suffixes=flags.RESUMABLE_SUFFIXES)
    check_output(latex, suffixes=[".tex"])
    for picture in filter(None, (profile, gaps)):
        check_output(picture, suffixes=PICTURES)
        import_extra("matplotlib", "plot")
    if profile and gaps and profile.resolve() == gaps.resolve():
        raise InputError(f"--profile and --gaps both name {gaps}; give each a file of its own.")
    settings: Keywords = {"gap": gap, "threads": threads, "solver_options": flags.pairs(solver_option), "log": log}
    settings |= {"time_limit": time_limit, "seeds": seeds, "progress": _is_shown(progress) and not log}
    study = options.call(
        pm.benchmark,
        {str(path): reading.market(path) for path in markets},
        flags.names(formulation) or "two-part",
        flags.names(solver) or None,
        output=output,
        workers=workers,
        scheduler=scheduler,
        **settings,
    )
    emit(study, json)
    if not study.complete:
        raise MenuError("The study is incomplete." + " Run the same command to resume it." * (output is not None))
    if latex:
        write_text(latex, study.to_latex())
        wrote(latex)
    for path, plot in [(profile, "plot_profile"), (gaps, "plot_gaps")]:
        if path:
            from ..views.canvas import off_screen

            with replacing(path) as scratch:
                getattr(pm, plot)(study, off_screen()).figure.savefig(scratch, dpi=200)
            wrote(path)
    if all(run.solve_seconds is None for run in study.runs):
        raise MenuError("No solver ran. The table gives the reasons.")


def _is_shown(progress: bool | None) -> bool:
    return sys.stderr.isatty() if progress is None else progress
