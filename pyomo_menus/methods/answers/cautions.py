"""Warnings about answers that are right for the model, but may not be what its author meant."""

import pyomo.environ as pyo

from ...audit.evaluation import Evaluation, evaluate
from ...domain.market import Market
from ...domain.menu import Contract, Menu
from ...modeling.base import Model
from ...modeling.edits import Edits, outside_rows, upfront_caps
from ...modeling.objectives import REVENUE
from ...modeling.suffixes import PRIORITY, for_the_solver
from ...solvers.program import Program
from ...solvers.quirks import WITH_EXTRAS
from ...support import checks
from ..problem import Problem
from ..tidy import straying
from .points import Points


def caution_about_parent(problem: Problem, block: Model) -> None:
    if ignored := outside_rows(block):
        problem.watch.warn(
            f"This block was solved alone, so its parent's {checks.listed(ignored)} may not hold. "
            "Solve the parent with a Pyomo solver, and pass the block to pm.extract."
        )


def caution_about_suffixes(problem: Problem, model: Model, program: Program) -> None:
    for suffix in for_the_solver(model):
        if suffix.local_name != PRIORITY:
            why = (
                f"Only branching priorities are passed on, from a Suffix named {PRIORITY}. "
                "To use another Suffix, solve the model with Pyomo and call pm.extract."
            )
        elif not problem.solver.quirks.takes_extras:
            why = f"Branching priorities reach only these solvers, given by name: {WITH_EXTRAS}."
        elif not program.priorities:
            why = "It has no priority for an integer variable that is free and in use. Give it one, or remove it."
        else:
            continue
        problem.watch.warn(f"The Suffix {suffix.name} was not passed on to {problem.solver.name}. {why}")


def caution_about_caps(problem: Problem, model: Model, edits: Edits) -> None:
    """A model that charges everything upfront loses by a limit on upfront prices, which usage prices would not."""
    if not (edits.names or problem.market.limits or problem.market.odds_differ):
        return
    if not model.writer.folds_usage_prices(model):
        return
    if problem.market.odds_differ:
        return problem.watch.warn(
            f"{problem.formulation.name} has no usage prices. Where types have odds of their own, Theorem 5.1 fails, "
            "so a menu with usage prices may earn more than this status and bound suggest. "
            "Solve two-part to find that menu."
        )
    rules, edited = _capping_rules(problem.market, model), edits.price_limits(model)
    if rules or edited:
        problem.watch.warn(
            f"{problem.formulation.name} charges everything upfront (Theorem 5.1), which your limit on upfront prices "
            f"({checks.listed([*rules, *edited])}) makes costly: a menu with usage prices may keep it and earn more "
            "than this status and bound suggest. "
            + (
                "Solve two-part, which then has usage prices."
                if rules
                else 'Use the rule max_upfront, or build "big-m".'
            )
        )


def _capping_rules(market: Market, model: Model) -> list[str]:
    """Those whose rows hold upfront prices down, and below what some buyer would pay."""
    blocks = model.rules.component_objects(pyo.Block, descend_into=False) if market.limits else ()
    rules = [
        block.stands_for
        for block in blocks
        if block.stands_for.needs_usage_prices
        and any(True for _ in upfront_caps(model, block.component_data_objects(pyo.Constraint, active=True)))
    ]
    dearest = Menu([Contract(a, a, w) for a, w in zip(market.actions, market.job_values.max(axis=0), strict=True)])
    return [rule.label for rule in rules if rule.check(evaluate(market.bare(), dearest), market)]


def caution_about_choices(points: Points, evaluation: Evaluation) -> None:
    """A model may place an indifferent type wherever suits a row. A free buyer goes the seller's way."""
    problem, is_edited = points.problem, bool(points.edits.names)
    if not is_edited and (problem.formulation.allows_any_choice or problem.objective is REVENUE):
        return
    moves = [
        f"{told.type} would take {free.contract or 'nothing'} rather than {told.contract or 'nothing'}"
        for told, free in straying(evaluation)
        if is_edited or free.profit - told.profit > 1e-7 * told.value
    ]
    if moves:
        problem.watch.warn(
            f"Buyers who choose freely would not make these choices: {'; '.join(moves[:5])}. The model settles their "
            "ties to suit its rows, so those rows may not hold once the menu is on sale. "
            "Use pm.evaluate to see what buyers would choose."
        )
