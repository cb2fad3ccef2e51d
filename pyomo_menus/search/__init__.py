"""What makes solving fast: reductions, starting menus, bounds and a proof on a leaner model.

Its reductions and bounds assume the profit objective and no extra rows. An edited model gets only a start from it.
"""
