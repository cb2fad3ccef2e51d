"""The course: its exercises, checkers for a teacher's own, and the tools for a whole class."""

from .checkers import CLOSE, check_menu, check_model
from .data import data_of
from .lesson import Lesson
from .verdict import Verdict

__all__ = ["CLOSE", "Lesson", "Verdict", "check_menu", "check_model", "data_of"]
