"""Warnings about answers that are right for the model, but may not be what its author meant."""

from .. import checks
from ..audit import Evaluation
from ..modeling.base import Model
from ..modeling.edits import Edits, outside_rows
from .job import Job
from .tidy import straying


def caution_about_parent(job: Job, block: Model) -> None:
    if ignored := outside_rows(block):
        job.watch.warn(
            f"This block was solved alone, so its parent's {checks.listed(ignored)} may not hold. "
            "Solve the parent with a Pyomo solver, and pass the block to pm.extract."
        )


def caution_about_edits(job: Job, model: Model, edits: Edits) -> None:
    if job.formulation.folds_usage_prices(model) and (limits := edits.price_limits(model)):
        job.watch.warn(
            f"{job.formulation.name} charges everything upfront (Theorem 5.1), which your limit on upfront prices "
            f"({checks.listed(limits)}) makes costly: a menu with usage prices may keep it and earn more than this "
            'status and bound suggest. Use the rule max_upfront, or build "big-m".'
        )


def caution_about_choices(job: Job, evaluation: Evaluation) -> None:
    """A model may place an indifferent type wherever suits a row. A free buyer goes the seller's way."""
    if not job.edits and (job.formulation.allows_any_choice or job.objective != "profit"):
        return
    moves = [
        f"{told.type} would take {free.contract or 'nothing'} rather than {told.contract or 'nothing'}"
        for told, free in straying(evaluation)
        if job.edits or free.profit - told.profit > 1e-7 * told.value
    ]
    if moves:
        job.watch.warn(
            f"Buyers who choose freely would not make these choices: {'; '.join(moves[:5])}. The model settles their "
            "ties to suit its rows, so those rows may not hold once the menu is on sale."
        )
