"""The arithmetic of a blend of voices. Their weights have the shape `(voices, rows, offers)`."""

import math

from constrained_experts._support.arrays import Array
from constrained_experts.combining.regrets import add_regrets, mix_of, size_of
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.losses import quantile_at
from constrained_experts.kernels.vectors import clip, greatest, least

SAME_MIX = 1e-12
"""Voices' forecasts that differ by less, relative to the experts', differ only by rounding."""


@compiled
def blend(weights: Array, shares: Array, offered: Array, mixes: Array, blended: Array) -> float:
    """Write each voice's forecast, and add up the blend's weights.

    Returns the summed squares of how far the blend's forecasts are from the first voice's.
    """
    squared_moves = 0.0
    for row in range(len(offered)):
        for voice in range(len(shares)):
            mixes[row, voice] = mix_of(weights[voice, row], offered[row])
            for i in range(offered.shape[1]):
                blended[row, i] += shares[voice] * weights[voice, row, i]
        move = mix_of(blended[row], offered[row]) - mixes[row, 0]
        squared_moves += move * move
    return squared_moves


@compiled
def conclude(
    weights: Array, stake: float, offered: Array, blended: Array, forecasts: Array
) -> None:
    """Go only this part of the way from the first voice's weights, and write the forecasts."""
    for row in range(len(offered)):
        low, high = math.inf, -math.inf
        for i, value in enumerate(offered[row]):
            blended[row, i] = (1 - stake) * weights[0, row, i] + stake * blended[row, i]
            if not math.isnan(value):
                low, high = min(low, value), max(high, value)
        forecasts[row] = clip(mix_of(blended[row], offered[row]), low, high)


@compiled
def add_voices_regrets(
    shares: Array,
    mixes: Array,
    offered: Array,
    outcomes: Array,
    levels: Array,
    kind: int,
    quantile: float,
    sums: Array,
) -> bool:
    """Over the rows on which the voices differed. Returns whether there was one."""
    differed = False
    for row in range(len(offered)):
        if greatest(mixes[row]) - least(mixes[row]) > SAME_MIX * size_of(offered[row]):
            level = quantile_at(levels[row], quantile)
            add_regrets(shares, mixes[row], outcomes[row], kind, level, True, sums)
            differed = True
    return differed
