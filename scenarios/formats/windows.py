"""The optional columns of time windows, service times and loads."""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.scenarios.routing.trips import NEEDS
from crowdbid.scenarios.tables.clock import holds_times, read_times_of_day
from crowdbid.scenarios.tables.header import InputColumn
from crowdbid.scenarios.tables.problems import DEFAULTS
from crowdbid.scenarios.tables.table import Table
from crowdbid.scenarios.tables.units import LOAD, MINUTES


def _time(name: str, usual: str = "", like: str = "") -> InputColumn:
    first, second = name.split("_")
    return InputColumn(name, MINUTES, (f"{second}_{first}",), (*usual.split(),), (*like.split(),))


ORDER_TIMES = (
    _time(
        "pickup_earliest", "ready ready_time ready_at release release_time", "pickuptime pickupdate"
    ),
    _time("pickup_latest", "pickup_deadline pickup_due pickup_by"),
    _time("dropoff_earliest", "earliest_delivery delivery_earliest", "windowstart twstart"),
    _time(
        "dropoff_latest",
        "due deadline due_time due_date due_at latest_delivery delivery_latest delivery_deadline",
        "windowend twend",
    ),
)
CARRIER_TIMES = (
    _time("earliest_departure", "shift_start on_time available_from ready ready_time", "starttime"),
    _time("latest_arrival", "shift_end off_time available_until due deadline due_time", "endtime"),
)
ORDER_NEEDS = (
    *ORDER_TIMES,
    InputColumn("service_time", MINUTES, usual=("service_duration",), like=("service",)),
    InputColumn("load", LOAD, like=("weight", "demand", "volume", "quantity")),
)
_IN_ORDER = (
    ("pickup_earliest", "pickup_latest"),
    ("dropoff_earliest", "dropoff_latest"),
    ("pickup_earliest", "dropoff_latest"),
    ("earliest_departure", "latest_arrival"),
)


def read_windows(orders: Table, carriers: Table | None) -> tuple[dict[str, Floats], Floats | None]:
    """The orders' needs, and the routes' shifts if they have any."""
    tables = {
        column.name: table
        for table, columns in ((orders, ORDER_TIMES), (carriers, CARRIER_TIMES))
        for column in columns
        if table is not None and column.name in table
        # A column such as `ready` may as well hold yes and no.
        if column.name not in table.header.guessed or holds_times(table, column.name)
    }
    read = read_times_of_day([(table, name) for name, table in tables.items()])
    times = dict(zip(tables, read, strict=True))
    for start, end in _IN_ORDER:
        if start in times and end in times:
            fault = (
                f"is before the {start}, so the window ends before it starts. If it runs across "
                "midnight, write 01:00 as 25:00, or give the dates."
            )
            tables[end].faults(times[end] < times[start], end, fault)
    for name in "service_time", "load":
        if name in orders:
            times[name] = orders.numbers(name, 0, 1e9, {"": np.nan})
            if empty := int(orders.blank(name).sum()):
                orders.problems.note(
                    DEFAULTS, f"{NEEDS[name]:g} for {empty:,} empty cells of {name}"
                )
    needs = {
        name: np.where(np.isnan(times[name]), default, times[name])
        for name, default in NEEDS.items()
        if name in times
    }
    if carriers is None or not times.keys() & {column.name for column in CARRIER_TIMES}:
        return needs, None
    absent = np.full(len(carriers), np.nan)
    shifts = np.column_stack([times.get(column.name, absent) for column in CARRIER_TIMES])
    return needs, np.where(np.isnan(shifts), [-np.inf, np.inf], shifts)
