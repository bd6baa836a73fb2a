"""What a run consists of, as plain data."""

import platform
from collections.abc import Iterator
from importlib import metadata
from typing import Any, NamedTuple

from constrained_experts._support.version import __version__

Settings = dict[str, Any]
"""`agents`, `arenas`, `episodes` and `seed`; docs/formats.md describes them."""


class Key(NamedTuple):
    """Names a part: positions in the settings' lists, and its first episode."""

    agent: int
    arena: int
    first: int


def part_size(n_experts: int, horizon: int) -> int:
    """Episodes in a batch: enough to share numpy's overhead, few enough to fit and to finish soon."""
    return max(1, min(50, 20_000 // n_experts, 100_000 // horizon))


def parts(settings: Settings) -> Iterator[tuple[Key, range]]:
    """Every part, with its episodes."""
    for a, arena in enumerate(settings["arenas"]):
        for agent in range(len(settings["agents"])):
            for first in range(0, arena["episodes"], arena["part_size"]):
                yield (
                    Key(agent, a, first),
                    range(first, min(first + arena["part_size"], arena["episodes"])),
                )


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "gymnasium")}
    return {"constrained-experts": __version__, "python": platform.python_version(), **libraries}
