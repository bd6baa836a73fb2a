"""Bridges to reinforcement learning. Only models and the adapter need stable-baselines3."""

from typing import TYPE_CHECKING, Any

from constrained_experts.rl.models import ModelAdversary, ModelAgent, as_agent
from constrained_experts.rl.policy import as_policy

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

__all__ = ["ModelAdversary", "ModelAgent", "as_agent", "as_policy", "as_vec_env"]


def as_vec_env(env: Any) -> "VecEnv":
    """Present the result of `gym.make_vec` to stable-baselines3."""
    from constrained_experts.rl.vec_env import VecEnvAdapter

    return VecEnvAdapter(env)
