"""Orders and carriers' baseline routes between numbered places, and the times between those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Frozen, Ints, offsets_of
from crowdbid.market import id_order
from crowdbid.scenarios.routing.legs import EARTH_KM, NOWHERE, ROUNDED, SPHERE, TABLE
from crowdbid.scenarios.routing.tours import DROPOFF, EARLIEST, LATEST, LOAD, PICKUP, SERVICE, TERMS

NEEDS: dict[str, float | Floats] = {
    "pickup_earliest": -np.inf,
    "pickup_latest": np.inf,
    "dropoff_earliest": -np.inf,
    "dropoff_latest": np.inf,
    "service_time": 0.0,
    "load": 1.0,
}
"""What an order may need, and what holds if it says nothing.

A `dropoff_service_time` takes the place of `service_time` at the drop-off.
"""


def by_id(ids: Sequence[str]) -> Ints:
    """The positions of these ids, in a market's order."""
    return np.array(sorted(range(len(ids)), key=lambda at: id_order(ids[at])), dtype=np.int64)


def coordinates(points: Floats, on_globe: bool = False) -> dict[str, NDArray[Any]]:
    """Points of shape (places, 2), east before north, as `Travel.about` holds them."""
    return dict(zip(("_lon", "_lat") if on_globe else ("_x", "_y"), points.T, strict=True))


@dataclass(frozen=True, eq=False)
class Travel(Frozen):
    """How far apart places are.

    `kind` is PLANE, ROUNDED (planar, with times rounded up) or SPHERE, with `data` holding points
    of shape (places, 2) or unit vectors (places, 3); or TABLE, with minutes (places, places).
    `about` has the places' names under "", and their coordinates under "_x" and the like.
    """

    kind: int
    data: Floats
    about: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def details(self, pickups: Ints, dropoffs: Ints, speed: float) -> dict[str, NDArray[Any]]:
        """What a platform knows of the orders between these places."""
        return {
            role + suffix: column[places]
            for role, places in (("pickup", pickups), ("dropoff", dropoffs))
            for suffix, column in self.about.items()
        } | {"direct_time": self.minutes(pickups, dropoffs, speed)}

    def minutes(self, starts: Ints, ends: Ints, speed: Floats | float = 1.0) -> Floats:
        """The time of each leg at `speed`, in distance a minute. A leg to NOWHERE takes none."""
        if self.kind == TABLE:
            times = self.data[starts, ends]
        else:
            length = np.sqrt(((self.data[starts] - self.data[ends]) ** 2).sum(axis=-1))
            if self.kind == SPHERE:
                length = 2 * EARTH_KM * np.arcsin(np.minimum(length / 2, 1.0))
            times = np.ceil(length / speed) if self.kind == ROUNDED else length / speed
        return np.where(ends == NOWHERE, 0.0, times)


@dataclass(frozen=True, eq=False)
class Atlas(Frozen):
    """Where to draw each place: planar `points` (places, 2), and `roads` (segments, 2, 2)."""

    points: Floats
    labels: tuple[str, str]
    roads: Floats | None = None

    def at(self, places: Ints) -> Floats:
        """The points of these places, NaN for NOWHERE."""
        points = np.full((len(places), 2), np.nan)
        points[places != NOWHERE] = self.points[places[places != NOWHERE]]
        return points


@dataclass(frozen=True, eq=False)
class Orders(Frozen):
    """Orders, sorted by `id_order`. `pickups` and `dropoffs` are places.

    `needs` has those of the columns in `NEEDS` that the orders have.
    """

    ids: tuple[str, ...]
    pickups: Ints
    dropoffs: Ints
    fees: Floats
    fares: Floats
    details: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    needs: Mapping[str, Floats] = field(default_factory=dict)

    def terms(self) -> Floats:
        """The terms of each order's two stops, of shape (orders, 2, 4): see `tours.py`."""
        given = {**NEEDS, **self.needs}
        terms = np.empty((len(self.ids), 2, TERMS))
        for side, role in (PICKUP, "pickup"), (DROPOFF, "dropoff"):
            terms[:, side, EARLIEST] = given[f"{role}_earliest"]
            terms[:, side, LATEST] = given[f"{role}_latest"]
            terms[:, side, SERVICE] = given["service_time"]
        terms[:, DROPOFF, SERVICE] = given.get("dropoff_service_time", given["service_time"])
        terms[:, PICKUP, LOAD] = given["load"]
        terms[:, DROPOFF, LOAD] = -terms[:, PICKUP, LOAD]
        return terms

    def take(self, chosen: Ints) -> Orders:
        """The orders at these positions."""
        ids = tuple(self.ids[index] for index in chosen.tolist())
        places = self.pickups[chosen], self.dropoffs[chosen]
        details = {name: column[chosen] for name, column in self.details.items()}
        needs = {name: column[chosen] for name, column in self.needs.items()}
        return Orders(ids, *places, self.fees[chosen], self.fares[chosen], details, needs)


@dataclass(frozen=True, eq=False)
class Routes(Frozen):
    """Baseline routes. Carrier `i`, in `id_order`, owns the routes `starts[i]:starts[i + 1]`.

    `speeds` are in distance a minute, `baselines` (T_l) and `tolerances` in minutes, and
    `values_of_time` in money a minute. A route to NOWHERE ends at its last drop-off.
    `shifts`, if any, has each route's earliest departure and latest arrival.
    """

    carriers: tuple[str, ...]
    starts: Ints
    origins: Ints
    destinations: Ints
    capacities: Floats
    max_orders: Ints
    speeds: Floats
    baselines: Floats
    tolerances: Floats
    values_of_time: Floats
    shifts: Floats | None = None

    def take(self, chosen: Ints) -> Routes:
        """The routes of the carriers at these ascending positions."""
        counts = np.diff(self.starts)
        keep = np.repeat(np.isin(np.arange(len(counts)), chosen), counts)
        by_route = [each.name for each in fields(self) if each.name not in ("carriers", "starts")]
        columns = {name: getattr(self, name) for name in by_route}
        return Routes(
            tuple(self.carriers[index] for index in chosen.tolist()),
            offsets_of(counts[chosen]),
            **{name: column[keep] for name, column in columns.items() if column is not None},
        )

    def windows(self) -> Floats:
        """`shifts`, with infinities where there are none."""
        if self.shifts is not None:
            return self.shifts
        return np.full((len(self.origins), 2), [-np.inf, np.inf])


@dataclass(frozen=True, eq=False)
class Trips:
    """All that Algorithm A1 needs for one market, and what a map of it needs."""

    travel: Travel
    orders: Orders
    routes: Routes
    atlas: Atlas | None = None

    @property
    def timed(self) -> bool:
        """Whether windows, service times or loads apply."""
        routes = self.routes
        return bool(self.orders.needs or routes.shifts is not None or (routes.capacities < 1).any())
