"""The adversary of `BudgetExperts-v0`."""

from dataclasses import dataclass

import numpy as np

from constrained_experts._support.arrays import TINY, Array
from constrained_experts._support.checks import as_choice, as_number
from constrained_experts.constraints import BudgetedIntervals, Constraint, Intervals
from constrained_experts.envs.adversaries.best_response import BestResponse, Knapsack
from constrained_experts.envs.adversaries.blind import draw_corner, find_chances, level_means
from constrained_experts.game.families import interval_ends
from constrained_experts.kernels.sheet import Experts, PerExpertColumn, Row, step
from constrained_experts.kernels.vectors import clip, copy_into, least, rank

RESERVE = 0.01
"""An expert keeps this much of its budget for each later round, if it can: it never runs dry."""

HURRY = 2
"""How many times its pace a favourite loses. Faster, and its budget is gone long before the end."""

CLEAR_MISTAKE = 0.2
"""What aiming must gain, over a blind round's expected loss. That covers the error in `chances`."""


class BudgetSheet(Knapsack):
    """For a budget for each expert."""

    pace: PerExpertColumn  # What a round may cost it, if its budget is to last to the end.
    excess: PerExpertColumn  # The agent's weight on it, less its chance to end best.


@dataclass(eq=False)
class Budget(BestResponse):
    """Makes a loss budget last, and spends it where it hurts.

    Args:
        budget: The most that may be lost. The defaults are `horizon / 3` for each expert,
            `0.4 * n_experts` for a round, and `0.4 * n_experts * horizon` for an episode.
        per: "expert" gives each expert its own budget for the episode, which shrinks its interval.
            "round" and "episode" give all experts one budget to share. Lower ends that it cannot
            afford are scaled down.
    """

    batched = True
    _sheet_kind = BudgetSheet
    budget: float | None = None
    per: str = "expert"

    def __post_init__(self) -> None:
        super().__post_init__()
        shared = 0.4 * self.n_experts
        defaults = {"expert": self.horizon / 3, "round": shared, "episode": shared * self.horizon}
        default = defaults[as_choice(self.per, "kind of budget", defaults)]
        self.limit = default if self.budget is None else as_number(self.budget, "budget", 0)

    def observed_bounds(self) -> dict[str, tuple[float, float]]:
        return super().observed_bounds() | {"budget": (0.0, self.limit)}

    def constraint(self) -> Constraint:
        m, sheet = self.n_experts, self._sheet
        lower, upper = interval_ends(self.intervals, self.draws.uniform(m), self.draws.uniform(m))
        if self.per == "expert":
            sheet.lower[...], sheet.upper[...] = lower, upper
            _shrink(sheet, self.limit, self.horizon - self.round)
            self.box = Intervals._unchecked(sheet.lower.copy(), sheet.upper.copy())
        else:
            left = self._left()
            affordable = np.minimum(1, left / (lower.sum(-1, keepdims=True) + TINY))
            self.box = BudgetedIntervals(lower * affordable, upper, left[..., 0])
        return self.box

    def _respond(self, distribution: Array) -> Array:
        if self.per != "expert":
            return self._within_shared_budget(super()._respond(distribution), distribution)
        self._sheet.target[...] = distribution
        _aim(self._sheet, self.horizon - self.round)
        return self._draw(self._sheet.wanted)

    def _level(self) -> None:
        """With a budget for each expert, `_respond` does this."""
        if self.per != "expert":
            super()._level()
            self._sheet.means[...] = self._scaled_to_room(self._sheet.means)

    def _corner(self) -> Array:
        if self.per != "expert":
            return self._scaled_to_room(super()._corner())
        _draw_with_reserve(self._sheet, self.limit, self.horizon - self.round)
        return self._sheet.drawn  # type: ignore[no-any-return]

    # One budget for all.

    def _left(self) -> Array:
        spent = self.totals.sum(-1, keepdims=True)
        return np.asarray(np.maximum(self.limit - spent * (self.per != "round"), 0))

    def _room(self) -> Array:
        """What this round may spend above the lower ends."""
        forced = self.box.lower.sum(-1, keepdims=True)
        room = np.maximum(self._left() - forced, 0)
        if self.per == "episode":  # Keep the pace, but never pass up the agent's favourite.
            room = np.minimum(
                room, np.maximum(self._left() / (self.horizon - self.round) - forced, 1)
            )
        return np.asarray(room)

    def _scaled_to_room(self, losses: Array) -> Array:
        rises = losses - self.box.lower
        share = self._room() / np.maximum(rises.sum(-1, keepdims=True), self._room() + TINY)
        return np.asarray(np.minimum(self.box.lower + share * rises, losses))

    def _within_shared_budget(self, wanted: Array, distribution: Array) -> Array:
        """Raise the agent's favourites first, until the room is used up."""
        order = np.argsort(-distribution, axis=-1, kind="stable")
        rises = np.take_along_axis(wanted - self.box.lower, order, -1)
        paid = np.clip(self._room() - (rises.cumsum(-1) - rises), 0, rises)
        paid = np.take_along_axis(paid, np.argsort(order, axis=-1), -1)
        return np.asarray(np.minimum(self.box.lower + paid, wanted))


# A budget for each expert.


@step
def _shrink(game: Row, experts: Experts, limit: float, rounds_left: int) -> None:
    for expert in experts:
        left = max(limit - expert.totals, 0.0)
        expert.pace = left / rounds_left
        expert.upper = min(expert.upper, left)
        expert.lower = min(expert.lower * min(expert.pace, 1.0), expert.upper)


@step
def _aim(game: Row, experts: Experts, rounds_left: int) -> None:
    """Want blind play, unless the agent clearly neglects experts that may well end best.

    Up to half of the experts, the most neglected, are then spared, and the others lose at the pace
    of their own budgets: the agent's favourites at twice that.
    """
    # The expert that is nearest to running dry sets the level, or the agent would take it.
    level_means(game, experts, least(experts.pace))
    find_chances(game, experts, rounds_left)
    for expert in experts:
        expert.excess = expert.target - expert.chances
    rank(experts.order, experts.excess)
    gain = 0.0
    for place, i in enumerate(experts.order):
        expert = experts[i]
        hurry = HURRY if expert.excess > 0 and rounds_left > HURRY else 1
        is_spared = expert.excess < 0 and place < len(experts) // 2
        paced = clip(hurry * expert.pace, expert.means, expert.upper)
        expert.wanted = expert.lower if is_spared else paced
        gain += expert.excess * (expert.wanted - expert.means)
    if gain <= CLEAR_MISTAKE * least(experts.means):
        copy_into(experts.wanted, experts.means)


@step
def _draw_with_reserve(game: Row, experts: Experts, limit: float, rounds_left: int) -> None:
    for expert in experts:
        spare = max(limit - expert.totals, 0.0) - RESERVE * (rounds_left - 1)
        expert.top = clip(spare, expert.wanted, expert.upper)
    draw_corner(game, experts)
