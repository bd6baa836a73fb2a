"""Pass a game that is played elsewhere through a policy's own wrappers."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from constrained_experts._support.errors import InputError
from constrained_experts.envs.spaces import BOX_KEYS, VIEW_KEYS, Observation
from constrained_experts.models.wrappers import FrameStack, Setup

ADVICE = "if it was trained with wrappers, pass env=, an environment that has them"


class Feed(gym.Env[Any, Any]):
    """Stands in for the environment under the wrappers, and gives them what it is handed."""

    def __init__(self, setup: Setup, n_experts: int, horizon: int, seed: int) -> None:
        self.observation_space = setup.observation_space
        self.action_space = setup.action_space
        self.n_experts = n_experts
        self.horizon = horizon
        self._seed = seed
        self._chain: list[gym.Env[Any, Any]] = [self]
        for layer in setup.layers:
            self._chain.append(layer(self._chain[-1]))
        self._steps: list[tuple[Any, float, dict[str, Any]]] = []  # At most one is waiting.
        self._action: Any = None
        self._played: Any = None

    @property
    def outside(self) -> gym.Env[Any, Any]:
        """The environment as the policy knows it."""
        return self._chain[-1]

    @property
    def stacks(self) -> list[FrameStack]:
        return [env for env in self._chain if isinstance(env, FrameStack)]

    @property
    def changes_actions(self) -> bool:
        return any(isinstance(env, gym.ActionWrapper) for env in self._chain)

    def show(self, observation: Observation, reward: float, info: dict[str, Any]) -> Any:
        """What the policy sees of the next round."""
        self._steps = [(_fitted(observation, self.observation_space), reward, info)]
        if self._action is None:
            seen = self.outside.reset(seed=self._seed)[0]
        else:
            seen = self.outside.step(self._action)[0]
        if self._steps:
            raise InputError("a wrapper skips a step of the game, so it cannot be played")
        return seen

    def act(self, action: Any) -> Any:
        """The policy's action, as it reaches the game."""
        self._action = action
        for env in reversed(self._chain):
            if isinstance(env, gym.ActionWrapper):
                action = env.action(action)
        self._played = action
        return action

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        observation, _, info = self._take()
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, info = self._take()
        if not np.array_equal(action, self._played):
            raise InputError(
                "a wrapper changes the action at random, or outside ActionWrapper.action, "
                "so it cannot be played"
            )
        return observation, reward, False, False, info

    def _take(self) -> tuple[Any, float, dict[str, Any]]:
        if not self._steps:
            raise InputError("a wrapper takes several steps for one action, so it cannot be played")
        return self._steps.pop()


def _fitted(observation: Observation, space: gym.Space[Any]) -> Any:
    """The entries that the policy saw in training, flat if they were then.

    One that was trained on intervals plays any other set by its bounding box.
    """
    if isinstance(space, spaces.Dict):
        shapes = {name: values.shape for name, values in observation.items()}
        if unmet := [name for name, box in space.items() if shapes.get(name) != box.shape]:
            raise InputError(
                f"the model needs observations that this game does not give: {', '.join(unmet)}; "
                + ADVICE
            )
        return {name: observation[name].astype(box.dtype) for name, box in space.items()}
    for names in (observation.keys(), observation.keys() & {*BOX_KEYS, *VIEW_KEYS, "distribution"}):
        flat = np.concatenate([observation[name] for name in sorted(names)])
        if flat.shape == space.shape:
            return flat.astype(space.dtype)
    raise InputError(
        f"the model needs observations of shape {space.shape}, which this game's sets do not give; "
        + ADVICE
    )
