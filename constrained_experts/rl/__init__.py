"""Bridges to reinforcement learning. Only models and the adapter need stable-baselines3."""

from typing import TYPE_CHECKING, Any

from constrained_experts.game.rules import Rules
from constrained_experts.models.players import ModelAdversary, ModelAgent, as_agent
from constrained_experts.rl.policy import as_policy

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

__all__ = ["ModelAdversary", "ModelAgent", "as_agent", "as_policy", "as_vec_env", "pettingzoo_env"]


def as_vec_env(env: Any) -> "VecEnv":
    """Present the result of `gym.make_vec` to stable-baselines3.

    Args:
        env: Any Gymnasium vector environment.
    """
    from constrained_experts.rl.vec_env import VecEnvAdapter

    return VecEnvAdapter(env)


def pettingzoo_env(
    n_experts: int = 10,
    horizon: int = 200,
    *,
    intervals: str = "random",
    action: str = "expert",
    feedback: str = "full",
    observation: str = "flat",
    summaries: bool = False,
    render_mode: str | None = None,
) -> Any:
    """The game with both seats open, as a PettingZoo AEC environment: "agent" and "adversary".

    Rewards sum to zero, and the adversary's return is the agent's regret.

    Args:
        n_experts: The number of experts.
        horizon: The number of rounds.
        intervals: "random", "overlapping" or "unit".
        action: "expert" picks one expert, and "distribution" submits probabilities.
        feedback: "full" shows every expert's loss, and "bandit" only the pick's.
        observation: "dict" or "flat".
        summaries: Add scaled summaries of the past to the observation.
        render_mode: "human" prints each round. Or "ansi", "rgb_array" or None.
    """
    from constrained_experts.rl.self_play import SelfPlayEnv

    rules = Rules(action, feedback)
    env = SelfPlayEnv(n_experts, horizon, intervals, rules, observation, summaries, render_mode)
    return env.in_order()
