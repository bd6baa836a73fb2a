"""This project's agent for bandit feedback."""

from typing import NamedTuple

import numpy as np

from constrained_experts._support.arrays import SMALLEST, Array, dot
from constrained_experts.agents.bandit import BanditLearner
from constrained_experts.agents.greedy import greedy_play
from constrained_experts.agents.state import PerGame, RoundNotes
from constrained_experts.agents.tsallis_inf import RATE, tsallis_weights
from constrained_experts.constraints import Constraint
from constrained_experts.game.weights import dominance, hints, normalised, reassigned

GREEDY_SHARE = 0.5
"""Greedy's part of the prior. A bad greedy is found out sooner than a good one, since it is played."""


class Notes(NamedTuple):
    """What a round's play rested on."""

    greedy: Array  # Its distribution.
    lower: Array
    width: Array
    relative_rate: Array  # The rate, times the widest interval.


class IntervalBandit(BanditLearner):
    """For bandit feedback: the sets stand in for unseen losses.

    It is Tsallis-INF with `greedy` as one more arm. An unseen loss is guessed from its interval, the
    rate follows the intervals' widths, and the weight of dominated experts is handed on. No bound
    is proved for it. It never tries a dominated expert, so it needs sets that hold.

    Source: this project, built on <https://arxiv.org/abs/1807.07623>.

    >>> from constrained_experts import Intervals
    >>> IntervalBandit(2).distribution(Intervals([0.0, 0.2], [0.8, 1.0]))
    array([0.75, 0.25])
    """

    batched = True

    greedys_estimate = PerGame(0.0)
    squared_widths = PerGame(0.0)  # Of each round's widest interval.
    notes = RoundNotes(Notes)

    def _play(self, constraint: Constraint) -> Array:
        width = constraint.upper - constraint.lower
        widest = width.max(-1, keepdims=True)
        rate = RATE / (np.sqrt(self.squared_widths + widest**2) + SMALLEST)
        estimates = np.concatenate([self.estimates, self.greedys_estimate], -1)
        prior = np.append((1 - GREEDY_SHARE) * self.start, GREEDY_SHARE)
        arms = tsallis_weights(rate * estimates, prior)

        # Where all midpoints are equal, greedy has no opinion, and goes along with the other arms.
        has_hint = hints(constraint).any(-1, keepdims=True)
        greedy = np.where(has_hint, greedy_play(constraint, self.start), normalised(arms[..., :-1]))
        self.notes = Notes(greedy, constraint.lower, width, rate * widest)
        weights = arms[..., :-1] + arms[..., -1:] * greedy
        return reassigned(weights, *dominance(constraint.lower, constraint.upper))

    def _learn_pick(self, picked: Array, loss: Array) -> None:
        notes = self.notes
        floor = notes.lower.min(-1, keepdims=True)
        # An unlikely expert is guessed at its lower end, so that one lucky pick cannot crown it.
        is_likely = self.played >= notes.relative_rate**2
        guesses = notes.lower - floor + is_likely * notes.width / 2
        estimate = self._estimate(picked, loss - floor, guesses)

        self.estimates = self.estimates + estimate
        self.greedys_estimate = self.greedys_estimate + dot(notes.greedy, estimate)
        surprise = abs(loss - floor - dot(picked, guesses))  # Above the widths only if a set lies.
        widest = np.maximum(notes.width.max(-1, keepdims=True), surprise)
        self.squared_widths = self.squared_widths + widest**2
