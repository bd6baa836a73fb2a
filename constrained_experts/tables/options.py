"""The choices that settle what a file leaves open."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from constrained_experts._support.checks import as_choice
from constrained_experts._support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is detected when left as None.

    Args:
        encoding: The name of a Python codec.
        delimiter: One character, or "tab".
        decimal: "." or ",".
        dates: "dmy" or "mdy", for dates such as 01/02/2024.
        order: "time" sorts the rows by date, and "file" takes them as they stand.
        sheet: The name of a workbook's sheet.
        by: The columns that name a row's series. An empty list says that there is one series.
        time, issued: The columns of the time that a row is about, and of when it was forecast. Times
            may be any labels, which are then taken in the file's order.
        level: The column of quantile levels.
        model, value: In a table with a row for each expert, the columns of its name and forecast.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    order: str | None = None
    sheet: str | None = None
    by: Any = None
    time: Any = None
    issued: Any = None
    level: Any = None
    model: Any = None
    value: Any = None

    def __post_init__(self) -> None:
        allowed = {"decimal": (".", ","), "dates": ("dmy", "mdy"), "order": ("time", "file")}
        for name, choices in allowed.items():
            if getattr(self, name) is not None:
                as_choice(getattr(self, name), name, choices)
        if self.by is not None:
            object.__setattr__(self, "by", as_names(self.by))
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and not _is_delimiter(self.delimiter):
            raise InputError(f"delimiter must be one character or 'tab', got {self.delimiter!r}")

    def columns(self) -> list[Any]:
        """The names that these options give."""
        single = self.time, self.issued, self.level, self.model, self.value
        return [*(self.by or ()), *(name for name in single if name is not None)]


def as_names(names: Any) -> list[Any]:
    """One column's name, or several, as a list."""
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def _is_delimiter(text: object) -> bool:
    return isinstance(text, str) and len(text) == 1 and text not in '"\r\n'
