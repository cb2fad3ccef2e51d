"""Each lesson's `draw_market` and its three `EXERCISES`. The prose is in the notebooks.

`draw_market` draws again until every exercise is worth doing on the market, so no seed is a dud. A change to it changes
the markets of courses already handed out.
"""

from . import adverse_selection, big_m, both_prices, fragility, hardness, strength, two_types, virtual_values, your_own

LESSONS = (two_types, big_m, both_prices, virtual_values, hardness, your_own, fragility, strength, adverse_selection)
