"""Write a round for one game, in plain loops, and run it compiled on one game or a batch.

A sheet holds named numbers. Python sees each name as an array. A step sees one game's numbers, and
a row for each of its experts.

>>> class Race(Sheet):
...     totals: PerExpertColumn
...     lead: PerGameColumn
>>> race = Race((2, 3))
>>> race.totals.shape, race.lead.shape
((2, 3), (2, 1))

In a step, `game.lead` is a number, `experts[i].totals` is one too, and `experts.totals` is a vector.
"""

import zlib
from collections.abc import Callable, Iterator
from functools import cache
from typing import Annotated, Any, NamedTuple, Protocol, get_args, get_type_hints

import numpy as np

from constrained_experts._support.arrays import Array, Indices
from constrained_experts.kernels.jit import Kernel


class Column(NamedTuple):
    per_expert: bool
    kind: type = float


PerGameColumn = Annotated[Array, Column(per_expert=False)]
PerExpertColumn = Annotated[Array, Column(per_expert=True)]
PerGameIndex = Annotated[Indices, Column(per_expert=False, kind=np.int64)]
PerExpertIndex = Annotated[Indices, Column(per_expert=True, kind=np.int64)]


class Row(Protocol):
    """One game's numbers, or one expert's."""

    def __getattr__(self, name: str) -> float: ...
    def __setattr__(self, name: str, value: float) -> None: ...


class Experts(Protocol):
    """One game's rows. An attribute is a whole column."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Row]: ...
    def __getitem__(self, index: float) -> Row: ...
    def __getattr__(self, name: str) -> Any: ...


@cache
def columns_of(kind: type) -> dict[str, Column]:
    """Those of a class's annotations that name a column."""
    hints = get_type_hints(kind, include_extras=True).items()
    return {name: c for name, hint in hints for c in get_args(hint) if isinstance(c, Column)}


class Sheet:
    """A subclass annotates its columns. All start at 0, and are written in place: `column[...] =`.

    Args:
        shape: `(..., n_experts)`.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        kind: type = type(self)
        game, expert = _records(kind)
        games, experts = np.zeros((*shape[:-1], 1), game), np.zeros(shape, expert)
        for name, column in columns_of(kind).items():
            setattr(self, name, (experts if column.per_expert else games)[name])
        self._games = games.reshape(-1)
        self._experts = experts.reshape(-1, shape[-1])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.shape,), (self._games, self._experts)

    def __setstate__(self, records: tuple[Any, Any]) -> None:
        self._games[...], self._experts[...] = records


@cache
def _records(kind: type) -> tuple[np.dtype[Any], np.dtype[Any]]:
    columns = sorted(columns_of(kind).items())
    game = np.dtype([(name, column.kind) for name, column in columns if not column.per_expert])
    expert = np.dtype([(name, column.kind) for name, column in columns if column.per_expert])
    return game, expert


class OnSheet:
    """An attribute that stands for the column of that name on its owner's `_sheet`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, holder: Any, owner: type) -> Array:
        value: Array = self if holder is None else getattr(holder._sheet, self._name).copy()  # type: ignore[assignment]
        return value

    def __set__(self, holder: Any, value: Array) -> None:
        getattr(holder._sheet, self._name)[...] = value


class Step(Kernel):
    """A kernel that takes rows of a sheet.

    Python can call one of `(game, experts, *numbers)`, with a sheet in place of the first two.
    """

    # numba names a record by a count, so two cached parts with different records could share a name.
    always_inlined = True

    def __init__(self, plain: Callable[..., Any]) -> None:
        super().__init__(plain)
        self._entries: dict[type, Any] = {}

    def __call__(self, sheet: Any, *numbers: Any) -> Any:
        try:
            entry = self._entries[type(sheet)]
        except KeyError:
            if not isinstance(sheet, Sheet):  # One step calls another, without a compiler.
                return self.plain(sheet, *numbers)
            entry = self._entries[type(sheet)] = self._compile(type(sheet))
        return entry(sheet._games, sheet._experts, numbers)

    def _compile(self, kind: type) -> Any:
        """The sheet's class settles the types, so no call has to look them up."""
        import numba

        from constrained_experts.kernels.compiler import as_entry

        if numba.config.DISABLE_JIT:
            return self._interpret
        game, expert = _records(kind)
        code, hints = self.plain.__code__, get_type_hints(self.plain)
        numbers = numba.typeof(
            tuple(hints[name]() for name in code.co_varnames[2 : code.co_argcount])
        )
        signature = numba.from_dtype(game)[::1], numba.from_dtype(expert)[:, ::1], numbers
        checksum = zlib.crc32(f"{game}{expert}".encode(), self.checksum())
        entry = as_entry(_for_each_game, checksum, like=self.plain, _step=self)
        return entry.compile(signature)

    def _interpret(self, games: Any, experts: Any, numbers: tuple[Any, ...]) -> None:
        with np.errstate(divide="ignore", over="ignore"):
            for game, rows in zip(games.view(np.recarray), experts.view(np.recarray), strict=True):
                self.plain(game, rows, *numbers)


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    return Step(function)


_step: Any = None
"""Each step compiles its own `_for_each_game`, in which this name stands for it."""


def _for_each_game(games: Any, experts: Any, numbers: Any) -> None:
    for index in range(len(games)):
        _step(games[index], experts[index], *numbers)
