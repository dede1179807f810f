"""The optional columns of time windows, service times and loads."""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.scenarios.formats.stays import SourceDates
from crowdbid.scenarios.limits import MAX_ROUTED_BUNDLE
from crowdbid.scenarios.routing.tours import SLACK
from crowdbid.scenarios.routing.trips import NEEDS
from crowdbid.scenarios.tables.header import InputColumn
from crowdbid.scenarios.tables.problems import DEFAULTS
from crowdbid.scenarios.tables.units import LOAD, MINUTES


def _time(name: str, usual: str = "", like: str = "") -> InputColumn:
    first, second = name.split("_")
    return InputColumn(name, MINUTES, (f"{second}_{first}",), (*usual.split(),), (*like.split(),))


ORDER_TIMES = (
    _time(
        "pickup_earliest",
        "ready ready_time ready_at release release_time",
        "pickuptime pickupdate earliest",
    ),
    _time("pickup_latest", "pickup_deadline pickup_due pickup_by"),
    _time("dropoff_earliest", "earliest_delivery delivery_earliest", "windowstart twstart"),
    _time(
        "dropoff_latest",
        "due deadline due_time due_date due_at latest_delivery delivery_latest delivery_deadline",
        "windowend twend latest deadline",
    ),
)
CARRIER_TIMES = (
    _time(
        "earliest_departure",
        "shift_start on_time available_from ready ready_time",
        "starttime earliest",
    ),
    _time(
        "latest_arrival",
        "shift_end off_time available_until due deadline due_time",
        "endtime latest",
    ),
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


def read_windows(dates: SourceDates) -> tuple[dict[str, Floats], Floats | None]:
    """The orders' needs, and the routes' shifts if they have any."""
    orders, carriers = dates.orders.table, dates.carriers
    both = [each for each in (dates.orders, dates.carriers) if each is not None]
    tables = {name: each.table for each in both for name in each.minutes}
    times = {name: minutes for each in both for name, minutes in each.minutes.items()}
    for start, end in _IN_ORDER:
        if start in times and end in times:
            fault = (
                f"is before the {start}, so the window ends before it starts. If it runs across "
                "midnight, write 01:00 as 25:00, or give the dates."
            )
            tables[end].faults(times[end] < times[start], end, fault)
    times |= {name: _with_room(times[name]) for name in times if "latest" in name}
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
    absent = np.full(len(carriers.table), np.nan)
    shifts = np.column_stack([times.get(column.name, absent) for column in CARRIER_TIMES])
    return needs, np.where(np.isnan(shifts), [-np.inf, np.inf], shifts)


def _with_room(deadlines: Floats) -> Floats:
    """Deadlines that an exact fit meets, however far they lie from the origin of time.

    Each leg of a tour may round its time by half a float's spacing. Routing allows SLACK for that,
    which is too little from about a year on, so the rest is added here.
    """
    legs = 2 * MAX_ROUTED_BUNDLE + 1
    return deadlines + np.maximum(legs / 2 * np.spacing(np.abs(deadlines)) - SLACK, 0)
