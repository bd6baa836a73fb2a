"""Agents × adversaries × seeded episodes."""

import itertools
import warnings
from collections.abc import Iterable
from contextlib import closing
from typing import Any

from constrained_experts._support.building import resolve
from constrained_experts._support.checks import as_count
from constrained_experts._support.errors import InputError, MissingExtraError
from constrained_experts._support.files import PathLike
from constrained_experts._support.progress import progress_bar
from constrained_experts.agents import AGENTS
from constrained_experts.envs.adversaries import ADVERSARIES, build_adversary
from constrained_experts.envs.adversaries.replay import Replay
from constrained_experts.rl.models import ModelAdversary, ModelAgent, frozen_policy, is_model
from constrained_experts.tournament.entries import Entry, as_entries
from constrained_experts.tournament.episodes import Part
from constrained_experts.tournament.fingerprints import fingerprint
from constrained_experts.tournament.folder import Folder, Run
from constrained_experts.tournament.plan import Key, Settings, part_size, parts, versions
from constrained_experts.tournament.results import Results
from constrained_experts.tournament.workers import play_parts

DEFAULT_AGENTS = ("hedge", "exact", "approx", "safe-greedy", "greedy", "adahedge")
DEFAULT_ADVERSARIES = (
    "uniform",
    "best-response",
    "budget",
    "minimax",
    "stochastic-gap",
    "misleading",
    "turncoat",
)

MOST_EXPERTS, MOST_ROUNDS, MOST_ROWS = 1_000_000, 1_000_000_000, 10_000_000


class Tournament:
    """Every agent meets every adversary, on the same seeds.

    An episode's result depends only on the seed, the two players and the episode's number.

    Args:
        agents, adversaries: A list, or a dict by label, of names, `"module:Class"`, classes, ready
            players or `Entry` objects. A name may carry options: `"approx(dominated=drop)"`.
        n_experts, horizon: A number, or several for a sweep. A table keeps its own.
        episodes: For each cell. A table is the same every time, so it is played once by default;
            other adversaries 100 times.
        seed: Of the whole run.

    Attributes:
        notes: For each table, which columns are the experts, and what was left out.

    >>> results = Tournament(["hedge"], ["uniform"], horizon=20, episodes=3).play()
    >>> results.frame.shape
    (3, 10)
    """

    def __init__(
        self,
        agents: Any = DEFAULT_AGENTS,
        adversaries: Any = DEFAULT_ADVERSARIES,
        *,
        n_experts: int | Iterable[int] = 10,
        horizon: int | Iterable[int] = 200,
        episodes: int | None = None,
        seed: int = 0,
    ) -> None:
        experts = _sizes(n_experts, "n_experts", MOST_EXPERTS)
        sizes = list(itertools.product(experts, _sizes(horizon, "horizon", MOST_ROUNDS)))
        self.settings: Settings = {
            "seed": as_count(seed, "seed", 0),
            "episodes": None if episodes is None else as_count(episodes, "episodes"),
            "agents": [],
            "arenas": [],
        }
        self.notes: list[str] = []
        self._agents: list[Entry] = []
        self._adversaries: list[Entry] = []  # One for each arena: an adversary at one size.
        for entry in as_entries(agents, "agent"):
            player, description = _enter(entry, "agent")
            self._agents.append(player)
            self.settings["agents"].append(description)
        for entry in as_entries(adversaries, "adversary"):
            self._add_arenas(*_enter(entry, "adversary"), sizes)
        rows = len(self._agents) * sum(arena["episodes"] for arena in self.settings["arenas"])
        if rows > MOST_ROWS:
            raise InputError(
                f"{rows:,} episodes in all is more than the limit of {MOST_ROWS:,}; split the run"
            )
        self._try_players()

    def play(
        self,
        out: PathLike | None = None,
        *,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> Results:
        """Play all episodes. A player that fails costs only its own cells, with a warning.

        Args:
            out: A folder for finished work and the outputs. Playing again goes on from there.
            jobs: The number of local processes.
            scheduler: The address of a Dask scheduler to use instead.
            progress: Show a progress bar.
        """
        if as_count(jobs, "jobs") > 1 and scheduler is not None:
            raise InputError("give either jobs or a scheduler, not both")
        folder = None if out is None else Folder(out)
        run = folder.open(self.settings) if folder else Run(self.settings, [versions()], {}, {})
        records = run.records
        episodes = dict(parts(self.settings))
        total, done = sum(map(len, episodes.values())), sum(len(episodes[key]) for key in records)
        work = ((key, self._part(key, episodes[key])) for key in episodes if key not in records)
        with (
            progress_bar("Episodes", total, done, show=progress) as advance,
            closing(play_parts(work, jobs, scheduler)) as finished,
        ):
            for key, record in finished:
                records[key] = record
                if folder and "error" not in record:
                    folder.store(key, record)
                advance(len(episodes[key]))
        results = Results(self.settings, run.versions, records)
        if out is not None:
            results.save(out)
        for failure in results.failures.itertuples():
            message = f"{failure.agent} against {failure.adversary} failed: {failure.error}"
            warnings.warn(message, FailedCellWarning, stacklevel=2)
        return results

    def _part(self, key: Key, episodes: range) -> Part:
        arena = self.settings["arenas"][key.arena]
        players = self._agents[key.agent], self._adversaries[key.arena]
        return Part(*players, arena["experts"], arena["horizon"], self.settings["seed"], episodes)

    def _add_arenas(
        self, entry: Entry, description: dict[str, str], sizes: list[tuple[int, int]]
    ) -> None:
        for n_experts, horizon in sizes:
            adversary = build_adversary(
                entry.player, entry.options, n_experts=n_experts, horizon=horizon
            )
            m = as_count(adversary.n_experts, "n_experts", most=MOST_EXPERTS)
            rounds = as_count(adversary.horizon, "horizon", most=MOST_ROUNDS)
            episodes = self.settings["episodes"] or (1 if isinstance(adversary, Replay) else 100)
            arena = description | {
                "experts": m,
                "horizon": rounds,
                "episodes": episodes,
                "part_size": part_size(m, rounds),
            }
            if arena not in self.settings["arenas"]:
                self.settings["arenas"].append(arena)
                if isinstance(adversary, Replay):  # Keep the table, so that it is read once.
                    self.notes += adversary.describe()
                    entry = Entry(adversary, entry.label)
                self._adversaries.append(entry)

    def _try_players(self) -> None:
        """Refuse bad options before any work. Any other fault fails its own cells later."""
        for agent, arena in itertools.product(
            range(len(self._agents)), range(len(self._adversaries))
        ):
            try:
                self._part(Key(agent, arena, 0), range(1)).players(0)
            except (InputError, MissingExtraError) as error:
                raise type(error)(f"{self._agents[agent].label}: {error}") from None
            except Exception:
                continue


class FailedCellWarning(RuntimeWarning):
    """A player raised an exception, or broke the rules."""


def _enter(entry: Entry, kind: str) -> tuple[Entry, dict[str, str]]:
    """The entry with its name looked up, and its description for the settings."""
    player, options = entry.player, entry.options
    if is_model(player):
        policy, digest = frozen_policy(player)
        identity = fingerprint(digest, options)
        player = ModelAgent if kind == "agent" else ModelAdversary
        options = {"model": policy, **options}
    else:
        player = resolve(kind, player, AGENTS if kind == "agent" else ADVERSARIES)
        identity = fingerprint(player, options)
    description = {"label": entry.label, "entry": repr(entry), "fingerprint": identity}
    return Entry(player, entry.label, **options), description


def _sizes(value: Any, name: str, most: int) -> list[int]:
    listed = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not listed:
        raise InputError(f"{name} needs at least one value")
    return [as_count(size, name, most=most) for size in listed]
