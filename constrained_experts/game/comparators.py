"""What regret is measured against."""

from typing import Any

import numpy as np

from constrained_experts._support.arrays import Array


class BestExpert:
    """The one expert that has lost least so far, chosen in hindsight."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.totals = np.zeros(shape)

    def add(self, losses: Array) -> None:
        self.totals += losses

    @property
    def loss(self) -> Any:
        """Its total, in each game."""
        if self.totals.ndim == 1:  # Several times quicker than `min` on a short vector.
            return self.totals[self.totals.argmin()]
        return self.totals.min(-1)
