"""How precisely the kernels work."""

# The gap that a round aims for, relative to its own scale.
FINE = 1e-10
"""For listed points and small boxes, where the search ends at the optimum anyway."""

FINE_WITH_BUDGET = 1e-9
"""For a small box with a budget, whose oracle converges but never quite ends."""

CURVED = 1e-8
"""For ellipsoids and users' sets, which may need ever more points for each further digit."""

COARSE = 9e-7
"""For many experts: a little under the 1e-6 that the manual promises."""

WITH_BUDGET = 9e-5
"""For some tens of experts with a budget, if a finer gap does not come quickly."""

ROUGH = 8e-4
"""For thousands of experts, a few of them heavy: a little under the 1e-3 that the manual gives."""

CORNER = FINE / 100
"""The shortfall of a box's oracle when it is called alone, and does not know the round's aim."""

# What counts as rounding, relative to the numbers involved. A float's own step is 2.2e-16.
LAST_DIGIT = 1e-16
"""A term this small no longer changes a sum."""

FEW_STEPS = 1e-15
"""The rounding of a handful of operations."""

MANY_STEPS = 1e-14
"""The rounding of a sum over the experts."""

CONVERGED = 1e-13
"""Where Newton's method stops if each of its steps has the rounding of such a sum."""

LEAST_PIVOT = 1e-11
"""The simplex divides by no smaller entry, which would magnify rounding beyond the gaps above."""

LIGHTEST = 1e-100
"""Weights are raised to this, so that an expert whose weight underflowed still has a say."""
