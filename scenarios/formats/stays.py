"""When orders and carriers arrive and leave, and the dates that make the rounds of a day."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import islice

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.scenarios.routing.trips import NEEDS
from crowdbid.scenarios.tables.clock import (
    ARRIVES,
    DATE,
    LEAVES,
    Times,
    holds_times,
    read_times_of_day,
)
from crowdbid.scenarios.tables.dates import is_date
from crowdbid.scenarios.tables.files import SourceFiles
from crowdbid.scenarios.tables.header import InputColumn
from crowdbid.scenarios.tables.problems import DEFAULTS, HINTS, READ, shown
from crowdbid.scenarios.tables.sampling import count_dates, date_codes
from crowdbid.scenarios.tables.table import Table
from crowdbid.scenarios.tables.units import MINUTES
from crowdbid.scenarios.timetable import DAY

# In order of preference: an order is there from its request, and a pickup only comes near that.
_REQUESTS = (
    "request_time request_datetime requested_at request_timestamp order_time order_datetime "
    "order_timestamp ordered_at time_ordered placed_at placement_time order_placed_at created_at "
    "creation_time created_time booking_time "
    "pickup_datetime tpep_pickup_datetime lpep_pickup_datetime pickup_time pickup_timestamp "
    "pickup_at picked_up_at trip_start_timestamp trip_start_time start_time start_datetime "
    "start_timestamp started_at departure_time timestamp datetime time"
)
_DATES = "request_date order_date pickup_date trip_date start_date service_date shift_date day"
_DATE = InputColumn(DATE, usual=(*_DATES.split(),), lenient=True)
ORDER_STAYS = (
    InputColumn(ARRIVES, MINUTES, ("arrives_at",), (*_REQUESTS.split(),), lenient=True),
    InputColumn(LEAVES, MINUTES, ("leaves_at",), ("expires", "expires_at")),
    _DATE,
)
CARRIER_STAYS = (
    InputColumn(ARRIVES, MINUTES, ("arrives_at",), ("login_time", "online_at")),
    InputColumn(LEAVES, MINUTES, ("leaves_at",), ("logout_time", "offline_at")),
    _DATE,
)
_AMOUNTS = "service_time", "load"
_MICROSECONDS = 60e6
_GLANCE = 5
"""So many of a column's first cells show whether it holds dates or times."""

_THIN = 0.05
"""A date with under this share of a typical date's orders is a slip of some clock, not a day."""


@dataclass(frozen=True)
class TableTimes:
    """A table's columns of times, in `minutes`, and the round of each row if rows have dates.

    In a day, a time counts from the midnight of its row's date.
    """

    table: Table
    minutes: dict[str, Floats]
    rounds: Ints | None = None

    @property
    def given(self) -> bool:
        """Whether the table has any times or dates."""
        return bool(self.minutes) or self.rounds is not None

    @property
    def stays(self) -> Floats | None:
        """Shape (rows, 2): each row's `arrives` and `leaves`, or NaN. None if it has neither."""
        if not self.minutes.keys() & {ARRIVES, LEAVES}:
            return None
        absent = np.full(len(self.table), np.nan)
        return np.column_stack([self.minutes.get(name, absent) for name in (ARRIVES, LEAVES)])

    def require_one_stay(self, owners: Ints) -> None:
        """Fault a row whose times differ from those of its carrier's first row in the round."""
        rounds = np.zeros_like(owners) if self.rounds is None else self.rounds
        keys = owners * (rounds.max(initial=0) + 1) + rounds
        for name in sorted(self.minutes.keys() & {ARRIVES, LEAVES}):
            rows = np.flatnonzero(~np.isnan(self.minutes[name]))
            _, first, group = np.unique(keys[rows], return_index=True, return_inverse=True)
            firsts = rows[first[group]]
            for at in np.flatnonzero(self.minutes[name][rows] != self.minutes[name][firsts]):
                fault = (
                    f"differs from this carrier's time in row {self.table.rows[firsts[at]]}. A "
                    "carrier comes once a day: give a second visit an id of its own."
                )
                self.table.fault(rows[at], name, fault)


@dataclass(frozen=True)
class SourceDates:
    """The times of the `orders` and `carriers`, on so many dates. `clock` is as a day takes it."""

    orders: TableTimes
    carriers: TableTimes | None
    count: int
    clock: float | None


def read_all_times(files: SourceFiles, windows: Mapping[Table, Sequence[str]]) -> SourceDates:
    """Read the stays and these columns of `windows`, of the orders and then of any carriers."""
    chosen = {table: _columns(files, table, names) for table, names in windows.items()}
    columns = [(table, name) for table, names in chosen.items() for name in names]
    daily = files.day is not None
    read = dict(zip(columns, read_times_of_day(columns, files.settings, daily), strict=True))
    times = {
        table: _joined({name: read[table, name] for name in names}, daily)
        for table, names in chosen.items()
    }
    if daily:
        files.problems.check()  # A bad time would put its row on no date.
        tables, count = _by_date(times)
        for each in tables:
            _check_stays(each)
        _note_drawn_arrivals(tables[0])
    else:
        tables = [
            TableTimes(table, {name: each.minutes for name, each in own.items() if name != DATE})
            for table, own in times.items()
        ]
        count = 1
    if not any("auction" in table for table in windows):  # A log's rounds need no dates.
        if daily:
            _flag_unread_dates(files, tables[0])
        else:
            _note_mixed_dates(files, tables[0])
    clock = 0.0 if any(each.clock for each in read.values()) else None
    return SourceDates(tables[0], tables[1] if tables[1:] else None, count, clock)


def dated_column(cells: Mapping[str, list[str]], form: str | None) -> str | None:
    """The first of the columns that say when a row arrives to hold any date."""
    names = (
        name for name in (ARRIVES, DATE, LEAVES, *NEEDS) if name in cells and name not in _AMOUNTS
    )
    return next((name for name in names if _dates_in(cells[name][:200], form)), None)


def _dates_in(cells: list[str], form: str | None) -> int:
    return count_dates(date_codes(cells, form))


def _columns(files: SourceFiles, table: Table, windows: Sequence[str]) -> list[str]:
    """The columns of times that are read. The first with a date gives a row its round."""
    form, daily = files.settings.time_format, files.day is not None
    names = [
        name
        for name in ((ARRIVES, LEAVES) if daily else ()) + tuple(windows)
        # A column such as `ready` may as well hold yes and no.
        if name in table and (name not in table.header.guessed or holds_times(table, name, form))
    ]
    asked = DATE in {*files.settings.columns, *files.settings.columns.values()}
    if DATE in table and (daily or asked):
        undated = not all(_dates_in(table.cells[name], form) for name in names)
        # Times without a date need the column, so it is refused if it holds no dates.
        if undated or (ARRIVES not in names and _dates_in(table.cells[DATE], form)):
            names.append(DATE)
    return names


def _joined(times: dict[str, Times], daily: bool) -> dict[str, Times]:
    """A table's times, with its column of dates given to those that have none."""
    if (date := times.get(DATE)) is None:
        return times
    midnights = (date.minutes + date.offsets) // DAY * DAY - date.offsets
    joined = {}
    if daily and ARRIVES not in times and (date.minutes > midnights).any():
        joined[ARRIVES] = date  # The column called `date` holds whole timestamps.
    for name, each in times.items():
        joined[name] = replace(
            each,
            minutes=np.where(each.dated, each.minutes, each.minutes + midnights),
            dated=~np.isnan(each.minutes),
            offsets=np.where(each.dated, each.offsets, date.offsets),
        )
    return joined


def _by_date(times: dict[Table, dict[str, Times]]) -> tuple[list[TableTimes], int]:
    """Give each row the round of its date, and count its times from that date's midnight."""
    anchors = {table: found for table, own in times.items() if (found := _anchors(table, own))}
    if not anchors:
        return [TableTimes(t, {n: own[n].minutes for n in own}) for t, own in times.items()], 1
    # Dates are those of the first table's clock, whatever the time zone of the other.
    first, (moments, offsets, _) = next(iter(anchors.items()))
    in_order = np.argsort(moments)
    moments, offsets = moments[in_order], offsets[in_order]

    def offset_at(minutes: Floats) -> Floats:
        """The offset of the first table's nearest row. It changes with summer time."""
        return offsets[np.searchsorted((moments[1:] + moments[:-1]) / 2, minutes)]

    local = {
        table: np.where(np.isnan(written), (at + offset_at(at)) // DAY, written)
        for table, (at, _, written) in anchors.items()
    }
    dates = np.unique(np.concatenate([*local.values()]))
    midnights = dates * DAY - offset_at((dates + 0.5) * DAY)  # By the clock at noon.
    tables = []
    for table, own in times.items():
        rounds = np.searchsorted(dates, local[table]) if table in local else None
        start = 0.0 if rounds is None else midnights[rounds]
        minutes = {
            name: np.where(each.dated, _since(start, each.minutes), each.minutes)
            for name, each in own.items()
            if name != DATE
        }
        tables.append(TableTimes(table, minutes, rounds))
    _note_dates(first, times[first], dates, local[first])
    return tables, len(dates)


def _since(midnights: Floats | float, minutes: Floats) -> Floats:
    """Minutes from a midnight. Before the origin lies only 1970, which stands for no limit."""
    # Far from the origin a float is a little off, which rounding to microseconds undoes.
    microseconds = np.round((minutes - midnights) * _MICROSECONDS)
    return np.where(minutes < 0, np.nan, microseconds / _MICROSECONDS)


def _anchors(table: Table, times: dict[str, Times]) -> tuple[Floats, Floats, Floats] | None:
    """Each row's first time that has a date, and its offset; and the day in its column of dates."""
    moments, offsets = np.full(len(table), np.nan), np.zeros(len(table))
    for each in times.values():
        fresh = np.isnan(moments) & each.dated & (each.minutes >= 0)
        moments[fresh], offsets[fresh] = each.minutes[fresh], each.offsets[fresh]
    if np.isnan(moments).all():
        return None
    fault = "has no date, unlike other rows. Give it one."
    table.faults(np.isnan(moments), _first_dated(table, times), fault)
    days = np.full(len(table), np.nan)
    if DATE in times:  # 24:10 on a date is still that date's.
        days = (times[DATE].minutes + times[DATE].offsets) // DAY
    return np.nan_to_num(moments), offsets, days


def _first_dated(table: Table, times: dict[str, Times]) -> str:
    return next(name for name, each in times.items() if each.dated.any() and name in table)


def _note_dates(table: Table, times: dict[str, Times], dates: Floats, days: Floats) -> None:
    column = _first_dated(table, times)
    origin = times[column].origin
    assert origin is not None
    first, last = ((origin + timedelta(days=day)).date() for day in dates[[0, -1]].tolist())
    what = f"the one date, {first}, as every round"
    if len(dates) > 1:
        what = f"the {len(dates):,} dates from {first} to {last} as a round each, then again"
        what += f" (rounds = {len(dates)} runs each once)"
    if origin.utcoffset() == timedelta(0) and not times[column].offsets.any():
        what += ", with each day ending at midnight UTC, which may not be the city's"
    table.problems.note(READ, what)
    if table.problems.clean:
        group = np.unique(days, return_inverse=True)[1]
        counts = table.count_by(group)[group]
        thin = counts < _THIN * np.median(counts)
        fault = f"is on a date with under {_THIN:.0%} of the usual rows, which would be a round"
        table.suspect(thin, column, fault)


def _check_stays(times: TableTimes) -> None:
    table, minutes = times.table, times.minutes
    mend = "If it is past midnight, write 00:10 as 24:10, or give the dates"
    if ARRIVES in minutes and LEAVES in minutes:
        fault = f"is before the time in `arrives`, but nobody leaves before arriving. {mend}."
        table.faults(minutes[LEAVES] < minutes[ARRIVES], LEAVES, fault)
    for name in minutes if ARRIVES in minutes else ():
        if "latest" in name:
            fault = "is before the row arrives (past midnight, 00:10 is written 24:10)"
            table.suspect(minutes[name] < minutes[ARRIVES], name, fault)


def _note_drawn_arrivals(orders: TableTimes) -> None:
    table = orders.table
    if not orders.minutes.keys() & {ARRIVES, LEAVES, "pickup_earliest"}:
        table.problems.note(DEFAULTS, "drawn times for the orders' arrivals")
        timed = (title for title, cells in table.spare().items() if ":" in "".join(cells[:_GLANCE]))
        if title := next(timed, None):
            table.problems.note(HINTS, f"set scenario.columns.arrives = {shown(title)}")
    elif ARRIVES in orders.minutes and (empty := np.isnan(orders.minutes[ARRIVES]).sum()):
        what = (
            f"for {empty:,} empty arrivals, `leaves` less the patience, a window's start or a draw"
        )
        table.problems.note(DEFAULTS, what)


def _other_dates(table: Table, form: str | None) -> tuple[str, int] | None:
    """The title of an unused column with several dates, whatever it is called, and their number."""
    for title, cells in table.spare().items():
        top = list(islice(filter(None, cells), _GLANCE))
        if any(map(is_date, top)) and (count := _dates_in(cells, form)) > 1:
            return title, count
    return None


def _flag_unread_dates(files: SourceFiles, orders: TableTimes) -> None:
    """Orders without dates all come on one day, which is wrong if the file has dates after all."""
    table, settings = orders.table, files.settings
    if orders.rounds is not None or settings.columns.get(DATE) == "":
        return
    if found := _other_dates(table, settings.time_format):
        title, count = found
        table.problems.flaws.append(
            f"{table.name}: all orders were read as of one day, but {shown(title)} has {count:,} "
            f"dates. For a round on each, set scenario.columns.date = {shown(title)}. If they are "
            'not the dates of the orders, set it to "".'
        )


def _note_mixed_dates(files: SourceFiles, orders: TableTimes) -> None:
    """Without a day, a round takes no notice of when its orders came."""
    table, form = orders.table, files.settings.time_format
    mend, count = "day.interval = 10", 0
    if column := dated_column(table.cells, form):
        title, count = table.title(column), _dates_in(table.cells[column], form)
    elif files.settings.columns.get(DATE) != "" and (found := _other_dates(table, form)):
        title, count = found
        mend += f" and scenario.columns.date = {shown(title)}"
    if count < 2:
        if ARRIVES in table and ARRIVES not in table.header.guessed:
            table.problems.note(
                HINTS, "set day.interval, since only a day of auctions has arrivals"
            )
        return
    text = (
        f"A round mixes orders of {max(count, table.dates):,} days ({shown(title)} in "
        f"{table.name}), so a bundle may join orders that were days apart. For a round on each "
        f"date, with an auction every 10 minutes, set {mend}."
    )
    if column == DATE and orders.minutes and not table.has_read(DATE):
        text += (
            " Clock times were read as on one day. To keep their dates in one auction, set "
            f"scenario.columns.date = {shown(table.title(DATE))}."
        )
    elif set(orders.minutes) == {"pickup_earliest"}:
        text += (
            " On its own, pickup_earliest keeps no orders apart: a carrier leaves when it likes."
        )
    table.problems.warnings.append(text)
