"""What makes solving fast: reductions, starting menus, bounds and a proof on a leaner model.

All of it assumes the profit objective and no extra constraints, so it never sees an edited model.
"""
