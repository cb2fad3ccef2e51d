"""LP and MPS files for any solver."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.opt import WriterFactory

from ..domain.market import Market
from ..errors import InputError, NotApplicableError, warn
from ..modeling.base import Model
from ..modeling.compiled import Compiled
from ..modeling.registry import DEFAULT
from ..modeling.suffixes import for_the_solver
from ..modeling.ties import ties_matter
from ..runner.solve import FormulationLike, build, check_built
from ..solvers.flat import flat_model
from ..support.progress import ProgressOption, with_progress
from ..support.watch import announce
from .disk import PathLike, as_path, replacing, suffix_among, write_text
from .documents import to_json

RELAXATION = (
    "This model is a relaxation: it may place an indifferent buyer where a free one would not go.",
    "Its optimum can be above that of pyomo-menus solve, which settles such ties, and is never below.",
)


def export(
    source: Market | Model,
    path: PathLike,
    formulation: FormulationLike | None = None,
    *,
    progress: ProgressOption = False,
    **options: Any,
) -> Path:
    """Write a formulation as written, or a built model with your edits, as an .lp or .mps file.

    The file holds none of the user's names. A map to them is written beside it, and its path returned.
    An MPS file always minimises, as that is all that every solver reads alike: see `objective_sign` in the map.
    Where ties can matter, the file is only a [relaxation](solvers.md#export), and you get a warning.

    source: a market, or a model from `build`.
    path: the .lp or .mps file.
    formulation, options: for a market, as in `build`.
    progress: true shows on standard error how far a large model has got.
    """
    return with_progress(lambda: _export(source, path, formulation, options), progress)


def _export(
    source: Market | Model, path: PathLike, formulation: FormulationLike | None, options: dict[str, Any]
) -> Path:
    suffix = suffix_among(path, [".lp", ".mps"])
    if isinstance(source, Market):
        model = build(source, DEFAULT if formulation is None else formulation, **options)
    else:
        model = check_built(source, formulation, options)
    if model.formulation.needs_indicators:
        raise NotApplicableError(
            f"{model.formulation.label} has indicator constraints, which Pyomo cannot write to a file. "
            "Export another reformulation, such as bigm."
        )
    for each in for_the_solver(model):
        warn(
            f"The Suffix {each.name} is not in the file, which holds only rows, bounds and the objective. "
            "Give its data to your solver separately."
        )
    compiled = Compiled(model)
    program = compiled.program
    empty = np.diff(program.matrix.indptr) == 0
    if compiled.breaks_own_bounds() or (empty & ((program.row_lower > 0) | (program.row_upper < 0))).any():
        raise InputError("The model's fixed values make it infeasible; pm.solve(model) names the conflict.")
    sizes = abs(np.concatenate([program.matrix.data, program.gains]))
    if (peak := sizes.max(initial=1)) >= 1e9 or 0 < model.market.full_values.max() < 1e-4:
        warn(
            f"The file is in your units, where values reach {model.market.values.max():.3g} and coefficients "
            f"{peak:.3g}. Solvers can misread such numbers and give no error. Restate the market in units nearer 1."
        )

    if is_relaxation := ties_matter(model):
        warn(" ".join([*RELAXATION, "Check the file's answer against that of solve."]))

    maximise = suffix == ".lp" and compiled.sign == 1
    sign = compiled.sign if maximise else -compiled.sign
    announce(f"writing {len(compiled.constraints):,} rows")
    flat = flat_model(program, maximise=maximise)
    flat.objective.expr += sign * compiled.constant
    originals = {id(flat.x[j]): variable for j, variable in enumerate(compiled.variables)}
    originals |= {id(row): compiled.constraints[i] for i, row in flat.row.items()}

    def label(component: Any) -> str:
        if id(component) not in originals:
            return str(component.local_name)
        stem = re.sub("[^a-z_]", "", originals[id(component)].parent_component().local_name.lower())[:40]
        return f"{'x_' * (component.ctype.__name__ == 'Var')}{stem or 'row'}_{component.index()}"

    with replacing(path) as scratch:
        no_sense = {"skip_objective_sense": True} if suffix == ".mps" else {}  # GLPK rejects that section
        # Not flat.write, which prints a warning when it guesses another name for the format.
        WriterFactory(suffix[1:])(flat, str(scratch), lambda _capability: True, {"labeler": label, **no_sense})
        written = set(re.findall(r"\w+", text := scratch.read_text()))
        if is_relaxation:
            comment = "\\* {} *\\\n" if suffix == ".lp" else "* {}\n"
            scratch.write_text("".join(map(comment.format, RELAXATION)) + text)

    def names(components: Any, forms: list[str]) -> dict[str, Any]:
        return {
            name: {"component": original.parent_component().name, "index": _index(original)}
            for each in components
            for form in forms
            if (name := form.format(label(each))) in written and (original := originals[id(each)]) is not None
        }

    map_path = as_path(path).with_name(f"{as_path(path).name}.names.json")
    document = {
        "version": 1,
        "objective_sign": sign,
        **({"relaxation": " ".join(RELAXATION)} if is_relaxation else {}),
        "variables": names(flat.x.values(), ["{}"]),
        "constraints": names(flat.row.values(), ["c_e_{}_", "c_l_{}_", "c_u_{}_", "r_l_{}_", "r_u_{}_"]),
    }
    write_text(map_path, to_json(document))
    return map_path


def _index(component: Any) -> list[Any]:
    index = component.index()
    parts = () if index is None else index if isinstance(index, tuple) else (index,)
    return [part if isinstance(part, str | int) else str(part) for part in parts]
