"""What a combiner has learned: its voices, and the blend over them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array, Indices
from constrained_experts._support.checks import as_count
from constrained_experts._support.columns import padded
from constrained_experts.agents import Learner, agent_for_data
from constrained_experts.agents.adahedge import AdaHedge
from constrained_experts.agents.storage import pack_agent, unpack_agent
from constrained_experts.combining.agent_voice import AgentVoice
from constrained_experts.combining.blending import add_voices_regrets, blend, conclude
from constrained_experts.combining.caution import Caution
from constrained_experts.combining.debias import Debiaser
from constrained_experts.combining.mixer import Mixer
from constrained_experts.combining.polynomial import Polynomial
from constrained_experts.combining.rows import AWAITED, Rows
from constrained_experts.combining.voices import Fixed, Voice
from constrained_experts.constraints import Intervals
from constrained_experts.game.forecasts import Loss, OutcomeRange, is_exact
from constrained_experts.game.players import Agent


class Ensemble:
    """AdaHedge blends the voices, with one set of shares for all series.

    By default the voices are the mean, the median, shared weights, weights for each series, and
    `safe-greedy`. That last one gains only where one series' errors persist from row to row, so
    once there are several streams it just repeats the mean. `Caution` keeps the result near the
    mean until the blend has earned more.

    Args:
        agents: To be the voices instead, or None.
        options: The combiner's.
    """

    def __init__(
        self, n_experts: int, agents: Sequence[Any] | None, options: dict[str, Any]
    ) -> None:
        self.loss = Loss(options["loss"], options["quantile"])
        self.n_experts = n_experts
        self.is_default = agents is None
        self.caution = Caution() if self.is_default else None
        self.streams = 0  # How many have been seen.
        self.debiaser = Debiaser(n_experts, self.loss) if options["debias"] else None

        def agent_voice(place: int, spec: Any) -> AgentVoice:
            agent, outcomes = (
                agent_for_data(spec, {}, self.offers),
                OutcomeRange(options["outcome_range"]),
            )
            blank = Mixer(
                agent, self.loss, options["gradient"], is_exact(options["sets"]), outcomes
            )
            return AgentVoice(blank, place, self.offers)

        specs = ["safe-greedy"] if agents is None else agents
        self.agent_voices = [agent_voice(place, spec) for place, spec in enumerate(specs)]
        self.voices: list[Voice] = []
        if self.is_default:
            kinds = self.offers // n_experts
            self.voices += [
                Fixed(median, k, kinds) for k in range(kinds) for median in (False, True)
            ]
            self.voices += [
                Polynomial(self.offers, self.loss, options["gradient"], shared)
                for shared in (True, False)
            ]
        self.voices += self.agent_voices
        self.blend: Learner = AdaHedge(as_count(len(self.voices), "the number of agents"))
        self._no_hint = Intervals(*np.zeros((2, len(self.voices))))  # AdaHedge reads none.

    @property
    def offers(self) -> int:
        """The number of forecasts that are weighed."""
        return self.n_experts * (2 if self.debiaser else 1)

    @property
    def blank_agents(self) -> list[Agent]:
        return [voice.blank.agent for voice in self.agent_voices]

    def new_rows(self, values: Array, series: Indices, stream: Indices, level: Array) -> Rows:
        """Rows to forecast, which may be learned as soon as they have an outcome."""
        count = len(values)
        return Rows(
            series=series,
            stream=stream,
            level=level,
            offered=np.repeat(values, self.offers // self.n_experts, 1),
            features=np.zeros((count, self.n_experts if self.debiaser else 0, 2)),
            mixes=np.zeros((count, len(self.voices))),
            guesses=np.zeros((count, len(self.agent_voices), 3)),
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
        if self.debiaser:
            self.debiaser.correct(rows)
        offered, speaking = rows.offered, self._speaking
        weights, blended = np.zeros((len(self.voices), *offered.shape)), np.zeros(offered.shape)
        for place, voice in enumerate(speaking):
            voice.weigh(rows, weights[place])
        if len(speaking) < len(weights):
            weights[-1] = weights[0]

        squared_moves = blend(weights, self._shares(), offered, rows.mixes, blended)
        stake = self.caution.stake(squared_moves) if self.caution else 1.0
        conclude(weights, stake, offered, blended, rows.forecast)
        return rows.forecast, blended

    def learn(self, rows: Rows) -> None:
        """One round, of all the rows whose outcomes have become usable together."""
        for voice in self._speaking:
            voice.learn(rows)
        if self.debiaser:
            self.debiaser.learn(rows)
        if self.caution:
            self.caution.learn(self.loss, rows)
        regrets, rule = np.zeros(len(self.voices)), (self.loss.kind, float(self.loss.quantile))
        known = rows.mixes, rows.offered, rows.outcome, rows.level
        if add_voices_regrets(self._shares(), *known, *rule, regrets):
            self.blend.update(-regrets)

    def widen(self, n_experts: int, waiting: Rows) -> None:
        """More experts have joined. They sat out the rows that wait."""
        self.n_experts = n_experts
        for voice in self.voices:
            voice.widen(self.offers)
        waiting.offered = padded(waiting.offered, self.offers, 1, np.nan)
        if self.debiaser:
            self.debiaser.widen(n_experts)
            waiting.features = padded(waiting.features, n_experts, 1)

    def dump(self) -> dict[str, Any]:
        return {
            "streams": self.streams,
            "voices": [voice.dump() for voice in self.voices],
            "blend": pack_agent(self.blend),
            "debiaser": self.debiaser and self.debiaser.dump(),
            "caution": self.caution and vars(self.caution),
        }

    def load(self, state: dict[str, Any]) -> None:
        self.streams = state["streams"]
        for voice, own in zip(self.voices, state["voices"], strict=True):
            voice.load(own)
        self.blend = unpack_agent(state["blend"])
        if self.blend.played.shape != (len(self.voices),):
            raise ValueError("the blend does not fit the voices")
        if self.debiaser:
            self.debiaser.load(state["debiaser"])
        if self.caution:
            self.caution = Caution(**state["caution"])

    def _shares(self) -> Array:
        """The blend's answer stands until it has learned."""
        return self.blend.played if self.blend.in_round else self.blend.distribution(self._no_hint)

    @property
    def _speaking(self) -> list[Voice]:
        return self.voices[:-1] if self.is_default and self.streams > 1 else self.voices
