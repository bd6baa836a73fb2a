"""Any adversary, behind the Gymnasium API."""

from typing import Any

import gymnasium as gym

from constrained_experts.envs.adversaries import make_adversary
from constrained_experts.envs.observation import Observation
from constrained_experts.envs.rendering import METADATA
from constrained_experts.envs.seat import Seat


class ExpertsEnv(gym.Env[Observation, Any]):
    """Prediction with expert advice, where each round's losses lie in an announced set.

    ## Observation space
    A flat `Dict` of float64 vectors: the set's bounding box (`lower`, `upper`), whatever more
    describes it exactly, `last_losses`, `mean_losses`, and `time_left`, which falls from 1 to 0.

    ## Action space
    With `action="expert"`, an expert's index. With `action="distribution"`, a vector in [-1, 1]
    whose positive parts are normalised; with none positive, the play is uniform.

    ## Rewards
    Minus the expert's loss, or minus the distribution's expected loss.

    ## Episode end
    The last round terminates. Nothing truncates.

    ## Information
    `losses` of all experts, and `regret` so far. On real data, `outside` counts the rounds whose
    losses left their estimated set.

    ## Arguments
    `adversary` is anything that `make_adversary` takes, and other keywords go to it.
    """

    metadata = METADATA

    def __init__(
        self,
        adversary: Any = "uniform",
        action: str = "expert",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.adversary = make_adversary(adversary, **options)
        self.n_experts, self.horizon = self.adversary.n_experts, self.adversary.horizon
        self.seat, self.render_mode = Seat(self.adversary, action, render_mode), render_mode
        self.action_space = self.seat.action_space
        self.observation_space = self.seat.observation_space  # type: ignore[assignment]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self.seat.reset(self.np_random)
        return self.seat.observation(), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        loss, info = self.seat.step(action)
        info["regret"] = float(info["regret"])
        return self.seat.observation(), -float(loss), self.seat.game.over, False, info

    def render(self) -> Any:
        return self.seat.render()
