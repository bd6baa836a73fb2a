"""AdaHedge."""

from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.agents.compiled import CompiledLearner, Scratch, begin_update, end_update
from constrained_experts.agents.state import PerGame
from constrained_experts.constraints import Constraint
from constrained_experts.game.bounds import log_experts
from constrained_experts.kernels.sheet import Experts, PerExpertColumn, Row, step
from constrained_experts.kernels.vectors import inner, least
from constrained_experts.kernels.weighing import Field, soft_minimum


class MixScratch(Scratch):
    hint: PerExpertColumn  # A guess at this round's losses. It stays 0, except in `optimistic`.
    expected: PerExpertColumn  # The totals with that guess.
    error: PerExpertColumn


class AdaHedge(CompiledLearner):
    """Hedge that tunes its own rate; needs no horizon or range.

    The rate is `ln(m) / G`, where G sums the gaps between its loss and the mix loss. Its regret is
    at most `L sqrt(T ln m) + L (4/3 ln m + 2)` (de Rooij, van Erven, Grünwald and Koolen, "Follow
    the Leader If You Can, Hedge If You Must", 2014).

    Source: <https://arxiv.org/abs/1301.0534>.

    >>> from constrained_experts import Intervals
    >>> agent, box = AdaHedge(2), Intervals([0, 0], [1, 1])
    >>> _ = agent.distribution(box), agent.update([0, 1])
    >>> agent.distribution(box)
    array([0.8, 0.2])
    """

    batched = True
    _scratch = MixScratch

    gaps = PerGame(0.0)

    def _play(self, constraint: Constraint) -> Array:
        sheet = self._on_sheet(constraint.lower.shape)
        _weigh(sheet, log_experts(self.n_experts))
        return np.array(sheet.played)

    def _learn_on(self, sheet: Any) -> None:
        _add_gap(sheet, log_experts(self.n_experts))


@step
def _weigh(game: Row, experts: Experts, log_m: float) -> None:
    for expert in experts:
        expert.expected = expert.totals + expert.hint
    field = Field(experts.expected, experts.start, 1.0, 0.0, 0.0)
    soft_minimum(field, game.gaps / log_m, experts.played)


@step
def _add_gap(game: Row, experts: Experts, log_m: float) -> None:
    """The gap is that of the hint's errors, which without a hint are the losses."""
    begin_update(game, experts)
    for expert in experts:
        expert.expected = expert.totals + expert.hint
        expert.error = expert.losses - expert.hint
    field = Field(experts.expected, experts.start, 1.0, 0.0, 0.0)
    before = soft_minimum(field, game.gaps / log_m, experts.spare).level
    least_error = least(experts.error)
    for expert in experts:
        expert.error -= least_error
        expert.expected += expert.error
    mix_loss = soft_minimum(field, game.gaps / log_m, experts.spare).level - before
    game.gaps += max(inner(experts.played, experts.error) - mix_loss, 0.0)
    end_update(game, experts)
