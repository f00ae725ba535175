"""The tolerances of the engine. Five are chosen, and the rest follow from them.

All are relative: to a state's size, to a parameter's range, or to the terms of a sum. A constant
that steers one algorithm without deciding a result, such as a step factor, stands beside that
algorithm instead.
"""

import sys

EPSILON = sys.float_info.epsilon
TINY = 1e-300  # no tolerance: it keeps a quotient or a logarithm finite at zero

# --- Rounding ---

# What rounding leaves in a short computation, such as a small matrix's eigenvalue: 500 epsilons.
ROUNDING = 1e-13
# A number that only rounding tells from zero, with a margin for an estimated size.
ZERO_LEVEL = 10 * ROUNDING
# A test function also carries the error of a linear solve. Below this it has no sign.
TEST_NOISE = 100 * ROUNDING

# --- Algebraic equations ---

# Newton's last correction. Rounding allows it up to a condition number of 10,000.
NEWTON = 1e-9
# A singular value, or a sum beside its terms, that Newton's error could account for.
NEGLIGIBLE = 100 * NEWTON
# Two solutions this close are one. Near a fold, the error is many times the last correction.
SAME_SOLUTION = 1000 * NEWTON
# Two special points this close are one: at a singularity, errors grow to about sqrt(NEWTON).
SAME_POINT = 10 * SAME_SOLUTION

# --- Cycles ---

# The error of the piecewise polynomial inside a mesh interval.
MESH_ERROR = 1e-7
# Newton's method need only keep out of the way of the mesh error.
CYCLE_NEWTON = MESH_ERROR / 10
# As for solutions and points above, with the mesh error in the place of Newton's.
SAME_CYCLE = 1000 * MESH_ERROR
SAME_CYCLE_POINT = 10 * SAME_CYCLE
# A jump this near to a whole period of the forcing lies on it.
SAME_PHASE = 10 * CYCLE_NEWTON
# The mesh error unfolds a pitchfork of cycles over a few times its cube root, in arclength.
UNFOLDING = 2.6 * MESH_ERROR ** (1 / 3)
# Two cycles from opposite sides of that stretch, or of any other that is stepped over, are one.
ACROSS_UNFOLDING = 2.5 * UNFOLDING

# What cutting off a connecting orbit may cost. It can grow 100,000 times before the next cut.
TRUNCATION = NEWTON / 1e5

# --- Multipliers ---

# If the trivial multiplier is farther from 1, no test uses the others. Nor is a multiplier that
# is farther from the unit circle critical.
MULTIPLIER_ERROR = 1e-2
# Where a multiplier moves fast or meets another, its error is a few times the trivial one's.
SENSITIVE_MULTIPLIER = 5 * MULTIPLIER_ERROR
# Multipliers this accurate decide that a cycle is neutral, or that a multiplier is real.
ACCURATE_MULTIPLIER = MULTIPLIER_ERROR**2

# --- What a reader can see ---

# One pixel of a figure. Over this distance a curve is straight, yet far above all noise.
VISIBLE = 1e-3
# A simulated lap with a known cycle's period and extremes to within this is that cycle.
SAME_LAP = 5 * VISIBLE
# One that ends within this share of its extent from its start is worth comparing, or refining.
CLOSED_LAP = 30 * VISIBLE
