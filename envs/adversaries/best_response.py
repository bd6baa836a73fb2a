"""The adversary of `AdversarialExperts-v0`."""

import numpy as np

from constrained_experts._support.arrays import TINY, Array, Generators
from constrained_experts.envs.adversaries.synthetic import OnIntervals
from constrained_experts.game.bounds import hedge_rate, log_experts
from constrained_experts.game.weights import exponential_weights

LEAST_WEIGHT = 1e-200
NUDGE = 1e-9
"""Breaks ties, and is too small to change any other choice."""


class BestResponse(OnIntervals):
    """Answers the agent's distribution with the corner that adds the most regret.

    Regret is measured against a soft minimum of the experts' totals. Against the hard minimum, the
    best single move always spares the leader, and an agent that follows the leader pays nothing.
    """

    batched = True

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        self.totals: Array = np.zeros(self.shape)

    def losses(self, distribution: Array) -> Array:
        losses = self._respond(distribution)
        self.totals = self.totals + losses
        return losses

    def _respond(self, distribution: Array) -> Array:
        rate = hedge_rate(self.n_experts, self.horizon)
        # The soft minimum lies up to ln(m) / rate below the hard one. A clear leader closes that gap.
        closing = self.horizon - self.round <= 2 * log_experts(self.n_experts) / rate
        return best_response(
            self.box.lower, self.box.upper, distribution, self.totals, rate, closing
        )


def best_response(
    lower: Array, upper: Array, distribution: Array, totals: Array, rate: float, closing: bool
) -> Array:
    """A corner `l` with a large `distribution @ l + log(sum(exp(-rate * (totals + l)))) / rate`.

    Experts are ranked by what raising them costs the agent, over what it costs the soft minimum.
    The best number of them is raised; a tie goes against the agent. Between equally good experts,
    the leader is raised first, to keep the race open, unless the game is `closing`.
    """
    weights = exponential_weights(totals, rate) + LEAST_WEIGHT
    down, up = weights * np.exp(-rate * lower), weights * np.exp(-rate * upper)
    gains = distribution * (upper - lower)
    worth = gains / (down - up + TINY) * (1 + (-NUDGE if closing else NUDGE) * weights)
    order = np.argsort(-worth, axis=-1, kind="stable")

    def running(values: Array) -> Array:
        ranked = np.take_along_axis(values, order, -1)
        return np.concatenate([np.zeros_like(ranked[..., :1]), ranked.cumsum(-1)], -1)

    remaining = down.sum(-1, keepdims=True) - running(down - up)
    count = ((1 + NUDGE) * running(gains) + np.log(remaining) / rate).argmax(-1, keepdims=True)
    return np.where((np.argsort(order, axis=-1) < count) & (gains > 0), upper, lower)
