"""Our vector environments, as stable-baselines3 wants them."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from constrained_experts._support.errors import InputError, MissingExtraError

try:
    from stable_baselines3.common.vec_env import VecEnv
    from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices
except ImportError:
    raise MissingExtraError.of("The adapter for stable-baselines3", "rl") from None


class VecEnvAdapter(VecEnv):
    """Gymnasium resets in the step after an episode ends, and stable-baselines3 in the same step."""

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, gym.vector.VectorEnv):
            raise InputError(f"expected the result of gym.make_vec, got {type(env).__name__}")
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = dict(env.metadata)

    def reset(self) -> Any:
        seeds: Any = self._seeds
        observation, _ = self.env.reset(seed=seeds)
        self._reset_seeds()
        return observation

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        observation, rewards, over, _, info = self.env.step(self._actions)
        shown = {key: values for key, values in info.items() if not key.startswith("_")}
        infos = [{key: values[i] for key, values in shown.items()} for i in range(self.num_envs)]
        if over.any():
            if not over.all():
                raise InputError("the adapter needs episodes that all end in the same step")
            for one, last in zip(
                infos,
                gym.vector.utils.iterate(self.env.observation_space, observation),
                strict=True,
            ):
                one |= {"terminal_observation": last, "TimeLimit.truncated": False}
            observation, _ = self.env.reset()
        return observation, np.asarray(rewards, np.float32), over, infos

    def get_images(self) -> Sequence[Any]:
        return self.env.render() or [None] * self.num_envs

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        inner: Any = self.env.unwrapped
        values = (
            inner.get_attr(attr_name)
            if hasattr(inner, "get_attr")
            else [getattr(inner, attr_name)] * self.num_envs
        )
        return [values[i] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        inner: Any = self._all_of(indices)
        if hasattr(inner, "set_attr"):
            inner.set_attr(attr_name, [value] * self.num_envs)
        else:
            setattr(inner, attr_name, value)

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        """Calls the vector environment's method, once."""
        return [
            getattr(self._all_of(indices), method_name)(*method_args, **method_kwargs)
        ] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _all_of(self, indices: VecEnvIndices) -> Any:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("these games are one object, so a change must apply to all of them")
        return self.env.unwrapped
