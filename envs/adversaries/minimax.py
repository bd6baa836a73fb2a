"""The adversary of `MinimaxExperts-v0`."""

import numpy as np

from constrained_experts._support.arrays import Array, Generators
from constrained_experts.envs.adversaries.synthetic import OnIntervals
from constrained_experts.game.bounds import adaptive_rate, least_term, second_order_term
from constrained_experts.game.weights import exponential_weights, sample
from constrained_experts.solver import solve


class Minimax(OnIntervals):
    """Draws from the worst-case mixed strategy of Proposition 4.1, whoever the agent is.

    Its weights and rate are those that `exact` would have on the losses so far.
    """

    batched = oblivious = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._limit_experts(10_000)

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        self.totals, self.terms = np.zeros(self.shape), np.zeros(1)

    def losses(self, distribution: Array) -> Array:
        rate = adaptive_rate(self.n_experts, self.terms, loss_range=1.0)
        weights = exponential_weights(self.totals, rate)
        solution = solve(self.box, weights, rate)
        drawn = sample(solution.probabilities, self.draws.uniform(1))
        losses = np.take_along_axis(solution.points, drawn[..., None, None], -2)[..., 0, :]

        term = second_order_term(losses, weights, solution.distribution, rate)
        least = least_term(self.n_experts, self.horizon, loss_range=1.0)
        self.terms = self.terms + np.maximum(term, least)
        self.totals = self.totals + losses
        return losses
