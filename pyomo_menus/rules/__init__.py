"""Business rules. They are part of the market, so they reach every formulation, function and file.

>>> capped = market.replace(rules=[pm.rules.MaxBill(150), pm.rules.Capacity("exhaustive", share=0.3)])
"""

from .buyers import Capacity, MinGrossMargin, MustServe
from .keep import Keep
from .prices import AlwaysFree, MaxBill, MaxUpfront, MinUpfront
from .reading import read_rule
from .rule import BrokenRule, Rule

__all__ = [
    "AlwaysFree",
    "BrokenRule",
    "Capacity",
    "Keep",
    "MaxBill",
    "MaxUpfront",
    "MinGrossMargin",
    "MinUpfront",
    "MustServe",
    "Rule",
    "read_rule",
]
