"""The choices that settle what a file leaves open."""

from dataclasses import dataclass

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
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dates: str | None = None
    order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, choices in {
            "decimal": (".", ","),
            "dates": ("dmy", "mdy"),
            "order": ("time", "file"),
        }.items():
            if getattr(self, name) is not None:
                as_choice(getattr(self, name), name, choices)
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"delimiter must be one character or 'tab', got {self.delimiter!r}")
