"""The adversary of `AdversarialExperts-v0`."""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import TINY, Array, Generators, Mask
from constrained_experts.envs.adversaries.synthetic import OnIntervals
from constrained_experts.envs.adversaries.watching import Watching
from constrained_experts.game.bounds import hedge_rate, log_experts
from constrained_experts.game.weights import dot, exponential_weights

EXHAUSTIVE = 12
"""Every choice is tried for this many experts: 4,096 corners, in some tens of microseconds."""

NUDGE = 1e-9
"""Breaks ties between corners, and is too small to change any other choice."""


class BestResponse(Watching, OnIntervals):
    """Answers the agent's distribution with the corner that adds the most regret.

    Regret is measured against a soft minimum of the experts' totals. Against the hard minimum, the
    best single move always spares the leader, and an agent that follows the leader pays nothing.
    If it sees only past picks, it plays at random, and answers a guess as far as guessing has paid.

    Attributes:
        largest_gap: The most that a better corner could have added, in any round of this episode.
            It is never above an eighth of Hedge's rate. For up to 12 experts it is 0, but for the
            closing tie that `best_response` describes.
    """

    batched = True

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        self.largest_gap = 0.0

    def _respond(self, distribution: Array) -> Array:
        rate = hedge_rate(self.n_experts, self.horizon)
        # The soft minimum lies up to ln(m) / rate below the hard one. A clear leader closes that gap.
        closing = self.horizon - self.round <= 2 * log_experts(self.n_experts) / rate
        tried = 0 if self.sees_picks else EXHAUSTIVE  # A guess is not worth the last digits.
        corner, gap = best_response(
            self.box.lower, self.box.upper, distribution, self.totals, rate, closing, tried
        )
        self.largest_gap = max(self.largest_gap, float(gap.max()))
        return corner


class Response(NamedTuple):
    corner: Array
    gap: Array  # No corner is better by more.


def best_response(
    lower: Array,
    upper: Array,
    distribution: Array,
    totals: Array,
    rate: float,
    closing: bool,
    tried: int = EXHAUSTIVE,
) -> Response:
    """The corner `l` with the most `distribution @ l + log(sum(exp(-rate * (totals + l)))) / rate`.

    Raising an expert gains a part of the first term and costs a part of the sum in the second: a
    knapsack problem. Experts are ranked by gain over cost, and the best number of them is raised.
    Then every choice is tried for the `tried` experts nearest to that cut.

    A tie goes against the agent. Between equally good experts, the leader is raised first, to keep
    the race open, unless the game is `closing`. If then all experts are equally good, as against
    Hedge on unit intervals, that order stands: a leader that pulls away wins far more than the gap.
    """
    weights = exponential_weights(totals, rate)
    down, up = weights * np.exp(-rate * lower), weights * np.exp(-rate * upper)
    nudges = 1 + NUDGE * (2 + (-weights if closing else weights))
    gains, costs = distribution * (upper - lower) * nudges, down - up
    worth = gains / (costs + TINY)
    order = np.argsort(-worth, axis=-1, kind="stable")
    gains, costs = (np.take_along_axis(each, order, -1) for each in (gains, costs))
    whole = down.sum(-1, keepdims=True)

    def value(raised: Array | Mask) -> Array:
        return np.asarray(dot(gains, raised) + np.log(whole - dot(costs, raised)) / rate)

    # If experts could be raised part of the way, each would rise until `gain * rate * sum = cost`.
    before = whole - (costs.cumsum(-1) - costs)
    parts = np.clip((before - costs / (rate * gains + TINY)) / (costs + TINY), 0, 1) * (gains > 0)
    raised = parts > 0.5
    all_tied = worth.min(-1, keepdims=True) >= (1 - 2 * NUDGE) * worth.max(-1, keepdims=True)
    keeps_order = all_tied & closing
    if tried:
        best = _best_near_the_cut(raised, gains, costs, whole, rate, tried)
        raised = np.where(keeps_order, raised, best)
    gap = np.maximum(value(parts) - value(raised), 0) * (keeps_order | (lower.shape[-1] > tried))
    raised = np.take_along_axis(raised & (gains > 0), order.argsort(-1), -1)
    return Response(np.where(raised, upper, lower), gap)


def _best_near_the_cut(
    raised: Mask, gains: Array, costs: Array, whole: Array, rate: float, tried: int
) -> Mask:
    m = raised.shape[-1]
    count = min(tried, m)
    first = np.clip(raised.sum(-1, keepdims=True) - count // 2, 0, m - count)
    near = first + np.arange(count)
    best = np.arange(m) < first

    # For each choice: exp(rate * its gain), and what it leaves of the sum. Their product is largest
    # where the objective is. Each expert doubles both lists, so expert j is bit j of an index.
    factors, sums = np.ones_like(whole), whole - dot(costs, best)
    each_factor = np.exp(rate * np.take_along_axis(gains, near, -1))
    each_cost = np.take_along_axis(costs, near, -1)
    for j in range(count):
        factors = np.concatenate([factors, factors * each_factor[..., j, None]], -1)
        sums = np.concatenate([sums, sums - each_cost[..., j, None]], -1)
    choice = (factors * sums).argmax(-1, keepdims=True)
    np.put_along_axis(best, near, (choice >> np.arange(count)) & 1, -1)
    return np.asarray(best)
