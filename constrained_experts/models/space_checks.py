"""What a model's spaces and its last observation tell of the environment that it was trained in.

A file records no wrappers. So these checks look for any sign of one, and refuse if they find it.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from constrained_experts._support.arrays import Array
from constrained_experts._support.errors import InputError
from constrained_experts.envs.spaces import view_of
from constrained_experts.game.history import PLAIN
from constrained_experts.models.feed import ADVICE
from constrained_experts.models.wrappers import Setup

WIDEST_BOUND = 1e30
"""A bound beyond this says nothing. Release 0.1.0 wrote 1e100 for an unknown one."""

TELLING_INTERVALS = 10
"""Random intervals pass for overlapping ones about once in three, so this many once in 100,000."""

_NOT_THE_GAMES = f"the model's observations are not the game's own; {ADVICE}"
_NEEDS_STATISTICS = (
    "the model seems to need VecNormalize's statistics, which were not found; pass the file "
    "from VecNormalize.save, as 'model.zip(normalize=vecnormalize.pkl)' or Entry(model, "
    "normalize=...), or normalize=False if only rewards were normalised"
)


def count_experts(actions: spaces.Space[Any]) -> int:
    return int(actions.n) if isinstance(actions, spaces.Discrete) else spaces.flatdim(actions)


def is_adversary(setup: Setup) -> bool:
    """The adversary's observation has one more entry, the agent's distribution."""
    seen, m = setup.observation_space, count_experts(setup.action_space)
    if isinstance(seen, spaces.Dict):
        return "distribution" in seen.spaces
    return isinstance(setup.action_space, spaces.Box) and seen.shape == (5 * m + 1,)


def guess_setup(policy: Any, normaliser: Any, frames: int | None) -> Setup:
    """The plain game, under any `VecNormalize` and `VecFrameStack`, in the order that fits."""
    seen, actions = policy.observation_space, policy.action_space
    frames = frames or _count_frames(seen, actions)
    setup = Setup(_one_frame(seen, frames), actions)
    if normaliser is None:
        return setup.plus_stack(frames)
    if shapes(normaliser.observation_space) == shapes(setup.observation_space):
        return setup.plus_normaliser(normaliser).plus_stack(frames)
    if shapes(normaliser.observation_space) == shapes(seen):
        return setup.plus_stack(frames).plus_normaliser(normaliser)
    raise InputError("these statistics are for other observations than the model's")


def check_plain_game(setup: Setup) -> None:
    """Refuse spaces that none of our environments has. Each shows the time left, from 0 to 1."""
    seen, actions = setup.observation_space, setup.action_space
    boxes = list(seen.values()) if isinstance(seen, spaces.Dict) else [seen]
    fits = all(isinstance(box, spaces.Box) and len(box.shape) == 1 for box in boxes)
    if fits:
        lows, highs = (_entries(_bounds(seen, side), actions) for side in ("low", "high"))
        fits = lows.get("time_left", 0) == 0 and highs.get("time_left", 1) == 1
    if not fits:
        raise InputError(_NOT_THE_GAMES)
    if not isinstance(actions, spaces.Discrete) and actions != spaces.Box(-1, 1, actions.shape):
        raise InputError(f"the model's actions are not the game's own; {ADVICE}")


def check_spaces(policy: Any, given: Any) -> None:
    """Refuse a network that was made for other observations or actions than `given` has."""
    for name in ("observation_space", "action_space"):
        own, other = getattr(policy, name), getattr(given, name)
        if shapes(own) != shapes(other):
            raise InputError(f"the model's {name} is {own}, but it would get {other}; {ADVICE}")


def check_last_observation(
    policy: Any, attributes: Mapping[str, Any], setup: Setup, *, wrappers_known: bool
) -> None:
    """Refuse if the model was last shown something that this setup could not have made."""
    if setup.normalised:
        return
    space, last = policy.observation_space, attributes.get("_last_obs")
    # Only under VecNormalize does an algorithm without a replay buffer keep the original too.
    kept_original = attributes.get("_last_original_obs") is not None
    had_normaliser = kept_original and "buffer_size" not in attributes
    low, high = (_joined(_bounds(space, side)) for side in ("low", "high"))
    # It may have normalised rewards alone. But that shows only in a bounded space, and for single
    # entries of a dict only in their type, which a stack of frames would hide.
    hidden = last is None or high.max() > WIDEST_BOUND
    if isinstance(last, dict):
        hidden = hidden or bool(setup.layers) or any(last[k].dtype != space[k].dtype for k in last)
    if had_normaliser and hidden:
        raise InputError(_NEEDS_STATISTICS)
    if last is None:
        return
    plausible = low.min() <= _joined(last).min() and _joined(last).max() <= high.max()
    if wrappers_known:
        plausible = plausible or not had_normaliser  # A user's wrapper may ignore its own space.
    else:
        plausible = plausible and all(_is_frame(f) for f in _frames(last, setup))
    if not plausible:
        raise InputError(
            f"{_NEEDS_STATISTICS}. Or, {ADVICE}"
            if kept_original
            else f"the model's last observation is not one of the game's; {ADVICE}"
        )


def guess_intervals(attributes: Mapping[str, Any], setup: Setup) -> str | None:
    """The family of the intervals that an adversary saw last, if there are enough to tell."""
    last = attributes.get("_last_original_obs" if setup.normalised else "_last_obs")
    if last is None:
        return None
    newest = _frames(last, setup)[-1]
    lower, upper = newest["lower"], newest["upper"]
    if (lower == 0).all() and (upper == 1).all():
        return "unit"
    overlap = lower.size >= TELLING_INTERVALS and lower.max() <= 0.4 and upper.min() >= 0.6
    return "overlapping" if overlap else None


def _count_frames(seen: spaces.Space[Any], actions: spaces.Space[Any]) -> int:
    if isinstance(seen, spaces.Dict):
        return spaces.flatdim(seen["time_left"]) if "time_left" in seen.spaces else 1
    m, size = count_experts(actions), spaces.flatdim(seen)
    for frames in range(1, size // (6 * m) + 1):
        if size % frames == 0 and view_of(_one_frame(seen, frames), m) != PLAIN:
            return frames
    frame_sizes = [4 * m + 1] if isinstance(actions, spaces.Discrete) else [5 * m + 1, 4 * m + 1]
    return next((size // each for each in frame_sizes if size % each == 0), 1)


def _one_frame(seen: Any, frames: int) -> spaces.Space[Any]:
    """Undo `VecFrameStack`, which repeats each bound."""
    if isinstance(seen, spaces.Dict):
        return spaces.Dict({name: _one_frame(box, frames) for name, box in seen.items()})
    if not isinstance(seen, spaces.Box) or seen.shape[-1] % frames:
        raise InputError(_NOT_THE_GAMES)
    return spaces.Box(seen.low[..., ::frames], seen.high[..., ::frames], dtype=seen.dtype.type)


def _frames(last: Any, setup: Setup) -> list[dict[str, Array]]:
    """A batch of stacked observations, as the entries of each frame."""

    def split(values: Array, box: Any) -> list[Array]:
        return np.split(values, values.shape[-1] // box.shape[-1], -1)

    one = setup.observation_space
    if not isinstance(one, spaces.Dict):
        return [_entries(frame, setup.action_space) for frame in split(last, one)]
    columns = [split(last[name], box) for name, box in one.items()]
    return [dict(zip(one, frame, strict=True)) for frame in zip(*columns, strict=True)]


def _entries(observation: Any, actions: spaces.Space[Any]) -> dict[str, Array]:
    """By name. Of a flat observation, those whose place is known whatever the kind of set."""
    if isinstance(observation, dict):
        return observation
    m, size = count_experts(actions), observation.shape[-1]
    if size <= 4 * m:
        raise InputError(_NOT_THE_GAMES)
    entries = {"time_left": observation[..., -m - 1 : -m], "upper": observation[..., -m:]}
    if size <= 5 * m + 1:  # No entry of a larger set lies between these and the others.
        entries["lower"] = observation[..., -3 * m - 1 : -2 * m - 1]
    return entries


def _is_frame(entries: Mapping[str, Array]) -> bool:
    time_left = entries.get("time_left", np.zeros(1))
    ordered = np.all(entries.get("lower", -math.inf) <= entries.get("upper", math.inf))
    return bool(ordered and time_left.min() >= 0 and time_left.max() <= 1)


def _bounds(space: Any, side: str) -> Any:
    if isinstance(space, spaces.Dict):
        return {name: _bounds(box, side) for name, box in space.items()}
    return getattr(space, side, np.array(-math.inf if side == "low" else math.inf))


def _joined(values: Any) -> Array:
    parts = values.values() if isinstance(values, dict) else [values]
    return np.concatenate([np.ravel(part) for part in parts], dtype=np.float64)


def shapes(space: Any) -> Any:
    """What must agree between two spaces. Their bounds may differ between releases."""
    if isinstance(space, spaces.Dict):
        return {name: box.shape for name, box in space.items()}
    return space.shape
