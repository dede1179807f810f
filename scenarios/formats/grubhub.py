"""Instances of Grubhub's meal delivery routing problem (Reyes and others, 2018).

Each round is one time window of the day. Places are in metres and times in minutes.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.errors import InputError
from crowdbid.scenarios import limits
from crowdbid.scenarios.arrivals import Supply
from crowdbid.scenarios.parameters import (
    CARRIER_KEYS,
    FEE_KEYS,
    LOAD_KEYS,
    accept,
    draw_orders,
    draw_routes,
)
from crowdbid.scenarios.pools import sample
from crowdbid.scenarios.routing.geography import KM_LABELS
from crowdbid.scenarios.routing.legs import NOWHERE, ROUNDED
from crowdbid.scenarios.routing.trips import Atlas, Travel, Trips, by_id, coordinates
from crowdbid.scenarios.scenario import Moment, Scenario
from crowdbid.scenarios.tables.files import SourceFiles
from crowdbid.scenarios.tables.header import InputColumn
from crowdbid.scenarios.tables.ids import Names
from crowdbid.scenarios.tables.problems import UNUSED
from crowdbid.scenarios.tables.table import Table

log = logging.getLogger("crowdbid")

BUSIEST = 60
"""The default window is shortened until it holds at most this many orders."""

TOLERANCE = 20.0
"""Couriers have no trip of their own, so their whole tour is a detour and needs more room."""

REAL_TOLERANCE = 30.0
"""With real times, service counts towards the detour too."""

_POINT = InputColumn("x", "metres"), InputColumn("y", "metres")
_TABLES = {
    "restaurants": (InputColumn("restaurant"), *_POINT),
    "orders": (
        InputColumn("order"),
        *_POINT,
        InputColumn("placement_time", "minutes"),
        InputColumn("restaurant"),
    ),
    "couriers": (
        InputColumn("courier"),
        *_POINT,
        InputColumn("on_time", "minutes"),
        InputColumn("off_time", "minutes"),
    ),
    "instance_parameters": (InputColumn("meters_per_minute", "metres a minute"),),
}
_REAL_TIMES = {
    "orders": (InputColumn("ready_time", "minutes"),),
    "instance_parameters": (
        InputColumn("pickup service minutes", "minutes"),
        InputColumn("dropoff service minutes", "minutes"),
        InputColumn("maximum click-to-door", "minutes"),
    ),
}
_LARGEST = 1e9


@dataclass(frozen=True, eq=False, repr=False)
class MealDay(Scenario):
    """`stops` and `placed` follow `orders`; `ends` and `shifts` (on, off) follow `carriers`.

    `needs` has the orders' real times, if the settings ask for them.
    """

    travel: Travel
    speed: float
    orders: tuple[str, ...]
    stops: Ints
    placed: Floats
    ends: Ints
    shifts: Floats
    start: float
    window: float
    needs: dict[str, Floats]

    @property
    def listed(self) -> bool:
        """The couriers are those of the file."""
        return True

    @property
    def typical_round(self) -> int:
        """The busiest window: a day's first may well have one order and no courier near it."""
        windows = (self.placed[self.placed >= self.start] - self.start) // self.window
        numbers, counts = np.unique(windows, return_counts=True)
        return 0 if self.fixed or not len(numbers) else int(numbers[counts.argmax()])

    def _draw(self, moment: Moment, max_bundle: int | None) -> Supply:
        settings, travel, speed = self.settings, self.travel, self.speed
        windows = np.floor((self.placed - self.start) / self.window)
        number = moment.round % (int(windows.max(initial=0)) + 1)
        opens = self.start + number * self.window
        on, off = self.shifts.T
        working = np.flatnonzero((on < opens + self.window) & (off > opens))
        working = working[sample(moment.carriers("sample"), len(working), settings.carriers)]
        placed = np.flatnonzero(windows == number)
        placed = placed[sample(moment.orders("sample"), len(placed), settings.orders)]
        # Drawn for the whole day, so that a courier keeps its preferences from window to window.
        orders = draw_orders(settings, moment, self.orders, travel, self.stops, speed)
        tolerance = REAL_TOLERANCE if settings.real_times else TOLERANCE
        routes = draw_routes(settings, moment, self.carriers, travel, self.ends, speed, tolerance)
        if settings.real_times:
            orders = replace(orders, needs={**orders.needs, **self.needs})
            routes = replace(routes, shifts=self.shifts)
        atlas = Atlas(travel.data / 1000, KM_LABELS)
        return Supply(Trips(travel, orders.take(placed), routes.take(working), atlas))


def open_day(files: SourceFiles) -> MealDay:
    """Read and check an instance's four tables."""
    settings = files.settings
    if files.day is not None:
        raise InputError(
            f"{files.path} is a Grubhub instance, whose couriers deliver again and again through a "
            "shift. In a day of auctions a winner leaves for good, so each would make one tour. "
            "Remove day.interval: each round is then one window of the day."
        )
    keys = "window", "start", "decimal", "encoding", "skip_bad_rows", "real_times"
    accept(settings, "a Grubhub instance", (*keys, *FEE_KEYS, *CARRIER_KEYS, *LOAD_KEYS))
    restaurants, orders, couriers, parameters = (_table(files, name) for name in _TABLES)
    if len(parameters) != 1:
        raise InputError(f"{parameters.name} has {len(parameters)} rows of values. Give it one.")
    speed = float(parameters.numbers("meters_per_minute", 1e-6, _LARGEST)[0])
    points = np.concatenate(
        [_pairs(t, "x", "y", -_LARGEST) for t in (restaurants, orders, couriers)]
    )
    names = Names(restaurants.ids("restaurant", unique=True))
    pickups = [names.find(cell) for cell in orders.text("restaurant")]
    unknown = np.array([pickup is None for pickup in pickups])
    orders.faults(unknown, "restaurant", f"is not a restaurant in {restaurants.name}.")
    order_ids, courier_ids = orders.ids("order", unique=True), couriers.ids("courier", unique=True)
    placed = orders.numbers("placement_time", 0, _LARGEST)
    shifts = _pairs(couriers, "on_time", "off_time", 0)
    couriers.faults(shifts[:, 1] < shifts[:, 0], "off_time", "is before the on_time.")
    needs = _needs(orders, parameters, placed) if settings.real_times else {}
    files.check()
    parameters.quiet = parameters.header.cells
    orders.quiet = ("ready_time",)
    if not settings.real_times:
        unused = "ready times, deadlines, service times and the ends of shifts (see real_times)"
        files.problems.note(UNUSED, unused)

    start, window = settings.start, settings.window or _default_window(placed)
    if start is None:
        start = math.floor(min(placed, default=0) / window) * window
    elif start > placed.max(initial=0):
        raise InputError(
            f"scenario.start is {start:g}, but the last order of {files.path} is placed at minute "
            f"{placed.max(initial=0):g}. Lower it."
        )
    by_order, by_courier = by_id(order_ids), by_id(courier_ids)
    origins = len(restaurants) + len(orders) + by_courier
    return MealDay(
        settings,
        carriers=tuple(courier_ids[at] for at in by_courier),
        hashes=files.hashes,
        travel=Travel(ROUNDED, points, coordinates(points / 1000)),
        speed=speed,
        orders=tuple(order_ids[at] for at in by_order),
        stops=np.column_stack(
            [np.array(pickups, dtype=int)[by_order], len(restaurants) + by_order]
        ),
        placed=placed[by_order],
        ends=np.column_stack([origins, np.full(len(origins), NOWHERE)]),
        shifts=shifts[by_courier],
        start=start,
        window=window,
        needs={name: column[by_order] for name, column in needs.items()},
    )


def _needs(orders: Table, parameters: Table, placed: Floats) -> dict[str, Floats]:
    pickup, dropoff, longest = (
        np.full(len(orders), parameters.numbers(column.name, 0, _LARGEST)[0])
        for column in _REAL_TIMES["instance_parameters"]
    )
    return {
        "pickup_earliest": orders.numbers("ready_time", 0, _LARGEST),
        "dropoff_latest": placed + longest,
        "service_time": pickup,
        "dropoff_service_time": dropoff,
    }


def _default_window(placed: Floats) -> float:
    for window in 30, 15, 10, 5, 2, 1:
        if np.unique(placed // window, return_counts=True)[1].max(initial=0) <= BUSIEST:
            break
    if window != 30:
        log.warning(f"This day is busy, so a round is {window} minutes. scenario.window sets that.")
    return window


def _table(files: SourceFiles, name: str) -> Table:
    columns = _TABLES[name] + (_REAL_TIMES.get(name, ()) if files.settings.real_times else ())
    table = files.table(files.cells(name), columns, limits.MAX_ORDERS)
    if absent := [column.name for column in columns if column.name not in table]:
        raise InputError(
            f"{table.name} has no column {', '.join(map(repr, absent))}, which a Grubhub instance "
            "needs. Restore it."
        )
    return table


def _pairs(table: Table, first: str, second: str, low: float) -> Floats:
    return np.column_stack([table.numbers(name, low, _LARGEST) for name in (first, second)])
