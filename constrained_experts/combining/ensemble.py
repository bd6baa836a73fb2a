"""What a combiner has learned: its weighters, and the blend over them."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array, Indices, clipped, dot, highest, lowest
from constrained_experts._support.checks import as_count
from constrained_experts._support.columns import padded
from constrained_experts.agents import Learner, agent_for_data
from constrained_experts.agents.adahedge import AdaHedge
from constrained_experts.agents.storage import pack_agent, unpack_agent
from constrained_experts.combining.agent_weighter import AgentWeighter, Stream
from constrained_experts.combining.debias import Debiaser
from constrained_experts.combining.rows import AWAITED, Rows
from constrained_experts.combining.screen import Screen
from constrained_experts.combining.shrinkage import Shrinkage
from constrained_experts.combining.weighters import (
    Fixed,
    Learned,
    Weighter,
    regrets_of,
    zero_if_asleep,
)
from constrained_experts.constraints import Intervals
from constrained_experts.game.forecasts import Loss, OutcomeRange, is_exact
from constrained_experts.game.players import Agent

SAME_MIX = 1e-12
"""Weighters' forecasts that differ by less, relative to the experts', differ only by rounding."""


class Ensemble:
    """AdaHedge blends the weighters, with one set of shares for all series.

    By default the weighters are the mean, the median, shared weights, weights for each series, and
    `safe-greedy`. That last one gains only where one series' errors persist from row to row, so
    once there are several streams it just repeats the mean. `Shrinkage` keeps the result near the
    mean until the blend has earned more. Every row passes the `Screen` first.

    Args:
        agents: To be the weighters instead, or None.
        options: The combiner's.
    """

    def __init__(
        self, n_experts: int, agents: Sequence[Any] | None, options: dict[str, Any]
    ) -> None:
        self.loss = Loss(options["loss"], options["quantile"])
        self.n_experts = n_experts
        self.is_default = agents is None
        self.streams = 0  # How many have been seen.
        self.screen = Screen(options["outcome_range"], strict=self.is_default)
        self._options = options

        self.agent_weighters = []
        for place, spec in enumerate(["safe-greedy"] if agents is None else agents):
            agent = agent_for_data(spec, {}, self.offers)
            blank = Stream(agent, self.loss, OutcomeRange(options["outcome_range"]))
            how = options["gradient"], is_exact(options["sets"])
            self.agent_weighters.append(AgentWeighter(blank, place, self.offers, *how))
        self._start_learning()

    def _start_learning(self) -> None:
        """Make everything that learns, apart from the agents."""
        self.shrinkage = Shrinkage() if self.is_default else None
        self.debiaser = Debiaser(self.n_experts, self.loss) if self._options["debias"] else None
        self.weighters: list[Weighter] = []
        if self.is_default:
            self.weighters += [
                Fixed(median, k, self.kinds) for k in range(self.kinds) for median in (False, True)
            ]
            self.weighters += [
                Learned(self.offers, self.loss, self._options["gradient"], shared)
                for shared in (True, False)
            ]
        self.weighters += self.agent_weighters
        self.blend: Learner = AdaHedge(as_count(len(self.weighters), "the number of agents"))
        self._no_hint = Intervals(*np.zeros((2, len(self.weighters))))  # AdaHedge reads none.

    @property
    def kinds(self) -> int:
        """Each expert's forecast is offered as it is, and perhaps corrected too."""
        return 2 if self._options["debias"] else 1

    @property
    def offers(self) -> int:
        """The number of forecasts that are weighed."""
        return self.n_experts * self.kinds

    @property
    def blank_agents(self) -> list[Agent]:
        return [weighter.blank.agent for weighter in self.agent_weighters]

    def new_rows(self, values: Array, series: Indices, stream: Indices, level: Array) -> Rows:
        """Rows to forecast, which may be learned as soon as they have an outcome."""
        count = len(values)
        return Rows(
            series=series,
            stream=stream,
            level=level,
            offered=np.repeat(values, self.kinds, 1),
            middle=np.full(count, np.nan),
            farthest=np.zeros(count, np.int64),
            reach=np.zeros(count),
            features=np.zeros((count, self.n_experts if self.debiaser else 0, 2)),
            mixes=np.zeros((count, len(self.weighters))),
            guesses=np.zeros((count, len(self.agent_weighters), 3)),
            forecast=np.zeros(count),
            outcome=np.full(count, np.nan),
            time=np.full(count, -np.inf),
            issued=np.full(count, -np.inf),
            wait=np.zeros(count, np.int64),
            entry=np.full(count, AWAITED),
        )

    def forecast(self, rows: Rows) -> tuple[Array, Array]:
        """Each row's forecast and weights. The rows are given what `learn` will need.

        Every row must have an expert that is awake.
        """
        self.streams = max(self.streams, rows.stream.item(rows.stream.argmax()) + 1)
        plain = rows.offered[:, :: self.kinds]
        plain[...] = self.screen.forecasts(rows, plain)
        if self.debiaser:
            self.debiaser.correct(rows)
            rows.offered[:, 1::2] = self.within_range(rows.offered[:, 1::2])
        each = [weighter.weights(rows) for weighter in self._active]
        weights = np.array(each + each[:1] * (len(self.weighters) - len(each)))
        values = zero_if_asleep(rows.offered)
        rows.mixes[...] = dot(weights, values)[..., 0].T

        blended = (self._shares()[:, None, None] * weights).sum(0)
        if self.shrinkage:  # The first weighter is the mean.
            moves = dot(blended, values)[:, 0] - rows.mixes[:, 0]
            stake = self.shrinkage.stake(self.screen.scales(rows) * moves)
            blended = (1 - stake) * weights[0] + stake * blended
        least, most = np.fmin.reduce(rows.offered, 1), np.fmax.reduce(rows.offered, 1)
        rows.forecast[...] = self.within_range(clipped(dot(blended, values)[:, 0], least, most))
        return rows.forecast, blended

    def learn(self, rows: Rows) -> None:
        """One round, of all the rows whose outcomes have become usable together."""
        outcomes, scales, spoilt = self.screen.learn(rows)
        rows, worth = replace(rows, outcome=outcomes), scales**self.loss.degree
        for weighter in self._active:
            weighter.learn(rows, worth)
        if self.debiaser:
            self.debiaser.learn(rows, scales)
        if self.shrinkage:
            means, blends = rows.mixes[:, 0], rows.mixes @ self._shares()
            losses = self.loss.at(rows.level)(np.array([rows.forecast, blends, means]), outcomes)
            self.shrinkage.learn(worth * losses, scales * (means - outcomes))
        size = highest(abs(zero_if_asleep(rows.offered)))
        differed = highest(rows.mixes) - lowest(rows.mixes) > SAME_MIX * size
        if differed.any():
            regrets = regrets_of(self._shares(), rows.mixes, rows, self.loss, gradient=True)
            self.blend.update(-(worth[:, None] * regrets * differed).sum(0))
        if len(spoilt):
            self._forget(spoilt)

    def _forget(self, streams: Indices) -> None:
        """What several streams share was learned at each row's own scale, and so is unharmed."""
        for weighter, stream in itertools.product(self.agent_weighters, streams.tolist()):
            weighter.streams.pop(stream, None)
        if self.streams == 1:
            self._start_learning()
        elif self.debiaser:
            self.debiaser.forget(streams)

    def within_range(self, forecasts: Array) -> Array:
        given = self._options["outcome_range"]
        return clipped(forecasts, *given) if given else forecasts

    def widen(self, n_experts: int, waiting: Rows) -> None:
        """More experts have joined. They sat out the rows that wait."""
        self.n_experts = n_experts
        for weighter in self.weighters:
            weighter.widen(self.offers)
        waiting.offered = padded(waiting.offered, self.offers, 1, np.nan)
        if self.debiaser:
            self.debiaser.widen(n_experts)
            waiting.features = padded(waiting.features, n_experts, 1)

    def dump(self) -> dict[str, Any]:
        return {
            "streams": self.streams,
            "voices": [weighter.dump() for weighter in self.weighters],
            "screen": self.screen.dump(),
            "blend": pack_agent(self.blend),
            "debiaser": self.debiaser and self.debiaser.dump(),
            "caution": self.shrinkage and vars(self.shrinkage),
        }

    def load(self, state: dict[str, Any]) -> None:
        self.streams = state["streams"]
        for weighter, own in zip(self.weighters, state["voices"], strict=True):
            weighter.load(own)
        self.screen.load(state["screen"])
        self.blend = unpack_agent(state["blend"])
        if self.blend.played.shape != (len(self.weighters),):
            raise ValueError("the blend does not fit the weighters")
        if self.debiaser:
            self.debiaser.load(state["debiaser"])
        if self.shrinkage:
            self.shrinkage = Shrinkage(**state["caution"])

    def _shares(self) -> Array:
        """The blend's answer stands until it has learned."""
        return self.blend.played if self.blend.in_round else self.blend.distribution(self._no_hint)

    @property
    def _active(self) -> list[Weighter]:
        return self.weighters[:-1] if self.is_default and self.streams > 1 else self.weighters
