"""What a player has been told of the rounds so far."""

import numpy as np

from constrained_experts._support.arrays import Array


class History:
    """Observations are made from this and the announced set alone.

    Attributes:
        rounds: The number of rounds finished, of `horizon`.
        last_losses, totals: Each expert's loss in the last of them, and in all of them.
    """

    def __init__(self, shape: tuple[int, ...], horizon: int) -> None:
        self.horizon = horizon
        self.rounds = 0
        self.last_losses = np.zeros(shape)
        self.totals = np.zeros(shape)

    def add(self, losses: Array) -> None:
        self.rounds += 1
        self.last_losses = losses
        self.totals = self.totals + losses
