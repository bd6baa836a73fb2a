"""A beam search for the losses that give an agent the most regret.

The beam is one batch of the agent. Each round, every entry is offered some corners of the box, and
the most promising continuations are kept. No sequence that it starts from is ever dropped.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from constrained_experts._support.arrays import TINY, Array, Indices, Mask
from constrained_experts._support.checks import as_distribution
from constrained_experts.constraints import Intervals
from constrained_experts.game.bounds import log_experts
from constrained_experts.game.weights import soft_minimum

FEW_EXPERTS = 4
"""Up to this many, every corner is offered."""

MOST_CUTS = 9
"""A ranking of the experts is cut in at most this many places, each of which gives a corner."""

RANDOM_CORNERS = 4

SAME_STANDING = 0.25
"""Totals are compared to this precision, so that the beam does not fill up with near copies."""

SCRAMBLE = 0x9E3779B97F4A7C1
"""Its powers overflow, which mixes a number's bits well enough for a hash."""


class Found(NamedTuple):
    regret: float
    losses: Array


class Style(NamedTuple):
    """How one pass judges and keeps its entries."""

    heat: float  # Scales the regret that a close race is expected to bring later.
    twins: int  # How many entries may share a standing. Their agents may still differ.


class Averaged(NamedTuple):
    """One agent under several seeds, each of which plays a batch. Its play is the mean of theirs."""

    agents: list[Any]

    def distribution(self, box: Intervals) -> Array:
        return np.asarray(np.mean([agent.distribution(box) for agent in self.agents], 0))

    def update(self, losses: Array) -> None:
        for agent in self.agents:
            agent.update(losses.copy())

    def take(self, games: Indices) -> "Averaged":
        return Averaged([agent.take(games) for agent in self.agents])


class Search:
    """One agent, on one sequence of intervals.

    Args:
        new_agent: Makes an agent that plays a batch and has `take`.
        lower, upper: Of shape `(horizon, n_experts)`.
        advance: Is told of each round that is finished.
    """

    def __init__(
        self,
        new_agent: Callable[[], Any],
        lower: Array,
        upper: Array,
        rng: np.random.Generator,
        advance: Callable[[int], None],
    ) -> None:
        self._new_agent = new_agent
        self._lower = lower
        self._upper = upper
        self._rng = rng
        self._advance = advance
        self._horizon, self._n_experts = lower.shape

    def run(self, guides: Sequence[Array], width: int, style: Style | None) -> Found:
        """The best sequence of one pass. Without a style, every sequence of corners is tried.

        Args:
            guides: Sequences to start from. They are the beam's first entries throughout.
        """
        agent, guided = self._new_agent(), np.arange(len(guides))
        totals, cost = np.zeros((1, self._n_experts)), np.zeros(1)
        trail: list[tuple[Indices, Array]] = []  # For each round: the parents, and their losses.
        for t in range(self._horizon):
            played = self._ask(agent, t, totals.shape)
            raised = self._corners(played, totals, t, every=style is None)
            offers = np.where(raised, self._upper[t], self._lower[t])
            parents = np.repeat(np.arange(len(totals)), offers.shape[1])
            parents = np.append(guided if t else 0 * guided, parents)
            losses = np.vstack(
                [*(guide[t] for guide in guides), offers.reshape(-1, self._n_experts)]
            )
            totals = totals.take(parents, 0) + losses
            cost = cost[parents] + np.einsum("ij,ij->i", played.take(parents, 0), losses)

            if t + 1 == self._horizon:
                kept = (cost - totals.min(1)).argmax(keepdims=True)
            elif style is None:
                kept = np.arange(len(cost))
            else:
                kept = np.append(guided, self._most_promising(totals, cost, t, width, style))
            totals, cost = totals[kept], cost[kept]
            trail.append((parents[kept], losses[kept]))
            agent = agent.take(parents[kept])
            agent.update(losses[kept])
            self._advance(1)
        return Found(float(cost[0] - totals.min()), _traced_back(trail))

    def _ask(self, agent: Any, t: int, shape: tuple[int, ...]) -> Array:
        box = Intervals(*(np.broadcast_to(end[t], shape) for end in (self._lower, self._upper)))
        return as_distribution(agent.distribution(box), "the agent's distribution", shape)

    def _temperature(self, t: int) -> Array:
        """Of a soft minimum that is about the best total to be expected once round `t` is over."""
        later = (self._upper[t + 1 :] - self._lower[t + 1 :]) ** 2
        return np.full(1, math.sqrt(later.mean(1).sum() / (2 * log_experts(self._n_experts))))

    def _corners(self, played: Array, totals: Array, t: int, every: bool) -> Mask:
        """For each entry and offer: the experts that get their upper end."""
        entries, m = played.shape
        if every or m <= FEW_EXPERTS:
            corners = (np.arange(2**m)[:, None] >> np.arange(m)) & 1
            return np.broadcast_to(corners == 1, (entries, *corners.shape))
        # Hit the leaders, or those that the agent trusts more than their chances deserve.
        chances = soft_minimum(totals, self._temperature(t - 1) / 2, np.ones(1))[0]
        rankings = totals - played * SAME_STANDING, -played / (chances + TINY)
        by_lead, by_trust = (r.argsort(1, kind="stable").argsort(1)[:, None] for r in rankings)
        cuts = _cuts(m)[:, None]
        at_random = self._rng.random((entries, RANDOM_CORNERS, m)) < 0.5
        by_weight = (played > chances)[:, None]
        return np.concatenate(
            [by_lead < cuts, by_lead >= cuts, by_trust < cuts, by_weight, at_random], 1
        )

    def _most_promising(
        self, totals: Array, cost: Array, t: int, width: int, style: Style
    ) -> Indices:
        """The best of each standing, spread evenly over the sizes of the lead."""
        behind = totals.T.copy()  # Sums over the experts are several times quicker this way round.
        least = behind.min(0)
        behind -= least
        temperature = style.heat * self._temperature(t) + TINY
        promise = cost - least + temperature * np.log(np.exp(behind / -temperature).sum(0))
        order = np.argsort(-promise, kind="stable")

        steps = (behind / SAME_STANDING + 0.5).astype(np.int64)
        standings = ((steps + SCRAMBLE) ** 5 >> 16).sum(0)  # Equal for experts in any order.
        order = order[_earlier_equals(standings[order]) < style.twins]
        leads = np.sort(steps[:, order], 0)[:2].sum(0)
        return order[np.argsort(_earlier_equals(leads), kind="stable")[:width]]


def _cuts(n_experts: int) -> Indices:
    """Every count of experts if they are few; otherwise more of the small counts, and the half."""
    spaced = np.geomspace(1, n_experts - 1, MOST_CUTS - 1).round().astype(np.int64)
    every = np.arange(1, n_experts)
    return every if len(every) <= MOST_CUTS else np.union1d(spaced, n_experts // 2)


def _earlier_equals(values: Array) -> Indices:
    """For each value, how often it has occurred before."""
    order = values.argsort(kind="stable")
    counts = np.empty(len(values), np.int64)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts


def _traced_back(trail: list[tuple[Indices, Array]]) -> Array:
    entry, rows = 0, []
    for parents, losses in reversed(trail):
        rows.append(losses[entry])
        entry = parents[entry]
    return np.array(rows[::-1])
