"""A model's maths as LaTeX, from the `doc` kept beside each variable and constraint."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from ..domain.market import Market
from ..errors import NotApplicableError
from ..support.display import printable
from .base import Model, latex_of
from .components import MenuModel
from .registry import DEFAULT, check_unchanged, find_formulation

_SPECIALS = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\backslash ",
    "^": r"\hat{\ }",
    "~": r"\sim ",
    " ": "\\ ",
    "<": r"{<}",
    "-": r"\text{-}",
}
SAMPLE = Market.from_arrays([1, 1], [0, 1], [[0.75, 0.25], [0.25, 0.75]], [[1, 2], [2, 4]])
_ORDER = (pyo.Objective, pyo.Constraint, pyo.Var, pyo.Param)


@dataclass(frozen=True)
class Line:
    kind: str  # objective, constraint, definition, var or param
    name: str  # in the model
    latex: str | None  # None if its author gave no `doc`


@dataclass(frozen=True)
class Maths:
    """Prints as LaTeX, and renders in a notebook. Each row holds for all values of its free indices."""

    lines: tuple[Line, ...]

    @property
    def distinct_lines(self) -> list[Line]:
        """Of neighbours with the same maths, such as those that a transformation wrote, only the first.

        What Pyomo.GDP wrote is shown without its internal name.
        """
        firsts = [next(alike) for _, alike in groupby(self.lines, lambda line: (line.kind, line.latex or line.name))]
        return [replace(line, name=f"(GDP-{line.kind}s)") if "_pyomo_gdp" in line.name else line for line in firsts]

    def __str__(self) -> str:
        rows, kind = [], ""
        for line in self.distinct_lines:
            heading = _HEADINGS[line.kind] if line.kind != kind else ""
            kind = line.kind
            rows.append(rf"{heading} & {line.latex or _UNSTATED} & \mathtt{{{escape(line.name)}}}")
        return "\\begin{array}{rll}\n" + " \\\\\n".join(rows) + "\n\\end{array}"

    def _repr_latex_(self) -> str:
        return f"$${self}$$"


_OWN_ODDS = r"p_{aq} = p_{taq}, \ \mathrm{or} \ p_{uaq} \ \mathrm{in \ what} \ u \ \mathrm{gains}"
_OWN_COSTS = "c_a = c_{ta}"
_UNSTATED = r"\ldots"
_HEADINGS = {
    "objective": "",
    "constraint": r"\text{subject to}",
    "definition": r"\text{where}",
    "var": r"\text{variables}",
    "param": r"\text{data}",
}


def escape(text: str) -> str:
    """Text for maths mode, where both LaTeX and notebooks understand these escapes."""
    return "".join(_SPECIALS.get(letter, letter) for letter in printable(text))


def maths(source: Any = DEFAULT, **options: Any) -> Maths:
    """The maths of a formulation, of a market's model with its rules, or of a built model with your edits.

    source: a formulation, a market, or a model.
    options: the formulation's. With a market, name the formulation as `formulation=`.
    """
    if isinstance(source, Market):
        model = _model(source, options.pop("formulation", DEFAULT), options)
    elif isinstance(model := source, pyo.Block):
        if options:
            check_unchanged(model.formulation, options, "pm.build")
    else:
        model = _model(SAMPLE, source, options)
    lines = [
        Line(ctype.__name__.lower(), component.name, _with_domain(component) if ctype is pyo.Var else component.doc)
        for ctype in _ORDER
        for component in model.component_objects(ctype, active=True)
    ]
    lines[1:1] = [Line("constraint", each.name, each.doc) for each in model.component_objects(Disjunction) if each.doc]
    methods = ("worth", "usage_revenue") if getattr(model, "has_incentive_layer", False) else ()
    definitions = [Line("definition", name, latex_of(getattr(model.writer, name))) for name in methods]
    definitions += [
        Line("definition", each.name, each.doc) for each in model.component_objects(pyo.Expression) if each.doc
    ]
    if isinstance(model, MenuModel) and model.market.has_accounts:
        lines += [Line("param", "type_probability", _OWN_ODDS), Line("param", "type_cost", _OWN_COSTS)]
    first_variable = next((place for place, line in enumerate(lines) if line.kind == "var"), len(lines))
    lines[first_variable:first_variable] = definitions
    return Maths(tuple(lines))


def _model(market: Market, formulation: Any, options: dict[str, Any]) -> Model:
    chosen = find_formulation(formulation, **options)
    if not chosen.has_model:
        raise NotApplicableError(f"{chosen.name} is an algorithm, so it has no model to print.")
    return chosen.build(market)


def _with_domain(variable: Any) -> str | None:
    if not variable.doc or not len(variable):
        return variable.doc
    members = list(variable.values())
    if all(member.fixed and member.value == 0 for member in members):
        return f"{variable.doc} = 0"
    if members[0].is_binary():
        return rf"{variable.doc} \in \{{0, 1\}}"
    return rf"{variable.doc} \geq 0" if all(member.lb == 0 for member in members) else variable.doc
