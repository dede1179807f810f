"""Problem (A1) by trying every tour, and Algorithm A1 as the paper words it."""

import math
from itertools import combinations, pairwise

import numpy as np

from crowdbid.arrays import offsets_of
from crowdbid.scenarios.routing.tours import NOWHERE, PLANE, ROUNDED, SPHERE, TABLE
from crowdbid.scenarios.routing.trips import Orders, Routes, Travel, Trips


def tours(waiting, aboard, capacity):
    """Every order of stops that picks up before it delivers and stays within the capacity."""
    if not waiting and not aboard:
        yield ()
    for stop in waiting if len(aboard) < capacity else ():
        for rest in tours(waiting - {stop}, aboard | {stop + 1}, capacity):
            yield (stop, *rest)
    for stop in aboard:
        for rest in tours(waiting, aboard - {stop}, capacity):
            yield (stop, *rest)


def least_detour(times, baseline, tolerance, capacity):
    """Stops are origin, destination, then each order's pickup and drop-off."""
    every = tours(set(range(2, len(times), 2)), set(), capacity)
    least = min(sum(times[v][w] for v, w in pairwise((0, *tour, 1))) for tour in every)
    return least - baseline if least - baseline <= tolerance + 1e-9 else math.inf


def problem(trips, route, bundle):
    """The arguments of `least_detour` for one route and bundle."""
    routes, orders = trips.routes, trips.orders
    stops = [place for k in bundle for place in (orders.pickups[k], orders.dropoffs[k])]
    places = np.array([routes.origins[route], routes.destinations[route], *stops])
    times = trips.travel.minutes(places[:, None], places[None, :], routes.speeds[route])
    return times, routes.baselines[route], routes.tolerances[route], int(routes.capacities[route])


def algorithm_a1(trips, max_bundle=None, oracle=least_detour):
    """The cost of each feasible (carrier, order ids)."""
    routes, costs = trips.routes, {}
    for index, carrier in enumerate(routes.carriers):
        for route in range(routes.starts[index], routes.starts[index + 1]):
            feasible = {()}
            for size in range(1, min(routes.max_orders[route], max_bundle or 99) + 1):
                for bundle in combinations(range(len(trips.orders.ids)), size):
                    if not feasible.issuperset(combinations(bundle, size - 1)):
                        continue
                    detour = oracle(*problem(trips, route, bundle))
                    if detour < math.inf:
                        feasible.add(bundle)
                        key = carrier, tuple(trips.orders.ids[k] for k in bundle)
                        cost = routes.values_of_time[route] * max(detour, 0)
                        costs[key] = min(cost, costs.get(key, math.inf))
    return costs


def costs_of(market, costs=None):
    """A market's finite costs in the form of `algorithm_a1`."""
    return {
        (market.carriers[market.owners[row]], market.bundle(row)): cost
        for row, cost in enumerate(market.costs if costs is None else costs)
        if cost < math.inf
    }


def random_trips(seed, orders=5, carriers=2, size=4):
    """Few places, so that stops coincide. Tables are asymmetric, not metric, and have gaps."""
    rng = np.random.default_rng(seed)
    kind, places = (PLANE, TABLE, ROUNDED, TABLE, SPHERE)[seed % 5], int(rng.integers(2, 9))
    data = rng.integers(0, 4, (places, 2)).astype(float)
    if kind == TABLE:
        data = rng.choice([0, 1, 1, 2, 3, 9, np.inf], (places, places)) * 1.0
        np.fill_diagonal(data, 0)
    if kind == SPHERE:
        data = np.column_stack([data, np.full(places, 6371.0)])
        data /= np.linalg.norm(data, axis=1)[:, None]
    travel = Travel(kind, data)
    counts = rng.integers(1, 4, carriers)
    total = counts.sum()
    origins, ends = rng.integers(0, places, total), rng.integers(NOWHERE, places, total)
    speeds = rng.choice([0.5, 1.0], total)
    direct = np.nan_to_num(travel.minutes(origins, ends, speeds), posinf=5)
    routes = Routes(
        carriers=tuple(f"c{k}" for k in range(carriers)),
        starts=offsets_of(counts),
        origins=origins,
        destinations=ends,
        capacities=rng.integers(1, 4, total),
        max_orders=rng.integers(2, size + 1, total),
        speeds=speeds,
        baselines=direct + rng.choice([0, 0, 3], total),
        tolerances=rng.integers(0, 14, total).astype(float),
        values_of_time=np.repeat(rng.uniform(0.2, 2, carriers), counts),
    )
    fees = np.full(orders, 10.0)
    stops = rng.integers(0, places, (2, orders))
    return Trips(travel, Orders(tuple(f"o{k}" for k in range(orders)), *stops, fees, fees), routes)
