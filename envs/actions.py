"""The two ways to act: name an expert, or submit a distribution."""

from typing import Any

import numpy as np
from gymnasium import spaces

from constrained_experts._support.arrays import Array
from constrained_experts._support.checks import as_choice, as_shaped
from constrained_experts._support.errors import InputError
from constrained_experts.game.weights import normalised_or


def action_space(action: str, n_experts: int) -> spaces.Space[Any]:
    if as_choice(action, "action", ("expert", "distribution")) == "expert":
        return spaces.Discrete(n_experts)
    return spaces.Box(-1, 1, (n_experts,), np.float32)


def read_experts(action: Any, shape: tuple[int, ...]) -> Any:
    """The index of each game's expert."""
    *batch, n_experts = shape
    if (
        not batch
        and (type(action) is int or isinstance(action, np.integer))
        and 0 <= action < n_experts
    ):
        return action
    experts = np.asarray(action, dtype=object if isinstance(action, list) and not batch else None)
    if experts.shape != tuple(batch) or experts.dtype.kind not in "iu":
        wanted = f"{batch[0]} whole numbers" if batch else "a whole number"
        got = f"{experts.dtype} of shape {experts.shape}" if experts.ndim else repr(action)
        raise InputError(f"the action must be {wanted} from 0 to {n_experts - 1}, got {got}")
    if np.count_nonzero(wrong := (experts < 0) | (experts >= n_experts)):
        raise InputError(f"the action must be from 0 to {n_experts - 1}, got {experts[wrong][0]}")
    return experts


def read_box(action: Any, shape: tuple[int, ...]) -> Array:
    """An action in [-1, 1], in double precision."""
    values = as_shaped(action, "the action", shape)
    if np.count_nonzero(wrong := np.abs(values) > 1 + 1e-6):
        raise InputError(f"the action must be from -1 to 1, got {values[wrong][0]:g}")
    return values


def to_distribution(action: Array) -> Array:
    """Normalise the positive parts. With none, play uniformly."""
    return normalised_or(np.maximum(action, 0), np.ones(1))
