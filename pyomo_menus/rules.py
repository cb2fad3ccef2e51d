"""Business rules. They are part of the market, so they reach every formulation, function and file.

>>> capped = market.replace(rules=[pm.rules.MaxBill(150), pm.rules.Capacity("exhaustive", share=0.3)])
"""

from .domain.rules.buyers import Capacity, MinGrossMargin, MustServe
from .domain.rules.keep import Keep
from .domain.rules.prices import AlwaysFree, MaxBill, MaxFee, MaxUpfront, MinUpfront
from .domain.rules.rule import BrokenRule, Rule, read_rule

__all__ = [
    "AlwaysFree",
    "BrokenRule",
    "Capacity",
    "Keep",
    "MaxBill",
    "MaxFee",
    "MaxUpfront",
    "MinGrossMargin",
    "MinUpfront",
    "MustServe",
    "Rule",
    "read_rule",
]
