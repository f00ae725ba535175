"""The kinds of eigenvalue that a curve of bifurcations holds on the critical line.

They are left out of its margins of stability.
"""

NOTHING, ZERO_OR_ONE, MINUS_ONE, PAIR = 0, 1, 2, 3
HELD = {NOTHING: 0, ZERO_OR_ONE: 1, MINUS_ONE: 1, PAIR: 2}  # how many eigenvalues each is
