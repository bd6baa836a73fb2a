"""Read a column of dates that are written out, in whatever form pandas can be brought to parse."""

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from constrained_experts._support.arrays import Array
from constrained_experts.tables.clock import Clock
from constrained_experts.tables.columns import Column

SAMPLE = 50
"""The cells that are looked at first, since parsing a long column of other text is slow."""

MOST_UNREADABLE = 0.25
"""Up to this share of cells may be mistakes in a column of dates. With more, it is text."""

CLOCK_CHANGE = 3600.0
"""The seconds that local time steps back when summer time ends."""

_LOOKS_LIKE_A_DATE = re.compile(
    r"""
      (?<!\d) (?:1[6-9]|2[01]) \d\d (?!\d)   # A year from 1600 to 2199, anywhere
    | \d\d? [-/.] \d\d? [-/.] \d\d           # 31/12/24
    | \d{8} T                                # 20241231T2359
    | [A-Za-z]{3} [-/ ] \d\d $               # Dec-24
    """,
    re.VERBOSE,
)

_RESPELLINGS = [
    (re.compile(r"(?i)^Q([1-4])[-/ ]*(\d{4})$"), r"\2Q\1"),  # Q4 2024
    (re.compile(r"(?i)^(\d{4})[-/ :]*Q([1-4])$"), r"\1Q\2"),  # 2024:Q4
    (re.compile(r"^(\d{4})M(\d\d?)$"), r"\1-\2"),  # 2024M12
    (re.compile(r"^([A-Za-z]{3})[-/ ](\d\d)$"), r"1 \1 \2"),  # Dec-24
    (re.compile(r"^(\d{4})\s*年\s*(\d+)\s*月\s*(\d+)\s*日"), r"\1-\2-\3 "),
]
"""Forms that pandas lacks or misreads, each with one that it knows."""

_WEEK = re.compile(r"(?P<year>\d{4})-?W(?P<week>\d\d?)")
_TWO_SMALL_NUMBERS = re.compile(r"\s*(\d\d?)[-/.](\d\d?)[-/.]")


def as_dates(column: Column, dates: str | None) -> Clock | None:
    """The column's times in seconds, if it holds dates. `dates` is the user's "dmy" or "mdy"."""
    if not _mostly_looks_like_dates(column):
        return None
    cells = zip(column.cells, column.present, strict=True)
    texts = pd.Series([_respelt(cell) if present else None for cell, present in cells])

    iso = _seconds(texts, format="ISO8601")
    readings = [iso]
    if np.isnan(iso[column.present]).any():
        others = texts.where(np.isnan(iso))
        day_first = [dates == "dmy"] if dates else [False, True]
        readings = [np.fmax(iso, _seconds(others, format="mixed", dayfirst=d)) for d in day_first]

    unreadable = column.present & np.isnan(readings[0])
    if unreadable.sum() > MOST_UNREADABLE * column.present.sum():
        return None
    return Clock(column, readings, CLOCK_CHANGE, certain=True)


def possible_readings(clock: Clock) -> list[Array]:
    """The clock's readings, without the one that a date such as 13/01/2024 rules out."""
    if len(clock.readings) == 1:
        return clock.readings
    month_first, day_first = clock.readings
    starts = [_TWO_SMALL_NUMBERS.match(str(cell)) for cell in clock.column.cells]
    first_is_day = any(int(start[1]) > 12 for start in starts if start)
    second_is_day = any(int(start[2]) > 12 for start in starts if start)
    if first_is_day == second_is_day:
        return clock.readings
    return [day_first if first_is_day else month_first]


def _mostly_looks_like_dates(column: Column) -> bool:
    sample = [column.cells[i] for i in np.flatnonzero(column.present)[:SAMPLE]]
    dates = [c for c in sample if isinstance(c, datetime.date) or _LOOKS_LIKE_A_DATE.search(str(c))]
    return len(dates) > len(sample) / 2


def _respelt(cell: Any) -> str:
    text = str(cell).strip().lstrip("'")
    if found := _WEEK.fullmatch(text):
        # Only the order matters. Six days a week keep week 53 inside its own year.
        new_year = datetime.date(int(found["year"]) or 1, 1, 1)
        return str(new_year + datetime.timedelta(days=6 * int(found["week"])))
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    return text


def _seconds(texts: "pd.Series[Any]", **how: Any) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About guessed formats: both guesses are tried.
        times = pd.to_datetime(texts, errors="coerce", utc=True, **how).dt.tz_localize(None)
    since_1970 = times.to_numpy() - np.datetime64(0, "s")
    return np.asarray(since_1970 / np.timedelta64(1, "s"), np.float64)
