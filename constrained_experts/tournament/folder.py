"""A run's folder: its settings, and each part as it is finished."""

from pathlib import Path
from typing import Any

from constrained_experts._support.documents import read_document, write_document
from constrained_experts._support.errors import InputError
from constrained_experts._support.files import PathLike
from constrained_experts.tournament.episodes import Record
from constrained_experts.tournament.plan import Key, Settings, parts, versions

OUTPUTS = ("results.csv", "regret.png", "report.html", "parts")


class Folder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)

    def read(self) -> tuple[Settings, list[dict[str, str]], dict[Key, Record]]:
        """The settings, the versions that have worked on the run, and the finished parts."""
        run = read_document(self.path / "run.json", "tournament")
        records = {}
        for key, _ in parts(run["settings"]):
            if self._file(key).exists():
                try:
                    records[key] = read_document(self._file(key), "tournament part")
                except InputError as error:
                    raise InputError(
                        f"{error}; delete that file to play its episodes again"
                    ) from None
        return run["settings"], run["versions"], records

    def open(self, settings: Settings) -> tuple[list[dict[str, str]], dict[Key, Record]]:
        """Begin this run here, or go on with it. Any other run is refused."""
        used: list[dict[str, str]] = []
        records: dict[Key, Record] = {}
        if (self.path / "run.json").exists():
            stored, used, records = self.read()
            if difference := _difference(stored, settings, records):
                raise InputError(
                    f"{self.path} holds a different run ({difference}); choose another folder"
                )
        elif taken := [name for name in OUTPUTS if (self.path / name).exists()]:
            raise InputError(
                f"{self.path} already holds {taken[0]} from something else; choose another folder"
            )
        if len(records) < sum(1 for _ in parts(settings)):
            used += [] if versions() in used else [versions()]
            write_document(
                self.path / "run.json", "tournament", {"settings": settings, "versions": used}
            )
        return used, records

    def store(self, key: Key, record: Record) -> None:
        write_document(self._file(key), "tournament part", record)

    def _file(self, key: Key) -> Path:
        return self.path / "parts" / "{}-{}-{}.json".format(*key)


def _difference(old: Settings, new: Settings, records: dict[Key, Record]) -> str | None:
    """The first thing that differs. A player that has finished nothing may be repaired."""
    for name in ("seed", "episodes"):
        if old[name] != new[name]:
            return f"{name} {old[name]}, not {new[name]}"
    for group, noun, used in (
        ("agents", "agents", {key.agent for key in records}),
        ("arenas", "adversaries or sizes", {key.arena for key in records}),
    ):
        if list(map(_identity, old[group])) != list(map(_identity, new[group])):
            return f"other {noun}"
        for position in sorted(used):
            if old[group][position]["fingerprint"] != new[group][position]["fingerprint"]:
                return f"the code or data of {old[group][position]['label']!r} has changed"
    return None


def _identity(player: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in player.items() if key != "fingerprint"}
