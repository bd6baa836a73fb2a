"""The adversary of `AdversarialExperts-v0`."""

import math

from constrained_experts._support.arrays import TINY, Array, Generators
from constrained_experts.envs.adversaries.synthetic import OnIntervals
from constrained_experts.envs.adversaries.watching import BettingSheet, Watching
from constrained_experts.game.bounds import hedge_rate, log_experts
from constrained_experts.kernels.sheet import Experts, PerExpertColumn, PerGameColumn, Row, step
from constrained_experts.kernels.vectors import clip, fill, greatest, inner, least, rank, summed
from constrained_experts.kernels.weighing import exponential_weights

EXHAUSTIVE = 12
"""Every choice is tried for this many experts: 4,096 corners, in some microseconds."""

NUDGE = 1e-9
"""Breaks ties between corners, and is too small to change any other choice."""


class Knapsack(BettingSheet):
    target: PerExpertColumn  # The distribution to answer.
    gain: PerExpertColumn  # What raising an expert adds to the agent's loss,
    cost: PerExpertColumn  # and takes from the soft minimum's sum.
    key: PerExpertColumn
    part: PerExpertColumn  # How far it is raised, from 0 to 1.
    growth: PerExpertColumn  # exp(rate * gain).
    factor: PerExpertColumn  # For the choices before this expert's: the product of their growths,
    rest: PerExpertColumn  # and what they leave of the sum.
    corner: PerExpertColumn
    largest_gap: PerGameColumn


class BestResponse(Watching, OnIntervals):
    """Answers the agent with the losses that add the most regret.

    Regret is measured against a soft minimum of the experts' totals. Against the hard minimum, the
    best single move always spares the leader, and an agent that follows the leader pays nothing.
    If it sees only past picks, it plays at random, and answers a guess as far as guessing has paid.

    Attributes:
        largest_gap: The most that a better corner could have added, in any round of this episode.
            It is never above an eighth of Hedge's rate. For up to 12 experts it is 0, but for one
            tie in the last rounds, which docs/environments.md describes.
    """

    batched = True

    _sheet_kind = Knapsack

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        self._rate = hedge_rate(self.n_experts, self.horizon)
        # The soft minimum lies up to ln(m) / rate below the hard one. A clear leader closes that gap.
        self._closing_rounds = 2 * log_experts(self.n_experts) / self._rate

    @property
    def largest_gap(self) -> float:
        return float(self._sheet.largest_gap.max())

    @largest_gap.setter
    def largest_gap(self, gap: float) -> None:
        self._sheet.largest_gap[...] = gap

    def _respond(self, distribution: Array) -> Array:
        closing = self.horizon - self.round <= self._closing_rounds
        tried = 0 if self.sees_picks else EXHAUSTIVE  # A guess is not worth the last digits.
        self._sheet.target[...] = distribution
        best_response(self._sheet, self._rate, closing, tried)
        return self._sheet.corner  # type: ignore[no-any-return]


@step
def best_response(game: Row, experts: Experts, rate: float, closing: bool, tried: int) -> None:
    """The corner `l` with the most `target @ l + log(sum(exp(-rate * (totals + l)))) / rate`.

    Raising an expert gains a part of the first term and costs a part of the sum in the second: a
    knapsack problem. Experts are ranked by gain over cost, and the best number of them is raised.
    Then every choice is tried for the `tried` experts nearest to that cut.

    A tie goes against the agent. Between equally good experts, the leader is raised first, to keep
    the race open, unless the game is `closing`. If then all experts are equally good, as against
    Hedge on unit intervals, that order stands: a leader that pulls away wins far more than the gap.
    """
    weights, whole = experts.cost, 0.0
    fill(weights, 1.0)
    exponential_weights(experts.totals, rate, weights)
    for i, expert in enumerate(experts):
        weight = weights[i]
        nudge = 1 + NUDGE * (2 + (-weight if closing else weight))
        down = weight * math.exp(-rate * expert.lower)
        expert.gain = expert.target * (expert.upper - expert.lower) * nudge
        expert.cost = down - weight * math.exp(-rate * expert.upper)
        expert.key = -expert.gain / (expert.cost + TINY)
        whole += down
    rank(experts.order, experts.key)

    # If experts could be raised part of the way, each would rise until `gain * rate * sum = cost`.
    left = whole
    for i in experts.order:
        expert = experts[i]
        part = (left - expert.cost / (rate * expert.gain + TINY)) / (expert.cost + TINY)
        expert.part = clip(part, 0.0, 1.0) if expert.gain > 0 else 0.0
        left -= expert.cost
    bound = _value(experts, whole, rate)
    for expert in experts:
        expert.part = expert.part > 0.5

    keeps_order = closing and greatest(experts.key) <= (1 - 2 * NUDGE) * least(experts.key)
    if tried and not keeps_order:
        _try_all_near_the_cut(experts, whole, rate, min(tried, len(experts)))
    if keeps_order or len(experts) > tried:
        game.largest_gap = max(game.largest_gap, bound - _value(experts, whole, rate))
    for expert in experts:
        expert.corner = expert.upper if expert.part and expert.gain > 0 else expert.lower


@step
def _value(experts: Experts, whole: float, rate: float) -> float:
    rest = whole - inner(experts.cost, experts.part)
    return inner(experts.gain, experts.part) + math.log(rest) / rate


@step
def _try_all_near_the_cut(experts: Experts, whole: float, rate: float, count: int) -> None:
    """The objective is largest where `factor * rest` is. Bit j of a choice raises the j-th of them."""
    first = min(max(int(summed(experts.part)) - count // 2, 0), len(experts) - count)
    near = experts.order[first : first + count]
    for place, i in enumerate(experts.order):
        experts[i].part = place < first
    rest = whole - inner(experts.cost, experts.part)
    for i in near:
        expert = experts[i]
        expert.growth, expert.factor, expert.rest = math.exp(rate * expert.gain), 1.0, rest

    best, best_choice, choice = rest, 0, 0
    for _ in range((1 << count) - 1):  # Count with the last bit as the fastest.
        j = count - 1
        while choice & (1 << j):
            choice -= 1 << j
            j -= 1
        choice += 1 << j
        raised = experts[near[j]]
        factor, rest = raised.factor * raised.growth, raised.rest - raised.cost
        for later in range(j + 1, count):
            experts[near[later]].factor, experts[near[later]].rest = factor, rest
        if factor * rest > best or (factor * rest == best and choice < best_choice):
            best, best_choice = factor * rest, choice
    for j in range(count):
        experts[near[j]].part = (best_choice >> j) & 1
