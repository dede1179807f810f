"""One cell as a clock time or a timestamp. The calendar is left to `datetime`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import product

from crowdbid.scenarios.tables.units import duration

When = float | datetime
"""The minutes of a clock time, or a timestamp."""

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "dmy", "mdy", "ymd"
ORDERS = frozenset((DAY_FIRST, MONTH_FIRST, YEAR_FIRST))

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
UNIX = re.compile(r"1[0-9]{9}(?:[0-9]{3}){0,3}(?:\.[0-9]+)?")
"""Unix time of 2001 to 2033, in seconds or down to nanoseconds. 2024050108 is not among these."""

FEWEST_SECONDS, MOST_SECONDS = 1e8, 1e11
"""Unix time from 1973 on, for three millennia. Less is in another unit, and more in a finer one."""
PLACEHOLDERS = "1899-12-30", "1899-12-31", "1900-01-01"
"""The dates that spreadsheets, databases and pandas give to a time of day that has none."""

_ISO = re.compile(r"\d{4}-\d\d-\d\d[t ]\d\d:[\d:.]+")
_NOON = re.compile(r"(?<![\d:])(0?[1-9]|1[0-2])((?::\d\d){0,2}(?:\.\d+)?)\s?([ap])\.?m\b\.?")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_STAMP = re.compile(
    rf"{_WEEKDAY}(?P<date>{_PART}[-/., ]+{_PART}[-/., ]+{_PART}|\d{{8}})"
    r"(?:(?:[t, ]+| at )(?P<hour>\d\d?)(?P<rest>:.*))?"
)


def read_moment(cell: str, order: str | None = None, form: str | None = None) -> When | None:
    """A cell in lower case, by the `time_format` `form` if that fits, and else as it stands.

    `order` settles a date such as 01/02/2024.
    """
    if form and (stated := _as_stated(cell, form)) is not None:
        return stated
    if _ISO.fullmatch(cell):  # The commonest form, read at once.
        with suppress(ValueError):
            return datetime.fromisoformat(cell)
    if UNIX.fullmatch(cell):
        return _unix(cell)
    text = _on_24_hours(cell)
    if not (parts := _STAMP.fullmatch(text)):
        return duration(text)
    readings = _dates(parts["date"])
    dates = {readings[order]} if order in readings else set(readings.values())
    if len(dates) == 1:
        rest = re.sub(r"\s*(z|utc|gmt)$", "+00:00", parts["rest"] or ":00").replace(" ", "")
        with suppress(ValueError):
            return datetime.fromisoformat(f"{dates.pop()}T{parts['hour'] or '':0>2}{rest}")
    return None


def date_readings(cells: Iterable[str]) -> dict[str, dict[str, str]]:
    """For each date in these cells that is no ISO date, what it is under each order that fits."""
    others = (cell for cell in cells if cell[4:5] != "-" or not cell[:4].isdigit())
    found = filter(None, (_STAMP.fullmatch(_on_24_hours(cell)) for cell in others))
    return {text: _dates(text) for text in dict.fromkeys(parts["date"] for parts in found)}


def is_date(cell: str) -> bool:
    """Whether a cell is a date or a timestamp, in any order. Digits alone may be an id."""
    parts = _STAMP.fullmatch(_on_24_hours(cell.casefold()))
    return parts is not None and not cell.isdigit() and bool(_dates(parts["date"]))


def has_date(form: str | None) -> bool:
    """Whether a `time_format` gives a date, and not just a time of day."""
    return bool(re.search("%[djcx]", form or ""))


def stated_order(form: str | None) -> str | None:
    """The order of day, month and year in a `time_format`."""
    letters = re.findall(r"%([dmbyYB])", form or "")
    order = "".join(letters).lower().replace("b", "m")
    return order if order in ORDERS else None


def _on_24_hours(cell: str) -> str:
    """The cell with 8 pm as 20:00."""

    def converted(clock: re.Match[str]) -> str:
        hour, minutes, half = clock.groups()
        noon = 12 if half == "p" else 0
        return f"{noon + int(hour) % 12}{minutes or ':00'}"

    return _NOON.sub(converted, cell)


@lru_cache(maxsize=4096)
def _dates(text: str) -> dict[str, str]:
    """A date in ISO form, under each order in which it is one."""
    if text.isdigit():
        parts, orders = [text[:4], text[4:6], text[6:]], [YEAR_FIRST]
    else:
        parts = ["sep" if part == "sept" else part for part in re.findall(_PART, text)]
        # Beside a month's name, only a year in full comes first: 01-May-24 is in 2024.
        named = any(map(str.isalpha, parts)) and len(parts[0]) < 4
        orders = sorted(ORDERS - {YEAR_FIRST} if named else ORDERS)
    dates = {}
    for order, month, year in product(orders, ("%m", "%b", "%B"), ("%Y", "%y")):
        form = " ".join({"d": "%d", "m": month, "y": year}[letter] for letter in order)
        with suppress(ValueError):
            dates[order] = datetime.strptime(" ".join(parts), form).date().isoformat()
    return dates


def _as_stated(cell: str, form: str) -> When | None:
    with suppress(ValueError, OverflowError):
        if form == "unix":
            return _unix(cell) if float(cell) >= FEWEST_SECONDS else None
        if form == "hhmm":
            hours, minutes = divmod(float(cell), 100)
            return 60 * hours + minutes if 0 <= hours < 100 and minutes in range(60) else None
    # Where date and time have a column each, the time is in the last part of the format.
    for part in form, re.sub(r".*%[dmbByY] +(?=%[HI])", "", form):
        with suppress(ValueError):
            return _by_format(cell, part) if "%" in part else None
    return None


def _by_format(cell: str, form: str) -> When:
    # A spreadsheet drops a number's outer zeros: 8.3 is 08:30, and 130 is 01:30, not 13:00.
    if form == "%H.%M" and re.fullmatch(r"\d\d?(\.\d)?", cell):
        cell = f"{float(cell):.2f}"
    elif cell.isdigit():
        cell = cell.zfill(len(EPOCH.strftime(form)))
    if not re.search("%[Yycx]", form):
        cell, form = f"2000 {cell}", f"%Y {form}"  # A leap year, so that 29 February is a date.
    stamp = datetime.strptime(cell.upper(), form)
    if has_date(form):
        return stamp
    return time_of_day(stamp)


def _unix(cell: str) -> datetime:
    """The unit shows in the size."""
    seconds = float(cell)
    for _ in "milli", "micro", "nano":
        seconds /= 1000 if seconds >= MOST_SECONDS else 1
    return EPOCH + timedelta(seconds=seconds)


def time_of_day(stamp: datetime) -> float:
    """A timestamp's minutes after its midnight."""
    return (stamp - midnight_of(stamp)) / timedelta(minutes=1)


def midnight_of(stamp: datetime) -> datetime:
    """The start of a timestamp's day."""
    return stamp.replace(hour=0, minute=0, second=0, microsecond=0)
