"""Random losses that leave the agent nothing to gain, whatever it plays."""

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.game.draws import Draws


def level_means(lower: Array, upper: Array, most: Array | float = np.inf) -> Array:
    """Expected losses that are as equal as the intervals allow, at a level of at most `most`.

    No level above the smallest upper end is of use, since the agent can take that expert. Below
    that, the level is as near to the middle as it can be, where corners vary most.
    """
    middle = (lower + upper).mean(-1, keepdims=True) / 2
    level = np.maximum(middle, lower.max(-1, keepdims=True))
    level = np.minimum(np.minimum(level, upper.min(-1, keepdims=True)), most)
    return np.asarray(np.maximum(lower, level))


def draw_corner(draws: Draws, lower: Array, upper: Array, means: Array) -> Array:
    """A corner with these expected losses. On unit intervals with means of 1/2, a random half loses.

    The experts' chances are laid end to end in a random order, and a comb with teeth one apart is
    dropped on them. That parts the experts further than independent coins would.
    """
    width = upper - lower
    chances = np.divide(means - lower, width, out=np.zeros(width.shape), where=width > 0)
    order = draws.uniform(lower.shape[-1]).argsort(-1)
    ends = np.take_along_axis(chances, order, -1).cumsum(-1) + draws.uniform(1)
    hit = np.diff(np.floor(ends), prepend=0) > 0
    return np.where(np.take_along_axis(hit, order.argsort(-1), -1), upper, lower)
