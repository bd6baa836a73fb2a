"""Tsallis-INF."""

import math

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.agents.bandit import PlainBandit
from constrained_experts.game.weights import from_best, normalised

RATE = 4.0
"""Over the root of the number of rounds: the published choice for the reduced-variance estimates."""

NEWTON_STEPS = 8
"""The same number for every game, so that none depends on its batch. Six reach the last digit."""


class TsallisINF(PlainBandit):
    """For bandit feedback, on easy and on hard losses alike.

    The version with reduced-variance estimates, from Zimmert and Seldin, "Tsallis-INF: An Optimal
    Algorithm for Stochastic and Adversarial Bandits", 2021. In units of the span of all the sets' ends,
    its expected regret against any one expert is of order `sqrt(m T)`, and under a stochastic gap of
    order `m ln(T) / gap`.

    Source: <https://arxiv.org/abs/1807.07623>.

    >>> from constrained_experts import Intervals
    >>> agent, box = TsallisINF(2), Intervals([0, 0], [1, 1])
    >>> _ = agent.distribution(box), agent.update_pick(expert=1, loss=1.0)
    >>> agent.distribution(box).round(3)
    array([0.933, 0.067])
    """

    batched = True

    def _weights(self, estimates: Array) -> Array:
        return tsallis_weights(self._rate() * estimates, self.start)

    def _guesses(self) -> Array:
        return np.where(self.played >= self._rate() ** 2, 0.5, 0.0)

    def _rate(self) -> float:
        return RATE / math.sqrt(self.rounds + 1)


def tsallis_weights(scores: Array, prior: Array) -> Array:
    """`4 m prior / (scores + x)²`, for the x at which they sum to 1."""
    masses, scores = 4 * prior.shape[-1] * prior, from_best(scores)
    x = (np.sqrt(masses) - scores).max(-1, keepdims=True)
    for _ in range(NEWTON_STEPS):  # On sum ** -0.5, which is concave in x and nearly linear.
        weights = masses / (scores + x) ** 2
        total = weights.sum(-1, keepdims=True)
        x = x + total * (np.sqrt(total) - 1) / (weights / (scores + x)).sum(-1, keepdims=True)
    return normalised(masses / (scores + x) ** 2)
