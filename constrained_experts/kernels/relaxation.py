"""An upper bound for intervals that takes linear time.

Fix each loss's mean `x_i` and ignore the variance of `weights @ losses`. What remains is concave:

    max over x in the box of  u @ ((lower + upper) x - lower upper) - (u @ x)² - scale (u @ x - min x)

It exceeds the game's value by at most the least variance that corners with those means can have.
"""

import numpy as np

from constrained_experts._support.arrays import Array, Indices
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.tolerances import FEW_STEPS
from constrained_experts.kernels.vectors import copy_into, smallest


def means_and_slopes(
    lower: Array, upper: Array, weights: Array, scale: float
) -> tuple[Array, Array]:
    """Both players' best play in one relaxed game."""
    rows = np.empty((4, len(lower)))
    relax(lower, upper, weights, scale, np.argsort(lower), rows)
    return rows[0], rows[1]


@compiled
def relax(
    lower: Array, upper: Array, weights: Array, scale: float, rising: Indices, rows: Array
) -> None:
    """Write the optimal means and the agent's slopes into the first two of four `rows`.

    `rising` sorts the lower bounds.

    With `-z² = min over c of c² - 2cz`, the problem is linear for each centre `c`. The search keeps
    one linear solution on each side of the optimum, and tries the centre at which they tie.
    """
    m, origin = len(lower), lower[rising[0]]
    means, slopes, left, right = rows[0], rows[1], rows[2], rows[3]
    high = 0.0
    for i in range(m):
        high = max(high, upper[i] - origin)
    left_gain, left_mean = _linear(lower, upper, weights, scale, rising, 0.0, left, slopes)
    right_gain, right_mean = _linear(lower, upper, weights, scale, rising, high, right, slopes)
    centre = low = 0.0
    for _ in range(100):
        width = left_mean - right_mean
        tie = (left_gain - right_gain) / (2 * width) if width > 0 else left_mean
        centre = min(max(tie, right_mean, low), left_mean, high)
        gain, mean = _linear(lower, upper, weights, scale, rising, centre, means, slopes)
        known = max(left_gain - 2 * centre * left_mean, right_gain - 2 * centre * right_mean)
        if gain - 2 * centre * mean <= known + FEW_STEPS * (abs(gain) + high * high):
            break
        if mean > centre:
            low, left_gain, left_mean = centre, gain, mean
            copy_into(left, means)
        else:
            high, right_gain, right_mean = centre, gain, mean
            copy_into(right, means)
    width = left_mean - right_mean
    share = min(max((centre - right_mean) / width, 0.0), 1.0) if width > 0 else 0.0
    for i in range(m):
        means[i] = right[i] + share * (left[i] - right[i])


@compiled
def _linear(
    lower: Array,
    upper: Array,
    weights: Array,
    scale: float,
    rising: Indices,
    centre: float,
    means: Array,
    slopes: Array,
) -> tuple[float, float]:
    """Solve for one centre. Returns the objective without its square, and the weighted mean.

    The floor `min x` rises until the probability that makes the adversary indifferent about the
    experts below it adds up to 1.
    """
    origin, ceiling = lower[rising[0]], smallest(upper)
    floor, unspent = upper[ceiling], scale
    for i in range(len(lower)):
        slopes[i] = -scale * weights[i]
    for i in rising:
        if lower[i] >= floor:
            break
        wanted = weights[i] * max(
            2 * centre + scale - (lower[i] - origin) - (upper[i] - origin), 0.0
        )
        if wanted >= unspent:
            floor, wanted = lower[i], unspent
        slopes[i] += wanted
        unspent -= wanted
    slopes[ceiling] += unspent
    gain = mean = 0.0
    for i in range(len(lower)):
        low, high = lower[i] - origin, upper[i] - origin
        means[i] = upper[i] if low + high > 2 * centre + scale else max(lower[i], floor)
        x = means[i] - origin
        mean += weights[i] * x
        gain += weights[i] * ((low + high) * x - low * high - scale * (means[i] - floor))
    return gain, mean
