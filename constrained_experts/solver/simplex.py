"""Rounds on intervals, by the compiled simplex."""

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.kernels.box import solve_boxes, space_for
from constrained_experts.kernels.tolerances import COARSE
from constrained_experts.solver.solution import Listed, Solution


def by_simplex(
    lower: Array,
    upper: Array,
    weights: Array,
    scale: Array,
    effort: float,
    rows: int,
    precision: float = COARSE,
) -> Solution:
    """A batch, in which no game has more than `rows` undominated experts, with its heaviest."""
    games, m = scale.size, lower.shape[-1]
    boxes = np.array([lower, upper, weights]).reshape(3, games, m)
    distribution, certificates = np.empty(lower.shape), np.empty((2, *lower.shape[:-1]))
    points, probabilities = np.zeros((games, rows, m)), np.zeros((games, rows))
    solve_boxes(
        boxes,
        scale.ravel(),
        precision,
        effort,
        space_for(m, rows),
        distribution.reshape(games, m),
        certificates.reshape(2, games),
        points,
        probabilities,
    )
    strategy = Listed(points, probabilities, lower.shape[:-1])
    return Solution(distribution, certificates[0], certificates[1], strategy)
