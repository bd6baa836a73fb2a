"""A stable-baselines3 policy that treats all experts alike, so that it can play any number of them."""

from typing import Any

import numpy as np
from gymnasium import spaces

from constrained_experts._support.errors import InputError, MissingExtraError
from constrained_experts.envs.spaces import box_space, view_of

try:
    import torch
    from stable_baselines3.common.policies import ActorCriticPolicy
    from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
    from torch import nn
except ImportError:
    raise MissingExtraError.of("SharedExpertPolicy", "rl") from None

WIDTHS = [32, 32]
"""Of the layers, unless `net_arch` gives others."""

FIRST_GAIN = 0.01
"""As in stable-baselines3's own policies: an untrained one picks almost uniformly."""


class ExpertRows(BaseFeaturesExtractor):
    """Turns an observation into a row for each expert: its own entries, and those of the game.

    A set's own entries, such as an ellipsoid's shape, are left out.
    """

    def __init__(self, observation_space: spaces.Space[Any], n_experts: int) -> None:
        view = view_of(observation_space, n_experts)
        # With two experts, an entry's size tells whether it is for each of them.
        self._for_each = {name: box.shape == (2,) for name, box in box_space(2, view).items()}
        super().__init__(observation_space, len(self._for_each))
        self._n_experts = n_experts
        if isinstance(observation_space, spaces.Dict):
            sizes = {name: box.shape for name, box in observation_space.items()}
            fits = all(
                sizes.get(name) == box.shape for name, box in box_space(n_experts, view).items()
            )
        else:
            fits = observation_space.shape == (sum(self._sizes(n_experts)),)
        if not fits:
            raise InputError(
                "SharedExpertPolicy needs the game's own observations, and no stack of them. "
                "For sets that are not intervals, pass observation='dict'"
            )

    def forward(self, observations: Any) -> torch.Tensor:
        if isinstance(observations, dict):
            columns = [observations[name] for name in self._for_each]
        else:
            # An exported network is for the size that it was trained for.
            is_traced = torch.jit.is_tracing()  # type: ignore[attr-defined, no-untyped-call]
            n_experts = self._n_experts if is_traced else self._count(observations.shape[-1])
            columns = observations.split(self._sizes(n_experts), -1)
        return torch.stack(torch.broadcast_tensors(*columns), -1)  # type: ignore[no-untyped-call]

    def _count(self, size: int) -> int:
        """The number of experts in a flat observation."""
        each = sum(self._for_each.values())
        n_experts, rest = divmod(size - (len(self._for_each) - each), each)
        if rest or n_experts < 1:
            raise InputError(f"no number of experts has observations of size {size}")
        return n_experts

    def _sizes(self, n_experts: int) -> list[int]:
        return [n_experts if each else 1 for each in self._for_each.values()]


class Towers(nn.Module):
    """Two small networks, applied to each row. The critic's results are averaged over the experts."""

    def __init__(
        self, inputs: int, widths: dict[str, list[int]], activation: type[nn.Module]
    ) -> None:
        super().__init__()
        self.actor = nn.Sequential(*create_mlp(inputs, -1, widths["pi"], activation))
        self.critic = nn.Sequential(*create_mlp(inputs, -1, widths["vf"], activation))
        self.latent_dim_pi = [inputs, *widths["pi"]][-1]
        self.latent_dim_vf = [inputs, *widths["vf"]][-1]

    def forward(self, rows: torch.Tensor) -> tuple[Any, Any]:
        return self.forward_actor(rows), self.forward_critic(rows)

    def forward_actor(self, rows: torch.Tensor) -> Any:
        return self.actor(rows)

    def forward_critic(self, rows: torch.Tensor) -> Any:
        return self.critic(rows).mean(-2)


class SharedExpertPolicy(ActorCriticPolicy):
    """For PPO or A2C with `action="expert"`: one small network scores every expert.

    A model that was trained with 10 experts plays with 100, in `predict` and in tournaments.

    Args:
        observation_space, action_space, lr_schedule, **options: As for `ActorCriticPolicy`.
    """

    plays_any_size = True

    def __init__(
        self, observation_space: Any, action_space: Any, lr_schedule: Any, **options: Any
    ) -> None:
        if not isinstance(action_space, spaces.Discrete):
            raise InputError("SharedExpertPolicy picks experts, so it needs action='expert'")
        if options.get("features_extractor_class", ExpertRows) is not ExpertRows:
            raise InputError("SharedExpertPolicy has a feature extractor of its own")
        options.setdefault("net_arch", WIDTHS)
        options["features_extractor_class"] = ExpertRows
        options["features_extractor_kwargs"] = {"n_experts": int(action_space.n)}
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def obs_to_tensor(self, observation: Any) -> tuple[Any, bool]:
        """Unlike the base class's, it takes observations of any number of experts.

        Args:
            observation: One, or a batch.
        """

        def batch(values: Any) -> torch.Tensor:
            return torch.as_tensor(np.atleast_2d(values), device=self.device)

        if isinstance(observation, dict):
            wanted = observation.keys() & self.observation_space.keys()  # type: ignore[attr-defined]
            is_batch = np.ndim(observation["lower"]) == 2
            return {name: batch(observation[name]) for name in wanted}, is_batch
        return batch(observation), np.ndim(observation) == 2

    def _build_mlp_extractor(self) -> None:
        widths = self.net_arch
        towers = widths if isinstance(widths, dict) else {"pi": widths, "vf": widths}
        self.mlp_extractor = Towers(self.features_dim, towers, self.activation_fn)  # type: ignore[assignment]

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        score = nn.Linear(self.mlp_extractor.latent_dim_pi, 1)
        self.init_weights(score, gain=FIRST_GAIN)
        self.action_net = nn.Sequential(score, nn.Flatten())
        settings = {"lr": lr_schedule(1)} | self.optimizer_kwargs
        self.optimizer = self.optimizer_class(self.parameters(), **settings)
