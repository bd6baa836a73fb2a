"""The frame of the paper's Algorithm 3, which `exact` and `approx` fill in."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from constrained_experts._support.arrays import SMALLEST, Array
from constrained_experts._support.checks import as_positive
from constrained_experts.agents.compiled import CompiledLearner, Scratch, begin_update, end_update
from constrained_experts.agents.state import PerGame, RoundNotes
from constrained_experts.constraints import Constraint
from constrained_experts.game.bounds import adaptive_rate, least_term, second_order_term
from constrained_experts.kernels.sheet import Experts, PerExpertColumn, PerGameColumn, Row, step
from constrained_experts.kernels.weighing import exponential_weights


class Notes(NamedTuple):
    """What defines this round's Q."""

    rate: PerGameColumn
    weights: PerExpertColumn


class RateScratch(Scratch):
    spread: PerGameColumn  # Stands in for an unknown loss range, until two losses have differed.


@dataclass(eq=False, kw_only=True)
class ConstrainedLearner(CompiledLearner):
    """Exponential weights, tilted each round by what the constraint reveals.

    Args:
        rate: A constant learning rate. By default it falls as the second-order terms add up: each
            is the variance of a round's losses, less what the set has saved.
        c1: Scales the least that a round adds to those terms.
        c2: Their starting value. The default is L² / 4; Proposition 3.1 uses 2 ln(m) L².
    """

    rate: float | None = None
    c1: float = 0.01
    c2: float | None = None

    _scratch = RateScratch

    terms = PerGame(0.0)  # The sum of the second-order terms.
    notes = RoundNotes(Notes)

    def _begin(self) -> None:
        self.c1 = as_positive(self.c1, "c1")
        self.c2 = None if self.c2 is None else as_positive(self.c2, "c2")
        self.rate = None if self.rate is None else as_positive(self.rate, "rate")

    def _play(self, constraint: Constraint) -> Array:
        sheet = self._on_sheet(constraint.lower.shape)
        if self.loss_range is None:
            sheet.spread[...] = constraint.spread[..., None]
        _weigh(sheet, self.rate or 0.0, self.c2 or 0.0, self.loss_range or 0.0)
        return self._tilt(constraint, sheet.weights, sheet.rate)

    @abstractmethod
    def _tilt(self, constraint: Constraint, weights: Array, rate: Array) -> Array:
        """The distribution. Weights that are changed in place then define this round's Q."""

    def _learn_on(self, sheet: Any) -> None:
        least = least_term(self.n_experts, self._length(), self.c1)
        _add_term(sheet, least, self.loss_range or 0.0)


@step
def _weigh(game: Row, experts: Experts, rate: float, c2: float, loss_range: float) -> None:
    """An option that was not given is 0."""
    loss_range = loss_range or max(game.widest or game.spread, SMALLEST)
    c2 = c2 or loss_range * loss_range / 4
    game.rate = rate or adaptive_rate(len(experts), game.terms + c2)
    for expert in experts:
        expert.weights = expert.start
    exponential_weights(experts.totals, game.rate, experts.weights)


@step
def _add_term(game: Row, experts: Experts, least: float, loss_range: float) -> None:
    begin_update(game, experts)
    loss_range = loss_range or (game.widest and max(game.widest, SMALLEST))
    term = second_order_term(experts.losses, experts.weights, experts.played, game.rate)
    game.terms += max(term, least * loss_range * loss_range)
    end_update(game, experts)
