"""Columns of times on one scale, from numbers, clock times or timestamps.

What a column proves is read, what `time_format` says settles the rest, and doubts are told.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from crowdbid.arrays import Floats, Mask
from crowdbid.errors import InputError
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.tables.dates import (
    DAY_FIRST,
    EPOCH,
    PLACEHOLDERS,
    When,
    date_readings,
    has_date,
    midnight_of,
    read_moment,
    stated_order,
    time_of_day,
)
from crowdbid.scenarios.tables.header import scale
from crowdbid.scenarios.tables.numbers import NOTHING, read_number
from crowdbid.scenarios.tables.problems import READ, few, shown
from crowdbid.scenarios.tables.table import Table
from crowdbid.scenarios.tables.units import MINUTES
from crowdbid.scenarios.timetable import DAY

ARRIVES, LEAVES = "arrives", "leaves"
DATE = "date"
"""The column that gives a row's clock times their date. It may hold dates alone."""

NUMBER, CLOCK, COUNTED = "a number of minutes", "a clock time", "a Unix time"
LOCAL, ZONED = "a timestamp without a time zone", "a timestamp with a time zone"

TimeColumn = tuple[Table, str]

_MINUTE = timedelta(minutes=1)
_OPEN = dict.fromkeys(("", "-", "inf", "-inf", *NOTHING), math.nan)
_FORMS = 'a strptime format such as "%d.%m.%Y %H.%M", or "unix", "seconds", "minutes" or "hhmm"'
_EXPECTED = (
    "is not a time of day. Give minutes, a clock time such as 08:30, or a timestamp such as "
    "2024-05-01 08:30. Only a timestamp takes a time zone, and only as an offset such as +02:00. "
    f"For another form, set scenario.time_format to {_FORMS}."
)
_NO_DATE = (
    "is not a date. Write it as in 2024-05-01, or set scenario.time_format. To leave the column "
    'unused, set scenario.columns.date = "".'
)
_PARTS = {"d": "day", "m": "month", "y": "year"}
_BY_CHANCE = 8
"""So many numbers of minutes all end in 00 to 59, as clock times do, in under 2% of tables."""


@dataclass(frozen=True)
class Times:
    """A column's `minutes`, which are NaN where a cell sets no time.

    Where a cell is `dated`, they count from `origin`, a midnight that all columns share, and
    `offsets` has the minutes by which the cell's own clock is ahead of the origin's. `clock`
    says that the column has more than plain numbers.
    """

    minutes: Floats
    dated: Mask
    offsets: Floats
    origin: datetime | None
    clock: bool


def holds_times(table: Table, column: str, form: str | None) -> bool:
    """Whether any cell of a column is a time, or looks meant as one."""
    cells = table.cells[column]
    if any(":" in cell or read_number(cell, MINUTES) for cell in cells):
        return True
    return bool(_moments(table, column, None, form))


def read_times_of_day(
    columns: Sequence[TimeColumn], settings: ScenarioSettings, daily: bool = False
) -> list[Times]:
    """The times in each column. If they are `daily`, a clock time may be on any of the dates."""
    form = settings.time_format
    orders = _date_orders(columns, form)
    for table, column in columns:
        table.text(column)  # An uncalculated formula is refused before it is taken for a bad time.
    moments = [_moments(*each, order, form) for each, order in zip(columns, orders, strict=True)]
    stamps = [each for known in moments for each in known.values() if isinstance(each, datetime)]
    if kinds := _kinds(columns, moments, form):
        _require_one_scale(columns, kinds, stamps, daily)
    # Programs write "no limit" as 1970 or earlier. Counted from there, minutes lose their digits.
    real = [stamp for stamp in stamps if stamp.year > EPOCH.year] or stamps
    origin = midnight_of(min(real)) if real else None
    times, plain = [], {}
    for (table, column), known in zip(columns, moments, strict=True):
        cells = map(str.casefold, table.cells[column])
        bare = np.array([cell not in known and cell[-1:].isdigit() for cell in cells], np.bool_)
        open_unit = bare.any() and _leaves_unit_open(table, column)
        if open_unit and form == "seconds":
            table.scales[column] = 1 / 60
        times.append(_times(table, column, known, origin))
        values = times[-1].minutes[bare & ~np.isnan(times[-1].minutes)]
        if open_unit and len(values) and form not in ("seconds", "minutes"):
            plain[table, column] = values
    if plain:
        _note_plain_numbers(plain, settings, daily)
    return times


def _leaves_unit_open(table: Table, column: str) -> bool:
    """Whether the header does not say what plain numbers are, as "ready (s)" does."""
    return ":" in table.title(column) or not scale(table.title(column), MINUTES)


def _moments(table: Table, column: str, order: str | None, form: str | None) -> dict[str, When]:
    """The cells, in lower case, that are clock times or timestamps."""
    # A unit in the header goes before the format, and so does an order that the column proves.
    if form != "unix" and not _leaves_unit_open(table, column):
        form = None
    if order and stated_order(form) not in (None, order):
        spelt = ", ".join(_PARTS[letter] for letter in order)
        title = shown(table.title(column))
        table.problems.note(READ, f"{title} as {spelt}, since time_format does not fit its dates")
        form = None
    cells = dict.fromkeys(map(str.casefold, table.cells[column]))
    read = {cell: when for cell in cells if (when := read_moment(cell, order, form)) is not None}
    stamps = {cell: when for cell, when in read.items() if isinstance(when, datetime)}
    dates = {stamp.date().isoformat() for stamp in stamps.values()}
    only_placeholder = len(dates) == 1 and dates <= {*PLACEHOLDERS} and len(stamps) == len(read)
    if only_placeholder and column in (ARRIVES, LEAVES):
        return {cell: time_of_day(stamp) for cell, stamp in stamps.items()}
    # Alone, dates do not say when in the day. Among timestamps, they are how midnight is shown.
    timed = any(":" in cell or at.tzinfo or at != midnight_of(at) for cell, at in stamps.items())
    if timed or column in (DATE, "auction"):
        return read
    return {cell: when for cell, when in read.items() if cell not in stamps}


def _date_orders(columns: Sequence[TimeColumn], form: str | None) -> list[str | None]:
    """Each column's order of day and month: as it proves, else as set, else as others prove."""
    readings = [date_readings(map(str.casefold, table.cells[name])) for table, name in columns]
    proven = []
    for (table, column), dates in zip(columns, readings, strict=True):
        # Only figures can be in doubt, and 2024/05/01 says nothing of 05/01/2024.
        telling = {
            text: set(ways)
            for text, ways in dates.items()
            if ways and not re.search(r"^\d{4}|[a-z]", text)
        }
        fitting = set.intersection(*telling.values()) if telling else set()
        if telling and not fitting:
            one = min(telling, key=lambda text: len(telling[text]))
            other = next((text for text in telling if not telling[text] & telling[one]), one)
            raise InputError(
                f"{table.name}, column {shown(table.title(column))}: {shown(one)} and "
                f"{shown(other)} put day and month in different orders. Write all dates alike."
            )
        proven.append(fitting)
    elsewhere = {order for fitting in proven if len(fitting) == 1 for order in fitting}
    orders = []
    for (table, column), dates, fitting in zip(columns, readings, proven, strict=True):
        dotted = all(re.fullmatch(r"\d+\. ?\d+\. ?\d{4}", text) for text in dates)
        for hint in {stated_order(form)}, {DAY_FIRST} if dotted else set(), elsewhere:
            fitting = (fitting & hint) or fitting
        for text, ways in dates.items():
            if len({ways[order] for order in fitting & ways.keys()}) > 1:
                choices = {order: ways[order] for order in fitting}
                raise _which_order(table, column, text, choices, form)
        orders.append(min(fitting, default=None))
    return orders


def _which_order(
    table: Table, column: str, text: str, ways: dict[str, str], form: str | None
) -> InputError:
    """The error for the date `text`, with a `time_format` for each of its readings."""
    index = next(at for at, cell in enumerate(table.cells[column]) if text in cell.casefold())
    cell, gap = table.cells[column][index], re.findall(r"\D+", text)[0]
    letters = {"d": "%d", "m": "%m", "y": "%Y" if re.search(r"\d{4}", text) else "%y"}
    clock = ("", " %H:%M", " %H:%M:%S")[min(cell.count(":"), 2)]
    if form == "hhmm":  # What is set for a column of times must stay set.
        clock = " %H%M"
    elif form and "%" in form and not has_date(form):
        clock = f" {form}"
    choices = [
        f'"{gap.join(letters[letter] for letter in order)}{clock}" for {date}'
        for order, date in sorted(ways.items())
    ]
    return InputError(
        f"{table.where(index, column)}: {shown(cell)} may be read in more than one way, and no "
        f"other date settles it. Set scenario.time_format to {', or '.join(choices)}."
    )


def _kinds(
    columns: Sequence[TimeColumn], moments: list[dict[str, When]], form: str | None
) -> dict[str, str]:
    """Where each kind of time is first found. A cell that may be of two kinds is a fault."""
    kinds: dict[str, str] = {}
    for (table, column), known in zip(columns, moments, strict=True):
        stamped = any(isinstance(when, datetime) for when in known.values())
        stated = form in ("hhmm", "unix") and _leaves_unit_open(table, column)
        for index, cell in enumerate(table.cells[column]):
            when, kind = known.get(cell.casefold()), None
            if isinstance(when, datetime) and not when.tzinfo:
                kind = LOCAL
            elif isinstance(when, datetime):
                kind = COUNTED if read_number(cell, MINUTES) else ZONED
            elif column == DATE:
                table.fault(index, column, _NO_DATE)
            elif when is not None:
                kind = CLOCK
            elif stated and re.fullmatch(r"[-0-9.,]*[0-9]", cell):
                table.fault(index, column, f'is no time in the time_format "{form}".')
            elif stamped and re.fullmatch(r"[0-9.,]+", cell):
                table.fault(index, column, "is a plain number among timestamps. Write it as one.")
            elif re.fullmatch(r"0[0-9]{3}", cell) or (
                known and re.fullmatch(r"[1-9][0-9.,]*", cell)
            ):
                mend = "Write a time as in 08:30, or if all are like 0830, set scenario.time_format"
                table.fault(index, column, f'may be minutes or an hour. {mend} = "hhmm".')
            elif NUMBER not in kinds and read_number(cell, MINUTES):
                kind = NUMBER
            if kind and kind not in kinds:
                kinds[kind] = f"{table.where(index, column)} has {kind}, {shown(cell)}"
    return kinds


def _require_one_scale(
    columns: Sequence[TimeColumn], kinds: dict[str, str], stamps: list[datetime], daily: bool
) -> None:
    """Refuse `kinds` of time that cannot be put on one scale, and note how the others were."""
    with_dates = {table for table, column in columns if column == DATE}
    # Whether a time without a date gets the date of its row.
    by_row = daily or all(table in with_dates for table, _ in columns)
    one_day = len({(stamp.date(), stamp.utcoffset()) for stamp in stamps}) == 1
    clashes = [
        ((ZONED, COUNTED), LOCAL, "Give all timestamps a time zone, or none."),
        ((COUNTED,), CLOCK, "Unix time is in UTC, and a clock may not be. Give all in one form."),
        ((ZONED, COUNTED), NUMBER, "Give all times in one form."),
    ]
    if not (with_dates and by_row):
        clashes.append(((LOCAL,), NUMBER, "Give all times in one form."))
    if not (one_day or by_row):
        clashes.append(((ZONED, LOCAL), CLOCK, "Give every time its date."))
    for some, other, mend in clashes:
        for one in some:
            if one in kinds and other in kinds:
                raise InputError(f"{kinds[one]}, but {kinds[other]}. {mend}")
    problems = columns[0][0].problems
    if COUNTED in kinds:
        problems.note(READ, "numbers as Unix time, with dates and clock times in UTC")
    if CLOCK in kinds and stamps and not by_row:
        problems.note(READ, f"clock times as on {stamps[0].date()}")
        if stamps[0].year <= 1904:
            problems.flaws.append(
                f"{kinds.get(LOCAL) or kinds[ZONED]}, beside clock times. A spreadsheet shows "
                "times from 24:00 on like that. If this is one, write it as in 24:15."
            )


def _times(table: Table, column: str, known: dict[str, When], origin: datetime | None) -> Times:
    words, offsets = dict(_OPEN), {}
    for cell, when in known.items():
        if not isinstance(when, datetime):
            words[cell] = when
        elif origin is not None:
            words[cell] = (when - origin) / _MINUTE
            shown_later = when.replace(tzinfo=None) - origin.replace(tzinfo=None)
            offsets[cell] = (shown_later - (when - origin)) / _MINUTE
    hint = ""
    if column in table.header.guessed:
        hint = f' To leave it unused, set scenario.columns.{column} = "".'
    large = f" If it is no number of minutes, set scenario.time_format to {_FORMS}."
    if column == DATE:  # What is no date has been told of already.
        words = dict.fromkeys(map(str.casefold, table.cells[column]), math.nan) | words
    minutes = table.numbers(column, -1e7, 1e7, words, hint=large + hint, expected=_EXPECTED + hint)
    ahead = np.array([offsets.get(cell.casefold(), np.nan) for cell in table.cells[column]])
    return Times(minutes, ~np.isnan(ahead), np.nan_to_num(ahead), origin, bool(known))


def _note_plain_numbers(
    plain: dict[TimeColumn, Floats], settings: ScenarioSettings, daily: bool
) -> None:
    """Numbers with no unit are minutes. Say so, and flag those that look like something else."""
    problems = next(iter(plain))[0].problems
    titles = few(dict.fromkeys(shown(table.title(column)) for table, column in plain))
    problems.note(READ, f"the plain numbers in {titles} as minutes after midnight")
    for table in dict.fromkeys(table for table, _ in plain):
        own = {column: values for (its, column), values in plain.items() if its is table}
        values = np.unique(np.concatenate([*own.values()]))
        if doubt := _other_reading(values, settings, daily and table.has_read(DATE)):
            titles = few(shown(table.title(column)) for column in own)
            problems.flaws.append(
                f"{table.name}: the numbers in {titles} were read as minutes, but {doubt}. If they "
                'are minutes, set scenario.time_format = "minutes".'
            )


def _other_reading(values: Floats, settings: ScenarioSettings, dated: bool) -> str | None:
    """What these distinct, ascending numbers may be if not minutes, and how to say so.

    They are `dated` if a column of dates makes them times of a real day.
    """
    last, late = values[-1], values[values >= 100]
    like_clocks = values[0] >= 0 and last <= 2 * 2400 and np.isin(values % 100, range(60)).all()
    if like_clocks and (len(late) == len(values) or len(late) >= _BY_CHANCE):
        example = f"{last:.0f} for {last // 100:.0f}:{last % 100:02.0f}"
        return f'all could be clock times, as {example}. If so, set scenario.time_format = "hhmm"'
    # A spreadsheet counts in days, and 36,526 is the first of the year 2000.
    if (values % 1).any() and (last < 1 or (values[0] >= 36_526 and last - values[0] < 400)):
        return (
            "they could be a spreadsheet's count of days. If so, format the cells as times. If "
            'they are seconds, set scenario.time_format = "seconds"'
        )
    if dated and last <= 24:
        return (
            "none is over 24. If they are hours, end the header with (h). If 8.30 is 08:30, set "
            'scenario.time_format = "%H.%M"'
        )
    seconds = 'If they are seconds, set scenario.time_format = "seconds"'
    if last > 2 * DAY:
        return f"{last:,.0f} is {last / DAY:,.0f} days. {seconds}"
    if settings.time_unit != "minutes":
        return f"scenario.time_unit, which is for travel times alone, names another unit. {seconds}"
    return None
