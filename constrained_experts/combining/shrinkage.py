"""Leave the experts' mean only as far as leaving it has paid, which keeps short series safe."""

import math
from dataclasses import dataclass

from constrained_experts._support.arrays import Array

ALLOWANCE = 0.02
"""The share of the mean's loss that trying other weights may cost: 1% in RMSE."""

SHARE_AT_RISK = 0.1
"""Of the bank, in one round. Rows of one time tend to err together, so it must outlast bad luck."""


@dataclass
class Shrinkage:
    """Sums over all rows learned. The bank is counted in rows, each worth the mean's usual loss.

    Moving a forecast by `d` for no reason adds `d²` to its squared error. A round's moves are scaled
    down until the bank covers that. It is a rule of thumb, and no guarantee.
    """

    rows: int = 0
    own_loss: float = 0.0
    mean_loss: float = 0.0
    squared_errors: float = 0.0  # The mean's.

    def stake(self, moves: Array) -> float:
        """How much to make, from 0 to 1, of these moves away from the mean."""
        if self.mean_loss == 0 or self.squared_errors == 0:
            return 0.0
        bank = self.rows * (1 + ALLOWANCE - self.own_loss / self.mean_loss)
        risk = self.rows * float(moves @ moves) / self.squared_errors
        if bank <= 0:  # Even a move of no size, or rounding would decide what the weights are.
            return 0.0
        affordable = SHARE_AT_RISK * bank
        return 1.0 if risk <= affordable else math.sqrt(affordable / risk)

    def learn(self, losses: Array, errors: Array) -> None:
        """From the rows' losses, for our forecasts, the blend's and the mean, and the mean's errors."""
        own, blend, mean = losses.sum(1).tolist()
        debt = self.own_loss - (1 + ALLOWANCE) * self.mean_loss
        if debt > 0:  # Nothing is at stake, so the blend's record on paper is what can repay it.
            self.own_loss -= min(mean - blend, debt)
        self.rows += len(errors)
        self.mean_loss += mean
        self.own_loss += own
        self.squared_errors += float(errors @ errors)
