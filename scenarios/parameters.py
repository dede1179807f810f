"""Fees and carriers' preferences, drawn from the settings for sources that have none.

Each quantity has a stream of its own and takes one number an order or carrier from it, so a larger
market begins with the smaller one.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.errors import InputError
from crowdbid.scenarios import limits
from crowdbid.scenarios.routing.trips import Orders, Routes, Travel
from crowdbid.scenarios.scenario import GENERATED, Moment
from crowdbid.scenarios.settings import ScenarioSettings

TOLERANCE = 7.0
"""The mean detour tolerance in minutes, unless the source or the settings have another."""

FEE_KEYS = ("fee_base", "fee_per_minute", "fee_spread", "fare_ratio")
CARRIER_KEYS = (
    "value_of_time",
    "value_of_time_spread",
    "detour_tolerance",
    "detour_tolerance_spread",
    "capacity",
    "max_orders",
)
LOAD_KEYS = ("load", "load_spread")
WINDOW_KEYS = ("horizon", "order_window", "carrier_window", "service_time")


def accept(settings: ScenarioSettings, kind: str, keys: Iterable[str]) -> None:
    """Refuse a setting that differs from its default and is not among the `keys` of this source."""
    used = {"source", "carriers", "orders", "redraw", *keys}
    default = ScenarioSettings()
    if idle := [
        key for key, value in settings if key not in used and value != getattr(default, key)
    ]:
        names = ", ".join(f"scenario.{key}" for key in idle)
        raise InputError(
            f"{names} would have no effect on {kind}. Remove {'them' if idle[1:] else 'it'}. "
            f"This source takes: {', '.join(key for key, _ in settings if key in used)}."
        )
    if settings.horizon and settings.order_window is None and settings.carrier_window is None:
        raise InputError(
            "scenario.horizon has no effect without windows. Set scenario.order_window or "
            "scenario.carrier_window too."
        )


@lru_cache(maxsize=16)
def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """Ids such as o1, o2, and so on."""
    return tuple(f"{prefix}{number}" for number in range(1, count + 1))


def generated_ids(settings: ScenarioSettings) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The ids of a generated market's carriers, and of its orders."""
    carriers, orders = (GENERATED if n is None else n for n in (settings.carriers, settings.orders))
    limits.at_most(carriers, limits.MAX_CARRIERS, "carriers", "Lower scenario.carriers.")
    limits.at_most(orders, limits.MAX_ORDERS, "orders", "Lower scenario.orders.")
    routes = max(carriers, 1) * settings.routes
    limits.at_most(routes, limits.MAX_ROUTES, "routes", "Lower scenario.routes.")
    return numbered("c", carriers), numbered("o", orders)


def draw_orders(
    settings: ScenarioSettings,
    moment: Moment,
    ids: tuple[str, ...],
    travel: Travel,
    stops: Ints,
    speed: float = 1.0,
) -> Orders:
    """Price the orders whose pickups and drop-offs are `stops`, of shape (orders, 2)."""
    pickups, dropoffs = stops.T
    details = travel.details(pickups, dropoffs, speed)
    fees = draw_fees(settings, moment, details["direct_time"])
    needs = draw_needs(settings, moment, details["direct_time"])
    return Orders(ids, pickups, dropoffs, fees, fees * settings.fare_ratio, details, needs)


def draw_fees(settings: ScenarioSettings, moment: Moment, direct: Floats) -> Floats:
    """The fees of orders that take so many minutes from pickup straight to drop-off."""
    mean = settings.fee_base + settings.fee_per_minute * direct
    return mean * _factors(moment.orders("fee"), settings.fee_spread, len(direct))


def draw_needs(
    settings: ScenarioSettings, moment: Moment, direct: Floats, start: float = 0.0
) -> dict[str, Floats]:
    """The windows, service times and loads that the settings ask for, from the minute `start`.

    An order's drop-off is due when a direct trip from the end of its pickup window would arrive.
    """
    needs, count = {}, len(direct)
    if settings.order_window is not None:
        ready = start + moment.orders("ready").random(count) * settings.horizon
        needs["pickup_earliest"], needs["pickup_latest"] = ready, ready + settings.order_window
        needs["dropoff_latest"] = needs["pickup_latest"] + settings.service_time + direct
    if settings.service_time:
        needs["service_time"] = np.full(count, settings.service_time)
    if settings.load != 1 or settings.load_spread:
        needs["load"] = settings.load * _factors(moment.orders("load"), settings.load_spread, count)
    return needs


def draw_routes(
    settings: ScenarioSettings,
    moment: Moment,
    ids: tuple[str, ...],
    travel: Travel,
    ends: Ints,
    speed: float = 1.0,
    tolerance: float = TOLERANCE,
    start: float = 0.0,
) -> Routes:
    """Routes from `ends`, of shape (carriers, 1 + routes): an origin, then the destinations.

    `tolerance` is the source's default for `detour_tolerance`.
    """
    each = ends.shape[1] - 1
    origins, destinations = np.repeat(ends[:, 0], each), ends[:, 1:].ravel()
    baselines = travel.minutes(origins, destinations, speed)
    traits = draw_traits(settings, moment, np.full(len(ids), each), baselines, tolerance, start)
    starts, speeds = np.arange(len(ids) + 1) * each, np.full(len(origins), speed)
    return Routes(ids, starts, origins, destinations, speeds=speeds, baselines=baselines, **traits)


def draw_traits(
    settings: ScenarioSettings,
    moment: Moment,
    counts: Ints,
    baselines: Floats,
    tolerance: float = TOLERANCE,
    start: float = 0.0,
) -> dict[str, Any]:
    """Fields of `Routes` for carriers with these `counts` of routes, which share their traits."""
    if settings.detour_tolerance is not None:
        tolerance = settings.detour_tolerance
    count = len(counts)
    patience = _factors(moment.carriers("tolerance"), settings.detour_tolerance_spread, count)
    wealth = _factors(moment.carriers("value"), settings.value_of_time_spread, count)
    shifts = None
    if settings.carrier_window is not None:
        leaves = start + moment.carriers("departure").random(count) * settings.horizon
        leaves = np.repeat(leaves, counts)
        shifts = np.column_stack([leaves, leaves + baselines + settings.carrier_window])
    return {
        "capacities": np.full(len(baselines), float(min(settings.capacity, 10**9))),
        "max_orders": np.full(len(baselines), min(settings.max_orders, limits.MAX_ORDERS)),
        "tolerances": np.repeat(tolerance * patience, counts),
        "values_of_time": np.repeat(settings.value_of_time * wealth, counts),
        "shifts": shifts,
    }


def _factors(rng: np.random.Generator, spread: float, count: int) -> Floats:
    return rng.uniform(1 - spread, 1 + spread, count)
