"""Read a column of dates that are written out, in whatever form pandas can be brought to parse."""

import datetime
import re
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

DAY = 86_400.0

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

_FULL_YEAR = re.compile(r"\d{4}")
_PLAIN_DATE = re.compile(r"\d{4}-\d\d-")
_WEEK = re.compile(r"(?P<year>\d{4})-?W(?P<week>\d\d?)")
_PERIODS = [
    (_WEEK, 7),
    (re.compile(r"\d{4}[-/M]\d\d?|[A-Za-z]{3,9}[-/ ]\d\d(\d\d)?"), 31),
    (re.compile(r"(?i)Q[1-4][-/ ]*\d{4}|\d{4}[-/ :]*Q[1-4]"), 92),
]
"""Forms that name more than a day, with the most days that they cover."""

_COMPACT_FORMS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}
_TWO_SMALL_NUMBERS = re.compile(r"\s*(\d\d?)[-/.](\d\d?)[-/.]")


def as_dates(column: Column, dates: str | None) -> Clock | None:
    """The column's times in seconds, if it holds dates. `dates` is the user's "dmy" or "mdy"."""
    if not _mostly_looks_like_dates(column):
        return None
    codes, cells = pd.factorize(np.where(column.present, np.asarray(column.cells, object), ""))
    texts = pd.Series([_respelt(cell) or None for cell in cells], dtype=object)  # Each one once.

    iso = _seconds(texts, format="ISO8601")
    readings = [iso]
    if np.isnan(iso[codes][column.present]).any():
        others = texts.where(np.isnan(iso))
        day_first = [dates == "dmy"] if dates else [False, True]
        readings = [np.fmax(iso, _seconds(others, format="mixed", dayfirst=d)) for d in day_first]
        if not any(map(_FULL_YEAR.search, map(str, cells))):
            readings = list(map(_in_one_century, readings))
    readings = [times[codes] for times in readings]

    unreadable = column.present & np.isnan(readings[0])
    if unreadable.sum() > MOST_UNREADABLE * column.present.sum():
        return None
    return Clock(column, readings, CLOCK_CHANGE, certain=True, period=_period(column))


def possible_readings(clock: Clock) -> list[Array]:
    """The clock's readings, without the one that a date such as 13/01/2024 rules out."""
    if len(clock.readings) == 1:
        return clock.readings
    month_first, day_first = clock.readings
    starts = [_TWO_SMALL_NUMBERS.match(str(cell)) for cell in set(clock.column.cells)]
    first_is_day = any(int(start[1]) > 12 for start in starts if start)
    second_is_day = any(int(start[2]) > 12 for start in starts if start)
    if first_is_day == second_is_day:
        return clock.readings
    return [day_first if first_is_day else month_first]


def as_compact_dates(column: Column) -> Clock | None:
    """Whole numbers such as 20240131 or 2024013118, as the dates that they spell."""
    if not column.whole:
        return None
    codes, numbers = pd.factorize(column.rough)
    form = _COMPACT_FORMS.get(len(f"{numbers[0]:.0f}"))
    if form is None or not all(str(number).startswith(("19", "20")) for number in numbers):
        return None
    times = _seconds(pd.Series([f"{number:.0f}" for number in numbers]), format=form)
    if np.isnan(times).any():
        return None
    return Clock(column, [np.where(codes < 0, np.nan, times[codes])], CLOCK_CHANGE, True, 0.0)


def starts_periods(clock: Clock) -> bool:
    """Whether dates that are written in full all fall on the first of a month."""
    if clock.period != 0:
        return False
    days = pd.to_datetime(pd.Series(possible_readings(clock)[-1]).dropna(), unit="s")
    return bool(days.dt.is_month_start.all())


def _in_one_century(times: Array) -> Array:
    """Two-digit years lie on a circle. Cut it at its widest gap, and not 50 years from today."""
    known = np.unique(times[~np.isnan(times)])
    gaps = np.diff(known, append=known[:1] + 36_525 * DAY)
    if not len(gaps) or gaps.argmax() == len(gaps) - 1:
        return times
    earlier = pd.Series(pd.to_datetime(times, unit="s") - pd.DateOffset(years=100))
    return np.where(times > known[gaps.argmax()], _seconds(earlier), times)


def _period(column: Column) -> float:
    first = str(column.cells[int(column.present.argmax())]).strip()
    return next((days * DAY for pattern, days in _PERIODS if pattern.fullmatch(first)), 0.0)


def _mostly_looks_like_dates(column: Column) -> bool:
    sample = [column.cells[i] for i in np.flatnonzero(column.present)[:SAMPLE]]
    dates = [c for c in sample if isinstance(c, datetime.date) or _LOOKS_LIKE_A_DATE.search(str(c))]
    return len(dates) > len(sample) / 2


def _respelt(cell: Any) -> str | datetime.datetime:
    if isinstance(cell, datetime.datetime):
        return cell
    text = str(cell).strip().lstrip("'")
    if _PLAIN_DATE.match(text):
        return text
    if found := _WEEK.fullmatch(text):
        week = int(found["week"])
        first = datetime.datetime.fromisocalendar(min(int(found["year"]), 9000) or 1, 1, 1)
        # A week 53 stays before the next year's first, also in a year that has none.
        return (first + datetime.timedelta(weeks=max(week - 1, 0), days=-(week > 52))).isoformat()
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    return text


def _seconds(texts: "pd.Series[Any]", **how: Any) -> Array:
    times = pd.to_datetime(texts, errors="coerce", utc=True, **how).dt.tz_localize(None)
    since_1970 = times.to_numpy() - np.datetime64(0, "s")
    return np.asarray(since_1970 / np.timedelta64(1, "s"), np.float64)
