"""How far a menu violates the rules about who takes what, once the estimates are off.

Tuned for the estimates alone, a price would be cut to where a type is just kept out, and would then earn by the half of
its real buyers who come in anyway.
"""

from dataclasses import replace

import numpy as np

from ..audit.evaluation import evaluate
from ..domain.market import Market
from ..domain.menu import Menu
from .scenarios import draw_type_odds, draw_values, draw_volumes, with_copies

BUYERS = 800
TOLERATED = 0.05  # the share of the buyers concerned for whom a rule about single buyers may fail


class DrawnRules:
    """Holds drawn buyers as one market, so that the audit's own checks apply."""

    def __init__(self, market: Market, error: float, rng: np.random.Generator, volume_error: float = 0.0) -> None:
        market = market.present()
        self.rules = [rule for rule in market.rules if rule.about_choices]
        self.copies = max(BUYERS // len(market.types), 1)
        types = np.repeat(np.arange(len(market.types)), self.copies)
        values = draw_values(market.values[types], error, rng)
        odds = draw_type_odds(market, types[None], market.probabilities[None], rng)[0]
        self.drawn = with_copies(
            market,
            types,
            [f"{copy} {name}" for name in market.types for copy in range(self.copies)],
            weights=market.weights[types],
            values=values,
            type_probabilities=odds if len(odds) == len(types) else None,
            volumes=draw_volumes(market, types, volume_error, rng),
            rules=[rule for rule in market.rules if rule not in market.limits],
            objective=(),
        )
        self.weights = dict(zip(self.drawn.types, self.drawn.weights.tolist(), strict=True))

    def violations(self, menu: Menu) -> np.ndarray:
        """For each rule, by how much it is broken beyond what is tolerated. That is 0 or more."""
        if not self.rules:
            return np.zeros(0)
        evaluation, violations = evaluate(self.drawn, menu), list[float]()
        for rule in self.rules:
            if name := rule.settings.get("type"):
                each = (replace(rule, **{"type": f"{copy} {name}"}) for copy in range(self.copies))
                failures = sum(one.check(evaluation, self.drawn) is not None for one in each)
                violations.append(failures / self.copies - TOLERATED)
            elif (broken := rule.check(evaluation, self.drawn)) and broken.where[0] in self.weights:
                violations.append(sum(self.weights[buyer] for buyer in broken.where) - TOLERATED)
            else:
                violations.append(broken.by if broken else 0.0)
        return np.maximum(violations, 0)
