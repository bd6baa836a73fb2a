"""The referee, which environments and tournaments share."""

from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array, Generators
from constrained_experts._support.checks import as_array, as_shaped, locate
from constrained_experts._support.errors import InputError, OrderError
from constrained_experts.constraints import Constraint, Intervals
from constrained_experts.envs.observation import Observation, observe
from constrained_experts.game.players import Adversary


class Game:
    """One episode, or a batch of them in step. It holds the adversary to its word, and keeps score.

    Attributes:
        constraint: The set for the coming round; once the game is over, the last one.
        totals: Each expert's loss so far.
        outside: For each game, the rounds in which the losses left an estimated set.
    """

    def __init__(self, adversary: Adversary, rng: Generators) -> None:
        batch = () if isinstance(rng, np.random.Generator) else (len(rng),)
        self.adversary = adversary
        self.shape = (*batch, adversary.n_experts)
        self.rounds = adversary.round = 0
        self.last_losses = self.totals = np.zeros(self.shape)
        self.outside = np.zeros(batch, np.int64)
        adversary.reset(rng)  # type: ignore[arg-type]  # Only batched adversaries get a list.
        try:
            self.constraint = self._announced()
        except InputError as error:
            raise InputError(f"round 1: {error}") from None

    @property
    def over(self) -> bool:
        return self.rounds >= self.adversary.horizon

    @property
    def best_loss(self) -> Any:
        """The best expert's total in each game."""
        totals = self.totals
        return totals[totals.argmin()] if totals.ndim == 1 else totals.min(-1)

    def observation(self) -> Observation:
        return observe(
            self.constraint, self.last_losses, self.totals, self.rounds, self.adversary.horizon
        )

    def play(self, distribution: Array) -> Array:
        """Reveal this round's losses, and announce the next round's set."""
        if self.over:
            raise OrderError(f"the episode ended after round {self.rounds}; call reset()")
        adversary, number = self.adversary, self.rounds + 1
        try:
            losses = as_array(adversary.losses(distribution), "the adversary's losses")
            outside = self._left_its_set(losses)
            if number < adversary.horizon:
                adversary.round, number = number, number + 1
                self.constraint = self._announced()
        except InputError as error:
            adversary.round = self.rounds
            raise InputError(f"round {number}: {error}") from None
        self.rounds += 1
        self.last_losses, self.totals = losses, self.totals + losses
        if outside is not None:
            self.outside = self.outside + outside
        return losses.copy()

    def _announced(self) -> Constraint:
        constraint = self.adversary.constraint()
        if not isinstance(constraint, Constraint):
            raise InputError(
                f"the adversary must announce a constraint, got {type(constraint).__name__}"
            )
        if constraint.lower.shape != self.shape:
            raise InputError(
                f"the constraint must have shape {self.shape}, got {constraint.lower.shape}"
            )
        return constraint

    def _left_its_set(self, losses: Array) -> Any:
        """None if every game's losses are plainly inside; otherwise which games' are not."""
        constraint = self.constraint
        if type(constraint) is Intervals and losses.shape == self.shape:
            inside = np.count_nonzero(losses >= constraint.lower) + np.count_nonzero(
                losses <= constraint.upper
            )
            if inside == 2 * losses.size:
                return None
        as_shaped(losses, "the adversary's losses", self.shape)
        outside = np.logical_not(constraint.contains(losses))
        if self.adversary.estimated or not outside.any():
            return outside
        if (beyond := constraint._outside_box(losses)).any():
            index, place = locate(beyond)
            interval = f"[{constraint.lower[index]}, {constraint.upper[index]}]"
            raise InputError(
                f"the adversary left its set: {losses[index]} is outside {interval} for {place}"
            )
        raise InputError(
            f"the adversary left its set: the losses are outside its {type(constraint).__name__}"
        )
