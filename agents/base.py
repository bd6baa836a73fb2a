"""What all of our agents share: checked calls, prior weights, and the experts' totals."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from constrained_experts._support.arrays import Array
from constrained_experts._support.checks import as_count, as_positive, as_shaped, as_weights
from constrained_experts._support.errors import InputError, OrderError
from constrained_experts._support.files import PathLike
from constrained_experts.constraints import Constraint
from constrained_experts.game.players import Agent
from constrained_experts.game.weights import with_ties


@dataclass(eq=False)
class Learner(Agent):
    """An agent whose fields are its options, and whose other attributes are its state.

    It plays one game or a batch, whichever its first constraint holds. State starts with shape
    `(n_experts,)` or `(1,)` and grows by broadcasting, so it is never changed in place.

    Args:
        n_experts: The paper's m.
        horizon: The paper's T. With None, rules that need it use the rounds so far.
        loss_range: The paper's L. With None, it is the widest spread of one round's losses so far.
        prior: Starting weights, in any scale. A zero is read as 1e-100.
    """

    n_experts: int
    horizon: int | None = None
    loss_range: float | None = 1.0
    _: KW_ONLY
    prior: ArrayLike | None = None

    def __post_init__(self) -> None:
        self.n_experts = as_count(self.n_experts, "n_experts")
        if self.horizon is not None:
            self.horizon = as_count(self.horizon, "horizon")
        if self.loss_range is not None:
            self.loss_range = as_positive(self.loss_range, "loss_range")
        self.reset()

    def reset(self) -> None:
        """Forget every round."""
        prior = np.ones(self.n_experts) if self.prior is None else self.prior
        self.start = np.maximum(as_weights(prior, "prior", (self.n_experts,)), 1e-100)
        self.rounds = 0
        self.in_round = False
        self.played = self.start
        self.totals = np.zeros(self.n_experts)  # Measured from the leader's.
        self.widest, self.floor = np.zeros((2, 1))
        self._begin()

    def distribution(self, constraint: Constraint) -> Array:
        """This round's probabilities. Asking again before `update` replaces the answer."""
        if not isinstance(constraint, Constraint):
            raise self._error(
                f"expected a constraint such as Intervals, got {type(constraint).__name__}"
            )
        shape = constraint.lower.shape
        expected = self.played.shape if self.rounds else (*shape[:-1], self.n_experts)
        if shape != expected:
            raise self._error(f"the constraint must have shape {expected}, got {shape}")
        played = self._play(constraint)
        self.played = played if played.shape == shape else np.broadcast_to(played, shape).copy()
        self.in_round = True
        return self.played.copy()

    def update(self, losses: ArrayLike) -> None:
        """End the round. Losses outside the announced set are learned as they are."""
        if not self.in_round:
            raise OrderError(f"round {self.rounds + 1}: call distribution() before update()")
        try:
            losses = as_shaped(losses, "losses", self.played.shape)
        except InputError as error:
            raise self._error(str(error)) from None
        self.floor = losses.min(-1, keepdims=True)
        losses = losses - self.floor
        spread = losses.max(-1, keepdims=True)
        self.widest = np.maximum(self.widest, spread)
        self._learn(losses)
        self.totals = with_ties(self.totals + losses, spread)
        self.rounds += 1
        self.in_round = False

    def save(self, path: PathLike) -> None:
        """Write the agent to a JSON file, atomically. `load_agent` goes on from there."""
        from constrained_experts._support.documents import write_document
        from constrained_experts.agents.storage import to_plain

        write_document(path, "agent", to_plain(self))

    def _begin(self) -> None:
        """Check the subclass's options, and create all of its state."""

    @abstractmethod
    def _play(self, constraint: Constraint) -> Array:
        """The distribution. This may note things for `_learn`, but must learn nothing."""

    def _learn(self, losses: Array) -> None:
        """Learn from losses less their smallest, `floor`. `totals` and `rounds` do not include them yet."""

    def _range(self, fallback: Array | float = 1.0) -> Array | float:
        """The loss range, given or estimated. `fallback` stands in until two losses have differed."""
        if self.loss_range is not None:
            return self.loss_range
        return np.where(self.widest > 0, np.maximum(self.widest, 1e-100), fallback)

    def _length(self) -> int:
        """The horizon, or the number of this round if that is unknown or past."""
        return max(self.horizon or 0, self.rounds + 1)

    def _error(self, message: str) -> InputError:
        return InputError(f"round {self.rounds + 1}: {message}")
