"""Algorithm A1: from routes and orders to every feasible bundle and its cost."""

from __future__ import annotations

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
        routes, self.travel = trips.routes, trips.travel
        self.stops = np.column_stack([trips.orders.pickups, trips.orders.dropoffs])
        sizes = np.minimum(routes.max_orders, min(max_bundle or len(self.stops), len(self.stops)))
        self.whole = np.column_stack(
            [routes.origins, routes.destinations, routes.capacities, sizes]
        )
        self.real = np.column_stack(
            [routes.speeds, routes.baselines, routes.tolerances, routes.values_of_time]
        )
        width = min(int(sizes.max(initial=1)), limits.MAX_ROUTED_BUNDLE)
        self.tally = np.array([0, limits.MAX_LEVEL, 0, 0], dtype=np.int64)
        self.scratch = (
            np.empty(2 * width + 2, dtype=np.int64),
            np.zeros((2 * width + 2, 2 * width + 2)),
            np.full(3**width * width, np.inf),
            np.empty((3**width * width, 6), dtype=np.int32),
            self.tally,
        )
        self.rows, self.costs = np.empty((1 << 16, width + 1), dtype=np.int32), np.empty(1 << 16)
        self.steps, self.candidates = limits.MAX_STEPS, 0

    def add(self, carrier: str, route: int, begin: int, end: int) -> int:
        """Merge a route's bundles into its carrier's rows `begin:end`, and return their new end."""
        rows, costs, tally, travel = self.rows, self.costs, self.tally, self.travel
        budget = tally[routing.STEPS] = min(self.steps, limits.MAX_ROUTE_STEPS)
        tally[routing.CANDIDATES] = 0
        whole, real = self.whole[route], self.real[route]
        found = routing.grow(
            travel.kind, travel.data, self.stops, whole, real, rows, costs, end, *self.scratch
        )
        if found > end > begin:
            found = routing.merge(rows, costs, begin, end, found)
        # Merging needs rows to spare. Unwritten rows take no memory, so growth can be bold.
        if found == routing.FULL and (room := limits.MAX_BIDS * 5 // 4) > len(rows):
            room = min(room, 16 * len(rows))
            self.rows, self.costs = np.empty((room, rows.shape[1]), dtype=np.int32), np.empty(room)
            self.rows[:end], self.costs[:end] = rows[:end], costs[:end]
            return self.add(carrier, route, begin, end)
        if not 0 <= found <= limits.MAX_BIDS:
            raise self._refusal(found, carrier, end)
        self.steps -= budget - int(tally[routing.STEPS])
        self.candidates += int(tally[routing.CANDIDATES])
        return found

    def _refusal(self, code: int, carrier: str, end: int) -> InputError:
        size = int(self.tally[routing.SIZE])
        if code == routing.WIDE:
            cause = f"has over {limits.MAX_LEVEL:,} candidate bundles of {size} orders"
        elif code == routing.DEEP:
            cause = f"may serve over {limits.MAX_ROUTED_BUNDLE} orders"
        elif code == routing.SLOW and self.steps >= limits.MAX_ROUTE_STEPS:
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
    firsts, starts = trips.routes.starts.tolist(), [0]
    for index, carrier in enumerate(trips.routes.carriers):
        end = starts[-1]
        for route in range(firsts[index], firsts[index + 1]):
            end = builder.add(carrier, route, starts[-1], end)
        starts.append(end)
    rows, costs = builder.rows[: starts[-1]], builder.costs[: starts[-1]]
    items = rows[:, 1:][np.arange(rows.shape[1] - 1) < rows[:, :1]]
    bundles = Bundles(offsets_of(rows[:, 0].astype(np.int64)), items)
    return Feasible(np.array(starts), bundles, snap(costs), builder.candidates)


def route_market(trips: Trips, max_bundle: int | None = None) -> Market:
    """The market of all feasible bundles."""
    orders = trips.orders
    amounts = np.stack([orders.fees, orders.fares])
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
        details=orders.details,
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
