"""All episodes of one agent against one adversary at one size, and what they add up to."""

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.game.bounds import hedge_bound
from constrained_experts.tournament.episodes import Record
from constrained_experts.tournament.plan import Key, Settings, parts
from constrained_experts.tournament.statistics import Estimate, estimate, half_width, pooled


class CellName(NamedTuple):
    agent: str
    adversary: str
    experts: int
    horizon: int

    @property
    def arena(self) -> tuple[str, int, int]:
        return self.adversary, self.experts, self.horizon


class Cell:
    """Arrays have three axes: the agent's member, the adversary's member, and the episode."""

    def __init__(self, name: CellName, arena: dict[str, Any], records: dict[Key, Record]) -> None:
        self.name = name
        self.arena = arena
        self._members = len({key.agent for key in records}), len({key.arena for key in records})
        self.records = [records[key] for key in sorted(records)]

    def values(self, name: str) -> Any:
        """One of the numbers that are recorded for each episode."""
        return np.concatenate([record[name] for record in self.records]).reshape(*self._members, -1)

    @cached_property
    def regret(self) -> Estimate:
        sources = ("agent", self.name.agent), ("adversary", self.name.adversary), "episode"
        return estimate(self.values("loss") - self.values("best_loss"), sources)

    @property
    def spread(self) -> float:
        return float(max(record["spread"] for record in self.records))

    @property
    def bound(self) -> float:
        """Hedge's. It depends on no other agent.

        An adversary that watches may spread its losses differently for each agent, so there the
        range that it declares is the fairer L.
        """
        declared = self.arena.get("watches") and self.arena["loss_range"]
        return (declared or self.spread) * hedge_bound(self.name.experts, self.name.horizon)

    @property
    def scaled(self) -> Estimate:
        """Regret in Hedge bounds."""
        return self.regret / (self.bound or np.inf)

    def summary(self) -> dict[str, Any]:
        gaps = [record["gap"] for record in self.records if record["gap"] is not None]
        shielded = all(record.get("overridden") for record in self.records)
        return self.name._asdict() | {
            "episodes": self.values("loss").size,
            "loss": self.values("loss").mean(),
            "regret": self.regret.mean,
            "ci95": self.regret.half_width(),
            "spread": self.spread,
            "seconds": np.median([record["seconds"] for record in self.records]),
            "gap": max(gaps, default=np.nan),
            "outside": self.values("outside").sum(),
            "scaled": self.scaled.mean,
            "overridden": self.values("overridden").mean() if shielded else np.nan,
        }

    def curve(self) -> tuple[Array, Array]:
        """Mean regret at each checkpoint, and half of its interval.

        Single episodes' curves are not kept, so the members' mean variance stands in for the
        variance of their mean. With several members, this is a little wider than `regret`'s.
        """
        counts, means, squares = (
            np.reshape(each, (np.prod(self._members), len(each) // np.prod(self._members), -1))
            for each in (
                [len(record["loss"]) for record in self.records],
                [record["curve_mean"] for record in self.records],
                [record["curve_squares"] for record in self.records],
            )
        )
        each_pair = [
            pooled(n[:, 0], *rest) for n, *rest in zip(counts, means, squares, strict=True)
        ]
        mean, variance = np.swapaxes(each_pair, 0, 1).reshape(2, *self._members, -1)

        widths = [half_width(np.sqrt(variance.mean((0, 1))), counts[0].sum())]
        for by_member in (mean.mean(1), mean.mean(0)):
            if len(by_member) > 1:
                widths.append(half_width(by_member.std(0, ddof=1), len(by_member)))
        known = [width for width in widths if not np.isnan(width).all()] or widths
        return mean.mean((0, 1)), np.linalg.norm(known, axis=0)


def gather(
    settings: Settings, records: dict[Key, Record]
) -> tuple[list[Cell], dict[CellName, str]]:
    """The cells that finished, and an error for each of the others."""
    found: dict[CellName, dict[Key, Record]] = defaultdict(dict)
    arenas: dict[CellName, dict[str, Any]] = {}
    errors: dict[CellName, str] = {}
    for key, _ in parts(settings):
        arena = settings["arenas"][key.arena]
        agent = settings["agents"][key.agent]["label"]
        name = CellName(agent, arena["label"], arena["experts"], arena["horizon"])
        arenas[name] = arena
        if key not in records:
            errors.setdefault(name, "not finished")
        elif "error" in records[key]:
            errors[name] = records[key]["error"]
        else:
            found[name][key] = records[key]
    return [Cell(name, arenas[name], found[name]) for name in arenas if name not in errors], errors
