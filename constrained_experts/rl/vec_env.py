"""Our vector environments, as stable-baselines3 wants them."""

import copy
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate

from constrained_experts._support.arrays import Mask
from constrained_experts._support.errors import InputError, MissingExtraError

try:
    from stable_baselines3.common.env_util import is_wrapped
    from stable_baselines3.common.vec_env import VecEnv
    from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices
except ImportError:
    raise MissingExtraError.of("The adapter for stable-baselines3", "rl") from None


class VecEnvAdapter(VecEnv):
    """stable-baselines3 resets a game in the step that ends it, whatever Gymnasium's mode is."""

    def __init__(self, env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, gym.vector.VectorEnv):
            raise InputError(f"expected the result of gym.make_vec, got {type(env).__name__}")
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = dict(env.metadata)
        # Vectors of one kind can share their metadata, so the attribute is the surer source.
        mode = getattr(env.unwrapped, "autoreset_mode", env.metadata.get("autoreset_mode"))
        self._resets_itself = mode == AutoresetMode.SAME_STEP

    def reset(self) -> Any:
        seeds: Any = self._seeds
        # `seed` makes a run of seeds out of one. The vector is given that one, to spread in its own way.
        if seeds[0] is not None and list(seeds) == list(range(seeds[0], seeds[0] + self.num_envs)):
            seeds = seeds[0]
        if any(options != self._options[0] for options in self._options):
            raise InputError("a Gymnasium vector takes one set of options for all its games")
        observation, info = self.env.reset(seed=seeds, options=self._options[0] or None)
        self.reset_infos = self._for_each_game(info)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        observation, rewards, terminated, truncated, info = self.env.step(self._actions)
        infos, ended = self._for_each_game(info), terminated | truncated
        cut_short = (truncated & ~terminated).tolist()
        if self._resets_itself:
            self._unpack_final_steps(infos, ended)
        elif ended.any():
            observation = self._reset_ended(observation, infos, ended)
        for each, cut in zip(infos, cut_short, strict=True):
            each["TimeLimit.truncated"] = cut
        return observation, np.asarray(rewards, np.float32), ended, infos

    def _unpack_final_steps(self, infos: list[dict[str, Any]], ended: Mask) -> None:
        """Gymnasium gives the new episode's info, with the last step's inside it."""
        for game in np.flatnonzero(ended):
            info = infos[game]
            last = info.pop("final_info", {}) | {"terminal_observation": info.pop("final_obs")}
            self.reset_infos[game], infos[game] = info, last

    def _reset_ended(self, observation: Any, infos: list[dict[str, Any]], ended: Mask) -> Any:
        last = list(iterate(self.env.observation_space, copy.deepcopy(observation)))
        observation, info = self.env.reset(options=None if ended.all() else {"reset_mask": ended})
        first_infos = self._for_each_game(info)
        for game in np.flatnonzero(ended):
            infos[game]["terminal_observation"] = last[game]
            self.reset_infos[game] = first_infos[game]
        return observation

    def _for_each_game(self, info: Any) -> list[dict[str, Any]]:
        """Undo Gymnasium's packing: beside a key, `_key` marks the games that have it."""
        if isinstance(info, list):
            return info
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, values in info.items():
            if not (key.startswith("_") and key[1:] in info):
                each = self._for_each_game(values) if isinstance(values, dict) else values
                for game in np.flatnonzero(info.get(f"_{key}", np.ones(self.num_envs))).tolist():
                    infos[game][key] = each[game]
        return infos

    def get_images(self) -> Sequence[Any]:
        return self.env.render() or [None] * self.num_envs

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        inner: Any = self.env.unwrapped
        if not hasattr(inner, "get_attr"):
            return [getattr(inner, attr_name) for _ in self._get_indices(indices)]
        values = inner.get_attr(attr_name)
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
        """Calls each game's method. If the games are one object, that is one call."""
        inner = self._all_of(indices)
        if hasattr(inner, "call"):
            results = inner.call(method_name, *method_args, **method_kwargs)
        else:
            results = [getattr(inner, method_name)(*method_args, **method_kwargs)] * self.num_envs
        return [results[i] for i in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        games: Any = getattr(self.env.unwrapped, "envs", [None] * self.num_envs)
        return [is_wrapped(games[i], wrapper_class) for i in self._get_indices(indices)]

    def _all_of(self, indices: VecEnvIndices) -> Any:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(
                "these games are stepped as one, so a change must apply to all of them"
            )
        return self.env.unwrapped
