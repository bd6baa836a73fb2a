"""What a tournament found."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from constrained_experts._support.checks import as_choice, as_count
from constrained_experts._support.files import PathLike, write_csv
from constrained_experts._support.findings import Findings, presenter
from constrained_experts.game.bounds import hedge_bound
from constrained_experts.tournament.episodes import Record, checkpoints, episode_seeds
from constrained_experts.tournament.folder import Folder
from constrained_experts.tournament.plan import Key, Settings, parts
from constrained_experts.tournament.statistics import (
    bootstrap_interval,
    half_width,
    pooled,
    rank_by_shortfall,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ARENA = ["adversary", "experts", "horizon"]
CELL = ["agent", *ARENA]
MEASURES = ["episodes", "loss", "regret", "ci95", "spread", "seconds", "gap", "outside"]


class Results:
    """Tables as DataFrames, and plots as matplotlib figures.

    A cell is one agent against one adversary at one size. A cell that failed is in `failures`
    and in no other table.

    Attributes:
        settings: What was played.
        versions: The library versions that played it.
        agents: The agents' labels.
    """

    def __init__(
        self, settings: Settings, versions: list[dict[str, str]], records: dict[Key, Record]
    ) -> None:
        self.settings, self.versions = settings, versions
        self.agents: list[str] = [agent["label"] for agent in settings["agents"]]
        self._cells: dict[tuple[Any, ...], list[Record]] = defaultdict(list)
        self._errors: dict[tuple[Any, ...], str] = {}
        for key, _ in parts(settings):
            arena = settings["arenas"][key.arena]
            cell = self.agents[key.agent], arena["label"], arena["experts"], arena["horizon"]
            record = records.get(key, {"error": "not finished"})
            self._cells[cell].append(record)
            if "error" in record and (key in records or cell not in self._errors):
                self._errors[cell] = record["error"]
        for cell in self._errors:
            del self._cells[cell]

    @classmethod
    def load(cls, folder: PathLike) -> "Results":
        """Open a tournament's folder, finished or not."""
        run = Folder(folder).read()
        return cls(run.settings, run.versions, run.records)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """A row for each agent, adversary and episode: the content of `results.csv`."""
        counts = [len(_joined(records, "loss")) for records in self._cells.values()]
        frame = pd.DataFrame(list(self._cells), columns=CELL)
        frame = frame.loc[frame.index.repeat(counts)]
        frame["episode"] = frame.groupby(level=0).cumcount()
        for name in ("loss", "best_loss", "outside"):
            frame[name] = _joined(chain(*self._cells.values()), name)
        seeds = [episode_seeds(self.settings["seed"], e)[0] for e in range(max(counts, default=0))]
        frame["seed"] = np.array(seeds, np.int64)[frame["episode"]]
        frame["regret"] = frame["loss"] - frame["best_loss"]
        first = ["agent", "adversary", "episode", "loss", "best_loss", "regret"]
        return frame[[*first, "experts", "horizon", "seed", "outside"]].reset_index(drop=True)

    @property
    def failures(self) -> pd.DataFrame:
        """A row for each cell that did not finish, with its `error`."""
        return pd.DataFrame(
            [(*cell, error) for cell, error in self._errors.items()], columns=[*CELL, "error"]
        )

    def summary(self) -> pd.DataFrame:
        """A row for each cell.

        `loss` and `regret` are means over episodes, and `ci95` is half of the regret's 95% interval.
        `scaled` is regret over `L sqrt(T ln(m) / 2)`, where L is the widest `spread` of one round's
        losses that any agent saw from it. `seconds` is the agent's median time for one game's round,
        `gap` the solver's widest, and `outside` counts rounds that left an estimated set.
        """
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        rows = [_named(cell) | _summarise(records) for cell, records in self._cells.items()]
        summary = pd.DataFrame(rows, columns=CELL + MEASURES)
        spread = summary.groupby(ARENA)["spread"].transform("max")
        bound = spread * list(map(hedge_bound, summary["experts"], summary["horizon"]))
        summary["scaled"] = summary["regret"] / bound.where(bound > 0, np.inf)
        return summary

    def curves(self) -> pd.DataFrame:
        """Mean `regret` and its `ci95` after up to 200 evenly spaced values of `round`, in each cell."""
        frames = []
        for cell, records in self._cells.items():
            means = np.array([r["curve_mean"] for r in records])
            squares = np.array([r["curve_squares"] for r in records])
            mean, interval = pooled([len(r["loss"]) for r in records], means, squares)
            curve = {"round": checkpoints(cell[-1]), "regret": mean, "ci95": interval}
            frames.append(pd.DataFrame(_named(cell) | curve))
        empty = pd.DataFrame(columns=[*CELL, "round", "regret", "ci95"])
        return pd.concat(frames or [empty], ignore_index=True)

    def compare(self, agent: str, baseline: str, resamples: int = 9999) -> pd.DataFrame:
        """`agent`'s regret minus `baseline`'s, paired by episode, against each adversary.

        `difference` is the mean, and `low` and `high` its 95% bootstrap interval.
        """
        mine, theirs = (
            self.frame[self.frame["agent"] == as_choice(a, "agent", self.agents)]
            for a in (agent, baseline)
        )
        rows, resamples = [], as_count(resamples, "resamples")
        for arena, pairs in mine.merge(theirs, on=[*ARENA, "episode"]).groupby(ARENA, sort=False):
            differences = (pairs["regret_x"] - pairs["regret_y"]).to_numpy()
            rows.append((*arena, differences.mean(), *bootstrap_interval(differences, resamples)))
        return pd.DataFrame(rows, columns=[*ARENA, "difference", "low", "high"])

    def matrix(self, value: str = "regret") -> pd.DataFrame:
        """One column of `summary`, with a row for each agent and a column for each adversary and size."""
        summary = self.summary()
        as_choice(value, "value", list(summary.columns[len(CELL) :]))
        arenas = self._arenas
        known = summary.set_index(CELL)[value].to_dict()
        rows = [[known.get((agent, *arena), np.nan) for arena in arenas] for agent in self.agents]
        titles = [self.title(arena) for arena in arenas]
        return pd.DataFrame(rows, pd.Index(self.agents, name="agent"), titles, float)

    def title(self, arena: tuple[Any, ...]) -> str:
        """An adversary's label, with whichever of its sizes a sweep varies."""
        same = [a for a in self.settings["arenas"] if a["label"] == arena[0]]
        sizes = zip("mT", ARENA[1:], arena[1:], strict=True)
        varied = [
            f"{symbol}={size}" for symbol, name, size in sizes if len({a[name] for a in same}) > 1
        ]
        return " ".join([arena[0], *varied])

    def ranking(self) -> pd.DataFrame:
        """The agents, best first, each with its worst adversary.

        `shortfall` is the most that the agent's `scaled` regret exceeds the best agent's, against
        any adversary. `worst_adversary` is where its own scaled regret, `worst_scaled`, is largest.
        """
        scaled = self.matrix("scaled")
        ranking = rank_by_shortfall(scaled)
        ranking["worst_scaled"] = scaled.max(axis="columns")
        ranking["worst_adversary"] = scaled.dropna(how="all").idxmax(axis="columns")
        return ranking.sort_values("rank", kind="stable").reset_index()

    def plot_regret(self) -> "Figure":
        """Regret over time, with 95% bands."""
        return presenter().regret_curves(self._findings)

    def plot_heat_map(self) -> "Figure":
        """Mean regret of each agent against each adversary."""
        return presenter().heat_map(self._findings)

    def plot_costs(self) -> "Figure":
        """Histograms of an episode's total cost."""
        return presenter().cost_histograms(self._findings)

    def plot_growth(self, over: str = "horizon") -> "Figure":
        """How final regret grows in a sweep over "horizon" or "experts"."""
        return presenter().growth(self._findings, as_choice(over, "size", ARENA[1:]))

    def save(self, folder: PathLike) -> None:
        """Write `results.csv`, `regret.png` and `report.html`."""
        write_csv(Path(folder, "results.csv"), self.frame)
        presenter().write_report(folder, self._findings, self._differences_from_leader())

    @cached_property
    def _findings(self) -> Findings:
        return Findings(
            settings=self.settings,
            versions=self.versions,
            agents=self.agents,
            episodes=self._titled(self.frame),
            summary=self._titled(self.summary()),
            curves=self._titled(self.curves()),
            failures=self._titled(self.failures),
            ranking=self.ranking(),
            regret=self.matrix("regret"),
            ci95=self.matrix("ci95"),
            scaled=self.matrix("scaled"),
        )

    def _differences_from_leader(self) -> pd.DataFrame:
        leader = self._findings.ranking["agent"].iloc[0]
        resamples = max(199, min(1999, 200_000_000 // max(len(self.frame), 1)))
        others = [agent for agent in self.agents if agent != leader]
        tables = [self.compare(agent, leader, resamples).assign(agent=agent) for agent in others]
        return self._titled(pd.concat(tables or [pd.DataFrame(columns=CELL)], ignore_index=True))

    def _titled(self, table: pd.DataFrame) -> pd.DataFrame:
        titles = {arena: self.title(arena) for arena in self._arenas}
        return table.assign(title=[titles[a] for a in zip(*(table[k] for k in ARENA), strict=True)])

    @property
    def _arenas(self) -> list[tuple[Any, ...]]:
        return [(a["label"], a["experts"], a["horizon"]) for a in self.settings["arenas"]]


def _named(cell: tuple[Any, ...]) -> dict[str, Any]:
    return dict(zip(CELL, cell, strict=True))


def _joined(records: Iterable[Record], name: str) -> Any:
    return np.array([value for record in records for value in record[name]])


def _summarise(records: list[Record]) -> dict[str, Any]:
    loss = _joined(records, "loss")
    regret, count = loss - _joined(records, "best_loss"), len(loss)
    return {
        "episodes": count,
        "loss": loss.mean(),
        "regret": regret.mean(),
        "ci95": float(half_width(regret.std(ddof=1), count)) if count > 1 else np.nan,
        "spread": max(r["spread"] for r in records),
        "seconds": np.median([r["seconds"] for r in records]),
        "gap": max((r["gap"] for r in records if r["gap"] is not None), default=np.nan),
        "outside": _joined(records, "outside").sum(),
    }
