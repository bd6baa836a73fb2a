"""The adversary's seat as an environment, so that RL can search for an agent's weak spots."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from constrained_experts._support.arrays import Array, Generators
from constrained_experts._support.checks import as_distribution
from constrained_experts.agents import fresh_agent
from constrained_experts.constraints import Intervals
from constrained_experts.envs.actions import action_space, read_box
from constrained_experts.envs.adversaries.synthetic import OnIntervals
from constrained_experts.envs.observation import Observation, observation_space, observe
from constrained_experts.envs.rendering import METADATA
from constrained_experts.envs.seat import Seat


class Steered(OnIntervals):
    """Puts each loss where `action` says: -1 is the lower end of its interval, and 1 the upper."""

    action: Array

    def reset(self, rng: Generators) -> None:
        super().reset(rng)
        self.last = self.totals = np.zeros(self.shape)

    def observation(self, distribution: Array, rounds: int) -> Observation:
        seen = observe(self.box, self.last, self.totals, rounds, self.horizon)
        return seen | {"distribution": distribution.copy()}

    def losses(self, distribution: Array) -> Array:
        lower, upper = self.box.lower, self.box.upper
        self.last = np.clip(lower + (upper - lower) * (self.action + 1) / 2, lower, upper)
        self.totals = self.totals + self.last
        return self.last

    @property
    def observation_space(self) -> gym.spaces.Dict:
        unit = Intervals(np.zeros(self.n_experts), np.ones(self.n_experts))
        seen = observation_space(unit, self.bounds)
        return gym.spaces.Dict(
            {**seen.spaces, "distribution": gym.spaces.Box(0, 1, unit.lower.shape, np.float64)}
        )


class AdversarySeatEnv(gym.Env[Observation, Any]):
    """Pick the losses, to give a fixed agent as much regret as possible.

    ## Observation space
    That of `ExpertsEnv`, and the `distribution` that the agent plays this round.

    ## Action space
    A vector in [-1, 1] that places each loss in its interval, from the lower end to the upper.

    ## Rewards
    The rise in the agent's regret, so that the return is its regret.

    ## Episode end
    The last round terminates. Nothing truncates.

    ## Information
    `losses` of all experts, and `regret` so far.

    ## Arguments
    `agent` is anything that `make_agent` takes, with its `agent_options`. `n_experts`, `horizon`
    and `intervals` are those of `IntervalExperts-v0`.
    """

    metadata = METADATA

    def __init__(
        self,
        agent: Any = "hedge",
        n_experts: int = 10,
        horizon: int = 200,
        intervals: str = "random",
        agent_options: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.adversary = Steered(n_experts, horizon, intervals)
        self.render_mode = render_mode
        self._seat = Seat(self.adversary, "distribution", render_mode)
        self._spec, self._options, self._regret = agent, dict(agent_options or {}), 0.0
        self._begin(0)  # A bad name or option is refused here.
        self.action_space = action_space("distribution", n_experts)
        self.observation_space = self.adversary.observation_space  # type: ignore[assignment]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._seat.reset(self.np_random)
        self._begin(int(self.np_random.integers(2**32)))
        return self._ask_agent(), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        game = self._seat.game
        self.adversary.action = read_box(action, game.shape)
        _, info = self._seat.step(self._played)
        self.agent.update(info["losses"].copy())
        before, self._regret = self._regret, float(info["regret"])
        return (
            self._ask_agent(),
            self._regret - before,
            game.over,
            False,
            info | {"regret": self._regret},
        )

    def render(self) -> Any:
        return self._seat.render()

    def _begin(self, seed: int) -> None:
        sizes = {"n_experts": self.adversary.n_experts, "horizon": self.adversary.horizon}
        self.agent = fresh_agent(self._spec, self._options, **sizes, loss_range=1.0, seed=seed)
        self._regret = 0.0

    def _ask_agent(self) -> Observation:
        game = self._seat.game
        if not game.over:
            self._played = as_distribution(
                self.agent.distribution(game.constraint), "the agent's distribution", game.shape
            )
        return self.adversary.observation(self._played, game.rounds)
