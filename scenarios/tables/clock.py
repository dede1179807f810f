"""Times of day on one scale, from minutes, clock times or timestamps."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from crowdbid.arrays import Floats
from crowdbid.errors import InputError
from crowdbid.scenarios.tables.numbers import NOTHING, read_number
from crowdbid.scenarios.tables.problems import READ, shown
from crowdbid.scenarios.tables.table import Table
from crowdbid.scenarios.tables.units import MINUTES, duration

NUMBER, CLOCK = "a number of minutes", "a clock time"
LOCAL, ZONED = "a timestamp without a time zone", "a timestamp with a time zone"

_OPEN = dict.fromkeys(("", "-", "inf", "-inf", *NOTHING), math.nan)
_STAMP = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[t ]+(\d\d?)(:.*))?")
_DOTTED = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4})")
_NOON = re.compile(r"(?<![\d:])(0?[1-9]|1[0-2])((?::\d\d){0,2})\s?([ap])\.?m\.?")
_EXPECTED = (
    "is not a time of day. Give minutes, a clock time such as 08:30, or a timestamp such as "
    "2024-05-01 08:30. Only a timestamp takes a time zone, and only as an offset such as +02:00."
)


def _moment(cell: str) -> float | datetime | None:
    """The minutes of a clock time, or a timestamp."""
    text = _NOON.sub(lambda at: f"{int(at[1]) % 12 + 12 * (at[3] == 'p')}{at[2] or ':00'}", cell)
    if not (parts := _STAMP.fullmatch(_DOTTED.sub(r"\3-\2-\1", text))):
        return duration(text)
    year, month, day, hour, rest = parts.groups("0")
    rest = re.sub(r"\s*(z|utc|gmt)$", "+00:00", rest).replace(" ", "") if parts[4] else ":00"
    with suppress(ValueError):
        return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}")
    return None


def _moments(cells: Sequence[str]) -> dict[str, float | datetime]:
    """The cells, in lower case, that are clock times or timestamps."""
    read = {cell: _moment(cell) for cell in dict.fromkeys(map(str.casefold, cells))}
    # Alone, dates do not say when in the day. Among timestamps, they are how midnight is shown.
    timed = any(isinstance(moment, datetime) and ":" in cell for cell, moment in read.items())
    return {
        cell: moment
        for cell, moment in read.items()
        if moment is not None and (timed or not isinstance(moment, datetime))
    }


def holds_times(table: Table, column: str) -> bool:
    """Whether any cell of a column is a time, or looks meant as one."""
    cells = table.cells[column]
    return any(":" in cell or read_number(cell, MINUTES) for cell in cells) or bool(_moments(cells))


def read_times_of_day(columns: Sequence[tuple[Table, str]]) -> list[Floats]:
    """Each column in minutes since the first day's midnight, and NaN where there is no limit."""
    moments = [_moments(table.text(column)) for table, column in columns]
    kinds: dict[str, str] = {}
    for (table, column), known in zip(columns, moments, strict=True):
        for index, cell in enumerate(table.cells[column]):
            moment, kind = known.get(cell.casefold()), None
            if isinstance(moment, datetime):
                kind = ZONED if moment.tzinfo else LOCAL
            elif moment is not None:
                kind = CLOCK
            elif re.fullmatch(r"0[0-9]{3}", cell) or (
                known and re.fullmatch(r"[1-9][0-9.,]*", cell)
            ):
                table.fault(index, column, "may be minutes or an hour. Write a time as in 08:30.")
            elif NUMBER not in kinds and read_number(cell, MINUTES):
                kind = NUMBER
            if kind and kind not in kinds:
                kinds[kind] = f"{table.where(index, column)} has {kind}, {shown(cell)}"
    stamps = [each for known in moments for each in known.values() if isinstance(each, datetime)]
    one_day = len({(stamp.date(), stamp.utcoffset()) for stamp in stamps}) == 1
    for one, other, mend in (
        (ZONED, LOCAL, "Give all timestamps a time zone, or none."),
        *((kind, NUMBER, "Give all times in one form.") for kind in (ZONED, LOCAL)),
        *((kind, CLOCK, "Give every time its date.") for kind in (ZONED, LOCAL) if not one_day),
    ):
        if one in kinds and other in kinds:
            raise InputError(f"{kinds[one]}, but {kinds[other]}. {mend}")
    if CLOCK in kinds and len(kinds) > 1:
        how = "plain numbers as minutes after midnight" if NUMBER in kinds else None
        columns[0][0].problems.note(READ, how or f"clock times as on {stamps[0].date()}")
    midnight = min(stamps).replace(hour=0, minute=0, second=0, microsecond=0) if stamps else None

    def minutes(moment: float | datetime) -> float:
        if isinstance(moment, datetime):
            return (moment - (midnight or moment)) / timedelta(minutes=1)
        return moment

    times = []
    for (table, column), known in zip(columns, moments, strict=True):
        words = _OPEN | {cell: minutes(moment) for cell, moment in known.items()}
        off = f' To leave it unused, set scenario.columns.{column} = "".'
        hint = off * (column in table.header.guessed)
        times.append(table.numbers(column, -1e7, 1e7, words, hint=hint, expected=_EXPECTED + hint))
    return times
