"""One auction's market as it was drawn, with the trips behind it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from crowdbid.arrays import Bundles, Floats, Frozen, Ints, gather, read_only
from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.scenarios.routing.bundles import costs_by_row, feasible_bundles, route_market
from crowdbid.scenarios.routing.trips import Routes, Trips

_KEPT_CLAIMS = 64
"""More than a default grid has, and few enough that ever new claims cannot fill the memory."""


@dataclass(frozen=True, eq=False)
class Layout(Frozen):
    """Planar points of shape (n, 2) for a map, in the order of a market's orders and carriers.

    A carrier's points are those of its first route; NaN marks a missing destination. `labels`
    names the x and y axes, and `roads` has shape (segments, 2 ends, 2).
    """

    pickups: Floats
    dropoffs: Floats
    origins: Floats
    destinations: Floats
    labels: tuple[str, str]
    roads: Floats | None = None

    @classmethod
    def of(cls, trips: Trips | None) -> Layout | None:
        """The layout of these trips, or None if they have no coordinates."""
        if trips is None or (atlas := trips.atlas) is None:
            return None
        orders, routes = trips.orders, trips.routes
        first = routes.starts[:-1]
        places = orders.pickups, orders.dropoffs, routes.origins[first], routes.destinations[first]
        pickups, dropoffs, origins, destinations = map(atlas.at, places)
        return cls(pickups, dropoffs, origins, destinations, atlas.labels, atlas.roads)


@dataclass(frozen=True, eq=False)
class DrawnMarket:
    """One auction's market with all its feasible bundles, and the trips behind it, if any.

    In a day, `time` is the minute of the auction. No tour starts before it.
    """

    market: Market
    trips: Trips | None = field(default=None, repr=False)
    time: float | None = None
    _claims: dict[tuple[float, ...], Floats] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, trips: Trips, max_bundle: int | None, time: float | None = None) -> DrawnMarket:
        """The draw that Algorithm A1 makes of these trips."""
        return cls(route_market(not_before(trips, time), max_bundle), trips, time)

    def without(self, carriers: Collection[str]) -> DrawnMarket:
        """The draw as if these carriers had not come. All else is as it was drawn."""
        market = self.market
        stays = np.array([name not in carriers for name in market.carriers], dtype=np.bool_)
        if stays.all():
            return self
        staying = np.flatnonzero(stays)
        market, _ = part_of(market, staying, np.arange(len(market.orders)))
        if self.trips is None:
            return DrawnMarket(market)
        return DrawnMarket(market, replace(self.trips, routes=self.trips.routes.take(staying)))

    @property
    def routed(self) -> bool:
        """Whether the costs come from routes, which carriers can then misreport."""
        return self.trips is not None

    @cached_property
    def layout(self) -> Layout | None:
        """What a map needs, or None if the source has no coordinates."""
        return Layout.of(self.trips)

    def claimed_costs(
        self,
        *,
        tolerance: float = 1.0,
        capacity: int | None = None,
        max_orders: int | None = None,
        window: float = 1.0,
    ) -> Floats:
        """Each row's cost by Algorithm A1 if every route understates itself, or infinity.

        A route claims the share `tolerance` of its detour tolerance, at most this `capacity` and
        bundle size, and the middle share `window` of the time that its window has to spare.
        Infinity marks a bundle that is then infeasible. Answers are kept.
        """
        if self.trips is None:
            raise InputError(
                "This source gives costs but no routes, so a route cannot be misreported. Use the "
                "synthetic city, a scenario folder, a TNTP network or a Grubhub instance."
            )
        for name, share in ("tolerance", tolerance), ("window", window):
            if not 0 <= share <= 1:
                raise InputError(f"A claimed share of the {name} is 0 to 1, not {share}.")
        if any(cap is not None and cap < 1 for cap in (capacity, max_orders)):
            raise InputError("A claimed capacity or size limit is at least 1.")
        true, largest = self.trips.routes, int(self.market.bundles.sizes.max(initial=1))
        most = largest * float(self.trips.orders.needs.get("load", np.ones(1)).max(initial=1))
        max_orders = min(max_orders or largest, largest)
        claim = tolerance, min(capacity or most, most), max_orders, window
        if claim == (1, most, largest, 1):
            return self.market.costs
        if claim not in self._claims:
            routes = replace(
                true,
                tolerances=true.tolerances * tolerance,
                capacities=np.minimum(true.capacities, claim[1]),
                shifts=true.shifts if window == 1 else _narrowed(true, window),
            )
            claimed = not_before(replace(self.trips, routes=routes), self.time)
            found = feasible_bundles(claimed, max_orders)
            if len(self._claims) == _KEPT_CLAIMS:
                del self._claims[next(iter(self._claims))]
            self._claims[claim] = read_only(costs_by_row(self.market, found))
        return self._claims[claim]


def not_before(trips: Trips, time: float | None) -> Trips:
    """The trips if no tour may start before this minute. Only windows make that matter."""
    if time is None or not trips.timed:
        return trips
    shifts = np.maximum(trips.routes.windows(), [time, -np.inf])
    return replace(trips, routes=replace(trips.routes, shifts=shifts))


def part_of(market: Market, carriers: Ints, orders: Ints) -> tuple[Market, Ints]:
    """The market of the carriers and orders at these ascending positions, and its former rows.

    It keeps the bundles that lie wholly among those orders, and reads no other carrier's rows.
    """
    begins = market.starts[carriers]
    starts, rows = gather(begins, market.starts[carriers + 1] - begins)
    absent = np.ones(len(market.orders), dtype=np.int64)
    absent[orders] = 0
    kept = np.flatnonzero(market.bundles.take(rows).sums(absent) == 0)
    rows = rows[kept]
    bundles = market.bundles.take(rows)
    part = Market(
        tuple([market.orders[order] for order in orders.tolist()]),
        tuple([market.carriers[carrier] for carrier in carriers.tolist()]),
        market.fees[orders],
        kept.searchsorted(starts),
        Bundles(bundles.offsets, orders.searchsorted(bundles.items).astype(np.int32)),
        market.fares[orders],
        market.costs[rows],
        market.asks[rows],
        details={name: column[orders] for name, column in market.details.items()},
    )
    return part, rows


def _narrowed(routes: Routes, share: float) -> Floats:
    """The windows with only this share of their spare time. One that lacks an end stays whole."""
    if routes.shifts is None:
        raise InputError(
            "These carriers have no windows, so none can claim a narrower one. Set "
            "scenario.carrier_window (for Grubhub, scenario.real_times), or give the carriers the "
            "columns earliest_departure and latest_arrival."
        )
    spare = routes.shifts[:, 1] - routes.shifts[:, 0] - routes.baselines
    cut = np.where(np.isfinite(spare) & (spare > 0), spare, 0.0) * (1 - share) / 2
    return routes.shifts + np.column_stack([cut, -cut])
