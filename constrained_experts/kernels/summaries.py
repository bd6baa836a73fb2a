"""The sums behind `game/summaries.py`. In numpy they take four times as long as the rest of a step.

Arrays are flat: game after game, with an entry for each expert or one for the game.
"""

import math

from constrained_experts._support.arrays import SMALLEST, TIE, Array
from constrained_experts.kernels.jit import compiled
from constrained_experts.kernels.vectors import smallest

RECALL = 0.95
"""How much of a recent sum is kept each round: it spans about the last twenty."""

RECENT_SPREAD = (1 - RECALL**2) ** -0.5
"""How many times one round's deviation such a sum has."""


@compiled
def _write_hints(lower: Array, upper: Array, behind: Array) -> float:
    """`hints` for one game. Returns the largest."""
    least, low, high, largest = math.inf, math.inf, -math.inf, 0.0
    for i in range(len(lower)):
        least = min(least, (lower[i] + upper[i]) / 2)
        low, high = min(low, lower[i]), max(high, upper[i])
    for i in range(len(lower)):
        behind[i] = (lower[i] + upper[i]) / 2 - least
        behind[i] *= behind[i] > TIE * min(high - low, abs(lower[i]) + abs(upper[i]))
        largest = max(largest, behind[i])
    return largest


@compiled
def add_round(
    lower: Array, upper: Array, losses: Array, sums: tuple[Array, ...], behind: Array
) -> None:
    """Add a round to the sums, which are those of `Summaries`. `behind` is room for one game's hints."""
    unit, totals, recent_totals, offsets, payoff, recent_payoff = sums
    m = len(behind)
    for game in range(len(unit)):
        own = slice(game * m, (game + 1) * m)
        _write_hints(lower[own], upper[own], behind)
        floor = losses[own][smallest(losses[own])]
        summed = summed_offsets = favourites = favourites_loss = 0.0
        for i in range(m):
            loss = losses[game * m + i] - floor
            summed += loss
            summed_offsets += loss - behind[i]
            favourites += behind[i] == 0
            favourites_loss += loss * (behind[i] == 0)
        for i in range(m):
            at = game * m + i
            loss = losses[at] - floor
            unit[game] = max(unit[game], loss)
            totals[at] += loss
            recent_totals[at] = RECALL * recent_totals[at] + loss
            offsets[at] += loss - behind[i] - summed_offsets / m
        gain = summed / m - favourites_loss / favourites
        payoff[game] += gain
        recent_payoff[game] = RECALL * recent_payoff[game] + gain


@compiled
def write_entries(
    lower: Array, upper: Array, rounds: int, sums: tuple[Array, ...], each: Array, whole: Array
) -> None:
    """Fill in a row of `each` for each entry of the experts', and one of `whole` for each of the game's."""
    unit, totals, recent_totals, offsets, payoff, recent_payoff = sums
    m = len(lower) // len(unit)
    for game in range(len(unit)):
        own = slice(game * m, (game + 1) * m)
        largest = _write_hints(lower[own], upper[own], each[0, own])
        overall, recent = unit[game] * math.sqrt(rounds + 1), unit[game] * RECENT_SPREAD
        best = totals[own][smallest(totals[own])]
        recent_best = recent_totals[own][smallest(recent_totals[own])]
        for at in range(game * m, (game + 1) * m):
            each[0, at] /= largest + SMALLEST
            each[1, at] = math.tanh((totals[at] - best) / overall)
            each[2, at] = math.tanh((recent_totals[at] - recent_best) / recent)
            each[3, at] = math.tanh(offsets[at] / overall)
        whole[0, game] = math.tanh(payoff[game] / overall)
        whole[1, game] = math.tanh(recent_payoff[game] / recent)
