"""The adversary of `MinimaxExperts-v0`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from constrained_experts._support.arrays import Array, Generators
from constrained_experts._support.checks import as_choice
from constrained_experts.envs.adversaries.synthetic import OnIntervals
from constrained_experts.game.bounds import adaptive_rate, least_term, second_order_term
from constrained_experts.kernels.sheet import (
    Experts,
    OnSheet,
    PerExpertColumn,
    PerGameColumn,
    Row,
    Sheet,
    step,
)
from constrained_experts.kernels.weighing import exponential_weights
from constrained_experts.solver import solve
from constrained_experts.solver.solution import draw_point

if TYPE_CHECKING:
    from constrained_experts.solver.pair_game import PairGame
    from constrained_experts.solver.unit_game import UnitGame


class Shadow(Sheet):
    """What `exact` would know."""

    totals: PerExpertColumn
    terms: PerGameColumn
    rate: PerGameColumn
    weights: PerExpertColumn
    played: PerExpertColumn
    losses: PerExpertColumn


@dataclass(eq=False)
class Minimax(OnIntervals):
    """Draws from a worst-case mixed strategy, whoever the agent is.

    Source: Proposition 4.1 of Muehlebach, 2023, <https://arxiv.org/abs/2304.03321>.

    Args:
        strategy: "round" is Proposition 4.1's, for one round at a time. Its weights and rate are
            those that `exact` would have on the losses so far. "optimal" is the best for the whole
            game, at the sizes that `solve_game` can reach.
    """

    batched = oblivious = True
    strategy: str = "round"

    totals = OnSheet()
    terms = OnSheet()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._limit_experts(10_000)
        if as_choice(self.strategy, "strategy", ("round", "optimal")) == "optimal":
            self._whole_game()  # A size that is out of reach is refused here.

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        self._sheet = Shadow(self.shape)

    def losses(self, distribution: Array) -> Array:
        losses = self._best_for_the_round() if self.strategy == "round" else self._optimal()
        self._sheet.totals += losses
        return losses

    def _whole_game(self) -> "UnitGame | PairGame":
        from constrained_experts.solver.whole_game import whole_game

        return whole_game(self.n_experts, self.horizon, self.intervals)

    def _optimal(self) -> Array:
        return self._whole_game().losses(self.totals, self.box, self.round, self.draws.uniform(1))

    def _best_for_the_round(self) -> Array:
        shadow = self._sheet
        _weigh(shadow)
        solution = solve(self.box, shadow.weights, shadow.rate)
        shadow.played[...] = solution.distribution
        shadow.losses[...] = losses = draw_point(solution, self.draws.uniform(1))
        _add_term(shadow, least_term(self.n_experts, self.horizon))
        return losses


@step
def _weigh(game: Row, experts: Experts) -> None:
    game.rate = adaptive_rate(len(experts), game.terms + 1 / 4)
    for expert in experts:
        expert.weights = 1.0
    exponential_weights(experts.totals, game.rate, experts.weights)


@step
def _add_term(game: Row, experts: Experts, least: float) -> None:
    term = second_order_term(experts.losses, experts.weights, experts.played, game.rate)
    game.terms += max(term, least)
