"""Any agent as a voice. It is told a set for each row, so it plays the rows one by one."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.combining.mixer import Guess, Mixer
from constrained_experts.combining.rows import Rows
from constrained_experts.combining.voices import Voice


class AgentVoice(Voice):
    """Each stream has a copy of its own of `blank`, a mixer that has learned nothing.

    Args:
        place: Where its guesses go in `Rows.guesses`.
    """

    def __init__(self, blank: Mixer, place: int, count: int) -> None:
        self.blank = blank
        self._place = place
        self._count = count
        self.mixers: dict[int, Mixer] = {}

    def weigh(self, rows: Rows, weights: Array) -> None:
        for row in range(len(weights)):
            forecasts, mixer = rows.offered[row], self.mixer(rows.stream.item(row), rows.level[row])
            guess, weights[row] = mixer.answer(forecasts)
            rows.guesses[row, self._place] = tuple(guess)  # numpy is slow on subclasses.

    def learn(self, rows: Rows) -> None:
        for row, outcome in enumerate(rows.outcome.tolist()):
            guess = Guess(*rows.guesses[row, self._place].tolist())
            mixer = self.mixer(rows.stream.item(row), rows.level[row])
            mixer.learn(rows.offered[row], guess, outcome)

    def mixer(self, stream: int, level: float = np.nan) -> Mixer:
        if stream not in self.mixers:
            self.mixers[stream] = mixer = copy.deepcopy(self.blank)
            if not np.isnan(level):
                mixer.loss = replace(mixer.loss, quantile=float(level))
        return self.mixers[stream]

    @property
    def agent(self) -> Any:
        """The first stream's."""
        return self.mixers.get(0, self.blank).agent

    def widen(self, count: int) -> None:
        for mixer in (self.blank, *self.mixers.values()):
            mixer.widen(count - self._count)
        self._count = count

    def dump(self) -> Any:
        mixers = [
            {"stream": stream, "quantile": mixer.loss.quantile, **mixer.state()}
            for stream, mixer in self.mixers.items()
        ]
        return {"mixers": mixers}

    def load(self, state: Any) -> None:
        for each in state["mixers"]:
            self.mixer(each["stream"], each["quantile"]).restore(each)
