"""Agents whose round is written as compiled steps, which `kernels/sheet.py` explains."""

from abc import abstractmethod
from functools import cache
from typing import Any, ClassVar

import numpy as np

from constrained_experts._support.arrays import Array
from constrained_experts.agents.base import Learner
from constrained_experts.agents.state import PerExpert, PerGame, RoundNotes, declared, round_notes
from constrained_experts.kernels.sheet import (
    Experts,
    PerExpertColumn,
    PerGameColumn,
    Row,
    Sheet,
    columns_of,
    step,
)
from constrained_experts.kernels.vectors import greatest, least
from constrained_experts.kernels.weighing import with_ties


class Scratch(Sheet):
    """The columns that hold no state: copying or saving an agent drops them."""

    played: PerExpertColumn
    losses: PerExpertColumn  # Less their smallest,
    floor: PerGameColumn  # which is this.
    after: PerExpertColumn  # The totals with those losses.
    spare: PerExpertColumn


class CompiledLearner(Learner):
    """Its steps see its declared state, its round's notes and its `_scratch` as one sheet.

    While it plays, the state lives on that sheet. An attribute that is read or set becomes an
    ordinary one, until the next call puts it back. So it can also be changed in place.
    """

    _scratch: ClassVar[type[Scratch]] = Scratch
    _sheet: Any = None

    def __init_subclass__(cls) -> None:
        if "_learn" in vars(cls):
            raise TypeError(f"{cls.__name__}._learn would never be called; override update instead")

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles hold plain attributes."""
        state = {name: getattr(self, name) for name in _sheet_of(type(self)).kept}
        return dict(sorted((vars(self) | state | {"_sheet": None}).items()))

    @abstractmethod
    def _learn_on(self, sheet: Any) -> None:
        """Run a step that calls `begin_update`, learns, and calls `end_update`."""

    def _absorb(self) -> None:
        sheet = self._on_sheet(self.played.shape)
        sheet.played[...] = self.played
        sheet.losses[...] = self.told
        self._learn_on(sheet)

    def _end_round(self) -> None:
        self.rounds += 1
        self.in_round = False
        for name in self._sheet.other_notes:
            setattr(self, name, None)

    def _on_sheet(self, shape: tuple[int, ...]) -> Any:
        """The sheet for this many games, with all of the state on it."""
        sheet = self._sheet
        if sheet is None or sheet.shape != shape or not sheet.kept.isdisjoint(vars(self)):
            sheet = _sheet_of(type(self))(shape)
            for name in sheet.kept:
                value = getattr(self, name)
                if isinstance(value, tuple):  # A round's notes. Those of another batch are dropped.
                    if self.played.shape == shape:
                        for field, part in zip(value._fields, value, strict=True):  # type: ignore[attr-defined]
                            getattr(sheet, field)[...] = part
                elif value is not None:
                    getattr(sheet, name)[...] = _alike(value) if not self.rounds else value
            for name in sheet.kept:
                vars(self).pop(name, None)
            self._sheet = sheet
        return sheet

    def _from_sheet(self, name: str) -> Any:
        slot = declared(type(self))[name]
        if isinstance(slot, RoundNotes):
            fields = (getattr(self._sheet, field).copy() for field in slot.record._fields)
            return slot.record(*fields) if self.in_round else None
        value = getattr(self._sheet, name)
        setattr(self, name, value := (_alike(value) if name == "start" else value).copy())
        return value

    def _undeclared(self) -> dict[str, Any]:
        return {name: value for name, value in super()._undeclared().items() if name != "_sheet"}


def _alike(value: Array) -> Array:
    """Without the batch's axes, if all of its games agree."""
    first = value.reshape(-1, value.shape[-1])[0]
    return first if np.all(value == first) else value


@cache
def _sheet_of(kind: type[CompiledLearner]) -> Any:
    """The class of an agent's sheet. Its `kept` names the attributes that live there."""
    columns: dict[str, Any] = {}
    kept = []
    for name, slot in declared(kind).items():
        if isinstance(slot, PerGame) and name != "played" and slot.first(1).dtype == float:
            columns[name] = PerExpertColumn if isinstance(slot, PerExpert) else PerGameColumn
            kept.append(name)
        elif isinstance(slot, RoundNotes) and columns_of(slot.record):
            columns |= slot.record.__annotations__
            kept.append(name)
    other_notes = [name for name in round_notes(kind) if name not in kept]
    members = {"__annotations__": columns, "kept": frozenset(kept), "other_notes": other_notes}
    return type(f"{kind.__name__}Sheet", (kind._scratch,), members)


@step
def begin_update(game: Row, experts: Experts) -> None:
    """With `end_update`, this is `Learner._absorb`."""
    game.floor = least(experts.losses)
    for expert in experts:
        expert.losses -= game.floor
        expert.after = expert.totals + expert.losses
    game.widest = max(game.widest, greatest(experts.losses))


@step
def end_update(game: Row, experts: Experts) -> None:
    for expert in experts:
        expert.totals = expert.after
    with_ties(experts.totals, greatest(experts.losses))
