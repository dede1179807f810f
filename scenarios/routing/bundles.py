"""Algorithm A1: from routes and orders to every feasible bundle and its cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, offsets_of
from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.money import MAX_FEE, MAX_TOTAL, snap
from crowdbid.scenarios import limits
from crowdbid.scenarios.routing import tours as routing
from crowdbid.scenarios.routing.trips import Trips


@dataclass(frozen=True, eq=False)
class Feasible:
    """Bundles in a market's row order, with their costs, and how many candidates were routed."""

    starts: Ints
    bundles: Bundles
    costs: Floats
    candidates: int


class _Builder:
    """The kernels' space and budget. `rows` and `costs` grow as bundles are found."""

    def __init__(self, trips: Trips, max_bundle: int | None) -> None:
        routes = self.routes = trips.routes
        self.travel = trips.travel
        self.stops = np.column_stack([trips.orders.pickups, trips.orders.dropoffs])
        sizes = np.minimum(routes.max_orders, min(max_bundle or len(self.stops), len(self.stops)))
        parcels = np.minimum(routes.capacities, sizes).astype(np.int64)
        self.whole = np.column_stack([routes.origins, routes.destinations, parcels, sizes])
        real = [routes.speeds, routes.baselines, routes.tolerances, routes.values_of_time]
        if trips.timed:
            real += [routes.capacities, routes.windows()]
        self.real = np.column_stack(real)
        self.terms = trips.orders.terms() if trips.timed else None
        self.width = width = min(int(sizes.max(initial=1)), limits.MAX_ROUTED_BUNDLE)
        caps = limits.MAX_STEPS, limits.MAX_ROUTE_STEPS, limits.MAX_LEVEL
        self.tally = np.array([0, *caps, 0, 0, 0], dtype=np.int64)
        self.rows, self.costs = np.empty((1 << 16, width + 1), dtype=np.int32), np.empty(1 << 16)
        self.starts = np.zeros(len(sizes) + 1, dtype=np.int64)
        self._make_scratch(min(3**width * width, limits.MAX_LABELS))

    def _make_scratch(self, labels: int) -> None:
        stops, states, timed = 2 * self.width + 2, 3**self.width * self.width, None
        if self.terms is not None:
            newest = np.zeros(states, dtype=np.int32)
            timed = self.terms, np.zeros((stops, 4)), newest, np.empty((labels, 4))
        self.labels = labels
        self.scratch = (
            np.empty(stops, dtype=np.int64),
            np.zeros((stops, stops)),
            np.full(states, np.inf),
            np.empty((labels, 6), dtype=np.int32),
            self.tally,
            timed,
        )

    def route(self, until: int) -> None:
        """Add the bundles of the routes up to this one."""
        space = self.travel.kind, self.travel.data, self.stops, self.whole, self.real, self.starts
        self._retry(lambda: routing.grow(*space, until, self.rows, self.costs, *self.scratch))

    def merge(self, first: int, route: int) -> None:
        """Merge the last route's bundles into those of its carrier's routes from the `first`."""
        begin, middle, end = self.starts[[first, route, route + 1]].tolist()
        if end > middle > begin:
            merged = self._retry(lambda: routing.merge(self.rows, self.costs, begin, middle, end))
            self.starts[route + 1] = merged

    def _retry(self, work: Callable[[], int]) -> int:
        """Do a kernel's work, with more rows or labels if it needs them."""
        # Merging needs rows to spare. Unwritten rows take no memory, so growth can be bold.
        while (code := work()) == routing.FULL and len(self.rows) < limits.MAX_BIDS * 5 // 4:
            rows, costs, end = self.rows, self.costs, self.starts[self.tally[routing.ROUTE]]
            room = min(limits.MAX_BIDS * 5 // 4, 16 * len(rows))
            self.rows, self.costs = np.empty((room, rows.shape[1]), dtype=np.int32), np.empty(room)
            self.rows[:end], self.costs[:end] = rows[:end], costs[:end]
        if code == routing.SLOW and self.terms is not None and self.labels < limits.MAX_LABELS:
            self._make_scratch(limits.MAX_LABELS)
            return self._retry(work)
        if code < 0:
            raise self.refusal(code)
        return code

    def refusal(self, code: int) -> InputError:
        """Why construction stopped, and what to lower."""
        route = min(self.tally[routing.ROUTE], len(self.whole) - 1)
        carrier = self.routes.carriers[np.searchsorted(self.routes.starts, route, "right") - 1]
        end = self.starts[self.tally[routing.ROUTE]]
        size = int(self.tally[routing.SIZE])
        if code == routing.WIDE:
            cause = f"has over {limits.MAX_LEVEL:,} candidate bundles of {size} orders"
        elif code == routing.DEEP:
            cause = f"may serve over {limits.MAX_ROUTED_BUNDLE} orders"
        elif code == routing.SLOW and self.tally[routing.LEFT] >= limits.MAX_ROUTE_STEPS:
            cause = f"takes over {limits.MAX_ROUTE_STEPS:,} steps on one route"
        else:
            size = int(self.rows[:end, 0].max()) if end else size
            steps, bids = f"{limits.MAX_STEPS:,} steps", f"{limits.MAX_BIDS:,} feasible bundles"
            cause = f"takes the market past {steps if code == routing.SLOW else bids}"
        cap = f"bidding.max_bundle to {size - 1} or less, or lower " if size > 1 else ""
        return InputError(
            f"Bundle construction is refused: carrier {carrier!r} {cause}. Lower {cap}"
            "detour_tolerance, scenario.orders or scenario.carriers."
        )


def feasible_bundles(trips: Trips, max_bundle: int | None = None) -> Feasible:
    """Run Algorithm A1 for each carrier, with at most `max_bundle` orders in a bundle."""
    pairs = len(trips.routes.origins) * len(trips.orders.ids)
    mend = "Lower scenario.orders or scenario.carriers."
    limits.at_most(pairs, limits.MAX_PAIRS, "pairs of a route and an order", mend)
    builder = _Builder(trips, max_bundle)
    firsts = trips.routes.starts
    for carrier in np.flatnonzero(np.diff(firsts) > 1).tolist():
        for route in range(firsts[carrier] + 1, firsts[carrier + 1]):
            builder.route(route + 1)
            builder.merge(firsts[carrier], route)
    builder.route(int(firsts[-1]))
    starts = builder.starts[firsts]
    if starts[-1] > limits.MAX_BIDS:
        raise builder.refusal(routing.FULL)
    rows, costs = builder.rows[: starts[-1]], builder.costs[: starts[-1]]
    items = rows[:, 1:][np.arange(rows.shape[1] - 1) < rows[:, :1]]
    bundles = Bundles(offsets_of(rows[:, 0].astype(np.int64)), items)
    return Feasible(starts, bundles, snap(costs), int(builder.tally[routing.CANDIDATES]))


def route_market(trips: Trips, max_bundle: int | None = None) -> Market:
    """The market of all feasible bundles."""
    orders = trips.orders
    amounts = np.array([orders.fees, orders.fares])
    if amounts.max(initial=0) > MAX_FEE or amounts.sum(axis=1).max() > MAX_TOTAL:
        raise InputError(
            f"A fee or fare passes {MAX_FEE:g}, or their sum {MAX_TOTAL:g}. Use a larger unit."
        )
    found = feasible_bundles(trips, max_bundle)
    if found.costs.max(initial=0) > MAX_TOTAL:
        raise InputError(f"A cost passes {MAX_TOTAL:g}. Give value_of_time in a larger unit.")
    # The rows are already in canonical order, so the sort of `Market.from_arrays` is spared.
    return Market(
        orders=orders.ids,
        carriers=trips.routes.carriers,
        fees=snap(orders.fees),
        starts=found.starts,
        bundles=found.bundles,
        fares=snap(orders.fares),
        costs=found.costs,
        asks=found.costs,
        details={**orders.details, **orders.needs},
    )


def costs_by_row(market: Market, found: Feasible) -> Floats:
    """The costs of `found`, all of whose bundles `market` has, by its rows; infinity elsewhere."""
    width = int(market.bundles.sizes.max(initial=1))

    def keys(starts: Ints, bundles: Bundles) -> np.typing.NDArray[np.void]:
        # Big-endian bytes sort as the numbers do.
        cells = np.zeros((len(bundles), width + 2), dtype=">u4")
        cells[:, 0] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        cells[:, 1] = bundles.sizes
        cells[:, 2:][np.arange(width) < bundles.sizes[:, None]] = bundles.items
        return cells.view(f"V{4 * (width + 2)}").ravel()

    costs = np.full(len(market.costs), np.inf)
    rows = np.searchsorted(keys(market.starts, market.bundles), keys(found.starts, found.bundles))
    costs[rows] = found.costs
    return costs
