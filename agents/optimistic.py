"""Optimistic Hedge."""

from dataclasses import dataclass
from typing import NamedTuple

from constrained_experts._support.arrays import Array
from constrained_experts._support.checks import as_positive
from constrained_experts.agents.adahedge import AdaHedge
from constrained_experts.agents.state import RoundNotes
from constrained_experts.constraints import Constraint
from constrained_experts.game.weights import exponential_weights, hints
from constrained_experts.kernels.sheet import PerExpertColumn


class Notes(NamedTuple):
    hint: PerExpertColumn  # The midpoints, measured from the smallest.


@dataclass(eq=False, kw_only=True)
class Optimistic(AdaHedge):
    """Hedge that counts the midpoints as this round's losses.

    From Rakhlin and Sridharan, "Online Learning with Predictable Sequences", 2013. With a constant
    rate its regret is at most `ln(m) / rate + rate / 2 * sum(max |losses - midpoints|²)`.

    Source: <https://arxiv.org/abs/1208.3728>.

    Args:
        rate: A constant rate. By default, AdaHedge's rule tunes it on the hint's errors.
    """

    batched = True
    rate: float | None = None

    notes = RoundNotes(Notes)

    def _begin(self) -> None:
        self.rate = None if self.rate is None else as_positive(self.rate, "rate")

    def _play(self, constraint: Constraint) -> Array:
        sheet = self._on_sheet(constraint.lower.shape)
        sheet.hint[...] = hints(constraint)
        if self.rate is not None:
            return exponential_weights(sheet.totals + sheet.hint, self.rate, sheet.start)
        return super()._play(constraint)
