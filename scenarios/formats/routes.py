"""A scenario folder: orders with their places, and carriers with their baseline routes."""

from __future__ import annotations

import logging

import numpy as np

from crowdbid.arrays import Floats, Ints, offsets_of
from crowdbid.market import id_order
from crowdbid.scenarios import limits
from crowdbid.scenarios.formats.market import CARRIER, ORDERS, read_orders
from crowdbid.scenarios.formats.places import PLACES, point_columns, read_places
from crowdbid.scenarios.formats.times import LONG
from crowdbid.scenarios.parameters import accept
from crowdbid.scenarios.pools import TripPool
from crowdbid.scenarios.routing.tours import TABLE
from crowdbid.scenarios.routing.trips import Orders, Routes, Trips, by_id
from crowdbid.scenarios.tables.files import TABLE_KEYS, Files
from crowdbid.scenarios.tables.header import Column
from crowdbid.scenarios.tables.numbers import MONEY
from crowdbid.scenarios.tables.problems import shown
from crowdbid.scenarios.tables.table import Table

log = logging.getLogger("crowdbid")

PLACED_ORDERS = (
    *ORDERS,
    Column("pickup"),
    Column("dropoff"),
    *point_columns("pickup_"),
    *point_columns("dropoff_"),
)
CARRIERS = (
    CARRIER,
    Column("origin"),
    Column("destination"),
    *point_columns("origin_"),
    *point_columns("destination_", "dest_"),
    Column("value_of_time", f"{MONEY}/min"),
    Column("detour_tolerance", "minutes"),
    Column("max_orders", "orders"),
    Column("capacity", "orders"),
    Column("speed", "km/h"),
    Column("route_time", "minutes"),
)
_LARGEST = 1e9


def open_routes(files: Files) -> TripPool:
    """Read and check the tables `orders` and `carriers`, and any of places and travel times."""
    settings = files.settings
    own = files.name_columns(PLACED_ORDERS + CARRIERS + PLACES + LONG)
    listed = files.table(files.cells("orders"), PLACED_ORDERS, limits.MAX_ORDERS, further=True)
    ids, fees, fares = read_orders(listed)
    table = files.table(files.cells("carriers"), CARRIERS, limits.MAX_ROUTES)
    table.require("carrier", "value_of_time", "detour_tolerance", "max_orders", "capacity")
    roles = [(listed, "pickup"), (listed, "dropoff"), (table, "origin"), (table, "destination")]
    places = read_places(files, roles, own)
    pickups, dropoffs, origins, destinations = places.of

    names = table.ids("carrier")
    carriers = tuple(sorted(set(names), key=id_order))
    limits.at_most(len(carriers), limits.MAX_CARRIERS, f"carriers in {table.name}", "Use fewer.")
    values = table.numbers("value_of_time", 0, _LARGEST)
    tolerances = table.numbers("detour_tolerance", 0, _LARGEST)
    max_orders, capacities = _counts(table, "max_orders"), _counts(table, "capacity")
    speeds, baselines = _optional(table, "speed", 1e-6), _optional(table, "route_time", 0)
    if places.travel.kind == TABLE:
        keys: tuple[str, ...] = ("time_unit", "symmetric")
        if not np.isnan(speeds).all():
            log.warning(f"{table.name}: speed is ignored, because a table gives the travel times.")
    else:
        keys = ("speed",) if np.isnan(speeds).any() else ()
    accept(settings, "this scenario folder", TABLE_KEYS + keys)
    files.check()

    speeds = np.where(np.isnan(speeds), settings.speed, speeds) / 60
    direct = places.travel.minutes(origins, destinations, speeds)
    baselines = np.where(np.isnan(baselines), direct, baselines)
    fault = "cannot be reached from the origin. Add that travel time, or give a route_time."
    table.faults(np.isinf(baselines), "destination", fault)
    files.check()

    position = {name: index for index, name in enumerate(carriers)}
    owners = np.array([position[name] for name in names], dtype=np.int64)
    _note_varying_values(table, names, values)
    rows = np.argsort(owners, kind="stable")
    whole = (column[rows] for column in (origins, destinations, capacities, max_orders))
    real = (column[rows] for column in (speeds, baselines, tolerances, values))
    starts = offsets_of(np.bincount(owners, minlength=len(carriers)))
    routes = Routes(carriers, starts, *whole, *real)  # type: ignore[arg-type]
    usual = float(np.median(speeds)) if len(speeds) else settings.speed / 60
    details = {**listed.details(), **places.travel.details(pickups, dropoffs, usual)}
    orders = Orders(tuple(ids), pickups, dropoffs, fees, fares, details).take(by_id(ids))
    trips = Trips(places.travel, orders, routes, places.atlas)
    return TripPool(settings, carriers, files.hashes, orders.ids, trips)


def _counts(table: Table, column: str) -> Ints:
    counts = table.numbers(column, 1, _LARGEST, {"inf": _LARGEST})
    table.faults(counts % 1 > 0, column, "is not a whole number of orders.")
    return np.nan_to_num(counts).astype(np.int64)


def _optional(table: Table, column: str, low: float) -> Floats:
    """A column that may be absent or have empty cells, which are NaN."""
    if not table.optional(column):
        return np.full(len(table), np.nan)
    return table.numbers(column, low, _LARGEST, {"": np.nan})


def _note_varying_values(table: Table, names: list[str], values: Floats) -> None:
    first: dict[str, float] = {}
    for index, (name, value) in enumerate(zip(names, values.tolist(), strict=True)):
        if first.setdefault(name, value) != value:
            log.warning(
                f"{table.name}, row {table.rows[index]}: carrier {shown(name)} has routes with "
                "different values of time. Each bundle takes its least cost over the routes."
            )
            return
