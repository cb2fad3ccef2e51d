"""The course: its lessons, and what a teacher needs to write more."""

from .checkers import CLOSE, check_menu, check_model
from .data import data_of
from .exercise import Exercise
from .lesson import Lesson
from .trials import Trial, model_exercise, standard_trials
from .verdict import NotYet, Verdict

__all__ = [
    "CLOSE",
    "Exercise",
    "Lesson",
    "NotYet",
    "Trial",
    "Verdict",
    "check_menu",
    "check_model",
    "data_of",
    "model_exercise",
    "standard_trials",
]
