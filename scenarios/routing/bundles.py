"""Algorithm A1: from routes and orders to every feasible bundle and its cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, offsets_of
from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.money import MAX_FEE, MAX_TOTAL, snap
from crowdbid.scenarios import limits
from crowdbid.scenarios.routing import levels, space, tours
from crowdbid.scenarios.routing.trips import Routes, Trips

_FIRST_ROWS = 65_536
_GROWTH = 16
"""The rows that construction starts with, and their factor when they run out. Unwritten rows take
no memory, so both can be bold."""

_ROOM_TO_MERGE = 1.25
"""Rows for each bid that a market may have: merging two routes needs some to spare."""


@dataclass(frozen=True, eq=False)
class Feasible:
    """Bundles in a market's row order, with their costs, and how many candidates were routed."""

    starts: Ints
    bundles: Bundles
    costs: Floats
    candidates: int


class _Builder:
    """Hands the kernel its space, and more of it when it runs out."""

    def __init__(self, trips: Trips, max_bundle: int | None) -> None:
        self._routes = trips.routes
        places = np.column_stack([trips.orders.pickups, trips.orders.dropoffs])
        routes = _route_records(trips.routes, min(max_bundle or len(places), len(places)))
        self._instance = levels.Instance(trips.travel.kind, trips.travel.data, places, routes)

        width = min(int(routes["max_orders"].max(initial=1)), limits.MAX_ROUTED_BUNDLE)
        self.found = levels.FeasibleRows(
            rows=np.empty((_FIRST_ROWS, 1 + width), dtype=np.int32),
            costs=np.empty(_FIRST_ROWS),
            starts=np.zeros(len(routes) + 1, dtype=np.int64),
        )
        stops = tours.FIRST_PICKUP + 2 * width
        self._workspace = levels.Workspace(
            np.empty(stops, dtype=np.int64), np.zeros((stops, stops)), space.states(width)
        )
        self._timed = None
        if trips.timed:
            terms = np.zeros((stops, tours.TERMS))
            labels = space.labels(width, space.slots(width))  # One for each state is mostly enough.
            self._timed = levels.Timed(trips.orders.terms(), terms, labels)
        self.progress = space.progress()

    def grow(self) -> None:
        """Call the kernel until it has space enough, or raise the limit that it meets."""
        while True:
            answer = levels.grow(
                self._instance, self.found, self._workspace, self._timed, self.progress
            )
            if answer >= 0:
                return
            if answer == levels.OUT_OF_ROWS and self._add_rows():
                continue
            if answer == levels.OUT_OF_STEPS and self._add_labels():
                continue
            raise self.refusal(answer)

    @property
    def _finished_rows(self) -> int:
        return int(self.found.starts[self.progress["route"]])

    def _add_rows(self) -> bool:
        """Move the finished routes' rows to larger arrays. False at the limit."""
        old, end = self.found, self._finished_rows
        most = int(limits.MAX_BIDS * _ROOM_TO_MERGE)
        if len(old.rows) >= most:
            return False
        room = min(most, _GROWTH * len(old.rows))
        rows, costs = np.empty((room, old.rows.shape[1]), dtype=np.int32), np.empty(room)
        rows[:end], costs[:end] = old.rows[:end], old.costs[:end]
        self.found = levels.FeasibleRows(rows, costs, old.starts)
        return True

    def _add_labels(self) -> bool:
        """Allow all the labels that the limit does. False if that has been done."""
        if self._timed is None or len(self._timed.labels.queue) >= limits.MAX_LABELS:
            return False
        width = self.found.rows.shape[1] - 1
        self._timed = self._timed._replace(labels=space.labels(width, limits.MAX_LABELS))
        return True

    def refusal(self, reason: int) -> InputError:
        """Why construction stopped, and what to lower."""
        route = min(self.progress["route"], len(self._instance.routes) - 1)
        carrier = self._routes.carriers[np.searchsorted(self._routes.starts, route, "right") - 1]
        size = int(self.progress["size"])
        market_has_steps = self.progress["market_steps"] >= limits.MAX_ROUTE_STEPS
        if reason == levels.TOO_MANY_CANDIDATES:
            cause = f"has over {limits.MAX_LEVEL:,} candidate bundles of {size} orders"
        elif reason == levels.TOO_LARGE:
            cause = f"may serve over {limits.MAX_ROUTED_BUNDLE} orders"
        elif reason == levels.OUT_OF_STEPS and market_has_steps:
            cause = f"takes over {limits.MAX_ROUTE_STEPS:,} steps on one route"
        else:
            # All routes share the blame, so the size to lower is the largest of any.
            if self._finished_rows:
                size = int(self.found.rows[: self._finished_rows, levels.SIZE].max())
            steps, bids = f"{limits.MAX_STEPS:,} steps", f"{limits.MAX_BIDS:,} feasible bundles"
            cause = f"takes the market past {steps if reason == levels.OUT_OF_STEPS else bids}"
        cap = f"bidding.max_bundle to {size - 1} or less, or lower " if size > 1 else ""
        return InputError(
            f"Bundle construction is refused: carrier {carrier!r} {cause}. Lower {cap}"
            "detour_tolerance, scenario.orders or scenario.carriers."
        )


def _route_records(routes: Routes, max_orders: int) -> tours.Records:
    """The routes as the kernels read them, none with a bundle of more than `max_orders`."""
    records = np.empty(len(routes.origins), dtype=levels.ROUTE)
    begins, ends = routes.starts[:-1], routes.starts[1:]
    records["first"] = begins.repeat(ends - begins)
    records["origin"] = routes.origins
    records["destination"] = routes.destinations
    records["max_orders"] = np.minimum(routes.max_orders, max_orders)
    records["capacity"] = routes.capacities
    records["speed"] = routes.speeds
    records["baseline"] = routes.baselines
    records["limit"] = routes.baselines + routes.tolerances + tours.SLACK
    records["value_of_time"] = routes.values_of_time
    hours = (-np.inf, np.inf) if routes.shifts is None else routes.shifts.T
    records["earliest_departure"], records["latest_arrival"] = hours
    return records


def feasible_bundles(trips: Trips, max_bundle: int | None = None) -> Feasible:
    """Run Algorithm A1 for each carrier, with at most `max_bundle` orders in a bundle."""
    pairs = len(trips.routes.origins) * len(trips.orders.ids)
    mend = "Lower scenario.orders or scenario.carriers."
    limits.at_most(pairs, limits.MAX_PAIRS, "pairs of a route and an order", mend)

    builder = _Builder(trips, max_bundle)
    builder.grow()
    starts = builder.found.starts[trips.routes.starts]
    count = starts[-1]
    if count > limits.MAX_BIDS:
        raise builder.refusal(levels.OUT_OF_ROWS)
    sizes, orders = builder.found.rows[:count, levels.SIZE], builder.found.rows[:count, 1:]
    in_bundle = np.arange(orders.shape[1]) < sizes[:, None]
    bundles = Bundles(offsets_of(sizes.astype(np.int64)), orders[in_bundle])
    costs = snap(builder.found.costs[:count])
    return Feasible(starts, bundles, costs, int(builder.progress["routed"]))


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
        """Each row's (carrier, size, orders) as one string of bytes, which sorts as rows do."""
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
