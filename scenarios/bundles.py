"""Algorithm A1: from routes and orders to every feasible bundle and its cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, offsets_of
from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.money import MAX_FEE, MAX_TOTAL, snap
from crowdbid.scenarios import limits, routing
from crowdbid.scenarios.trips import Trips


@dataclass(frozen=True, eq=False)
class Feasible:
    """Bundles in a market's row order, with their costs, and how many candidates were routed."""

    starts: Ints
    bundles: Bundles
    costs: Floats
    candidates: int


def feasible_bundles(trips: Trips, max_bundle: int | None = None) -> Feasible:
    """Run Algorithm A1 for each carrier, with at most `max_bundle` orders in a bundle."""
    routes, travel = trips.routes, trips.travel
    stops = np.column_stack([trips.orders.pickups, trips.orders.dropoffs])
    sizes = np.minimum(routes.max_orders, min(max_bundle or len(stops), len(stops)))
    whole = np.column_stack([routes.origins, routes.destinations, routes.capacities, sizes])
    real = np.column_stack(
        [routes.speeds, routes.baselines, routes.tolerances, routes.values_of_time]
    )
    width = min(int(sizes.max(initial=1)), limits.MAX_ROUTED_BUNDLE)
    tally = np.array([limits.MAX_STEPS, limits.MAX_LEVEL, 0, 0], dtype=np.int64)
    scratch = (
        np.empty(2 * width + 2, dtype=np.int64),
        np.zeros((2 * width + 2, 2 * width + 2)),
        np.full(3**width * width, np.inf),
        np.empty((3**width * width, 6), dtype=np.int32),
        tally,
    )
    rows, costs = np.empty((1 << 16, width + 1), dtype=np.int32), np.empty(1 << 16)
    most = limits.MAX_BIDS * 5 // 4  # Merging a carrier's routes needs rows to spare.
    firsts, starts = routes.starts.tolist(), [0]
    for carrier, name in enumerate(routes.carriers):
        begin = end = starts[-1]
        route = firsts[carrier]
        while route < firsts[carrier + 1]:
            routed = tally[routing.CANDIDATES]
            found = routing.grow(
                travel.kind,
                travel.data,
                stops,
                whole[route],
                real[route],
                rows,
                costs,
                end,
                *scratch,
            )
            if found > end > begin:
                found = routing.merge(rows, costs, begin, end, found)
            if found == routing.FULL and len(rows) < most:
                # Rows that are never written take no memory, so growth is bold and redoes little.
                room = min(16 * len(rows), most)
                kept = rows[:end], costs[:end]
                rows, costs = np.empty((room, width + 1), dtype=np.int32), np.empty(room)
                rows[:end], costs[:end] = kept
                tally[routing.CANDIDATES] = routed
            elif not 0 <= found <= limits.MAX_BIDS:
                raise _refusal(found, name, int(tally[routing.SIZE]))
            else:
                end, route = found, route + 1
        starts.append(end)
    rows = rows[: starts[-1]]
    items = rows[:, 1:][np.arange(width) < rows[:, :1]]
    bundles = Bundles(offsets_of(rows[:, 0].astype(np.int64)), items)
    candidates = int(tally[routing.CANDIDATES])
    return Feasible(np.array(starts), bundles, snap(costs[: starts[-1]]), candidates)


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


def _refusal(code: int, carrier: str, size: int) -> InputError:
    cause = {
        routing.WIDE: f"carrier {carrier!r} has over {limits.MAX_LEVEL:,} candidate bundles of "
        f"{size} orders",
        routing.SLOW: f"it passed {limits.MAX_STEPS:,} steps at carrier {carrier!r}",
        routing.DEEP: f"carrier {carrier!r} may serve over {limits.MAX_ROUTED_BUNDLE} orders",
    }.get(code, f"the market passed {limits.MAX_BIDS:,} feasible bundles at carrier {carrier!r}")
    cap = f"bidding.max_bundle to {size - 1} or less, or lower " if size > 1 else ""
    return InputError(
        f"Bundle construction is refused: {cause}. Lower {cap}detour_tolerance, "
        "scenario.orders or scenario.carriers."
    )
