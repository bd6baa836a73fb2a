"""Random losses that leave the agent nothing to gain, whatever it plays."""

import math

from constrained_experts._support.arrays import TINY
from constrained_experts.kernels.sheet import (
    Experts,
    PerExpertColumn,
    PerExpertIndex,
    PerGameColumn,
    Row,
    Sheet,
    step,
)
from constrained_experts.kernels.vectors import fill, greatest, least, rank, summed
from constrained_experts.kernels.weighing import exponential_weights


class BlindSheet(Sheet):
    lower: PerExpertColumn
    upper: PerExpertColumn
    totals: PerExpertColumn
    means: PerExpertColumn  # The expected losses of blind play.
    chances: PerExpertColumn  # Of ending best.

    # One draw of a corner.
    wanted: PerExpertColumn  # Its expected losses,
    top: PerExpertColumn  # and its upper ends.
    shuffle: PerExpertColumn  # Uniform numbers,
    comb: PerGameColumn  # and one more.
    drawn: PerExpertColumn
    order: PerExpertIndex


@step
def level_means(game: Row, experts: Experts, most: float) -> None:
    """Expected losses that are as equal as the intervals allow, at a level of at most `most`.

    No level above the smallest upper end is of use, since the agent can take that expert. Below
    that, the level is as near to the middle as it can be, where corners vary most.
    """
    middle = (summed(experts.lower) + summed(experts.upper)) / (2 * len(experts))
    level = min(min(max(middle, greatest(experts.lower)), least(experts.upper)), most)
    for expert in experts:
        expert.means = max(expert.lower, level)


@step
def find_chances(game: Row, experts: Experts, rounds_left: int) -> None:
    """Roughly each expert's chance to end best, if all play on were blind with these means."""
    level = least(experts.means)
    variance = level * (1 - level) * rounds_left
    rate = math.sqrt(2 * math.log(max(len(experts), 2)) / (variance + TINY))
    fill(experts.chances, 1.0)
    exponential_weights(experts.totals, rate, experts.chances)


@step
def draw_corner(game: Row, experts: Experts) -> None:
    """A corner with the wanted means. On unit intervals with means of 1/2, a random half loses.

    The experts' chances are laid end to end in a random order, and a comb with teeth one apart is
    dropped on them. That parts the experts further than independent coins would.
    """
    rank(experts.order, experts.shuffle)
    laid, teeth = 0.0, 0
    for i in experts.order:
        expert = experts[i]
        if expert.top > expert.lower:
            laid += (expert.wanted - expert.lower) / (expert.top - expert.lower)
        before, teeth = teeth, int(laid + game.comb)
        expert.drawn = expert.top if teeth > before else expert.lower
