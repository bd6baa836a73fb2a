"""The adversary of `BudgetExperts-v0`."""

from dataclasses import dataclass

import numpy as np

from constrained_experts._support.arrays import TINY, Array
from constrained_experts._support.checks import as_choice, as_number
from constrained_experts.constraints import BudgetedIntervals, Constraint, Intervals
from constrained_experts.envs.adversaries.best_response import BestResponse


@dataclass(eq=False)
class Budget(BestResponse):
    """Has a loss budget, and spends it only where it hurts the agent.

    Args:
        budget: The most that may be lost. The defaults are `horizon / 3` for each expert,
            `0.4 * n_experts` for a round, and `0.4 * n_experts * horizon` for an episode.
        per: "expert" gives each expert its own budget for the episode, which shrinks its interval.
            "round" and "episode" give all experts one budget to share. Lower ends that it cannot
            afford are scaled down.
    """

    batched = True
    budget: float | None = None
    per: str = "expert"

    def __post_init__(self) -> None:
        super().__post_init__()
        shared = 0.4 * self.n_experts
        defaults = {"expert": self.horizon / 3, "round": shared, "episode": shared * self.horizon}
        default = defaults[as_choice(self.per, "kind of budget", defaults)]
        self.limit = default if self.budget is None else as_number(self.budget, "budget", 0)

    def constraint(self) -> Constraint:
        box, left = super().constraint(), self._left()
        if self.per == "expert":
            self.box = Intervals(np.minimum(box.lower, left), np.minimum(box.upper, left))
        else:
            affordable = np.minimum(1, left / (box.lower.sum(-1, keepdims=True) + TINY))
            self.box = BudgetedIntervals(box.lower * affordable, box.upper, left[..., 0])
        return self.box

    def _left(self) -> Array:
        spent = self.totals if self.per == "expert" else self.totals.sum(-1, keepdims=True)
        return np.asarray(np.maximum(self.limit - spent * (self.per != "round"), 0))

    def _respond(self, distribution: Array) -> Array:
        wanted, lower = super()._respond(distribution), self.box.lower
        if self.per == "expert":
            return wanted
        forced, left = lower.sum(-1, keepdims=True), self._left()
        room = np.maximum(left - forced, 0)
        if self.per == "episode":  # Pace the budget, but never pass up the agent's favourite.
            room = np.minimum(room, np.maximum(left / (self.horizon - self.round) - forced, 1))
        order = np.argsort(-distribution, axis=-1, kind="stable")
        rises = np.take_along_axis(wanted - lower, order, -1)
        paid = np.clip(room - (rises.cumsum(-1) - rises), 0, rises)
        paid = np.take_along_axis(paid, np.argsort(order, axis=-1), -1)
        return np.asarray(np.minimum(lower + paid, wanted))
