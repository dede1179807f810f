"""A scenario folder: orders with their places, and any carriers with their baseline routes.

What its tables lack is drawn from the settings.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from crowdbid.arrays import Floats, Ints, offsets_of
from crowdbid.market import id_order
from crowdbid.scenarios import limits
from crowdbid.scenarios.formats.cities import find_cities
from crowdbid.scenarios.formats.market import CARRIER, ORDERS, read_money
from crowdbid.scenarios.formats.places import PLACES, Places, place_columns, read_places
from crowdbid.scenarios.formats.sizes import orders_table, sized
from crowdbid.scenarios.formats.stays import (
    CARRIER_STAYS,
    ORDER_STAYS,
    TableTimes,
    read_all_times,
)
from crowdbid.scenarios.formats.times import LONG
from crowdbid.scenarios.formats.windows import CARRIER_TIMES, ORDER_NEEDS, ORDER_TIMES, read_windows
from crowdbid.scenarios.logs import Attendees, TripLog
from crowdbid.scenarios.parameters import FEE_KEYS, LOAD_KEYS, TOLERANCE, accept, generated_ids
from crowdbid.scenarios.pools import TripPool
from crowdbid.scenarios.routing.legs import TABLE
from crowdbid.scenarios.routing.trips import Orders, Routes, by_id
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.tables.cells import Cells
from crowdbid.scenarios.tables.files import TABLE_KEYS, SourceFiles
from crowdbid.scenarios.tables.header import InputColumn, in_strange_unit
from crowdbid.scenarios.tables.problems import DEFAULTS, shown
from crowdbid.scenarios.tables.table import Table
from crowdbid.scenarios.tables.units import LOAD, MINUTES, RATE

CARRIERS_NAMES = ("carriers", "couriers", "drivers")
_FROM = "from", "start", "start_station"
_TO = "to", "end", "end_station"
PLACED_ORDERS = (
    *ORDERS,
    *place_columns("pickup", (), ("origin", *_FROM, "restaurant", "store")),
    *place_columns("dropoff", (), ("delivery", "destination", "dest", *_TO, "drop", "customer")),
    *ORDER_NEEDS,
    *ORDER_STAYS,
)
CARRIERS = (
    CARRIER,
    *place_columns("origin", (), (*_FROM, "home", "")),
    *place_columns("destination", ("dest",), _TO),
    InputColumn("value_of_time", RATE, usual=("vot",), like=("wage", "hourly")),
    InputColumn("detour_tolerance", MINUTES, usual=("max_detour",), like=("detour", "tolerance")),
    InputColumn("max_orders", "orders"),
    InputColumn("capacity", LOAD),
    InputColumn("speed", "km/h"),
    InputColumn("route_time", MINUTES),
    *CARRIER_TIMES,
    *CARRIER_STAYS,
)
_TRAITS = {
    "value_of_time": "values_of_time",
    "detour_tolerance": "tolerances",
    "max_orders": "max_orders",
    "capacity": "capacities",
}
"""The columns for which the key of the same name stands in, and their fields of `Routes`."""

_LARGEST = 1e9
_OF_A_PLACE = re.compile(
    r"origin|destin|coord|home|locat|station|node|^start$|(lat|lon|lng|itude|(?<![a-z])[xy])(?![a-z])"
)


def open_routes(files: SourceFiles, cells: Cells) -> TripPool:
    """Read and check the orders in `cells`, and any tables of carriers, places and travel times."""
    settings = files.settings
    own = files.name_columns(PLACED_ORDERS + CARRIERS + PLACES + LONG)
    listed = orders_table(files, cells, PLACED_ORDERS)
    roles, table = [(listed, "pickup"), (listed, "dropoff")], None
    if entry := files.find(*CARRIERS_NAMES):
        table = files.table(files.use(entry), CARRIERS, limits.MAX_ROUTES)
        # Trips are drawn only if nothing suggests that they are there under other names.
        titles = [*table.header.cells, *table.cells]
        if any(_OF_A_PLACE.search(title.casefold()) for title in titles):
            roles += [(table, "origin"), (table, "destination")]
    for each, name in (listed, "fee"), *((table, name) for name in _TRAITS):
        # No key stands in for a column that is plainly there.
        if each is not None and name not in own and in_strange_unit(each.header, name):
            each.require(name)
    places = read_places(files, roles, own)
    ids = listed.ids("order", unique=True) if "order" in listed else listed.numbered("order")
    fees, fares = read_money(listed)
    cities = find_cities(listed, places)
    times = {listed: ORDER_TIMES} | ({} if table is None else {table: CARRIER_TIMES})
    dates = read_all_times(files, {each: [c.name for c in times[each]] for each in times})
    needs, shifts = read_windows(dates)
    listed.refuse_totals("order")
    routes, of_routes = None, Attendees()
    if dates.carriers is not None:
        routes, of_routes = _routes(files, dates.carriers, places, shifts, "load" in needs)

    lacking = {name for name in _TRAITS if table is None or name not in table}
    windows = [needs[column.name] for column in ORDER_TIMES if column.name in needs]
    keys = [*lacking, *(f"{name}_spread" for name in lacking)]
    keys += FEE_KEYS if "fee" not in listed else ()
    keys += LOAD_KEYS if "load" not in needs else ()
    keys += ("service_time",) if "service_time" not in needs else ()
    keys += ("routes",) if table is None else ()
    keys += ("order_window", "horizon") if not windows else ()
    keys += ("carrier_window", "horizon") if shifts is None else ()
    if places.travel.kind == TABLE:
        keys += "time_unit", "symmetric"
    elif table is None or "speed" not in table or table.blank("speed").any():
        keys.append("speed")
    accept(settings, "these tables", (*TABLE_KEYS, "time_format", *keys))
    files.check()

    drawn = {_TRAITS[name] for name in lacking} | ({"fees"} if "fee" not in listed else set())
    drawn |= {"ends"} if len(roles) == 2 else set()
    drawn |= {"shifts"} if settings.carrier_window is not None else set()
    timed = files.day is not None and dates.orders.given
    settings = sized(files, dates.orders, table is None, timed)
    moments = np.concatenate([*windows, [] if shifts is None else shifts.ravel()])
    moments = moments[np.isfinite(moments)]
    if len(moments) and not settings.horizon:
        settings = settings.model_copy(update={"horizon": float(np.ptp(moments))})
    _note_defaults(files, settings, table is None, drawn, keys)
    speed = float(np.median(routes.speeds)) if routes and routes.carriers else settings.speed / 60
    pickups, dropoffs = places.of[:2]
    details = {**listed.details(), **places.travel.details(pickups, dropoffs, speed)}
    if "fees" in drawn:
        fault = "cannot be reached from the pickup, so no fee can be drawn. Add that travel time."
        listed.faults(np.isinf(details["direct_time"]), "dropoff", fault)
        files.check()
    rows = by_id(ids)
    orders = Orders(tuple(ids), pickups, dropoffs, fees, fares, details, needs).take(rows)
    pool: Callable[..., TripPool] = TripPool
    if timed or (files.day and dates.carriers and dates.carriers.given):
        of_orders = _attendees(dates.orders, rows)
        pool = partial(
            TripLog, of_orders=of_orders, of_routes=of_routes, dates=dates.count, clock=dates.clock
        )
    return pool(
        settings,
        carriers=routes.carriers if routes else generated_ids(settings)[0],
        hashes=files.hashes,
        day=files.day,
        orders=orders.ids,
        travel=places.travel,
        atlas=places.atlas,
        all_orders=orders,
        all_routes=routes,
        drawn=frozenset(drawn),
        start=float(min(moments, default=0)),
        cities=None if cities is None else cities[rows],
    )


def _routes(
    files: SourceFiles, times: TableTimes, places: Places, shifts: Floats | None, loaded: bool
) -> tuple[Routes, Attendees]:
    """The routes in the table, and when they are there. A field that it lacks is a placeholder."""
    table = times.table
    names = table.ids("carrier") if "carrier" in table else table.numbered("carrier")
    carriers = tuple(sorted(set(names), key=id_order))
    limits.at_most(len(carriers), limits.MAX_CARRIERS, f"carriers in {table.name}", "Use fewer.")
    values, tolerances = (_column(table, name, 0) for name in ("value_of_time", "detour_tolerance"))
    max_orders = np.nan_to_num(_limit(table, "max_orders", whole=True)).astype(np.int64)
    capacities = _limit(table, "capacity", not loaded and files.settings.load == 1)
    speeds = np.full(len(table), np.nan)
    if places.travel.kind != TABLE:
        speeds = _column(table, "speed", 1e-6, {"": np.nan})
    speeds = np.where(np.isnan(speeds), files.settings.speed, speeds) / 60
    baselines = _column(table, "route_time", 0, {"": np.nan})
    table.refuse_totals("carrier")
    origins, destinations = places.of[2:] or np.zeros((2, len(table)), dtype=np.int64)
    if places.of[2:] and files.problems.clean:
        direct = places.travel.minutes(origins, destinations, speeds)
        baselines = np.where(np.isnan(baselines), direct, baselines)
        fault = "cannot be reached from the origin. Add that travel time, or give a route_time."
        table.faults(np.isinf(baselines), "destination", fault)

    position = {name: index for index, name in enumerate(carriers)}
    owners: Ints = np.array([position[name] for name in names], dtype=np.int64)
    times.require_one_stay(owners)
    if times.rounds is None:
        _note_varying_values(table, names, values)
    rows = np.argsort(owners, kind="stable")
    starts = offsets_of(np.bincount(owners, minlength=len(carriers)))
    columns = origins, destinations, capacities, max_orders, speeds, baselines, tolerances, values
    in_order = (None if column is None else column[rows] for column in (*columns, shifts))
    return Routes(carriers, starts, *in_order), _attendees(times, rows)  # type: ignore[arg-type]


def _attendees(times: TableTimes, rows: Ints) -> Attendees:
    rounds, stays = times.rounds, times.stays
    return Attendees(
        None if rounds is None else rounds[rows], None if stays is None else stays[rows]
    )


def _column(table: Table, name: str, low: float, words: dict[str, float] | None = None) -> Floats:
    """A column that may be absent, and is then NaN."""
    if name not in table:
        return np.full(len(table), np.nan)
    return table.numbers(name, low, _LARGEST, words)


def _limit(table: Table, name: str, whole: bool) -> Floats:
    limit = _column(table, name, int(whole), {"inf": _LARGEST, "": _LARGEST})
    if whole:
        table.faults(limit % 1 > 0, name, "is not a whole number of orders.")
    return limit


def _note_defaults(
    files: SourceFiles, settings: ScenarioSettings, alone: bool, drawn: set[str], keys: list[str]
) -> None:
    """Say which keys stand in for what the tables lack."""

    def key(name: str) -> str:
        value, spread = getattr(settings, name), getattr(settings, f"{name}_spread", 0)
        text = f"{name} = {TOLERANCE if value is None else value:g}"
        return f"{text} ± {spread:.0%}" if spread > 0 else text

    items = [key(name) for name, field in _TRAITS.items() if field in drawn]
    items += [key("speed")] if "speed" in keys and "speed" not in settings.model_fields_set else []
    if "ends" in drawn:
        who = f"{len(generated_ids(settings)[0])} carriers" if alone else "carriers' trips"
        files.problems.note(DEFAULTS, f"{who} drawn between the orders' places")
    if "fees" in drawn:
        files.problems.note(DEFAULTS, f"fees from {key('fee_base')} and {key('fee_per_minute')}")
    if items:
        files.problems.note(DEFAULTS, "the [scenario] keys " + ", ".join(items))


def _note_varying_values(table: Table, names: list[str], values: Floats) -> None:
    first: dict[str, float] = {}
    for index, (name, value) in enumerate(zip(names, np.nan_to_num(values).tolist(), strict=True)):
        if first.setdefault(name, value) != value:
            table.problems.warnings.append(
                f"{table.name}, row {table.rows[index]}: carrier {shown(name)} has routes with "
                "different values of time. Each bundle takes its least cost over the routes."
            )
            return
